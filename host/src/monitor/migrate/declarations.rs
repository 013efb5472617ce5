//! How the facts, events and actions of two versions differ.

use foldhash::{HashMap, HashSet};

use super::facts::starts_differently;
use super::needs::Needs;
use super::nulls::NewNeed;
use super::replacements::Replacements;
use super::reshape::{Reshape, arguments};
use super::retype::Retyping;
use super::uses::{Uses, is_within};
use super::variables::Places;
use crate::lang::ir::{ANY, DENIED, Fact, Feed, Query, Reads, RuleBody, RuleId, Shape, Stream};
use crate::monitor::Program;
use crate::value::Text;

#[derive(Default)]
pub(super) struct Declarations {
    /// The facts that both versions declare, but differently.
    pub facts: HashMap<Text, Reshape>,
    /// The same for events and actions.
    pub streams: HashMap<Text, Reshape>,
    pub retyped: HashMap<Text, Retyping>,
    /// The events and actions that only the old one declares.
    pub gone: Vec<Stream>,
    pub replacements: Replacements,
    /// The places of the arguments whose renaming is in doubt.
    uncertain: Vec<String>,
    /// Whether the new one declares a name that the old did not, which an agent may know from before that.
    has_new_names: bool,
    /// Whether it fills a fact from a file that agents have had rows of.
    has_new_files: bool,
    /// Those of the new version.
    pub needs: Needs,
    pub newly_needed: Vec<NewNeed>,
    /// The facts and events whose rows can differ afterwards.
    moved: HashSet<Text>,
    moves_events: bool,
    replaced_plugins: Vec<Text>,
}

pub(super) fn shape_of(fact: &Fact) -> Shape {
    Shape::Positional(fact.columns.clone())
}

impl Declarations {
    pub fn compare(old: &Program, new: &Program, replaced: &[Text], successors: &[Option<RuleId>]) -> Declarations {
        let mut all = Declarations { replaced_plugins: replaced.to_vec(), ..Declarations::default() };
        for (id, fact) in new.rules.facts.iter().enumerate() {
            let old_id = old.fact_ids.get(&fact.name).copied();
            let before = old_id.map(|before| &old.rules.facts[before]);
            all.has_new_names |= before.is_none();
            all.has_new_files |=
                new.facts[id].is_read_only && old_id.is_some_and(|before| !old.facts[before].is_read_only);
            if let Some(before) = before.filter(|before| !before.has_shape_of(fact)) {
                let reshape = Reshape::between(shape_of(before), shape_of(fact));
                all.moved.extend((reshape.moves_rows() || before.key != fact.key).then(|| fact.name.clone()));
                all.facts.insert(fact.name.clone(), reshape);
            }
            all.moved.extend(starts_differently(old, new, id).then(|| fact.name.clone()));
        }
        for stream in &new.rules.streams[DENIED..] {
            let before = old.stream_ids.get(&stream.name).map(|before| &old.rules.streams[*before]);
            all.has_new_names |= before.is_none();
            if let Some(before) = before.filter(|before| before.shape != stream.shape) {
                let reshape = Reshape::between(before.shape.clone(), stream.shape.clone());
                all.moves_events |= reshape.moves_rows();
                all.moved.extend(reshape.moves_rows().then(|| stream.name.clone()));
                all.streams.insert(stream.name.clone(), reshape);
            }
        }
        let is_gone = |stream: &&Stream| !new.stream_ids.contains_key(&stream.name);
        all.gone = old.rules.streams[DENIED..].iter().filter(is_gone).cloned().collect();
        all.retyped = Retyping::all(old, new);
        all.replacements = Replacements::between(old, new, successors);
        all.needs = Needs::of(new);
        let needed_before = Needs::of(old);
        all.question_renamings(old, new, &needed_before);
        all.newly_needed = NewNeed::all(old, new, &needed_before, &all);
        all
    }

    /// Marks each renamed argument that the rules do not use as they did.
    fn question_renamings(&mut self, old: &Program, new: &Program, needed_before: &Needs) {
        if self.facts.values().chain(self.streams.values()).all(|reshape| reshape.renamed().is_empty()) {
            return;
        }
        let before = Uses::of(Places::renamed(old, self));
        let after = Uses::of(Places::as_they_are(new));
        let facts = self.facts.iter_mut().map(|(name, reshape)| (name, reshape, false));
        for (name, reshape, is_event) in facts.chain(self.streams.iter_mut().map(|(name, own)| (name, own, true))) {
            for position in reshape.renamed() {
                let was = arguments(&reshape.old)[position];
                let is = arguments(&reshape.new)[position];
                let place = format!("{name}.{is}");
                let agree_inside_args = needed_before.has_inside_args(&reshape.old, position, was)
                    == self.needs.has_inside_args(&reshape.new, position, is);
                let is_certain = before.agree(&after, &place)
                    && needed_before.has(name, was) == self.needs.has(name, is)
                    && (!is_event || agree_inside_args);
                if !is_certain {
                    reshape.question(position);
                    self.uncertain.push(place);
                    self.moved.insert(name.clone());
                    self.moves_events |= is_event;
                }
            }
        }
    }

    /// Whether a place is in an argument that may or may not be an old one renamed.
    pub fn is_uncertain(&self, place: &str) -> bool {
        self.uncertain.iter().any(|argument| is_within(place, argument))
    }

    pub fn may_raise_doubt(&self) -> bool {
        self.has_new_names
            || self.has_new_files
            || !self.facts.is_empty()
            || !self.retyped.is_empty()
            || self.moves_events
            || self.replacements.may_raise_doubt()
            || !self.newly_needed.is_empty()
    }

    /// The new shape of the rows of an event, if they can differ.
    pub fn moved_stream(&self, name: &Text) -> Option<&Reshape> {
        self.streams.get(name).filter(|_| self.moved.contains(name))
    }

    pub fn moves_events(&self) -> bool {
        self.moves_events
    }

    /// Whether a query of the new version may come out differently, although it is written as before.
    pub fn unsettles(&self, new: &Program, query: &Query) -> bool {
        let changes = |name: &Text| self.moved.contains(name) || self.retyped.get(name).is_some_and(Retyping::converts);
        Reads::of(&query.body, &new.rules.procedures).feeds.iter().any(|feed| match *feed {
            Feed::Fact(fact) => changes(&new.rules.facts[fact].name),
            Feed::Past(ANY | DENIED, _) => self.moves_events || self.retyped.values().any(Retyping::converts),
            Feed::Past(stream, _) => changes(&new.rules.streams[stream].name),
            Feed::Present(_) => false,
            Feed::Plugin(plugin) => {
                let plugin = &new.rules.plugins[plugin];
                self.replaced_plugins.contains(&plugin.name) || plugin.reads.iter().any(changes)
            }
        })
    }

    /// Whether the values that a rule holds may belong to other arguments now, although it is written as before.
    pub fn moves_values_of(&self, new: &Program, rule: RuleId) -> bool {
        let RuleBody::Temporal(temporal) = &new.rules.rules[rule].body else { return false };
        if new.temporals[rule].plugin_blocks.is_some() && (self.moves_events || !self.gone.is_empty()) {
            return true;
        }
        if self.facts.is_empty() && !self.moves_events {
            return false;
        }
        let sequences = [&temporal.after, &temporal.unless].into_iter().flatten();
        let blocks = new.rules.blocks.iter().filter(|block| block.rule == rule).map(|block| &block.trigger);
        let mut triggers = sequences.flat_map(|sequence| sequence.choices.iter().flatten()).chain(blocks);
        triggers.any(|trigger| trigger.stream > DENIED && self.moved.contains(&new.rules.streams[trigger.stream].name))
            || temporal.context.as_ref().is_some_and(|context| self.unsettles(new, context))
    }
}
