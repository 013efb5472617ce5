//! The built-in functions and tests, as one table, so that adding one means adding one row.
//!
//! A *function* gives a value, as in `len(X) > 3`. A *test* is a literal that holds or does not, as in
//! `contains(X, "a")`. No code outside [`table`] knows either by name: the parser, the checker and its hints look rows
//! up here, a checked call keeps its row's implementation, and `docs/functions.md` is generated from the rows.
//! `docs/architecture.md` has the recipe for a new one.

mod arguments;
#[cfg(test)]
mod page;
mod prepare;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use self::arguments::{Arguments, cannot_take, overflow};
pub(crate) use self::prepare::{Prepare, Prepared};
use self::table::BUILTINS;
use crate::value::Value;

/// As the last of a row's parameters, this lets the one before it repeat: `&["X", MORE]` takes one argument or more.
const MORE: &str = "…";

/// One row of the table: all that is known of a built-in.
#[derive(Debug)]
pub(crate) struct Builtin {
    pub name: &'static str,
    /// One name for each argument, as hints and the manual show it. The list may end with [`MORE`].
    pub parameters: &'static [&'static str],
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
    Function(Gives, Implementation<Value>),
    Test(Implementation<bool>),
}

/// Computes a result, or the message of an error.
///
/// It must depend on nothing but its [`Arguments`]: a call on constants is computed once, when the policy loads, and any
/// other call is computed again only when an argument may have changed.
pub(crate) type Implementation<T> = fn(&mut Arguments<'_>) -> Result<T, String>;

/// What the checker may assume of a function's value. It is how `within len(X)` is known to lack a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gives {
    Number,
    Text,
    Time,
    /// Another kind, or one that depends on the arguments.
    Any,
}

impl Builtin {
    pub fn named(name: &str) -> Option<&'static Builtin> {
        BUILTINS.iter().find(|builtin| builtin.name == name)
    }

    /// The rows that give a value, in the table's order.
    pub fn functions() -> impl Iterator<Item = &'static Builtin> {
        BUILTINS.iter().filter(|builtin| !builtin.is_test())
    }

    /// The rows that are literals, in the table's order.
    pub fn tests() -> impl Iterator<Item = &'static Builtin> {
        BUILTINS.iter().filter(|builtin| builtin.is_test())
    }

    pub fn is_test(&self) -> bool {
        matches!(self.body, Body::Test(_))
    }

    /// The kind of a function's value. A test has none.
    pub fn gives(&self) -> Option<Gives> {
        match self.body {
            Body::Function(gives, _) => Some(gives),
            Body::Test(_) => None,
        }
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
