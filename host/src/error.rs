//! The errors that a host sees.

use std::fmt;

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
    /// It is for a new agent, and there are `limits.agents` already.
    TooManyAgents,
    /// It could not be written to the engine's store.
    Storage,
    /// It approves or refuses an ask that is unknown, or has been answered.
    NotWaiting,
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

/// Why a state file could not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StateErrorKind {
    /// It cannot be read or written, as when the disk is full.
    Io,
    /// It is not a state file, or not a whole one.
    Damaged,
    /// A later release wrote it.
    NewerFormat,
    /// Another engine has it open.
    InUse,
    /// Its agents cannot go on under the policy that was given.
    Policy,
}

/// A state file that could not be opened, read or written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StateError {
    kind: StateErrorKind,
    message: String,
}

impl StateError {
    pub(crate) fn new(kind: StateErrorKind, message: impl Into<String>) -> Self {
        StateError { kind, message: message.into() }
    }

    pub(crate) fn in_file(self, path: &std::path::Path) -> Self {
        StateError { message: format!("{}: {}", path.display(), self.message), ..self }
    }

    /// The cause.
    pub fn kind(&self) -> StateErrorKind {
        self.kind
    }
}

impl fmt::Display for StateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for StateError {}

impl From<StateError> for InputError {
    fn from(error: StateError) -> Self {
        InputError::new(InputErrorKind::Storage, format!("the state cannot be stored: {error}"))
    }
}
