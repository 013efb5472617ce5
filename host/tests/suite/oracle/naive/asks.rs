//! Attempts that wait for a person, and the answers. The rows are those of the table in `docs/language/asks.md`.

use std::collections::BTreeSet;

use scruple::{Kind, Value};

use super::agent::Agent;
use super::effects::Actor;
use super::feature::Feature;
use super::terms::Env;
use crate::oracle::ask_ids::numbered;
use crate::oracle::ast::{Answer, Call, Name, RuleBody, SECOND};
use crate::oracle::compare::Outcome;

/// How an action is judged, with the rules that object.
pub enum Ruling {
    Allowed,
    Denied(BTreeSet<usize>),
    /// With the ID of its ask.
    Waits(BTreeSet<usize>, String),
}

pub struct Ask {
    id: String,
    action: Call,
    rules: BTreeSet<usize>,
    standing: Standing,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Waiting,
    Approved { at: i64 },
    Used,
    Refused { last_told: Option<i64> },
}

impl Ask {
    fn event(&self, name: Name, by: Option<Value>) -> Call {
        let fields =
            [("id", self.id.as_str().into()), ("name", self.action.name.into()), ("args", self.action.shown_args())];
        let fields = fields.into_iter().chain(by.map(|by| ("by", by)));
        Call { name, args: vec![Value::Record(fields.collect())], object: true }
    }
}

impl Agent<'_> {
    /// The `ask` rules whose condition for this action is true, or with `None` an error.
    fn asking_rules(&self, action: &Call, truth: Option<bool>) -> BTreeSet<usize> {
        let asks = |index: &usize| match &self.policy.rules[*index].body {
            RuleBody::Ask(trigger) => self.solver().fire(trigger, action, &Env::default()).truth() == truth,
            _ => false,
        };
        (0..self.policy.rules.len()).filter(asks).collect()
    }

    /// Rows 2 to 8, for an action that the gate has let through.
    pub fn consult_asks(&mut self, action: &Call, actor: Actor) -> Ruling {
        let in_error = self.asking_rules(action, None);
        if !in_error.is_empty() {
            return Ruling::Denied(in_error);
        }
        if let Actor::Agent { .. } = actor
            && let Some(ruling) = self.standing_answer(action)
        {
            return ruling;
        }
        let rules = self.asking_rules(action, Some(true));
        if rules.is_empty() {
            return Ruling::Allowed;
        }
        if let Actor::Rule(_) = actor {
            return Ruling::Denied(rules);
        }
        if let Some(ask) =
            self.asks.iter().find(|ask| ask.standing == Standing::Waiting && is_same(&ask.action, action))
        {
            return Ruling::Waits(rules, ask.id.clone());
        }
        let id = numbered(self.asks_raised);
        self.asks_raised += 1;
        let ask = Ask { id: id.clone(), action: action.clone(), rules: rules.clone(), standing: Standing::Waiting };
        self.record(ask.event("asked", None));
        self.asks.push(ask);
        Ruling::Waits(rules, id)
    }

    /// Rows 3 and 4.
    fn standing_answer(&mut self, action: &Call) -> Option<Ruling> {
        let now = self.world.now;
        let lasts = self.policy.approval_lasts.unwrap_or(600 * SECOND);
        let skips = |feature| self.world.features.skips(feature);
        let is_fresh = |since: i64, expiry| now - since <= lasts || skips(expiry);
        for ask in self.asks.iter_mut().filter(|ask| is_same(&ask.action, action)) {
            match ask.standing {
                Standing::Approved { at } if is_fresh(at, Feature::ApprovalExpires) && !skips(Feature::Approval) => {
                    if !skips(Feature::SingleUse) {
                        ask.standing = Standing::Used;
                    }
                    return Some(Ruling::Allowed);
                }
                Standing::Refused { last_told }
                    if last_told.is_none_or(|at| is_fresh(at, Feature::RefusalExpires)) && !skips(Feature::Refusal) =>
                {
                    ask.standing = Standing::Refused { last_told: Some(now) };
                    return Some(Ruling::Denied(ask.rules.clone()));
                }
                _ => {}
            }
        }
        None
    }

    pub fn awaits(&self, id: &str) -> bool {
        self.asks.iter().any(|ask| ask.id == id && ask.standing == Standing::Waiting)
    }

    pub fn answer(&mut self, answer: &Answer) {
        let id = numbered(self.asks_raised - answer.back - 1);
        let ask = self.asks.iter_mut().find(|ask| ask.id == id).expect("an ask that waits");
        let (standing, kind, name) = match answer.approves {
            true => (Standing::Approved { at: self.world.now }, Kind::Approved, "approved"),
            false => (Standing::Refused { last_told: None }, Kind::Refused, "refused"),
        };
        ask.standing = standing;
        let event = ask.event(name, Some(answer.by.map_or(Value::Null, Value::from)));
        let action = ask.action.clone();
        let by = answer.by.map(String::from);
        self.outputs.push(Outcome { ask: Some(id), by, ..self.outcome_for(&action, kind, None) });
        self.record(event);
    }
}

fn is_same(a: &Call, b: &Call) -> bool {
    a.name == b.name && a.args == b.args
}
