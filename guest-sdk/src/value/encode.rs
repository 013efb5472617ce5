//! A serde serializer that makes one value. Lists and records are left to `serde_json`.

use std::fmt;

use serde::ser::{Impossible, Serialize, Serializer};

use crate::{
    time::{DURATION, TIME},
    wire::Value,
};

/// The newtype name by which the serializer knows [`Any`](crate::Any).
pub(crate) const ANY: &str = "$scruple::Any";

/// `None` is the wildcard.
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Option<Value>, String> {
    match value.serialize(Scalar { exact_times: false }) {
        Ok(scalar) => Ok(Some(scalar)),
        Err(Stop::Wildcard) => Ok(None),
        Err(Stop::Failed(message)) => Err(message),
        Err(Stop::Compound) => {
            serde_json::to_string(value).map(|text| Some(Value::Json(text))).map_err(|e| e.to_string())
        }
    }
}

/// Why there is no scalar.
#[derive(Debug)]
enum Stop {
    Compound,
    Wildcard,
    Failed(String),
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Stop::Failed(message) = self { message } else { "not a scalar" })
    }
}

impl std::error::Error for Stop {}

impl serde::ser::Error for Stop {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Stop::Failed(message.to_string())
    }
}

struct Scalar {
    exact_times: bool,
}

fn integer(n: impl TryInto<i64>) -> Result<Value, Stop> {
    n.try_into().map(Value::Integer).map_err(|_| Stop::Failed("an integer does not fit in 64 signed bits".into()))
}

macro_rules! integers {
    ($($method:ident($source:ty))*) => {$(
        fn $method(self, n: $source) -> Result<Value, Stop> {
            integer(n)
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($($argument:ty),*) -> $state:ident)*) => {$(
        type $state = Impossible<Value, Stop>;

        fn $method(self, $(_: $argument),*) -> Result<Self::$state, Stop> {
            Err(Stop::Compound)
        }
    )*};
}

type Name = &'static str;

impl Serializer for Scalar {
    type Ok = Value;
    type Error = Stop;

    integers!(serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128));
    integers!(serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128));

    compounds! {
        serialize_seq(Option<usize>) -> SerializeSeq
        serialize_tuple(usize) -> SerializeTuple
        serialize_tuple_struct(Name, usize) -> SerializeTupleStruct
        serialize_tuple_variant(Name, u32, Name, usize) -> SerializeTupleVariant
        serialize_map(Option<usize>) -> SerializeMap
        serialize_struct(Name, usize) -> SerializeStruct
        serialize_struct_variant(Name, u32, Name, usize) -> SerializeStructVariant
    }

    fn is_human_readable(&self) -> bool {
        !self.exact_times
    }

    fn serialize_bool(self, flag: bool) -> Result<Value, Stop> {
        Ok(Value::Boolean(flag))
    }

    fn serialize_f32(self, x: f32) -> Result<Value, Stop> {
        Ok(Value::Real(x.into()))
    }

    fn serialize_f64(self, x: f64) -> Result<Value, Stop> {
        Ok(Value::Real(x))
    }

    fn serialize_char(self, c: char) -> Result<Value, Stop> {
        Ok(Value::Text(c.into()))
    }

    fn serialize_str(self, text: &str) -> Result<Value, Stop> {
        Ok(Value::Text(text.into()))
    }

    fn serialize_bytes(self, _: &[u8]) -> Result<Value, Stop> {
        Err(Stop::Compound)
    }

    fn serialize_none(self) -> Result<Value, Stop> {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Value, Stop> {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Result<Value, Stop> {
        Ok(Value::Null)
    }

    fn serialize_unit_struct(self, _: Name) -> Result<Value, Stop> {
        Ok(Value::Null)
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Result<Value, Stop> {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: Name, inner: &T) -> Result<Value, Stop> {
        if name == ANY {
            return Err(Stop::Wildcard);
        }
        Ok(match inner.serialize(Scalar { exact_times: matches!(name, TIME | DURATION) })? {
            Value::Integer(nanos) if name == TIME => Value::Time(nanos),
            Value::Integer(nanos) if name == DURATION => Value::Duration(nanos),
            other => other,
        })
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(self, _: Name, _: u32, _: Name, _: &T) -> Result<Value, Stop> {
        Err(Stop::Compound)
    }
}
