//! Terms: the patterns that take a value apart.

use super::machine::key_work;
use super::{Expr, Machine, Slot};
use crate::value::{Text, Value};

/// A term, which binds some slots and compares the rest.
///
/// Whether a variable binds or compares is settled when the policy loads. A match that fails may have written some of
/// its slots, which nothing then reads.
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
        let matches = self.matches(&value, slots);
        machine.work -= self.work(slots);
        Ok(matches)
    }

    /// The work of comparing the values that this term knows. It is none for small ones.
    #[inline(always)]
    pub fn work(&self, slots: &[Value]) -> i64 {
        match self {
            Pat::Any | Pat::Bind(_) => 0,
            Pat::Check(slot) => key_work(&slots[*slot]),
            Pat::Const(constant) => key_work(constant),
            Pat::List(_) | Pat::Record(_) => self.work_inside(slots),
        }
    }

    #[inline(never)]
    fn work_inside(&self, slots: &[Value]) -> i64 {
        match self {
            Pat::List(pats) => pats.iter().map(|pat| pat.work(slots)).sum(),
            Pat::Record(fields) => fields.iter().map(|(_, pat)| pat.work(slots)).sum(),
            _ => 0,
        }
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
            Pat::List(pats) => {
                for pat in pats {
                    pat.leaves(visit);
                }
            }
            Pat::Record(fields) => {
                for (_, pat) in fields {
                    pat.leaves(visit);
                }
            }
            leaf => visit(leaf),
        }
    }

    /// Adds the slots that this term binds to `slots`.
    pub fn binds(&self, slots: &mut Vec<Slot>) {
        match self {
            Pat::Bind(slot) => slots.push(*slot),
            Pat::List(pats) => {
                for pat in pats {
                    pat.binds(slots);
                }
            }
            Pat::Record(fields) => {
                for (_, pat) in fields {
                    pat.binds(slots);
                }
            }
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
