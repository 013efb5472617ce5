//! Carries the values of arguments whose declared type changes.
//!
//! Inputs will now bring values of the new type, which equal no stored value of another. So text that now stands for a
//! time or a duration is converted, and any other stored value that does not fit is in doubt.

use foldhash::HashMap;

use super::Doubt;
use super::declarations::{Declarations, shape_of};
use super::facts::asserted;
use super::history::atom_of;
use super::lookalikes::held;
use super::reshape::{Reshape, arguments, has_fields};
use crate::lang::ir::{ANY, DENIED, Feed, Reads, Shape, Type, Types};
use crate::monitor::agent::Agent;
use crate::monitor::program::{Program, has_stand_in};
use crate::value::{Text, Value};

/// The arguments of one fact, event or action that change their types.
pub(super) struct Retyping {
    reshape: Reshape,
    arguments: Vec<Retyped>,
}

struct Retyped {
    /// In the new declaration, as its name is.
    position: usize,
    name: Text,
    old: Type,
    new: Type,
}

impl Retyped {
    fn converts(&self) -> bool {
        self.old.has_times() || self.new.has_times()
    }

    /// The value as it would have come in under the new type.
    fn carried(&self, value: &Value) -> Value {
        let given = self.old.written(value).unwrap_or_else(|| value.clone());
        self.new.converted(&given).unwrap_or(given)
    }

    /// A null is for the reshaping to doubt. A time that becomes text again may not be spelled as it was.
    fn is_in_doubt(&self, value: &Value) -> bool {
        let carried = self.carried(value);
        let is_respelled = self.old.written(value).is_some() && carried != *value;
        *value != Value::Null && !has_stand_in(value) && (is_respelled || !self.new.fits(&carried))
    }
}

fn type_of<'t>(shape: &Shape, types: &'t Types, position: usize) -> &'t Type {
    match types.at(0) {
        Type::Record(fields) if has_fields(shape) => fields[position].1.required(),
        _ => types.at(position).required(),
    }
}

impl Retyping {
    /// By the name of each fact, event and action that has any such argument. An agent may hold rows of one that the
    /// old version does not declare, which then count as having had no types.
    pub fn all(old: &Program, new: &Program) -> HashMap<Text, Retyping> {
        let untyped = Types::default();
        let facts = new.rules.facts.iter().filter_map(|fact| {
            let before = old.fact_ids.get(&fact.name).map(|before| &old.rules.facts[*before]);
            let before = before.map_or((shape_of(fact), &untyped), |before| (shape_of(before), &before.types));
            Retyping::between(&fact.name, before, (shape_of(fact), &fact.types))
        });
        let streams = new.rules.streams.iter().filter_map(|stream| {
            let before = old.stream_ids.get(&stream.name).map(|before| &old.rules.streams[*before]);
            let (shape, types) = before.map_or((&stream.shape, &untyped), |before| (&before.shape, &before.types));
            Retyping::between(&stream.name, (shape.clone(), types), (stream.shape.clone(), &stream.types))
        });
        facts.chain(streams).collect()
    }

    fn between(name: &Text, old: (Shape, &Types), new: (Shape, &Types)) -> Option<(Text, Retyping)> {
        if old.1.is_empty() && new.1.is_empty() {
            return None;
        }
        let reshape = Reshape::between(old.0, new.0);
        let retyped = |(position, name): (usize, &Text)| {
            let was = reshape.source(position).map_or(&Type::Any, |was| type_of(&reshape.old, old.1, was));
            let is = type_of(&reshape.new, new.1, position);
            (was != is).then(|| Retyped { position, name: name.clone(), old: was.clone(), new: is.clone() })
        };
        let arguments: Vec<_> = arguments(&reshape.new).into_iter().enumerate().filter_map(retyped).collect();
        (!arguments.is_empty()).then(|| (name.clone(), Retyping { reshape, arguments }))
    }

    pub fn converts(&self) -> bool {
        self.arguments.iter().any(Retyped::converts)
    }

    /// The first argument of an old row that is in doubt, among those that matter.
    fn doubtful(&self, row: &[Value], matters: impl Fn(&Retyped) -> bool) -> Option<&Retyped> {
        let is_in_doubt = |own: &&Retyped| self.reshape.value(row, own.position).is_some_and(|v| own.is_in_doubt(v));
        self.arguments.iter().filter(|own| self.reshape.old.fits(row) && matters(own)).find(is_in_doubt)
    }

    /// Converts a row that has the new shape. Returns whether that changed it.
    fn convert(&self, row: &mut [Value]) -> bool {
        if !self.reshape.new.fits(row) {
            return false;
        }
        let before = row.to_vec();
        for own in self.arguments.iter().filter(|own| own.converts()) {
            if !has_fields(&self.reshape.new) {
                row[own.position] = own.carried(&row[own.position]);
            } else if let Some(record) =
                row[0].with_parts(|_, field, value| (field == Some(&own.name)).then(|| own.carried(value)))
            {
                row[0] = record;
            }
        }
        *row != before
    }
}

impl Agent {
    pub(super) fn doubt_about_types(&self, old: &Program, new: &Program, all: &Declarations) -> Option<Doubt> {
        if all.retyped.is_empty() {
            return None;
        }
        let doubt = |name: &Text, own: &Retyped, way_out: &str| Doubt {
            span: new.rules.declaration_of(name),
            what: format!("rows of `{name}` whose `{}` did not come in as the type `{}` has it", own.name, own.new),
            advice: format!("keep the type that it had, or {way_out}"),
        };
        let in_facts = self.world.facts.iter().find_map(|(fact, relation)| {
            let name = &old.rules.facts[fact].name;
            let retyping = all.retyped.get(name)?;
            let key = new.rules.facts[*new.fact_ids.get(name)?].key;
            let matters = |own: &Retyped| own.position < key || all.needs.has(name, &own.name);
            let own = asserted(relation, &old.facts[fact]).iter().find_map(|row| retyping.doubtful(row, matters))?;
            Some(doubt(name, own, "retract them first"))
        });
        let in_history = || {
            let mut kept = self.world.logs.iter().flat_map(|(stream, log)| log.kept().map(move |own| (stream, own)));
            // A denied attempt may never have fitted.
            kept.find_map(|(stream, found)| {
                let atom = atom_of(stream, &old.rules.streams[stream].name, found).filter(|_| stream != DENIED)?;
                let retyping = all.retyped.get(&atom.name)?;
                let matters = |own: &Retyped| match stream {
                    ANY => all.needs.has_inside_args(&retyping.reshape.new, own.position, &own.name),
                    _ => all.needs.reaches(&atom.name, &own.name, found.stamp, self.world.now),
                };
                let own = retyping.doubtful(atom.args.values(), matters)?;
                Some(doubt(&atom.name, own, "wait until no rule looks back that far"))
            })
        };
        in_facts.or_else(in_history).or_else(|| self.doubt_about_held_times(old, new, all))
    }

    /// A rule's own values do not say which argument they came from, so they cannot be converted.
    fn doubt_about_held_times(&self, old: &Program, new: &Program, all: &Declarations) -> Option<Doubt> {
        old.rules.temporals().find_map(|(id, temporal)| {
            let held = held(self, old, id)?;
            let matched = old.rules.triggers_of(id).map(|trigger| &old.rules.streams[trigger.stream].name);
            let feeds = temporal.context.iter().flat_map(|query| Reads::of(&query.body, &old.rules.procedures).feeds);
            let read = feeds.filter_map(|feed| match feed {
                Feed::Fact(fact) => Some(&old.rules.facts[fact].name),
                Feed::Present(stream) | Feed::Past(stream, _) => Some(&old.rules.streams[stream].name),
                Feed::Plugin(_) => None,
            });
            let name = matched.chain(read).find(|name| all.retyped.get(*name).is_some_and(Retyping::converts))?;
            let rule = &old.rules.rules[id].name;
            Some(Doubt {
                span: new.rules.declaration_of(name),
                what: format!("{held} of `{rule}`, which may have an argument of `{name}` that was or becomes a time"),
                advice: "keep the type that it had until they have ended".into(),
            })
        })
    }

    /// The rows must have their new shapes.
    pub(super) fn convert_retyped(&mut self, new: &Program, all: &Declarations) {
        if all.retyped.values().any(Retyping::converts) {
            let convert = |name: &Text, row: &mut [Value]| all.retyped.get(name).is_some_and(|own| own.convert(row));
            self.revise_rows(
                new,
                |fact, tuple| convert(&new.rules.facts[fact].name, tuple),
                |atom, _| convert(&atom.name, &mut atom.args.values),
            );
        }
    }
}
