//! A serde deserializer over one value. Lists and records are left to `serde_json`.

use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Unexpected, Visitor};
use serde_json::Error;

use super::whole;
use crate::{
    Duration,
    time::{DURATION, TIME},
    wire::Value,
};

pub(crate) fn decode<T: DeserializeOwned>(value: Value) -> Result<T, String> {
    match value {
        Value::Json(text) => serde_json::from_str(&text),
        scalar => T::deserialize(Scalar(scalar)),
    }
    .map_err(|error| error.to_string())
}

struct Scalar(Value);

macro_rules! integers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            // In rules `/` gives a float, and `3.0 == 3`.
            match self.0 {
                Value::Real(x) if let Some(n) = whole(x) => visitor.visit_i64(n),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Scalar {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.0 {
            Value::Null => visitor.visit_unit(),
            Value::Boolean(flag) => visitor.visit_bool(flag),
            Value::Integer(n) => visitor.visit_i64(n),
            Value::Real(x) => visitor.visit_f64(x),
            Value::Text(text) | Value::Json(text) => visitor.visit_string(text),
            Value::Time(nanos) | Value::Duration(nanos) => visitor.visit_f64(Duration::from_nanos(nanos).as_secs_f64()),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if matches!(self.0, Value::Null) { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value, Error> {
        match (name, &self.0) {
            (TIME, Value::Time(nanos)) | (DURATION, Value::Duration(nanos)) => visitor.visit_i128((*nanos).into()),
            (TIME, Value::Duration(_)) => Err(Error::invalid_type(Unexpected::Other("a duration"), &visitor)),
            (DURATION, Value::Time(_)) => Err(Error::invalid_type(Unexpected::Other("a time"), &visitor)),
            (TIME | DURATION, _) => self.deserialize_any(visitor),
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.0 {
            Value::Text(variant) => visitor.visit_enum(variant.into_deserializer()),
            _ => self.deserialize_any(visitor),
        }
    }

    integers!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    integers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);

    serde::forward_to_deserialize_any! {
        bool f32 f64 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier
        ignored_any
    }
}
