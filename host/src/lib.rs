//! A policy engine that keeps autonomous agents inside their rules while they run.

#![cfg_attr(not(feature = "durable"), allow(dead_code, reason = "only a store can reach the code for one"))]

mod engine;
mod error;
mod file;
#[cfg(feature = "formats")]
pub mod formats;
mod hint;
mod input;
mod lang;
mod monitor;
mod output;
mod policy;
mod sandbox;
mod store;
pub mod tools;
mod value;
mod wire;

pub use engine::{Decision, Engine, Found, Live, LiveOptions, Notice, Options, Reload, Watcher};
pub use error::{InputError, InputErrorKind, StateError, StateErrorKind};
pub use input::{Args, Input, InputKind};
pub use lang::{Diagnostic, PolicyError};
pub use monitor::{AgentState, Cost, Obligation};
pub use output::{Kind, Opened, Output, ProofStep};
pub use policy::scenarios::{Scenario, TestReport};
pub use policy::{Declaration, Policy, format_rules_file};
pub use sandbox::{Plugin, PluginError, PluginFunction};
pub use store::{AuditLog, LogEntry};
pub use value::{Record, Text, Time, Value};

/// No lock is held while code of the host runs, so only a bug of the engine's own could poison one.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
