//! Looks for damage in the whole of a state file.

use rusqlite::Connection;

use super::read::{self, at_one_moment};
use crate::store::{Result, Which, damaged};

/// How many rows of the log are read at a time.
const PAGE: usize = 64;

/// Has SQLite check its pages with `quick_check`, or its indexes too with `integrity_check`.
pub(super) fn structure(db: &Connection, check: &str) -> Result<()> {
    let verdict: String = db.query_row(&format!("PRAGMA {check}(1)"), [], |row| row.get(0))?;
    if verdict == "ok" { Ok(()) } else { Err(damaged(verdict.lines().last().unwrap_or_default())) }
}

/// Reads every row that the agents and their host depend on.
pub(super) fn rows(db: &Connection) -> Result<()> {
    at_one_moment(db, || {
        let head = read::head(db)?;
        let names = read::agent_names(db, Which::All)?;
        if names.len() as u64 != head.agents {
            return Err(damaged(format_args!("it has {} agents, and should have {}", names.len(), head.agents)));
        }
        let mut versions = std::collections::BTreeSet::from_iter((head.epoch > 0).then_some(head.version));
        for name in &names {
            let agent = read::agent(db, name, None)?;
            versions.insert(agent.ok_or_else(|| damaged(format_args!("agent {name:?} cannot be found")))?.row.version);
        }
        for version in versions {
            read::policy(db, &version)?
                .ok_or_else(|| damaged(format_args!("version {version} of the policy is missing")))?;
        }
        super::asks::check(db)?;
        read::rows(db, "SELECT output, checksum FROM owed", [], |row| {
            read::checked(row, || "an owed action".into()).map(drop)
        })?;
        Ok(())
    })
}

/// Reads every answer and the whole log, and gives the number of entries in that.
pub(super) fn history(db: &Connection) -> Result<u64> {
    at_one_moment(db, || {
        read::rows(db, "SELECT agent, id FROM answers", [], |row| {
            let found = read::answer(db, &row.get::<_, String>(0)?, &row.get::<_, String>(1)?)?;
            found.map(drop).ok_or_else(|| damaged("an answer cannot be found"))
        })?;
        let mut last = 0;
        let mut entries = 0;
        loop {
            let mut page = read::log(db, last + 1, PAGE)?;
            page.retain(|(first, _)| *first > last);
            let Some((first, lines)) = page.last() else { break };
            last = first + lines.lines().count().max(1) as u64 - 1;
            entries += page.iter().flat_map(|(_, lines)| lines.lines()).filter(|line| !line.is_empty()).count() as u64;
        }
        let logged = read::head(db)?.logged;
        if last == logged {
            Ok(entries)
        } else {
            Err(damaged(format_args!("the log ends at line {last}, not {logged}")))
        }
    })
}
