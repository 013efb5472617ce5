//! Expressions, which compute a value from variables that are bound.

use super::builder::{Builder, slot_of};
use crate::lang::ast::{self, Cond, ExprKind};
use crate::lang::ir::{AggregateKind, Expr, Machine, Op, OpKind, Slot};
use crate::lang::source::Span;
use crate::value::{Text, Value};

impl<'a> Builder<'_, 'a> {
    pub fn exprs(&mut self, list: impl IntoIterator<Item = &'a ast::Expr>, ops: &mut Vec<Op>) -> Vec<Expr> {
        list.into_iter().map(|expr| self.expr(expr, ops)).collect()
    }

    /// Aggregates inside `expr` become operations in `ops`.
    pub fn expr(&mut self, expr: &'a ast::Expr, ops: &mut Vec<Op>) -> Expr {
        self.depth += 1;
        let built = match &expr.kind {
            ExprKind::Value(value) => Expr::Const(value.clone()),
            ExprKind::Variable(name) => {
                Expr::Slot(slot_of(&self.frame.bound, name).unwrap_or_else(|| self.unbound(name, expr.span)))
            }
            ExprKind::Wildcard => Expr::Slot(self.unbound(&"_".into(), expr.span)),
            ExprKind::Name(name) => self.named_value(name, expr.span),
            ExprKind::List(items) => Expr::List(self.exprs(items, ops)),
            ExprKind::Record(fields) => {
                self.resolver.refuse_repeated_fields(fields.iter().map(|(name, _)| name));
                Expr::Record(
                    fields.iter().map(|(name, _)| name.text.clone()).collect(),
                    self.exprs(expr.children(), ops),
                )
            }
            ExprKind::Field(record, field) => {
                let record = self.expr(record, ops);
                if self.act.is_some_and(|act| record == Expr::Slot(act)) {
                    self.resolver.check_field("an action or event", field, &["name".into(), "args".into()]);
                }
                Expr::Field(record.into(), field.text.clone())
            }
            ExprKind::Arithmetic(operation, left, right) => {
                Expr::Arithmetic(*operation, [self.expr(left, ops), self.expr(right, ops)].into())
            }
            ExprKind::Negate(inner) => Expr::Negate(self.expr(inner, ops).into()),
            ExprKind::Call(name, args) => self.function(name, args, expr.span, ops).unwrap_or_else(|| self.faulty()),
            ExprKind::Aggregate(kind, value, condition) => {
                self.aggregate(*kind, value.as_deref(), condition, expr.span, ops)
            }
        };
        self.depth -= 1;
        fold(built, &mut self.resolver.folding)
    }

    fn unbound(&mut self, name: &Text, span: Span) -> Slot {
        if let Some(origin) = &self.origin {
            self.resolver.unbound_in_calls.push((span, name.clone(), origin.clone()));
        } else if name.as_str() == "_" {
            self.resolver.error(
                span,
                "a wildcard has no value",
                "`_` and `_Name` only match; use a variable that is bound earlier",
            );
        } else {
            let otherwise = match slot_of(&self.frame.partial, name) {
                Some(_) => "only some branches of an `or` bind it",
                None => {
                    "bind it in a pattern or an earlier literal, in every branch of an `or`; what `not` or an aggregate binds stays inside it"
                }
            };
            let hint = self.resolver.suggest(name, self.frame.bound.iter().map(|(known, _)| known.as_str()), otherwise);
            self.resolver.error(span, format!("the variable `{name}` is not bound here"), hint);
        }
        if name.as_str() == "_" { self.fresh_slot() } else { self.bind(name) }
    }

    /// Stands in for an expression whose fault has been reported.
    fn faulty(&mut self) -> Expr {
        Expr::Slot(self.fresh_slot())
    }

    fn named_value(&mut self, name: &Text, span: Span) -> Expr {
        match self.resolver.constants.get(name) {
            Some(Some(value)) => return Expr::Const(value.clone()),
            None if name.as_str() == "now" => return Expr::Now,
            None if !self.resolver.doubtful.contains(name) => {
                let otherwise = format!("text goes in quotes, as in \"{name}\", and a variable starts with a capital");
                let hint = self.resolver.suggest(
                    name,
                    self.resolver.constants.keys().map(Text::as_str).chain(["now"]),
                    &otherwise,
                );
                self.resolver.error(span, format!("the constant `{name}` is not declared"), hint);
            }
            _ => {}
        }
        self.faulty()
    }

    fn aggregate(
        &mut self,
        kind: AggregateKind,
        value: Option<&'a ast::Expr>,
        condition: &'a Cond,
        span: Span,
        ops: &mut Vec<Op>,
    ) -> Expr {
        let site = self.site(span);
        let (body, value) = self.enclosed(true, |builder, body| {
            builder.condition(condition, body);
            value.map_or(Expr::Const(Value::Null), |value| builder.expr(value, body))
        });
        let into = self.fresh_slot();
        ops.push(Op { kind: OpKind::Aggregate { kind, body, value, into }, site });
        Expr::Slot(into)
    }
}

/// Computes what is constant. An error is left for run time, where it has a meaning.
fn fold(expr: Expr, machine: &mut Machine) -> Expr {
    let foldable = machine.work >= 0
        && !matches!(expr, Expr::Const(_) | Expr::Slot(_) | Expr::Now)
        && expr.children().iter().all(|child| child.constant().is_some());
    if foldable && let Ok(value) = expr.value(&[], machine) {
        return Expr::Const(value);
    }
    expr
}
