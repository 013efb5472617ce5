//! Turns what happened to an agent into writes for the store: its log lines, and a journal entry or a snapshot.
//!
//! Writes are only queued here. An agent's lock is not held while they are committed, so its next steps can share the
//! sync. If a commit fails, every step that was queued behind it fails too, and the agent is
//! [rolled back](super::Shared::roll_back_if_failed).

use super::agents::AgentEntry;
use super::answers::Question;
use super::plugin_failures::FailureRecorder;
use crate::input::{Body, Input};
use crate::monitor::Pace;
use crate::monitor::plugins::Plugins;
use crate::output::{Kind, Output};
use crate::store::{InputLine, JournalEntry, Store, Ticket, Write, encode_agent};
use crate::value::Time;

/// An agent gets a new snapshot after this many steps, and one more for each four rows of its state.
const STEPS_PER_SNAPSHOT: usize = 100;
/// A step whose plugins failed more often than this is stored as a snapshot.
const MAX_FAILURES: usize = 64;

/// What a store has been given of one agent.
#[derive(Default)]
pub(super) struct Written {
    /// That of its last write. If this has failed, the agent in memory is ahead of the store.
    pub ticket: Option<Ticket>,
    /// The numbers of the journal entries since its snapshot, or `None` if it has no snapshot.
    pub journal: Option<Vec<u64>>,
}

/// The record of one step. It is begun before the step, which takes the arguments out of the input, and queued after
/// it. If the input is refused, it is just dropped.
pub(super) struct StepRecord<'a> {
    store: &'a Store,
    journal_entry: JournalEntry,
    input_line: InputLine,
    pace: Pace,
    plugins: FailureRecorder,
}

impl<'a> StepRecord<'a> {
    #[inline(never)]
    pub fn begin(store: &'a Store, entry: &AgentEntry, input: &Input, time: Time, pace: Pace) -> Self {
        let policy = &entry.version.policy;
        let mut body = input.body.clone();
        policy.0.program.strip_secrets(&mut body);
        StepRecord {
            store,
            journal_entry: JournalEntry::new(&body, time, pace),
            input_line: InputLine::new(policy, &entry.agent.name, time, input.id.as_deref(), &input.body),
            pace,
            plugins: FailureRecorder::new(policy),
        }
    }

    /// What the step must call its plugins through.
    pub fn plugins(&self) -> &dyn Plugins {
        &self.plugins
    }

    /// Queues the step, and gives each output its id.
    #[inline(never)]
    pub fn queue(
        self,
        entry: &mut AgentEntry,
        input: &Input,
        observe: bool,
        question: Option<&Question>,
        outputs: &mut [Output],
    ) -> Ticket {
        let mut step = self.journal_entry;
        step.line = input.line;
        step.allowed = outputs.iter().find(|output| output.is_decision).map(|output| output.kind == Kind::Allowed);
        step.observe = observe && !input.is_garbled;
        step.failures = self.plugins.into_failures();
        let change = if input.body == Body::End { Change::End } else { Change::Step(step) };
        // Most ticks of the engine's clock find nothing, and are left out of the log. One that the host sent is always
        // logged, since it decides what later inputs of the same time see.
        let is_idle_tick = input.body == Body::Tick && self.pace.is_live() && outputs.is_empty();
        let input_line = if is_idle_tick { None } else { Some(self.input_line) };
        queue_change(self.store, entry, change, input_line, question, outputs)
    }
}

/// What happened to an agent.
pub(super) enum Change {
    Step(JournalEntry),
    /// It moved to another version of the policy, which no journal entry can describe.
    Migration,
    End,
}

/// How a change is stored.
enum Encoded {
    Nothing,
    Journal(String),
    Snapshot(String),
    End,
}

/// Queues a change to an agent, with the log lines of its input and outputs, and the answer to its id if it had one.
pub(super) fn queue_change(
    store: &Store,
    entry: &mut AgentEntry,
    change: Change,
    input_line: Option<InputLine>,
    question: Option<&Question>,
    outputs: &mut [Output],
) -> Ticket {
    let agent = &entry.agent;
    let policy = &entry.version.policy;
    let written = entry.written.get_or_insert_default();
    let journal_has_room =
        written.journal.as_ref().is_some_and(|journal| journal.len() < STEPS_PER_SNAPSHOT + agent.size() / 4);
    // This is slow for a large agent, so it comes before the queue's lock is taken.
    let encoded = match change {
        _ if !store.is_durable() => Encoded::Nothing,
        Change::Step(step) if journal_has_room && step.failures.len() <= MAX_FAILURES => {
            step.encode().map_or(Encoded::Nothing, Encoded::Journal)
        }
        Change::Step(_) | Change::Migration => Encoded::Snapshot(encode_agent(agent, &policy.0.program)),
        Change::End => Encoded::End,
    };
    let ticket = store.queue(written.ticket.as_ref(), |batch| {
        batch.log(policy, input_line, outputs);
        if let Some(question) = question {
            batch.push(question.answer_write(outputs));
        }
        let journal = written.journal.get_or_insert_default();
        match encoded {
            Encoded::Nothing => {}
            Encoded::Journal(step) => journal.push(batch.journal(&agent.name, step)),
            Encoded::Snapshot(image) => batch.push(Write::Snapshot {
                agent: agent.name.clone(),
                version: policy.version().into(),
                image,
                replaces: std::mem::take(journal),
            }),
            Encoded::End => batch.push(Write::Ended { agent: agent.name.clone(), journal: std::mem::take(journal) }),
        }
    });
    written.ticket = Some(ticket.clone());
    ticket
}
