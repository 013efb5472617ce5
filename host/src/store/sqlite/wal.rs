//! Keeps a file that lacks its newest steps from opening as if it had them.
//!
//! While a state is in use, its newest commits are only in `FILE-wal`. So before the first of them the file itself gets a
//! [`Mark`], and a marked file with neither a WAL nor a [`Witness`] is refused. A clean stop moves everything into the
//! file, and takes the mark away.

use std::thread;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::files::{Paths, Witness};
use super::schema::{self, FILE_ROW, FORMAT};
use super::{connect, read};
use crate::error::{StateError, StateErrorKind};
use crate::store::Result;

/// What a state knows of its own files.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct FileRow {
    /// How many transactions it has had.
    pub commits: u64,
    pub mark: Option<Mark>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    /// The commit that made it.
    pub commit: u64,
    /// SQLite's `schema_version`. A copy that SQLite makes is whole, and has another, so the mark does not count there.
    pub schema: i64,
    /// It is known to have been moved from the WAL into the file.
    pub has_landed: bool,
}

/// A `.backup` gets one more than the `schema_version` of the file that it replaces, so ours stays far above those.
const LEAST_SCHEMA: i64 = 1 << 20;

impl FileRow {
    pub fn read(db: &Connection) -> Result<FileRow> {
        read::at_one_moment(db, || {
            let row: FileRow = read::state(db, FILE_ROW)?;
            let schema = schema_version(db)?;
            Ok(FileRow { mark: row.mark.filter(|mark| mark.schema == schema), ..row })
        })
    }

    /// Gives it a mark, for the commit in hand.
    pub fn mark(&mut self, db: &Connection) -> Result<()> {
        if schema_version(db)? < LEAST_SCHEMA {
            db.execute_batch(&format!("PRAGMA schema_version = {LEAST_SCHEMA}"))?;
        }
        self.mark = Some(Mark { commit: self.commits + 1, schema: schema_version(db)?, has_landed: false });
        Ok(())
    }
}

fn schema_version(db: &Connection) -> Result<i64> {
    Ok(db.prepare_cached("PRAGMA schema_version")?.query_row([], |row| row.get(0))?)
}

/// Refuses a state that lacks steps which were answered. One that was put back on purpose, after a clean stop, gives a
/// warning.
pub(super) fn check_newest(db: &Connection, paths: &Paths) -> Result<Option<String>> {
    let check = || {
        let evidence = Evidence::gather(paths);
        // Format 1 has no count, but may have lost an upgrade with its WAL.
        let found = if schema::format_of(db)? == Some(FORMAT) { FileRow::read(db)? } else { FileRow::default() };
        evidence.judge(found, paths)
    };
    // Another process may have made its very first commit between the two looks.
    check().or_else(|_| check())
}

/// What lies beside a file. If that is looked at before the file, it is never ahead of a whole state.
pub(super) struct Evidence {
    pub witness: Option<Witness>,
    pub has_wal: bool,
}

impl Evidence {
    pub fn gather(paths: &Paths) -> Evidence {
        Evidence { has_wal: paths.wal_bytes() > 0, witness: Witness::read(paths) }
    }

    fn judge(&self, found: FileRow, paths: &Paths) -> Result<Option<String>> {
        let name = paths.name();
        let lost = |cause: String| {
            let message = format!(
                "its newest steps are missing: {cause}. Put back what is missing; or delete {name} with {name}-wal, \
                 {name}-shm and {name}.lock, and put a backup in its place. `scruple state backup --stale` makes one of \
                 what is left"
            );
            Err(StateError::new(StateErrorKind::Damaged, message))
        };
        let behind = self.witness.map(|witness| (witness.commits.saturating_sub(found.commits), witness.was_whole));
        match behind {
            Some((0, _)) => Ok(None),
            Some((missing, false)) => lost(format!(
                "{name}.lock knows of {missing} more commits, so {name}-wal is damaged or gone, or the file was replaced"
            )),
            _ if found.mark.is_some() && !self.has_wal => {
                lost(format!("it was copied or moved while in use, without {name}-wal"))
            }
            Some((missing, true)) => {
                Ok(Some(format!("{name} is {missing} commits older than the state that was last used under that name")))
            }
            None => Ok(None),
        }
    }
}

/// Moves all of the WAL into the file, and returns whether it could. `mode` is one of SQLite's that wait.
pub(super) fn checkpoint(db: &mut Connection, mode: &str, patience: Duration) -> Result<bool> {
    let began = Instant::now();
    connect::set_patience(db, patience)?;
    let outcome = loop {
        match db.query_row(&format!("PRAGMA wal_checkpoint({mode})"), [], |row| row.get::<_, bool>(0)) {
            // SQLite does not wait for another process's checkpoint.
            Ok(true) if began.elapsed() < patience => thread::sleep(connect::PAUSE),
            was_blocked => break was_blocked,
        }
    };
    connect::set_patience(db, connect::PATIENCE)?;
    Ok(!outcome?)
}
