use std::fmt::Write;

use crate::value::{SECOND, Value};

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

pub(crate) fn write_seconds(out: &mut String, nanos: i64) {
    let whole = nanos.unsigned_abs() / SECOND as u64;
    let fraction = nanos.unsigned_abs() % SECOND as u64;
    let mut buffer = itoa::Buffer::new();
    out.push_str(if nanos < 0 { "-" } else { "" });
    out.push_str(buffer.format(whole));
    if fraction > 0 {
        out.push('.');
        out.push_str(buffer.format(fraction + SECOND as u64)[1..].trim_end_matches('0'));
    }
}

/// Escapes every control character, not only those that JSON requires, so that the result is safe on a terminal.
pub(crate) fn write_text(out: &mut String, text: &str) {
    out.push('"');
    if text.bytes().all(|b| (b' '..0x7f).contains(&b) && b != b'"' && b != b'\\') {
        out.push_str(text);
    } else {
        for c in text.chars() {
            match c {
                '"' | '\\' => out.extend(['\\', c]),
                '\n' => out.push_str("\\n"),
                '\t' => out.push_str("\\t"),
                c if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') => _ = write!(out, "\\u{:04x}", c as u32),
                c => out.push(c),
            }
        }
    }
    out.push('"');
}
