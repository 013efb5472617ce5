//! The rule language, evaluated the slow and obvious way.
//!
//! Nothing here is indexed, cached or forgotten: the whole history is kept, every context is solved afresh and every
//! instance checked in every round, and every sample point is visited. Of the engine it uses only `Value`, with its
//! order and its display.
//!
//! It is written from the docs. The few places that follow the engine instead say "not from the docs".

mod agent;
mod arithmetic;
mod asks;
mod decimal;
mod effects;
mod feature;
mod functions;
mod history;
mod plugins;
mod probe;
mod rewrites;
mod schedule;
mod scope;
mod sequence;
mod solve;
mod temporal;
mod terms;
mod types;

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::ask_ids::numbered;
use super::ast::{Body, Call, Case, Line, Name, Policy, Verb};
use super::compare::{Outcome, Reply};
use super::schema::declared;
use agent::Agent;
pub use feature::Feature;
use feature::Features;

/// The work that one case may take. It stops random policies that grow without end, well inside the engine's limits.
const FUEL: u64 = 30_000;

/// What a case should give.
pub struct Replay {
    /// The reply to each input, and then to the end of the trace. The list stops short if the case runs out of fuel.
    pub replies: Vec<Reply>,
    pub reached: BTreeSet<Feature>,
}

pub fn replay(case: &Case) -> Replay {
    replay_without(case, None)
}

/// As [`replay`], in a language that may lack one feature.
pub fn replay_without(case: &Case, left_out: Option<Feature>) -> Replay {
    let features = Rc::new(Features { left_out, ..Features::default() });
    let fuel = Cell::new(FUEL);
    let mut run = Run { case, features: &features, fuel: &fuel, agents: BTreeMap::new(), latest: 0, asks_raised: 0 };
    let mut replies = Vec::new();
    for (line, number) in case.trace.iter().map(Some).chain([None]).zip(1..) {
        let reply = match line {
            Some(line) => run.submit(line, number),
            None => Some(run.finish()),
        };
        if fuel.get() == 0 {
            break;
        }
        replies.push(reply);
    }
    Replay { replies, reached: features.reached.take() }
}

struct Run<'a> {
    case: &'a Case,
    features: &'a Rc<Features>,
    fuel: &'a Cell<u64>,
    agents: BTreeMap<Name, Agent<'a>>,
    latest: i64,
    asks_raised: usize,
}

/// One change as it comes in, or `None` if the input is refused for it.
fn accepted(policy: &Policy, verb: Verb, call: &Call) -> Option<Call> {
    if policy.is_built_in(call.name) || policy.file.as_ref().is_some_and(|file| file.name == call.name) {
        return None;
    }
    match (verb, declared(call.name).and_then(|relation| relation.key_length())) {
        (Verb::Retract, Some(key)) if call.args.len() == key => policy.convert(call),
        (Verb::Event, None) | (Verb::Assert | Verb::Retract, Some(_)) => policy.fit(call),
        _ => None,
    }
}

impl Run<'_> {
    fn submit(&mut self, line: &Line, number: u64) -> Reply {
        if let Line { agent: None, time: Some(time), body: Body::Tick, .. } = *line {
            let too_early = !self.agents.is_empty() && self.agents.values().all(|agent| time < agent.world.now);
            return (!too_early).then(|| self.tick_all(time));
        }
        let name = match &line.body {
            Body::Answer(answer) => {
                let id = numbered(self.asks_raised.checked_sub(answer.back + 1)?);
                self.agents.iter().find(|(_, agent)| agent.awaits(&id))?.0
            }
            _ => line.agent.unwrap_or("default"),
        };
        let clock = self.agents.get(name).map(|agent| agent.world.now);
        let time = line.time.or(clock).unwrap_or(0);
        let mut line = line.clone();
        if let Body::Changes(changes) = &mut line.body {
            for (verb, call) in changes {
                *call = accepted(&self.case.policy, *verb, call)?;
            }
        }
        if clock.is_some_and(|clock| time < clock) {
            return None;
        }
        self.latest = self.latest.max(time);
        let agent = self
            .agents
            .entry(name)
            .or_insert_with(|| Agent::new(name, time, &self.case.policy, self.fuel, self.features.clone()));
        agent.asks_raised = self.asks_raised;
        match &line.body {
            Body::Tick => agent.tick(time),
            _ => agent.step(&line, time, number, self.case.observe),
        }
        self.asks_raised = agent.asks_raised;
        let outputs = self.take_outputs();
        if matches!(line.body, Body::End) {
            self.agents.remove(name);
        }
        Some(outputs)
    }

    fn tick_all(&mut self, time: i64) -> Vec<Outcome> {
        self.latest = self.latest.max(time);
        for agent in self.agents.values_mut().filter(|agent| agent.world.now <= time) {
            agent.tick(time);
        }
        self.take_outputs()
    }

    fn finish(&mut self) -> Vec<Outcome> {
        for agent in self.agents.values_mut() {
            if self.case.close {
                agent.tick(agent.world.now);
                agent.close();
            } else {
                agent.tick(self.latest);
                agent.report_pending();
            }
        }
        self.take_outputs()
    }

    fn take_outputs(&mut self) -> Vec<Outcome> {
        self.agents.values_mut().flat_map(|agent| std::mem::take(&mut agent.outputs)).collect()
    }
}
