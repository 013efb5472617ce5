//! What an agent's rules do at a reload, and when it is read back from an image.

use super::Run;
use crate::lang::ir::RuleId;
use crate::monitor::Migration;
use crate::output::{Kind, Reason, Subject};

impl Run<'_> {
    /// Sets the timers of an agent that was read from an image. What its conditions found before is not known.
    pub fn resume(&mut self) {
        self.time_all_blocks();
        for rule in self.agent.rules.iter().map(|(rule, _)| rule).collect::<Vec<_>>() {
            for row in self.agent.rule(rule).instances.all().collect::<Vec<_>>() {
                let instance = self.agent.instance(rule, row);
                let is_open = instance.serial != 0;
                let is_stale = instance.is_stale;
                instance.suspects.everything = is_open;
                self.agent.rule(rule).suspected += usize::from(is_open);
                if is_open {
                    self.arm(rule, row, false);
                }
                if is_stale {
                    self.make_stale(rule, row, false);
                }
            }
            [false, true].into_iter().for_each(|is_unless| self.sweep(rule, is_unless));
            if self.temporal(rule).kept_context().is_some() {
                self.start(rule);
            }
        }
    }

    /// Under the old version: reports the open instances and the blocks of the rules that the new one does not keep.
    pub fn retire(&mut self, migration: &Migration) {
        let reason = |rule: &str, what: &str| {
            let fate = if migration.changed.iter().any(|name| name == rule) { "changed" } else { "removed" };
            Some(Reason { why: format!("a reload {fate} rule `{rule}`, so {what}"), ..Reason::default() }.into())
        };
        let rules = &self.program.rules.rules;
        for (rule, row) in self.open_instances(|rule| migration.rules[rule].is_none()) {
            self.emit_verdict(
                Kind::Lapsed,
                rule,
                row,
                reason(&rules[rule].name, "this obligation is no longer watched"),
            );
        }
        let ending =
            self.agent.blocks.iter().filter(|(plan, table)| migration.blocks[*plan].is_none() && table.len() > 0);
        for (rule, count) in
            ending.map(|(plan, table)| (self.program.blocks[plan].rule, table.len())).collect::<Vec<_>>()
        {
            self.emit(
                Kind::Lapsed,
                Some(rule),
                Subject::None,
                reason(&rules[rule].name, &format!("its blocks are lifted ({count})")),
            );
        }
    }

    /// Under the new version: opens the new rules' instances, and checks those that may come out differently.
    pub fn settle(&mut self, migration: &Migration) {
        if self.agent.world.now.step == 0 || migration.fresh.is_empty() && migration.unsettled.is_empty() {
            return;
        }
        self.refill_work();
        for &rule in &migration.fresh {
            if self.temporal(rule).after.is_none() {
                self.start(rule);
            }
        }
        for &rule in &migration.unsettled {
            if self.temporal(rule).kept_context().is_some() {
                self.start(rule);
            }
            for row in self.agent.rule(rule).instances.all().collect::<Vec<_>>() {
                self.suspect_everything(rule, row, true);
            }
        }
        // A reload is no step, so as at a timer, a condition on present events is left for the next one.
        self.again = false;
        let is_concerned = |rule: &RuleId| {
            [&migration.fresh, &migration.unsettled].iter().any(|rules| rules.binary_search(rule).is_ok())
        };
        let (concerned, others) = std::mem::take(&mut self.agent.agenda).into_iter().partition(is_concerned);
        self.agent.agenda = concerned;
        self.check_agenda(true);
        self.agent.agenda.extend::<Vec<_>>(others);
        self.finish_timer_round();
        self.agent.strain.is_starved |= self.scratch.bench.machine.work < 0;
    }
}
