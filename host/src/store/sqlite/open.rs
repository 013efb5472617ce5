//! Opens a state file, or makes one. A file that is refused is left as it was.

use std::path::Path;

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

impl Sqlite {
    pub fn in_memory() -> Result<Sqlite> {
        let db = Connection::open_in_memory()?;
        schema::create(&db)?;
        Ok(Sqlite::new(None, Writer::new(Some(db), None), false))
    }

    /// Opens a file for an engine, and makes it if there is none.
    pub fn open(path: &Path, access: Access) -> Result<Sqlite> {
        let mut held = Held::take(Paths::of(path)?, access)?;
        let paths = held.paths.clone();
        let evidence = Evidence::gather(&paths);
        if !paths.file.exists() {
            make_file(&mut held, &evidence)?;
        }
        let reader = match paths.file.metadata().map_err(io_error)?.len() {
            // SQLite would throw the WAL away.
            0 if evidence.has_wal => return Err(is_empty(&paths)),
            _ => connect::reader(&paths.file)?,
        };
        let format = match schema::format_of(&reader)? {
            Some(format) => format,
            None => make_tables(&reader, &paths)?,
        };
        held.displaced();
        let bytes = paths.file.metadata().map_err(io_error)?.len() + paths.wal_bytes();
        if bytes <= CHECKED_WHOLE || format < FORMAT {
            check::structure(&reader, "quick_check")?;
        }
        if let Some(warning) = check_newest(&reader, &paths)? {
            tracing::warn!(target: "scruple::state", "{warning}");
        }
        let upgrade = if format < FORMAT { begin_upgrade(&paths)? } else { None };
        if upgrade.is_none() && bytes <= CHECKED_WHOLE {
            check::rows(&reader)?;
        }
        let readers = Readers::new(vec![connect::reader(&paths.file)?, reader]);
        Ok(match upgrade {
            Some(db) => Sqlite::new(Some(readers), Writer::provisional(db, held), true),
            None => Sqlite::new(Some(readers), Writer::new(None, Some(held)), false),
        })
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
        Sqlite::new(Some(Readers::new(vec![db])), Writer::new(None, None), false)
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

/// A file that is gone starts anew only if it was last left whole. Otherwise it may have been taken from under an engine.
fn make_file(held: &mut Held, evidence: &Evidence) -> Result<()> {
    if evidence.has_wal || evidence.witness.is_some_and(|witness| !witness.was_whole) {
        let name = held.paths.name();
        let message = format!(
            "it is gone, though it was in use and never stopped cleanly. Put it back; or to start anew, with every \
             agent forgotten, delete {name}.lock, {name}-wal and {name}-shm"
        );
        return Err(StateError::new(StateErrorKind::Damaged, message));
    }
    held.set_witness(None);
    match private().create_new(true).open(&held.paths.file) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(io_error(error)),
        _ => Ok(()),
    }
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
