//! Drops old rows of the log and old answers.

use rusqlite::Connection;

use super::write::run;
use crate::store::Result;

/// How many log rows, answers and owed actions a store in memory keeps, of each.
const MOST_IN_MEMORY: i64 = 20_000;
/// Past this size, it halves its log and its answers.
const MOST_BYTES_IN_MEMORY: i64 = 64 << 20;
/// How many old rows one transaction drops from a table, at most.
const MOST_PRUNED: usize = 1000;

/// Drops some of what was written before `cutoff`, and returns whether that was all of it.
pub(super) fn prune(db: &Connection, cutoff: Option<i64>, is_in_memory: bool) -> Result<bool> {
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
