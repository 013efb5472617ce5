//! Moves instances along their `expecting`. One that sees an element out of order, or too late, lapses.

use smallvec::SmallVec;

use super::fit::Fitting;
use crate::lang::ir::{Expecting, Repeat};
use crate::monitor::agent::Progress;
use crate::monitor::program::TemporalRule;
use crate::monitor::step::evaluate::{Evaluator, Solutions, load};
use crate::monitor::step::lifecycle::Lifecycle;
use crate::output::Kind;
use crate::value::Value;

pub(super) fn follow(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>, fitting: &mut Fitting<'_>) {
    let plan = &lifecycle.evaluator.program.temporals[rule.id];
    let now = lifecycle.evaluator.world.now.time;
    for (number, (expecting, lookups)) in rule.expecting.iter().zip(&plan.expecting).enumerate() {
        let instances = &lifecycle.scheduler.obligations.rule(rule.id).instances;
        let triggers = expecting.levels.iter().flatten().flatten().zip(lookups);
        let mut rows =
            fitting.candidates(&mut lifecycle.evaluator, triggers, |probe, args| instances.candidates(probe, args));
        instances.sort_oldest_first(&mut rows);
        for row in rows {
            let (bindings, instance) = lifecycle.scheduler.obligations.rule(rule.id).instances.get_mut(row);
            if !instance.is_open(&rule, now) || instance.threat.is_some() {
                continue;
            }
            let progress = &mut instance.extras.get_or_insert_default().progress[number];
            if !advance(&mut lifecycle.evaluator, expecting, bindings, progress, fitting) {
                lifecycle.report(Kind::Lapsed, rule, row);
                lifecycle.finish(rule, row);
            }
        }
    }
}

/// Moves `progress` on if the event is the next expected. Returns false if it is out of order or too late.
fn advance(
    evaluator: &mut Evaluator<'_>,
    expecting: &Expecting,
    bindings: &[Value],
    progress: &mut Progress,
    fitting: &mut Fitting<'_>,
) -> bool {
    let level = progress.level;
    if level == Progress::EXEMPT {
        return true;
    }
    let repeats = &expecting.repeats;
    evaluator.workspace.load(bindings);
    load(&mut evaluator.workspace.slots_mut()[bindings.len()..], &progress.values);
    // For each element, the ways in which the event fits it.
    let mut fits: SmallVec<[Solutions; 4]> =
        expecting.levels[level].iter().map(|choice| fitting.fit(evaluator, choice)).collect();
    if fits.iter().all(SmallVec::is_empty) {
        return true;
    }
    // An element that may occur any number of times may also be passed over.
    let next = (level..repeats.len()).find(|&element| !fits[element].is_empty() || repeats[element] != Repeat::Any);
    match next.filter(|&element| !fits[element].is_empty()) {
        Some(element) => {
            progress.level = element + usize::from(repeats[element] != Repeat::Any);
            progress.may_repeat = repeats[element] == Repeat::OnceOrMore;
            progress.values.extend(fits[element].swap_remove(0));
        }
        None if progress.may_repeat && !fits[level - 1].is_empty() => {}
        None => return false,
    }
    let first = *progress.first.get_or_insert(evaluator.world.now);
    let Some(within) = &expecting.within else { return true };
    let is_late = evaluator.is_within(first, within, bindings).map(|is_within| !is_within);
    !fitting.fault.note(is_late)
}
