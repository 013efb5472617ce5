//! Turns a state of format 1 into one of format 2, inside the caller's transaction. So a kill at any point leaves one
//! or the other, whole.
//!
//! Snapshots and journal entries are moved as they are. The engine then reads each agent, and stores it again with its
//! next deadline, which format 1 does not have.

use rusqlite::Connection;

use super::read::{self, rows, verify};
use super::schema::{self, checksum};
use super::write::Writing;
use crate::input::Body;
use crate::store::backend::{AgentRow, Head, Position, Scope, SnapshotName, Ticked, Transaction, Write};
use crate::store::{Answer, PART_BYTES, Result, damaged, random_token};
use crate::value::Time;

pub(super) fn from_format_1(db: &Connection) -> Result<()> {
    db.execute_batch(
        "ALTER TABLE agents RENAME TO old_agents;
         ALTER TABLE journal RENAME TO old_journal;
         ALTER TABLE answers RENAME TO old_answers;
         CREATE INDEX old_journal_by_agent ON old_journal (agent, number);",
    )?;
    schema::add_newer_tables(db)?;
    let sql = "SELECT agent FROM old_journal WHERE agent NOT IN (SELECT name FROM old_agents) LIMIT 1";
    if let Some(agent) = rows(db, sql, [], |row| Ok(row.get::<_, String>(0)?))?.pop() {
        return Err(damaged(format_args!("agent {agent:?} has no snapshot")));
    }
    let agents = move_agents(db)?;
    move_answers(db)?;
    db.execute_batch("DROP TABLE old_agents; DROP TABLE old_journal; DROP TABLE old_answers;")?;

    let in_force = rows(db, "SELECT version FROM policies WHERE in_force", [], |row| Ok(row.get(0)?))?.pop();
    if in_force.is_none() && agents > 0 {
        return Err(damaged("no policy is in force"));
    }
    let newest_row = read::log(db, u64::MAX, 1)?.pop();
    let head = Head {
        epoch: u64::from(in_force.is_some()),
        version: in_force.unwrap_or_default(),
        // A reload may have been cut short.
        is_moving: agents > 0,
        agents,
        born: agents,
        logged: newest_row.map_or(0, |(first, lines)| first + lines.lines().count() as u64 - 1),
        ..Head::default()
    };
    writing(db, Time(0)).apply(Write::Head(&head))
}

fn writing(db: &Connection, now: Time) -> Writing<'_> {
    Writing { db, now, is_in_memory: false }
}

/// Gives how many there are.
fn move_agents(db: &Connection) -> Result<u64> {
    let mut out = writing(db, Time(0));
    let mut number = 0;
    rows(db, "SELECT name, version, image, checksum FROM old_agents ORDER BY rowid", [], |row| {
        let name: String = row.get(0)?;
        let version: String = row.get(1)?;
        let image: String = row.get(2)?;
        verify(row, checksum(&[&name, &version, &image]), || format!("the snapshot of agent {name:?}"))?;
        let parts = image.as_bytes().chunks(PART_BYTES);
        let snapshot = SnapshotName { sequence: 1, token: random_token(), parts: parts.len() as u64 };
        for (number, bytes) in (0..).zip(parts) {
            out.apply(Write::Part { agent: &name, snapshot, number, bytes })?;
        }
        let mut sequence = snapshot.sequence;
        rows(db, "SELECT entry, checksum FROM old_journal WHERE agent = ? ORDER BY number", [&name], |row| {
            let entry: String = row.get(0)?;
            verify(row, checksum(&[&name, &entry]), || format!("a step of agent {name:?}"))?;
            sequence += 1;
            out.apply(Write::Journal { agent: &name, sequence, entry: &entry })
        })?;
        number += 1;
        let position = Position { life: random_token(), sequence };
        let ticked = Ticked::default();
        out.apply(Write::Agent(&AgentRow { name, number, position, version, due: i64::MIN, ticked, snapshot }))
    })?;
    Ok(number)
}

/// Format 1 kept the answers of agents that had ended. Those are left behind wherever that can be told.
fn move_answers(db: &Connection) -> Result<()> {
    let end = Answer::digest(&Body::End);
    let tick = Answer::digest(&Body::Tick);
    let sql = "SELECT answer, agent, id, written, agent IN (SELECT name FROM old_agents), checksum
               FROM old_answers ORDER BY number";
    rows(db, sql, [], |row| {
        let answer = read::checked(row, || "an answer".into())?;
        let agent: String = row.get(1)?;
        let id: String = row.get(2)?;
        let is_alive: bool = row.get(4)?;
        let mut out = writing(db, Time(row.get(3)?));
        let digest = Answer::decode(&answer)?.digest;
        if digest == end {
            out.apply(Write::DropAnswers { agent: &agent, scope: Scope::Life })?;
        }
        let scope = match is_alive {
            _ if digest == tick && agent == crate::input::DEFAULT_AGENT.as_str() => Scope::Tick,
            false if digest == end => Scope::End,
            true if digest != end => Scope::Life,
            _ => return Ok(()),
        };
        out.apply(Write::Answer { agent: &agent, id: &id, scope, answer: &answer })
    })?;
    Ok(())
}
