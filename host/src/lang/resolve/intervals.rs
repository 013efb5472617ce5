//! Intervals and lengths of time, whose units are checked as far as their text shows them.

use super::Resolver;
use super::builder::Builder;
use crate::lang::ast::{self, ExprKind};
use crate::lang::builtins::Kinds;
use crate::lang::ir::{Arithmetic, Expr, Query, Slot};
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

/// `times` are the slots that an `at` has bound.
fn unit(expr: &Expr, times: &[Slot]) -> Unit {
    match expr {
        Expr::Const(Value::Time(_) | Value::Duration(_)) | Expr::Now => Unit::Clock,
        Expr::Slot(slot) if times.contains(slot) => Unit::Clock,
        Expr::Const(Value::Steps(_)) => Unit::Steps,
        Expr::Const(_) => Unit::Missing,
        Expr::Call(call) => match call.builtin.gives() {
            Some(Kinds::TIME) => Unit::Clock,
            Some(gives) if !gives.meets(Kinds::TIME.or(Kinds::DURATION).or(Kinds::STEPS)) => Unit::Missing,
            _ => Unit::Unknown,
        },
        Expr::Arithmetic(operation, operands) => {
            match (operation, unit(&operands[0], times), unit(&operands[1], times)) {
                (Arithmetic::Index, ..) => Unit::Unknown,
                (_, Unit::Mixed, _)
                | (_, _, Unit::Mixed)
                | (_, Unit::Clock, Unit::Steps)
                | (_, Unit::Steps, Unit::Clock) => Unit::Mixed,
                (Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Remainder, Unit::Missing, _)
                | (Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Remainder, _, Unit::Missing) => Unit::Missing,
                (Arithmetic::Divide, _, Unit::Clock | Unit::Unknown) => Unit::Unknown,
                (_, known @ (Unit::Clock | Unit::Steps), _) | (_, _, known @ (Unit::Clock | Unit::Steps)) => known,
                _ => Unit::Unknown,
            }
        }
        _ => Unit::Unknown,
    }
}

impl<'a> Resolver<'a> {
    /// The queries for `from`, `to` and `every`.
    pub(super) fn interval(&mut self, rule: &'a ast::Temporal, bindings: &[Text]) -> [Option<Query>; 3] {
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

        let [from, to, _] = &queries;
        let is_backwards = match (from.as_ref().map(Query::constant), to.as_ref().map(Query::constant)) {
            (Some(Some(from)), Some(Some(to))) => from.same_kind(to) && to < from,
            (None, Some(Some(Value::Duration(length) | Value::Steps(length)))) => *length < 0,
            _ => false,
        };
        if is_backwards && let Some(to) = &rule.to {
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

    /// A duration or a number of steps, of at least `least`.
    pub(super) fn length(&mut self, length: &'a ast::Expr, variables: &[Text], least: i64) -> Query {
        let query = Builder::new(self, variables).value_query(length);
        for value in &query.outputs {
            self.check_length(value, length.span, least);
        }
        query
    }
}
