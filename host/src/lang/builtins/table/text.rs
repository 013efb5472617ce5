//! Rows that take text apart, put it together and read values from it.

use std::fmt::Write;

use crate::lang::builtins::{Arguments, Body, Builtin, Kinds, MORE, Prepare, Written};
use crate::value::{Short, Value};
use crate::wire::json;

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "lower",
        parameters: &["X"],
        accepts: &[Kinds::TEXT],
        doc: "The text `X` in lower case.",
        examples: &[
            (r#"lower("Café OLÉ")"#, Ok(r#""café olé""#)),
            ("lower(null)", Err("`lower` cannot take null, which is null")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| Ok(args.text(0)?.to_lowercase().into())),
    },
    Builtin {
        name: "upper",
        parameters: &["X"],
        accepts: &[Kinds::TEXT],
        doc: "The text `X` in upper case.",
        examples: &[
            (r#"upper("Straße")"#, Ok(r#""STRASSE""#)),
            ("upper(1)", Err("`upper` cannot take 1, which is a number")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| args.made(args.text(0)?.to_uppercase())),
    },
    Builtin {
        name: "trim",
        parameters: &["X"],
        accepts: &[Kinds::TEXT],
        doc: "The text `X` without the white space at either end, as Unicode defines that.",
        examples: &[(r#"trim(" a b\n")"#, Ok(r#""a b""#))],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| Ok(args.text(0)?.trim().into())),
    },
    Builtin {
        name: "split",
        parameters: &["Text", "Separator"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "The pieces of `Text` between each `Separator` and the next, empty ones too. An empty `Separator` gives \
              the characters.",
        examples: &[
            (r#"split("a,b,,c", ",")"#, Ok(r#"["a", "b", "", "c"]"#)),
            (r#"split("", ",")"#, Ok(r#"[""]"#)),
            (r#"split("né", "")"#, Ok(r#"["n", "é"]"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::LIST, split),
    },
    Builtin {
        name: "join",
        parameters: &["List", "Separator"],
        accepts: &[Kinds::LIST, Kinds::TEXT],
        doc: "The items of `List`, each written as by [`text`](#text), with `Separator` between them.",
        examples: &[
            (r#"join(["a", "b"], "-")"#, Ok(r#""a-b""#)),
            (r#"join([1, 2.5], ", ")"#, Ok(r#""1, 2.5""#)),
            (r#"join([], "-")"#, Ok(r#""""#)),
            (r#"join("ab", "-")"#, Err(r#"`join` cannot take "ab", which is text"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| {
            let Value::List(items) = args.value(0) else { return Err(args.cannot_take(0)) };
            let separator = args.text(1)?;
            written(args, items.iter(), separator)
        }),
    },
    Builtin {
        name: "text",
        parameters: &["X", MORE],
        accepts: &[Kinds::ANY],
        doc: "The arguments, written one after another. Text is written as it is, and any other value as a message \
              shows it.",
        examples: &[
            (r#"text("id-", 7)"#, Ok(r#""id-7""#)),
            (r#"text(2.50, " ", 3.0, " ", null, " ", true, " ", 90s)"#, Ok(r#""2.5 3 null true 90s""#)),
            (r#"text(["a", {n: 1}])"#, Ok(r#""[\"a\", {n: 1}]""#)),
            ("text(time(1768204800))", Ok(r#""2026-01-12T08:00:00Z""#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| written(args, args.values.iter().copied(), "")),
    },
    Builtin {
        name: "slice",
        parameters: &["X", "From", "To"],
        accepts: &[Kinds::TEXT.or(Kinds::LIST), Kinds::NUMBER, Kinds::NUMBER],
        doc: "The characters of text, or the items of a list, from position `From` up to but not including `To`. \
              Positions are whole numbers, and count from 0. One below 0 counts as 0, and one past the end as the \
              end.",
        examples: &[
            (r#"slice("héllo", 1, 3)"#, Ok(r#""él""#)),
            ("slice([1, 2, 3], 1, 99)", Ok("[2, 3]")),
            (r#"slice("abc", -1, 2)"#, Ok(r#""ab""#)),
            (r#"slice("abc", 2, 1)"#, Ok(r#""""#)),
            (r#"slice("abc", 0.5, 2)"#, Err("`slice` needs a whole number, not 0.5")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT.or(Kinds::LIST), slice),
    },
    Builtin {
        name: "number",
        parameters: &["X"],
        accepts: &[Kinds::TEXT.or(Kinds::NUMBER)],
        doc: "The number that the text `X` spells in decimal. It may have a sign, a fraction, an exponent, and white \
              space around it. A number stays as it is.",
        examples: &[
            (r#"number("12.5")"#, Ok("12.5")),
            (r#"number(" -007 ")"#, Ok("-7")),
            (r#"number("1e3")"#, Ok("1000")),
            ("number(4)", Ok("4")),
            (r#"number("1,000")"#, Err(r#""1,000" is not a number"#)),
            (r#"number("NaN")"#, Err(r#""NaN" is not a number"#)),
            (r#"number("9223372036854775808")"#, Err(r#"`number` of "9223372036854775808" overflows"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::NUMBER, number),
    },
    Builtin {
        name: "json",
        parameters: &["Text"],
        accepts: &[Kinds::TEXT],
        doc: "The value that `Text` spells in JSON. As in an input, a repeated key and an integer past 64 bits are \
              errors.",
        examples: &[
            (r#"json("{\"a\": [1, null]}")"#, Ok("{a: [1, null]}")),
            (r#"json("[1")"#, Err(r#""[1" is not JSON: expected `,` or `]`, found the end of the text at column 3"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(
            Kinds::NULL.or(Kinds::BOOLEAN).or(Kinds::NUMBER).or(Kinds::TEXT).or(Kinds::LIST).or(Kinds::RECORD),
            |args| {
                let text = args.text(0)?;
                args.charge(text.len() / 8);
                json::parse(text).map_err(|error| format!("{} is not JSON: {error}", Short(args.value(0))))
            },
        ),
    },
];

fn split(args: &mut Arguments<'_>) -> Result<Value, String> {
    let text = args.text(0)?;
    let separator = args.text(1)?;
    let mut pieces = Vec::new();
    for piece in text.split(separator).filter(|piece| !(separator.is_empty() && piece.is_empty())) {
        args.push(&mut pieces, piece.into())?;
    }
    Ok(pieces.into())
}

fn written<'v>(
    args: &mut Arguments<'_>,
    values: impl Iterator<Item = &'v Value>,
    separator: &str,
) -> Result<Value, String> {
    let mut out = Written::default();
    for (position, value) in values.enumerate() {
        let before = if position > 0 { separator } else { "" };
        let length = out.len();
        let fits = match value {
            Value::Text(text) => out.write_str(before).and_then(|()| out.write_str(text)),
            _ => write!(out, "{before}{value}"),
        };
        // Formatting is slower than copying.
        args.charge(1 + if value.as_str().is_some() { 0 } else { (out.len() - length) / 4 });
        if fits.is_err() {
            break;
        }
    }
    out.finish(args)
}

fn slice(args: &mut Arguments<'_>) -> Result<Value, String> {
    let from = usize::try_from(args.integer(1)?).unwrap_or(0);
    let count = usize::try_from(args.integer(2)?).unwrap_or(0).saturating_sub(from);
    match args.value(0) {
        Value::Text(text) => {
            let after = |text: &str, count: usize| text.char_indices().nth(count).map_or(text.len(), |(at, _)| at);
            let rest = &text[after(text, from)..];
            Ok(rest[..after(rest, count)].into())
        }
        Value::List(items) => Ok(Value::List(items.iter().skip(from).take(count).cloned().collect())),
        _ => Err(args.cannot_take(0)),
    }
}

fn number(args: &mut Arguments<'_>) -> Result<Value, String> {
    if let number @ (Value::Int(_) | Value::Float(_)) = args.value(0) {
        return Ok(number.clone());
    }
    let numeral = args.text(0)?.trim();
    // Rust also reads `inf` and `NaN`, which have no digit.
    let read = numeral.parse::<f64>().ok().filter(|_| numeral.contains(|c: char| c.is_ascii_digit()));
    let float = read.ok_or_else(|| format!("{} is not a number", Short(args.value(0))))?;
    let value = if numeral.contains(['.', 'e', 'E']) {
        float.is_finite().then_some(Value::Float(float))
    } else {
        numeral.parse().ok().map(Value::Int)
    };
    value.ok_or_else(|| args.overflow(0))
}
