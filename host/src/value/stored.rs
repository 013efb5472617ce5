//! Tuples as they are stored: JSON in which every kind of value keeps its kind.
//!
//! A time is `{"$time": nanoseconds}`, and likewise `$duration` and `$steps`. A field whose name starts with `$` gets another.

use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Text, Time, Tuple, Value};

/// Gives a value the form that it has in a stored tuple.
#[derive(Debug)]
pub(crate) struct Stored<V>(pub V);

impl Serialize for Stored<Value> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Stored(&self.0).serialize(out)
    }
}

impl Serialize for Stored<&Value> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Null => out.serialize_unit(),
            Value::Bool(b) => out.serialize_bool(*b),
            Value::Int(n) => out.serialize_i64(*n),
            Value::Float(x) => out.serialize_f64(*x),
            Value::Text(text) => out.serialize_str(text),
            Value::Time(time) => out.collect_map([("$time", time.0)]),
            Value::Duration(nanos) => out.collect_map([("$duration", nanos)]),
            Value::Steps(count) => out.collect_map([("$steps", count)]),
            Value::List(items) => out.collect_seq(items.iter().map(Stored)),
            Value::Record(record) => {
                let escaped =
                    |name: &Text| if name.starts_with('$') { format!("${name}").into() } else { name.clone() };
                out.collect_map(record.iter().map(|(name, value)| (Stored(escaped(name)), Stored(value))))
            }
        }
    }
}

impl Serialize for Stored<Text> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&self.0)
    }
}

impl Serialize for Tuple {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.iter().map(Stored))
    }
}

impl<'de> Deserialize<'de> for Tuple {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Tuple, D::Error> {
        Ok(Vec::<Stored<Value>>::deserialize(source)?.into_iter().map(|value| value.0).collect())
    }
}

impl<'de> Deserialize<'de> for Stored<Value> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(ValueVisitor).map(Stored)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a stored value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, b: bool) -> Result<Value, E> {
        Ok(b.into())
    }

    fn visit_i64<E>(self, n: i64) -> Result<Value, E> {
        Ok(n.into())
    }

    fn visit_u64<E: de::Error>(self, n: u64) -> Result<Value, E> {
        i64::try_from(n).map(Value::Int).map_err(E::custom)
    }

    fn visit_f64<E>(self, x: f64) -> Result<Value, E> {
        Ok(x.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Stored(item)) = source.next_element::<Stored<Value>>()? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let mut fields = Vec::new();
        while let Some((name, Stored(value))) = source.next_entry::<String, Stored<Value>>()? {
            fields.push((name, value));
        }
        Ok(match &fields[..] {
            [(name, Value::Int(nanos))] if name == "$time" => Time(*nanos).into(),
            [(name, Value::Int(nanos))] if name == "$duration" => Value::Duration(*nanos),
            [(name, Value::Int(count))] if name == "$steps" => Value::Steps(*count),
            _ => Value::Record(
                fields.iter().map(|(name, value)| (name.strip_prefix('$').unwrap_or(name), value.clone())).collect(),
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_comes_back_as_it_was() {
        let record = Value::Record([("$time", Value::Int(1)), ("a", Value::Duration(-2))].into_iter().collect());
        let lookalike = Value::Record([("$steps", 3)].into_iter().collect());
        let scalars = [
            Value::Null,
            true.into(),
            i64::MIN.into(),
            1.0.into(),
            0.1.into(),
            "é".into(),
            Time(5).into(),
            Value::Steps(3),
        ];
        let tuple: Tuple = [scalars.to_vec().into(), record, lookalike].into_iter().collect();
        let back: Tuple = serde_json::from_str(&serde_json::to_string(&tuple).unwrap()).unwrap();
        assert_eq!(format!("{back:?}"), format!("{tuple:?}"));
    }
}
