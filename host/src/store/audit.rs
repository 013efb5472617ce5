//! Reads the audit log: numbered lines of JSON, one for each input, output and reload.

use std::{fmt, sync::Arc};

use super::{Backend, Result, damaged};
use crate::value::{SECOND, Time, scale_decimal};
use crate::wire::json::Reader;

/// One line of the audit log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// Numbers rise, but may skip. That of an output is its [`id`](crate::Output::id).
    pub number: u64,
    /// `input`, `reloaded`, `forgotten`, or the [kind](crate::Kind::name) of an output.
    pub kind: String,
    /// The agent. A reload has none, and nor has the note that one was forgotten.
    pub agent: Option<String>,
    /// When it happened, by the agent's clock.
    pub time: Time,
    /// The rules that it names, or that a reload added, changed or removed.
    pub rules: Vec<String>,
    /// For an input, the line that [`Input::from_json`](crate::Input::from_json) reads.
    pub input: Option<String>,
    /// The whole entry, as a JSON object.
    pub json: String,
}

impl LogEntry {
    pub(super) fn read(number: u64, json: &str) -> Result<LogEntry> {
        let mut entry = LogEntry { number, json: json.into(), ..LogEntry::default() };
        let read = Reader::with_room(json).object(|reader, key| {
            match key {
                "kind" => entry.kind = reader.string()?.into(),
                "agent" => entry.agent = Some(reader.string()?.into()),
                "time" => entry.time = Time(scale_decimal(reader.numeral()?.0, SECOND).unwrap_or_default()),
                "rule" => entry.rules.push(reader.string()?.into()),
                "rules" | "added" | "changed" | "removed" => {
                    reader.list(|reader| reader.string().map(|rule| entry.rules.push(rule.into())))?
                }
                "input" => entry.input = Some(reader.raw()?.into()),
                _ => _ = reader.raw()?,
            }
            Ok(())
        });
        read.map(|()| entry).map_err(|error| damaged(format_args!("line {number} of the audit log: {error}")))
    }
}

/// Reads an audit log, also while an engine writes to it.
#[derive(Clone)]
pub struct AuditLog(pub(super) Arc<dyn Backend>);

impl AuditLog {
    /// The next entries whose numbers are above `after`, in order. At the end of the log there are none.
    ///
    /// # Errors
    ///
    /// If the log cannot be read.
    pub fn read(&self, after: u64) -> Result<Vec<LogEntry>> {
        const ROWS: usize = 64;
        let mut after = after;
        loop {
            let rows = self.0.log(after.saturating_add(1), ROWS)?;
            let lines = rows.iter().flat_map(|(first, lines)| (*first..).zip(lines.lines()));
            let lines: Vec<_> = lines.filter(|(number, _)| *number > after).collect();
            // The lines of an agent that was forgotten are blank.
            let kept = lines.iter().filter(|(_, line)| !line.is_empty());
            let entries = kept.map(|(number, line)| LogEntry::read(*number, line)).collect::<Result<Vec<_>>>()?;
            match lines.last() {
                Some((last, _)) if entries.is_empty() => after = *last,
                _ => return Ok(entries),
            }
        }
    }

    /// The number of the newest entry, or 0.
    ///
    /// # Errors
    ///
    /// If the log cannot be read.
    pub fn last(&self) -> Result<u64> {
        let newest_row = self.0.log(u64::MAX, 1)?.pop();
        Ok(newest_row.map_or(0, |(first, lines)| first + lines.lines().count() as u64 - 1))
    }
}

impl fmt::Debug for AuditLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuditLog").finish_non_exhaustive()
    }
}
