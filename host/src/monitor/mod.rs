//! Agent state, the gate, the scheduler and repairs. No I/O and no clock: inputs in, outputs out.
//!
//! A [`Program`] is checked rules with everything that can be worked out ahead: a plan for each query, the indexes
//! and running totals that those plans use, and for each fact and event the rule instances that a change to it can
//! concern. An [`Agent`] is only state. A [`Run`] takes one agent through one input.

/// Names a shortcut as it is taken, in debug builds. The property test checks that its cases reach each one.
macro_rules! shortcut {
    ($name:literal) => {
        if cfg!(debug_assertions) {
            tracing::trace!(target: concat!("scruple::shortcut::", $name), "taken");
        }
    };
}

mod agent;
mod image;
mod inspect;
mod migrate;
pub(crate) mod plugins;
mod program;
mod settings;
mod solve;
mod state;
mod step;

pub(crate) use agent::Agent;
pub(crate) use image::AtomImage;
pub use inspect::{AgentState, Obligation};
pub(crate) use migrate::Migration;
pub use program::Cost;
pub(crate) use program::Program;
pub(crate) use settings::{Limits, Settings};
pub(crate) use solve::pattern_terms;
pub(crate) use step::{Pace, Run, Scratch, StepContext};
