//! The public handle on a trace: it joins the source to the parser of its format, and names the file in errors.

use std::fmt::{self, Display};
use std::io::Read;

use super::error::{Error, LineError};
use super::format::{self, AnyParser, Parser};
use super::sort::Sorter;
use super::source::Source;
use super::{Options, bytes};
use crate::input::Input;

/// A file or stream of inputs, in any format. Each input has its [`line`](Input::line) set.
///
/// Most hosts iterate over it, which waits for the source as needed and stops after the first error. One that must act
/// before it waits, say to flush its output, calls [`next_input`](Reader::next_input) until that gives `None`, acts,
/// calls [`read_more`](Reader::read_more), and starts over.
///
/// An error is the end of the trace: what a reader gives after one is not specified.
pub struct Reader {
    name: String,
    source: Source,
    parser: AnyParser,
    /// Recognition or sorting has read ahead, so the first `read_more` must not wait.
    has_read_ahead: bool,
    /// The iterator has given an error.
    has_failed: bool,
    /// The line of the last input that was taken.
    line: u64,
}

impl Reader {
    /// Reads the first line of `source`, or all of it if it is to be [sorted](Options::sort). `name` is for messages.
    /// The source needs no buffer of its own.
    ///
    /// # Errors
    ///
    /// If that much cannot be read, or the file is not text.
    pub fn new(name: &str, source: impl Read + Send + 'static, options: &Options) -> Result<Reader, Error> {
        let text = bytes::utf8(Box::new(source), options.encoding).map_err(|error| Error::unreadable(name, &error))?;
        let mut source = Source::new(text);
        let parser = format::recognise(&mut source, options).map_err(|error| error.in_file(name))?;
        let mut reader = Reader { name: name.into(), source, parser, has_read_ahead: true, has_failed: false, line: 0 };
        if options.sort {
            reader.sort()?;
        }
        Ok(reader)
    }

    /// The next input in what has arrived. It never waits.
    ///
    /// # Errors
    ///
    /// If the text is damaged, can be read in two ways, or passes a limit.
    #[inline]
    pub fn next_input(&mut self) -> Result<Option<Input>, Error> {
        let next = self.parser.next(&mut self.source);
        if let Ok(Some(input)) = &next {
            self.line = input.line.unwrap_or(self.line);
        }
        next.map_err(|error| error.in_file(&self.name))
    }

    /// Waits for more of the trace, once [`next_input`](Reader::next_input) has given `None`. False if there is no more.
    ///
    /// # Errors
    ///
    /// If the source fails, or a line is longer than [`MAX_LINE_BYTES`](super::MAX_LINE_BYTES).
    pub fn read_more(&mut self) -> Result<bool, Error> {
        if std::mem::take(&mut self.has_read_ahead) {
            return Ok(true);
        }
        if self.source.is_exhausted() {
            return Ok(false);
        }
        self.source.fill().map_err(|error| error.in_file(&self.name))?;
        Ok(true)
    }

    /// In a chat log, the position in its conversation of the message that gave the last input, from 0.
    #[inline]
    pub fn message(&self) -> Option<u64> {
        self.parser.message()
    }

    /// An error at the place of the last input, for a host that cannot use that input.
    #[cold]
    pub fn error(&self, why: impl Display) -> Error {
        let within = self.message().map(|position| format!("message {position}: ")).unwrap_or_default();
        LineError::at(self.line, format!("{within}{why}")).in_file(&self.name)
    }

    fn wait_for_input(&mut self) -> Result<Option<Input>, Error> {
        loop {
            let input = self.next_input()?;
            if input.is_some() || !self.read_more()? {
                return Ok(input);
            }
        }
    }

    fn sort(&mut self) -> Result<(), Error> {
        let mut sorter = Sorter::default();
        while let Some(input) = self.wait_for_input()? {
            sorter.add(input, self.message(), self.source.total_bytes()).map_err(|why| self.error(why))?;
        }
        self.parser = AnyParser::boxed(sorter.finish());
        self.has_read_ahead = true;
        Ok(())
    }
}

impl Iterator for Reader {
    type Item = Result<Input, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_failed {
            return None;
        }
        let next = self.wait_for_input();
        self.has_failed = next.is_err();
        next.transpose()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("name", &self.name).field("line", &self.line).finish_non_exhaustive()
    }
}
