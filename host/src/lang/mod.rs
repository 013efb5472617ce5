//! From the text of rules to checked rules.

mod diagnostic;
mod signature;

pub use diagnostic::Diagnostic;
pub(crate) use diagnostic::did_you_mean;
pub(crate) use signature::{FunctionKind, PluginInfo, Signature};
