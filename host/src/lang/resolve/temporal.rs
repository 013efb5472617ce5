//! Temporal rules and their intervals.

use super::Resolver;
use super::builder::{Builder, Frame};
use super::effects::Setting;
use crate::lang::ast::{self, ExprKind};
use crate::lang::builtins::Gives;
use crate::lang::ir::{Arithmetic, Expr, Operator, Query, Reads, Repeat, Slot, Temporal};
use crate::lang::source::Span;
use crate::value::{Text, Value};

/// What a bound measures, as far as its text shows.
#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Unknown,
    Missing,
    Clock,
    Steps,
    Mixed,
}

fn unit(expr: &Expr, times: &[Slot]) -> Unit {
    match expr {
        Expr::Const(Value::Time(_) | Value::Duration(_)) | Expr::Now => Unit::Clock,
        Expr::Slot(slot) if times.contains(slot) => Unit::Clock,
        Expr::Const(Value::Steps(_)) => Unit::Steps,
        Expr::Const(_) => Unit::Missing,
        Expr::Call(call) => match call.builtin.gives() {
            Some(Gives::Time) => Unit::Clock,
            Some(Gives::Number) => Unit::Missing,
            _ => Unit::Unknown,
        },
        Expr::Arithmetic(operation, operands) => {
            match (operation, unit(&operands[0], times), unit(&operands[1], times)) {
                (Arithmetic::Index, ..) => Unit::Unknown,
                (_, Unit::Mixed, _)
                | (_, _, Unit::Mixed)
                | (_, Unit::Clock, Unit::Steps)
                | (_, Unit::Steps, Unit::Clock) => Unit::Mixed,
                (Arithmetic::Add | Arithmetic::Subtract, Unit::Missing, _)
                | (Arithmetic::Add | Arithmetic::Subtract, _, Unit::Missing) => Unit::Missing,
                (Arithmetic::Divide, _, Unit::Clock | Unit::Unknown) => Unit::Unknown,
                (_, known @ (Unit::Clock | Unit::Steps), _) | (_, _, known @ (Unit::Clock | Unit::Steps)) => known,
                _ => Unit::Unknown,
            }
        }
        _ => Unit::Unknown,
    }
}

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
        expecting.extend(
            rule.after.as_ref().zip(opening).and_then(|(after, opening)| self.expecting(after, opening, &bindings)),
        );
        expecting.extend(rule.expecting.as_ref().and_then(|sequence| self.expecting(sequence, 0, &bindings)));
        let unless = rule
            .unless
            .as_ref()
            .map(|unless| self.sequence(&unless.choices, unless.within.as_ref(), unless.span, &mut bindings.clone()));

        let mut builder = Builder::new(self, &bindings);
        let condition = builder.condition_query(&rule.condition);
        let frame = builder.frame;
        let reads = Reads::of(&condition.body, &self.rules.procedures);
        let [from, to, every] = self.interval(rule, &bindings);
        if let (Some(every), true) = (&rule.every, reads.present) {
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
        let lasting = Setting::Countermeasure {
            rule: id,
            violation_lasts: rule.operator != Operator::Eventually && !reads.present,
        };
        let passing = Setting::Countermeasure { rule: id, violation_lasts: false };
        let temporal = Temporal {
            operator: rule.operator,
            daily: rule.daily.map(|(minutes, _)| minutes),
            repair: self.steps(&rule.repair, &bindings, lasting),
            on_violated: self.steps(&rule.on_violated, &bindings, lasting),
            on_broken: self.steps(&rule.on_broken, &bindings, passing),
            prevent: self.steps(&rule.prevent, &bindings, passing),
            bindings: bindings.into(),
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

    /// The queries for `from`, `to` and `every`.
    fn interval(&mut self, rule: &'a ast::Temporal, bindings: &[Text]) -> [Option<Query>; 3] {
        let elements = rule.after.iter().flat_map(|after| &after.choices).flat_map(|choice| &choice.alternatives);
        let as_slot =
            |at: &ast::Expr| bindings.iter().position(|name| matches!(&at.kind, ExprKind::Variable(v) if v == name));
        let times: Vec<Slot> = elements.filter_map(|element| as_slot(element.at.as_ref()?)).collect();

        let mut bound =
            |expr: &'a Option<ast::Expr>| expr.as_ref().map(|expr| Builder::new(self, bindings).value_query(expr));
        let queries =
            [bound(&rule.from), bound(&rule.to), rule.every.as_ref().map(|every| self.length(every, bindings, 1))];
        let mut so_far = if rule.daily.is_some() { Unit::Clock } else { Unit::Unknown };
        for (query, expr) in queries.iter().zip([&rule.from, &rule.to, &rule.every]) {
            let (Some(query), Some(expr)) = (query, expr) else { continue };
            match unit(&query.outputs[0], &times) {
                Unit::Unknown => {}
                own @ (Unit::Clock | Unit::Steps) if so_far == Unit::Unknown || so_far == own => so_far = own,
                own => self.bad_unit(own, expr.span),
            }
        }

        let [from, to] = [0, 1].map(|which| queries[which].as_ref().map(Query::constant));
        let is_backwards = match (from, to) {
            (Some(Some(from)), Some(Some(to))) => from.same_kind(to) && to < from,
            (None, Some(Some(Value::Duration(length) | Value::Steps(length)))) => *length < 0,
            _ => false,
        };
        if let (true, Some(to)) = (is_backwards, &rule.to) {
            let span = rule.from.as_ref().unwrap_or(to).span.to(to.span);
            self.error(
                span,
                "this interval ends before it starts",
                "both bounds count from the opening, so `to` must be the larger",
            );
        }
        queries
    }

    fn bad_unit(&mut self, unit: Unit, span: Span) {
        if unit == Unit::Missing {
            self.error(
                span,
                "this bound has no unit",
                "write a duration such as `10s`, `5m` or `6h`, or a count such as `3 steps`",
            );
        } else {
            self.error(
                span,
                "steps and durations are mixed",
                "measure the whole interval, and `every`, in one of the two",
            );
        }
    }

    /// Checks what the text shows of a duration or a number of steps, which must be at least `least`.
    pub(super) fn check_length(&mut self, length: &Expr, span: Span, least: i64) {
        match (unit(length, &[]), length) {
            (unit @ (Unit::Missing | Unit::Mixed), _) => self.bad_unit(unit, span),
            (_, Expr::Now | Expr::Const(Value::Time(_))) => {
                self.error(span, "this is a time, not a length", "write a duration such as `10s`")
            }
            (_, Expr::Const(Value::Duration(n) | Value::Steps(n))) if *n < least => {
                let message = if least > 0 { "this length must be more than zero" } else { "this length is negative" };
                self.error(span, message, "write a positive duration or number of steps");
            }
            _ => {}
        }
    }
}
