//! Variables, and matching terms against values.

use scruple::Value;

use super::solve::{Found, Solver};
use crate::oracle::ast::{ASK_EVENTS, Call, Expr, Name, Pattern, Policy, Trigger, Var};

/// Variables in the order in which they were bound, so that sorting solutions compares them in that order.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Env(pub Vec<(Var, Value)>);

impl Env {
    pub fn get(&self, var: Var) -> Option<&Value> {
        self.0.iter().find(|(bound, _)| *bound == var).map(|(_, value)| value)
    }

    /// Binds a free variable, or compares a bound one.
    pub fn unify(&mut self, var: Var, value: &Value) -> bool {
        if self.get(var).is_none() {
            self.0.push((var, value.clone()));
        }
        self.get(var) == Some(value)
    }

    pub fn vars(&self) -> Vec<Var> {
        self.0.iter().map(|(var, _)| *var).collect()
    }

    pub fn only(&self, vars: &[Var]) -> Env {
        Env(vars.iter().filter_map(|var| Some((*var, self.get(*var)?.clone()))).collect())
    }

    /// Whether `expr` has a value: no wildcard, and no free variable outside an aggregate.
    pub fn determines(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Wildcard(_) => false,
            Expr::Var(var) => self.get(*var).is_some(),
            Expr::List(items) | Expr::Function(_, items) => items.iter().all(|item| self.determines(item)),
            Expr::Record(fields) => fields.iter().all(|(_, value)| self.determines(value)),
            Expr::Field(inner, _) | Expr::Negative(inner) => self.determines(inner),
            Expr::Index(a, b) | Expr::Binary(a, _, b) => self.determines(a) && self.determines(b),
            Expr::Value(_) | Expr::Raw(_) | Expr::Const(_) | Expr::Now | Expr::Count(_) | Expr::Aggregate(..) => true,
        }
    }
}

/// Expressions inside a pattern, each with the value that it must turn out to equal.
pub type Deferred<'e> = Vec<(&'e Expr, Value)>;

/// Matches the shape of a term: its variables, lists, records and constants.
pub fn match_shape<'e>(term: &'e Expr, value: &Value, env: &mut Env, deferred: &mut Deferred<'e>) -> bool {
    match (term, value) {
        (Expr::Wildcard(_), _) => true,
        (Expr::Value(constant), _) => constant == value,
        (Expr::Var(var), _) => env.unify(*var, value),
        (Expr::List(terms), Value::List(items)) => {
            terms.len() == items.len() && terms.iter().zip(items.iter()).all(|(t, v)| match_shape(t, v, env, deferred))
        }
        (Expr::Record(terms), Value::Record(record)) => {
            terms.iter().all(|(field, t)| record.get(field).is_some_and(|v| match_shape(t, v, env, deferred)))
        }
        (Expr::List(_) | Expr::Record(_), _) => false,
        _ => {
            deferred.push((term, value.clone()));
            true
        }
    }
}

impl Call {
    /// What a variable pattern holds.
    pub fn as_act(&self) -> Value {
        Value::Record([("name", self.name.into()), ("args", self.shown_args())].into_iter().collect())
    }
}

impl Policy {
    /// Whether this is an event that only the engine can cause.
    pub fn is_built_in(&self, name: &str) -> bool {
        name == "denied" || (ASK_EVENTS.contains(&name) && self.has_asks())
    }
}

impl Pattern {
    /// The pattern as one term, to match against [`Pattern::subject`].
    pub fn term(&self) -> Expr {
        match self {
            Pattern::Atom(atom) => Expr::List(atom.args.clone()),
            Pattern::Var(var) => Expr::Var(*var),
        }
    }

    /// What the pattern's term is matched against, if the event's name fits.
    pub fn subject(&self, event: &Call, policy: &Policy) -> Option<Value> {
        match self {
            Pattern::Atom(atom) => (atom.name == event.name).then(|| event.args.clone().into()),
            Pattern::Var(_) => (!policy.is_built_in(event.name)).then(|| event.as_act()),
        }
    }
}

impl Solver<'_> {
    /// Replaces each expression in a term by its value, if `env` determines it. `None` is an error.
    pub fn prepare(&self, term: &Expr, env: &Env) -> Option<Expr> {
        let field = |(name, term): &(Name, Expr)| Some((*name, self.prepare(term, env)?));
        Some(match term {
            Expr::List(terms) => Expr::List(terms.iter().map(|term| self.prepare(term, env)).collect::<Option<_>>()?),
            Expr::Record(fields) => Expr::Record(fields.iter().map(field).collect::<Option<_>>()?),
            _ if env.determines(term) => Expr::Value(self.eval(term, env)?),
            _ => term.clone(),
        })
    }

    /// Replaces the named constants in a term, which are part of its shape.
    pub fn with_constants(&self, term: &Expr) -> Expr {
        match term {
            Expr::List(terms) => Expr::List(terms.iter().map(|term| self.with_constants(term)).collect()),
            Expr::Record(fields) => Expr::Record(fields.iter().map(|(k, v)| (*k, self.with_constants(v))).collect()),
            Expr::Raw(text) => Expr::Value(text.as_str().into()),
            Expr::Const(name) => Expr::Value(self.constant(name)),
            _ => term.clone(),
        }
    }

    pub fn compare_deferred(&self, deferred: &Deferred, env: Env) -> Found {
        for (expr, value) in deferred {
            match self.eval(expr, &env) {
                None => return Found::error(),
                Some(computed) if computed != *value => return Found::default(),
                Some(_) => {}
            }
        }
        Found::one(env)
    }

    pub fn match_term(&self, term: &Expr, value: &Value, env: &Env) -> Found {
        self.spend();
        let mut env = env.clone();
        let mut deferred = Vec::new();
        if match_shape(term, value, &mut env, &mut deferred) {
            self.compare_deferred(&deferred, env)
        } else {
            Found::default()
        }
    }

    /// Matches the pattern of a gate, reaction, sequence element or block.
    pub fn match_event(&self, pattern: &Pattern, event: &Call, env: &Env) -> Found {
        let matched = |subject| self.match_term(&self.with_constants(&pattern.term()), &subject, env);
        pattern.subject(event, self.policy).map_or(Found::default(), matched)
    }

    /// The solutions of a trigger's pattern and condition for an event that happens now.
    pub fn fire(&self, trigger: &Trigger, event: &Call, env: &Env) -> Found {
        self.match_event(&trigger.pattern, event, env)
            .then(|env| Found::at(trigger.at, self.world.now, env))
            .then(|env| self.solve_optional(&trigger.cond, env))
    }
}
