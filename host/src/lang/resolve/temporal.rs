//! Temporal rules: their parts are checked in the order in which they bind variables.

use super::Resolver;
use super::builder::{Builder, Frame};
use super::effects::Owner;
use crate::lang::ast;
use crate::lang::ir::{Operator, Query, Reads, Repeat, Temporal};
use crate::value::Text;

impl<'a> Resolver<'a> {
    /// Also gives the variables of the condition.
    pub(super) fn temporal(&mut self, rule: &'a ast::Temporal) -> (Temporal, Frame) {
        let mut bindings = Vec::new();
        let mut expecting = Vec::new();
        // With `prefix`, how many elements it takes to open an instance.
        let opening = rule
            .after
            .as_ref()
            .filter(|_| rule.prefix)
            .and_then(|after| after.choices.iter().position(|choice| choice.repeat != Repeat::Any))
            .map(|at| at + 1);
        let after = rule.after.as_ref().map(|after| match opening {
            Some(opening) => self.sequence(&after.choices[..opening], None, after.span, &mut bindings),
            None => self.sequence(&after.choices, after.within.as_ref(), after.span, &mut bindings),
        });
        let context = rule.context.as_ref().map(|context| self.context(context, after.is_some(), &mut bindings));
        if let (Some(after), Some(opening)) = (&rule.after, opening) {
            expecting.extend(self.expecting(after, opening, &bindings));
        }
        if let Some(sequence) = &rule.expecting {
            expecting.extend(self.expecting(sequence, 0, &bindings));
        }
        let unless = rule
            .unless
            .as_ref()
            .map(|unless| self.sequence(&unless.choices, unless.within.as_ref(), unless.span, &mut bindings.clone()));

        let mut builder = Builder::new(self, &bindings);
        let condition = builder.condition_query(&rule.condition);
        let frame = builder.frame;
        let reads = Reads::of(&condition.body, &self.rules.procedures);
        let [from, to, every] = self.interval(rule, &bindings);
        if reads.present
            && let Some(every) = &rule.every
        {
            let hint = "a sample would miss the event: remove `every`, or look back with `last` or `past`";
            self.error(every.span, "`every` cannot sample a condition with a present event", hint);
        }
        if let (Some((_, span)), Some(_)) = (rule.daily, &rule.after) {
            self.error(
                span,
                "`daily` does not combine with `after`",
                "use `from … to …` or `within`, or move the event into the condition",
            );
        }
        self.warn_of_some_for_all(rule, &condition);

        let id = self.rules.rules.len();
        let lasting = Owner::Countermeasure {
            rule: id,
            violation_lasts: rule.operator != Operator::Eventually && !reads.present,
        };
        let passing = Owner::Countermeasure { rule: id, violation_lasts: false };
        let temporal = Temporal {
            operator: rule.operator,
            daily: rule.daily.map(|(minutes, _)| minutes),
            repair: self.effects(&rule.repair, &bindings, lasting),
            on_violated: self.effects(&rule.on_violated, &bindings, lasting),
            on_broken: self.effects(&rule.on_broken, &bindings, passing),
            prevent: self.effects(&rule.prevent, &bindings, passing),
            bindings: bindings.into(),
            parts: self.parts(rule),
            after,
            context,
            from,
            to,
            every,
            condition,
            reads,
            expecting,
            unless,
        };
        (temporal, frame)
    }

    fn context(&mut self, context: &'a ast::Cond, is_solved_once: bool, bindings: &mut Vec<Text>) -> Query {
        let mut builder = Builder::new(self, bindings);
        let mut query = builder.condition_query(context);
        bindings.extend(builder.output_new_variables(&mut query));
        let reads = Reads::of(&query.body, &self.rules.procedures);
        if !is_solved_once && reads.present {
            self.error(
                context.span,
                "`for` cannot read a present event",
                "write `after` to open an instance at an event",
            );
        } else if !is_solved_once && reads.clock {
            self.error(context.span, "`for` cannot read the clock", "move `now` or `within` into the condition");
        }
        query
    }
}
