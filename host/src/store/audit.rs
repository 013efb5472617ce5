//! The audit log: numbered lines of JSON, one for each input, output and reload.

use std::{fmt, sync::Arc};

use super::{Disk, Result, damaged};
use crate::engine::Reload;
use crate::input::{Atom, Body};
use crate::lang::ir::Shape;
use crate::output::{Output, Subject};
use crate::policy::Policy;
use crate::value::{SECOND, Text, Time, Value, scale_decimal};
use crate::wire::json::{Reader, write_list, write_seconds, write_text};
use crate::wire::write_input;

const REDACTED: &str = "[redacted]";

/// Writes the lines of one step, without what the policy says to redact.
pub(crate) struct Audit<'a> {
    policy: &'a Policy,
    /// The step's input had something to hide, which any explanation might repeat.
    is_sensitive: bool,
}

impl<'a> Audit<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        Audit { policy, is_sensitive: false }
    }

    fn hides(&self, name: &str) -> bool {
        self.policy.0.audit.redact.iter().any(|hidden| hidden.eq_ignore_ascii_case(name))
    }

    fn without_secrets(&self, name: Option<&str>, value: &Value) -> Value {
        match value {
            _ if name.is_some_and(|name| self.hides(name)) => REDACTED.into(),
            Value::List(items) => Value::List(items.iter().map(|item| self.without_secrets(None, item)).collect()),
            Value::Record(record) => Value::Record(
                record.iter().map(|(name, field)| (name.clone(), self.without_secrets(Some(name), field))).collect(),
            ),
            _ => value.clone(),
        }
    }

    /// Returns whether that changed anything.
    fn redact(&self, names: &[Text], values: &mut [Value]) -> bool {
        let mut has_changed = false;
        for (position, value) in values.iter_mut().enumerate() {
            let redacted = self.without_secrets(names.get(position).map(Text::as_str), value);
            has_changed |= std::mem::replace(value, redacted) != *value;
        }
        has_changed
    }

    fn redact_atom(&self, atom: &mut Atom) -> bool {
        let rules = &self.policy.0.program.rules;
        let of_fact = rules.facts.iter().find(|fact| fact.name == atom.name).map(|fact| &fact.columns[..]);
        let shape = rules.streams.iter().find(|stream| stream.name == atom.name).map(|stream| &stream.shape);
        let of_stream = if let Some(Shape::Positional(columns)) = shape { &columns[..] } else { &[] };
        self.redact(of_fact.unwrap_or(of_stream), &mut atom.args.values)
    }

    pub fn input_line(&mut self, agent: &str, time: Time, id: Option<&str>, body: &Body) -> String {
        let mut redacted = (!self.policy.0.audit.redact.is_empty()).then(|| body.clone());
        self.is_sensitive = match &mut redacted {
            Some(Body::Attempt(atom) | Body::One(_, atom)) => self.redact_atom(atom),
            Some(Body::All(parts)) => parts.iter_mut().fold(false, |any, (_, atom)| self.redact_atom(atom) || any),
            _ => false,
        };
        let mut line = String::with_capacity(256);
        line.push_str("{\"kind\":\"input\",\"agent\":");
        write_text(&mut line, agent);
        line.push_str(",\"time\":");
        write_seconds(&mut line, time.0);
        line.push_str(",\"input\":");
        write_input(&mut line, Some(agent), Some(time), id, redacted.as_ref().unwrap_or(body));
        line.extend([",\"version\":\"", self.policy.version(), "\"}"]);
        line
    }

    pub fn write_output(&self, output: &Output, lines: &mut String) {
        if self.policy.0.audit.redact.is_empty() {
            output.write_json(lines);
        } else {
            let mut output = output.clone();
            let had_secrets = match &mut output.subject {
                Subject::Action(atom) => self.redact_atom(atom),
                Subject::Instance { names, values, .. } => self.redact(names, values),
                Subject::None => false,
            };
            if let Some(reason) =
                output.reason.as_mut().filter(|_| had_secrets || self.is_sensitive || self.hides("why"))
            {
                reason.why = REDACTED.into();
                reason.proof = Vec::new();
            }
            output.write_json(lines);
        }
        lines.push('\n');
    }
}

pub(crate) fn reload_line(reload: &Reload, time: Time) -> String {
    let mut line = String::from("{\"kind\":\"reloaded\",\"time\":");
    write_seconds(&mut line, time.0);
    for (key, names) in [
        ("added", &reload.added),
        ("changed", &reload.changed),
        ("removed", &reload.removed),
        ("plugins", &reload.plugins),
    ] {
        line.extend([",\"", key, "\":"]);
        write_list(&mut line, *b"[]", names, |line, name| write_text(line, name));
    }
    line + &format!(",\"previous\":\"{}\",\"version\":\"{}\"}}", reload.previous, reload.version)
}

/// One line of the audit log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// Numbers rise, but may skip. That of an output is its [`id`](crate::Output::id).
    pub number: u64,
    /// `input`, `reloaded`, or the [kind](crate::Kind::name) of an output.
    pub kind: String,
    /// The agent. A reload has none.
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
    fn read(number: u64, json: &str) -> Result<LogEntry> {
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
pub struct AuditLog(pub(crate) Arc<dyn Disk>);

impl AuditLog {
    /// Opens the log in a state file, which it never changes.
    ///
    /// # Errors
    ///
    /// If the file is missing, is not a state file or is of a newer format.
    #[cfg(feature = "durable")]
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<AuditLog> {
        Ok(AuditLog(Arc::new(super::Sqlite::open_to_read(path.as_ref())?)))
    }

    /// The next entries whose numbers are above `after`, in order. At the end of the log there are none.
    ///
    /// # Errors
    ///
    /// If the log cannot be read.
    pub fn read(&self, after: u64) -> Result<Vec<LogEntry>> {
        const ROWS: usize = 64;
        let rows = self.0.log(after.saturating_add(1), ROWS)?;
        let lines = rows.iter().flat_map(|(first, lines)| (*first..).zip(lines.lines()));
        lines.filter(|(number, _)| *number > after).map(|(number, line)| LogEntry::read(number, line)).collect()
    }

    /// The number of the newest entry, or 0.
    ///
    /// # Errors
    ///
    /// If the log cannot be read.
    pub fn last(&self) -> Result<u64> {
        self.0.last_logged()
    }
}

impl fmt::Debug for AuditLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuditLog").finish_non_exhaustive()
    }
}
