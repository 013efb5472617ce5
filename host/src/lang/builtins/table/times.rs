//! Rows for times, all of which read the manifest's time zone.

use jiff::Timestamp;
use jiff::civil::DateTime;

use crate::lang::builtins::{Arguments, Body, Builtin, Kinds, Prepare};
use crate::value::{SECOND, Time, Value, scale_decimal};

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "time",
        parameters: &["X"],
        accepts: &[Kinds::NUMBER.or(Kinds::TEXT).or(Kinds::TIME)],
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
        body: Body::Function(Kinds::TIME, |args| match args.value(0) {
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
        name: "hour",
        parameters: &["Time"],
        accepts: &[Kinds::TIME],
        doc: "The hour of `Time` in the manifest's time zone, from 0 to 23.",
        examples: &[
            (r#"hour(time("2026-01-11T23:30:00Z"))"#, Ok("0")),
            (r#"hour(time("2026-07-11T23:30:00Z"))"#, Ok("1")),
            (r#"hour("23:30")"#, Err(r#"`hour` cannot take "23:30", which is text"#)),
        ],
        prepare: Prepare::Zone,
        body: Body::Function(Kinds::NUMBER, |args| Ok(Value::Int(local(args)?.hour().into()))),
    },
    Builtin {
        name: "minute",
        parameters: &["Time"],
        accepts: &[Kinds::TIME],
        doc: "The minute of `Time` in the manifest's time zone, from 0 to 59.",
        examples: &[(r#"minute(time("2026-01-11T23:30:00Z"))"#, Ok("30"))],
        prepare: Prepare::Zone,
        body: Body::Function(Kinds::NUMBER, |args| Ok(Value::Int(local(args)?.minute().into()))),
    },
    Builtin {
        name: "weekday",
        parameters: &["Time"],
        accepts: &[Kinds::TIME],
        doc: "The day of the week of `Time` in the manifest's time zone. Monday is 1, and Sunday is 7.",
        examples: &[
            (r#"weekday(time("2026-01-11T23:30:00Z"))"#, Ok("1")),
            (r#"weekday(time("2026-01-11T12:00:00Z"))"#, Ok("7")),
        ],
        prepare: Prepare::Zone,
        body: Body::Function(Kinds::NUMBER, |args| {
            Ok(Value::Int(local(args)?.weekday().to_monday_one_offset().into()))
        }),
    },
    Builtin {
        name: "date",
        parameters: &["Time"],
        accepts: &[Kinds::TIME],
        doc: "The date of `Time` in the manifest's time zone, as text. Such texts sort in the order of their dates.",
        examples: &[(r#"date(time("2026-01-11T23:30:00Z"))"#, Ok(r#""2026-01-12""#))],
        prepare: Prepare::Zone,
        body: Body::Function(Kinds::TEXT, |args| Ok(local(args)?.date().to_string().into())),
    },
];

fn local(args: &Arguments<'_>) -> Result<DateTime, String> {
    let Value::Time(time) = args.value(0) else { return Err(args.cannot_take(0)) };
    let stamp = Timestamp::from_nanosecond(time.as_nanos().into()).map_err(|_| args.overflow(0))?;
    Ok(args.zone().to_datetime(stamp))
}
