//! Takes one agent through one input: its timers, then the rounds of its step.

mod admit;
mod blocks;
mod changes;
mod checks;
mod clock;
mod effects;
mod explain;
mod gate;
mod instances;
mod limits;
mod reload;
mod schedule;
mod sequences;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use smallvec::SmallVec;

use self::admit::{Admitted, Happening};
use self::checks::Due;
pub(crate) use self::clock::Pace;
use self::effects::{Origin, Task};
use super::agent::{Agent, Capacity};
use super::plugins::Plugins;
use super::program::{NodeId, Program};
use super::solve::{Bench, Event, Fault, Solved, Solver};
use super::state::{Change, RowId};
use crate::input::Atom;
use crate::lang::Span;
use crate::lang::ir::{ANY, DENIED, Pat, Query, RuleId, StreamId, Temporal, Trigger};
use crate::output::{Kind, Output, Reason, Subject, Version};
use crate::value::{Text, Tuple, Value};

const MAX_ROUNDS: usize = 16;
/// What keeping one solution is charged, so that the work limit bounds memory too.
const SOLUTION_WORK: i64 = 4;
/// The same for a `do`, which leaves an output and an event.
const ACTION_WORK: i64 = 32;

type Solutions = SmallVec<[Tuple; 1]>;

/// What stays the same from one input to the next.
#[derive(Clone, Copy)]
pub(crate) struct StepContext<'a> {
    pub program: &'a Program,
    pub plugins: &'a dyn Plugins,
    pub version: Version,
    /// For each rule, whether its pattern has matched an action or it has had an instance.
    pub applied: &'a [AtomicBool],
    /// Record a denied attempt as done too.
    pub observe: bool,
    /// Attach proofs.
    pub explain: bool,
    /// In recovery: what the gate said to this step's attempt the first time.
    pub decided: Option<bool>,
}

/// Buffers that any run may use, and that hold nothing of value between runs.
#[derive(Default)]
pub(crate) struct Scratch {
    bench: Bench,
    slots: Vec<Value>,
    present: Vec<Event>,
    /// The events of the next round.
    arrived: Vec<Event>,
    changes: Vec<Change>,
    due: Vec<Due>,
    tasks: Vec<Task>,
}

pub(crate) struct Run<'a> {
    host: StepContext<'a>,
    program: &'a Program,
    agent: &'a mut Agent,
    scratch: &'a mut Scratch,
    outputs: &'a mut Vec<Output>,
    line: Option<u64>,
    /// Another round must follow.
    again: bool,
    /// This step's first round has yet to make its step-counted checks.
    step_checks_ahead: bool,
    /// Repeated checks up to this time are skipped once one has been made.
    skip_through: i64,
    /// The same, for a check that follows only from the last one.
    collapse_through: i64,
    /// Countermeasures keep setting off timers, so they are left out for the rest of this jump.
    is_runaway: bool,
    /// It has been said that reactions and countermeasures are left out, for want of work.
    has_given_up: bool,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(
        host: StepContext<'a>,
        agent: &'a mut Agent,
        scratch: &'a mut Scratch,
        outputs: &'a mut Vec<Output>,
    ) -> Self {
        if scratch.slots.len() < host.program.slots {
            scratch.slots.resize(host.program.slots, Value::Null);
        }
        scratch.bench.memo.clear();
        let line = None;
        let skip_through = i64::MIN;
        Run {
            host,
            program: host.program,
            agent,
            scratch,
            outputs,
            line,
            again: false,
            step_checks_ahead: false,
            skip_through,
            collapse_through: i64::MIN,
            is_runaway: false,
            has_given_up: false,
        }
    }

    /// Runs a step at the agent's clock. A tick is none.
    pub fn step(&mut self, input: Admitted<'_>, line: Option<u64>) {
        if matches!(input, Admitted::Tick) {
            return;
        }
        self.line = line;
        self.step_checks_ahead = true;
        self.agent.world.now.step += 1;
        self.agent.world.version += 1;
        self.agent.world.expire(self.program, true, &mut self.scratch.changes);
        self.refill_work();
        let ends = matches!(input, Admitted::End);
        match input {
            Admitted::Garbled(atom) => self.deny_garbled(atom),
            Admitted::Attempt(stream, atom) => {
                self.attempt(stream, atom);
                // One costly decision must not starve the rules that watch the agent.
                self.refill_work();
            }
            Admitted::One(happening, atom) => self.happen(happening, atom),
            Admitted::All(parts) => parts.into_iter().for_each(|(happening, atom)| self.happen(happening, atom)),
            Admitted::Tick | Admitted::End => {}
        }
        let unsolved =
            if self.agent.world.now.step == 1 { &self.program.starters } else { &self.program.volatile_contexts };
        unsolved.iter().for_each(|rule| self.start(*rule));
        let agent = &self.agent;
        let scratch = &self.scratch;
        if scratch.arrived.is_empty()
            && scratch.changes.is_empty()
            && agent.agenda.is_empty()
            && agent.timers[1].next_due() > agent.world.now.step
        {
            shortcut!("no round");
            self.step_checks_ahead = false;
        } else {
            self.rounds(0);
        }
        self.agent.strain.is_starved = self.scratch.bench.machine.work < 0;
        self.report_strain();
        if ends {
            self.close();
        }
        self.line = None;
    }

    #[inline]
    fn note_applied(&self, rule: RuleId) {
        // Reading first keeps the line of the cache shared between threads.
        self.host
            .applied
            .get(rule)
            .filter(|applied| !applied.load(Relaxed))
            .into_iter()
            .for_each(|applied| applied.store(true, Relaxed));
    }

    #[inline]
    fn refill_work(&mut self) {
        self.has_given_up = false;
        self.scratch.bench.machine.work = i64::try_from(self.program.settings.limits.work).unwrap_or(i64::MAX);
    }

    #[inline(always)]
    fn happen(&mut self, happening: Happening, atom: &mut Atom) {
        match happening {
            Happening::Event(stream) => self.record(stream, atom),
            Happening::Assert(fact) => _ = self.assert(fact, std::mem::take(&mut atom.args.values)),
            Happening::Retract(fact) => {
                let table = &self.agent.world.relation(self.program, fact).table;
                let tuple = atom.args.values();
                if let Some(row) = table
                    .find(&tuple[..self.program.facts[fact].key])
                    .filter(|row| table[*row].tuple.starts_with(tuple))
                {
                    self.agent.world.remove(self.program, fact, row, &mut self.scratch.changes);
                }
            }
        }
    }

    /// Runs rounds until nothing is left to do, given that `done` have been run.
    fn rounds(&mut self, done: usize) {
        for _ in done..MAX_ROUNDS {
            self.round();
            if !self.again {
                return self.propagate(false);
            }
        }
        let why = format!(
            "the step is still going after {MAX_ROUNDS} rounds: reactions or countermeasures keep causing each other"
        );
        self.emit_error(None, why);
        // These are in the history, though they will never be present.
        self.take_arrivals();
        self.note_arrivals(false);
        self.scratch.present.clear();
        self.propagate(false);
    }

    #[inline]
    fn take_arrivals(&mut self) {
        std::mem::swap(&mut self.scratch.present, &mut self.scratch.arrived);
        self.agent.world.version += 1;
    }

    fn round(&mut self) {
        self.again = false;
        self.take_arrivals();
        for position in 0..self.scratch.present.len() {
            self.react(position);
        }
        self.propagate(true);
        self.note_recorded();
        self.note_arrivals(true);
        self.check_agenda(false);
        self.run_tasks();
        self.note_departures();
    }

    /// Brings the instances of the rules on the agenda up to date, and checks them.
    #[inline(always)]
    fn check_agenda(&mut self, as_timer: bool) {
        if self.agent.agenda.len() > 1 {
            self.agent.agenda.sort_unstable();
        }
        for position in 0..self.agent.agenda.len() {
            self.update_instances(self.agent.agenda[position]);
        }
        self.gather_due_by_step();
        self.gather_unchecked();
        self.check_due(as_timer);
    }

    fn react(&mut self, position: usize) {
        let program = self.program;
        let Event { stream, args, .. } = &self.scratch.present[position];
        for reaction in program.routes[*stream].reactions.select(args).iter().map(|n| &program.rules.reactions[*n]) {
            if self.gives_up() {
                return;
            }
            let perform = |run: &mut Self, solution: Tuple| {
                run.perform(&reaction.effects, &solution, &Origin::REACTION);
                Ok(())
            };
            if self.matches(&reaction.trigger, position)
                && let Err(fault) = self.for_each_solution(&reaction.trigger.query, perform)
            {
                self.emit_fault(None, &fault, reaction.trigger.span);
            }
        }
    }

    /// Enters an event or an allowed action in the history, and makes it present in the next round.
    #[inline(always)]
    fn record(&mut self, stream: StreamId, atom: &mut Atom) {
        self.agent.world.events += 1;
        let act = (self.program.observed[ANY] && stream != DENIED).then(|| act(atom));
        self.arrive(stream, atom.args.values(), act);
        self.remember(atom, false);
    }

    fn record_denial(&mut self, atom: &mut Atom) {
        self.agent.world.events += 1;
        if self.program.observed[DENIED] {
            self.arrive(DENIED, &[act(atom)], None);
        }
        self.remember(atom, true);
    }

    #[inline(always)]
    fn arrive(&mut self, stream: StreamId, args: &[Value], act: Option<Value>) {
        if let Some(act) = act.as_ref().filter(|_| self.program.logs[ANY].is_read()) {
            self.enter_in_history(ANY, std::slice::from_ref(act));
        }
        if stream != ANY && self.program.logs[stream].is_read() {
            self.enter_in_history(stream, args);
        }
        if self.program.routes[stream].is_noticed {
            self.scratch.arrived.push(Event { stream, args: Tuple::copy_of(args), act });
        }
    }

    #[inline(never)]
    fn enter_in_history(&mut self, stream: StreamId, args: &[Value]) {
        if self.has_room(Capacity::History) {
            self.agent.world.record(self.program, stream, args);
        }
    }

    #[inline(always)]
    fn remember(&mut self, atom: &mut Atom, was_denied: bool) {
        let Agent { recent, forgotten, world, .. } = &mut *self.agent;
        match recent.next_place(self.program.settings.keep_history) {
            Some(place) => {
                *forgotten = (place.number > 0).then_some(place.stamp).or(*forgotten);
                std::mem::swap(&mut place.atom, atom);
                place.stamp = world.now;
                place.number = world.events;
                place.was_denied = was_denied;
            }
            None => *forgotten = Some(world.now),
        }
    }

    #[inline]
    fn temporal(&self, rule: RuleId) -> &'a Temporal {
        self.program.rules.temporal(rule)
    }

    #[inline]
    fn solver(&mut self) -> (Solver<'_>, &mut [Value]) {
        let Scratch { bench, slots, present, .. } = &mut *self.scratch;
        (Solver::new(self.program, self.host.plugins, &self.agent.world, present, bench), slots)
    }

    /// Fills the first slots, which are a query's inputs.
    #[inline]
    fn load(&mut self, inputs: &[Value]) {
        load(&mut self.scratch.slots, inputs);
    }

    #[inline]
    fn load_bindings(&mut self, rule: RuleId, row: RowId) {
        load(&mut self.scratch.slots, &self.agent.rule(rule).instances[row].tuple);
    }

    #[inline]
    fn holds(&mut self, start: NodeId) -> Solved<bool> {
        let (mut solver, slots) = self.solver();
        solver.holds(start, slots)
    }

    /// Adds the outputs of every solution to `solutions`, or on an error none.
    #[inline]
    fn solve(&mut self, query: &Query, start: NodeId, solutions: &mut Solutions) -> Solved<()> {
        let (mut solver, slots) = self.solver();
        let before = solutions.len();
        let keep = |solver: &mut Solver<'_>, slots: &mut [Value]| {
            solver.bench.machine.work -= SOLUTION_WORK;
            solver.values(&query.outputs, slots).map(|outputs| solutions.push(outputs))
        };
        solver.each(start, slots, keep).inspect_err(|_| solutions.truncate(before))
    }

    /// The outputs of a query that has one solution at most.
    #[inline(always)]
    fn solve_single(&mut self, query: &Query) -> Solved<Option<Tuple>> {
        let start = self.program.start(query);
        if start != 0 && !self.holds(start)? {
            return Ok(None);
        }
        let Scratch { slots, bench, .. } = &mut *self.scratch;
        bench.machine.now = self.agent.clock();
        Ok(Some(Tuple::try_map(&query.outputs, |output| output.value(slots, &mut bench.machine))?))
    }

    /// The value of a query that has one solution and one output.
    fn value(&mut self, query: &Query, inputs: &[Value]) -> Solved<Value> {
        if let Some(value) = query.constant() {
            return Ok(value.clone());
        }
        self.load(inputs);
        Ok(self.solve_single(query)?.and_then(|mut outputs| outputs.pop()).unwrap_or_default())
    }

    /// Whether a present event matches a trigger's pattern. The trigger's inputs are loaded.
    #[inline(always)]
    fn matches(&mut self, trigger: &Trigger, event: usize) -> bool {
        let Scratch { slots, present, .. } = &mut *self.scratch;
        present[event].args_for(trigger.stream).is_some_and(|args| Pat::all_match(&trigger.args, args, slots))
            && (matches!(trigger.at, Pat::Any) || trigger.at.matches(&self.agent.clock().into(), slots))
    }

    /// Adds the ways in which a present event fits a trigger, whose inputs are loaded.
    fn fit(&mut self, trigger: &Trigger, event: usize, solutions: &mut Solutions) -> Solved<()> {
        if self.matches(trigger, event) {
            self.solve(&trigger.query, self.program.start(&trigger.query), solutions)
        } else {
            Ok(())
        }
    }

    /// Calls `each` for every distinct solution of a query, in ascending order. On an error it is not called.
    #[inline(always)]
    fn for_each_solution(&mut self, query: &Query, mut each: impl FnMut(&mut Self, Tuple) -> Solved<()>) -> Solved<()> {
        if self.program.is_single(query) {
            return self.solve_single(query)?.map_or(Ok(()), |solution| each(self, solution));
        }
        self.solutions(query)?.into_iter().try_for_each(|solution| each(self, solution))
    }

    #[inline(never)]
    fn solutions(&mut self, query: &Query) -> Solved<Solutions> {
        let mut solutions = Solutions::new();
        self.solve(query, self.program.start(query), &mut solutions)?;
        distinct(&mut solutions);
        Ok(solutions)
    }

    #[inline]
    fn emit(&mut self, kind: Kind, rule: Option<RuleId>, subject: Subject, reason: Option<Box<Reason>>) {
        let agent = self.agent.name.clone();
        let rule = rule.map(|rule| self.program.rules.rules[rule].name.clone());
        self.outputs.push(Output {
            id: 0,
            is_decision: false,

            kind,
            agent,
            time: self.agent.clock(),
            line: self.line,
            rule,
            subject,
            reason,
            version: self.host.version,
        });
    }

    #[inline]
    fn emit_verdict(&mut self, kind: Kind, rule: RuleId, row: RowId, reason: Option<Box<Reason>>) {
        let names = self.temporal(rule).bindings.clone();
        let values = self.agent.rule(rule).instances[row].tuple.clone();
        let opened = self.agent.instance(rule, row).opened;
        self.emit(kind, Some(rule), Subject::Instance { names, values, opened }, reason);
    }

    #[cold]
    fn emit_error(&mut self, rule: Option<RuleId>, why: String) {
        self.emit(Kind::Error, rule, Subject::None, Some(Reason { why, ..Reason::default() }.into()));
    }

    /// `near` is the place to name if the fault has none.
    #[cold]
    fn emit_fault(&mut self, rule: Option<RuleId>, fault: &Fault, near: Span) {
        self.emit_error(rule, self.located(fault, near));
    }
}

#[inline]
fn load(slots: &mut [Value], inputs: &[Value]) {
    for (position, input) in inputs.iter().enumerate() {
        slots[position].clone_from(input);
    }
}

#[inline]
fn distinct(solutions: &mut Solutions) {
    if solutions.len() > 1 {
        solutions.sort();
        solutions.dedup();
    }
}

/// What a variable pattern holds.
pub(super) fn act(atom: &Atom) -> Value {
    let fields = [(Text::literal("args"), atom.args.to_value()), (Text::literal("name"), atom.name.clone().into())];
    Value::Record(crate::value::Record::from_sorted(fields))
}
