//! Serde for the public types, with the fields that the readers and writers of this module have.
//!
//! Any format can be written. Reading takes the raw text from `serde_json` and gives it to the strict reader, because
//! by the time serde hands over a number, it has already rounded an integer that is too large.

use serde::ser::{self, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::RawValue;

use super::output::read_output;
use crate::input::{Args, Body, Input, InputKind};
use crate::output::{Kind, Output, ProofStep, Subject};
use crate::value::{SECOND, Time, Value, scale_decimal, write_seconds};

/// Times and durations become seconds. Those with a fraction become the nearest float.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Value::Null => out.serialize_unit(),
            Value::Bool(flag) => out.serialize_bool(*flag),
            Value::Int(n) | Value::Steps(n) => out.serialize_i64(*n),
            Value::Float(x) => out.serialize_f64(*x),
            Value::Text(text) => out.serialize_str(text),
            Value::Time(time) => Seconds(time.0).serialize(out),
            Value::Duration(nanos) => Seconds(*nanos).serialize(out),
            Value::List(items) => out.collect_seq(items.iter()),
            Value::Record(record) => out.collect_map(record.iter().map(|(name, value)| (name.as_str(), value))),
        }
    }
}

/// A map if the arguments were given as a record, and otherwise a list.
impl Serialize for Args {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.record() {
            Some(record) => record.serialize(out),
            None => out.collect_seq(self.values()),
        }
    }
}

/// A `time` that no float holds exactly becomes RFC 3339 text. A [garbled attempt](Input::garbled_attempt) is refused,
/// since it would be read back as an ordinary one.
impl Serialize for Input {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.is_garbled {
            return Err(ser::Error::custom("an attempt with unreadable arguments cannot be serialised"));
        }
        let mut map = out.serialize_map(None)?;
        optional(&mut map, "time", self.time.map(ExactTime))?;
        optional(&mut map, "agent", self.given_agent())?;
        optional(&mut map, "id", self.given_id())?;
        let mut parts = self.parts().map(|(kind, name, args)| Part { kind, name, args });
        match &self.body {
            Body::Attempt(_) | Body::One(..) => parts.try_for_each(|part| part.add_to(&mut map))?,
            Body::All(_) => map.serialize_entry("all", &parts.collect::<Vec<_>>())?,
            Body::End => map.serialize_entry("end", &true)?,
            Body::Tick => {}
            Body::Reply(reply) => {
                map.serialize_entry(reply.key(), reply.ask.as_str())?;
                optional(&mut map, "by", reply.by.as_deref())?;
            }
        }
        optional(&mut map, "rewritable", self.is_rewritable.then_some(true))?;
        map.end()
    }
}

/// A `time` with a fraction becomes the nearest float. [`Output::write_json`] writes it exactly.
impl Serialize for Output {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("kind", self.kind.name())?;
        map.serialize_entry("agent", self.agent())?;
        map.serialize_entry("time", &Seconds(self.time.0))?;
        optional(&mut map, "line", self.line)?;
        optional(&mut map, "id", self.id())?;
        optional(&mut map, "repair", self.is_denied_repair().then_some(true))?;
        optional(&mut map, "rule", self.rule())?;
        match &self.subject {
            Subject::None => {}
            Subject::Action(atom) => {
                map.serialize_entry("action", atom.name.as_str())?;
                map.serialize_entry("args", &atom.args)?;
            }
            Subject::Instance { .. } => map.serialize_entry("bindings", &Bindings(self))?,
        }
        optional(&mut map, "ask", self.ask())?;
        optional(&mut map, "by", self.by())?;
        optional(&mut map, "part", self.part())?;
        optional(&mut map, "withheld", self.is_withheld().then_some(true))?;
        if let Some(reason) = &self.reason {
            if self.kind == Kind::Denied {
                let rules: Vec<&str> = reason.rules.iter().map(|rule| rule.as_str()).collect();
                map.serialize_entry("rules", &rules)?;
            }
            map.serialize_entry("why", &reason.why)?;
            if !reason.proof.is_empty() {
                map.serialize_entry("proof", &reason.proof)?;
            }
        }
        map.serialize_entry("version", self.version())?;
        map.end()
    }
}

impl Serialize for ProofStep {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(4))?;
        map.serialize_entry("rule", self.rule.as_str())?;
        map.serialize_entry("file", self.file.as_str())?;
        map.serialize_entry("text", &self.text)?;
        map.serialize_entry("line", &self.line)?;
        map.end()
    }
}

/// As [`Value::from_json`]. It needs `serde_json`, and does not work in an untagged enum or a flattened field.
impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        read_strictly(source, Value::from_json)
    }
}

/// As [`Input::from_json`]. It needs `serde_json`, and does not work in an untagged enum or a flattened field.
impl<'de> Deserialize<'de> for Input {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        read_strictly(source, Input::from_json)
    }
}

/// It needs `serde_json`, and does not work in an untagged enum or a flattened field. JSON does not have
/// [`Output::opened`], and times and durations among the values come back as numbers.
impl<'de> Deserialize<'de> for Output {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        read_strictly(source, read_output)
    }
}

fn read_strictly<'de, D: Deserializer<'de>, T, E: std::fmt::Display>(
    source: D,
    read: fn(&str) -> Result<T, E>,
) -> Result<T, D::Error> {
    let raw = Box::<RawValue>::deserialize(source)?;
    read(raw.get()).map_err(de::Error::custom)
}

fn optional<M: SerializeMap>(map: &mut M, key: &str, value: Option<impl Serialize>) -> Result<(), M::Error> {
    value.map_or(Ok(()), |value| map.serialize_entry(key, &value))
}

/// Nanoseconds, written as a number of seconds.
struct Seconds(i64);

impl Seconds {
    /// Dividing would round twice, so this goes through the exact decimal.
    fn nearest_float(&self) -> f64 {
        let mut decimal = String::new();
        write_seconds(&mut decimal, self.0);
        decimal.parse().unwrap_or_default()
    }
}

impl Serialize for Seconds {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.0 % SECOND == 0 { out.serialize_i64(self.0 / SECOND) } else { out.serialize_f64(self.nearest_float()) }
    }
}

/// The time of an input, which must be read back to the nanosecond or a deadline could move.
struct ExactTime(Time);

impl Serialize for ExactTime {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let nanos = self.0.as_nanos();
        let seconds = Seconds(nanos);
        if scale_decimal(&seconds.nearest_float().to_string(), SECOND) == Some(nanos) {
            return seconds.serialize(out);
        }
        let stamp = jiff::Timestamp::from_nanosecond(nanos.into()).map_err(ser::Error::custom)?;
        out.collect_str(&stamp)
    }
}

struct Part<'a> {
    kind: InputKind,
    name: &'a str,
    args: &'a Args,
}

impl Part<'_> {
    fn add_to<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        map.serialize_entry(self.kind.name(), self.name)?;
        map.serialize_entry("args", self.args)
    }
}

impl Serialize for Part<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(2))?;
        self.add_to(&mut map)?;
        map.end()
    }
}

struct Bindings<'a>(&'a Output);

impl Serialize for Bindings<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.0.bindings())
    }
}
