//! Holds the part of a trace that has arrived and is not used yet, and cuts it into lines.

use std::io;

use super::bytes::Bytes;
use super::error::{LineError, quoted};

const MAX_LINE_MIB: usize = 16;
/// The longest line that is read, 16 MiB. A limit keeps a file with no line breaks from filling the memory.
pub const MAX_LINE_BYTES: usize = MAX_LINE_MIB << 20;
/// The buffer starts at this size, and grows only for a longer line.
const FIRST_BYTES: usize = 128 << 10;
pub(super) const BOM: &[u8] = "\u{feff}".as_bytes();

/// A window on the text, with `start <= searched <= end <= bytes.len()`. Only [`fill`](Buffer::fill) waits.
pub(super) struct Buffer {
    source: Bytes,
    /// `bytes[start..end]` is read but not used yet, and has no line break before `searched`.
    bytes: Vec<u8>,
    start: usize,
    searched: usize,
    end: usize,
    pub line_break: u8,
    pub is_exhausted: bool,
    /// The number of the last line that was taken.
    pub line: u64,
    /// How many bytes have arrived in all.
    pub total: u64,
}

impl Buffer {
    pub fn new(source: Bytes) -> Buffer {
        let bytes = vec![0; FIRST_BYTES];
        Buffer {
            source,
            bytes,
            start: 0,
            searched: 0,
            end: 0,
            line_break: b'\n',
            is_exhausted: false,
            line: 0,
            total: 0,
        }
    }

    pub fn unused(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    pub fn skip(&mut self, count: usize) {
        self.start += count;
        self.searched = self.start;
    }

    /// Waits for more.
    pub fn fill(&mut self) -> Result<(), LineError> {
        if self.start > 0 {
            self.bytes.copy_within(self.start..self.end, 0);
            self.searched -= self.start;
            self.end -= self.start;
            self.start = 0;
        }
        if self.end > MAX_LINE_BYTES {
            return Err(LineError::at(self.line + 1, format!("the line is longer than {MAX_LINE_MIB} MiB")));
        }
        if self.end == self.bytes.len() {
            self.bytes.resize((self.end * 2).min(MAX_LINE_BYTES + 1), 0);
        }
        match self.source.read(&mut self.bytes[self.end..]) {
            Ok(0) => self.is_exhausted = true,
            Ok(count) => {
                self.end += count;
                self.total += count as u64;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(LineError::at(self.line + 1, format!("cannot read the trace: {error}"))),
        }
        Ok(())
    }

    /// The next line that has arrived whole, with its number and its line break.
    #[inline(always)]
    pub fn next_line(&mut self) -> Result<Option<(u64, &str)>, LineError> {
        let stop = match memchr::memchr(self.line_break, &self.bytes[self.searched..self.end]) {
            Some(offset) => self.searched + offset + 1,
            None if self.is_exhausted && self.start < self.end => self.end,
            None => {
                self.searched = self.end;
                return Ok(None);
            }
        };
        let bytes = &self.bytes[self.start..stop];
        self.start = stop;
        self.searched = stop;
        self.line += 1;
        // Files that were joined end to end have a byte-order mark on later lines too. DOS ends a file with Ctrl-Z.
        let bytes = bytes.strip_prefix(BOM).unwrap_or(bytes);
        Ok(Some((self.line, text(bytes.strip_suffix(b"\x1a").unwrap_or(bytes), self.line)?)))
    }
}

/// The text of bytes that start on `line`.
#[inline(always)]
pub(super) fn text(bytes: &[u8], line: u64) -> Result<&str, LineError> {
    str::from_utf8(bytes).map_err(|error| not_text(bytes, error.valid_up_to(), line))
}

#[cold]
fn not_text(bytes: &[u8], at: usize, line: u64) -> LineError {
    let in_word = |byte: &&u8| !byte.is_ascii() || byte.is_ascii_alphanumeric();
    let start = at - bytes[..at].iter().rev().take(20).take_while(in_word).count();
    let end = at + bytes[at..].iter().take(20).take_while(in_word).count();
    let word = quoted(&String::from_utf8_lossy(&bytes[start..end]));
    let hint = "say what it is, as in `--encoding windows-1252`";
    LineError::at(line + line_breaks(&bytes[..at]), format!("the line is not UTF-8, or is damaged, at {word}; {hint}"))
}

pub(super) fn line_breaks(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
