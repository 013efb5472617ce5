//! Checks instances, and turns what it finds into verdicts.

use super::Run;
use super::effects::TaskKind;
use crate::lang::ir::{Operator, RuleId};
use crate::monitor::agent::{Region, Suspects, Timing, is_live};
use crate::monitor::solve::Solved;
use crate::monitor::state::{RowId, Timer, TimerKind};
use crate::output::{Kind, Reason};
use crate::value::Tuple;

/// An instance to visit in this round. They sort into the order of visits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Due {
    rule: RuleId,
    age: u64,
    /// Its interval goes on after this round.
    continues: bool,
    row: RowId,
}

impl Run<'_> {
    /// Acts on a timer that has fired.
    #[inline]
    pub(super) fn fire(&mut self, timer: Timer, by_steps: bool) {
        let rule = timer.owner as usize;
        let row = timer.row;
        let now = self.agent.clock().0;
        if timer.kind == TimerKind::Unblock {
            return self.unblock(timer, by_steps);
        } else if timer.kind == TimerKind::Sweep {
            return self.sweep(rule, row != 0);
        } else if !is_live(&self.agent.rules, &timer) {
            return;
        }
        let instance = self.agent.instance(rule, row);
        if timer.kind == TimerKind::Start {
            instance.began = Some(if by_steps { now } else { instance.timing.start });
            return self.make_stale(rule, row, by_steps);
        }
        instance.is_scheduled &= timer.kind != TimerKind::Check;
        self.scratch.due.push(Due { rule, age: instance.age, continues: timer.kind == TimerKind::Check, row });
    }

    #[inline]
    pub(super) fn gather_due_by_step(&mut self) {
        while let Some(timer) = self.agent.timers[1].pop_through(self.agent.world.now.step) {
            self.fire(timer, true);
        }
        self.step_checks_ahead = false;
    }

    #[inline]
    pub(super) fn gather_unchecked(&mut self) {
        let rules = &mut self.agent.rules;
        let due = &mut self.scratch.due;
        self.agent.agenda.retain(|&rule| {
            let Some(state) = rules.get_mut(rule) else { return false };
            for row in state.unchecked.drain(..) {
                let instance = &mut state.instances[row].data;
                if std::mem::take(&mut instance.is_listed) {
                    due.push(Due { rule, age: instance.age, continues: true, row });
                }
            }
            // A context that failed for a passing reason is tried again in the next round.
            state.is_on_agenda = state.context_changed;
            state.is_on_agenda
        });
    }

    #[inline]
    pub(super) fn check_due(&mut self, by_timer: bool) {
        if self.scratch.due.is_empty() {
            return;
        }
        let mut due = std::mem::take(&mut self.scratch.due);
        if due.len() > 1 {
            due.sort_unstable();
            due.dedup_by_key(|due| (due.rule, due.row));
        }
        due.drain(..).for_each(|due| self.visit(due, by_timer));
        self.scratch.due = due;
    }

    fn visit(&mut self, Due { rule, row, continues, .. }: Due, by_timer: bool) {
        let needs_round = self.temporal(rule).reads.present;
        let now = self.agent.world.now;
        let instance = self.agent.instance(rule, row);
        let serial = instance.serial;
        let Timing { counts_steps, start, end, .. } = instance.timing;
        let is_inside = (start..=end).contains(if counts_steps { &now.step } else { &now.time.0 });
        if let Some(threat) = &mut instance.threat {
            threat.interval_ended = !continues;
            return if instance.is_stale {
                self.make_stale(rule, row, false)
            };
        }
        match instance.is_stale {
            true if is_inside && !(by_timer && needs_round) => self.check(rule, row),
            true if continues => self.make_stale(rule, row, false),
            _ => {}
        }
        if !continues && self.agent.instance(rule, row).serial == serial {
            self.end_interval(rule, row);
        }
    }

    pub(super) fn end_interval(&mut self, rule: RuleId, row: RowId) {
        self.conclude(rule, row, "its deadline passed");
        self.finish(rule, row);
    }

    /// Gives the verdict of an instance whose time is up.
    pub(super) fn conclude(&mut self, rule: RuleId, row: RowId, occasion: &str) {
        if self.temporal(rule).operator == Operator::Eventually {
            let reason = self.explain_missed(rule, row, occasion);
            self.violate(rule, row, reason);
        } else if !self.agent.instance(rule, row).has_failed {
            self.emit_verdict(Kind::Satisfied, rule, row, None);
        }
    }

    fn violate(&mut self, rule: RuleId, row: RowId, reason: Reason) {
        let because = self.program.rules.rules[rule].because.as_ref().map(|_| reason.why.as_str());
        self.add_task(TaskKind::Violated, rule, row, because);
        self.emit_verdict(Kind::Violated, rule, row, Some(reason.into()));
    }

    fn check(&mut self, rule: RuleId, row: RowId) {
        let temporal = self.temporal(rule);
        let truth = self.evaluate(rule, row);
        let instance = self.agent.instance(rule, row);
        instance.is_stale = false;
        let was_erring = std::mem::replace(&mut instance.is_erring, truth.is_err());
        let may_change = match truth {
            Err(fault) => {
                if !was_erring {
                    self.emit_instance_fault(rule, row, &fault);
                }
                fault.is_transient
            }
            Ok(true) if temporal.operator == Operator::Eventually => {
                self.emit_verdict(Kind::Satisfied, rule, row, None);
                return self.finish(rule, row);
            }
            Ok(_) if temporal.operator == Operator::Eventually => false,
            Ok(holds) => self.judge(rule, row, holds == (temporal.operator == Operator::Never)),
        };
        if may_change || temporal.reads.volatile {
            let usual = self.skip_through;
            self.skip_through = usual.max(self.collapse_through);
            self.make_stale(rule, row, false);
            self.skip_through = usual;
        }
    }

    /// Acts on the check of an `always` or a `never`. Returns whether the same result would call for action again.
    #[inline]
    fn judge(&mut self, rule: RuleId, row: RowId, fails: bool) -> bool {
        let temporal = self.temporal(rule);
        let instance = self.agent.instance(rule, row);
        let was_failing = std::mem::replace(&mut instance.is_failing, fails && !temporal.reads.present);
        let repairs_again = instance.timing.period > 0 && !temporal.repair.is_empty();
        instance.has_failed |= fails;
        match (was_failing, fails) {
            (false, true) => {
                let reason = self.explain_violation(rule, row);
                self.violate(rule, row, reason);
            }
            (true, true) if repairs_again => self.add_task(TaskKind::Repair, rule, row, None),
            (true, false) => {
                self.emit_verdict(Kind::Restored, rule, row, None);
                self.lift_blocks(rule, row);
            }
            _ => {}
        }
        fails && (repairs_again || temporal.reads.present)
    }

    /// The truth of an instance's condition. A solution is left in the slots.
    #[inline]
    fn evaluate(&mut self, rule: RuleId, row: RowId) -> Solved<bool> {
        self.load_bindings(rule, row);
        self.scratch.bench.reason = None;
        let mut suspects = std::mem::take(&mut self.agent.instance(rule, row).suspects);
        let was_suspected = !suspects.is_empty();
        suspects.everything |= self.temporal(rule).reads.volatile;
        let truth = self.examine(rule, &mut suspects);
        let state = self.agent.rule(rule);
        state.suspected = state.suspected + usize::from(!suspects.is_empty()) - usize::from(was_suspected);
        state.instances[row].data.suspects = suspects;
        truth
    }

    /// Looks for a solution among the suspects, newest first, and drops those that it clears.
    #[inline]
    fn examine(&mut self, rule: RuleId, suspects: &mut Suspects) -> Solved<bool> {
        let plan = &self.program.temporals[rule];
        let mut outcome = Ok(false);
        for position in (0..suspects.regions.len()).rev() {
            let start = plan.load(&suspects.regions[position], &mut self.scratch.slots);
            shortcut!("narrowed condition");
            match self.holds(start) {
                Ok(true) => {
                    let last = suspects.regions.len() - 1;
                    suspects.regions.swap(position, last);
                    return Ok(true);
                }
                Err(fault) if !suspects.everything => {
                    outcome = Err(match outcome {
                        Err(earlier) if !fault.is_transient => earlier,
                        _ => fault,
                    });
                }
                _ => _ = suspects.regions.swap_remove(position),
            }
        }
        if !suspects.everything {
            return outcome;
        }
        let holds = self.holds(self.program.start(&self.temporal(rule).condition))?;
        suspects.everything = holds;
        if let Some(narrowed) = plan.witness.filter(|_| holds) {
            shortcut!("witness");
            let values = Tuple::pick(&self.scratch.slots, &plan.narrowed[narrowed].given);
            suspects.regions.push(Region { narrowed, values });
        }
        Ok(holds)
    }
}
