//! Runs plans: a depth-first search over slots, which counts its work and remembers the first error that it meets.
//!
//! An error ends only its own branch. So a condition with a solution on any branch holds, and it is an error only if
//! it has none. Running out of work or time is the exception: that ends the whole search.

mod aggregates;
mod fixpoint;
mod history;
mod plugins;
mod proof;
mod stopwatch;
mod watched;

use std::ops::ControlFlow::{self, Break, Continue};

use self::fixpoint::{Fixpoint, Memo};

pub(crate) use self::plugins::pattern_terms;
use self::proof::Used;
pub(super) use self::proof::{Line, Trace, UNBOUND, is_unbound, values_of};
pub(super) use self::stopwatch::Stopwatch;
use super::Lookout;
use super::plugins::Plugins;
use super::program::{Node, NodeId, NodeKind, Program};
use super::state::{Stamp, World};
use crate::input::Atom;
use crate::lang::Span;
use crate::lang::ir::{ANY, Expr, Machine, Pat, Rules, StreamId};
use crate::value::{Record, Text, Tuple, Value};

/// How deep the search may go. Each level is a literal that has several solutions, or an enclosed condition.
const MAX_DEPTH: usize = 200;
/// What an error is charged, for the making of its message.
const FAULT_WORK: i64 = 8;

/// Why a branch is neither true nor false.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub message: String,
    pub span: Option<Span>,
    /// It may not recur even if nothing changes: a plugin failed, or work or time ran out.
    pub is_transient: bool,
}

impl Fault {
    /// The message, with its file and line. `near` is the place to name if it has none.
    pub fn located(&self, rules: &Rules, near: Span) -> String {
        let span = self.span.unwrap_or(near);
        format!("{} ({}:{})", self.message, rules.sources.0[span.file].name, rules.sources.line(span))
    }
}

pub(super) type Solved<T> = Result<T, Box<Fault>>;

impl From<String> for Box<Fault> {
    #[cold]
    fn from(message: String) -> Self {
        Box::new(Fault { message, span: None, is_transient: false })
    }
}

/// An event of the current round.
#[derive(Clone, Debug)]
pub(super) struct Event {
    /// [`ANY`] if its name is not declared.
    pub stream: StreamId,
    pub args: Tuple,
    /// The event [as a record](as_record), if a variable pattern may want it.
    pub record: Option<Value>,
}

impl Event {
    /// The arguments that a pattern on `stream` sees, if it sees this event.
    #[inline]
    pub fn args_for(&self, stream: StreamId) -> Option<&[Value]> {
        if stream == ANY {
            self.record.as_ref().map(std::slice::from_ref)
        } else {
            (stream == self.stream).then_some(&self.args)
        }
    }
}

/// An event or an action as `{name, args}`, which is what a variable pattern holds.
pub(super) fn as_record(atom: &Atom) -> Value {
    let fields = [(Text::literal("args"), atom.args.to_value()), (Text::literal("name"), atom.name.clone().into())];
    Value::Record(Record::from_sorted(fields))
}

/// `Break` ends the whole search.
type Flow = ControlFlow<()>;
/// Takes each solution.
type Sink<'s, 'a> = &'s mut dyn FnMut(&mut Solver<'a>, &mut [Value]) -> Flow;

/// One search. It is made for a query and dropped after it, and the world cannot change meanwhile.
pub(super) struct Solver<'a> {
    program: &'a Program,
    plugins: &'a dyn Plugins,
    lookout: &'a Lookout,
    world: &'a World,
    present: &'a [Event],
    pub state: &'a mut SearchState,
    /// The first error that it has met.
    fault: Option<Box<Fault>>,
    depth: usize,
}

/// What a solver leaves behind for its caller, and for the next solver.
pub(super) struct SearchState {
    pub machine: Machine,
    pub stopwatch: Stopwatch,
    /// When less work than this is left, it is time to look at the stopwatch. It is never below zero.
    next_look: i64,
    pub memo: Memo,
    /// Whether a guarded trigger's pattern matched in full.
    pub matched: bool,
    /// What a plugin last gave as its reason.
    pub reason: Option<String>,
    /// Only while a verdict is being explained.
    pub trace: Option<Box<Trace>>,
    /// Only while a procedure is being solved.
    fixpoint: Option<Box<Fixpoint>>,
}

impl Default for SearchState {
    fn default() -> Self {
        let machine = Machine { now: Default::default(), work: 0 };
        SearchState {
            machine,
            stopwatch: Stopwatch::default(),
            next_look: 0,
            memo: Memo::default(),
            matched: false,
            reason: None,
            trace: None,
            fixpoint: None,
        }
    }
}

/// What came of trying a node.
enum Outcome {
    /// It has exactly one solution, which is in the slots.
    Pass,
    Fail,
    /// It has run the rest of the plan for each of its solutions.
    Done(Flow),
}

impl From<bool> for Outcome {
    #[inline]
    fn from(holds: bool) -> Self {
        if holds { Outcome::Pass } else { Outcome::Fail }
    }
}

impl<'a> Solver<'a> {
    #[inline]
    pub fn new(
        program: &'a Program,
        plugins: &'a dyn Plugins,
        lookout: &'a Lookout,
        world: &'a World,
        present: &'a [Event],
        state: &'a mut SearchState,
    ) -> Self {
        state.machine.now = world.now.time;
        Solver { program, plugins, lookout, world, present, state, fault: None, depth: 0 }
    }

    /// Whether the plan has a solution, which is then left in `slots`. It is an error only if it has none.
    #[inline]
    pub fn holds(&mut self, start: NodeId, slots: &mut [Value]) -> Solved<bool> {
        if start == 0 {
            return Ok(true);
        }
        let outer = self.fault.take();
        let mut found = false;
        _ = self.run(start, slots, &mut |_, _| {
            found = true;
            Break(())
        });
        match std::mem::replace(&mut self.fault, outer) {
            Some(fault) if !found => Err(fault),
            _ => Ok(found),
        }
    }

    /// Visits every solution. One error makes the whole an error.
    #[inline]
    pub fn each(
        &mut self,
        start: NodeId,
        slots: &mut [Value],
        mut visit: impl FnMut(&mut Self, &mut [Value]) -> Result<(), String>,
    ) -> Solved<()> {
        if start == 0 {
            return Ok(visit(self, slots)?);
        }
        let outer = self.fault.take();
        _ = self.run(start, slots, &mut |solver, slots| {
            if let Err(error) = visit(solver, slots) {
                solver.fault.get_or_insert(error.into());
            }
            if solver.fault.is_some() { Break(()) } else { Continue(()) }
        });
        std::mem::replace(&mut self.fault, outer).map_or(Ok(()), Err)
    }

    /// Values that are to be looked up, which is charged here.
    #[inline]
    fn values(&mut self, exprs: &[Expr], slots: &[Value]) -> Result<Tuple, String> {
        let values = Tuple::try_map(exprs, |expr| expr.value(slots, &mut self.state.machine))?;
        self.state.machine.charge_for_keys(&values);
        Ok(values)
    }

    #[inline(always)]
    fn must_stop(&mut self) -> bool {
        self.state.must_stop(&self.program.settings.limits)
    }

    fn run(&mut self, mut at: NodeId, slots: &mut [Value], sink: Sink<'_, 'a>) -> Flow {
        self.depth += 1;
        let flow = loop {
            if at == 0 {
                break sink(self, slots);
            }
            let node = &self.program.nodes[at as usize];
            self.state.machine.work -= 1;
            if self.must_stop() || self.depth > MAX_DEPTH {
                break self.give_up(node);
            }
            let outcome = if self.lookout.is_watching(at)
                && let Some(coverage) = self.show(at, slots)
            {
                self.try_and_note(coverage, at, node, slots, sink)
            } else {
                self.try_node(at, node, slots, sink)
            };
            match outcome {
                Ok(Outcome::Pass) => at = node.next,
                Ok(Outcome::Done(Break(()))) => break Break(()),
                Ok(Outcome::Fail | Outcome::Done(Continue(()))) => {
                    self.note_failure(node, slots);
                    break Continue(());
                }
                Err(fault) => break self.raise(fault, node),
            }
        };
        self.depth -= 1;
        flow
    }

    #[cold]
    fn raise(&mut self, mut fault: Box<Fault>, node: &Node) -> Flow {
        self.state.machine.work -= FAULT_WORK;
        fault.span = fault.span.or(node.site.as_ref().map(|site| site.span));
        let is_transient = fault.is_transient;
        self.fault.get_or_insert(fault).is_transient |= is_transient;
        Continue(())
    }

    #[cold]
    fn give_up(&mut self, node: &Node) -> Flow {
        let span = node.site.as_ref().map(|site| site.span);
        if self.state.machine.work >= 0 {
            return self
                .raise(format!("the search for a solution goes more than {MAX_DEPTH} literals deep").into(), node);
        }
        let message = self.state.why_stopped(&self.program.settings.limits);
        self.fault = Some(Box::new(Fault { message, span, is_transient: true }));
        Break(())
    }

    #[inline(always)]
    fn try_node(&mut self, at: NodeId, node: &'a Node, slots: &mut [Value], sink: Sink<'_, 'a>) -> Solved<Outcome> {
        let program = self.program;
        let world = self.world;
        let machine = &mut self.state.machine;
        let holds = match &node.kind {
            NodeKind::Compare(comparison, left, right) => {
                comparison.holds(&*left.eval(slots, machine)?, &*right.eval(slots, machine)?, machine)?
            }
            NodeKind::Test(test) => {
                let lookout = self.lookout;
                test.holds_telling(slots, machine, move |whole, part, holds| {
                    lookout.look_at_search(at, whole, part, holds)
                })?
            }
            NodeKind::Match(pat, value) => pat.matches_computed(value, slots, machine)?,
            NodeKind::Fact { fact, probe, args, once } => {
                let table = &world.relation(program, *fact).table;
                let rows = table.candidates(probe, slots).map(|row| (&table[row].tuple[..], None));
                return Ok(self.among(node, rows, args, &Pat::Any, *once, slots, sink));
            }
            NodeKind::Present { stream, args, once } => {
                let rows = self.present.iter().filter_map(|event| Some((event.args_for(*stream)?, None)));
                return Ok(self.among(node, rows, args, &Pat::Any, *once, slots, sink));
            }
            NodeKind::Past { .. } | NodeKind::Latest { .. } | NodeKind::Newest { .. } => {
                return self.history(node, slots, sink);
            }
            NodeKind::Plugin { .. } => return self.plugin(node, slots, sink),
            NodeKind::Aggregate { .. } => return self.aggregate(node, slots),
            _ => return self.try_compound(at, node, slots, sink),
        };
        if holds {
            self.note_use(node, Used::Literal, slots);
        }
        Ok(holds.into())
    }

    #[inline(never)]
    fn try_compound(&mut self, at: NodeId, node: &'a Node, slots: &mut [Value], sink: Sink<'_, 'a>) -> Solved<Outcome> {
        Ok(match &node.kind {
            NodeKind::In { pat, whole, once } => {
                let machine = &mut self.state.machine;
                let items = whole.eval(slots, machine).and_then(|whole| machine.members(&whole))?;
                let rows = items.iter().map(|item| (std::slice::from_ref(item), None));
                self.among(node, rows, std::slice::from_ref(pat), &Pat::Any, *once, slots, sink)
            }
            NodeKind::Not(body) => {
                let (found, lines) = self.enclosed(|solver| solver.holds(*body, slots));
                if found? {
                    self.note_failure_because(node, slots, lines);
                    return Ok(Outcome::Fail);
                }
                self.note_use(node, Used::Literal, slots);
                Outcome::Pass
            }
            NodeKind::Fork(branches) => {
                let mark = self.mark();
                Outcome::Done(branches.iter().try_for_each(|branch| self.run_from(mark, *branch, slots, sink)))
            }
            NodeKind::Distinct { body, slots: key, once } => {
                Outcome::Done(self.distinct(node, *body, key, *once, slots, sink))
            }
            NodeKind::Call { .. } => self.call(at, node, slots, sink)?,
            NodeKind::Matched => {
                self.state.matched = true;
                Outcome::Pass
            }
            _ => Outcome::Pass,
        })
    }

    /// Runs the rest of the plan for each of `rows` that matches, or with `once` passes at the first.
    #[inline]
    #[expect(
        clippy::too_many_arguments,
        reason = "a struct for them would be built and taken apart on the hottest path"
    )]
    fn among<'r>(
        &mut self,
        node: &Node,
        rows: impl Iterator<Item = (&'r [Value], Option<Stamp>)>,
        args: &[Pat],
        at: &Pat,
        once: bool,
        slots: &mut [Value],
        sink: Sink<'_, 'a>,
    ) -> Outcome {
        let mark = self.mark();
        // What is known has been hashed to find the rows, and is compared in full with each one that matches.
        let key_work: i64 = args.iter().map(|pat| pat.work(slots)).sum();
        self.state.machine.work -= key_work;
        for (row, stamp) in rows {
            self.state.machine.work -= 1;
            if self.must_stop() {
                return Outcome::Done(self.give_up(node));
            }
            if Pat::all_match(args, row, slots) && stamp.is_none_or(|stamp| at.matches(&stamp.time.into(), slots)) {
                self.state.machine.work -= key_work;
                self.note_use(node, Used::Row(row, stamp), slots);
                if once {
                    return Outcome::Pass;
                } else if self.run(node.next, slots, sink).is_break() {
                    return Outcome::Done(Break(()));
                }
                self.rewind(mark);
            }
        }
        Outcome::Fail
    }

    /// Runs one branch, and then takes its literals off the trail, back to `mark`.
    fn run_from(&mut self, mark: usize, start: NodeId, slots: &mut [Value], sink: Sink<'_, 'a>) -> Flow {
        self.run(start, slots, sink)?;
        self.rewind(mark);
        Continue(())
    }
}
