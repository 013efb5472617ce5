//! What an agent's rules do at a reload.
//!
//! A reload is [`retire`](Run::retire) under the old version, [`Agent::migrate`](crate::monitor::Agent::migrate), and
//! [`settle`](Run::settle) under the new.

use super::checks::Cause;
use super::report::plain_reason;
use super::schedule::Scheduler;
use super::{Phase, Run};
use crate::lang::ir::RuleId;
use crate::monitor::Migration;
use crate::output::{Kind, Subject};

impl Run<'_> {
    /// Under the old version: reports the open instances and the blocks of the rules that the new one does not keep.
    pub fn retire(&mut self, migration: &Migration) {
        let program = self.context.program;
        let reason = |rule: RuleId, what: &str| {
            let name = program.rules.rules[rule].name.as_str();
            let fate = if migration.changed.iter().any(|changed| changed == name) { "changed" } else { "removed" };
            Some(plain_reason(format!("a reload {fate} rule `{name}`, so {what}")))
        };
        let ending = self.open_instances(|rule| migration.rules[rule].is_none());
        let mut lifecycle = self.lifecycle();
        for (rule, row) in ending {
            lifecycle.report_because(Kind::Lapsed, rule, row, reason(rule.id, "this obligation is no longer watched"));
        }
        for (plan, table) in self.agent.obligations.blocks.iter() {
            if migration.blocks[plan].is_none() && table.len() > 0 {
                let rule = program.blocks[plan].rule;
                let reason = reason(rule, &format!("its blocks are lifted ({})", table.len()));
                self.reporter.emit(&self.agent.world, Kind::Lapsed, Some(rule), Subject::None, reason);
            }
        }
    }

    /// Under the new version: opens the new rules' instances, and checks those that may come out differently.
    pub fn settle(&mut self, migration: &Migration) {
        let Migration { fresh, unsettled, .. } = migration;
        if self.agent.world.now.step == 0 || fresh.is_empty() && unsettled.is_empty() {
            return;
        }
        let program = self.context.program;
        self.refill_work();
        let mut scheduler = Scheduler::new(program, self.agent, &self.skips, Phase::BeforeChecks);
        for &rule in fresh {
            if program.temporal(rule).after.is_none() {
                scheduler.obligations.restart_context(rule);
            }
        }
        for &rule in unsettled {
            if program.temporal(rule).kept_context().is_some() {
                scheduler.obligations.restart_context(rule);
            }
            for row in scheduler.obligations.rule(rule).instances.rows().collect::<Vec<_>>() {
                let instances = &mut scheduler.obligations.rule(rule).instances;
                if instances[row].is_live() {
                    instances.suspect_everything(row);
                    scheduler.make_stale(rule, row);
                }
            }
        }
        // A reload is no step, so the rules that it leaves alone go on waiting for one.
        let is_left_alone = |rule| fresh.binary_search(&rule).is_err() && unsettled.binary_search(&rule).is_err();
        let postponed = self.agent.obligations.postpone_rules(is_left_alone);
        self.check_agenda(Phase::BeforeChecks, Cause::Timer);
        self.agent.obligations.resume_rules(postponed);
        self.finish_timer_round();
        self.agent.strain.is_starved |= self.scratch.workspace.is_out_of_work();
    }
}
