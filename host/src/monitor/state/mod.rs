//! The containers that an agent's state is made of.
//!
//! A container does not own its layout: the indexes, windows and totals that it must keep belong to the program, and
//! are passed to each call. So an agent holds only rows, and pays nothing for a fact or an event that it never has.

mod clock;
mod history;
mod key;
mod since;
mod table;
mod tally;
mod timers;
mod world;

use std::collections::VecDeque;

pub(super) use clock::{Clock, PerClock, Stamp};
pub(super) use history::{Log, Occurrence};
pub(super) use key::{Indexes, Path, Probe, bound_paths, intern};
pub(super) use since::{Marker, RestartingView};
pub(super) use table::{Cursor, RowId, Rows, Table};
pub(super) use tally::{Selector, Tally, TotalsView};
pub(super) use timers::{Timer, TimerKind, Timers};
pub(super) use world::{Change, Relation, World};

/// One `T` for each number, made when it is first needed, so that an agent pays only for what it uses.
#[derive(Clone, Debug)]
pub(super) struct Sparse<T>(Vec<Option<Box<T>>>);

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Sparse(Vec::new())
    }
}

impl<T> Sparse<T> {
    #[inline]
    pub fn get(&self, number: usize) -> Option<&T> {
        self.0.get(number)?.as_deref()
    }

    #[inline]
    pub fn get_mut(&mut self, number: usize) -> Option<&mut T> {
        self.0.get_mut(number)?.as_deref_mut()
    }

    #[inline(always)]
    pub fn or_make(&mut self, number: usize, make: impl FnOnce() -> T) -> &mut T {
        if self.get(number).is_none() {
            self.make(number, make);
        }
        self.0[number].as_deref_mut().unwrap_or_else(|| unreachable!("it was just made"))
    }

    #[cold]
    #[inline(never)]
    fn make(&mut self, number: usize, make: impl FnOnce() -> T) {
        self.put(number, Box::new(make()));
    }

    pub fn put(&mut self, number: usize, item: Box<T>) {
        if number >= self.0.len() {
            // Exact for the first few, since most agents have only those.
            if number < 16 {
                self.0.reserve_exact(number + 1 - self.0.len());
            }
            self.0.resize_with(number + 1, || None);
        }
        self.0[number] = Some(item);
    }

    pub fn take(&mut self, number: usize) -> Option<Box<T>> {
        self.0.get_mut(number)?.take()
    }

    /// Gives each item the new number at its old one in `numbers`, or with none drops it. Returns whether any changed.
    pub fn renumber(&mut self, numbers: &[Option<usize>]) -> bool {
        let mut has_changed = false;
        for (old, item) in std::mem::take(self).into_items() {
            has_changed |= numbers[old] != Some(old);
            if let Some(new) = numbers[old] {
                self.put(new, item);
            }
        }
        has_changed
    }

    pub fn into_items(self) -> impl Iterator<Item = (usize, Box<T>)> {
        self.0.into_iter().enumerate().filter_map(|(number, item)| Some((number, item?)))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().filter_map(Option::as_deref_mut)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        self.0.iter().enumerate().filter_map(|(number, item)| Some((number, item.as_deref()?)))
    }
}

/// Most lists of most agents hold an item or two, so they grow one at a time at first.
pub(super) trait PushSparingly<T> {
    fn push_sparingly(&mut self, item: T);
}

macro_rules! push_sparingly {
    ($($list:ident: $push:ident),*) => {$(
        impl<T> PushSparingly<T> for $list<T> {
            #[inline(always)]
            fn push_sparingly(&mut self, item: T) {
                if self.capacity() < 4 {
                    self.reserve_exact(1);
                }
                self.$push(item);
            }
        }
    )*};
}

push_sparingly!(Vec: push, VecDeque: push_back);
