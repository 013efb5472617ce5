//! Narrowing: a copy of a condition that follows only the branches on which some slots have given values.
//!
//! The copy keeps the order of the literals, so each solution and each error that it meets is one of the original's.

use crate::lang::ir::{Comparison, Expr, Op, OpKind, Pat, Scope, Slot};

/// The slots that are bound after `ops`, whichever branches were taken.
pub(super) fn surely_bound(ops: &[Op]) -> Vec<Slot> {
    let mut slots = Vec::new();
    for op in ops {
        slots.extend(op.binds());
        if let OpKind::Or { branches, .. } = &op.kind {
            let common = |mut all: Vec<Slot>, own: Vec<Slot>| {
                all.retain(|slot| own.contains(slot));
                all
            };
            slots.extend(branches.iter().map(|branch| surely_bound(branch)).reduce(common).unwrap_or_default());
        }
    }
    slots
}

/// The way to a literal through nested `or`s: at each level, the position of the `or` and the branch.
pub(super) type Way = Vec<(usize, usize)>;

/// Keeps only the branches along `way`, and makes `given` slots be compared where they were bound.
///
/// `slots` counts the slots in use, and may rise.
pub(super) fn narrow(ops: &[Op], way: &[(usize, usize)], given: &[Slot], slots: &mut usize) -> Vec<Op> {
    let mut narrowed = Vec::new();
    for (position, op) in ops.iter().enumerate() {
        if let OpKind::Or { branches, distinct } = &op.kind {
            let branches = match way.split_first() {
                Some((&(at, branch), rest)) if at == position => vec![narrow(&branches[branch], rest, given, slots)],
                _ => branches.iter().map(|branch| narrow(branch, &[], given, slots)).collect(),
            };
            narrowed.push(Op { kind: OpKind::Or { branches, distinct: distinct.clone() }, site: op.site.clone() });
            continue;
        }
        let mut op = op.clone();
        let mut comparisons = Vec::new();
        for slot in op.binds().into_iter().filter(|slot| given.contains(slot)) {
            if matches!(op.kind, OpKind::Event { scope: Scope::Last, .. }) {
                // A given value must not steer `last` to an older occurrence.
                for pat in op.pats() {
                    pat.visit_slots(&mut |own| {
                        if *own == slot {
                            *own = *slots;
                        }
                    });
                }
                comparisons.push(Op::hidden(OpKind::Compare(Comparison::Equal, Expr::Slot(slot), Expr::Slot(*slots))));
                *slots += 1;
            } else {
                let compare = &mut |leaf: &mut Pat| {
                    if *leaf == Pat::Bind(slot) {
                        *leaf = Pat::Check(slot);
                    }
                };
                for pat in op.pats() {
                    pat.leaves(compare);
                }
            }
        }
        narrowed.push(op);
        narrowed.append(&mut comparisons);
    }
    narrowed
}
