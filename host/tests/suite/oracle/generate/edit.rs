//! Edits of a generated policy, of the kinds that an operator makes.
//!
//! A few give a version that does not load, such as one whose interval counts steps and whose period does not.

use std::collections::BTreeMap;

use scruple::Value;

use super::expr::constant;
use super::rule::Blocks;
use super::shapes::Shapes;
use super::walk::{Part, Walk};
use super::{Generator, Scope, USUAL_REUSE};
use crate::oracle::ast::*;
use crate::oracle::reads::reads;
use crate::oracle::schema::Type;

/// Values for `audit.redact`: all the generated arguments and fields, and some.
const SECRETS: [&str; 3] = ["'a', 'b', 'c', 'to', 'amount', 'memo'", "'b', 'amount'", "'c', 'to', 'memo', 'z'"];

/// One version of a policy.
#[derive(Clone)]
pub struct Version {
    pub policy: Policy,
    pub shapes: Shapes,
    pub on_edit: Name,
    keep_history: usize,
    /// Low enough, in a few, to cut steps short.
    pub work: usize,
    redact: Name,
    bindings: BTreeMap<String, Scope>,
}

impl Version {
    pub fn manifest(&self) -> String {
        let Version { on_edit, keep_history, work, redact, .. } = self;
        let generated = self.policy.manifest().unwrap_or_default().replacen("[policy]\n", "", 1);
        // No outcome may depend on how busy the machine is, and no policy that runs away may take long.
        let limits = format!("[limits]\nwork = {work}\ntime = '1h'\nclock_jump = 1000\nfacts = 200\ninstances = 200\n");
        let edits = format!("on_edit = '{on_edit}'\nkeep_history = {keep_history}\n");
        format!("[policy]\n{edits}{generated}{limits}[audit]\nredact = [{redact}]\n")
    }

    pub fn rules(&self) -> String {
        format!("{}{}", self.shapes.declarations(&self.policy), self.shapes.policy(&self.policy))
    }
}

/// Makes a policy and a trace from a seed, and then edits in the same temperament.
pub struct Editor {
    generator: Generator,
    /// How many names and variables have been given out, so that no edit uses one twice.
    edits: u32,
}

impl Editor {
    pub fn new(seed: u64) -> (Editor, Version, Vec<Line>) {
        let mut g = Generator { state: seed, reuse: USUAL_REUSE, ..Generator::default() };
        g.draw_temperament();
        if g.policy.plugins.is_empty() && g.chance(20) {
            g.add_plugins();
        }
        g.draw_policy();
        g.add_blocks();
        let trace = if g.chance(6) { g.long_trace() } else { g.trace() };
        // A crash costs more work than a call that is backed off, and a restart forgets the back-off.
        let work =
            if g.plugin_crashes { 500_000 } else { g.pick(&[20, 100, 5000, 5000, 5000, 5000, 5000, 5000, 5000]) };
        let first = Version {
            policy: g.policy.clone(),
            shapes: Shapes::default(),
            on_edit: "keep",
            keep_history: g.pick(&[1000, 1000, 1000, 3, 0]),
            work,
            redact: if g.chance(20) { g.pick(&SECRETS) } else { "" },
            bindings: g.bindings.clone(),
        };
        (Editor { generator: g, edits: 0 }, first, trace)
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.generator.chance(percent)
    }

    /// A version that differs from this one in a few places.
    pub fn edit(&mut self, version: &Version) -> Version {
        let g = &mut self.generator;
        let mut next = version.clone();
        next.on_edit = g.pick(&["keep", "keep", "keep", "keep", "keep", "force", "force", "restart"]);
        g.policy = next.policy.clone();
        g.bindings = next.bindings.clone();
        for _ in 0..g.pick(&[1, 1, 2, 2, 3, 5]) {
            self.edits += 1;
            g.new_item();
            g.next_var = 1000 * self.edits;
            match g.below(100) {
                0..=44 => g.edit_rule(),
                45..=54 => g.edit_every_block(),
                55..=72 => g.edit_list_of_rules(format!("e{}", self.edits)),
                73..=84 => g.edit_surroundings(),
                85..=96 => g.edit_declaration(&mut next.shapes),
                97 => next.keep_history = g.pick(&[1000, 3, 0]),
                _ => next.redact = if next.redact.is_empty() { g.pick(&SECRETS) } else { "" },
            }
        }
        next.policy = g.policy.clone();
        next.bindings = g.bindings.clone();
        next
    }
}

impl Generator {
    /// Blocks are what an edit could most easily lift, and generated policies have few.
    fn add_blocks(&mut self) {
        if self.chance(40) {
            self.add_blocking_rule();
        }
        for mut rule in std::mem::take(&mut self.policy.rules) {
            let scope = self.bindings.get(&rule.name).cloned().unwrap_or_default();
            if let RuleBody::Temporal(temporal) = &mut rule.body
                && self.chance(30)
            {
                let can_last =
                    temporal.operator != Operator::Eventually && !reads(&self.policy, &temporal.cond).present;
                let blocks = if can_last { Blocks::Any } else { Blocks::Timed };
                self.new_item();
                self.next_var = 500;
                let mut effects = std::iter::repeat_with(|| self.effect(blocks, &scope));
                temporal.on_violated.extend(effects.find(|effect| matches!(effect.kind, EffectKind::Block { .. })));
            }
            self.policy.rules.push(rule);
        }
    }

    /// `never: e on violated block a for …`, which mostly has a block in force.
    fn add_blocking_rule(&mut self) {
        let scope = self.new_item();
        let event = self.happening();
        let happens = Cond(vec![vec![Literal::Present(self.atom_of_variables(event, &mut scope.clone()))]]);
        self.used.clear();
        let pattern = self.action_pattern(&mut scope.clone());
        let lasting = Some(constant(Value::Duration(20 * self.unit)));
        let block = Effect { kind: EffectKind::Block { pattern, lasting, except: None }, cond: None, preference: None };
        let rule = Temporal { on_violated: vec![block], ..Temporal::bare(Operator::Never, happens) };
        self.add_rule(RuleBody::Temporal(Box::new(rule)), scope);
    }

    /// Several traces, one after another and with no `end`, so that journals grow until snapshots replace them.
    fn long_trace(&mut self) -> Vec<Line> {
        let mut lines: Vec<Line> = Vec::new();
        while lines.len() < 130 {
            let shift = lines.iter().filter_map(|line| line.time).max().map_or(0, |last| last - self.epoch);
            let more = self.trace().into_iter().filter(|line| !matches!(line.body, Body::End));
            lines.extend(more.map(|line| Line { time: line.time.map(|time| time + shift), ..line }));
        }
        lines
    }

    fn edit_declaration(&mut self, shapes: &mut Shapes) {
        let relation = if self.chance(50) { self.fact() } else { self.happening() };
        if self.chance(if self.careful { 30 } else { 10 }) {
            return self.edit_types(relation);
        }
        let changed =
            if relation.can_be_reordered() && self.chance(60) { &mut shapes.reordered } else { &mut shapes.widened };
        if !relation.has_braces() && !changed.remove(relation.name) {
            changed.insert(relation.name);
        }
        if self.chance(50) {
            shapes.reading_added.insert(relation.name);
        }
    }

    /// Changes what rules rest on.
    fn edit_surroundings(&mut self) {
        match self.below(10) {
            _ if self.policy.file.is_some() && self.chance(60) => self.fill_file(),
            _ if self.asks && self.chance(30) => self.policy.approval_lasts = Some(self.between(1, 6) * self.unit),
            0..=3 => self.add_constants(),
            4 => _ = self.policy.facts.pop(),
            5 => self.add_initial_fact(),
            6 if self.chance(50) => self.add_reaction(),
            6 => _ = self.policy.reactions.pop(),
            7 => self.policy.default_every = Some(self.between(1, 3) * self.unit),
            _ if self.policy.plugins.is_empty() => self.add_constants(),
            _ => self.policy.plugins[0].threshold = self.pick(&[0.0, 0.5, 1.0, 1.5]),
        }
    }

    fn edit_list_of_rules(&mut self, unused_name: String) {
        let index = self.below(self.policy.rules.len());
        let name = self.policy.rules[index].name.clone();
        match self.below(10) {
            0..=2 => {
                self.bindings.insert(unused_name.clone(), self.bindings.get(&name).cloned().unwrap_or_default());
                self.policy.rules[index].name = unused_name;
            }
            3..=4 => self.insert_rule(index, unused_name),
            5..=6 if self.policy.rules.len() > 1 => _ = self.policy.rules.remove(index),
            7 => {
                self.policy.rules.remove(index);
                self.insert_rule(index, name);
            }
            _ => self.policy.rules[index..].rotate_left(1),
        }
    }

    fn insert_rule(&mut self, index: usize, name: String) {
        let others = std::mem::take(&mut self.bindings);
        self.add_any_rule();
        let (_, scope) = std::mem::replace(&mut self.bindings, others).pop_first().unwrap();
        self.bindings.insert(name.clone(), scope);
        let rule = self.policy.rules.pop().unwrap();
        self.policy.rules.insert(index, Rule { name, ..rule });
    }

    fn edit_rule(&mut self) {
        let index = self.below(self.policy.rules.len());
        let mut rule = self.policy.rules[index].clone();
        let scope = self.bindings.get(&rule.name).cloned().unwrap_or_default();
        match &mut rule.body {
            _ if self.chance(25) => self.edit_values(&mut rule),
            RuleBody::Allow(gate) | RuleBody::Deny(gate) | RuleBody::Ask(gate) | RuleBody::Rewrite(gate, _) => {
                self.edit_cond(gate.cond.as_mut(), &scope)
            }
            RuleBody::Temporal(temporal) => self.edit_temporal(temporal, &scope),
        }
        self.policy.rules[index] = rule;
    }

    /// Other deadlines, periods, windows, lengths of blocks and numbers, in a rule of the same form.
    fn edit_values(&mut self, rule: &mut Rule) {
        let change = |part: Part| match part {
            Part::Value(value @ Value::Duration(_)) if self.chance(70) => *value = self.duration(),
            Part::Value(value @ Value::Steps(_)) if self.chance(70) => *value = self.steps(),
            Part::Value(value @ Value::Int(0..=3)) if self.chance(20) => *value = self.written_value(Type::Number),
            _ => {}
        };
        Walk(change).rule(rule);
    }

    /// Makes a condition stricter or looser, and leaves what it binds.
    fn edit_cond(&mut self, cond: Option<&mut Cond>, scope: &Scope) {
        let Some(Cond(branches)) = cond else { return };
        if branches.len() > 1 && self.chance(50) {
            branches.pop();
        } else {
            let more = self.cond(&mut scope.clone());
            branches[0].push(Literal::Group(more));
        }
    }

    fn edit_temporal(&mut self, rule: &mut Temporal, scope: &Scope) {
        let in_steps = self.chance(25);
        match self.below(20) {
            _ if (rule.after.is_some() || rule.unless.is_some()) && self.chance(25) => self.edit_sequences(rule, scope),
            0..=3 => {
                self.timeless = true;
                rule.interval = self.interval(in_steps, rule.after.is_none(), scope);
                rule.every = None;
            }
            4..=5 => {
                let period = if rule.interval.to_string().contains("step") { self.steps() } else { self.duration() };
                rule.every = self.maybe(75, |_| constant(period));
            }
            6 => rule.cond = self.cond(&mut scope.clone()),
            7 => rule.cond.0.extend(self.cond(&mut scope.clone()).0),
            8 => self.edit_cond(Some(&mut rule.cond), scope),
            9 => rule.operator = self.pick(&[Operator::Always, Operator::Never, Operator::Eventually]),
            10 => {
                self.timeless = rule.after.is_none();
                self.edit_cond(rule.context.as_mut(), scope);
            }
            11..=12 => {
                // This mostly adds a binding.
                self.timeless = rule.after.is_none();
                let source = self.source(&mut scope.clone());
                for branch in &mut rule.context.get_or_insert(Cond(vec![Vec::new()])).0 {
                    branch.push(source.clone());
                }
            }
            13..=15 => self.edit_blocks(rule, scope),
            16..=18 => self.edit_countermeasures(rule, scope),
            _ => self.edit_sequences(rule, scope),
        }
        self.timeless = false;
    }

    fn edit_every_block(&mut self) {
        for mut rule in std::mem::take(&mut self.policy.rules) {
            if let RuleBody::Temporal(temporal) = &mut rule.body {
                self.used.clear();
                self.edit_blocks(temporal, &self.bindings.get(&rule.name).cloned().unwrap_or_default());
            }
            self.policy.rules.push(rule);
        }
    }

    fn edit_blocks(&mut self, rule: &mut Temporal, scope: &Scope) {
        for effect in rule.repair.iter_mut().chain(&mut rule.on_violated).chain(&mut rule.prevent) {
            let EffectKind::Block { lasting, except, .. } = &mut effect.kind else { continue };
            let in_steps = self.chance(30);
            if self.chance(75) {
                *lasting = self.maybe(75, |g| g.length(in_steps, scope));
            } else {
                *except = self.maybe(70, |g| g.cond(&mut scope.clone()));
            }
        }
    }

    fn edit_countermeasures(&mut self, rule: &mut Temporal, scope: &Scope) {
        match self.below(6) {
            0 => _ = rule.repair.pop(),
            1 => rule.repair.reverse(),
            2 => std::mem::swap(&mut rule.repair, &mut rule.on_violated),
            3 => rule.on_violated.push(self.effect(Blocks::Timed, scope)),
            _ => rule.repair.insert(0, self.effect(Blocks::Timed, scope)),
        }
    }

    fn edit_sequences(&mut self, rule: &mut Temporal, scope: &Scope) {
        let sequences = [&mut rule.after, &mut rule.unless, &mut rule.expecting];
        let mut sequences: Vec<&mut Sequence> = sequences.into_iter().flatten().collect();
        if sequences.is_empty() || self.chance(25) {
            let is_unless = self.chance(60);
            let sequence = self.maybe(75, |g| g.sequence(is_unless, false, &mut scope.clone()));
            *(if is_unless { &mut rule.unless } else { &mut rule.expecting }) = sequence;
            return;
        }
        let sequence = sequences.swap_remove(self.below(sequences.len()));
        let place = self.below(sequence.choices.len());
        let pattern = Pattern::Atom(self.event_atom(&mut Scope::new()));
        let alternatives = vec![Trigger { pattern, at: None, cond: None }];
        match self.below(6) {
            0 => sequence.within = self.maybe(75, Self::span),
            1 => sequence.choices[place].repeat = self.pick(&[Repeat::Once, Repeat::Plus]),
            2 if sequence.choices.len() > 1 => _ = sequence.choices.remove(place),
            3 => sequence.choices.insert(place, Choice { alternatives, repeat: Repeat::Once }),
            _ => sequence.choices.push(Choice { alternatives, repeat: Repeat::Once }),
        }
    }
}
