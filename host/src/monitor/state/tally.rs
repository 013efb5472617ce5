//! Aggregates that can be added to and taken from, and the views that keep them as running totals.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::lang::ir::{AggregateKind, Expr, Machine, Op, OpKind, Pat, Slot};
use crate::value::sum::Sum;
use crate::value::{Spelled, Time, Tuple, Value};

/// Its result depends only on what is in it, and not on what has been, so one that is made again gives the same.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    count: i64,
    sum: Sum,
    values: BTreeMap<Spelled, i64>,
    /// Those of the counted that are errors.
    errors: BTreeMap<String, i64>,
}

fn add_copies<T: Ord>(copies: &mut BTreeMap<T, i64>, item: T, sign: i64) {
    match copies.entry(item) {
        Entry::Occupied(entry) if *entry.get() + sign == 0 => _ = entry.remove(),
        entry => *entry.or_default() += sign,
    }
}

impl Tally {
    /// Adds one contribution, or with a `sign` of -1 takes it out again.
    #[inline]
    pub fn add(&mut self, kind: AggregateKind, value: Result<&Value, String>, sign: i64) {
        self.count += sign;
        let outcome = value.and_then(|value| match kind {
            AggregateKind::Count => Ok(()),
            AggregateKind::Sum => self.sum.add(value, sign),
            AggregateKind::Min | AggregateKind::Max | AggregateKind::Set => {
                add_copies(&mut self.values, Spelled(value.clone()), sign);
                Ok(())
            }
        });
        if let Err(error) = outcome {
            add_copies(&mut self.errors, error, sign);
        }
    }

    #[inline]
    pub fn result(&self, kind: AggregateKind, machine: &mut Machine) -> Result<Value, String> {
        if let Some((error, _)) = self.errors.first_key_value() {
            return Err(error.clone());
        }
        let mut values = self.values.keys().map(|value| &value.0);
        match kind {
            AggregateKind::Count => Ok(Value::Int(self.count)),
            AggregateKind::Sum => self.sum.total(),
            AggregateKind::Set => {
                let mut items: Vec<Value> = values.cloned().collect();
                items.dedup();
                let set = Value::from(items);
                machine.admit(&set).map(|()| set)
            }
            AggregateKind::Min | AggregateKind::Max => match (values.clone().next(), values.next_back()) {
                (Some(least), Some(greatest)) if least.same_kind(greatest) => {
                    Ok(if kind == AggregateKind::Min { least } else { greatest }.clone())
                }
                (Some(least), Some(greatest)) => {
                    Err(format!("`{}` mixes {} and {}", kind.name(), least.kind(), greatest.kind()))
                }
                _ => Err(format!("`{}` of nothing has no value", kind.name())),
            },
        }
    }
}

/// One literal turned around: instead of finding the tuples for a key, it finds the key of a tuple.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Selector {
    pub args: Vec<Pat>,
    pub at: Pat,
    pub key: Vec<Slot>,
    pub slots: usize,
}

type Slots = SmallVec<[Value; 4]>;

impl Selector {
    #[inline]
    fn select(&self, args: &[Value], time: Time) -> Option<Slots> {
        let mut slots: Slots = std::iter::repeat_with(Value::default).take(self.slots).collect();
        (Pat::all_match(&self.args, args, &mut slots) && self.at.matches(&time.into(), &mut slots)).then_some(slots)
    }

    #[inline]
    fn key_in(&self, slots: &[Value]) -> Tuple {
        Tuple::pick(slots, &self.key)
    }

    #[inline]
    pub fn key_of(&self, args: &[Value], time: Time) -> Option<Tuple> {
        self.select(args, time).map(|slots| self.key_in(&slots))
    }
}

/// An aggregate over one fact or event, whose filters and value depend on the tuple alone.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TotalsView {
    pub selector: Selector,
    pub filters: Vec<Op>,
    pub kind: AggregateKind,
    pub value: Expr,
    /// For an event, which of its log's windows it covers.
    pub window: Option<usize>,
}

/// Boxed, because even the smallest map has room for several.
pub(crate) type Totals = HashMap<Tuple, Box<Tally>>;

impl TotalsView {
    /// Whether `op` can be a filter: it has one solution at most, and reads no state.
    pub fn can_filter(op: &Op) -> bool {
        let is_timeless = !op.exprs().into_iter().any(Expr::reads_now);
        match &op.kind {
            OpKind::Match(..)
            | OpKind::Compare(..)
            | OpKind::Test(..)
            | OpKind::In(Pat::Check(_) | Pat::Const(_), _) => is_timeless,
            OpKind::Not(body) => body.iter().all(Self::can_filter),
            _ => false,
        }
    }

    /// Gives the work to charge. It is never cut short, since a total must stay right.
    ///
    /// What enters a window pays for leaving it too. A jump of the clock may move very many out at once, and the step
    /// that it happens in is not to blame for them.
    #[inline]
    pub fn update(&self, totals: &mut Totals, args: &[Value], time: Time, sign: i64) -> i64 {
        let work = self.apply(totals, args, time, sign);
        if self.window.is_some() { 2 * work } else { work }
    }

    fn apply(&self, totals: &mut Totals, args: &[Value], time: Time, sign: i64) -> i64 {
        let Some(mut slots) = self.selector.select(args, time) else { return 1 };
        let machine = &mut Machine { now: time, work: -1 };
        let value = match passes(&self.filters, &mut slots, machine) {
            Ok(false) => return -machine.work,
            Ok(true) => self.value.eval(&slots, machine),
            Err(error) => Err(error),
        };
        let key = self.selector.key_in(&slots);
        machine.charge_for_keys(&key);
        if let Ok(value) = &value {
            machine.charge_for_keys(std::slice::from_ref(value));
        }
        let mut entry = match totals.entry(key) {
            std::collections::hash_map::Entry::Occupied(entry) => entry,
            vacant => vacant.insert_entry(Box::default()),
        };
        entry.get_mut().add(self.kind, value.as_deref().map_err(String::clone), sign);
        if entry.get().count == 0 {
            entry.remove();
        }
        -machine.work
    }
}

fn passes(filters: &[Op], slots: &mut [Value], machine: &mut Machine) -> Result<bool, String> {
    for op in filters {
        machine.work -= 1;
        let holds = match &op.kind {
            OpKind::Match(pat, value) => pat.matches_computed(value, slots, machine)?,
            OpKind::In(pat, whole) => {
                let items = whole.eval(slots, machine).and_then(|whole| machine.members(&whole))?;
                let each = 1 + pat.work(slots);
                items.iter().inspect(|_| machine.work -= each).any(|item| pat.matches(item, slots))
            }
            OpKind::Compare(comparison, left, right) => {
                comparison.holds(&*left.eval(slots, machine)?, &*right.eval(slots, machine)?, machine)?
            }
            OpKind::Test(test) => test.holds(slots, machine)?,
            OpKind::Not(body) => !passes(body, slots, machine)?,
            _ => return Err("a running total has a filter that it cannot apply".into()),
        };
        if !holds {
            return Ok(false);
        }
    }
    Ok(true)
}
