//! Finds a policy's doubts, and where each is to get its values.

use std::sync::atomic::AtomicBool;

use foldhash::{HashMap, HashSet};

use super::Lookout;
use super::clock::Timeless;
use super::doubt::{About, Doubt};
use super::expected::Expected;
use super::fields::Missing;
use super::kinds::{ALL, Bits, Mismatch, bit, bits, bits_of};
use super::names::Names;
use super::pieces::Piece;
use super::posts::{Arrivals, Guard, Tap};
use crate::lang::Span;
use crate::lang::flow::{Flow, Lookup, Meeting, Relation, Root, Step, Term, Use};
use crate::lang::ir::{DENIED, Expr, Op, OpKind, Pat, Rules, Shape};
use crate::monitor::Program;
use crate::monitor::program::{Node, NodeId, NodeKind};
use crate::value::{Text, Value};

/// Tells apart the doubts of one literal. Its copies, in each call of a predicate and each plan, share them.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    Kinds(Vec<Step>),
    Field(Text),
    Piece,
}

struct Planner<'a> {
    flow: &'a Flow<'a>,
    expected: Expected,
    lookout: Lookout,
    doubts: HashMap<(Span, Key), usize>,
    /// The literals whose doubts get their values from a search.
    searched: HashSet<Span>,
}

impl Lookout {
    pub fn new(program: &Program) -> Lookout {
        let rules = &program.rules;
        let flow = &Flow::of(rules);
        let lookout = Lookout {
            streams: rules.streams.iter().map(|_| Arrivals::default()).collect(),
            facts: rules.facts.iter().map(|_| Arrivals::default()).collect(),
            watched: program.nodes.iter().map(|_| AtomicBool::new(false)).collect(),
            names: Names::new(rules),
            timeless: Timeless::new(rules),
            ..Lookout::default()
        };
        let mut planner = Planner {
            flow,
            expected: Expected::of(flow),
            lookout,
            doubts: HashMap::default(),
            searched: HashSet::default(),
        };
        for meeting in &flow.meetings {
            planner.meeting(meeting);
        }
        for lookup in &flow.lookups {
            planner.lookup(lookup);
        }
        for (position, call) in flow.uses.iter().enumerate().filter(|(_, call)| call.name == "contains") {
            let mut neighbours = flow.uses[position.saturating_sub(1)..].iter().take(3);
            if !neighbours.any(|other| other.name == "mentions" && has_same_arguments(flow, call, other)) {
                planner.contains(call);
            }
        }
        for (node, id) in program.nodes.iter().zip(0..) {
            planner.literal(id, node);
        }
        let lookout = planner.lookout;
        for (fact, tuple) in &rules.initial {
            lookout.facts[*fact].show(&lookout, tuple);
        }
        lookout
    }
}

impl Planner<'_> {
    fn doubt(&mut self, span: Span, key: Key, about: impl FnOnce() -> About) -> usize {
        let doubts = &mut self.lookout.doubts;
        *self.doubts.entry((span, key)).or_insert_with(|| {
            doubts.push(Doubt::new(span, about()));
            doubts.len() - 1
        })
    }

    fn meeting(&mut self, meeting: &Meeting<'_>) {
        let Meeting { spot, within, sides, is_shape } = meeting;
        let rules = self.flow.rules;
        let is_seen =
            |term: &Term<'_>| spot.is_searched || is_row(term) || term.is_constant() || term.kinds().is_some();
        // Matching a shape is how a literal asks what a value is.
        let is_free_shape = *is_shape && (spot.is_searched || is_declared_record(rules, &sides[0]));
        if is_free_shape || sides[0].place() == sides[1].place() || !sides.iter().all(is_seen) {
            return;
        }
        let constant_side = sides.iter().position(Term::is_constant);
        let mut constants = Vec::new();
        let tolerated = match constant_side {
            Some(side) => {
                let other = &sides[1 - side];
                constants = self.flow.constants(&sides[side]);
                if bits(&constants) == 0 || !is_shape && constants.iter().all(|own| self.expected.has_twin(other, own))
                {
                    return;
                }
                let other_answers = if *is_shape { other_answers(rules, other) } else { 0 };
                self.expected.kinds(other) | bits(&constants) | other_answers
            }
            None if sides.iter().any(|side| self.expected.kinds(side) == ALL) => return,
            None => 0,
        };
        let doubt = self.doubt(spot.span, Key::Kinds(within.clone()), || About::Kinds(Mismatch::default()));
        let About::Kinds(mismatch) = &mut self.lookout.doubts[doubt].about else { return };
        mismatch.label = Step::fields_of(within);
        mismatch.tolerated |= tolerated;
        if let Some(side) = constant_side {
            mismatch.add_constants(side, &constants);
        }
        if spot.is_searched {
            self.searched.insert(spot.span);
            return;
        }
        for (side, term) in sides.iter().enumerate() {
            mismatch.add_kinds(side, term.kinds().map_or(0, bits_of));
        }
        for (side, term) in sides.iter().enumerate() {
            self.tap_row(doubt, side, term);
        }
    }

    fn lookup(&mut self, lookup: &Lookup<'_>) {
        let Lookup { spot, record, name, is_loose } = lookup;
        let rules = self.flow.rules;
        let mut others = self.expected.other_fields(rules, lookup);
        if let (Root::Row(Relation::Stream(stream), _), true) = (&record.root, is_declared_record(rules, record)) {
            let Shape::Fields(fields) = &rules.streams[*stream].shape else { return };
            if fields.iter().any(|(field, is_optional)| field == name && !is_optional) {
                return;
            }
            others.extend(fields.iter().map(|(field, _)| field.clone()));
        }
        let missing = || About::Field(Missing::new(name.clone(), others, *is_loose));
        let doubt = self.doubt(spot.span, Key::Field(name.clone()), missing);
        if spot.is_searched {
            self.searched.insert(spot.span);
        } else {
            self.tap_row(doubt, 0, record);
        }
    }

    fn contains(&mut self, call: &Use<'_>) {
        let [whole, part] = &call.args[..] else { return };
        if whole.is_constant() {
            return;
        }
        let is_from_input = matches!(whole.root, Root::Row(Relation::Stream(_), _));
        let mut piece = Piece::default();
        piece.needs_whole_words = !is_from_input && !matches!(whole.function(), Some("texts" | "json"));
        piece.part = self.flow.texts(part).pop().filter(|_| part.is_constant());
        let doubt = self.doubt(call.spot.span, Key::Piece, || About::Piece(piece));
        if call.spot.is_searched {
            self.searched.insert(call.spot.span);
        } else {
            self.tap_row(doubt, 0, whole);
        }
    }

    fn tap_row(&mut self, doubt: usize, side: usize, term: &Term<'_>) {
        let Root::Row(relation, pats) = term.root else { return };
        let arrivals = match relation {
            Relation::Fact(fact) => &mut self.lookout.facts[fact],
            Relation::Stream(stream) => &mut self.lookout.streams[stream],
        };
        arrivals.add(Tap { doubt, side, root: None, path: term.path.clone(), guards: guards(pats, &term.path) });
    }

    /// Taps the doubts of a literal in one of the nodes that were made from it.
    fn literal(&mut self, id: NodeId, node: &Node) {
        let Some(site) = node.site.as_ref().filter(|site| self.searched.contains(&site.span)) else { return };
        let kind = match &node.kind {
            NodeKind::Compare(comparison, left, right) => OpKind::Compare(*comparison, left.clone(), right.clone()),
            NodeKind::Match(pat, value) => OpKind::Match(pat.clone(), value.clone()),
            NodeKind::In { pat, whole, .. } => OpKind::In(pat.clone(), whole.clone()),
            NodeKind::Test(test) => OpKind::Test(test.clone()),
            _ => return,
        };
        let op = Op { kind, site: Some((**site).clone()) };
        let own = Flow::of_literal(self.flow.rules, &op);
        let meetings = own.meetings.iter().filter(|meeting| !meeting.is_shape);
        let sides = meetings
            .flat_map(|meeting| [0, 1].map(|side| (Key::Kinds(meeting.within.clone()), side, &meeting.sides[side])));
        let records = own.lookups.iter().map(|lookup| (Key::Field(lookup.name.clone()), 0, &lookup.record));
        for (key, side, term) in sides.chain(records) {
            let root = match term.root {
                Root::Slot(slot) => Expr::Slot(slot),
                Root::Computed(expr) => expr.clone(),
                _ => continue,
            };
            if let Some(&doubt) = self.doubts.get(&(site.span, key)) {
                let tap = Tap { doubt, side, root: Some(root), path: term.path.clone(), guards: Vec::new() };
                self.lookout.literals.entry(id).or_default().add(tap);
                self.lookout.watched[id as usize] = true.into();
            }
        }
        self.lookout.pieces.extend(self.doubts.get(&(site.span, Key::Piece)).map(|doubt| (id, *doubt)));
    }
}

fn is_row(term: &Term<'_>) -> bool {
    matches!(term.root, Root::Row(..))
}

/// Whether it is the one argument of something that is declared with braces, or an action as `{name, args}`.
fn is_declared_record(rules: &Rules, term: &Term<'_>) -> bool {
    let Root::Row(Relation::Stream(stream), _) = term.root else { return false };
    term.path.len() == 1 && (stream <= DENIED || matches!(rules.streams[stream].shape, Shape::Fields(_)))
}

fn has_same_arguments(flow: &Flow<'_>, call: &Use<'_>, other: &Use<'_>) -> bool {
    let is_same = |(a, b): (&Term<'_>, &Term<'_>)| a.place() == b.place() && flow.texts(a) == flow.texts(b);
    call.args.iter().zip(&other.args).all(is_same)
}

/// The kinds that may come where a pattern takes a result apart. A tool may answer with a message in place of its
/// data, and a pattern that names no tool meets the answers of all.
fn other_answers(rules: &Rules, term: &Term<'_>) -> Bits {
    match term.root {
        Root::Row(Relation::Stream(stream), pats) if rules.streams[stream].name.as_str() == "result" => {
            if guards(pats, &term.path).is_empty() { ALL } else { bit(&"".into()) }
        }
        _ => 0,
    }
}

/// The texts that a pattern has before the part at `path`, which say what the tuple is about. A tool's name comes first,
/// wherever it is written.
fn guards(pats: &[Pat], path: &[Step]) -> Vec<Guard> {
    /// Gives whether it has reached `path`.
    fn collect(pat: &Pat, here: Vec<Step>, path: &[Step], found: &mut Vec<Guard>) -> bool {
        let is_reached = path.starts_with(&here);
        let mut parts: Vec<(Step, &Pat)> = match pat {
            _ if here == path => return true,
            Pat::Const(Value::Text(text)) if !is_reached => {
                found.push((here, text.clone()));
                return false;
            }
            Pat::List(items) => (0..).map(Step::Item).zip(items).collect(),
            Pat::Record(fields) => fields.iter().map(|(name, field)| (Step::Field(name.clone()), field)).collect(),
            _ => Vec::new(),
        };
        parts.sort_by_key(|(step, _)| !matches!(step, Step::Field(name) if matches!(name.as_str(), "tool" | "name")));
        parts.into_iter().any(|(step, part)| collect(part, [&here[..], &[step]].concat(), path, found)) || is_reached
    }
    let mut found = Vec::new();
    for (column, pat) in pats.iter().enumerate() {
        if collect(pat, vec![Step::Item(column)], path, &mut found) {
            break;
        }
    }
    found
}
