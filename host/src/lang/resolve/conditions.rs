//! Literals, and the ways in which they combine.

use super::Named;
use super::builder::{Builder, Frame, slot_of};
use crate::lang::ast::{Cond, Literal, LiteralKind};
use crate::lang::builtins::{Body, Builtin};
use crate::lang::ir::{ANY, Op, OpKind, Order, Pat, Reads, Scope, Slot};
use crate::lang::source::Span;
use crate::value::Text;

/// How large and deep one condition may be, once derived predicates are inlined and `or` is multiplied out.
const MAX_LITERALS: usize = 4096;
const MAX_DEPTH: usize = 160;
const MAX_VARIABLES: usize = 256;

pub(super) fn rename(ops: &mut [Op], from: Slot, to: Slot) {
    for op in ops {
        op.visit_slots(&mut |slot| *slot = if *slot == from { to } else { *slot });
    }
}

impl<'a> Builder<'_, 'a> {
    pub fn condition(&mut self, condition: &'a Cond, ops: &mut Vec<Op>) {
        match &condition.branches[..] {
            [literals] => self.conjunction(literals.iter().collect(), ops),
            _ => {
                let or = self.disjunction(condition, &[]);
                self.refuse_in_aggregate(condition.span);
                ops.push(or);
            }
        }
    }

    /// Builds the inside of a `not` or an aggregate, whose variables stay there.
    pub fn enclosed<T>(&mut self, counting: bool, build: impl FnOnce(&mut Self, &mut Vec<Op>) -> T) -> (Vec<Op>, T) {
        let frame = self.frame.clone();
        let was_counting = std::mem::replace(&mut self.counting, counting);
        let mut body = Vec::new();
        let result = build(self, &mut body);
        self.frame = frame;
        self.counting = was_counting;
        (body, result)
    }

    pub fn conjunction(&mut self, mut rest: Vec<&'a Literal>, ops: &mut Vec<Op>) {
        self.depth += 1;
        rest.reverse();
        while let Some(literal) = rest.pop().filter(|literal| self.has_room(literal.span)) {
            match &literal.kind {
                LiteralKind::Group(Cond { branches, .. }) if branches.len() == 1 => {
                    rest.extend(branches[0].iter().rev())
                }
                LiteralKind::Group(group) => self.group(group, &mut rest, ops),
                _ => self.literal(literal, ops),
            }
        }
        self.depth -= 1;
    }

    fn has_room(&mut self, span: Span) -> bool {
        self.literals += 1;
        let fits = self.literals <= MAX_LITERALS && self.depth <= MAX_DEPTH && self.frame.bound.len() <= MAX_VARIABLES;
        if !fits && self.literals <= MAX_LITERALS + 1 {
            let message = format!(
                "this condition passes the limit of {MAX_LITERALS} literals, {MAX_VARIABLES} variables or {MAX_DEPTH} levels"
            );
            self.resolver.error(span, message, "move parts of it into derived predicates");
            self.literals = MAX_LITERALS + 1;
        }
        fits
    }

    /// An `or` in brackets. `rest` holds the literals after it, last first.
    fn group(&mut self, group: &'a Cond, rest: &mut Vec<&'a Literal>, ops: &mut Vec<Op>) {
        let before = self.frame.clone();
        let mut or = self.disjunction(group, &[]);
        let partial = &self.frame.partial[before.partial.len()..];
        let uses_partial = |literal: &&Literal| {
            self.resolver.variables_in(literal.span).any(|name| slot_of(partial, &name.text).is_some())
        };
        let binds = !partial.is_empty() || self.frame.bound.len() > before.bound.len();
        if !partial.is_empty() && rest.iter().any(uses_partial) {
            // What follows binds such a variable after one branch and compares it after another, so each gets a copy.
            self.frame = before;
            let tail: Vec<_> = rest.drain(..).rev().collect();
            or = self.disjunction(group, &tail);
        }
        if self.counting {
            let reads = Reads::of(std::slice::from_ref(&or), &self.resolver.rules.procedures);
            match &mut or.kind {
                // A mere filter on what came before cannot be counted twice.
                OpKind::Or { distinct, .. }
                    if !binds && !ops.is_empty() && reads.feeds.iter().all(|feed| !feed.is_events()) =>
                {
                    *distinct = Some(Vec::new());
                }
                _ => self.refuse_in_aggregate(group.span),
            }
        }
        ops.push(or);
    }

    fn refuse_in_aggregate(&mut self, span: Span) {
        if self.counting {
            let hint =
                "it is unclear what would count twice; add two aggregates, or name the choice with a derived predicate";
            self.resolver.error(span, "`or` cannot stand directly inside an aggregate", hint);
        }
    }

    fn disjunction(&mut self, condition: &'a Cond, tail: &[&'a Literal]) -> Op {
        let before = self.frame.clone();
        let counting = std::mem::take(&mut self.counting);
        // Each new variable, its slot in all branches, and how many of them surely bind it.
        let mut shared: Vec<(Text, Slot, usize)> = Vec::new();
        let mut branches = Vec::new();
        for literals in &condition.branches {
            let mut ops = Vec::new();
            self.conjunction(literals.iter().chain(tail.iter().copied()).collect(), &mut ops);
            let Frame { bound, partial } = std::mem::replace(&mut self.frame, before.clone());
            let bound = bound.into_iter().skip(before.bound.len()).map(|variable| (variable, 1));
            for ((name, slot), surely) in bound.chain(partial.into_iter().skip(before.partial.len()).map(|v| (v, 0))) {
                if let Some((_, common, count)) = shared.iter_mut().find(|(known, ..)| *known == name) {
                    rename(&mut ops, slot, *common);
                    *count += surely;
                } else {
                    shared.push((name, slot, surely));
                }
            }
            branches.push(ops);
        }
        self.counting = counting;
        for (name, slot, count) in shared {
            if count == branches.len() {
                self.frame.bound.push((name, slot));
            } else {
                self.frame.partial.push((name, slot));
            }
        }
        Op::hidden(OpKind::Or { branches, distinct: None })
    }

    fn literal(&mut self, literal: &'a Literal, ops: &mut Vec<Op>) {
        let site = self.site(literal.span);
        let mut terms = self.terms(true);
        let kind = match &literal.kind {
            LiteralKind::Atom(atom) => match self.resolver.names.get(&atom.name.text).copied() {
                Some(Named::Derived(predicate)) => return self.call(predicate, atom, ops),
                Some(Named::Stream(_)) => {
                    let stream = self.resolver.stream(atom, "event").unwrap_or(ANY);
                    let args = self.term_list(&atom.args, &mut terms, ops);
                    let order = Order::default();
                    Some(OpKind::Event { stream, scope: Scope::Present, args, at: Pat::Any, within: None, order })
                }
                None if let Some(builtin) = Builtin::named(&atom.name.text)
                    && let Body::Test(implementation) = builtin.body =>
                {
                    self.test(builtin, implementation, atom, ops)
                }
                _ => {
                    let args = self.term_list(&atom.args, &mut terms, ops);
                    self.resolver.fact(atom, false).map(|fact| OpKind::Fact { fact, args })
                }
            },
            LiteralKind::Plugin(plugin, atom) => self.plugin_call(plugin, atom, &mut terms, ops),
            LiteralKind::Not(inner) => {
                Some(OpKind::Not(self.enclosed(false, |builder, body| builder.conjunction(vec![inner], body)).0))
            }
            LiteralKind::Group(group) => return self.condition(group, ops),
            LiteralKind::History(history) => return self.history(history, literal.span, ops),
            LiteralKind::Compare(comparison, left, right) => {
                Some(OpKind::Compare(*comparison, self.expr(left, ops), self.expr(right, ops)))
            }
            LiteralKind::Match(term, value) | LiteralKind::In(term, value) => {
                let value = self.expr(value, ops);
                let pat = self.term(term, &mut terms, ops);
                Some(if matches!(literal.kind, LiteralKind::In(..)) {
                    OpKind::In(pat, value)
                } else {
                    OpKind::Match(pat, value)
                })
            }
        };
        if let Some(kind) = kind {
            ops.push(Op { kind, site });
        }
        self.compare_late(terms, literal.span, ops);
    }
}
