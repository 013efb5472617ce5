//! Expressions, which read only slots and the clock, and what they compute.

use std::borrow::Cow;

use super::operators::{field, negate};
use super::{Arithmetic, Call, Machine, Slot};
use crate::value::{Text, Value};

type Result<T> = std::result::Result<T, String>;

/// A tree that computes one value or an error. It holds no aggregate: that is an operation, which fills a slot first.
#[derive(Clone, Debug, PartialEq)]
#[repr(u8)]
pub(crate) enum Expr {
    Const(Value),
    Slot(Slot),
    Now,
    List(Vec<Expr>),
    Record(Vec<Text>, Vec<Expr>),
    Field(Box<Expr>, Text),
    Arithmetic(Arithmetic, Box<[Expr; 2]>),
    Negate(Box<Expr>),
    Call(Call<Value>),
}

impl Expr {
    pub fn constant(&self) -> Option<&Value> {
        match self {
            Expr::Const(value) => Some(value),
            _ => None,
        }
    }

    pub fn children(&self) -> &[Expr] {
        match self {
            Expr::Const(_) | Expr::Slot(_) | Expr::Now => &[],
            Expr::List(items) | Expr::Record(_, items) => items,
            Expr::Field(inner, _) | Expr::Negate(inner) => std::slice::from_ref(inner),
            Expr::Call(call) => &call.args,
            Expr::Arithmetic(_, operands) => &operands[..],
        }
    }

    fn children_mut(&mut self) -> &mut [Expr] {
        match self {
            Expr::Const(_) | Expr::Slot(_) | Expr::Now => &mut [],
            Expr::List(items) | Expr::Record(_, items) => items,
            Expr::Field(inner, _) | Expr::Negate(inner) => std::slice::from_mut(inner),
            Expr::Call(call) => &mut call.args,
            Expr::Arithmetic(_, operands) => &mut operands[..],
        }
    }

    pub fn visit_slots(&mut self, visit: &mut dyn FnMut(&mut Slot)) {
        if let Expr::Slot(slot) = self {
            visit(slot);
        }
        for child in self.children_mut() {
            child.visit_slots(visit);
        }
    }

    pub fn reads_now(&self) -> bool {
        *self == Expr::Now || self.children().iter().any(Expr::reads_now)
    }

    /// Whether this is plainly a number of steps.
    pub fn counts_steps(&self) -> bool {
        match self {
            Expr::Arithmetic(_, operands) => operands.iter().any(Expr::counts_steps),
            other => matches!(other, Expr::Const(Value::Steps(_))),
        }
    }

    #[inline(always)]
    pub fn eval<'a>(&'a self, slots: &'a [Value], machine: &mut Machine) -> Result<Cow<'a, Value>> {
        match self {
            Expr::Const(value) => Ok(Cow::Borrowed(value)),
            Expr::Slot(slot) => Ok(Cow::Borrowed(&slots[*slot])),
            _ => self.compute(slots, machine),
        }
    }

    /// As [`eval`](Self::eval), for a value to keep.
    #[inline(always)]
    pub fn value(&self, slots: &[Value], machine: &mut Machine) -> Result<Value> {
        match self {
            Expr::Slot(slot) => Ok(slots[*slot].clone()),
            _ => self.eval(slots, machine).map(Cow::into_owned),
        }
    }

    /// As [`eval`](Self::eval), but a value that has to be made is kept in `spare`. A constant, a slot or a field of a
    /// slot, which most arguments are, then costs only its address.
    #[inline(always)]
    pub(super) fn eval_in<'a>(
        &'a self,
        spare: &'a mut Option<Value>,
        slots: &'a [Value],
        machine: &mut Machine,
    ) -> Result<&'a Value> {
        match self {
            Expr::Const(value) => Ok(value),
            Expr::Slot(slot) => Ok(&slots[*slot]),
            Expr::Field(record, name) if let Expr::Slot(slot) = **record => field(&slots[slot], name),
            _ => Ok(match self.compute(slots, machine)? {
                Cow::Borrowed(value) => value,
                Cow::Owned(value) => spare.insert(value),
            }),
        }
    }

    #[inline(never)]
    fn compute<'a>(&'a self, slots: &'a [Value], machine: &mut Machine) -> Result<Cow<'a, Value>> {
        let mut all = |items: &[Expr]| -> Result<Vec<Value>> {
            items.iter().map(|item| item.eval(slots, machine).map(Cow::into_owned)).collect()
        };
        let built = match self {
            Expr::Const(_) | Expr::Slot(_) => return self.eval(slots, machine),
            Expr::Now => return Ok(Cow::Owned(machine.now.into())),
            Expr::Field(record, name) => {
                return match record.eval(slots, machine)? {
                    Cow::Borrowed(record) => field(record, name).map(Cow::Borrowed),
                    Cow::Owned(record) => field(&record, name).cloned().map(Cow::Owned),
                };
            }
            Expr::Arithmetic(operation, operands) => {
                let left = operands[0].eval(slots, machine)?;
                let right = operands[1].eval(slots, machine)?;
                return operation.apply(&left, &right).map(Cow::Owned);
            }
            Expr::Negate(operand) => {
                let operand = operand.eval(slots, machine)?;
                machine.charge_for_text(&operand);
                return negate(&operand).map(Cow::Owned);
            }
            Expr::Call(call) => return call.eval(slots, machine),
            Expr::List(items) => all(items)?.into(),
            Expr::Record(names, items) => Value::Record(names.iter().cloned().zip(all(items)?).collect()),
        };
        machine.admit(&built)?;
        Ok(Cow::Owned(built))
    }
}
