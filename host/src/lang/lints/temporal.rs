//! Temporal rules that seem to watch for a silence, and cannot see one.

use super::outline::Outline;
use crate::lang::ir::{AggregateKind, Comparison, Expr, Op, OpKind, Operator, Pat, Query, Rules, Temporal, Trigger};
use crate::lang::source::{Problem, Span};
use crate::value::Value;

pub(super) fn check(rules: &Rules, found: &mut Vec<Problem>) {
    for (_, rule) in rules.temporals() {
        found.extend(answered_by_its_trigger(rules, rule));
        found.extend(sampled_silence(rule));
    }
}

/// The first check is in the round of the event that opens the instance, and sees that event.
fn answered_by_its_trigger(rules: &Rules, rule: &Temporal) -> Option<Problem> {
    let outcome = match rule.operator {
        Operator::Eventually => "satisfied",
        Operator::Never => "violated",
        Operator::Always => return None,
    };
    let is_zero = |from: &Query| matches!(from.constant(), Some(Value::Duration(0) | Value::Steps(0)));
    if !rule.from.as_ref().is_none_or(is_zero) {
        return None;
    }
    let last = rule.after.as_ref()?.choices.last()?;
    let trigger =
        last.iter().find(|trigger| is_met_by(rules, rule, &rule.condition.body, &outline_of(rules, trigger)))?;
    let message = format!("this event meets the rule's own condition, so the rule is {outcome} as soon as it opens");
    let hint =
        "to look only at later events, start the interval after this one, as in `from 1ms to 5s` or `from 1 steps`";
    Some(Problem::warning(trigger.span, message, hint))
}

fn outline_of<'a>(rules: &Rules, trigger: &'a Trigger) -> Outline<'a> {
    let Query { inputs, outputs, .. } = &trigger.query;
    let binding_in = |slot| match outputs.iter().position(|output| *output == Expr::Slot(slot)) {
        Some(position) => Some(inputs + position),
        None => (slot < *inputs).then_some(slot),
    };
    Outline::new(rules, trigger.stream, &trigger.args, &binding_in)
}

fn is_met_by(rules: &Rules, rule: &Temporal, ops: &[Op], event: &Outline<'_>) -> bool {
    let binding_in = |slot| (slot < rule.condition.inputs).then_some(slot);
    let is_met = |op: &Op| match &op.kind {
        OpKind::Event { stream, args, at: Pat::Any | Pat::Bind(_), .. } => {
            Outline::new(rules, *stream, args, &binding_in).covers(event)
        }
        OpKind::Or { branches, .. } => branches.iter().any(|branch| is_met_by(rules, rule, branch, event)),
        _ => false,
    };
    !ops.is_empty() && ops.iter().all(is_met)
}

/// A window empties with no input to mark it, and the next event fills it again before any check.
fn sampled_silence(rule: &Temporal) -> Option<Problem> {
    // With `every`, the author has chosen to sample. A present event means checks only as it comes.
    if rule.every.is_some() || rule.reads.present || rule.operator == Operator::Eventually {
        return None;
    }
    let span = window_that_must_be_filled(&rule.condition.body, rule.operator == Operator::Always)?;
    let message = "this is only sampled between inputs, so a lapse that ends before the next sample is missed";
    let hint = "give each event a deadline for the next, as in `after beat eventually from 1ms to 5m: beat`, \
                or write `every` if samples will do";
    Some(Problem::warning(span, message, hint))
}

/// The first look back over a duration that the rule needs to find something. `must_hold` is of all of `ops`.
fn window_that_must_be_filled(ops: &[Op], must_hold: bool) -> Option<Span> {
    let is_window = |op: &Op| matches!(&op.kind, OpKind::Event { within: Some(length), .. } if !length.counts_steps());
    ops.iter().find_map(|op| match &op.kind {
        OpKind::Event { .. } if must_hold && is_window(op) => op.site.as_ref().map(|site| site.span),
        OpKind::Not(body) => window_that_must_be_filled(body, !must_hold),
        OpKind::Or { branches, .. } => branches.iter().find_map(|branch| window_that_must_be_filled(branch, must_hold)),
        OpKind::Aggregate { kind: AggregateKind::Count, body, into, .. } => {
            let holds_if_high = ops.iter().find_map(|op| match &op.kind {
                OpKind::Compare(comparison, Expr::Slot(slot), Expr::Const(bound)) if slot == into => match comparison {
                    Comparison::Greater | Comparison::GreaterOrEqual => Some(true),
                    Comparison::Less | Comparison::LessOrEqual => Some(false),
                    equality => (*bound == Value::Int(0)).then_some(*equality == Comparison::NotEqual),
                },
                _ => None,
            })?;
            window_that_must_be_filled(body, holds_if_high == must_hold)
        }
        _ => None,
    })
}
