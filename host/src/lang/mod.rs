//! From the text of rules to checked rules.

mod ast;
mod builtins;
mod diagnostic;
mod error;
mod format;
pub(crate) mod ir;
mod lexer;
mod parser;
mod resolve;
mod signature;
mod source;

pub use diagnostic::Diagnostic;
pub use error::PolicyError;
pub(crate) use format::format_rules;
pub(crate) use resolve::{Environment, check};
pub(crate) use signature::{FunctionKind, PluginInfo, Signature};
pub(crate) use source::{Source, Span};
