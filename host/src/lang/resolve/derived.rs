//! Calls of derived predicates.
//!
//! A clause reads differently with each choice of bound arguments, so it is built anew for each. Small predicates
//! are inlined, which lets indexes and change tracking see through them; the others become procedures.

use foldhash::{HashMap, HashSet};

use super::Resolver;
use super::builder::{Builder, slot_of};
use super::conditions::rename;
use super::meaning::Wording;
use crate::lang::ast::{Atom, Cond, ExprKind, Literal};
use crate::lang::ir::{Expr, Op, OpKind, Pat, Slot};
use crate::lang::source::Span;
use crate::value::Text;

/// A predicate is inlined if it has this many literals at most, into a condition no larger or deeper than these.
const INLINE_SIZE: usize = 128;
const INLINE_INTO_SIZE: usize = 1024;
const INLINE_INTO_DEPTH: usize = 32;

/// A derived predicate. Its `group`, `size` and `wording` are filled in before any call of it is built.
pub(super) struct Derived<'a> {
    pub name: Text,
    pub arity: usize,
    pub clauses: Vec<(&'a Atom, Option<&'a Cond>)>,
    /// Predicates that call each other share a group.
    pub group: usize,
    /// How many literals inlining it would add. Recursion makes that boundless.
    pub size: usize,
    pub wording: Wording,
}

impl Derived<'_> {
    pub fn new(head: &Atom) -> Self {
        Derived {
            name: head.name.text.clone(),
            arity: head.args.len(),
            clauses: Vec::new(),
            group: 0,
            size: 0,
            wording: Wording::default(),
        }
    }
}

/// The outermost call on the way to a clause.
#[derive(Clone)]
pub(super) struct Origin {
    pub span: Span,
    name: Text,
    /// How many calls lie between it and the clause, itself included.
    calls: usize,
}

impl<'r, 'a> Builder<'r, 'a> {
    /// Finds the faults that a clause has however it is called, by building it with every argument bound.
    pub fn check_clause(resolver: &'r mut Resolver<'a>, head: &'a Atom, body: Option<&'a Cond>) {
        let mut builder = Builder::new(resolver, &[]);
        let args: Vec<_> = head.args.iter().map(|_| (builder.fresh_slot(), true)).collect();
        builder.clauses(&[(head, body)], &args);
        builder.finish(Vec::new(), Vec::new());
    }

    pub fn call(&mut self, predicate: usize, atom: &'a Atom, ops: &mut Vec<Op>) {
        let site = self.site(atom.span);
        let mut terms = self.terms(true);
        let Derived { arity, size, .. } = self.resolver.derived[predicate];
        if !self.resolver.has_count(atom, arity, "its clauses say how many it takes") {
            self.term_list(&atom.args, &mut terms, ops);
            return;
        }
        let bound: Vec<bool> = atom.args.iter().map(|arg| self.is_computable(arg, self.frame.bound.len())).collect();
        let args_that_are =
            |wanted: bool| atom.args.iter().zip(&bound).filter(move |(_, b)| **b == wanted).map(|(arg, _)| arg);
        let inputs = self.exprs(args_that_are(true), ops);
        let outputs: Vec<Pat> = args_that_are(false).map(|arg| self.term(arg, &mut terms, ops)).collect();
        let origin = match &self.origin {
            Some(outer) => Origin { calls: outer.calls + 1, ..outer.clone() },
            None => Origin { span: atom.span, name: atom.name.text.clone(), calls: 1 },
        };
        if size <= INLINE_SIZE && self.literals <= INLINE_INTO_SIZE && self.depth <= INLINE_INTO_DEPTH {
            let outer = self.origin.replace(origin);
            let mut inputs = inputs.into_iter();
            let mut outputs = outputs.into_iter();
            let mut matches = Vec::new();
            let mut args: Vec<(Slot, bool)> = Vec::new();
            for &is_bound in &bound {
                let slot = if is_bound && let Some(value) = inputs.next() {
                    self.store(value, ops)
                } else {
                    match outputs.next() {
                        Some(Pat::Bind(slot)) => slot,
                        Some(Pat::Any) | None => self.fresh_slot(),
                        // Any other term is matched against what the clauses give.
                        Some(pat) => {
                            let slot = self.fresh_slot();
                            matches.push(Op { kind: OpKind::Match(pat, Expr::Slot(slot)), site: site.clone() });
                            slot
                        }
                    }
                };
                args.push((slot, is_bound));
            }
            let branches = self.clauses(&self.resolver.derived[predicate].clauses.clone(), &args);
            let distinct = Some(args.iter().filter(|(_, is_bound)| !is_bound).map(|(slot, _)| *slot).collect());
            ops.push(Op { kind: OpKind::Or { branches, distinct }, site });
            ops.append(&mut matches);
            self.origin = outer;
        } else if let Some(procedure) = self.resolver.procedure(predicate, &bound, origin) {
            ops.push(Op { kind: OpKind::Call { procedure, bound, inputs, outputs }, site });
        }
        self.compare_late(terms, atom.span, ops);
    }

    /// One branch for each way through the clauses. `args` has each argument's slot, and whether it is bound.
    pub fn clauses(&mut self, clauses: &[(&'a Atom, Option<&'a Cond>)], args: &[(Slot, bool)]) -> Vec<Vec<Op>> {
        let caller = std::mem::take(&mut self.frame);
        let counting = std::mem::take(&mut self.counting);
        let mut branches = Vec::new();
        for (head, body) in clauses {
            match body {
                Some(body) => branches.extend(body.branches.iter().map(|literals| self.branch(head, literals, args))),
                None => branches.push(self.branch(head, &[], args)),
            }
        }
        self.frame = caller;
        self.counting = counting;
        branches
    }

    fn branch(&mut self, head: &'a Atom, literals: &'a [Literal], args: &[(Slot, bool)]) -> Vec<Op> {
        self.frame = Default::default();
        let mut ops = Vec::new();
        let mut terms = self.terms(false);
        let first_own_slot = self.slots;
        for (term, &(slot, _)) in head.args.iter().zip(args).filter(|(_, (_, is_bound))| *is_bound) {
            match &term.kind {
                ExprKind::Wildcard => {}
                ExprKind::Variable(name) if slot_of(&self.frame.bound, name).is_none() => {
                    self.frame.bound.push((name.clone(), slot))
                }
                _ => {
                    let pat = self.term(term, &mut terms, &mut ops);
                    ops.push(Op::hidden(OpKind::Match(pat, Expr::Slot(slot))));
                }
            }
        }
        self.conjunction(literals.iter().collect(), &mut ops);
        self.compare_late(terms, head.span, &mut ops);
        for (term, &(output, _)) in head.args.iter().zip(args).filter(|(_, (_, is_bound))| !is_bound) {
            match self.expr(term, &mut ops) {
                // Binding the caller's slot directly keeps the variable visible to change tracking.
                Expr::Slot(own) if own >= first_own_slot && matches!(term.kind, ExprKind::Variable(_)) => {
                    rename(&mut ops, own, output);
                    for (_, slot) in self.frame.bound.iter_mut().filter(|(_, slot)| *slot == own) {
                        *slot = output;
                    }
                }
                value => ops.push(Op::hidden(OpKind::Match(Pat::Bind(output), value))),
            }
        }
        ops
    }
}

impl Resolver<'_> {
    /// Reports each variable that is unbound through a caller's fault, at the calls nearest to it.
    pub(super) fn blame_calls(&mut self) {
        let faulty: HashSet<Span> =
            self.problems.iter().filter(|problem| problem.is_error).map(|problem| problem.span).collect();
        let unbound = std::mem::take(&mut self.unbound_in_calls);
        let mut nearest = HashMap::default();
        for (span, _, origin) in &unbound {
            nearest
                .entry(*span)
                .and_modify(|calls: &mut usize| *calls = origin.calls.min(*calls))
                .or_insert(origin.calls);
        }
        let mut blamed = HashSet::default();
        for (span, variable, origin) in unbound {
            if !faulty.contains(&span)
                && nearest[&span] == origin.calls
                && blamed.len() < super::MAX_PROBLEMS
                && blamed.insert(origin.span)
            {
                let file = &self.rules.sources.0[span.file].name;
                let line = self.rules.sources.line(span);
                let hint = format!(
                    "the clause at {file}:{line} relies on its caller for `{variable}`; bind that argument first"
                );
                self.error(origin.span, format!("this call of `{}` leaves `{variable}` unbound", origin.name), hint);
            }
        }
    }

    /// Runs `build`, and undoes it if it finds fault.
    pub(super) fn tentatively<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let problems = self.problems.len();
        let unbound = self.unbound_in_calls.len();
        let procedures = self.rules.procedures.len();
        let built = build(self);
        if self.problems.len() == problems && self.unbound_in_calls.len() == unbound {
            return Some(built);
        }
        self.problems.truncate(problems);
        self.unbound_in_calls.truncate(unbound);
        self.rules.procedures.truncate(procedures);
        self.procedures.retain(|_, procedure| *procedure < procedures);
        None
    }
}
