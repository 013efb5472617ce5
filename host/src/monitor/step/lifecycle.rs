//! The life of an instance: how it opens, the verdicts that it can get, and how it ends.
//!
//! When each of these happens is decided in [`sequences`](super::sequences), [`contexts`](super::contexts) and
//! [`checks`](super::checks).

use super::evaluate::{Evaluates, Evaluator};
use super::explain::Explainer;
use super::report::Reporter;
use super::schedule::Scheduler;
use super::tasks::{TaskKind, Tasks};
use super::{Phase, timing};
use crate::lang::ir::Operator;
use crate::monitor::agent::{Capacity, Instance, Instances, Progress, Strain, Threat, Timing};
use crate::monitor::program::TemporalRule;
use crate::monitor::solve::Fault;
use crate::monitor::state::RowId;
use crate::output::{Kind, Opened, Reason};
use crate::value::{Time, Tuple};

/// Opens, judges and ends instances. It cannot change the world: a verdict's countermeasures are only queued.
pub(super) struct Lifecycle<'r, 'a> {
    pub evaluator: Evaluator<'r>,
    pub scheduler: Scheduler<'r>,
    pub strain: &'r mut Strain,
    pub reporter: &'r mut Reporter<'a>,
    pub tasks: &'r mut Tasks,
}

impl Evaluates for Lifecycle<'_, '_> {
    #[inline(always)]
    fn evaluator(&mut self) -> Evaluator<'_> {
        self.evaluator.reborrow()
    }
}

impl Lifecycle<'_, '_> {
    #[inline(always)]
    pub fn instances(&mut self, rule: TemporalRule<'_>) -> &mut Instances {
        &mut self.scheduler.obligations.rule(rule.id).instances
    }

    #[inline(always)]
    pub fn instance(&mut self, rule: TemporalRule<'_>, row: RowId) -> &mut Instance {
        self.scheduler.obligations.instance(rule.id, row)
    }

    #[inline]
    pub fn is_open(&mut self, rule: TemporalRule<'_>, row: RowId) -> bool {
        let now = self.evaluator.world.now.time;
        self.instance(rule, row).is_open(&rule, now)
    }

    /// Opens an instance, unless its rule has one at most for these bindings and that is there already.
    pub fn open(&mut self, rule: TemporalRule<'_>, bindings: Tuple) {
        let Evaluator { program, world, .. } = self.evaluator;
        let indexes = &program.temporals[rule.id].indexes;
        let (state, held) = self.scheduler.obligations.rule_and_held(rule.id);
        if indexes.identity.is_some()
            && let Some(twin) = state.instances.find(&bindings)
        {
            if let Some(threat) = &mut state.instances[twin].threat {
                threat.twin_was_kept_out = true;
            }
            return;
        }
        let report = |why| self.reporter.error(world, None, why);
        if !self.strain.has_room(Capacity::Instances, held.count(), &program.settings.limits, report) {
            return;
        }
        let timing = timing::of_new(&mut self.evaluator, &rule, &bindings);
        let row = state.instances.insert(indexes, bindings, held);
        match timing {
            Ok(timing) => self.begin(rule, row, timing, None),
            Err(fault) => {
                self.report_instance_fault(rule, row, &fault);
                self.end(rule, row);
            }
        }
    }

    /// Makes a blank instance live. One that goes on to another `daily` window keeps its `age`.
    #[inline]
    fn begin(&mut self, rule: TemporalRule<'_>, row: RowId, timing: Timing, age: Option<u64>) {
        let Evaluator { program, context, world, present, .. } = self.evaluator;
        context.note_applied(rule.id);
        let serial = self.scheduler.obligations.next_serial();
        let is_present = |stream| present.iter().any(|event| event.args_for(stream).is_some());
        let needs_check = program.temporals[rule.id].awaits.is_none_or(is_present);
        let opened = if rule.daily.is_some() && timing.start > world.now.time.0 {
            Opened { time: Time(timing.start), line: None }
        } else {
            Opened { time: world.now.time, line: self.reporter.line }
        };
        let instances = self.instances(rule);
        let instance = &mut instances[row];
        instance.serial = serial;
        instance.age = age.unwrap_or(serial);
        instance.timing = timing;
        instance.opened = Some(opened);
        instance.opened_step = world.now.step;
        if !rule.expecting.is_empty() {
            let firsts = rule.expecting.iter().map(|expecting| expecting.begun.then_some(world.now));
            let progress = firsts.map(|first| Progress { first, ..Progress::default() });
            instance.extras.get_or_insert_default().progress = progress.collect();
        }
        if needs_check {
            instances.suspect_everything(row);
        }
        self.scheduler.arm(rule, row);
        if needs_check {
            self.scheduler.make_stale(rule.id, row);
        } else {
            shortcut!("awaited event");
        }
    }

    /// Ends an instance that has had its verdict. One that is `daily` waits for its next window.
    #[inline]
    pub fn finish(&mut self, rule: TemporalRule<'_>, row: RowId) {
        match rule.daily {
            Some(daily) => self.begin_next_window(rule, row, daily),
            None => self.end(rule, row),
        }
    }

    /// The row of a kept `for` stays, to stop the same solution from opening another instance.
    #[inline]
    fn end(&mut self, rule: TemporalRule<'_>, row: RowId) {
        if rule.kept_context().is_some() {
            self.scheduler.obligations.clear_instance(self.evaluator.program, rule.id, row);
        } else {
            self.remove(rule, row);
        }
    }

    #[inline(never)]
    fn begin_next_window(&mut self, rule: TemporalRule<'_>, row: RowId, daily: [i64; 2]) {
        let Instance { timing, age, .. } = *self.instance(rule, row);
        self.scheduler.obligations.clear_instance(self.evaluator.program, rule.id, row);
        let timing = timing::next_window(&self.evaluator, daily, timing);
        // This round's checks are not for the next window, even if they are still to come.
        let phase = std::mem::replace(&mut self.scheduler.phase, Phase::AfterChecks);
        self.begin(rule, row, timing, Some(age));
        self.scheduler.phase = phase;
    }

    /// Ends an instance for good, with no verdict.
    #[inline]
    pub fn remove(&mut self, rule: TemporalRule<'_>, row: RowId) {
        self.scheduler.obligations.remove_instance(self.evaluator.program, rule.id, row);
    }

    /// Acts on a completed `unless`: it breaks the instance, unless there is a `prevent` to try first.
    pub fn threaten(&mut self, rule: TemporalRule<'_>, row: RowId) {
        if rule.prevent.is_empty() || self.scheduler.skips.is_runaway() {
            self.report(Kind::Broken, rule, row);
            self.queue(TaskKind::Broken, rule, row, None);
            self.finish(rule, row);
        } else {
            self.instance(rule, row).threat = Some(Threat::default());
            self.queue(TaskKind::Prevent, rule, row, None);
        }
    }

    pub fn end_interval(&mut self, rule: TemporalRule<'_>, row: RowId) {
        self.conclude(rule, row, "its deadline passed");
        self.finish(rule, row);
    }

    /// Gives the verdict of an instance whose time is up.
    pub fn conclude(&mut self, rule: TemporalRule<'_>, row: RowId, occasion: &str) {
        let instances = &self.scheduler.obligations.rule(rule.id).instances;
        if rule.operator == Operator::Eventually {
            let reason = Explainer::new(&mut self.evaluator, rule.id).missed(instances, row, occasion);
            self.violate(rule, row, reason);
        } else if !instances[row].has_failed {
            self.report(Kind::Satisfied, rule, row);
        }
    }

    /// Reports a violation, and queues its countermeasures.
    pub fn violate(&mut self, rule: TemporalRule<'_>, row: RowId, reason: Reason) {
        let has_because = self.evaluator.program.rules.rules[rule.id].because.is_some();
        self.queue(TaskKind::Violated, rule, row, has_because.then_some(&reason.why));
        self.report_because(Kind::Violated, rule, row, Some(reason.into()));
    }

    /// Queues an instance's countermeasures for the end of the round.
    pub fn queue(&mut self, kind: TaskKind, rule: TemporalRule<'_>, row: RowId, because: Option<&str>) {
        if rule.effects().next().is_some() && !self.scheduler.skips.is_runaway() {
            self.tasks.add(kind, rule.id, &self.scheduler.obligations.rule(rule.id).instances, row, because);
        }
    }

    /// Reports a verdict that needs no reason.
    #[inline]
    pub fn report(&mut self, kind: Kind, rule: TemporalRule<'_>, row: RowId) {
        self.report_because(kind, rule, row, None);
    }

    #[inline]
    pub fn report_because(&mut self, kind: Kind, rule: TemporalRule<'_>, row: RowId, reason: Option<Box<Reason>>) {
        let instances = &self.scheduler.obligations.rule(rule.id).instances;
        self.reporter.verdict(self.evaluator.world, kind, rule, instances, row, reason);
    }

    #[cold]
    pub fn report_instance_fault(&mut self, rule: TemporalRule<'_>, row: RowId, fault: &Fault) {
        let bindings = self.scheduler.obligations.rule(rule.id).instances.bindings(row);
        let why = Explainer::new(&mut self.evaluator, rule.id).instance_fault(fault, bindings);
        self.reporter.error(self.evaluator.world, Some(rule.id), why);
    }

    /// For an error that belongs to no one instance.
    #[cold]
    pub fn report_rule_fault(&mut self, rule: TemporalRule<'_>, fault: &Fault) {
        let near = self.evaluator.program.rules.rules[rule.id].span;
        self.reporter.fault(self.evaluator.world, Some(rule.id), fault, near);
    }
}
