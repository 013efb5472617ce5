//! Text and seconds, which are written the same way in rules, in messages and in JSON.

use std::fmt::Write;

use super::SECOND;

/// Writes an exact decimal, which a float could not hold.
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
