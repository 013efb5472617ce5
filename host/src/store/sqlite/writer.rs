//! The one connection of a process that writes: its transactions, and when it moves the WAL into the file.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::connect;
use super::files::{Displaced, Held, Witness};
use super::prune::prune;
use super::schema::{FILE_ROW, SCRATCH_ROW};
use super::wal::{self, FileRow, Mark};
use super::write::{Writing, put_state, run};
use crate::error::{StateError, StateErrorKind};
use crate::store::{Result, damaged, random_token};
use crate::value::{SECOND, Time};

/// SQLite starts a WAL over only if no process is using it just then. Past this size, they are made to wait for that.
const LONG_WAL_BYTES: u64 = 32 << 20;
const COMMITS_PER_LOOK_AT_WAL: u64 = 256;
/// How long that waits for them, and how long a mark or a clean stop does.
const SHORT_PATIENCE: Duration = Duration::from_millis(50);
const LONG_PATIENCE: Duration = Duration::from_secs(2);
/// How long a mark is made again, while other processes keep stopping and taking it away.
const PATIENCE_WITH_STOPS: Duration = Duration::from_secs(10);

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
    /// A reader has kept the mark that this commit made from landing, so it is not waited for again.
    stuck_mark: Option<u64>,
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
            stuck_mark: None,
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
        self.commit(FileRow::read(self.db()?)?)?;
        self.is_provisional = false;
        self.db()?.execute_batch("PRAGMA secure_delete = OFF")?;
        self.rest()
    }

    /// Moves all of the state into the file itself, unless another process is in the way. That one then will.
    pub fn rest(&mut self) -> Result<()> {
        let Some(held) = &self.held else { return Ok(()) };
        let was_whole = held.witness().is_none_or(|witness| witness.was_whole);
        let is_untouched = self.connection.is_none() && held.paths.wal_bytes() == 0 && was_whole;
        if self.is_provisional || is_untouched {
            return Ok(());
        }
        self.check_files()?;
        self.connect()?;
        self.roll_back();
        let mut row = self.lock_file()?;
        if row.mark.take().is_some() {
            self.commit(row)?;
            row.commits += 1;
        }
        self.roll_back();
        if self.checkpoint("TRUNCATE", LONG_PATIENCE)? && FileRow::read(self.db()?)?.commits == row.commits {
            self.witness(row.commits, true);
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<()> {
        if let (None, Some(held)) = (&self.connection, &self.held) {
            self.connection = Some(connect::writer(&held.paths.file)?);
        }
        Ok(())
    }

    /// Starts a transaction, unless one is reserved already.
    fn begin(&mut self) -> Result<()> {
        self.check_files()?;
        self.connect()?;
        if !self.db()?.is_autocommit() {
            return Ok(());
        }
        let row = self.lock_file()?;
        if self.held.is_none() || row.mark.is_some_and(|mark| mark.has_landed) { Ok(()) } else { self.land_mark(row) }
    }

    /// Gets a mark into the file itself, and begins the transaction again. A long read can prevent that, and must not stop
    /// every agent, so each later transaction then tries again.
    #[cold]
    fn land_mark(&mut self, mut row: FileRow) -> Result<()> {
        let began = Instant::now();
        loop {
            if row.mark.is_none() {
                row.mark(self.db()?)?;
                self.commit(row)?;
            }
            self.roll_back();
            let tried = row.mark.map(|mark| mark.commit);
            let patience = if tried == self.stuck_mark { Duration::ZERO } else { LONG_PATIENCE };
            let has_landed = self.checkpoint("FULL", patience)?;
            row = self.lock_file()?;
            match row.mark {
                Some(mark) if mark.has_landed => return Ok(()),
                Some(mark) if Some(mark.commit) == tried && has_landed => {
                    let mark = Some(Mark { has_landed, ..mark });
                    return put_state(self.db()?, FILE_ROW, &FileRow { mark, ..row });
                }
                Some(mark) if Some(mark.commit) == tried || began.elapsed() > PATIENCE_WITH_STOPS => {
                    self.stuck_mark = Some(mark.commit);
                    return Ok(());
                }
                None if began.elapsed() > PATIENCE_WITH_STOPS => return Ok(()),
                // Another process has stopped meanwhile, and taken that mark away.
                _ => {}
            }
        }
    }

    /// Begins a transaction, and refuses one on a file that has gone back to an earlier state.
    fn lock_file(&mut self) -> Result<FileRow> {
        run(self.db()?, "BEGIN IMMEDIATE", [])?;
        self.changes_before = self.db()?.total_changes();
        let Some(held) = &self.held else { return Ok(FileRow::default()) };
        let row = FileRow::read(self.db()?).and_then(|row| match held.witness() {
            Some(witness) if witness.commits > row.commits => Err(displaced(&held.paths.file)),
            _ => Ok(row),
        });
        row.inspect_err(|_| self.roll_back())
    }

    fn write(&mut self, retain: Option<i64>, work: impl FnOnce(&mut Writing<'_>) -> Result<()>) -> Result<()> {
        let now = Time::now();
        let is_in_memory = self.held.is_none();
        let db = self.db()?;
        work(&mut Writing { db, now, is_in_memory })?;
        if self.is_provisional {
            return Ok(());
        }
        if db.total_changes() == self.changes_before {
            self.roll_back();
            return Ok(());
        }
        if (retain != self.retain || now.0.abs_diff(self.pruned.0) > SECOND as u64 / 4)
            && prune(db, retain.map(|nanos| now.0.saturating_sub(nanos)), is_in_memory)?
        {
            self.pruned = now;
            self.retain = retain;
        }
        let Some(held) = &self.held else { return run(self.db()?, "COMMIT", []).map(drop) };
        let row = FileRow::read(self.db()?)?;
        let is_wal_long = row.commits % COMMITS_PER_LOOK_AT_WAL == 0 && held.paths.wal_bytes() > LONG_WAL_BYTES;
        self.commit(row)?;
        if is_wal_long {
            // The commit stands, whatever comes of this.
            _ = self.checkpoint("RESTART", SHORT_PATIENCE);
        }
        Ok(())
    }

    /// Commits the transaction in hand, with `row` counting one more.
    fn commit(&mut self, mut row: FileRow) -> Result<()> {
        let db = self.db()?;
        row.commits += 1;
        put_state(db, FILE_ROW, &row).inspect_err(|_| _ = run(db, "ROLLBACK", []))?;
        if let Err(error) = run(db, "COMMIT", []) {
            self.void_failed_commit();
            return Err(error);
        }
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

    fn checkpoint(&mut self, mode: &str, patience: Duration) -> Result<bool> {
        wal::checkpoint(self.connection.as_mut().ok_or_else(|| damaged("it is not open"))?, mode, patience)
    }

    /// What is written to a file that has lost its name would be gone at the next start.
    pub fn check_files(&mut self) -> Result<()> {
        let Some(held) = &mut self.held else { return Ok(()) };
        let Some(which) = held.displaced() else { return held.keep_lock() };
        let path = match which {
            Displaced::File => &held.paths.file,
            Displaced::SharedMemory => &held.paths.shm,
            Displaced::Wal => &held.paths.wal,
        };
        let error = displaced(path);
        if which == Displaced::Wal && self.connection.is_some() && !self.is_provisional {
            // This process can still read it, so what it holds can be saved.
            self.roll_back();
            _ = self.checkpoint("FULL", SHORT_PATIENCE);
        }
        Err(error)
    }
}

fn displaced(path: &Path) -> StateError {
    let message = format!("{} was deleted or replaced while in use; stop the engine and look into it", path.display());
    StateError::new(StateErrorKind::Io, message)
}
