//! Turns what happened to an agent into a change for the store: its log lines, and a journal entry or a snapshot.

use std::sync::Arc;

use super::agents::AgentEntry;
use super::plugin_calls::Recorder;
use super::snapshots::Due;
use super::{Options, Shared};
use crate::error::StateError;
use crate::input::{Body, Input};
use crate::monitor::plugins::Plugins;
use crate::monitor::{Aftermath, AskIndex, Pace, Ruling};
use crate::output::{Kind, Output};
use crate::policy::Policy;
use crate::store::{
    Change, InputLine, JournalEntry, Position, Question, Record, Step, Store, Ticket, Update, encode_agent,
    random_token,
};
use crate::value::Time;

/// A step whose journal entry would be longer than this is stored as a snapshot.
const MOST_ENTRY_BYTES: usize = 64 << 20;

/// The record of one step. It is begun before the step, which takes the arguments out of the input, and ended after
/// it. If the input is refused, it is just dropped.
pub(super) struct StepRecord {
    /// Only a durable store needs it.
    journal: Option<Draft>,
    input_line: InputLine,
    time: Time,
    pace: Pace,
}

/// What a journal entry is made from. The input is whole, since the decision settles which secrets a rule needs.
struct Draft {
    policy: Policy,
    body: Body,
    plugins: Recorder,
    ruling: Option<Ruling>,
    rewrite_outputs: usize,
}

impl StepRecord {
    #[inline(never)]
    pub fn begin(entry: &AgentEntry, input: &Input, time: Time, pace: Pace) -> Self {
        let policy = &entry.version.policy;
        let draft = || Draft {
            policy: policy.clone(),
            body: input.body.clone(),
            plugins: Recorder::new(policy),
            ruling: None,
            rewrite_outputs: 0,
        };
        let journal = entry.cached.is_some().then(draft);
        let input_line = InputLine::new(policy, &entry.agent.name, time, input, &input.body);
        StepRecord { journal, input_line, time, pace }
    }

    /// What the step must call its plugins through, if not the policy's own.
    pub fn plugins(&self) -> Option<&dyn Plugins> {
        self.journal.as_ref().map(|draft| &draft.plugins as &dyn Plugins)
    }

    /// Takes over what asks and rewrites did. The log keeps an attempt as it came, and an event as it was rewritten, so
    /// that what a rule has masked is stored nowhere.
    #[cold]
    pub fn follow(&mut self, entry: &AgentEntry, input: &Input, aftermath: Aftermath) {
        if let Some(body) = aftermath.rewritten.as_ref().filter(|body| !matches!(body, Body::Attempt(_))) {
            self.input_line.replace(InputLine::new(&entry.version.policy, &entry.agent.name, self.time, input, body));
        }
        if let Some(draft) = &mut self.journal {
            if let Some(body) = aftermath.rewritten {
                draft.body = body;
            }
            draft.ruling = aftermath.ruling;
            draft.rewrite_outputs = aftermath.outputs;
        }
    }

    /// A step that `was_cut_short` by a limit would not come out the same again, so no journal entry can describe it.
    #[inline(never)]
    pub fn end(self, input: &Input, options: &Options, was_cut_short: bool, outputs: &[Output]) -> Happened {
        let journal_entry = self.journal.filter(|_| !was_cut_short).and_then(|draft| {
            let Draft { policy, mut body, plugins, ruling, rewrite_outputs } = draft;
            let allowed = outputs.iter().find(|output| output.is_decision).map(|output| output.kind == Kind::Allowed);
            let observe = options.observe && !input.is_garbled;
            let program = &policy.0.program;
            let was_misfit = observe && program.is_misfit_attempt(&mut body);
            let is_stripped = program.strip_secrets(&mut body, allowed, observe);
            // An observed attempt has happened only if it fits, and taking out a secret can change its type.
            if is_stripped && observe && allowed == Some(false) && was_misfit != program.is_misfit_attempt(&mut body) {
                return None;
            }
            let mut step = JournalEntry::new(&body, self.time, self.pace);
            step.line = input.line;
            step.allowed = allowed;
            step.observe = observe;
            step.outputs = Some(outputs.len() - rewrite_outputs);
            step.ask = ruling;
            step.calls = plugins.into_calls();
            step.explain = options.explain && !step.calls.is_empty();
            step.encode().filter(|json| json.len() <= MOST_ENTRY_BYTES)
        });
        // Most ticks of the engine's clock find nothing, and are left out of the log. One that the host sent is always
        // logged, since it decides what later inputs of the same time see.
        let is_idle_tick = input.body == Body::Tick && self.pace.is_live() && outputs.is_empty();
        let input_line = if is_idle_tick { None } else { Some(self.input_line) };
        Happened { journal_entry, input_line, ends: input.body == Body::End, question: None, asks: None }
    }
}

/// What happened to an agent. By default it is something that no input caused, and that takes a snapshot to describe.
#[derive(Default)]
pub(super) struct Happened {
    pub journal_entry: Option<String>,
    pub input_line: Option<InputLine>,
    pub ends: bool,
    pub question: Option<Question>,
    pub asks: Option<AskIndex>,
}

impl Shared {
    /// Queues a change to an agent, with the log lines of its input and outputs, and the answer to its id if it had one.
    #[inline(never)]
    pub(super) fn queue(
        &self,
        store: &Arc<Store>,
        entry: &mut AgentEntry,
        happened: Happened,
        outputs: &[Output],
    ) -> Result<Ticket, StateError> {
        let Happened { journal_entry, input_line, ends, question, asks } = happened;
        let (update, due) = match update(entry, journal_entry, ends) {
            Ok(update) => update.unzip(),
            Err(error) => {
                entry.cached = Some(Box::default());
                return Err(error);
            }
        };
        let ticket = store.queue(Change::Step(Box::new(Step {
            agent: entry.agent.name.clone(),
            policy: entry.version.policy.clone(),
            update,
            is_first: entry.is_new,
            is_last: ends,
            input: input_line,
            outputs: outputs.to_vec(),
            question,
            asks,
        })));
        if let Some(cached) = &mut entry.cached {
            cached.ticket = Some(ticket.clone());
            if let (Some(Due::Thread), Some(position)) = (due, cached.position) {
                let job =
                    cached.backlog.hand_over(&entry.agent.name, &entry.version, position.sequence, ticket.clone());
                self.snapshots.request(store, job);
            }
        }
        Ok(ticket)
    }
}

/// How the stored agent changes, if agents are stored, and who is to make its next snapshot.
fn update(
    entry: &mut AgentEntry,
    journal_entry: Option<String>,
    ends: bool,
) -> Result<Option<(Update, Due)>, StateError> {
    let AgentEntry { agent, version, cached: Some(cached), .. } = entry else { return Ok(None) };
    let program = &version.policy.0.program;
    let position = match cached.position {
        Some(Position { life, sequence }) => Position { life, sequence: sequence + 1 },
        None => Position { life: random_token(), sequence: 1 },
    };
    let due = match &journal_entry {
        _ if ends => Due::Nobody,
        Some(json) => cached.backlog.add(position.sequence, json.len(), agent),
        None => Due::Step,
    };
    let record = match journal_entry {
        _ if ends => Record::Nothing,
        Some(json) if due != Due::Step => Record::Journal(json),
        _ => {
            let image = encode_agent(agent, program)?;
            cached.backlog.note_snapshot(position.sequence, image.len());
            Record::Snapshot(image)
        }
    };
    cached.position = Some(position);
    cached.due = agent.next_due(program);
    let update = Update {
        after: cached.ticket.take(),
        epoch: cached.epoch,
        version: version.label.clone(),
        position,
        record,
        clock: agent.clock().0,
        due: cached.due,
        ticked: cached.ticked,
    };
    Ok(Some((update, due)))
}
