//! What keeps `since` from reading the history again: markers, and totals that start afresh after one.
//!
//! A *marker* is a pattern after `since`. Only its newest occurrence for each key is kept, as for a `last`. The number
//! of the newest of several markers is their *cut*, and the literal sees the occurrences with greater numbers.

use foldhash::HashMap;

use super::tally::{Tally, Totals, TotalsView};
use super::{Log, Occurrence, Sparse};
use crate::lang::ir::StreamId;
use crate::value::{Tuple, Value};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Marker {
    pub stream: StreamId,
    /// Among the [`latest`](Log::latest) of its log.
    pub view: usize,
    /// Where its key is, among the values that it is looked up with.
    pub key: Vec<usize>,
}

/// The newest occurrence of any of `markers`, and its stream.
#[inline]
pub(crate) fn newest<'a>(
    logs: &'a Sparse<Log>,
    markers: &[Marker],
    values: &[Value],
) -> Option<(StreamId, &'a Occurrence)> {
    let newest_of = |marker: &Marker| {
        let found = logs.get(marker.stream)?.latest[marker.view].get(&Tuple::pick(values, &marker.key))?;
        Some((marker.stream, found))
    };
    markers.iter().filter_map(newest_of).max_by_key(|(_, found)| found.number)
}

/// Events are numbered from 1, so with no marker this lets all of them through.
#[inline]
pub(crate) fn cut(logs: &Sparse<Log>, markers: &[Marker], values: &[Value]) -> u64 {
    newest(logs, markers, values).map_or(0, |(_, found)| found.number)
}

/// A running total of the occurrences since some markers, which are looked up with the total's key.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RestartingView {
    pub totals: TotalsView,
    pub markers: Vec<Marker>,
}

/// The totals of a [`RestartingView`].
///
/// A marker's arrival changes nothing here. Instead, a total starts afresh at the first occurrence after one, so no
/// marker lies between those that it counts: it is either wholly before the cut, or wholly after it.
#[derive(Clone, Debug, Default)]
pub(crate) struct RestartingTotals {
    totals: Totals,
    /// For each key, the numbers of the first and the last occurrence since its total started.
    spans: HashMap<Tuple, (u64, u64)>,
}

impl RestartingTotals {
    pub fn after(&self, cut: u64, key: &Tuple) -> Option<&Tally> {
        self.spans.get(key).filter(|(first, _)| *first > cut)?;
        self.totals.get(key).map(Box::as_ref)
    }

    /// Counts an occurrence that is newer than all that it has seen. Gives the work that it took.
    pub fn add(&mut self, view: &RestartingView, found: &Occurrence, logs: &Sparse<Log>) -> i64 {
        let Some(key) = view.totals.selector.key_of(&found.args, found.stamp.time) else { return 1 };
        let cut = cut(logs, &view.markers, &key);
        match self.spans.get_mut(&key) {
            Some((first, last)) if *first > cut => *last = found.number,
            _ => {
                self.totals.remove(&key);
                self.spans.insert(key, (found.number, found.number));
            }
        }
        view.totals.update(&mut self.totals, &found.args, found.stamp.time, 1)
    }

    /// Takes out the oldest occurrence that it has seen.
    pub fn remove(&mut self, view: &RestartingView, found: &Occurrence) {
        let Some(key) = view.totals.selector.key_of(&found.args, found.stamp.time) else { return };
        match self.spans.get(&key) {
            Some((_, last)) if *last == found.number => {
                self.totals.remove(&key);
                self.spans.remove(&key);
            }
            Some((first, _)) if *first <= found.number => {
                view.totals.update(&mut self.totals, &found.args, found.stamp.time, -1);
            }
            _ => {}
        }
    }
}
