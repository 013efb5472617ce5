//! Works out what the `rewrite` rules make of an action or an event.
//!
//! A rewrite may be there to mask a value. So what is said of one here names rules and arguments, and quotes no value.

use super::explain::Explainer;
use super::gate::Gate;
use super::request::Request;
use crate::input::{Atom, Place};
use crate::lang::ir::{Instead, Pat, RuleBody, RuleId, Shape, StreamId, Trigger};
use crate::monitor::Program;
use crate::monitor::solve::{Fault, Solved};
use crate::output::{ProofStep, Reason};
use crate::value::Value;

/// What a rewrite that applies is charged, since it leaves an output.
const REWRITE_WORK: i64 = 32;

/// What the rules made of one input.
#[derive(Default)]
pub(super) struct Rewrites {
    pub changes: Vec<Change>,
    /// The rule that failed. None after it was tried.
    pub halt: Option<Halt>,
}

/// One rewrite that applied.
pub(super) struct Change {
    pub rule: RuleId,
    pub reason: Box<Reason>,
    pub form: Atom,
    /// What it and the rules before it have set.
    pub changed: Vec<Place>,
}

/// A rewrite that failed, or that applies and may not be made.
pub(super) struct Halt {
    pub rule: RuleId,
    pub reason: Box<Reason>,
}

impl Halt {
    pub fn into_denial(mut self, program: &Program) -> Box<Reason> {
        self.reason.rules.push(program.rules.rules[self.rule].name.clone());
        self.reason
    }
}

/// Why a rewrite failed.
enum Failure {
    /// Its message may quote a value.
    Fault(Box<Fault>),
    Other(String),
}

impl<'r> Gate<'r> {
    /// Runs the rules on `atom`, each on what the one before has left. With `may_quote`, an error may show a value.
    pub fn rewrite(&mut self, stream: StreamId, atom: &mut Atom, may_quote: bool) -> Rewrites {
        let rules = &self.evaluator.program.routes[stream].rewrites;
        let mut rewrites = Rewrites::default();
        let mut changed = Vec::new();
        let mut next = 0;
        // Constants select the rules, and a rewrite may change those.
        while let Some(rule) = first_from(rules.select(atom.args.values()), next) {
            next = rule + 1;
            match self.try_rewrite(rule, atom, may_quote) {
                Ok(None) => {}
                Ok(Some(mut change)) => {
                    change.changed.retain(|place| !changed.contains(place));
                    changed.append(&mut change.changed);
                    atom.clone_from(&change.form);
                    rewrites.changes.push(Change { changed: changed.clone(), ..change });
                }
                Err(halt) => return Rewrites { halt: Some(halt), ..rewrites },
            }
        }
        rewrites
    }

    /// Each rule that would change `atom` as it is, or fails on it. `obstacle` says why it must stay so.
    pub fn unmade_rewrites(&mut self, stream: StreamId, atom: &Atom, obstacle: &str, may_quote: bool) -> Vec<Halt> {
        let rules = self.evaluator.program.routes[stream].rewrites.select(atom.args.values());
        let halt_of = |&rule: &RuleId| match self.try_rewrite(rule, atom, may_quote) {
            Ok(change) => change.map(|Change { mut reason, .. }| {
                reason.why.extend([", but ", obstacle]);
                Halt { rule, reason }
            }),
            Err(halt) => Some(halt),
        };
        rules.iter().filter_map(halt_of).collect()
    }

    /// Why an action that must stay as it is is denied, if any rewrite applies to it.
    pub fn denial_for_rewrite(&mut self, stream: StreamId, atom: &Atom, obstacle: &str) -> Option<Box<Reason>> {
        let halts = self.unmade_rewrites(stream, atom, obstacle, true);
        let objections = halts.into_iter().map(|halt| (halt.rule, *halt.reason)).collect::<super::gate::Objections>();
        (!objections.is_empty()).then(|| super::gate::combine(self.evaluator.program, objections))
    }

    /// `None` if the rule does not apply, or changes nothing.
    fn try_rewrite(&mut self, rule: RuleId, atom: &Atom, may_quote: bool) -> Result<Option<Change>, Halt> {
        let program = self.evaluator.program;
        let RuleBody::Gate { trigger, instead: Some(Instead::Rewrite(places)), .. } = &program.rules.rules[rule].body
        else {
            return Ok(None);
        };
        self.evaluator.workspace.charge(1);
        if !Pat::all_match(&trigger.args, atom.args.values(), self.evaluator.workspace.slots_mut()) {
            return Ok(None);
        }
        self.evaluator.context.note_applied(rule);
        let form = match self.new_form(trigger, places, atom) {
            Ok(Some(form)) => form,
            Ok(None) => return Ok(None),
            Err(failure) => return Err(Halt { rule, reason: self.reason_for_failure(rule, failure, may_quote) }),
        };
        let changed: Vec<Place> = places.iter().filter(|place| differ(atom, &form, place)).cloned().collect();
        if changed.is_empty() {
            return Ok(None);
        }
        self.evaluator.workspace.charge(REWRITE_WORK);
        let reason = self.reason_for_change(rule, trigger, atom, &changed);
        Ok(Some(Change { rule, reason, form, changed }))
    }

    /// `None` if the condition is false. The pattern's variables are in the slots.
    fn new_form(&mut self, trigger: &Trigger, places: &[Place], atom: &Atom) -> Result<Option<Atom>, Failure> {
        let evaluator = &mut self.evaluator;
        let declared = &evaluator.program.rules.streams[trigger.stream];
        let solved: Solved<_> = evaluator.solutions(&trigger.query).and_then(|solutions| {
            evaluator.workspace.admit(solutions.iter().flatten())?;
            Ok(solutions)
        });
        if evaluator.workspace.is_out_of_work() {
            return Err(Failure::Other(evaluator.workspace.why_stopped(&evaluator.program.settings.limits)));
        }
        let solutions = solved.map_err(Failure::Fault)?;
        let values = match &solutions[..] {
            [] => return Ok(None),
            [values] => values,
            _ => return Err(Failure::Other(format!("its condition gives {} different results", solutions.len()))),
        };
        let mut form = atom.clone();
        for (place, value) in places.iter().zip(values.iter()) {
            if atom.args.get(place).unwrap_or(&Value::Null) != value {
                form.args.set(place, value.clone());
            }
        }
        declared.types.convert(&mut form.args.values);
        if let Some(misfit) = declared.misfit(form.args.values()) {
            return Err(Failure::Other(misfit));
        }
        for value in form.args.values() {
            value.measure().map_err(Failure::Other)?;
        }
        Ok(Some(form))
    }

    fn reason_for_change(&mut self, id: RuleId, trigger: &Trigger, atom: &Atom, changed: &[Place]) -> Box<Reason> {
        let rules = &self.evaluator.program.rules;
        let rule = &rules.rules[id];
        let name_of = |place: &Place| match (place, &rules.streams[trigger.stream].shape) {
            (Place::Field(name), _) => format!("`{name}`"),
            (Place::Column(column), Shape::Positional(columns)) => format!("`{}`", columns[*column]),
            (Place::Column(column), Shape::Fields(_)) => column.to_string(),
        };
        let names = changed.iter().map(name_of).collect::<Vec<_>>().join(", ");
        let sentence = format!("rule `{}` rewrites {names} of `{}`", rule.name, atom.name);
        let grounds = if rule.wording.is_empty() { String::new() } else { format!(" because `{}`", rule.wording) };
        let mut reason = self.reason_with_proof(id, sentence.clone() + &grounds);
        reason.why = sentence;
        if rule.because.is_some() {
            // A `because` reads its variables from the first solution.
            let holds = self.evaluator.with_own_work(i64::MAX, |evaluator| evaluator.test(trigger, atom.args.values()));
            if matches!(holds, Some(Ok(true))) {
                reason.why = Explainer::new(&mut self.evaluator, id).gate(trigger, &Request::new(atom), Ok(true)).why;
            }
        }
        reason
    }

    fn reason_for_failure(&self, id: RuleId, failure: Failure, may_quote: bool) -> Box<Reason> {
        let rules = &self.evaluator.program.rules;
        let rule = &rules.rules[id];
        let fault = match failure {
            Failure::Other(message) => message.into(),
            Failure::Fault(fault) if may_quote => fault,
            Failure::Fault(mut fault) => {
                fault.message = match fault.span {
                    Some(span) => format!("`{}` is an error", rules.sources.excerpt(span)),
                    None => "a new value is an error".into(),
                };
                fault
            }
        };
        let cause = fault.located(rules, rule.span);
        self.reason_with_proof(id, format!("rule `{}` could not be evaluated: {cause}", rule.name))
    }

    /// A reason whose proof, if one is wanted, is the same words at the rule's place.
    fn reason_with_proof(&self, id: RuleId, why: String) -> Box<Reason> {
        let rules = &self.evaluator.program.rules;
        let rule = &rules.rules[id];
        let step = || ProofStep {
            rule: rule.name.clone(),
            file: rules.sources.0[rule.span.file].name.clone(),
            line: rules.sources.line(rule.span),
            text: why.clone(),
        };
        let proof = self.evaluator.context.explain.then(step).into_iter().collect();
        Box::new(Reason { why, proof, ..Reason::default() })
    }
}

fn first_from(rules: &[RuleId], least: RuleId) -> Option<RuleId> {
    rules.get(rules.partition_point(|rule| *rule < least)).copied()
}

/// A field that is missing counts as null.
fn differ(old: &Atom, new: &Atom, place: &Place) -> bool {
    old.args.get(place).unwrap_or(&Value::Null) != new.args.get(place).unwrap_or(&Value::Null)
}
