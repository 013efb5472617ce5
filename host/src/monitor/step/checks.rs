//! Gathers the instances that are due, checks their conditions, and turns what it finds into verdicts.

use super::evaluate::Evaluator;
use super::explain::Explainer;
use super::lifecycle::Lifecycle;
use super::schedule::Scheduler;
use super::tasks::TaskKind;
use crate::lang::ir::{Operator, RuleId};
use crate::monitor::agent::{Obligations, Region, Suspects, Timing};
use crate::monitor::program::{SequenceKind, TemporalRule};
use crate::monitor::solve::Solved;
use crate::monitor::state::{Clock, RowId, Timer, TimerKind};
use crate::output::Kind;
use crate::value::Tuple;

/// What checks are made for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    Round,
    /// Or a reload. No event is present, so a condition on present events is left for the next round.
    Timer,
}

/// An instance to visit. They sort into the order of visits: by rule, the oldest first, and an end before a check.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Due {
    rule: RuleId,
    age: u64,
    /// Its interval goes on after this round.
    continues: bool,
    row: RowId,
}

/// The instances that are due in this round. It is empty between rounds.
#[derive(Default)]
pub(super) struct Checks(Vec<Due>);

impl Checks {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Fires the timers that are due on one clock, and gathers the instances that they check or end.
    #[inline]
    pub fn gather_timed(&mut self, scheduler: &mut Scheduler<'_>, clock: Clock) {
        let now = scheduler.world.now.on(clock);
        while let Some(timer) = scheduler.obligations.schedule.pop_due(clock, now) {
            self.fire(scheduler, timer, clock);
        }
    }

    /// Gathers the stale instances that were waiting for a round.
    #[inline]
    pub fn gather_listed(&mut self, obligations: &mut Obligations) {
        obligations
            .take_listed(|rule, row, instance| self.0.push(Due { rule, age: instance.age, continues: true, row }));
    }

    /// Visits each instance that was gathered, once.
    #[inline]
    pub fn run(&mut self, lifecycle: &mut Lifecycle<'_, '_>, cause: Cause) {
        if self.0.len() > 1 {
            self.0.sort_unstable();
            self.0.dedup_by_key(|due| (due.rule, due.row));
        }
        for &due in &self.0 {
            if cause == Cause::Timer {
                lifecycle.evaluator.workspace.note_timed_check();
            }
            visit(lifecycle, due, cause);
        }
        self.0.clear();
    }

    #[inline]
    fn fire(&mut self, scheduler: &mut Scheduler<'_>, timer: Timer, clock: Clock) {
        let Scheduler { program, world, .. } = *scheduler;
        let obligations = &mut *scheduler.obligations;
        let rule = timer.owner as usize;
        let row = timer.row;
        match timer.kind {
            TimerKind::Unblock => obligations.expire_block(timer, clock),
            TimerKind::SweepAfter => obligations.sweep(program.temporal(rule), SequenceKind::After, world.now),
            TimerKind::SweepUnless => obligations.sweep(program.temporal(rule), SequenceKind::Unless, world.now),
            _ if obligations.instance_of(&timer).is_none() => {}
            TimerKind::Start => {
                let instance = obligations.instance(rule, row);
                instance.began = Some(if clock == Clock::Time { instance.timing.start } else { world.now.time.0 });
                scheduler.make_stale(rule, row);
            }
            TimerKind::Check => {
                let instance = obligations.instance(rule, row);
                instance.is_scheduled = false;
                self.0.push(Due { rule, age: instance.age, continues: true, row });
            }
            TimerKind::End | TimerKind::DayEnd => {
                self.0.push(Due { rule, age: obligations.instance(rule, row).age, continues: false, row });
            }
        }
    }
}

fn visit(lifecycle: &mut Lifecycle<'_, '_>, Due { rule, row, continues, .. }: Due, cause: Cause) {
    let rule = lifecycle.evaluator.program.temporal(rule);
    let now = lifecycle.evaluator.world.now;
    let instance = lifecycle.instance(rule, row);
    let serial = instance.serial;
    if let Some(threat) = &mut instance.threat {
        // Whether it lives to be checked depends on `prevent`, which runs after the checks.
        threat.interval_ended = !continues;
        if instance.is_stale {
            lifecycle.scheduler.make_stale(rule.id, row);
        }
        return;
    }
    if instance.is_stale {
        let Timing { clock, start, end, .. } = instance.timing;
        let needs_round = cause == Cause::Timer && rule.reads.present;
        if (start..=end).contains(&now.on(clock)) && !needs_round {
            check(lifecycle, rule, row);
        } else if continues {
            lifecycle.scheduler.make_stale(rule.id, row);
        }
    }
    // The check may have ended it already.
    if !continues && lifecycle.instance(rule, row).serial == serial {
        lifecycle.end_interval(rule, row);
    }
}

fn check(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>, row: RowId) {
    let evaluator = &mut lifecycle.evaluator;
    let instances = &mut lifecycle.scheduler.obligations.rule(rule.id).instances;
    evaluator.workspace.load(instances.bindings(row));
    evaluator.workspace.set_plugin_reason(None);
    let truth = instances.revise_suspects(row, |suspects| search(evaluator, rule, suspects));
    let instance = &mut instances[row];
    instance.is_stale = false;
    let was_erring = std::mem::replace(&mut instance.is_erring, truth.is_err());
    let needs_repeat = match truth {
        Err(fault) => {
            if !was_erring {
                lifecycle.report_instance_fault(rule, row, &fault);
            }
            fault.is_transient
        }
        Ok(true) if rule.operator == Operator::Eventually => {
            lifecycle.report(Kind::Satisfied, rule, row);
            return lifecycle.finish(rule, row);
        }
        Ok(false) if rule.operator == Operator::Eventually => false,
        Ok(holds) => judge(lifecycle, rule, row, holds == (rule.operator == Operator::Never)),
    };
    if needs_repeat || rule.reads.volatile {
        lifecycle.scheduler.repeat_check(rule.id, row);
    }
}

/// Acts on the check of an `always` or a `never`. Returns whether the same result would call for action again.
#[inline]
fn judge(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>, row: RowId, fails: bool) -> bool {
    let instances = &mut lifecycle.scheduler.obligations.rule(rule.id).instances;
    let instance = &mut instances[row];
    // A violation by a present event is over with its round, so there is nothing to restore.
    let was_failing = std::mem::replace(&mut instance.is_failing, fails && !rule.reads.present);
    let repairs_again = instance.timing.period > 0 && !rule.repair.is_empty();
    instance.has_failed |= fails;
    match (was_failing, fails) {
        (false, true) => {
            let reason = Explainer::new(&mut lifecycle.evaluator, rule.id).violation(instances, row);
            lifecycle.violate(rule, row, reason);
        }
        (true, true) if repairs_again => lifecycle.queue(TaskKind::Repair, rule, row, None),
        (true, false) => {
            lifecycle.report(Kind::Restored, rule, row);
            lifecycle.scheduler.obligations.lift_blocks(rule.id, row);
        }
        _ => {}
    }
    fails && (repairs_again || rule.reads.present)
}

/// The truth of the condition of an instance whose bindings are loaded. It looks for a solution among the suspects,
/// newest first, and drops those that it clears. A solution is left in the slots, and its region last in the list.
#[inline]
fn search(evaluator: &mut Evaluator<'_>, rule: TemporalRule<'_>, suspects: &mut Suspects) -> Solved<bool> {
    let plan = &evaluator.program.temporals[rule.id];
    suspects.everything |= rule.reads.volatile;
    let mut outcome = Ok(false);
    for position in (0..suspects.regions.len()).rev() {
        let start = plan.load(&suspects.regions[position], evaluator.workspace.slots_mut());
        shortcut!("narrowed condition");
        match evaluator.holds(start) {
            Ok(true) => {
                let last = suspects.regions.len() - 1;
                suspects.regions.swap(position, last);
                return Ok(true);
            }
            // The region stays a suspect. A transient error is preferred, since it has the check repeated.
            Err(fault) if !suspects.everything => {
                if outcome.is_ok() || fault.is_transient {
                    outcome = Err(fault);
                }
            }
            _ => _ = suspects.regions.swap_remove(position),
        }
    }
    if !suspects.everything {
        return outcome;
    }
    let holds = evaluator.holds(evaluator.program.start(&rule.condition))?;
    suspects.everything = holds;
    // While this solution stands, later checks need look no further.
    if holds && let Some(narrowed) = plan.witness {
        shortcut!("witness");
        let values = Tuple::pick(evaluator.workspace.slots(), &plan.narrowed[narrowed].given);
        suspects.regions.push(Region { narrowed, values });
    }
    Ok(holds)
}
