//! Plans: conditions as graphs of nodes, each of which knows its index and what comes next.

use super::Planner;
use super::narrow::surely_bound;
use super::since::markers_of;
use crate::lang::Span;
use crate::lang::ir::{
    AggregateKind, Comparison, Expr, FactId, Op, OpKind, Order, Pat, Query, Scope, Site, Slot, StreamId, Test,
};
use crate::monitor::state::{Marker, Probe};

pub(crate) type NodeId = u32;

#[derive(Debug)]
pub(crate) struct Node {
    pub kind: NodeKind,
    pub next: NodeId,
    pub site: Option<Box<Site>>,
}

impl Node {
    /// Node 0, where every plan and every enclosed condition ends.
    pub const YIELD: Node = Node { kind: NodeKind::Yield, next: 0, site: None };
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Fact(FactId),
    Stream(StreamId),
}

/// Where a node has `once`, its first match is the only one that matters.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum NodeKind {
    Yield,
    Matched,
    Fact {
        fact: FactId,
        probe: Probe,
        args: Vec<Pat>,
        once: bool,
    },
    Present {
        stream: StreamId,
        args: Vec<Pat>,
        once: bool,
    },
    Past {
        stream: StreamId,
        probe: Probe,
        args: Vec<Pat>,
        at: Pat,
        within: Option<Expr>,
        order: Order,
        once: bool,
    },
    /// A `last` with no window.
    Latest {
        stream: StreamId,
        view: usize,
        key: Vec<Slot>,
        args: Vec<Pat>,
        at: Pat,
        order: Order,
    },
    /// The markers of a `since`, each with the terms that it was made from.
    Newest {
        markers: Vec<Marker>,
        terms: Vec<Vec<Pat>>,
        into: Slot,
        span: Span,
    },
    Match(Pat, Expr),
    In {
        pat: Pat,
        whole: Expr,
        once: bool,
    },
    Compare(Comparison, Expr, Expr),
    Test(Test),
    Not(NodeId),
    /// Each branch ends by going on to what follows the fork.
    Fork(Vec<NodeId>),
    /// Goes on once for each distinct tuple of `slots` that `body` gives.
    Distinct {
        body: NodeId,
        slots: Vec<Slot>,
        once: bool,
    },
    /// With a running total, `body` runs only to show a proof.
    Aggregate {
        kind: AggregateKind,
        body: NodeId,
        value: Expr,
        into: Slot,
        total: Option<Total>,
    },
    /// A call that `recurs` waits for the answers of the fixpoint that it is part of.
    Call {
        procedure: usize,
        bound: Vec<bool>,
        inputs: Vec<Expr>,
        outputs: Vec<Pat>,
        recurs: bool,
    },
    Plugin {
        plugin: usize,
        function: usize,
        inputs: Vec<Expr>,
        outputs: Option<Vec<Pat>>,
    },
}

impl NodeKind {
    /// Whether it has one solution at most.
    fn is_single(&self) -> bool {
        use NodeKind::*;
        match self {
            Fact { once, .. } | Present { once, .. } | Past { once, .. } | In { once, .. } => *once,
            Latest { .. }
            | Newest { .. }
            | Match(..)
            | Compare(..)
            | Test(..)
            | Not(_)
            | Aggregate { .. }
            | Matched
            | Yield => true,
            Fork(_) | Distinct { .. } | Call { .. } | Plugin { .. } => false,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Total {
    pub source: Source,
    pub view: usize,
    pub key: Vec<Slot>,
    /// It is one of a log's restarting totals, not of its plain ones.
    pub restarts: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Mode {
    /// Every solution counts, not only every distinct one.
    pub counting: bool,
    /// The plan is run too seldom to be worth an index.
    pub unindexed: bool,
}

fn contains(ops: &[Op], is_wanted: &impl Fn(&Op) -> bool) -> bool {
    ops.iter().any(|op| is_wanted(op) || op.bodies().iter().any(|body| contains(body, is_wanted)))
}

fn may_fail(op: &Op) -> bool {
    let is_plain = |expr: &Expr| matches!(expr, Expr::Const(_) | Expr::Slot(_));
    match &op.kind {
        OpKind::Fact { .. } | OpKind::Newest { .. } | OpKind::Not(_) | OpKind::Or { .. } => false,
        OpKind::Event { within, .. } => within.as_ref().is_some_and(|length| length.constant().is_none()),
        OpKind::Match(..) | OpKind::Compare(Comparison::Equal | Comparison::NotEqual, ..) => {
            !op.exprs().into_iter().all(is_plain)
        }
        _ => true,
    }
}

impl Planner<'_> {
    pub(super) fn query(&mut self, query: &Query) {
        self.plans.slots = self.plans.slots.max(query.slots);
        let start = self.sequence(&query.body, 0, Mode::default());
        let mut nodes = std::iter::successors(Some(start), |at| Some(self.plans.nodes[*at as usize].next))
            .take_while(|at| *at != 0);
        let is_single = nodes.all(|at| self.plans.nodes[at as usize].kind.is_single());
        self.plans.starts[query.id] = start;
        self.plans.singles[query.id] = is_single;
    }

    pub(super) fn sequence(&mut self, ops: &[Op], next: NodeId, mode: Mode) -> NodeId {
        (0..ops.len()).rev().fold(next, |next, at| self.op(&ops[at], ops[..at].last(), next, mode))
    }

    pub(super) fn node(&mut self, kind: NodeKind, next: NodeId, site: Option<&Site>) -> NodeId {
        self.plans.nodes.push(Node { kind, next, site: site.cloned().map(Box::new) });
        self.plans.nodes.len() as NodeId - 1
    }

    fn op(&mut self, op: &Op, before: Option<&Op>, next: NodeId, mode: Mode) -> NodeId {
        let once = !mode.counting && op.binds().is_empty();
        let enclosed = Mode { counting: false, ..mode };
        let kind = match &op.kind {
            OpKind::Matched => NodeKind::Matched,
            OpKind::Fact { fact, args } => {
                let probe =
                    if mode.unindexed { Probe::default() } else { self.plans.facts[*fact].indexes.probe_for(args) };
                NodeKind::Fact { fact: *fact, once: once || probe.is_unique, probe, args: args.clone() }
            }
            OpKind::Event { stream, scope, args, at, within, order } => {
                self.observe(*stream);
                let stream = *stream;
                match (scope, within) {
                    (Scope::Present, _) => {
                        self.plans.logs[stream].is_ever_present = true;
                        NodeKind::Present { stream, args: args.clone(), once }
                    }
                    (Scope::Last, None) => self.latest(stream, args, at, *order),
                    _ => {
                        let markers = self.markers(order.after.and(before).and_then(markers_of).unwrap_or_default());
                        self.retain(stream, within.as_ref().and_then(Expr::constant), &markers);
                        let layout = &mut self.plans.logs[stream];
                        let probe = if mode.unindexed { Probe::default() } else { layout.indexes.probe_for(args) };
                        let once = once || *scope == Scope::Last;
                        NodeKind::Past {
                            stream,
                            probe,
                            args: args.clone(),
                            at: at.clone(),
                            within: within.clone(),
                            order: *order,
                            once,
                        }
                    }
                }
            }
            OpKind::Newest { markers, into, span } => NodeKind::Newest {
                markers: self.markers(markers),
                terms: markers.iter().map(|marker| marker.terms().to_vec()).collect(),
                into: *into,
                span: *span,
            },
            OpKind::Match(pat, value) => NodeKind::Match(pat.clone(), value.clone()),
            OpKind::In(pat, whole) => NodeKind::In {
                once: once || matches!(pat, Pat::Check(_) | Pat::Const(_)),
                pat: pat.clone(),
                whole: whole.clone(),
            },
            OpKind::Compare(comparison, left, right) => NodeKind::Compare(*comparison, left.clone(), right.clone()),
            OpKind::Test(test) => NodeKind::Test(test.clone()),
            OpKind::Not(body) => NodeKind::Not(self.sequence(body, 0, enclosed)),
            OpKind::Or { branches, distinct } => {
                let whole = std::slice::from_ref(op);
                // A recursive call resumes at the next node, with nothing on the stack to remember what was seen.
                let may_suspend = self.group.is_some() && contains(whole, &|op| matches!(op.kind, OpKind::Call { .. }));
                let is_test = distinct.as_ref().map_or_else(|| surely_bound(whole).is_empty(), Vec::is_empty);
                let is_distinct = mode.counting || is_test && !may_suspend && next != 0;
                let after = if is_distinct { 0 } else { next };
                let fork =
                    NodeKind::Fork(branches.iter().map(|branch| self.sequence(branch, after, enclosed)).collect());
                if is_distinct {
                    let once = is_test && !contains(whole, &may_fail);
                    NodeKind::Distinct {
                        body: self.node(fork, 0, None),
                        slots: distinct.clone().unwrap_or_default(),
                        once,
                    }
                } else {
                    fork
                }
            }
            OpKind::Aggregate { kind, body, value, into } => {
                return self.aggregate(*kind, body, value, *into, next, op.site.as_ref());
            }
            OpKind::Call { procedure, bound, inputs, outputs } => NodeKind::Call {
                procedure: *procedure,
                bound: bound.clone(),
                inputs: inputs.clone(),
                outputs: outputs.clone(),
                recurs: self.group == Some(self.rules.procedures[*procedure].group),
            },
            OpKind::Plugin { plugin, function, inputs, outputs } => NodeKind::Plugin {
                plugin: *plugin,
                function: *function,
                inputs: inputs.clone(),
                outputs: outputs.clone(),
            },
        };
        self.node(kind, next, op.site.as_ref())
    }
}
