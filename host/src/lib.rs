//! A policy engine that keeps autonomous agents inside their rules while they run.

mod engine;
mod error;
mod input;
mod json;
mod lang;
mod monitor;
mod output;
mod policy;
mod sandbox;
mod trace;
mod value;

pub use engine::{Engine, Options, Reload};
pub use error::{InputError, InputErrorKind, PolicyError};
pub use input::{Args, Input};
pub use lang::Diagnostic;
pub use monitor::Cost;
pub use output::{Kind, Output, ProofStep};
pub use policy::Policy;
pub use policy::watch::{Found, Watcher};
pub use sandbox::{Plugin, PluginError, PluginFunction};
pub use value::{Record, Text, Time, Value};
