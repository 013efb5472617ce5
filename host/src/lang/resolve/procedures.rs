//! Derived predicates that are recursive or too large to inline. Each choice of bound arguments is one procedure.
//!
//! A call only reserves the procedure's number. The body is built when the calling query is finished, so that a
//! predicate can call itself.

use super::Resolver;
use super::builder::Builder;
use super::derived::{Derived, Origin};
use crate::lang::ir::{Expr, Op, OpKind, Procedure, Query, Slot};

/// The choices of bound arguments can grow exponentially.
const MAX_PROCEDURES: usize = 4096;

/// A procedure that has a number but no body yet.
pub(super) struct Unbuilt {
    procedure: usize,
    predicate: usize,
    bound: Vec<bool>,
    origin: Origin,
}

impl Resolver<'_> {
    pub(super) fn procedure(&mut self, predicate: usize, bound: &[bool], origin: Origin) -> Option<usize> {
        let key = (predicate, bound.to_vec());
        let procedure = self.rules.procedures.len();
        if let Some(known) = self.procedures.get(&key) {
            return Some(*known);
        } else if procedure >= MAX_PROCEDURES {
            let message = format!("recursive and large predicates are called in more than {MAX_PROCEDURES} ways");
            self.error(origin.span, message, "call each with the same arguments bound");
            return None;
        }
        let Derived { name, group, .. } = &self.derived[predicate];
        self.rules.procedures.push(Procedure { name: name.clone(), group: *group, query: Query::default() });
        self.unbuilt.push(Unbuilt { procedure, predicate, bound: bound.to_vec(), origin });
        self.procedures.insert(key, procedure);
        Some(procedure)
    }

    pub(super) fn build_procedures(&mut self) {
        while let Some(Unbuilt { procedure, predicate, bound, origin }) = self.unbuilt.pop() {
            let clauses = self.derived[predicate].clauses.clone();
            let inputs = bound.iter().filter(|b| **b).count();
            // The bound arguments take the first slots, and the others follow.
            let mut next_input = 0;
            let mut next_output = inputs;
            let mut args: Vec<(Slot, bool)> = Vec::new();
            for &is_bound in &bound {
                let next = if is_bound { &mut next_input } else { &mut next_output };
                args.push((*next, is_bound));
                *next += 1;
            }
            let mut builder = Builder { origin: Some(origin), ..Builder::new(self, &[]) };
            let mut branches = Vec::new();
            let mut slots = bound.len();
            for clause in clauses {
                builder.literals = 0;
                builder.slots = bound.len();
                branches.extend(builder.clauses(&[clause], &args));
                slots = slots.max(builder.slots);
            }
            let body = vec![Op::hidden(OpKind::Or { branches, distinct: None })];
            let outputs = (inputs..bound.len()).map(Expr::Slot).collect();
            self.rules.procedures[procedure].query =
                Query { id: self.rules.next_query_id(), inputs, slots, body, outputs };
        }
    }
}
