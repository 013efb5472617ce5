//! What a host may see of an agent.

use std::fmt;

use super::agent::{Agent, RuleState, Timing};
use super::program::Program;
use super::state::Clock;
use crate::output::Opened;
use crate::value::{Record, Text, Time, Value};
use crate::wire::json::{write_list, write_seconds, write_text, write_value};

/// An agent at one moment. `to_string` gives it as JSON.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AgentState {
    /// Its name.
    pub agent: Text,
    /// Its clock.
    pub time: Time,
    /// Each fact that it holds, with its arguments: names in source order, and the oldest first. Facts from
    /// files belong to the policy, and are left out.
    pub facts: Vec<(Text, Vec<Value>)>,
    /// Its open instances of temporal rules, in the same order.
    pub obligations: Vec<Obligation>,
}

/// An open instance of a temporal rule.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Obligation {
    /// The rule.
    pub rule: Text,
    /// The variables of its `after` and `for`.
    pub bindings: Record,
    /// When it opened, unless it came from a store that does not say.
    pub opened: Option<Opened>,
    /// The end of its interval, if that is a time.
    pub deadline: Option<Time>,
    /// Whether it has been violated and not restored.
    pub is_failing: bool,
}

impl Agent {
    pub fn inspect(&self, program: &Program) -> AgentState {
        let mut facts = Vec::new();
        let mut obligations = Vec::new();
        for (id, fact) in program.rules.facts.iter().enumerate().filter(|(id, _)| !program.facts[*id].is_read_only) {
            let table = &self.world.relation(program, id).table;
            facts.extend(table.all().map(|row| (fact.name.clone(), table[row].tuple.to_vec())));
        }
        for (id, RuleState { instances, .. }) in self.obligations.rules.iter() {
            let rule = program.temporal(id);
            for row in instances.rows().filter(|row| instances[*row].is_open(&rule, self.clock())) {
                let instance = &instances[row];
                let Timing { clock, end, .. } = instance.timing;
                obligations.push(Obligation {
                    rule: program.rules.rules[id].name.clone(),
                    bindings: rule.bindings.iter().cloned().zip(instances.bindings(row).iter().cloned()).collect(),
                    opened: instance.opened,
                    deadline: (clock == Clock::Time && end < i64::MAX).then_some(Time(end)),
                    is_failing: instance.is_failing,
                });
            }
        }
        AgentState { agent: self.name.clone(), time: self.clock(), facts, obligations }
    }
}

impl fmt::Display for AgentState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::from("{\"agent\":");
        write_text(&mut out, &self.agent);
        out.push_str(",\"time\":");
        write_seconds(&mut out, self.time.0);
        out.push_str(",\"facts\":");
        write_list(&mut out, *b"[]", &self.facts, |out, (name, args)| {
            write_value(
                out,
                &Value::Record(
                    [("fact", Value::from(name.clone())), ("args", args.clone().into())].into_iter().collect(),
                ),
            );
        });
        out.push_str(",\"obligations\":");
        write_list(&mut out, *b"[]", &self.obligations, |out, open| {
            let fields = [
                ("rule", Value::from(open.rule.clone())),
                ("bindings", open.bindings.clone().into()),
                ("deadline", open.deadline.map_or(Value::Null, Value::Time)),
                ("failing", open.is_failing.into()),
            ];
            write_value(out, &Value::Record(fields.into_iter().collect()));
        });
        write!(f, "{out}}}")
    }
}
