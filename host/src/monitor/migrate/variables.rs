//! Tells which variable of an edited rule is which of the old one: by the argument that it stands for, or by its name.

use super::declarations::Declarations;
use super::pairing::pair;
use crate::lang::ir::{Choice, Expr, FactId, Op, OpKind, Part, Pat, Query, Shape, Slot, StreamId, Temporal, Trigger};
use crate::monitor::Program;
use crate::value::Text;

/// Names the places in one version's patterns, such as `pay.amount`, in the words of the new version.
#[derive(Clone, Copy)]
pub(super) struct Places<'p> {
    pub program: &'p Program,
    renames: Option<&'p Declarations>,
}

#[derive(Clone)]
pub(super) struct Variable {
    pub name: Text,
    /// Where it gets its value, unless that is computed.
    pub place: Option<String>,
    /// Its argument may or may not have been renamed, so only its name tells which it is.
    is_adrift: bool,
}

impl<'p> Places<'p> {
    pub fn as_they_are(new: &'p Program) -> Places<'p> {
        Places { program: new, renames: None }
    }

    pub fn renamed(old: &'p Program, declarations: &'p Declarations) -> Places<'p> {
        Places { program: old, renames: Some(declarations) }
    }

    /// The terms of a pattern that are not lists or records, each with its place.
    pub fn in_event(self, stream: StreamId, pats: &[Pat]) -> Vec<(String, &Pat)> {
        let stream = &self.program.rules.streams[stream];
        match (&stream.shape, pats) {
            (Shape::Positional(columns), _) => self.in_arguments(&stream.name, columns.iter().zip(pats)),
            (Shape::Fields(_), [Pat::Record(fields)]) => {
                self.in_arguments(&stream.name, fields.iter().map(|(field, pat)| (field, pat)))
            }
            (Shape::Fields(_), _) => pats.iter().map(|pat| (stream.name.to_string(), pat)).collect(),
        }
    }

    pub fn in_fact(self, fact: FactId, pats: &[Pat]) -> Vec<(String, &Pat)> {
        let fact = &self.program.rules.facts[fact];
        self.in_arguments(&fact.name, fact.columns.iter().zip(pats))
    }

    pub fn variable(self, name: &Text, place: Option<String>) -> Variable {
        let is_adrift = self.renames.zip(place.as_ref()).is_some_and(|(all, place)| all.is_uncertain(place));
        Variable { name: name.clone(), place, is_adrift }
    }

    fn named(self, names: &[Text], mut places: impl Iterator<Item = Option<String>>) -> Vec<Variable> {
        names.iter().map(|name| self.variable(name, places.next().flatten())).collect()
    }

    fn in_arguments<'a, 'n>(
        self,
        name: &Text,
        arguments: impl Iterator<Item = (&'n Text, &'a Pat)>,
    ) -> Vec<(String, &'a Pat)> {
        let reshape = self.renames.and_then(|all| all.streams.get(name).or_else(|| all.facts.get(name)));
        let mut leaves = Vec::new();
        for (argument, pat) in arguments {
            let argument = reshape.and_then(|reshape| reshape.new_name(argument)).unwrap_or(argument);
            add_leaves(format!("{name}.{argument}"), pat, &mut leaves);
        }
        leaves
    }

    fn binder(self, body: &[Op], slot: Slot) -> Option<String> {
        body.iter().find_map(|op| match &op.kind {
            OpKind::Fact { fact, args } => place_of(self.in_fact(*fact, args), &Pat::Bind(slot)),
            OpKind::Event { stream, args, at, .. } => self.binder_in_event(*stream, args, at, slot),
            OpKind::Or { branches, .. } => branches.iter().find_map(|branch| self.binder(branch, slot)),
            _ => None,
        })
    }

    fn binder_in_event(self, stream: StreamId, args: &[Pat], at: &Pat, slot: Slot) -> Option<String> {
        if *at == Pat::Bind(slot) {
            return Some(format!("{} at", self.program.rules.streams[stream].name));
        }
        place_of(self.in_event(stream, args), &Pat::Bind(slot))
    }

    fn of_outputs(self, query: &Query, trigger: Option<&Trigger>) -> Vec<Option<String>> {
        let place = |output: &Expr| {
            let &Expr::Slot(slot) = output else { return None };
            let in_pattern = trigger.and_then(|own| self.binder_in_event(own.stream, &own.args, &own.at, slot));
            in_pattern.or_else(|| self.binder(&query.body, slot))
        };
        query.outputs.iter().map(place).collect()
    }

    /// Where the variables that some elements bind come from, in order.
    fn of_choices<'c>(self, choices: impl Iterator<Item = &'c Choice>) -> impl Iterator<Item = Option<String>> {
        let firsts = choices.filter_map(|choice| choice.first());
        firsts.flat_map(move |trigger| self.of_outputs(&trigger.query, Some(trigger)))
    }

    /// The variables that some elements bind, which have these names.
    pub fn bound_by<'c>(self, choices: impl Iterator<Item = &'c Choice>, names: &[Text]) -> Vec<Variable> {
        self.named(names, self.of_choices(choices))
    }

    pub fn bindings(self, rule: &Temporal) -> Vec<Variable> {
        let of_after = self.of_choices(rule.after.iter().flat_map(|after| &after.choices));
        self.named(
            &rule.bindings,
            of_after.chain(rule.context.iter().flat_map(|context| self.of_outputs(context, None))),
        )
    }
}

pub(super) fn place_of(leaves: Vec<(String, &Pat)>, wanted: &Pat) -> Option<String> {
    leaves.into_iter().find(|(_, pat)| *pat == wanted).map(|(place, _)| place)
}

fn add_leaves<'a>(place: String, pat: &'a Pat, leaves: &mut Vec<(String, &'a Pat)>) {
    match pat {
        Pat::List(items) => {
            for (position, item) in items.iter().enumerate() {
                add_leaves(format!("{place}[{position}]"), item, leaves);
            }
        }
        Pat::Record(fields) => {
            for (field, inner) in fields {
                add_leaves(format!("{place}.{field}"), inner, leaves);
            }
        }
        leaf => leaves.push((place, leaf)),
    }
}

/// For each new variable, the old one that it is. If what binds them `reads_the_same`, so does their order tell.
pub(super) fn sources(old: &[Variable], new: &[Variable], reads_the_same: bool) -> Vec<Option<usize>> {
    let same_name = |was: usize, is: usize| old[was].name == new[is].name;
    let same_place =
        |was: usize, is: usize| !old[was].is_adrift && old[was].place.is_some() && old[was].place == new[is].place;
    let same_in_both = |was: usize, is: usize| same_name(was, is) && same_place(was, is);
    let same_position = |was: usize, is: usize| !old[was].is_adrift && reads_the_same && was == is;
    pair(old.len(), new.len(), &[&same_in_both, &same_place, &same_position, &same_name])
}

/// The bindings of two versions of a rule.
pub(super) struct Bindings<'b> {
    pub old: &'b [Text],
    pub new: &'b [Text],
    /// For each new one, the old one that it is.
    pub sources: &'b [Option<usize>],
}

impl Bindings<'_> {
    /// Whether a part means the same for an instance as it did.
    pub fn agree(&self, before: Option<&Part>, after: Option<&Part>) -> bool {
        let (Some(before), Some(after)) = (before, after) else { return before.is_none() && after.is_none() };
        let is_same = |(was, is): (&Text, &Text)| {
            let was = self.old.iter().position(|binding| binding == was);
            match self.new.iter().position(|binding| binding == is) {
                Some(is) => was.is_some() && self.sources[is] == was,
                None => was.is_none(),
            }
        };
        before.meaning == after.meaning && before.variables.iter().zip(&after.variables).all(is_same)
    }
}

pub(super) fn reads_alike(before: Option<&Part>, after: Option<&Part>) -> bool {
    before.map(|part| part.meaning) == after.map(|part| part.meaning)
}
