//! Finds the header of a table among its first lines, and the columns that have a meaning of their own.

use crate::formats::Options;
use crate::formats::error::{LineError, quoted};
use crate::wire::csv::{self, DELIMITERS};

/// How many lines are looked at.
pub(super) const SAMPLE_LINES: usize = 30;

/// The usual names of a column, as [`key`]s. A name in an earlier group wins over one in a later group.
const NAME: [&str; 3] =
    ["conceptname", "event action activity tool eventname actionname activityname toolname", "name eventtype"];
const AGENT: [&str; 3] =
    ["caseconceptname", "agent agentid agentname", "case caseid session sessionid conversation conversationid"];
const TIME: [&str; 3] = [
    "timetimestamp",
    "time timestamp datetime times timems timestampms timeutc timestamputc",
    "date ts eventtime createdat completetimestamp",
];

/// The titles of a table, and the positions among them of the columns that are not arguments.
pub(super) struct Header {
    pub line: u64,
    pub delimiter: char,
    pub titles: Vec<String>,
    pub name: usize,
    pub agent: Option<usize>,
    pub time: Option<usize>,
    /// The day, where the time's column may have only the hour.
    pub date: Option<usize>,
}

/// A title without its case, spaces and punctuation.
pub(super) fn key(title: &str) -> String {
    title.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The columns that have this title, exactly if any has.
pub(super) fn titled(titles: &[String], title: &str) -> Vec<usize> {
    let exact = matching(titles, |own| own == title);
    let wanted = key(title);
    if exact.is_empty() { matching(titles, |own| !own.is_empty() && key(own) == wanted) } else { exact }
}

fn matching(titles: &[String], test: impl Fn(&str) -> bool) -> Vec<usize> {
    (0..titles.len()).filter(|&column| test(&titles[column])).collect()
}

/// The columns that have the given title, or with none given one of the usual ones.
fn candidates(titles: &[String], given: Option<&str>, usual: [&str; 3]) -> Vec<usize> {
    let among = |group: &str| matching(titles, |title| group.split(' ').any(|name| name == key(title)));
    let by_usual_name = || usual.into_iter().map(among).find(|found| !found.is_empty()).unwrap_or_default();
    given.map_or_else(by_usual_name, |title| titled(titles, title))
}

fn filled(cells: &[String]) -> usize {
    cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// The header among these numbered lines, or `None` for a table that starts with its first row.
/// `declares` says whether the policy declares a name.
pub(super) fn find(
    sample: &[(u64, String)],
    options: &Options,
    declares: impl Fn(&str) -> bool,
) -> Result<Option<Header>, LineError> {
    let split = |text: &str| csv::cells(text, csv::first_delimiter(text).unwrap_or(','));
    let is_row = |text: &str| split(text).first().is_some_and(|name| declares(name));
    let names_columns =
        options.name_column.is_some() || options.time_column.is_some() || options.agent_column.is_some();
    for (index, (line, text)) in sample.iter().enumerate().take_while(|(_, (_, text))| names_columns || !is_row(text)) {
        let splits = DELIMITERS.into_iter().rev().map(|delimiter| (delimiter, csv::cells(text, delimiter)));
        let named = splits.filter(|(_, titles)| !candidates(titles, options.name_column.as_deref(), NAME).is_empty());
        let Some((delimiter, titles)) = named.max_by_key(|(_, titles)| titles.len()) else { continue };
        // A caption above the header is narrower than the table. A line as wide is a row, and must not be passed over.
        let width = |(_, text): &(u64, String)| filled(&csv::cells(text, delimiter));
        let is_caption = |above: &(u64, String)| above.1.starts_with('#') || width(above) < filled(&titles);
        let is_lone_word = filled(&titles) == 1 && sample.get(index + 1).is_some_and(|below| width(below) > 1);
        if sample[..index].iter().all(is_caption) && !is_lone_word {
            return Header::new(*line, delimiter, titles, options).map(Some).map_err(|why| LineError::at(*line, why));
        }
    }
    // There is no header. Refuse a file that seems to have one all the same, or to be no table at all.
    let Some((line, first)) = sample.iter().find(|(_, text)| !text.starts_with('#')) else { return Ok(None) };
    if let Some(title) = &options.name_column {
        return Err(LineError::at(*line, format!("no header has the column {} of `--name-column`", quoted(title))));
    }
    let has_other_titles =
        |cells: Vec<String>| [TIME, AGENT].iter().any(|&usual| !candidates(&cells, None, usual).is_empty());
    let looks_headed = || {
        let has_late_name = |(_, text): &(u64, String)| split(text).iter().skip(1).any(|cell| declares(cell));
        has_other_titles(split(first)) || sample.iter().any(has_late_name)
    };
    let is_word = |name: &String| name.chars().all(|c| c.is_alphanumeric() || "_-.:/".contains(c));
    // Neither the user nor a declared name says that these are rows of `name, arguments…`.
    let is_unproven = options.format.is_none() && !sample.iter().any(|(_, text)| is_row(text));
    if names_columns || is_unproven && looks_headed() {
        Err(LineError::at(*line, "no column is known to name the event; say which does with `--name-column`"))
    } else if is_unproven && !split(first).first().is_some_and(is_word) {
        let hint = "for rows of `name, arguments…` give `--format csv`";
        Err(LineError::at(*line, format!("{} starts neither JSON nor a table; {hint}", quoted(first.trim()))))
    } else {
        Ok(None)
    }
}

impl Header {
    fn new(line: u64, delimiter: char, titles: Vec<String>, options: &Options) -> Result<Header, String> {
        let column = |what: &str, given: &Option<String>, usual| match (
            &candidates(&titles, given.as_deref(), usual)[..],
            given,
        ) {
            ([], Some(title)) => Err(format!("the header has no column {} for `--{what}-column`", quoted(title))),
            ([], None) => Ok(None),
            (&[one], _) => Ok(Some(one)),
            (&[one, other, ..], _) => {
                let one = quoted(&titles[one]);
                let other = quoted(&titles[other]);
                Err(format!("the {what} may be in the column {one} or {other}; say which with `--{what}-column`"))
            }
        };
        let name = column("name", &options.name_column, NAME)?.unwrap_or_default();
        let agent = column("agent", &options.agent_column, AGENT)?;
        let time = column("time", &options.time_column, TIME)?;
        let date = titled(&titles, "date").first().copied().filter(|&date| time.is_some_and(|time| time != date));
        Ok(Header { line, delimiter, titles, name, agent, time, date })
    }

    /// Whether the column is left to fill an argument.
    pub fn is_free(&self, column: usize) -> bool {
        ![Some(self.name), self.agent, self.time].contains(&Some(column)) && !self.titles[column].is_empty()
    }
}
