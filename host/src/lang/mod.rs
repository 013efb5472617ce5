//! The rule language: from the text of a policy to checked [`ir::Rules`], or to diagnostics that say what is wrong.
//!
//! [`check`] takes three passes. The [`lexer`] cuts text into tokens, and reserves no word, so that a tool may be
//! called `block` or `count`. The [`parser`] makes an [`ast`] of items as they were written. Then [`resolve`] looks up
//! every name, gives each variable a numbered slot, computes what is constant, and turns each condition into an
//! [`ir::Query`]: a list of operations in their written order. No pass stops at an error, so one run reports them all.
//! Each pass also bounds depth and size, since a policy must not be able to exhaust the stack or memory as it loads.
//!
//! The [`ir`] is what the monitor reads. It says what the rules mean and not how to run them: indexes, plans and all
//! state are the monitor's. Only what needs no state is evaluated here, which is expressions, comparisons and terms.
//! So the checker folds constants with the very code that computes values at run time.
//!
//! The functions and tests that rules can call are the rows of one table, in [`builtins`]. Plugins are known only by
//! their [`Signature`]s, which come in an [`Environment`] with the rest of what the manifest adds. Nothing here reads a
//! file or a clock.
//!
//! Checked rules may still be wrong. [`flow`] follows values through them, and [`lints`] warns of what that shows.
//!
//! [`format_rules`] stands apart. It works on tokens, so it keeps comments and needs no name to be declared.

mod ast;
mod builtins;
mod diagnostic;
mod error;
pub(crate) mod flow;
mod format;
pub(crate) mod ir;
mod lexer;
mod lints;
mod parser;
mod resolve;
mod signature;
mod source;

pub(crate) use builtins::Kinds;
pub use diagnostic::Diagnostic;
pub use error::PolicyError;
pub(crate) use format::format_rules;
pub(crate) use lints::lint;
pub(crate) use resolve::{Environment, check};
pub(crate) use signature::{FunctionKind, PluginInfo, Signature};
pub(crate) use source::{Problem, Source, Span};
