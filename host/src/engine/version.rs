//! A policy together with what an engine learns while that policy is in force.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, atomic::AtomicBool};

use super::Options;
use crate::lock;
use crate::monitor::{Lookout, Migration, StepContext};
use crate::output::Output;
use crate::policy::Policy;
use crate::store::Ticket;
use crate::value::{Text, Time};

/// A policy in one engine, from when it comes into force until the last agent has moved on from it.
pub(super) struct PolicyVersion {
    pub policy: Policy,
    /// The version under which a store has it. A later release may work out another for the same files.
    pub label: Text,
    /// Its epoch: one more than that of the version that it replaced, or 0 if it is only known to be past. An agent
    /// whose version has a lower one than that in force must migrate.
    pub number: u64,
    /// For each rule, whether it has applied yet.
    pub applied: Box<[AtomicBool]>,
    /// A policy's scenarios share one.
    pub lookout: Arc<Lookout>,
    /// The engine's clock when it came into force.
    pub since: Option<Time>,
    /// The versions that agents are coming from, each with how it differs.
    pub earlier: Mutex<Vec<(Arc<PolicyVersion>, Arc<Migration>)>>,
    /// `None` unless a thread of this engine is moving all the agents.
    pub report: Mutex<Option<MigrationReport>>,
}

/// What agents gave as they moved to a version. Any thread may move one, and the reloading thread collects it all.
#[derive(Default)]
pub(super) struct MigrationReport {
    /// Each agent's outputs, with the change that they wait for.
    pub outputs: Vec<(Option<Ticket>, Vec<Output>)>,
    pub notes: BTreeSet<String>,
}

impl PolicyVersion {
    pub fn new(policy: Policy, number: u64) -> PolicyVersion {
        let lookout = Lookout::new(&policy.0.program).into();
        PolicyVersion::with_lookout(policy, number, lookout)
    }

    pub fn with_lookout(policy: Policy, number: u64, lookout: Arc<Lookout>) -> PolicyVersion {
        PolicyVersion {
            lookout,
            label: policy.version().into(),
            applied: policy.rule_names().map(|_| AtomicBool::new(false)).collect(),
            policy,
            number,
            since: None,
            earlier: Mutex::default(),
            report: Mutex::default(),
        }
    }

    /// For an agent that was stored under an earlier version than the one in force.
    pub fn past(policy: Policy, label: Text) -> PolicyVersion {
        PolicyVersion { label, ..PolicyVersion::with_lookout(policy, 0, Arc::default()) }
    }

    #[inline]
    pub fn context<'a>(&'a self, options: &Options) -> StepContext<'a> {
        let policy = &*self.policy.0;
        StepContext {
            program: &policy.program,
            plugins: &policy.sandbox,
            unrecorded_plugins: &policy.sandbox,
            version: policy.version,
            applied: &self.applied,
            lookout: &self.lookout,
            observe: options.observe,
            explain: options.explain,
            decided: None,
            is_timed: true,
            has_spare_work: false,
            wall_clock: crate::sandbox::wall_clock,
        }
    }

    /// How an earlier version differs from this. That is worked out once for each.
    pub fn migration_from(&self, old: &PolicyVersion) -> Arc<Migration> {
        let mut earlier = lock(&self.earlier);
        if let Some((_, migration)) = earlier.iter().find(|(known, _)| known.label == old.label) {
            return migration.clone();
        }
        let plugins = self.policy.plugins_unlike(&old.policy);
        let migration = Arc::new(Migration::new(&old.policy.0.program, &self.policy.0.program, &plugins));
        // Not `old` itself, which would keep every version before it alive.
        earlier.push((Arc::new(PolicyVersion::past(old.policy.clone(), old.label.clone())), migration.clone()));
        migration
    }

    pub fn earlier_named(&self, label: &str) -> Option<Arc<PolicyVersion>> {
        lock(&self.earlier).iter().find(|(known, _)| *known.label == *label).map(|(known, _)| known.clone())
    }

    pub fn forget_earlier(&self) {
        lock(&self.earlier).clear();
    }
}
