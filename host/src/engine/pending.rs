//! What an input's outputs wait for before they may leave.
//!
//! A step is taken in memory, and its change is only queued. Its agent's lock is not held while that is committed, so
//! the agent's next steps can share the sync. If the change turns out to be lost, the input is taken again.

use std::ops::Range;

use super::Shared;
use crate::error::{InputError, InputErrorKind, StateError, StateErrorKind};
use crate::output::Output;
use crate::store::{Reservation, Store, Ticket, Unmade, number_outputs};

/// How often an input is taken again. After one loss a process waits for its turn, so it seldom loses twice.
const MOST_LOSSES: u32 = 100;

/// One input on its way through the engine. With no store, it stays as it starts but for `repeated_from`.
#[derive(Default)]
pub(super) struct Pending {
    /// The changes that it made or rests on, in order, each with the place of its outputs.
    pub writes: Vec<(Ticket, Range<usize>)>,
    /// Its id had been answered before, so its outputs from here on are copies, whose actions have been handled.
    pub repeated_from: Option<usize>,
    /// An earlier input of the same call to the same agent. If that is lost, this must not go ahead of it.
    pub after: Option<Ticket>,
    pub reservation: Option<Reservation>,
    losses: u32,
}

impl Pending {
    pub fn has_lost(&self) -> bool {
        self.losses > 0
    }

    /// Makes the answer wait for a change that has no outputs in it.
    pub fn rest_on(&mut self, ticket: Ticket, outputs: &[Output]) {
        self.writes.push((ticket, outputs.len()..outputs.len()));
    }

    pub fn last_ticket(&self) -> Option<&Ticket> {
        self.writes.last().map(|(ticket, _)| ticket)
    }
}

impl Shared {
    /// Waits until what was `taken` is on disk, and gives its outputs their ids. Outputs that were not stored are
    /// dropped, since they did not happen. `None` means that the input must be taken again.
    #[inline(always)]
    pub(super) fn sync(
        &self,
        taken: Result<(), InputError>,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Option<Result<(), InputError>> {
        match &self.store {
            Some(store) => sync_with(store, taken, pending, outputs),
            None => Some(taken),
        }
    }
}

#[inline(never)]
fn sync_with(
    store: &Store,
    taken: Result<(), InputError>,
    pending: &mut Pending,
    outputs: &mut Vec<Output>,
) -> Option<Result<(), InputError>> {
    let mut failure = None;
    for (ticket, place) in pending.writes.drain(..) {
        match store.wait(&ticket) {
            _ if failure.is_some() => {}
            Ok(first_id) => number_outputs(&mut outputs[place], first_id),
            Err(unmade) => {
                outputs.truncate(place.start);
                pending.repeated_from = None;
                failure = Some(unmade);
            }
        }
    }
    pending.reservation = None;
    match failure {
        None => Some(taken),
        Some(Unmade::Lost) if pending.losses < MOST_LOSSES => {
            pending.losses += 1;
            None
        }
        Some(Unmade::Lost) => {
            let message = format!("other processes changed this agent first, {MOST_LOSSES} times in a row");
            Some(Err(StateError::new(StateErrorKind::InUse, message).into()))
        }
        Some(Unmade::Full(most)) => Some(Err(too_many_agents(most))),
        Some(Unmade::Failed(error)) => Some(Err(error.into())),
    }
}

pub(super) fn too_many_agents(most: usize) -> InputError {
    let message = format!("there is no room for another agent: `limits.agents` is {most}");
    InputError::new(InputErrorKind::TooManyAgents, message)
}
