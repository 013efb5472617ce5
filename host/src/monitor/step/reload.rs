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
use crate::monitor::migrate::Fate;
use crate::output::{Kind, Subject};

impl Run<'_> {
    /// Under the old version: reports the open instances and the blocks that the new one does not keep.
    pub fn retire(&mut self, migration: &Migration) {
        let program = self.context.program;
        let now = self.agent.clock();
        let reason = |rule: RuleId, what: &str| {
            let name = program.rules.rules[rule].name.as_str();
            let fate = if migration.changed.iter().any(|changed| changed == name) { "changed" } else { "removed" };
            Some(plain_reason(format!("a reload {fate} rule `{name}`, so {what}")))
        };
        let ending = self.open_instances(|rule| migration.rules[rule].is_none());
        let mut lifecycle = self.lifecycle();
        for (rule, row) in ending {
            let fate = migration.edit_of(rule.id).map(|edit| edit.fate(lifecycle.instance(rule, row), program, now));
            if !matches!(fate, Some(Fate::Carried | Fate::Replaced)) {
                let reason = reason(rule.id, "this obligation is no longer watched");
                lifecycle.report_because(Kind::Lapsed, rule, row, reason);
            }
        }
        let mut report = |rule: RuleId, count: usize, what: &str| {
            if count > 0 {
                let reason = reason(rule, &format!("{what} ({count})"));
                self.reporter.emit(&self.agent.world, Kind::Lapsed, Some(rule), Subject::None, reason);
            }
        };
        for (plan, table) in self.agent.obligations.blocks.iter() {
            let rule = program.blocks[plan].rule;
            if migration.blocks[plan].is_none() && migration.edit_of(rule).is_none() {
                report(rule, table.len(), "its blocks are lifted");
            }
        }
        for edit in &migration.edits {
            let [lost, over] = edit.lifted_blocks(self.agent, program);
            report(edit.old, lost, "its blocks are lifted");
            report(edit.old, over, "the blocks that have outlasted their new length are lifted");
        }
    }

    /// Under the new version: opens the new rules' instances, times those of the edited rules, and checks those that
    /// may come out differently.
    pub fn settle(&mut self, migration: &Migration) {
        let Migration { fresh, unsettled, edits, .. } = migration;
        if self.agent.world.now.step == 0 || fresh.is_empty() && unsettled.is_empty() && edits.is_empty() {
            return;
        }
        let program = self.context.program;
        self.refill_work();
        let mut concerned = [&fresh[..], unsettled].concat();
        for edit in edits.iter().filter(|edit| edit.is_temporal) {
            concerned.extend(edit.calls_for_checks().then_some(edit.new));
            self.settle_edit(edit);
        }
        concerned.sort_unstable();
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
        let is_left_alone = |rule| concerned.binary_search(&rule).is_err();
        let postponed = self.agent.obligations.postpone_rules(is_left_alone);
        self.check_agenda(Phase::BeforeChecks, Cause::Timer);
        self.agent.obligations.resume_rules(postponed);
        self.finish_timer_round();
        self.agent.strain.is_starved |= self.scratch.workspace.is_out_of_work();
    }
}
