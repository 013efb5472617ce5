//! One agent: its steps, rounds and timers.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use scruple::Kind;

use super::asks::Ask;
use super::effects::{Actor, Block};
use super::feature::{Feature, Features};
use super::schedule::Round;
use super::solve::{Solver, World};
use super::temporal::{Monitor, Task};
use super::terms::Env;
use crate::oracle::ast::{Body, Call, Expr, Line, Name, Policy, RuleBody, Verb};
use crate::oracle::compare::Outcome;
use crate::oracle::reads::reads;

const MAX_ROUNDS: usize = 16;

pub struct Agent<'a> {
    name: Name,
    pub policy: &'a Policy,
    fuel: &'a Cell<u64>,
    pub world: World,
    /// By the rule's place in the source.
    pub monitors: BTreeMap<usize, Monitor<'a>>,
    pub next_age: u64,
    pub blocks: Vec<Block<'a>>,
    pub tasks: Vec<Task>,
    pub asks: Vec<Ask>,
    /// By all agents together.
    pub asks_raised: usize,
    /// The events that will be present in the next round.
    pub arriving: Vec<Call>,
    pub facts_changed: bool,
    line: Option<u64>,
    pub outputs: Vec<Outcome>,
}

impl<'a> Agent<'a> {
    pub fn new(name: Name, now: i64, policy: &'a Policy, fuel: &'a Cell<u64>, features: Rc<Features>) -> Agent<'a> {
        let monitors = policy.rules.iter().enumerate().filter_map(|(index, rule)| match &rule.body {
            RuleBody::Temporal(rule) => Some((index, Monitor::new(rule, reads(policy, &rule.cond)))),
            _ => None,
        });
        let filed = policy.file.iter().flat_map(|file| &file.rows).filter(|_| !features.skips(Feature::FileRows));
        let facts = policy.facts.iter().chain(filed).filter_map(|fact| policy.fit(fact)).collect();
        Agent {
            name,
            policy,
            fuel,
            world: World { facts, now, features, ..World::default() },
            monitors: monitors.collect(),
            next_age: 0,
            blocks: Vec::new(),
            tasks: Vec::new(),
            asks: Vec::new(),
            asks_raised: 0,
            arriving: Vec::new(),
            facts_changed: false,
            line: None,
            outputs: Vec::new(),
        }
    }

    pub fn solver(&self) -> Solver<'_> {
        Solver::new(self.policy, &self.world, self.fuel)
    }

    pub fn temporal_rules(&self) -> Vec<usize> {
        self.monitors.keys().copied().collect()
    }

    pub fn outcome(&self, kind: Kind, rule: Option<usize>) -> Outcome {
        Outcome {
            kind,
            agent: self.name.into(),
            time: self.world.now,
            line: self.line,
            rule: rule.map(|rule| self.policy.rules[rule].name.clone()),
            rules: Vec::new(),
            bindings: BTreeMap::new(),
            action: None,
            ask: None,
            by: None,
            part: None,
            is_withheld: false,
        }
    }

    /// An output that shows an action, or an event that is rewritten.
    pub fn outcome_for(&self, action: &Call, kind: Kind, rule: Option<usize>) -> Outcome {
        Outcome {
            action: Some((action.name.into(), self.policy.written(action).shown_args())),
            ..self.outcome(kind, rule)
        }
    }

    pub fn report_error(&mut self, rule: Option<usize>) {
        self.outputs.push(self.outcome(Kind::Error, rule));
    }

    /// Fires the timers that are due at or before `time`, one moment after another.
    fn fire_timers(&mut self, time: i64) {
        let mut moments = Vec::new();
        loop {
            let instances = self.monitors.values().flat_map(|monitor| &monitor.instances);
            let mut timers = Vec::new();
            for instance in instances {
                self.solver().spend();
                timers.extend(instance.schedule.next_timer());
            }
            match timers.into_iter().min() {
                Some(moment) if moment <= time && self.solver().spend() => self.world.now = moment,
                _ => return,
            }
            moments.push(self.world.now);
            if moments.iter().rev().nth(MAX_ROUNDS) == Some(&self.world.now) {
                // Timers that keep setting each other off meet a limit of the engine, which is not part of the language.
                self.fuel.set(0);
            }
            self.run_rounds(Round::Timer);
        }
    }

    pub fn tick(&mut self, time: i64) {
        self.fire_timers(time);
        self.world.now = time;
    }

    pub fn step(&mut self, line: &Line, time: i64, number: u64, observe: bool) {
        let Line { body, rewritable, .. } = line;
        self.fire_timers(time - 1);
        self.world.now = time;
        self.line = Some(number);
        self.world.step += 1;
        match body {
            Body::Attempt(action) => {
                self.attempt(action, Actor::Agent { rewritable: *rewritable, observe });
            }
            Body::Changes(changes) => {
                for (verb, call) in self.rewrite_changes(changes, *rewritable) {
                    self.change(verb, &call);
                }
            }
            Body::Answer(answer) => self.answer(answer),
            Body::End | Body::Tick => {}
        }
        self.run_rounds(Round::First);
        if matches!(body, Body::End) {
            self.tick(time);
            self.close();
        }
        self.line = None;
    }

    fn change(&mut self, verb: Verb, call: &Call) {
        match verb {
            Verb::Event => self.record(call.clone()),
            Verb::Assert => self.assert(call.clone()),
            Verb::Retract => {
                self.retract(call.name, call.args.iter().cloned().map(Expr::Value).collect());
            }
        }
    }

    fn run_rounds(&mut self, first: Round) {
        for number in 1.. {
            self.world.present = std::mem::take(&mut self.arriving);
            if number > MAX_ROUNDS {
                self.report_error(None);
                break;
            }
            self.react();
            for rule in self.temporal_rules() {
                self.advance_rule(rule, if number == 1 { first } else { Round::Further });
            }
            self.facts_changed = false;
            self.run_countermeasures();
            if (!self.facts_changed && self.arriving.is_empty()) || !self.solver().spend() {
                break;
            }
        }
        self.world.present.clear();
    }

    fn react(&mut self) {
        for event in self.world.present.clone() {
            for reaction in &self.policy.reactions {
                match self.solver().fire(&reaction.trigger, &event, &Env::default()).solutions() {
                    Some(solutions) => {
                        for env in solutions {
                            self.run_effects(&reaction.effects, &env, None);
                        }
                    }
                    None => self.report_error(None),
                }
            }
        }
    }
}
