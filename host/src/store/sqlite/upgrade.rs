//! Turns a state of format 1 into one of format 2, inside the caller's transaction. So a kill at any point leaves one
//! or the other, whole.
//!
//! Snapshots and journal entries are moved as they are. The engine then reads each agent, and stores it again with its
//! next deadline, which format 1 does not have.

use foldhash::HashMap;
use rusqlite::Connection;

use super::read::{self, rows, verify};
use super::schema::{self, checksum};
use super::write::Writing;
use crate::input::{Body, DEFAULT_AGENT, Input};
use crate::store::backend::{AgentRow, Head, Position, Scope, Ticked, Transaction, Write};
use crate::store::{Answer, LogEntry, Result, damaged, random_token, split_snapshot};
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
        let (snapshot, parts) = split_snapshot(1, &image);
        for (number, bytes) in parts {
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

/// Format 1 kept the answers of agents that had ended, and every decision's arguments. Those are left behind.
fn move_answers(db: &Connection) -> Result<()> {
    let end = Answer::digest(&Body::End);
    let tick = Answer::digest(&Body::Tick);
    let endings = endings(db)?;
    let sql = "SELECT answer, agent, id, written, agent IN (SELECT name FROM old_agents), checksum
               FROM old_answers ORDER BY number";
    rows(db, sql, [], |row| {
        let Answer { digest, mut outputs } = Answer::decode(&read::checked(row, || "an answer".into())?)?;
        let agent: String = row.get(1)?;
        let id: String = row.get(2)?;
        let written: i64 = row.get(3)?;
        let is_alive: bool = row.get(4)?;
        let scope = match is_alive {
            _ if digest == tick && agent == DEFAULT_AGENT.as_str() => Scope::Tick,
            false if digest == end => Scope::End,
            true if endings.get(&agent).is_none_or(|ended| written > *ended) => Scope::Life,
            _ => return Ok(()),
        };
        for output in &mut outputs {
            Answer::drop_arguments(output);
        }
        let answer = Answer::encode(digest, &outputs);
        writing(db, Time(written)).apply(Write::Answer { agent: &agent, id: &id, scope, answer: &answer })
    })?;
    Ok(())
}

/// For each name, when the log last got an `end` for it. The log is kept for as long as the answers are.
fn endings(db: &Connection) -> Result<HashMap<String, i64>> {
    const ENDS: &str = "\"end\":true";
    let mut endings = HashMap::default();
    rows(db, "SELECT lines, written, number FROM log WHERE instr(lines, ?) ORDER BY number", [ENDS], |row| {
        let lines: String = row.get(0)?;
        for (number, line) in
            (row.get::<_, i64>(2)? as u64..).zip(lines.lines()).filter(|(_, line)| line.contains(ENDS))
        {
            let entry = LogEntry::read(number, line)?;
            let input = entry.input.and_then(|json| Input::from_json(&json).ok());
            if let Some(agent) = entry.agent.filter(|_| input.is_some_and(|input| input.body == Body::End)) {
                endings.insert(agent, row.get(1)?);
            }
        }
        Ok(())
    })?;
    Ok(endings)
}
