//! Swaps the policy of a running engine.
//!
//! Each agent moves to the new version between two of its steps, under its own lock: at its next input, or when the
//! reloading thread reaches it. So no input waits for other agents, and none is judged by a mixture.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::agents::{AgentEntry, AgentHandle};
use super::record::{Change, queue_change};
use super::version::PolicyVersion;
use super::{Engine, Shared, scenarios, with_run};
use crate::error::StateError;
use crate::lang::{Diagnostic, PolicyError};
use crate::lock;
use crate::monitor::{Ledger, Migration, Pace};
use crate::output::Output;
use crate::policy::Policy;
use crate::store::{ReloadLine, Write};
use crate::value::{Text, Time};

/// What a reload did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reload {
    /// The [version](Policy::version) now in force.
    pub version: String,
    /// The one before it.
    pub previous: String,
    /// The rules that are new, and likewise the reactions, each as `on` and its pattern.
    pub added: Vec<String>,
    /// Those whose meaning changed.
    pub changed: Vec<String>,
    /// Those that are gone.
    pub removed: Vec<String>,
    /// The plugins that are new, or whose code, settings, limits or grants changed.
    pub plugins: Vec<String>,
    /// What moved in a way that one should know of, and where a rule looks further back than the kept history.
    pub notes: Vec<String>,
    /// A `lapsed` for each open obligation and block that ended, and what the new and changed rules found at once.
    pub outputs: Vec<Output>,
}

impl Engine {
    /// Puts a new version of the policy in force. Other threads may go on submitting inputs meanwhile.
    ///
    /// Facts and history stay, and follow a changed declaration by the names of its arguments. A rule that keeps its
    /// name and bindings, or its meaning, keeps its instances, partial matches and blocks.
    ///
    /// # Errors
    ///
    /// If the new version fails its [tests](Policy::test), has no rules, cannot take over with certainty what an agent
    /// holds, or cannot be stored. The old one stays in force.
    pub fn reload(&self, policy: Policy) -> Result<Reload, PolicyError> {
        scenarios::must_pass(&policy)?;
        let reload = self.0.replace_policy(policy)?;
        self.deliver(&reload.outputs);
        Ok(reload)
    }
}

impl Shared {
    fn replace_policy(&self, policy: Policy) -> Result<Reload, PolicyError> {
        let _one_at_a_time = lock(&self.reloading);
        let previous = self.version();
        let plugins = policy.plugins_unlike(&previous.policy);
        let migration = Migration::new(&previous.policy.0.program, &policy.0.program, &plugins);
        self.admit_policy(&policy, &previous, &migration)?;
        let reload = Reload {
            version: policy.version().into(),
            previous: previous.policy.version().into(),
            added: migration.added.clone(),
            changed: migration.changed.clone(),
            removed: migration.removed.clone(),
            plugins: plugins.iter().map(Text::to_string).collect(),
            ..Reload::default()
        };
        let since = self.options.now();
        self.store_reload(&policy, &reload, since).map_err(|error| {
            Diagnostic::error(format!("the state cannot be stored: {error}")).with_hint("make room, and reload again")
        })?;

        // From here on the new version is in force, whatever else fails.
        let version = Arc::new(previous.next(policy, since, migration));
        *lock(&self.version) = version.clone();
        self.version_number.store(version.number, Release);
        let (outputs, notes) = self.migrate_all(&version);
        Ok(Reload { outputs, notes, ..reload })
    }

    fn store_reload(&self, policy: &Policy, reload: &Reload, since: Option<Time>) -> Result<(), StateError> {
        let Some(store) = &self.store else { return Ok(()) };
        let Reload { version, previous, added, changed, removed, plugins, .. } = reload;
        let time = since.unwrap_or(Time(self.latest.load(Acquire).max(0)));
        store.write(|batch| {
            batch.set_policy(policy);
            batch.log_reload(&ReloadLine { time, added, changed, removed, plugins, previous, version });
        })
    }

    /// Moves the agents that no input has moved yet, and gives the outputs and the notes of all.
    fn migrate_all(&self, version: &PolicyVersion) -> (Vec<Output>, Vec<String>) {
        let mut outcome = Ok(());
        for handle in self.agents.all() {
            let entry = &mut *lock(&handle);
            if !entry.is_removed {
                outcome = outcome.and(self.bring_up_to_date(&handle, entry));
            }
        }
        let mut report = std::mem::take(&mut *lock(&version.report));
        let mut outputs = Vec::new();
        for (ticket, own) in report.outputs {
            match self.wait_for(ticket.as_ref()) {
                Ok(()) => outputs.extend(own),
                failure => outcome = outcome.and(failure),
            }
        }
        if let Some(store) = &self.store {
            outcome = store.write(|batch| batch.push(Write::ForgetPolicies)).and(outcome);
        }
        if let Err(error) = outcome {
            report.notes.insert(format!("some agents move to the new version only at their next input: {error}"));
        }
        (outputs, report.notes.into_iter().collect())
    }

    /// Refuses a policy that the agents cannot move to.
    fn admit_policy(&self, policy: &Policy, previous: &PolicyVersion, migration: &Migration) -> Result<(), Diagnostic> {
        let new = &policy.0.program;
        must_have_rules(policy)?;
        for handle in self.agents.all() {
            let entry = lock(&handle);
            let old = &entry.version.policy.0.program;
            let obstacle = if entry.version.number == previous.number {
                entry.agent.obstacle(old, new, migration)
            } else {
                entry.agent.obstacle(old, new, &Migration::new(old, new, &[]))
            };
            obstacle.map_or(Ok(()), Err)?;
        }
        Ok(())
    }

    /// Makes an agent ready for a step: as it is on disk, and under the policy in force.
    #[inline]
    pub(super) fn bring_up_to_date(&self, handle: &AgentHandle, entry: &mut AgentEntry) -> Result<(), StateError> {
        self.roll_back_if_failed(handle, entry)?;
        if entry.version.number < self.version_number.load(Acquire) {
            self.migrate(self.version(), handle, entry);
        }
        Ok(())
    }

    #[cold]
    fn migrate(&self, version: Arc<PolicyVersion>, handle: &AgentHandle, entry: &mut AgentEntry) {
        let mut outputs = Vec::new();
        let mut ledger = Ledger::default();
        self.catch_up_with_ticks(entry, &mut outputs);
        let old = entry.version.policy.clone();
        let new = &version.policy;
        // An agent that arrived during one reload can miss it, and be reached only by the next.
        let across;
        let migration = if entry.version.number + 1 == version.number {
            let Some(migration) = &version.migration else { return };
            migration
        } else {
            across = Migration::new(&old.0.program, &new.0.program, &new.plugins_unlike(&old));
            &across
        };
        let time = version.since.unwrap_or(Time(i64::MIN)).max(entry.agent.clock());
        with_run(self.context(&entry.version), &mut entry.agent, &mut outputs, |run| {
            run.advance(time, Pace::Live);
            run.retire(migration);
        });
        entry.agent.migrate(&old.0.program, &new.0.program, migration, &mut ledger);
        with_run(self.context(&version), &mut entry.agent, &mut outputs, |run| run.settle(migration));
        entry.version = version.clone();
        self.agents.requeue(handle, entry, true);
        let store = self.store.as_ref().filter(|_| !entry.is_new);
        let ticket = store.map(|store| queue_change(store, entry, Change::Migration, None, None, &mut outputs));
        let report = &mut *lock(&version.report);
        if !outputs.is_empty() {
            report.outputs.push((ticket, outputs));
        }
        report.notes.append(&mut ledger.notes);
    }
}

pub(super) fn must_have_rules(policy: &Policy) -> Result<(), Diagnostic> {
    if policy.0.program.rules.rules.is_empty() {
        return Err(Diagnostic::error("the new version has no rules")
            .with_hint("a file may be half written; to allow everything, say `rule open allow _.`"));
    }
    Ok(())
}
