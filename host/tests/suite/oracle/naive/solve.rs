//! Conditions and expressions, solved by scanning every fact and the whole history.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use scruple::Value;

use super::feature::Features;
use super::terms::{Env, match_shape};
use super::{arithmetic, functions};
use crate::oracle::ast::{Atom, Call, Clause, Cond, Expr, Literal, Name, Policy, Var};

pub struct Occurrence {
    pub event: Call,
    pub time: i64,
    pub step: i64,
}

/// What one agent's conditions can see.
#[derive(Default)]
pub struct World {
    pub facts: Vec<Call>,
    pub history: Vec<Occurrence>,
    pub present: Vec<Call>,
    pub now: i64,
    pub step: i64,
    /// The variant that each plugin was last swapped to.
    pub variants: BTreeMap<Name, Name>,
    pub features: Rc<Features>,
}

/// Every proof of a condition, and whether any branch met an error.
#[derive(Default)]
pub struct Found {
    pub proofs: Vec<Env>,
    pub error: bool,
}

impl Found {
    pub fn one(env: Env) -> Found {
        Found { proofs: vec![env], error: false }
    }

    pub fn error() -> Found {
        Found { proofs: Vec::new(), error: true }
    }

    pub fn when(truth: Option<bool>, env: &Env) -> Found {
        Found { proofs: (truth == Some(true)).then(|| env.clone()).into_iter().collect(), error: truth.is_none() }
    }

    /// Matches `at T`, if there is one.
    pub fn at(var: Option<Var>, time: i64, env: &Env) -> Found {
        let mut env = env.clone();
        if var.is_none_or(|var| env.unify(var, &arithmetic::time(time))) { Found::one(env) } else { Found::default() }
    }

    pub fn then(self, next: impl FnMut(&Env) -> Found) -> Found {
        let found: Found = self.proofs.iter().map(next).collect();
        Found { error: self.error || found.error, ..found }
    }

    pub fn only(self, vars: &[Var]) -> Found {
        self.then(|env| Found::one(env.only(vars)))
    }

    /// True, false, or `None` for an error.
    pub fn truth(&self) -> Option<bool> {
        if self.proofs.is_empty() && self.error { None } else { Some(!self.proofs.is_empty()) }
    }

    /// The distinct solutions in ascending order, where all are needed. `None` is an error.
    pub fn solutions(self) -> Option<BTreeSet<Env>> {
        (!self.error).then(|| self.proofs.into_iter().collect())
    }
}

impl FromIterator<Found> for Found {
    fn from_iter<I: IntoIterator<Item = Found>>(parts: I) -> Found {
        let mut all = Found::default();
        for part in parts {
            all.proofs.extend(part.proofs);
            all.error |= part.error;
        }
        all
    }
}

/// A derived predicate with the arguments that are passed in.
type Goal = (Name, Vec<Option<Value>>);

#[derive(Clone, Default, PartialEq)]
struct Answers {
    tuples: BTreeSet<Vec<Value>>,
    error: bool,
}

/// The goals of one stratum, with what is known of them so far.
type Table = RefCell<BTreeMap<Goal, Answers>>;

#[derive(Clone, Copy)]
pub struct Solver<'a> {
    pub policy: &'a Policy,
    pub world: &'a World,
    fuel: &'a Cell<u64>,
    recursion: Option<(usize, &'a Table)>,
}

impl<'a> Solver<'a> {
    pub fn new(policy: &'a Policy, world: &'a World, fuel: &'a Cell<u64>) -> Solver<'a> {
        Solver { policy, world, fuel, recursion: None }
    }

    /// Counts a unit of work, and says whether any is left.
    pub fn spend(&self) -> bool {
        self.fuel.set(self.fuel.get().saturating_sub(1));
        self.fuel.get() > 0
    }

    pub fn constant(&self, name: &str) -> Value {
        let constant =
            self.policy.constants.iter().find(|constant| constant.name == name).expect("a declared constant");
        constant
            .overridden
            .clone()
            .or_else(|| self.eval(&constant.value, &Env::default()))
            .expect("a constant has a value")
    }

    /// `None` is an error.
    pub fn eval(&self, expr: &Expr, env: &Env) -> Option<Value> {
        let eval = |expr| self.eval(expr, env);
        let proofs = |cond| Some(self.solve(cond, env)).filter(|found| !found.error).map(|found| found.proofs);
        match expr {
            Expr::Value(value) => Some(value.clone()),
            Expr::Raw(text) => Some(text.as_str().into()),
            Expr::Const(name) => Some(self.constant(name)),
            Expr::Var(var) => Some(env.get(*var).unwrap_or_else(|| panic!("{var} is not bound")).clone()),
            Expr::Wildcard(_) => panic!("a wildcard has no value"),
            Expr::Now => Some(arithmetic::time(self.world.now)),
            Expr::List(items) => items.iter().map(eval).collect::<Option<Vec<_>>>().map(Value::from),
            Expr::Record(fields) => {
                fields.iter().map(|(name, value)| Some((*name, eval(value)?))).collect::<Option<_>>().map(Value::Record)
            }
            Expr::Field(record, name) => eval(record)?.field(name).cloned(),
            Expr::Index(list, index) => arithmetic::index(&eval(list)?, &eval(index)?),
            Expr::Negative(inner) => arithmetic::negative(&eval(inner)?),
            Expr::Function(name, args) => {
                functions::call(name, &args.iter().map(eval).collect::<Option<Vec<_>>>()?, self.policy)
            }
            Expr::Binary(a, op, b) => arithmetic::binary(&eval(a)?, *op, &eval(b)?, &self.world.features),
            Expr::Count(cond) => Some(Value::Int(proofs(cond)?.len() as i64)),
            Expr::Aggregate(function, value, cond) => {
                let values = proofs(cond)?.iter().map(|env| self.eval(value, env)).collect::<Option<_>>()?;
                arithmetic::aggregate(function, values, &self.world.features)
            }
        }
    }

    pub fn solve_optional(&self, cond: &Option<Cond>, env: &Env) -> Found {
        cond.as_ref().map_or_else(|| Found::one(env.clone()), |cond| self.solve(cond, env))
    }

    /// The proofs of a whole condition, over the variables that all its branches bind.
    pub fn solve(&self, cond: &Cond, env: &Env) -> Found {
        let mut kept = env.vars();
        cond.bind(&mut kept);
        self.branches(cond, env).only(&kept)
    }

    fn branches(&self, cond: &Cond, env: &Env) -> Found {
        let branch = |literals: &Vec<Literal>| {
            literals.iter().fold(Found::one(env.clone()), |found, literal| found.then(|env| self.literal(literal, env)))
        };
        cond.0.iter().map(branch).collect()
    }

    fn literal(&self, literal: &Literal, env: &Env) -> Found {
        if !self.spend() {
            return Found::default();
        }
        let both = |a, b| self.eval(a, env).zip(self.eval(b, env));
        let stored = |atom: &Atom, calls: &[Call]| {
            let rows = calls.iter().filter(|call| call.name == atom.name).map(|call| call.args.clone().into());
            self.match_each(&Expr::List(atom.args.clone()), rows.collect(), env)
        };
        let found = match literal {
            Literal::Fact(atom) => stored(atom, &self.world.facts),
            Literal::Present(atom) => stored(atom, &self.world.present),
            Literal::Derived(atom) => self.call(atom, env),
            Literal::History(history) => self.history(history, env),
            Literal::Plugin(call) => self.plugin_literal(call, env),
            Literal::Not(inner) => Some(Found::when(self.literal(inner, env).truth().map(|truth| !truth), env)),
            Literal::Group(cond) => Some(self.branches(cond, env)),
            Literal::Compare(a, op, b) => both(a, b).map(|(a, b)| Found::when(arithmetic::compare(&a, op, &b), env)),
            Literal::Test(name, a, b) => both(a, b).map(|(a, b)| Found::when(functions::test(name, &a, &b), env)),
            Literal::Match(term, value) => self.eval(value, env).and_then(|v| self.match_each(term, vec![v], env)),
            Literal::In(term, container) => {
                let members = self.eval(container, env).and_then(|value| arithmetic::members(&value));
                // As a test it holds once, however often the value is repeated.
                let tested = |members: Vec<Value>| BTreeSet::from_iter(members).into_iter().collect();
                members.and_then(|all| self.match_each(term, if env.determines(term) { tested(all) } else { all }, env))
            }
        };
        found.unwrap_or_else(Found::error)
    }

    pub fn match_each(&self, term: &Expr, values: Vec<Value>, env: &Env) -> Option<Found> {
        let term = self.prepare(term, env)?;
        Some(values.iter().map(|value| self.match_term(&term, value, env)).collect())
    }

    fn call(&self, atom: &Atom, env: &Env) -> Option<Found> {
        let passed = |arg| if env.determines(arg) { self.eval(arg, env).map(Some) } else { Some(None) };
        let answers = self.answers((atom.name, atom.args.iter().map(passed).collect::<Option<_>>()?));
        let tuples = answers.tuples.into_iter().map(Value::from).collect();
        let found = self.match_each(&Expr::List(atom.args.clone()), tuples, env)?;
        Some(Found { error: found.error || answers.error, ..found })
    }

    fn clauses(&self, name: Name) -> impl Iterator<Item = &'a Clause> {
        self.policy.clauses.iter().filter(move |clause| clause.head.name == name)
    }

    /// The least fixed point: applies every clause to every goal met so far, until nothing changes.
    fn answers(&self, goal: Goal) -> Answers {
        let stratum = self.clauses(goal.0).next().expect("a defined predicate").stratum;
        if let Some((_, table)) = self.recursion.filter(|(current, _)| *current == stratum) {
            return table.borrow_mut().entry(goal).or_default().clone();
        }
        let table = Table::new([(goal.clone(), Answers::default())].into());
        let inner = Solver { recursion: Some((stratum, &table)), ..*self };
        loop {
            let before = table.borrow().clone();
            for goal in before.keys() {
                let answers = inner.apply_clauses(goal);
                table.borrow_mut().insert(goal.clone(), answers);
            }
            if *table.borrow() == before || !self.spend() {
                return before[&goal].clone();
            }
        }
    }

    fn apply_clauses(&self, (name, passed): &Goal) -> Answers {
        let mut answers = Answers::default();
        for clause in self.clauses(name) {
            let terms: Vec<Expr> = clause.head.args.iter().map(|term| self.with_constants(term)).collect();
            let head = || terms.iter().zip(passed);
            let mut env = Env::default();
            let mut deferred = Vec::new();
            if !head().all(|(term, value)| value.iter().all(|v| match_shape(term, v, &mut env, &mut deferred))) {
                continue;
            }
            let found = self.solve(&clause.body, &env).then(|env| self.compare_deferred(&deferred, env.clone()));
            answers.error |= found.error;
            for env in &found.proofs {
                match head().map(|(term, value)| value.clone().or_else(|| self.eval(term, env))).collect() {
                    Some(tuple) => {
                        answers.tuples.insert(tuple);
                    }
                    None => answers.error = true,
                }
            }
        }
        answers
    }
}

pub fn is_span(value: &Value) -> bool {
    matches!(value, Value::Duration(_) | Value::Steps(_))
}

impl World {
    /// Whether no more than `span` has passed since that time and step.
    pub fn is_within(&self, time: i64, step: i64, span: &Value) -> bool {
        match span {
            Value::Steps(steps) => self.step - step <= *steps,
            duration => Value::Duration(self.now - time) <= *duration,
        }
    }
}
