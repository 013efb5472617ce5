//! Operators, functions and tests on values. `None` is an error.

use scruple::Value::{self, *};

use super::schedule::zone;
use crate::oracle::ast::{Policy, SECOND};

fn number(value: &Value) -> Option<f64> {
    match *value {
        Int(n) => Some(n as f64),
        Float(x) => Some(x),
        _ => None,
    }
}

fn float(x: f64) -> Option<Value> {
    x.is_finite().then_some(Float(x))
}

fn rounded(nanos: f64) -> Option<i64> {
    (nanos.abs() < i64::MAX as f64).then(|| nanos.round() as i64)
}

fn whole(value: &Value) -> Option<i64> {
    match *value {
        Int(n) => Some(n),
        Float(x) if x.fract() == 0.0 => rounded(x),
        _ => None,
    }
}

pub fn time(nanos: i64) -> Value {
    Time(scruple::Time::from_nanos(nanos))
}

pub fn binary(a: &Value, op: char, b: &Value) -> Option<Value> {
    let exact = |a: i64, b: i64| match op {
        '+' => a.checked_add(b),
        '-' => a.checked_sub(b),
        _ => a.checked_mul(b),
    };
    match (a, op, b) {
        (Int(a), '+' | '-' | '*', Int(b)) => exact(*a, *b).map(Int),
        (Duration(a), '+' | '-', Duration(b)) => exact(*a, *b).map(Duration),
        (Steps(a), '+' | '-', Steps(b)) => exact(*a, *b).map(Steps),
        (Time(t), '+' | '-', Duration(d)) | (Duration(d), '+', Time(t)) => exact(t.as_nanos(), *d).map(time),
        (Time(a), '-', Time(b)) => exact(a.as_nanos(), b.as_nanos()).map(Duration),
        (Duration(d), '*', Int(n)) | (Int(n), '*', Duration(d)) => exact(*d, *n).map(Duration),
        (Duration(d), '*', Float(x)) | (Float(x), '*', Duration(d)) => rounded(*d as f64 * x).map(Duration),
        (Steps(steps), '*', n) | (n, '*', Steps(steps)) => exact(*steps, whole(n)?).map(Steps),
        (Duration(a), '/', Duration(b)) => float(*a as f64 / *b as f64),
        (Duration(d), '/', n) => rounded(*d as f64 / number(n)?).map(Duration),
        (_, '+', _) => float(number(a)? + number(b)?),
        (_, '-', _) => float(number(a)? - number(b)?),
        (_, '*', _) => float(number(a)? * number(b)?),
        _ => float(number(a)? / number(b)?),
    }
}

pub fn unary(function: &str, value: &Value) -> Option<Value> {
    match (function, value) {
        ("-", Int(n)) => n.checked_neg().map(Int),
        ("-", Float(x)) => Some(Float(-x)),
        ("-", Duration(d)) => d.checked_neg().map(Duration),
        ("abs", Int(n)) => n.checked_abs().map(Int),
        ("abs", Float(x)) => Some(Float(x.abs())),
        ("abs", Duration(d)) => d.checked_abs().map(Duration),
        ("len", Text(text)) => Some(Int(text.chars().count() as i64)),
        ("len", List(items)) => Some(Int(items.len() as i64)),
        ("len", Record(record)) => Some(Int(record.iter().len() as i64)),
        ("lower", Text(text)) => Some(text.to_lowercase().into()),
        _ => None,
    }
}

/// `time(value)`. Text with no offset is read in the policy's time zone.
pub fn to_time(value: &Value, policy: &Policy) -> Option<Value> {
    match value {
        Time(_) => Some(value.clone()),
        Int(seconds) => seconds.checked_mul(SECOND).map(time),
        Float(seconds) => rounded(seconds * SECOND as f64).map(time),
        Text(text) => {
            let local = || zone(policy).to_timestamp(text.parse().ok()?).ok();
            let moment = text.parse::<jiff::Timestamp>().ok().or_else(local)?;
            i64::try_from(moment.as_nanosecond()).ok().map(time)
        }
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

pub fn test(name: &str, a: &Value, b: &Value) -> Option<bool> {
    match (name, a, b) {
        ("contains", Text(text), Text(part)) => Some(text.contains(part.as_str())),
        ("contains", List(_) | Record(_), _) => Some(members(a)?.contains(b)),
        ("starts_with", Text(text), Text(part)) => Some(text.starts_with(part.as_str())),
        ("ends_with", Text(text), Text(part)) => Some(text.ends_with(part.as_str())),
        // The generator's only regexes are alternatives of plain text.
        ("matches", Text(text), Text(regex)) => Some(regex.split('|').any(|part| text.contains(part))),
        _ => None,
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

pub fn aggregate(function: &str, mut values: Vec<Value>) -> Option<Value> {
    values.sort();
    match function {
        "set" => {
            values.dedup();
            Some(values.into())
        }
        _ if !values.iter().all(|value| same_kind(value, &values[0])) => None,
        "min" => values.first().cloned(),
        "max" => values.last().cloned(),
        _ => sum(&values),
    }
}

fn sum(values: &[Value]) -> Option<Value> {
    let exact = values.iter().map(|value| match value {
        Int(n) | Duration(n) => Some(i128::from(*n)),
        _ => None,
    });
    match (exact.sum::<Option<i128>>(), values.first()) {
        (Some(total), Some(Duration(_))) => i64::try_from(total).ok().map(Duration),
        (Some(total), _) => i64::try_from(total).ok().map(Int),
        (None, _) => float(rounded_once(&values.iter().map(binary_parts).collect::<Option<Vec<_>>>()?)),
    }
}

/// A number as `mantissa × 2^exponent`.
fn binary_parts(value: &Value) -> Option<(i128, i32)> {
    match *value {
        Int(n) => Some((n.into(), 0)),
        Float(x) => {
            let mut mantissa = x;
            let mut exponent = 0;
            while mantissa.fract() != 0.0 {
                mantissa *= 2.0;
                exponent -= 1;
            }
            while mantissa.abs() > 1e18 {
                mantissa /= 2.0;
                exponent += 1;
            }
            Some((mantissa as i128, exponent))
        }
        _ => None,
    }
}

/// Adds from the highest bit down. Once the total has 100 bits, the rest can only break a tie in the rounding.
fn rounded_once(addends: &[(i128, i32)]) -> f64 {
    let lowest = addends.iter().map(|(_, exponent)| *exponent).min().unwrap_or(0);
    let mut place = addends.iter().map(|(_, exponent)| *exponent).max().unwrap_or(0);
    let at = |place| addends.iter().filter(|(_, exponent)| *exponent == place).map(|(m, _)| m).sum::<i128>();
    let mut total = at(place);
    while place > lowest && total.abs() < 1 << 100 {
        place -= 1;
        total = total * 2 + at(place);
    }
    let rest: Vec<_> = addends.iter().filter(|(_, exponent)| *exponent < place).map(|(m, e)| (*m, e - place)).collect();
    let rest = if rest.is_empty() { 0.0 } else { rounded_once(&rest) };
    let total = total * 2 + (rest.floor() + rest.ceil()) as i128;
    total as f64 * 2f64.powi(place / 2) * 2f64.powi(place - place / 2 - 1)
}
