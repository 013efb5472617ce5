//! Rows for values of any kind.

use crate::lang::builtins::{Body, Builtin, Kinds, Prepare};
use crate::value::Value;

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "len",
        parameters: &["X"],
        accepts: &[Kinds::TEXT.or(Kinds::LIST).or(Kinds::RECORD)],
        doc: "The number of characters in text, of items in a list, or of fields in a record.",
        examples: &[
            (r#"len("naïve")"#, Ok("5")),
            ("len([1, [2, 3]])", Ok("2")),
            (r#"len({to: "ann"})"#, Ok("1")),
            ("len(42)", Err("`len` cannot take 42, which is a number")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::NUMBER, |args| match args.value(0) {
            Value::Text(text) => Ok(Value::Int(text.chars().count() as i64)),
            Value::List(items) => Ok(Value::Int(items.len() as i64)),
            Value::Record(record) => Ok(Value::Int(record.iter().len() as i64)),
            _ => Err(args.cannot_take(0)),
        }),
    },
    Builtin {
        name: "kind",
        parameters: &["X"],
        accepts: &[Kinds::ANY],
        doc: "One of `\"null\"`, `\"boolean\"`, `\"number\"`, `\"text\"`, `\"time\"`, `\"duration\"`, `\"steps\"`, \
              `\"list\"` and `\"record\"`.",
        examples: &[
            ("kind(2.5)", Ok(r#""number""#)),
            (r#"kind("2.5")"#, Ok(r#""text""#)),
            ("kind(3 steps)", Ok(r#""steps""#)),
            ("kind([1])", Ok(r#""list""#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::TEXT, |args| {
            Ok(Kinds::of(args.value(0)).names().next().unwrap_or_default().into())
        }),
    },
    Builtin {
        name: "get",
        parameters: &["Record", "Field", "Default"],
        accepts: &[Kinds::RECORD.or(Kinds::LIST).or(Kinds::NULL), Kinds::TEXT.or(Kinds::NUMBER), Kinds::ANY],
        doc: "The field of `Record` that the text `Field` names, or `Default` if it is missing or null. A list takes \
              a position in place of a name. Null has no fields, so calls can be nested.",
        examples: &[
            (r#"get({a: 1}, "a", 0)"#, Ok("1")),
            (r#"get({a: 1}, "b", 0)"#, Ok("0")),
            (r#"get({a: null}, "a", 0)"#, Ok("0")),
            (r#"get(null, "a", 0)"#, Ok("0")),
            (r#"get(["x"], 1, "none")"#, Ok(r#""none""#)),
            (r#"get("a", "a", 0)"#, Err(r#"`get` cannot take "a", which is text"#)),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::ANY, |args| {
            let found = match (args.value(0), args.value(1)) {
                (Value::Record(record), _) => record.get(args.text(1)?),
                (Value::List(items), _) => usize::try_from(args.integer(1)?).ok().and_then(|at| items.get(at)),
                (Value::Null, Value::Text(_) | Value::Int(_) | Value::Float(_)) => None,
                (Value::Null, _) => return Err(args.cannot_take(1)),
                _ => return Err(args.cannot_take(0)),
            };
            Ok(found.filter(|value| !matches!(value, Value::Null)).unwrap_or(args.value(2)).clone())
        }),
    },
    Builtin {
        name: "texts",
        parameters: &["X"],
        accepts: &[Kinds::ANY],
        doc: "Every text in `X`, at any depth, with repeats. Items come in their order, and fields in the order of \
              their names. The names themselves are left out.",
        examples: &[
            (r#"texts({a: ["x", {b: "y"}], n: 1})"#, Ok(r#"["x", "y"]"#)),
            (r#"texts("x")"#, Ok(r#"["x"]"#)),
            ("texts(7)", Ok("[]")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Function(Kinds::LIST, |args| {
            let mut list = Vec::new();
            args.each_text(0, |args, text| args.push(&mut list, text.clone().into()))?;
            Ok(list.into())
        }),
    },
    Builtin {
        name: "mentions",
        parameters: &["X", "Part"],
        accepts: &[Kinds::ANY, Kinds::TEXT],
        doc: "Whether the text `Part` occurs within one of [`texts(X)`](#texts). Case counts.",
        examples: &[
            (r#"mentions({a: ["the key"]}, "key")"#, Ok("true")),
            (r#"mentions({key: 1}, "key")"#, Ok("false")),
            ("mentions([66], 66)", Err("`mentions` cannot take 66, which is a number")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| {
            let part = args.text(1)?;
            let mut found = false;
            let mut bytes = 0;
            args.each_text(0, |args, text| {
                if !found && text.len() >= part.len() {
                    args.count_read(&mut bytes, text.len())?;
                    found = text.contains(part);
                }
                Ok(())
            })?;
            Ok(found)
        }),
    },
];
