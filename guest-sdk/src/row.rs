//! Rows: the arguments of a fact or action, or one answer of an evaluator, as a Rust tuple.

use serde::{Serialize, Serializer, de::DeserializeOwned, ser::Error};

use crate::{
    Duration, Time,
    value::{ANY, decode, encode},
    wire::Value,
};

/// Stands for any one argument in a pattern, as `_` does in rules.
#[derive(Clone, Copy, Debug)]
pub struct Any;

impl Serialize for Any {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        /// Only a serializer that does not know the wildcard gets this far.
        struct Misplaced;

        impl Serialize for Misplaced {
            fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
                Err(S::Error::custom("`Any` stands for a whole argument, not a part of a list or record"))
            }
        }

        serializer.serialize_newtype_struct(ANY, &Misplaced)
    }
}

/// A tuple of up to eight `Serialize` values. A lone number, text, boolean, time or duration needs no tuple.
#[diagnostic::on_unimplemented(note = "write a row as a tuple, and one list or record as `(value,)`")]
pub trait IntoRow {
    #[doc(hidden)]
    const WIDTH: u8;

    #[doc(hidden)]
    fn into_pattern(self) -> Result<Vec<Option<Value>>, String>;
}

/// A tuple of up to eight `Deserialize` values. A lone number, text, boolean, time or duration needs no tuple.
#[diagnostic::on_unimplemented(note = "read a row as a tuple, and one list or record as `(T,)`")]
pub trait FromRow: Sized {
    #[doc(hidden)]
    const WIDTH: u8;

    #[doc(hidden)]
    fn from_values(values: Vec<Value>) -> Result<Self, String>;
}

pub(crate) fn into_values(row: impl IntoRow) -> Result<Vec<Value>, String> {
    row.into_pattern()?.into_iter().collect::<Option<_>>().ok_or_else(|| "`Any` can only stand in a pattern".into())
}

macro_rules! tuple_rows {
    ($($width:literal: ($($position:tt $T:ident),*))*) => {$(
        impl<$($T: Serialize),*> IntoRow for ($($T,)*) {
            const WIDTH: u8 = $width;

            fn into_pattern(self) -> Result<Vec<Option<Value>>, String> {
                Ok(vec![$(encode(&self.$position)?),*])
            }
        }

        impl<$($T: DeserializeOwned),*> FromRow for ($($T,)*) {
            const WIDTH: u8 = $width;

            #[allow(non_snake_case, reason = "each value is named after its type")]
            fn from_values(values: Vec<Value>) -> Result<Self, String> {
                let [$($T),*] = <[Value; $width]>::try_from(values)
                    .map_err(|values| format!("expected {} arguments, found {}", $width, values.len()))?;
                Ok(($(decode($T).map_err(|error| format!("argument {}: {error}", $position + 1))?,)*))
            }
        }
    )*};
}

tuple_rows! {
    0: ()
    1: (0 A)
    2: (0 A, 1 B)
    3: (0 A, 1 B, 2 C)
    4: (0 A, 1 B, 2 C, 3 D)
    5: (0 A, 1 B, 2 C, 3 D, 4 E)
    6: (0 A, 1 B, 2 C, 3 D, 4 E, 5 F)
    7: (0 A, 1 B, 2 C, 3 D, 4 E, 5 F, 6 G)
    8: (0 A, 1 B, 2 C, 3 D, 4 E, 5 F, 6 G, 7 H)
}

macro_rules! lone_rows {
    (written: $($written:ty),*; both: $($both:ty),*) => {
        lone_rows!(@into $($written,)* $($both,)*);
        $(impl FromRow for $both {
            const WIDTH: u8 = 1;

            fn from_values(values: Vec<Value>) -> Result<Self, String> {
                FromRow::from_values(values).map(|(value,)| value)
            }
        })*
    };
    (@into $($lone:ty,)*) => {$(
        impl IntoRow for $lone {
            const WIDTH: u8 = 1;

            fn into_pattern(self) -> Result<Vec<Option<Value>>, String> {
                (self,).into_pattern()
            }
        }
    )*};
}

lone_rows!(written: Any, &str, &String; both: bool, i32, i64, u32, u64, usize, f64, String, Time, Duration);
