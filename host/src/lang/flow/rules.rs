//! Takes a flow through every query of a policy, handing each the terms that earlier parts of its rule have bound.

use super::{Flow, Relation, Spot, Term};
use crate::lang::ir::{Choice, Effect, EffectKind, Query, RuleBody, Rules, Temporal, Trigger};
use crate::lang::source::Span;

impl<'a> Flow<'a> {
    pub fn of(rules: &'a Rules) -> Self {
        let mut flow = Flow::new(rules);
        for (fact, tuple) in &rules.initial {
            flow.initial.entry(*fact).or_default().push(tuple);
        }
        for reaction in &rules.reactions {
            let variables = flow.trigger(&reaction.trigger, &[]);
            flow.effects(&reaction.effects, &variables);
        }
        for rule in &rules.rules {
            match &rule.body {
                RuleBody::Gate { trigger, .. } => _ = flow.trigger(trigger, &[]),
                RuleBody::Temporal(temporal) => flow.temporal(temporal, rule.span),
            }
        }
        // The list grows as procedures call others.
        let mut done = 0;
        while let Some((procedure, inputs, span)) = flow.calls.get(done).cloned() {
            flow.query(&rules.procedures[procedure].query, &inputs, span);
            done += 1;
        }
        flow
    }

    fn temporal(&mut self, rule: &'a Temporal, span: Span) {
        let mut bindings = Vec::new();
        if let Some(after) = &rule.after {
            self.sequence(&after.choices, &mut bindings);
        }
        if let Some(context) = &rule.context {
            let more = self.query(context, &bindings, span);
            bindings.extend(more);
        }
        self.query(&rule.condition, &bindings, span);
        if let Some(unless) = &rule.unless {
            self.sequence(&unless.choices, &mut bindings.clone());
        }
        for expecting in &rule.expecting {
            // Each element as it reads in its turn.
            let elements = expecting.levels.iter().enumerate().filter_map(|(turn, level)| level.get(turn));
            self.sequence(elements, &mut bindings.clone());
        }
        self.effects(rule.effects(), &bindings);
    }

    fn sequence(&mut self, choices: impl IntoIterator<Item = &'a Choice>, variables: &mut Vec<Term<'a>>) {
        for choice in choices {
            let Some((first, others)) = choice.split_first() else { continue };
            let mut new = self.trigger(first, variables);
            for trigger in others {
                for (known, other) in new.iter_mut().zip(self.trigger(trigger, variables)) {
                    self.widen(known, &other);
                }
            }
            variables.extend(new);
        }
    }

    fn effects(&mut self, effects: impl IntoIterator<Item = &'a Effect>, variables: &[Term<'a>]) {
        for effect in effects {
            let args = self.query(&effect.query, variables, effect.span);
            if let EffectKind::Block { block, .. } = effect.kind {
                self.trigger(&self.rules.blocks[block].trigger, &args);
            }
        }
    }

    /// Gives its outputs.
    fn trigger(&mut self, trigger: &'a Trigger, inputs: &[Term<'a>]) -> Vec<Term<'a>> {
        self.load(&trigger.query, inputs);
        self.row(Relation::Stream(trigger.stream), &trigger.args, trigger.span);
        self.unknown_values([&trigger.at], None, trigger.span);
        self.body(&trigger.query, trigger.span)
    }

    /// Gives its outputs.
    fn query(&mut self, query: &'a Query, inputs: &[Term<'a>], span: Span) -> Vec<Term<'a>> {
        self.load(query, inputs);
        self.body(query, span)
    }

    fn load(&mut self, query: &Query, inputs: &[Term<'a>]) {
        self.bound.clear();
        self.slots = (0..query.inputs).zip(inputs.iter().cloned()).collect();
    }

    fn body(&mut self, query: &'a Query, span: Span) -> Vec<Term<'a>> {
        self.operations(&query.body, Spot { span, is_searched: true });
        self.terms(&query.outputs, span)
    }
}
