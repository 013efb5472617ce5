//! The built-in functions and tests that the generator writes. `None` is an error.

use scruple::Value::{self, *};

use super::arithmetic::{float, members, rounded, time, whole};
use super::decimal::Decimal;
use super::schedule::zone;
use crate::oracle::ast::{Policy, SECOND};

pub fn call(function: &str, args: &[Value], policy: &Policy) -> Option<Value> {
    Some(match (function, args) {
        ("len", [Text(text)]) => Int(text.chars().count() as i64),
        ("len", [List(items)]) => Int(items.len() as i64),
        ("len", [Record(record)]) => Int(record.iter().len() as i64),
        ("kind", [value]) => kind(value).into(),
        ("get", [container, key, default]) => {
            get(container, key)?.filter(|found| **found != Null).unwrap_or(default).clone()
        }
        ("texts", [value]) => texts(value).into_iter().map(Value::from).collect::<Vec<_>>().into(),

        ("lower", [Text(text)]) => text.to_lowercase().into(),
        ("upper", [Text(text)]) => text.to_uppercase().into(),
        ("trim", [Text(text)]) => text.trim().into(),
        ("split", [Text(text), Text(separator)]) if separator.is_empty() => {
            text.chars().map(|letter| letter.to_string().into()).collect::<Vec<Value>>().into()
        }
        ("split", [Text(text), Text(separator)]) => {
            text.split(separator.as_str()).map(Value::from).collect::<Vec<_>>().into()
        }
        ("join", [List(items), Text(separator)]) => {
            items.iter().map(written).collect::<Vec<_>>().join(separator).into()
        }
        ("text", _) => args.iter().map(written).collect::<String>().into(),
        ("slice", [Text(text), from, to]) => slice(text.chars(), from, to)?.collect::<String>().into(),
        ("slice", [List(items), from, to]) => slice(items.iter().cloned(), from, to)?.collect::<Vec<_>>().into(),

        ("abs", [Int(n)]) => Int(n.checked_abs()?),
        ("abs", [Float(x)]) => Float(x.abs()),
        ("abs", [Duration(d)]) => Duration(d.checked_abs()?),
        ("round", [number, places]) => {
            let result = Decimal::of(number)?.round(whole(places)? as i32);
            if let Int(_) = number { Int(result.integer()?) } else { float(result.float())? }
        }
        ("floor" | "ceil", [Int(n)]) => Int(*n),
        ("floor" | "ceil", [Float(x)]) => {
            let result = Float(if function == "floor" { x.floor() } else { x.ceil() });
            whole(&result).map_or(result, Int)
        }

        ("time", [value]) => to_time(value, policy)?,
        (_, [Time(time)]) => {
            let local = zone(policy).to_datetime(jiff::Timestamp::from_nanosecond(time.as_nanos().into()).ok()?);
            match function {
                "hour" => Int(local.hour().into()),
                "minute" => Int(local.minute().into()),
                "weekday" => Int(local.weekday().to_monday_one_offset().into()),
                "date" => local.date().to_string().into(),
                _ => return None,
            }
        }
        _ => return None,
    })
}

pub fn test(name: &str, a: &Value, b: &Value) -> Option<bool> {
    match (name, a, b) {
        ("contains", Text(text), Text(part)) => Some(text.contains(part.as_str())),
        ("contains", List(_) | Record(_), _) => Some(members(a)?.contains(b)),
        ("starts_with", Text(text), Text(part)) => Some(text.starts_with(part.as_str())),
        ("ends_with", Text(text), Text(part)) => Some(text.ends_with(part.as_str())),
        // The generator's only regexes are alternatives of plain text.
        ("matches", Text(text), Text(regex)) => Some(regex.split('|').any(|part| text.contains(part))),
        ("mentions", _, Text(part)) => Some(texts(a).iter().any(|text| text.contains(part.as_str()))),
        _ => None,
    }
}

fn kind(value: &Value) -> &'static str {
    match value {
        Null => "null",
        Bool(_) => "boolean",
        Int(_) | Float(_) => "number",
        Text(_) => "text",
        Time(_) => "time",
        Duration(_) => "duration",
        Steps(_) => "steps",
        List(_) => "list",
        _ => "record",
    }
}

/// What is there, if anything.
fn get<'a>(container: &'a Value, key: &Value) -> Option<Option<&'a Value>> {
    match (container, key) {
        (Null, Text(_) | Int(_) | Float(_)) => Some(None),
        (Record(record), Text(field)) => Some(record.get(field)),
        (List(items), _) => Some(usize::try_from(whole(key)?).ok().and_then(|position| items.get(position))),
        _ => None,
    }
}

fn texts(value: &Value) -> Vec<&str> {
    match value {
        Text(text) => vec![text],
        List(items) => items.iter().flat_map(texts).collect(),
        Record(record) => record.iter().flat_map(|(_, field)| texts(field)).collect(),
        _ => Vec::new(),
    }
}

fn written(value: &Value) -> String {
    if let Text(text) = value { text.to_string() } else { value.to_string() }
}

fn slice<T>(items: impl Iterator<Item = T>, from: &Value, to: &Value) -> Option<impl Iterator<Item = T>> {
    Some(items.take(whole(to)?.max(0) as usize).skip(whole(from)?.max(0) as usize))
}

/// Text with no offset is read in the policy's time zone.
fn to_time(value: &Value, policy: &Policy) -> Option<Value> {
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
