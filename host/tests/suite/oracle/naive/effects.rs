//! The gate, and the effects of reactions and countermeasures.

use std::collections::BTreeSet;

use scruple::{Kind, Value};

use super::agent::Agent;
use super::asks::Ruling;
use super::feature::Feature;
use super::solve::{Occurrence, is_span};
use super::terms::Env;
use crate::oracle::ast::{Atom, Call, Cond, Effect, EffectKind, Expr, Pattern, RuleBody};
use crate::oracle::compare::Outcome;
use crate::oracle::schema::declared;

pub struct Block<'a> {
    rule: usize,
    pattern: Pattern,
    except: Option<&'a Cond>,
    env: Env,
    pub lasts: Lasts,
}

#[derive(PartialEq)]
pub enum Lasts {
    /// While the instance of this age is failing.
    WhileFailing(u64),
    For {
        time: i64,
        step: i64,
        span: Value,
    },
}

/// The countermeasure that an effect belongs to. An effect of a reaction has none.
pub type Origin = Option<Countermeasure>;

#[derive(Clone, Copy)]
pub struct Countermeasure {
    pub rule: usize,
    /// The age of its instance.
    pub age: u64,
    /// Whether it answers a violation that can later be restored, so that a block needs no `for`.
    pub violation_lasts: bool,
}

/// Who wants to take an action.
#[derive(Clone, Copy)]
pub enum Actor {
    Agent {
        rewritable: bool,
        observe: bool,
    },
    /// The policy, with a `do`.
    Rule(Origin),
}

/// One result of an effect's `if`.
struct Candidate {
    cost: Option<Value>,
    /// The values in the effect, in the order in which they are written.
    values: Vec<Value>,
    env: Env,
}

fn collect_values(term: &Expr, values: &mut Vec<Value>) {
    match term {
        Expr::Value(value) => values.push(value.clone()),
        Expr::List(terms) => {
            for term in terms {
                collect_values(term, values);
            }
        }
        Expr::Record(fields) => {
            for (_, term) in fields {
                collect_values(term, values);
            }
        }
        _ => {}
    }
}

impl<'a> Agent<'a> {
    /// The rules that deny an action, or `None` if it is allowed.
    fn denying_rules(&self, action: &Call) -> Option<BTreeSet<usize>> {
        let solver = self.solver();
        let mut denying = BTreeSet::new();
        let mut matching_allows = Vec::new();
        let mut allowed = false;
        for (index, rule) in self.policy.rules.iter().enumerate() {
            let (RuleBody::Allow(gate) | RuleBody::Deny(gate)) = &rule.body else { continue };
            let matches = solver.match_event(&gate.pattern, action, &Env::default()).truth() != Some(false);
            let truth = solver.fire(gate, action, &Env::default()).truth();
            match rule.body {
                RuleBody::Deny(_) if truth != Some(false) => {
                    denying.insert(index);
                }
                RuleBody::Allow(_) if matches => {
                    matching_allows.push(index);
                    allowed |= truth == Some(true);
                }
                _ => {}
            }
        }
        for block in &self.blocks {
            let in_force = match &block.lasts {
                Lasts::WhileFailing(_) => true,
                Lasts::For { time, step, span } => self.world.is_within(*time, *step, span),
            };
            let matched = solver.match_event(&block.pattern, action, &block.env);
            let excepted = |env| block.except.is_some_and(|except| solver.solve(except, env).truth() == Some(true));
            if in_force && (matched.error || !matched.proofs.iter().all(excepted)) {
                denying.insert(block.rule);
            }
        }
        let by_default = matching_allows.is_empty() && self.policy.default_deny;
        denying.extend(matching_allows.into_iter().filter(|_| !allowed));
        (by_default || !denying.is_empty()).then_some(denying)
    }

    /// Rewrites, judges and records an action, and says whether it is allowed.
    pub fn attempt(&mut self, given: &Call, actor: Actor) -> bool {
        let fitted = self.policy.fit(given).filter(|_| !self.policy.is_built_in(given.name));
        let fits = fitted.is_some();
        let mut action = fitted.unwrap_or_else(|| self.policy.convert_what_fits(given));
        let ruling = if fits { self.judge(&mut action, actor) } else { Ruling::Denied(BTreeSet::new()) };
        let denial = |rules: &BTreeSet<usize>| Outcome {
            rules: rules.iter().map(|rule| self.policy.rules[*rule].name.clone()).collect(),
            ..self.outcome_for(&action, Kind::Denied, None)
        };
        self.outputs.push(match (&ruling, actor) {
            (Ruling::Allowed, Actor::Agent { .. }) => self.outcome_for(&action, Kind::Allowed, None),
            (Ruling::Allowed, Actor::Rule(origin)) => self.outcome_for(&action, Kind::Do, origin.map(|o| o.rule)),
            (Ruling::Denied(rules), _) => denial(rules),
            (Ruling::Waits(rules, id), _) => Outcome { ask: Some(id.clone()), ..denial(rules) },
        });
        if let Ruling::Denied(_) = ruling {
            self.record(Call { name: "denied", args: vec![action.as_act()], object: false });
        }
        let is_allowed = matches!(ruling, Ruling::Allowed);
        if is_allowed || (fits && matches!(actor, Actor::Agent { observe: true, .. })) {
            self.record(action);
        }
        is_allowed
    }

    fn judge(&mut self, action: &mut Call, actor: Actor) -> Ruling {
        let objecting = self.rewrite_action(action, matches!(actor, Actor::Agent { rewritable: true, .. }));
        if !objecting.is_empty() {
            return Ruling::Denied(objecting);
        }
        match self.denying_rules(action) {
            Some(rules) => Ruling::Denied(rules),
            None => self.consult_asks(action, actor),
        }
    }

    pub fn record(&mut self, event: Call) {
        self.world.history.push(Occurrence { event: event.clone(), time: self.world.now, step: self.world.step });
        self.arriving.push(event);
    }

    pub fn assert(&mut self, fact: Call) {
        let key = declared(fact.name).and_then(|relation| relation.key_length()).expect("a declared fact");
        if !self.world.facts.iter().any(|held| held.name == fact.name && held.args == fact.args) {
            self.world.facts.retain(|held| held.name != fact.name || held.args[..key] != fact.args[..key]);
            self.world.facts.push(fact);
            self.facts_changed = true;
        }
    }

    /// Removes the facts whose first arguments match `terms`, and says whether there were any.
    pub fn retract(&mut self, name: &str, terms: Vec<Expr>) -> bool {
        let given = terms.len();
        let term = Expr::List(terms);
        let matches = |held: &Call| {
            let start = || held.args[..given].to_vec().into();
            held.name == name && self.solver().match_term(&term, &start(), &Env::default()).truth() == Some(true)
        };
        let kept: Vec<Call> = self.world.facts.iter().filter(|held| !matches(held)).cloned().collect();
        let removed = kept.len() < self.world.facts.len();
        self.world.facts = kept;
        self.facts_changed |= removed;
        removed
    }

    /// Runs effects in order, and says whether any took effect.
    pub fn run_effects(&mut self, effects: &'a [Effect], env: &Env, origin: Origin) -> bool {
        let mut took_effect = false;
        for effect in effects {
            match self.run_effect(effect, env, origin) {
                Some(applied) => took_effect |= applied,
                None => self.report_error(origin.map(|origin| origin.rule)),
            }
        }
        took_effect
    }

    /// Applies an effect for each of its results, and says whether any took effect. `None` is an error.
    fn run_effect(&mut self, effect: &'a Effect, env: &Env, origin: Origin) -> Option<bool> {
        let mut took_effect = false;
        let candidates = self.candidates(effect, env)?;
        let chosen = if effect.preference.is_some() { 1 } else { candidates.len() };
        if !candidates.iter().take(chosen).all(|candidate| self.fits(&effect.kind, candidate)) {
            return self.world.features.skips(Feature::MisfitEffect).then_some(false);
        }
        for candidate in candidates {
            // As in the engine, not from the docs: a repair that fails ends its `run`. What the earlier results did
            // stays done, but does not count for `prevent`.
            let applied = self.apply(&effect.kind, candidate, origin)?;
            took_effect |= applied;
            if effect.preference.is_some() && (applied || !matches!(effect.kind, EffectKind::Do(_))) {
                break;
            }
        }
        Some(took_effect)
    }

    /// Whether the values of an `assert` or a `retract` fit the fact's types.
    fn fits(&self, kind: &EffectKind, Candidate { values, env, .. }: &Candidate) -> bool {
        match kind {
            EffectKind::Assert(atom) => {
                self.policy.fit(&Call { name: atom.name, args: values.clone(), object: false }).is_some()
            }
            EffectKind::Retract(atom) => self.retracted_terms(atom, env).is_some(),
            _ => true,
        }
    }

    fn retracted_terms(&self, atom: &Atom, env: &Env) -> Option<Vec<Expr>> {
        let terms = atom.args.iter().map(|term| self.solver().prepare(term, env)).collect::<Option<_>>()?;
        self.policy.convert_terms(atom.name, terms)
    }

    /// The distinct results of an effect, best first. `None` is an error.
    fn candidates(&self, effect: &Effect, env: &Env) -> Option<Vec<Candidate>> {
        let solver = self.solver();
        let mut candidates = Vec::new();
        for env in solver.solve_optional(&effect.cond, env).solutions()? {
            let mut values = Vec::new();
            match &effect.kind {
                EffectKind::Do(atom) | EffectKind::Assert(atom) => {
                    values = atom.args.iter().map(|arg| solver.eval(arg, &env)).collect::<Option<_>>()?;
                }
                EffectKind::Retract(atom) => {
                    collect_values(&solver.prepare(&Expr::List(atom.args.clone()), &env)?, &mut values);
                }
                EffectKind::Block { lasting: Some(span), .. } => values.push(solver.eval(span, &env).filter(is_span)?),
                EffectKind::Run(call) => values.push(solver.eval(&call.inputs[0], &env)?),
                EffectKind::Block { .. } | EffectKind::Swap { .. } => {}
            }
            let cost = match &effect.preference {
                Some((_, cost)) => Some(solver.eval(cost, &env)?),
                None => None,
            };
            candidates.push(Candidate { cost, values, env });
        }
        let maximizing = matches!(effect.preference, Some(("maximizing", _)));
        candidates.sort_by(|a, b| {
            let by_cost = if maximizing { b.cost.cmp(&a.cost) } else { a.cost.cmp(&b.cost) };
            by_cost.then(a.values.cmp(&b.values))
        });
        let mut seen = BTreeSet::new();
        candidates.retain(|c| matches!(effect.kind, EffectKind::Block { .. }) || seen.insert(c.values.clone()));
        Some(candidates)
    }

    fn apply(
        &mut self,
        kind: &'a EffectKind,
        Candidate { values, env, .. }: Candidate,
        origin: Origin,
    ) -> Option<bool> {
        let call = |atom: &Atom| Call { name: atom.name, args: values.clone(), object: atom.braces };
        Some(match kind {
            EffectKind::Do(atom) => self.solver().spend() && self.attempt(&call(atom), Actor::Rule(origin)),
            EffectKind::Assert(atom) => {
                self.assert(self.policy.fit(&call(atom))?);
                true
            }
            EffectKind::Retract(atom) => self.retract(atom.name, self.retracted_terms(atom, &env)?),
            EffectKind::Block { pattern, except, .. } => {
                self.block(pattern.clone(), except.as_ref(), env, values.first().cloned(), origin)
            }
            EffectKind::Run(call) => self.run_repair(call.plugin, &values[0], origin)?,
            EffectKind::Swap { plugin, variant } => {
                self.swap(plugin, variant);
                true
            }
        })
    }

    /// Adds a block for `span`, or else for as long as its instance fails. Says whether it is in force.
    pub fn block(
        &mut self,
        pattern: Pattern,
        except: Option<&'a Cond>,
        env: Env,
        span: Option<Value>,
        origin: Origin,
    ) -> bool {
        let Countermeasure { rule, age, .. } = origin.expect("only a countermeasure blocks");
        let lasts = match span {
            Some(span) => Lasts::For { time: self.world.now, step: self.world.step, span },
            None if self.instance(rule, age).is_some_and(|instance| instance.failing) => Lasts::WhileFailing(age),
            None => return false,
        };
        self.blocks.push(Block { rule, pattern, except, env, lasts });
        true
    }
}
