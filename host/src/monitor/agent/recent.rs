//! The last `keep_history` events, whether or not a rule reads them, so that a rule added by a reload can look back.

use crate::input::Atom;
use crate::monitor::state::{Ring, Stamp};

#[derive(Clone, Debug, Default)]
pub(crate) struct Recorded {
    pub atom: Atom,
    pub stamp: Stamp,
    /// Its place among all of the agent's events, from 1.
    pub number: u64,
    pub was_denied: bool,
}

/// Holds every event that came after the one that is [`forgotten`](Recent::forgotten).
#[derive(Clone, Debug, Default)]
pub(crate) struct Recent {
    events: Ring<Recorded>,
    forgotten: Option<Stamp>,
}

impl Recent {
    /// `events` are oldest first. Gives `None` if there are some, but none may be kept.
    pub fn restored(events: impl Iterator<Item = Recorded>, forgotten: Option<Stamp>, most: usize) -> Option<Recent> {
        let mut recent = Recent { events: Ring::default(), forgotten };
        for event in events {
            *recent.events.next_place(most)? = event;
        }
        Some(recent)
    }

    /// Keeps an event, in place of the oldest if there are `most`. To save a copy, `atom` is swapped for the old one.
    #[inline(always)]
    pub fn keep(&mut self, atom: &mut Atom, stamp: Stamp, number: u64, was_denied: bool, most: usize) {
        let Some(place) = self.events.next_place(most) else {
            self.forgotten = Some(stamp);
            return;
        };
        let was_in_use = place.number > 0;
        if was_in_use {
            self.forgotten = Some(place.stamp);
        }
        std::mem::swap(&mut place.atom, atom);
        place.stamp = stamp;
        place.number = number;
        place.was_denied = was_denied;
    }

    /// Makes it fit a new `keep_history`.
    pub fn resize(&mut self, most: usize) {
        if let Some(dropped) = self.events.keep_newest(most) {
            self.forgotten = Some(dropped.stamp);
        }
    }

    /// When the newest event that is no longer kept happened.
    pub fn forgotten(&self) -> Option<Stamp> {
        self.forgotten
    }

    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Recorded> {
        self.events.iter()
    }
}
