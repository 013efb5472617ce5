//! The handle through which a host runs a policy.

mod agents;
mod ticks;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use self::agents::{Agents, Occupant, Seat, lock};
use self::ticks::Ticks;
use crate::error::{InputError, InputErrorKind};
use crate::input::{DEFAULT_AGENT, Input};
use crate::monitor::{Admitted, Agent, Host, Run, Scratch};
use crate::output::{Kind, Output, Reason, Subject};
use crate::policy::Policy;
use crate::value::{Short, Text, Time};

/// How many different undeclared names are counted. Past that, they are counted together.
const MAX_UNDECLARED_NAMES: usize = 1000;

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// How an [`Engine`] runs its policy.
#[derive(Clone, Debug, Default)]
pub struct Options {
    observe: bool,
    explain: bool,
}

impl Options {
    /// The defaults: enforce, and give no proofs.
    pub fn new() -> Options {
        Options::default()
    }

    /// Shadow mode: a denied attempt is reported as denied, and recorded as done too.
    #[must_use]
    pub fn observe(self, observe: bool) -> Options {
        Options { observe, ..self }
    }

    /// Attach a [proof](Output::proof) to each denial and violation.
    #[must_use]
    pub fn explain(self, explain: bool) -> Options {
        Options { explain, ..self }
    }
}

/// Runs one policy for any number of agents. Clones share their agents.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    policy: Policy,
    options: Options,
    agents: Agents,
    ticks: Ticks,
    /// The latest time that any input has had.
    latest: AtomicI64,
    undeclared: Mutex<BTreeMap<Text, u64>>,
}

impl Engine {
    /// An engine with no agents yet.
    pub fn new(policy: Policy) -> Engine {
        Engine::with_options(policy, Options::new())
    }

    /// As [`new`](Engine::new), with options.
    pub fn with_options(policy: Policy, options: Options) -> Engine {
        let (agents, ticks, undeclared) = Default::default();
        Engine(Arc::new(Shared { policy, options, agents, ticks, latest: AtomicI64::new(i64::MIN), undeclared }))
    }

    /// Takes one input, and gives its outputs after those of the timers that were due before it.
    ///
    /// # Errors
    ///
    /// If the input does not fit the declarations, is earlier than its agent's clock or would pass a limit.
    /// It then changes nothing.
    pub fn submit(&self, input: Input) -> Result<Vec<Output>, InputError> {
        let mut outputs = Vec::new();
        self.submit_into(input, &mut outputs).map(|()| outputs)
    }

    /// As [`submit`](Engine::submit), but appends to a list that can be used again.
    ///
    /// # Errors
    ///
    /// As for [`submit`](Engine::submit).
    pub fn submit_into(&self, mut input: Input, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        let (shared, &mut Input { ref agent, time, line, ref mut body }) = (&*self.0, &mut input);
        let (program, admitted) = (&shared.policy.0.program, shared.policy.0.program.admit(body)?);
        if let (Admitted::Tick, None, Some(time)) = (&admitted, agent, time) {
            return shared.tick_all(time, outputs);
        }
        let name = agent.as_ref().unwrap_or(&DEFAULT_AGENT);
        loop {
            let add = || shared.agents.add(name, time.unwrap_or_default(), shared.ticks.count(), program);
            let Some(seat) = shared.agents.find(name).or_else(add) else {
                return shared.turn_away(name.clone(), admitted, time, line, outputs);
            };
            let mut occupant = lock(&seat);
            if !occupant.has_left {
                return shared.step(&seat, &mut occupant, admitted, time, line, outputs);
            }
        }
    }

    /// The trace has stopped: ticks every agent to its latest time, and reports the `eventually` instances still open.
    ///
    /// # Errors
    ///
    /// If that jump of the clock would pass `limits.clock_jump`.
    pub fn finish(&self) -> Result<Vec<Output>, InputError> {
        let (shared, mut outputs) = (&*self.0, Vec::new());
        shared.tick_all(Time(shared.latest.load(Relaxed)), &mut outputs)?;
        shared.for_each_agent(&mut outputs, |run| run.report_pending(), false);
        Ok(outputs)
    }

    /// Ends every agent at its own last time.
    pub fn close(&self) -> Vec<Output> {
        let mut outputs = Vec::new();
        self.0.for_each_agent(&mut outputs, |run| run.close(), true);
        outputs
    }

    /// The events and actions that have come but that the policy does not declare, with how often, by name.
    pub fn undeclared(&self) -> Vec<(Text, u64)> {
        lock(&self.0.undeclared).iter().map(|(name, count)| (name.clone(), *count)).collect()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").field("policy", &self.0.policy).finish_non_exhaustive()
    }
}

impl Shared {
    #[inline]
    fn host(&self) -> Host<'_> {
        let (policy, options) = (&*self.policy.0, &self.options);
        Host { program: &policy.program, plugins: &policy.sandbox, observe: options.observe, explain: options.explain }
    }

    #[inline]
    fn run(&self, agent: &mut Agent, outputs: &mut Vec<Output>, work: impl FnOnce(&mut Run<'_>)) {
        let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
        work(&mut Run::new(self.host(), agent, &mut scratch, outputs));
        _ = SCRATCH.try_with(|place| place.set(Some(scratch)));
    }

    #[inline]
    fn step(
        &self,
        seat: &Seat,
        occupant: &mut Occupant,
        input: Admitted<'_>,
        time: Option<Time>,
        line: Option<u64>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        self.catch_up(occupant, outputs);
        let (clock, is_tick, ends) =
            (occupant.agent.clock(), matches!(input, Admitted::Tick), matches!(input, Admitted::End));
        let time = time.unwrap_or(clock);
        if time < clock {
            let message = format!(
                "the time {time} is before the clock of agent {}, which is at {clock}",
                Short(&occupant.agent.name.clone().into())
            );
            return Err(InputError::new(InputErrorKind::OutOfOrder, message));
        }
        if occupant.agent.checks_until(time, self.host().program) > self.host().program.settings.limits.clock_jump {
            self.rehearse(&occupant.agent, time, is_tick, &mut 0)?;
        }
        input.undeclared(|name| self.count_undeclared(name));
        self.run(&mut occupant.agent, outputs, |run| {
            run.advance(time, is_tick);
            run.step(input, line);
        });
        if time.0 > self.latest.load(Relaxed) {
            self.latest.fetch_max(time.0, Relaxed);
        }
        if ends {
            self.agents.remove(occupant);
        } else {
            self.agents.requeue(seat, occupant, self.host().program, is_tick);
        }
        Ok(())
    }

    fn for_each_agent(&self, outputs: &mut Vec<Output>, work: impl Fn(&mut Run<'_>), then_remove: bool) {
        for seat in self.agents.all() {
            let mut occupant = lock(&seat);
            if !occupant.has_left {
                self.catch_up(&mut occupant, outputs);
                self.run(&mut occupant.agent, outputs, &work);
                if then_remove {
                    self.agents.remove(&mut occupant);
                }
            }
        }
    }

    /// Answers an input for an agent that there is no room for.
    #[cold]
    fn turn_away(
        &self,
        agent: Text,
        input: Admitted<'_>,
        time: Option<Time>,
        line: Option<u64>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let why = format!(
            "there is no room for another agent: `limits.agents` is {}",
            self.host().program.settings.limits.agents
        );
        let Admitted::Attempt(_, atom) = input else { return Err(InputError::new(InputErrorKind::Limit, why)) };
        let (time, reason) = (time.unwrap_or_default(), Some(Reason { why, ..Reason::default() }.into()));
        outputs.push(Output {
            kind: Kind::Denied,
            agent,
            time,
            line,
            rule: None,
            subject: Subject::Action(atom.clone()),
            reason,
        });
        Ok(())
    }

    fn count_undeclared(&self, name: &Text) {
        let mut counts = lock(&self.undeclared);
        let has_room = counts.len() < MAX_UNDECLARED_NAMES || counts.contains_key(name);
        *counts.entry(if has_room { name.clone() } else { Text::literal("(other names)") }).or_default() += 1;
    }
}
