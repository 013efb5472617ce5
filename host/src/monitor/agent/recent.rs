//! An agent's newest events, whether or not a rule reads them, so that a rule added by a reload can look back.
//!
//! `keep_history` bounds their number, and `keep_history_bytes` their size.

use std::collections::VecDeque;

use crate::input::Atom;
use crate::lang::ir::{ANY, DENIED, StreamId};
use crate::monitor::Settings;
use crate::monitor::state::{PushSparingly, Stamp};
use crate::value::bytes_of;

/// An event is left out if it would take more than one part in so many of the bytes, so that it cannot push all out.
const LARGEST_SHARE: usize = 4;

#[derive(Clone, Debug, Default)]
pub(crate) struct Recorded {
    pub atom: Atom,
    pub stamp: Stamp,
    /// Its place among all of the agent's events, from 1.
    pub number: u64,
    pub was_denied: bool,
    /// What it adds to [`Recent::bytes`]. This fits in the padding, and spares measuring it again.
    bytes: u32,
}

/// Holds every event that came after the one that is [`forgotten`](Recent::forgotten).
///
/// It may hold earlier ones too, but none from before a forgotten one of the same name, which `last` could mistake
/// for the newest.
#[derive(Clone, Debug, Default)]
pub(crate) struct Recent {
    events: VecDeque<Recorded>,
    bytes: usize,
    forgotten: Option<Stamp>,
}

impl Recent {
    /// With no events yet.
    pub fn restored(forgotten: Option<Stamp>) -> Recent {
        Recent { forgotten, ..Recent::default() }
    }

    /// Keeps an event, in place of as many of the oldest as it takes. If it does, it takes `atom`.
    #[inline(always)]
    pub fn keep(&mut self, atom: &mut Atom, stamp: Stamp, number: u64, was_denied: bool, settings: &Settings) {
        if settings.keep_history == 0 {
            self.forgotten = self.forgotten.max(Some(stamp));
            return;
        }
        let bytes = atom.name.len() + bytes_of(atom.args.values());
        if bytes > (settings.keep_history_bytes / LARGEST_SHARE).min(u32::MAX as usize) {
            return self.leave_out(atom, stamp, was_denied);
        }
        self.bytes += bytes;
        while (self.events.len() >= settings.keep_history || self.bytes > settings.keep_history_bytes)
            && let Some(oldest) = self.events.pop_front()
        {
            self.bytes -= oldest.bytes as usize;
            self.forgotten = self.forgotten.max(Some(oldest.stamp));
        }
        let atom = std::mem::take(atom);
        self.events.push_sparingly(Recorded { atom, stamp, number, was_denied, bytes: bytes as u32 });
    }

    /// Those of its own step go too, so that a stamp tells which events came after it.
    #[cold]
    fn leave_out(&mut self, atom: &Atom, stamp: Stamp, was_denied: bool) {
        self.forgotten = self.forgotten.max(Some(stamp));
        self.events.retain(|event| {
            let stays = event.stamp != stamp && (event.atom.name != atom.name || event.was_denied != was_denied);
            if !stays {
                self.bytes -= event.bytes as usize;
            }
            stays
        });
    }

    /// Lets `revise` change each event, and then makes them fit the settings.
    pub fn revise(&mut self, settings: &Settings, mut revise: impl FnMut(&mut Recorded)) {
        self.bytes = 0;
        for mut event in std::mem::take(&mut self.events) {
            revise(&mut event);
            self.keep(&mut event.atom, event.stamp, event.number, event.was_denied, settings);
        }
    }

    /// Makes it fit new settings.
    pub fn resize(&mut self, settings: &Settings) {
        if self.events.len() > settings.keep_history || self.bytes > settings.keep_history_bytes / LARGEST_SHARE {
            self.revise(settings, |_| {});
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

    /// Those that a history of `stream` can be made from with no gap in it. The built-in streams mix all names.
    pub fn unbroken_for(&self, stream: StreamId) -> impl Iterator<Item = &Recorded> {
        let since = self.forgotten.filter(|_| matches!(stream, ANY | DENIED));
        self.iter().filter(move |event| Some(event.stamp) >= since)
    }
}
