//! What a migration says of its work. A preview reads the counts, so they are always those of the real thing.

use std::collections::{BTreeMap, BTreeSet};

use crate::value::Text;

/// A kind of state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Holding {
    Facts,
    History,
    Instances,
    Matches,
    Blocks,
    Asks,
}

impl Holding {
    fn name(self) -> &'static str {
        match self {
            Holding::Facts => "facts",
            Holding::History => "history",
            Holding::Instances => "instances",
            Holding::Matches => "matches",
            Holding::Blocks => "blocks",
            Holding::Asks => "asks",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub kept: usize,
    pub moved: usize,
    pub dropped: usize,
}

impl Counts {
    pub(super) fn kept(kept: usize) -> Counts {
        Counts { kept, ..Counts::default() }
    }

    pub(super) fn dropped(dropped: usize) -> Counts {
        Counts { dropped, ..Counts::default() }
    }
}

/// Adds up over any number of agents. By default it takes only the notes.
#[derive(Default)]
pub(crate) struct Ledger {
    pub notes: BTreeSet<String>,
    counts: Option<BTreeMap<(Holding, Text), Counts>>,
}

impl Ledger {
    pub fn counting() -> Ledger {
        Ledger { counts: Some(BTreeMap::new()), ..Ledger::default() }
    }

    /// Each with the kind of state, and the old name of its fact, event or rule.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, &Text, Counts)> {
        self.counts.iter().flatten().map(|((holding, name), counts)| (holding.name(), name, *counts))
    }

    pub(super) fn is_counting(&self) -> bool {
        self.counts.is_some()
    }

    pub(super) fn note(&mut self, note: String) {
        self.notes.insert(note);
    }

    pub(super) fn count(&mut self, holding: Holding, name: &Text, counts: Counts) {
        let Some(all) = self.counts.as_mut().filter(|_| counts != Counts::default()) else { return };
        let total = all.entry((holding, name.clone())).or_default();
        total.kept += counts.kept;
        total.moved += counts.moved;
        total.dropped += counts.dropped;
    }
}
