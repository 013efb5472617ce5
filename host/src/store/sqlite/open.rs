//! Opens a state file, or makes one. A file that is refused is left as it was.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, OpenFlags, backup::Backup, backup::StepResult};

use super::connect::{self, Readers};
use super::files::{Held, Paths, Witness, io_error, private};
use super::schema::{self, FORMAT};
use super::wal::{Evidence, check_newest};
use super::writer::Writer;
use super::{Sqlite, check, upgrade};
use crate::error::{StateError, StateErrorKind};
use crate::store::{Access, Result};

/// A file up to this size is checked whole as it opens. In a larger one, each row is checked when it is read, so that
/// opening costs no more however much is stored.
const CHECKED_WHOLE: u64 = 1 << 20;
/// How long an engine waits for one that started just before it to accept a file that was deleted or put back.
const START_PATIENCE: Duration = Duration::from_secs(2);

impl Sqlite {
    pub fn in_memory() -> Result<Sqlite> {
        let db = Connection::open_in_memory()?;
        schema::create(&db)?;
        Ok(Sqlite::new(None, Writer::new(Some(db), None)))
    }

    /// Opens a file for an engine, and makes it if there is none.
    pub fn open(path: &Path, access: Access) -> Result<Sqlite> {
        Sqlite::open_checking(path, access, CHECKED_WHOLE)
    }

    /// As [`open`](Sqlite::open). It checks the file whole if that has no more than `most_bytes`.
    pub(super) fn open_checking(path: &Path, access: Access, most_bytes: u64) -> Result<Sqlite> {
        let mut held = Held::take(Paths::of(path)?, access)?;
        let paths = held.paths.clone();
        let has_wal = patiently(&mut held, make_if_missing)?;
        let reader = match paths.file.metadata().map_err(io_error)?.len() {
            // SQLite would throw the WAL away.
            0 if has_wal => return Err(is_empty(&paths)),
            _ => connect::reader(&paths.file)?,
        };
        let format = match schema::format_of(&reader)? {
            Some(format) => format,
            None => make_tables(&reader, &paths)?,
        };
        held.displaced();
        let is_small = paths.file.metadata().map_err(io_error)?.len() + paths.wal_bytes() <= most_bytes;
        if is_small || format < FORMAT {
            check::structure(&reader, "quick_check")?;
        }
        patiently(&mut held, |held| accept_as_newest(&reader, held))?;
        let upgrade = if format < FORMAT { begin_upgrade(&paths)? } else { None };
        if upgrade.is_none() && is_small {
            check::rows(&reader)?;
        }
        let was_alone = held.was_alone();
        let readers = Readers::new(vec![connect::reader(&paths.file)?, reader]);
        let is_upgrading = upgrade.is_some().into();
        let writer = match upgrade {
            Some(db) => Writer::provisional(db, held),
            None => Writer::new(None, Some(held)),
        };
        Ok(Sqlite { is_upgrading, was_alone, ..Sqlite::new(Some(readers), writer) })
    }

    /// Opens a file only to read its agents. One of an older format is upgraded in a temporary copy.
    pub fn open_to_read(path: &Path) -> Result<Sqlite> {
        let paths = Paths::of_existing(path)?;
        let (db, _) = read_only(&paths)?;
        check_newest(&db, &paths)?;
        Ok(Sqlite::reading(in_this_format(db)?))
    }

    /// Opens a file only to read its log, which is the same in every format.
    pub fn open_log(path: &Path) -> Result<Sqlite> {
        let paths = Paths::of_existing(path)?;
        let (db, _) = read_only(&paths)?;
        if let Err(error) = check_newest(&db, &paths) {
            tracing::warn!(target: "scruple::state", "{}", error.in_file(path));
        }
        Ok(Sqlite::reading(db))
    }

    fn reading(db: Connection) -> Sqlite {
        Sqlite::new(Some(Readers::new(vec![db])), Writer::new(None, None))
    }
}

/// A connection to a state file, and the file's format.
pub(super) fn read_only(paths: &Paths) -> Result<(Connection, i32)> {
    let not_state = || StateError::new(StateErrorKind::Damaged, "it is empty, not a state file");
    if paths.file.metadata().map_err(io_error)?.len() == 0 {
        return Err(not_state());
    }
    let db = connect::connect(&paths.file, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let format = schema::format_of(&db)?.ok_or_else(not_state)?;
    Ok((db, format))
}

/// The same connection, or for an older format one to a temporary copy that has been upgraded.
pub(super) fn in_this_format(db: Connection) -> Result<Connection> {
    if schema::format_of(&db)? == Some(FORMAT) {
        return Ok(db);
    }
    // With no name, SQLite makes a private file that goes when it is closed.
    let mut copy = Connection::open("")?;
    if Backup::new(&db, &mut copy)?.step(-1)? != StepResult::Done {
        return Err(StateError::new(StateErrorKind::InUse, "another process has it locked"));
    }
    if schema::format_of(&copy)? != Some(FORMAT) {
        copy.execute_batch("BEGIN")?;
        upgrade::from_format_1(&copy)?;
        copy.execute_batch("COMMIT")?;
    }
    Ok(copy)
}

/// Only an engine that is alone may accept that a file is gone or has gone back. Beside others, that is an error, unless
/// they are starting too and the first of them accepts it.
fn patiently<T>(held: &mut Held, mut attempt: impl FnMut(&mut Held) -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        match attempt(held) {
            Err(_) if !held.was_alone() && began.elapsed() < START_PATIENCE => thread::sleep(Duration::from_millis(10)),
            outcome => return outcome,
        }
    }
}

/// A file that is gone starts anew only if it was last left whole. Gives whether there was a WAL beforehand.
fn make_if_missing(held: &mut Held) -> Result<bool> {
    let Evidence { witness, has_wal } = Evidence::gather(&held.paths);
    if held.paths.file.exists() {
        return Ok(has_wal);
    }
    let name = held.paths.name().to_string();
    if has_wal || witness.is_some_and(|witness| !witness.was_whole || !held.was_alone()) {
        let message = format!(
            "it is gone, though it was in use. Put it back; or to start anew, with every agent forgotten, stop its \
             engines and delete {name}.lock, {name}-wal and {name}-shm"
        );
        return Err(StateError::new(StateErrorKind::Damaged, message));
    }
    if witness.is_some() {
        tracing::warn!(target: "scruple::state", "{name} is gone, so its agents start anew");
        held.set_witness(None);
    }
    match private().create_new(true).open(&held.paths.file) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(io_error(error)),
        _ => Ok(false),
    }
}

fn accept_as_newest(db: &Connection, held: &mut Held) -> Result<()> {
    let Some(warning) = check_newest(db, &held.paths)? else { return Ok(()) };
    if !held.was_alone() {
        let message = format!("{warning}, and engines are using that; stop them before putting a backup in its place");
        return Err(StateError::new(StateErrorKind::Damaged, message));
    }
    tracing::warn!(target: "scruple::state", "{warning}");
    held.set_witness(None);
    Ok(())
}

/// The tables are made before the file gets a WAL, so that a copy of the file alone is never an empty database.
fn make_tables(db: &Connection, paths: &Paths) -> Result<i32> {
    db.execute_batch("BEGIN IMMEDIATE")?;
    // Another process may have been first.
    if schema::format_of(db)?.is_none() {
        let mode: String = db.query_row("PRAGMA journal_mode", [], |row| row.get(0))?;
        if mode == "wal" || Witness::read(paths).is_some() {
            return Err(is_empty(paths));
        }
        #[cfg(unix)]
        std::fs::set_permissions(&paths.file, std::os::unix::fs::PermissionsExt::from_mode(0o600)).map_err(io_error)?;
        schema::create(db)?;
    }
    db.execute_batch("COMMIT")?;
    connect::use_wal(db)?;
    Ok(schema::format_of(db)?.unwrap_or(FORMAT))
}

fn is_empty(paths: &Paths) -> StateError {
    let name = paths.name();
    let message = format!(
        "it is empty, though it has been used: it was cut short, or copied without {name}-wal. Put it back; or to start \
         anew, with every agent forgotten, delete it with {name}.lock, {name}-wal and {name}-shm"
    );
    StateError::new(StateErrorKind::Damaged, message)
}

/// Gives a connection whose open transaction has upgraded the file, unless another process has done that meanwhile.
fn begin_upgrade(paths: &Paths) -> Result<Option<Connection>> {
    let db = connect::writer(&paths.file)?;
    // The old rows may hold values that are now left out.
    db.execute_batch("PRAGMA secure_delete = ON; BEGIN IMMEDIATE")?;
    if schema::format_of(&db)? == Some(FORMAT) {
        return Ok(None);
    }
    upgrade::from_format_1(&db)?;
    Ok(Some(db))
}
