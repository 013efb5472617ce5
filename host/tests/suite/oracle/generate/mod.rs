//! Makes a valid policy and a trace from a seed.
//!
//! Each seed first draws a temperament (a few relations, a time scale, how often each sort of literal occurs), so that
//! its rules and inputs keep meeting one another.

mod asks;
mod cond;
mod declarations;
pub mod edit;
mod expr;
mod functions;
mod history;
mod plugin;
mod random;
mod rewrites;
mod rule;
pub mod shapes;
mod trace;
mod walk;

use std::collections::BTreeMap;

use super::ast::{Case, Constant, EffectKind, Expr, HOUR, Policy, SECOND, Var};
use super::schema::{RELATIONS, Relation, Role, Type, declared};
use expr::{binary, constant};

/// The variables that are bound, in order.
type Scope = Vec<(Var, Type)>;

#[derive(Default)]
struct Generator {
    state: u64,
    policy: Policy,
    predicates: Vec<cond::Predicate>,
    /// What each rule binds, by its name, for an edit to use.
    bindings: BTreeMap<String, Scope>,

    events: Vec<&'static Relation>,
    actions: Vec<&'static Relation>,
    facts: Vec<&'static Relation>,
    /// Events that the trace has many of, as some rule shows little without them.
    frequent: Vec<&'static Relation>,
    /// The time of the first input, and the usual gap between inputs.
    epoch: i64,
    unit: i64,
    largest: i64,
    floats: bool,
    /// Conditions are mostly chains of joins over numbers, in rules that stay open.
    joins: bool,
    wrong_percent: usize,
    event_percent: usize,
    history_percent: usize,
    present_percent: usize,
    since_percent: usize,
    function_percent: usize,
    asks: bool,
    rewrites: bool,
    /// Some declarations have types, so the rules must not mix kinds in ways that the checker would refuse.
    careful: bool,
    /// The probe's `misbehave` crashes at every call, and otherwise at none.
    plugin_crashes: bool,

    next_var: u32,
    /// The variables of the item being made, and the chance in percent of using one again outside its scope.
    used: Scope,
    reuse: usize,
    depth: usize,
    /// What is being made may read neither the clock nor present events.
    timeless: bool,
    /// In a marker, how many variables of the scope an expression may use. The rest are its own.
    computable: Option<usize>,
}

const USUAL_REUSE: usize = 15;

/// How many of the cases have plugins.
const PLUGIN_PERCENT: usize = 30;

/// Midnight UTC on the days before Rome's clocks changed in 2026.
const BEFORE_CLOCK_CHANGES: [i64; 2] = [1_774_656_000 * SECOND, 1_792_800_000 * SECOND];

pub fn generate(seed: u64) -> Case {
    let mut g = Generator { state: seed, reuse: USUAL_REUSE, ..Generator::default() };
    g.draw_temperament();
    g.draw_policy();
    let trace = g.trace();
    // Restarts are slow, so they go mostly to the cases in which they could lose a swap.
    let swaps = g
        .policy
        .reactions
        .iter()
        .flat_map(|reaction| &reaction.effects)
        .any(|effect| matches!(effect.kind, EffectKind::Swap { .. }));
    Case {
        observe: g.chance(20),
        explain: g.chance(30),
        close: g.chance(30),
        reloads: g.chance(75),
        restarts: g.chance(if swaps { 40 } else { 5 }),
        trace,
        policy: g.policy,
    }
}

impl Generator {
    fn draw_temperament(&mut self) {
        let of = |wanted: fn(Role) -> bool| RELATIONS.iter().filter(|r| wanted(r.role)).collect::<Vec<_>>();
        self.events = self.several(&[1, 2, 2, 3], |g| g.pick(&of(|role| role == Role::Event)));
        self.actions = self.several(&[1, 2, 2], |g| g.pick(&of(|role| role == Role::Action)));
        self.facts = self.several(&[1, 2, 3, 4], |g| g.pick(&of(|role| matches!(role, Role::Fact(_)))));
        if self.chance(40) {
            let link = self.pick_from(
                of(|role| matches!(role, Role::Fact(_))).into_iter().filter(|r| r.types == [Type::Number; 2]),
            );
            self.facts.extend(link);
        }
        self.unit = self.pick(&[SECOND, 20 * SECOND, 60 * SECOND, HOUR]);
        self.epoch = self.pick(&[0, 0, 24 * HOUR - 5 * self.unit]);
        if self.unit == HOUR && self.chance(40) {
            self.epoch = self.pick(&BEFORE_CLOCK_CHANGES);
            self.policy.timezone = Some("Europe/Rome");
        }
        self.policy.default_every = self.maybe(if self.unit == HOUR { 100 } else { 30 }, |g| g.between(1, 3) * g.unit);
        self.policy.default_deny = self.chance(5);
        self.largest = self.pick(&[1, 2, 2, 3]);
        self.floats = self.chance(35);
        self.wrong_percent = self.pick(&[0, 0, 2, 8]);
        (self.history_percent, self.event_percent) = self.pick(&[(0, 25), (25, 45), (25, 45), (70, 70)]);
        self.present_percent = self.pick(&[0, 5, 20]);
        self.joins = self.chance(35);
        if self.joins {
            let named = |names: &[&str]| names.iter().filter_map(|name| declared(name)).collect();
            self.facts =
                named(self.pick(&[&["edge"][..], &["edge", "p"], &["edge", "next", "p"], &["next", "p", "q"]]));
            self.events = named(&["moved", "saw"]);
            self.actions = named(&["go"]);
        }
        if self.chance(PLUGIN_PERCENT) {
            self.add_plugins();
        }
        self.since_percent = self.pick(&[0, 20, 70]);
        self.function_percent = self.pick(&[0, 15, 50]);
        self.asks = self.chance(25);
        self.rewrites = self.chance(25);
        if self.chance(20) {
            self.add_file();
        }
        self.add_types();
    }

    fn draw_policy(&mut self) {
        self.add_constants();
        if self.careful && self.chance(40) {
            self.add_copying_reaction();
        }
        for _ in 0..self.below(5) {
            self.add_initial_fact();
        }
        self.several(&[0, 0, 1, 2, 3], Self::add_predicate);
        self.several(&[0, 0, 1, 2], Self::add_reaction);
        if self.uses_plugin(55) {
            self.add_swapping_reactions();
        }
        if self.uses_plugin(60) {
            self.add_repairing_rule();
        }
        if self.rewrites {
            self.several(&[1, 2, 3], Self::add_rewrite);
        }
        if self.asks {
            self.add_asks();
        }
        if self.chance(if self.floats || self.since_percent > 50 { 50 } else { 5 }) {
            self.add_total();
        }
        self.several(if self.asks || self.rewrites { &[1, 2, 3] } else { &[2, 3, 4, 5] }, Self::add_any_rule);
    }

    fn add_initial_fact(&mut self) {
        let relation = self.fact();
        let fact = self.fitting_call(relation);
        let key = relation.key_length().unwrap();
        self.policy.facts.retain(|other| other.name != fact.name || other.args[..key] != fact.args[..key]);
        self.policy.facts.push(fact);
    }

    /// Rules use `limit` and `window`. `limit` may be computed from `base`, which the manifest may override.
    fn add_constants(&mut self) {
        let limit = if self.chance(30) {
            binary(Expr::Const("base"), '+', constant(1))
        } else {
            constant(self.written_value(Type::Number))
        };
        let base = constant(self.written_value(Type::Number));
        let window = constant(self.duration());
        self.policy.constants = vec![
            Constant { name: "limit", value: limit, overridden: None },
            Constant { name: "base", value: base, overridden: self.maybe(15, |g| g.written_value(Type::Number)) },
            Constant { name: "window", value: window, overridden: self.maybe(5, Self::duration) },
        ];
    }

    fn new_item(&mut self) -> Scope {
        self.next_var = 0;
        self.used.clear();
        Scope::new()
    }

    fn action(&mut self) -> &'static Relation {
        self.pick(&self.actions.clone())
    }

    fn fact(&mut self) -> &'static Relation {
        self.pick(&self.facts.clone())
    }

    /// An event, or less often an action.
    fn happening(&mut self) -> &'static Relation {
        if self.chance(30) { self.action() } else { self.pick(&self.events.clone()) }
    }
}
