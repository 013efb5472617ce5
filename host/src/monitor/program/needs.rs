//! Which parts of each event, action and fact the rules look at.
//!
//! It is read off the patterns. A value that a pattern binds or compares is needed whole, whatever is then done with it.

use super::{NodeKind, Plans};
use crate::lang::ir::{EffectKind, Pat, Rules, Trigger};
use crate::value::Text;

/// What is looked at of one value, or of a tuple, whose columns are its items.
#[derive(Clone, Debug, Default)]
pub(crate) struct Need {
    is_whole: bool,
    /// At least its kind is, and its length or the names of its fields.
    is_touched: bool,
    items: Vec<Need>,
    fields: Vec<(Text, Need)>,
}

static NOTHING: Need = Need { is_whole: false, is_touched: false, items: Vec::new(), fields: Vec::new() };
static WHOLE: Need = Need { is_whole: true, is_touched: true, items: Vec::new(), fields: Vec::new() };

impl Need {
    pub fn nothing() -> &'static Need {
        &NOTHING
    }

    pub fn whole() -> &'static Need {
        &WHOLE
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    pub fn is_touched(&self) -> bool {
        self.is_touched
    }

    pub fn item(&self, position: usize) -> &Need {
        if self.is_whole { self } else { self.items.get(position).unwrap_or(&NOTHING) }
    }

    pub fn field(&self, name: &str) -> &Need {
        let found = self.fields.iter().find(|(field, _)| field.as_str() == name);
        if self.is_whole { self } else { found.map_or(&NOTHING, |(_, need)| need) }
    }

    /// A field if it has a name, and otherwise an item.
    pub fn part(&self, position: usize, name: Option<&Text>) -> &Need {
        name.map_or_else(|| self.item(position), |name| self.field(name))
    }

    fn add(&mut self, pat: &Pat) {
        match pat {
            Pat::Any => {}
            Pat::Bind(_) | Pat::Check(_) | Pat::Const(_) => *self = WHOLE.clone(),
            Pat::List(items) => self.add_items(items),
            Pat::Record(fields) => {
                self.is_touched = true;
                for (name, pat) in fields {
                    if self.fields.iter().all(|(known, _)| known != name) {
                        self.fields.push((name.clone(), Need::default()));
                    }
                    if let Some((_, need)) = self.fields.iter_mut().find(|(known, _)| known == name) {
                        need.add(pat);
                    }
                }
            }
        }
    }

    fn add_items(&mut self, pats: &[Pat]) {
        self.is_touched = true;
        self.items.resize(self.items.len().max(pats.len()), Need::default());
        for (need, pat) in self.items.iter_mut().zip(pats) {
            need.add(pat);
        }
    }
}

/// A [`Need`] for the tuples of each fact and each stream.
#[derive(Debug)]
pub(crate) struct Needs {
    pub facts: Vec<Need>,
    pub streams: Vec<Need>,
}

impl Needs {
    /// What is read of the facts and the history.
    pub fn of_stored(rules: &Rules, plans: &Plans) -> Needs {
        let of_key = |key| Need { items: vec![WHOLE.clone(); key], ..Need::default() };
        let facts = rules.facts.iter().map(|fact| of_key(fact.key)).collect();
        let mut needs = Needs { facts, streams: vec![Need::default(); rules.streams.len()] };
        // Every condition has a plan, wherever it was written.
        for node in &plans.nodes {
            match &node.kind {
                NodeKind::Fact { fact, args, .. } => needs.facts[*fact].add_items(args),
                NodeKind::Past { stream, args, .. } | NodeKind::Latest { stream, args, .. } => {
                    needs.streams[*stream].add_items(args);
                }
                NodeKind::Newest { markers, terms, .. } => {
                    for (marker, args) in markers.iter().zip(terms) {
                        needs.streams[marker.stream].add_items(args);
                    }
                }
                _ => {}
            }
        }
        for effect in rules.effects() {
            if let EffectKind::Retract(fact, pats) = &effect.kind {
                needs.facts[*fact].add_items(pats);
            }
        }
        for plugin in &rules.plugins {
            // A plugin that may change a fact may retract it by any pattern.
            for fact in plugin.reads.iter().chain(&plugin.effects).filter_map(|name| plans.fact_ids.get(name)) {
                needs.facts[*fact] = WHOLE.clone();
            }
            for stream in plugin.reads.iter().filter_map(|name| plans.stream_ids.get(name)) {
                needs.streams[*stream] = WHOLE.clone();
            }
        }
        needs
    }

    /// That, and what is read of an event while it is present. Only the patterns of gate rules and blocks are left out.
    pub fn after_the_gate(rules: &Rules, plans: &Plans) -> Needs {
        let mut needs = Needs::of_stored(rules, plans);
        for node in &plans.nodes {
            if let NodeKind::Present { stream, args, .. } = &node.kind {
                needs.streams[*stream].add_items(args);
            }
        }
        for trigger in listening(rules) {
            needs.streams[trigger.stream].add_items(&trigger.args);
        }
        needs
    }
}

/// The patterns of reactions and sequences.
fn listening(rules: &Rules) -> Vec<&Trigger> {
    let mut triggers: Vec<_> = rules.reactions.iter().map(|reaction| &reaction.trigger).collect();
    for (_, temporal) in rules.temporals() {
        for sequence in temporal.after.iter().chain(&temporal.unless) {
            triggers.extend(sequence.choices.iter().flatten());
        }
        for expecting in &temporal.expecting {
            triggers.extend(expecting.levels.iter().flatten().flatten());
        }
    }
    triggers
}
