//! The built-in functions and tests, as one table, so that adding one means adding one row.
//!
//! A *function* gives a value, as in `len(X) > 3`. A *test* is a literal that holds or does not, as in
//! `contains(X, "a")`. No code outside [`table`] knows either by name: the parser, the checker and its hints look rows
//! up here, a checked call keeps its row's implementation, and `docs/functions.md` is generated from the rows.
//! `docs/architecture.md` has the recipe for a new one.

mod arguments;
mod hosts;
mod kinds;
mod links;
#[cfg(test)]
mod page;
mod paths;
mod pattern;
mod prepare;
mod table;
#[cfg(test)]
mod tests;
mod written;

pub(crate) use self::arguments::{Arguments, cannot_take, overflow};
pub(crate) use self::kinds::Kinds;
pub(crate) use self::prepare::{Prepare, Prepared};
use self::table::SUBJECTS;
use self::written::Written;
use crate::value::Value;

/// As the last of a row's parameters, this lets the one before it repeat: `&["X", MORE]` takes one argument or more.
const MORE: &str = "…";

/// One row of the table: all that is known of a built-in.
#[derive(Debug)]
pub(crate) struct Builtin {
    pub name: &'static str,
    /// One name for each argument, as hints and the manual show it. The list may end with [`MORE`].
    pub parameters: &'static [&'static str],
    /// The kinds that each parameter accepts, with no entry for [`MORE`]. An argument of any other kind is an error.
    #[allow(dead_code, reason = "a call checks its own arguments, so this is only for checks at load")]
    pub accepts: &'static [Kinds],
    /// What it gives or when it holds, in Markdown.
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the manual"))]
    pub doc: &'static str,
    /// Calls as a rule would write them, each with its value as a rule would write that, or with its error's message.
    #[cfg_attr(not(test), expect(dead_code, reason = "a test runs them, and writes the manual"))]
    pub examples: &'static [(&'static str, Result<&'static str, &'static str>)],
    pub prepare: Prepare,
    pub body: Body,
}

/// Whether a row is a function or a test, with the code for it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Body {
    /// With the kinds that its value may have.
    Function(Kinds, Implementation<Value>),
    Test(Implementation<bool>),
}

/// Computes a result, or the message of an error.
///
/// It must depend on nothing but its [`Arguments`]: a call on constants is computed once, when the policy loads, and any
/// other call is computed again only when an argument may have changed.
pub(crate) type Implementation<T> = fn(&mut Arguments<'_>) -> Result<T, String>;

impl Builtin {
    fn all() -> impl Iterator<Item = &'static Builtin> {
        SUBJECTS.iter().flat_map(|(_, rows)| *rows)
    }

    pub fn named(name: &str) -> Option<&'static Builtin> {
        Self::all().find(|builtin| builtin.name == name)
    }

    /// The rows that give a value, in the table's order.
    pub fn functions() -> impl Iterator<Item = &'static Builtin> {
        Self::all().filter(|builtin| !builtin.is_test())
    }

    /// The rows that are literals, in the table's order.
    pub fn tests() -> impl Iterator<Item = &'static Builtin> {
        Self::all().filter(|builtin| builtin.is_test())
    }

    pub fn is_test(&self) -> bool {
        matches!(self.body, Body::Test(_))
    }

    /// The kinds that a function's value may have. A test has none.
    pub fn gives(&self) -> Option<Kinds> {
        match self.body {
            Body::Function(gives, _) => Some(gives),
            Body::Test(_) => None,
        }
    }

    /// Whether a policy's own fact, event or predicate of the same name hides this function. The first four were
    /// released without that rule, so policies may use both.
    pub fn can_be_hidden(&self) -> bool {
        !["len", "lower", "abs", "time"].contains(&self.name)
    }

    pub fn reads_zone(&self) -> bool {
        matches!(self.prepare, Prepare::Zone)
    }

    /// How many arguments a call needs at least.
    pub fn required(&self) -> usize {
        self.parameters.strip_suffix(&[MORE]).unwrap_or(self.parameters).len()
    }

    /// Whether a call may have this many arguments.
    pub fn takes(&self, count: usize) -> bool {
        if self.parameters.ends_with(&[MORE]) { count >= self.required() } else { count == self.required() }
    }

    /// The name with the parameters, as in `contains(Text, Part)`.
    pub fn usage(&self) -> String {
        format!("{}({})", self.name, self.parameters.join(", "))
    }
}
