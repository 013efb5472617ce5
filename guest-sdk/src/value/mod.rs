//! Between the author's serde types and the values of the plugin interface.

mod decode;
mod encode;

pub(crate) use decode::decode;
pub(crate) use encode::{ANY, encode};

use crate::wire::Value;

/// Equality as rules have it, where `1 == 1.0` and the order of fields does not matter.
pub(crate) fn same(a: &Value, b: &Value) -> bool {
    compare(a, b, same_json)
}

fn compare(a: &Value, b: &Value, agree: fn(&serde_json::Value, &serde_json::Value) -> bool) -> bool {
    match (a, b) {
        (Value::Null, Value::Null) => true,
        (Value::Boolean(a), Value::Boolean(b)) => a == b,
        (Value::Integer(a), Value::Integer(b))
        | (Value::Time(a), Value::Time(b))
        | (Value::Duration(a), Value::Duration(b)) => a == b,
        (Value::Real(a), Value::Real(b)) => a == b,
        (Value::Integer(n), Value::Real(x)) | (Value::Real(x), Value::Integer(n)) => whole(*x) == Some(*n),
        (Value::Text(a), Value::Text(b)) => a == b,
        (Value::Json(a), Value::Json(b)) => {
            matches!((serde_json::from_str(a), serde_json::from_str(b)), (Ok(a), Ok(b)) if agree(&a, &b))
        }
        _ => false,
    }
}

/// Whether `value` fits a pattern's argument. As in rules, a record matches any record that has its fields.
pub(crate) fn fits(value: &Value, wanted: &Value) -> bool {
    fn fits_json(value: &serde_json::Value, wanted: &serde_json::Value) -> bool {
        match (value.as_object(), wanted.as_object()) {
            (Some(record), Some(wanted)) => {
                wanted.iter().all(|(name, wanted)| record.get(name).is_some_and(|field| fits_json(field, wanted)))
            }
            _ => same_json(value, wanted),
        }
    }
    compare(value, wanted, fits_json)
}

fn same_json(a: &serde_json::Value, b: &serde_json::Value) -> bool {
    use serde_json::Value::{Array, Number, Object};
    match (a, b) {
        (Number(a), Number(b)) => matches!((encode(a), encode(b)), (Ok(Some(a)), Ok(Some(b))) if same(&a, &b)),
        (Array(a), Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_json(a, b)),
        (Object(a), Object(b)) => {
            a.len() == b.len() && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| same_json(a, b)))
        }
        _ => a == b,
    }
}

/// The integer that a float equals, if any.
fn whole(x: f64) -> Option<i64> {
    i64::try_from(x as i128).ok().filter(|_| x.fract() == 0.0)
}

#[cfg(test)]
mod tests {
    use std::fmt::Debug;

    use serde::{Deserialize, Serialize, de::DeserializeOwned};

    use super::*;
    use crate::{Any, Duration, Time};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Tier {
        Gold,
        Custom(u8),
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Order {
        tier: Tier,
        placed: Time,
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Wrapped<T>(T);

    fn crosses_as<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T, expected: Value) {
        let sent = encode(&value).unwrap().unwrap();
        assert_eq!(format!("{sent:?}"), format!("{expected:?}"));
        assert_eq!(decode::<T>(sent).unwrap(), value);
    }

    #[test]
    fn every_kind_goes_there_and_back() {
        crosses_as(None::<bool>, Value::Null);
        crosses_as(Some(true), Value::Boolean(true));
        crosses_as(i64::MIN, Value::Integer(i64::MIN));
        crosses_as(0.1, Value::Real(0.1));
        crosses_as(Tier::Gold, Value::Text("Gold".into()));
        crosses_as(Tier::Custom(3), Value::Json(r#"{"Custom":3}"#.into()));
        crosses_as(Some(Time::from_nanos(i64::MAX)), Value::Time(i64::MAX));
        crosses_as(Wrapped(Duration::from_nanos(-1)), Value::Duration(-1));
        crosses_as(Wrapped(vec![1, 2]), Value::Json("[1,2]".into()));
        let order = Order { tier: Tier::Gold, placed: Time::from_nanos(1_768_201_200_500_000_000) };
        crosses_as(order, Value::Json(r#"{"tier":"Gold","placed":1768201200.5}"#.into()));
    }

    #[test]
    fn numbers_convert_only_when_nothing_is_lost() {
        assert_eq!(decode::<i32>(Value::Real(3.0)), Ok(3));
        assert_eq!(decode::<f64>(Value::Integer(3)), Ok(3.0));
        assert!(decode::<i32>(Value::Real(3.5)).is_err() && decode::<u8>(Value::Integer(256)).is_err());
        assert!(encode(&u64::MAX).is_err());
        assert!(same(&Value::Json(r#"{"a":[1],"b":2}"#.into()), &Value::Json(r#"{"b":2,"a":[1.0]}"#.into())));
        assert!(!same(&Value::Integer((1 << 53) + 1), &Value::Real((1u64 << 53) as f64)));
    }

    #[test]
    fn kinds_are_not_confused() {
        assert!(decode::<Time>(Value::Duration(1)).is_err() && decode::<Time>(Value::Integer(1)).is_err());
        assert!(decode::<String>(Value::Integer(1)).is_err());
        assert!(encode(&Any).unwrap().is_none() && encode(&[Any]).is_err());
    }
}
