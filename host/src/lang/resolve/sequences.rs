//! The sequences of `after`, `unless` and `expecting`.

use super::Resolver;
use super::builder::{Builder, slot_of};
use crate::lang::ast;
use crate::lang::ir::{Choice, Expecting, Expr, Repeat, Sequence, Trigger};
use crate::lang::source::Span;
use crate::value::Text;

const MAX_ELEMENTS: usize = 32;

impl<'a> Resolver<'a> {
    /// Adds the variables that the sequence binds to `variables`.
    pub(super) fn sequence(
        &mut self,
        choices: &'a [ast::Choice],
        within: Option<&'a ast::Expr>,
        span: Span,
        variables: &mut Vec<Text>,
    ) -> Sequence {
        let mut required = Vec::new();
        for choice in self.limited(choices, span) {
            let built = self.choice(choice, variables);
            if choice.repeat != Repeat::Any {
                required.push(built);
            }
        }
        if required.is_empty() {
            self.error(
                span,
                "nothing in this sequence has to occur",
                "write `+` for once or more; `*` also allows not at all",
            );
        }
        let within = within.map(|length| self.length(length, variables, 0));
        Sequence { choices: required, within, variables: variables.clone() }
    }

    /// There is none if no order of events could go against it.
    pub(super) fn expecting(
        &mut self,
        sequence: &'a ast::Sequence,
        first: usize,
        bindings: &[Text],
    ) -> Option<Expecting> {
        let choices = self.limited(&sequence.choices[first..], sequence.span);
        let mut variables = bindings.to_vec();
        let mut levels = Vec::new();
        for level in 0..=choices.len() {
            let known = variables.clone();
            let mut read = |(position, choice): (usize, &'a ast::Choice)| {
                if position == level {
                    self.choice(choice, &mut variables)
                } else {
                    self.choice_out_of_turn(choice, &known)
                }
            };
            levels.push(choices.iter().enumerate().map(&mut read).collect());
        }
        let within = sequence.within.as_ref().map(|length| self.length(length, bindings, 0));
        let repeats: Vec<Repeat> = choices.iter().map(|choice| choice.repeat).collect();
        let is_trivial =
            repeats.is_empty() || within.is_none() && matches!(repeats[..], [Repeat::OnceOrMore | Repeat::Any]);
        (!is_trivial).then_some(Expecting { repeats, levels, within, begun: first > 0, variables })
    }

    fn limited(&mut self, choices: &'a [ast::Choice], span: Span) -> &'a [ast::Choice] {
        if choices.len() > MAX_ELEMENTS {
            self.error(
                span,
                format!("this sequence has more than {MAX_ELEMENTS} elements"),
                "track its progress in a fact",
            );
        }
        &choices[..choices.len().min(MAX_ELEMENTS)]
    }

    /// Adds the variables that every alternative binds to `variables`.
    fn choice(&mut self, choice: &'a ast::Choice, variables: &mut Vec<Text>) -> Choice {
        let build = |element| {
            let mut builder = Builder::new(self, variables);
            (builder.trigger(element), builder.frame.bound.split_off(variables.len()))
        };
        let built: Vec<_> = choice.alternatives.iter().map(build).collect();
        // A choice with `*` need not occur, so it binds nothing.
        let first = built.first().filter(|_| choice.repeat != Repeat::Any);
        let names = first.into_iter().flat_map(|(_, new)| new).map(|(name, _)| name);
        let shared: Vec<Text> =
            names.filter(|name| built.iter().all(|(_, new)| slot_of(new, name).is_some())).cloned().collect();
        variables.extend(shared.iter().cloned());
        let with_outputs = |(mut trigger, new): (Trigger, Vec<_>)| {
            trigger.query.outputs = shared.iter().filter_map(|name| slot_of(&new, name)).map(Expr::Slot).collect();
            trigger
        };
        built.into_iter().map(with_outputs).collect()
    }

    /// An element may need a variable that an earlier one has yet to bind. Its pattern alone must then do.
    fn choice_out_of_turn(&mut self, choice: &'a ast::Choice, known: &[Text]) -> Choice {
        self.tentatively(|resolver| resolver.choice(choice, &mut known.to_vec())).unwrap_or_else(|| {
            let pattern_only =
                |element| self.tentatively(|resolver| Builder::new(resolver, known).trigger_with(element, None));
            choice.alternatives.iter().filter_map(pattern_only).collect()
        })
    }
}
