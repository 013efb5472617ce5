//! Times and durations. They cross as exact nanoseconds, except inside a list or record, where JSON has only seconds.

use std::{fmt, ops};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Visitor};

const SECOND: i64 = 1_000_000_000;
/// The newtype names by which this crate's serializer and deserializer know the two types.
pub(crate) const TIME: &str = "$scruple::Time";
pub(crate) const DURATION: &str = "$scruple::Duration";

macro_rules! nanosecond_type {
    ($(#[$doc:meta])* $name:ident, $token:ident, $expected:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(i64);

        impl $name {
            /// From nanoseconds.
            pub const fn from_nanos(nanos: i64) -> Self {
                $name(nanos)
            }

            /// From seconds, clamped to about 292 years either way.
            pub const fn from_secs(seconds: i64) -> Self {
                $name(seconds.saturating_mul(SECOND))
            }

            /// In nanoseconds.
            pub const fn as_nanos(self) -> i64 {
                self.0
            }

            /// In seconds.
            pub const fn as_secs_f64(self) -> f64 {
                (self.0 / SECOND) as f64 + (self.0 % SECOND) as f64 / SECOND as f64
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_newtype_struct($token, &Nanos(self.0))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_newtype_struct($token, NanosVisitor($expected)).map($name)
            }
        }
    };
}

nanosecond_type! {
    /// A moment on the agent's clock. A plugin has no clock of its own: a rule passes it `now`.
    Time, TIME, "a time"
}
nanosecond_type! {
    /// A length of time, which may be negative.
    Duration, DURATION, "a duration"
}

impl ops::Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Time) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }
}

impl ops::Add<Duration> for Time {
    type Output = Time;

    fn add(self, duration: Duration) -> Time {
        Time(self.0.saturating_add(duration.0))
    }
}

impl ops::Sub<Duration> for Time {
    type Output = Time;

    fn sub(self, duration: Duration) -> Time {
        Time(self.0.saturating_sub(duration.0))
    }
}

struct Nanos(i64);

impl Serialize for Nanos {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_f64(Duration(self.0).as_secs_f64())
        } else {
            serializer.serialize_i64(self.0)
        }
    }
}

struct NanosVisitor(&'static str);

impl<'de> Visitor<'de> for NanosVisitor {
    type Value = i64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    /// Only this crate's deserializer comes here, with nanoseconds.
    fn visit_i128<E: serde::de::Error>(self, nanos: i128) -> Result<i64, E> {
        i64::try_from(nanos).map_err(|_| E::custom(format_args!("{} is out of range", self.0)))
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<i64, D::Error> {
        if !inner.is_human_readable() {
            return i64::deserialize(inner);
        }
        let seconds = f64::deserialize(inner)?;
        let whole = (seconds.trunc() as i128).saturating_mul(SECOND.into());
        self.visit_i128(whole.saturating_add((seconds.fract() * SECOND as f64).round() as i128))
    }
}
