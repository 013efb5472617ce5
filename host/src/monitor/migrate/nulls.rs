//! Finds rows that an earlier reload left without a value for an argument that the new rules have begun to depend on.
//!
//! A row does not say where its `null` came from. An agent says only whether a reload has ever left such a gap in its
//! rows, so that one which merely sends `null` cannot hold up a reload.

use super::Doubt;
use super::declarations::{Declarations, shape_of};
use super::facts::asserted;
use super::history::atom_of;
use super::needs::Needs;
use super::reshape::{Reshape, arguments, is_optional};
use crate::lang::ir::{DENIED, Shape};
use crate::monitor::agent::Agent;
use crate::monitor::program::Program;
use crate::value::{Text, Value};

/// An argument that the new rules depend on where the old did not.
pub(super) struct NewNeed {
    name: Text,
    /// In the new version, as the next two are.
    shape: Shape,
    position: usize,
    argument: Text,
    /// It is read in the `{name, args}` of `denied` or of a variable pattern.
    is_inside_args: bool,
}

impl NewNeed {
    pub fn all(old: &Program, new: &Program, before: &Needs, all: &Declarations) -> Vec<NewNeed> {
        let facts = new.rules.facts.iter().filter(|fact| old.fact_ids.contains_key(&fact.name));
        let facts = facts.map(|fact| (&fact.name, shape_of(fact), all.facts.get(&fact.name), false));
        let streams = new.rules.streams.iter().filter(|stream| old.stream_ids.contains_key(&stream.name));
        let streams = streams.map(|stream| (&stream.name, stream.shape.clone(), all.streams.get(&stream.name), true));
        let mut needs = Vec::new();
        for (name, shape, reshape, is_event) in facts.chain(streams) {
            let old_shape = reshape.map_or(&shape, |reshape| &reshape.old);
            let old_arguments = arguments(old_shape);
            for (position, argument) in arguments(&shape).into_iter().enumerate() {
                // One that is added only now is for the reshaping to doubt.
                let Some(was) = reshape.map_or(Some(position), |reshape| reshape.source(position)) else { continue };
                let by_name = all.needs.has_anew(name, argument, before, old_arguments[was]);
                let inside_args = is_event
                    && all.needs.has_inside_args(&shape, position, argument)
                    && !before.has_inside_args(old_shape, was, old_arguments[was]);
                let ways = [(by_name, false), (inside_args, true)].into_iter().filter(|(is_new, _)| *is_new);
                needs.extend(ways.map(|(_, is_inside_args)| NewNeed {
                    name: name.clone(),
                    shape: shape.clone(),
                    position,
                    argument: argument.clone(),
                    is_inside_args,
                }));
            }
        }
        needs
    }

    /// `row` is as the old version has it.
    fn is_lacking_in(&self, row: &[Value], reshape: Option<&Reshape>) -> bool {
        let value = match (reshape, &self.shape) {
            _ if !reshape.map_or(&self.shape, |reshape| &reshape.old).fits(row) => return false,
            (Some(reshape), _) => reshape.value(row, self.position),
            (None, Shape::Positional(_)) => row.get(self.position),
            (None, Shape::Fields(_)) => row.first().and_then(|record| record.field(&self.argument)),
        };
        matches!(value, None | Some(Value::Null))
    }
}

/// How a rule can come to use an argument that old rows lack, short of waiting for them to go.
pub(super) const SAY_WHAT_NULL_MEANS: &str = "have each condition that looks at them bind it to a variable of its own \
                                              and say what `null` means (as in `(V == null or V == Wanted)`)";

impl Agent {
    pub(super) fn doubt_about_nulls(&self, old: &Program, new: &Program, all: &Declarations) -> Option<Doubt> {
        let need @ NewNeed { name, argument, .. } = self.unmet_needs(old, new, all).next()?;
        let mut advice = String::new();
        // A pattern that names an optional field passes over the rows without it, whatever the condition says.
        if !need.is_inside_args && !is_optional(&need.shape, need.position) {
            advice = format!("{SAY_WHAT_NULL_MEANS}, or ");
        }
        advice.push_str(if new.fact_ids.contains_key(name) {
            "first assert them again with a value"
        } else {
            "wait until the rules that use it no longer look back that far"
        });
        let what = format!("rows of `{name}` that have no `{argument}`, which a rule now depends on");
        Some(Doubt { span: new.rules.declaration_of(name), what, advice })
    }

    /// For a reload that goes ahead regardless.
    pub(super) fn notes_on_nulls(&self, old: &Program, new: &Program, all: &Declarations) -> Vec<String> {
        let note = |NewNeed { name, argument, .. }: &NewNeed| {
            format!("rules now depend on `{argument}` of `{name}`, which some stored rows lack")
        };
        self.unmet_needs(old, new, all).map(note).collect()
    }

    fn unmet_needs<'d>(
        &self,
        old: &Program,
        new: &Program,
        all: &'d Declarations,
    ) -> impl Iterator<Item = &'d NewNeed> {
        let needs = if self.may_have_gaps { &all.newly_needed[..] } else { &[] };
        needs.iter().filter(move |need| self.fact_has_gap(old, need, all) || self.history_has_gap(old, new, need, all))
    }

    fn fact_has_gap(&self, old: &Program, need: &NewNeed, all: &Declarations) -> bool {
        let Some(&fact) = old.fact_ids.get(&need.name) else { return false };
        let Some(relation) = self.world.facts.get(fact) else { return false };
        asserted(relation, &old.facts[fact]).iter().any(|row| need.is_lacking_in(row, all.facts.get(&need.name)))
    }

    fn history_has_gap(&self, old: &Program, new: &Program, need: &NewNeed, all: &Declarations) -> bool {
        let NewNeed { name, argument, .. } = need;
        let own = old.stream_ids.get(name).copied();
        let holds_it = |stream| if need.is_inside_args { stream <= DENIED } else { Some(stream) == own };
        self.world.logs.iter().filter(|(stream, _)| holds_it(*stream)).any(|(stream, log)| {
            let counts = |stamp| match need.is_inside_args {
                true => new.logs[stream].reaches(stamp, self.world.now),
                false => all.needs.reaches(name, argument, stamp, self.world.now),
            };
            let atoms = log.kept().filter(|found| counts(found.stamp)).filter_map(|found| atom_of(stream, name, found));
            atoms
                .filter(|atom| atom.name == *name)
                .any(|atom| need.is_lacking_in(atom.args.values(), all.streams.get(name)))
        })
    }
}
