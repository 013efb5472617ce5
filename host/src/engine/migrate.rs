//! Makes an agent ready for a step: as the store has it, past the ticks that skipped it, and under the policy in force.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use super::agents::{AgentEntry, AgentHandle};
use super::pending::Pending;
use super::record::Happened;
use super::version::PolicyVersion;
use super::{Options, Shared, with_run};
use crate::error::{InputError, InputErrorKind};
use crate::lang::Diagnostic;
use crate::lock;
use crate::monitor::{Agent, Ledger, Pace};
use crate::output::Output;
use crate::store::Store;
use crate::value::{Short, Time};

impl Shared {
    #[inline(always)]
    pub(super) fn bring_up_to_date(
        &self,
        handle: &AgentHandle,
        entry: &mut AgentEntry,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        if let (Some(store), Some(_)) = (&self.store, &entry.cached) {
            return self.bring_stored_up_to_date(store, handle, entry, pending, outputs);
        }
        self.catch_up_with_ticks(entry, outputs);
        if entry.version.number < self.version_number.load(Acquire) {
            self.migrate(self.version(), handle, entry, pending, outputs)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn bring_stored_up_to_date(
        &self,
        store: &Store,
        handle: &AgentHandle,
        entry: &mut AgentEntry,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        self.load(entry)?;
        // Most of the catching up is done by now, so others are kept waiting only for the step itself.
        if self.options.is_shared
            && entry
                .cached
                .as_ref()
                .is_some_and(|cached| !cached.is_busy() && (pending.has_lost() || cached.is_contended()))
        {
            pending.reservation = Some(store.reserve()?);
            self.load(entry)?;
        }
        let version = self.version();
        if let Some(cached) = &mut entry.cached {
            cached.epoch = version.number;
        }
        if let Some(ticked) = self.ticks.skipped(entry) {
            // That is no use of the agent.
            let used = entry.cached.as_ref().and_then(|cached| cached.used);
            self.tick_one(handle, entry, Time(ticked.time), Some(ticked), pending, outputs)?;
            if let Some(cached) = &mut entry.cached {
                cached.used = used;
            }
        }
        if entry.version.number < version.number {
            self.migrate(version, handle, entry, pending, outputs)?;
        }
        Ok(())
    }

    /// Its outputs go to the thread that is reloading, or else with those of the input in hand.
    #[cold]
    fn migrate(
        &self,
        version: Arc<PolicyVersion>,
        handle: &AgentHandle,
        entry: &mut AgentEntry,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        // The reload found no obstacle, but the agent may have gained one before it came into force.
        if let Some(obstacle) = version.obstacle(&entry.agent, &entry.version) {
            let message = format!(
                "agent {} cannot move to version {} of the policy, and takes no input until one is loaded that it can: {}",
                Short(&entry.agent.name.clone().into()),
                version.label,
                obstacle.message(),
            );
            return Err(InputError::new(InputErrorKind::Misfit, message));
        }
        let mut ledger = Ledger::default();
        let mut own = version.take_over(&mut entry.agent, &entry.version, &self.options, &mut ledger);
        entry.version = version.clone();
        self.agents.requeue(handle, entry, true);
        let store = self.store.as_ref().filter(|_| !entry.is_new);
        let ticket = store.map(|store| self.queue(store, entry, Happened::default(), &own)).transpose()?;

        let first = outputs.len();
        match &mut *lock(&version.report) {
            Some(report) => {
                report.notes.append(&mut ledger.notes);
                if !own.is_empty() {
                    report.outputs.push((ticket.clone(), own));
                }
            }
            None => outputs.append(&mut own),
        }
        pending.writes.extend(ticket.map(|ticket| (ticket, first..outputs.len())));
        Ok(())
    }
}

impl PolicyVersion {
    /// Why an agent cannot move here from an earlier version, if it cannot.
    pub(super) fn obstacle(&self, agent: &Agent, old: &PolicyVersion) -> Option<Diagnostic> {
        agent.obstacle(&old.policy.0.program, &self.policy.0.program, &self.migration_from(old))
    }

    /// Moves an agent here from an earlier version, and gives the outputs of that.
    pub(super) fn take_over(
        &self,
        agent: &mut Agent,
        old: &PolicyVersion,
        options: &Options,
        ledger: &mut Ledger,
    ) -> Vec<Output> {
        let migration = self.migration_from(old);
        let mut outputs = Vec::new();
        let time = self.since.unwrap_or(Time(i64::MIN)).max(agent.clock());
        with_run(old.context(options), agent, &mut outputs, |run| {
            run.advance(time, Pace::Live);
            run.retire(&migration);
        });
        agent.migrate(&old.policy.0.program, &self.policy.0.program, &migration, ledger);
        with_run(self.context(options), agent, &mut outputs, |run| run.settle(&migration));
        outputs
    }
}
