//! How the facts, events and actions of two versions differ.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::Doubt;
use super::facts::starts_differently;
use super::needs::Needs;
use super::reshape::{Reshape, arguments};
use crate::lang::ir::{ANY, DENIED, Fact, Feed, Query, Reads, RuleBody, RuleId, Shape, Stream, StreamId};
use crate::monitor::Program;
use crate::value::Text;

/// A fact or an event, as stored rows belong to it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Stored {
    Fact(Text),
    History(Text),
}

impl Stored {
    fn name(&self) -> &Text {
        let (Stored::Fact(name) | Stored::History(name)) = self;
        name
    }

    fn arguments<'p>(&self, program: &'p Program) -> Option<Vec<&'p Text>> {
        Some(match self {
            Stored::Fact(name) => program.rules.facts[*program.fact_ids.get(name)?].columns.iter().collect(),
            Stored::History(name) => arguments(&program.rules.streams[*program.stream_ids.get(name)?].shape),
        })
    }
}

#[derive(Default)]
pub(super) struct Declarations {
    /// The facts that both versions declare, but differently.
    pub facts: HashMap<Text, Reshape>,
    /// The same for events and actions.
    pub streams: HashMap<Text, Reshape>,
    /// The events and actions that only the old one declares.
    pub gone: Vec<Stream>,
    /// What only the old one declares, with what the new rules seem to read in its place.
    replacements: HashMap<Stored, Stored>,
    /// Whether the new one declares a name that the old did not, which an agent may know from before that.
    has_new_names: bool,
    /// Those of the new version.
    pub needs: Needs,
    /// Each fact or event with an argument that only the new rules depend on.
    pub newly_needed: Vec<(Text, Text)>,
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
            let before = old.fact_ids.get(&fact.name).map(|before| &old.rules.facts[*before]);
            all.has_new_names |= before.is_none();
            if let Some(before) = before.filter(|before| *before != fact) {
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
        all.find_replacements(old, new, successors);
        all.needs = Needs::of(new);
        let needed_before = Needs::of(old);
        let is_new = |(name, argument): &&(Text, Text)| !needed_before.has(name, argument);
        all.newly_needed = all.needs.arguments().filter(is_new).cloned().collect();
        all
    }

    /// A name cannot be told from a new one when it changes, so these are only grounds for doubt.
    fn find_replacements(&mut self, old: &Program, new: &Program, successors: &[Option<RuleId>]) {
        let facts = old.rules.facts.iter().filter(|fact| !new.fact_ids.contains_key(&fact.name));
        let facts = facts.map(|fact| Stored::Fact(fact.name.clone()));
        let gone: Vec<_> = facts.chain(self.gone.iter().map(|stream| Stored::History(stream.name.clone()))).collect();
        if gone.is_empty() {
            return;
        }
        let mut newly_read = stored_for(new, new.rules.queries());
        newly_read.retain(|stored| stored.arguments(old).is_none());
        let by_name: HashMap<_, _> = newly_read.iter().map(|stored| (stored.name(), stored)).collect();
        let by_arguments: HashMap<_, _> = newly_read.iter().map(|stored| (stored.arguments(new), stored)).collect();
        for stored in gone {
            if let Some(other) = by_name.get(stored.name()).or_else(|| by_arguments.get(&stored.arguments(old))) {
                self.replacements.insert(stored, (*other).clone());
            }
        }
        for (before, rule) in successors.iter().enumerate().filter_map(|(before, rule)| Some((before, (*rule)?))) {
            let read_before = stored_for(old, old.rules.queries_of(before));
            let read_now = stored_for(new, new.rules.queries_of(rule));
            let Some(other) = read_now.difference(&read_before).next().cloned() else { continue };
            for stored in read_before.into_iter().filter(|stored| stored.arguments(new).is_none()) {
                self.replacements.entry(stored).or_insert_with(|| other.clone());
            }
        }
    }

    pub fn may_raise_doubt(&self) -> bool {
        self.has_new_names || !self.facts.is_empty() || self.moves_events || !self.replacements.is_empty()
    }

    /// For rows that an agent holds of something that is no longer declared.
    pub fn doubt_about_replaced(&self, stored: &Stored, new: &Program) -> Option<Doubt> {
        let other = self.replacements.get(stored)?;
        let describe = |stored: &Stored| match stored {
            Stored::Fact(name) => format!("the fact `{name}`"),
            Stored::History(name) => format!("the history of `{name}`"),
        };
        Some(Doubt {
            span: new.rules.declaration_of(other.name()),
            what: format!("{}, which would stop counting now that rules read {}", describe(stored), describe(other)),
            advice: format!("keep `{}` as it was declared and have the rules read both", stored.name()),
        })
    }

    /// The new shape of the rows of an event, if they can differ.
    pub fn moved_stream(&self, name: &Text) -> Option<&Reshape> {
        self.streams.get(name).filter(|_| self.moved.contains(name))
    }

    pub fn moves_events(&self) -> bool {
        self.moves_events
    }

    fn moves_stream(&self, new: &Program, stream: StreamId) -> bool {
        match stream {
            ANY | DENIED => self.moves_events,
            _ => self.moved.contains(&new.rules.streams[stream].name),
        }
    }

    /// Whether a query of the new version may come out differently, although it is written as before.
    pub fn unsettles(&self, new: &Program, query: &Query) -> bool {
        Reads::of(&query.body, &new.rules.procedures).feeds.iter().any(|feed| match *feed {
            Feed::Fact(fact) => self.moved.contains(&new.rules.facts[fact].name),
            Feed::Past(stream, _) => self.moves_stream(new, stream),
            Feed::Present(_) => false,
            Feed::Plugin(plugin) => {
                let plugin = &new.rules.plugins[plugin];
                self.replaced_plugins.contains(&plugin.name)
                    || plugin.reads.iter().any(|name| self.moved.contains(name))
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
        triggers.any(|trigger| trigger.stream > DENIED && self.moves_stream(new, trigger.stream))
            || temporal.context.as_ref().is_some_and(|context| self.unsettles(new, context))
    }
}

/// The facts and histories that some queries read by name.
fn stored_for<'q>(program: &Program, queries: impl IntoIterator<Item = &'q Query>) -> BTreeSet<Stored> {
    let rules = &program.rules;
    let mut all = BTreeSet::new();
    for query in queries {
        for feed in Reads::of(&query.body, &rules.procedures).feeds {
            match feed {
                Feed::Fact(fact) => _ = all.insert(Stored::Fact(rules.facts[fact].name.clone())),
                Feed::Past(stream, _) if stream > DENIED => {
                    all.insert(Stored::History(rules.streams[stream].name.clone()));
                }
                Feed::Plugin(plugin) => all.extend(rules.plugins[plugin].reads.iter().map(|name| {
                    if program.fact_ids.contains_key(name) {
                        Stored::Fact(name.clone())
                    } else {
                        Stored::History(name.clone())
                    }
                })),
                _ => {}
            }
        }
    }
    all
}
