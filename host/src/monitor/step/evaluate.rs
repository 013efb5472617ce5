//! Asks queries of an agent's world, and keeps account of the work that they take.
//!
//! A query's variables are numbered *slots*. Its inputs are *loaded* into the first slots before it runs, and a search
//! that succeeds leaves its solution in them, where an explanation can read it.

use smallvec::SmallVec;

use crate::lang::ir::{Pat, Query, Trigger};
use crate::monitor::plugins::PluginEffect;
use crate::monitor::program::{NodeId, Program};
use crate::monitor::solve::{Event, Line, SearchState, Solved, Solver, UNBOUND};
use crate::monitor::state::{Stamp, World};
use crate::monitor::{Limits, StepContext};
use crate::value::{Tuple, Value};

/// What keeping one solution is charged, so that the work limit bounds memory too.
const SOLUTION_WORK: i64 = 4;

pub(super) type Solutions = SmallVec<[Tuple; 1]>;

/// The slots, and what is left of the work that a step may do.
#[derive(Default)]
pub(super) struct Workspace {
    slots: Vec<Value>,
    search: SearchState,
    /// It has been reported that effects are left out, since work was last refilled.
    has_given_up: bool,
}

impl Workspace {
    /// Makes it ready for an agent of `program`, whatever it was last used for.
    #[inline]
    pub fn prepare(&mut self, program: &Program) {
        if self.slots.len() < program.slots {
            self.slots.resize(program.slots, Value::Null);
        }
        self.search.memo.clear();
        self.has_given_up = false;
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
        self.allow_work(limits.work);
    }

    #[inline]
    pub fn allow_work(&mut self, work: usize) {
        self.search.machine.work = i64::try_from(work).unwrap_or(i64::MAX);
    }

    #[inline]
    pub fn charge(&mut self, work: i64) {
        self.search.machine.work -= work;
    }

    /// Holds values that a rule has built to the limits on a value's size, and charges for measuring them.
    #[inline]
    pub fn admit<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Result<(), String> {
        values.into_iter().try_for_each(|value| self.search.machine.admit(value))
    }

    #[cfg(test)]
    pub fn work_left(&self) -> i64 {
        self.search.machine.work
    }

    #[inline]
    pub fn is_out_of_work(&self) -> bool {
        self.search.machine.work < 0
    }

    /// Charges for a reaction or an effect, and says whether to leave it out. The first time, it calls `report`.
    ///
    /// One with no condition still runs when the work is used up, so that state stays right. But effects can set off
    /// more of their kind, so they stop at twice the limit.
    #[inline]
    pub fn gives_up(&mut self, limits: &Limits, report: impl FnOnce()) -> bool {
        self.charge(1);
        let is_spent = self.is_out_of_work() && self.search.machine.work.unsigned_abs() > limits.work as u64;
        if is_spent && !std::mem::replace(&mut self.has_given_up, true) {
            report();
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
        (Solver::new(self.program, self.context.plugins, self.world, self.present, search), slots)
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
            solver.state.machine.work -= SOLUTION_WORK;
            solutions.push(solver.values(&query.outputs, slots)?);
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
            found.push(Tuple::pick(slots, wanted));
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

    /// The effects that a plugin's repair asks for.
    pub fn ask_for_repair(&mut self, plugin: usize, function: usize, args: &[Value]) -> Solved<Vec<PluginEffect>> {
        if self.workspace.is_out_of_work() {
            return Err(self.program.settings.limits.out_of_work().into());
        }
        let (mut solver, _) = self.solver();
        solver.ask(plugin, function, args, |plugins, call, fuel| plugins.repair(call, fuel))
    }

    /// Searches with an allowance of `work` that is not taken from the step's.
    pub fn with_own_work<T>(&mut self, work: i64, search: impl FnOnce(&mut Self) -> T) -> T {
        let of_step = std::mem::replace(&mut self.workspace.search.machine.work, work);
        let outcome = search(self);
        self.workspace.search.machine.work = of_step;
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
