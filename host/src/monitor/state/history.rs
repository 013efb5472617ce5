//! The occurrences of one event that rules can still ask about.

use std::collections::VecDeque;

use foldhash::HashMap;
use hashbrown::HashTable;

use super::key::{self, Probe, widen};
use super::since::RestartingTotals;
use super::tally::Totals;
use super::{PushSparingly, Stamp};
use crate::monitor::program::LogLayout;
use crate::value::{Tuple, Value, bytes_of};

#[derive(Clone, Debug)]
pub(crate) struct Occurrence {
    pub args: Tuple,
    pub stamp: Stamp,
    /// Its place among all of the agent's events.
    pub number: u64,
}

/// Chains each occurrence to the one before it whose key hashes alike.
#[derive(Clone, Debug, Default)]
struct Chains {
    newest: HashTable<(u32, u64)>,
    /// How far back that one is, or 0.
    gaps: VecDeque<u32>,
}

/// Occurrences are numbered from 0 in order of arrival, and leave in that order.
#[derive(Clone, Debug)]
pub(crate) struct Log {
    occurrences: VecDeque<Occurrence>,
    /// The number of the oldest one.
    first: u64,
    chains: Vec<Chains>,
    /// For each window, the number of the oldest occurrence inside it.
    edges: Vec<u64>,
    /// The newest occurrence that it may lack.
    pub lost: Option<Stamp>,
    pub totals: Vec<Totals>,
    /// These and `floor` depend on other logs, so the world keeps them.
    pub restarting: Vec<RestartingTotals>,
    /// No `since` can still see an occurrence whose place among the agent's events is this or less.
    floor: u64,
    /// For each `last` with no window, the newest occurrence for each key.
    pub latest: Vec<HashMap<Tuple, Occurrence>>,
    /// The size of the arguments of all that [`kept`](Log::kept) gives.
    bytes: usize,
}

/// Takes an occurrence out of the restarting totals over `window`.
#[inline]
fn take_out(restarting: &mut [RestartingTotals], layout: &LogLayout, window: Option<usize>, found: &Occurrence) {
    for (totals, view) in restarting.iter_mut().zip(&layout.restarting) {
        if view.totals.window == window {
            totals.remove(view, found);
        }
    }
}

impl Log {
    pub fn new(layout: &LogLayout) -> Log {
        Log {
            occurrences: VecDeque::new(),
            first: 0,
            lost: None,
            chains: vec![Chains::default(); layout.indexes.keys.len()],
            edges: vec![0; layout.windows.len()],
            totals: vec![Totals::default(); layout.totals.len()],
            restarting: vec![RestartingTotals::default(); layout.restarting.len()],
            floor: if layout.kept_since.is_empty() { u64::MAX } else { 0 },
            latest: vec![HashMap::default(); layout.latest.len()],
            bytes: 0,
        }
    }

    /// A log of these, oldest first. Its windows have yet to be narrowed.
    pub fn of(layout: &LogLayout, occurrences: impl Iterator<Item = Occurrence>, lost: Option<Stamp>) -> Log {
        let mut log = Log { lost, ..Log::new(layout) };
        for found in occurrences {
            log.record(layout, &found.args, found.stamp, found.number, |_| {});
        }
        log
    }

    /// In no order, and perhaps more than once.
    pub fn kept(&self) -> impl Iterator<Item = &Occurrence> {
        self.occurrences.iter().chain(self.latest.iter().flat_map(HashMap::values))
    }

    pub fn len(&self) -> usize {
        self.occurrences.len() + self.latest.iter().map(HashMap::len).sum::<usize>()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    fn end(&self) -> u64 {
        self.first + self.occurrences.len() as u64
    }

    /// Calls `opened` for each window that was empty until now. Gives the work that running totals took.
    pub fn record(
        &mut self,
        layout: &LogLayout,
        args: &[Value],
        stamp: Stamp,
        number: u64,
        mut opened: impl FnMut(usize),
    ) -> i64 {
        let bytes = bytes_of(args);
        let occurrence = || Occurrence { args: Tuple::copy_of(args), stamp, number };
        for (latest, selector) in self.latest.iter_mut().zip(&layout.latest) {
            if let Some(key) = selector.key_of(args, stamp.time) {
                self.bytes += bytes;
                self.bytes -= latest.insert(key, occurrence()).map_or(0, |older| bytes_of(&older.args));
            }
        }
        if !layout.keeps_occurrences() {
            return 0;
        }
        let number = self.end();
        for (chains, paths) in self.chains.iter_mut().zip(&layout.indexes.keys) {
            let hash = key::hash_at(paths, args);
            let newest = chains.newest.entry(widen(hash), |e| e.0 == hash, |e| widen(e.0)).or_insert((hash, number));
            let before = std::mem::replace(&mut newest.into_mut().1, number);
            chains.gaps.push_back(u32::try_from(number - before).unwrap_or(0));
        }
        let mut work = 0;
        for (totals, view) in self.totals.iter_mut().zip(&layout.totals) {
            work += view.update(totals, args, stamp.time, 1);
        }
        self.occurrences.push_sparingly(occurrence());
        self.bytes += bytes;
        for (window, edge) in self.edges.iter().enumerate() {
            if *edge == number {
                opened(window);
            }
        }
        self.trim(layout);
        work
    }

    /// The oldest occurrence inside a window.
    #[inline]
    pub fn edge(&self, window: usize) -> Option<&Occurrence> {
        self.occurrences.get((self.edges[window] - self.first) as usize)
    }

    /// Moves the oldest occurrence out of a window.
    pub fn narrow(&mut self, layout: &LogLayout, window: usize) {
        let Some(found) = self.occurrences.get((self.edges[window] - self.first) as usize) else { return };
        for (totals, view) in self.totals.iter_mut().zip(&layout.totals).filter(|(_, view)| view.window == Some(window))
        {
            view.update(totals, &found.args, found.stamp.time, -1);
            shortcut!("total after expiry");
        }
        take_out(&mut self.restarting, layout, Some(window), found);
        self.edges[window] += 1;
        self.trim(layout);
    }

    /// The occurrences inside a window, or with none all that are in order, oldest first.
    pub fn inside(&self, window: Option<usize>) -> impl DoubleEndedIterator<Item = &Occurrence> {
        self.occurrences.range(window.map_or(0, |window| (self.edges[window] - self.first) as usize)..)
    }

    /// Lets go of the occurrences up to the agent's event number `floor`, unless a window holds them.
    pub fn release(&mut self, layout: &LogLayout, floor: u64) {
        self.floor = floor;
        self.trim(layout);
    }

    #[inline]
    fn trim(&mut self, layout: &LogLayout) {
        while !layout.keeps_all
            && self.edges.iter().all(|edge| *edge > self.first)
            && let Some(oldest) = self.occurrences.pop_front_if(|oldest| oldest.number <= self.floor)
        {
            take_out(&mut self.restarting, layout, None, &oldest);
            for (chains, paths) in self.chains.iter_mut().zip(&layout.indexes.keys) {
                let hash = key::hash_at(paths, &oldest.args);
                chains.gaps.pop_front();
                if let Ok(entry) = chains.newest.find_entry(widen(hash), |entry| *entry == (hash, self.first)) {
                    entry.remove();
                }
            }
            self.first += 1;
            self.bytes -= bytes_of(&oldest.args);
            // A log that is made again drops a second time what only `latest` had kept.
            self.lost = self.lost.max(Some(oldest.stamp));
        }
    }

    /// The occurrences that may have the key that `probe` reads from `slots`, newest first.
    #[inline]
    pub fn candidates<'a>(&'a self, probe: &Probe, slots: &[Value]) -> impl Iterator<Item = &'a Occurrence> + use<'a> {
        let chains = probe.index.map(|index| &self.chains[index]);
        let mut next = match chains {
            Some(chains) => {
                let hash = probe.hash(slots);
                shortcut!("history index");
                chains.newest.find(widen(hash), |entry| entry.0 == hash).map(|entry| (entry.1 - self.first) as usize)
            }
            None => self.occurrences.len().checked_sub(1),
        };
        std::iter::from_fn(move || {
            let position = next?;
            let gap = chains.map_or(1, |chains| chains.gaps[position] as usize);
            next = position.checked_sub(gap).filter(|_| gap > 0);
            self.occurrences.get(position)
        })
    }
}
