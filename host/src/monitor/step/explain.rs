//! Says why: the rule's `because`, or a sentence made from the rule, and on request the proof.
//!
//! Explaining must not change a verdict, so nothing here can change the agent, and its searches have work of their own.

use std::fmt::Write;

use super::evaluate::{Evaluator, load};
use super::request::Request;
use crate::lang::ir::{ANY, Instead, Operator, Pat, Piece, Query, Rule, RuleBody, RuleId, Trigger};
use crate::monitor::agent::{Block, Instances};
use crate::monitor::program::{NodeId, TemporalRule};
use crate::monitor::solve::{Fault, Line, Solved, is_unbound, values_of};
use crate::monitor::state::RowId;
use crate::output::{ProofStep, Reason};
use crate::value::{Plain, Tuple, Value};

/// The work that one search for the words of a verdict may take, without a proof and with one.
const WORDING_WORK: i64 = 20_000;
const PROOF_WORK: i64 = 2_000_000;
const MAX_PROOF_STEPS: usize = 100;

/// The terms for an action's arguments. A variable that stands for the whole action has none.
fn pattern_of(trigger: &Trigger) -> &[Pat] {
    if trigger.stream == ANY { &[] } else { &trigger.args }
}

/// The same for a plugin's block, whose [inputs](super::blocks::pattern_as_inputs) hold them.
fn plugin_pattern(inputs: &[Value]) -> Vec<Pat> {
    let [_, Value::List(args), ..] = inputs else { return Vec::new() };
    let term = |arg: &Value| arg.members().ok().and_then(|given| given.first().cloned()).map_or(Pat::Any, Pat::Const);
    args.iter().map(term).collect()
}

/// Explains one verdict of one rule, straight after the search that gave it.
pub(super) struct Explainer<'e, 'r> {
    evaluator: &'e mut Evaluator<'r>,
    id: RuleId,
    rule: &'r Rule,
    wants_proof: bool,
}

impl<'e, 'r> Explainer<'e, 'r> {
    pub fn new(evaluator: &'e mut Evaluator<'r>, id: RuleId) -> Self {
        let rule = &evaluator.program.rules.rules[id];
        let wants_proof = evaluator.context.explain;
        Explainer { evaluator, id, rule, wants_proof }
    }

    /// For a `deny` that applies or an `allow` that does not. A `deny`'s solution is in the slots.
    pub fn gate(&mut self, trigger: &Trigger, request: &Request<'_>, outcome: Solved<bool>) -> Reason {
        let holds = match outcome {
            Ok(holds) => holds,
            Err(fault) => return self.undecided(&fault),
        };
        let lines = if self.needs_trace(holds) { self.trace_trigger(holds, trigger, &[], request) } else { Vec::new() };
        let Rule { name, wording, body, variables, .. } = self.rule;
        self.reason(&lines, |slots| {
            let used = values_of(wording, variables);
            let call = used.in_call(&request.atom.name, request.atom.args.values(), pattern_of(trigger));
            let verb = match body {
                RuleBody::Gate { allows: true, .. } => {
                    return format!("rule `{name}` allows {call} only if `{wording}`");
                }
                RuleBody::Gate { instead: Some(Instead::Ask), .. } => "asks a person to approve",
                RuleBody::Gate { instead: Some(Instead::Rewrite(_)), .. } => "rewrites",
                _ => "denies",
            };
            if wording.is_empty() {
                return format!("rule `{name}` {verb} {call}");
            }
            format!("rule `{name}` {verb} {call} because `{wording}`{}", used.listed(slots))
        })
    }

    /// For a block that captured `inputs`. `outcome` is that of its `except`. A plugin's block has no `trigger`.
    pub fn block(
        &mut self,
        trigger: Option<&Trigger>,
        block: &Block,
        inputs: &[Value],
        until: &str,
        request: &Request<'_>,
        outcome: Solved<bool>,
    ) -> Reason {
        let rule = self.rule;
        let of_plugin = if trigger.is_none() { plugin_pattern(inputs) } else { Vec::new() };
        let pattern = trigger.map_or(&of_plugin[..], pattern_of);
        let call = values_of("", &[]).in_call(&request.atom.name, request.atom.args.values(), pattern);
        let sentence = format!("rule `{}` blocks {call} {until}", rule.name);
        let mut why = block.because.as_ref().map_or_else(|| sentence.clone(), |because| because.to_string());
        let mut lines = vec![Line::new(trigger.map_or(rule.span, |trigger| trigger.span), sentence)];
        match (outcome, trigger) {
            (Err(fault), _) => {
                why.push_str(", and its exception could not be evaluated: ");
                why.push_str(&fault.located(&self.evaluator.program.rules, rule.span));
            }
            (Ok(false), Some(trigger)) if self.wants_proof => {
                lines.extend(self.trace_trigger(false, trigger, inputs, request));
            }
            _ => {}
        }
        Reason { why, proof: self.proof(&lines), rules: Vec::new() }
    }

    /// For an `always` or a `never` whose check has just failed. A `never`'s solution is in the slots.
    pub fn violation(&mut self, instances: &Instances, row: RowId) -> Reason {
        let Rule { wording, variables, because, .. } = self.rule;
        let holds = self.temporal().operator == Operator::Never;
        // The sentence for an `always` names the literal that failed, which only a trace can find.
        let needs_trace = self.needs_trace(holds) || !holds && because.is_none();
        let lines = if needs_trace { self.trace_instance(holds, instances, row) } else { Vec::new() };
        self.reason(&lines, |slots| match lines.last() {
            _ if holds => {
                format!("`{wording}` must never hold, but it does{}", values_of(wording, variables).listed(slots))
            }
            Some(failure) if !failure.text.starts_with(&format!("`{wording}`")) => {
                format!("`{wording}` must always hold, but {}", failure.text)
            }
            _ => {
                format!("`{wording}` must always hold, but it does not{}", values_of(wording, variables).listed(slots))
            }
        })
    }

    /// For an `eventually` whose time is up.
    pub fn missed(&mut self, instances: &Instances, row: RowId, occasion: &str) -> Reason {
        let Rule { wording, variables, .. } = self.rule;
        self.evaluator.workspace.load(instances.bindings(row));
        self.evaluator.workspace.set_plugin_reason(None);
        let lines = if self.needs_trace(false) { self.trace_instance(false, instances, row) } else { Vec::new() };
        let bindings = &variables[..self.temporal().bindings.len()];
        self.reason(&lines, |slots| {
            format!("`{wording}` had not come true when {occasion}{}", values_of(wording, bindings).listed(slots))
        })
    }

    /// For an error in an instance: where it arose, and the instance's bindings.
    #[cold]
    pub fn instance_fault(&mut self, fault: &Fault, bindings: &[Value]) -> String {
        self.evaluator.workspace.load(bindings);
        let variables = &self.rule.variables[..self.temporal().bindings.len()];
        let values = values_of(&self.rule.wording, variables).listed(self.evaluator.workspace.slots());
        fault.located(&self.evaluator.program.rules, self.rule.span) + &values
    }

    fn temporal(&self) -> TemporalRule<'r> {
        self.evaluator.program.temporal(self.id)
    }

    fn undecided(&self, fault: &Fault) -> Reason {
        let Rule { name, span, .. } = self.rule;
        let why =
            format!("rule `{name}` could not be evaluated: {}", fault.located(&self.evaluator.program.rules, *span));
        let line = Line::new(fault.span.unwrap_or(*span), fault.message.clone());
        Reason { why, proof: self.proof(&[line]), rules: Vec::new() }
    }

    /// A `because` needs a second search if it shows a variable that the first may have left unbound.
    fn needs_trace(&self, holds: bool) -> bool {
        let is_bound = |slot: &usize| holds && self.rule.variables.iter().any(|(_, bound)| bound == slot);
        let shows_unbound = |piece: &Piece| matches!(piece, Piece::Hole(slots, _) if !slots.iter().all(is_bound));
        self.wants_proof || self.rule.because.iter().flatten().any(shows_unbound)
    }

    fn trace_trigger(&mut self, holds: bool, trigger: &Trigger, inputs: &[Value], request: &Request<'_>) -> Vec<Line> {
        let start = self.evaluator.program.start(&trigger.query);
        self.trace(holds, |slots| {
            load(slots, inputs);
            Pat::all_match(&trigger.args, request.args_for(trigger.stream), slots);
            start
        })
    }

    fn trace_instance(&mut self, holds: bool, instances: &Instances, row: RowId) -> Vec<Line> {
        let program = self.evaluator.program;
        let rule = self.temporal();
        // A check leaves the region in which it found its solution last.
        let witness = instances[row].suspects().regions.last().filter(|_| holds);
        self.trace(holds, |slots| {
            load(slots, instances.bindings(row));
            witness.map_or(program.start(&rule.condition), |region| program.temporals[rule.id].load(region, slots))
        })
    }

    fn trace(&mut self, holds: bool, prepare: impl FnOnce(&mut [Value]) -> NodeId) -> Vec<Line> {
        self.evaluator.trace(holds, self.allowance(), prepare)
    }

    fn allowance(&self) -> i64 {
        if self.wants_proof { PROOF_WORK } else { WORDING_WORK }
    }

    /// `sentence` words the verdict from the slots. It heads the proof, and stands in for a missing `because`.
    fn reason(&mut self, lines: &[Line], sentence: impl FnOnce(&[Value]) -> String) -> Reason {
        let rule = self.rule;
        let needs_sentence = rule.because.is_none() || self.wants_proof;
        let sentence = if needs_sentence { sentence(self.evaluator.workspace.slots()) } else { String::new() };
        let mut proof = Vec::new();
        if self.wants_proof {
            proof = self.proof(&[&[Line::new(rule.span, sentence.clone())], lines].concat());
        }
        let why = match (&rule.because, self.evaluator.workspace.take_plugin_reason()) {
            (Some(pieces), _) => {
                let because = self.fill(pieces);
                if because.is_empty() { format!("rule `{}`", rule.name) } else { because }
            }
            (None, Some(reason)) => format!("{sentence} (the plugin says: {reason})"),
            (None, None) => sentence,
        };
        Reason { why, proof, rules: Vec::new() }
    }

    /// The text of a `because`. A hole that has no value shows as `?`.
    fn fill(&mut self, pieces: &[Piece]) -> String {
        // Evaluating one hole overwrites the slots, so the inputs of all are copied first.
        let inputs_of = |piece: &Piece| match piece {
            Piece::Hole(slots, _) => slots.iter().map(|slot| self.evaluator.workspace.slots()[*slot].clone()).collect(),
            Piece::Text(_) => Tuple::new(),
        };
        let inputs: Vec<Tuple> = pieces.iter().map(inputs_of).collect();
        let mut text = String::new();
        for (piece, inputs) in pieces.iter().zip(inputs) {
            match piece {
                Piece::Text(words) => text.push_str(words),
                Piece::Hole(_, query) => match self.hole_value(query, &inputs) {
                    Some(value) => _ = write!(text, "{}", Plain(&value)),
                    None => text.push('?'),
                },
            }
        }
        text
    }

    fn hole_value(&mut self, query: &Query, inputs: &[Value]) -> Option<Value> {
        if inputs.iter().any(is_unbound) {
            return None;
        }
        self.evaluator.with_own_work(self.allowance(), |evaluator| evaluator.value(query, inputs)).ok()
    }

    /// Flattens `lines`, with the grounds of each indented under it.
    fn proof(&self, lines: &[Line]) -> Vec<ProofStep> {
        if !self.wants_proof {
            return Vec::new();
        }
        let sources = &self.evaluator.program.rules.sources;
        let mut steps = Vec::new();
        let mut rest: Vec<(usize, &Line)> = lines.iter().rev().map(|line| (0, line)).collect();
        while steps.len() < MAX_PROOF_STEPS
            && let Some((depth, Line { span, text, grounds })) = rest.pop()
        {
            let rule = self.rule.name.clone();
            let file = sources.0[span.file].name.clone();
            steps.push(ProofStep { rule, file, line: sources.line(*span), text: "  ".repeat(depth) + text });
            rest.extend(grounds.iter().rev().map(|line| (depth + 1, line)));
        }
        steps
    }
}
