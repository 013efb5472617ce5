//! Reads rows back, and holds each against its checksum.

use rusqlite::{Connection, Params, Row};
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::schema::{HEAD_ROW, answer_checksum, checksum, journal_checksum, part_checksum};
use super::signed;
use crate::store::backend::{AgentRow, Head, NEVER, Position, Scope, Start, StoredAgent, StoredPolicy, Which};
use crate::store::{Result, damaged};

pub(super) fn rows<T>(
    db: &Connection,
    sql: &str,
    params: impl Params,
    read: impl FnMut(&Row<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    db.prepare_cached(sql)?.query_and_then(params, read)?.collect()
}

/// Runs several reads as of one moment.
pub(super) fn at_one_moment<T>(db: &Connection, read: impl FnOnce() -> Result<T>) -> Result<T> {
    if !db.is_autocommit() {
        return read();
    }
    db.prepare_cached("BEGIN")?.execute([])?;
    let found = read();
    if !db.is_autocommit() {
        db.prepare_cached("ROLLBACK")?.execute([])?;
    }
    found
}

/// The checksum is the last column that was selected.
pub(super) fn verify(row: &Row<'_>, expected: i64, what: impl FnOnce() -> String) -> Result<()> {
    let stored: i64 = row.get(row.as_ref().column_count() - 1)?;
    if stored == expected { Ok(()) } else { Err(damaged(format_args!("{} does not match its checksum", what()))) }
}

/// The text of a row of which only that and its checksum were selected.
pub(super) fn checked(row: &Row<'_>, what: impl FnOnce() -> String) -> Result<String> {
    let text: String = row.get(0)?;
    verify(row, checksum(&[&text]), what).map(|()| text)
}

/// A row of the table `state`.
pub(super) fn state<T: DeserializeOwned>(db: &Connection, key: i64) -> Result<T> {
    let sql = "SELECT json, checksum FROM state WHERE key = ?";
    let json = rows(db, sql, [key], |row| checked(row, || "its first row".into()))?.pop();
    serde_json::from_str(&json.ok_or_else(|| damaged("its first row is missing"))?).map_err(damaged)
}

pub(super) fn head(db: &Connection) -> Result<Head> {
    state(db, HEAD_ROW)
}

pub(super) fn agent_row(db: &Connection, name: &str) -> Result<Option<AgentRow>> {
    let sql = "SELECT json, due, version, checksum FROM agents WHERE name = ?";
    let mut found = rows(db, sql, [name], |row| {
        let agent: AgentRow = serde_json::from_str(&checked(row, || format!("agent {name:?}"))?).map_err(damaged)?;
        let agrees =
            agent.name == name && agent.due == row.get::<_, i64>(1)? && agent.version == row.get::<_, String>(2)?;
        if agrees { Ok(agent) } else { Err(damaged(format_args!("agent {name:?} does not match its row"))) }
    })?;
    // If damage hid the row, the agent would start anew with every budget whole. So the other tables must agree.
    let sql = "SELECT 1 WHERE EXISTS (SELECT 1 FROM journal WHERE agent = ?1) OR EXISTS (SELECT 1 FROM snapshots WHERE agent = ?1)";
    if found.is_empty() && db.prepare_cached(sql)?.exists([name])? {
        return Err(damaged(format_args!("agent {name:?} has steps, but no row")));
    }
    Ok(found.pop())
}

/// This must be read [at one moment](at_one_moment).
pub(super) fn agent(db: &Connection, name: &str, known: Option<Position>) -> Result<Option<StoredAgent>> {
    let Some(row) = agent_row(db, name)? else { return Ok(None) };
    if let Some(known) = known.filter(|known| known.life == row.position.life)
        && let Some(journal) = journal(db, &row, known.sequence)?
    {
        return Ok(Some(StoredAgent { row, start: Start::Known, journal }));
    }
    let journal = journal(db, &row, row.snapshot.sequence)?;
    let journal = journal.ok_or_else(|| damaged(format_args!("a step of agent {name:?} is missing")))?;
    let start = if row.snapshot.parts == 0 { Start::Blank } else { Start::Snapshot(snapshot(db, &row)?) };
    Ok(Some(StoredAgent { row, start, journal }))
}

/// Every step after a change, or `None` if the journal does not have them all.
fn journal(db: &Connection, agent: &AgentRow, after: u64) -> Result<Option<Vec<String>>> {
    let name = &agent.name;
    let wanted = match agent.position.sequence.checked_sub(after) {
        Some(0) => return Ok(Some(Vec::new())),
        Some(wanted) => wanted,
        None => return Ok(None),
    };
    let sql = "SELECT sequence, entry, checksum FROM journal WHERE agent = ? AND sequence > ? ORDER BY sequence";
    let mut statement = db.prepare_cached(sql)?;
    let mut found = statement.query((name, signed(after)))?;
    let mut entries = Vec::new();
    while let Some(row) = found.next()? {
        let sequence = row.get::<_, i64>(0)? as u64;
        if sequence != after + 1 + entries.len() as u64 {
            return Ok(None);
        }
        let entry: String = row.get(1)?;
        verify(row, journal_checksum(name, sequence, &entry), || format!("step {sequence} of agent {name:?}"))?;
        entries.push(entry);
    }
    Ok((entries.len() as u64 == wanted).then_some(entries))
}

fn snapshot(db: &Connection, AgentRow { name, snapshot, .. }: &AgentRow) -> Result<String> {
    let what = || format!("the snapshot of agent {name:?}");
    let mut image = Vec::new();
    let mut parts = 0;
    let sql = "SELECT bytes, checksum FROM snapshots WHERE agent = ? AND sequence = ? AND token = ? ORDER BY part";
    rows(db, sql, (name, signed(snapshot.sequence), signed(snapshot.token)), |row| {
        let bytes = row.get_ref(0)?.as_blob().map_err(damaged)?;
        verify(row, part_checksum(snapshot.token, parts, bytes), what)?;
        image.extend_from_slice(bytes);
        parts += 1;
        Ok(())
    })?;
    if parts != snapshot.parts {
        return Err(damaged(format_args!("a part of {} is missing", what())));
    }
    String::from_utf8(image).map_err(damaged)
}

pub(super) fn agent_names(db: &Connection, which: Which<'_>) -> Result<Vec<String>> {
    let name = |row: &Row<'_>| Ok(row.get(0)?);
    match which {
        Which::All => rows(db, "SELECT name FROM agents ORDER BY number", [], name),
        Which::DueBy(time) => {
            rows(db, "SELECT name FROM agents WHERE due <= ? ORDER BY due, number", [time.min(NEVER - 1)], name)
        }
        Which::NotUnder(version) => {
            rows(db, "SELECT name FROM agents WHERE version != ? ORDER BY number", [version], name)
        }
    }
}

pub(super) fn next_due(db: &Connection) -> Result<i64> {
    let earliest = rows(db, "SELECT due FROM agents ORDER BY due LIMIT 1", [], |row| Ok(row.get(0)?))?.pop();
    Ok(earliest.unwrap_or(NEVER))
}

pub(super) fn answer(db: &Connection, agent: &str, id: &str) -> Result<Option<(Scope, String)>> {
    let sql = "SELECT scope, answer, checksum FROM answers WHERE agent = ? AND id = ?";
    let mut found = rows(db, sql, (agent, id), |row| {
        let scope: i64 = row.get(0)?;
        let answer: String = row.get(1)?;
        verify(row, answer_checksum(agent, id, scope, &answer), || format!("an answer to agent {agent:?}"))?;
        let scope = [Scope::End, Scope::Tick].into_iter().find(|known| *known as i64 == scope);
        Ok((scope.unwrap_or(Scope::Life), answer))
    })?;
    Ok(found.pop())
}

pub(super) fn owed(db: &Connection, after: u64, most: usize) -> Result<Vec<String>> {
    let sql = "SELECT output, checksum FROM owed WHERE number > ? ORDER BY number LIMIT ?";
    rows(db, sql, (signed(after), signed(most as u64)), |row| checked(row, || "an owed action".into()))
}

pub(super) fn policy(db: &Connection, version: &str) -> Result<Option<StoredPolicy>> {
    let sql = "SELECT version, layout FROM policies WHERE version = ?";
    let Some((version, layout)) =
        rows(db, sql, [version], |row| Ok((row.get::<_, String>(0)?, row.get::<_, String>(1)?)))?.pop()
    else {
        return Ok(None);
    };
    let sql =
        "SELECT path, sha256, bytes FROM policy_files JOIN files USING (sha256) WHERE version = ? ORDER BY position";
    let files = rows(db, sql, [&version], |row| {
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

pub(super) fn log(db: &Connection, from: u64, most: usize) -> Result<Vec<(u64, String)>> {
    let sql = "SELECT lines, number, checksum FROM log
               WHERE number >= coalesce((SELECT max(number) FROM log WHERE number <= ?1), 0) ORDER BY number LIMIT ?2";
    rows(db, sql, (signed(from), signed(most as u64)), |row| {
        let number: i64 = row.get(1)?;
        Ok((number as u64, checked(row, || format!("the audit log from line {number}"))?))
    })
}
