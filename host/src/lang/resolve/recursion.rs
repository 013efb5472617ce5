//! Which derived predicates call each other, and whether that has a meaning.

use super::{Named, Resolver};
use crate::lang::ast::{Cond, Expr, ExprKind, Literal, LiteralKind, Name, Pattern};

/// The names that a predicate's clauses use as literals.
#[derive(Default)]
struct Uses<'a> {
    /// Each name, and whether it stands inside `not` or an aggregate.
    names: Vec<(&'a Name, bool)>,
    literals: usize,
}

impl<'a> Uses<'a> {
    fn condition(&mut self, condition: &'a Cond, enclosed: bool) {
        for literal in condition.branches.iter().flatten() {
            self.literal(literal, enclosed);
        }
    }

    fn literal(&mut self, literal: &'a Literal, enclosed: bool) {
        self.literals += 1;
        match &literal.kind {
            LiteralKind::Atom(atom) => {
                self.names.push((&atom.name, enclosed));
                self.exprs(&atom.args);
            }
            LiteralKind::Plugin(_, atom) => self.exprs(&atom.args),
            LiteralKind::Not(inner) => self.literal(inner, true),
            LiteralKind::Group(group) => self.condition(group, enclosed),
            LiteralKind::History(history) => {
                let terms = history.since.iter().chain([&history.pattern]).flat_map(Pattern::terms);
                self.exprs(terms.chain(&history.within));
            }
            LiteralKind::Compare(_, left, right) | LiteralKind::Match(left, right) | LiteralKind::In(left, right) => {
                self.exprs([left, right]);
            }
        }
    }

    fn exprs(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) {
        let mut rest: Vec<&Expr> = exprs.into_iter().collect();
        while let Some(expr) = rest.pop() {
            rest.extend(expr.children());
            if let ExprKind::Aggregate(_, value, condition) = &expr.kind {
                rest.extend(value.as_deref());
                self.condition(condition, true);
            }
        }
    }
}

impl<'a> Resolver<'a> {
    /// Sets each predicate's group and size, and refuses recursion through `not` or an aggregate.
    pub(super) fn analyse_recursion(&mut self) {
        let mut calls = Vec::new();
        for derived in &mut self.derived {
            let mut uses = Uses::default();
            for (head, body) in &derived.clauses {
                uses.exprs(&head.args);
                if let Some(body) = body {
                    uses.condition(body, false);
                }
            }
            derived.size = uses.literals + derived.clauses.len();
            let as_call = |(name, enclosed): (&'a Name, bool)| match self.names.get(&name.text) {
                Some(Named::Derived(callee)) => Some((*callee, name, enclosed)),
                _ => None,
            };
            calls.push(uses.names.into_iter().filter_map(as_call).collect::<Vec<_>>());
        }
        let edges: Vec<Vec<usize>> = calls.iter().map(|calls| calls.iter().map(|call| call.0).collect()).collect();
        let groups = groups(&edges);
        let mut callees_first: Vec<usize> = (0..edges.len()).collect();
        callees_first.sort_by_key(|&predicate| std::cmp::Reverse(groups[predicate]));
        for predicate in callees_first {
            self.derived[predicate].group = groups[predicate];
            for &(callee, name, enclosed) in &calls[predicate] {
                let recurs = groups[callee] == groups[predicate];
                let added = if recurs { usize::MAX } else { self.derived[callee].size };
                self.derived[predicate].size = self.derived[predicate].size.saturating_add(added);
                if recurs && enclosed {
                    let message =
                        format!("`{}` depends on itself through `not` or an aggregate", self.derived[predicate].name);
                    self.error(
                        name.span,
                        message,
                        "derive the part that is negated or counted with a predicate that does not call back",
                    );
                }
            }
        }
    }
}

/// Numbers the strongly connected components so that no edge leads to a lower number.
fn groups(edges: &[Vec<usize>]) -> Vec<usize> {
    let mut seen = vec![false; edges.len()];
    let mut finished = Vec::new();
    let mut stack: Vec<(usize, bool)> = (0..edges.len()).map(|node| (node, false)).collect();
    while let Some((node, is_done)) = stack.pop() {
        if is_done {
            finished.push(node);
        } else if !std::mem::replace(&mut seen[node], true) {
            stack.push((node, true));
            stack.extend(edges[node].iter().map(|&next| (next, false)));
        }
    }
    let mut reversed = vec![Vec::new(); edges.len()];
    for (node, targets) in edges.iter().enumerate() {
        for &target in targets {
            reversed[target].push(node);
        }
    }
    let mut groups = vec![usize::MAX; edges.len()];
    for (group, root) in finished.into_iter().rev().enumerate() {
        let mut stack = vec![root];
        while let Some(node) = stack.pop() {
            if groups[node] == usize::MAX {
                groups[node] = group;
                stack.extend(&reversed[node]);
            }
        }
    }
    groups
}
