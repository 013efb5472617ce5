//! Everything that a condition can read of an agent.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BTreeMap, BinaryHeap};

use super::since::{self, RestartingTotals, RestartingView};
use super::tally::Totals;
use super::{Clock, Log, Marker, Occurrence, PerClock, RowId, Sparse, Stamp, Table, Tally};
use crate::lang::ir::{FactId, StreamId};
use crate::monitor::program::{FactLayout, LogLayout, Program, WatchList};
use crate::value::{Text, Time, Tuple, Value, bytes_of};

/// A tuple that came or went, and the watches that want to know.
pub(crate) struct Change {
    pub watches: WatchList,
    pub tuple: Tuple,
}

/// The tuples of one fact.
#[derive(Clone, Debug, Default)]
pub(crate) struct Relation {
    pub table: Table<()>,
    pub totals: Vec<Totals>,
    /// The work that its totals have taken since its world last began to change it.
    upkeep: i64,
    /// The size of its tuples.
    bytes: usize,
}

impl Relation {
    pub fn new(layout: &FactLayout) -> Relation {
        Relation { table: Table::default(), totals: vec![Totals::default(); layout.totals.len()], upkeep: 0, bytes: 0 }
    }

    /// Of tuples with one key, the last is kept.
    pub fn of(layout: &FactLayout, tuples: impl Iterator<Item = Tuple>) -> Relation {
        let mut relation = Relation::new(layout);
        let mut changes = Vec::new();
        for tuple in tuples {
            let replaced = relation.table.find(&tuple[..layout.key]);
            relation.put(layout, tuple, replaced, &mut changes);
            changes.clear();
        }
        relation
    }

    /// Adds a tuple, in place of the one in `replaced`.
    pub fn put(&mut self, layout: &FactLayout, tuple: Tuple, replaced: Option<RowId>, changes: &mut Vec<Change>) {
        self.note(layout, &tuple, 1, changes);
        match replaced {
            // With no index but the key's, the row can stay where it is.
            Some(row) if layout.indexes.keys.len() <= usize::from(layout.key > 0) => {
                shortcut!("replace in place");
                let old = std::mem::replace(&mut self.table[row].tuple, tuple);
                self.note(layout, &old, -1, changes);
            }
            _ => {
                if let Some(row) = replaced {
                    self.remove(layout, row, changes);
                }
                self.table.insert(&layout.indexes, tuple, ());
            }
        }
    }

    pub fn remove(&mut self, layout: &FactLayout, row: RowId, changes: &mut Vec<Change>) {
        let (tuple, ()) = self.table.remove(row);
        self.note(layout, &tuple, -1, changes);
    }

    #[inline]
    fn note(&mut self, layout: &FactLayout, tuple: &[Value], sign: i64, changes: &mut Vec<Change>) {
        let bytes = bytes_of(tuple);
        self.bytes = if sign > 0 { self.bytes + bytes } else { self.bytes - bytes };
        for (totals, view) in self.totals.iter_mut().zip(&layout.totals) {
            self.upkeep += view.update(totals, tuple, Time(0), sign);
        }
        if let Some(watches) = if sign > 0 { layout.on_assert } else { layout.on_retract } {
            changes.push(Change { watches, tuple: Tuple::copy_of(tuple) });
        }
    }
}

/// When the oldest occurrence in a window will leave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Expiry {
    /// The first moment at which it is outside.
    due: i64,
    stream: u32,
    window: u32,
}

/// One for each window that is not empty, the soonest first.
type Expiries = PerClock<BinaryHeap<Reverse<Expiry>>>;

fn await_expiry(expiries: &mut Expiries, layout: &LogLayout, stream: StreamId, window: usize, oldest: Stamp) {
    let length = &layout.windows[window].length;
    let due = oldest.plus(length).unwrap_or(i64::MAX).saturating_add(1);
    expiries[Clock::of(length)].push(Reverse(Expiry { due, stream: stream as u32, window: window as u32 }));
}

/// An agent's facts, history and clocks.
///
/// Its methods keep the counts, the expiries and the revision true. Whoever puts relations or logs in place directly
/// must then call [`recount`](World::recount).
#[derive(Clone, Debug, Default)]
pub(crate) struct World {
    /// The agent's name, for outputs, and so that a plugin's failures count against that agent.
    pub agent: Text,
    pub now: Stamp,
    /// A fact that the agent has not changed is read from the program's initial facts.
    pub facts: Sparse<Relation>,
    pub logs: Sparse<Log>,
    expiries: Expiries,
    /// The variant of each plugin that was swapped.
    pub variants: Vec<usize>,
    /// How many events there have been.
    pub events: u64,
    pub fact_count: usize,
    pub history_count: usize,
    /// The size of the values in `facts` and `logs`.
    pub bytes: usize,
    /// Rises with every change, so that what was derived before it is not used after.
    pub revision: u64,
    /// The work of keeping running totals that no step has been charged for yet.
    upkeep: i64,
}

impl World {
    #[inline]
    pub fn relation<'a>(&'a self, program: &'a Program, fact: FactId) -> &'a Relation {
        self.facts.get(fact).unwrap_or_else(|| &program.facts[fact].initial)
    }

    #[inline(always)]
    fn change_relation(&mut self, layout: &FactLayout, fact: FactId, change: impl FnOnce(&mut Relation)) {
        self.revision += 1;
        let relation = self.facts.or_make(fact, || {
            self.bytes += layout.initial.bytes;
            layout.initial.clone()
        });
        self.bytes -= relation.bytes;
        relation.upkeep = 0;
        change(relation);
        self.upkeep += relation.upkeep;
        self.bytes += relation.bytes;
    }

    /// Gives the work that running totals have taken since it was last asked.
    #[inline]
    pub fn take_upkeep(&mut self) -> i64 {
        std::mem::take(&mut self.upkeep)
    }

    pub fn put(
        &mut self,
        program: &Program,
        fact: FactId,
        tuple: Tuple,
        replaced: Option<RowId>,
        changes: &mut Vec<Change>,
    ) {
        let layout = &program.facts[fact];
        self.fact_count += usize::from(replaced.is_none());
        self.change_relation(layout, fact, |relation| relation.put(layout, tuple, replaced, changes));
    }

    pub fn remove(&mut self, program: &Program, fact: FactId, row: RowId, changes: &mut Vec<Change>) {
        let layout = &program.facts[fact];
        self.fact_count -= 1;
        self.change_relation(layout, fact, |relation| relation.remove(layout, row, changes));
    }

    pub fn record(&mut self, program: &Program, stream: StreamId, args: &[Value]) {
        let layout = &program.logs[stream];
        let stamp = self.now;
        let log = self.logs.or_make(stream, || Log::new(layout));
        let before = log.len();
        self.bytes -= log.bytes();
        self.upkeep += log.record(layout, args, stamp, self.events, |window| {
            await_expiry(&mut self.expiries, layout, stream, window, stamp)
        });
        self.history_count = self.history_count + log.len() - before;
        self.bytes += log.bytes();
        self.revision += 1;
        if !layout.restarting.is_empty() {
            self.add_to_restarting_totals(layout, stream);
        }
        // A marker may have come while there was no log to tell.
        if before == 0 && !layout.kept_since.is_empty() {
            self.release(program, stream);
        }
        for &released in &layout.releases {
            self.release(program, released);
        }
    }

    /// The newest occurrence of any of `markers`, which are looked up with `values`, and its stream.
    #[inline]
    pub fn newest(&self, markers: &[Marker], values: &[Value]) -> Option<(StreamId, &Occurrence)> {
        since::newest(&self.logs, markers, values)
    }

    /// One of a stream's restarting totals, unless it counts nothing.
    pub fn restarting_total(&self, program: &Program, stream: StreamId, view: usize, key: &Tuple) -> Option<&Tally> {
        let cut = since::cut(&self.logs, &program.logs[stream].restarting[view].markers, key);
        self.logs.get(stream)?.restarting[view].after(cut, key)
    }

    /// Adds the newest occurrence of `stream`.
    #[inline(never)]
    fn add_to_restarting_totals(&mut self, layout: &LogLayout, stream: StreamId) {
        let mut all = std::mem::take(&mut self.logs.or_make(stream, || Log::new(layout)).restarting);
        if let Some(found) = self.logs.get(stream).and_then(|log| log.inside(None).next_back()) {
            for (totals, view) in all.iter_mut().zip(&layout.restarting) {
                self.upkeep += totals.add(view, found, &self.logs);
            }
        }
        self.logs.or_make(stream, || Log::new(layout)).restarting = all;
    }

    /// Drops the occurrences of `stream` that markers have put out of every rule's sight.
    #[inline(never)]
    fn release(&mut self, program: &Program, stream: StreamId) {
        let layout = &program.logs[stream];
        let floor = layout.kept_since.iter().map(|markers| since::cut(&self.logs, markers, &[])).min();
        let (Some(floor), Some(log)) = (floor, self.logs.get_mut(stream)) else { return };
        self.history_count -= log.len();
        self.bytes -= log.bytes();
        log.release(layout, floor);
        self.bytes += log.bytes();
        self.history_count += log.len();
    }

    /// Works out again what a log holds on account of markers, which lie in other logs.
    fn recount_since(&mut self, program: &Program, stream: StreamId) {
        self.release(program, stream);
        let Some(log) = self.logs.get(stream) else { return };
        let total = |view: &RestartingView| {
            let mut totals = RestartingTotals::default();
            for found in log.inside(view.totals.window) {
                totals.add(view, found, &self.logs);
            }
            totals
        };
        let restarting = program.logs[stream].restarting.iter().map(total).collect();
        if let Some(log) = self.logs.get_mut(stream) {
            log.restarting = restarting;
        }
    }

    /// Has the agent use a variant of a plugin.
    pub fn swap(&mut self, program: &Program, plugin: usize, variant: usize, changes: &mut Vec<Change>) {
        self.variants.resize(program.rules.plugins.len(), 0);
        if std::mem::replace(&mut self.variants[plugin], variant) == variant {
            return;
        }
        self.revision += 1;
        if let Some(watches) = program.on_swap[plugin] {
            changes.push(Change { watches, tuple: Tuple::new() });
        }
    }

    /// Takes the newest such occurrence out of the history, as if it had never been recorded.
    pub fn forget(&mut self, program: &Program, stream: StreamId, args: &[Value], time: Time) {
        let Some(log) = self.logs.get(stream) else { return };
        let mut kept: BTreeMap<_, _> = log.kept().map(|found| (found.number, found.clone())).collect();
        let found = kept.values().rfind(|found| found.stamp.time == time && found.args[..] == *args);
        if let Some(number) = found.map(|found| found.number) {
            kept.remove(&number);
            self.logs.put(stream, Log::of(&program.logs[stream], kept.into_values(), log.lost).into());
            self.recount(program);
            self.revision += 1;
        }
    }

    /// Works out the counts and the expiries again, once relations and logs have been put in place.
    pub fn recount(&mut self, program: &Program) {
        let own =
            self.facts.iter().map(|(fact, relation)| (relation.table.len(), program.facts[fact].initial.table.len()));
        self.fact_count = own.fold(program.initial_facts, |count, (own, initial)| count + own - initial);
        self.history_count = self.logs.iter().map(|(_, log)| log.len()).sum();
        let of_facts = self.facts.iter().map(|(_, relation)| relation.bytes);
        self.bytes = of_facts.chain(self.logs.iter().map(|(_, log)| log.bytes())).sum();
        let streams: Vec<StreamId> = self.logs.iter().map(|(stream, _)| stream).collect();
        for stream in streams {
            self.recount_since(program, stream);
        }
        self.expiries = Default::default();
        for (stream, log) in self.logs.iter() {
            let layout = &program.logs[stream];
            for (window, oldest) in (0..layout.windows.len()).filter_map(|window| Some((window, log.edge(window)?))) {
                await_expiry(&mut self.expiries, layout, stream, window, oldest.stamp);
            }
        }
        for clock in Clock::BOTH {
            self.expire(program, clock, &mut Vec::new());
        }
    }

    /// When the next occurrence leaves a window of time, or `i64::MAX`.
    #[inline]
    pub fn next_expiry(&self) -> i64 {
        self.expiries[Clock::Time].peek().map_or(i64::MAX, |Reverse(expiry)| expiry.due)
    }

    /// Moves out of their windows the occurrences that are too old by now, on one of the two clocks.
    #[inline]
    pub fn expire(&mut self, program: &Program, clock: Clock, changes: &mut Vec<Change>) {
        let now = self.now.on(clock);
        while let Some(mut next) = self.expiries[clock].peek_mut().filter(|next| next.0.due <= now) {
            let stream = next.0.stream as usize;
            let window = next.0.window as usize;
            let layout = &program.logs[stream];
            let log = self.logs.or_make(stream, || Log::new(layout));
            if let Some((watches, leaving)) = layout.windows[window].on_expiry.zip(log.edge(window)) {
                changes.push(Change { watches, tuple: leaving.args.clone() });
            }
            self.history_count -= log.len();
            self.bytes -= log.bytes();
            log.narrow(layout, window);
            self.bytes += log.bytes();
            self.history_count += log.len();
            self.revision += 1;
            match log.edge(window).and_then(|oldest| oldest.stamp.plus(&layout.windows[window].length)) {
                Some(last) => next.0.due = last.saturating_add(1),
                None => _ = PeekMut::pop(next),
            }
        }
    }
}
