//! Watches: from a tuple that came or went to the instances, and the parts of their conditions, that it can affect.
//!
//! A change to a literal's tuple affects only the branches that reach that literal and agree with the tuple. So a
//! watch matches the tuple against the literal, joins backwards through the facts before it where that pins down
//! more variables, and then names instances by their bindings and a narrowed plan by the other values.
//! Naming too much is always safe, so whatever is hard to follow is left out of the join.

use super::narrow::{Way, narrow, surely_bound};
use super::plan::{Mode, NodeId};
use super::temporal::{Narrowed, TemporalPlan};
use super::{Dispatch, Planner};
use crate::lang::ir::{Expr, FactId, Feed, Op, OpKind, Pat, Query, Reads, RuleId, Scope, Slot};
use crate::monitor::state::Probe;

/// Past these sizes, following a change would cost more than it saves.
const MAX_LITERALS: usize = 128;
const MAX_APPROACHES: usize = 8;
const MAX_JOINED: usize = 8;

/// A position in [`Plans::watches`](super::Plans::watches).
pub(crate) type WatchList = u32;

/// Which of a rule's queries a watch is for: its condition, or its `for`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Condition,
    Context,
}

#[derive(Clone, Debug)]
pub(crate) struct Watch {
    pub rule: RuleId,
    pub target: Target,
    /// What the tuple must match. With none, any tuple counts.
    pub seed: Option<Vec<Pat>>,
    /// A plan that binds more slots, or 0.
    pub join: NodeId,
    /// The slots that the join binds.
    pub joined: Vec<Slot>,
    /// For a condition, finds the instances from the slots.
    pub instances: Probe,
    /// The narrowed plan to run, if not the whole.
    pub narrowed: Option<usize>,
    /// The change can take solutions and errors away, but add none.
    pub shrinks: bool,
}

/// The watches on one kind of change.
#[derive(Debug, Default)]
pub(crate) struct Watches {
    pub all: Vec<Watch>,
    pub dispatch: Dispatch,
}

/// Facts that must hold on one way of reaching a literal.
type Approach<'a> = Vec<(FactId, &'a [Pat])>;

/// A literal that reads state, and how it is reached.
#[derive(Clone)]
struct Literal<'a> {
    op: Option<&'a Op>,
    approaches: Vec<Approach<'a>>,
    /// The slots bound so far outside every `not` and aggregate.
    visible: Vec<Slot>,
    way: Way,
    enclosed: bool,
}

/// Collects the literals in `ops`, and leaves `here` as it is after them.
fn find_literals<'a>(ops: &'a [Op], here: &mut Literal<'a>, literals: &mut Vec<Literal<'a>>) {
    for (position, op) in ops.iter().enumerate() {
        if literals.len() > MAX_LITERALS {
            return;
        }
        if !here.enclosed {
            here.visible.extend(op.binds());
        }
        if op.feed().is_some() || matches!(op.kind, OpKind::Call { .. }) {
            literals.push(Literal { op: Some(op), ..here.clone() });
        }
        match &op.kind {
            OpKind::Fact { fact, args } => {
                for approach in &mut here.approaches {
                    approach.push((*fact, args));
                }
            }
            OpKind::Not(body) | OpKind::Aggregate { body, .. } | OpKind::Newest { markers: body, .. } => {
                find_literals(body, &mut Literal { enclosed: true, ..here.clone() }, literals)
            }
            OpKind::Or { branches, .. } => {
                let mut approaches = Vec::new();
                for (branch, ops) in branches.iter().enumerate() {
                    let mut inside = here.clone();
                    if !here.enclosed {
                        inside.way.push((position, branch));
                    }
                    find_literals(ops, &mut inside, literals);
                    approaches.append(&mut inside.approaches);
                }
                approaches.dedup();
                if approaches.len() <= MAX_APPROACHES {
                    here.approaches = approaches;
                }
                if !here.enclosed {
                    here.visible.extend(surely_bound(std::slice::from_ref(op)));
                }
            }
            _ => {}
        }
    }
}

fn slots_in(pats: &[Pat]) -> Vec<Slot> {
    let mut slots = Vec::new();
    for mut pat in pats.iter().cloned() {
        pat.visit_slots(&mut |slot| slots.push(*slot));
    }
    slots
}

/// `pats` as they read when just the slots in `known` are bound. Adds their own to those, apart from `ignored` ones.
fn rebind(pats: &[Pat], known: &mut Vec<Slot>, ignored: &[Slot]) -> Vec<Pat> {
    let mut pats = pats.to_vec();
    for pat in &mut pats {
        pat.leaves(&mut |leaf| match *leaf {
            Pat::Bind(slot) | Pat::Check(slot) if ignored.contains(&slot) => *leaf = Pat::Any,
            Pat::Bind(slot) | Pat::Check(slot) if known.contains(&slot) => *leaf = Pat::Check(slot),
            Pat::Bind(slot) | Pat::Check(slot) => {
                known.push(slot);
                *leaf = Pat::Bind(slot);
            }
            _ => {}
        });
    }
    pats
}

/// Joins each of `facts` that can be reached from the `known` slots, and adds its slots to them.
fn join(facts: &Approach<'_>, known: &mut Vec<Slot>) -> Vec<Op> {
    let mut rest = facts.clone();
    let mut ops = Vec::new();
    while let Some(next) = rest.iter().rposition(|(_, args)| slots_in(args).iter().any(|slot| known.contains(slot))) {
        let (fact, args) = rest.remove(next);
        ops.push(Op::hidden(OpKind::Fact { fact, args: rebind(args, known, &[]) }));
    }
    ops
}

/// What is being watched.
struct Watched<'a> {
    target: Target,
    query: &'a Query,
    /// The slot of each of the instance's bindings.
    bindings: Vec<Slot>,
}

impl Watched<'_> {
    /// The slots whose values a narrowed plan would be given.
    fn given(&self, literal: &Literal<'_>, known: &[Slot]) -> Vec<Slot> {
        let may_give = |slot: &Slot| self.target == Target::Condition || self.bindings.contains(slot);
        let mut given: Vec<Slot> =
            known.iter().copied().filter(|slot| literal.visible.contains(slot) && may_give(slot)).collect();
        given.sort_unstable();
        given
    }

    /// How far `known` slots are from pinning the change down: the bindings still unknown, and the scans still needed.
    fn shortfall(&self, literal: &Literal<'_>, approach: &Approach<'_>, known: &[Slot]) -> (usize, usize) {
        let mut bound: Vec<Slot> = self.given(literal, known).into_iter().chain(0..self.query.inputs).collect();
        let mut scans = 0;
        for slots in approach.iter().map(|(_, args)| slots_in(args)) {
            scans += usize::from(!slots.iter().any(|slot| bound.contains(slot)));
            bound.extend(slots);
        }
        (self.bindings.iter().filter(|slot| !known.contains(slot)).count(), scans)
    }

    /// The fewest facts of `approach` whose join tells as much as that of all.
    fn worthwhile_join(&self, literal: &Literal<'_>, approach: &Approach<'_>, known: &mut Vec<Slot>) -> Vec<Op> {
        let shortfall = |facts: &Approach<'_>| {
            let mut known = known.clone();
            join(facts, &mut known);
            self.shortfall(literal, approach, &known)
        };
        let mut facts = approach[approach.len().saturating_sub(MAX_JOINED)..].to_vec();
        let best = shortfall(&facts);
        for position in (0..facts.len()).rev() {
            let fact = facts.remove(position);
            if shortfall(&facts) != best {
                facts.insert(position, fact);
            }
        }
        join(&facts, known)
    }
}

impl Planner<'_> {
    pub(super) fn watch(&mut self, rule: RuleId, target: Target, query: &Query, plan: &mut TemporalPlan) {
        let output_slots =
            query.outputs.iter().filter_map(|output| if let Expr::Slot(slot) = output { Some(*slot) } else { None });
        let watched = Watched { target, query, bindings: (0..query.inputs).chain(output_slots).collect() };
        let everything = Watch {
            rule,
            target,
            seed: None,
            join: 0,
            joined: Vec::new(),
            instances: Probe::default(),
            narrowed: None,
            shrinks: false,
        };
        let mut literals = Vec::new();
        let mut start =
            Literal { op: None, approaches: vec![Vec::new()], visible: Vec::new(), way: Vec::new(), enclosed: false };
        find_literals(&query.body, &mut start, &mut literals);
        if literals.len() > MAX_LITERALS {
            return self.watch_all_of(&query.body, &everything);
        }
        let is_worth_narrowing = target == Target::Context || self.searches(&query.body);
        for (literal, op) in literals.iter().filter_map(|literal| Some((literal, literal.op?))) {
            let args = match &op.kind {
                OpKind::Fact { args, .. } | OpKind::Event { args, .. } => Some(args),
                _ => None,
            };
            let Some((args, feed)) = args.zip(op.feed()) else {
                self.watch_all_of(std::slice::from_ref(op), &everything);
                continue;
            };
            // A newer occurrence also ends the branch on which `last` had bound other values.
            let is_last = matches!(op.kind, OpKind::Event { scope: Scope::Last, .. });
            let mut seeded = Vec::new();
            let seed = rebind(args, &mut seeded, &if is_last { op.binds() } else { Vec::new() });
            let mut joins = Vec::new();
            for approach in &literal.approaches {
                let mut known = seeded.clone();
                let join = watched.worthwhile_join(literal, approach, &mut known);
                if joins.contains(&join) {
                    continue;
                }
                let columns = watched.bindings.iter().copied().enumerate().filter(|(_, slot)| known.contains(slot));
                let watch = Watch {
                    seed: Some(seed.clone()),
                    joined: known[seeded.len()..].to_vec(),
                    join: self.sequence(&join, 0, Mode::default()),
                    instances: if target == Target::Condition {
                        plan.indexes.probe_columns(columns)
                    } else {
                        Probe::default()
                    },
                    narrowed: if is_worth_narrowing {
                        self.narrowed(&watched, &literal.way, watched.given(literal, &known), plan)
                    } else {
                        None
                    },
                    ..everything.clone()
                };
                self.subscribe(&feed, watch, !literal.enclosed);
                joins.push(join);
            }
        }
        if target == Target::Condition && is_worth_narrowing {
            plan.witness = self.narrowed(&watched, &Way::new(), surely_bound(&query.body), plan);
        }
    }

    /// Whether solving `ops` can mean going through many rows.
    fn searches(&self, ops: &[Op]) -> bool {
        ops.iter().any(|op| match &op.kind {
            OpKind::Fact { fact, args } => {
                !self.plans.facts[*fact].indexes.clone().probe_for(args).is_unique && !op.binds().is_empty()
            }
            OpKind::Event { scope: Scope::Past, .. } => !op.binds().is_empty(),
            OpKind::Or { branches, .. } => branches.iter().any(|branch| self.searches(branch)),
            _ => false,
        })
    }

    fn narrowed(
        &mut self,
        watched: &Watched<'_>,
        way: &Way,
        given: Vec<Slot>,
        plan: &mut TemporalPlan,
    ) -> Option<usize> {
        // A solution of a context goes only when no branch proves it, so all of them must be tried.
        let way = if watched.target == Target::Context { Way::new() } else { way.clone() };
        if given.is_empty() && way.is_empty() {
            return None;
        }
        let is_same = |known: &Narrowed| known.target == watched.target && known.way == way && known.given == given;
        plan.narrowed.iter().position(is_same).or_else(|| {
            let mut slots = watched.query.slots;
            let start = self.sequence(&narrow(&watched.query.body, &way, &given, &mut slots), 0, Mode::default());
            self.plans.slots = self.plans.slots.max(slots);
            let column_of = |&slot: &Slot| Some((watched.bindings.iter().position(|binding| *binding == slot)?, slot));
            let columns: Vec<_> = given.iter().filter_map(column_of).collect();
            let members = plan.indexes.probe_columns(columns.iter().copied());
            plan.narrowed.push(Narrowed { target: watched.target, way, given, start, columns, members });
            Some(plan.narrowed.len() - 1)
        })
    }

    fn watch_all_of(&mut self, ops: &[Op], watch: &Watch) {
        for feed in Reads::of(ops, &self.rules.procedures).feeds {
            self.subscribe(&feed, watch.clone(), false);
        }
    }

    fn subscribe(&mut self, feed: &Feed, watch: Watch, is_positive: bool) {
        let plans = &mut self.plans;
        let mut add = |list: &mut Option<WatchList>, shrinks: bool| {
            let list = *list.get_or_insert_with(|| {
                plans.watches.push(Watches::default());
                plans.watches.len() as WatchList - 1
            });
            let Watches { all, dispatch } = &mut plans.watches[list as usize];
            dispatch.add(all.len(), watch.seed.as_deref().unwrap_or_default());
            all.push(Watch { shrinks: shrinks && is_positive, ..watch.clone() });
        };
        match feed {
            Feed::Fact(fact) => {
                add(&mut plans.facts[*fact].on_assert, false);
                add(&mut plans.facts[*fact].on_retract, true);
            }
            Feed::Present(stream) => {
                add(&mut plans.logs[*stream].on_arrival, false);
                add(&mut plans.logs[*stream].on_departure, true);
            }
            Feed::Past(stream, length) => {
                let layout = &mut plans.logs[*stream];
                add(&mut layout.on_arrival, false);
                if let Some(window) = length.as_ref().and_then(|length| layout.retain(Some(length))) {
                    add(&mut layout.windows[window].on_expiry, true);
                    plans.windows_wake = true;
                }
            }
            Feed::Plugin(plugin) => {
                add(&mut plans.on_swap[*plugin], false);
                for name in &self.rules.plugins[*plugin].reads {
                    let fact = self.plans.fact_ids.get(name).map(|fact| Feed::Fact(*fact));
                    let feed = fact.or_else(|| self.plans.stream_ids.get(name).map(|stream| Feed::Past(*stream, None)));
                    if let Some(feed) = feed {
                        self.subscribe(&feed, watch.clone(), false);
                    }
                }
            }
        }
    }
}
