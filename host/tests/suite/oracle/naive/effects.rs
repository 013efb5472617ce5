//! The gate, and the effects of reactions and countermeasures.

use std::collections::BTreeSet;

use scruple::{Kind, Value};

use super::agent::Agent;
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

    /// Gates and records an action. `kind` is the output if it is allowed, which is what this returns.
    pub fn attempt(&mut self, action: &Call, kind: Kind, origin: Origin, observe: bool) -> bool {
        let fits = action.name != "denied" && declared(action.name).is_none_or(|relation| relation.fits(action));
        let action = if fits { action.as_declared() } else { action.clone() };
        let denial = if fits { self.denying_rules(&action) } else { Some(BTreeSet::new()) };
        let outcome = match &denial {
            Some(rules) => {
                self.record(Call { name: "denied", args: vec![action.as_act()], object: false });
                let rules = rules.iter().map(|rule| self.policy.rules[*rule].name.clone()).collect();
                Outcome { rules, ..self.outcome(Kind::Denied, None) }
            }
            None => self.outcome(kind, origin.map(|origin| origin.rule)),
        };
        self.outputs.push(Outcome { action: Some((action.name.into(), action.shown_args())), ..outcome });
        if denial.is_none() || (observe && fits) {
            self.record(action);
        }
        denial.is_none()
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
        for candidate in self.candidates(effect, env)? {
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
            EffectKind::Do(atom) => self.solver().spend() && self.attempt(&call(atom), Kind::Do, origin, false),
            EffectKind::Assert(atom) => {
                self.assert(call(atom));
                true
            }
            EffectKind::Retract(atom) => {
                let terms = atom.args.iter().map(|term| self.solver().prepare(term, &env)).collect::<Option<_>>();
                terms.is_some_and(|terms| self.retract(atom.name, terms))
            }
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

impl Call {
    /// The arguments of a name that is declared with braces show as an object, however they were given.
    pub fn as_declared(&self) -> Call {
        Call { object: self.object || declared(self.name).is_some_and(|r| r.has_braces()), ..self.clone() }
    }
}
