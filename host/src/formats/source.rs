//! The text of a trace, as the parser of a format takes it: line by line, or JSON value by JSON value.

use super::buffer::{BOM, Buffer, MAX_LINE_BYTES};
use super::bytes::Bytes;
use super::error::LineError;
use super::items::{Item, Items};

/// What has arrived of a trace. A parser takes either lines or items from it, and never waits: when it gets `None` it
/// returns, and is asked again after the next [`fill`](Source::fill).
pub(super) struct Source {
    buffer: Buffer,
    items: Items,
}

impl Source {
    pub fn new(bytes: Bytes) -> Source {
        Source { buffer: Buffer::new(bytes), items: Items::default() }
    }

    /// The next line that has arrived whole, with its number and its line break.
    #[inline(always)]
    pub fn next_line(&mut self) -> Result<Option<(u64, &str)>, LineError> {
        self.buffer.next_line()
    }

    /// The next top-level JSON object, or item of a top-level list, that has arrived whole.
    pub fn next_item(&mut self) -> Result<Option<Item<'_>>, LineError> {
        self.items.next(&mut self.buffer)
    }

    /// Has [`next_item`](Source::next_item) give its last item once more.
    pub fn put_item_back(&mut self) {
        self.items.put_back();
    }

    /// Whether all of the trace has arrived, so that a `None` is final.
    pub fn is_exhausted(&self) -> bool {
        self.buffer.is_exhausted
    }

    /// How many bytes of text have arrived in all.
    pub fn total_bytes(&self) -> u64 {
        self.buffer.total
    }

    /// Waits for more.
    pub fn fill(&mut self) -> Result<(), LineError> {
        self.buffer.fill()
    }

    /// Waits for the first line that is not blank, and shows it without taking it. Also finds out how lines end.
    pub fn first_line(&mut self) -> Result<String, LineError> {
        let buffer = &mut self.buffer;
        let mut searched = 0;
        loop {
            let unused = buffer.unused();
            let end = memchr::memchr(b'\n', &unused[searched..]).map(|offset| searched + offset);
            if end.is_none() && !buffer.is_exhausted && unused.len() <= MAX_LINE_BYTES {
                searched = unused.len();
                buffer.fill()?;
                continue;
            }
            let line = &unused[..end.unwrap_or(unused.len())];
            let line = line.strip_prefix(BOM).unwrap_or(line).trim_ascii();
            if end.is_none() || !line.is_empty() {
                // Old Macintosh programs end a line with a carriage return alone.
                let line_break = if end.is_none() && line.contains(&b'\r') { b'\r' } else { b'\n' };
                let first = line.split(|&byte| byte == line_break).next().unwrap_or_default();
                let first = String::from_utf8_lossy(first).into_owned();
                buffer.line_break = line_break;
                return Ok(first);
            }
            buffer.next_line()?;
            searched = 0;
        }
    }
}
