//! Asks queries of an agent's world, and keeps account of the work that they take.
//!
//! A query's variables are numbered *slots*. Its inputs are *loaded* into the first slots before it runs, and a search
//! that succeeds leaves its solution in them, where an explanation can read it.

use smallvec::SmallVec;

use crate::lang::ir::{Pat, Query, Trigger};
use crate::monitor::plugins::PluginEffect;
use crate::monitor::program::{NodeId, Program};
use crate::monitor::solve::{Event, Line, SearchState, Solved, Solver, Stopwatch, UNBOUND};
use crate::monitor::state::{Stamp, World};
use crate::monitor::{Limits, StepContext};
use crate::value::{Tuple, Value};

/// What keeping one solution is charged, so that the work limit bounds memory too.
const SOLUTION_WORK: i64 = 4;
/// The least work that the explanations of one part of a step have between them, however low `limits.work` is.
const EXPLAINING_WORK: i64 = 2_000_000;
/// How many times the usual work a step may take when it is taken again.
const SPARE_WORK: i64 = 16;

pub(super) type Solutions = SmallVec<[Tuple; 1]>;

/// The slots, and what is left of the work that a step may do.
#[derive(Default)]
pub(super) struct Workspace {
    slots: Vec<Value>,
    search: SearchState,
    /// It has been reported that effects are left out, since work was last refilled.
    has_given_up: bool,
    /// The work that explanations have left.
    explaining_work: i64,
    has_spare_work: bool,
    /// An earlier part of this run ran out of work.
    has_run_out: bool,
}

impl Workspace {
    /// Makes it ready for an agent in `context`, whatever it was last used for.
    #[inline]
    pub fn prepare(&mut self, context: &StepContext<'_>) {
        let program = context.program;
        self.search.stopwatch = Stopwatch::new(context.is_timed.then_some(context.wall_clock));
        if self.slots.len() < program.slots {
            self.slots.resize(program.slots, Value::Null);
        }
        self.search.memo.clear();
        self.search.machine.work = 0;
        self.has_given_up = false;
        self.has_spare_work = context.has_spare_work;
        self.has_run_out = false;
    }

    #[inline]
    pub fn slots(&self) -> &[Value] {
        &self.slots
    }

    #[inline]
    pub fn slots_mut(&mut self) -> &mut [Value] {
        &mut self.slots
    }

    /// Fills the first slots, which are a query's inputs.
    #[inline]
    pub fn load(&mut self, inputs: &[Value]) {
        load(&mut self.slots, inputs);
    }

    /// Allows the work of one step.
    #[inline]
    pub fn refill_work(&mut self, limits: &Limits) {
        self.has_given_up = false;
        self.allow_work(limits.work, limits);
    }

    #[inline]
    pub fn allow_work(&mut self, work: usize, limits: &Limits) {
        let work = i64::try_from(work).unwrap_or(i64::MAX);
        self.explaining_work = work.max(EXPLAINING_WORK);
        self.has_run_out |= self.is_out_of_work();
        self.search.begin_part(if self.has_spare_work { work.saturating_mul(SPARE_WORK) } else { work }, limits);
    }

    /// As [`refill_work`](Self::refill_work), after the decision on an attempt, which leaves no trace but its answer.
    #[inline]
    pub fn refill_after_decision(&mut self, limits: &Limits) {
        self.search.machine.work = 0;
        self.refill_work(limits);
    }

    /// Whether any part of this run has been out of work, other than the decision on an attempt.
    #[inline]
    pub fn has_run_out(&self) -> bool {
        self.has_run_out || self.is_out_of_work()
    }

    #[inline]
    pub fn stopwatch(&self) -> &Stopwatch {
        &self.search.stopwatch
    }

    /// Notes a check that a timer asked for, which earns its jump a little time.
    #[inline]
    pub fn note_timed_check(&mut self) {
        self.search.stopwatch.note_timed_check();
    }

    /// Names the limit that has left the step out of work.
    #[cold]
    pub fn why_stopped(&self, limits: &Limits) -> String {
        self.search.why_stopped(limits)
    }

    #[inline]
    pub fn charge(&mut self, work: i64) {
        self.search.machine.work -= work;
    }

    /// Holds values that a rule has built to the limits on a value's size, and charges for storing them.
    #[inline]
    pub fn admit<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Result<(), String> {
        for value in values {
            match value {
                Value::Text(_) => self.search.machine.charge_for_keys(std::slice::from_ref(value)),
                _ => self.search.machine.admit(value)?,
            }
        }
        Ok(())
    }

    #[cfg(test)]
    pub fn work_left(&self) -> i64 {
        self.search.machine.work
    }

    /// Running out of time leaves no work either.
    #[inline]
    pub fn is_out_of_work(&self) -> bool {
        self.search.machine.work < 0
    }

    /// Whether the step is so far past a limit that even what needs no condition must stop.
    #[inline]
    pub fn is_spent(&mut self, limits: &Limits) -> bool {
        self.search.must_stop(limits)
            && self.search.machine.work.unsigned_abs() > (limits.work as u64).min(i64::MAX as u64 / 2)
    }

    /// Charges for a reaction or an effect, and says whether to leave it out. The first time, it calls `report`.
    ///
    /// One with no condition still runs when the work is used up, so that state stays right. But effects can set off
    /// more of their kind, so they stop at twice the limit.
    #[inline]
    pub fn gives_up(&mut self, limits: &Limits, report: impl FnOnce(String)) -> bool {
        self.charge(1);
        let is_spent = self.is_spent(limits);
        if is_spent && !std::mem::replace(&mut self.has_given_up, true) {
            report(self.why_stopped(limits));
        }
        is_spent
    }

    /// The reason that a plugin last gave for its verdict.
    #[inline]
    pub fn take_plugin_reason(&mut self) -> Option<String> {
        self.search.reason.take()
    }

    #[inline]
    pub fn set_plugin_reason(&mut self, reason: Option<String>) {
        self.search.reason = reason;
    }
}

/// Evaluates queries against a world that it cannot change.
pub(super) struct Evaluator<'r> {
    /// That of `context`, one load closer.
    pub program: &'r Program,
    pub context: &'r StepContext<'r>,
    pub world: &'r World,
    /// The events of the current round.
    pub present: &'r [Event],
    pub workspace: &'r mut Workspace,
}

impl<'r> Evaluator<'r> {
    #[inline(always)]
    pub fn new(
        context: &'r StepContext<'r>,
        world: &'r World,
        present: &'r [Event],
        workspace: &'r mut Workspace,
    ) -> Self {
        Evaluator { program: context.program, context, world, present, workspace }
    }

    #[inline(always)]
    pub fn reborrow(&mut self) -> Evaluator<'_> {
        Evaluator { workspace: self.workspace, ..*self }
    }

    #[inline(always)]
    fn solver(&mut self) -> (Solver<'_>, &mut [Value]) {
        let Workspace { slots, search, .. } = &mut *self.workspace;
        (Solver::new(self.program, self.context.plugins, self.context.lookout, self.world, self.present, search), slots)
    }

    /// Whether the plan at `start` has a solution.
    #[inline]
    pub fn holds(&mut self, start: NodeId) -> Solved<bool> {
        let (mut solver, slots) = self.solver();
        solver.holds(start, slots)
    }

    /// Adds the outputs of every solution to `solutions`, or on an error none.
    #[inline]
    pub fn solve(&mut self, query: &Query, start: NodeId, solutions: &mut Solutions) -> Solved<()> {
        let (mut solver, slots) = self.solver();
        let before = solutions.len();
        let keep = |solver: &mut Solver<'_>, slots: &mut [Value]| {
            let machine = &mut solver.state.machine;
            machine.work -= SOLUTION_WORK;
            let solution = Tuple::try_map(&query.outputs, |output| output.value(slots, machine))?;
            // Solutions are sorted.
            for (value, before) in solution.iter().zip(solutions.last().map_or(&[][..], |last| last)) {
                machine.charge_for_comparing(value, before);
            }
            solutions.push(solution);
            Ok(())
        };
        solver.each(start, slots, keep).inspect_err(|_| solutions.truncate(before))
    }

    /// The values of some slots in every solution of the plan at `start`.
    #[inline]
    pub fn solve_for(&mut self, wanted: &[usize], start: NodeId) -> Solved<Vec<Tuple>> {
        let (mut solver, slots) = self.solver();
        let mut found = Vec::new();
        solver.each(start, slots, |solver, slots| {
            solver.state.machine.work -= SOLUTION_WORK;
            let values = Tuple::pick(slots, wanted);
            solver.state.machine.charge_for_keys(&values);
            found.push(values);
            Ok(())
        })?;
        Ok(found)
    }

    /// The outputs of a query that has one solution at most.
    #[inline(always)]
    pub fn solve_single(&mut self, query: &Query) -> Solved<Option<Tuple>> {
        let start = self.program.start(query);
        // The reborrow keeps an evaluator that was made for this call out of memory when there is nothing to search.
        if start != 0 && !self.reborrow().holds(start)? {
            return Ok(None);
        }
        let Workspace { slots, search, .. } = &mut *self.workspace;
        search.machine.now = self.world.now.time;
        Ok(Some(Tuple::try_map(&query.outputs, |output| output.value(slots, &mut search.machine))?))
    }

    /// The distinct solutions of a query, in ascending order.
    #[inline(never)]
    pub fn solutions(&mut self, query: &Query) -> Solved<Solutions> {
        let mut solutions = Solutions::new();
        self.solve(query, self.program.start(query), &mut solutions)?;
        distinct(&mut solutions);
        Ok(solutions)
    }

    /// The value of a query that has one solution and one output.
    pub fn value(&mut self, query: &Query, inputs: &[Value]) -> Solved<Value> {
        if let Some(value) = query.constant() {
            return Ok(value.clone());
        }
        self.workspace.load(inputs);
        Ok(self.solve_single(query)?.and_then(|mut outputs| outputs.pop()).unwrap_or_default())
    }

    /// Whether it is now at most `length` after `start`.
    pub fn is_within(&mut self, start: Stamp, length: &Query, inputs: &[Value]) -> Solved<bool> {
        let length = self.value(length, inputs)?;
        Ok(start.reaches(self.world.now, &length)?)
    }

    /// Whether a present event matches a trigger's pattern. The trigger's inputs are loaded.
    #[inline(always)]
    pub fn matches(&mut self, trigger: &Trigger, event: &Event) -> bool {
        let slots = &mut self.workspace.slots;
        event.args_for(trigger.stream).is_some_and(|args| Pat::all_match(&trigger.args, args, slots))
            && (matches!(trigger.at, Pat::Any) || trigger.at.matches(&self.world.now.time.into(), slots))
    }

    /// Adds the ways in which a present event fits a trigger's pattern and condition. The trigger's inputs are loaded.
    pub fn fit(&mut self, trigger: &Trigger, event: &Event, solutions: &mut Solutions) -> Solved<()> {
        if self.matches(trigger, event) {
            self.solve(&trigger.query, self.program.start(&trigger.query), solutions)
        } else {
            Ok(())
        }
    }

    /// The truth of a trigger's condition, if an action's `args` match its pattern. The trigger's inputs are loaded.
    #[inline]
    pub fn test(&mut self, trigger: &Trigger, args: &[Value]) -> Option<Solved<bool>> {
        if !Pat::all_match(&trigger.args, args, &mut self.workspace.slots) {
            return None;
        }
        // Expressions in a pattern are compared by the start of the query, so only the search can finish the match.
        self.workspace.search.matched = !trigger.guarded;
        let outcome = self.holds(self.program.start(&trigger.query));
        (self.workspace.search.matched || outcome.is_err()).then_some(outcome)
    }

    /// Charges for looking up a row by `key`. It fails if the step is [spent](Workspace::is_spent).
    #[inline]
    pub fn pay_for_key(&mut self, key: &[Value]) -> Solved<()> {
        let limits = &self.program.settings.limits;
        self.workspace.search.machine.charge_for_keys(key);
        if self.workspace.is_spent(limits) { Err(self.workspace.why_stopped(limits).into()) } else { Ok(()) }
    }

    /// The effects that a plugin's repair asks for.
    pub fn ask_for_repair(&mut self, plugin: usize, function: usize, args: &[Value]) -> Solved<Vec<PluginEffect>> {
        let limits = &self.program.settings.limits;
        if self.workspace.search.must_stop(limits) {
            return Err(self.workspace.why_stopped(limits).into());
        }
        let (mut solver, _) = self.solver();
        solver.ask(plugin, function, args, |plugins, call, fuel| plugins.repair(call, fuel))
    }

    /// Searches for an explanation, with up to `work` of what explanations have left. None is taken from the step's.
    pub fn with_own_work<T>(&mut self, work: i64, search: impl FnOnce(&mut Self) -> T) -> T {
        let work = work.min(self.workspace.explaining_work);
        let of_step = self.workspace.search.replace_work(work);
        self.workspace.search.stopwatch.is_explaining = true;
        let outcome = search(self);
        self.workspace.search.stopwatch.is_explaining = false;
        let left = self.workspace.search.replace_work(of_step);
        self.workspace.explaining_work -= work - left.max(0);
        outcome
    }

    /// Runs a search again, with `work` of its own, to find the proof that it `holds` or else its furthest failure.
    /// `prepare` fills the slots and gives the plan. The slots are left as the branch that is returned had them.
    pub fn trace(&mut self, holds: bool, work: i64, prepare: impl FnOnce(&mut [Value]) -> NodeId) -> Vec<Line> {
        let Workspace { slots, search, .. } = &mut *self.workspace;
        // What to leave in the slots if this search does not come out as the first did.
        let mut fallback = slots.clone();
        slots.fill(UNBOUND);
        let start = prepare(slots);
        if !holds {
            fallback.clone_from(slots);
        }
        let plugin_reason = search.reason.take();
        search.trace = Some(Box::default());
        search.memo.clear();
        let found = self.with_own_work(work, |evaluator| evaluator.holds(start)).unwrap_or(false);
        self.workspace.search.reason = plugin_reason;
        let trace = self.workspace.search.trace.take().unwrap_or_default();
        if holds && found {
            return trace.trail;
        }
        let (lines, slots) = trace.failure.filter(|_| !holds && !found).unwrap_or((Vec::new(), fallback));
        self.workspace.slots = slots;
        lines
    }
}

/// A part of a step that evaluates a query and then acts on each solution.
pub(super) trait Evaluates: Sized {
    fn evaluator(&mut self) -> Evaluator<'_>;

    /// Calls `each` for every distinct solution, in ascending order. On an error it is not called at all.
    #[inline(always)]
    fn for_each_solution(&mut self, query: &Query, mut each: impl FnMut(&mut Self, Tuple)) -> Solved<()> {
        // Most queries have one solution at most, which needs no list.
        if self.evaluator().program.is_single(query) {
            if let Some(solution) = self.evaluator().solve_single(query)? {
                each(self, solution);
            }
        } else {
            for solution in self.evaluator().solutions(query)? {
                each(self, solution);
            }
        }
        Ok(())
    }
}

/// Copies `inputs` to the start of `slots`.
#[inline]
pub(super) fn load(slots: &mut [Value], inputs: &[Value]) {
    for (position, input) in inputs.iter().enumerate() {
        slots[position].clone_from(input);
    }
}

/// Sorts solutions, and leaves one of each.
#[inline]
pub(super) fn distinct(solutions: &mut Solutions) {
    if solutions.len() > 1 {
        solutions.sort();
        solutions.dedup();
    }
}
