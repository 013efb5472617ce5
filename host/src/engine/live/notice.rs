//! What a running engine has to say between inputs.

use crate::engine::Reload;
use crate::error::InputError;
use crate::lang::PolicyError;
use crate::output::Output;

/// Something that no input caused, as the sink of a [`Live`](crate::Live) gets it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Notice {
    /// What deadlines gave as they passed, or what was pending at the stop.
    Outputs(Vec<Output>),
    /// A new version of the policy is in force.
    Reloaded(Reload),
    /// The policy's files were loaded, and are those of the version in force.
    #[non_exhaustive]
    Unchanged {
        /// The [version](crate::Policy::version) in force.
        version: String,
    },
    /// The policy's files do not load, or the engine cannot move to them.
    #[non_exhaustive]
    ReloadRefused {
        /// What is wrong with them.
        error: PolicyError,
        /// The [version](crate::Policy::version) that stays in force.
        version: String,
    },
    /// What was due could not be fired, and is still due, or the state file has gone. A failure that lasts is reported once.
    #[non_exhaustive]
    TickFailed {
        /// The cause.
        error: InputError,
        /// The [version](crate::Policy::version) in force.
        version: String,
    },
}

impl Notice {
    /// The outputs that it carries, those of a reload too. The host is to carry out each `do` among them.
    pub fn outputs(&self) -> &[Output] {
        match self {
            Notice::Outputs(outputs) => outputs,
            Notice::Reloaded(reload) => &reload.outputs,
            Notice::Unchanged { .. } | Notice::ReloadRefused { .. } | Notice::TickFailed { .. } => &[],
        }
    }

    /// What went wrong, for people, if something did.
    pub fn why(&self) -> Option<String> {
        match self {
            Notice::ReloadRefused { error, version } => {
                Some(format!("the reload was refused, and version {version} stays: {error}").replace('\n', "; "))
            }
            Notice::TickFailed { error, .. } => Some(error.to_string()),
            Notice::Outputs(_) | Notice::Reloaded(_) | Notice::Unchanged { .. } => None,
        }
    }
}
