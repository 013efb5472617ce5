//! The error of everything that loads rules or plugins.

use std::fmt;

use super::Diagnostic;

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
