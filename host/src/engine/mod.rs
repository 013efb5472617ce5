//! The handle through which a host runs a policy.
//!
//! The monitor takes one agent through one input, and knows nothing of threads, clocks or disks. This module adds
//! those. Start at [`submit`], which is the path of an input; the other files are what that path calls on, and what
//! happens between inputs: [`ticks`], [`reload`] and [`live`].
//!
//! With a durable store, the store is the truth and memory is a [`cache`]. A step is [recorded](record) as a change that
//! names what it rests on, and its outputs are [`pending`] until that is made. Other processes may make changes too,
//! which this one [follows](follow).

mod actions;
mod agents;
mod answers;
mod asks;
mod cache;
mod decision;
mod follow;
mod live;
mod migrate;
#[cfg(feature = "durable")]
mod open;
mod options;
mod pending;
mod plugin_calls;
#[cfg(feature = "durable")]
mod preview;
mod reconsider;
mod record;
mod recovery;
mod reload;
mod scenarios;
mod snapshots;
#[cfg(feature = "durable")]
mod state_file;
mod submit;
mod sweep;
mod ticks;
mod version;
mod warnings;
mod watch;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fmt, io, thread};

use self::agents::Agents;
pub use self::decision::Decision;
pub use self::live::{Live, LiveOptions, Notice};
pub use self::options::Options;
#[cfg(feature = "durable")]
pub use self::preview::{Preview, PreviewRow};
pub use self::reload::Reload;
#[cfg(feature = "durable")]
pub use self::state_file::{Forgotten, StateFile, Verified};
use self::ticks::Ticks;
use self::version::PolicyVersion;
pub use self::watch::{Found, Watcher};
use crate::lock;
use crate::monitor::{Agent, AgentState, Run, Scratch, StepContext};
use crate::output::Output;
use crate::policy::Policy;
use crate::store::{AuditLog, Store, Which};
use crate::value::{Text, Time};

/// How many different undeclared names are counted. Past that, they are counted together.
const MAX_UNDECLARED_NAMES: usize = 1000;

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// Runs one policy for any number of agents.
///
/// Clones are cheap and share their agents. Different agents run in parallel, and one agent's inputs one at a time.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

/// What the clones of an engine share.
struct Shared {
    /// The version in force.
    version: Mutex<Arc<PolicyVersion>>,
    /// Its number, which every step compares with that of its agent's version, without taking the lock.
    version_number: AtomicU64,
    /// Held for the whole of a reload.
    reloading: Mutex<()>,
    following: follow::Following,
    options: Options,
    store: Option<Arc<Store>>,
    /// The engine has opened its store in full, so it may tidy it when it stops.
    has_started: AtomicBool,
    agents: Agents,
    eviction: cache::Eviction,
    snapshots: snapshots::Snapshots,
    answers: answers::Answers,
    asks: Mutex<asks::Register>,
    handlers: Mutex<foldhash::HashMap<Text, actions::Handler>>,
    /// Spares each input the lock on `handlers`, if there are none.
    has_handlers: AtomicBool,
    ticks: Ticks,
    /// The latest time that any input has had.
    latest: AtomicI64,
    undeclared: Mutex<BTreeMap<Text, u64>>,
}

impl Engine {
    /// An engine with no agents yet, whose state is in memory.
    pub fn new(policy: Policy) -> Engine {
        Engine::with_options(policy, Options::new())
    }

    /// As [`new`](Engine::new), with options.
    pub fn with_options(policy: Policy, options: Options) -> Engine {
        Engine::build(PolicyVersion::new(policy, 1), options, None)
    }

    fn build(version: PolicyVersion, options: Options, store: Option<Store>) -> Engine {
        if let Some(store) = &store {
            store.set_retain(version.policy.0.audit.retain);
        }
        Engine(Arc::new(Shared {
            version_number: AtomicU64::new(version.number),
            version: Mutex::new(Arc::new(version)),
            reloading: Mutex::default(),
            following: follow::Following::default(),
            options,
            store: store.map(Arc::new),
            has_started: AtomicBool::new(false),
            agents: Agents::default(),
            eviction: cache::Eviction::default(),
            snapshots: snapshots::Snapshots::default(),
            answers: answers::Answers::default(),
            asks: Mutex::default(),
            handlers: Mutex::default(),
            has_handlers: AtomicBool::new(false),
            ticks: Ticks::default(),
            latest: AtomicI64::new(i64::MIN),
            undeclared: Mutex::default(),
        }))
    }

    /// The policy in force.
    pub fn policy(&self) -> Policy {
        self.0.version().policy.clone()
    }

    /// The agents that have not ended, in order of first appearance. If the store cannot be read, that is logged as a
    /// warning, and only those in memory are given.
    pub fn agents(&self) -> Vec<Text> {
        match self.0.durable_store().map(|store| store.agent_names(Which::All)) {
            Some(Ok(names)) => return names.into_iter().map(Text::from).collect(),
            Some(Err(error)) => tracing::warn!(target: "scruple::state", "the agents cannot be listed: {error}"),
            None => {}
        }
        self.0.agents.all().iter().map(|handle| lock(handle).agent.name.clone()).collect()
    }

    /// An agent's facts and open obligations, unless there is no such agent. If the store cannot give it, that is logged
    /// as a warning.
    pub fn inspect(&self, agent: &str) -> Option<AgentState> {
        let state = self.0.look_at(&self.0.target(&agent.into())?, |entry| AgentState {
            time: self.0.clock_of(entry),
            ..entry.agent.inspect(&entry.version.policy.0.program)
        });
        state.inspect_err(|error| tracing::warn!(target: "scruple::state", agent, "it cannot be read: {error}")).ok()?
    }

    /// The audit log, if the engine has a store.
    pub fn log(&self) -> Option<AuditLog> {
        self.0.store.as_deref().map(Store::log)
    }

    /// The rules that have not applied since the policy came into force: no action has matched their pattern, or they
    /// have had no instance. After a real trace, that is the usual sign of a misspelt name.
    pub fn unapplied(&self) -> Vec<Text> {
        let version = self.0.version();
        version
            .policy
            .rule_names()
            .zip(&version.applied)
            .filter(|(_, applied)| !applied.load(Relaxed))
            .map(|(rule, _)| rule.into())
            .collect()
    }

    /// The events and actions that have come but that the policy does not declare, with how often, by name.
    pub fn undeclared(&self) -> Vec<(Text, u64)> {
        lock(&self.0.undeclared).iter().map(|(name, count)| (name.clone(), *count)).collect()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").field("policy", &self.policy()).finish_non_exhaustive()
    }
}

/// Lends `work` a run of the monitor on this agent, with this thread's buffers.
#[inline(always)]
fn with_run(context: StepContext<'_>, agent: &mut Agent, outputs: &mut Vec<Output>, work: impl FnOnce(&mut Run<'_>)) {
    let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
    work(&mut Run::new(context, agent, &mut scratch, outputs));
    _ = SCRATCH.try_with(|place| place.set(Some(scratch)));
}

/// A thread with as much stack as a main thread has, so that what works there also works on it.
fn thread_named(name: &str) -> thread::Builder {
    thread::Builder::new().name(name.into()).stack_size(8 << 20)
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread_named(name).spawn(work).map(drop)
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.rest();
    }
}

impl Shared {
    /// The store, if the agents outlive the process.
    fn durable_store(&self) -> Option<&Arc<Store>> {
        self.store.as_ref().filter(|store| store.is_durable())
    }

    fn is_durable(&self) -> bool {
        self.durable_store().is_some()
    }

    /// Leaves the store whole and tidy. The engine can still be used afterwards.
    fn rest(&self) {
        self.snapshots.finish();
        if let Some(store) = self.durable_store().filter(|_| self.has_started.load(Relaxed))
            && let Err(error) = store.rest()
        {
            tracing::warn!(target: "scruple::state", "the state is not all in its file, so keep what lies beside that: {error}");
        }
    }

    fn version(&self) -> Arc<PolicyVersion> {
        lock(&self.version).clone()
    }

    #[inline]
    fn note_time(&self, time: Time) {
        if time.0 > self.latest.load(Relaxed) {
            self.latest.fetch_max(time.0, Relaxed);
        }
    }

    fn count_undeclared(&self, name: &Text) {
        let mut counts = lock(&self.undeclared);
        let has_room = counts.len() < MAX_UNDECLARED_NAMES || counts.contains_key(name);
        let name = if has_room { name.clone() } else { Text::literal("(other names)") };
        *counts.entry(name).or_default() += 1;
    }
}
