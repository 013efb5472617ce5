//! Describes what a version's rules do with each argument. An argument that has another name is certainly the same one
//! only if they do with it what they did: `ban(u, by)` may have become `ban(admin, user)`, in the other order.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::variables::Places;
use crate::lang::ir::{DENIED, Expr, Op, OpKind, Pat, Query, RuleBody, RuleId, Rules, Slot, StreamId, Trigger};

/// For each place in a pattern, the constants that are there, and where else a variable that is there is mentioned.
pub(super) struct Uses(BTreeMap<String, BTreeSet<String>>);

impl Uses {
    pub fn of(places: Places<'_>) -> Uses {
        let rules = &places.program.rules;
        let mut uses = Uses(BTreeMap::new());
        for rule in 0..rules.rules.len() {
            uses.add_rule(places, rule);
        }
        for reaction in &rules.reactions {
            let mut sites = Sites::new(places);
            sites.add_event(reaction.trigger.stream, &reaction.trigger.args);
            sites.add_body(&reaction.trigger.query.body);
            uses.add(sites);
        }
        let effects = rules.reactions.iter().flat_map(|reaction| &reaction.effects).map(|effect| &effect.query);
        for query in effects.chain(rules.procedures.iter().map(|procedure| &procedure.query)) {
            let mut sites = Sites::new(places);
            for slot in 0..query.inputs {
                sites.add(slot, format!("input {slot}"));
            }
            sites.add_body(&query.body);
            sites.add_outputs(query);
            uses.add(sites);
        }
        uses
    }

    /// Whether two versions use the argument at a place alike.
    pub fn agree(&self, other: &Uses, argument: &str) -> bool {
        let is_inside = |(place, _): &(&String, _)| is_within(place, argument);
        self.0.iter().filter(is_inside).eq(other.0.iter().filter(is_inside))
    }

    fn add_rule(&mut self, places: Places<'_>, rule: RuleId) {
        let rules = &places.program.rules;
        let (bindings, context) = match &rules.rules[rule].body {
            RuleBody::Temporal(temporal) => (places.bindings(temporal), temporal.context.as_ref()),
            RuleBody::Gate { .. } => (Vec::new(), None),
        };
        let triggers = triggers(rules, rule);
        for query in rules.queries_of(rule) {
            let mut sites = Sites::new(places);
            let block = rules.blocks.iter().find(|block| block.trigger.query.id == query.id);
            for slot in 0..query.inputs {
                let binding = match block {
                    Some(block) => bindings.iter().find(|binding| block.captured.get(slot) == Some(&binding.name)),
                    None => bindings.get(slot),
                };
                let place = binding.and_then(|binding| binding.place.clone());
                sites.add(slot, place.unwrap_or_else(|| "input".into()));
            }
            match triggers.get(&query.id) {
                Some(trigger) => sites.add_event(trigger.stream, &trigger.args),
                // Its outputs are the bindings, as a trigger's are, and those count where they are used.
                None if context.is_some_and(|context| context.id == query.id) => {}
                None => sites.add_outputs(query),
            }
            sites.add_body(&query.body);
            self.add(sites);
        }
    }

    fn add(&mut self, sites: Sites<'_>) {
        for (place, constant) in sites.constants {
            self.0.entry(place).or_default().insert(constant);
        }
        for all in sites.of_slots.values() {
            for site in all.iter().filter(|_| all.len() > 1) {
                self.0.entry(site.clone()).or_default().extend(all.iter().cloned());
            }
        }
    }
}

/// Whether a place is that of an argument, or of a part of it.
pub(super) fn is_within(place: &str, argument: &str) -> bool {
    place.strip_prefix(argument).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

/// The patterns of a rule, by the id of their query.
fn triggers(rules: &Rules, rule: RuleId) -> HashMap<usize, &Trigger> {
    let mut all: Vec<&Trigger> = Vec::new();
    match &rules.rules[rule].body {
        RuleBody::Gate { trigger, .. } => all.push(trigger),
        RuleBody::Temporal(temporal) => {
            all.extend(temporal.after.iter().chain(&temporal.unless).flat_map(|own| own.choices.iter().flatten()));
            all.extend(temporal.expecting.iter().flat_map(|own| own.levels.iter().flatten().flatten()));
            all.extend(rules.blocks.iter().filter(|block| block.rule == rule).map(|block| &block.trigger));
        }
    }
    all.into_iter().map(|trigger| (trigger.query.id, trigger)).collect()
}

/// Where one query mentions each variable, in words that neither its name nor the order of arguments can change.
struct Sites<'p> {
    places: Places<'p>,
    of_slots: BTreeMap<Slot, BTreeSet<String>>,
    constants: Vec<(String, String)>,
}

impl<'p> Sites<'p> {
    fn new(places: Places<'p>) -> Sites<'p> {
        Sites { places, of_slots: BTreeMap::new(), constants: Vec::new() }
    }

    fn add(&mut self, slot: Slot, site: String) {
        self.of_slots.entry(slot).or_default().insert(site);
    }

    fn add_outputs(&mut self, query: &Query) {
        for (position, output) in query.outputs.iter().enumerate() {
            self.add_expr(output, &format!("output {position}"));
        }
    }

    fn add_body(&mut self, body: &[Op]) {
        for op in body {
            let kind = match &op.kind {
                OpKind::Fact { fact, args } => {
                    self.add_leaves(self.places.in_fact(*fact, args));
                    continue;
                }
                OpKind::Event { stream, args, .. } => {
                    self.add_event(*stream, args);
                    "window".into()
                }
                OpKind::Match(pat, _) | OpKind::In(pat, _) => {
                    self.add_term(pat, "term");
                    "value".into()
                }
                OpKind::Compare(comparison, ..) => format!("{comparison:?}"),
                OpKind::Test(test) => test.builtin.name.to_string(),
                OpKind::Aggregate { kind, .. } => kind.name().into(),
                _ => "call".into(),
            };
            for (position, expr) in op.exprs().into_iter().enumerate() {
                self.add_expr(expr, &format!("{kind} {position}"));
            }
            for inner in op.bodies() {
                self.add_body(inner);
            }
        }
    }

    fn add_event(&mut self, stream: StreamId, pats: &[Pat]) {
        if stream > DENIED {
            return self.add_leaves(self.places.in_event(stream, pats));
        }
        for pat in pats {
            self.add_term(pat, "any event");
        }
    }

    fn add_leaves(&mut self, leaves: Vec<(String, &Pat)>) {
        for (place, pat) in leaves {
            match pat {
                Pat::Bind(slot) | Pat::Check(slot) => self.add(*slot, place),
                Pat::Const(value) => self.constants.push((place, format!("= {value}"))),
                _ => {}
            }
        }
    }

    fn add_term(&mut self, pat: &Pat, site: &str) {
        pat.clone().visit_slots(&mut |slot| self.add(*slot, site.into()));
    }

    fn add_expr(&mut self, expr: &Expr, site: &str) {
        expr.clone().visit_slots(&mut |slot| self.add(*slot, site.into()));
    }
}
