//! Steps that are written down: journaled, logged, and answered only once that is on disk.
//!
//! An agent's lock is not held while its step is written, so its next steps can share the sync. If a write fails, every
//! step that was queued behind it fails too, and the agent is read back from the disk.

use std::sync::Mutex;

use super::agents::{Occupant, Seat};
use super::answers::Key;
use super::{Shared, Timing};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, Input};
use crate::lock;
use crate::monitor::StepContext;
use crate::monitor::plugins::{PluginCall, PluginEffect, Plugins, Verdict};
use crate::output::{Kind, Output};
use crate::store::{Answer, Audit, Entry, PluginFailure, Store, Ticket, Write};
use crate::value::{Short, Text, Tuple};

/// An agent gets a new snapshot after this many steps, and one more for each four rows of its state.
const STEPS_PER_SNAPSHOT: usize = 100;
/// A step whose plugins failed more often than this is stored as a snapshot.
const MAX_FAILURES: usize = 64;

/// How an agent stands with the store.
#[derive(Default)]
pub(super) struct Account {
    /// That of its last write.
    pub ticket: Option<Ticket>,
    /// The numbers of its journal entries, if it has a snapshot.
    pub journal: Option<Vec<u64>>,
}

/// Notes the plugin calls that fail, or in recovery makes them fail again.
pub(super) struct Witness<'a> {
    pub plugins: &'a dyn Plugins,
    pub failures: Mutex<Vec<PluginFailure>>,
    pub is_recovery: bool,
}

impl Witness<'_> {
    fn call<T>(
        &self,
        call: PluginCall<'_>,
        mut run: impl FnMut(PluginCall<'_>) -> Result<T, String>,
    ) -> Result<T, String> {
        let PluginCall { plugin, function, args, .. } = call;
        if !self.is_recovery {
            let failure = |message: &String| PluginFailure {
                plugin,
                function,
                args: Tuple::copy_of(args),
                message: message.clone(),
            };
            return run(call).inspect_err(|message| lock(&self.failures).push(failure(message)));
        }
        let known = lock(&self.failures)
            .iter()
            .find(|known| (known.plugin, known.function, &known.args[..]) == (plugin, function, args))
            .cloned();
        // It worked the first time, so a timeout now says more about the machine than about the call.
        known.map_or_else(|| run(call).or_else(|_| run(call)), |known| Err(known.message))
    }
}

impl Plugins for Witness<'_> {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        self.call(call, |call| self.plugins.holds(call, fuel))
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        self.call(call, |call| self.plugins.evaluate(call, fuel))
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        self.call(call, |call| self.plugins.repair(call, fuel))
    }
}

impl Shared {
    /// What an input was told when it first came, if it is a repeat, and the ticket to wait for.
    pub(super) fn earlier_answer(
        &self,
        key: &Key,
        input: &mut Input,
    ) -> Result<Option<(Answer, Option<Ticket>)>, InputError> {
        let found = self.answers.find(key, self.store.as_ref())?;
        if found.as_ref().is_some_and(|(answer, _)| answer.question != Answer::digest(&input.body)) {
            let message = format!("the id {} was used for another input of this agent", Short(&key.1.clone().into()));
            return Err(InputError::new(InputErrorKind::Malformed, message));
        }
        input.is_repeat = found.is_some();
        Ok(found)
    }

    /// Takes a step for an input that has an id or must be stored. Gives the ticket to wait for, if there is one.
    #[inline(never)]
    pub(super) fn recorded_step(
        &self,
        seat: &Seat,
        occupant: &mut Occupant,
        input: &mut Input,
        timing: Timing,
        outputs: &mut Vec<Output>,
    ) -> Result<Option<Ticket>, InputError> {
        let key = input.id.as_deref().map(|id| (occupant.agent.name.clone(), Text::from(id)));
        let question = key.as_ref().map(|_| Answer::digest(&input.body));
        if let Some((answer, ticket)) = key.as_ref().map(|key| self.earlier_answer(key, input)).transpose()?.flatten() {
            outputs.extend(answer.outputs);
            return Ok(ticket);
        }
        let term = occupant.term.clone();
        let first = outputs.len();
        let (time, pace) = timing.for_agent(input, &occupant.agent);
        let mut audit = Audit::new(&term.policy);
        let mut entry = Entry::new(&input.body, time, pace);
        let ends = input.body == Body::End;
        let is_tick = input.body == Body::Tick;
        let line =
            self.store.as_ref().map(|_| audit.input_line(&occupant.agent.name, time, input.id.as_deref(), &input.body));
        let witness = Witness { plugins: &term.policy.0.sandbox, failures: Mutex::default(), is_recovery: false };
        self.step(
            StepContext { plugins: &witness, ..self.host(&term) },
            &mut occupant.agent,
            input,
            time,
            pace,
            outputs,
        )?;
        occupant.is_new = false;

        let outputs = &mut outputs[first..];
        let answer = |outputs: &[Output]| question.map(|question| Answer { question, outputs: outputs.to_vec() });
        let ticket = self.store.as_ref().map(|store| {
            entry.line = input.line;
            entry.allowed = outputs.iter().find(|output| output.is_decision).map(|output| output.kind == Kind::Allowed);
            entry.observe = self.options.observe && !input.is_garbled;
            entry.failures = std::mem::take(&mut *lock(&witness.failures));
            // Most ticks of a real clock find nothing. A host's own decides what later inputs of the same time see.
            let line = line.filter(|_| !is_tick || !pace.is_live() || !outputs.is_empty());
            let change = if ends { Change::End } else { Change::Step(entry) };
            record(store, occupant, change, |batch| {
                batch.log(line, outputs, &audit);
                let answer = key.clone().zip(answer(outputs));
                batch.writes.extend(answer.map(|((agent, id), answer)| Write::Answer {
                    agent,
                    id,
                    answer: answer.encode(),
                }));
            })
        });
        if let Some((key, answer)) = key.zip(answer(outputs)) {
            self.answers.remember(key, answer, ticket.clone());
        }
        if ends {
            // Its name must not be free for a new agent while the old one may yet come back.
            self.store.iter().zip(&ticket).try_for_each(|(store, ticket)| store.wait(ticket))?;
        }
        self.after_step(seat, occupant, ends, is_tick);
        Ok(ticket)
    }
}

/// What happened to an agent.
pub(super) enum Change {
    Step(Entry),
    /// Something that no journal entry describes.
    Other,
    End,
}

/// Queues a change to an agent, together with what `add` writes.
pub(super) fn record(
    store: &Store,
    occupant: &mut Occupant,
    change: Change,
    add: impl FnOnce(&mut crate::store::Batch),
) -> Ticket {
    let agent = &occupant.agent;
    let policy = &occupant.term.policy;
    let account = occupant.account.get_or_insert_default();
    let has_room =
        account.journal.as_ref().is_some_and(|journal| journal.len() < STEPS_PER_SNAPSHOT + agent.size() / 4);
    let (entry, image) = match change {
        _ if !store.is_durable => (None, None),
        Change::Step(entry) if has_room && entry.failures.len() <= MAX_FAILURES => {
            (serde_json::to_string(&entry).ok(), None)
        }
        Change::End => (None, Some(None)),
        _ => (
            None,
            Some(Some((
                policy.version().to_owned(),
                serde_json::to_string(&agent.image(&policy.0.program)).unwrap_or_default(),
            ))),
        ),
    };
    let ticket = store.queue(account.ticket.as_ref(), |batch| {
        add(batch);
        let journal = account.journal.get_or_insert_default();
        journal.extend(entry.map(|entry| batch.journal(&agent.name, entry)));
        batch.writes.extend(image.map(|image| Write::Snapshot {
            agent: agent.name.clone(),
            image,
            replaces: std::mem::take(journal),
        }));
    });
    account.ticket.insert(ticket).clone()
}
