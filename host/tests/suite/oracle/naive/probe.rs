//! The functions of `tests/plugins/probe`, in plain Rust. The engine runs the real component.
//!
//! They follow the probe's source, and `docs/plugins-rust.md` on how values cross into it.

use scruple::Value;

use super::arithmetic::time;
use super::feature::Feature;
use super::solve::World;
use super::terms::{Env, match_shape};
use crate::oracle::ast::{Expr, Plugin, SECOND};
use crate::oracle::schema::{Relation, declared};

/// What a call gives, or the way in which it fails.
pub type Answer<T> = Result<T, Feature>;

/// An evaluator's answers. A predicate has one empty row if it holds, and none if it does not.
pub type Rows = Vec<Vec<Value>>;

/// One effect that a repair asks for, on a name with one argument.
pub struct Request {
    pub relation: &'static Relation,
    pub kind: RequestKind,
}

pub enum RequestKind {
    Do(Value),
    Assert(Value),
    RetractAll,
    BlockAll,
    BlockFor { matching: Expr, span: Value },
}

/// One plugin, as one agent calls it.
pub struct Probe<'a> {
    pub plugin: &'a Plugin,
    pub world: &'a World,
}

impl Probe<'_> {
    /// Calls a predicate or an evaluator.
    pub fn rows(&self, function: &str, args: &[Value]) -> Answer<Rows> {
        let holds = |truth: bool| vec![Vec::new(); truth.into()];
        match (function, args) {
            ("over", [score]) => Ok(holds(number(score)? > self.plugin.threshold)),
            // A read that is not granted fails the call, even if the plugin ignores the refusal.
            ("has" | "has_or_ignores", [Value::Text(fact), arg]) => self.has(fact, arg).map(holds),
            ("misbehave", [Value::Text(how)]) => match how.as_str() {
                "fine" => Ok(holds(false)),
                "panic" | "abort" | "loop" => Err(Feature::Crash),
                _ => Err(Feature::ReturnedError),
            },
            ("variant", []) => {
                let variant = self.world.variants.get(self.plugin.name).unwrap_or(&"default");
                Ok(vec![vec![(*variant).into()]])
            }
            ("divisors", [n]) => {
                let n = integer(n)?;
                Ok((2..n).filter(|d| n % d == 0).map(|d| vec![d.into(), (n / d).into()]).collect())
            }
            ("echo", [value]) => Ok(vec![vec![as_json(value)]]),
            ("later", [Value::Time(start), Value::Duration(by)]) => {
                Ok(vec![vec![time(start.as_nanos().saturating_add(*by)), Value::Duration(*by)]])
            }
            ("later", _) => Err(Feature::WrongArgument),
            ("recent", [Value::Text(event), Value::Int(limit)]) => self.recent(event, *limit as usize),
            ("bad_result", _) => Err(Feature::BadResult),
            _ => panic!("the model lacks `{function}` of {args:?}"),
        }
    }

    fn may_read(&self, name: &str) -> Answer<()> {
        if self.plugin.reads.contains(&name) { Ok(()) } else { Err(Feature::UngrantedRead) }
    }

    fn has(&self, fact: &str, arg: &Value) -> Answer<bool> {
        self.may_read(fact)?;
        let term = as_term(&as_json(arg));
        let fits = |value| match_shape(&term, value, &mut Env::default(), &mut Vec::new());
        Ok(self.world.facts.iter().any(|held| held.name == fact && fits(&held.args[0])))
    }

    fn recent(&self, event: &str, limit: usize) -> Answer<Rows> {
        self.may_read(event)?;
        let newest_first = self.world.history.iter().rev().filter(|past| past.event.name == event);
        Ok(newest_first.take(limit).map(|past| vec![as_json(&past.event.args[0]), time(past.time)]).collect())
    }

    /// Calls the repair `apply`, whose argument lists what to ask for: each a verb, a name and a value.
    pub fn apply(&self, plan: &Value) -> Answer<Vec<Request>> {
        let Value::List(items) = as_json(plan) else { panic!("{plan} is not a list") };
        items.iter().map(|item| self.request(item)).collect()
    }

    fn request(&self, item: &Value) -> Answer<Request> {
        let Value::List(parts) = item else { panic!("{item} is not a list") };
        let [Value::Text(verb), Value::Text(name), arg] = &parts[..] else { panic!("{item} asks for nothing") };
        let kind = match (verb.as_str(), arg) {
            ("do", _) => RequestKind::Do(arg.clone()),
            ("assert", _) => RequestKind::Assert(arg.clone()),
            ("retract", Value::Null) => RequestKind::RetractAll,
            ("block", Value::Null) => RequestKind::BlockAll,
            ("block_10s", _) => RequestKind::BlockFor { matching: as_term(arg), span: Value::Duration(10 * SECOND) },
            _ => return Err(Feature::FailedRepair),
        };
        Ok(Request { relation: declared(name).expect("a declared name"), kind })
    }
}

/// What is left of a value that crosses as JSON: times and durations become seconds, and step counts numbers.
fn as_json(value: &Value) -> Value {
    let seconds = |nanos: i64| Value::Float(nanos as f64 / SECOND as f64);
    match value {
        Value::Time(time) => seconds(time.as_nanos()),
        Value::Duration(nanos) => seconds(*nanos),
        Value::Steps(steps) => Value::Int(*steps),
        Value::List(items) => items.iter().map(as_json).collect::<Vec<_>>().into(),
        Value::Record(record) => Value::Record(record.iter().map(|(name, v)| (name.as_str(), as_json(v))).collect()),
        _ => value.clone(),
    }
}

/// A value in a plugin's pattern, where a record matches any record that has its fields.
fn as_term(value: &Value) -> Expr {
    match value {
        Value::Record(record) => Expr::Record(record.iter().map(|(name, v)| (field_named(name), as_term(v))).collect()),
        _ => Expr::Value(value.clone()),
    }
}

/// The same name with the life that a term needs. Generated records have no other fields.
fn field_named(name: &str) -> &'static str {
    ["to", "amount", "memo", "name", "args"].into_iter().find(|known| *known == name).expect("a known field")
}

fn number(value: &Value) -> Answer<f64> {
    match as_json(value) {
        Value::Int(n) => Ok(n as f64),
        Value::Float(x) => Ok(x),
        _ => Err(Feature::WrongArgument),
    }
}

/// `3.0` fits an integer, and `3.5` does not.
fn integer(value: &Value) -> Answer<i64> {
    match *value {
        Value::Int(n) => Ok(n),
        Value::Float(x) if x.fract() == 0.0 && x.abs() < i64::MAX as f64 => Ok(x as i64),
        _ => Err(Feature::WrongArgument),
    }
}
