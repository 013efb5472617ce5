//! Cuts JSON into its top-level objects and the items of its top-level lists, so that a file of any size streams.

use super::buffer::{self, BOM, Buffer};
use super::error::LineError;

const MAX_MIB: usize = 64;
pub(super) const MAX_BYTES: usize = MAX_MIB << 20;
const MAX_DEPTH: usize = 128;
const MAX_PARTS: usize = 1_000_000;

/// A JSON object or list, with the line on which it starts. Only its brackets have been checked.
pub(super) struct Item<'a> {
    pub text: &'a str,
    pub line: u64,
    /// How many top-level lists have been opened.
    pub lists: u64,
}

/// What the text outside the items stands between, and so what may come next.
#[derive(Clone, Copy, Default, PartialEq)]
enum Between {
    #[default]
    Values,
    ListAndItem,
    ItemAndComma,
    CommaAndItem,
}

/// A scanner that can stop at any byte and go on when more has arrived. It is inside an item while `depth > 0`.
#[derive(Default)]
pub(super) struct Items {
    between: Between,
    lists: u64,
    /// The item so far, and where it starts.
    bytes: Vec<u8>,
    line: u64,
    depth: usize,
    parts: usize,
    in_string: bool,
    is_escaped: bool,
    /// The item in `bytes` is whole, and is to be given again.
    is_put_back: bool,
}

impl Items {
    /// The next item that has arrived whole.
    pub fn next(&mut self, buffer: &mut Buffer) -> Result<Option<Item<'_>>, LineError> {
        if std::mem::take(&mut self.is_put_back) {
            return self.item().map(Some);
        }
        while self.depth == 0 {
            let Some(&byte) = buffer.unused().first() else { return self.out_of_bytes(buffer) };
            self.take_between(byte, buffer.line + 1)?;
            buffer.line += u64::from(byte == b'\n');
            buffer.skip(1);
        }
        let count = self.scan(buffer.unused())?;
        let taken = &buffer.unused()[..count];
        if self.bytes.len() + count > MAX_BYTES {
            return Err(self.error(&format!("is larger than {MAX_MIB} MiB")));
        }
        self.bytes.extend(taken);
        buffer.line += buffer::line_breaks(taken);
        buffer.skip(count);
        if self.depth > 0 {
            return self.out_of_bytes(buffer);
        }
        self.item().map(Some)
    }

    /// Has [`next`](Items::next) give the item that it just gave once more.
    pub fn put_back(&mut self) {
        self.is_put_back = true;
    }

    fn item(&self) -> Result<Item<'_>, LineError> {
        Ok(Item { text: buffer::text(&self.bytes, self.line)?, line: self.line, lists: self.lists })
    }

    /// The answer when the buffer has run out: an error if the file ends where it must not.
    fn out_of_bytes(&self, buffer: &Buffer) -> Result<Option<Item<'static>>, LineError> {
        match (buffer.is_exhausted, self.depth, self.between) {
            (false, ..) | (true, 0, Between::Values) => Ok(None),
            (true, 0, _) => {
                Err(LineError::at(buffer.line + 1, "the file ends inside a list; it may have been cut short"))
            }
            (true, ..) => Err(self.error("is never closed; the file may have been cut short")),
        }
    }

    fn take_between(&mut self, byte: u8, line: u64) -> Result<(), LineError> {
        use Between::*;
        match (byte, self.between) {
            (b' ' | b'\t' | b'\r' | b'\n', _) => {}
            (_, Values) if BOM.contains(&byte) || byte == 0x1a => {}
            (b'[', Values) => {
                self.between = ListAndItem;
                self.lists += 1;
            }
            (b']', ListAndItem | ItemAndComma) => self.between = Values,
            (b',', ItemAndComma) => self.between = CommaAndItem,
            (b'{' | b'[', Values | ListAndItem | CommaAndItem) => {
                self.between = if self.between == Values { Values } else { ItemAndComma };
                self.bytes.clear();
                self.bytes.push(byte);
                self.depth = 1;
                self.parts = 0;
                self.line = line;
            }
            _ => {
                let wanted = if self.between == ItemAndComma { "`,` or `]`" } else { "a JSON object or list" };
                return Err(LineError::at(line, format!("expected {wanted}, found `{}`", byte.escape_ascii())));
            }
        }
        Ok(())
    }

    /// How many of these bytes belong to the item.
    fn scan(&mut self, bytes: &[u8]) -> Result<usize, LineError> {
        let mut at = 0;
        while at < bytes.len() && self.depth > 0 {
            if self.is_escaped {
                self.is_escaped = false;
            } else if self.in_string {
                let Some(offset) = memchr::memchr2(b'"', b'\\', &bytes[at..]) else { return Ok(bytes.len()) };
                at += offset;
                self.is_escaped = bytes[at] == b'\\';
                self.in_string = self.is_escaped;
            } else {
                match bytes[at] {
                    b'"' => self.in_string = true,
                    b'{' | b'[' if self.depth == MAX_DEPTH => {
                        return Err(self.error(&format!("is nested more than {MAX_DEPTH} deep")));
                    }
                    b',' if self.parts == MAX_PARTS => {
                        return Err(self.error(&format!("has more than {MAX_PARTS} parts")));
                    }
                    b'{' | b'[' => self.depth += 1,
                    b'}' | b']' => self.depth -= 1,
                    b',' => self.parts += 1,
                    _ => {}
                }
            }
            at += 1;
        }
        Ok(at)
    }

    fn error(&self, what: &str) -> LineError {
        LineError::at(self.line, format!("the JSON value that starts here {what}"))
    }
}
