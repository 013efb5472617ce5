//! The agents in an engine's memory: each behind a lock of its own, with one queue of their next deadlines. A durable
//! store has the deadlines instead, and the agents here are then only a [cache](super::cache).
//!
//! A thread that holds an agent's lock may take the table's or the queue's, but never the other way round.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use foldhash::HashMap;

use super::Shared;
use super::cache::Cached;
use super::pending::too_many_agents;
use super::version::PolicyVersion;
use crate::error::InputError;
use crate::lock;
use crate::monitor::Agent;
use crate::store::{NEVER, Ticket};
use crate::value::{Text, Time};

pub(super) type AgentHandle = Arc<Mutex<AgentEntry>>;

/// An agent, with what the engine knows about it.
///
/// It is added when an input first names it, and is *new* until it accepts one. It is removed when it ends, when
/// that first input is refused, or when it leaves the cache. A handle can outlive that, so whoever locks one looks at
/// `is_removed` first.
pub(super) struct AgentEntry {
    pub agent: Agent,
    /// The version of the policy that its state belongs to. During a reload, that is not yet the one in force.
    pub version: Arc<PolicyVersion>,
    pub is_new: bool,
    pub is_removed: bool,
    /// `None` unless the store is durable.
    pub cached: Option<Box<Cached>>,
    /// How many ticks for all agents it has caught up with.
    pub ticks_seen: u64,
    /// The order in which agents were added, from 1.
    pub number: u64,
    /// Its place in the queue, if that is not [`NEVER`]. It is never later than its next deadline.
    queued_at: i64,
}

impl AgentEntry {
    /// What tells it from an earlier agent of its name, once it has accepted an input.
    #[inline]
    pub fn life(&self) -> Option<u64> {
        (!self.is_new).then_some(self.number)
    }
}

#[derive(Default)]
struct AgentTable {
    by_name: HashMap<Text, AgentHandle>,
    /// How many have ever been added.
    added: u64,
}

impl AgentTable {
    /// If another thread was first to add the name, gives that one's agent.
    fn insert(
        &mut self,
        agent: Agent,
        version: Arc<PolicyVersion>,
        ticks_seen: u64,
        cached: Option<Box<Cached>>,
    ) -> AgentHandle {
        self.added += 1;
        let name = agent.name.clone();
        let entry = AgentEntry {
            agent,
            version,
            is_new: true,
            is_removed: false,
            cached,
            ticks_seen,
            number: self.added,
            queued_at: NEVER,
        };
        self.by_name.entry(name).or_insert_with(|| Arc::new(Mutex::new(entry))).clone()
    }
}

#[derive(Default)]
pub(super) struct Agents {
    table: RwLock<AgentTable>,
    /// By `queued_at` and `number`.
    queue: Mutex<BTreeMap<(i64, u64), AgentHandle>>,
}

impl Agents {
    #[inline]
    fn table(&self) -> RwLockReadGuard<'_, AgentTable> {
        self.table.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn table_mut(&self) -> RwLockWriteGuard<'_, AgentTable> {
        self.table.write().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub fn find(&self, name: &Text) -> Option<AgentHandle> {
        self.table().by_name.get(name).cloned()
    }

    pub fn len(&self) -> usize {
        self.table().by_name.len()
    }

    pub fn remove(&self, entry: &mut AgentEntry) {
        entry.is_removed = true;
        lock(&self.queue).remove(&(entry.queued_at, entry.number));
        self.table_mut().by_name.remove(&entry.agent.name);
    }

    /// Removes an agent that has accepted no input.
    #[inline]
    pub fn remove_if_new(&self, entry: &mut AgentEntry) {
        if entry.is_new && !entry.is_removed {
            self.remove(entry);
        }
    }

    pub fn unordered(&self) -> Vec<AgentHandle> {
        self.table().by_name.values().cloned().collect()
    }

    /// Every agent, in the order in which they were added.
    pub fn all(&self) -> Vec<AgentHandle> {
        let mut handles = self.unordered();
        handles.sort_by_cached_key(|handle| lock(handle).number);
        handles
    }

    pub fn next_due(&self) -> Option<Time> {
        lock(&self.queue).keys().next().map(|(due, _)| Time(*due))
    }

    /// The agents that may have something due by `time`.
    pub fn due_by(&self, time: Time) -> Vec<AgentHandle> {
        lock(&self.queue).range(..=(time.0, u64::MAX)).map(|(_, handle)| handle.clone()).collect()
    }

    /// Keeps an agent's place in the queue no later than its next deadline, or with `exactly` right on it.
    ///
    /// A place that is too early costs only an idle tick, so most steps need not take the queue's lock.
    #[inline]
    pub fn requeue(&self, handle: &AgentHandle, entry: &mut AgentEntry, exactly: bool) {
        let due = entry.agent.next_due(&entry.version.policy.0.program);
        if (due < entry.queued_at || exactly && due != entry.queued_at) && entry.cached.is_none() {
            let mut queue = lock(&self.queue);
            queue.remove(&(entry.queued_at, entry.number));
            entry.queued_at = due;
            if due < NEVER {
                queue.insert((due, entry.number), handle.clone());
            }
        }
    }
}

impl Shared {
    /// Adds an agent whose clock starts at `clock`, unless there are as many as the policy allows. With a durable store
    /// it is only a place to load one into, and the store keeps to that limit.
    pub(super) fn add_agent(&self, name: &Text, clock: Time) -> Result<AgentHandle, InputError> {
        self.evict_when_due();
        let cached = self.is_durable().then(Box::default);
        let ticks_seen = self.ticks.count();
        let version = self.version();
        let program = &version.policy.0.program;
        let most = program.settings.limits.agents;
        let mut table = self.agents.table_mut();
        if cached.is_none() && table.by_name.len() >= most && !table.by_name.contains_key(name) {
            return Err(too_many_agents(most));
        }
        let agent = Agent::new(name.clone(), clock, program);
        Ok(table.insert(agent, version, ticks_seen, cached))
    }

    /// Removes an agent that has ended. Until that is stored it may yet come back, so its name must not be free for a
    /// new agent. If it is not stored, the next input loads the agent again.
    pub(super) fn remove_ended(&self, entry: &mut AgentEntry, ticket: Option<&Ticket>) {
        if let Some((store, ticket)) = self.store.as_ref().zip(ticket) {
            _ = store.wait(ticket);
        }
        if entry.agent.has_asked() {
            lock(&self.asks).drop_ids(&entry.agent.name);
        }
        self.agents.remove(entry);
    }
}
