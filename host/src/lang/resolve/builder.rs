//! Builds one query: which variables are bound so far, and which slot each has.

use super::{MAX_ROUTED, Origin, Resolver};
use crate::lang::ast::{self, Cond, Element};
use crate::lang::ir::{ANY, Expr, Op, OpKind, Pat, Piece, Query, Site, Slot, Trigger};
use crate::lang::source::Span;
use crate::value::Text;

/// The variables in scope at one point of a condition.
#[derive(Clone, Default)]
pub(super) struct Frame {
    /// In the order in which they were bound.
    pub bound: Vec<(Text, Slot)>,
    /// Bound in only some branches of an `or`.
    pub partial: Vec<(Text, Slot)>,
}

pub(super) fn slot_of(variables: &[(Text, Slot)], name: &str) -> Option<Slot> {
    variables.iter().find(|(variable, _)| variable.as_str() == name).map(|(_, slot)| *slot)
}

/// Lives while one query is built, literal by literal, from left to right.
///
/// `slots` counts the slots given out so far, of which the first `inputs` are filled by the query's caller.
pub(super) struct Builder<'r, 'a> {
    pub resolver: &'r mut Resolver<'a>,
    pub frame: Frame,
    pub inputs: usize,
    pub slots: usize,
    /// How many literals have been built, and how deep the one being built lies.
    pub literals: usize,
    pub depth: usize,
    /// Whether every solution counts, as it does directly inside an aggregate.
    pub counting: bool,
    /// The call whose clauses are being built.
    pub origin: Option<Origin>,
    /// The slot that a variable pattern fills with `{name, args}`.
    pub act: Option<Slot>,
}

impl<'r, 'a> Builder<'r, 'a> {
    pub fn new(resolver: &'r mut Resolver<'a>, inputs: &[Text]) -> Self {
        let frame = Frame { bound: inputs.iter().cloned().zip(0..).collect(), partial: Vec::new() };
        let inputs = inputs.len();
        Builder {
            resolver,
            frame,
            inputs,
            slots: inputs,
            literals: 0,
            depth: 0,
            counting: false,
            origin: None,
            act: None,
        }
    }

    pub fn fresh_slot(&mut self) -> Slot {
        self.slots += 1;
        self.slots - 1
    }

    pub fn bind(&mut self, name: &Text) -> Slot {
        let slot = self.fresh_slot();
        self.frame.bound.push((name.clone(), slot));
        slot
    }

    /// Puts a value in a slot, unless it is in one.
    pub fn store(&mut self, value: Expr, ops: &mut Vec<Op>) -> Slot {
        if let Expr::Slot(slot) = value {
            return slot;
        }
        let slot = self.fresh_slot();
        ops.push(Op::hidden(OpKind::Match(Pat::Bind(slot), value)));
        slot
    }

    /// The variables written in `span` that are bound by now.
    pub fn bound_in(&self, span: Span) -> Vec<(Text, Slot)> {
        let mut variables = Vec::new();
        for name in self.resolver.variables_in(span).filter(|_| !self.frame.bound.is_empty()) {
            if let (Some(slot), None) = (slot_of(&self.frame.bound, &name.text), slot_of(&variables, &name.text)) {
                variables.push((name.text.clone(), slot));
            }
        }
        variables
    }

    pub fn site(&self, span: Span) -> Option<Site> {
        Some(Site { span, variables: self.bound_in(span) })
    }

    pub fn finish(&mut self, body: Vec<Op>, outputs: Vec<Expr>) -> Query {
        self.resolver.build_procedures();
        Query { id: self.resolver.rules.next_query_id(), inputs: self.inputs, slots: self.slots, body, outputs }
    }

    pub fn value_query(&mut self, expr: &'a ast::Expr) -> Query {
        let mut ops = Vec::new();
        let value = self.expr(expr, &mut ops);
        self.finish(ops, vec![value])
    }

    pub fn condition_query(&mut self, condition: &'a Cond) -> Query {
        let mut ops = Vec::new();
        self.condition(condition, &mut ops);
        self.finish(ops, Vec::new())
    }

    /// Makes the variables that `query` binds its outputs, and gives their names.
    pub fn output_new_variables(&self, query: &mut Query) -> Vec<Text> {
        let new = &self.frame.bound[self.inputs..];
        query.outputs = new.iter().map(|(_, slot)| Expr::Slot(*slot)).collect();
        new.iter().map(|(name, _)| name.clone()).collect()
    }

    pub fn trigger(&mut self, element: &'a Element) -> Trigger {
        self.trigger_with(element, element.condition.as_ref())
    }

    pub fn trigger_with(&mut self, element: &'a Element, condition: Option<&'a Cond>) -> Trigger {
        let mut ops = Vec::new();
        let span = element.pattern.span();
        let mut terms = self.terms(false);
        let (stream, args, at) = self.occurrence(&element.pattern, element.at.as_ref(), &mut terms, &mut ops);
        if let (ast::Pattern::Any(_), [Pat::Bind(slot)]) = (&element.pattern, &args[..]) {
            self.act = Some(*slot);
        }
        let routed = self.resolver.routed;
        self.resolver.routed += if stream == ANY { self.resolver.rules.streams.len() } else { 0 };
        if routed <= MAX_ROUTED && self.resolver.routed > MAX_ROUTED {
            let message = format!("variable patterns times declared events and actions come to more than {MAX_ROUTED}");
            self.resolver.error(span, message, "name the action in the pattern");
        }
        self.compare_late(terms, span, &mut ops);
        let guarded = !ops.is_empty();
        if guarded {
            ops.push(Op::hidden(OpKind::Matched));
        }
        if let Some(condition) = condition {
            self.condition(condition, &mut ops);
        }
        Trigger { stream, args, at, guarded, query: self.finish(ops, Vec::new()), span }
    }
}

impl<'a> Resolver<'a> {
    /// A piece of a `because`, which sees the variables of `frame`.
    pub(super) fn piece(&mut self, piece: &'a ast::Piece, frame: &Frame) -> Piece {
        let expr = match piece {
            ast::Piece::Text(text) => return Piece::Text(text.clone()),
            ast::Piece::Hole(expr) => expr,
        };
        let is_used = |name: &Text| self.variables_in(expr.span).any(|used| used.text == *name);
        let visible = frame.bound.iter().chain(&frame.partial).filter(|(name, _)| is_used(name));
        let (names, slots): (Vec<Text>, Vec<Slot>) = visible.cloned().unzip();
        Piece::Hole(slots, Builder::new(self, &names).value_query(expr))
    }
}
