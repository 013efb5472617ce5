//! Reads a stream a line at a time in bounded memory, and goes on after a line that cannot be used.

use std::io::{self, BufRead, Read};

use scruple::formats::MAX_LINE_BYTES;

pub struct Lines<R> {
    source: R,
    buffer: Vec<u8>,
    number: u64,
}

pub struct Line<'a> {
    /// From 1.
    pub number: u64,
    /// Its text, which may be blank, or why it has none.
    pub text: Result<&'a str, String>,
}

impl<R: BufRead> Lines<R> {
    pub fn new(source: R) -> Self {
        Lines { source, buffer: Vec::new(), number: 0 }
    }

    /// Waits for the next line. One that is too long is refused before its end has come.
    pub fn read(&mut self) -> io::Result<Option<Line<'_>>> {
        if self.is_cut() {
            self.source.skip_until(b'\n')?;
        }
        self.buffer.clear();
        if self.source.by_ref().take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut self.buffer)? == 0 {
            return Ok(None);
        }
        self.number += 1;
        let text = match str::from_utf8(&self.buffer) {
            _ if self.is_cut() => Err(format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20)),
            Ok(text) => Ok(text.trim_start_matches('\u{feff}').trim_ascii_end()),
            Err(_) => Err("the line is not UTF-8".into()),
        };
        Ok(Some(Line { number: self.number, text }))
    }

    fn is_cut(&self) -> bool {
        self.buffer.len() > MAX_LINE_BYTES && !self.buffer.ends_with(b"\n")
    }
}
