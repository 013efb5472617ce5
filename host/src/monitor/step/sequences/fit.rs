//! Tries one event against the elements of sequences, and finds by index the rows that it could move.

use crate::lang::ir::{Choice, Trigger};
use crate::monitor::program::Lookup;
use crate::monitor::solve::{Event, Fault, Solved};
use crate::monitor::state::{Cursor, Probe, Rows};
use crate::monitor::step::evaluate::{Evaluator, Solutions, distinct};
use crate::value::Value;

/// The first error in one rule's sequences in one round. Only that is reported, however many rows meet it.
#[derive(Default)]
pub(super) struct FirstFault(Option<Box<Fault>>);

impl FirstFault {
    /// An error counts as the default: false, or nothing.
    #[inline]
    pub fn note<T: Default>(&mut self, outcome: Solved<T>) -> T {
        outcome.unwrap_or_else(|fault| {
            self.0.get_or_insert(fault);
            T::default()
        })
    }

    #[inline]
    pub fn into_inner(self) -> Option<Box<Fault>> {
        self.0
    }
}

/// One rule's look at one event.
pub(super) struct Fitting<'f> {
    pub event: &'f Event,
    pub fault: &'f mut FirstFault,
}

impl Fitting<'_> {
    /// The distinct ways in which the event fits an element, whose inputs are loaded.
    #[inline]
    pub fn fit(&mut self, evaluator: &mut Evaluator<'_>, choice: &Choice) -> Solutions {
        let mut solutions = Solutions::new();
        for trigger in choice {
            self.fault.note(evaluator.fit(trigger, self.event, &mut solutions));
        }
        distinct(&mut solutions);
        solutions
    }

    /// Whether the event fits an element that reads no inputs, and does so with no error.
    pub fn fits_cleanly(&self, evaluator: &mut Evaluator<'_>, choice: &Choice) -> bool {
        let mut fault = FirstFault::default();
        let solutions = Fitting { event: self.event, fault: &mut fault }.fit(evaluator, choice);
        !solutions.is_empty() && fault.0.is_none()
    }

    /// The rows for which the event could fit one of `triggers`. `look_up` searches the table that they are in.
    pub fn candidates<'t, T: 't>(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        triggers: impl Iterator<Item = (&'t Trigger, &'t Lookup)>,
        look_up: impl Fn(&Probe, &[Value]) -> Cursor<'t, T>,
    ) -> Rows {
        let mut rows = Rows::new();
        let limits = &evaluator.program.settings.limits;
        for (trigger, lookup) in triggers {
            let Some(args) = self.event.args_for(trigger.stream) else { continue };
            if evaluator.workspace.is_spent(limits) {
                self.fault.note::<()>(Err(evaluator.workspace.why_stopped(limits).into()));
            } else if !lookup.is_uniform || self.may_fit(evaluator, trigger) {
                rows.extend(look_up(&lookup.probe, args));
            }
        }
        evaluator.workspace.charge(rows.len() as i64);
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// For a trigger that says the same to every row. An error counts, so that it is met again with a row and reported.
    fn may_fit(&self, evaluator: &mut Evaluator<'_>, trigger: &Trigger) -> bool {
        let mut solutions = Solutions::new();
        evaluator.fit(trigger, self.event, &mut solutions).is_err() || !solutions.is_empty()
    }
}
