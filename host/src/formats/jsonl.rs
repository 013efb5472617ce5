//! Scruple's own format: each input as a JSON object, as a rule one a line. Here its time may have any spelling or unit.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Options;
use super::error::{LineError, ValueError};
use super::format::{AnyParser, Parser};
use super::source::Source;
use super::times::Times;
use crate::input::Input;

/// An empty file is a trace with no inputs.
pub(super) fn fits(first_line: &str) -> bool {
    first_line.starts_with('{') || first_line.is_empty()
}

pub(super) fn start(options: &Options) -> AnyParser {
    AnyParser::Lines(Lines(Times::new(options)))
}

pub(super) fn start_on_items(options: &Options) -> AnyParser {
    AnyParser::boxed(Document(Times::new(options)))
}

/// One input a line.
pub(super) struct Lines(Times);

impl Parser for Lines {
    #[inline(always)]
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError> {
        while let Some((line, text)) = source.next_line()? {
            let text = text.trim_ascii_end();
            if !text.is_empty() {
                return input(text, line, &mut self.0).map(Some);
            }
        }
        Ok(None)
    }
}

/// One input an item of a JSON document.
struct Document(Times);

impl Parser for Document {
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError> {
        source.next_item()?.map(|item| input(item.text, item.line, &mut self.0)).transpose()
    }
}

#[derive(Deserialize)]
struct Timed<'a> {
    #[serde(borrow)]
    time: &'a RawValue,
}

#[inline(always)]
fn input(text: &str, line: u64, times: &mut Times) -> Result<Input, LineError> {
    if times.unit.is_none()
        && let Ok(input) = Input::from_json(text)
    {
        return Ok(input.line(line));
    }
    with_time_apart(text, times).map(|input| input.line(line)).map_err(|error| error.at(line))
}

/// The slow way, for a time that [`Input::from_json`] would refuse or misread: reads the time, then the rest with a 0
/// in its place.
#[inline(never)]
fn with_time_apart(text: &str, times: &mut Times) -> Result<Input, ValueError> {
    let strictly = |text: &str| Input::from_json(text).map_err(|error| ValueError::Invalid(error.to_string()));
    let Ok(Timed { time }) = serde_json::from_str(text) else { return strictly(text) };
    let raw = time.get();
    let is_count = |text: &str| text.parse::<serde_json::Number>().is_ok();
    let time = match serde_json::from_str::<String>(raw) {
        Ok(spelled) if is_count(spelled.trim()) => times.count(spelled.trim())?,
        Ok(spelled) => times.date(spelled.trim())?,
        Err(_) if is_count(raw) => times.count(raw)?,
        Err(_) => return strictly(text),
    };
    // As wide as what it replaces, so that an error further on keeps its column.
    let start = raw.as_ptr().addr() - text.as_ptr().addr();
    let blank = " ".repeat(raw.chars().count() - 1);
    Ok(strictly(&[&text[..start], "0", &blank, &text[start + raw.len()..]].concat())?.at(time))
}
