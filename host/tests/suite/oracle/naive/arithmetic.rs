//! Operators and aggregates. `None` is an error.

use scruple::Value::{self, *};

use super::decimal::Decimal;
use super::feature::{Feature, Features};

fn number(value: &Value) -> Option<f64> {
    match *value {
        Int(n) => Some(n as f64),
        Float(x) => Some(x),
        _ => None,
    }
}

pub fn float(x: f64) -> Option<Value> {
    x.is_finite().then_some(Float(x))
}

pub fn rounded(nanos: f64) -> Option<i64> {
    (nanos.abs() < i64::MAX as f64).then(|| nanos.round() as i64)
}

pub fn whole(value: &Value) -> Option<i64> {
    match *value {
        Int(n) => Some(n),
        Float(x) if x.fract() == 0.0 => rounded(x),
        _ => None,
    }
}

pub fn time(nanos: i64) -> Value {
    Time(scruple::Time::from_nanos(nanos))
}

pub fn binary(a: &Value, op: char, b: &Value, features: &Features) -> Option<Value> {
    let exact = |a: i64, b: i64| match op {
        '+' => a.checked_add(b),
        '-' => a.checked_sub(b),
        '*' => a.checked_mul(b),
        _ => Decimal::of(&Int(a))?.remainder(Decimal::of(&Int(b))?)?.integer(),
    };
    match (a, op, b) {
        (Int(a), '+' | '-' | '*' | '%', Int(b)) => exact(*a, *b).map(Int),
        (Duration(a), '+' | '-' | '%', Duration(b)) => exact(*a, *b).map(Duration),
        (Steps(a), '+' | '-', Steps(b)) => exact(*a, *b).map(Steps),
        (Time(t), '+' | '-', Duration(d)) | (Duration(d), '+', Time(t)) => exact(t.as_nanos(), *d).map(time),
        (Time(a), '-', Time(b)) => exact(a.as_nanos(), b.as_nanos()).map(Duration),
        (Duration(d), '*', Int(n)) | (Int(n), '*', Duration(d)) => exact(*d, *n).map(Duration),
        (Duration(d), '*', x @ Float(_)) | (x @ Float(_), '*', Duration(d)) => {
            (Decimal::of(&Int(*d))? * Decimal::of(x)?).round(0).integer().map(Duration)
        }
        (Steps(steps), '*', n) | (n, '*', Steps(steps)) => exact(*steps, whole(n)?).map(Steps),
        (Duration(a), '/', Duration(b)) => float(*a as f64 / *b as f64),
        (Duration(d), '/', n) => rounded(*d as f64 / number(n)?).map(Duration),
        (_, '/', _) => float(number(a)? / number(b)?),
        (_, '+', _) if features.skips(Feature::DecimalArithmetic) => float(number(a)? + number(b)?),
        (_, '-', _) if features.skips(Feature::DecimalArithmetic) => float(number(a)? - number(b)?),
        (_, '+', _) => float((Decimal::of(a)? + Decimal::of(b)?).float()),
        (_, '-', _) => float((Decimal::of(a)? + -Decimal::of(b)?).float()),
        (_, '*', _) => float((Decimal::of(a)? * Decimal::of(b)?).float()),
        _ => float(Decimal::of(a)?.remainder(Decimal::of(b)?)?.float()),
    }
}

pub fn negative(value: &Value) -> Option<Value> {
    match value {
        Int(n) => n.checked_neg().map(Int),
        Float(x) => Some(Float(-x)),
        Duration(d) => d.checked_neg().map(Duration),
        _ => None,
    }
}

pub fn index(container: &Value, index: &Value) -> Option<Value> {
    match (container, index) {
        (List(items), _) => items.get(usize::try_from(whole(index)?).ok()?).cloned(),
        (Record(record), Text(field)) => record.get(field).cloned(),
        _ => None,
    }
}

fn same_kind(a: &Value, b: &Value) -> bool {
    std::mem::discriminant(a) == std::mem::discriminant(b) || (number(a).is_some() && number(b).is_some())
}

pub fn compare(a: &Value, op: &str, b: &Value) -> Option<bool> {
    match op {
        "==" => Some(a == b),
        "!=" => Some(a != b),
        _ if !same_kind(a, b) => None,
        "<" => Some(a < b),
        "<=" => Some(a <= b),
        ">" => Some(a > b),
        _ => Some(a >= b),
    }
}

/// What `in` ranges over.
pub fn members(container: &Value) -> Option<Vec<Value>> {
    match container {
        List(items) => Some(items.to_vec()),
        Record(record) => Some(record.iter().map(|(field, _)| field.clone().into()).collect()),
        _ => None,
    }
}

pub fn aggregate(function: &str, mut values: Vec<Value>, features: &Features) -> Option<Value> {
    values.sort();
    match function {
        "set" => {
            values.dedup();
            Some(values.into())
        }
        _ if !values.iter().all(|value| same_kind(value, &values[0])) => None,
        "min" => values.first().cloned(),
        "max" => values.last().cloned(),
        _ => sum(&values, features),
    }
}

fn sum(values: &[Value], features: &Features) -> Option<Value> {
    let exact = values.iter().map(|value| match value {
        Int(n) | Duration(n) => Some(i128::from(*n)),
        _ => None,
    });
    match (exact.sum::<Option<i128>>(), values.first()) {
        (Some(total), Some(Duration(_))) => i64::try_from(total).ok().map(Duration),
        (Some(total), _) => i64::try_from(total).ok().map(Int),
        _ if features.skips(Feature::DecimalSum) => float(values.iter().map(number).sum::<Option<f64>>()?),
        _ => float(values.iter().try_fold(Decimal::default(), |sum, value| Some(sum + Decimal::of(value)?))?.float()),
    }
}
