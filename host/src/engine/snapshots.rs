//! Keeps journals short, by replacing them with snapshots.
//!
//! A small agent's snapshot is made by the step that needs it. A large one's would hold up that answer, so a thread
//! makes it from the store alone: it rebuilds a copy of the agent, and writes that a part at a time.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::recovery;
use super::version::PolicyVersion;
use crate::error::StateError;
use crate::lock;
use crate::monitor::Agent;
use crate::store::{Change, Draft, Start, Store, StoredAgent, Ticket, encode_agent, split_snapshot};
use crate::value::{Text, Time};

/// An agent gets a new snapshot after this many steps, and one more for each four rows of its state.
const STEPS: u64 = 100;
/// Or when its journal has this many bytes, and more than its snapshot.
const JOURNAL_BYTES: usize = 2 << 20;
/// An agent is small up to this many rows, and this many bytes of snapshot and journal.
const SMALL_ROWS: usize = 2000;
const SMALL_BYTES: usize = 512 << 10;

/// What an agent's journal has gained since its last snapshot was made or asked for.
#[derive(Default)]
pub(super) struct Backlog {
    since: u64,
    bytes: usize,
    /// The thread sets it when it has made one.
    snapshot_bytes: Arc<AtomicUsize>,
}

/// Who is to make a snapshot.
#[derive(PartialEq, Eq)]
pub(super) enum Due {
    Nobody,
    Step,
    Thread,
}

impl Backlog {
    pub fn note_read(&mut self, stored: &StoredAgent) {
        let snapshot = stored.row.snapshot.sequence;
        match &stored.start {
            Start::Known if snapshot <= self.since => {}
            Start::Known => self.restart(snapshot),
            Start::Blank => self.note_snapshot(snapshot, 0),
            Start::Snapshot(image) => self.note_snapshot(snapshot, image.len()),
        }
        self.bytes += stored.journal.iter().map(String::len).sum::<usize>();
    }

    /// Notes a journal entry for the change with this sequence number.
    pub fn add(&mut self, sequence: u64, bytes: usize, agent: &Agent) -> Due {
        self.bytes += bytes;
        let rows = agent.size();
        let snapshot_bytes = self.snapshot_bytes.load(Relaxed);
        if sequence - self.since <= STEPS + rows as u64 / 4 && self.bytes <= JOURNAL_BYTES.max(snapshot_bytes) {
            Due::Nobody
        } else if rows <= SMALL_ROWS && snapshot_bytes + self.bytes <= SMALL_BYTES {
            Due::Step
        } else {
            Due::Thread
        }
    }

    pub fn note_snapshot(&mut self, sequence: u64, bytes: usize) {
        self.restart(sequence);
        self.snapshot_bytes.store(bytes, Relaxed);
    }

    /// Gives the thread's job for the agent as it is after the change with this sequence number and ticket.
    pub fn hand_over(&mut self, agent: &Text, version: &Arc<PolicyVersion>, sequence: u64, after: Ticket) -> Job {
        let job = Job {
            agent: agent.clone(),
            version: version.clone(),
            is_done_from: self.since + (sequence - self.since).div_ceil(2),
            after,
            snapshot_bytes: self.snapshot_bytes.clone(),
        };
        self.restart(sequence);
        job
    }

    fn restart(&mut self, sequence: u64) {
        self.since = sequence;
        self.bytes = 0;
    }
}

pub(super) struct Job {
    agent: Text,
    version: Arc<PolicyVersion>,
    /// A snapshot from this change on will do, as an earlier job or another process may have made.
    is_done_from: u64,
    after: Ticket,
    snapshot_bytes: Arc<AtomicUsize>,
}

/// The thread, from when it is first needed.
#[derive(Default)]
pub(super) struct Snapshots(Mutex<Option<(Sender<Job>, JoinHandle<()>)>>);

impl Snapshots {
    /// If this fails, nothing is lost: the journal stays, and a later step asks again.
    pub fn request(&self, store: &Arc<Store>, job: Job) {
        let mut running = lock(&self.0);
        if running.is_none() {
            let (sender, jobs) = mpsc::channel::<Job>();
            let store = store.clone();
            let work = move || {
                for job in jobs {
                    if let Err(error) = job.run(&store) {
                        tracing::warn!(target: "scruple::state", agent = job.agent.as_str(), "no snapshot could be made: {error}");
                    }
                }
            };
            match super::thread_named("scruple-snapshots").spawn(work) {
                Ok(thread) => *running = Some((sender, thread)),
                Err(error) => tracing::warn!(target: "scruple::state", "no snapshot can be made: {error}"),
            }
        }
        if let Some((jobs, _)) = &*running {
            _ = jobs.send(job);
        }
    }

    /// Waits for those that were asked for. Otherwise short-lived processes would never finish one.
    pub fn finish(&self) {
        let running = lock(&self.0).take();
        if let Some((jobs, thread)) = running {
            drop(jobs);
            _ = thread.join();
        }
    }
}

impl Job {
    fn run(&self, store: &Store) -> Result<(), StateError> {
        if store.wait(&self.after).is_err() {
            return Ok(());
        }
        let Some(stored) = store.agent(&self.agent, None)?.1 else { return Ok(()) };
        let row = stored.row.clone();
        if row.snapshot.sequence >= self.is_done_from || stored.journal.is_empty() || row.version != *self.version.label
        {
            return Ok(());
        }
        let program = &self.version.policy.0.program;
        let mut agent = Agent::new(self.agent.clone(), Time(0), program);
        recovery::rebuild(&mut agent, &stored, &self.version)?;
        drop(stored);
        let image = encode_agent(&agent, program)?;
        drop(agent);

        let (name, parts) = split_snapshot(row.position.sequence, &image);
        let draft = Draft { agent: self.agent.clone(), life: row.position.life, replaces: row.snapshot, name };
        let parts = parts.map(|(number, bytes)| Change::Part { draft: draft.clone(), number, bytes: bytes.into() });
        for change in parts.chain([Change::Snapshot(draft.clone())]) {
            if store.write(change)?.is_none() {
                return Ok(());
            }
            // Other processes can write only between this one's transactions.
            thread::sleep(std::time::Duration::from_millis(1));
        }
        self.snapshot_bytes.store(image.len(), Relaxed);
        while store.write(Change::Tidy(self.agent.clone()))? == Some(1) {}
        Ok(())
    }
}
