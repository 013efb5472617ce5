//! Reads rows back, and holds each against its checksum.

use foldhash::HashMap;
use rusqlite::{Connection, Params, Row};
use sha2::{Digest, Sha256};

use super::{checksum, signed};
use crate::store::backend::{StoredAgent, StoredPolicy};
use crate::store::{Result, damaged};

pub(super) fn rows<T>(
    connection: &Connection,
    sql: &str,
    params: impl Params,
    read: impl FnMut(&Row<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    connection.prepare_cached(sql)?.query_and_then(params, read)?.collect()
}

/// The checksum is the row's last column.
fn verify(row: &Row<'_>, parts: &[&str], what: impl FnOnce() -> String) -> Result<()> {
    let stored: i64 = row.get(row.as_ref().column_count() - 1)?;
    if stored == checksum(parts) {
        Ok(())
    } else {
        Err(damaged(format_args!("{} does not match its checksum", what())))
    }
}

/// The text of a row that has only that and its checksum.
pub(super) fn checked(row: &Row<'_>, what: &str) -> Result<String> {
    let text: String = row.get(0)?;
    verify(row, &[&text], || what.into()).map(|()| text)
}

pub(super) fn agents(connection: &Connection, only: Option<&str>) -> Result<Vec<StoredAgent>> {
    // Both tables must be read as of one moment.
    let connection = &connection.unchecked_transaction()?;
    let sql = "SELECT name, version, image, checksum FROM agents WHERE ?1 IS NULL OR name = ?1 ORDER BY rowid";
    let mut agents = rows(connection, sql, [only], |row| {
        let name: String = row.get(0)?;
        let version: String = row.get(1)?;
        let image: String = row.get(2)?;
        verify(row, &[&name, &version, &image], || format!("the snapshot of agent {name:?}"))?;
        Ok(StoredAgent { name: name.into(), version, image, journal: Vec::new() })
    })?;
    let positions: HashMap<_, usize> = agents.iter().map(|agent| agent.name.clone()).zip(0..).collect();
    let sql = "SELECT number, agent, entry, checksum FROM journal WHERE ?1 IS NULL OR agent = ?1 ORDER BY number";
    rows(connection, sql, [only], |row| {
        let number: i64 = row.get(0)?;
        let agent: String = row.get(1)?;
        let entry: String = row.get(2)?;
        verify(row, &[&agent, &entry], || format!("journal entry {number}"))?;
        let position =
            positions.get(agent.as_str()).ok_or_else(|| damaged(format_args!("agent {agent:?} has no snapshot")))?;
        agents[*position].journal.push((number as u64, entry));
        Ok(())
    })?;
    Ok(agents)
}

pub(super) fn policy(connection: &Connection, version: Option<&str>) -> Result<Option<StoredPolicy>> {
    let sql = "SELECT version, layout FROM policies WHERE version = ?1 OR ?1 IS NULL AND in_force";
    let Some((version, layout)) =
        rows(connection, sql, [version], |row| Ok((row.get::<_, String>(0)?, row.get::<_, String>(1)?)))?.pop()
    else {
        return Ok(None);
    };
    let sql =
        "SELECT path, sha256, bytes FROM policy_files JOIN files USING (sha256) WHERE version = ? ORDER BY position";
    let files = rows(connection, sql, [&version], |row| {
        let path: String = row.get(0)?;
        let sha256: Vec<u8> = row.get(1)?;
        let bytes: Vec<u8> = row.get(2)?;
        let is_whole = Sha256::digest(&bytes)[..] == sha256;
        if is_whole {
            Ok((path, bytes.into()))
        } else {
            Err(damaged(format_args!("the stored copy of {path} has changed")))
        }
    })?;
    Ok(Some(StoredPolicy { version, layout, files }))
}

pub(super) fn log(connection: &Connection, from: u64, most: usize) -> Result<Vec<(u64, String)>> {
    let sql = "SELECT number, lines, checksum FROM log
               WHERE number >= coalesce((SELECT max(number) FROM log WHERE number <= ?1), 0) ORDER BY number LIMIT ?2";
    rows(connection, sql, (signed(from), signed(most as u64)), |row| {
        let number: i64 = row.get(0)?;
        let lines: String = row.get(1)?;
        verify(row, &[&lines], || format!("the audit log from line {number}")).map(|()| (number as u64, lines))
    })
}
