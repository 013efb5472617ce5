//! What the manifest says about how rules run.

use std::time::Duration;

use crate::value::{Text, Value};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub deny_by_default: bool,
    pub zone: jiff::tz::TimeZone,
    /// In nanoseconds.
    pub default_every: i64,
    /// In nanoseconds.
    pub approval_lasts: i64,
    pub keep_history: usize,
    pub on_edit: OnEdit,
    pub keep_history_bytes: usize,
    /// The names in `audit.redact`.
    pub redact: Vec<Text>,
    pub limits: Limits,
}

impl Settings {
    /// Whether `audit.redact` has this name.
    pub fn hides(&self, name: &str) -> bool {
        self.redact.iter().any(|hidden| hidden.eq_ignore_ascii_case(name))
    }
}

/// What a reload to this version does with the state that its edits concern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnEdit {
    /// Carries it over, and is refused if it cannot.
    Keep,
    /// Carries over what it can, and reports the rest.
    Force,
    /// As `Force`, but a changed or renamed rule lapses and starts afresh.
    Restart,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// For one agent.
    pub facts: usize,
    /// Rule instances, partial matches and blocks together, for one agent.
    pub instances: usize,
    /// Occurrences that rules can still ask about, for one agent.
    pub history: usize,
    /// The size of the values in the facts and that history, for one agent.
    pub bytes: usize,
    pub agents: usize,
    /// About one unit for each literal tried and each row looked at.
    pub work: usize,
    /// Repeated checks in one jump of an agent's clock.
    pub clock_jump: usize,
    /// The wall time of one step.
    pub time: Duration,
}

impl Limits {
    pub fn out_of_work(&self) -> String {
        format!("the step needs more work than `limits.work` allows ({})", self.work)
    }

    pub fn out_of_time(&self) -> String {
        format!("the step needs more time than `limits.time` allows ({})", self.shown_time())
    }

    /// For an agent that was left with rules unchecked, which does not keep the cause.
    pub fn out_of_work_or_time(&self) -> String {
        format!("{}, or more time than `limits.time` ({})", self.out_of_work(), self.shown_time())
    }

    fn shown_time(&self) -> Value {
        Value::Duration(i64::try_from(self.time.as_nanos()).unwrap_or(i64::MAX))
    }
}

impl Default for Limits {
    fn default() -> Self {
        Limits {
            facts: 2_000_000,
            instances: 2_000_000,
            history: 5_000_000,
            bytes: 4 << 30,
            agents: 1_000_000,
            work: 20_000_000,
            clock_jump: 1_000_000,
            time: Duration::from_secs(10),
        }
    }
}
