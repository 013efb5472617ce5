//! Gathers the writes of many steps for one transaction, and numbers their log lines and journal entries.

use std::sync::{Arc, OnceLock};

use super::backend::Write;
use super::log_lines::{self, InputLine, ReloadLine};
use super::{Result, format};
use crate::output::{Kind, Output};
use crate::policy::Policy;
use crate::value::Text;

/// A row of the log takes further lines until it is this long.
const LOG_ROW_BYTES: usize = 32 << 10;
/// How many writes back such a row is looked for. A step queues a few others after its lines.
const LOG_ROW_REACH: usize = 4;

/// Says whether a batch reached the disk, once that is known. The outcome is set once, and all clones share it.
#[derive(Clone, Default)]
pub(crate) struct Ticket(pub(super) Arc<OnceLock<Result<()>>>);

impl Ticket {
    pub fn is_settled(&self) -> bool {
        self.0.get().is_some()
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.0.get(), Some(Err(_)))
    }

    pub(super) fn settle(&self, outcome: Result<()>) {
        _ = self.0.set(outcome);
    }
}

/// The writes that will go in the next transaction.
///
/// A store has one for its whole life, which each commit empties. Its numbers only rise, so those of a failed commit
/// are skipped.
pub(crate) struct Batch {
    writes: Vec<Write>,
    pub(super) ticket: Ticket,
    last_logged: u64,
    last_journaled: u64,
    /// How long the policy in force keeps its log, in nanoseconds.
    pub(super) retain: Option<i64>,
}

impl Batch {
    pub(super) fn new(last_logged: u64, last_journaled: u64, retain: Option<i64>) -> Batch {
        Batch { writes: Vec::new(), ticket: Ticket::default(), last_logged, last_journaled, retain }
    }

    /// Gives the writes and their ticket, and starts on the next transaction.
    pub(super) fn take(&mut self) -> (Vec<Write>, Ticket) {
        (std::mem::take(&mut self.writes), std::mem::take(&mut self.ticket))
    }

    pub fn push(&mut self, write: Write) {
        self.writes.push(write);
    }

    /// Logs an input, if there is one, and its outputs. Each output gets its line's number as its id, and each `do`
    /// becomes owed.
    pub fn log(&mut self, policy: &Policy, input: Option<InputLine>, outputs: &mut [Output]) {
        let first = self.last_logged + 1;
        let mut lines = String::new();
        let mut input_had_secrets = false;
        if let Some(input) = input {
            self.last_logged += 1;
            lines = input.json + "\n";
            input_had_secrets = input.had_secrets;
        }
        for output in outputs {
            self.last_logged += 1;
            output.id = self.last_logged;
            log_lines::write_output(policy, output, input_had_secrets, &mut lines);
            if output.kind == Kind::Do {
                self.push(Write::Owed { id: output.id, output: format::encode_output(output) });
            }
        }
        if !lines.is_empty() {
            self.push_lines(first, lines);
        }
    }

    pub fn log_reload(&mut self, reload: &ReloadLine<'_>) {
        self.last_logged += 1;
        self.push_lines(self.last_logged, reload.to_json() + "\n");
    }

    /// One row for the whole transaction is much faster than one for each step.
    fn push_lines(&mut self, first: u64, lines: String) {
        let last_row = self.writes.iter_mut().rev().take(LOG_ROW_REACH).find_map(|write| match write {
            Write::Log { lines, .. } => Some(lines),
            _ => None,
        });
        match last_row {
            Some(row) if row.len() < LOG_ROW_BYTES => row.push_str(&lines),
            _ => self.push(Write::Log { first, lines }),
        }
    }

    /// Adds an entry to an agent's journal, and gives its number.
    pub fn journal(&mut self, agent: &Text, entry: String) -> u64 {
        self.last_journaled += 1;
        self.push(Write::Journal { number: self.last_journaled, agent: agent.clone(), entry });
        self.last_journaled
    }

    /// Makes this the policy in force.
    pub fn set_policy(&mut self, policy: &Policy) {
        self.retain = policy.0.audit.retain;
        self.push(Write::Policy(format::encode_policy(policy)));
    }
}
