//! The tables of a state file, and the checksums of their rows. SQLite checks its own structure, but not what is in a row.

use rusqlite::Connection;
use sha2::{Digest, Sha256};

use super::wal::FileRow;
use super::write::put_state;
use crate::error::{StateError, StateErrorKind};
use crate::store::{Head, Result};

/// `SCRU`, which tells a state file from any other database.
const APPLICATION_ID: i32 = 0x5343_5255;
pub(super) const FORMAT: i32 = 2;

/// The keys of the table `state`. Its rows share a page, so a commit that changes both writes that once.
pub(super) const HEAD_ROW: i64 = 0;
pub(super) const FILE_ROW: i64 = 1;
/// This one is changed only in order to write something.
pub(super) const SCRATCH_ROW: i64 = 2;

/// The tables that are as in format 1.
const OLDER_TABLES: &str = "
    CREATE TABLE policies (version TEXT PRIMARY KEY, layout TEXT NOT NULL, in_force INTEGER NOT NULL);
    CREATE TABLE files (sha256 BLOB PRIMARY KEY, bytes BLOB NOT NULL);
    CREATE TABLE policy_files (version TEXT, position INTEGER, path TEXT NOT NULL, sha256 BLOB NOT NULL, PRIMARY KEY (version, position));
    CREATE TABLE log (number INTEGER PRIMARY KEY, written INTEGER NOT NULL, lines TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE owed (number INTEGER PRIMARY KEY, output TEXT NOT NULL, checksum INTEGER NOT NULL);";

const NEWER_TABLES: &str = "
    CREATE TABLE state (key INTEGER PRIMARY KEY, json TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE agents (name TEXT PRIMARY KEY, number INTEGER NOT NULL, version TEXT NOT NULL, due INTEGER NOT NULL, json TEXT NOT NULL, checksum INTEGER NOT NULL) WITHOUT ROWID;
    CREATE INDEX agents_by_due ON agents (due, number);
    CREATE TABLE journal (agent TEXT NOT NULL, sequence INTEGER NOT NULL, entry TEXT NOT NULL, checksum INTEGER NOT NULL, UNIQUE (agent, sequence));
    CREATE TABLE snapshots (agent TEXT NOT NULL, sequence INTEGER NOT NULL, token INTEGER NOT NULL, part INTEGER NOT NULL, checksum INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (agent, sequence, token, part));
    CREATE TABLE answers (number INTEGER PRIMARY KEY, written INTEGER NOT NULL, agent TEXT NOT NULL, id TEXT NOT NULL, scope INTEGER NOT NULL, answer TEXT NOT NULL, checksum INTEGER NOT NULL, UNIQUE (agent, id));";

/// Makes an empty database a state file.
pub(super) fn create(db: &Connection) -> Result<()> {
    db.execute_batch(OLDER_TABLES)?;
    add_newer_tables(db)
}

pub(super) fn add_newer_tables(db: &Connection) -> Result<()> {
    db.execute_batch(NEWER_TABLES)?;
    put_state(db, HEAD_ROW, &Head::default())?;
    put_state(db, FILE_ROW, &FileRow::default())?;
    Ok(db.execute_batch(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"))?)
}

/// The format of a state file, or `None` for an empty database. One of another kind or a newer format is an error.
pub(super) fn format_of(db: &Connection) -> Result<Option<i32>> {
    let sql = "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
    match db.query_row(sql, [], |row| Ok((row.get(0)?, row.get(1)?, row.get::<_, i64>(2)?)))? {
        (APPLICATION_ID, format @ 1..=FORMAT, _) => Ok(Some(format)),
        (APPLICATION_ID, newer, _) if newer > FORMAT => {
            let message = format!("it has format {newer}, and this release reads up to {FORMAT}; use a newer release");
            Err(StateError::new(StateErrorKind::NewerFormat, message))
        }
        (0, 0, 0) => Ok(None),
        _ => Err(StateError::new(StateErrorKind::Damaged, "it is a database, but not a state file")),
    }
}

pub(super) fn checksum(parts: &[impl AsRef<[u8]>]) -> i64 {
    let digest =
        parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part).chain_update([0])).finalize();
    digest.iter().take(8).fold(0, |sum, byte| sum << 8 | i64::from(*byte))
}

pub(super) fn journal_checksum(agent: &str, sequence: u64, entry: &str) -> i64 {
    checksum(&[agent.as_bytes(), &sequence.to_le_bytes(), entry.as_bytes()])
}

pub(super) fn part_checksum(token: u64, number: u64, bytes: &[u8]) -> i64 {
    checksum(&[&token.to_le_bytes(), &number.to_le_bytes(), bytes])
}

pub(super) fn answer_checksum(agent: &str, id: &str, scope: i64, answer: &str) -> i64 {
    checksum(&[agent.as_bytes(), id.as_bytes(), &scope.to_le_bytes(), answer.as_bytes()])
}
