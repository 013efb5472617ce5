//! The rule language, evaluated the slow and obvious way.
//!
//! Nothing here is indexed, cached or forgotten: the whole history is kept, every context is solved afresh and every
//! instance checked in every round, and every sample point is visited. Of the engine it uses only `Value` and its order.
//!
//! It is written from the docs. The few places that follow the engine instead say "not from the docs".

mod agent;
mod arithmetic;
mod effects;
mod feature;
mod plugins;
mod probe;
mod schedule;
mod scope;
mod sequence;
mod solve;
mod temporal;
mod terms;

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::ast::{Body, Call, Case, Line, Name, Verb};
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
    let mut run = Run { case, features: &features, fuel: &fuel, agents: BTreeMap::new(), latest: 0 };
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
}

fn is_acceptable((verb, call): &(Verb, Call)) -> bool {
    let Some(relation) = declared(call.name) else { return *verb == Verb::Event };
    match (verb, relation.key_length()) {
        (Verb::Event, None) | (Verb::Assert, Some(_)) => relation.fits(call),
        (Verb::Retract, Some(key)) => relation.fits(call) || call.args.len() == key,
        _ => false,
    }
}

impl Run<'_> {
    fn submit(&mut self, line: &Line, number: u64) -> Reply {
        if let Line { agent: None, time: Some(time), body: Body::Tick } = *line {
            let too_early = !self.agents.is_empty() && self.agents.values().all(|agent| time < agent.world.now);
            return (!too_early).then(|| self.tick_all(time));
        }
        let name = line.agent.unwrap_or("default");
        let clock = self.agents.get(name).map(|agent| agent.world.now);
        let time = line.time.or(clock).unwrap_or(0);
        let misfit = matches!(&line.body, Body::Changes(changes) if !changes.iter().all(is_acceptable));
        if misfit || clock.is_some_and(|clock| time < clock) {
            return None;
        }
        self.latest = self.latest.max(time);
        let agent = self
            .agents
            .entry(name)
            .or_insert_with(|| Agent::new(name, time, &self.case.policy, self.fuel, self.features.clone()));
        match &line.body {
            Body::Tick => agent.tick(time),
            body => agent.step(body, time, number, self.case.observe),
        }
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
