//! Gates, reactions and temporal rules.

use scruple::Value;

use super::expr::{binary, constant};
use super::{Generator, Scope, USUAL_REUSE};
use crate::oracle::ast::*;
use crate::oracle::reads::reads;
use crate::oracle::schema::{Relation, Type};

/// Which `block` a list of effects may hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Blocks {
    None,
    Timed,
    Any,
}

impl Temporal {
    /// With no other clause.
    pub fn bare(operator: Operator, cond: Cond) -> Temporal {
        Temporal {
            after: None,
            prefix: false,
            context: None,
            operator,
            interval: Interval::None,
            every: None,
            cond,
            expecting: None,
            unless: None,
            repair: Vec::new(),
            on_violated: Vec::new(),
            on_broken: Vec::new(),
            prevent: Vec::new(),
        }
    }
}

impl Sequence {
    /// Of one event.
    pub fn of(pattern: Pattern) -> Sequence {
        let alternatives = vec![Trigger { pattern, at: None, cond: None }];
        Sequence { choices: vec![Choice { alternatives, repeat: Repeat::Once }], within: None }
    }
}

impl Generator {
    pub fn add_any_rule(&mut self) {
        if self.asks && self.chance(10) {
            return self.add_ask();
        }
        if self.rewrites && self.chance(10) {
            return self.add_rewrite();
        }
        let mut scope = self.new_item();
        let body = if self.chance(25) {
            let pattern = self.action_pattern(&mut scope);
            let gate = Trigger { pattern, at: None, cond: self.maybe(92, |g| g.cond(&mut scope)) };
            if self.chance(30) { RuleBody::Allow(gate) } else { RuleBody::Deny(gate) }
        } else {
            RuleBody::Temporal(Box::new(self.temporal(&mut scope)))
        };
        self.add_rule(body, scope);
    }

    pub fn add_rule(&mut self, body: RuleBody, scope: Scope) {
        let because = self.pick_from(scope.clone()).map(|(var, _)| var).filter(|_| self.chance(30));
        let name = format!("r{}", self.policy.rules.len());
        self.bindings.insert(name.clone(), scope);
        self.policy.rules.push(Rule { name, body, because });
    }

    pub fn add_reaction(&mut self) {
        let mut scope = self.new_item();
        let trigger = self.trigger(55, &mut scope);
        let effects = self.several(&[1, 1, 2], |g| g.effect(Blocks::None, &scope));
        self.policy.reactions.push(Reaction { trigger, effects });
    }

    /// Takes whatever an event holds to a fact, whose types it may not fit.
    pub fn add_copying_reaction(&mut self) {
        let mut scope = self.new_item();
        let event = self.happening();
        let pattern = Pattern::Atom(self.atom_of_variables(event, &mut scope));
        let fact = self.fact();
        self.frequent.push(event);
        self.add_type(fact);
        if !event.types.contains(&Type::Duration) {
            self.policy.typed.remove(event.name);
        }
        let atom = self.atom_of_values(fact, &scope);
        let kind = if self.chance(70) { EffectKind::Assert(atom) } else { EffectKind::Retract(atom) };
        let effects = vec![Effect { kind, cond: None, preference: None }];
        self.policy.reactions.push(Reaction { trigger: Trigger { pattern, at: None, cond: None }, effects });
    }

    pub fn trigger(&mut self, cond_percent: usize, scope: &mut Scope) -> Trigger {
        let pattern = self.event_pattern(scope);
        let at = self.maybe(15, |g| g.fresh(Type::Time, scope));
        Trigger { pattern, at, cond: self.maybe(cond_percent, |g| g.cond(scope)) }
    }

    fn atom_of_values(&mut self, relation: &Relation, scope: &Scope) -> Atom {
        let args = relation.types.iter().map(|kind| self.expr(*kind, scope)).collect();
        self.atom(relation.name, args)
    }

    pub fn effect(&mut self, blocks: Blocks, scope: &Scope) -> Effect {
        let mut scope = scope.clone();
        let cond = self.maybe(45, |g| g.cond(&mut scope));
        let action = self.action();
        let fact = self.fact();
        let kind = match self.below(10) {
            _ if self.uses_plugin(50) => self.plugin_effect(blocks != Blocks::None, &scope),
            0..=2 if blocks != Blocks::None => {
                let in_steps = self.chance(30);
                let lasting = self.maybe(if blocks == Blocks::Any { 35 } else { 100 }, |g| g.length(in_steps, &scope));
                let pattern = self.action_pattern(&mut scope);
                let except = self.maybe(40, |g| g.cond(&mut scope));
                return Effect { kind: EffectKind::Block { pattern, lasting, except }, cond, preference: None };
            }
            0 | 3..=5 => EffectKind::Do(self.atom_of_values(action, &scope)),
            1 | 6..=7 => EffectKind::Assert(self.atom_of_values(fact, &scope)),
            _ => {
                let mut atom = self.atom_of_values(fact, &scope);
                if self.chance(25) {
                    atom.args.truncate(fact.key_length().unwrap());
                }
                for arg in &mut atom.args {
                    if !atom.braces && self.chance(30) {
                        *arg = self.wildcard();
                    }
                }
                EffectKind::Retract(atom)
            }
        };
        let keyword = self.pick(&["minimizing", "maximizing"]);
        let preference = self.maybe(if cond.is_some() { 40 } else { 0 }, |g| (keyword, g.expr(Type::Number, &scope)));
        Effect { kind, cond, preference }
    }

    /// `scope` gains the variables of the elements that must occur before the sequence has any effect.
    pub fn sequence(&mut self, needs_event: bool, prefix: bool, scope: &mut Scope) -> Sequence {
        let length = if prefix { self.pick(&[1, 2, 3, 3]) } else { self.pick(&[1, 1, 1, 2, 2, 3]) };
        let mut repeats =
            self.several(&[length], |g| g.pick(&[Repeat::Once, Repeat::Once, Repeat::Plus, Repeat::Star]));
        if needs_event && repeats.iter().all(|repeat| *repeat == Repeat::Star) {
            repeats[0] = Repeat::Once;
        }
        let mut choices = Vec::new();
        let mut may_be_missing = Scope::new();
        let mut is_expected = !needs_event;
        for repeat in repeats {
            let mut inner = scope.clone();
            let mut alternatives = self.branches(&[1, 1, 1, 2], &mut inner, |g, scope| g.trigger(20, scope));
            if let Some(earlier) = self.bound(Type::Number, &may_be_missing).filter(|_| self.chance(25)) {
                let test = Literal::Compare(earlier, self.pick(&["<", "!="]), self.simple(Type::Number, &inner));
                alternatives[0].cond.get_or_insert(Cond(vec![Vec::new()])).0[0].push(test);
            }
            choices.push(Choice { alternatives, repeat });
            if repeat != Repeat::Star && is_expected {
                // A later event may come first, so these are shared only as terms and in the comparison above.
                may_be_missing.extend(&inner[scope.len()..]);
                self.reuse = 60;
            } else if repeat != Repeat::Star {
                *scope = inner;
                is_expected = prefix;
            }
        }
        self.reuse = USUAL_REUSE;
        if prefix {
            self.used.clear();
        }
        Sequence { choices, within: self.maybe(if length > 1 { 40 } else { 10 }, Self::span) }
    }

    pub fn interval(&mut self, in_steps: bool, may_be_daily: bool, scope: &Scope) -> Interval {
        let minutes = self.unit / SECOND / 60;
        match self.below(10) {
            0..=2 if may_be_daily && !in_steps && minutes > 0 => {
                let first = self.epoch / SECOND / 60 + self.between(-3, 12) * minutes;
                let last = first + self.pick(&[0, 1, 2, 3, 5, 8, 12, 20]) * minutes;
                let from = first.rem_euclid(24 * 60);
                let to = last.rem_euclid(24 * 60);
                Interval::Daily(from, if to == 0 && self.chance(50) { 24 * 60 } else { to })
            }
            roll if roll <= if self.joins { 7 } else { 3 } => Interval::None,
            4..=6 => Interval::Within(self.length(in_steps, scope)),
            _ => {
                let from = if in_steps || self.chance(60) {
                    self.length(in_steps, scope)
                } else {
                    self.expr(Type::Time, scope)
                };
                let to = match (self.chance(15), in_steps) {
                    (true, true) => from.clone(),
                    (true, false) => self.computed(Type::Time, scope).unwrap_or(from.clone()),
                    (false, _) => binary(from.clone(), '+', self.length(in_steps, scope)),
                };
                match self.below(6) {
                    0 => Interval::Bounds(Some(from), None),
                    1 => Interval::Bounds(None, Some(to)),
                    _ => Interval::Bounds(Some(from), Some(to)),
                }
            }
        }
    }

    fn temporal(&mut self, scope: &mut Scope) -> Temporal {
        let prefix = self.chance(8);
        let after = self.maybe(if prefix { 100 } else { 35 }, |g| g.sequence(true, prefix, scope));
        self.timeless = after.is_none();
        let context = self.maybe(if after.is_some() { 20 } else { 65 }, |g| g.cond(scope));
        self.timeless = true;
        let in_steps = self.chance(25);
        let interval = self.interval(in_steps, after.is_none(), scope);
        let every = match self.chance(80) {
            true => constant(if in_steps { Value::Steps(self.between(1, 3)) } else { self.duration() }),
            false => self.length(in_steps, scope),
        };
        self.timeless = false;
        let operator = self.pick(&[Operator::Always, Operator::Never, Operator::Never, Operator::Eventually]);
        let cond = self.cond(&mut scope.clone());
        let present = reads(&self.policy, &cond).present;
        let lasting = if present || operator == Operator::Eventually { Blocks::Timed } else { Blocks::Any };
        let expecting = self.maybe(15, |g| g.sequence(false, false, &mut scope.clone()));
        let unless = self.maybe(25, |g| g.sequence(true, false, &mut scope.clone()));
        let breakable = if unless.is_some() { 50 } else { 0 };
        let mut effects = |percent, blocks| {
            self.maybe(percent, |g| g.several(&[1, 1, 2], |g| g.effect(blocks, scope))).unwrap_or_default()
        };
        Temporal {
            repair: effects(45, lasting),
            on_violated: effects(20, lasting),
            on_broken: effects(breakable, Blocks::Timed),
            prevent: effects(breakable, Blocks::Timed),
            every: Some(every).filter(|_| !present && self.chance(25)),
            after,
            prefix,
            context,
            operator,
            interval,
            cond,
            expecting,
            unless,
        }
    }
}
