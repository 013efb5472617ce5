//! Text that a call builds from pieces. It has a limit, since a few short arguments can ask for any amount.

use std::fmt;

use super::Arguments;
use crate::value::Value;

const MAX_BYTES: usize = 16 << 20;

/// Refuses a piece that would take it past the limit.
#[derive(Default)]
pub(super) struct Written {
    text: String,
    has_refused: bool,
}

impl fmt::Write for Written {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        if self.text.len() + piece.len() > MAX_BYTES {
            self.has_refused = true;
            return Err(fmt::Error);
        }
        self.text.push_str(piece);
        Ok(())
    }
}

impl Written {
    pub fn len(&self) -> usize {
        self.text.len()
    }

    /// Pays for the text, and gives it if it is whole.
    pub fn finish(self, args: &mut Arguments<'_>) -> Result<Value, String> {
        if self.has_refused { Err(self.too_long(args)) } else { args.made(self.text) }
    }

    /// Pays for what was written in vain, and gives the error.
    #[cold]
    pub fn too_long(&self, args: &mut Arguments<'_>) -> String {
        args.charge(self.text.len() / 32);
        format!("`{}` would make more than {MAX_BYTES} bytes of text", args.builtin.name)
    }
}
