//! Moves the partial matches of an `after` or an `unless` along by one event.

use super::fit::Fitting;
use crate::lang::ir::Sequence;
use crate::monitor::agent::{Capacity, Held, Instances, RuleState, Strain, UnlessStarts, Waiting, owner_of};
use crate::monitor::program::{SequenceKind, SequencePlan, TemporalRule};
use crate::monitor::state::{Rows, Stamp};
use crate::monitor::step::evaluate::{Evaluator, Solutions, distinct};
use crate::monitor::step::lifecycle::Lifecycle;
use crate::monitor::step::report::Reporter;
use crate::value::{Tuple, Value};

/// Shows one event to a sequence, and gives the matches that it completes.
#[inline(never)]
pub(super) fn advance(
    lifecycle: &mut Lifecycle<'_, '_>,
    rule: TemporalRule<'_>,
    kind: SequenceKind,
    sequence: &Sequence,
    fitting: &mut Fitting<'_>,
) -> Solutions {
    let Lifecycle { evaluator, scheduler, strain, reporter, .. } = lifecycle;
    let now = evaluator.world.now;
    let plan = evaluator.program.temporals[rule.id].sequence(kind);
    let newest_serial = scheduler.obligations.newest_serial();
    let (RuleState { instances, matches, unless_starts, .. }, held) = scheduler.obligations.rule_and_held(rule.id);
    let waiting = matches.waiting_mut(kind, sequence.choices.len() - 1);
    let mut matcher = Matcher { evaluator, strain, reporter, held, kind, sequence, plan, completed: Solutions::new() };

    // From the last element back, so that one event moves a match by one element.
    for element in (1..sequence.choices.len()).rev() {
        let (earlier, later) = waiting.split_at_mut(element);
        matcher.advance_waiting(element, &mut earlier[element - 1], later, unless_starts, fitting);
    }
    match kind {
        SequenceKind::After => _ = matcher.move_past(0, &[], now, waiting, fitting),
        SequenceKind::Unless => {
            for row in matcher.instances_to_start(instances, unless_starts, newest_serial, fitting) {
                if instances[row].is_open(&rule, now.time) {
                    let mut tuple = instances.bindings(row).clone();
                    tuple.push(row.into());
                    matcher.move_past(0, &tuple, now, waiting, fitting);
                }
            }
        }
    }

    let mut completed = matcher.completed;
    if !matches.will_sweep(kind) {
        scheduler.obligations.sweep(rule, kind, now);
    }
    distinct(&mut completed);
    completed
}

/// Moves the matches of one sequence. It cannot open or end an instance.
struct Matcher<'m, 'r, 'a> {
    evaluator: &'m mut Evaluator<'r>,
    strain: &'m mut Strain,
    reporter: &'m mut Reporter<'a>,
    held: &'m mut Held,
    kind: SequenceKind,
    sequence: &'m Sequence,
    plan: &'m SequencePlan,
    /// The tuple of each match that has passed the last element.
    completed: Solutions,
}

impl Matcher<'_, '_, '_> {
    /// Moves the matches in `table`, which wait for `element`, on to the first of the `later` tables.
    fn advance_waiting(
        &mut self,
        element: usize,
        table: &mut Waiting,
        later: &mut [Waiting],
        unless_starts: &mut UnlessStarts,
        fitting: &mut Fitting<'_>,
    ) {
        if table.len() == 0 {
            return;
        }
        let now = self.evaluator.world.now;
        let limit = self.sequence.within.as_ref().and_then(|within| within.constant());
        let triggers = self.sequence.choices[element].iter().zip(&self.plan.stages[element].lookups);
        for row in fitting.candidates(self.evaluator, triggers, |probe, args| table.candidates(probe, args)) {
            let start = table[row].data;
            let is_late = limit.is_some_and(|limit| start.reaches(now, limit) == Ok(false));
            if is_late || self.move_past(element, &table[row].tuple, start, later, fitting) {
                let tuple = table.remove(row, self.held);
                if element == 1 && self.plan.starts_once {
                    unless_starts.note_moved_on(owner_of(&tuple));
                }
            }
        }
    }

    /// The instances for which the event could start a match of `unless`.
    fn instances_to_start(
        &mut self,
        instances: &Instances,
        unless_starts: &mut UnlessStarts,
        newest_serial: u64,
        fitting: &mut Fitting<'_>,
    ) -> Rows {
        let first = &self.sequence.choices[0];
        if self.plan.starts_once && fitting.fits_cleanly(self.evaluator, first) {
            shortcut!("unless starts once");
            return unless_starts.take_unstarted(instances, newest_serial);
        }
        let triggers = first.iter().zip(&self.plan.stages[0].lookups);
        fitting.candidates(self.evaluator, triggers, |probe, args| instances.candidates(probe, args))
    }

    /// Moves one match past `element`, once for each way in which the event fits that: to the first of the `later`
    /// tables, or with none to the completed. Returns whether it fits at all.
    fn move_past(
        &mut self,
        element: usize,
        tuple: &[Value],
        start: Stamp,
        later: &mut [Waiting],
        fitting: &mut Fitting<'_>,
    ) -> bool {
        let (variables, owner) = tuple.split_at(tuple.len() - usize::from(self.kind == SequenceKind::Unless));
        self.evaluator.workspace.load(variables);
        let solutions = fitting.fit(self.evaluator, &self.sequence.choices[element]);
        let fits = !solutions.is_empty();
        for solution in solutions {
            let moved: Tuple = variables.iter().cloned().chain(solution).chain(owner.iter().cloned()).collect();
            if let Some(next) = later.first_mut() {
                if let Err(fault) = self.evaluator.pay_for_key(&moved) {
                    return fitting.fault.note(Err(fault));
                }
                self.wait(element + 1, next, moved, start);
                continue;
            }
            let is_in_time = match &self.sequence.within {
                Some(within) if element > 0 => {
                    fitting.fault.note(self.evaluator.is_within(start, within, &moved[..moved.len() - owner.len()]))
                }
                _ => true,
            };
            if is_in_time {
                self.completed.push(moved);
            }
        }
        fits
    }

    /// Has a match wait for `element`. Of two equal matches the later is kept, since it has longer to complete.
    fn wait(&mut self, element: usize, table: &mut Waiting, tuple: Tuple, start: Stamp) {
        let Evaluator { program, world, .. } = *self.evaluator;
        if let Some(equal) = table.find(&tuple) {
            if table[equal].data >= start {
                return;
            }
            // It goes to the back, so that the oldest starts stay in front, where they are dropped.
            table.remove(equal, self.held);
        } else {
            let report = |why| self.reporter.error(world, None, why);
            if !self.strain.has_room(Capacity::Instances, self.held.count(), &program.settings.limits, report) {
                return;
            }
        }
        table.insert(&self.plan.stages[element].indexes, tuple, start, self.held);
    }
}
