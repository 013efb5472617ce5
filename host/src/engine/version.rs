//! A policy together with what an engine learns while that policy is in force.

use std::collections::BTreeSet;
use std::sync::{Mutex, atomic::AtomicBool};

use crate::monitor::Migration;
use crate::output::Output;
use crate::policy::Policy;
use crate::store::Ticket;
use crate::value::Time;

/// A policy in one engine, from when it comes into force until the last agent has moved on from it.
pub(super) struct PolicyVersion {
    pub policy: Policy,
    /// One more than that of the version that it replaced. An agent whose version has a lower one must migrate.
    pub number: u64,
    /// For each rule, whether it has applied yet.
    pub applied: Box<[AtomicBool]>,
    /// The engine's clock when it came into force.
    pub since: Option<Time>,
    /// From the version that it replaced.
    pub migration: Option<Migration>,
    pub report: Mutex<MigrationReport>,
}

/// What agents gave as they moved to a version. Any thread may move one, and the reloading thread collects it all.
#[derive(Default)]
pub(super) struct MigrationReport {
    /// Each agent's outputs, with the write that they wait for.
    pub outputs: Vec<(Option<Ticket>, Vec<Output>)>,
    pub notes: BTreeSet<String>,
}

impl PolicyVersion {
    /// The version that an engine starts with. It is number 2, so that it does not seem to replace a `past` one.
    pub fn first(policy: Policy) -> PolicyVersion {
        PolicyVersion::new(policy, 2)
    }

    /// For an agent that was stored under an earlier version than the one in force.
    pub fn past(policy: Policy) -> PolicyVersion {
        PolicyVersion::new(policy, 0)
    }

    /// The version that replaces this one.
    pub fn next(&self, policy: Policy, since: Option<Time>, migration: Migration) -> PolicyVersion {
        PolicyVersion { since, migration: Some(migration), ..PolicyVersion::new(policy, self.number + 1) }
    }

    fn new(policy: Policy, number: u64) -> PolicyVersion {
        let applied = policy.rule_names().map(|_| AtomicBool::new(false)).collect();
        PolicyVersion { policy, number, applied, since: None, migration: None, report: Mutex::default() }
    }
}
