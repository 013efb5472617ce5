//! The handle through which a host runs a policy.

mod agents;
mod options;
mod reload;
mod ticks;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use self::agents::{Agents, Occupant, Seat, lock};
pub use self::options::Options;
pub use self::reload::Reload;
use self::reload::Term;
use self::ticks::Ticks;
use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, DEFAULT_AGENT, Input};
use crate::monitor::{Admitted, Agent, Host, Pace, Run, Scratch};
use crate::output::{Kind, Output, Reason, Subject};
use crate::policy::Policy;
use crate::value::{Short, Text, Time};

/// How many different undeclared names are counted. Past that, they are counted together.
const MAX_UNDECLARED_NAMES: usize = 1000;

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// Runs one policy for any number of agents. Clones share their agents.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    term: Mutex<Arc<Term>>,
    /// That of `term`, which every step compares with its agent's.
    term_number: AtomicU64,
    reloading: Mutex<()>,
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
        let (agents, ticks, undeclared, term_number, reloading) = Default::default();
        let (term, latest) = (Mutex::new(Term::first(policy)), AtomicI64::new(i64::MIN));
        Engine(Arc::new(Shared { term, term_number, reloading, options, agents, ticks, latest, undeclared }))
    }

    /// The policy in force.
    pub fn policy(&self) -> Policy {
        self.0.term().policy.clone()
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
        let shared = &*self.0;
        if let (Body::Tick, None, Some(time)) = (&input.body, &input.agent, input.time) {
            return shared.tick_all(time, outputs);
        }
        let now = if input.time.is_none() { shared.options.now() } else { None };
        loop {
            let name = input.agent.as_ref().unwrap_or(&DEFAULT_AGENT);
            let add = || {
                shared.agents.add(name, input.time.or(now).unwrap_or_default(), shared.ticks.count(), &shared.term())
            };
            let Some(seat) = shared.agents.find(name).or_else(add) else {
                return shared.turn_away(input, now, outputs);
            };
            let occupant = &mut *lock(&seat);
            if !occupant.has_left {
                let result = shared.step(&seat, occupant, &mut input, now, outputs);
                if std::mem::take(&mut occupant.is_new) && result.is_err() {
                    shared.agents.remove(occupant);
                }
                return result;
            }
        }
    }

    /// Fires what is due by the engine's [clock](Options::clock). Samples that were missed collapse into one.
    ///
    /// # Errors
    ///
    /// If the state is durable and cannot be written.
    pub fn tick(&self) -> Result<Vec<Output>, InputError> {
        let (shared, mut outputs) = (&*self.0, Vec::new());
        if let Some(now) = shared.options.now() {
            shared.tick_each(&shared.agents.due_by(now), now, Pace::LiveTick, &mut outputs);
        }
        Ok(outputs)
    }

    /// A time before which a tick has nothing to do, unless an input comes first.
    pub fn next_deadline(&self) -> Option<Time> {
        self.0.agents.next_due()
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
        f.debug_struct("Engine").field("policy", &self.policy()).finish_non_exhaustive()
    }
}

impl Shared {
    fn term(&self) -> Arc<Term> {
        lock(&self.term).clone()
    }

    #[inline]
    fn host<'a>(&self, policy: &'a Policy) -> Host<'a> {
        let (policy, &Options { observe, explain, .. }) = (&*policy.0, &self.options);
        Host { program: &policy.program, plugins: &policy.sandbox, version: policy.version, observe, explain }
    }

    #[inline(always)]
    fn run(&self, policy: &Policy, agent: &mut Agent, outputs: &mut Vec<Output>, work: impl FnOnce(&mut Run<'_>)) {
        let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
        work(&mut Run::new(self.host(policy), agent, &mut scratch, outputs));
        _ = SCRATCH.try_with(|place| place.set(Some(scratch)));
    }

    /// `now` is the engine's clock, if that is to stamp the input.
    #[inline(always)]
    fn step(
        &self,
        seat: &Seat,
        occupant: &mut Occupant,
        input: &mut Input,
        now: Option<Time>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        self.keep_current(seat, occupant);
        self.catch_up(occupant, outputs);
        let (program, clock) = (&occupant.term.policy.0.program, occupant.agent.clock());
        let admitted = program.admit(&mut input.body)?;
        let (is_tick, ends) = (matches!(admitted, Admitted::Tick), matches!(admitted, Admitted::End));
        let time = input.time.unwrap_or(now.map_or(clock, |now| now.max(clock)));
        let pace = if is_tick {
            Pace::Tick
        } else if now.is_some() {
            Pace::Live
        } else {
            Pace::Input
        };
        if time < clock {
            let agent = Short(&occupant.agent.name.clone().into()).to_string();
            let message = format!("the time {time} is before the clock of agent {agent}, which is at {clock}");
            return Err(InputError::new(InputErrorKind::OutOfOrder, message));
        } else if !pace.is_live() && occupant.agent.checks_until(time, program) > program.settings.limits.clock_jump {
            self.rehearse(occupant, time, pace, &mut 0)?;
        }
        admitted.undeclared(|name| self.count_undeclared(name));
        self.run(&occupant.term.policy, &mut occupant.agent, outputs, |run| {
            run.advance(time, pace);
            run.step(admitted, input.line);
        });
        if time.0 > self.latest.load(Relaxed) {
            self.latest.fetch_max(time.0, Relaxed);
        }
        if ends {
            self.agents.remove(occupant);
        } else {
            self.agents.requeue(seat, occupant, is_tick);
        }
        Ok(())
    }

    fn for_each_agent(&self, outputs: &mut Vec<Output>, work: impl Fn(&mut Run<'_>), then_remove: bool) {
        for seat in self.agents.all() {
            let occupant = &mut *lock(&seat);
            if !occupant.has_left {
                self.catch_up(occupant, outputs);
                self.run(&occupant.term.policy, &mut occupant.agent, outputs, &work);
                if then_remove {
                    self.agents.remove(occupant);
                }
            }
        }
    }

    /// Answers an input for an agent that there is no room for.
    #[cold]
    fn turn_away(&self, input: Input, now: Option<Time>, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        let most = self.term().policy.0.program.settings.limits.agents;
        let error = InputError::new(
            InputErrorKind::Limit,
            format!("there is no room for another agent: `limits.agents` is {most}"),
        );
        self.deny_or_refuse(input, now, error, outputs)
    }

    /// An attempt that cannot be judged is denied, and any other input is refused.
    fn deny_or_refuse(
        &self,
        input: Input,
        now: Option<Time>,
        error: InputError,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let Body::Attempt(atom) = input.body else { return Err(error) };
        outputs.push(Output {
            kind: Kind::Denied,
            agent: input.agent.unwrap_or(DEFAULT_AGENT.clone()),
            time: input.time.or(now).unwrap_or_default(),
            line: input.line,
            rule: None,
            subject: Subject::Action(atom),
            reason: Some(Reason { why: error.to_string(), ..Reason::default() }.into()),
            version: self.term().policy.0.version,
        });
        Ok(())
    }

    fn count_undeclared(&self, name: &Text) {
        let mut counts = lock(&self.undeclared);
        let has_room = counts.len() < MAX_UNDECLARED_NAMES || counts.contains_key(name);
        *counts.entry(if has_room { name.clone() } else { Text::literal("(other names)") }).or_default() += 1;
    }
}
