//! What the manifest says about how rules run.

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub deny_by_default: bool,
    pub zone: jiff::tz::TimeZone,
    /// In nanoseconds.
    pub default_every: i64,
    pub keep_history: usize,
    pub on_edit: OnEdit,
    pub limits: Limits,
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
            agents: 1_000_000,
            work: 20_000_000,
            clock_jump: 1_000_000,
        }
    }
}
