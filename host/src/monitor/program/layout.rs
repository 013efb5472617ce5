//! How each fact and event is stored, as the plans that read it have asked.

use super::WatchList;
use crate::lang::ir::{Fact, StreamId};
use crate::monitor::state::{Indexes, Marker, Relation, RestartingView, Selector, Stamp, TotalsView};
use crate::value::Value;

#[derive(Debug, Default)]
pub(crate) struct FactLayout {
    /// How many leading columns identify a tuple.
    pub key: usize,
    pub indexes: Indexes,
    pub totals: Vec<TotalsView>,
    pub on_assert: Option<WatchList>,
    pub on_retract: Option<WatchList>,
    pub initial: Relation,
    /// Its tuples come from a file. No agent has a copy, and they count towards no agent's limits.
    pub is_read_only: bool,
}

impl FactLayout {
    pub fn new(fact: &Fact) -> FactLayout {
        FactLayout { key: fact.key, indexes: Indexes::unique(fact.key), ..FactLayout::default() }
    }
}

#[derive(Debug)]
pub(crate) struct Window {
    /// A duration or a number of steps.
    pub length: Value,
    pub on_expiry: Option<WatchList>,
}

#[derive(Debug, Default)]
pub(crate) struct LogLayout {
    pub indexes: Indexes,
    /// An occurrence is kept while it is inside any of these.
    pub windows: Vec<Window>,
    /// Something looks back with no window.
    pub keeps_all: bool,
    /// An occurrence is also kept until, for each of these, one of its markers has come after it.
    pub kept_since: Vec<Vec<Marker>>,
    /// The streams whose `kept_since` has this one as a marker.
    pub releases: Vec<StreamId>,
    pub totals: Vec<TotalsView>,
    pub restarting: Vec<RestartingView>,
    pub latest: Vec<Selector>,
    /// Some condition asks whether it is present.
    pub is_ever_present: bool,
    pub on_arrival: Option<WatchList>,
    /// For when it stops being present.
    pub on_departure: Option<WatchList>,
}

impl LogLayout {
    /// Whether a rule can still ask about an occurrence of that moment.
    pub fn reaches(&self, stamp: Stamp, now: Stamp) -> bool {
        self.keeps_all
            || !self.latest.is_empty()
            || !self.kept_since.is_empty()
            || self.windows.iter().any(|window| stamp.reaches(now, &window.length) != Ok(false))
    }

    #[inline]
    pub fn keeps_occurrences(&self) -> bool {
        self.keeps_all || !self.windows.is_empty() || !self.kept_since.is_empty()
    }

    #[inline]
    pub fn is_read(&self) -> bool {
        self.keeps_occurrences() || !self.latest.is_empty()
    }

    /// Whether a log of one layout can serve for the other.
    pub fn stores_like(&self, other: &LogLayout) -> bool {
        let same_windows =
            self.windows.iter().map(|window| &window.length).eq(other.windows.iter().map(|window| &window.length));
        // A marker names its stream by a number, which may stand for another event in the other.
        same_windows
            && self.kept_since.is_empty()
            && other.kept_since.is_empty()
            && self.keeps_all == other.keeps_all
            && self.indexes == other.indexes
            && self.totals == other.totals
            && self.latest == other.latest
    }

    /// Keeps what lies within `length`, or with none everything. Gives the window's number.
    pub fn retain(&mut self, length: Option<&Value>) -> Option<usize> {
        let Some(length) = length else {
            self.keeps_all = true;
            return None;
        };
        self.windows.iter().position(|window| window.length == *length).or_else(|| {
            self.windows.push(Window { length: length.clone(), on_expiry: None });
            Some(self.windows.len() - 1)
        })
    }
}
