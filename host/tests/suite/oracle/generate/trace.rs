//! Traces: mostly well-formed, with some inputs to refuse and some values of the wrong kind.

use scruple::Value;

use super::Generator;
use crate::oracle::ast::{Body, Call, Line, Verb};
use crate::oracle::schema::{Relation, Type};

impl Generator {
    pub fn call(&mut self, relation: &Relation) -> Call {
        let mut arg = |kind: &Type| match self.chance(self.wrong_percent) {
            true => self.pick(&[Value::Null, true.into(), "a".into(), 1.into(), i64::MAX.into()]),
            false => self.value(*kind),
        };
        let args: Vec<Value> = relation.types.iter().map(&mut arg).collect();
        Call { name: relation.name, object: matches!(args[..], [Value::Record(_)]) && self.chance(80), args }
    }

    /// Now and then undeclared, or with arguments that do not fit.
    fn rough_call(&mut self, relation: &Relation) -> Call {
        let mut call = self.call(relation);
        match self.below(60) {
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
        let fact = self.fact();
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

    pub fn trace(&mut self) -> Vec<Line> {
        let agents = self.pick(&[&[None][..], &[None], &[None, None, Some("x")], &[None, Some("x"), Some("y")]]);
        let mut now = self.epoch;
        let mut asserted = self.policy.facts.clone();
        self.several(&[15, 30, 30, 50], |g| {
            let jump = if g.chance(4) { g.between(10, 100) } else { g.pick(&[0, 0, 0, 1, 2, 2, 2, 4]) };
            now += jump * g.unit / 2;
            let body = match g.below(100) {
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
            let agent = g.pick(agents);
            // An agent that starts without a time starts at zero, which must not be decades before the next input.
            let untimed = g.epoch < 10 * g.unit && !matches!(body, Body::Tick) && g.chance(10);
            Line { agent, time: (!untimed).then_some(time), body }
        })
    }
}
