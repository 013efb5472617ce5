//! With a durable store, the agents in memory are only a cache. Each is loaded when it is first used, catches up with
//! what other processes did to it, and leaves when it is idle.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::agents::{AgentEntry, AgentHandle};
use super::snapshots::Backlog;
use super::{Shared, recovery};
use crate::error::StateError;
use crate::monitor::Agent;
use crate::store::{NEVER, Position, Start, Store, StoredAgent, Ticked, Ticket, Unmade};

/// An agent leaves memory when it has not been used for this long.
const IDLE: Duration = Duration::from_secs(60);
/// When this many are loaded, the half that was used longest ago leaves.
const MOST_LOADED: usize = 10_000;
/// For this long after losing a race for an agent, a process waits for its turn before it takes a step. A large agent
/// is slow to read back after each loss.
const CONTENDED: Duration = Duration::from_secs(2);

/// How an agent in memory stands to the one in the store.
#[derive(Default)]
pub(super) struct Cached {
    /// That of its last change, until that is known to be made. If it is not, the agent in memory is wrong.
    pub ticket: Option<Ticket>,
    /// The agent in memory is the one at `position`.
    is_loaded: bool,
    /// With its queued changes. `None` if the store has no such agent.
    pub position: Option<Position>,
    /// That of the policy which was in force when it was last brought up to date.
    pub epoch: u64,
    pub ticked: Ticked,
    /// The deadline that the store has for it.
    pub due: i64,
    pub backlog: Backlog,
    /// `None` if it was loaded only for a reload, or to be looked at.
    pub used: Option<Instant>,
    contended_until: Option<Instant>,
}

impl Cached {
    pub fn is_busy(&self) -> bool {
        self.ticket.as_ref().is_some_and(|ticket| !ticket.is_settled())
    }

    pub fn is_contended(&self) -> bool {
        self.contended_until.is_some_and(|until| Instant::now() < until)
    }

    fn note_contention(&mut self) {
        self.contended_until = Some(Instant::now() + CONTENDED);
    }
}

/// When the cache is next looked through.
pub(super) struct Eviction {
    at_size: AtomicUsize,
    at_time: std::sync::Mutex<Instant>,
}

impl Default for Eviction {
    fn default() -> Self {
        Eviction { at_size: MOST_LOADED.into(), at_time: (Instant::now() + IDLE).into() }
    }
}

impl Shared {
    /// Makes an agent what the store has, unless it has changes on their way there. It writes nothing.
    pub(super) fn load(&self, entry: &mut AgentEntry) -> Result<(), StateError> {
        let (Some(store), Some(cached)) = (&self.store, &mut entry.cached) else { return Ok(()) };
        match cached.ticket.as_ref().map(Ticket::outcome) {
            Some(None) => return Ok(()),
            Some(Some(Err(unmade))) => {
                cached.is_loaded = false;
                if matches!(unmade, Unmade::Lost) {
                    cached.note_contention();
                }
            }
            Some(Some(Ok(_))) | None => {}
        }
        cached.ticket = None;
        if cached.is_loaded && !self.options.is_shared {
            return Ok(());
        }
        // Its policy can be dropped between the two reads, but only once it has moved on from that.
        self.read_agent(store, entry).or_else(|_| self.read_agent(store, entry))
    }

    fn read_agent(&self, store: &Store, entry: &mut AgentEntry) -> Result<(), StateError> {
        let Some(cached) = &mut entry.cached else { return Ok(()) };
        let (head, found) = store.agent(&entry.agent.name, cached.position.filter(|_| cached.is_loaded))?;
        self.follow(store, &head)?;
        let Some(stored) = found else {
            entry.version = self.version();
            entry.agent = Agent::new(entry.agent.name.clone(), entry.agent.clock(), &entry.version.policy.0.program);
            entry.is_new = true;
            let Cached { used, contended_until, .. } = **cached;
            **cached =
                Cached { is_loaded: true, ticked: head.ticked, due: NEVER, used, contended_until, ..Cached::default() };
            return Ok(());
        };
        let StoredAgent { row, start, .. } = &stored;
        if cached.position != Some(row.position) && cached.is_contended() {
            cached.note_contention();
        }
        cached.is_loaded = false;
        if !matches!(start, Start::Known) {
            entry.version = self.version_named(store, &row.version)?;
            entry.agent = Agent::new(entry.agent.name.clone(), entry.agent.clock(), &entry.version.policy.0.program);
        }
        recovery::rebuild(&mut entry.agent, &stored, &entry.version)?;
        entry.is_new = false;
        cached.is_loaded = true;
        cached.position = Some(row.position);
        cached.ticked = row.ticked;
        cached.due = row.due;
        cached.backlog.note_read(&stored);
        Ok(())
    }

    /// Drops an agent that was loaded only for a moment. Its lock must not be held.
    pub(super) fn evict_if_unused(&self, handle: &AgentHandle) {
        self.evict(handle, None);
    }

    /// Drops idle agents, if it is time to look or there are too many. No agent's lock may be held.
    pub(super) fn evict_when_due(&self) {
        if self.is_durable() {
            self.evict_as_of(Instant::now());
        }
    }

    fn evict_as_of(&self, now: Instant) {
        let Eviction { at_size, at_time } = &self.eviction;
        let is_crowded = self.agents.len() >= at_size.load(Relaxed);
        let Ok(mut at_time) = at_time.try_lock() else { return };
        if !is_crowded && now < *at_time {
            return;
        }
        *at_time = now + IDLE / 4;
        let last_use = |handle: &AgentHandle| Some(handle.try_lock().ok()?.cached.as_ref()?.used);
        let mut loaded: Vec<_> =
            self.agents.unordered().into_iter().filter_map(|handle| Some((last_use(&handle)?, handle))).collect();
        loaded.sort_unstable_by_key(|(used, _)| *used);
        let surplus = if is_crowded { loaded.len().saturating_sub(MOST_LOADED / 2) } else { 0 };
        let idle = loaded.partition_point(|(used, _)| used.is_none_or(|used| now.duration_since(used) >= IDLE));
        for (used, handle) in &loaded[..surplus.max(idle)] {
            self.evict(handle, *used);
        }
        // Those that are busy must not make every new agent look again.
        at_size.store(MOST_LOADED.max(self.agents.len() + MOST_LOADED / 2), Relaxed);
    }

    /// Drops an agent, unless it is in use or has been since `used`.
    fn evict(&self, handle: &AgentHandle, used: Option<Instant>) {
        let Ok(mut entry) = handle.try_lock() else { return };
        if !entry.is_removed && entry.cached.as_ref().is_some_and(|cached| cached.used == used && !cached.is_busy()) {
            self.agents.remove(&mut entry);
        }
    }
}

#[cfg(all(test, feature = "durable"))]
mod tests {
    use super::*;
    use crate::{Engine, Input, Options, Policy};

    #[test]
    fn agents_are_loaded_when_used_and_leave_when_idle_or_crowded() {
        let folder = tempfile::tempdir().unwrap();
        let policy =
            |cap: u32| Policy::parse(&format!("action pay. rule once deny pay if count(past pay) >= {cap}.")).unwrap();
        let open = || Engine::open(policy(1), Options::new(), folder.path().join("state.db")).unwrap().0;
        let pay = |agent: usize| Input::attempt("pay", ()).agent(agent.to_string());
        let engine = open();
        for thousand in 0..12 {
            engine.submit_all((0..1000).map(|agent| pay(thousand * 1000 + agent)));
            assert!(engine.0.agents.len() <= MOST_LOADED);
        }
        assert!(engine.0.agents.find(&"11999".into()).is_some() && engine.0.agents.find(&"0".into()).is_none());
        assert!(!engine.attempt(pay(0)).unwrap().is_allowed());
        engine.0.evict_as_of(Instant::now() + IDLE);
        assert_eq!((engine.0.agents.len(), engine.agents().len()), (0, 12_000));
        drop(engine);

        let engine = open();
        assert_eq!(engine.0.agents.len(), 0);
        assert!(!engine.attempt(pay(7)).unwrap().is_allowed());
        engine.reload(policy(2)).unwrap();
        engine.submit(Input::tick(crate::Time::from_secs(5))).unwrap();
        assert!(engine.inspect("8").is_some());
        assert_eq!(engine.0.agents.len(), 1);
    }
}
