//! Rules that measure time, on inputs that have none, so that no window ever empties and no deadline passes.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::doubt::ENOUGH_HINTS;
use crate::lang::ir::{EffectKind, Expr, Op, OpKind, Pat, Query, Rules, Temporal};
use crate::lang::{Problem, Span};
use crate::value::Value;

#[derive(Default)]
pub(super) struct Timeless {
    /// The first place that measures time.
    span: Option<Span>,
    /// How many inputs have come with no time, up to [`ENOUGH_HINTS`].
    inputs: AtomicU32,
    has_time: AtomicBool,
    is_said: AtomicBool,
}

impl Timeless {
    pub fn new(rules: &Rules) -> Timeless {
        let in_conditions = rules.queries().filter_map(|query| measures_time(&query.body, &mut false));
        let intervals = rules.temporals().filter(|(_, rule)| has_timed_part(rule)).map(|(id, _)| rules.rules[id].span);
        let blocks = rules.effects().filter(|effect| {
            matches!(effect.kind, EffectKind::Block { timed: true, .. })
                && effect.query.outputs.last().is_some_and(has_duration)
        });
        let span = in_conditions.chain(intervals).chain(blocks.map(|effect| effect.span)).min();
        Timeless { span, ..Timeless::default() }
    }

    /// Gives whether there is more to learn from inputs.
    pub fn see(&self, is_timed: bool, has_news: &AtomicBool) -> bool {
        if self.span.is_none() || self.has_time.load(Relaxed) {
            return false;
        } else if is_timed {
            self.has_time.store(true, Relaxed);
            return false;
        }
        let is_open = self.inputs.load(Relaxed) < ENOUGH_HINTS;
        if is_open && self.inputs.fetch_add(1, Relaxed) + 1 >= ENOUGH_HINTS {
            has_news.store(true, Release);
        }
        is_open
    }

    pub fn problem(&self, is_wanted: impl Fn(bool, &AtomicBool) -> bool) -> Option<Problem> {
        let inputs = self.inputs.load(Relaxed);
        let stands = inputs > 0 && !self.has_time.load(Relaxed);
        let span = self.span.filter(|_| stands && is_wanted(inputs >= ENOUGH_HINTS, &self.is_said))?;
        let message = "this measures time, but no input has had a time, so none has passed";
        Some(Problem::warning(span, message, "give the inputs a `time`, or count in `steps`"))
    }
}

fn has_duration(expr: &Expr) -> bool {
    matches!(expr, Expr::Const(Value::Duration(_))) || expr.children().iter().any(has_duration)
}

/// A duration elsewhere may be for an argument, and matters only beside the time of an event, as `has_at` notes.
fn measures_time(ops: &[Op], has_at: &mut bool) -> Option<Span> {
    ops.iter().find_map(|op| {
        let is_window = matches!(op.kind, OpKind::Event { .. });
        *has_at |= matches!(&op.kind, OpKind::Event { at, .. } if *at != Pat::Any);
        let is_timed = |expr: &Expr| expr.reads_now() || (is_window || *has_at) && has_duration(expr);
        let own = op.site.as_ref().filter(|_| op.exprs().into_iter().any(is_timed));
        own.map(|site| site.span).or_else(|| op.bodies().iter().find_map(|body| measures_time(body, has_at)))
    })
}

fn has_timed_part(rule: &Temporal) -> bool {
    let sequences = rule.after.iter().chain(&rule.unless).map(|sequence| &sequence.within);
    let lengths = sequences.chain(rule.expecting.iter().map(|expecting| &expecting.within));
    let is_timed = |query: &Query| query.outputs.iter().any(|length| has_duration(length) || length.reads_now());
    rule.daily.is_some() || lengths.chain([&rule.from, &rule.to, &rule.every]).flatten().any(is_timed)
}
