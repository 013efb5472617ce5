//! The tables that lead from the ID of an ask to its agent, and that keep an ID from being given twice.
//!
//! The asks themselves are part of their agents. These tables are made for the first ask, so a file may lack them.

use std::collections::BTreeSet;

use rusqlite::{Connection, Params, Row};

use super::read::{self, verify};
use super::schema::checksum;
use super::signed;
use super::write::run;
use crate::monitor::AskIndex;
use crate::store::Result;

/// A row of `askers` outlasts its agent, even one that is erased, so it has a digest in place of the name.
const TABLES: &str = "
    CREATE TABLE asks (agent TEXT NOT NULL, id TEXT NOT NULL, waits INTEGER NOT NULL, checksum INTEGER NOT NULL, PRIMARY KEY (agent, id)) WITHOUT ROWID;
    CREATE INDEX asks_by_id ON asks (id);
    CREATE INDEX waiting_asks ON asks (agent) WHERE waits;
    CREATE TABLE askers (digest INTEGER PRIMARY KEY, raised INTEGER NOT NULL, checksum INTEGER NOT NULL);";

fn has_tables(db: &Connection) -> Result<bool> {
    Ok(db.prepare_cached("SELECT 1 FROM sqlite_schema WHERE name = 'asks'")?.exists([])?)
}

fn rows<T>(db: &Connection, sql: &str, params: impl Params, each: impl FnMut(&Row<'_>) -> Result<T>) -> Result<Vec<T>> {
    if has_tables(db)? { read::rows(db, sql, params, each) } else { Ok(Vec::new()) }
}

fn id_checksum(agent: &str, id: &str, waits: bool) -> i64 {
    checksum(&[agent.as_bytes(), id.as_bytes(), &[u8::from(waits)]])
}

fn count_checksum(digest: i64, raised: i64) -> i64 {
    checksum(&[digest.to_le_bytes(), raised.to_le_bytes()])
}

/// The agent, the ID and whether it waits, from a whole row of `asks`.
fn read_id(row: &Row<'_>) -> Result<(String, String, bool)> {
    let agent: String = row.get(0)?;
    let id: String = row.get(1)?;
    let waits = row.get(2)?;
    verify(row, id_checksum(&agent, &id, waits), || format!("an ask of agent {agent:?}"))?;
    Ok((agent, id, waits))
}

/// The count, from a whole row of `askers`.
fn read_count(row: &Row<'_>) -> Result<u64> {
    let raised: i64 = row.get(1)?;
    verify(row, count_checksum(row.get(0)?, raised), || "a count of asks".into())?;
    Ok(raised.unsigned_abs())
}

pub(super) fn agents_with(db: &Connection, id: &str) -> Result<Vec<String>> {
    rows(db, "SELECT * FROM asks WHERE id = ?", [id], |row| Ok(read_id(row)?.0))
}

pub(super) fn asking_agents(db: &Connection) -> Result<Vec<String>> {
    rows(db, "SELECT DISTINCT agent FROM asks WHERE waits", [], |row| Ok(row.get(0)?))
}

pub(super) fn raised(db: &Connection, agent: &str) -> Result<u64> {
    Ok(rows(db, "SELECT * FROM askers WHERE digest = ?", [checksum(&[agent])], read_count)?.pop().unwrap_or(0))
}

pub(super) fn put(db: &Connection, agent: &str, index: &AskIndex) -> Result<()> {
    if !has_tables(db)? {
        db.execute_batch(TABLES)?;
    }
    let read_row = |row: &Row<'_>| Ok((row.get(0)?, row.get(1)?));
    let stored = read::rows(db, "SELECT id, waits FROM asks WHERE agent = ?", [agent], read_row)?;
    let stored: BTreeSet<(String, bool)> = stored.into_iter().collect();
    let wanted: BTreeSet<(String, bool)> = index.ids.iter().cloned().collect();
    for (id, _) in stored.difference(&wanted) {
        run(db, "DELETE FROM asks WHERE agent = ? AND id = ?", (agent, id))?;
    }
    for (id, waits) in wanted.difference(&stored) {
        run(db, "INSERT OR REPLACE INTO asks VALUES (?, ?, ?, ?)", (agent, id, waits, id_checksum(agent, id, *waits)))?;
    }
    let digest = checksum(&[agent]);
    let raised = signed(index.raised);
    run(db, "INSERT OR REPLACE INTO askers VALUES (?, ?, ?)", (digest, raised, count_checksum(digest, raised)))
        .map(drop)
}

pub(super) fn drop_ids(db: &Connection, agent: &str) -> Result<()> {
    if has_tables(db)? {
        run(db, "DELETE FROM asks WHERE agent = ?", [agent])?;
    }
    Ok(())
}

/// Holds every row against its checksum.
pub(super) fn check(db: &Connection) -> Result<()> {
    rows(db, "SELECT * FROM asks", [], |row| read_id(row).map(drop))?;
    rows(db, "SELECT * FROM askers", [], |row| read_count(row).map(drop)).map(drop)
}
