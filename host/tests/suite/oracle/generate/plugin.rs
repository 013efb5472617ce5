//! Plugins in the manifest, calls of them in conditions, `run` and `swap`.
//!
//! The engine may skip or repeat a call, so no outcome may depend on how often one is made. That rules out the probe's
//! `calls`, and any case in which one function both crashes and answers, as back-off counts the crashes.

use scruple::Value;

use super::expr::{binary, constant};
use super::{Generator, Scope};
use crate::oracle::ast::*;
use crate::oracle::schema::{RELATIONS, Relation, Role, Type};

/// `divisors` tries every number below its argument, so a large one would use up the fuel, which is a crash.
const DIVIDEND_LIMIT: i64 = 50;

/// The probe reads and changes only relations with one argument.
fn unary(relations: impl IntoIterator<Item = &'static Relation>) -> Vec<&'static Relation> {
    relations.into_iter().filter(|relation| relation.types.len() == 1).collect()
}

impl Generator {
    /// Adds one or two plugins, and makes sure that the case has an event, an action and a fact that they can use.
    pub fn add_plugins(&mut self) {
        let usable = |wanted: fn(Role) -> bool| unary(RELATIONS.iter().filter(|relation| wanted(relation.role)));
        if unary(self.events.clone()).is_empty() {
            let event = self.pick(&usable(|role| role == Role::Event));
            self.events.push(event);
        }
        if unary(self.actions.clone()).is_empty() {
            let action = self.pick(&usable(|role| role == Role::Action));
            self.actions.push(action);
        }
        if unary(self.facts.clone()).is_empty() {
            let fact = self.pick(&usable(|role| matches!(role, Role::Fact(_))));
            self.facts.push(fact);
        }
        self.plugin_crashes = self.chance(40);
        let count = self.pick(&[1, 1, 1, 2]);
        for name in &["probe", "spare"][..count] {
            let plugin = Plugin {
                name,
                threshold: self.pick(&[0.0, 0.5, 1.0]),
                reads: self.most_names(unary(RELATIONS)),
                effects: self.most_names(usable(|role| role != Role::Event)),
                isolated: self.chance(5),
            };
            self.policy.plugins.push(plugin);
        }
    }

    /// Leaves a few out, so that a plugin sometimes oversteps its grants.
    fn most_names(&mut self, relations: Vec<&'static Relation>) -> Vec<Name> {
        relations.into_iter().filter(|_| self.chance(88)).map(|relation| relation.name).collect()
    }

    /// Whether to use a plugin here, with this chance if there is one.
    pub fn uses_plugin(&mut self, percent: usize) -> bool {
        !self.policy.plugins.is_empty() && self.chance(percent)
    }

    fn plugin_name(&mut self) -> Name {
        let index = self.below(self.policy.plugins.len());
        self.policy.plugins[index].name
    }

    /// A call whose outputs are terms of these types.
    fn plugin_call(&mut self, function: Name, inputs: Vec<Expr>, outputs: &[Type], scope: &mut Scope) -> Literal {
        let outputs = outputs.iter().map(|kind| self.term(*kind, scope)).collect();
        Literal::Plugin(PluginCall { plugin: self.plugin_name(), function, inputs, outputs })
    }

    pub fn plugin_literal(&mut self, scope: &mut Scope) -> Literal {
        match self.below(100) {
            0..=9 => {
                let kind = if self.chance(15) { Type::Word } else { Type::Number };
                let score = self.expr(kind, scope);
                self.plugin_call("over", vec![score], &[], scope)
            }
            10..=31 => {
                let function = self.pick(&["has", "has_or_ignores"]);
                let fact = self.pick(&unary(self.facts.clone()));
                let arg = self.expr(fact.types[0], scope);
                self.plugin_call(function, vec![constant(fact.name), arg], &[], scope)
            }
            32..=47 => {
                let event = self.pick(&unary([self.events.clone(), self.actions.clone()].concat()));
                let limit = self.pick(&[1, 1, 2, 3, 5]);
                self.plugin_call(
                    "recent",
                    vec![constant(event.name), constant(limit)],
                    &[event.types[0], Type::Time],
                    scope,
                )
            }
            48..=69 => self.variant_literal(scope),
            70..=76 => self.divisors_literal(scope),
            77..=82 => {
                let kind = self.pick(&[Type::Number, Type::Word, Type::List, Type::Order]);
                let value = self.expr(kind, scope);
                self.plugin_call("echo", vec![value], &[kind], scope)
            }
            83..=88 => {
                let inputs = vec![self.expr(Type::Time, scope), self.expr(Type::Duration, scope)];
                self.plugin_call("later", inputs, &[Type::Time, Type::Duration], scope)
            }
            89..=96 => {
                let ways = if self.plugin_crashes { ["panic", "abort", "loop"] } else { ["fine", "refuse", "fine"] };
                let list = Expr::List(ways.map(constant).into());
                let how = match self.bound(Type::Number, scope) {
                    Some(index) => Expr::Index(Box::new(list), Box::new(index)),
                    None => constant(self.pick(&ways)),
                };
                self.plugin_call("misbehave", vec![how], &[], scope)
            }
            _ => self.plugin_call("bad_result", vec![constant("nan")], &[Type::Word, Type::Number], scope),
        }
    }

    /// `variant` is the one function that the two variants answer differently.
    fn variant_literal(&mut self, scope: &mut Scope) -> Literal {
        let output = if self.chance(50) {
            constant(self.pick(&["default", "other"]))
        } else {
            Expr::Var(self.fresh(Type::Word, scope))
        };
        let plugin = self.plugin_name();
        Literal::Plugin(PluginCall { plugin, function: "variant", inputs: Vec::new(), outputs: vec![output] })
    }

    fn divisors_literal(&mut self, scope: &mut Scope) -> Literal {
        let dividend = binary(self.simple(Type::Number, scope), '+', constant(self.pick(&[4, 6, 8])));
        let is_small = Literal::Compare(dividend.clone(), "<", constant(DIVIDEND_LIMIT));
        let call = self.plugin_call("divisors", vec![dividend], &[Type::Number; 2], scope);
        Literal::Group(Cond(vec![vec![is_small, call]]))
    }

    /// A `run` or a `swap`. A repair mostly asks for blocks only where `may_block` says that it can have them.
    pub fn plugin_effect(&mut self, may_block: bool, scope: &Scope) -> EffectKind {
        if self.chance(45) {
            let plugin = self.plugin_name();
            return EffectKind::Swap { plugin, variant: self.pick(&["other", "other", "default"]) };
        }
        self.run_effect(may_block, scope)
    }

    fn run_effect(&mut self, may_block: bool, scope: &Scope) -> EffectKind {
        let plugin = self.plugin_name();
        let plan = self.several(&[0, 1, 1, 1, 2, 2, 2, 3], |g| g.request(may_block, scope));
        EffectKind::Run(PluginCall { plugin, function: "apply", inputs: vec![Expr::List(plan)], outputs: Vec::new() })
    }

    /// One reaction swaps a plugin to its variant and one swaps it back, so that agents keep changing between them.
    pub fn add_swapping_reactions(&mut self) {
        let plugin = self.plugin_name();
        for variant in ["other", "default"] {
            let mut scope = self.new_item();
            let trigger = self.trigger(20, &mut scope);
            let swap = Effect { kind: EffectKind::Swap { plugin, variant }, cond: None, preference: None };
            self.policy.reactions.push(Reaction { trigger, effects: vec![swap] });
        }
    }

    /// `for f(X) never: f(X) repair run …`. Random rules seldom show what a repair did. This one runs a repair at each
    /// new fact, keeps its blocks while the fact is held, and gives a verdict for each fact that it adds or removes.
    pub fn add_repairing_rule(&mut self) {
        let mut scope = self.new_item();
        let fact = self.pick(&unary(self.facts.clone()));
        let arg = Expr::Var(self.fresh(fact.types[0], &mut scope));
        let is_held = Cond(vec![vec![Literal::Fact(self.atom(fact.name, vec![arg]))]]);
        let run = Effect { kind: self.run_effect(true, &scope), cond: None, preference: None };
        let context = Some(is_held.clone());
        let rule = Temporal { context, repair: vec![run], ..Temporal::bare(Operator::Never, is_held) };
        let body = RuleBody::Temporal(Box::new(rule));
        self.policy.rules.push(Rule { name: "repairing".into(), body, because: None });
    }

    /// One item of the list that `apply` turns into effects.
    fn request(&mut self, may_block: bool, scope: &Scope) -> Expr {
        let action = self.pick(&unary(self.actions.clone()));
        let fact = self.pick(&unary(self.facts.clone()));
        let blocks = self.chance(if may_block { 45 } else { 8 });
        let (verb, relation) = match (blocks, self.below(20)) {
            (true, 0..=4) => ("block", action),
            (true, _) => ("block_10s", action),
            (false, 0..=5) => ("do", action),
            (false, 6..=12) => ("assert", fact),
            (false, 13..=18) => ("retract", fact),
            (false, _) => ("juggle", fact),
        };
        let arg = match verb {
            "block" | "retract" => constant(Value::Null),
            // A block shows only if the trace soon attempts that very action.
            "block_10s" => self.simple(relation.types[0], &Scope::new()),
            _ => self.expr(relation.types[0], scope),
        };
        Expr::List(vec![constant(verb), constant(relation.name), arg])
    }
}
