//! Shows a round's events to a rule's sequences: `unless` breaks instances, `expecting` lets them lapse, and `after`
//! opens them. They go in that order, so an event does not count for an instance that it opens.

mod expecting;
mod fit;
mod partial;

use self::fit::{FirstFault, Fitting};
use super::evaluate::Evaluates;
use super::lifecycle::Lifecycle;
use crate::lang::ir::Sequence;
use crate::monitor::agent::owner_of;
use crate::monitor::program::{SequenceKind, TemporalRule};
use crate::monitor::state::Rows;
use crate::value::Tuple;

#[inline]
pub(super) fn follow(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>) {
    let present = lifecycle.evaluator.present;
    let mut fault = FirstFault::default();
    if let Some(unless) = &rule.unless
        && lifecycle.instances(rule).len() > 0
    {
        follow_unless(lifecycle, rule, unless, &mut fault);
    }
    if !rule.expecting.is_empty() {
        for event in present {
            expecting::follow(lifecycle, rule, &mut Fitting { event, fault: &mut fault });
        }
    }
    if let Some(after) = &rule.after {
        for event in present {
            follow_after(lifecycle, rule, after, &mut Fitting { event, fault: &mut fault });
        }
    }
    if let Some(fault) = fault.into_inner() {
        lifecycle.report_rule_fault(rule, &fault);
    }
}

#[inline]
fn follow_unless(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>, unless: &Sequence, fault: &mut FirstFault) {
    let mut threatened = Rows::new();
    for event in lifecycle.evaluator.present {
        let completed = partial::advance(lifecycle, rule, SequenceKind::Unless, unless, &mut Fitting { event, fault });
        threatened.extend(completed.iter().map(|tuple| owner_of(tuple)));
    }
    if threatened.is_empty() {
        return;
    }
    lifecycle.instances(rule).sort_oldest_first(&mut threatened);
    for row in threatened {
        lifecycle.threaten(rule, row);
    }
}

#[inline(always)]
fn follow_after(
    lifecycle: &mut Lifecycle<'_, '_>,
    rule: TemporalRule<'_>,
    after: &Sequence,
    fitting: &mut Fitting<'_>,
) {
    // Most sequences are one event, which leaves no partial matches to keep.
    if let [choice] = &after.choices[..]
        && let [trigger] = &choice[..]
    {
        if lifecycle.evaluator.matches(trigger, fitting.event) {
            let outcome =
                lifecycle.for_each_solution(&trigger.query, |lifecycle, matched| open(lifecycle, rule, matched));
            fitting.fault.note(outcome);
        }
    } else {
        for matched in partial::advance(lifecycle, rule, SequenceKind::After, after, fitting) {
            open(lifecycle, rule, matched);
        }
    }
}

/// Opens the instances for one completed `after`: one for each solution of the rule's `for`, if it has one.
#[inline]
fn open(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>, matched: Tuple) {
    let Some(context) = &rule.context else { return lifecycle.open(rule, matched) };
    lifecycle.evaluator.workspace.load(&matched);
    let outcome = lifecycle.for_each_solution(context, |lifecycle, solution| {
        lifecycle.open(rule, matched.iter().cloned().chain(solution).collect());
    });
    if let Err(fault) = outcome {
        lifecycle.report_rule_fault(rule, &fault);
    }
}
