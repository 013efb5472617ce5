//! Expressions, which compute a value, and terms, which match one.

use super::builder::{Builder, slot_of};
use crate::lang::ast::{self, Cond, ExprKind};
use crate::lang::ir::{ANY, AggregateKind, Comparison, Expr, Machine, Op, OpKind, Pat, Slot, StreamId};
use crate::lang::source::Span;
use crate::value::{Text, Value};

/// The terms of one literal or pattern, while they are being built.
pub(super) struct Terms<'a> {
    /// How many variables were bound before them.
    before: usize,
    /// Whether expressions over those variables are computed first, so that an index can use them.
    early: bool,
    /// Parts of the matched value, and the expressions to compare them with afterwards.
    late: Vec<(Slot, &'a ast::Expr)>,
}

impl<'a> Builder<'_, 'a> {
    pub fn terms(&self, early: bool) -> Terms<'a> {
        Terms { before: self.frame.bound.len(), early, late: Vec::new() }
    }

    pub fn term(&mut self, term: &'a ast::Expr, terms: &mut Terms<'a>, ops: &mut Vec<Op>) -> Pat {
        match &term.kind {
            ExprKind::Wildcard => Pat::Any,
            ExprKind::Variable(name) => {
                slot_of(&self.frame.bound, name).map_or_else(|| Pat::Bind(self.bind(name)), Pat::Check)
            }
            ExprKind::List(items) => Pat::List(self.term_list(items, terms, ops)),
            ExprKind::Record(fields) => {
                self.resolver.refuse_repeated_fields(fields.iter().map(|(name, _)| name));
                Pat::Record(
                    fields.iter().map(|(name, value)| (name.text.clone(), self.term(value, terms, ops))).collect(),
                )
            }
            _ => {
                if self.is_computable(term, if terms.early { terms.before } else { 0 }) {
                    let mut preparation = Vec::new();
                    match self.expr(term, &mut preparation) {
                        Expr::Const(value) => return Pat::Const(value),
                        value if terms.early => {
                            ops.append(&mut preparation);
                            return Pat::Check(self.store(value, ops));
                        }
                        _ => {}
                    }
                }
                let slot = self.fresh_slot();
                terms.late.push((slot, term));
                Pat::Bind(slot)
            }
        }
    }

    pub fn term_list(&mut self, list: &'a [ast::Expr], terms: &mut Terms<'a>, ops: &mut Vec<Op>) -> Vec<Pat> {
        list.iter().map(|term| self.term(term, terms, ops)).collect()
    }

    pub fn compare_late(&mut self, terms: Terms<'a>, span: Span, ops: &mut Vec<Op>) {
        for (slot, expr) in terms.late {
            let value = self.expr(expr, ops);
            ops.push(Op { kind: OpKind::Compare(Comparison::Equal, Expr::Slot(slot), value), site: self.site(span) });
        }
    }

    /// The stream that a pattern reads, with the terms for its arguments and its time.
    pub fn occurrence(
        &mut self,
        pattern: &'a ast::Pattern,
        at: Option<&'a ast::Expr>,
        terms: &mut Terms<'a>,
        ops: &mut Vec<Op>,
    ) -> (StreamId, Vec<Pat>, Pat) {
        let (stream, args) = match pattern {
            ast::Pattern::Atom(atom) => (self.resolver.stream(atom, "event").unwrap_or(ANY), &atom.args[..]),
            ast::Pattern::Any(variable) => (ANY, std::slice::from_ref(variable)),
        };
        (stream, self.term_list(args, terms, ops), at.map_or(Pat::Any, |at| self.term(at, terms, ops)))
    }

    /// Whether `expr` needs only the first `bound` variables.
    pub fn is_computable(&self, expr: &ast::Expr, bound: usize) -> bool {
        let (known, later) = self.frame.bound.split_at(bound);
        match &expr.kind {
            ExprKind::Wildcard => false,
            ExprKind::Variable(name) => slot_of(known, name).is_some(),
            ExprKind::Aggregate(..) => {
                !self.resolver.variables_in(expr.span).any(|name| slot_of(later, &name.text).is_some())
            }
            _ => expr.children().into_iter().all(|child| self.is_computable(child, bound)),
        }
    }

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
    let value = foldable.then(|| expr.eval(&[], machine).ok()).flatten();
    value.map(|value| Expr::Const(value.into_owned())).unwrap_or(expr)
}
