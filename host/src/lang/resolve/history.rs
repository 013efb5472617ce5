//! `past` and `last`, with their windows and their `since`.

use super::builder::{Builder, slot_of};
use crate::lang::ast::{self, History, Pattern};
use crate::lang::ir::{Comparison, Expr, Op, OpKind, Order, Pat, Scope, Slot};
use crate::lang::source::Span;

impl<'a> Builder<'_, 'a> {
    /// Markers that share no variable with the pattern give a bound before the history is read, so that the search
    /// stops there. Any other is looked up for each occurrence.
    pub fn history(&mut self, history: &'a History, span: Span, ops: &mut Vec<Op>) {
        let site = self.site(span);
        let bound_before = self.frame.bound.len();
        let mut terms = self.terms(true);
        let within = history.within.as_ref().map(|length| self.window(length, ops));
        let (stream, args, at) = self.occurrence(&history.pattern, history.at.as_ref(), &mut terms, ops);

        let own = &self.frame.bound[bound_before..];
        let uses_own = |marker: &&Pattern| {
            self.resolver.variables_in(marker.span()).any(|name| slot_of(own, &name.text).is_some())
        };
        let (for_each, for_all): (Vec<_>, Vec<_>) = history.since.iter().partition(uses_own);
        let order = Order {
            after: (!for_all.is_empty()).then(|| self.newest(&for_all, span, ops)),
            number: (!for_each.is_empty()).then(|| self.fresh_slot()),
        };
        let mut op = Op { kind: OpKind::Event { stream, scope: history.scope, args, at, within, order }, site };
        if let (true, OpKind::Event { scope, within: None, .. }) =
            (order.after.is_some() && !self.counting && op.binds().is_empty(), &mut op.kind)
        {
            // If any occurrence came after the markers, the newest did, and only that need be kept.
            *scope = Scope::Last;
        }
        ops.push(op);
        self.compare_late(terms, span, ops);
        if let Some(number) = order.number {
            let newest = self.newest(&for_each, span, ops);
            ops.push(Op::hidden(OpKind::Compare(Comparison::Greater, Expr::Slot(number), Expr::Slot(newest))));
        }
    }

    fn window(&mut self, length: &'a ast::Expr, ops: &mut Vec<Op>) -> Expr {
        let value = self.expr(length, ops);
        self.resolver.check_length(&value, length.span, 0);
        value
    }

    /// Gives the slot for the number of the newest occurrence of any of `patterns`.
    fn newest(&mut self, patterns: &[&'a Pattern], span: Span, ops: &mut Vec<Op>) -> Slot {
        let markers = patterns.iter().map(|pattern| self.marker(pattern, ops)).collect();
        let into = self.fresh_slot();
        ops.push(Op::hidden(OpKind::Newest { markers, into, span }));
        into
    }

    /// A variable that first appears in a marker exists only there.
    fn marker(&mut self, pattern: &'a Pattern, ops: &mut Vec<Op>) -> Op {
        self.literals += 1;
        let (mut keys, (stream, args, _)) = self.enclosed(false, |builder, keys| {
            let mut terms = builder.terms(true);
            let occurrence = builder.occurrence(pattern, None, &mut terms, keys);
            for expr in terms.uncomputed() {
                let message = "an expression after `since` can use only variables that have a value by then";
                builder.resolver.error(expr.span, message, "bind them in an earlier literal, or write `_`");
            }
            occurrence
        });
        ops.append(&mut keys);
        let order = Order::default();
        Op::hidden(OpKind::Event { stream, scope: Scope::Last, args, at: Pat::Any, within: None, order })
    }
}
