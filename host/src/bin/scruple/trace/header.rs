//! Finds the header of a table among its first lines, and the columns that have a meaning of their own.

use super::rows::{self, DELIMITERS};
use super::{Fault, Flags, Format, quoted};

/// How many lines are looked at.
pub const SAMPLE_LINES: usize = 30;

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

pub struct Header {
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
pub fn key(title: &str) -> String {
    title.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The columns that have this title, exactly if any has.
pub fn titled(titles: &[String], title: &str) -> Vec<usize> {
    let exact = matching(titles, |own| own == title);
    let wanted = key(title);
    if exact.is_empty() { matching(titles, |own| !own.is_empty() && key(own) == wanted) } else { exact }
}

fn matching(titles: &[String], test: impl Fn(&str) -> bool) -> Vec<usize> {
    (0..titles.len()).filter(|&column| test(&titles[column])).collect()
}

fn candidates(titles: &[String], given: Option<&str>, usual: [&str; 3]) -> Vec<usize> {
    let among = |group: &str| matching(titles, |title| group.split(' ').any(|name| name == key(title)));
    let by_custom = || usual.into_iter().map(among).find(|found| !found.is_empty()).unwrap_or_default();
    given.map_or_else(by_custom, |title| titled(titles, title))
}

fn filled(cells: &[String]) -> usize {
    cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// `None` for a table that starts with its first row.
pub fn find(sample: &[(u64, String)], flags: &Flags, declares: impl Fn(&str) -> bool) -> Result<Option<Header>, Fault> {
    let split = |text: &str| rows::cells(text, rows::first_delimiter(text).unwrap_or(','));
    let is_row = |text: &str| split(text).first().is_some_and(|name| declares(name));
    let has_flags = flags.name_column.is_some() || flags.time_column.is_some() || flags.agent_column.is_some();
    for (index, (line, text)) in sample.iter().enumerate().take_while(|(_, (_, text))| has_flags || !is_row(text)) {
        let splits = DELIMITERS.into_iter().rev().map(|delimiter| (delimiter, rows::cells(text, delimiter)));
        let named = splits.filter(|(_, titles)| !candidates(titles, flags.name_column.as_deref(), NAME).is_empty());
        let Some((delimiter, titles)) = named.max_by_key(|(_, titles)| titles.len()) else { continue };
        // A title is narrower than the table under it. A line as wide is a row, and must not be passed over.
        let width = |(_, text): &(u64, String)| filled(&rows::cells(text, delimiter));
        let is_title = |above: &(u64, String)| above.1.starts_with('#') || width(above) < filled(&titles);
        let is_lone_word = filled(&titles) == 1 && sample.get(index + 1).is_some_and(|below| width(below) > 1);
        if sample[..index].iter().all(is_title) && !is_lone_word {
            return Header::new(*line, delimiter, titles, flags).map(Some).map_err(|why| Fault::at(*line, why));
        }
    }
    let Some((line, first)) = sample.iter().find(|(_, text)| !text.starts_with('#')) else { return Ok(None) };
    if let Some(title) = &flags.name_column {
        return Err(Fault::at(*line, format!("no header has the column {} of `--name-column`", quoted(title))));
    }
    let has_other_titles =
        |cells: Vec<String>| [TIME, AGENT].iter().any(|&usual| !candidates(&cells, None, usual).is_empty());
    let looks_headed = || {
        let has_late_name = |(_, text): &(u64, String)| split(text).iter().skip(1).any(|cell| declares(cell));
        has_other_titles(split(first)) || sample.iter().any(has_late_name)
    };
    let is_word = |name: &String| name.chars().all(|c| c.is_alphanumeric() || "_-.:/".contains(c));
    let is_unproven = flags.format != Some(Format::Csv) && !sample.iter().any(|(_, text)| is_row(text));
    if has_flags || is_unproven && looks_headed() {
        Err(Fault::at(*line, "no column is known to name the event; say which does with `--name-column`"))
    } else if is_unproven && !split(first).first().is_some_and(is_word) {
        let hint = "for rows of `name, arguments…` give `--format csv`";
        Err(Fault::at(*line, format!("{} starts neither JSON nor a table; {hint}", quoted(first.trim()))))
    } else {
        Ok(None)
    }
}

impl Header {
    fn new(line: u64, delimiter: char, titles: Vec<String>, flags: &Flags) -> Result<Header, String> {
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
        let name = column("name", &flags.name_column, NAME)?.unwrap_or_default();
        let agent = column("agent", &flags.agent_column, AGENT)?;
        let time = column("time", &flags.time_column, TIME)?;
        let date = titled(&titles, "date").first().copied().filter(|&date| time.is_some_and(|time| time != date));
        Ok(Header { line, delimiter, titles, name, agent, time, date })
    }

    /// Whether the column is left to fill an argument.
    pub fn is_free(&self, column: usize) -> bool {
        ![Some(self.name), self.agent, self.time].contains(&Some(column)) && !self.titles[column].is_empty()
    }
}
