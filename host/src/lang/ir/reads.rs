//! What a condition depends on, so that the monitor can tell which changes may alter its result.

use std::collections::BTreeSet;

use super::{Expr, FactId, Op, OpKind, Procedure, Scope, StreamId};
use crate::value::Value;

/// Something whose changes a condition can see.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Feed {
    Fact(FactId),
    Present(StreamId),
    /// With a window, occurrences also leave.
    Past(StreamId, Option<Value>),
    Plugin(usize),
}

impl Feed {
    pub fn is_events(&self) -> bool {
        matches!(self, Feed::Present(_) | Feed::Past(..))
    }
}

/// One `past` or `last`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lookback {
    pub stream: StreamId,
    /// The window, if it is constant.
    pub length: Option<Value>,
    /// Only the newest occurrence matters: it is a `last` with no constant window.
    pub is_last: bool,
}

/// What a condition depends on, through derived predicates too.
#[derive(Debug, Default)]
pub(crate) struct Reads {
    pub feeds: BTreeSet<Feed>,
    pub lookbacks: BTreeSet<Lookback>,
    /// It has a literal for an event that happens in this round.
    pub present: bool,
    /// It mentions `now`, or looks back over a duration.
    pub clock: bool,
    /// It can change with no change to its feeds: it mentions `now`, or has a window that is not constant.
    pub volatile: bool,
}

impl Reads {
    pub fn of(body: &[Op], procedures: &[Procedure]) -> Reads {
        let mut reads = Reads::default();
        let mut called = BTreeSet::new();
        let mut bodies = vec![body];
        while let Some(body) = bodies.pop() {
            for op in body {
                bodies.extend(op.bodies().iter().map(Vec::as_slice));
                match &op.kind {
                    OpKind::Call { procedure, .. } if called.insert(*procedure) => {
                        bodies.push(&procedures[*procedure].query.body);
                    }
                    _ => reads.add(op),
                }
                if op.exprs().into_iter().any(Expr::reads_now) {
                    reads.clock = true;
                    reads.volatile = true;
                }
            }
        }
        reads
    }

    pub fn calls_plugin(&self) -> bool {
        // Plugins sort after every other feed.
        matches!(self.feeds.last(), Some(Feed::Plugin(_)))
    }

    fn add(&mut self, op: &Op) {
        self.feeds.extend(op.feed());
        if let OpKind::Event { scope, within, .. } = &op.kind {
            if let Some(Feed::Past(stream, length)) = op.feed() {
                self.lookbacks.insert(Lookback { stream, is_last: *scope == Scope::Last && length.is_none(), length });
            }
            self.present |= *scope == Scope::Present;
            self.clock |= within.as_ref().is_some_and(|length| !length.counts_steps());
            self.volatile |= within.as_ref().is_some_and(|length| length.constant().is_none());
        }
    }
}

impl Op {
    /// What this operation itself reads.
    pub fn feed(&self) -> Option<Feed> {
        match &self.kind {
            OpKind::Fact { fact, .. } => Some(Feed::Fact(*fact)),
            OpKind::Event { stream, scope: Scope::Present, .. } => Some(Feed::Present(*stream)),
            OpKind::Event { stream, within, .. } => {
                Some(Feed::Past(*stream, within.as_ref().and_then(Expr::constant).cloned()))
            }
            OpKind::Plugin { plugin, .. } => Some(Feed::Plugin(*plugin)),
            _ => None,
        }
    }
}
