//! The state file: an SQLite database in write-ahead mode. A file that is refused has only ever been read.

mod read;
mod write;

use std::fs::{File, OpenOptions, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};
use sha2::{Digest, Sha256};

use self::write::Writer;
use super::backend::{Backend, StoredAgent, StoredPolicy, Write};
use super::{Result, damaged};
use crate::error::{StateError, StateErrorKind};
use crate::lock;

/// `SCRU`, which tells a state file from any other database.
const APPLICATION_ID: i32 = 0x5343_5255;
const FORMAT: i32 = 1;
/// In a larger file, the log and the answers are checked only as they are read, so that they do not slow recovery.
const CHECKED_WHOLE: u64 = 256 << 20;
const ONE_PAGE: u64 = 4096;
const READ_AT_START: [&str; 6] = ["policies", "files", "policy_files", "agents", "journal", "owed"];

const SCHEMA: &str = "
    CREATE TABLE policies (version TEXT PRIMARY KEY, layout TEXT NOT NULL, in_force INTEGER NOT NULL);
    CREATE TABLE files (sha256 BLOB PRIMARY KEY, bytes BLOB NOT NULL);
    CREATE TABLE policy_files (version TEXT, position INTEGER, path TEXT NOT NULL, sha256 BLOB NOT NULL, PRIMARY KEY (version, position));
    CREATE TABLE agents (name TEXT PRIMARY KEY, version TEXT NOT NULL, image TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE journal (number INTEGER PRIMARY KEY, agent TEXT NOT NULL, entry TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE log (number INTEGER PRIMARY KEY, written INTEGER NOT NULL, lines TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE answers (number INTEGER PRIMARY KEY, written INTEGER NOT NULL, agent TEXT, id TEXT, answer TEXT NOT NULL, checksum INTEGER NOT NULL, UNIQUE (agent, id));
    CREATE TABLE owed (number INTEGER PRIMARY KEY, output TEXT NOT NULL, checksum INTEGER NOT NULL);";

/// A state file or a database in memory.
///
/// A file has a reader from the start, and gets a writer at its first commit. A database in memory has one connection,
/// the writer, which serves reads too.
pub(super) struct Sqlite {
    /// So that reading does not wait for a sync. It comes first so that the writer closes last, and tidies up.
    reader: Mutex<Option<Connection>>,
    writer: Mutex<Option<Writer>>,
    /// `None` in memory.
    path: Option<PathBuf>,
    /// Held for as long as this is the one writer.
    _lock: Option<Locked>,
}

struct Locked(File);

impl Drop for Locked {
    /// Closing is not enough: a child that another thread is starting shares the lock until it runs its program.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

#[doc(hidden)]
impl From<rusqlite::Error> for StateError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => StateError::new(StateErrorKind::Io, "the disk is full"),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => damaged(error),
            Some(ErrorCode::SystemIoFailure) => {
                StateError::new(StateErrorKind::Io, format!("{error}; the disk may be full"))
            }
            Some(_) => StateError::new(StateErrorKind::Io, error.to_string()),
        }
    }
}

/// SQLite checks its own structure, but not what is in a row.
fn checksum(parts: &[&str]) -> i64 {
    let digest =
        parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part).chain_update([0])).finalize();
    digest.iter().take(8).fold(0, |sum, byte| sum << 8 | i64::from(*byte))
}

fn not_open() -> StateError {
    damaged("it is not open")
}

fn io_error(error: std::io::Error) -> StateError {
    StateError::new(StateErrorKind::Io, format!("cannot be opened: {error}"))
}

/// The state holds whatever agents have said and done, so only its owner may read it.
fn create_private(path: &Path) -> std::io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path)
}

fn connect(path: &Path, access: OpenFlags) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(Duration::from_secs(5))?;
    connection.set_prepared_statement_cache_capacity(32);
    Ok(connection)
}

/// Whether the database has the schema yet. One of another kind or a newer format is an error.
fn has_schema(connection: &Connection) -> Result<bool> {
    let number = |sql: &str| connection.query_row(sql, [], |row| row.get::<_, i32>(0));
    match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
        (APPLICATION_ID, FORMAT) => Ok(true),
        (APPLICATION_ID, newer @ FORMAT..) => {
            let message = format!("it has format {newer}, and this release reads up to {FORMAT}; use a newer release");
            Err(StateError::new(StateErrorKind::NewerFormat, message))
        }
        (0, 0) if number("SELECT count(*) FROM sqlite_schema")? == 0 => Ok(false),
        _ => Err(StateError::new(StateErrorKind::Damaged, "it is a database, but not a state file")),
    }
}

fn check_structure(connection: &Connection, whole: bool) -> Result<()> {
    let scopes = if whole { &["1"][..] } else { &READ_AT_START };
    for scope in scopes {
        let verdict: String = connection.query_row(&format!("PRAGMA quick_check({scope})"), [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(damaged(verdict.lines().last().unwrap_or_default()));
        }
    }
    Ok(())
}

impl Sqlite {
    pub fn in_memory() -> Result<Sqlite> {
        let connection = Connection::open_in_memory()?;
        connection.execute_batch(SCHEMA)?;
        let writer = Mutex::new(Some(Writer::new(connection, true)));
        Ok(Sqlite { reader: Mutex::new(None), writer, path: None, _lock: None })
    }

    pub fn open_to_read(path: &Path) -> Result<Sqlite> {
        let open = || {
            let path = regular_file(path)?;
            let reader = connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            if !has_schema(&reader)? {
                return Err(StateError::new(StateErrorKind::Damaged, "it is empty, not a state file"));
            }
            Ok(Sqlite { reader: Mutex::new(Some(reader)), writer: Mutex::new(None), path: Some(path), _lock: None })
        };
        open().map_err(|error: StateError| error.in_file(path))
    }

    /// Becomes the file's one writer, but writes nothing to a file that holds anything until the first commit.
    pub fn open(path: &Path) -> Result<Sqlite> {
        if !path.exists() {
            create_private(path).map_err(io_error)?;
        }
        let path = regular_file(path)?;
        // Closing a second handle on the database itself would drop SQLite's own locks.
        let lock = create_private(&path.with_added_extension("lock")).map_err(io_error)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StateError::new(StateErrorKind::InUse, "another engine is writing to it"),
            TryLockError::Error(error) => io_error(error),
        })?;
        let lock = Locked(lock);
        let mut reader = connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let mut writer = None;
        // A first start that was cut short can leave a journal that only a writer may roll back.
        let was_cut_short = path.metadata().map_err(io_error)?.len() <= ONE_PAGE
            && !has_schema(&connect(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)?)?;
        if was_cut_short || !has_schema(&reader)? {
            let new = Writer::connect(&path)?;
            new.connection.execute_batch(&format!(
                "BEGIN; {SCHEMA} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; COMMIT;"
            ))?;
            reader = connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            writer = Some(new);
        }
        check_structure(&reader, path.metadata().map_err(io_error)?.len() <= CHECKED_WHOLE)?;
        Ok(Sqlite { reader: Mutex::new(Some(reader)), writer: Mutex::new(writer), path: Some(path), _lock: Some(lock) })
    }

    fn read<T>(&self, query: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let reader = lock(&self.reader);
        match &*reader {
            Some(reader) => query(reader),
            None => query(&lock(&self.writer).as_ref().ok_or_else(not_open)?.connection),
        }
    }
}

/// The path with no links in it, so that two names for one file share one lock. No such path reads as a URI.
fn regular_file(path: &Path) -> Result<PathBuf> {
    let path = path.canonicalize().map_err(io_error)?;
    if path.is_file() { Ok(path) } else { Err(StateError::new(StateErrorKind::Io, "it is not a regular file")) }
}

impl Backend for Sqlite {
    fn is_durable(&self) -> bool {
        self.path.is_some()
    }

    fn commit(&self, writes: &[Write], retain: Option<i64>) -> Result<()> {
        let mut writer = lock(&self.writer);
        if let (None, Some(path)) = (&*writer, &self.path) {
            *writer = Some(Writer::connect(path)?);
        }
        writer.as_mut().ok_or_else(not_open)?.commit(writes, retain)
    }

    fn agents(&self, only: Option<&str>) -> Result<Vec<StoredAgent>> {
        self.read(|connection| read::agents(connection, only))
    }

    fn policy(&self, version: Option<&str>) -> Result<Option<StoredPolicy>> {
        self.read(|connection| read::policy(connection, version))
    }

    fn answer(&self, agent: &str, id: &str) -> Result<Option<String>> {
        let sql = "SELECT answer, checksum FROM answers WHERE agent = ? AND id = ?";
        self.read(|connection| {
            Ok(read::rows(connection, sql, (agent, id), |row| read::checked(row, "an answer"))?.pop())
        })
    }

    fn owed(&self, after: u64, most: usize) -> Result<Vec<String>> {
        let sql = "SELECT output, checksum FROM owed WHERE number > ? ORDER BY number LIMIT ?";
        let bounds = (signed(after), signed(most as u64));
        self.read(|connection| read::rows(connection, sql, bounds, |row| read::checked(row, "an owed action")))
    }

    fn log(&self, from: u64, most: usize) -> Result<Vec<(u64, String)>> {
        self.read(|connection| read::log(connection, from, most))
    }

    fn last_journaled(&self) -> Result<u64> {
        self.read(|connection| {
            Ok(connection.query_row("SELECT coalesce(max(number), 0) FROM journal", [], |row| row.get::<_, i64>(0))?
                as u64)
        })
    }
}

fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partial_check_covers_what_recovery_reads_and_skips_the_log() {
        for (table, is_read_at_start) in [("journal", true), ("agents", true), ("log", false)] {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("state.db");
            let connection = Connection::open(&path).unwrap();
            connection.execute_batch(SCHEMA).unwrap();
            check_structure(&connection, false).unwrap();
            let sql = "SELECT (rootpage - 1) * (SELECT * FROM pragma_page_size) FROM sqlite_schema WHERE name = ?";
            let page: u32 = connection.query_row(sql, [table], |row| row.get(0)).unwrap();
            drop(connection);

            let mut bytes = std::fs::read(&path).unwrap();
            bytes[page as usize] = 0xff;
            std::fs::write(&path, bytes).unwrap();
            let connection = Connection::open(&path).unwrap();
            assert!(check_structure(&connection, true).is_err(), "{table}");
            assert_eq!(check_structure(&connection, false).is_err(), is_read_at_start, "{table}");
        }
    }
}
