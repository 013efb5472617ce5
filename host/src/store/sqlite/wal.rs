//! Keeps a file that lacks its newest steps from opening as if it had them.
//!
//! While a state is in use, its newest commits are only in `FILE-wal`. So the file itself is made to say that it needs
//! its WAL, and the WAL to say the opposite. A copy of the file alone then shows the mark, while a copy that SQLite
//! makes does not. A clean stop moves everything into the file, and takes the mark away.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::files::{Paths, Witness};
use super::read;
use super::schema::{self, FILE_ROW, FORMAT};
use crate::error::{StateError, StateErrorKind};
use crate::store::Result;

/// What a state knows of its own files.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct FileRow {
    /// How many transactions it has had.
    pub commits: u64,
    pub standing: Standing,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Standing {
    /// The file itself has no mark, so whoever writes next must make one.
    #[default]
    Whole,
    /// The mark. It is moved into the file, and then changed to `InUse`.
    Marked,
    InUse,
}

impl FileRow {
    pub fn read(db: &Connection) -> Result<FileRow> {
        read::state(db, FILE_ROW)
    }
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
                "its newest steps are missing: {cause}. Put back what is missing, or accept the loss: \
                 `scruple state backup --stale` makes a copy that opens"
            );
            Err(StateError::new(StateErrorKind::Damaged, message))
        };
        let behind = self.witness.map(|witness| (witness.commits.saturating_sub(found.commits), witness.was_whole));
        match behind {
            Some((0, _)) => Ok(None),
            Some((missing, false)) => lost(format!(
                "{name}.lock knows of {missing} more commits, so {name}-wal is damaged or gone, or the file was replaced"
            )),
            _ if found.standing == Standing::Marked && !self.has_wal => {
                lost(format!("it was copied or moved while in use, without {name}-wal"))
            }
            Some((missing, true)) => {
                Ok(Some(format!("{name} is {missing} commits older than the state that was last used under that name")))
            }
            None => Ok(None),
        }
    }
}

/// How far a WAL has grown, in pages, and how many of those are in the file too.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub pages: i64,
    pub moved: i64,
    /// A reader or writer was in the way.
    pub was_blocked: bool,
}

/// Moves the WAL into the file. `mode` is one of SQLite's, of which `NOOP` only looks.
pub(super) fn checkpoint(db: &Connection, mode: &str) -> Result<Progress> {
    let mut statement = db.prepare_cached(&format!("PRAGMA wal_checkpoint({mode})"))?;
    Ok(statement
        .query_row([], |row| Ok(Progress { was_blocked: row.get(0)?, pages: row.get(1)?, moved: row.get(2)? }))?)
}
