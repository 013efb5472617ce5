//! Reads agents back from a store: when an engine opens, and after a write has failed.

use std::sync::Arc;

use super::agents::{AgentEntry, AgentHandle};
use super::plugin_failures::FailureReplayer;
use super::record::Written;
use super::version::PolicyVersion;
use super::{Shared, with_run};
use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::monitor::{Agent, StepContext};
use crate::policy::{Bundle, Policy};
use crate::store::{JournalEntry, Store, StoredAgent, Ticket, damaged, decode_agent};

/// An agent as the store has it.
struct Recovered {
    agent: Agent,
    version: Arc<PolicyVersion>,
    written: Written,
}

impl Shared {
    /// Reads every agent. At its first start, a store is given the policy in force too.
    pub(super) fn recover_all(&self, is_first_start: bool) -> Result<(), StateError> {
        let Some(store) = &self.store else { return Ok(()) };
        let in_force = self.version();
        let mut versions = vec![in_force.clone()];
        let mut handles = Vec::new();
        for stored in store.agents(None)? {
            let Recovered { agent, version, written } = self.recover(store, stored, &mut versions)?;
            self.note_time(agent.clock());
            handles.push(self.agents.restore(agent, version, written));
        }
        if is_first_start {
            store.write(|batch| batch.set_policy(&in_force.policy))?;
        }
        // A reload that was cut short leaves some agents under the version before.
        let mut last_migration = None;
        for handle in handles {
            let entry = &mut *lock(&handle);
            self.bring_up_to_date(&handle, entry)?;
            self.agents.requeue(&handle, entry, true);
            if let Some(ticket) = entry.last_write() {
                last_migration = Some(ticket.clone());
            }
        }
        // The actions that migrating led to must be among those owed when the host first asks.
        self.wait_for(last_migration.as_ref())
    }

    /// Hands over a copy of each stored agent in turn, with the policy that it is under. It writes nothing.
    pub(super) fn read_each(&self, mut visit: impl FnMut(Agent, &Policy)) -> Result<(), StateError> {
        let Some(store) = &self.store else { return Ok(()) };
        let mut versions = vec![self.version()];
        for stored in store.agents(None)? {
            let Recovered { agent, version, .. } = self.recover(store, stored, &mut versions)?;
            visit(agent, &version.policy);
        }
        Ok(())
    }

    /// Restores an agent's snapshot, and takes the steps of its journal again. Their outputs have been given already.
    fn recover(
        &self,
        store: &Store,
        stored: StoredAgent,
        versions: &mut Vec<Arc<PolicyVersion>>,
    ) -> Result<Recovered, StateError> {
        let name = &stored.name;
        let version = find_or_load(store, &stored.version, versions)?;
        let context = StepContext { explain: false, ..self.context(&version) };
        let misfit = || damaged(format_args!("agent {name:?} does not fit its policy"));
        let mut agent = decode_agent(name, &stored.image, context)?.ok_or_else(misfit)?;
        for (_, json) in &stored.journal {
            let mut step = JournalEntry::decode(json)?;
            let plugins = FailureReplayer { plugins: context.plugins, failures: std::mem::take(&mut step.failures) };
            let context = StepContext { plugins: &plugins, observe: step.observe, decided: step.allowed, ..context };
            let line = step.line;
            let (mut body, time, pace) = step.into_step();
            let admitted = context.program.admit(&mut body).map_err(|_| misfit())?;
            with_run(context, &mut agent, &mut Vec::new(), |run| run.take(admitted, time, pace, line));
        }
        let journal = stored.journal.iter().map(|(number, _)| *number).collect();
        Ok(Recovered { agent, version, written: Written { ticket: None, journal: Some(journal) } })
    }

    /// If the agent's last write failed, takes it back to what is on disk.
    #[inline]
    pub(super) fn roll_back_if_failed(&self, handle: &AgentHandle, entry: &mut AgentEntry) -> Result<(), StateError> {
        match &self.store {
            Some(store) if entry.last_write().is_some_and(Ticket::has_failed) => self.roll_back(store, handle, entry),
            _ => Ok(()),
        }
    }

    #[cold]
    fn roll_back(&self, store: &Store, handle: &AgentHandle, entry: &mut AgentEntry) -> Result<(), StateError> {
        let name = entry.agent.name.clone();
        let in_force = self.version();
        match store.agents(Some(&name))?.pop() {
            Some(stored) => {
                let recovered = self.recover(store, stored, &mut vec![in_force])?;
                entry.version = recovered.version;
                entry.agent = recovered.agent;
                entry.written = Some(recovered.written.into());
            }
            // Its very first step was lost.
            None if store.is_durable() => {
                entry.agent = Agent::new(name, entry.agent.clock(), &in_force.policy.0.program);
                entry.version = in_force;
                entry.written = None;
                entry.is_new = true;
            }
            // A store in memory holds no agents, so there is nothing to go back to.
            None => entry.written = None,
        }
        self.agents.requeue(handle, entry, true);
        Ok(())
    }
}

/// The policy of this version: one of those `loaded` so far, or else the store's copy, which is added to them.
fn find_or_load(
    store: &Store,
    version: &str,
    loaded: &mut Vec<Arc<PolicyVersion>>,
) -> Result<Arc<PolicyVersion>, StateError> {
    if let Some(found) = loaded.iter().find(|known| known.policy.version() == version) {
        return Ok(found.clone());
    }
    let missing = || damaged(format_args!("version {version} of the policy is missing"));
    let bundle = store.policy(Some(version))?.ok_or_else(missing)?;
    let past = Arc::new(PolicyVersion::past(load_stored_policy(bundle)?));
    loaded.push(past.clone());
    Ok(past)
}

pub(super) fn load_stored_policy(bundle: Bundle) -> Result<Policy, StateError> {
    Policy::from_bundle(bundle).map_err(|error| {
        StateError::new(StateErrorKind::Policy, format!("the policy that it holds does not load: {error}"))
    })
}
