//! Which literals have been true, and which false, for a policy's tests.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use crate::lang::Span;
use crate::lang::ir::{Expr, Pat};
use crate::monitor::Program;
use crate::monitor::program::{Node, NodeId, NodeKind};

/// Each list is by node.
pub(crate) struct Coverage {
    /// How often it has been tried. A literal with many solutions was true if the one after it was tried meanwhile.
    tries: Box<[AtomicU32]>,
    /// Whether it has been false, and whether it has been true.
    outcomes: Box<[[AtomicBool; 2]]>,
}

impl Coverage {
    pub(super) fn new(program: &Program) -> Coverage {
        let nodes = || program.nodes.iter();
        Coverage { tries: nodes().map(|_| 0.into()).collect(), outcomes: nodes().map(|_| Default::default()).collect() }
    }

    pub(in crate::monitor) fn note_try(&self, node: NodeId) {
        self.tries[node as usize].fetch_add(1, Relaxed);
    }

    pub(in crate::monitor) fn tries(&self, node: NodeId) -> u32 {
        self.tries[node as usize].load(Relaxed)
    }

    pub(in crate::monitor) fn note_outcome(&self, node: NodeId, is_true: bool) {
        self.outcomes[node as usize][usize::from(is_true)].store(true, Relaxed);
    }

    /// The literals that have not been both true and false, in source order, each with what it has been.
    pub fn one_sided(&self, program: &Program) -> Vec<(Span, Option<bool>)> {
        let span_of = |node: NodeId| program.nodes[node as usize].site.as_ref().map(|site| site.span);
        let mut literals = BTreeMap::<Span, [bool; 2]>::new();
        for (node, [was_false, was_true]) in program.nodes.iter().zip(&self.outcomes) {
            if let Some(site) = node.site.as_ref().filter(|_| can_go_either_way(node)) {
                let outcomes = literals.entry(site.span).or_default();
                // An event is absent at most moments, and the engine knows better than to try it then.
                outcomes[0] |= was_false.load(Relaxed) || matches!(node.kind, NodeKind::Present { .. });
                // A literal that takes several nodes is true only if its last is.
                outcomes[1] |= was_true.load(Relaxed) && span_of(node.next) != Some(site.span);
            }
        }
        // `not L` speaks for `L`.
        for node in &program.nodes {
            if let NodeKind::Not(mut body) = node.kind {
                let mut inner = Vec::new();
                while body != 0 {
                    let node = &program.nodes[body as usize];
                    inner.extend(span_of(body).filter(|_| can_go_either_way(node)));
                    body = node.next;
                }
                inner.dedup();
                if let [only] = inner[..] {
                    literals.remove(&only);
                }
            }
        }
        let one_sided = literals.into_iter().filter(|(_, outcomes)| *outcomes != [true; 2]);
        one_sided.map(|(span, [was_false, was_true])| (span, (was_false || was_true).then_some(was_true))).collect()
    }
}

/// Some only give a variable its values. A recursive call waits for its answers, so it has no outcome of its own.
fn can_go_either_way(node: &Node) -> bool {
    !matches!(
        node.kind,
        NodeKind::Aggregate { .. }
            | NodeKind::Match(Pat::Any | Pat::Bind(_), _)
            | NodeKind::In { pat: Pat::Any | Pat::Bind(_), whole: Expr::Const(_) | Expr::List(_), .. }
            | NodeKind::Call { recurs: true, .. }
    )
}
