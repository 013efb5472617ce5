//! Reads agents back from a store: when an engine opens, and after a write has failed.

use std::sync::{Arc, Mutex};

use super::Shared;
use super::agents::{Occupant, Seat};
use super::recorded::{Account, Witness};
use super::reload::Term;
use crate::error::{StateError, StateErrorKind};
use crate::monitor::{Agent, StepContext};
use crate::policy::Policy;
use crate::store::{Entry, Store, StoredAgent, damaged};

#[cfg(feature = "durable")]
impl super::Engine {
    /// An engine whose state lives in a file, which is made if there is none. An input is answered only once it is on disk.
    ///
    /// Agents come back as they were, under the policy that the file holds a copy of. If `policy` is another version,
    /// it is then reloaded, and what that did is returned. Deadlines that passed meanwhile fire at the next tick or input.
    ///
    /// # Errors
    ///
    /// If the file is damaged, of a newer format or in use by another engine, or if the reload is refused. The file is
    /// then left as it was.
    pub fn open(
        policy: Policy,
        options: super::Options,
        path: impl AsRef<std::path::Path>,
    ) -> Result<(Self, Option<super::Reload>), StateError> {
        let open = || {
            let store = Store::new(Arc::new(crate::store::Sqlite::open(path.as_ref())?), true, policy.0.audit.retain)?;
            let stored = store
                .disk
                .policy(None)?
                .map(|bundle| if bundle.holds_same(&policy.0.bundle) { Ok(policy.clone()) } else { load(bundle) })
                .transpose()?;
            let is_new = stored.is_none();
            let engine = Self::build(stored.unwrap_or_else(|| policy.clone()), options, Some(store));
            engine.0.recover_all(is_new)?;
            let refused = |error| {
                StateError::new(StateErrorKind::Policy, format!("its agents cannot move to this policy: {error}"))
            };
            let reload = (engine.policy().version() != policy.version())
                .then(|| engine.reload(policy.clone()))
                .transpose()
                .map_err(refused)?;
            Ok((engine, reload))
        };
        open().map_err(|error: StateError| error.in_file(path.as_ref()))
    }

    /// An engine with all that [`open`](Self::open) gives but durability: an audit log, and actions that are owed until
    /// acknowledged. It keeps only the newest of those.
    ///
    /// # Errors
    ///
    /// If there is not the memory for it.
    pub fn open_in_memory(policy: Policy, options: super::Options) -> Result<Self, StateError> {
        let store = Store::new(Arc::new(crate::store::Sqlite::in_memory()?), false, policy.0.audit.retain)?;
        Ok(Self::build(policy, options, Some(store)))
    }
}

fn load(bundle: crate::policy::Bundle) -> Result<Policy, StateError> {
    Policy::from_bundle(bundle).map_err(|error| {
        StateError::new(StateErrorKind::Policy, format!("the policy that it holds does not load: {error}"))
    })
}

impl Shared {
    fn recover_all(&self, is_new: bool) -> Result<(), StateError> {
        let (Some(store), current) = (&self.store, self.term()) else { return Ok(()) };
        let mut terms = vec![current.clone()];
        let mut seats = Vec::new();
        for stored in store.disk.agents(None)? {
            let (term, agent, account) = self.recover(store, stored, &mut terms)?;
            self.note_time(agent.clock());
            seats.push(self.agents.restore(agent, term, account));
        }
        if is_new {
            store.write(|batch| batch.adopt(&current.policy))?;
        }
        // A reload that was cut short leaves some agents under the version before.
        let mut last_move = None;
        for seat in seats {
            let occupant = &mut *crate::lock(&seat);
            self.keep_current(&seat, occupant)?;
            self.agents.requeue(&seat, occupant, true);
            last_move = occupant.account.as_ref().and_then(|account| account.ticket.clone()).or(last_move);
        }
        // The actions that moving led to must be among those owed when the host first asks.
        last_move.map_or(Ok(()), |ticket| store.wait(&ticket))
    }

    /// `terms` holds the policies that have been loaded so far.
    fn recover(
        &self,
        store: &Store,
        stored: StoredAgent,
        terms: &mut Vec<Arc<Term>>,
    ) -> Result<(Arc<Term>, Agent, Account), StateError> {
        let StoredAgent { name, version, image, journal } = stored;
        let term = match terms.iter().find(|term| term.policy.version() == version) {
            Some(term) => term.clone(),
            None => {
                let bundle = store
                    .disk
                    .policy(Some(&version))?
                    .ok_or_else(|| damaged(format_args!("version {version} of the policy is missing")))?;
                terms.push_mut(Term::past(load(bundle)?)).clone()
            }
        };
        let host = StepContext { explain: false, ..self.host(&term) };
        let unfit = || damaged(format_args!("agent {name:?} does not fit its policy"));
        let mut agent =
            Agent::from_image(name.clone(), serde_json::from_str(&image).map_err(damaged)?, host).ok_or_else(unfit)?;
        for (_, entry) in &journal {
            let mut entry: Entry = serde_json::from_str(entry).map_err(damaged)?;
            let witness = Witness {
                plugins: host.plugins,
                failures: Mutex::new(std::mem::take(&mut entry.failures)),
                is_recovery: true,
            };
            let host = StepContext { plugins: &witness, observe: entry.observe, decided: entry.allowed, ..host };
            let line = entry.line;
            let (mut body, time, pace) = entry.into_step();
            let admitted = host.program.admit(&mut body).map_err(|_| unfit())?;
            super::run(host, &mut agent, &mut Vec::new(), |run| {
                run.advance(time, pace);
                run.step(admitted, line);
            });
        }
        let account = Account { ticket: None, journal: Some(journal.into_iter().map(|(number, _)| number).collect()) };
        Ok((term.clone(), agent, account))
    }

    /// If the agent's last write failed, takes it back to what is on disk.
    #[inline]
    pub(super) fn mend(&self, seat: &Seat, occupant: &mut Occupant) -> Result<(), StateError> {
        let has_failed =
            |account: &Account| matches!(account.ticket.as_ref().and_then(|ticket| ticket.outcome()), Some(Err(_)));
        match &self.store {
            Some(store) if occupant.account.as_deref().is_some_and(has_failed) => self.read_back(store, seat, occupant),
            _ => Ok(()),
        }
    }

    #[cold]
    fn read_back(&self, store: &Store, seat: &Seat, occupant: &mut Occupant) -> Result<(), StateError> {
        let name = occupant.agent.name.clone();
        let current = self.term();
        match store.disk.agents(Some(&name))?.pop() {
            Some(stored) => {
                let (term, agent, account) = self.recover(store, stored, &mut vec![current])?;
                occupant.term = term;
                occupant.agent = agent;
                occupant.account = Some(account.into());
            }
            None if store.is_durable => {
                occupant.agent = Agent::new(name, occupant.agent.clock(), &current.policy.0.program);
                occupant.term = current;
                occupant.account = None;
                occupant.is_new = true;
            }
            None => occupant.account = None,
        }
        self.agents.requeue(seat, occupant, true);
        Ok(())
    }
}
