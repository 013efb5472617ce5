//! What goes wrong in a trace. A message gains its place on the way up: a [`ValueError`] has none, a [`LineError`] has
//! the line, and an [`Error`] has the file's name too.

use std::{fmt, io};

use crate::wire::csv::RowError;

const QUOTED_CHARS: usize = 60;

/// Why a trace cannot be used. It shows as `NAME:LINE: message`, or with no line if the file is refused as a whole.
///
/// A message names an option as the `scruple` command spells it: `--date-order` is
/// [`Options::date_order`](super::Options::date_order).
#[derive(Clone, Debug)]
pub struct Error(String);

impl Error {
    pub(super) fn unreadable(name: &str, error: &io::Error) -> Error {
        Error(format!("{name}: cannot read the trace: {error}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// A line and what is wrong there. It is boxed to keep small the `Result` that each input comes in.
pub(super) struct LineError(Box<(u64, String)>);

impl LineError {
    #[cold]
    pub fn at(line: u64, message: impl Into<String>) -> LineError {
        LineError(Box::new((line, message.into())))
    }

    #[cold]
    pub fn in_file(self, name: &str) -> Error {
        let (line, message) = *self.0;
        Error(format!("{name}:{line}: {message}"))
    }
}

impl From<RowError> for LineError {
    fn from(RowError { line, message }: RowError) -> LineError {
        LineError::at(line, message)
    }
}

/// Why a value, such as a date or a number, was not read.
pub(super) enum ValueError {
    Invalid(String),
    /// It has two readings, and the rest of the file may yet show which is meant.
    Ambiguous(String),
}

impl ValueError {
    pub fn at(self, line: u64) -> LineError {
        let (ValueError::Invalid(message) | ValueError::Ambiguous(message)) = self;
        LineError::at(line, message)
    }
}

/// A value from the file, cut short for a message.
pub(super) fn quoted(text: &str) -> String {
    let end = text.char_indices().nth(QUOTED_CHARS).map_or(text.len(), |(at, _)| at);
    format!("\"{}{}\"", &text[..end], if end < text.len() { "…" } else { "" })
}
