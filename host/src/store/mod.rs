//! Durable state and the audit log.
//!
//! An agent is stored as a snapshot and a journal of the steps since. Steps are taken in memory and then queued here as
//! [changes](change). Whoever first waits for the queue [commits](commit) all of it in one transaction, so many threads
//! share one sync. Several engines may share a store: a step is made only if its agent and the policy are still as its
//! engine read them.
//!
//! The engine talks to a [`Store`], and the store to a [`Backend`], which is all that a new database has to implement.

mod audit;
mod backend;
mod change;
mod commit;
mod format;
mod journal;
mod log_lines;
#[cfg(feature = "durable")]
mod open;
#[cfg(feature = "durable")]
mod sqlite;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

pub use self::audit::{AuditLog, LogEntry};
use self::backend::Backend;
pub(crate) use self::backend::{Head, NEVER, Position, Scope, Start, StoredAgent, Ticked, Which};
use self::change::Outcomes;
pub(crate) use self::change::{
    Change, Draft, Outcome, Question, Record, Step, Ticket, Unmade, Update, number_outputs, random_token,
    split_snapshot,
};
pub(crate) use self::format::{Answer, decode_agent, encode_agent, encode_policy};
pub(crate) use self::journal::{CallKey, JournalEntry, PluginFailure, RecordedCall, Returned};
pub(crate) use self::log_lines::{InputLine, ReloadLine};
#[cfg(feature = "durable")]
pub(crate) use self::open::{Access, Upkeep};
use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::output::Output;
use crate::policy::Bundle;

pub(crate) type Result<T> = std::result::Result<T, StateError>;

/// A backend, with the queue of changes for it. They reach the backend in the order in which they were queued.
pub(crate) struct Store {
    backend: Arc<dyn Backend>,
    is_durable: bool,
    queue: Mutex<Queue>,
    /// Signalled when a commit ends.
    committed: Condvar,
}

#[derive(Default)]
struct Queue {
    /// What will go in the next transaction.
    changes: Vec<Change>,
    outcomes: Outcomes,
    /// Some thread has undertaken to commit them.
    has_writer: bool,
    /// The transaction before is on its way to the disk.
    is_committing: bool,
    /// How long the policy in force keeps its log, in nanoseconds.
    retain: Option<i64>,
}

/// This process has the next turn to write, until its next commit or until this is dropped.
pub(crate) struct Reservation(Arc<dyn Backend>);

impl Drop for Reservation {
    fn drop(&mut self) {
        self.0.release();
    }
}

impl Store {
    fn new(backend: Arc<dyn Backend>) -> Store {
        Store { is_durable: backend.is_durable(), backend, queue: Mutex::default(), committed: Condvar::new() }
    }

    /// Whether agents are stored too. A store in memory has only the log, the answers and what is owed.
    pub fn is_durable(&self) -> bool {
        self.is_durable
    }

    pub fn set_retain(&self, nanos: Option<i64>) {
        lock(&self.queue).retain = nanos;
    }

    /// Nothing is written until some thread waits.
    pub fn queue(&self, change: Change) -> Ticket {
        let mut queue = lock(&self.queue);
        queue.changes.push(change);
        Ticket { batch: queue.outcomes.clone(), index: queue.changes.len() - 1 }
    }

    /// Waits until a change is on disk, or is known not to be. The first to wait for a batch commits it. The others
    /// sleep on the ticket, not the lock, so that each wakes once.
    pub fn wait(&self, ticket: &Ticket) -> Outcome {
        let mut queue = lock(&self.queue);
        if Arc::ptr_eq(&ticket.batch, &queue.outcomes) && !queue.has_writer {
            queue.has_writer = true;
            let queue = self.committed.wait_while(queue, |queue| queue.is_committing);
            self.commit(queue.unwrap_or_else(PoisonError::into_inner));
        } else {
            drop(queue);
        }
        ticket.batch.wait();
        ticket.outcome().unwrap_or(Err(Unmade::Lost))
    }

    fn commit(&self, mut queue: MutexGuard<'_, Queue>) {
        queue.is_committing = true;
        queue.has_writer = false;
        let mut changes = std::mem::take(&mut queue.changes);
        let batch = std::mem::take(&mut queue.outcomes);
        let retain = queue.retain;
        drop(queue);
        let mut outcomes = Vec::new();
        let committed = self.backend.transact(retain, &mut |transaction| {
            outcomes = commit::make(transaction, &mut changes, &batch)?;
            Ok(())
        });
        _ = batch.set(committed.map(|()| outcomes));
        lock(&self.queue).is_committing = false;
        self.committed.notify_all();
    }

    /// Queues a change and waits for it. Gives `None` if it is lost.
    pub fn write(&self, change: Change) -> Result<Option<u64>> {
        match self.wait(&self.queue(change)) {
            Ok(number) => Ok(Some(number)),
            Err(Unmade::Lost | Unmade::Full(_)) => Ok(None),
            Err(Unmade::Failed(error)) => Err(error),
        }
    }

    /// Waits for other processes' commits to end, so that what is read next will still hold at the next commit.
    pub fn reserve(&self) -> Result<Reservation> {
        self.backend.reserve()?;
        Ok(Reservation(self.backend.clone()))
    }

    /// As [`Backend::was_alone`].
    pub fn was_alone(&self) -> bool {
        self.backend.was_alone()
    }

    /// As [`Backend::check`].
    pub fn check(&self) -> Result<()> {
        self.backend.check()
    }

    /// As [`Backend::is_upgrading`].
    pub fn is_upgrading(&self) -> bool {
        self.backend.is_upgrading()
    }

    /// As [`Backend::start`].
    pub fn start(&self) -> Result<()> {
        self.backend.start()
    }

    /// As [`Backend::rest`].
    pub fn rest(&self) -> Result<()> {
        self.backend.rest()
    }

    pub fn log(&self) -> AuditLog {
        AuditLog(self.backend.clone())
    }

    pub fn head(&self) -> Result<Head> {
        self.backend.head()
    }

    /// As [`Backend::agent`].
    pub fn agent(&self, name: &str, known: Option<Position>) -> Result<(Head, Option<StoredAgent>)> {
        self.backend.agent(name, known)
    }

    pub fn agent_names(&self, which: Which<'_>) -> Result<Vec<String>> {
        self.backend.agent_names(which)
    }

    /// The earliest deadline of any agent, or [`NEVER`].
    pub fn next_due(&self) -> Result<i64> {
        self.backend.next_due()
    }

    /// The files of the policy of this version.
    pub fn policy(&self, version: &str) -> Result<Bundle> {
        let missing = || damaged(format_args!("version {version} of the policy is missing"));
        format::decode_policy(self.backend.policy(version)?.ok_or_else(missing)?)
    }

    /// What an agent's input with this id was told.
    pub fn answer(&self, agent: &str, id: &str) -> Result<Option<(Scope, Answer)>> {
        self.backend.answer(agent, id)?.map(|(scope, json)| Ok((scope, Answer::decode(&json)?))).transpose()
    }

    /// As [`Backend::agents_with_ask`].
    pub fn agents_with_ask(&self, id: &str) -> Result<Vec<String>> {
        self.backend.agents_with_ask(id)
    }

    /// As [`Backend::asking_agents`].
    pub fn asking_agents(&self) -> Result<Vec<String>> {
        self.backend.asking_agents()
    }

    /// As [`Backend::asks_raised`].
    pub fn asks_raised(&self, agent: &str) -> Result<u64> {
        self.backend.asks_raised(agent)
    }

    /// The `do` outputs that have not been acknowledged, oldest first.
    pub fn owed(&self, after: u64, most: usize) -> Result<Vec<Output>> {
        self.backend.owed(after, most)?.iter().map(|output| format::decode_output(output)).collect()
    }
}

pub(crate) fn damaged(what: impl std::fmt::Display) -> StateError {
    StateError::new(StateErrorKind::Damaged, format!("the state is damaged: {what}"))
}
