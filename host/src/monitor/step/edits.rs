//! Sets the instances of an edited rule going again. Their new intervals count from when they opened.

use super::evaluate::Evaluator;
use super::report::plain_reason;
use super::schedule::Scheduler;
use super::{Phase, Run, timing};
use crate::lang::ir::Operator;
use crate::monitor::agent::{Instance, Timing};
use crate::monitor::migrate::Edit;
use crate::monitor::program::{SequenceKind, TemporalRule};
use crate::monitor::solve::Solved;
use crate::monitor::state::{Clock, RowId, Stamp};
use crate::output::{Kind, Opened, Subject};
use crate::value::{SECOND, Time};

const DAY: i64 = 86_400 * SECOND;

impl Run<'_> {
    /// The checks and countermeasures that this calls for are left to the caller's round.
    pub(super) fn settle_edit(&mut self, edit: &Edit) {
        let program = self.context.program;
        let rule = program.temporal(edit.new);
        let now = self.agent.world.now;
        let Some(state) = self.agent.obligations.rules.get(rule.id) else { return };
        let rows: Vec<RowId> = state.instances.rows().filter(|row| state.instances[*row].is_live()).collect();
        for row in rows {
            self.context.note_applied(rule.id);
            if !edit.same.timing() && self.retime(edit, rule, row) {
                self.end_overdue(rule, row);
                continue;
            }
            // This step's samples have been taken, as after a restart.
            let mut scheduler = Scheduler::new(program, self.agent, &self.skips, Phase::AfterChecks);
            scheduler.arm(rule, row);
            if scheduler.obligations.instance(rule.id, row).is_stale {
                scheduler.phase = if edit.calls_for_checks() { Phase::BeforeChecks } else { Phase::AfterChecks };
                scheduler.make_stale(rule.id, row);
            }
        }
        for kind in SequenceKind::BOTH {
            self.agent.obligations.sweep(rule, kind, now);
        }
    }

    /// Returns whether its interval is over already. If the new one cannot be worked out, it keeps the old.
    fn retime(&mut self, edit: &Edit, rule: TemporalRule<'_>, row: RowId) -> bool {
        let now = self.agent.world.now;
        let timing = match self.new_timing(edit, rule, row) {
            Ok(timing) => timing,
            Err(fault) => {
                self.lifecycle().report_instance_fault(rule, row, &fault);
                return false;
            }
        };
        let instance = self.agent.obligations.instance(rule.id, row);
        if (timing.clock, timing.start) != (instance.timing.clock, instance.timing.start) {
            instance.began = None;
        }
        if instance.opened.is_some_and(|opened| opened.time > now.time) {
            let time = if rule.daily.is_some() { Time(timing.start).max(now.time) } else { now.time };
            instance.opened = Some(Opened { time, line: None });
        }
        instance.timing = timing;
        match timing.clock {
            // An input may yet come at this very time, but not at this step.
            Clock::Time => timing.end < now.time.0,
            Clock::Steps => timing.end <= now.step,
        }
    }

    fn new_timing(&mut self, edit: &Edit, rule: TemporalRule<'_>, row: RowId) -> Solved<Timing> {
        let now = self.agent.world.now;
        let instances = &self.agent.obligations.rule(rule.id).instances;
        let bindings = instances.bindings(row).clone();
        let Instance { timing: before, opened, opened_step, .. } = instances[row];
        let is_waiting = edit.was_daily && before.start > now.time.0;
        let starts_now = is_waiting || !edit.was_daily && rule.daily.is_some();
        let opening = Stamp { time: opened.map_or(now.time, |opened| opened.time), step: opened_step };

        // The bounds are worked out with the clocks as they were then. The revision keeps that out of what is memoised.
        self.agent.world.now = if starts_now { now } else { opening };
        self.agent.world.revision += 1;
        let mut evaluator = Evaluator::new(&self.context, &self.agent.world, &[], &mut self.scratch.workspace);
        let mut timing = timing::of_new(&mut evaluator, &rule, &bindings);
        if let (Ok(timing), Some(daily)) = (&mut timing, rule.daily)
            && is_waiting
            && rule.operator == Operator::Eventually
            && edit.same.operator
            && timing.start < before.end.saturating_sub(DAY)
        {
            // It has had its verdict for this window.
            *timing = timing::next_window(&evaluator, daily, *timing);
        }
        self.agent.world.now = now;
        self.agent.world.revision += 1;

        let mut timing = timing?;
        let is_opening_known = if timing.clock == Clock::Steps { opened_step > 0 } else { opened.is_some() };
        if !is_opening_known && !starts_now {
            return Err(String::from("the state does not say when it opened, so it keeps its old interval").into());
        }
        // A bound that was not edited may read what has changed since.
        if timing.clock == before.clock && edit.same.daily {
            timing.start = if edit.same.from { before.start } else { timing.start };
            timing.end = if edit.same.to { before.end } else { timing.end };
            timing.period = if edit.same.every { before.period } else { timing.period };
        }
        Ok(timing)
    }

    fn end_overdue(&mut self, rule: TemporalRule<'_>, row: RowId) {
        let blocks = self.agent.obligations.instance(rule.id, row).blocks_held();
        if blocks > 0 {
            let name = &self.context.program.rules.rules[rule.id].name;
            let why = format!("a reload ended an interval of rule `{name}`, so its blocks are lifted ({blocks})");
            self.reporter.emit(&self.agent.world, Kind::Lapsed, Some(rule.id), Subject::None, Some(plain_reason(why)));
        }
        self.lifecycle().end_interval(rule, row);
    }
}
