//! What a search used on its way to a solution, or how far it got without one.
//!
//! Nothing is recorded in a normal search. To explain a verdict, the search is run again with a [`Trace`].

mod mentions;
mod quote;

use std::fmt::Write;
use std::ops::ControlFlow::{Break, Continue};

pub(crate) use self::quote::values_of;
use super::Solver;
use crate::lang::Span;
use crate::lang::ir::{ANY, Slot};
use crate::monitor::program::{Node, NodeId, NodeKind};
use crate::monitor::state::Stamp;
use crate::value::{Call, Clipped, Text, Value};

/// How many of the rows behind one aggregate or one recursive predicate a proof shows.
const SHOWN_ROWS: usize = 10;

/// Fills the slots before a traced search, to tell those that it never bound. No rule can compute it.
pub(crate) const UNBOUND: Value = Value::Float(f64::NAN);

pub(crate) fn is_unbound(value: &Value) -> bool {
    matches!(value, Value::Float(x) if x.is_nan())
}

/// One line of a proof.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub span: Span,
    pub text: String,
    /// What this line rests on.
    pub grounds: Vec<Line>,
}

impl Line {
    /// One that rests on nothing.
    pub fn new(span: Span, text: String) -> Line {
        Line { span, text, grounds: Vec::new() }
    }

    pub(super) fn at(node: &Node, text: String) -> Option<Line> {
        node.site.as_ref().map(|site| Line::new(site.span, text))
    }
}

#[derive(Default)]
pub(crate) struct Trace {
    /// The literals passed on the current branch.
    pub trail: Vec<Line>,
    /// The branch that got furthest, ending in the literal that stopped it, and its slots.
    pub failure: Option<(Vec<Line>, Vec<Value>)>,
    /// Inside `not`, an aggregate or a procedure, a failure says nothing about the whole.
    is_enclosed: bool,
}

impl Trace {
    pub(super) fn resume(&mut self, before: &[Line], answer: &[Line]) {
        self.trail = [before, &answer[answer.len().saturating_sub(SHOWN_ROWS)..]].concat();
    }
}

/// What a node that has passed rests on.
pub(super) enum Used<'a> {
    Literal,
    Row(&'a [Value], Option<Stamp>),
    Aggregate(Slot, Vec<Line>),
    /// The inputs, the outputs and their proof.
    Derived(&'a [Value], &'a [Value], &'a [Line]),
    Verdict,
}

/// `, with X = 1, Y = 2`, or nothing if there are no variables.
fn all_values<'a>(variables: impl IntoIterator<Item = &'a (Text, Slot)>, slots: &[Value]) -> String {
    let mut text = String::new();
    for (name, slot) in variables.into_iter().filter(|(_, slot)| !is_unbound(&slots[*slot])) {
        let lead = if text.is_empty() { ", with " } else { ", " };
        _ = write!(text, "{lead}{name} = {}", Clipped(&slots[*slot]));
    }
    text
}

impl Solver<'_> {
    /// The length of the trail, to [`rewind`](Self::rewind) to after a branch.
    #[inline]
    pub(super) fn mark(&self) -> usize {
        self.state.trace.as_ref().map_or(0, |trace| trace.trail.len())
    }

    #[inline]
    pub(super) fn rewind(&mut self, mark: usize) {
        if let Some(trace) = &mut self.state.trace {
            trace.trail.truncate(mark);
        }
    }

    pub(super) fn trail(&self) -> Vec<Line> {
        self.state.trace.as_ref().map(|trace| trace.trail.clone()).unwrap_or_default()
    }

    /// Runs an enclosed search with a trail of its own, and gives what is left of that.
    #[inline]
    pub(super) fn enclosed<T>(&mut self, search: impl FnOnce(&mut Self) -> T) -> (T, Vec<Line>) {
        let outer = self
            .state
            .trace
            .as_mut()
            .map(|trace| (std::mem::take(&mut trace.trail), std::mem::replace(&mut trace.is_enclosed, true)));
        let result = search(self);
        let Some((trace, (trail, is_enclosed))) = self.state.trace.as_mut().zip(outer) else {
            return (result, Vec::new());
        };
        trace.is_enclosed = is_enclosed;
        (result, std::mem::replace(&mut trace.trail, trail))
    }

    /// The first few rows behind an aggregate. Looking for them must not use up the work that the proof needs.
    pub(super) fn sample(&mut self, body: NodeId, slots: &mut [Value]) -> Vec<Line> {
        let work = self.state.machine.work;
        let fault = self.fault.take();
        let mut lines = Vec::new();
        self.state.replace_work(work / 2);
        let mut collect = |solver: &mut Self, _: &mut [Value]| {
            if let Some(first) = lines.first().filter(|_| lines.len() >= SHOWN_ROWS) {
                lines.push(Line { text: "and more".into(), grounds: Vec::new(), ..*first });
                return Break(());
            }
            lines.extend(solver.trail());
            Continue(())
        };
        _ = self.enclosed(|solver| solver.run(body, slots, &mut collect));
        self.state.replace_work(work - work / 2 + self.state.machine.work.max(0));
        self.fault = fault;
        lines
    }

    #[inline]
    pub(super) fn note_use(&mut self, node: &Node, used: Used<'_>, slots: &[Value]) {
        if self.state.trace.is_some()
            && let Some(line) = self.describe(node, used, slots)
            && let Some(trace) = &mut self.state.trace
        {
            trace.trail.push(line);
        }
    }

    #[cold]
    fn describe(&self, node: &Node, used: Used<'_>, slots: &[Value]) -> Option<Line> {
        let site = node.site.as_ref()?;
        let rules = &self.program.rules;
        let literal = |verdict: &str| {
            format!("`{}` {verdict}{}", rules.sources.excerpt(site.span), all_values(&site.variables, slots))
        };
        let event = |stream: usize, row: &[Value]| match row {
            [record] if stream == ANY => Clipped(record).to_string(),
            _ => Call(&rules.streams[stream].name, row).to_string(),
        };
        let (text, grounds) = match (used, &node.kind) {
            (Used::Row(row, _), NodeKind::Fact { fact, .. }) => {
                (format!("{} is a fact", Call(&rules.facts[*fact].name, row)), Vec::new())
            }
            (Used::Row(row, _), NodeKind::Present { stream, .. }) => {
                (format!("{} happens now", event(*stream, row)), Vec::new())
            }
            (Used::Row(row, Some(stamp)), NodeKind::Past { stream, .. } | NodeKind::Latest { stream, .. }) => {
                (format!("{} happened at {}", event(*stream, row), stamp.time), Vec::new())
            }
            (Used::Row(row, _), _) => {
                let values: Vec<String> = row.iter().map(|value| Clipped(value).to_string()).collect();
                (literal(&format!("gives {}", values.join(", "))), Vec::new())
            }
            (Used::Aggregate(into, lines), _) => (literal(&format!("is {}", Clipped(&slots[into]))), lines),
            (Used::Derived(inputs, outputs, proof), NodeKind::Call { procedure, bound, .. }) => {
                let mut parts = [outputs.iter(), inputs.iter()];
                let args: Vec<Value> =
                    bound.iter().filter_map(|is_bound| parts[usize::from(*is_bound)].next().cloned()).collect();
                (format!("{} is derived", Call(&rules.procedures[*procedure].name, &args)), proof.to_vec())
            }
            (Used::Verdict, _) => {
                let reason =
                    self.state.reason.iter().filter_map(|reason| Line::at(node, format!("the plugin says: {reason}")));
                (literal("holds"), reason.collect())
            }
            _ => (literal("holds"), Vec::new()),
        };
        Some(Line { span: site.span, text, grounds })
    }

    #[inline]
    pub(super) fn note_failure(&mut self, node: &Node, slots: &[Value]) {
        if self.state.trace.is_some() {
            self.note_failure_because(node, slots, Vec::new());
        }
    }

    pub(super) fn note_failure_because(&mut self, node: &Node, slots: &[Value], grounds: Vec<Line>) {
        let Some(trace) = &mut self.state.trace else { return };
        let Some(site) = &node.site else { return };
        if trace.is_enclosed || trace.failure.as_ref().is_some_and(|(lines, _)| lines.len() > trace.trail.len()) {
            return;
        }
        // This line may go into a `why`.
        let wording = self.program.rules.sources.excerpt(site.span);
        let text = format!("`{wording}` is false{}", values_of(&wording, &site.variables).listed(slots));
        let mut slots = slots.to_vec();
        // A row that matched only in part has left values behind.
        if let NodeKind::Fact { args, .. } | NodeKind::Present { args, .. } | NodeKind::Past { args, .. } = &node.kind {
            let mut own = Vec::new();
            for pat in args {
                pat.binds(&mut own);
            }
            for slot in own {
                slots[slot] = UNBOUND;
            }
        }
        trace.failure = Some(([&trace.trail[..], &[Line { span: site.span, text, grounds }]].concat(), slots));
    }
}
