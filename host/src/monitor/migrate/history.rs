//! Carries an agent's history: the log of each event, those that variable patterns and `denied` read, and the recent
//! events.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::declarations::Declarations;
use super::ledger::{Counts, Holding, Ledger};
use super::nulls::SAY_WHAT_NULL_MEANS;
use super::reshape::{RENAME_ALONE, Reshape, has_fields, is_optional};
use super::variables::Places;
use super::{Doubt, Migration};
use crate::input::{Args, Atom};
use crate::lang::ir::{ANY, DENIED, Lookback, Pat, StreamId};
use crate::monitor::agent::{Agent, Recorded};
use crate::monitor::program::Program;
use crate::monitor::solve::as_record;
use crate::monitor::state::{Log, Occurrence, Selector, Stamp};
use crate::value::{Text, Tuple, Value};

/// For counting: each log's name, and for the number of each of its occurrences whether that was reshaped.
pub(super) type Census = Vec<(Text, BTreeMap<u64, bool>)>;

/// Tells which of one agent's occurrences change shape.
struct Mover<'a> {
    declarations: &'a Declarations,
    /// The events that are declared again, each with the number of the last event under its earlier declaration.
    returning: HashMap<Text, (Reshape, u64)>,
}

impl<'a> Mover<'a> {
    fn new(agent: &Agent, new: &Program, declarations: &'a Declarations) -> Mover<'a> {
        let returning = agent.undeclared.iter().filter_map(|(before, through)| {
            let stream = &new.rules.streams[*new.stream_ids.get(&before.name)?];
            let reshape = Reshape::by_name_alone(before.shape.clone(), stream.shape.clone());
            reshape.moves_rows().then(|| (before.name.clone(), (reshape, *through)))
        });
        Mover { declarations, returning: returning.collect() }
    }

    fn leaves_gaps_in(&self, name: &Text) -> bool {
        let returning = self.returning.get(name).map(|(reshape, _)| reshape);
        self.declarations.moved_stream(name).or(returning).is_some_and(Reshape::leaves_gaps)
    }

    fn moves_any(&self) -> bool {
        self.declarations.moves_events() || !self.returning.is_empty()
    }

    /// An attempt that was denied because it did not fit its declaration stays as it was.
    fn reshape(&self, name: &Text, row: &[Value], number: u64) -> Option<&Reshape> {
        let returning = || {
            let (reshape, through) = self.returning.get(name)?;
            (number <= *through || !reshape.new.fits(row)).then_some(reshape)
        };
        self.declarations.moved_stream(name).or_else(returning).filter(|reshape| reshape.old.fits(row))
    }

    fn moved(&self, atom: &Atom, number: u64, notes: &mut Notes) -> Option<Atom> {
        let reshape = self.reshape(&atom.name, atom.args.values(), number)?;
        notes.entry(atom.name.clone()).or_insert_with(|| reshape.describe(&atom.name));
        let args = Args { values: reshape.apply(atom.args.values()), named: has_fields(&reshape.new) };
        Some(Atom { name: atom.name.clone(), args })
    }

    /// An occurrence in the log of `name`, which is `stream`, if it changes.
    fn moved_occurrence(&self, stream: StreamId, name: &Text, found: &Occurrence, notes: &mut Notes) -> Option<Tuple> {
        let moved = self.moved(&atom_of(stream, name, found)?, found.number, notes)?;
        Some(if stream > DENIED { moved.args.values } else { Tuple::One([as_record(&moved)]) })
    }
}

/// What is to be said of each event that was reshaped, worded once.
type Notes = BTreeMap<Text, Option<String>>;

/// The event that an occurrence in the log of `name`, which is `stream`, stands for.
pub(super) fn atom_of(stream: StreamId, name: &Text, found: &Occurrence) -> Option<Atom> {
    if stream > DENIED {
        return Some(Atom { name: name.clone(), args: Args { values: found.args.clone(), named: false } });
    }
    let record = found.args.first()?;
    let Value::Text(name) = record.field("name")? else { return None };
    let args = match record.field("args")? {
        Value::List(values) => Args { values: Tuple::copy_of(values), named: false },
        other => Args { values: Tuple::One([other.clone()]), named: true },
    };
    Some(Atom { name: name.clone(), args })
}

/// The stream of `to` that has the name of one of `from`.
fn namesake(from: &Program, stream: StreamId, to: &Program) -> Option<StreamId> {
    if stream == ANY { Some(ANY) } else { to.stream_ids.get(&from.rules.streams[stream].name).copied() }
}

impl Agent {
    pub(super) fn doubt_about_history(&self, old: &Program, new: &Program, all: &Declarations) -> Option<Doubt> {
        let mover = Mover::new(self, new, all);
        let doubt = |stream: StreamId, atom: &Atom, number: u64, stamp: Stamp| {
            let name = &atom.name;
            let reshape = mover.reshape(name, atom.args.values(), number)?;
            let gap = reshape.doubt(atom.args.values(), |position, argument| match stream {
                ANY | DENIED => {
                    all.needs.has_inside_args(&reshape.new, position, argument).then_some("a rule may read")
                }
                _ => all.needs.reaches(name, argument, stamp, self.world.now).then_some("a rule depends on"),
            })?;
            let wait = "add it now, and have rules use it once they no longer look back that far";
            let advice = match mover.returning.get(name) {
                Some(_) if gap.may_be_renamed => "declare it with the arguments that it had".into(),
                None if gap.may_be_renamed => RENAME_ALONE.into(),
                _ if stream <= DENIED || is_optional(&reshape.new, gap.position) => wait.into(),
                _ => format!("{SAY_WHAT_NULL_MEANS}, or {wait}"),
            };
            let what = format!("occurrences of `{name}` that have {}", gap.what);
            Some(Doubt { span: new.rules.declaration_of(name), what, advice })
        };
        let logged = self.world.logs.iter().filter(|(_, log)| log.len() > 0).find_map(|(before, log)| {
            let name = &old.rules.streams[before].name;
            let stream = namesake(old, before, new)?;
            let may_move = if stream > DENIED { all.moved_stream(name).is_some() } else { mover.moves_any() };
            if !may_move || !new.logs[stream].is_read() {
                return None;
            }
            let mut counting = log.kept().filter(|found| new.logs[stream].reaches(found.stamp, self.world.now));
            counting.find_map(|found| doubt(stream, &atom_of(stream, name, found)?, found.number, found.stamp))
        });
        // These counted before their event was undeclared, and are expected to again.
        let is_returning = |event: &&Recorded| !event.was_denied && mover.returning.contains_key(&event.atom.name);
        logged.or_else(|| {
            self.recent.iter().filter(is_returning).find_map(|event| {
                let stream = *new.stream_ids.get(&event.atom.name)?;
                doubt(stream, &event.atom, event.number, event.stamp)
                    .filter(|_| new.logs[stream].reaches(event.stamp, self.world.now))
            })
        })
    }

    pub(super) fn migrate_history(
        &mut self,
        old: &Program,
        new: &Program,
        all: &Declarations,
        ledger: &mut Ledger,
    ) -> Census {
        let mover = Mover::new(self, new, all);
        let mut notes = Notes::new();
        let census = self.take_census(old, &mover, ledger);
        if mover.moves_any() {
            self.recent.revise(&new.settings, |event| {
                if let Some(atom) = mover.moved(&event.atom, event.number, &mut notes) {
                    event.atom = atom;
                }
            });
        }
        let mut logs = std::mem::take(&mut self.world.logs);
        for (stream, layout) in new.logs.iter().enumerate().filter(|(_, layout)| layout.is_read()) {
            let name = &new.rules.streams[stream].name;
            let old_id = namesake(new, stream, old);
            let before = old_id.map(|old_id| &old.logs[old_id]);
            let log = old_id.and_then(|old_id| logs.take(old_id));
            if let Some(reshape) = all.streams.get(name).filter(|_| log.as_ref().is_some_and(|log| log.len() > 0)) {
                notes.entry(name.clone()).or_insert_with(|| reshape.describe(name));
            }
            let may_move = if stream > DENIED { all.moved_stream(name).is_some() } else { mover.moves_any() };
            if !may_move && before.is_some_and(|before| before.stores_like(layout)) {
                if let Some(log) = log {
                    self.world.logs.put(stream, log);
                }
                continue;
            }
            // The log is whole back to what it last dropped, and so are the recent events.
            let lost = match before.filter(|before| before.keeps_occurrences()) {
                Some(_) => log.as_ref().and_then(|log| log.lost).min(self.recent.forgotten()),
                None => self.recent.forgotten(),
            };
            let recent = self.recent.unbroken_for(stream).filter_map(|event| event.as_occurrence(new, stream));
            let mut known: BTreeMap<u64, Occurrence> = recent.map(|found| (found.number, found)).collect();
            for found in log.iter().flat_map(|log| log.kept()) {
                let moved = may_move.then(|| mover.moved_occurrence(stream, name, found, &mut notes)).flatten();
                known.insert(found.number, Occurrence { args: moved.unwrap_or_else(|| found.args.clone()), ..*found });
            }
            if stream > DENIED && known.values().any(|found| !new.rules.streams[stream].shape.fits(&found.args)) {
                ledger.note(format!("some occurrences of `{name}` do not fit its declaration, and so may not count"));
            }
            if !known.is_empty() || lost.is_some() {
                self.world.logs.put(stream, Box::new(Log::of(layout, known.into_values(), lost)));
            }
        }
        for (stream, _) in logs.iter().filter(|(stream, log)| log.len() > 0 && namesake(old, *stream, new).is_none()) {
            let name = &old.rules.streams[stream].name;
            ledger.note(format!("`{name}` is no longer an event, so only `keep_history` keeps any of its history"));
        }
        self.may_have_gaps |= notes.keys().any(|name| mover.leaves_gaps_in(name));
        ledger.notes.extend(notes.into_values().flatten());
        self.recent.resize(&new.settings);
        self.remember_undeclared(new, all);
        census
    }

    /// Keeps the declarations that have gone, for as long as there are occurrences that they explain.
    fn remember_undeclared(&mut self, new: &Program, all: &Declarations) {
        if self.undeclared.is_empty() && all.gone.is_empty() {
            return;
        }
        let mut names: BTreeSet<Text> = self.recent.iter().map(|event| event.atom.name.clone()).collect();
        for found in [ANY, DENIED].into_iter().filter_map(|stream| self.world.logs.get(stream)).flat_map(Log::kept) {
            if let Some(Value::Text(name)) = found.args.first().and_then(|record| record.field("name")) {
                names.insert(name.clone());
            }
        }
        let gone = all.gone.iter().map(|stream| (stream.clone(), self.world.events));
        let known = std::mem::take(&mut self.undeclared).into_iter().chain(gone);
        self.undeclared =
            known.filter(|(gone, _)| names.contains(&gone.name) && !new.stream_ids.contains_key(&gone.name)).collect();
    }

    fn take_census(&self, old: &Program, mover: &Mover<'_>, ledger: &Ledger) -> Census {
        let mut census = Census::new();
        for (stream, log) in self.world.logs.iter().filter(|_| ledger.is_counting()) {
            let name = &old.rules.streams[stream].name;
            let moves = |found| mover.moved_occurrence(stream, name, found, &mut Notes::new()).is_some();
            census.push((name.clone(), log.kept().map(|found| (found.number, moves(found))).collect()));
        }
        census
    }

    /// Counts once the new windows have let go of what they do not reach.
    pub(super) fn account_for_history(&self, new: &Program, census: Census, ledger: &mut Ledger) {
        for (name, before) in census {
            let is_any = name == new.rules.streams[ANY].name;
            let stream = new.stream_ids.get(&name).copied().or(is_any.then_some(ANY));
            let log = stream.and_then(|stream| self.world.logs.get(stream));
            let remaining: BTreeSet<u64> = log.into_iter().flat_map(Log::kept).map(|found| found.number).collect();
            let mut counts = Counts::default();
            for (number, has_moved) in before {
                match (remaining.contains(&number), has_moved) {
                    (false, _) => counts.dropped += 1,
                    (true, true) => counts.moved += 1,
                    (true, false) => counts.kept += 1,
                }
            }
            ledger.count(Holding::History, &name, counts);
        }
    }

    /// Notes each new or changed rule for which the kept history does not reach back far enough.
    pub(super) fn note_short_history(&self, old: &Program, new: &Program, migration: &Migration, ledger: &mut Ledger) {
        for (rule, Lookback { stream, length, is_last }) in &migration.lookbacks {
            let Some(log) = self.world.logs.get(*stream) else { continue };
            let is_missed =
                |lost: Stamp| length.as_ref().is_none_or(|length| lost.reaches(self.world.now, length) == Ok(true));
            if !log.lost.is_some_and(is_missed) || *is_last && had_newest(old, new, *stream, &migration.declarations) {
                continue;
            }
            let name = &new.rules.streams[*stream].name;
            let event = if *stream == ANY { "every event".into() } else { format!("`{name}`") };
            let reach = length.as_ref().map_or("without end".into(), |length| format!("over {length}"));
            ledger.note(format!(
                "`{rule}` looks back {reach} at {event}, but some agents' kept history is shorter; \
                 `keep_history` sets how much is kept for rules that arrive later"
            ));
        }
    }
}

/// Whether the old version kept every occurrence that a `last` of the new one can ask for.
fn had_newest(old: &Program, new: &Program, stream: StreamId, all: &Declarations) -> bool {
    let Some(before) = namesake(new, stream, old) else { return false };
    // The places that tell one kept occurrence from another, each with its value if only one is kept.
    let picks = |places: Places<'_>, stream: StreamId, selector: &Selector| -> BTreeMap<String, Option<Value>> {
        let pick = |(place, pat): (String, &Pat)| match pat {
            Pat::Const(value) => Some((place, Some(value.clone()))),
            Pat::Bind(slot) | Pat::Check(slot) if selector.key.contains(slot) => Some((place, None)),
            _ => None,
        };
        places.in_event(stream, &selector.args).into_iter().filter_map(pick).collect()
    };
    new.logs[stream].latest.iter().all(|selector| {
        let wanted = picks(Places::as_they_are(new), stream, selector);
        old.logs[before].latest.iter().any(|selector| {
            let kept = picks(Places::renamed(old, all), before, selector);
            wanted.keys().all(|place| kept.contains_key(place))
                && kept.iter().all(|(place, value)| value.is_none() || wanted.get(place) == Some(value))
        })
    })
}

impl Recorded {
    /// This event as a log of `stream` would have recorded it.
    fn as_occurrence(&self, program: &Program, stream: StreamId) -> Option<Occurrence> {
        let is_named = |stream: StreamId| !self.was_denied && self.atom.name == program.rules.streams[stream].name;
        let is_built_in = || is_named(DENIED) || program.rules.ask_events.into_iter().flatten().any(is_named);
        let args = match stream {
            ANY => (!self.was_denied && !is_built_in()).then(|| Tuple::One([as_record(&self.atom)]))?,
            DENIED if self.was_denied => Tuple::One([as_record(&self.atom)]),
            _ => is_named(stream).then(|| self.atom.args.values.clone())?,
        };
        Some(Occurrence { args, stamp: self.stamp, number: self.number })
    }
}
