//! A queue of what is due, by time or by step.
//!
//! Timers are never cancelled. One whose instance has ended is ignored when it fires, or swept out before then.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use serde::{Deserialize, Serialize};

use super::{PushSparingly, RowId};

// These names are stored in state files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum TimerKind {
    /// The interval is about to begin.
    Start,
    /// The instance is to be sampled.
    Check,
    /// Its interval ends.
    End,
    /// The end of a `daily` window, which leads to another.
    DayEnd,
    /// A timed block is over, unless it was extended.
    Unblock,
    /// Partial matches of the rule's `after` may have outlasted their `within`.
    SweepAfter,
    /// The same for its `unless`.
    SweepUnless,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timer {
    pub due: i64,
    /// The instance's serial, which tells it from a later one in the same row.
    pub serial: u64,
    /// The rule, or for `Unblock` the block plan.
    pub owner: u32,
    pub row: RowId,
    pub kind: TimerKind,
}

impl Timer {
    pub fn is_for_instance(&self) -> bool {
        matches!(self.kind, TimerKind::Start | TimerKind::Check | TimerKind::End | TimerKind::DayEnd)
    }

    fn repeats(&self) -> bool {
        matches!(self.kind, TimerKind::Check | TimerKind::DayEnd)
    }
}

/// Deadlines of one length arrive in order, so most timers skip the heap.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timers {
    in_order: VecDeque<Timer>,
    others: BinaryHeap<Reverse<Timer>>,
    /// How many may set another when they fire.
    repeating: usize,
}

impl Timers {
    /// From what [`iter`](Self::iter) and [`in_order`](Self::in_order) gave. `None` if the first so many are not in order.
    pub fn restored(timers: &[Timer], in_order: usize) -> Option<Timers> {
        let (in_order, others) = timers.split_at_checked(in_order)?;
        in_order.is_sorted_by_key(|timer| timer.due).then(|| Timers {
            in_order: in_order.iter().copied().collect(),
            others: others.iter().copied().map(Reverse).collect(),
            repeating: timers.iter().filter(|timer| timer.repeats()).count(),
        })
    }

    /// How many skipped the heap. They come first in [`iter`](Self::iter), and among those that are due together.
    pub fn in_order(&self) -> usize {
        self.in_order.len()
    }

    pub fn len(&self) -> usize {
        self.in_order.len() + self.others.len()
    }

    pub fn repeating(&self) -> usize {
        self.repeating
    }

    #[inline]
    pub fn push(&mut self, timer: Timer) {
        self.repeating += usize::from(timer.repeats());
        match self.in_order.back() {
            Some(last) if last.due > timer.due => self.others.push(Reverse(timer)),
            _ => self.in_order.push_sparingly(timer),
        }
    }

    /// When the next one is due, or `i64::MAX`.
    #[inline]
    pub fn next_due(&self) -> i64 {
        let queued = self.in_order.front().map_or(i64::MAX, |timer| timer.due);
        self.others.peek().map_or(queued, |timer| timer.0.due.min(queued))
    }

    #[inline]
    pub fn pop_through(&mut self, limit: i64) -> Option<Timer> {
        let due = Some(self.next_due()).filter(|due| *due <= limit)?;
        let timer =
            self.in_order.pop_front_if(|timer| timer.due == due).or_else(|| self.others.pop().map(|timer| timer.0))?;
        self.repeating -= usize::from(timer.repeats());
        Some(timer)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Timer> {
        self.in_order.iter().chain(self.others.iter().map(|timer| &timer.0))
    }

    /// Gives each timer a new owner, or with none drops it.
    pub fn renumber(&mut self, owner: impl Fn(&Timer) -> Option<usize>) {
        for timer in std::mem::take(self).iter() {
            if let Some(owner) = owner(timer) {
                self.push(Timer { owner: owner as u32, ..*timer });
            }
        }
    }

    pub fn retain(&mut self, is_live: impl Fn(&Timer) -> bool) {
        self.in_order.retain(&is_live);
        self.others.retain(|timer| is_live(&timer.0));
        self.repeating = self.iter().filter(|timer| timer.repeats()).count();
    }
}
