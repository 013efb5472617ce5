//! Connections, and how they wait for each other.

use std::path::Path;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OpenFlags, config::DbConfig};

use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::store::{Result, damaged};

/// How long a write waits for those of other processes.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
/// SQLite's own pauses grow to 100 ms, in which a busy process would take every turn.
pub(super) const PAUSE: Duration = Duration::from_micros(300);

#[doc(hidden)]
impl From<rusqlite::Error> for StateError {
    fn from(error: rusqlite::Error) -> Self {
        let io = |message: String| StateError::new(StateErrorKind::Io, message);
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => io("the disk is full".into()),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => damaged(error),
            Some(ErrorCode::SystemIoFailure) => io(format!("{error}; the disk may be full")),
            Some(ErrorCode::DatabaseBusy) => StateError::new(
                StateErrorKind::InUse,
                format!(
                    "another process has kept it locked for {} seconds: it is paused, or upgrading or erasing",
                    PATIENCE.as_secs()
                ),
            ),
            Some(_) => io(error.to_string()),
        }
    }
}

pub(super) fn connect(path: &Path, access: OpenFlags) -> Result<Connection> {
    let mut db = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    set_patience(&mut db, PATIENCE)?;
    db.set_prepared_statement_cache_capacity(48);
    Ok(db)
}

/// For an engine's reads. It may undo what a killed process left half done, but changes the file in no other way.
pub(super) fn reader(path: &Path) -> Result<Connection> {
    let db = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    Ok(db)
}

pub(super) fn writer(path: &Path) -> Result<Connection> {
    let db = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    db.execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")?;
    use_wal(&db)?;
    db.execute_batch("PRAGMA journal_size_limit = 16777216;")?;
    Ok(db)
}

/// Two processes that switch at once would wait for each other, so SQLite fails one of them without waiting.
pub(super) fn use_wal(db: &Connection) -> Result<()> {
    let began = Instant::now();
    loop {
        match db.query_row("PRAGMA journal_mode = WAL", [], |row| row.get::<_, String>(0)) {
            Ok(mode) if mode == "wal" => return Ok(()),
            Ok(_) => return Err(StateError::new(StateErrorKind::Io, "it is not on a local disk")),
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && began.elapsed() < PATIENCE => {
                thread::sleep(PAUSE);
            }
            Err(error) => return Err(error.into()),
        }
    }
}

pub(super) fn set_patience(db: &mut Connection, patience: Duration) -> Result<()> {
    let mut began = Instant::now();
    Ok(db.busy_handler(Some(move |tries| {
        if tries == 0 {
            began = Instant::now();
        }
        let waited = began.elapsed();
        thread::sleep(PAUSE + waited / 1000);
        waited < patience
    }))?)
}

/// Connections for reading, so that a read waits neither for a sync nor for one long read.
pub(super) struct Readers {
    idle: Mutex<Vec<Connection>>,
    returned: Condvar,
}

impl Readers {
    pub fn new(connections: Vec<Connection>) -> Readers {
        Readers { idle: Mutex::new(connections), returned: Condvar::new() }
    }

    pub fn with<T>(&self, read: impl FnOnce(&Connection) -> T) -> T {
        let mut idle = lock(&self.idle);
        let db = loop {
            match idle.pop() {
                Some(db) => break db,
                None => idle = self.returned.wait(idle).unwrap_or_else(PoisonError::into_inner),
            }
        };
        drop(idle);
        let found = read(&db);
        lock(&self.idle).push(db);
        self.returned.notify_one();
        found
    }
}
