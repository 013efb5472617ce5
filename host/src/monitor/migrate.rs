//! Carries an agent's state from one version of a policy to the next.
//!
//! Facts and history are matched by name, and rules by meaning. What is stored as the new version would store it is
//! moved, not copied, so the usual reload costs an agent next to nothing.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::agent::{Agent, Recorded};
use super::program::Program;
use super::solve::as_record;
use super::state::{Log, Occurrence, Relation, Stamp};
use crate::lang::ir::{ANY, DENIED, Fact, FactId, Feed, Lookback, Reads, RuleBody, RuleId, StreamId};
use crate::value::{Text, Tuple, Value};

/// How two versions differ.
#[derive(Default)]
pub(crate) struct Migration {
    /// For each old rule, the new one that means the same.
    pub(super) rules: Vec<Option<RuleId>>,
    /// For each old block plan, the new one.
    pub(super) blocks: Vec<Option<usize>>,
    /// The new temporal rules that no old one equals.
    pub(super) fresh: Vec<RuleId>,
    /// The unchanged ones whose conditions may now come out differently.
    pub(super) unsettled: Vec<RuleId>,
    /// What the new and changed rules and reactions look back at, each with its name.
    lookbacks: Vec<(Text, Lookback)>,
    pub added: Vec<String>,
    pub changed: Vec<String>,
    pub removed: Vec<String>,
}

fn same_shape(a: &Fact, b: &Fact) -> bool {
    a.key == b.key && a.columns.len() == b.columns.len()
}

fn tuples(relation: &Relation) -> impl Iterator<Item = &Tuple> {
    relation.table.all().map(|row| &relation.table[row].tuple)
}

fn with_key<'a>(relation: &'a Relation, key: &[Value]) -> Option<&'a Tuple> {
    relation.table.find(key).map(|row| &relation.table[row].tuple)
}

impl Migration {
    /// `replaced` names the plugins that may answer differently now.
    pub fn new(old: &Program, new: &Program, replaced: &[Text]) -> Migration {
        let by_name: HashMap<&Text, RuleId> = new.rules.rules.iter().map(|rule| &rule.name).zip(0..).collect();
        let mut migration = Migration { blocks: vec![None; old.blocks.len()], ..Migration::default() };
        // For each new rule: whether an old one has its name, and if so whether that means the same.
        let mut kept = vec![None; new.rules.rules.len()];
        for rule in &old.rules.rules {
            let namesake = by_name.get(&rule.name).copied();
            let same = namesake.filter(|id| new.rules.rules[*id].meaning == rule.meaning);
            match namesake {
                Some(id) => kept[id] = Some(same.is_some()),
                None => migration.removed.push(rule.name.to_string()),
            }
            migration.rules.push(same);
        }
        let is_unsettling = |feed: &Feed| match *feed {
            Feed::Plugin(plugin) if replaced.contains(&new.rules.plugins[plugin].name) => true,
            Feed::Plugin(plugin) => new.rules.plugins[plugin]
                .reads
                .iter()
                .filter_map(|name| new.fact_ids.get(name))
                .any(|fact| starts_differently(old, new, *fact)),
            Feed::Fact(fact) => starts_differently(old, new, fact),
            _ => false,
        };
        for (id, rule) in new.rules.rules.iter().enumerate() {
            let queries = new.rules.queries_of(id);
            let reads = || queries.iter().map(|query| Reads::of(&query.body, &new.rules.procedures));
            let is_temporal = matches!(rule.body, RuleBody::Temporal(_));
            if kept[id] == Some(true) {
                if is_temporal && reads().any(|reads| reads.feeds.iter().any(is_unsettling)) {
                    migration.unsettled.push(id);
                }
                continue;
            }
            let names = if kept[id].is_some() { &mut migration.changed } else { &mut migration.added };
            names.push(rule.name.to_string());
            if is_temporal {
                migration.fresh.push(id);
            }
            migration
                .lookbacks
                .extend(reads().flat_map(|reads| reads.lookbacks).map(|lookback| (rule.name.clone(), lookback)));
        }
        migration.compare_reactions(old, new);
        migration.match_blocks(old, new);
        migration
    }

    fn compare_reactions(&mut self, old: &Program, new: &Program) {
        let unmatched = |own: &'_ Program, other: &Program| -> Vec<usize> {
            let others: Vec<_> = other.rules.reactions.iter().map(|reaction| reaction.meaning).collect();
            (0..own.rules.reactions.len()).filter(|n| !others.contains(&own.rules.reactions[*n].meaning)).collect()
        };
        let mut gone: Vec<String> = unmatched(old, new).into_iter().map(|n| old.rules.reaction_name(n)).collect();
        for number in unmatched(new, old) {
            let name = new.rules.reaction_name(number);
            let reaction = &new.rules.reactions[number];
            for query in reaction.effects.iter().map(|effect| &effect.query).chain([&reaction.trigger.query]) {
                let lookbacks = Reads::of(&query.body, &new.rules.procedures).lookbacks;
                self.lookbacks.extend(lookbacks.into_iter().map(|lookback| (name.as_str().into(), lookback)));
            }
            match gone.iter().position(|old| *old == name) {
                Some(position) => self.changed.push(gone.remove(position)),
                None => self.added.push(name),
            }
        }
        self.removed.append(&mut gone);
    }

    fn match_blocks(&mut self, old: &Program, new: &Program) {
        let mut plans: HashMap<RuleId, Vec<usize>> = HashMap::default();
        for (plan, block) in new.blocks.iter().enumerate().rev() {
            plans.entry(block.rule).or_default().push(plan);
        }
        for (plan, block) in old.blocks.iter().enumerate() {
            self.blocks[plan] = self.rules[block.rule].and_then(|rule| plans.get_mut(&rule)?.pop());
        }
    }
}

/// Whether a fact of the new version has other initial tuples than it had.
fn starts_differently(old: &Program, new: &Program, fact: FactId) -> bool {
    let before = old.fact_ids.get(&new.rules.facts[fact].name).map(|old_id| &old.facts[*old_id].initial);
    before.is_none_or(|before| !tuples(before).eq(tuples(&new.facts[fact].initial)))
}

impl Agent {
    /// A fact that this agent holds and that `new` declares with another shape, with the shape that it has.
    pub fn misshapen<'a>(&'a self, old: &'a Program, new: &Program) -> Option<&'a Fact> {
        let held = self
            .world
            .facts
            .iter()
            .filter(|(_, relation)| relation.table.len() > 0)
            .map(|(fact, _)| &old.rules.facts[fact]);
        let differs =
            |fact: &&Fact| new.fact_ids.get(&fact.name).is_some_and(|id| !same_shape(fact, &new.rules.facts[*id]));
        held.chain(self.shelved.iter().map(|(fact, _)| fact)).find(differs)
    }

    /// Calls `short` with each new rule, and the event, for which the kept history does not reach back far enough.
    pub fn migrate(
        &mut self,
        old: &Program,
        new: &Program,
        migration: &Migration,
        mut short: impl FnMut(&Text, &Lookback),
    ) {
        self.migrate_facts(old, new);
        self.migrate_history(old, new);
        self.obligations.renumber(&migration.rules, &migration.blocks);
        let variant_named = |plugin: &crate::lang::PluginInfo| {
            let before = old.rules.plugins.iter().position(|known| known.name == plugin.name)?;
            let name = &old.rules.plugins[before].variants[*self.world.variants.get(before)?];
            plugin.variants.iter().position(|variant| variant == name)
        };
        if !self.world.variants.is_empty() {
            self.world.variants = new.rules.plugins.iter().map(|plugin| variant_named(plugin).unwrap_or(0)).collect();
        }
        self.recount(new);
        self.forget_secrets(new);
        for (name, lookback) in &migration.lookbacks {
            let Some(log) = self.world.logs.get(lookback.stream) else { continue };
            let is_missed = |lost: Stamp| {
                lookback.length.as_ref().is_none_or(|length| lost.reaches(self.world.now, length) == Ok(true))
            };
            let had_newest = old_stream(old, new, lookback.stream).is_some_and(|stream| old.logs[stream].is_read());
            if log.lost.is_some_and(is_missed) && !(lookback.is_last && had_newest) {
                short(name, lookback);
            }
        }
    }

    fn migrate_facts(&mut self, old: &Program, new: &Program) {
        let relations = std::mem::take(&mut self.world.facts);
        let place =
            |fact: &Fact| new.fact_ids.get(&fact.name).copied().filter(|id| same_shape(fact, &new.rules.facts[*id]));
        for (fact, tuples) in self.shelved.extract_if(.., |(fact, _)| place(fact).is_some()) {
            if let Some(id) = place(&fact) {
                self.world.facts.put(id, Relation::of(&new.facts[id], tuples.into_iter()).into());
            }
        }
        for (old_id, relation) in relations.into_items() {
            let fact = &old.rules.facts[old_id];
            let before = &old.facts[old_id];
            let Some(id) = place(fact) else {
                if relation.table.len() > 0 {
                    self.shelved.push((fact.clone(), tuples(&relation).cloned().collect()));
                }
                continue;
            };
            let layout = &new.facts[id];
            let is_alike = layout.indexes == before.indexes && layout.totals == before.totals;
            let mut relation =
                if is_alike { relation } else { Box::new(Relation::of(layout, tuples(&relation).cloned())) };
            if starts_differently(old, new, id) {
                // The new initial facts count wherever the agent has left the old ones as they were.
                for key in tuples(&before.initial).chain(tuples(&layout.initial)).map(|tuple| &tuple[..layout.key]) {
                    let was = with_key(&before.initial, key);
                    let is = with_key(&layout.initial, key);
                    match (relation.table.find(key), is) {
                        _ if was == is || with_key(&relation, key) != was => {}
                        (row, Some(tuple)) => relation.put(layout, tuple.clone(), row, &mut Vec::new()),
                        (Some(row), None) => relation.remove(layout, row, &mut Vec::new()),
                        (None, None) => {}
                    }
                }
            }
            self.world.facts.put(id, relation);
        }
    }

    fn migrate_history(&mut self, old: &Program, new: &Program) {
        let mut logs = std::mem::take(&mut self.world.logs);
        for (stream, layout) in new.logs.iter().enumerate().filter(|(_, layout)| layout.is_read()) {
            let old_id = old_stream(old, new, stream);
            let before = old_id.map(|old_id| &old.logs[old_id]);
            let log = old_id.and_then(|old_id| logs.take(old_id));
            if before.is_some_and(|before| before.stores_like(layout)) {
                if let Some(log) = log {
                    self.world.logs.put(stream, log);
                }
                continue;
            }
            // The log is whole back to what it last dropped, and so are the recent events.
            let lost = match before.filter(|before| before.keeps_occurrences()) {
                Some(_) => log.as_ref().and_then(|log| log.lost).min(self.recent.forgotten()),
                None => self.recent.forgotten(),
            };
            let mut known: BTreeMap<u64, Occurrence> = self
                .recent
                .unbroken_for(stream)
                .filter_map(|event| event.as_occurrence(new, stream))
                .map(|found| (found.number, found))
                .collect();
            known.extend(log.iter().flat_map(|log| log.kept()).map(|found| (found.number, found.clone())));
            if !known.is_empty() || lost.is_some() {
                self.world.logs.put(stream, Box::new(Log::of(layout, known.into_values(), lost)));
            }
        }
        self.recent.resize(&new.settings);
    }
}

fn old_stream(old: &Program, new: &Program, stream: StreamId) -> Option<StreamId> {
    if stream == ANY { Some(ANY) } else { old.stream_ids.get(&new.rules.streams[stream].name).copied() }
}

impl Recorded {
    /// This event as a log of `stream` would have recorded it.
    fn as_occurrence(&self, program: &Program, stream: StreamId) -> Option<Occurrence> {
        let is_named = |stream: StreamId| !self.was_denied && self.atom.name == program.rules.streams[stream].name;
        let args = match stream {
            ANY => (!self.was_denied && !is_named(DENIED)).then(|| Tuple::One([as_record(&self.atom)]))?,
            DENIED if self.was_denied => Tuple::One([as_record(&self.atom)]),
            _ => is_named(stream).then(|| self.atom.args.values.clone())?,
        };
        Some(Occurrence { args, stamp: self.stamp, number: self.number })
    }
}
