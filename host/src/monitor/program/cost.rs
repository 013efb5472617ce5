//! Reads off the plans where a rule's cost grows with the state, and what history it keeps.

use foldhash::{HashMap, HashSet};

use super::{Lookup, NodeId, NodeKind, Program, SequenceKind, Target, WatchList};
use crate::lang::Span;
use crate::lang::ir::{
    ANY, AggregateKind, Choice, Effect, EffectKind, Query, RuleBody, RuleId, Slot, StreamId, Temporal,
};
use crate::value::Text;

/// What one rule or reaction costs beyond a constant for each input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cost {
    /// The rule's name, or for a reaction `on` and its pattern.
    pub name: String,
    /// The rules file, relative to the policy's folder.
    pub file: Text,
    /// The line in that file, from 1.
    pub line: u32,
    /// What it goes through one by one, and when. With none, its cost does not grow with the state.
    pub scans: Vec<String>,
    /// The events that are kept for it, and for how long.
    pub keeps: Vec<String>,
}

/// Works out the cost of one rule or reaction.
struct Estimator<'a> {
    program: &'a Program,
    cost: Cost,
    seen: HashSet<NodeId>,
}

fn add(list: &mut Vec<String>, text: String) {
    if !list.contains(&text) {
        list.push(text);
    }
}

impl Program {
    /// Reactions first, then rules, each in source order.
    pub fn costs(&self) -> Vec<Cost> {
        let reactions = self.rules.reactions.iter().enumerate().map(|(number, reaction)| {
            let mut estimator = Estimator::new(self, self.rules.reaction_name(number), reaction.trigger.span);
            estimator.query(&reaction.trigger.query, "each time");
            for effect in &reaction.effects {
                estimator.effect(effect, "each time");
            }
            estimator.cost
        });
        let rules = self.rules.rules.iter().enumerate().map(|(id, rule)| {
            let mut estimator = Estimator::new(self, rule.name.to_string(), rule.span);
            match &rule.body {
                RuleBody::Gate { trigger, .. } if self.is_rewrite_of_event(rule) => {
                    estimator.query(&trigger.query, "each time");
                }
                RuleBody::Gate { trigger, .. } => estimator.query(&trigger.query, "at each attempt"),
                RuleBody::Temporal(temporal) => estimator.temporal(id, temporal),
            }
            estimator.cost
        });
        reactions.chain(rules).collect()
    }

    fn is_rewrite_of_event(&self, rule: &crate::lang::ir::Rule) -> bool {
        use crate::lang::ir::Instead::Rewrite;
        matches!(&rule.body, RuleBody::Gate { trigger, instead: Some(Rewrite(_)), .. }
            if !self.rules.streams[trigger.stream].is_action)
    }
}

impl<'a> Estimator<'a> {
    fn new(program: &'a Program, name: String, span: Span) -> Self {
        let file = program.rules.sources.0[span.file].name.clone();
        let line = program.rules.sources.line(span);
        Estimator { program, cost: Cost { name, file, line, ..Cost::default() }, seen: HashSet::default() }
    }

    fn scans(&mut self, what: impl std::fmt::Display, when: &str) {
        add(&mut self.cost.scans, format!("{what}, {when}"));
    }

    fn event(&self, stream: StreamId) -> String {
        if stream == ANY { "event".into() } else { format!("`{}`", self.program.rules.streams[stream].name) }
    }

    fn query(&mut self, query: &Query, when: &str) {
        self.plan(self.program.start(query), when);
    }

    fn effect(&mut self, effect: &Effect, when: &str) {
        self.query(&effect.query, when);
        match effect.kind {
            EffectKind::Run { plugin, .. } => self.plugin(plugin, when),
            EffectKind::Retract(fact, _) if self.program.retractions[effect.query.id].scans() => {
                self.scans(format_args!("every `{}` fact", self.program.rules.facts[fact].name), when);
            }
            _ => {}
        }
    }

    fn plan(&mut self, start: NodeId, when: &str) {
        let program = self.program;
        let rules = &self.program.rules;
        // Each node, and whether a running total answers in its place.
        let mut rest = vec![(start, false)];
        // For the slot of each `since`, its markers that have no key.
        let mut releasing: HashMap<Slot, Vec<String>> = HashMap::default();
        while let Some((at, is_totalled)) = rest.pop() {
            if at == 0 || !self.seen.insert(at) {
                continue;
            }
            let node = &program.nodes[at as usize];
            let text = || node.site.as_ref().map(|site| rules.sources.excerpt(site.span)).unwrap_or_default();
            rest.push((node.next, is_totalled));
            match &node.kind {
                NodeKind::Fact { fact, probe, once: false, .. } if probe.scans() && !is_totalled => {
                    self.scans(format_args!("every `{}` fact", rules.facts[*fact].name), when);
                }
                NodeKind::Past { stream, probe, within, order, once, .. } => {
                    let event = self.event(*stream);
                    let length = within.as_ref().and_then(|length| length.constant());
                    let ends = order.after.and_then(|slot| releasing.get(&slot)).filter(|ends| !ends.is_empty());
                    let how_long = match (length, ends) {
                        (Some(length), _) => format!("for {length}"),
                        (None, Some(ends)) => format!("until the next {}", ends.join(" or ")),
                        (None, None) => "without end".into(),
                    };
                    add(&mut self.cost.keeps, format!("every {event}, {how_long}"));
                    if probe.scans() && !once && !is_totalled {
                        self.scans(format_args!("every {event} that is kept"), when);
                    }
                }
                NodeKind::Latest { stream, key, .. } => self.keeps_newest(*stream, key),
                NodeKind::Newest { markers, into, .. } => {
                    for marker in markers {
                        self.keeps_newest(marker.stream, &marker.key);
                    }
                    let keyless = markers.iter().filter(|marker| marker.key.is_empty());
                    releasing.insert(*into, keyless.map(|marker| self.event(marker.stream)).collect());
                }
                NodeKind::Aggregate { kind, body, total, .. } => {
                    rest.push((*body, total.is_some()));
                    if total.is_none() || *kind == AggregateKind::Set {
                        self.scans(format_args!("all that `{}` ranges over", text()), when);
                    }
                }
                NodeKind::Call { procedure, .. } => {
                    let procedure = &rules.procedures[*procedure];
                    self.scans(format_args!("all that it takes to derive `{}`", procedure.name), when);
                    rest.push((program.start(&procedure.query), false));
                }
                NodeKind::Plugin { plugin, .. } => self.plugin(*plugin, when),
                NodeKind::Not(body) | NodeKind::Distinct { body, .. } => rest.push((*body, is_totalled)),
                NodeKind::Fork(branches) => rest.extend(branches.iter().map(|branch| (*branch, false))),
                _ => {}
            }
        }
    }

    fn keeps_newest(&mut self, stream: StreamId, key: &[Slot]) {
        let text = format!("the newest {}{}", self.event(stream), if key.is_empty() { "" } else { " for each key" });
        add(&mut self.cost.keeps, text);
    }

    fn plugin(&mut self, plugin: usize, when: &str) {
        let plugin = &self.program.rules.plugins[plugin];
        if !plugin.reads.is_empty() {
            self.scans(
                format_args!("what the plugin `{}` reads of `{}`", plugin.name, plugin.reads.join("`, `")),
                when,
            );
        }
        for name in plugin.reads.iter().filter(|name| self.program.stream_ids.contains_key(*name)) {
            add(&mut self.cost.keeps, format!("every `{name}`, without end"));
        }
    }

    fn temporal(&mut self, id: RuleId, rule: &Temporal) {
        let program = self.program;
        let plan = &self.program.temporals[id];
        let has_many = !rule.bindings.is_empty() || rule.after.is_some() && rule.has_interval();
        if rule.reads.volatile {
            self.query(&rule.condition, "at each check");
            if has_many {
                self.scans("every instance", "at each check, since the condition reads `now` or has a computed window");
            }
        }
        for (list, occasion) in self.watch_lists() {
            for watch in program.watches[list as usize].all.iter().filter(|watch| watch.rule == id) {
                let whole = if watch.target == Target::Context { rule.kept_context() } else { Some(&rule.condition) };
                if watch.target == Target::Condition && has_many && watch.instances.scans() {
                    self.scans("every instance", &occasion);
                }
                match (watch.narrowed, whole) {
                    (Some(narrowed), _) => self.plan(plan.narrowed[narrowed].start, &occasion),
                    (None, Some(whole)) => self.query(whole, &occasion),
                    (None, None) => {}
                }
            }
        }
        let opening = if has_many || rule.after.is_some() { "when an instance opens" } else { "once" };
        for query in [&rule.from, &rule.to, &rule.every].into_iter().flatten().chain([&rule.condition]) {
            self.query(query, opening);
        }
        if let Some(context) = &rule.context {
            self.query(context, if rule.after.is_some() { opening } else { "once" });
        }
        for kind in SequenceKind::BOTH {
            let Some(sequence) = program.temporal(id).sequence(kind) else { continue };
            let stages = plan.sequence(kind);
            for (element, (choice, stage)) in sequence.choices.iter().zip(&stages.stages).enumerate() {
                let rows = if element > 0 {
                    Some("partial match")
                } else {
                    (kind == SequenceKind::Unless && !stages.starts_once).then_some("instance")
                };
                self.choice(choice, &stage.lookups, rows.filter(|_| has_many));
            }
        }
        for (expecting, lookups) in rule.expecting.iter().zip(&plan.expecting) {
            self.choice(&expecting.levels.concat().concat(), lookups, has_many.then_some("instance"));
        }
        for effect in rule.effects() {
            self.effect(effect, "in a countermeasure");
        }
        for (block, stored) in program.rules.blocks.iter().zip(&program.blocks).filter(|(block, _)| block.rule == id) {
            self.query(&block.trigger.query, "at each blocked attempt");
            if block.exception.is_some() && stored.probe.scans() && (has_many || block.trigger.query.inputs > 0) {
                self.scans("every block in force", "at each attempt that its exception lets through");
            }
        }
    }

    /// `rows` is what the lookups find, if there can be many.
    fn choice(&mut self, choice: &Choice, lookups: &[Lookup], rows: Option<&str>) {
        for (trigger, lookup) in choice.iter().zip(lookups) {
            let when =
                format!("at each {}{}", self.event(trigger.stream), if lookup.is_uniform { " that fits" } else { "" });
            self.query(&trigger.query, &when);
            if let Some(rows) = rows
                && lookup.probe.scans()
            {
                self.scans(format_args!("every {rows}"), &when);
            }
        }
    }

    /// Every list of watches, with the occasion on which it is used.
    fn watch_lists(&self) -> Vec<(WatchList, String)> {
        let program = self.program;
        let mut lists = Vec::new();
        for (fact, layout) in program.rules.facts.iter().zip(&program.facts) {
            lists.extend(layout.on_assert.map(|list| (list, format!("when `{}` changes", fact.name))));
        }
        for (stream, layout) in program.logs.iter().enumerate() {
            lists.extend(layout.on_arrival.map(|list| (list, format!("at each {}", self.event(stream)))));
        }
        lists
    }
}
