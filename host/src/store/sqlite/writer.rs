//! The one connection of a process that writes: its transactions, and when it moves the WAL into the file.

use std::time::Duration;

use rusqlite::Connection;

use super::connect::{self, PATIENCE};
use super::files::{Displaced, Held, Witness};
use super::prune::prune;
use super::schema::{FILE_ROW, SCRATCH_ROW};
use super::wal::{self, FileRow, Standing};
use super::write::{Writing, put_state, run};
use crate::error::{StateError, StateErrorKind};
use crate::store::{Result, damaged, random_token};
use crate::value::{SECOND, Time};

/// The WAL is moved into the file each time that it has grown by this many pages.
const WAL_PAGES: i64 = 1000;
/// Past this many, other processes are made to wait until it can start over.
const LONG_WAL_PAGES: i64 = 4 * WAL_PAGES;
/// How long that waits for them, and how long a clean stop does.
const CHECKPOINT_PATIENCE: Duration = Duration::from_millis(50);
const STOP_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Writer {
    /// A file gets one at its first write, so that a file which is refused has only ever been read.
    connection: Option<Connection>,
    /// `None` in memory. It comes after the connection, so that the lock outlasts it.
    held: Option<Held>,
    /// All writes go into one open transaction, which is that of an upgrade.
    is_provisional: bool,
    /// The connection's count of changed rows when its transaction began.
    changes_before: u64,
    reservations: usize,
    /// The mode in which the WAL is to be moved before the next transaction, if it is.
    checkpoint_due: Option<&'static str>,
    /// How long the WAL was when that was last tried.
    checkpoint_tried_at: i64,
    /// This process has marked the file, and has yet to say in the WAL that it is in use.
    has_marked: bool,
    /// When old rows were last all gone, and how old that was.
    pruned: Time,
    retain: Option<i64>,
}

impl Writer {
    pub fn new(connection: Option<Connection>, held: Option<Held>) -> Writer {
        Writer {
            connection,
            held,
            is_provisional: false,
            changes_before: 0,
            reservations: 0,
            // Another program may have moved the WAL, and the mark's reversal with it.
            checkpoint_due: Some("PASSIVE"),
            checkpoint_tried_at: 0,
            has_marked: false,
            pruned: Time(0),
            retain: None,
        }
    }

    /// `connection` is in the transaction of an upgrade, which [`confirm`](Writer::confirm) commits.
    pub fn provisional(connection: Connection, held: Held) -> Writer {
        Writer { is_provisional: true, ..Writer::new(Some(connection), Some(held)) }
    }

    pub fn db(&self) -> Result<&Connection> {
        self.connection.as_ref().ok_or_else(|| damaged("it is not open"))
    }

    pub fn transact(&mut self, retain: Option<i64>, work: impl FnOnce(&mut Writing<'_>) -> Result<()>) -> Result<()> {
        let outcome = self.begin().and_then(|()| self.write(retain, work));
        if outcome.is_err() && !self.is_provisional {
            self.roll_back();
        }
        outcome
    }

    pub fn reserve(&mut self) -> Result<()> {
        self.begin().inspect_err(|_| self.roll_back())?;
        self.reservations += 1;
        Ok(())
    }

    pub fn release(&mut self) {
        self.reservations = self.reservations.saturating_sub(1);
        if self.reservations == 0 && !self.is_provisional {
            self.roll_back();
        }
    }

    /// Commits an upgrade.
    pub fn confirm(&mut self) -> Result<()> {
        self.commit(None)?;
        self.is_provisional = false;
        self.db()?.execute_batch("PRAGMA secure_delete = OFF")?;
        self.rest()
    }

    /// Moves all of the state into the file itself, unless another process is in the way. That one then will.
    pub fn rest(&mut self) -> Result<()> {
        let Some(held) = &self.held else { return Ok(()) };
        let is_untouched = self.connection.is_none() && held.paths.wal_bytes() == 0;
        if self.is_provisional || is_untouched {
            return Ok(());
        }
        self.check_files()?;
        self.connect()?;
        self.roll_back();
        if FileRow::read(self.db()?)?.standing != Standing::Whole {
            self.lock_file()?;
            self.commit(Some(Standing::Whole)).inspect_err(|_| self.roll_back())?;
        }
        let commits = FileRow::read(self.db()?)?.commits;
        if !self.checkpoint("TRUNCATE", STOP_PATIENCE)?.was_blocked && FileRow::read(self.db()?)?.commits == commits {
            self.witness(commits, true);
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<()> {
        if let (None, Some(held)) = (&self.connection, &self.held) {
            self.connection = Some(connect::writer(&held.paths.file)?);
        }
        Ok(())
    }

    /// Starts a transaction, unless one is reserved already. Before that it marks the file, if it must.
    fn begin(&mut self) -> Result<()> {
        self.check_files()?;
        self.connect()?;
        if !self.db()?.is_autocommit() {
            return Ok(());
        }
        self.lock_file()?;
        if self.held.is_none() {
            return Ok(());
        }
        let is_unmarked = FileRow::read(self.db()?)?.standing == Standing::Whole;
        if let Some(mode) = self.checkpoint_due.or(is_unmarked.then_some("PASSIVE")) {
            self.commit(Some(Standing::Marked))?;
            self.has_marked = true;
            self.checkpoint_tried_at = self.checkpoint(mode, CHECKPOINT_PATIENCE)?.pages;
            self.checkpoint_due = None;
            self.lock_file()?;
        }
        Ok(())
    }

    fn lock_file(&mut self) -> Result<()> {
        run(self.db()?, "BEGIN IMMEDIATE", [])?;
        self.changes_before = self.db()?.total_changes();
        Ok(())
    }

    fn write(&mut self, retain: Option<i64>, work: impl FnOnce(&mut Writing<'_>) -> Result<()>) -> Result<()> {
        let now = Time::now();
        let is_in_memory = self.held.is_none();
        let db = self.db()?;
        work(&mut Writing { db, now, is_in_memory })?;
        if self.is_provisional {
            return Ok(());
        }
        if db.total_changes() == self.changes_before && !self.has_marked {
            self.roll_back();
            return Ok(());
        }
        if (retain != self.retain || now.0.abs_diff(self.pruned.0) > SECOND as u64 / 4)
            && prune(db, retain.map(|nanos| now.0.saturating_sub(nanos)), is_in_memory)?
        {
            self.pruned = now;
            self.retain = retain;
        }
        self.commit(None)?;
        // The commit stands, whatever comes of this.
        _ = self.plan_checkpoint();
        Ok(())
    }

    /// Counts the transaction in hand and commits it, with a new standing if one is given.
    fn commit(&mut self, standing: Option<Standing>) -> Result<()> {
        let db = self.db()?;
        if self.held.is_none() {
            return run(db, "COMMIT", []).map(drop);
        }
        let mut row = FileRow::read(db)?;
        row.commits += 1;
        if self.has_marked && row.standing == Standing::Marked {
            row.standing = Standing::InUse;
        }
        row.standing = standing.unwrap_or(row.standing);
        put_state(db, FILE_ROW, &row)?;
        if let Err(error) = run(db, "COMMIT", []) {
            self.void_failed_commit();
            return Err(error);
        }
        self.has_marked = false;
        self.witness(row.commits, false);
        Ok(())
    }

    /// A commit whose sync failed is still in the WAL, where the next start would find it whole. So another commit takes
    /// its place there: first with no sync, which could fail before anything is written, and then with one.
    fn void_failed_commit(&mut self) {
        self.roll_back();
        let Some(db) = self.connection.as_ref().filter(|_| !self.is_provisional) else { return };
        _ = db.execute_batch("PRAGMA synchronous = OFF");
        _ = put_state(db, SCRATCH_ROW, &random_token());
        if db.execute_batch("PRAGMA synchronous = FULL").is_ok() {
            _ = put_state(db, SCRATCH_ROW, &random_token());
        } else {
            self.connection = None;
        }
    }

    fn roll_back(&mut self) {
        if let Some(db) = self.connection.as_ref().filter(|db| !db.is_autocommit()) {
            _ = run(db, "ROLLBACK", []);
        }
    }

    fn witness(&mut self, commits: u64, was_whole: bool) {
        if let Some(held) = &mut self.held {
            held.set_witness(Some(Witness { commits, was_whole }));
        }
    }

    fn plan_checkpoint(&mut self) -> Result<()> {
        if self.held.is_none() {
            return Ok(());
        }
        let wal = wal::checkpoint(self.db()?, "NOOP")?;
        if wal.pages < self.checkpoint_tried_at {
            self.checkpoint_tried_at = 0;
        }
        if wal.pages - wal.moved.max(self.checkpoint_tried_at) >= WAL_PAGES {
            self.checkpoint_due = Some(if wal.pages < LONG_WAL_PAGES { "PASSIVE" } else { "RESTART" });
        }
        Ok(())
    }

    fn checkpoint(&mut self, mode: &str, patience: Duration) -> Result<wal::Progress> {
        let db = self.connection.as_mut().ok_or_else(|| damaged("it is not open"))?;
        connect::set_patience(db, patience)?;
        let progress = wal::checkpoint(db, mode);
        connect::set_patience(db, PATIENCE)?;
        progress
    }

    /// What is written to a file that has lost its name would be gone at the next start.
    fn check_files(&mut self) -> Result<()> {
        let Some(held) = &mut self.held else { return Ok(()) };
        let Some(displaced) = held.displaced() else { return held.keep_lock() };
        let path = match displaced {
            Displaced::File => &held.paths.file,
            Displaced::SharedMemory => &held.paths.shm,
            Displaced::Wal => &held.paths.wal,
        };
        let message =
            format!("{} was deleted or replaced while in use; stop the engine and look into it", path.display());
        if displaced == Displaced::Wal && self.connection.is_some() && !self.is_provisional {
            // This process can still read it, so what it holds can be saved.
            self.roll_back();
            _ = self.checkpoint("FULL", CHECKPOINT_PATIENCE);
        }
        Err(StateError::new(StateErrorKind::Io, message))
    }
}
