//! Values as they cross the sandbox's wall. Whatever comes in is checked, and both directions are bounded.

use wasmtime::component::{ComponentType, Lower};

pub(super) use self::bindings::scruple::plugin::{
    agent::Occurrence,
    types::{Effect, Kind, Pattern, Signature, Value, Verdict},
};
use crate::{
    monitor::plugins::{PluginEffect, PluginPattern},
    value::{self, Time, Tuple},
    wire::json,
};

mod bindings {
    wasmtime::component::bindgen!({ path: "wit", world: "plugin" });
}

/// The most that the arguments of one call, or the rows of one read, may hold.
pub(super) const MAX_SENT_BYTES: usize = 16 << 20;
/// The most that one result, read request or log line may hold.
pub(super) const MAX_RECEIVED_BYTES: usize = 4 << 20;
/// How much of a reason, an error or a log line is kept.
pub(super) const MAX_LINE_BYTES: usize = 1000;
/// What a value or a row counts for, besides its text.
const PART_BYTES: usize = 16;

/// A trap, or the guest's own error, or its result.
pub(super) type Reply<T> = wasmtime::Result<Result<T, String>>;

/// [`Value`] with borrowed text, which is then copied only once, into the guest.
#[derive(ComponentType, Lower)]
#[component(variant)]
pub(super) enum Arg<'a> {
    #[component(name = "null")]
    Null,
    #[component(name = "boolean")]
    Boolean(bool),
    #[component(name = "integer")]
    Integer(i64),
    #[component(name = "real")]
    Real(f64),
    #[component(name = "text")]
    Text(&'a str),
    #[component(name = "time")]
    Time(i64),
    #[component(name = "duration")]
    Duration(i64),
    #[component(name = "json")]
    Json(String),
}

impl<'a> From<&'a value::Value> for Arg<'a> {
    #[inline]
    fn from(source: &'a value::Value) -> Self {
        match source {
            value::Value::Null => Arg::Null,
            value::Value::Bool(flag) => Arg::Boolean(*flag),
            value::Value::Int(n) | value::Value::Steps(n) => Arg::Integer(*n),
            value::Value::Float(x) => Arg::Real(*x),
            value::Value::Text(text) => Arg::Text(text),
            value::Value::Time(time) => Arg::Time(time.as_nanos()),
            value::Value::Duration(nanos) => Arg::Duration(*nanos),
            value::Value::List(_) | value::Value::Record(_) => {
                let mut text = String::with_capacity(128);
                json::write_value(&mut text, source);
                Arg::Json(text)
            }
        }
    }
}

impl From<&value::Value> for Value {
    fn from(source: &value::Value) -> Self {
        match Arg::from(source) {
            Arg::Null => Value::Null,
            Arg::Boolean(flag) => Value::Boolean(flag),
            Arg::Integer(n) => Value::Integer(n),
            Arg::Real(x) => Value::Real(x),
            Arg::Text(text) => Value::Text(text.into()),
            Arg::Time(nanos) => Value::Time(nanos),
            Arg::Duration(nanos) => Value::Duration(nanos),
            Arg::Json(text) => Value::Json(text),
        }
    }
}

/// Takes a value's size out of `room`, or gives `None` if it does not fit. Shared parts count each time they appear.
pub(super) fn spend(room: &mut usize, part: &value::Value) -> Option<()> {
    *room = room.checked_sub(PART_BYTES + part.as_str().map_or(0, str::len))?;
    match part {
        value::Value::List(items) => spend_row(room, items),
        value::Value::Record(record) => record.iter().try_for_each(|(name, field)| {
            *room = room.checked_sub(name.len())?;
            spend(room, field)
        }),
        _ => Some(()),
    }
}

pub(super) fn spend_row(room: &mut usize, row: &[value::Value]) -> Option<()> {
    *room = room.checked_sub(PART_BYTES)?;
    row.iter().try_for_each(|part| spend(room, part))
}

#[cold]
pub(super) fn too_much_sent(subject: &str) -> String {
    format!("{subject} larger than {} MiB", MAX_SENT_BYTES >> 20)
}

fn receive(sent: Value) -> Result<value::Value, String> {
    let received = match sent {
        Value::Null => value::Value::Null,
        Value::Boolean(flag) => flag.into(),
        Value::Integer(n) => n.into(),
        Value::Real(x) => x.into(),
        Value::Text(text) => text.into(),
        Value::Time(nanos) => Time::from_nanos(nanos).into(),
        Value::Duration(nanos) => value::Value::Duration(nanos),
        Value::Json(text) => json::parse(&text).map_err(|error| format!("invalid JSON: {error}"))?,
    };
    received.measure()?;
    Ok(received)
}

fn tuple(sent: Vec<Value>) -> Result<Tuple, String> {
    sent.into_iter().map(receive).collect()
}

pub(super) fn row(sent: Vec<Value>, outputs: usize) -> Result<Tuple, String> {
    if sent.len() != outputs {
        return Err(format!("a row has {} values, not {outputs}", sent.len()));
    }
    tuple(sent)
}

pub(super) fn pattern(Pattern { name, args }: Pattern) -> Result<PluginPattern, String> {
    let args = args.into_iter().map(|arg| arg.map(receive).transpose()).collect::<Result<_, _>>()?;
    Ok(PluginPattern { name: one_line(&name).into(), args })
}

pub(super) fn effect(sent: Effect) -> Result<PluginEffect, String> {
    Ok(match sent {
        Effect::Act(atom) => PluginEffect::Act(one_line(&atom.name).into(), tuple(atom.args)?),
        Effect::AssertFact(atom) => PluginEffect::Assert(one_line(&atom.name).into(), tuple(atom.args)?),
        Effect::RetractFacts(facts) => PluginEffect::Retract(pattern(facts)?),
        Effect::Block(block) if block.nanoseconds.is_some_and(i64::is_negative) => {
            return Err("a block lasts a negative time".into());
        }
        Effect::Block(block) => PluginEffect::Block { actions: pattern(block.actions)?, nanos: block.nanoseconds },
    })
}

/// A plugin's text, made short and safe enough to stand in a message.
pub(super) fn one_line(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_LINE_BYTES)];
    let mut line = kept.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), " ");
    if kept.len() < text.len() {
        line.push('…');
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_result_of_the_wrong_shape_is_refused() {
        assert_eq!(row(vec![Value::Null], 2).unwrap_err(), "a row has 1 values, not 2");
        assert_eq!(row(vec![Value::Real(f64::NAN)], 1).unwrap_err(), "NaN is not a finite number");
        assert!(row(vec![Value::Json("[1,".into())], 1).unwrap_err().starts_with("invalid JSON"));
        assert!(row(vec![Value::Json("[".repeat(99))], 1).unwrap_err().contains("nested more than 64"));
    }

    #[test]
    fn shared_parts_count_each_time() {
        let text = value::Value::from("x".repeat(1 << 20));
        let fits = |copies| spend(&mut { MAX_SENT_BYTES }, &vec![text.clone(); copies].into()).is_some();
        assert!(fits(15) && !fits(16));
    }

    #[test]
    fn text_becomes_one_short_line() {
        assert_eq!(one_line("a\nb\u{1b}[2J"), "a b [2J");
        assert_eq!(one_line(&"é".repeat(501)), "é".repeat(500) + "…");
    }
}
