//! The path of an input, from the host to its agent and back. It reads from top to bottom:
//!
//! 1. [`Shared::take`] finds the agent and locks it.
//! 2. [`Shared::step`] takes the step in memory, and queues it for the store if there is one.
//! 3. [`Shared::sync`], with the lock released, waits for the store. If another process was first, it is back to 1.
//! 4. [`Engine::answer`] runs the handlers of actions.
//!
//! Every input of every host comes this way, so the four are inlined into one function, and what only a store or an
//! id needs is kept out of line.

use std::time::Instant;

use foldhash::HashMap;

use super::agents::{AgentEntry, AgentHandle};
use super::pending::Pending;
use super::record::StepRecord;
use super::{Decision, Engine, Shared, answers, ticks, with_run};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, DEFAULT_AGENT, Input};
use crate::lock;
use crate::monitor::{Aftermath, Agent, Intervention, Pace, Rewriting, StepContext};
use crate::output::{Kind, Output, Reason, Subject};
use crate::store::Ticket;
use crate::value::{Short, Text, Time};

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
        let mut pending = Pending::default();
        loop {
            let taken = self.0.take(&mut input, &mut pending, outputs);
            if let Some(outcome) = self.0.sync(taken, &mut pending, outputs) {
                return self.answer(outcome, &input, &pending, outputs, first);
            }
        }
    }

    /// Submits inputs in order, each by itself, and gives an answer for each. With a store, they share one sync.
    pub fn submit_all(&self, inputs: impl IntoIterator<Item = Input>) -> Vec<Result<Vec<Output>, InputError>> {
        let begin = |input| Submission { input, pending: Pending::default(), outputs: Vec::new(), outcome: None };
        let mut all: Vec<Submission> = inputs.into_iter().map(begin).collect();
        // A tick for all concerns every agent, and an answer to an ask may concern any. So neither may pass another input
        // or be passed.
        let has_agent = |input: &Input| !input.is_tick_for_all() && input.given_ask().is_none();
        for run in all.chunk_by_mut(|a, b| has_agent(&a.input) && has_agent(&b.input)) {
            while run.iter().any(|submission| submission.outcome.is_none()) {
                self.0.take_and_sync(run);
            }
        }
        let answer = |Submission { input, pending, mut outputs, outcome }| {
            self.answer(outcome.unwrap_or(Ok(())), &input, &pending, &mut outputs, 0).map(|()| outputs)
        };
        all.into_iter().map(answer).collect()
    }
}

/// One of several inputs.
struct Submission {
    input: Input,
    pending: Pending,
    outputs: Vec<Output>,
    /// `None` while it is still to be taken.
    outcome: Option<Result<(), InputError>>,
}

impl Shared {
    /// Takes all that are still to be taken before it waits for any, so that the first wait writes them all.
    fn take_and_sync(&self, submissions: &mut [Submission]) {
        let mut last_tickets: HashMap<Text, Ticket> = HashMap::default();
        let mut unsynced = Vec::with_capacity(submissions.len());
        for submission in submissions.iter_mut().filter(|submission| submission.outcome.is_none()) {
            let Submission { input, pending, outputs, .. } = submission;
            let agent = input.agent.clone().unwrap_or(DEFAULT_AGENT.clone());
            pending.after = last_tickets.get(&agent).cloned();
            let taken = self.take(input, pending, outputs);
            if let Some(ticket) = pending.last_ticket() {
                last_tickets.insert(agent, ticket.clone());
            }
            unsynced.push((submission, taken));
        }
        for (submission, taken) in unsynced {
            submission.outcome = self.sync(taken, &mut submission.pending, &mut submission.outputs);
        }
    }

    /// Finds or adds the input's agent, and takes the step under its lock.
    #[inline(always)]
    fn take(&self, input: &mut Input, pending: &mut Pending, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        match (&input.body, &input.agent, input.time) {
            (Body::Tick, None, Some(time)) => return self.take_tick_for_all(input, time, pending, outputs),
            (Body::Reply(reply), None, _) => input.agent = Some(self.agent_of_ask(&reply.ask)?),
            _ => {}
        }
        // A step takes the arguments out of its input. With a store it may have to be taken again, or be denied.
        let mut copy;
        let input = if self.store.is_some() {
            copy = Box::new(input.clone());
            &mut *copy
        } else {
            input
        };
        let now = if input.time.is_none() { self.options.now() } else { None };
        loop {
            let name = input.agent.as_ref().unwrap_or(&DEFAULT_AGENT);
            let handle = match self.agents.find(name) {
                Some(handle) => handle,
                None => self.add_agent(name, input.time.or(now).unwrap_or_default())?,
            };
            let entry = &mut *lock(&handle);
            if entry.is_removed {
                // It ended or left memory while this thread waited for the lock.
                continue;
            }
            let taken = match self.bring_up_to_date(&handle, entry, pending, outputs) {
                Ok(()) if let Some(lost) = pending.after.take_if(|ticket| ticket.is_lost()) => {
                    pending.rest_on(lost, outputs);
                    Ok(())
                }
                Ok(()) => self.step(&handle, entry, input, now, pending, outputs),
                refused => refused,
            };
            if taken.is_err()
                && let Some(ticket) = entry.cached.as_ref().and_then(|cached| cached.ticket.clone())
            {
                // The refusal may rest on steps that will yet be lost.
                pending.rest_on(ticket, outputs);
            }
            // An input that was refused must not leave an agent behind.
            self.agents.remove_if_new(entry);
            return taken;
        }
    }

    /// Takes one locked agent, which is up to date, through one input. `now` is the engine's clock, if that is to stamp
    /// the input.
    #[inline(always)]
    pub(super) fn step(
        &self,
        handle: &AgentHandle,
        entry: &mut AgentEntry,
        input: &mut Input,
        now: Option<Time>,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let first = outputs.len();

        // An id that has been answered gets the same answer and no step, unless it waited for a person who has answered.
        let question = answers::question(&entry.agent.name, input);
        let program = &entry.version.policy.0.program;
        program.reshape_outcomes(&mut input.body);
        if let Some(question) = &question
            && let Some((answer, ticket)) =
                self.answers.find(question, input, program, entry.life(), self.store.as_deref())?
            && !self.reopens(&answer, &entry.agent, input)
        {
            outputs.extend(answer);
            pending.writes.extend(ticket.map(|ticket| (ticket, first..outputs.len())));
            pending.repeated_from = Some(first);
            return Ok(());
        }

        // A store needs the input as it came, and what plugins return during the step.
        if entry.cached.is_some() {
            begin_use(entry, input.time.or(now));
        }
        let (time, pace) = time_of(input, now, &entry.agent);
        let mut record = self.store.as_ref().map(|_| StepRecord::begin(entry, input, time, pace));
        let mut context = entry.version.context(&self.options);
        if let Some(plugins) = record.as_ref().and_then(StepRecord::plugins) {
            context.plugins = plugins;
        }

        let (was_cut_short, aftermath) = self.evaluate(context, &mut entry.agent, input, time, pace, outputs)?;

        let mut asks = None;
        if let Some(aftermath) = aftermath {
            asks = if aftermath.changes_index { self.index_asks(&entry.agent) } else { None };
            if let Some(record) = &mut record {
                record.follow(entry, input, *aftermath);
            }
        }

        let mut ticket = None;
        if let (Some(store), Some(record)) = (&self.store, record) {
            let mut happened = record.end(input, &self.options, was_cut_short, &outputs[first..]);
            happened.question = question.clone();
            happened.asks = asks;
            let queued =
                self.queue(store, entry, happened, &outputs[first..]).inspect_err(|_| outputs.truncate(first))?;
            pending.writes.push((queued.clone(), first..outputs.len()));
            ticket = Some(queued);
        }
        entry.is_new = false;
        if let Some(question) = question {
            self.answers.remember(question, entry.number, outputs[first..].to_vec(), ticket.clone());
        }

        if matches!(input.body, Body::End) {
            self.remove_ended(entry, ticket.as_ref());
        } else {
            self.agents.requeue(handle, entry, matches!(input.body, Body::Tick));
        }
        Ok(())
    }

    /// Has the monitor fire the timers that are due and run the step, and gives whether a limit cut that short, and
    /// what asks and rewrites did. Whatever can refuse the input comes first, so a refusal changes nothing.
    #[inline(always)]
    fn evaluate(
        &self,
        context: StepContext<'_>,
        agent: &mut Agent,
        input: &mut Input,
        time: Time,
        pace: Pace,
        outputs: &mut Vec<Output>,
    ) -> Result<(bool, Option<Box<Aftermath>>), InputError> {
        let program = context.program;
        if let Body::Reply(reply) = &input.body {
            agent.must_await(&reply.ask)?;
        }
        let admitted = program.admit(&mut input.body)?;
        if time < agent.clock() {
            return Err(out_of_order(agent, time));
        }
        if !pace.is_live() && agent.checks_until(time, program) > program.settings.limits.clock_jump {
            ticks::check_clock_jump(context, agent, time, pace, &mut 0)?;
        }
        admitted.undeclared(|name| self.count_undeclared(name));
        context.examine(&admitted, input.time);
        let mut was_cut_short = false;
        let earlier_asks = || self.asks_raised(input.agent.as_ref().unwrap_or(&DEFAULT_AGENT));
        let mut intervention = Intervention {
            rewriting: if input.is_rewritable { Rewriting::Promised } else { Rewriting::Unpromised },
            is_live: pace.is_live(),
            earlier_asks: Some(&earlier_asks),
            aftermath: None,
        };
        with_run(context, agent, outputs, |run| {
            run.take(admitted.garbled_if(input.is_garbled), time, pace, input.line, &mut intervention);
            was_cut_short = run.was_cut_short();
        });
        self.note_time(time);
        Ok((was_cut_short, intervention.aftermath))
    }
}

/// A stored agent is rebuilt as one that began at the time of its first step, whichever thread added it.
#[inline(never)]
fn begin_use(entry: &mut AgentEntry, time: Option<Time>) {
    if let Some(cached) = &mut entry.cached {
        cached.used = Some(Instant::now());
    }
    if entry.is_new {
        entry.agent = Agent::new(entry.agent.name.clone(), time.unwrap_or_default(), &entry.version.policy.0.program);
    }
}

impl Engine {
    /// Makes `outputs[first..]` the answer to an input.
    #[inline(always)]
    fn answer(
        &self,
        outcome: Result<(), InputError>,
        input: &Input,
        pending: &Pending,
        outputs: &mut Vec<Output>,
        first: usize,
    ) -> Result<(), InputError> {
        // Even before a refusal, its agent may have moved to a new version or caught up with a tick.
        self.deliver(&outputs[first..pending.repeated_from.unwrap_or(outputs.len())]);
        if let Err(error) = outcome {
            outputs.push(self.0.deny_or_refuse(input, error)?);
        }
        Ok(())
    }
}

impl Shared {
    /// An attempt that fails through no fault of its own is denied. Any other input is refused.
    #[cold]
    fn deny_or_refuse(&self, input: &Input, error: InputError) -> Result<Output, InputError> {
        let (Some(attempt), InputErrorKind::TooManyAgents | InputErrorKind::Storage) =
            (input.attempted(), error.kind())
        else {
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
            note: None,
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
