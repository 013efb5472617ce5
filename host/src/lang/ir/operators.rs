//! What the operators compute: arithmetic, negation, and taking a field or an item.

use crate::lang::builtins::{cannot_take, overflow};
use crate::value::{Call, Decimal, Short, Time, Value, remainder};

type Result<T> = std::result::Result<T, String>;

/// An operator with two operands. `Index` is `X[Y]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// What is left of a division that rounds down, so it has the sign of the divisor.
    Remainder,
    Index,
}

fn float(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(n) => Some(n as f64),
        Value::Float(x) => Some(x),
        _ => None,
    }
}

impl Arithmetic {
    #[inline(always)]
    pub(super) fn apply(self, left: &Value, right: &Value) -> Result<Value> {
        match (self, left, right) {
            (Arithmetic::Add, Value::Int(a), Value::Int(b)) if let Some(sum) = a.checked_add(*b) => Ok(Value::Int(sum)),
            (Arithmetic::Subtract, Value::Int(a), Value::Int(b)) if let Some(rest) = a.checked_sub(*b) => {
                Ok(Value::Int(rest))
            }
            _ => self.apply_any(left, right),
        }
    }

    #[inline(never)]
    fn apply_any(self, left: &Value, right: &Value) -> Result<Value> {
        use {Arithmetic::*, Value::*};
        let whole = |a: i64, b: i64| match self {
            Add => a.checked_add(b),
            Subtract => a.checked_sub(b),
            _ => a.checked_mul(b),
        };
        let rounded = |nanos: f64| Float(nanos.round()).as_integer().map(Duration);
        let result = match (self, left, right) {
            (Add | Subtract | Multiply, Int(a), Int(b)) => whole(*a, *b).map(Int),
            (Index, ..) => return index(left, right).cloned(),
            (Divide | Remainder, Int(_) | Float(_) | Duration(_), _) if *right == Int(0) || *right == Duration(0) => {
                return Err(format!("{} is divided by zero", Short(left)));
            }
            (Remainder, Int(a), Int(b)) => remainder((*a).into(), (*b).into()).try_into().ok().map(Int),
            (Remainder, Duration(a), Duration(b)) => remainder((*a).into(), (*b).into()).try_into().ok().map(Duration),
            (Add | Subtract, Duration(a), Duration(b)) => whole(*a, *b).map(Duration),
            (Add | Subtract, Steps(a), Steps(b)) => whole(*a, *b).map(Steps),
            (Add | Subtract, Time(t), Duration(d)) | (Add, Duration(d), Time(t)) => {
                whole(t.0, *d).map(|n| Time(self::Time(n)))
            }
            (Subtract, Time(a), Time(b)) => whole(a.0, b.0).map(Duration),
            (Multiply, Int(n), Duration(d)) | (Multiply, Duration(d), Int(n)) => whole(*n, *d).map(Duration),
            (Multiply, n, Steps(s)) | (Multiply, Steps(s), n) if let Some(n) = n.as_integer() => {
                whole(n, *s).map(Steps)
            }
            (Multiply, x @ Float(_), Duration(d)) | (Multiply, Duration(d), x @ Float(_)) => {
                Decimal::of(x).and_then(|x| x.times(&(*d).into()).rounded(0).to_integer()).map(Duration)
            }
            (Divide, Duration(d), Int(n)) => rounded(*d as f64 / *n as f64),
            (Divide, Duration(d), Float(x)) => rounded(*d as f64 / *x),
            (Divide, Duration(a), Duration(b)) => Some(Float(*a as f64 / *b as f64)),
            (Divide, ..) if let (Some(a), Some(b)) = (float(left), float(right)) => {
                Some(a / b).filter(|x| x.is_finite()).map(Float)
            }
            _ => {
                let (Some(a), Some(b)) = (Decimal::of(left), Decimal::of(right)) else {
                    return Err(self.failure(left, right, &format!("mixes {} and {}", left.kind(), right.kind())));
                };
                let exact = match self {
                    Add => a.plus(&b),
                    Subtract => a.plus(&b.negated()),
                    Multiply => a.times(&b),
                    _ => a.modulo(&b),
                };
                exact.to_float().map(Float)
            }
        };
        result.ok_or_else(|| self.failure(left, right, "overflows"))
    }

    #[cold]
    fn failure(self, left: &Value, right: &Value, fault: &str) -> String {
        let symbol = match self {
            Arithmetic::Add => "+",
            Arithmetic::Subtract => "-",
            Arithmetic::Multiply => "*",
            Arithmetic::Divide => "/",
            Arithmetic::Remainder => "%",
            Arithmetic::Index => "[]",
        };
        format!("{} {symbol} {} {fault}", Short(left), Short(right))
    }
}

fn index<'a>(whole: &'a Value, index: &Value) -> Result<&'a Value> {
    match (whole, index) {
        (Value::Record(_), Value::Text(name)) => field(whole, name),
        (Value::List(items), _)
            if let Some(item) = index.as_integer().and_then(|n| items.get(usize::try_from(n).ok()?)) =>
        {
            Ok(item)
        }
        _ => Err(format!("{} has no item {}", Short(whole), Short(index))),
    }
}

pub(super) fn field<'a>(record: &'a Value, name: &str) -> Result<&'a Value> {
    record.field(name).ok_or_else(|| format!("{} has no field `{}`", Short(record), Call(name, &[])))
}

pub(super) fn negate(value: &Value) -> Result<Value> {
    let negated = match value {
        Value::Int(n) => n.checked_neg().map(Value::Int),
        Value::Float(x) => Some(Value::Float(-x)),
        Value::Duration(nanos) => nanos.checked_neg().map(Value::Duration),
        _ => return Err(cannot_take("-", value)),
    };
    negated.ok_or_else(|| overflow("-", value))
}
