//! The handle through which a host runs a policy.

mod actions;
mod agents;
mod answers;
mod live;
mod options;
mod reconsider;
mod recorded;
mod recovery;
mod reload;
mod submit;
mod ticks;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fmt, io, thread};

use self::agents::Agents;
pub use self::live::{Live, LiveOptions, Notice};
pub use self::options::Options;
pub use self::reload::Reload;
use self::reload::Term;
pub use self::submit::Decision;
use self::submit::Timing;
use self::ticks::Ticks;
use crate::lock;
use crate::monitor::{Agent, AgentState, Run, Scratch, StepContext};
use crate::output::Output;
use crate::policy::Policy;
use crate::store::{AuditLog, Store};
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

struct Shared {
    term: Mutex<Arc<Term>>,
    /// That of `term`, which every step compares with its agent's.
    term_number: AtomicU64,
    reloading: Mutex<()>,
    options: Options,
    store: Option<Store>,
    agents: Agents,
    answers: answers::Answers,
    handlers: Mutex<foldhash::HashMap<Text, actions::Handler>>,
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
        Engine::build(policy, options, None)
    }

    fn build(policy: Policy, options: Options, store: Option<Store>) -> Engine {
        let (agents, answers, handlers, has_handlers, ticks, undeclared, reloading) = Default::default();
        let term = Term::first(policy);
        let latest = AtomicI64::new(i64::MIN);
        let term_number = AtomicU64::new(term.number);
        let term = Mutex::new(term);
        Engine(Arc::new(Shared {
            term,
            term_number,
            reloading,
            options,
            store,
            agents,
            answers,
            handlers,
            has_handlers,
            ticks,
            latest,
            undeclared,
        }))
    }

    /// The policy in force.
    pub fn policy(&self) -> Policy {
        self.0.term().policy.clone()
    }

    /// The agents that have not ended, in order of first appearance.
    pub fn agents(&self) -> Vec<Text> {
        self.0.agents.all().iter().map(|seat| lock(seat).agent.name.clone()).collect()
    }

    /// An agent's facts and open obligations, unless there is no such agent.
    pub fn inspect(&self, agent: &str) -> Option<AgentState> {
        let seat = self.0.agents.find(&agent.into())?;
        let occupant = lock(&seat);
        (!occupant.has_left && !occupant.is_new).then(|| occupant.agent.inspect(&occupant.term.policy.0.program))
    }

    /// The audit log, if the engine has a store.
    pub fn log(&self) -> Option<AuditLog> {
        self.0.store.as_ref().map(|store| AuditLog(store.disk.clone()))
    }

    /// The rules that have not applied since the policy came into force: no action has matched their pattern, or they
    /// have had no instance. After a real trace, that is the usual sign of a misspelt name.
    pub fn unapplied(&self) -> Vec<Text> {
        let term = self.0.term();
        term.policy
            .rule_names()
            .zip(&term.applied)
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

#[inline(always)]
fn run(host: StepContext<'_>, agent: &mut Agent, outputs: &mut Vec<Output>, work: impl FnOnce(&mut Run<'_>)) {
    let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
    work(&mut Run::new(host, agent, &mut scratch, outputs));
    _ = SCRATCH.try_with(|place| place.set(Some(scratch)));
}

/// Starts a thread with as much stack as a main thread has, so that what works there also works on it.
fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new().name(name.into()).stack_size(8 << 20).spawn(work)?;
    Ok(())
}

impl Shared {
    /// Whether the agents outlive the process.
    fn is_durable(&self) -> bool {
        self.store.as_ref().is_some_and(|store| store.is_durable)
    }

    fn term(&self) -> Arc<Term> {
        lock(&self.term).clone()
    }

    #[inline]
    fn host<'a>(&self, term: &'a Term) -> StepContext<'a> {
        let policy = &*term.policy.0;
        let &Options { observe, explain, .. } = &self.options;
        StepContext {
            program: &policy.program,
            plugins: &policy.sandbox,
            version: policy.version,
            applied: &term.applied,
            observe,
            explain,
            decided: None,
        }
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
        *counts.entry(if has_room { name.clone() } else { Text::literal("(other names)") }).or_default() += 1;
    }
}
