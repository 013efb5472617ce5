//! Reads a trace in bounded memory. Waiting for input is a call of its own, so that a command can flush before it.

use std::io::{self, Read};
use std::{fmt::Display, fs::File, path::Path};

use scruple::{Input, Policy};

/// Why a trace cannot be used, with the place.
#[derive(Debug)]
pub struct Error(pub String);

/// How to read a trace.
#[derive(Clone, Default, clap::Args)]
pub struct Flags {}

const MAX_LINE_MIB: usize = 16;
const MAX_LINE_BYTES: usize = MAX_LINE_MIB << 20;
const FIRST_BUFFER_BYTES: usize = 128 << 10;

/// A JSON Lines file or stream.
pub(super) struct Trace {
    name: String,
    source: Box<dyn Read>,
    /// `buffer[start..end]` is read but not used yet, and has no line break before `searched`.
    buffer: Vec<u8>,
    start: usize,
    searched: usize,
    end: usize,
    exhausted: bool,
    /// The number of the last line that was taken.
    line: u64,
}

impl Trace {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, _: &Flags, _: Option<&Policy>) -> Result<Trace, Error> {
        let (name, source): (String, Box<dyn Read>) = if path == Path::new("-") {
            ("<stdin>".into(), Box::new(io::stdin().lock()))
        } else {
            let name = path.display().to_string();
            let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
            (name, Box::new(file))
        };
        let buffer = vec![0; FIRST_BUFFER_BYTES];
        Ok(Trace { name, source, buffer, start: 0, searched: 0, end: 0, exhausted: false, line: 0 })
    }

    /// Waits for more of the trace, once [`next_input`](Self::next_input) has run dry. False when there is no more.
    pub fn read_more(&mut self) -> Result<bool, Error> {
        if self.exhausted {
            return Ok(false);
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.searched, self.end) = (0, self.searched - self.start, self.end - self.start);
        }
        if self.end > MAX_LINE_BYTES {
            self.line += 1;
            return Err(self.fault(format_args!(
                "the line is longer than {MAX_LINE_MIB} MiB; a trace has one JSON object on each line"
            )));
        }
        if self.end == self.buffer.len() {
            self.buffer.resize((self.end * 2).min(MAX_LINE_BYTES + 1), 0);
        }
        match self.source.read(&mut self.buffer[self.end..]) {
            Ok(0) => self.exhausted = true,
            Ok(count) => self.end += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(unreadable(&self.name, &error)),
        }
        Ok(true)
    }

    /// The next input among the lines that have arrived. It never waits.
    #[inline]
    pub fn next_input(&mut self) -> Result<Option<Input>, Error> {
        loop {
            let stop = match memchr::memchr(b'\n', &self.buffer[self.searched..self.end]) {
                Some(offset) => self.searched + offset + 1,
                None if self.exhausted && self.start < self.end => self.end,
                None => {
                    self.searched = self.end;
                    return Ok(None);
                }
            };
            let bytes = &self.buffer[self.start..stop];
            (self.start, self.searched, self.line) = (stop, stop, self.line + 1);
            // Files that were joined end to end have a byte-order mark on later lines too.
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii_end();
            if !bytes.is_empty() {
                let text = str::from_utf8(bytes).map_err(|_| self.fault("the line is not UTF-8; save it as UTF-8"))?;
                return Input::from_json(text).map(|input| Some(input.line(self.line))).map_err(|e| self.fault(e));
            }
        }
    }

    /// A failure at the line that was taken last.
    #[cold]
    pub fn fault(&self, message: impl Display) -> Error {
        Error(format!("{}:{}: {message}", self.name, self.line))
    }
}

fn unreadable(name: &str, error: &io::Error) -> Error {
    Error(format!("{name}: cannot read the trace: {error}"))
}
