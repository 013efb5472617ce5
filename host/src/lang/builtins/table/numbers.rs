//! Rows for numbers.

use crate::lang::builtins::{Arguments, Body, Builtin, Kinds, Prepare};
use crate::value::{Decimal, Value};

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "abs",
        parameters: &["X"],
        accepts: &[Kinds::NUMBER.or(Kinds::DURATION)],
        doc: "A number or a duration without its sign.",
        examples: &[
            ("abs(-3)", Ok("3")),
            ("abs(-2.5)", Ok("2.5")),
            ("abs(1m - 90s)", Ok("30s")),
            (r#"abs("-3")"#, Err(r#"`abs` cannot take "-3", which is text"#)),
            ("abs(-9223372036854775808)", Err("`abs` of -9223372036854775808 overflows")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::NUMBER.or(Kinds::DURATION), |args| match args.value(0) {
            Value::Int(n) => n.checked_abs().map(Value::Int).ok_or_else(|| args.overflow(0)),
            Value::Float(x) => Ok(Value::Float(x.abs())),
            Value::Duration(nanos) => nanos.checked_abs().map(Value::Duration).ok_or_else(|| args.overflow(0)),
            _ => Err(args.cannot_take(0)),
        }),
    },
    Builtin {
        name: "round",
        parameters: &["X", "Places"],
        accepts: &[Kinds::NUMBER, Kinds::NUMBER],
        doc: "`X` rounded to `Places` digits after the point, which is a whole number and may be negative. A half \
              rounds away from zero, as the decimal is written.",
        examples: &[
            ("round(2.675, 2)", Ok("2.68")),
            ("round(-2.5, 0)", Ok("-3")),
            ("round(1250, -2)", Ok("1300")),
            ("round(9223372036854775807, -1)", Err("`round` of 9223372036854775807 overflows")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::NUMBER, |args| {
            let rounded = Decimal::of(args.value(0)).ok_or_else(|| args.cannot_take(0))?.rounded(args.integer(1)?);
            let value = match args.value(0) {
                Value::Int(_) => rounded.to_integer().map(Value::Int),
                _ => rounded.to_float().map(Value::Float),
            };
            value.ok_or_else(|| args.overflow(0))
        }),
    },
    Builtin {
        name: "floor",
        parameters: &["X"],
        accepts: &[Kinds::NUMBER],
        doc: "The greatest whole number that is not above `X`. It is an integer if it fits in 64 bits.",
        examples: &[("floor(2.5)", Ok("2")), ("floor(-2.5)", Ok("-3")), ("floor(1e30)", Ok("1e30"))],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::NUMBER, |args| whole(args, f64::floor)),
    },
    Builtin {
        name: "ceil",
        parameters: &["X"],
        accepts: &[Kinds::NUMBER],
        doc: "The least whole number that is not below `X`. It is an integer if it fits in 64 bits.",
        examples: &[("ceil(2.1)", Ok("3")), ("ceil(-2.5)", Ok("-2")), ("ceil(7)", Ok("7"))],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::NUMBER, |args| whole(args, f64::ceil)),
    },
];

fn whole(args: &Arguments<'_>, round: fn(f64) -> f64) -> Result<Value, String> {
    match *args.value(0) {
        Value::Int(n) => Ok(Value::Int(n)),
        Value::Float(x) => {
            let rounded = Value::Float(round(x));
            Ok(rounded.as_integer().map_or(rounded, Value::Int))
        }
        _ => Err(args.cannot_take(0)),
    }
}
