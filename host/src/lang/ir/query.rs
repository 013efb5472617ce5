//! Conditions as sequences of operations over numbered slots.

use super::{Comparison, Expr, FactId, Pat, StreamId, Test};
use crate::lang::source::Span;
use crate::value::{Text, Value};

/// Where a query keeps the value of one variable, or of a part that it computed on the way.
pub(crate) type Slot = usize;

/// Finds each way to get through `body`, and gives `outputs` for it.
///
/// Slots `0..inputs` are filled by the caller. Every other slot is bound in one place on any path.
#[derive(Clone, Debug, Default)]
pub(crate) struct Query {
    /// Numbers the queries of a policy, so that the monitor can keep a plan for each.
    pub id: usize,
    pub inputs: usize,
    pub slots: usize,
    pub body: Vec<Op>,
    pub outputs: Vec<Expr>,
}

impl Query {
    /// The one value that this query always gives, if it is that simple.
    pub fn constant(&self) -> Option<&Value> {
        match (&self.body[..], &self.outputs[..]) {
            ([], [Expr::Const(value)]) => Some(value),
            _ => None,
        }
    }
}

/// One operation of a query. It has any number of solutions, and the next operation runs once for each.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Op {
    pub kind: OpKind,
    /// The literal that this came from. Bookkeeping has none.
    pub site: Option<Site>,
}

/// Where an operation was written, for errors and proofs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Site {
    pub span: Span,
    /// The literal's variables that were bound before it.
    pub variables: Vec<(Text, Slot)>,
}

/// Which occurrences of an event a literal sees: this round's, all that are recorded, or the newest that fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    Present,
    Past,
    Last,
}

/// How a `since` bears on a literal. An agent's events are numbered in order of arrival.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Order {
    /// It sees only occurrences with a greater number than this, which the [`OpKind::Newest`] just before it fills.
    pub after: Option<Slot>,
    /// Is given the number of each occurrence that it finds.
    pub number: Option<Slot>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AggregateKind {
    Count,
    Sum,
    Min,
    Max,
    Set,
}

impl AggregateKind {
    const NAMES: [(&str, AggregateKind); 5] =
        [("count", Self::Count), ("sum", Self::Sum), ("min", Self::Min), ("max", Self::Max), ("set", Self::Set)];

    pub fn named(word: &str) -> Option<AggregateKind> {
        Self::NAMES.into_iter().find(|(name, _)| *name == word).map(|(_, kind)| kind)
    }

    pub fn names<'a>() -> impl Iterator<Item = &'a str> {
        Self::NAMES.into_iter().map(|(name, _)| name)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum OpKind {
    Fact {
        fact: FactId,
        args: Vec<Pat>,
    },
    Event {
        stream: StreamId,
        scope: Scope,
        args: Vec<Pat>,
        at: Pat,
        within: Option<Expr>,
        order: Order,
    },
    /// Finds the number of the newest occurrence that matches any of `markers`, or 0. Those are the patterns after a
    /// `since`, each as a `last`. What they bind is not used elsewhere.
    Newest {
        markers: Vec<Op>,
        into: Slot,
        span: Span,
    },
    Match(Pat, Expr),
    In(Pat, Expr),
    Compare(Comparison, Expr, Expr),
    Test(Test),
    Not(Vec<Op>),
    /// With `distinct`, these are the clauses of a derived predicate, which gives each tuple of those slots once.
    Or {
        branches: Vec<Vec<Op>>,
        distinct: Option<Vec<Slot>>,
    },
    Aggregate {
        kind: AggregateKind,
        body: Vec<Op>,
        value: Expr,
        into: Slot,
    },
    /// A call of a [`Procedure`](super::Procedure). `bound` says which of the predicate's arguments the inputs are.
    Call {
        procedure: usize,
        bound: Vec<bool>,
        inputs: Vec<Expr>,
        outputs: Vec<Pat>,
    },
    /// A predicate has no `outputs`.
    Plugin {
        plugin: usize,
        function: usize,
        inputs: Vec<Expr>,
        outputs: Option<Vec<Pat>>,
    },
    /// The trigger's pattern has matched in full.
    Matched,
}

impl Op {
    /// An operation that no literal was written for, and that proofs leave out.
    pub fn hidden(kind: OpKind) -> Op {
        Op { kind, site: None }
    }

    /// This operation's own terms, in the order in which they are matched.
    pub fn pats(&mut self) -> Vec<&mut Pat> {
        match &mut self.kind {
            OpKind::Fact { args, .. } | OpKind::Call { outputs: args, .. } => args.iter_mut().collect(),
            OpKind::Plugin { outputs, .. } => outputs.iter_mut().flatten().collect(),
            OpKind::Event { args, at, .. } => args.iter_mut().chain([at]).collect(),
            OpKind::Match(pat, _) | OpKind::In(pat, _) => vec![pat],
            _ => Vec::new(),
        }
    }

    /// The terms for the arguments of a fact or an event.
    pub fn terms(&self) -> &[Pat] {
        match &self.kind {
            OpKind::Fact { args, .. } | OpKind::Event { args, .. } => args,
            _ => &[],
        }
    }

    /// The slots that this operation's own terms bind.
    pub fn binds(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        if self.bodies().is_empty() {
            for pat in self.clone().pats() {
                pat.binds(&mut slots);
            }
        }
        slots
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match &self.kind {
            OpKind::Event { within, .. } => within.iter().collect(),
            OpKind::Match(_, value) | OpKind::In(_, value) | OpKind::Aggregate { value, .. } => vec![value],
            OpKind::Compare(_, left, right) => vec![left, right],
            OpKind::Test(test) => test.args.iter().collect(),
            OpKind::Call { inputs, .. } | OpKind::Plugin { inputs, .. } => inputs.iter().collect(),
            _ => Vec::new(),
        }
    }

    /// The conditions directly inside this operation.
    pub fn bodies(&self) -> &[Vec<Op>] {
        match &self.kind {
            OpKind::Not(body) | OpKind::Aggregate { body, .. } | OpKind::Newest { markers: body, .. } => {
                std::slice::from_ref(body)
            }
            OpKind::Or { branches, .. } => branches,
            _ => &[],
        }
    }

    /// Visits every mention of a slot, at any depth.
    pub fn visit_slots(&mut self, visit: &mut dyn FnMut(&mut Slot)) {
        if let Some(site) = &mut self.site {
            for (_, slot) in &mut site.variables {
                visit(slot);
            }
        }
        for pat in self.pats() {
            pat.visit_slots(visit);
        }
        match &mut self.kind {
            OpKind::Event { within, order, .. } => {
                if let Some(expr) = within {
                    expr.visit_slots(visit);
                }
                for slot in order.after.iter_mut().chain(&mut order.number) {
                    visit(slot);
                }
            }
            OpKind::Newest { markers, into, .. } => {
                for op in markers {
                    op.visit_slots(visit);
                }
                visit(into);
            }
            OpKind::Match(_, value) | OpKind::In(_, value) => value.visit_slots(visit),
            OpKind::Test(test) => test.visit_slots(visit),
            OpKind::Compare(_, left, right) => {
                left.visit_slots(visit);
                right.visit_slots(visit);
            }
            OpKind::Call { inputs, .. } | OpKind::Plugin { inputs, .. } => {
                for expr in inputs {
                    expr.visit_slots(visit);
                }
            }
            OpKind::Not(body) => {
                for op in body {
                    op.visit_slots(visit);
                }
            }
            OpKind::Or { branches, distinct } => {
                for op in branches.iter_mut().flatten() {
                    op.visit_slots(visit);
                }
                for slot in distinct.iter_mut().flatten() {
                    visit(slot);
                }
            }
            OpKind::Aggregate { body, value, into, .. } => {
                for op in body {
                    op.visit_slots(visit);
                }
                value.visit_slots(visit);
                visit(into);
            }
            OpKind::Fact { .. } | OpKind::Matched => {}
        }
    }
}
