//! The one table of formats, and the one trait behind them. Recognition and the names that a user can give both come
//! from the table, so a new format is a module and a row. `docs/architecture.md` has the recipe.

use std::fmt;

use super::error::LineError;
use super::source::Source;
use super::{Options, chat, csv, jsonl};
use crate::input::Input;

/// Among the rows with the same kind of [`Sign`], the first that fits wins. So those that take anything come last.
static FORMATS: &[Row] = &[
    Row { name: Some("jsonl"), sign: Sign::FirstLine(jsonl::fits), start: jsonl::start },
    Row { name: Some("chat"), sign: Sign::FirstItem { keys: chat::KEYS, fits: chat::fits }, start: chat::start },
    // Scruple's own inputs in a JSON list, or spread over several lines each.
    Row { name: None, sign: Sign::FirstItem { keys: &[], fits: |_| true }, start: jsonl::start_on_items },
    Row { name: Some("csv"), sign: Sign::FirstLine(|_| true), start: csv::start },
];

struct Row {
    /// What a user calls it. A format with no name can only be recognised.
    name: Option<&'static str>,
    sign: Sign,
    start: fn(&Options) -> AnyParser,
}

/// What a format is recognised by.
enum Sign {
    /// The first line that is not blank, trimmed.
    FirstLine(fn(&str) -> bool),
    /// The first item of a JSON document, which is a file that [`is_json_document`] says is one.
    FirstItem { keys: &'static [&'static str], fits: fn(&str) -> bool },
}

/// Turns the text of one kind of file into inputs. It lives as long as its trace, and is not used after an error.
pub(super) trait Parser: Send {
    /// The next input, with its [`line`](Input::line) set. `None` if `source` has too little for one, in which case
    /// the parser keeps what it has taken, and is asked again when more has arrived or the source is exhausted.
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError>;

    /// In a log of conversations, the position in its conversation of the message that gave the last input.
    fn message(&self) -> Option<u64> {
        None
    }
}

/// A parser of any format. That of JSON Lines is called directly, since the speed of a replay rests on inlining it.
pub(super) enum AnyParser {
    Lines(jsonl::Lines),
    Boxed(Box<dyn Parser>),
}

impl AnyParser {
    pub fn boxed(parser: impl Parser + 'static) -> AnyParser {
        AnyParser::Boxed(Box::new(parser))
    }
}

impl Parser for AnyParser {
    #[inline(always)]
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError> {
        match self {
            AnyParser::Lines(lines) => lines.next(source),
            AnyParser::Boxed(parser) => parser.next(source),
        }
    }

    #[inline]
    fn message(&self) -> Option<u64> {
        match self {
            AnyParser::Lines(lines) => lines.message(),
            AnyParser::Boxed(parser) => parser.message(),
        }
    }
}

/// A kind of file that can be asked for by name.
#[derive(Clone, Copy)]
pub struct Format {
    name: &'static str,
    start: fn(&Options) -> AnyParser,
}

impl Format {
    /// Every format. Later releases will have more.
    pub fn all() -> impl Iterator<Item = Format> {
        FORMATS.iter().filter_map(|row| Some(Format { name: row.name?, start: row.start }))
    }

    /// The format of this name, such as `jsonl`, `chat` or `csv`.
    pub fn named(name: &str) -> Option<Format> {
        Format::all().find(|format| format.name == name)
    }

    /// Its name.
    pub fn name(self) -> &'static str {
        self.name
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Format").field(&self.name).finish()
    }
}

/// Waits for the first line, and starts the parser of the format that the options name or the content shows.
pub(super) fn recognise(source: &mut Source, options: &Options) -> Result<AnyParser, LineError> {
    let first = source.first_line()?;
    if let Some(format) = options.format {
        Ok((format.start)(options))
    } else if is_json_document(&first) {
        Ok(AnyParser::boxed(ByFirstItem { options: options.clone(), chosen: None }))
    } else {
        start_first(options, |sign| matches!(sign, Sign::FirstLine(fits) if fits(&first)))
    }
}

fn start_first(options: &Options, fits: impl Fn(&Sign) -> bool) -> Result<AnyParser, LineError> {
    let row = FORMATS.iter().find(|row| fits(&row.sign));
    row.map(|row| (row.start)(options)).ok_or_else(|| LineError::at(1, "the file is in no format that is known"))
}

/// Whether a file with this first line is JSON that is to be read by items, whatever its line breaks.
///
/// A whole object on the line may also be a damaged input, which is better reported as one. So it counts only if it
/// has one of the `keys` of some format.
fn is_json_document(first: &str) -> bool {
    if let Some(rest) = first.strip_prefix('[') {
        // Other text in brackets may be the title of a table.
        return rest.trim_start().chars().next().is_none_or(|next| "{[]".contains(next));
    }
    let has_key = |row: &Row| match row.sign {
        Sign::FirstItem { keys, .. } => keys.iter().any(|key| first.contains(&format!("\"{key}\""))),
        Sign::FirstLine(_) => false,
    };
    first == "{" || first.starts_with('{') && Input::from_json(first).is_err() && FORMATS.iter().any(has_key)
}

/// Stands in for the parser of a JSON document, which it chooses when the first item has arrived.
struct ByFirstItem {
    options: Options,
    chosen: Option<AnyParser>,
}

impl Parser for ByFirstItem {
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError> {
        if let Some(parser) = &mut self.chosen {
            return parser.next(source);
        }
        let Some(item) = source.next_item()? else { return Ok(None) };
        let fits = |sign: &Sign| matches!(sign, Sign::FirstItem { fits, .. } if fits(item.text));
        let parser = self.chosen.insert(start_first(&self.options, fits)?);
        source.put_item_back();
        parser.next(source)
    }

    fn message(&self) -> Option<u64> {
        self.chosen.as_ref()?.message()
    }
}
