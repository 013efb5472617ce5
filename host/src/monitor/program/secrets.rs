//! Takes out of events and facts what `audit.redact` names and no rule needs once the gate has decided.
//!
//! Stripping twice gives what stripping once does, so an agent that is given a stripped input ends up the same.

use super::digest::stand_in;
use super::{Need, Needs, Program};
use crate::input::{Atom, Body, Verb};
use crate::lang::ir::{ANY, DENIED, FactId, Shape};
use crate::value::{Text, Value};

/// What the log, and an agent's history, have in place of a value.
pub(crate) const REDACTED: &str = "[redacted]";

/// What became of an event or an attempt, which decides the patterns that can see it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Happened,
    Denied,
    /// It may be recorded either way, or under `observe` both.
    Unknown,
}

/// Gives what to put in place of a value, or `None` if that is there already.
type Mask = fn(&Value) -> Option<Value>;

fn redacted(value: &Value) -> Option<Value> {
    (value.as_str() != Some(REDACTED)).then(|| REDACTED.into())
}

impl Program {
    /// The names of the arguments that a fact, event or action is given by position.
    pub fn argument_names(&self, name: &Text) -> &[Text] {
        if let Some(fact) = self.fact_ids.get(name) {
            return &self.rules.facts[*fact].columns;
        }
        match self.stream_ids.get(name).map(|stream| &self.rules.streams[*stream].shape) {
            Some(Shape::Positional(columns)) => columns,
            _ => &[],
        }
    }

    /// Strips the copy of an input that is kept to be taken again, with the gate's decision given.
    /// Returns whether that changed it.
    pub fn strip_secrets(&self, body: &mut Body) -> bool {
        let strip = |verb: Verb, atom: &mut Atom| match verb {
            Verb::Event => self.strip_event(atom, Outcome::Happened),
            Verb::Assert | Verb::Retract => {
                self.fact_ids.get(&atom.name).is_some_and(|fact| self.strip_fact(*fact, &mut atom.args.values))
            }
        };
        match body {
            _ if self.secrets.is_none() => false,
            Body::Attempt(atom) => self.strip_event(atom, Outcome::Unknown),
            Body::One(verb, atom) => strip(*verb, atom),
            Body::All(parts) => {
                let mut has_changed = false;
                for (verb, atom) in parts {
                    has_changed |= strip(*verb, atom);
                }
                has_changed
            }
            Body::Tick | Body::End => false,
        }
    }

    /// Returns whether that changed it.
    #[inline(always)]
    pub(in crate::monitor) fn strip_event(&self, atom: &mut Atom, outcome: Outcome) -> bool {
        self.secrets.as_ref().is_some_and(|needs| self.strip_arguments(needs, atom, outcome))
    }

    /// Returns whether that changed it.
    #[inline(always)]
    pub(in crate::monitor) fn strip_fact(&self, fact: FactId, tuple: &mut [Value]) -> bool {
        let Some(needs) = &self.secrets else { return false };
        self.strip_tuple(tuple, &self.rules.facts[fact].columns, stand_in, |column| [needs.facts[fact].item(column)])
    }

    #[inline(never)]
    fn strip_arguments(&self, needs: &Needs, atom: &mut Atom, outcome: Outcome) -> bool {
        let stream = self.stream_ids.get(&atom.name).copied();
        // As `admit` will have it, for an input that has yet to be admitted.
        let has_fields = stream.is_some_and(|stream| matches!(self.rules.streams[stream].shape, Shape::Fields(_)));
        let is_record = atom.args.record().is_some() || has_fields && matches!(atom.args.values(), [Value::Record(_)]);
        let of = |stream: Option<usize>, unless: Outcome| {
            stream.filter(|_| outcome != unless).map_or(Need::nothing(), |stream| &needs.streams[stream])
        };
        let own = of(stream, Outcome::Denied);
        // These two see it as `{name, args}`.
        let wrapped = [of(Some(ANY), Outcome::Denied), of(Some(DENIED), Outcome::Happened)];
        let [any, denied] = wrapped.map(|need| need.item(0).field("args"));
        self.strip_tuple(&mut atom.args.values, self.argument_names(&atom.name), redacted, |column| {
            if is_record { [own.item(column), any, denied] } else { [own, any, denied].map(|need| need.item(column)) }
        })
    }

    #[inline(never)]
    fn strip_tuple<'n, const N: usize>(
        &self,
        tuple: &mut [Value],
        names: &[Text],
        mask: Mask,
        needs_of: impl Fn(usize) -> [&'n Need; N],
    ) -> bool {
        let mut has_changed = false;
        for (column, value) in tuple.iter_mut().enumerate() {
            let is_hidden = names.get(column).is_some_and(|name| self.settings.hides(name));
            if let Some(stripped) = self.stripped(value, is_hidden, needs_of(column), mask) {
                *value = stripped;
                has_changed = true;
            }
        }
        has_changed
    }

    /// `None` if the value stays as it is. Of a hidden one that a pattern takes apart, the other parts go.
    fn stripped<const N: usize>(&self, value: &Value, is_hidden: bool, needs: [&Need; N], mask: Mask) -> Option<Value> {
        if needs.iter().any(|need| need.is_whole()) {
            return None;
        }
        if is_hidden && !needs.iter().any(|need| need.is_touched()) {
            return mask(value);
        }
        value.with_parts(|position, name, part| {
            let is_hidden = is_hidden || name.is_some_and(|name| self.settings.hides(name));
            self.stripped(part, is_hidden, needs.map(|need| need.part(position, name)), mask)
        })
    }
}
