//! Values as people read them: in the syntax of rules.

use std::fmt::{self, Display, Formatter, Write};

use super::{SECOND, Value, write_seconds, write_text};

/// How much of one value a message shows.
const SHOWN_BYTES: usize = 200;
/// The longest text or list that is quoted in a message that the model may read.
const QUOTED_BYTES: usize = 80;

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null => f.write_str("null"),
            Value::Bool(b) => write!(f, "{b}"),
            Value::Int(n) => write!(f, "{n}"),
            Value::Float(x) if *x == 0.0 || (1e-6..1e16).contains(&x.abs()) => write!(f, "{x}"),
            Value::Float(x) => write!(f, "{x:e}"),
            Value::Text(text) => quoted(f, text),
            Value::Time(time) => write!(f, "{time}"),
            Value::Duration(nanos) => duration(f, *nanos),
            Value::Steps(n) => write!(f, "{n} steps"),
            Value::List(items) => separated(f, ["[", "]"], items.iter(), |f, item| item.fmt(f)),
            Value::Record(record) => separated(f, ["{", "}"], record.iter(), |f, (k, v)| write!(f, "{k}: {v}")),
        }
    }
}

/// Writes a piece at a time, so that a message that shows only the start of a long text pays only for that.
fn quoted(f: &mut Formatter<'_>, mut text: &str) -> fmt::Result {
    f.write_char('"')?;
    let mut escaped = String::new();
    while !text.is_empty() {
        let (piece, rest) = text.split_at(text.floor_char_boundary(SHOWN_BYTES));
        escaped.clear();
        write_text(&mut escaped, piece);
        f.write_str(&escaped[1..escaped.len() - 1])?;
        text = rest;
    }
    f.write_char('"')
}

fn duration(f: &mut Formatter<'_>, nanos: i64) -> fmt::Result {
    let units = [("d", 86_400 * SECOND), ("h", 3600 * SECOND), ("m", 60 * SECOND)];
    if let Some((name, unit)) = units.into_iter().find(|(_, unit)| nanos != 0 && nanos % unit == 0) {
        return write!(f, "{}{name}", nanos / unit);
    }
    let mut seconds = String::new();
    write_seconds(&mut seconds, nanos);
    write!(f, "{seconds}s")
}

fn separated<T>(
    f: &mut Formatter<'_>,
    [open, close]: [&str; 2],
    items: impl Iterator<Item = T>,
    show: impl Fn(&mut Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    f.write_str(open)?;
    for (position, item) in items.enumerate() {
        f.write_str(if position > 0 { ", " } else { "" })?;
        show(f, item)?;
    }
    f.write_str(close)
}

/// A value for a message that the model may read. It shows a record's field names and no more, and of a long text or
/// list only the size, since even the start of one may be a secret.
pub(crate) struct Short<'a>(pub &'a Value);

impl Display for Short<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_short = room_after(self.0, QUOTED_BYTES).is_some();
        match self.0 {
            Value::Text(text) if !is_short => write!(f, "<{} bytes of text>", text.len()),
            Value::List(items) if !is_short => write!(f, "<a list of {}>", items.len()),
            Value::Record(_) if !is_short => f.write_str("{…}"),
            Value::List(items) => separated(f, ["[", "]"], items.iter(), |f, item| Short(item).fmt(f)),
            Value::Record(record) => separated(f, ["{", "}"], record.iter(), |f, (name, _)| write!(f, "{name}: …")),
            other => other.fmt(f),
        }
    }
}

/// What is left of `room` once about as many bytes are taken as [`Short`] would show, if they fit.
fn room_after(value: &Value, room: usize) -> Option<usize> {
    match value {
        Value::Text(text) => room.checked_sub(text.len()),
        Value::List(items) => items.iter().try_fold(room, |room, item| room_after(item, room.checked_sub(4)?)),
        Value::Record(record) => record.iter().try_fold(room, |room, (name, _)| room.checked_sub(name.len() + 4)),
        _ => Some(room),
    }
}

/// The start of a value, for a proof or a test's report, which only the policy's author reads.
pub(crate) struct Clipped<'a>(pub &'a Value);

impl Display for Clipped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        clipped(f, self.0)
    }
}

/// As [`Clipped`], but text comes without quotes, to stand inside a sentence.
pub(crate) struct Plain<'a>(pub &'a Value);

impl Display for Plain<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Text(text) => clipped(f, text),
            other => clipped(f, other),
        }
    }
}

/// A name with its arguments, as a rule would write it.
pub(crate) struct Call<'a>(pub &'a str, pub &'a [Value]);

impl Display for Call<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        clipped(f, self.0)?;
        match self.1 {
            [] => Ok(()),
            [record @ Value::Record(_)] => clipped(f, record),
            args => separated(f, ["(", ")"], args.iter(), clipped),
        }
    }
}

fn clipped(f: &mut Formatter<'_>, whole: impl Display) -> fmt::Result {
    struct Clip<'a, 'f>(&'a mut Formatter<'f>, usize);

    impl Write for Clip<'_, '_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let kept = text.floor_char_boundary(self.1);
            self.0.write_str(&text[..kept])?;
            self.1 -= kept;
            if kept < text.len() { Err(fmt::Error) } else { Ok(()) }
        }
    }

    write!(Clip(f, SHOWN_BYTES), "{whole}").or_else(|_| f.write_char('…'))
}
