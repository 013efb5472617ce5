//! The path of an input, from the host to its agent and back. It reads from top to bottom:
//!
//! 1. [`Shared::take`] finds the agent and locks it.
//! 2. [`Shared::step`] takes the step in memory, and queues it for the store if there is one.
//! 3. [`Engine::answer`], with the lock released, waits for the store and runs the handlers of actions.
//!
//! Every input of every host comes this way, so the three are inlined into one function, and what only a store or an
//! id needs is kept out of line.

use super::agents::{AgentEntry, AgentHandle};
use super::answers::Question;
use super::record::StepRecord;
use super::{Decision, Engine, Shared, ticks, with_run};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Atom, Body, DEFAULT_AGENT, Input};
use crate::lock;
use crate::monitor::{Agent, Pace, StepContext};
use crate::output::{Kind, Output, Reason, Subject};
use crate::store::Ticket;
use crate::value::{Short, Time};

/// An input that has been taken in memory. Its outputs may not leave until it has been [synced](Shared::sync).
#[derive(Default)]
pub(super) struct Taken {
    /// Its id had been answered before, so its outputs are copies, whose actions have been handled.
    pub is_repeat: bool,
    /// The write to wait for, and the agent to roll back if that fails.
    pub unsynced: Option<(Ticket, AgentHandle)>,
}

impl Engine {
    /// Takes one input, and gives its outputs after those of the timers that were due before it.
    ///
    /// # Errors
    ///
    /// If the input does not fit the declarations, is earlier than its agent's clock, would pass a limit or cannot be
    /// stored. It then changes nothing. An attempt that cannot be stored is denied instead.
    pub fn submit(&self, input: Input) -> Result<Vec<Output>, InputError> {
        let mut outputs = Vec::new();
        self.submit_into(input, &mut outputs).map(|()| outputs)
    }

    /// Submits an [attempt](Input::attempt), and picks out the gate's answer.
    ///
    /// # Errors
    ///
    /// As for [`submit`](Engine::submit). Treat one as a denial.
    pub fn attempt(&self, input: Input) -> Result<Decision, InputError> {
        self.submit(input).map(Decision)
    }

    /// As [`submit`](Engine::submit), but appends to a list that can be used again.
    ///
    /// # Errors
    ///
    /// As for [`submit`](Engine::submit).
    pub fn submit_into(&self, mut input: Input, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        let first = outputs.len();
        let attempt = self.0.copy_attempt(&input);
        let taken = self.0.take(&mut input, outputs);
        self.answer(taken, &input, attempt.as_ref(), outputs, first)
    }

    /// Submits inputs in order, each by itself, and gives an answer for each. With a store, they share one sync.
    pub fn submit_all(&self, inputs: impl IntoIterator<Item = Input>) -> Vec<Result<Vec<Output>, InputError>> {
        let inputs = inputs.into_iter();
        // All are taken before any is answered, so that the first wait writes them all.
        let mut unanswered = Vec::with_capacity(inputs.size_hint().0);
        for mut input in inputs {
            let mut outputs = Vec::new();
            let attempt = self.0.copy_attempt(&input);
            let taken = self.0.take(&mut input, &mut outputs);
            unanswered.push((taken, input, attempt, outputs));
        }
        let mut answers = Vec::with_capacity(unanswered.len());
        for (taken, input, attempt, mut outputs) in unanswered {
            let outcome = self.answer(taken, &input, attempt.as_ref(), &mut outputs, 0);
            answers.push(outcome.map(|()| outputs));
        }
        answers
    }
}

impl Shared {
    /// A step takes the arguments out of its input. A store can still fail after that, and the denial must show them.
    #[inline(always)]
    fn copy_attempt(&self, input: &Input) -> Option<Atom> {
        if self.store.is_some() { input.attempted().cloned() } else { None }
    }

    /// Finds or adds the input's agent, and takes the step under its lock.
    #[inline(always)]
    fn take(&self, input: &mut Input, outputs: &mut Vec<Output>) -> Result<Taken, InputError> {
        if let (Body::Tick, None, Some(time)) = (&input.body, &input.agent, input.time) {
            return self.take_tick_for_all(input, time, outputs);
        }
        let now = if input.time.is_none() { self.options.now() } else { None };
        loop {
            let name = input.agent.as_ref().unwrap_or(&DEFAULT_AGENT);
            let handle = match self.agents.find(name) {
                Some(handle) => handle,
                None => self.add_agent(name, input.time.or(now).unwrap_or_default())?,
            };
            let entry = &mut *lock(&handle);
            if entry.is_removed {
                // It ended while this thread waited for the lock, so the name is free for a new agent.
                continue;
            }
            let taken = self.step(&handle, entry, input, now, outputs);
            // An input that was refused must not leave an agent behind.
            self.agents.remove_if_new(entry);
            return taken;
        }
    }

    /// Takes one locked agent through one input. `now` is the engine's clock, if that is to stamp the input.
    #[inline(always)]
    pub(super) fn step(
        &self,
        handle: &AgentHandle,
        entry: &mut AgentEntry,
        input: &mut Input,
        now: Option<Time>,
        outputs: &mut Vec<Output>,
    ) -> Result<Taken, InputError> {
        self.bring_up_to_date(handle, entry)?;
        self.catch_up_with_ticks(entry, outputs);
        let first = outputs.len();

        // An id that has been answered gets the same answer, and no step.
        let question = Question::of(&entry.agent.name, input);
        if let Some(question) = &question
            && let Some((answer, ticket)) = self.answers.find(question, self.store.as_ref())?
        {
            outputs.extend(answer.outputs);
            return Ok(Taken { is_repeat: true, unsynced: ticket.map(|ticket| (ticket, handle.clone())) });
        }

        // A store needs the input as it came, and the plugin calls that fail during the step.
        let (time, pace) = time_of(input, now, &entry.agent);
        let record = self.store.as_ref().map(|store| StepRecord::begin(store, entry, input, time, pace));
        let mut context = self.context(&entry.version);
        if let Some(record) = &record {
            context.plugins = record.plugins();
        }

        self.evaluate(context, &mut entry.agent, input, time, pace, outputs)?;
        entry.is_new = false;

        let mut ticket = None;
        if let Some(record) = record {
            ticket = Some(record.queue(entry, input, self.options.observe, question.as_ref(), &mut outputs[first..]));
        }
        if let Some(question) = question {
            self.answers.remember(question, outputs[first..].to_vec(), ticket.clone());
        }

        if matches!(input.body, Body::End) {
            self.remove_ended(handle, entry, ticket.as_ref())?;
        } else {
            self.agents.requeue(handle, entry, matches!(input.body, Body::Tick));
        }
        Ok(Taken { is_repeat: false, unsynced: ticket.map(|ticket| (ticket, handle.clone())) })
    }

    /// Has the monitor fire the timers that are due and run the step. Whatever can refuse the input comes first, so a
    /// refusal changes nothing.
    #[inline(always)]
    fn evaluate(
        &self,
        context: StepContext<'_>,
        agent: &mut Agent,
        input: &mut Input,
        time: Time,
        pace: Pace,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let program = context.program;
        let admitted = program.admit(&mut input.body)?;
        if time < agent.clock() {
            return Err(out_of_order(agent, time));
        }
        if !pace.is_live() && agent.checks_until(time, program) > program.settings.limits.clock_jump {
            ticks::check_clock_jump(context, agent, time, pace, &mut 0)?;
        }
        admitted.undeclared(|name| self.count_undeclared(name));
        with_run(context, agent, outputs, |run| {
            run.take(admitted.garbled_if(input.is_garbled), time, pace, input.line);
        });
        self.note_time(time);
        Ok(())
    }
}

impl Engine {
    /// Makes `outputs[first..]` the answer to an input. `attempt` is what [`Shared::copy_attempt`] gave.
    #[inline(always)]
    fn answer(
        &self,
        taken: Result<Taken, InputError>,
        input: &Input,
        attempt: Option<&Atom>,
        outputs: &mut Vec<Output>,
        first: usize,
    ) -> Result<(), InputError> {
        match taken.and_then(|taken| self.0.sync(&taken).map(|()| taken.is_repeat)) {
            Ok(is_repeat) => {
                if !is_repeat {
                    self.deliver(&outputs[first..]);
                }
                Ok(())
            }
            Err(error) => {
                if error.kind() == InputErrorKind::Storage {
                    // What was not stored did not happen.
                    outputs.truncate(first);
                }
                outputs.push(self.0.deny_or_refuse(attempt.or(input.attempted()), input, error)?);
                Ok(())
            }
        }
    }
}

impl Shared {
    /// Waits until a step is on disk. If it cannot be put there, it is undone.
    #[inline(always)]
    pub(super) fn sync(&self, taken: &Taken) -> Result<(), InputError> {
        let Some((ticket, handle)) = &taken.unsynced else { return Ok(()) };
        let outcome = self.wait_for(Some(ticket));
        if outcome.is_err() {
            let entry = &mut *lock(handle);
            // If even reading fails, the agent's next input tries again.
            if !entry.is_removed && self.roll_back_if_failed(handle, entry).is_ok() {
                self.agents.remove_if_new(entry);
            }
        }
        Ok(outcome?)
    }

    /// An attempt that fails through no fault of its own is denied. Any other input is refused.
    #[cold]
    fn deny_or_refuse(&self, attempt: Option<&Atom>, input: &Input, error: InputError) -> Result<Output, InputError> {
        let (Some(attempt), InputErrorKind::TooManyAgents | InputErrorKind::Storage) = (attempt, error.kind()) else {
            return Err(error);
        };
        Ok(Output {
            kind: Kind::Denied,
            id: 0,
            is_decision: true,
            agent: input.agent.as_ref().unwrap_or(&DEFAULT_AGENT).clone(),
            time: input.time.or_else(|| self.options.now()).unwrap_or_default(),
            line: input.line,
            rule: None,
            subject: Subject::Action(attempt.clone()),
            reason: Some(Reason { why: error.to_string(), ..Reason::default() }.into()),
            version: self.version().policy.0.version,
        })
    }
}

/// When an input happens: at its own time, or else by the engine's clock, but not before the agent's.
#[inline(always)]
pub(super) fn time_of(input: &Input, now: Option<Time>, agent: &Agent) -> (Time, Pace) {
    let time = input.time.unwrap_or(now.map_or(agent.clock(), |now| now.max(agent.clock())));
    (time, Pace::of(&input.body, now.is_some()))
}

#[cold]
fn out_of_order(agent: &Agent, time: Time) -> InputError {
    let name = agent.name.clone().into();
    let clock = agent.clock();
    InputError::new(
        InputErrorKind::OutOfOrder,
        format!("the time {time} is before the clock of agent {}, which is at {clock}", Short(&name)),
    )
}
