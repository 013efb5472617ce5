//! Durable state and the audit log.
//!
//! An agent is stored as a snapshot and a journal of the steps since. Steps are taken in memory and then queued here;
//! whoever first waits for the queue writes all of it in one transaction, so many threads share one sync.
//!
//! The engine talks to a [`Store`], and the store to a [`Backend`], which is all that a new database has to implement.

mod audit;
mod backend;
mod batch;
mod format;
mod log_lines;
#[cfg(feature = "durable")]
mod open;
#[cfg(feature = "durable")]
mod sqlite;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

pub use self::audit::{AuditLog, LogEntry};
use self::backend::Backend;
pub(crate) use self::backend::{StoredAgent, Write};
pub(crate) use self::batch::{Batch, Ticket};
pub(crate) use self::format::{Answer, JournalEntry, PluginFailure, decode_agent, encode_agent};
pub(crate) use self::log_lines::{InputLine, ReloadLine};
use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::output::Output;
use crate::policy::Bundle;

pub(crate) type Result<T> = std::result::Result<T, StateError>;

/// A backend, with the queue of writes for it.
///
/// Writes reach the backend in the order in which they were queued. When a commit fails, so does all that was queued
/// behind it, so the backend never holds a step without those before it.
pub(crate) struct Store {
    backend: Arc<dyn Backend>,
    is_durable: bool,
    queue: Mutex<Queue>,
    /// Signalled when a commit ends.
    committed: Condvar,
}

struct Queue {
    batch: Batch,
    /// Some thread has undertaken to commit `batch`.
    has_writer: bool,
    /// The batch before it is on its way to the disk.
    is_committing: bool,
}

impl Queue {
    fn take(&mut self) -> (Vec<Write>, Ticket) {
        self.has_writer = false;
        self.batch.take()
    }
}

impl Store {
    fn new(backend: Arc<dyn Backend>, retain: Option<i64>) -> Result<Store> {
        let last_logged = AuditLog(backend.clone()).last()?;
        let batch = Batch::new(last_logged, backend.last_journaled()?, retain);
        Ok(Store {
            is_durable: backend.is_durable(),
            backend,
            queue: Mutex::new(Queue { batch, has_writer: false, is_committing: false }),
            committed: Condvar::new(),
        })
    }

    /// Whether agents are stored too. A store in memory has only the log, the answers and what is owed.
    pub fn is_durable(&self) -> bool {
        self.is_durable
    }

    /// Queues the writes that `add` makes. If the writes that they come `after` have failed, they fail unmade.
    pub fn queue(&self, after: Option<&Ticket>, add: impl FnOnce(&mut Batch)) -> Ticket {
        let mut queue = lock(&self.queue);
        if let Some(failed) = after.filter(|ticket| ticket.has_failed()) {
            return failed.clone();
        }
        add(&mut queue.batch);
        queue.batch.ticket.clone()
    }

    /// Waits until the ticket's writes are on disk. The first to wait for a batch commits it. The others sleep on the
    /// ticket, not the lock, so that each wakes once.
    pub fn wait(&self, ticket: &Ticket) -> Result<()> {
        let mut queue = lock(&self.queue);
        if Arc::ptr_eq(&ticket.0, &queue.batch.ticket.0) && !queue.has_writer {
            queue.has_writer = true;
            let is_blocked = |queue: &mut Queue| queue.is_committing && !ticket.is_settled();
            let queue = self.committed.wait_while(queue, is_blocked).unwrap_or_else(PoisonError::into_inner);
            if !ticket.is_settled() {
                self.commit(queue);
            }
        } else {
            drop(queue);
        }
        ticket.0.wait().clone()
    }

    fn commit(&self, mut queue: MutexGuard<'_, Queue>) {
        queue.is_committing = true;
        let (writes, ticket) = queue.take();
        let retain = queue.batch.retain;
        drop(queue);
        let outcome = self.backend.commit(&writes, retain);
        if outcome.is_ok() {
            ticket.settle(Ok(()));
        }
        let mut queue = lock(&self.queue);
        if outcome.is_err() {
            // What was queued meanwhile may rest on what was just lost. Both fail under the lock, so that nothing can
            // be queued behind either and still succeed.
            let (_, next_ticket) = queue.take();
            next_ticket.settle(outcome.clone());
            ticket.settle(outcome);
        }
        queue.is_committing = false;
        drop(queue);
        self.committed.notify_all();
    }

    /// Queues the writes that `add` makes, and waits for them.
    pub fn write(&self, add: impl FnOnce(&mut Batch)) -> Result<()> {
        self.wait(&self.queue(None, add))
    }

    pub fn log(&self) -> AuditLog {
        AuditLog(self.backend.clone())
    }

    /// Every agent in order of first appearance, or only the named one.
    pub fn agents(&self, only: Option<&str>) -> Result<Vec<StoredAgent>> {
        self.backend.agents(only)
    }

    /// The files of the policy of this version, or with `None` of the one in force.
    pub fn policy(&self, version: Option<&str>) -> Result<Option<Bundle>> {
        self.backend.policy(version)?.map(format::decode_policy).transpose()
    }

    /// What an agent's input with this id was told.
    pub fn answer(&self, agent: &str, id: &str) -> Result<Option<Answer>> {
        self.backend.answer(agent, id)?.map(|json| Answer::decode(&json)).transpose()
    }

    /// The `do` outputs that have not been acknowledged, oldest first.
    pub fn owed(&self, after: u64, most: usize) -> Result<Vec<Output>> {
        self.backend.owed(after, most)?.iter().map(|output| format::decode_output(output)).collect()
    }
}

pub(crate) fn damaged(what: impl std::fmt::Display) -> StateError {
    StateError::new(StateErrorKind::Damaged, format!("the state is damaged: {what}"))
}
