//! Applies writes inside a transaction, each row with its checksum.

use rusqlite::{Connection, Params};
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::schema::{HEAD_ROW, answer_checksum, checksum, journal_checksum, part_checksum};
use super::{asks, read, signed};
use crate::store::backend::{AgentRow, Head, StoredPolicy, Transaction, Write};
use crate::store::{Result, damaged};
use crate::value::Time;

/// How much one call of [`Transaction::tidy`] drops.
const TIDIED_ENTRIES: usize = 500;
const TIDIED_PARTS: usize = 4;

pub(super) fn run(db: &Connection, sql: &str, params: impl Params) -> Result<usize> {
    Ok(db.prepare_cached(sql)?.execute(params)?)
}

/// A connection that is in a transaction.
pub(super) struct Writing<'a> {
    pub db: &'a Connection,
    pub now: Time,
    pub is_in_memory: bool,
}

impl Transaction for Writing<'_> {
    fn head(&mut self) -> Result<Head> {
        read::head(self.db)
    }

    fn agent(&mut self, name: &str) -> Result<Option<AgentRow>> {
        read::agent_row(self.db, name)
    }

    fn asks_raised(&mut self, agent: &str) -> Result<u64> {
        asks::raised(self.db, agent)
    }

    fn apply(&mut self, write: Write<'_>) -> Result<()> {
        let db = self.db;
        match write {
            Write::Head(head) => put_state(db, HEAD_ROW, head)?,
            Write::Agent(row) => put_agent(db, row)?,
            Write::Ended(agent) => {
                run(db, "DELETE FROM journal WHERE agent = ?", [agent])?;
                run(db, "DELETE FROM snapshots WHERE agent = ?", [agent])?;
                run(db, "DELETE FROM agents WHERE name = ?", [agent])?;
                asks::drop_ids(db, agent)?;
            }
            Write::Asks { agent, index } => asks::put(db, agent, index)?,
            Write::Journal { agent, sequence, entry } => {
                let sum = journal_checksum(agent, sequence, entry);
                run(db, "INSERT INTO journal VALUES (?, ?, ?, ?)", (agent, signed(sequence), entry, sum))?;
            }
            Write::Part { agent, snapshot, number, bytes } => {
                let sum = part_checksum(snapshot.token, number, bytes);
                let row = (agent, signed(snapshot.sequence), signed(snapshot.token), signed(number), sum, bytes);
                run(db, "INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?)", row)?;
            }
            Write::Log { first, lines } => {
                run(db, "INSERT INTO log VALUES (?, ?, ?, ?)", (signed(first), self.now.0, lines, checksum(&[lines])))?;
            }
            Write::Answer { agent, id, scope, answer } => {
                let row =
                    (self.now.0, agent, id, scope as i64, answer, answer_checksum(agent, id, scope as i64, answer));
                run(db, "INSERT OR REPLACE INTO answers VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)?;
            }
            Write::DropAnswers { agent, scope } => {
                run(db, "DELETE FROM answers WHERE agent = ? AND scope = ?", (agent, scope as i64))?;
            }
            Write::Owed { id, output } => {
                run(db, "INSERT INTO owed VALUES (?, ?, ?)", (signed(id), output, checksum(&[output])))?;
            }
            Write::Acknowledged(id) => _ = run(db, "DELETE FROM owed WHERE number = ?", [signed(id)])?,
            Write::Policy(_) | Write::ForgetPolicies if self.is_in_memory => {}
            Write::Policy(policy) => store_policy(db, policy)?,
            Write::ForgetPolicies => {
                run(db, "DELETE FROM policies WHERE NOT in_force AND version NOT IN (SELECT version FROM agents)", [])?;
                run(db, "DELETE FROM policy_files WHERE version NOT IN (SELECT version FROM policies)", [])?;
                run(db, "DELETE FROM files WHERE sha256 NOT IN (SELECT sha256 FROM policy_files)", [])?;
            }
        }
        Ok(())
    }

    fn tidy(&mut self, AgentRow { name, snapshot, .. }: &AgentRow) -> Result<bool> {
        let sequence = signed(snapshot.sequence);
        let sql = "DELETE FROM journal WHERE rowid IN
                   (SELECT rowid FROM journal WHERE agent = ? AND sequence <= ? ORDER BY sequence LIMIT ?)";
        let entries = run(self.db, sql, (name, sequence, TIDIED_ENTRIES as i64))?;
        let sql = "DELETE FROM snapshots WHERE rowid IN
                   (SELECT rowid FROM snapshots WHERE agent = ? AND sequence <= ? AND token != ? LIMIT ?)";
        let parts = run(self.db, sql, (name, sequence, signed(snapshot.token), TIDIED_PARTS as i64))?;
        Ok(entries < TIDIED_ENTRIES && parts < TIDIED_PARTS)
    }
}

fn put_agent(db: &Connection, row: &AgentRow) -> Result<()> {
    let json = serde_json::to_string(row).map_err(damaged)?;
    let values = (&row.name, signed(row.number), &row.version, row.due, &json, checksum(&[&json]));
    // Setting `due` writes a page of its index, even if it stays the same.
    let same_due = "UPDATE agents SET version = ?3, json = ?5, checksum = ?6 WHERE name = ?1 AND due = ?4";
    let any = "INSERT INTO agents VALUES (?1, ?2, ?3, ?4, ?5, ?6)
               ON CONFLICT DO UPDATE SET version = ?3, due = ?4, json = ?5, checksum = ?6";
    if run(db, same_due, values)? == 0 {
        run(db, any, values)?;
    }
    Ok(())
}

/// Sets a row of the table `state`.
pub(super) fn put_state(db: &Connection, key: i64, value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string(value).map_err(damaged)?;
    let sql = "INSERT INTO state VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET json = ?2, checksum = ?3";
    run(db, sql, (key, &json, checksum(&[&json]))).map(drop)
}

/// Files are stored by their hash, so that versions share the plugins that did not change.
fn store_policy(db: &Connection, policy: &StoredPolicy) -> Result<()> {
    let StoredPolicy { version, layout, files } = policy;
    if run(db, "INSERT OR IGNORE INTO policies VALUES (?, ?, 0)", (version, layout))? > 0 {
        for (position, (path, bytes)) in (0..).zip(files) {
            let sha256 = Sha256::digest(&bytes[..]);
            run(db, "INSERT OR IGNORE INTO files VALUES (?, ?)", (&sha256[..], &bytes[..]))?;
            run(db, "INSERT INTO policy_files VALUES (?, ?, ?, ?)", (version, position, path, &sha256[..]))?;
        }
    }
    run(db, "UPDATE policies SET in_force = (version = ?)", [version]).map(drop)
}
