//! Conditions as sequences of operations over numbered slots.

use std::collections::BTreeSet;

use super::{Comparison, Expr, FactId, Machine, Procedure, StreamId, Test};
use crate::lang::source::Span;
use crate::value::{Text, Value};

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

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Op {
    pub kind: OpKind,
    /// The literal that this came from. Bookkeeping has none.
    pub site: Option<Site>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Site {
    pub span: Span,
    /// The literal's variables that were bound before it.
    pub variables: Vec<(Text, Slot)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    Present,
    Past,
    Last,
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
    /// `bound` says which of the predicate's arguments the inputs are.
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

/// A term, which binds some slots and compares the rest.
#[derive(Clone, Debug, PartialEq)]
#[repr(u8)]
pub(crate) enum Pat {
    Any,
    Bind(Slot),
    Check(Slot),
    Const(Value),
    List(Vec<Pat>),
    Record(Vec<(Text, Pat)>),
}

impl Pat {
    #[inline(always)]
    pub fn matches(&self, value: &Value, slots: &mut [Value]) -> bool {
        match self {
            Pat::Any => true,
            Pat::Bind(slot) => {
                slots[*slot].clone_from(value);
                true
            }
            Pat::Check(slot) => slots[*slot] == *value,
            Pat::Const(constant) => constant == value,
            Pat::List(_) | Pat::Record(_) => self.matches_inside(value, slots),
        }
    }

    #[inline]
    pub fn matches_computed(&self, expr: &Expr, slots: &mut [Value], machine: &mut Machine) -> Result<bool, String> {
        let value = expr.eval(slots, machine)?.into_owned();
        Ok(self.matches(&value, slots))
    }

    #[inline(never)]
    fn matches_inside(&self, value: &Value, slots: &mut [Value]) -> bool {
        match (self, value) {
            (Pat::List(pats), Value::List(items)) => Pat::all_match(pats, items, slots),
            (Pat::Record(fields), Value::Record(record)) => {
                fields.iter().all(|(name, pat)| record.find(name).is_some_and(|field| pat.matches(field, slots)))
            }
            _ => false,
        }
    }

    #[inline]
    pub fn all_match(pats: &[Pat], values: &[Value], slots: &mut [Value]) -> bool {
        match (pats, values) {
            ([], []) => true,
            ([pat], [value]) => pat.matches(value, slots),
            _ => pats.len() == values.len() && pats.iter().zip(values).all(|(pat, value)| pat.matches(value, slots)),
        }
    }

    /// Visits the parts that are not lists or records, in the order in which they are matched.
    pub fn leaves(&mut self, visit: &mut dyn FnMut(&mut Pat)) {
        match self {
            Pat::List(pats) => pats.iter_mut().for_each(|pat| pat.leaves(visit)),
            Pat::Record(fields) => fields.iter_mut().for_each(|(_, pat)| pat.leaves(visit)),
            leaf => visit(leaf),
        }
    }

    /// Adds the slots that this term binds to `slots`.
    pub fn binds(&self, slots: &mut Vec<Slot>) {
        match self {
            Pat::Bind(slot) => slots.push(*slot),
            Pat::List(pats) => pats.iter().for_each(|pat| pat.binds(slots)),
            Pat::Record(fields) => fields.iter().for_each(|(_, pat)| pat.binds(slots)),
            _ => {}
        }
    }

    pub fn visit_slots(&mut self, visit: &mut dyn FnMut(&mut Slot)) {
        self.leaves(&mut |leaf| {
            if let Pat::Bind(slot) | Pat::Check(slot) = leaf {
                visit(slot);
            }
        });
    }
}

impl Op {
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

    /// The slots that this operation's own terms bind.
    pub fn binds(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        if self.bodies().is_empty() {
            self.clone().pats().into_iter().for_each(|pat| pat.binds(&mut slots));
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
            OpKind::Not(body) | OpKind::Aggregate { body, .. } => std::slice::from_ref(body),
            OpKind::Or { branches, .. } => branches,
            _ => &[],
        }
    }

    /// Visits every mention of a slot, at any depth.
    pub fn visit_slots(&mut self, visit: &mut dyn FnMut(&mut Slot)) {
        self.site.iter_mut().flat_map(|site| &mut site.variables).for_each(|(_, slot)| visit(slot));
        self.pats().into_iter().for_each(|pat| pat.visit_slots(visit));
        match &mut self.kind {
            OpKind::Event { within, .. } => within.iter_mut().for_each(|expr| expr.visit_slots(visit)),
            OpKind::Match(_, value) | OpKind::In(_, value) => value.visit_slots(visit),
            OpKind::Test(test) => test.visit_slots(visit),
            OpKind::Compare(_, left, right) => {
                left.visit_slots(visit);
                right.visit_slots(visit);
            }
            OpKind::Call { inputs, .. } | OpKind::Plugin { inputs, .. } => {
                inputs.iter_mut().for_each(|expr| expr.visit_slots(visit));
            }
            OpKind::Not(body) => body.iter_mut().for_each(|op| op.visit_slots(visit)),
            OpKind::Or { branches, distinct } => {
                branches.iter_mut().flatten().for_each(|op| op.visit_slots(visit));
                distinct.iter_mut().flatten().for_each(visit);
            }
            OpKind::Aggregate { body, value, into, .. } => {
                body.iter_mut().for_each(|op| op.visit_slots(visit));
                value.visit_slots(visit);
                visit(into);
            }
            OpKind::Fact { .. } | OpKind::Matched => {}
        }
    }
}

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
    pub is_last: bool,
}

/// What a condition depends on, through derived predicates too.
#[derive(Debug, Default)]
pub(crate) struct Reads {
    pub feeds: BTreeSet<Feed>,
    pub lookbacks: BTreeSet<Lookback>,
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
