//! Follows each change to the instances that it can affect, and notes where their conditions must be looked at.
//!
//! The watches themselves are made when a policy is planned, in `program/watch.rs`.

use super::evaluate::{Evaluator, Workspace};
use super::schedule::Scheduler;
use crate::lang::ir::{ANY, Pat};
use crate::monitor::StepContext;
use crate::monitor::agent::Region;
use crate::monitor::program::{LogLayout, Target, Watch, WatchList};
use crate::monitor::solve::Event;
use crate::monitor::state::{Change, Probe, Rows};
use crate::value::{Tuple, Value};

/// Makes instances stale and contexts changed. It checks nothing, and so gives no output.
pub(super) struct ChangeTracker<'r> {
    scheduler: Scheduler<'r>,
    context: &'r StepContext<'r>,
    workspace: &'r mut Workspace,
    /// The watches that were applied to everything for lack of work, in order. No later change adds to that.
    widened: Vec<*const Watch>,
}

impl<'r> ChangeTracker<'r> {
    #[inline(always)]
    pub fn new(scheduler: Scheduler<'r>, context: &'r StepContext<'r>, workspace: &'r mut Workspace) -> Self {
        ChangeTracker { scheduler, context, workspace, widened: Vec::new() }
    }

    /// Follows the changes, and empties the list.
    #[inline]
    pub fn follow_changes(&mut self, changes: &mut Vec<Change>) {
        if changes.is_empty() {
            return;
        }
        for change in changes.iter() {
            self.notify(change.watches, &change.tuple);
        }
        changes.clear();
    }

    /// For events that have entered the history, or become present.
    #[inline]
    pub fn follow_arrivals(&mut self, events: &[Event]) {
        self.follow_events(events, |log| log.on_arrival);
    }

    /// For events that stop being present.
    #[inline]
    pub fn follow_departures(&mut self, events: &[Event]) {
        self.follow_events(events, |log| log.on_departure);
    }

    /// Puts on the agenda the rules whose sequences mention the events.
    #[inline]
    pub fn wake_listeners(&mut self, events: &[Event]) {
        for event in events {
            for &rule in self.scheduler.program.routes[event.stream].listeners.select(&event.args) {
                self.scheduler.obligations.put_on_agenda(rule);
            }
        }
    }

    #[inline]
    fn follow_events(&mut self, events: &[Event], watches_of: impl Fn(&LogLayout) -> Option<WatchList>) {
        let program = self.scheduler.program;
        for event in events {
            if let Some(watches) = watches_of(&program.logs[ANY])
                && let Some(record) = event.args_for(ANY)
            {
                self.notify(watches, record);
            }
            if let Some(watches) = watches_of(&program.logs[event.stream])
                && event.stream != ANY
            {
                self.notify(watches, &event.args);
            }
        }
    }

    fn notify(&mut self, watches: WatchList, tuple: &[Value]) {
        let watches = &self.scheduler.program.watches[watches as usize];
        for watch in watches.dispatch.select(tuple).iter().map(|position| &watches.all[*position]) {
            self.workspace.charge(1);
            let Some(state) = self.scheduler.obligations.rules.get(watch.rule) else { continue };
            let makes_no_difference = match watch.target {
                Target::Condition => state.instances.len() == 0 || watch.shrinks && !state.instances.any_suspected(),
                Target::Context => state.context.has_changed_everywhere(),
            };
            if makes_no_difference
                || watch.seed.as_ref().is_some_and(|seed| !Pat::all_match(seed, tuple, self.workspace.slots_mut()))
            {
                continue;
            }
            if self.workspace.is_spent(&self.context.program.settings.limits) {
                self.affect_everything(watch);
            } else if watch.join == 0 {
                self.affect(watch);
            } else {
                self.affect_through_join(watch);
            }
        }
    }

    fn affect_through_join(&mut self, watch: &Watch) {
        // A join reads only facts, so it needs no present events.
        let mut evaluator = Evaluator::new(self.context, self.scheduler.world, &[], self.workspace);
        let Ok(found) = evaluator.solve_for(&watch.joined, watch.join) else {
            return self.affect_everything(watch);
        };
        for values in found {
            if self.workspace.is_spent(&self.context.program.settings.limits) {
                return self.affect_everything(watch);
            }
            shortcut!("backward join");
            for (slot, value) in watch.joined.iter().zip(values) {
                self.workspace.slots_mut()[*slot] = value;
            }
            self.affect(watch);
        }
    }

    /// Naming too much is safe: the whole condition of every instance.
    #[cold]
    fn affect_everything(&mut self, watch: &Watch) {
        if let Err(position) = self.widened.binary_search(&std::ptr::from_ref(watch)) {
            self.widened.insert(position, watch);
            self.affect(&Watch { instances: Probe::default(), narrowed: None, ..watch.clone() });
        }
    }

    /// Applies a watch whose slots are filled.
    fn affect(&mut self, watch: &Watch) {
        let Scheduler { program, world, .. } = self.scheduler;
        let rule = watch.rule;
        let slots = self.workspace.slots();
        let region = |narrowed: usize| {
            let values = Tuple::pick(slots, &program.temporals[rule].narrowed[narrowed].given);
            Region { narrowed, values }
        };
        // With about as many regions as there are stored rows, evaluating the whole costs no more than they do.
        let stored = world.fact_count + world.history_count;
        let instances = &mut self.scheduler.obligations.rule(rule).instances;
        if watch.target == Target::Context {
            let most = 16 + 2 * (stored + instances.len());
            return self.scheduler.obligations.note_context_change(rule, watch.narrowed.map(region), most);
        }
        let rows: Rows = instances.candidates(&watch.instances, slots).collect();
        if rows.len() < instances.len() {
            shortcut!("instances by key");
        }
        let most = 16 + 2 * stored / instances.len().max(1);
        for &row in &rows {
            if instances[row].is_live() && !watch.shrinks {
                instances.suspect(row, watch.narrowed.map(region), most);
            }
        }
        self.workspace.charge(rows.len() as i64);
        for &row in &rows {
            if !self.scheduler.obligations.instance(rule, row).suspects().is_empty() {
                self.scheduler.make_stale(rule, row);
            }
        }
    }
}
