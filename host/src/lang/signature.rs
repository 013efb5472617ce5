//! What rules may ask of a plugin.

use crate::value::Text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FunctionKind {
    Predicate,
    Evaluator,
    Repair,
}

/// One entry of a plugin's `describe`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Signature {
    pub name: Text,
    pub kind: FunctionKind,
    pub inputs: usize,
    pub outputs: usize,
    pub doc: String,
}

/// A loaded plugin, with what the manifest grants it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PluginInfo {
    pub name: Text,
    pub functions: Vec<Signature>,
    /// The standard plugin that it is, whatever an agent swaps it to.
    pub standard: Option<&'static str>,
    /// The names that `swap` accepts. The first is always `default`.
    pub variants: Vec<Text>,
    pub reads: Vec<Text>,
    pub effects: Vec<Text>,
}
