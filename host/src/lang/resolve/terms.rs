//! Terms, which match a value: a free variable in one is bound, and any other part is compared.

use super::builder::{Builder, slot_of};
use crate::lang::ast::{self, ExprKind};
use crate::lang::ir::{ANY, Comparison, Expr, Op, OpKind, Pat, Slot, StreamId};
use crate::lang::source::Span;

/// The terms of one literal or pattern, while they are being built.
pub(super) struct Terms<'a> {
    /// How many variables were bound before them.
    before: usize,
    /// Whether expressions over those variables are computed first, so that an index can use them.
    early: bool,
    /// Parts of the matched value, and the expressions to compare them with afterwards.
    late: Vec<(Slot, &'a ast::Expr)>,
}

impl<'a> Terms<'a> {
    /// The expressions that could not be computed before the match.
    pub fn uncomputed(self) -> impl Iterator<Item = &'a ast::Expr> {
        self.late.into_iter().map(|(_, expr)| expr)
    }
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
        let stream = match pattern {
            ast::Pattern::Atom(atom) => self.resolver.stream(atom, "event").unwrap_or(ANY),
            ast::Pattern::Any(_) => ANY,
        };
        (stream, self.term_list(pattern.terms(), terms, ops), at.map_or(Pat::Any, |at| self.term(at, terms, ops)))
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
}
