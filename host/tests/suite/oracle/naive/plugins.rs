//! What rules do with plugins: a call in a condition, `run` and `swap`.

use std::collections::BTreeSet;

use scruple::Value;

use super::agent::Agent;
use super::effects::{Actor, Origin};
use super::feature::Feature;
use super::probe::{Answer, Probe, Request, RequestKind};
use super::solve::{Found, Solver};
use super::terms::Env;
use crate::oracle::ast::{Atom, Call, Expr, Name, Pattern, PluginCall};

impl<'a> Solver<'a> {
    fn probe(&self, name: Name) -> Probe<'a> {
        let plugin = self.policy.plugins.iter().find(|plugin| plugin.name == name).expect("a declared plugin");
        Probe { plugin, world: self.world }
    }

    /// A proof for each row that matches the call's outputs. `None` is an error.
    pub fn plugin_literal(&self, call: &PluginCall, env: &Env) -> Option<Found> {
        let inputs: Vec<Value> = call.inputs.iter().map(|input| self.eval(input, env)).collect::<Option<_>>()?;
        let rows = match self.probe(call.plugin).rows(call.function, &inputs) {
            Ok(_) if self.world.features.skips(Feature::Answers(call.function)) => Vec::new(),
            Ok(rows) => rows,
            Err(failure) if self.world.features.skips(failure) => Vec::new(),
            Err(_) => return None,
        };
        // As in the engine, not from the docs: equal rows count once.
        let distinct: BTreeSet<Value> = rows.into_iter().map(Value::from).collect();
        self.match_each(&Expr::List(call.outputs.clone()), distinct.into_iter().collect(), env)
    }
}

impl Request {
    fn call(&self, arg: &Value) -> Call {
        Call { name: self.relation.name, args: vec![arg.clone()], object: false }
    }

    fn feature(&self) -> Feature {
        match self.kind {
            RequestKind::Do(_) => Feature::RepairDo,
            RequestKind::Assert(_) => Feature::RepairAssert,
            RequestKind::RetractAll => Feature::RepairRetract,
            RequestKind::BlockAll => Feature::RepairBlock,
            RequestKind::BlockFor { .. } => Feature::RepairTimedBlock,
        }
    }
}

impl Agent<'_> {
    pub fn swap(&mut self, plugin: Name, variant: Name) {
        if !self.world.features.skips(Feature::SwapTo(variant)) {
            self.world.variants.insert(plugin, variant);
        }
    }

    /// Runs a repair, and says whether any of its effects took effect. `None` is an error.
    pub fn run_repair(&mut self, plugin: Name, plan: &Value, origin: Origin) -> Option<bool> {
        let requests = match self.checked_requests(plugin, plan, origin) {
            Ok(requests) => requests,
            Err(failure) if self.world.features.skips(failure) => Vec::new(),
            Err(_) => return None,
        };
        let mut took_effect = false;
        for request in requests {
            if !self.world.features.skips(request.feature()) {
                took_effect |= self.apply_request(request, origin);
            }
        }
        Some(took_effect)
    }

    /// All that a repair asks for, unless one effect is not granted, or could not be written in the place of its `run`.
    fn checked_requests(&self, plugin: Name, plan: &Value, origin: Origin) -> Answer<Vec<Request>> {
        let probe = self.solver().probe(plugin);
        let requests = probe.apply(plan)?;
        for request in &requests {
            if !probe.plugin.effects.contains(&request.relation.name) {
                return Err(Feature::UngrantedEffect);
            }
            // As in the engine, not from the docs: an action that does not fit its declaration fails the whole repair,
            // where a rule's own `do` would only be denied.
            if let RequestKind::Do(arg) | RequestKind::Assert(arg) = &request.kind
                && self.policy.fit(&request.call(arg)).is_none()
            {
                return Err(Feature::FailedRepair);
            }
            let may_stand_here = match request.kind {
                RequestKind::BlockAll => origin.is_some_and(|origin| origin.violation_lasts),
                RequestKind::BlockFor { .. } => origin.is_some(),
                _ => true,
            };
            if !may_stand_here {
                return Err(Feature::MisplacedBlock);
            }
        }
        Ok(requests)
    }

    fn apply_request(&mut self, request: Request, origin: Origin) -> bool {
        let name = request.relation.name;
        let pattern = |term| Pattern::Atom(Atom { name, args: vec![term], braces: false });
        match &request.kind {
            RequestKind::Do(arg) => self.solver().spend() && self.attempt(&request.call(arg), Actor::Rule(origin)),
            RequestKind::Assert(arg) => {
                self.assert(request.call(arg));
                true
            }
            RequestKind::RetractAll => self.retract(name, vec![Expr::Wildcard("_")]),
            RequestKind::BlockAll => self.block(pattern(Expr::Wildcard("_")), None, Env::default(), None, origin),
            RequestKind::BlockFor { matching, span } => {
                self.block(pattern(matching.clone()), None, Env::default(), Some(span.clone()), origin)
            }
        }
    }
}
