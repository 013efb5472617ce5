//! What the manifest says about how rules run.

use crate::value::Text;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub deny_by_default: bool,
    pub zone: jiff::tz::TimeZone,
    /// In nanoseconds.
    pub default_every: i64,
    pub keep_history: usize,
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
}

impl Limits {
    pub fn out_of_work(&self) -> String {
        format!("the step needs more work than `limits.work` allows ({})", self.work)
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
        }
    }
}
