//! The errors that a host sees.

use std::fmt;

use crate::lang::Diagnostic;

/// A policy that could not be loaded.
#[derive(Clone, Debug)]
pub struct PolicyError(pub(crate) Vec<Diagnostic>);

impl PolicyError {
    /// Every error and warning that was found, in source order. At least one is an error.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0
    }
}

impl From<Diagnostic> for PolicyError {
    fn from(diagnostic: Diagnostic) -> Self {
        PolicyError(vec![diagnostic])
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let errors: Vec<String> = self.0.iter().filter(|d| d.is_error()).map(ToString::to_string).collect();
        f.write_str(&errors.join("\n"))
    }
}

impl std::error::Error for PolicyError {}

/// Why an input was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InputErrorKind {
    /// It is not JSON, or not the JSON of an input.
    Malformed,
    /// It names a fact that the policy does not declare.
    Undeclared,
    /// Its arguments do not fit the declaration.
    Misfit,
    /// Its time is before the agent's clock.
    OutOfOrder,
    /// It would pass a limit.
    Limit,
}

/// An input that was refused. It changed nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputError {
    kind: InputErrorKind,
    message: Box<str>,
}

impl InputError {
    #[cold]
    pub(crate) fn new(kind: InputErrorKind, message: impl Into<Box<str>>) -> Self {
        InputError { kind, message: message.into() }
    }

    /// The cause.
    pub fn kind(&self) -> InputErrorKind {
        self.kind
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for InputError {}
