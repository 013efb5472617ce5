//! Runs rules: inputs in, outputs out. It has no I/O and no clock of its own, so the same inputs give the same outputs,
//! unless a step [runs out of time](Run::ran_out_of_time). Replays, recovery from a journal and the comparison with the
//! naive evaluator all rest on that.
//!
//! A [`Program`] is one version of a policy's rules with everything that can be worked out ahead: a plan for each
//! query, the indexes and running totals that those plans use, and for each fact and event the *watches* that name the
//! instances that a change to it can concern. It never changes, and all agents share it.
//!
//! An [`Agent`] is only state: the *world* that conditions read (facts, history and clocks), and the *obligations* that
//! temporal rules keep (instances, partial matches, blocks and timers). Agents are independent of each other.
//!
//! A [`Run`] brings the two together for one input. The input is first [admitted](Program::admit), which is the
//! monitor's only chance to refuse it. Once it is [taken](Run::take), an error is an output, and whatever cannot be
//! decided is denied. [`step`] tells the rest.
//!
//! The aim throughout is that an input costs what it changes, not what is stored. Nothing is checked again unless a
//! watch or a timer says that its result may differ, and then only the part of the condition that the change touched.
//! Every search is charged as *work*, which a limit bounds for each step.
//!
//! | Module | Job |
//! |---|---|
//! | [`program`] | Plans rules, once for each version |
//! | [`state`] | Tables, logs, running totals and timer queues, and the world that is made of them |
//! | [`solve`] | Searches a world for the solutions of a plan |
//! | [`agent`] | One agent's state, in types that keep their own counts |
//! | [`admit`], [`step`] | Take an agent through an input |
//! | [`migrate`] | Carries an agent to another version |
//! | [`image`], [`inspect`] | An agent as it is stored, and as a host sees it |
//! | [`lookout`] | Watches for mistakes that only inputs can show |
//! | [`plugins`] | The trait that plugins are called through |

/// Names a shortcut as it is taken, in debug builds. The property test checks that its cases reach each one.
macro_rules! shortcut {
    ($name:literal) => {
        if cfg!(debug_assertions) {
            tracing::trace!(target: concat!("scruple::shortcut::", $name), "taken");
        }
    };
}

mod admit;
mod agent;
mod context;
mod image;
mod inspect;
mod lookout;
mod migrate;
mod outcomes;
pub(crate) mod plugins;
mod program;
mod settings;
mod solve;
mod state;
mod step;

pub use agent::Ask;
pub(crate) use agent::{Agent, AskIndex, Ruling, not_waiting};
pub(crate) use context::{StepContext, WallClock};
pub(crate) use image::AtomImage;
pub use inspect::{AgentState, Obligation};
pub(crate) use lookout::Lookout;
pub(crate) use migrate::{Ledger, Migration};
pub use program::Cost;
pub(crate) use program::{Program, REDACTED, redact_text};
pub(crate) use settings::{Limits, OnEdit, Settings};
pub(crate) use solve::pattern_terms;
pub(crate) use step::{Aftermath, Intervention, Pace, Rewriting, Run, Scratch};
