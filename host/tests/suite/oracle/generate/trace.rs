//! Traces: mostly well-formed, with some inputs to refuse and some values of the wrong kind.

use scruple::Value;

use super::Generator;
use crate::oracle::ast::{ASK_EVENTS, Body, Call, Line, Name, SECOND, Verb};
use crate::oracle::schema::{ORDER_FIELDS, Relation, Type};

impl Generator {
    pub fn fitting_call(&mut self, relation: &Relation) -> Call {
        let is_typed = self.policy.typed.contains_key(relation.name);
        let mut arg = |kind: &Type| match (kind, self.value(*kind)) {
            (Type::Time, Value::Int(seconds)) if is_typed => {
                let time = jiff::Timestamp::from_second(seconds).unwrap();
                let with_offset = time.display_with_offset(jiff::tz::offset(1)).to_string();
                self.pick(&[time.to_string(), with_offset.replace('T', " "), with_offset]).into()
            }
            (_, Value::Duration(nanos)) if nanos % SECOND == 0 && self.chance(50) => {
                format!("{}s", nanos / SECOND).into()
            }
            (_, Value::Duration(nanos)) => jiff::SignedDuration::from_nanos(nanos).to_string().into(),
            (_, value) => value,
        };
        let args: Vec<Value> = relation.types.iter().map(&mut arg).collect();
        Call { name: relation.name, object: matches!(args[..], [Value::Record(_)]) && self.chance(80), args }
    }

    /// A value of another kind, in place of this one or of a part of it.
    fn spoiled(&mut self, value: &Value) -> Value {
        let wrong = self.pick(&[
            Value::Null,
            true.into(),
            "a".into(),
            1.into(),
            i64::MAX.into(),
            0.5.into(),
            "2026-01-12".into(),
        ]);
        match value {
            Value::List(items) if self.chance(50) => [&items[..], &[wrong]].concat().into(),
            Value::Record(record) if self.chance(50) => {
                let spoiled = self.pick(&ORDER_FIELDS).0;
                let others = record.iter().filter(|(name, _)| name.as_str() != spoiled);
                Value::Record(others.map(|(name, v)| (name.as_str(), v.clone())).chain([(spoiled, wrong)]).collect())
            }
            _ => wrong,
        }
    }

    /// Now and then undeclared, or with arguments that do not fit.
    fn rough_call(&mut self, relation: &Relation) -> Call {
        let mut call = self.fitting_call(relation);
        for arg in &mut call.args {
            if self.chance(self.wrong_percent) {
                *arg = self.spoiled(arg);
            }
        }
        call.object &= matches!(call.args[..], [Value::Record(_)]);
        match self.below(60) {
            0 if self.chance(50) => {
                call.name = self.pick(&ASK_EVENTS);
                call.object = matches!(call.args[..], [Value::Record(_)]);
            }
            0..=1 => call.name = "other",
            2 => {
                call.args = vec![Value::Record([("to", "a")].into_iter().collect())];
                call.object = true;
            }
            3 => {
                call.args.push(0.into());
                call.object = false;
            }
            _ => {}
        }
        call
    }

    fn change(&mut self, asserted: &mut Vec<Call>) -> (Verb, Call) {
        let happening = self.happening();
        let fact = self.filed().filter(|_| self.chance(3)).unwrap_or_else(|| self.fact());
        if self.chance(self.event_percent) {
            return (Verb::Event, self.rough_call(happening));
        }
        if asserted.is_empty() || self.chance(60) {
            asserted.push(self.rough_call(fact));
            return (Verb::Assert, asserted[asserted.len() - 1].clone());
        }
        let mut call = asserted.swap_remove(self.below(asserted.len()));
        if call.name == fact.name && !call.object && self.chance(60) {
            call.args.truncate(fact.key_length().unwrap());
        }
        (Verb::Retract, call)
    }

    /// An answer, or an attempt that may wait for one. Most attempts are a recent one again, by the same agent.
    fn asking(&mut self, agent: &mut Option<Name>, attempts: &mut Vec<(Option<Name>, Call)>) -> Body {
        if !attempts.is_empty() && self.chance(30) {
            *agent = None;
            return Body::Answer(self.answer());
        }
        if attempts.is_empty() || self.chance(25) {
            let action = self.action();
            attempts.push((*agent, self.rough_call(action)));
        }
        let back = self.pick(&[0, 0, 0, 1]).min(attempts.len() - 1);
        let (earlier, call) = attempts[attempts.len() - 1 - back].clone();
        if self.chance(90) {
            *agent = earlier;
        }
        Body::Attempt(call)
    }

    pub fn trace(&mut self) -> Vec<Line> {
        let agents = self.pick(&[&[None][..], &[None], &[None, None, Some("x")], &[None, Some("x"), Some("y")]]);
        let mut now = self.epoch;
        let mut asserted = self.policy.facts.clone();
        let mut attempts = Vec::new();
        self.several(&[15, 30, 30, 50], |g| {
            let jump = if g.chance(4) { g.between(10, 100) } else { g.pick(&[0, 0, 0, 1, 2, 2, 2, 4]) };
            now += jump * g.unit / 2;
            let mut agent = g.pick(agents);
            let body = match g.below(100) {
                _ if g.asks && g.chance(55) => g.asking(&mut agent, &mut attempts),
                _ if !g.frequent.is_empty() && g.chance(45) => {
                    let event = g.pick(&g.frequent.clone());
                    Body::Changes(vec![(Verb::Event, g.rough_call(event))])
                }
                0..=7 => Body::Tick,
                8..=9 => Body::End,
                10 => Body::Attempt(Call { name: "denied", args: vec![1.into()], object: false }),
                11..=30 => {
                    let action = g.action();
                    Body::Attempt(g.rough_call(action))
                }
                _ => Body::Changes(g.several(&[1, 1, 1, 1, 1, 2, 3], |g| g.change(&mut asserted))),
            };
            let time = if g.chance(3) { (now - g.unit).max(0) } else { now };
            // An agent that starts without a time starts at zero, which must not be decades before the next input.
            let untimed = g.epoch < 10 * g.unit && !matches!(body, Body::Tick) && g.chance(10);
            let has_form = match &body {
                Body::Changes(changes) => changes.iter().any(|(verb, _)| *verb == Verb::Event),
                other => matches!(other, Body::Attempt(_)),
            };
            let rewritable = has_form && g.chance(if g.rewrites { 75 } else { 2 });
            Line { agent, time: (!untimed).then_some(time), body, rewritable }
        })
    }
}
