//! Every built-in function and test. Hints and the manual list them in this order.
//!
//! After a change here, `UPDATE_EXPECTED=1 cargo test --lib builtins` runs the examples and rewrites the manual.

use super::{Body, Builtin, Gives, Prepare};
use crate::value::{SECOND, Time, Value, scale_decimal};

pub(super) static BUILTINS: &[Builtin] = &[
    Builtin {
        name: "len",
        parameters: &["X"],
        doc: "The number of characters in text, of items in a list, or of fields in a record.",
        examples: &[
            (r#"len("naïve")"#, Ok("5")),
            ("len([1, [2, 3]])", Ok("2")),
            (r#"len({to: "ann"})"#, Ok("1")),
            ("len(42)", Err("`len` cannot take 42, which is a number")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Gives::Number, |args| match args.value(0) {
            Value::Text(text) => Ok(Value::Int(text.chars().count() as i64)),
            Value::List(items) => Ok(Value::Int(items.len() as i64)),
            Value::Record(record) => Ok(Value::Int(record.iter().len() as i64)),
            _ => Err(args.cannot_take(0)),
        }),
    },
    Builtin {
        name: "lower",
        parameters: &["X"],
        doc: "The text `X` in lower case.",
        examples: &[
            (r#"lower("Café OLÉ")"#, Ok(r#""café olé""#)),
            ("lower(null)", Err("`lower` cannot take null, which is null")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Gives::Text, |args| Ok(args.text(0)?.to_lowercase().into())),
    },
    Builtin {
        name: "abs",
        parameters: &["X"],
        doc: "A number or a duration without its sign.",
        examples: &[
            ("abs(-3)", Ok("3")),
            ("abs(-2.5)", Ok("2.5")),
            ("abs(1m - 90s)", Ok("30s")),
            (r#"abs("-3")"#, Err(r#"`abs` cannot take "-3", which is text"#)),
            ("abs(-9223372036854775808)", Err("`abs` of -9223372036854775808 overflows")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Gives::Any, |args| match args.value(0) {
            Value::Int(n) => n.checked_abs().map(Value::Int).ok_or_else(|| args.overflow(0)),
            Value::Float(x) => Ok(Value::Float(x.abs())),
            Value::Duration(nanos) => nanos.checked_abs().map(Value::Duration).ok_or_else(|| args.overflow(0)),
            _ => Err(args.cannot_take(0)),
        }),
    },
    Builtin {
        name: "time",
        parameters: &["X"],
        doc: "The time that `X` stands for: a number of seconds, or RFC 3339 text. Text with no offset is read in the \
              manifest's time zone. A time stays as it is.",
        examples: &[
            ("time(60)", Ok(r#"time("1970-01-01T00:01:00Z")"#)),
            ("time(1.5)", Ok("time(0) + 1500ms")),
            (r#"time("2026-01-12T08:00:00Z")"#, Ok("time(1768204800)")),
            (r#"time("2026-01-12T09:00:00")"#, Ok(r#"time("2026-01-12T08:00:00Z")"#)),
            ("time(time(60))", Ok("time(60)")),
            (r#"time("noon")"#, Err(r#""noon" is not an RFC 3339 time such as "2026-01-12T08:00:00Z""#)),
            ("time(1768204800000)", Err("`time` of 1768204800000 overflows")),
            ("time(1m)", Err("`time` cannot take 1m, which is a duration")),
        ],
        prepare: Prepare::Zone,
        body: Body::Function(Gives::Time, |args| match args.value(0) {
            Value::Text(text) => Time::from_text(text, args.zone()).map(Value::Time),
            seconds @ (Value::Int(_) | Value::Float(_)) => {
                let nanos = scale_decimal(&seconds.to_string(), SECOND).ok_or_else(|| args.overflow(0))?;
                Ok(Value::Time(Time::from_nanos(nanos)))
            }
            Value::Time(time) => Ok(Value::Time(*time)),
            _ => Err(args.cannot_take(0)),
        }),
    },
    Builtin {
        name: "contains",
        parameters: &["Text", "Part"],
        doc: "Whether the text `Part` occurs within `Text`. If the first argument is a list, whether `Part` is one of \
              its items; if it is a record, whether `Part` is the name of one of its fields.",
        examples: &[
            (r#"contains("rm -rf /", "-rf")"#, Ok("true")),
            ("contains([1, 2], 2)", Ok("true")),
            (r#"contains(["rm -rf /"], "-rf")"#, Ok("false")),
            (r#"contains({to: "ann"}, "to")"#, Ok("true")),
            (r#"contains({to: "ann"}, "ann")"#, Ok("false")),
            (r#"contains("route 66", 66)"#, Err("this test needs text, but 66 is a number")),
            ("contains(null, 66)", Err("this test needs text, but null is null")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| match args.value(0) {
            Value::List(items) => Ok(items.contains(args.value(1))),
            Value::Record(record) => Ok(args.value(1).as_str().is_some_and(|name| record.get(name).is_some())),
            _ => Ok(args.text(0)?.contains(args.text(1)?)),
        }),
    },
    Builtin {
        name: "starts_with",
        parameters: &["Text", "Part"],
        doc: "Whether `Text` starts with the text `Part`.",
        examples: &[
            (r#"starts_with("/etc/passwd", "/etc/")"#, Ok("true")),
            (r#"starts_with("/ETC/passwd", "/etc/")"#, Ok("false")),
            ("starts_with([1, 2], 1)", Err("this test needs text, but [1, 2] is a list")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| Ok(args.text(0)?.starts_with(args.text(1)?))),
    },
    Builtin {
        name: "ends_with",
        parameters: &["Text", "Part"],
        doc: "Whether `Text` ends with the text `Part`.",
        examples: &[
            (r#"ends_with("key.pem", ".pem")"#, Ok("true")),
            (r#"ends_with("key.pem.txt", ".pem")"#, Ok("false")),
            (r#"ends_with("v2", 2)"#, Err("this test needs text, but 2 is a number")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| Ok(args.text(0)?.ends_with(args.text(1)?))),
    },
    Builtin {
        name: "matches",
        parameters: &["Text", "Part"],
        doc: "Whether the regular expression `Part` matches anywhere in `Text`. The search takes linear time. The \
              syntax is that of Rust's `regex` crate, which has no look-around and no back-references. A constant \
              expression is compiled when the policy loads, and a bad one is refused then. Any other is compiled at \
              each call.",
        examples: &[
            (r#"matches("sudo reboot", "\\b(sudo|doas)\\b")"#, Ok("true")),
            (r#"matches("order 66", "^[0-9]+$")"#, Ok("false")),
            (r#"matches(66, "6")"#, Err("this test needs text, but 66 is a number")),
            (r#"matches("a", "(")"#, Err(r#""(" is not a usable regular expression: unclosed group"#)),
        ],
        prepare: Prepare::Regex(1),
        body: Body::Test(|args| {
            let text = args.text(0)?;
            args.with_regex(1, |regex| regex.is_match(text))
        }),
    },
];
