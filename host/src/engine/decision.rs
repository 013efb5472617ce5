//! Picks the gate's answer out of a step's outputs.

use crate::input::Args;
use crate::output::{Kind, Output};

/// The gate's answer to an attempt, with everything else that its step gave.
#[derive(Clone, Debug)]
#[must_use = "the action may be taken only if it is allowed"]
pub struct Decision(pub(super) Vec<Output>);

impl Decision {
    pub(crate) fn output(&self) -> Option<&Output> {
        self.0.iter().find(|output| output.is_decision)
    }

    /// Whether the action may be taken.
    pub fn is_allowed(&self) -> bool {
        self.output().is_some_and(|output| output.kind == Kind::Allowed)
    }

    /// Why not, if it may not.
    pub fn why(&self) -> Option<&str> {
        self.output().map_or(Some("the input was no attempt"), Output::why)
    }

    /// The ID of the [ask](crate::Ask) that the attempt waits on, if it does. It is not allowed meanwhile.
    pub fn ask(&self) -> Option<&str> {
        self.output()?.ask()
    }

    /// The arguments to take the action with, if it is allowed. Those of a [rewritable](crate::Input::rewritable)
    /// attempt may have changed.
    pub fn args(&self) -> Option<&Args> {
        Some(self.output().filter(|output| output.kind == Kind::Allowed)?.action()?.1)
    }

    /// All the outputs, the decision among them.
    pub fn outputs(&self) -> &[Output] {
        &self.0
    }
}
