//! Follows values through checked rules, to list what is compared with what.
//!
//! A mistake is the same however its value arrives: through a variable, a constant, a list, a derived predicate or a
//! rule's bindings. So warnings do not read operations. They read a [`Flow`], in which all of those have become
//! [`Term`]s, and `==`, `!=`, `in` and every part of a pattern have become [`Meeting`]s.

mod rules;
mod term;

use std::cell::Cell;
use std::collections::BTreeMap;

use foldhash::HashMap;

pub(crate) use self::term::{Case, Place, Relation, Root, Step, Term};
use super::Kinds;
use super::ir::{Arithmetic, Call, Comparison, Expr, FactId, Op, OpKind, Pat, Rules, Slot};
use super::source::Span;
use crate::value::{Record, Text, Tuple, Value};

/// A policy is followed for this many operations, and its constants are listed this many times in all.
const MAX_OPERATIONS: usize = 200_000;
const MAX_CONSTANTS: usize = 2_000_000;
/// How many parts of a constant are followed, where a value is compared with it.
const MAX_PARTS: usize = 16;

/// Where something is written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spot {
    pub span: Span,
    /// It is a literal that a search evaluates for each solution, as opposed to a pattern or a part of a running total.
    pub is_searched: bool,
}

/// Two values that a rule needs to be equal, or to differ.
pub(crate) struct Meeting<'a> {
    pub spot: Spot,
    /// Which part of its pattern this is. It is empty for a comparison.
    pub within: Vec<Step>,
    pub sides: [Term<'a>; 2],
    /// The second side is an empty list or record, which stands for a pattern of that shape.
    pub is_shape: bool,
}

/// A call of a built-in function or test.
pub(crate) struct Use<'a> {
    pub spot: Spot,
    pub name: &'static str,
    /// The kinds that its first argument may have.
    pub accepts_first: Kinds,
    pub args: Vec<Term<'a>>,
}

/// A field that a rule looks for by name.
pub(crate) struct Lookup<'a> {
    pub spot: Spot,
    pub record: Term<'a>,
    pub name: Text,
    /// It is by `in` or `contains`, which may as well be meant for a list or for text.
    pub is_loose: bool,
}

/// A standard plugin, one of its functions, and a position among that function's outputs.
pub(crate) type StandardOutput<'a> = (&'static str, &'a str, usize);

/// What a policy, or one operation, does with its values.
pub(crate) struct Flow<'a> {
    pub rules: &'a Rules,
    pub meetings: Vec<Meeting<'a>>,
    /// The two sides of each `<`, `<=`, `>` and `>=`.
    pub orderings: Vec<[Term<'a>; 2]>,
    pub uses: Vec<Use<'a>>,
    pub lookups: Vec<Lookup<'a>>,
    /// What each slot of the current query holds, and the order in which they were bound.
    slots: HashMap<Slot, Term<'a>>,
    bound: Vec<Slot>,
    /// The arguments of the first call of each procedure.
    calls: Vec<(usize, Vec<Term<'a>>, Span)>,
    initial: HashMap<FactId, Vec<&'a Tuple>>,
    /// For the unknowns that a standard plugin gives, which they are.
    standard_outputs: HashMap<usize, StandardOutput<'a>>,
    unknowns: usize,
    operations: usize,
    constants: Cell<usize>,
}

impl<'a> Flow<'a> {
    fn new(rules: &'a Rules) -> Self {
        Flow {
            rules,
            meetings: Vec::new(),
            orderings: Vec::new(),
            uses: Vec::new(),
            lookups: Vec::new(),
            slots: HashMap::default(),
            bound: Vec::new(),
            calls: Vec::new(),
            initial: HashMap::default(),
            standard_outputs: HashMap::default(),
            unknowns: 0,
            operations: 0,
            constants: Cell::new(0),
        }
    }

    /// That of one literal with nothing known of its variables, so that each term is constant or can be worked out
    /// from the literal's own slots.
    pub fn of_literal(rules: &'a Rules, literal: &'a Op) -> Self {
        let mut flow = Flow::new(rules);
        flow.operations(std::slice::from_ref(literal), Spot { span: Span::default(), is_searched: true });
        flow
    }

    /// The values that the policy itself gives a term: its constants, or what its initial facts have in that place.
    pub fn constants(&self, term: &Term<'_>) -> Vec<Value> {
        let mut found = Vec::new();
        if self.constants.get() > MAX_CONSTANTS {
            return found;
        }
        let mut keep = |value: &Value| found.push(value.clone());
        let looked_at = match &term.root {
            Root::Constants(values) => {
                for value in values.iter() {
                    Step::follow(&term.path, value, &mut keep);
                }
                values.len()
            }
            Root::Row(Relation::Fact(fact), pats) if let Some(tuples) = self.initial.get(fact) => {
                let fits = |(pat, value): (&Pat, &Value)| !matches!(pat, Pat::Const(constant) if constant != value);
                for tuple in tuples.iter().filter(|tuple| pats.iter().zip(tuple.iter()).all(fits)) {
                    Step::follow_in_tuple(&term.path, tuple, &mut keep);
                }
                tuples.len()
            }
            _ => 0,
        };
        self.constants.set(self.constants.get() + looked_at.max(found.len()));
        found
    }

    /// Those of them that are text.
    pub fn texts(&self, term: &Term<'_>) -> Vec<Text> {
        let text = |value| if let Value::Text(text) = value { Some(text) } else { None };
        self.constants(term).into_iter().filter_map(text).collect()
    }

    /// The output that a term is, or is a part of.
    pub fn standard_output(&self, term: &Term<'_>) -> Option<StandardOutput<'a>> {
        let Root::Unknown(number) = term.root else { return None };
        self.standard_outputs.get(&number).copied()
    }

    fn unknown(&mut self) -> Term<'a> {
        self.unknowns += 1;
        Term::new(Root::Unknown(self.unknowns))
    }

    fn bind(&mut self, slot: Slot, term: Term<'a>) {
        self.slots.insert(slot, term);
        self.bound.push(slot);
    }

    /// `outer` is where the operations stand, for those that no literal was written for.
    fn operations(&mut self, ops: &'a [Op], outer: Spot) {
        for (position, op) in ops.iter().enumerate() {
            self.operations += 1;
            if self.operations > MAX_OPERATIONS {
                return;
            }
            let spot = match (&op.site, &op.kind) {
                (Some(site), _) => Spot { span: site.span, ..outer },
                // It computes an argument of the literal that follows.
                (None, OpKind::Match(Pat::Bind(_), _)) => {
                    let next = ops[position..].iter().find_map(|op| op.site.as_ref());
                    Spot { span: next.map_or(outer.span, |site| site.span), is_searched: false }
                }
                (None, OpKind::Match(..)) => Spot { is_searched: false, ..outer },
                (None, OpKind::Newest { span, .. }) => Spot { span: *span, ..outer },
                (None, _) => outer,
            };
            self.operation(op, spot);
        }
    }

    fn operation(&mut self, op: &'a Op, spot: Spot) {
        match &op.kind {
            OpKind::Fact { fact, args } => self.row(Relation::Fact(*fact), args, spot.span),
            OpKind::Event { stream, args, at, .. } => {
                self.row(Relation::Stream(*stream), args, spot.span);
                self.unknown_values([at], None, spot.span);
            }
            OpKind::Match(pat, expr) => {
                // The heads of a predicate's clauses are one pattern, with a part for each argument.
                let within =
                    if let (None, Expr::Slot(slot)) = (&op.site, expr) { vec![Step::Item(*slot)] } else { vec![] };
                let value = self.term(expr, spot);
                self.pattern(pat, &value, within, spot);
            }
            OpKind::In(pat, whole) => {
                let whole = self.term(whole, spot);
                if let Pat::Const(Value::Text(name)) = pat {
                    self.look_up(&whole, name, true, spot);
                }
                self.pattern(pat, &whole.part(Step::Each), Vec::new(), spot);
            }
            OpKind::Compare(comparison, left, right) => {
                let sides = [self.term(left, spot), self.term(right, spot)];
                match comparison {
                    Comparison::Equal | Comparison::NotEqual => {
                        for (side, constant) in [(0, right.constant()), (1, left.constant())] {
                            self.meet_parts(&sides[side], constant.unwrap_or(&Value::Null), spot);
                        }
                        self.meet(sides, Vec::new(), spot);
                    }
                    _ => self.orderings.push(sides),
                }
            }
            OpKind::Test(test) => {
                let args = self.call(test, spot);
                if let ("contains", [whole, part]) = (test.builtin.name, &args[..]) {
                    if let Some(Value::Text(name)) = test.args[1].constant() {
                        self.look_up(whole, name, true, spot);
                    }
                    self.meet([whole.part(Step::Each), part.clone()], Vec::new(), spot);
                }
            }
            OpKind::Or { branches, .. } => self.branches(branches, spot),
            OpKind::Aggregate { body, value, into, .. } => {
                let inside = Spot { is_searched: false, ..spot };
                self.operations(body, inside);
                self.term(value, inside);
                let total = self.unknown();
                self.bind(*into, total);
            }
            OpKind::Call { procedure, inputs, outputs, .. } => {
                let inputs = self.terms(inputs, spot.span);
                if self.calls.iter().all(|(called, ..)| called != procedure) {
                    self.calls.push((*procedure, inputs, spot.span));
                }
                self.unknown_values(outputs, None, spot.span);
            }
            OpKind::Plugin { plugin, function, inputs, outputs } => {
                self.terms(inputs, spot.span);
                let plugin = &self.rules.plugins[*plugin];
                let standard = plugin.standard.map(|name| (name, plugin.functions[*function].name.as_str()));
                self.unknown_values(outputs.iter().flatten(), standard, spot.span);
            }
            _ => {
                for body in op.bodies() {
                    self.operations(body, spot);
                }
            }
        }
    }

    /// After an `or`, a variable is whatever any branch made it.
    fn branches(&mut self, branches: &'a [Vec<Op>], spot: Spot) {
        let before = self.bound.len();
        let mut merged = BTreeMap::<Slot, Term<'a>>::new();
        for branch in branches {
            self.operations(branch, spot);
            for slot in self.bound.split_off(before) {
                let Some(term) = self.slots.remove(&slot) else { continue };
                match merged.get_mut(&slot) {
                    Some(known) => self.widen(known, &term),
                    None => _ = merged.insert(slot, term),
                }
            }
        }
        for (slot, term) in merged {
            self.bind(slot, term);
        }
    }

    fn widen(&mut self, known: &mut Term<'a>, other: &Term<'a>) {
        if !known.widen(other) {
            *known = Term { case: known.case, ..self.unknown() };
        }
    }

    fn row(&mut self, relation: Relation, args: &'a [Pat], span: Span) {
        let tuple = Term::new(Root::Row(relation, args));
        for (column, pat) in args.iter().enumerate() {
            let step = Step::Item(column);
            self.pattern(pat, &tuple.part(step.clone()), vec![step], Spot { span, is_searched: false });
        }
    }

    /// `standard` is the standard plugin and the function that give them, if one does.
    fn unknown_values(
        &mut self,
        pats: impl IntoIterator<Item = &'a Pat>,
        standard: Option<(&'static str, &'a str)>,
        span: Span,
    ) {
        for (position, pat) in pats.into_iter().enumerate() {
            let mut value = self.unknown();
            if let Some((plugin, function)) = standard {
                self.standard_outputs.insert(self.unknowns, (plugin, function, position));
                value.case = (plugin == "sql").then_some(Case::Lower);
            }
            self.pattern(pat, &value, vec![Step::Each, Step::Item(position)], Spot { span, is_searched: false });
        }
    }

    fn pattern(&mut self, pat: &'a Pat, value: &Term<'a>, within: Vec<Step>, spot: Spot) {
        let deeper = |step: &Step| [&within[..], std::slice::from_ref(step)].concat();
        let shape = match pat {
            Pat::Any => return,
            Pat::Bind(slot) => return self.bind(*slot, value.clone()),
            Pat::Check(slot) => {
                let known = self.slots.get(slot).cloned().unwrap_or(Term::new(Root::Slot(*slot)));
                return self.meet([value.clone(), known], within, spot);
            }
            Pat::Const(constant) => return self.meet([value.clone(), Term::constant(constant.clone())], within, spot),
            Pat::List(items) => {
                for (step, item) in (0..).map(Step::Item).zip(items) {
                    self.pattern(item, &value.part(step.clone()), deeper(&step), spot);
                }
                Value::from(Vec::new())
            }
            Pat::Record(fields) => {
                for (name, field) in fields {
                    let step = Step::Field(name.clone());
                    self.look_up(value, name, false, spot);
                    self.pattern(field, &value.part(step.clone()), deeper(&step), spot);
                }
                Value::from(Record::default())
            }
        };
        self.meetings.push(Meeting { spot, within, sides: [value.clone(), Term::constant(shape)], is_shape: true });
    }

    fn meet(&mut self, sides: [Term<'a>; 2], within: Vec<Step>, spot: Spot) {
        self.meetings.push(Meeting { spot, within, sides, is_shape: false });
    }

    /// A value equals a small list or record only if each of its parts does.
    fn meet_parts(&mut self, value: &Term<'a>, constant: &Value, spot: Spot) {
        let parts: Vec<(Step, &Value)> = match constant {
            Value::List(items) => (0..).map(Step::Item).zip(items.iter()).take(MAX_PARTS).collect(),
            Value::Record(record) => {
                record.iter().map(|(name, field)| (Step::Field(name.clone()), field)).take(MAX_PARTS).collect()
            }
            _ => return,
        };
        for (step, part) in parts {
            self.meet([value.part(step.clone()), Term::constant(part.clone())], vec![step], spot);
        }
    }

    fn look_up(&mut self, record: &Term<'a>, name: &Text, is_loose: bool, spot: Spot) {
        self.lookups.push(Lookup { spot, record: record.clone(), name: name.clone(), is_loose });
    }

    fn call<T>(&mut self, call: &'a Call<T>, spot: Spot) -> Vec<Term<'a>> {
        let args: Vec<_> = call.args.iter().map(|arg| self.term(arg, spot)).collect();
        let accepts_first = call.builtin.accepts.first().copied().unwrap_or(Kinds::ANY);
        self.uses.push(Use { spot, name: call.builtin.name, accepts_first, args: args.clone() });
        args
    }

    /// The values that are handed on to a call or an effect.
    fn terms(&mut self, exprs: &'a [Expr], span: Span) -> Vec<Term<'a>> {
        exprs.iter().map(|expr| self.term(expr, Spot { span, is_searched: false })).collect()
    }

    fn term(&mut self, expr: &'a Expr, spot: Spot) -> Term<'a> {
        let computed = Term::new(Root::Computed(expr));
        match expr {
            Expr::Const(value) => Term::constant(value.clone()),
            Expr::Slot(slot) => self.slots.get(slot).cloned().unwrap_or(Term::new(Root::Slot(*slot))),
            Expr::Field(record, name) => {
                let record = self.term(record, spot);
                self.field(&record, name, spot)
            }
            Expr::Arithmetic(Arithmetic::Index, operands) if let Some(key) = operands[1].constant() => {
                let whole = self.term(&operands[0], spot);
                match (key, key.as_integer().and_then(|position| usize::try_from(position).ok())) {
                    (Value::Text(name), _) => self.field(&whole, name, spot),
                    (_, Some(position)) => whole.part(Step::Item(position)),
                    _ => computed,
                }
            }
            Expr::Call(call) => {
                let args = self.call(call, spot);
                match (call.builtin.name, &args[..], call.args.get(1).and_then(Expr::constant)) {
                    ("get", [record, ..], Some(Value::Text(name))) => self.field(record, name, spot),
                    ("lower", ..) => Term { case: Some(Case::Lower), ..computed },
                    ("upper", ..) => Term { case: Some(Case::Upper), ..computed },
                    ("trim" | "slice" | "split" | "find", [text, ..], _) => Term { case: text.case, ..computed },
                    _ => computed,
                }
            }
            _ => {
                for child in expr.children() {
                    self.term(child, spot);
                }
                computed
            }
        }
    }

    fn field(&mut self, record: &Term<'a>, name: &Text, spot: Spot) -> Term<'a> {
        self.look_up(record, name, false, spot);
        record.part(Step::Field(name.clone()))
    }
}
