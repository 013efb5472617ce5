//! The instances of one temporal rule.

use std::ops::{Index, IndexMut};

use super::{Held, Region, Suspects};
use crate::lang::ir::Temporal;
use crate::monitor::state::{Clock, Cursor, Indexes, Probe, RowId, Rows, Stamp, Table};
use crate::output::Opened;
use crate::value::{Time, Tuple, Value};

/// When an instance is checked. The numbers are readings of `clock`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub clock: Clock,
    pub start: i64,
    /// `i64::MAX` if there is none.
    pub end: i64,
    /// The `every`, or 0.
    pub period: i64,
}

/// A temporal rule, for one choice of its bindings.
///
/// It starts blank, is live from when it is given a serial, and is blank again once it has ended. Its row then goes,
/// unless a `daily` rule will use it for the next window, or it must stop a solution of `for` from opening another.
#[derive(Clone, Debug, Default)]
pub(crate) struct Instance {
    /// Tells it from every other, and from itself on another day. 0 while it is blank.
    pub serial: u64,
    /// Its first serial, by which the oldest comes first.
    pub age: u64,
    pub timing: Timing,
    pub opened: Option<Opened>,
    /// The step at which it opened, or 0 if that is not known.
    pub opened_step: i64,
    /// The time from which `default_every` counts, once its interval has begun or is about to.
    pub began: Option<i64>,
    suspects: Suspects,
    /// A check might not give what the last one gave.
    pub is_stale: bool,
    /// It is in [`Instances::unchecked`].
    is_listed: bool,
    /// A timer will check it.
    pub is_scheduled: bool,
    /// It is violated, and not yet restored.
    pub is_failing: bool,
    /// It has been violated, so it will not be satisfied.
    pub has_failed: bool,
    /// Its last check gave an error, and that was reported.
    pub is_erring: bool,
    /// Its `unless` completed in this round, and `prevent` has yet to run.
    pub threat: Option<Threat>,
    pub extras: Option<Box<Extras>>,
}

impl Instance {
    #[inline]
    pub fn is_live(&self) -> bool {
        self.serial != 0
    }

    /// Whether it is live, and not between `daily` windows.
    #[inline]
    pub fn is_open(&self, rule: &Temporal, now: Time) -> bool {
        self.is_live() && !(rule.daily.is_some() && now.0 < self.timing.start)
    }

    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    /// How many blocks last as long as its violation.
    pub fn blocks_held(&self) -> usize {
        self.extras.as_ref().map_or(0, |extras| extras.blocks.len())
    }

    #[inline]
    pub fn suspects(&self) -> &Suspects {
        &self.suspects
    }
}

/// What had to wait for the outcome of `prevent`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Threat {
    pub interval_ended: bool,
    /// Another instance with the same bindings would have opened, had this one already been broken.
    pub twin_was_kept_out: bool,
}

/// What few instances have.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extras {
    /// For each `expecting`.
    pub progress: Vec<Progress>,
    /// The blocks that last as long as its violation: each a block plan and a row.
    pub(super) blocks: Vec<(usize, RowId)>,
}

/// How far an instance has come through one `expecting`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Progress {
    /// How many elements have been passed.
    pub level: usize,
    /// Whether the element just passed may come again.
    pub may_repeat: bool,
    /// The variables bound on the way.
    pub values: Tuple,
    /// The first event, from which `within` counts.
    pub first: Option<Stamp>,
}

impl Progress {
    /// The level of an instance that opened before an edit to its `expecting`. It is not held to it.
    pub const EXEMPT: usize = u32::MAX as usize;
}

/// One rule's instances, each in a row with its bindings.
///
/// An instance's suspects change only through this type, which is what keeps `suspected` true.
#[derive(Clone, Debug, Default)]
pub(crate) struct Instances {
    table: Table<Instance>,
    /// The rows to check in the next round. One whose instance has ended since is no longer `is_listed`.
    unchecked: Vec<RowId>,
    /// How many have suspects.
    suspected: usize,
}

impl Instances {
    /// As [`Table::with_places`].
    pub fn with_places(indexes: &Indexes, places: &[RowId]) -> Option<Instances> {
        Some(Instances { table: Table::with_places(indexes, places)?, ..Instances::default() })
    }

    pub fn places(&self) -> Vec<RowId> {
        self.table.places()
    }

    pub fn has_place(&self, row: RowId) -> bool {
        self.table.has_place(row)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// If none has suspects, a change that only takes solutions away concerns none of them.
    #[inline]
    pub fn any_suspected(&self) -> bool {
        self.suspected > 0
    }

    #[inline]
    pub fn bindings(&self, row: RowId) -> &Tuple {
        &self.table[row].tuple
    }

    /// An instance with its bindings.
    #[inline]
    pub fn get_mut(&mut self, row: RowId) -> (&Tuple, &mut Instance) {
        let row = &mut self.table[row];
        (&row.tuple, &mut row.data)
    }

    /// In the order in which they were added.
    #[inline]
    pub fn rows(&self) -> Cursor<'_, Instance> {
        self.table.all()
    }

    pub fn newest_first(&self) -> impl Iterator<Item = RowId> {
        self.table.newest_first()
    }

    /// For a rule that has one instance at most for each choice of bindings.
    #[inline]
    pub fn find(&self, bindings: &[Value]) -> Option<RowId> {
        self.table.find(bindings)
    }

    #[inline]
    pub fn candidates(&self, probe: &Probe, source: &[Value]) -> Cursor<'_, Instance> {
        self.table.candidates(probe, source)
    }

    /// Puts `rows` in the order in which verdicts are given, with each once.
    #[inline]
    pub fn sort_oldest_first(&self, rows: &mut Rows) {
        if rows.len() > 1 {
            rows.sort_unstable_by_key(|row| (self[*row].age, *row));
            rows.dedup();
        }
    }

    /// Adds a blank instance.
    #[inline]
    pub fn insert(&mut self, indexes: &Indexes, bindings: Tuple, held: &mut Held) -> RowId {
        held.add();
        self.table.insert(indexes, bindings, Instance::default())
    }

    /// Makes an instance blank, and keeps its row.
    #[inline]
    pub(super) fn clear(&mut self, row: RowId) {
        self.suspected -= usize::from(!self[row].suspects.is_empty());
        self[row] = Instance::default();
    }

    #[inline]
    pub(super) fn remove(&mut self, row: RowId, held: &mut Held) {
        self.suspected -= usize::from(!self[row].suspects.is_empty());
        self.table.remove(row);
        held.release();
    }

    /// Lets `revise` change an instance's suspects in any way.
    #[inline(always)]
    pub fn revise_suspects<T>(&mut self, row: RowId, revise: impl FnOnce(&mut Suspects) -> T) -> T {
        let suspects = &mut self.table[row].data.suspects;
        self.suspected -= usize::from(!suspects.is_empty());
        let outcome = revise(suspects);
        self.suspected += usize::from(!suspects.is_empty());
        outcome
    }

    /// The arguments after the row are those of [`Suspects::add`].
    #[inline]
    pub fn suspect(&mut self, row: RowId, region: Option<Region>, most: usize) {
        let suspects = &mut self.table[row].data.suspects;
        self.suspected += usize::from(suspects.is_empty());
        suspects.add(region, most);
    }

    #[inline]
    pub fn suspect_everything(&mut self, row: RowId) {
        self.suspect(row, None, 0);
    }

    /// Lists an instance for the next round's checks. Returns whether it was not listed yet.
    #[inline]
    pub fn list(&mut self, row: RowId) -> bool {
        let is_new = !std::mem::replace(&mut self[row].is_listed, true);
        if is_new {
            self.unchecked.push(row);
        }
        is_new
    }

    /// Empties the list, and visits each instance that was on it.
    #[inline]
    pub(super) fn take_listed(&mut self, mut visit: impl FnMut(RowId, &Instance)) {
        for row in self.unchecked.drain(..) {
            let instance = &mut self.table[row].data;
            if std::mem::take(&mut instance.is_listed) {
                visit(row, instance);
            }
        }
    }
}

impl Index<RowId> for Instances {
    type Output = Instance;

    #[inline]
    fn index(&self, row: RowId) -> &Instance {
        &self.table[row].data
    }
}

impl IndexMut<RowId> for Instances {
    #[inline]
    fn index_mut(&mut self, row: RowId) -> &mut Instance {
        &mut self.table[row].data
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_follow_the_rows() {
        let mut held = Held::default();
        let mut instances = Instances::default();
        let rows = [(); 3].map(|()| instances.insert(&Indexes::default(), Tuple::new(), &mut held));
        for row in rows {
            instances.suspect(row, Some(Region { narrowed: 0, values: Tuple::new() }), 4);
            instances.suspect_everything(row);
        }
        assert_eq!((instances.suspected, held.count()), (3, 3));
        instances.revise_suspects(rows[0], |suspects| *suspects = Suspects::default());
        instances.clear(rows[1]);
        instances.remove(rows[2], &mut held);
        assert_eq!((instances.suspected, held.count()), (0, 2));
    }

    #[test]
    fn a_row_that_is_used_again_is_checked_once() {
        let mut held = Held::default();
        let mut instances = Instances::default();
        let first = instances.insert(&Indexes::default(), Tuple::new(), &mut held);
        assert!(instances.list(first));
        instances.remove(first, &mut held);
        let second = instances.insert(&Indexes::default(), Tuple::new(), &mut held);
        assert!(instances.list(second));
        assert!(!instances.list(second));
        let mut listed = Vec::new();
        instances.take_listed(|row, _| listed.push(row));
        assert_eq!(listed, [first]);
    }
}
