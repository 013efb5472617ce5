//! Appends JSON to a string, with no allocation of its own.

use std::fmt::Write;

use crate::input::Args;
use crate::value::{Value, write_seconds, write_text};

/// Times and durations are written as seconds, and step counts as numbers.
pub(crate) fn write_value(out: &mut String, value: &Value) {
    match value {
        Value::Bool(b) => out.push_str(if *b { "true" } else { "false" }),
        Value::Int(n) | Value::Steps(n) => out.push_str(itoa::Buffer::new().format(*n)),
        Value::Float(x) if x.is_finite() => _ = write!(out, "{x:?}"),
        Value::Null | Value::Float(_) => out.push_str("null"),
        Value::Text(text) => write_text(out, text),
        Value::Time(time) => write_seconds(out, time.0),
        Value::Duration(nanos) => write_seconds(out, *nanos),
        Value::List(items) => write_list(out, *b"[]", items.iter(), write_value),
        Value::Record(record) => write_list(out, *b"{}", record.iter(), |out, (name, value)| {
            write_text(out, name);
            out.push(':');
            write_value(out, value);
        }),
    }
}

/// Writes a record if the arguments were given as one, and otherwise a list.
#[inline]
pub(crate) fn write_args(out: &mut String, args: &Args) {
    match args.record() {
        Some(record) => write_value(out, record),
        None => write_list(out, *b"[]", args.values(), write_value),
    }
}

/// Writes `items` with commas, between a pair of brackets.
pub(crate) fn write_list<T>(
    out: &mut String,
    [open, close]: [u8; 2],
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut String, T),
) {
    out.push(open.into());
    for (position, item) in items.into_iter().enumerate() {
        if position > 0 {
            out.push(',');
        }
        write(out, item);
    }
    out.push(close.into());
}
