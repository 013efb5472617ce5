//! What an operator does to a state file besides running it: checking it, copying it, and erasing an agent from it.

use std::fs::{self, File};
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::files::{Paths, private};
use super::schema::{self, FILE_ROW, FORMAT, checksum};
use super::wal::{FileRow, check_newest};
use super::write::{Writing, put_state, run};
use super::{Sqlite, check, connect, open, read, signed};
use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::store::backend::{Backend, Scope, Transaction, Write};
use crate::store::{Access, LogEntry, Result, log_lines, random_token};
use crate::wire::json::write_text;

/// How many rows of the log one transaction erases an agent from, so that engines get their turns.
const ERASED_ROWS: usize = 256;

/// A state file, which may be in use.
pub(crate) struct Upkeep(Paths);

/// What a check of the rows found.
pub(crate) struct Checked {
    pub format: i32,
    pub log_entries: u64,
    pub warnings: Vec<String>,
}

/// What was erased of an agent.
#[derive(Default)]
pub(crate) struct Erased {
    pub had_state: bool,
    pub log_entries: u64,
    pub owed: u64,
}

impl Upkeep {
    pub fn open(path: &Path) -> Result<Upkeep> {
        let paths = Paths::of_existing(path)?;
        open::read_only(&paths)?;
        Ok(Upkeep(paths))
    }

    /// Reads every page and every row.
    pub fn check(&self) -> Result<Checked> {
        let paths = &self.0;
        let (db, format) = open::read_only(paths)?;
        check::structure(&db, "integrity_check")?;
        let mut warnings = Vec::from_iter(check_newest(&db, paths)?);
        let db = open::in_this_format(db)?;
        check::rows(&db)?;
        let log_entries = check::history(&db)?;
        #[cfg(unix)]
        for path in [&paths.file, &paths.wal, &paths.shm, &paths.lock] {
            use std::os::unix::fs::PermissionsExt;
            if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
                warnings.push(format!("other users can reach {}; run `chmod 600` on it", path.display()));
            }
        }
        Ok(Checked { format, log_entries, warnings })
    }

    /// Copies the state as of one moment into a new file, which appears only once it is whole and on disk. With
    /// `accept_stale`, it copies one that lacks its newest steps too.
    pub fn copy(&self, to: &Path, accept_stale: bool) -> Result<()> {
        let paths = &self.0;
        let (db, _) = open::read_only(paths)?;
        if !accept_stale {
            check_newest(&db, paths)?;
        }
        let unwritable = |cause: &dyn std::fmt::Display| {
            StateError::new(StateErrorKind::Io, format!("cannot be copied to {}: {cause}", to.display()))
        };
        let target = Paths::of(to).map_err(|error| unwritable(&error))?;
        // SQLite would take an old WAL for the copy's own.
        if let Some(taken) = [&target.file, &target.wal].into_iter().find(|path| path.exists()) {
            return Err(unwritable(&format_args!("{} is there already", taken.display())));
        }
        let draft = Paths::of(&target.file.with_added_extension(format!("{:x}.part", random_token())))?;
        private().create_new(true).open(&draft.file).map_err(|error| unwritable(&error))?;
        let copied =
            fill(&db, &draft).and_then(|()| publish(&draft.file, &target.file).map_err(|error| unwritable(&error)));
        for path in [&draft.file, &draft.wal, &draft.shm] {
            _ = fs::remove_file(path);
        }
        copied
    }

    /// Erases an agent's state, answers, owed actions and lines of the log. Engines that share the file may go on.
    pub fn erase(&self, agent: &str) -> Result<Erased> {
        if open::read_only(&self.0)?.1 < FORMAT {
            let message = "it has an older format; start an engine on it once, which upgrades it";
            return Err(StateError::new(StateErrorKind::Policy, message));
        }
        // The agent may be what is damaged.
        let store = Sqlite::open_checking(&self.0.file, Access::Shared, 0)?;
        let mut erased = Erased::default();
        let mut writer = lock(&store.writer);
        let mut last_line = 0;
        writer.transact(None, |writing| {
            last_line = writing.head()?.logged;
            erase_state(writing, agent, &mut erased)
        })?;
        let mut from = Some(0);
        while let Some(first) = from {
            writer.transact(None, |writing| {
                from = erase_lines(writing.db, agent, first..=last_line, &mut erased)?;
                Ok(())
            })?;
        }
        if erased.had_state || erased.log_entries > 0 || erased.owed > 0 {
            writer.transact(None, note_forgetting)?;
        }
        // Deleted rows linger in free pages.
        writer.db()?.execute_batch("VACUUM")?;
        drop(writer);
        store.rest()?;
        if self.0.wal_bytes() > 0 {
            let name = self.0.name();
            tracing::warn!(target: "scruple::state", "{name} is busy, so erased bytes may stay in it and in {name}-wal until its engines stop");
        }
        Ok(erased)
    }
}

/// Writes the state into an empty file, and checks what was written.
fn fill(db: &Connection, draft: &Paths) -> Result<()> {
    let not_text = || StateError::new(StateErrorKind::Io, "the path of the copy is not UTF-8");
    db.execute("VACUUM INTO ?", [draft.file.to_str().ok_or_else(not_text)?])?;
    let copy = connect::connect(&draft.file, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    if schema::format_of(&copy)? == Some(FORMAT) {
        put_state(&copy, FILE_ROW, &FileRow { mark: None, ..FileRow::read(&copy)? })?;
    }
    connect::use_wal(&copy)?;
    let copy = open::in_this_format(copy)?;
    check::rows(&copy)?;
    check::history(&copy).map(drop)
}

fn publish(draft: &Path, target: &Path) -> std::io::Result<()> {
    File::open(draft)?.sync_all()?;
    // A link never replaces a file that has come meanwhile, but not every file system has links.
    match fs::hard_link(draft, target) {
        Err(_) if !target.exists() => fs::rename(draft, target)?,
        linked => linked?,
    }
    #[cfg(unix)]
    File::open(target.parent().unwrap_or(target))?.sync_all()?;
    Ok(())
}

/// How JSON of ours names this agent. An agent's own values can look the same, so it only narrows a search.
fn mention(agent: &str) -> String {
    let mut text = String::from("\"agent\":");
    write_text(&mut text, agent);
    text
}

fn erase_state(writing: &mut Writing<'_>, agent: &str, erased: &mut Erased) -> Result<()> {
    let db = writing.db;
    // Not by its row, which may be damaged.
    let changes = db.total_changes();
    writing.apply(Write::Ended(agent))?;
    erased.had_state = db.total_changes() > changes;
    let mut head = writing.head()?;
    head.agents = head.agents.saturating_sub(erased.had_state.into());
    writing.apply(Write::Head(&head))?;
    // The answer to a tick for all has the outputs of many agents.
    let sql = "DELETE FROM answers WHERE agent = ?1
               OR scope = ?2 AND EXISTS (SELECT 1 FROM json_each(answer, '$[1]') WHERE value ->> 'agent' = ?1)";
    run(db, sql, (agent, Scope::Tick as i64))?;
    erased.owed = run(db, "DELETE FROM owed WHERE output ->> 'agent' = ?", [agent])? as u64;
    Ok(())
}

/// Blanks an agent's lines in some rows, so that the others keep their numbers. Gives the line to go on from.
fn erase_lines(
    db: &Connection,
    agent: &str,
    numbers: std::ops::RangeInclusive<u64>,
    erased: &mut Erased,
) -> Result<Option<u64>> {
    let mention = mention(agent);
    let rows = read::log(db, *numbers.start(), ERASED_ROWS)?;
    let mut next = *numbers.start();
    for (first, lines) in &rows {
        let mut kept = String::new();
        for (number, line) in (*first..).zip(lines.lines()) {
            let is_own = numbers.contains(&number)
                && line.contains(&mention)
                && LogEntry::read(number, line)?.agent.as_deref() == Some(agent);
            erased.log_entries += u64::from(is_own);
            kept.extend([if is_own { "" } else { line }, "\n"]);
            next = number + 1;
        }
        if kept != *lines {
            let sql = "UPDATE log SET lines = ?, checksum = ? WHERE number = ?";
            run(db, sql, (&kept, checksum(&[&kept]), signed(*first)))?;
        }
    }
    Ok((rows.len() == ERASED_ROWS && numbers.contains(&next)).then_some(next))
}

/// A fresh budget must leave a trace in the log, even if not a name.
fn note_forgetting(writing: &mut Writing<'_>) -> Result<()> {
    let mut head = writing.head()?;
    head.logged += 1;
    let line = log_lines::forgotten_line(head.latest.unwrap_or(0), &head.version) + "\n";
    writing.apply(Write::Log { first: head.logged, lines: &line })?;
    writing.apply(Write::Head(&head))
}
