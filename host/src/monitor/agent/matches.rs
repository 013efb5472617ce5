//! The partial matches of one rule's `after` and `unless`.
//!
//! A partial match is a tuple of the variables bound so far, with the stamp of its first event. One of an `unless`
//! belongs to an instance, and has that instance's row as a last column.

use std::ops::Deref;

use super::{Held, Instances};
use crate::monitor::program::{SequenceKind, SequencePlan};
use crate::monitor::state::{Indexes, RowId, Rows, Stamp, Table};
use crate::value::{Tuple, Value};

/// The instance that a match of an `unless` belongs to.
pub(crate) fn owner_of(tuple: &[Value]) -> RowId {
    tuple.last().and_then(Value::as_integer).unwrap_or(0) as RowId
}

/// The partial matches that wait for one element, in the order in which they came to it. It reads as a table.
#[derive(Clone, Debug, Default)]
pub(crate) struct Waiting(Table<Stamp>);

impl Deref for Waiting {
    type Target = Table<Stamp>;

    #[inline]
    fn deref(&self) -> &Table<Stamp> {
        &self.0
    }
}

impl Waiting {
    /// As [`Table::with_places`].
    pub fn with_places(indexes: &Indexes, places: &[RowId]) -> Option<Waiting> {
        Table::with_places(indexes, places).map(Waiting)
    }

    #[inline]
    pub fn insert(&mut self, indexes: &Indexes, tuple: Tuple, start: Stamp, held: &mut Held) {
        self.0.insert(indexes, tuple, start);
        held.add();
    }

    #[inline]
    pub fn remove(&mut self, row: RowId, held: &mut Held) -> Tuple {
        held.release();
        self.0.remove(row).0
    }
}

/// The partial matches of both sequences. One type holds both because two would each be padded.
#[derive(Clone, Debug, Default)]
pub(crate) struct PartialMatches {
    /// For each kind: empty until an event reaches it, and then a table for each element but the first.
    waiting: [Box<[Waiting]>; 2],
    /// For each kind: whether a timer is set to drop the matches that are too late.
    will_sweep: [bool; 2],
}

impl PartialMatches {
    /// The table at 0 is of those that wait for the second element.
    pub fn waiting(&self, kind: SequenceKind) -> &[Waiting] {
        &self.waiting[kind as usize]
    }

    /// As [`waiting`](Self::waiting), with exactly so many tables.
    #[inline]
    pub fn waiting_mut(&mut self, kind: SequenceKind, tables: usize) -> &mut [Waiting] {
        let waiting = &mut self.waiting[kind as usize];
        if waiting.len() != tables {
            let mut resized = std::mem::take(waiting).into_vec();
            resized.resize_with(tables, Waiting::default);
            *waiting = resized.into();
        }
        waiting
    }

    pub(super) fn len(&self) -> usize {
        self.waiting.iter().flatten().map(|table| table.len()).sum()
    }

    #[inline]
    pub fn will_sweep(&self, kind: SequenceKind) -> bool {
        self.will_sweep[kind as usize]
    }

    /// For an agent whose timers are restored.
    pub fn note_sweep_timer(&mut self, kind: SequenceKind) {
        self.will_sweep[kind as usize] = true;
    }

    /// Drops the matches at the front that began more than `limit` ago. If any remain, it gives the moment at which
    /// the next will be too late, for which the caller must set a timer.
    pub(super) fn sweep(&mut self, kind: SequenceKind, limit: &Value, now: Stamp, held: &mut Held) -> Option<i64> {
        let tables = &mut self.waiting[kind as usize];
        for table in tables.iter_mut() {
            while let Some(oldest) = table.all().next()
                && table[oldest].data.reaches(now, limit) == Ok(false)
            {
                table.remove(oldest, held);
                shortcut!("late matches swept");
            }
        }
        let last_in_time = tables.iter().filter_map(|table| table[table.all().next()?].data.plus(limit)).min();
        self.will_sweep[kind as usize] = last_in_time.is_some();
        last_in_time.map(|last| last.saturating_add(1))
    }

    /// Drops the matches of `unless` that belong to an instance.
    #[inline]
    pub(super) fn forget_owned(&mut self, owner: RowId, unless: &SequencePlan, held: &mut Held) {
        for (table, stage) in self.waiting[SequenceKind::Unless as usize].iter_mut().zip(unless.stages.iter().skip(1)) {
            let candidates = table.candidates(&stage.by_owner, &[owner.into()]);
            let owned: Rows = candidates.filter(|row| owner_of(&table[*row].tuple) == owner).collect();
            for row in owned {
                table.remove(row, held);
            }
        }
    }
}

/// Which instances already have a match waiting for the second element of an `unless` that
/// [starts once](SequencePlan::starts_once). Showing them the first element again would change nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct UnlessStarts {
    /// Those up to this serial have one,
    pub through: u64,
    /// but for these, whose match has moved on since.
    pub moved_on: Vec<RowId>,
}

impl UnlessStarts {
    pub fn note_moved_on(&mut self, owner: RowId) {
        self.moved_on.push(owner);
    }

    /// The instances that have no such match. The caller must start one for each.
    pub fn take_unstarted(&mut self, instances: &Instances, newest_serial: u64) -> Rows {
        let started = 1..=std::mem::replace(&mut self.through, newest_serial);
        let mut rows: Rows =
            instances.newest_first().take_while(|row| !started.contains(&instances[*row].serial)).collect();
        rows.extend(self.moved_on.drain(..));
        rows
    }
}
