//! What a policy shows that it expects of a value, anywhere in its rules. It is how a choice is told from a slip:
//! `Limit == "none"` is no mistake on numbers, beside `Limit > 100`.

use foldhash::{HashMap, HashSet};

use super::kinds::{ALL, Bits, bits, bits_of, unquoted};
use crate::lang::flow::{Flow, Lookup, Place, Step, Term};
use crate::lang::ir::Rules;
use crate::lang::{Kinds, Span};
use crate::value::{Text, Value};

/// How many of the fields that are read in one place are compared with each other.
const MAX_FIELDS: usize = 256;
/// How many constants of one comparison are noted.
const MAX_CONSTANTS: usize = 1000;

#[derive(Default)]
struct Expectation {
    kinds: Bits,
    constants: HashSet<Value>,
    /// What those that are text spell, and what `get` gives in its place.
    covered: HashSet<Value>,
    fields: Vec<Field>,
}

struct Field {
    name: Text,
    stem: String,
    span: Span,
}

#[derive(Default)]
pub(super) struct Expected(HashMap<Place, Expectation>);

impl Expected {
    pub fn of(flow: &Flow<'_>) -> Expected {
        let mut expected = Expected::default();
        let constants = |term: &Term<'_>| if term.is_constant() { flow.constants(term) } else { Vec::new() };
        for [left, right] in flow.meetings.iter().map(|meeting| &meeting.sides) {
            for (term, other) in [(left, right), (right, left)] {
                let Some(own) = expected.at(term) else { continue };
                let constants = constants(other);
                own.kinds |= bits(&constants);
                own.covered.extend(constants.iter().take(MAX_CONSTANTS).filter_map(unquoted));
                own.constants.extend(constants.into_iter().take(MAX_CONSTANTS));
            }
        }
        for [left, right] in &flow.orderings {
            for (term, other) in [(left, right), (right, left)] {
                if let Some(own) = expected.at(term) {
                    own.kinds |= if other.is_constant() { bits(&constants(other)) } else { bits_of(Kinds::NUMBER) };
                }
            }
        }
        for call in &flow.uses {
            let Some(first) = call.args.first() else { continue };
            if let ("get", [_, name, default]) = (call.name, &call.args[..])
                && let [Value::Text(name)] = &constants(name)[..]
                && let Some(own) = expected.at(&first.part(Step::Field(name.clone())))
            {
                own.covered.extend(constants(default));
            } else if let Some(own) = expected.at(first) {
                own.kinds |= match call.name {
                    "kind" | "text" | "number" => ALL,
                    _ if call.accepts_first == Kinds::ANY => 0,
                    _ => bits_of(call.accepts_first),
                };
            }
        }
        for lookup in &flow.lookups {
            if let Some(own) = expected.at(&lookup.record).filter(|own| own.fields.len() < MAX_FIELDS) {
                own.fields.push(Field { name: lookup.name.clone(), stem: stem(&lookup.name), span: lookup.spot.span });
            }
        }
        expected
    }

    fn at(&mut self, term: &Term<'_>) -> Option<&mut Expectation> {
        Some(self.0.entry(term.place()?).or_default())
    }

    fn get(&self, term: &Term<'_>) -> Option<&Expectation> {
        self.0.get(&term.place()?)
    }

    pub fn kinds(&self, term: &Term<'_>) -> Bits {
        self.get(term).map_or(0, |own| own.kinds)
    }

    /// Whether the policy also tests the term for this constant in another form, as for `13` and for `"13"`.
    pub fn has_twin(&self, term: &Term<'_>, constant: &Value) -> bool {
        let is_here = |own: &Expectation| {
            own.covered.contains(constant) || unquoted(constant).is_some_and(|other| own.constants.contains(&other))
        };
        let is_item = |items: &Expectation| items.constants.contains(constant);
        self.get(term).is_some_and(is_here) || self.get(&term.part(Step::Each)).is_some_and(is_item)
    }

    /// The other names that the policy reads on purpose where it makes a lookup, however like its name they are.
    ///
    /// That another rule has `cabin` is no excuse for `cabbin`. It is for `cabins`, or if one rule has both.
    pub fn other_fields(&self, rules: &Rules, lookup: &Lookup<'_>) -> Vec<Text> {
        let own_stem = stem(&lookup.name);
        let own = lookup.spot.span;
        let is_inside =
            |part: Span, whole: Span| part.file == whole.file && (whole.start..whole.end).contains(&part.start);
        let last_before = rules.rules[..rules.rules.partition_point(|rule| rule.span <= own)].last();
        let rule = last_before.map(|rule| rule.span).filter(|rule| is_inside(own, *rule)).unwrap_or(own);
        let fields = self.get(&lookup.record).map_or(&[][..], |own| &own.fields);
        let meant = fields.iter().filter(|field| is_inside(field.span, rule) || field.stem == own_stem);
        meant.map(|field| field.name.clone()).filter(|name| *name != lookup.name).collect()
    }
}

fn stem(name: &str) -> String {
    name.to_lowercase().replace(['_', '-', ' '], "").trim_end_matches('s').to_owned()
}
