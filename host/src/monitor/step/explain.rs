//! Says why: the rule's `because`, or a sentence made from the rule, and on request the proof.

use std::fmt::Write;

use super::gate::Request;
use super::{Run, load};
use crate::lang::Span;
use crate::lang::ir::{Operator, Pat, Piece, Rule, RuleBody, RuleId, Trigger};
use crate::monitor::agent::Block;
use crate::monitor::program::NodeId;
use crate::monitor::solve::{Fault, Line, Solved, UNBOUND, is_unbound, values_of};
use crate::monitor::state::RowId;
use crate::output::{ProofStep, Reason};
use crate::value::{Plain, Tuple, Value};

/// The work that finding the words for a verdict may take, without a proof and with one. It is not the step's.
const WORDING_WORK: i64 = 20_000;
const PROOF_WORK: i64 = 2_000_000;
const MAX_PROOF_STEPS: usize = 100;

impl Run<'_> {
    pub(super) fn located(&self, fault: &Fault, near: Span) -> String {
        let sources = &self.program.rules.sources;
        let span = fault.span.unwrap_or(near);
        format!("{} ({}:{})", fault.message, sources.0[span.file].name, sources.line(span))
    }

    #[cold]
    pub(super) fn emit_instance_fault(&mut self, rule: RuleId, row: RowId, fault: &Fault) {
        self.load_bindings(rule, row);
        let written = &self.program.rules.rules[rule];
        let bindings = values_of(&written.variables[..self.temporal(rule).bindings.len()], &self.scratch.slots);
        self.emit_error(Some(rule), self.located(fault, written.span) + &bindings);
    }

    /// For a `deny` that applies or an `allow` that does not. A `deny`'s solution is in the slots.
    pub(super) fn explain_gate(
        &mut self,
        id: RuleId,
        trigger: &Trigger,
        request: &Request<'_>,
        outcome: Solved<bool>,
    ) -> Reason {
        let rule @ Rule { name, wording, .. } = &self.program.rules.rules[id];
        let holds = match outcome {
            Ok(holds) => holds,
            Err(fault) => return self.undecided(id, &fault),
        };
        let bind = |slots: &mut [Value]| {
            Pat::all_match(&trigger.args, request.args_for(trigger.stream), slots);
            self.program.start(&trigger.query)
        };
        let lines = if self.needs_trace(rule, holds) { self.trace(holds, bind) } else { Vec::new() };
        self.reason(id, &lines, |slots| match &rule.body {
            RuleBody::Gate { allows: true, .. } => {
                format!("rule `{name}` allows {} only if `{wording}`", request.call())
            }
            _ if wording.is_empty() => format!("rule `{name}` denies {}", request.call()),
            _ => format!(
                "rule `{name}` denies {} because `{wording}`{}",
                request.call(),
                values_of(&rule.variables, slots)
            ),
        })
    }

    fn undecided(&self, id: RuleId, fault: &Fault) -> Reason {
        let rule = &self.program.rules.rules[id];
        let why = format!("rule `{}` could not be evaluated: {}", rule.name, self.located(fault, rule.span));
        let line = Line { span: fault.span.unwrap_or(rule.span), text: fault.message.clone(), grounds: Vec::new() };
        Reason { why, proof: self.proof(id, &[line]), rules: Vec::new() }
    }

    /// `outcome` is that of the block's `except`.
    pub(super) fn explain_block(
        &mut self,
        plan: usize,
        block: &Block,
        inputs: &[Value],
        until: &str,
        request: &Request<'_>,
        outcome: Solved<bool>,
    ) -> Reason {
        let program = self.program;
        let id = self.program.blocks[plan].rule;
        let rule = &program.rules.rules[id];
        let written = program.rules.blocks.get(plan);
        let sentence = format!("rule `{}` blocks {} {until}", rule.name, request.call());
        let mut why = block.because.as_ref().map_or_else(|| sentence.clone(), |because| because.to_string());
        let mut lines = vec![Line {
            span: written.map_or(rule.span, |block| block.trigger.span),
            text: sentence,
            grounds: Vec::new(),
        }];
        match (outcome, written.map(|block| &block.trigger)) {
            (Err(fault), _) => {
                _ = write!(why, ", and its exception could not be evaluated: {}", self.located(&fault, rule.span))
            }
            (Ok(false), Some(trigger)) if self.host.explain => lines.extend(self.trace(false, |slots| {
                load(slots, inputs);
                Pat::all_match(&trigger.args, request.args_for(trigger.stream), slots);
                program.start(&trigger.query)
            })),
            _ => {}
        }
        Reason { why, proof: self.proof(id, &lines), rules: Vec::new() }
    }

    /// For an `always` or a `never` whose check has just failed. A `never`'s solution is in the slots.
    pub(super) fn explain_violation(&mut self, id: RuleId, row: RowId) -> Reason {
        let rule = &self.program.rules.rules[id];
        let holds = self.temporal(id).operator == Operator::Never;
        let is_wanted = self.needs_trace(rule, holds) || !holds && rule.because.is_none();
        let lines = if is_wanted { self.trace_instance(id, row, holds) } else { Vec::new() };
        let wording = &rule.wording;
        let variables = &rule.variables;
        self.reason(id, &lines, |slots| match lines.last() {
            _ if holds => format!("`{wording}` must never hold, but it does{}", values_of(variables, slots)),
            Some(failure) if !failure.text.starts_with(&format!("`{wording}`")) => {
                format!("`{wording}` must always hold, but {}", failure.text)
            }
            _ => format!("`{wording}` must always hold, but it does not{}", values_of(variables, slots)),
        })
    }

    /// For an `eventually` whose time is up.
    pub(super) fn explain_missed(&mut self, id: RuleId, row: RowId, occasion: &str) -> Reason {
        let rule = &self.program.rules.rules[id];
        self.load_bindings(id, row);
        self.scratch.bench.reason = None;
        let lines = if self.needs_trace(rule, false) { self.trace_instance(id, row, false) } else { Vec::new() };
        let bindings = &rule.variables[..self.temporal(id).bindings.len()];
        self.reason(id, &lines, |slots| {
            format!("`{}` had not come true when {occasion}{}", rule.wording, values_of(bindings, slots))
        })
    }

    /// A `because` needs a second search if it shows a variable that the first may have left unbound.
    fn needs_trace(&self, rule: &Rule, holds: bool) -> bool {
        let is_sure = |slot: &usize| holds && rule.variables.iter().any(|(_, sure)| sure == slot);
        self.host.explain
            || rule
                .because
                .iter()
                .flatten()
                .any(|piece| matches!(piece, Piece::Hole(slots, _) if !slots.iter().all(is_sure)))
    }

    fn trace_instance(&mut self, rule: RuleId, row: RowId, holds: bool) -> Vec<Line> {
        let program = self.program;
        let condition = &self.temporal(rule).condition;
        let instance = &self.agent.rule(rule).instances[row];
        let bindings = instance.tuple.clone();
        let witness = instance.data.suspects.regions.last().filter(|_| holds).cloned();
        self.trace(holds, |slots| {
            load(slots, &bindings);
            witness.as_ref().map_or(program.start(condition), |region| program.temporals[rule].load(region, slots))
        })
    }

    /// Runs a search again, from the slots and the plan that `prepare` gives, and returns its proof or its furthest
    /// failure. The slots are left as that branch had them.
    fn trace(&mut self, holds: bool, prepare: impl Fn(&mut [Value]) -> NodeId) -> Vec<Line> {
        let mut settled = self.scratch.slots.clone();
        self.scratch.slots.fill(UNBOUND);
        let start = prepare(&mut self.scratch.slots);
        if !holds {
            settled.clone_from(&self.scratch.slots);
        }
        let plugin_reason = self.scratch.bench.reason.take();
        self.scratch.bench.trace = Some(Box::default());
        self.scratch.bench.memo.clear();
        let found = self.on_the_side(|run| run.holds(start)).unwrap_or(false);
        self.scratch.bench.reason = plugin_reason;
        let trace = self.scratch.bench.trace.take().unwrap_or_default();
        if holds && found {
            return trace.trail;
        }
        let (lines, slots) = trace.failure.filter(|_| !holds && !found).unwrap_or((Vec::new(), settled));
        self.scratch.slots = slots;
        lines
    }

    /// Explaining must not change a verdict, so it has work of its own.
    fn on_the_side<T>(&mut self, search: impl FnOnce(&mut Self) -> T) -> T {
        let allowance = if self.host.explain { PROOF_WORK } else { WORDING_WORK };
        let work = std::mem::replace(&mut self.scratch.bench.machine.work, allowance);
        let result = search(self);
        self.scratch.bench.machine.work = work;
        result
    }

    fn reason(&mut self, id: RuleId, lines: &[Line], sentence: impl FnOnce(&[Value]) -> String) -> Reason {
        let rule = &self.program.rules.rules[id];
        let sentence =
            if rule.because.is_none() || self.host.explain { sentence(&self.scratch.slots) } else { String::new() };
        let mut proof = Vec::new();
        if self.host.explain {
            proof = self
                .proof(id, &[&[Line { span: rule.span, text: sentence.clone(), grounds: Vec::new() }], lines].concat());
        }
        let why = match (&rule.because, self.scratch.bench.reason.take()) {
            (Some(pieces), _) => {
                Some(self.fill(pieces)).filter(|why| !why.is_empty()).unwrap_or_else(|| format!("rule `{}`", rule.name))
            }
            (None, Some(reason)) => format!("{sentence} (the plugin says: {reason})"),
            (None, None) => sentence,
        };
        Reason { why, proof, rules: Vec::new() }
    }

    /// A hole that has no value shows as `?`.
    fn fill(&mut self, pieces: &[Piece]) -> String {
        let inputs_of = |piece: &Piece| match piece {
            Piece::Hole(slots, _) => slots.iter().map(|slot| self.scratch.slots[*slot].clone()).collect(),
            Piece::Text(_) => Tuple::new(),
        };
        let (inputs, mut text): (Vec<Tuple>, _) = (pieces.iter().map(inputs_of).collect(), String::new());
        for (piece, inputs) in pieces.iter().zip(inputs) {
            match piece {
                Piece::Text(words) => text.push_str(words),
                Piece::Hole(_, query) => {
                    match (!inputs.iter().any(is_unbound)).then(|| self.on_the_side(|run| run.value(query, &inputs))) {
                        Some(Ok(value)) => _ = write!(text, "{}", Plain(&value)),
                        _ => text.push('?'),
                    }
                }
            }
        }
        text
    }

    /// Flattens `lines`, with the grounds of each indented under it.
    fn proof(&self, rule: RuleId, lines: &[Line]) -> Vec<ProofStep> {
        let rules = &self.program.rules;
        let mut steps = Vec::new();
        let mut rest: Vec<(usize, &Line)> =
            lines.iter().rev().map(|line| (0, line)).filter(|_| self.host.explain).collect();
        while let Some((depth, Line { span, text, grounds })) = rest.pop().filter(|_| steps.len() < MAX_PROOF_STEPS) {
            let rule = rules.rules[rule].name.clone();
            let file = rules.sources.0[span.file].name.clone();
            steps.push(ProofStep { rule, file, line: rules.sources.line(*span), text: "  ".repeat(depth) + text });
            rest.extend(grounds.iter().rev().map(|line| (depth + 1, line)));
        }
        steps
    }
}
