//! Commits a batch of writes, and drops old rows as it goes.

use std::path::Path;

use rusqlite::{Connection, OpenFlags, Params};
use sha2::{Digest, Sha256};

use super::{checksum, signed};
use crate::store::Result;
use crate::store::backend::{StoredPolicy, Write};
use crate::value::{SECOND, Time};

/// How many log rows, answers and owed actions a store in memory keeps, of each.
const MOST_IN_MEMORY: i64 = 20_000;
/// Past this size, it halves its log and its answers.
const MOST_BYTES_IN_MEMORY: i64 = 64 << 20;
/// How many old rows one transaction drops from a table, at most.
const MOST_PRUNED: usize = 1000;

pub(super) struct Writer {
    pub connection: Connection,
    is_in_memory: bool,
    /// When old rows were last all gone.
    pruned: Time,
}

fn run(connection: &Connection, sql: &str, params: impl Params) -> Result<usize> {
    Ok(connection.prepare_cached(sql)?.execute(params)?)
}

impl Writer {
    pub fn new(connection: Connection, is_in_memory: bool) -> Writer {
        Writer { connection, is_in_memory, pruned: Time(0) }
    }

    pub fn connect(path: &Path) -> Result<Writer> {
        let connection = super::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 16777216;")?;
        Ok(Writer::new(connection, false))
    }

    pub fn commit(&mut self, writes: &[Write], retain: Option<i64>) -> Result<()> {
        let now = Time::now();
        let transaction = self.connection.transaction()?;
        for write in writes {
            apply(&transaction, write, now, self.is_in_memory)?;
        }
        if now.0.abs_diff(self.pruned.0) > SECOND as u64 / 4
            && prune(&transaction, retain.map(|nanos| now.0.saturating_sub(nanos)), self.is_in_memory)?
        {
            self.pruned = now;
        }
        Ok(transaction.commit()?)
    }
}

fn apply(db: &Connection, write: &Write, now: Time, is_in_memory: bool) -> Result<()> {
    match write {
        Write::Log { first, lines } => {
            run(db, "INSERT INTO log VALUES (?, ?, ?, ?)", (signed(*first), now.0, lines, checksum(&[lines])))?
        }
        Write::Journal { number, agent, entry } => run(
            db,
            "INSERT INTO journal VALUES (?, ?, ?, ?)",
            (signed(*number), agent.as_str(), entry, checksum(&[agent, entry])),
        )?,
        Write::Ended { agent, journal } => {
            delete_journal(db, journal)?;
            run(db, "DELETE FROM agents WHERE name = ?", [agent.as_str()])?
        }
        Write::Snapshot { agent, version, image, replaces } => {
            delete_journal(db, replaces)?;
            let sql = "INSERT INTO agents VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET version = ?2, image = ?3, checksum = ?4";
            run(db, sql, (agent.as_str(), version, image, checksum(&[agent, version, image])))?
        }
        Write::Answer { agent, id, answer } => run(
            db,
            "INSERT OR REPLACE INTO answers VALUES (NULL, ?, ?, ?, ?, ?)",
            (now.0, agent.as_str(), id.as_str(), answer, checksum(&[answer])),
        )?,
        Write::Owed { id, output } => {
            run(db, "INSERT INTO owed VALUES (?, ?, ?)", (signed(*id), output, checksum(&[output])))?
        }
        Write::Acknowledged(id) => run(db, "DELETE FROM owed WHERE number = ?", [signed(*id)])?,
        Write::Policy(_) | Write::ForgetPolicies if is_in_memory => 0,
        Write::Policy(policy) => return store_policy(db, policy),
        Write::ForgetPolicies => {
            run(db, "DELETE FROM policies WHERE NOT in_force AND version NOT IN (SELECT version FROM agents)", [])?;
            run(db, "DELETE FROM policy_files WHERE version NOT IN (SELECT version FROM policies)", [])?;
            run(db, "DELETE FROM files WHERE sha256 NOT IN (SELECT sha256 FROM policy_files)", [])?
        }
    };
    Ok(())
}

fn delete_journal(db: &Connection, numbers: &[u64]) -> Result<()> {
    for number in numbers {
        run(db, "DELETE FROM journal WHERE number = ?", [signed(*number)])?;
    }
    Ok(())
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

/// Drops some of what was written before `cutoff`, and returns whether that was all of it.
fn prune(db: &Connection, cutoff: Option<i64>, is_in_memory: bool) -> Result<bool> {
    let mut is_done = true;
    if let Some(cutoff) = cutoff {
        for table in ["log", "answers"] {
            // The newest row stays, since numbering goes on from it.
            let oldest = format!(
                "SELECT number FROM {table} WHERE number < (SELECT max(number) FROM {table}) ORDER BY number LIMIT {MOST_PRUNED}"
            );
            let sql = format!("DELETE FROM {table} WHERE number IN ({oldest}) AND written < ?");
            is_done &= run(db, &sql, [cutoff])? < MOST_PRUNED;
        }
    }
    if !is_in_memory {
        return Ok(is_done);
    }
    let used = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    let is_large = db.query_row(used, [], |row| row.get::<_, i64>(0))? > MOST_BYTES_IN_MEMORY;
    if is_large {
        for table in ["log", "answers"] {
            let middle = format!("SELECT (min(number) + max(number)) / 2 FROM {table}");
            run(db, &format!("DELETE FROM {table} WHERE number < ({middle})"), [])?;
        }
    }
    for table in ["log", "answers", "owed"] {
        let sql = format!(
            "DELETE FROM {table} WHERE number <= (SELECT number FROM {table} ORDER BY number DESC LIMIT 1 OFFSET ?)"
        );
        if run(db, &sql, [MOST_IN_MEMORY])? > 0 && table == "owed" {
            tracing::warn!(target: "scruple::state", "more than {MOST_IN_MEMORY} actions are unacknowledged, so the oldest will not be delivered again");
        }
    }
    Ok(is_done && !is_large)
}
