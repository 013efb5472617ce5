//! Takes an input to its agent, and its outputs back.

use super::agents::{Occupant, Seat};
use super::{Engine, Shared, run};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Atom, Body, DEFAULT_AGENT, Input};
use crate::lock;
use crate::monitor::{Agent, Pace, StepContext};
use crate::output::{Kind, Output, Reason, Subject};
use crate::store::Ticket;
use crate::value::{Short, Time};

/// The gate's answer to an attempt, with everything else that its step gave.
#[derive(Clone, Debug)]
#[must_use = "the action may be taken only if it is allowed"]
pub struct Decision(pub(super) Vec<Output>);

impl Decision {
    pub(super) fn output(&self) -> Option<&Output> {
        self.0.iter().find(|output| output.is_decision)
    }

    /// Whether the action may be taken.
    pub fn is_allowed(&self) -> bool {
        self.output().is_some_and(|output| output.kind == Kind::Allowed)
    }

    /// Why not, if it may not.
    pub fn why(&self) -> Option<&str> {
        self.output().map_or(Some("the input was no attempt"), Output::why)
    }

    /// All the outputs, the decision among them.
    pub fn outputs(&self) -> &[Output] {
        &self.0
    }
}

/// The engine's clock, if that is to stamp an input.
#[derive(Clone, Copy)]
pub(super) struct Timing(pub Option<Time>);

impl Timing {
    #[inline(always)]
    pub fn for_agent(self, input: &Input, agent: &Agent) -> (Time, Pace) {
        let time = input.time.unwrap_or(self.0.map_or(agent.clock(), |now| now.max(agent.clock())));
        (time, Pace::of(&input.body, self.0.is_some()))
    }
}

/// A step whose outputs may not leave until it is on disk.
pub(super) struct Unsynced {
    pub seat: Seat,
    pub ticket: Ticket,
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
        let shared = &*self.0;
        let first = outputs.len();
        if shared.store.is_some() {
            return self
                .submit_all([input])
                .into_iter()
                .try_for_each(|answer| answer.map(|answer| outputs.extend(answer)));
        }
        if let Err(error) = shared.take(&mut input, outputs) {
            shared.deny_or_refuse(input.attempted(), &input, error, outputs)?;
        }
        if !input.is_repeat {
            self.deliver(&outputs[first..]);
        }
        Ok(())
    }

    /// Submits inputs in order, each by itself, and gives an answer for each. With a store, they share one sync.
    pub fn submit_all(&self, inputs: impl IntoIterator<Item = Input>) -> Vec<Result<Vec<Output>, InputError>> {
        let shared = &*self.0;
        let take = |mut input: Input| {
            let attempted = input.attempted().cloned();
            let mut outputs = Vec::new();
            (shared.take(&mut input, &mut outputs), attempted, input, outputs)
        };
        let taken: Vec<_> = inputs.into_iter().map(take).collect();
        let mut answers = Vec::with_capacity(taken.len());
        for (taken, attempted, input, mut outputs) in taken {
            let outcome = taken
                .and_then(|unsynced| unsynced.map_or(Ok(()), |unsynced| shared.sync(&unsynced)))
                .or_else(|error| {
                    outputs.clear();
                    shared.deny_or_refuse(attempted.as_ref(), &input, error, &mut outputs)
                });
            if !input.is_repeat {
                self.deliver(&outputs);
            }
            answers.push(outcome.map(|()| outputs));
        }
        answers
    }
}

impl Shared {
    #[inline(always)]
    fn take(&self, input: &mut Input, outputs: &mut Vec<Output>) -> Result<Option<Unsynced>, InputError> {
        if let (Body::Tick, None, Some(time)) = (&input.body, &input.agent, input.time) {
            return self.tick_all_once(input, time, outputs).map(|()| None);
        }
        let timing = Timing(if input.time.is_none() { self.options.now() } else { None });
        loop {
            let name = input.agent.as_ref().unwrap_or(&DEFAULT_AGENT);
            let add =
                || self.agents.add(name, input.time.or(timing.0).unwrap_or_default(), self.ticks.count(), &self.term());
            let seat = self.agents.find(name).or_else(add).ok_or_else(|| self.no_room())?;
            let mut occupant = lock(&seat);
            if !occupant.has_left {
                let ticket = self.take_at(&seat, &mut occupant, input, timing, outputs);
                if occupant.is_new && !occupant.has_left {
                    self.agents.remove(&mut occupant);
                }
                drop(occupant);
                return Ok(ticket?.map(|ticket| Unsynced { seat, ticket }));
            }
        }
    }

    #[inline(always)]
    pub(super) fn take_at(
        &self,
        seat: &Seat,
        occupant: &mut Occupant,
        input: &mut Input,
        timing: Timing,
        outputs: &mut Vec<Output>,
    ) -> Result<Option<Ticket>, InputError> {
        self.keep_current(seat, occupant)?;
        self.catch_up(occupant, outputs);
        if self.store.is_some() || input.id.is_some() {
            return self
                .recorded_step(seat, occupant, input, timing, outputs)
                .inspect_err(|_| _ = self.mend(seat, occupant));
        }
        let (time, pace) = timing.for_agent(input, &occupant.agent);
        self.step(self.host(&occupant.term), &mut occupant.agent, input, time, pace, outputs)?;
        occupant.is_new = false;
        self.after_step(seat, occupant, matches!(input.body, Body::End), matches!(input.body, Body::Tick));
        Ok(None)
    }

    #[inline(always)]
    pub(super) fn step(
        &self,
        host: StepContext<'_>,
        agent: &mut Agent,
        input: &mut Input,
        time: Time,
        pace: Pace,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let admitted = host.program.admit(&mut input.body)?;
        if time < agent.clock() {
            return Err(out_of_order(agent, time));
        } else if !pace.is_live() && agent.checks_until(time, host.program) > host.program.settings.limits.clock_jump {
            super::ticks::rehearse(host, agent, time, pace, &mut 0)?;
        }
        admitted.undeclared(|name| self.count_undeclared(name));
        run(host, agent, outputs, |run| {
            run.advance(time, pace);
            run.step(admitted.garbled_if(input.is_garbled), input.line);
        });
        self.note_time(time);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn after_step(&self, seat: &Seat, occupant: &mut Occupant, ends: bool, is_tick: bool) {
        if ends { self.agents.remove(occupant) } else { self.agents.requeue(seat, occupant, is_tick) }
    }

    /// Waits until a step is on disk. If it cannot be put there, it is undone.
    pub(super) fn sync(&self, Unsynced { seat, ticket }: &Unsynced) -> Result<(), InputError> {
        let outcome = self.store.as_ref().map_or(Ok(()), |store| store.wait(ticket));
        if outcome.is_err() {
            let occupant = &mut *lock(seat);
            // If even reading fails, the agent's next input tries again.
            if !occupant.has_left && self.mend(seat, occupant).is_ok() && occupant.is_new {
                self.agents.remove(occupant);
            }
        }
        Ok(outcome?)
    }

    #[cold]
    fn no_room(&self) -> InputError {
        let most = self.term().policy.0.program.settings.limits.agents;
        InputError::new(
            InputErrorKind::TooManyAgents,
            format!("there is no room for another agent: `limits.agents` is {most}"),
        )
    }

    /// An attempt that fails through no fault of its own is denied. Any other input is refused.
    #[cold]
    fn deny_or_refuse(
        &self,
        attempted: Option<&Atom>,
        input: &Input,
        error: InputError,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let Some(atom) =
            attempted.filter(|_| matches!(error.kind(), InputErrorKind::TooManyAgents | InputErrorKind::Storage))
        else {
            return Err(error);
        };
        outputs.push(Output {
            kind: Kind::Denied,
            id: 0,
            is_decision: true,

            agent: input.agent.as_ref().unwrap_or(&DEFAULT_AGENT).clone(),
            time: input.time.or_else(|| self.options.now()).unwrap_or_default(),
            line: input.line,
            rule: None,
            subject: Subject::Action(atom.clone()),
            reason: Some(Reason { why: error.to_string(), ..Reason::default() }.into()),
            version: self.term().policy.0.version,
        });
        Ok(())
    }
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
