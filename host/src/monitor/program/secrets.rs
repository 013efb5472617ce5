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
    /// It was denied under `observe`, and so has happened too.
    Both,
}

/// Gives what to put in place of a value, or `None` if that is there already.
type Mask = fn(&Value) -> Option<Value>;

fn redacted(value: &Value) -> Option<Value> {
    (value.as_str() != Some(REDACTED)).then(|| REDACTED.into())
}

/// Hides the `text` of a tool's answer. Returns whether that changed it.
pub(crate) fn redact_text(atom: &mut Atom) -> bool {
    let Some(record) = atom.args.values.first_mut() else { return false };
    let hidden =
        record.with_parts(|_, name, part| redacted(part).filter(|_| name.is_some_and(|name| **name == *"text")));
    hidden.map(|hidden| *record = hidden).is_some()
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

    /// Whether any argument of an attempt may be a secret: it lacks the shape of its declaration, and that names one.
    pub fn may_misplace_secret(&self, atom: &Atom) -> bool {
        let Some(stream) = self.stream_ids.get(&atom.name).map(|stream| &self.rules.streams[*stream]) else {
            return false;
        };
        !stream.shape.fits(atom.args.values())
            && match &stream.shape {
                Shape::Positional(columns) => columns.iter().any(|column| self.settings.hides(column)),
                Shape::Fields(fields) => fields.iter().any(|(field, _)| self.settings.hides(field)),
            }
    }

    /// Strips the copy of an input that is kept to be taken again, given whether the gate `allowed` it.
    /// Returns whether that changed it.
    pub fn strip_secrets(&self, body: &mut Body, allowed: Option<bool>, observe: bool) -> bool {
        let strip = |verb: Verb, atom: &mut Atom| match (verb, self.fact_ids.get(&atom.name)) {
            (Verb::Event, _) => self.strip_event(atom, Outcome::Happened),
            (_, None) => false,
            (_, Some(&fact)) => {
                // The step has made its digests from the converted values.
                self.rules.facts[fact].types.convert(&mut atom.args.values);
                self.strip_fact(fact, &mut atom.args.values)
            }
        };
        match body {
            _ if self.secrets.is_none() => false,
            Body::Attempt(atom) => self.strip_event(atom, self.outcome(atom, allowed, observe)),
            Body::One(verb, atom) => strip(*verb, atom),
            Body::All(parts) => {
                let mut has_changed = false;
                for (verb, atom) in parts {
                    has_changed |= strip(*verb, atom);
                }
                has_changed
            }
            Body::Tick | Body::End | Body::Reply(_) => false,
        }
    }

    /// Takes out all that `audit.redact` names, whatever the rules read. Returns whether that changed it.
    pub(in crate::monitor) fn strip_whole(&self, atom: &mut Atom) -> bool {
        let names = self.argument_names(&atom.name);
        let is_hidden = |column| self.hides_column(names, column);
        self.secrets.is_some() && self.strip_tuple(&mut atom.args.values, is_hidden, redacted, |_| [Need::nothing()])
    }

    /// How a step records an attempt. Even under `observe`, one that does not fit has not happened.
    fn outcome(&self, atom: &Atom, allowed: Option<bool>, observe: bool) -> Outcome {
        let misfit = || self.rules.streams[*self.stream_ids.get(&atom.name)?].misfit(atom.args.values());
        match allowed {
            Some(true) => Outcome::Happened,
            Some(false) if !observe || misfit().is_some() => Outcome::Denied,
            _ => Outcome::Both,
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
        let is_hidden = |column| self.hides_column(&self.rules.facts[fact].columns, column);
        self.strip_tuple(tuple, is_hidden, stand_in, |column| [needs.facts[fact].item(column)])
    }

    fn hides_column(&self, names: &[Text], column: usize) -> bool {
        names.get(column).is_some_and(|name| self.settings.hides(name))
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
        let needs_of = |column| {
            if is_record { [own.item(column), any, denied] } else { [own, any, denied].map(|need| need.item(column)) }
        };
        let hides_all = self.may_misplace_secret(atom);
        if let (true, [record]) = (hides_all && is_record, &mut atom.args.values[..]) {
            // It stays a record, so that it is admitted as before.
            let Some(stripped) = self.with_stripped_parts(record, true, needs_of(0), redacted) else { return false };
            *record = stripped;
            return true;
        }
        let strips_text = self.text_repeats_secret(atom)
            && !needs_of(0).iter().any(|need| need.field("text").is_touched())
            && redact_text(atom);
        let names = self.argument_names(&atom.name);
        let is_hidden = |column| hides_all || self.hides_column(names, column);
        self.strip_tuple(&mut atom.args.values, is_hidden, redacted, needs_of) || strips_text
    }

    #[inline(never)]
    fn strip_tuple<'n, const N: usize>(
        &self,
        tuple: &mut [Value],
        is_hidden: impl Fn(usize) -> bool,
        mask: Mask,
        needs_of: impl Fn(usize) -> [&'n Need; N],
    ) -> bool {
        let mut has_changed = false;
        for (column, value) in tuple.iter_mut().enumerate() {
            if let Some(stripped) = self.stripped(value, is_hidden(column), needs_of(column), mask) {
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
        self.with_stripped_parts(value, is_hidden, needs, mask)
    }

    fn with_stripped_parts<const N: usize>(
        &self,
        value: &Value,
        is_hidden: bool,
        needs: [&Need; N],
        mask: Mask,
    ) -> Option<Value> {
        value.with_parts(|position, name, part| {
            let is_hidden = is_hidden || name.is_some_and(|name| self.settings.hides(name));
            self.stripped(part, is_hidden, needs.map(|need| need.part(position, name)), mask)
        })
    }
}
