//! Makes a batch of changes in one transaction: checks what each rests on, and numbers the lines of the log.
//!
//! This is what makes it safe for several engines to share a store. A change that is not made leaves the others alone.

use std::sync::Arc;

use foldhash::HashMap;

use super::backend::{AgentRow, Head, Scope, SnapshotName, Ticked, Transaction, Write};
use super::change::{Change, Draft, Outcome, Outcomes, Question, Record, Step, Ticket, Unmade, Update};
use super::format::{self, Answer};
use super::{Result, log_lines, number_outputs, split_snapshot};
use crate::error::{StateError, StateErrorKind};
use crate::output::{Kind, Output};
use crate::value::Text;

/// A row of the log takes further lines until it is this long.
const LOG_ROW_BYTES: usize = 32 << 10;
/// How many earlier versions of the policy the head names.
const REPLACED_VERSIONS: usize = 8;
/// The most that one step may write to the log, the owed actions and its answer together.
const MOST_STEP_BYTES: usize = 512 << 20;

/// Gives the outcome of each change. `batch` is what their tickets share.
pub(super) fn make(
    transaction: &mut dyn Transaction,
    changes: &mut [Change],
    batch: &Outcomes,
) -> Result<Vec<Outcome>> {
    let head = transaction.head()?;
    let mut commit = Commit {
        transaction,
        batch,
        outcomes: Vec::with_capacity(changes.len()),
        head: head.clone(),
        agents: HashMap::default(),
        log_row: String::new(),
        log_row_start: 0,
    };
    for change in changes {
        let outcome = commit.make(change)?;
        commit.outcomes.push(outcome);
    }
    commit.end_log_row()?;
    for row in commit.agents.values() {
        commit.transaction.apply(Write::Agent(row))?;
    }
    if commit.head != head {
        commit.transaction.apply(Write::Head(&commit.head))?;
    }
    Ok(commit.outcomes)
}

/// Its methods give an error if the whole transaction must fail, and otherwise the outcome of one change.
struct Commit<'a> {
    transaction: &'a mut dyn Transaction,
    batch: &'a Outcomes,
    outcomes: Vec<Outcome>,
    head: Head,
    /// The rows that have changed. Each is written once, at the end.
    agents: HashMap<Text, AgentRow>,
    /// One row for many lines is much faster than one for each.
    log_row: String,
    log_row_start: u64,
}

/// What a step leaves for the host, as text.
#[derive(Default)]
struct Told {
    lines: Vec<String>,
    owed: Vec<(u64, String)>,
    answer: Option<String>,
}

impl Commit<'_> {
    fn make(&mut self, change: &mut Change) -> Result<Outcome> {
        match change {
            Change::Step(step) => return self.step(step),
            Change::Tick { skipped_idle, question, outputs, steps } => {
                return self.tick(*skipped_idle, question.as_ref(), outputs, steps);
            }
            Change::Policy { replaces, .. } if *replaces != self.head.epoch => return Ok(Err(Unmade::Lost)),
            Change::Policy { replaces, policy, since, log_line } => {
                self.transaction.apply(Write::Policy(policy))?;
                self.head.epoch += 1;
                let previous = std::mem::replace(&mut self.head.version, policy.version.clone());
                self.head.replaced.extend((*replaces > 0).then_some(previous));
                if self.head.replaced.len() > REPLACED_VERSIONS {
                    self.head.replaced.remove(0);
                }
                self.head.since = *since;
                self.head.is_moving = log_line.is_some();
                if let Some(line) = log_line {
                    self.log(line)?;
                }
            }
            Change::Moved { epoch } if *epoch != self.head.epoch => return Ok(Err(Unmade::Lost)),
            Change::Moved { .. } => {
                self.head.is_moving = false;
                for (_, row) in self.agents.drain() {
                    self.transaction.apply(Write::Agent(&row))?;
                }
                self.transaction.apply(Write::ForgetPolicies)?;
            }
            Change::Acknowledged(ids) => {
                for id in ids {
                    self.transaction.apply(Write::Acknowledged(*id))?;
                }
            }
            Change::Part { draft, number, bytes } => {
                if self.row_of_draft(draft).is_none() {
                    return Ok(Err(Unmade::Lost));
                }
                let part = Write::Part { agent: &draft.agent, snapshot: draft.name, number: *number, bytes };
                self.transaction.apply(part)?;
            }
            Change::Snapshot(draft) => {
                let Some(row) = self.row_of_draft(draft) else { return Ok(Err(Unmade::Lost)) };
                self.agents.insert(draft.agent.clone(), AgentRow { snapshot: draft.name, ..row });
            }
            Change::Tidy(agent) => {
                if let Ok(Some(row)) = self.row(agent) {
                    return Ok(Ok(u64::from(!self.transaction.tidy(&row)?)));
                }
            }
        }
        Ok(Ok(0))
    }

    fn step(&mut self, step: &mut Step) -> Result<Outcome> {
        let row = match step.update.as_ref().map(|update| self.check(step, update)).transpose() {
            Ok(row) => row,
            Err(unmade) => return Ok(Err(unmade)),
        };
        let first_id = self.head.logged + 1 + u64::from(step.input.is_some());
        number_outputs(&mut step.outputs, first_id);
        let Some(told) = Told::of(step) else {
            let message = format!("the outputs of this step take more than {} MiB", MOST_STEP_BYTES >> 20);
            return Ok(Err(Unmade::Failed(StateError::new(StateErrorKind::Io, message))));
        };

        // From here on it is made, unless the whole transaction fails.
        for line in step.input.iter().map(|input| &input.json).chain(&told.lines) {
            self.log(line)?;
        }
        for (id, output) in &told.owed {
            self.transaction.apply(Write::Owed { id: *id, output })?;
        }
        if step.is_first {
            self.transaction.apply(Write::DropAnswers { agent: &step.agent, scope: Scope::End })?;
        }
        if step.is_last {
            self.transaction.apply(Write::DropAnswers { agent: &step.agent, scope: Scope::Life })?;
        }
        if let Some((question, answer)) = step.question.as_ref().zip(told.answer) {
            self.answer(question, &answer)?;
        }
        if let Some((update, row)) = step.update.as_ref().zip(row) {
            self.update(&step.agent, update, row)?;
        }
        if let Some(index) = &step.asks {
            self.transaction.apply(Write::Asks { agent: &step.agent, index })?;
        }
        Ok(Ok(first_id))
    }

    /// Gives the agent's row as it is before the step, if the step rests on that.
    fn check(&mut self, step: &Step, update: &Update) -> std::result::Result<AgentRow, Unmade> {
        let follows_failure = update.after.as_ref().is_some_and(|ticket| self.outcome(ticket).is_err());
        if follows_failure || update.epoch != self.head.epoch {
            return Err(Unmade::Lost);
        }
        let position = update.position;
        // An agent of its name may have come, asked and ended since this one's first ask was numbered.
        if let Some(index) = step.asks.as_ref().filter(|_| position.sequence == 1)
            && self.transaction.asks_raised(&step.agent).map_err(Unmade::Failed)? >= index.raised
        {
            return Err(Unmade::Lost);
        }
        let most = step.policy.0.program.settings.limits.agents;
        match self.row(&step.agent).map_err(Unmade::Failed)? {
            Some(row) if row.position.life == position.life && row.position.sequence + 1 == position.sequence => {
                Ok(row)
            }
            None if position.sequence == 1 && self.head.agents >= most as u64 => Err(Unmade::Full(most)),
            None if position.sequence == 1 => Ok(AgentRow {
                name: step.agent.to_string(),
                number: self.head.born + 1,
                position,
                version: String::new(),
                due: update.due,
                ticked: update.ticked,
                snapshot: SnapshotName::default(),
            }),
            _ => Err(Unmade::Lost),
        }
    }

    fn update(&mut self, agent: &Text, update: &Update, mut row: AgentRow) -> Result<()> {
        let sequence = update.position.sequence;
        if sequence == 1 {
            self.head.agents += 1;
            self.head.born += 1;
        }
        self.head.latest = self.head.latest.max(Some(update.clock));
        row.position = update.position;
        row.version = update.version.to_string();
        row.due = update.due;
        row.ticked = update.ticked;
        match &update.record {
            Record::Journal(entry) => self.transaction.apply(Write::Journal { agent, sequence, entry })?,
            Record::Snapshot(image) => {
                let (snapshot, parts) = split_snapshot(sequence, image);
                row.snapshot = snapshot;
                for (number, bytes) in parts {
                    self.transaction.apply(Write::Part { agent, snapshot, number, bytes })?;
                }
                while !self.transaction.tidy(&row)? {}
            }
            Record::Nothing => {
                self.head.agents = self.head.agents.saturating_sub(1);
                self.agents.remove(agent);
                return self.transaction.apply(Write::Ended(agent));
            }
        }
        self.agents.insert(agent.clone(), row);
        Ok(())
    }

    fn tick(
        &mut self,
        skipped_idle: Option<Ticked>,
        question: Option<&Question>,
        outputs: &mut Vec<Output>,
        steps: &mut [(Ticket, Vec<Output>)],
    ) -> Result<Outcome> {
        for (ticket, own) in steps {
            let Ok(first_id) = self.outcome(ticket) else { return Ok(Err(Unmade::Lost)) };
            number_outputs(own, first_id);
            outputs.append(own);
        }
        if let Some(ticked) = skipped_idle {
            // Another engine's tick may have come between.
            let count = self.head.ticked.count + 1;
            let time = if count > 1 { ticked.time.max(self.head.ticked.time) } else { ticked.time };
            self.head.ticked = Ticked { count, time };
            self.head.latest = self.head.latest.max(Some(time));
        }
        if let Some(question) = question {
            outputs.sort_by_key(Output::time);
            let answer = Answer::encode(question.digest, outputs);
            if answer.len() > MOST_STEP_BYTES {
                tracing::warn!(target: "scruple::state", "the answer to a tick is too large to keep under its id");
            } else {
                self.answer(question, &answer)?;
            }
        }
        Ok(Ok(0))
    }

    /// That of a change that was queued before the one in hand.
    fn outcome(&self, ticket: &Ticket) -> Outcome {
        let known = if Arc::ptr_eq(&ticket.batch, self.batch) {
            self.outcomes.get(ticket.index).cloned()
        } else {
            ticket.outcome()
        };
        known.unwrap_or(Err(Unmade::Lost))
    }

    fn row(&mut self, agent: &Text) -> Result<Option<AgentRow>> {
        match self.agents.get(agent) {
            Some(row) => Ok(Some(row.clone())),
            None => self.transaction.agent(agent),
        }
    }

    fn row_of_draft(&mut self, draft: &Draft) -> Option<AgentRow> {
        let row = self.row(&draft.agent).ok()??;
        (row.position.life == draft.life && row.snapshot == draft.replaces).then_some(row)
    }

    fn answer(&mut self, Question { agent, id, scope, .. }: &Question, answer: &str) -> Result<()> {
        self.transaction.apply(Write::Answer { agent, id, scope: *scope, answer })
    }

    fn log(&mut self, line: &str) -> Result<()> {
        self.head.logged += 1;
        if self.log_row.is_empty() {
            self.log_row_start = self.head.logged;
        }
        self.log_row.extend([line, "\n"]);
        if self.log_row.len() >= LOG_ROW_BYTES { self.end_log_row() } else { Ok(()) }
    }

    fn end_log_row(&mut self) -> Result<()> {
        if !self.log_row.is_empty() {
            self.transaction.apply(Write::Log { first: self.log_row_start, lines: &self.log_row })?;
            self.log_row.clear();
        }
        Ok(())
    }
}

impl Told {
    /// `None` if it is too large.
    fn of(step: &Step) -> Option<Told> {
        let had_secrets = step.input.as_ref().is_some_and(|input| input.had_secrets);
        let mut told = Told::default();
        let mut room = MOST_STEP_BYTES.checked_sub(step.input.as_ref().map_or(0, |input| input.json.len()))?;
        for output in &step.outputs {
            let line = log_lines::output_line(&step.policy, output, had_secrets);
            room = room.checked_sub(line.len())?;
            told.lines.push(line);
            if output.kind == Kind::Do {
                let owed = format::encode_output(output);
                room = room.checked_sub(owed.len())?;
                told.owed.push((output.id, owed));
            }
        }
        if let Some(question) = &step.question {
            let kept = step.outputs.iter().map(|output| log_lines::as_answered(&step.policy, output, had_secrets));
            let answer = Answer::encode(question.digest, &kept.collect::<Vec<_>>());
            room.checked_sub(answer.len())?;
            told.answer = Some(answer);
        }
        Some(told)
    }
}
