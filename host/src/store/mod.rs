//! Durable state and the audit log.
//!
//! An agent is stored as a snapshot and a journal of the steps since. Steps are taken in memory and then queued here;
//! whoever first waits for the queue writes all of it in one transaction, so many threads share one sync.

mod audit;
mod format;
#[cfg(feature = "durable")]
mod sqlite;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

pub(crate) use self::audit::{Audit, reload_line};
pub use self::audit::{AuditLog, LogEntry};
pub(crate) use self::format::{Answer, Entry, PluginFailure};
#[cfg(feature = "durable")]
pub(crate) use self::sqlite::Sqlite;
use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::output::{Kind, Output};
use crate::policy::{Bundle, Policy};
use crate::value::Text;

pub(crate) type Result<T> = std::result::Result<T, StateError>;

pub(crate) enum Write {
    /// Lines of the audit log, numbered from `first`.
    Log {
        first: u64,
        lines: String,
    },
    Journal {
        number: u64,
        agent: Text,
        entry: String,
    },
    /// With no image, the agent has ended. Either way, these journal entries are no longer needed.
    Snapshot {
        agent: Text,
        image: Option<(String, String)>,
        replaces: Vec<u64>,
    },
    Answer {
        agent: Text,
        id: Text,
        answer: String,
    },
    Owed {
        id: u64,
        output: String,
    },
    Acknowledged(u64),
    /// Makes this the policy in force.
    Policy(Policy),
    /// Drops the other policies, once no agent is stored under them.
    ForgetPolicies,
}

/// An agent as it was found.
pub(crate) struct StoredAgent {
    pub name: Text,
    pub version: String,
    pub image: String,
    pub journal: Vec<(u64, String)>,
}

/// Where the writes go.
pub(crate) trait Disk: Send + Sync {
    /// All or nothing, and synced. What was logged more than `retain` nanoseconds ago may be dropped.
    fn commit(&self, writes: &[Write], retain: Option<i64>) -> Result<()>;
    /// Every agent, or just one.
    fn agents(&self, only: Option<&str>) -> Result<Vec<StoredAgent>>;
    /// A policy by its version, or the one in force.
    fn policy(&self, version: Option<&str>) -> Result<Option<Bundle>>;
    fn answer(&self, agent: &str, id: &str) -> Result<Option<String>>;
    fn owed(&self, after: u64, most: usize) -> Result<Vec<String>>;
    /// Rows of the log, each with the number of its first line, from the one that holds line `from`.
    fn log(&self, from: u64, most: usize) -> Result<Vec<(u64, String)>>;
    /// The number of the last line that was logged.
    fn last_logged(&self) -> Result<u64>;
    /// The number of the last journal entry.
    fn last_journaled(&self) -> Result<u64>;
}

/// Says whether some writes reached the disk, once that is known.
#[derive(Clone, Default)]
pub(crate) struct Ticket(Arc<OnceLock<Result<()>>>);

impl Ticket {
    pub fn outcome(&self) -> Option<&Result<()>> {
        self.0.get()
    }
}

/// The writes that will go in the next transaction.
#[derive(Default)]
pub(crate) struct Batch {
    pub writes: Vec<Write>,
    ticket: Ticket,
    /// Some thread has undertaken to write these.
    has_writer: bool,
    /// The batch before is on its way to the disk.
    is_writing: bool,
    last_logged: u64,
    last_journaled: u64,
    retain: Option<i64>,
}

impl Batch {
    fn take(&mut self) -> (Vec<Write>, Ticket) {
        self.has_writer = false;
        (std::mem::take(&mut self.writes), std::mem::take(&mut self.ticket))
    }

    /// Logs an input, if there is one, and its outputs. Each output gets its line's number as its id.
    pub fn log(&mut self, input: Option<String>, outputs: &mut [Output], audit: &Audit<'_>) {
        let first = self.last_logged + 1;
        self.last_logged += u64::from(input.is_some());
        let mut lines = input.map_or(String::new(), |input| input + "\n");
        for output in outputs {
            self.last_logged += 1;
            output.id = self.last_logged;
            audit.write_output(output, &mut lines);
            if output.kind == Kind::Do {
                self.writes.push(Write::Owed { id: output.id, output: format::encode_output(output) });
            }
        }
        match self
            .writes
            .iter_mut()
            .rev()
            .take(4)
            .find_map(|write| if let Write::Log { lines, .. } = write { Some(lines) } else { None })
        {
            _ if lines.is_empty() => {}
            // One row for the whole transaction is much faster than one for each step.
            Some(earlier) if earlier.len() < 32 << 10 => earlier.push_str(&lines),
            _ => self.writes.push(Write::Log { first, lines }),
        }
    }

    /// Gives the entry's number.
    pub fn journal(&mut self, agent: &Text, entry: String) -> u64 {
        self.last_journaled += 1;
        self.writes.push(Write::Journal { number: self.last_journaled, agent: agent.clone(), entry });
        self.last_journaled
    }

    pub fn adopt(&mut self, policy: &Policy) {
        self.retain = policy.0.audit.retain;
        self.writes.push(Write::Policy(policy.clone()));
    }
}

pub(crate) struct Store {
    pub disk: Arc<dyn Disk>,
    /// Whether agents are stored too. A store in memory has only the log, the answers and what is owed.
    pub is_durable: bool,
    batch: Mutex<Batch>,
    written: Condvar,
}

impl Store {
    pub fn new(disk: Arc<dyn Disk>, is_durable: bool, retain: Option<i64>) -> Result<Store> {
        let batch = Batch {
            last_logged: disk.last_logged()?,
            last_journaled: disk.last_journaled()?,
            retain,
            ..Batch::default()
        };
        Ok(Store { disk, is_durable, batch: Mutex::new(batch), written: Condvar::new() })
    }

    /// Queues the writes that `add` makes. If those that they follow from have failed, so do they.
    pub fn queue(&self, after: Option<&Ticket>, add: impl FnOnce(&mut Batch)) -> Ticket {
        let mut batch = lock(&self.batch);
        if let Some(failed) = after.filter(|ticket| matches!(ticket.outcome(), Some(Err(_)))) {
            return failed.clone();
        }
        add(&mut batch);
        batch.ticket.clone()
    }

    /// Waits until the ticket's writes are on disk. The first to wait for a batch writes it. The others sleep on the
    /// ticket, not the lock, so that each wakes once.
    pub fn wait(&self, ticket: &Ticket) -> Result<()> {
        let mut batch = lock(&self.batch);
        if Arc::ptr_eq(&ticket.0, &batch.ticket.0) && !std::mem::replace(&mut batch.has_writer, true) {
            let is_blocked = |batch: &mut Batch| batch.is_writing && ticket.outcome().is_none();
            let batch = self.written.wait_while(batch, is_blocked).unwrap_or_else(PoisonError::into_inner);
            if ticket.outcome().is_none() {
                self.commit(batch);
            }
        } else {
            drop(batch);
        }
        ticket.0.wait().clone()
    }

    fn commit(&self, mut batch: MutexGuard<'_, Batch>) {
        batch.is_writing = true;
        let (writes, own) = batch.take();
        let retain = batch.retain;
        drop(batch);
        let outcome = self.disk.commit(&writes, retain);
        if outcome.is_ok() {
            _ = own.0.set(Ok(()));
        }
        let mut batch = lock(&self.batch);
        if outcome.is_err() {
            // What was queued meanwhile may rest on what was just lost.
            _ = batch.take().1.0.set(outcome.clone());
            _ = own.0.set(outcome);
        }
        batch.is_writing = false;
        drop(batch);
        self.written.notify_all();
    }

    pub fn write(&self, add: impl FnOnce(&mut Batch)) -> Result<()> {
        self.wait(&self.queue(None, add))
    }

    /// The `do` outputs that have not been acknowledged, oldest first.
    pub fn owed(&self, after: u64, most: usize) -> Result<Vec<Output>> {
        self.disk.owed(after, most)?.iter().map(|output| format::decode_output(output)).collect()
    }
}

pub(crate) fn damaged(what: impl std::fmt::Display) -> StateError {
    StateError::new(StateErrorKind::Damaged, format!("the state is damaged: {what}"))
}
