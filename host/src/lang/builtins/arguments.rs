//! What a row's implementation is given, and the errors that all rows word alike.

use std::borrow::Cow;

use jiff::tz::TimeZone;

use super::paths::Glob;
use super::pattern::Regex;
use super::{Builtin, Prepared};
use crate::lang::ir::Machine;
use crate::value::{MAX_PARTS, Short, Text, Value};

/// How much text one call may search in a list or record. Sharing lets a small value repeat a long text very often.
const MAX_SEARCHED_BYTES: usize = 256 << 20;

/// The arguments of one call, for as long as it runs. Positions count from 0.
///
/// The checker has made sure that there are as many as the row [takes](Builtin::takes). Their kinds are not checked.
pub(crate) struct Arguments<'a> {
    pub values: &'a [&'a Value],
    pub builtin: &'static Builtin,
    pub prepared: &'a Prepared,
    pub machine: &'a mut Machine,
}

impl<'a> Arguments<'a> {
    #[inline]
    pub fn value(&self, position: usize) -> &'a Value {
        self.values[position]
    }

    /// An argument that must be text.
    #[inline]
    pub fn text(&self, position: usize) -> Result<&'a str, String> {
        self.value(position).as_str().ok_or_else(|| self.cannot_take(position))
    }

    /// An argument that must be a whole number.
    pub fn integer(&self, position: usize) -> Result<i64, String> {
        match self.value(position) {
            number @ (Value::Int(_) | Value::Float(_)) => {
                number.as_integer().ok_or_else(|| format!("`{}` needs a whole number, not {number}", self.builtin.name))
            }
            _ => Err(self.cannot_take(position)),
        }
    }

    /// The regular expression at `position`, which the row's `Prepare::Regex` must name.
    #[inline]
    pub fn regex(&mut self, position: usize) -> Result<Cow<'a, Regex>, String> {
        if let Prepared::Regex(regex) = self.prepared {
            return Ok(Cow::Borrowed(regex));
        }
        self.compile(position, Regex::new, |regex| regex).map(Cow::Owned)
    }

    /// The glob at `position`, which the row's `Prepare::Glob` must name.
    pub fn glob(&mut self, position: usize) -> Result<Cow<'a, Glob>, String> {
        if let Prepared::Glob(glob) = self.prepared {
            return Ok(Cow::Borrowed(glob));
        }
        self.compile(position, Glob::new, |glob| &glob.regex).map(Cow::Owned)
    }

    /// Compiles a pattern that was not known when the policy loaded, and pays for it. It may come from the agent, and a
    /// search cannot be interrupted, so one through the first argument is paid for at its worst.
    #[inline(never)]
    fn compile<T>(
        &mut self,
        position: usize,
        new: fn(&str) -> Result<T, String>,
        regex_of: fn(&T) -> &Regex,
    ) -> Result<T, String> {
        let source = self.text(position)?;
        self.charge(Regex::COMPILE_WORK + source.len());
        let compiled = new(source)?;
        let bytes = self.text(0)?.len();
        let steps = regex_of(&compiled).positions().saturating_mul(bytes);
        if steps > Regex::MAX_SEARCH_STEPS {
            return Err(format!(
                "{} is too large a regular expression for {bytes} bytes of text",
                Short(self.value(position))
            ));
        }
        self.charge(steps / Regex::STEPS_PER_WORK);
        Ok(compiled)
    }

    /// Calls `each` with every text in an argument, at any depth, and pays for the walk.
    pub fn each_text(
        &mut self,
        position: usize,
        mut each: impl FnMut(&mut Self, &'a Text) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut rest = vec![self.value(position)];
        let mut parts = 0;
        while let Some(value) = rest.pop() {
            parts += 1;
            self.charge(usize::from(parts % 4 == 0));
            let others = rest.len();
            match value {
                Value::Text(text) => each(self, text)?,
                Value::List(items) => rest.extend(items.iter()),
                Value::Record(record) => rest.extend(record.iter().map(|(_, field)| field)),
                _ => {}
            }
            rest[others..].reverse();
        }
        Ok(())
    }

    /// Pays for searching one more text of a list or record, and adds it to `total`.
    pub fn count_read(&mut self, total: &mut usize, bytes: usize) -> Result<(), String> {
        *total += bytes;
        if *total > MAX_SEARCHED_BYTES {
            return Err(format!("`{}` would search more than {MAX_SEARCHED_BYTES} bytes of text", self.builtin.name));
        }
        self.charge(bytes / 32);
        Ok(())
    }

    /// Adds to a list that the row is making, unless it is full.
    pub fn push(&mut self, list: &mut Vec<Value>, item: Value) -> Result<(), String> {
        if list.len() + 1 >= MAX_PARTS {
            return Err(format!("`{}` would make a value of more than {MAX_PARTS} parts", self.builtin.name));
        }
        self.charge(1);
        list.push(item);
        Ok(())
    }

    /// Pays for text that the row has made. Text that is no longer than an argument was paid for with that.
    pub fn made(&mut self, text: String) -> Result<Value, String> {
        self.charge(text.len() / 32);
        Ok(text.into())
    }

    /// The manifest's time zone. The row must have `Prepare::Zone`.
    #[inline]
    pub fn zone(&self) -> &'a TimeZone {
        match self.prepared {
            Prepared::Zone(zone) => zone,
            _ => unreachable!("`{}` reads the time zone, so its row needs `Prepare::Zone`", self.builtin.name),
        }
    }

    /// Counts work against the step's limit. One unit is about 32 bytes of text, or 4 parts of a list or record.
    #[inline]
    pub fn charge(&mut self, work: usize) {
        self.machine.work -= work as i64;
    }

    /// The error for an argument of the wrong kind.
    #[cold]
    pub fn cannot_take(&self, position: usize) -> String {
        cannot_take(self.builtin.name, self.value(position))
    }

    /// The error for an argument whose result is out of range.
    #[cold]
    pub fn overflow(&self, position: usize) -> String {
        overflow(self.builtin.name, self.value(position))
    }
}

#[cold]
pub(crate) fn cannot_take(name: &str, value: &Value) -> String {
    format!("`{name}` cannot take {}, which is {}", Short(value), value.kind())
}

#[cold]
pub(crate) fn overflow(name: &str, value: &Value) -> String {
    format!("`{name}` of {} overflows", Short(value))
}
