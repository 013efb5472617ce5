//! An `allow` that can make no difference. Any one that holds is enough, so a second does not narrow the first.

use foldhash::HashMap;

use super::outline::Outline;
use crate::lang::flow::Step;
use crate::lang::ir::{Comparison, Expr, Machine, Op, OpKind, Pat, Rule, RuleBody, Rules, Slot, StreamId, Trigger};
use crate::lang::source::Problem;
use crate::value::{Time, Value};

/// How many pairs of rules are compared at most. Each rule is held against the widest others.
const MAX_PAIRS: usize = 250_000;
/// A longer condition is not compared.
const MAX_LITERALS: usize = 32;
/// Above every slot that a condition binds for itself.
const FIRST_PLACE: Slot = 1 << 20;

/// The slot that stands for one part of an action, in every rule.
type Places = HashMap<(StreamId, Vec<Step>), Slot>;

struct Allow<'a> {
    rule: &'a Rule,
    trigger: &'a Trigger,
    pattern: Outline<'a>,
    /// The condition with its slots renamed, so that equal literals of two rules are equal. `None` if it is too long.
    condition: Option<Vec<Op>>,
    /// The pattern's constants, as literals.
    constants: Vec<Op>,
}

pub(super) fn check(rules: &Rules, deny_by_default: bool, found: &mut Vec<Problem>) {
    let mut places = Places::default();
    let mut allows: Vec<Allow<'_>> =
        rules.rules.iter().filter_map(|rule| Allow::new(rules, rule, &mut places)).collect();
    allows.sort_by_key(|allow| (allow.trigger.query.body.len(), allow.pattern.demands(), allow.pattern.stream));
    let widest = &allows[..allows.len().min(MAX_PAIRS / allows.len().max(1))];
    let conditional: Vec<&Allow<'_>> = allows.iter().filter(|allow| allow.has_condition()).collect();
    for allow in &allows {
        let name = &allow.rule.name;
        // Without a condition, it can only be an exception to one that has a condition.
        let may_be_an_exception = || {
            conditional.len() > widest.len() || conditional.iter().any(|other| other.pattern.overlaps(&allow.pattern))
        };
        if !deny_by_default && !allow.has_condition() && !may_be_an_exception() {
            let message = format!("`{name}` changes nothing, since an action that no rule matches is allowed too");
            let hint = "to allow only this, test it after `if`, or set `default = \"deny\"` in the manifest";
            found.push(Problem::warning(allow.trigger.span, message, hint));
        } else if let Some(wider) = widest.iter().find(|other| other.makes_pointless(allow)) {
            let wider = &wider.rule.name;
            let message = format!("`{name}` limits nothing, since `{wider}` allows all that it does");
            let hint = format!("one `allow` that holds is enough: narrow `{wider}`, or write this limit as a `deny`");
            found.push(Problem::warning(allow.trigger.span, message, hint));
        }
    }
}

impl<'a> Allow<'a> {
    fn new(rules: &Rules, rule: &'a Rule, places: &mut Places) -> Option<Self> {
        let RuleBody::Gate { allows: true, trigger, .. } = &rule.body else { return None };
        let pattern = Outline::new(rules, trigger.stream, &trigger.args, &|_| None);
        let mut slot_of = |path: &Vec<Step>| {
            let next = FIRST_PLACE + places.len();
            *places.entry((trigger.stream, path.clone())).or_insert(next)
        };
        let equal = |(path, value): (_, &Value)| {
            Op::hidden(OpKind::Compare(Comparison::Equal, Expr::Slot(slot_of(path)), Expr::Const(value.clone())))
        };
        let constants = pattern.constants().map(equal).collect();
        let mut renamed: HashMap<Slot, Slot> =
            pattern.slots.iter().map(|(slot, path)| (*slot, slot_of(path))).collect();
        let of_pattern = renamed.len();
        let condition = (size(&trigger.query.body) <= MAX_LITERALS).then(|| {
            let mut ops = trigger.query.body.clone();
            forget_sites(&mut ops);
            for op in &mut ops {
                op.visit_slots(&mut |slot| {
                    let next = renamed.len() - of_pattern;
                    *slot = *renamed.entry(*slot).or_insert(next);
                });
            }
            ops
        });
        Some(Allow { rule, trigger, pattern, condition, constants })
    }

    fn has_condition(&self) -> bool {
        !self.rule.wording.is_empty()
    }

    /// Of two that say the same, it is the later that is pointless.
    fn makes_pointless(&self, other: &Allow<'_>) -> bool {
        self.allows_all_of(other) && (self.rule.span < other.rule.span || !other.allows_all_of(self))
    }

    fn allows_all_of(&self, other: &Allow<'_>) -> bool {
        if self.trigger.guarded || !self.pattern.covers(&other.pattern) {
            return false;
        }
        let known: Vec<&Op> = other.condition.iter().flatten().chain(&other.constants).collect();
        self.condition.as_ref().is_some_and(|wanted| all_follow(wanted, &known))
    }
}

fn size(ops: &[Op]) -> usize {
    ops.iter().map(|op| 1 + op.bodies().iter().map(|body| size(body)).sum::<usize>()).sum()
}

fn forget_sites(ops: &mut [Op]) {
    for op in ops {
        op.site = None;
        match &mut op.kind {
            OpKind::Not(body) | OpKind::Aggregate { body, .. } => forget_sites(body),
            OpKind::Or { branches, .. } => {
                for branch in branches {
                    forget_sites(branch);
                }
            }
            _ => {}
        }
    }
}

/// Whether `wanted` is sure to hold where all that is `known` does.
fn all_follow(wanted: &[Op], known: &[&Op]) -> bool {
    wanted.iter().all(|op| match &op.kind {
        _ if known.iter().any(|known| *known == op || is_narrower(known, op) || is_within(known, op)) => true,
        OpKind::Or { branches, .. } => branches.iter().any(|branch| all_follow(branch, known)),
        _ => false,
    })
}

/// For two tests of one value, of the kinds that pass on: what is under `/p/a` is under `/p`, since `/p/a` is.
fn is_within(known: &Op, wanted: &Op) -> bool {
    let (OpKind::Test(known), OpKind::Test(wanted)) = (&known.kind, &wanted.kind) else { return false };
    let ([value, narrow @ Expr::Const(_)], [other, Expr::Const(_)]) = (&*known.args, &*wanted.args) else {
        return false;
    };
    let passes_on = matches!(known.builtin.name, "under" | "in_domain" | "starts_with" | "ends_with" | "mentions");
    if !passes_on || known.builtin.name != wanted.builtin.name || value != other {
        return false;
    }
    let mut test = wanted.clone();
    test.args[0] = narrow.clone();
    test.holds(&[], &mut Machine { now: Time(0), work: i64::MAX }) == Ok(true)
}

/// For two literals that hold one value against constants.
fn is_narrower(known: &Op, wanted: &Op) -> bool {
    use Comparison::*;
    let (Some((value, own, constants)), Some((other, comparison, bounds))) = (limit_of(known), limit_of(wanted)) else {
        return false;
    };
    let is_inside = |constant: &Value, bound: &Value| match (own, comparison) {
        _ if !constant.same_kind(bound) => false,
        (Equal, Equal) => constant == bound,
        (Equal, NotEqual) => constant != bound,
        (Equal | LessOrEqual, Less) => constant < bound,
        (Equal | LessOrEqual | Less, LessOrEqual) | (Less, Less) => constant <= bound,
        (Equal | GreaterOrEqual, Greater) => constant > bound,
        (Equal | GreaterOrEqual | Greater, GreaterOrEqual) | (Greater, Greater) => constant >= bound,
        _ => false,
    };
    let is_short = constants.len() * bounds.len() <= MAX_LITERALS * MAX_LITERALS;
    value == other && is_short && constants.iter().all(|constant| bounds.iter().any(|bound| is_inside(constant, bound)))
}

/// A literal as a value that must compare so with one of some constants.
fn limit_of(op: &Op) -> Option<(Expr, Comparison, &[Value])> {
    match &op.kind {
        OpKind::Compare(comparison, value, Expr::Const(bound)) => {
            Some((value.clone(), *comparison, std::slice::from_ref(bound)))
        }
        OpKind::In(Pat::Check(slot), Expr::Const(Value::List(items))) => {
            Some((Expr::Slot(*slot), Comparison::Equal, items))
        }
        _ => None,
    }
}
