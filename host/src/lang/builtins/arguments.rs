//! What a row's implementation is given, and the errors that all rows word alike.

use jiff::tz::TimeZone;

use super::prepare::Regex;
use super::{Builtin, Prepared};
use crate::lang::ir::Machine;
use crate::value::{Short, Value};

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
        self.value(position).as_str().ok_or_else(|| self.not_text(position))
    }

    /// Calls `search` with the regular expression at `position`, which the row's `Prepare::Regex` must name.
    /// One that was not known when the policy loaded is compiled now, and paid for. It may come from the agent, and a
    /// search cannot be interrupted, so that is paid for at its worst, over the other arguments that are text.
    #[inline]
    pub fn with_regex<T>(&mut self, position: usize, search: impl FnOnce(&regex::Regex) -> T) -> Result<T, String> {
        if let Prepared::Regex(regex) = self.prepared {
            return Ok(search(&regex.0));
        }
        let source = self.text(position)?;
        self.charge(Regex::COMPILE_WORK + source.len());
        let regex = Regex::new(source)?;
        let others = self.values.iter().enumerate().filter(|(other, _)| *other != position);
        let bytes: usize = others.filter_map(|(_, value)| value.as_str()).map(str::len).sum();
        let steps = regex.positions().saturating_mul(bytes);
        if steps > Regex::MAX_SEARCH_STEPS {
            return Err(format!(
                "{} is too large a regular expression for {bytes} bytes of text",
                Short(self.value(position))
            ));
        }
        self.charge(steps / Regex::STEPS_PER_WORK);
        Ok(search(&regex.0))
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

    #[cold]
    fn not_text(&self, position: usize) -> String {
        if !self.builtin.is_test() {
            return self.cannot_take(position);
        }
        let value = self.value(position);
        format!("this test needs text, but {} is {}", Short(value), value.kind())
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
