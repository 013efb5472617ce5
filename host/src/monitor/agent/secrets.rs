//! What a change of policy means for the values that `audit.redact` keeps out of an agent.
//!
//! A new version may hide more, which must then go. Or it may read what was not kept, which cannot come back.

use super::Agent;
use crate::lang::Diagnostic;
use crate::lang::ir::{ANY, DENIED, Fact, Shape, StreamId};
use crate::monitor::migrate::refusal;
use crate::monitor::program::{Need, Needs, Program, is_stand_in};
use crate::monitor::solve::as_record;
use crate::monitor::state::{Log, Relation};
use crate::value::{Short, Text, Value};

/// Hiding more.
impl Agent {
    /// Strips the rows that were recorded under another policy, or by a release that kept everything.
    /// No rule can tell the difference. Between steps only.
    pub fn forget_secrets(&mut self, program: &Program) {
        if program.secrets.is_none() {
            return;
        }
        self.may_lack_values = true;
        if let Some(asks) = &mut self.asks {
            asks.forget_secrets(program);
        }
        self.revise_rows(
            program,
            |fact, tuple| program.strip_fact(fact, tuple),
            |atom, outcome| program.strip_event(atom, outcome),
        );
    }
}

/// Reading more.
impl Agent {
    /// An error if a rule of `new` would read a value that this agent, which is under `old`, has not kept.
    pub fn lacks_values(&self, old: &Program, new: &Program) -> Option<Diagnostic> {
        if !self.may_lack_values {
            return None;
        }
        let before = Needs::of_stored(&old.rules, old);
        let after = Needs::of_stored(&new.rules, new);
        let refusal = |span, what: String, advice: &str| {
            let agent = Short(&self.name.clone().into()).to_string();
            let fault =
                format!("the new version reads a value of {what} that `audit.redact` kept out of agent {agent}");
            refusal(new, span, &fault, advice, "if it is forced, its rules see `[redacted]` there")
        };
        if let Some(name) = self.fact_lacking(old, new, &before, &after) {
            let advice = "leave that value as `_`, or first retract the facts that lack it";
            return Some(refusal(new.rules.declaration_of(name), format!("the fact `{name}`"), advice));
        }
        let stream = (0..new.logs.len()).find(|stream| self.history_lacks(old, new, *stream, &before, &after))?;
        let what = match stream {
            ANY => "some past event".into(),
            _ => format!("a past `{}`", new.rules.streams[stream].name),
        };
        let advice = "leave that value as `_`, or first reload with a reaction that binds it, so that it is kept, \
                      and look back no further than that";
        Some(refusal(None, what, advice))
    }

    fn fact_lacking<'a>(&'a self, old: &'a Program, new: &Program, before: &Needs, after: &Needs) -> Option<&'a Text> {
        let reading = |fact: &'a Fact, before| {
            let id = *new.fact_ids.get(&fact.name)?;
            let places = places(&fact.columns, &new.rules.facts[id].columns);
            Some(Reading { before, after: &after.facts[id], places: Some(places) })
        };
        for (id, Relation { table, .. }) in self.world.facts.iter() {
            let fact = &old.rules.facts[id];
            let Some(reading) = reading(fact, &before.facts[id]) else { continue };
            if table.all().any(|row| reading.lacks(&table[row].tuple)) {
                return Some(&fact.name);
            }
        }
        let (fact, _) = self.shelved.iter().find(|(fact, tuples)| {
            reading(fact, Need::nothing()).is_some_and(|reading| tuples.iter().any(|tuple| reading.lacks(tuple)))
        })?;
        Some(&fact.name)
    }

    /// `stream` is one of `new`, whose history will be made from the old one and the recent events.
    fn history_lacks(&self, old: &Program, new: &Program, stream: StreamId, before: &Needs, after: &Needs) -> bool {
        let layout = &new.logs[stream];
        if !layout.is_read() {
            return false;
        }
        let declared = &new.rules.streams[stream];
        let old_id = if stream == ANY { Some(ANY) } else { old.stream_ids.get(&declared.name).copied() };
        let places = match (old_id.map(|id| &old.rules.streams[id].shape), &declared.shape) {
            (Some(Shape::Positional(from)), Shape::Positional(to)) => Some(places(from, to)),
            (Some(Shape::Fields(_)), Shape::Fields(_)) | (None, _) => Some(Vec::new()),
            _ => None,
        };
        let before = old_id.map_or(Need::nothing(), |id| &before.streams[id]);
        let reading = Reading { before, after: &after.streams[stream], places };
        let is_in_reach = |stamp| layout.reaches(stamp, self.world.now);
        let mut logged = old_id.and_then(|id| self.world.logs.get(id)).into_iter().flat_map(Log::kept);
        let mut recent = self.recent.unbroken_for(stream).filter(|event| is_in_reach(event.stamp));
        logged.any(|found| is_in_reach(found.stamp) && reading.lacks(&found.args))
            || recent.any(|event| match stream {
                _ if event.was_denied => stream == DENIED && reading.lacks(&[as_record(&event.atom)]),
                ANY => reading.lacks(&[as_record(&event.atom)]),
                _ => event.atom.name == declared.name && reading.lacks(event.atom.args.values()),
            })
    }
}

/// For each old argument, the new one of its name, or else the one in its place.
fn places(from: &[Text], to: &[Text]) -> Vec<usize> {
    from.iter().enumerate().map(|(place, name)| to.iter().position(|other| other == name).unwrap_or(place)).collect()
}

/// How two versions read the tuples of one name.
struct Reading<'a> {
    before: &'a Need,
    after: &'a Need,
    /// Where each column goes, if not to the same place. With none, any may go anywhere.
    places: Option<Vec<usize>>,
}

impl Reading<'_> {
    fn lacks(&self, tuple: &[Value]) -> bool {
        tuple.iter().enumerate().any(|(column, value)| {
            let after = match &self.places {
                Some(places) => self.after.item(places.get(column).copied().unwrap_or(column)),
                None => Need::whole(),
            };
            lacks(value, self.before.item(column), after)
        })
    }
}

/// What the old version read was kept, so there a text that looks like a stand-in is the value itself.
fn lacks(value: &Value, before: &Need, after: &Need) -> bool {
    if before.is_whole() || !after.is_touched() {
        return false;
    }
    match value {
        Value::List(items) => items.iter().enumerate().any(|(at, item)| lacks(item, before.item(at), after.item(at))),
        Value::Record(record) => record.iter().any(|(name, field)| lacks(field, before.field(name), after.field(name))),
        _ => !before.is_touched() && is_stand_in(value),
    }
}
