//! Follows each change to the instances that it can affect, and notes where their conditions must be looked at.

use super::Run;
use crate::lang::ir::{ANY, Pat, RuleId};
use crate::monitor::agent::{Region, Suspects};
use crate::monitor::program::{LogLayout, Target, Watch, WatchList};
use crate::monitor::solve::Event;
use crate::monitor::state::{RowId, Rows};
use crate::value::{Tuple, Value};

impl Suspects {
    pub fn widen(&mut self) {
        if !self.everything {
            *self = Suspects { everything: true, regions: Vec::new() };
        }
    }

    /// `most` is how many regions cost about as much to keep and check as the whole condition does.
    #[inline]
    fn add(&mut self, region: Option<Region>, most: usize) {
        match region {
            Some(region) if !self.everything && self.regions.len() < most => self.regions.push(region),
            _ => self.widen(),
        }
    }
}

impl Run<'_> {
    /// Follows the changes so far. `before_checks` says that this round's checks are still to come.
    #[inline]
    pub(super) fn propagate(&mut self, before_checks: bool) {
        if self.scratch.changes.is_empty() {
            return;
        }
        let mut changes = std::mem::take(&mut self.scratch.changes);
        for change in &changes {
            self.notify(change.watches, &change.tuple, before_checks);
        }
        changes.clear();
        self.scratch.changes = changes;
    }

    #[inline]
    pub(super) fn note_arrivals(&mut self, before_checks: bool) {
        self.note_present(|log| log.on_arrival, before_checks);
        for event in &self.scratch.present {
            self.program.routes[event.stream]
                .listeners
                .select(&event.args)
                .iter()
                .for_each(|rule| self.agent.put_on_agenda(*rule));
        }
    }

    /// What the reactions did is not present until the next round, but this round's checks find it in the history.
    #[inline]
    pub(super) fn note_recorded(&mut self) {
        if !self.scratch.arrived.is_empty() {
            let arrived = std::mem::take(&mut self.scratch.arrived);
            self.note_events(&arrived, |log| log.on_arrival, true);
            self.scratch.arrived = arrived;
        }
    }

    #[inline]
    pub(super) fn note_departures(&mut self) {
        self.note_present(|log| log.on_departure, false);
        self.scratch.present.clear();
        self.agent.world.version += 1;
    }

    #[inline]
    fn note_present(&mut self, watches: impl Fn(&LogLayout) -> Option<WatchList>, before_checks: bool) {
        // Joins read only facts, so the events can be set aside.
        let present = std::mem::take(&mut self.scratch.present);
        self.note_events(&present, watches, before_checks);
        self.scratch.present = present;
    }

    #[inline]
    fn note_events(
        &mut self,
        events: &[Event],
        watches: impl Fn(&LogLayout) -> Option<WatchList>,
        before_checks: bool,
    ) {
        for event in events {
            if let Some((watches, act)) = watches(&self.program.logs[ANY]).zip(event.args_for(ANY)) {
                self.notify(watches, act, before_checks);
            }
            if let Some(watches) = watches(&self.program.logs[event.stream]).filter(|_| event.stream != ANY) {
                self.notify(watches, &event.args, before_checks);
            }
        }
    }

    fn notify(&mut self, watches: WatchList, tuple: &[Value], before_checks: bool) {
        let watches = &self.program.watches[watches as usize];
        for watch in watches.dispatch.select(tuple).iter().map(|position| &watches.all[*position]) {
            let Some(state) = self.agent.rules.get(watch.rule) else { continue };
            let is_moot = match watch.target {
                Target::Condition => state.instances.len() == 0 || watch.shrinks && state.suspected == 0,
                Target::Context => state.context.everything && state.context_changed,
            };
            if is_moot || watch.seed.as_ref().is_some_and(|seed| !Pat::all_match(seed, tuple, &mut self.scratch.slots))
            {
                continue;
            }
            if watch.join == 0 {
                self.affect(watch, before_checks);
            } else {
                self.affect_through_join(watch, before_checks);
            }
        }
    }

    fn affect_through_join(&mut self, watch: &Watch, before_checks: bool) {
        let (mut solver, slots) = self.solver();
        let mut found = Vec::new();
        let keep = |solver: &mut crate::monitor::solve::Solver<'_>, slots: &mut [Value]| {
            solver.bench.machine.work -= super::SOLUTION_WORK;
            found.push(Tuple::pick(slots, &watch.joined));
            Ok(())
        };
        if solver.each(watch.join, slots, keep).is_err() {
            return self
                .affect(&Watch { instances: Default::default(), narrowed: None, ..watch.clone() }, before_checks);
        }
        for values in found {
            shortcut!("backward join");
            watch.joined.iter().zip(values).for_each(|(slot, value)| self.scratch.slots[*slot] = value);
            self.affect(watch, before_checks);
        }
    }

    /// Applies a watch whose slots are filled.
    fn affect(&mut self, watch: &Watch, before_checks: bool) {
        let rule = watch.rule;
        let slots = &self.scratch.slots;
        let region = |narrowed: usize| {
            let values = Tuple::pick(slots, &self.program.temporals[rule].narrowed[narrowed].given);
            Region { narrowed, values }
        };
        let stored = self.agent.world.fact_count + self.agent.world.history_count;
        let state = self.agent.rule(rule);
        if watch.target == Target::Context {
            state.context.add(watch.narrowed.map(region), 16 + 2 * (stored + state.instances.len()));
            state.context_changed = true;
            return self.agent.put_on_agenda(rule);
        }
        let rows: Rows = state.instances.candidates(&watch.instances, slots).collect();
        if rows.len() < state.instances.len() {
            shortcut!("instances by key");
        }
        let most = 16 + 2 * stored / state.instances.len().max(1);
        for &row in &rows {
            let instance = &mut state.instances[row].data;
            if instance.serial != 0 && !watch.shrinks {
                state.suspected += usize::from(instance.suspects.is_empty());
                instance.suspects.add(watch.narrowed.map(region), most);
            }
        }
        self.scratch.bench.machine.work -= rows.len() as i64;
        for &row in &rows {
            if !self.agent.instance(rule, row).suspects.is_empty() {
                self.make_stale(rule, row, before_checks);
            }
        }
    }

    /// Has an open instance's whole condition checked at its next opportunity.
    pub(super) fn suspect_everything(&mut self, rule: RuleId, row: RowId, before_checks: bool) {
        let state = self.agent.rule(rule);
        let instance = &mut state.instances[row].data;
        if instance.serial != 0 {
            state.suspected += usize::from(instance.suspects.is_empty());
            instance.suspects.widen();
            self.make_stale(rule, row, before_checks);
        }
    }

    /// Has an instance checked at its next opportunity.
    #[inline]
    pub(super) fn make_stale(&mut self, rule: RuleId, row: RowId, before_checks: bool) {
        let state = self.agent.rule(rule);
        let instance = &mut state.instances[row].data;
        instance.is_stale = true;
        let in_rounds = instance.timing.period == 0 && instance.began.is_some();
        if in_rounds && !std::mem::replace(&mut instance.is_listed, true) {
            state.unchecked.push(row);
            self.agent.put_on_agenda(rule);
        }
        if !(in_rounds && before_checks) {
            self.schedule_check(rule, row, self.step_checks_ahead);
        }
    }
}
