//! Finds the facts and histories that the rules no longer read, and what they seem to read in their place.
//!
//! A name cannot be told from a new one when it changes, so these are only grounds for doubt.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::Doubt;
use super::facts::asserted;
use super::ledger::Ledger;
use super::reshape::arguments;
use crate::lang::ir::{DENIED, Feed, Query, Reads, RuleId};
use crate::monitor::{Agent, Program};
use crate::value::Text;

/// A fact or an event, as stored rows belong to it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Stored {
    Fact(Text),
    History(Text),
}

impl Stored {
    fn name(&self) -> &Text {
        let (Stored::Fact(name) | Stored::History(name)) = self;
        name
    }

    /// There are none if it is not declared.
    fn arguments<'p>(&self, program: &'p Program) -> Option<Vec<&'p Text>> {
        Some(match self {
            Stored::Fact(name) => program.rules.facts[*program.fact_ids.get(name)?].columns.iter().collect(),
            Stored::History(name) => arguments(&program.rules.streams[*program.stream_ids.get(name)?].shape),
        })
    }

    fn describe(&self) -> String {
        match self {
            Stored::Fact(name) => format!("the fact `{name}`"),
            Stored::History(name) => format!("the history of `{name}`"),
        }
    }
}

#[derive(Default)]
pub(super) struct Replacements {
    /// What the new rules seem to read in place of something.
    others: BTreeMap<Stored, Stored>,
    /// What is still declared, but only the old rules read.
    unread: Vec<Stored>,
}

impl Replacements {
    pub fn between(old: &Program, new: &Program, successors: &[Option<RuleId>]) -> Replacements {
        let read_before = stored_for(old, old.rules.queries());
        let read_now = stored_for(new, new.rules.queries());
        let is_gone = |stored: &Stored| stored.arguments(new).is_none();
        let is_new = |stored: &Stored| stored.arguments(old).is_none();
        let unread: Vec<_> = read_before.difference(&read_now).filter(|stored| !is_gone(stored)).cloned().collect();
        let facts = old.rules.facts.iter().map(|fact| Stored::Fact(fact.name.clone()));
        let histories = old.rules.streams[DENIED..].iter().map(|stream| Stored::History(stream.name.clone()));

        let newly_read = read_now.iter().filter(|stored| is_new(stored));
        let by_name: HashMap<_, _> = newly_read.clone().map(|stored| (stored.name(), stored)).collect();
        let by_arguments: HashMap<_, _> = newly_read.map(|stored| (stored.arguments(new), stored)).collect();
        let mut others = BTreeMap::new();
        for stored in facts.chain(histories).filter(is_gone).chain(unread.iter().cloned()) {
            if let Some(other) = by_name.get(stored.name()).or_else(|| by_arguments.get(&stored.arguments(old))) {
                others.insert(stored, (*other).clone());
            }
        }
        for (before, rule) in successors.iter().enumerate().filter_map(|(before, rule)| Some((before, (*rule)?))) {
            let own_before = stored_for(old, old.rules.queries_of(before));
            let own_now = stored_for(new, new.rules.queries_of(rule));
            for stored in own_before.difference(&own_now) {
                // The new name may have been declared by an earlier reload.
                let is_twin =
                    |other: &Stored| !read_before.contains(other) && other.arguments(new) == stored.arguments(old);
                let mut added = own_now.difference(&own_before);
                if let Some(other) = added.find(|other| is_gone(stored) || is_new(other) || is_twin(other)) {
                    others.entry(stored.clone()).or_insert_with(|| other.clone());
                }
            }
        }
        Replacements { others, unread }
    }

    pub fn may_raise_doubt(&self) -> bool {
        !self.others.is_empty()
    }

    pub fn doubt(&self, agent: &Agent, old: &Program, new: &Program) -> Option<Doubt> {
        // While both facts are declared, rows under the new name show that the host has moved them there.
        let has_moved_on = |stored: &Stored, other: &Stored| {
            matches!(other, Stored::Fact(_)) && stored.arguments(new).is_some() && agent.has_rows(old, other)
        };
        let mut others = self.others.iter();
        let (stored, other) =
            others.find(|(stored, other)| agent.has_rows(old, stored) && !has_moved_on(stored, other))?;
        Some(Doubt {
            span: new.rules.declaration_of(other.name()),
            what: format!("{}, which would stop counting now that rules read {}", stored.describe(), other.describe()),
            advice: format!("keep `{}` as it was declared and have the rules read both", stored.name()),
        })
    }

    /// Before the agent moves.
    pub fn note_unread(&self, agent: &Agent, old: &Program, ledger: &mut Ledger) {
        for stored in self.unread.iter().filter(|stored| agent.has_rows(old, stored)) {
            ledger.note(format!(
                "no rule reads {} any more, so what agents hold of it does not count",
                stored.describe()
            ));
        }
    }
}

impl Agent {
    /// Initial facts are the policy's, and not the agent's.
    fn has_rows(&self, program: &Program, stored: &Stored) -> bool {
        match stored {
            Stored::Fact(name) => program.fact_ids.get(name).is_some_and(|&fact| {
                self.world.facts.get(fact).is_some_and(|relation| !asserted(relation, &program.facts[fact]).is_empty())
            }),
            Stored::History(name) => program
                .stream_ids
                .get(name)
                .and_then(|stream| self.world.logs.get(*stream))
                .is_some_and(|log| log.len() > 0),
        }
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
