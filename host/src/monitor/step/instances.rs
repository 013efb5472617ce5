//! The life of an instance: how it opens, follows its context, and ends.

use super::effects::TaskKind;
use super::{Pace, Run, Solutions, distinct};
use crate::lang::ir::{Operator, Query, RuleId};
use crate::monitor::agent::{Capacity, Instance, Progress, Suspects, Timing};
use crate::monitor::solve::Solved;
use crate::monitor::state::{RowId, Rows};
use crate::output::{Kind, Opened};
use crate::value::{Time, Tuple};

impl Run<'_> {
    /// Has a rule with no `after` work out its instances afresh in the next round, once they have seen its events.
    pub(super) fn start(&mut self, rule: RuleId) {
        let state = self.agent.rule(rule);
        state.context.widen();
        state.context_changed = true;
        self.agent.put_on_agenda(rule);
    }

    /// Shows a rule's instances the round's events, and opens new ones.
    #[inline]
    pub(super) fn update_instances(&mut self, rule: RuleId) {
        let temporal = self.temporal(rule);
        if !self.scratch.present.is_empty() {
            self.follow_sequences(rule);
        }
        if !self.agent.rule(rule).context_changed {
            return;
        }
        match temporal.kept_context() {
            Some(context) => self.follow_context(rule, context),
            None => {
                self.agent.rule(rule).context_changed = false;
                self.open(rule, Tuple::new(), true);
            }
        }
    }

    /// Opens the instances for one completed `after`.
    #[inline]
    pub(super) fn open_after(&mut self, rule: RuleId, matched: Tuple) {
        let Some(context) = &self.temporal(rule).context else { return self.open(rule, matched, true) };
        self.load(&matched);
        let open = |run: &mut Self, solution: Tuple| {
            run.open(rule, matched.iter().cloned().chain(solution).collect(), true);
            Ok(())
        };
        if let Err(fault) = self.for_each_solution(context, open) {
            self.emit_fault(Some(rule), &fault, self.program.rules.rules[rule].span);
        }
    }

    pub(super) fn open(&mut self, rule: RuleId, bindings: Tuple, before_checks: bool) {
        let indexes = &self.program.temporals[rule].indexes;
        let instances = &mut self.agent.rule(rule).instances;
        if let Some(twin) = indexes.identity.and_then(|_| instances.find(&bindings)) {
            instances[twin].data.threat.iter_mut().for_each(|threat| threat.twin_was_kept_out = true);
            return;
        } else if !self.has_room(Capacity::Instances) {
            return;
        }
        let timing = self.timing(rule, &bindings);
        let row = self.agent.rule(rule).instances.insert(indexes, bindings, Instance::default());
        self.agent.held += 1;
        match timing {
            Ok(timing) => self.begin(rule, row, timing, None, before_checks),
            Err(fault) => {
                self.emit_instance_fault(rule, row, &fault);
                self.discard(rule, row, self.temporal(rule).kept_context().is_some());
            }
        }
    }

    #[inline]
    fn begin(&mut self, rule: RuleId, row: RowId, timing: Timing, age: Option<u64>, before_checks: bool) {
        self.note_applied(rule);
        self.agent.serial += 1;
        let serial = self.agent.serial;
        let now = self.agent.world.now;
        let expecting = &self.temporal(rule).expecting;
        let is_present = |stream| self.scratch.present.iter().any(|event| event.args_for(stream).is_some());
        let needs_check = self.program.temporals[rule].awaits.is_none_or(is_present);
        let opened = match self.temporal(rule).daily {
            Some(_) if timing.start > self.agent.clock().0 => Opened { time: Time(timing.start), line: None },
            _ => Opened { time: self.agent.clock(), line: self.line },
        };
        let state = self.agent.rule(rule);
        state.suspected += usize::from(needs_check);
        let instance = &mut state.instances[row].data;
        instance.serial = serial;
        instance.age = age.unwrap_or(serial);
        instance.timing = timing;
        instance.opened = Some(opened);
        instance.suspects.everything = needs_check;
        if !expecting.is_empty() {
            let progress = expecting
                .iter()
                .map(|expecting| Progress { first: expecting.begun.then_some(now), ..Progress::default() });
            instance.extras.get_or_insert_default().progress = progress.collect();
        }
        self.arm(rule, row, before_checks);
        if needs_check {
            self.make_stale(rule, row, before_checks);
        } else {
            shortcut!("awaited event");
        }
    }

    /// Ends an instance. One that is `daily` waits for its next window.
    #[inline]
    pub(super) fn finish(&mut self, rule: RuleId, row: RowId) {
        let temporal = self.temporal(rule);
        let &mut Instance { timing, age, .. } = self.agent.instance(rule, row);
        self.discard(rule, row, temporal.daily.is_some() || temporal.kept_context().is_some());
        if let Some(daily) = temporal.daily {
            self.begin(rule, row, self.next_window(daily, timing), Some(age), false);
        }
    }

    /// Frees all that an instance holds. A row that is kept stops its solution from opening another.
    #[inline]
    fn discard(&mut self, rule: RuleId, row: RowId, keep_row: bool) {
        self.lift_blocks(rule, row);
        self.forget_unless_matches(rule, row);
        let state = self.agent.rule(rule);
        state.suspected -= usize::from(!state.instances[row].data.suspects.is_empty());
        if keep_row {
            state.instances[row].data = Instance::default();
        } else {
            state.instances.remove(row);
            self.agent.held -= 1;
        }
    }

    #[inline]
    pub(super) fn is_open(&mut self, rule: RuleId, row: RowId) -> bool {
        let temporal = self.temporal(rule);
        let now = self.agent.clock();
        self.agent.instance(rule, row).is_open(temporal, now)
    }

    fn follow_context(&mut self, rule: RuleId, context: &Query) {
        let mut suspects = std::mem::take(&mut self.agent.rule(rule).context);
        suspects.regions.sort_unstable();
        suspects.regions.dedup();
        let mut gone = Rows::new();
        let mut new = Solutions::new();
        let outcome = self.context_changes(rule, context, &suspects, &mut gone, &mut new);
        let state = self.agent.rule(rule);
        let was_erring = std::mem::replace(&mut state.context_erring, outcome.is_err());
        state.context_changed = outcome.as_ref().is_err_and(|fault| fault.is_transient);
        if let Err(fault) = outcome {
            state.context = suspects;
            if !was_erring {
                self.emit_fault(Some(rule), &fault, self.program.rules.rules[rule].span);
            }
            return;
        }
        suspects.regions.clear();
        state.context.regions = suspects.regions;
        gone.sort_unstable_by_key(|row| (state.instances[*row].data.age, *row));
        gone.dedup();
        distinct(&mut new);
        gone.into_iter().for_each(|row| self.lose_solution(rule, row));
        new.into_iter().for_each(|bindings| self.open(rule, bindings, true));
    }

    fn context_changes(
        &mut self,
        rule: RuleId,
        context: &Query,
        suspects: &Suspects,
        gone: &mut Rows,
        new: &mut Solutions,
    ) -> Solved<()> {
        let plan = &self.program.temporals[rule];
        let whole = suspects.everything.then_some(None);
        for region in whole.into_iter().chain(suspects.regions.iter().map(Some)) {
            let narrowed = region.map(|region| &plan.narrowed[region.narrowed]);
            if narrowed.is_some() {
                shortcut!("narrowed context");
            }
            let mut found = Solutions::new();
            let start = region.map_or(self.program.start(context), |region| plan.load(region, &mut self.scratch.slots));
            self.solve(context, start, &mut found)?;
            distinct(&mut found);
            let instances = &self.agent.rule(rule).instances;
            let slots = &self.scratch.slots;
            let members =
                narrowed.map_or_else(|| instances.all(), |narrowed| instances.candidates(&narrowed.members, slots));
            let is_inside = |tuple: &Tuple| {
                narrowed
                    .iter()
                    .flat_map(|narrowed| &narrowed.columns)
                    .all(|(column, slot)| tuple[*column] == slots[*slot])
            };
            gone.extend(members.filter(|row| {
                is_inside(&instances[*row].tuple) && found.binary_search(&instances[*row].tuple).is_err()
            }));
            new.extend(found.into_iter().filter(|bindings| instances.find(bindings).is_none()));
        }
        Ok(())
    }

    fn lose_solution(&mut self, rule: RuleId, row: RowId) {
        let is_open = self.is_open(rule, row);
        let instance = self.agent.instance(rule, row);
        let is_threatened = instance.threat.is_some();
        let is_failing = instance.is_failing;
        if is_threatened {
            self.emit_verdict(Kind::Broken, rule, row, None);
            self.add_task(TaskKind::Broken, rule, row, None);
        } else if is_failing {
            self.emit_verdict(Kind::Restored, rule, row, None);
        } else if is_open && self.temporal(rule).operator == Operator::Eventually {
            self.emit_verdict(Kind::Lapsed, rule, row, None);
        }
        self.discard(rule, row, false);
    }

    /// The open instances of some rules: rules in source order, and the oldest first.
    pub(super) fn open_instances(&mut self, is_wanted: impl Fn(RuleId) -> bool) -> Vec<(RuleId, RowId)> {
        let rows = self
            .agent
            .rules
            .iter()
            .filter(|(rule, _)| is_wanted(*rule))
            .flat_map(|(rule, state)| state.instances.all().map(move |row| (rule, row)));
        let mut rows: Vec<_> = rows.collect();
        rows.retain(|&(rule, row)| self.is_open(rule, row));
        rows
    }

    /// Ends the agent: what is due at its clock fires, and every open instance is settled.
    pub fn close(&mut self) {
        self.advance(self.agent.clock(), Pace::Tick);
        self.refill_work();
        for (rule, row) in self.open_instances(|_| true) {
            self.conclude(rule, row, "the agent ended");
            self.discard(rule, row, false);
        }
        self.run_tasks();
        self.scratch.arrived.clear();
        self.scratch.changes.clear();
    }

    /// Reports the `eventually` instances that are still open.
    pub fn report_pending(&mut self) {
        for (rule, row) in self.open_instances(|_| true) {
            if self.temporal(rule).operator == Operator::Eventually {
                self.emit_verdict(Kind::Pending, rule, row, None);
            }
        }
    }
}
