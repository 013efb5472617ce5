//! Rewrites of attempts and events.

use std::collections::{BTreeMap, BTreeSet};

use scruple::{Kind, Value};

use super::agent::Agent;
use super::feature::Feature;
use super::terms::Env;
use crate::oracle::ast::{Call, Expr, Name, Pattern, RuleBody, Trigger, Verb};
use crate::oracle::compare::Outcome;
use crate::oracle::schema::ARGUMENTS;

/// A rule's place in the source, its trigger, and what it sets.
type Rewrite<'a> = (usize, &'a Trigger, &'a [(Name, Expr)]);

enum Attempted {
    DoesNotApply,
    Applies(Call),
}

/// What all the rules make of one call.
struct Chain {
    /// Each rule that applied, with the form that it left.
    forms: Vec<(usize, Call)>,
    last: Call,
    failed: Option<usize>,
}

impl Call {
    /// Where an argument in round brackets stands.
    fn position(name: &str) -> Option<usize> {
        ARGUMENTS.iter().position(|argument| *argument == name)
    }

    fn get(&self, name: &str) -> Option<&Value> {
        Call::position(name).map_or_else(|| self.args[0].field(name), |position| self.args.get(position))
    }

    fn with(&self, name: &str, value: Value) -> Call {
        let mut call = self.clone();
        match (Call::position(name), &self.args[0]) {
            (Some(position), _) => call.args[position] = value,
            (None, Value::Record(record)) => {
                let mut fields: BTreeMap<_, _> = record.iter().map(|(name, v)| (name.as_str(), v.clone())).collect();
                fields.insert(name, value);
                call.args[0] = Value::Record(fields.into_iter().collect());
            }
            (None, other) => panic!("{other} has no fields"),
        }
        call.object &= matches!(call.args[0], Value::Record(_));
        call
    }
}

fn blank(value: &Value) -> Value {
    if let Value::Text(_) = value { "[withheld]".into() } else { Value::Null }
}

impl<'a> Agent<'a> {
    fn rewrites_of(&self, name: Name) -> Vec<Rewrite<'a>> {
        let rewrites = self.policy.rules.iter().enumerate().filter_map(|(index, rule)| match &rule.body {
            RuleBody::Rewrite(trigger, values) => Some((index, trigger, &values[..])),
            _ => None,
        });
        rewrites
            .filter(|(_, trigger, _)| matches!(&trigger.pattern, Pattern::Atom(atom) if atom.name == name))
            .collect()
    }

    /// `None` if the rule fails.
    fn try_rewrite(&self, (_, trigger, values): Rewrite, call: &Call) -> Option<Attempted> {
        let solver = self.solver();
        let results = |env: &Env| values.iter().map(|(_, value)| solver.eval(value, env)).collect::<Option<Vec<_>>>();
        let solutions = solver.fire(trigger, call, &Env::default()).solutions()?;
        let results: BTreeSet<Vec<Value>> = solutions.iter().map(results).collect::<Option<_>>()?;
        if results.len() > 1 && !self.world.features.skips(Feature::AmbiguousRewrite) {
            return None;
        }
        let set: Vec<_> = values.iter().map(|(name, _)| *name).zip(results.into_iter().take(1).flatten()).collect();
        if set.iter().all(|(name, value)| call.get(name).unwrap_or(&Value::Null) == value) {
            return Some(Attempted::DoesNotApply);
        }
        // As in the engine, not from the docs: a missing field that is set to null stays missing.
        let changes = set.into_iter().filter(|(name, value)| call.get(name).is_some() || *value != Value::Null);
        let rewritten = changes.fold(call.clone(), |call, (name, value)| call.with(name, value));
        self.policy.fit(&rewritten).map(Attempted::Applies)
    }

    fn chain(&self, call: &Call) -> Chain {
        let mut chain = Chain { forms: Vec::new(), last: call.clone(), failed: None };
        for rewrite in self.rewrites_of(call.name) {
            match self.try_rewrite(rewrite, &chain.last) {
                Some(Attempted::DoesNotApply) => {}
                Some(Attempted::Applies(form)) => {
                    chain.forms.push((rewrite.0, form.clone()));
                    chain.last = form;
                }
                None => return Chain { failed: Some(rewrite.0), ..chain },
            }
        }
        chain
    }

    /// The rules that apply to a call as it came, or fail on it.
    fn objecting(&self, call: &Call) -> BTreeSet<usize> {
        let objects = |rewrite: &Rewrite| !matches!(self.try_rewrite(*rewrite, call), Some(Attempted::DoesNotApply));
        self.rewrites_of(call.name).into_iter().filter(objects).map(|(rule, ..)| rule).collect()
    }

    /// Gives the rules that deny the action.
    pub fn rewrite_action(&mut self, action: &mut Call, rewritable: bool) -> BTreeSet<usize> {
        if !rewritable {
            return self.objecting(action);
        }
        let Chain { forms, last, failed } = self.chain(action);
        for (rule, form) in forms {
            self.outputs.push(self.outcome_for(&form, Kind::Rewritten, Some(rule)));
        }
        *action = last;
        failed.into_iter().collect()
    }

    /// The changes of one input, as they are to be recorded.
    pub fn rewrite_changes(&mut self, changes: &[(Verb, Call)], rewritable: bool) -> Vec<(Verb, Call)> {
        let mut recorded = changes.to_vec();
        for (position, (_, event)) in recorded.iter_mut().enumerate().filter(|(_, (verb, _))| *verb == Verb::Event) {
            let part = (changes.len() > 1).then_some(position);
            if rewritable {
                *event = self.rewrite_event(event, part);
                continue;
            }
            for rule in self.objecting(event) {
                self.outputs.push(Outcome { part, ..self.outcome(Kind::Violated, Some(rule)) });
            }
        }
        recorded
    }

    fn rewrite_event(&mut self, event: &Call, part: Option<usize>) -> Call {
        let Chain { forms, last, failed } = self.chain(event);
        if let Some(rule) = failed {
            return self.withhold(last, rule, part);
        }
        for (rule, _) in forms {
            self.outputs.push(Outcome { part, ..self.outcome_for(&last, Kind::Rewritten, Some(rule)) });
        }
        last
    }

    /// Gives the form that is recorded.
    fn withhold(&mut self, mut event: Call, rule: usize, part: Option<usize>) -> Call {
        let args = match &event.args[..] {
            [Value::Record(record)] if event.object => {
                vec![Value::Record(record.iter().map(|(name, field)| (name.as_str(), blank(field))).collect())]
            }
            args => args.iter().map(blank).collect(),
        };
        let shown = self.outcome_for(&Call { args, ..event }, Kind::Rewritten, Some(rule));
        self.report_error(Some(rule));
        self.outputs.push(Outcome { part, is_withheld: true, ..shown });
        if self.world.features.skips(Feature::BlankRecord) {
            return event;
        }
        for (name, _) in self.rewrites_of(event.name).into_iter().flat_map(|(_, _, values)| values) {
            let blanked = event.get(name).and_then(|value| self.policy.fit(&event.with(name, blank(value))));
            event = blanked.unwrap_or(event);
        }
        event
    }
}
