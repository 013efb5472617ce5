//! The types of declarations, and which values fit them.
//!
//! JSON has no times or durations, so text stands for them. It is [converted](Types::convert) as it comes in, and only
//! then [checked](Type::misfit). Rules and history never see such text.

mod cell;

use std::fmt;

use super::{Fact, Pat};
use crate::value::{Call, Text, Time, Value};

/// What one argument, field or item may be.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Type {
    #[default]
    Any,
    Text,
    Number,
    Integer,
    Boolean,
    Time,
    Duration,
    List(Box<Type>),
    /// A record may have more fields than these.
    Record(Vec<(Text, Type)>),
    /// That of a name with `?`. It may be null, and a field may be left out.
    Optional(Box<Type>),
}

/// A part of a value that does not fit its type. It holds none of the value, which may be secret.
struct Misfit {
    /// From the whole to the part, as in `.cc[1]`.
    path: String,
    problem: String,
}

impl Misfit {
    fn inside(mut self, step: impl fmt::Display) -> Misfit {
        self.path.insert_str(0, &step.to_string());
        self
    }
}

impl Type {
    const NAMES: [(&str, Type); 7] = [
        ("text", Type::Text),
        ("number", Type::Number),
        ("integer", Type::Integer),
        ("boolean", Type::Boolean),
        ("time", Type::Time),
        ("duration", Type::Duration),
        ("any", Type::Any),
    ];

    pub fn named(word: &str) -> Option<Type> {
        Self::NAMES.into_iter().find(|(name, _)| *name == word).map(|(_, named)| named)
    }

    pub fn names<'a>() -> impl Iterator<Item = &'a str> {
        Self::NAMES.into_iter().map(|(name, _)| name)
    }

    /// The type without its `?`.
    pub fn required(&self) -> &Type {
        match self {
            Type::Optional(inner) => inner,
            other => other,
        }
    }

    pub fn is_optional(&self) -> bool {
        matches!(self, Type::Optional(_))
    }

    pub fn has_times(&self) -> bool {
        match self {
            Type::Time | Type::Duration => true,
            Type::List(inner) | Type::Optional(inner) => inner.has_times(),
            Type::Record(fields) => fields.iter().any(|(_, field)| field.has_times()),
            _ => false,
        }
    }

    /// `value` with each part that `replace` has another for, or `None` if it has none.
    fn replaced(&self, value: &Value, replace: fn(&Type, &Value) -> Option<Value>) -> Option<Value> {
        match (self.required(), value) {
            (Type::List(item), Value::List(_)) => value.with_parts(|_, _, part| item.replaced(part, replace)),
            (Type::Record(fields), Value::Record(_)) => value.with_parts(|_, name, part| {
                let (_, field) = fields.iter().find(|(known, _)| Some(known) == name)?;
                field.replaced(part, replace)
            }),
            (plain, _) => replace(plain, value),
        }
    }

    /// `value` with times and durations for the text that stands for them, or `None` if it has no such text.
    pub fn converted(&self, value: &Value) -> Option<Value> {
        self.replaced(value, |declared, value| match (declared, value) {
            (Type::Time, Value::Text(text)) => Time::from_rfc3339(text).ok().map(Value::Time),
            (Type::Duration, Value::Text(text)) => duration_from(text).map(Value::Duration),
            _ => None,
        })
    }

    /// The reverse of [`converted`](Self::converted).
    pub fn written(&self, value: &Value) -> Option<Value> {
        self.replaced(value, |declared, value| match (declared, value) {
            (Type::Time, Value::Time(time)) => {
                Some(jiff::Timestamp::from_nanosecond(time.as_nanos().into()).ok()?.to_string().into())
            }
            (Type::Duration, Value::Duration(nanos)) => {
                Some(jiff::SignedDuration::from_nanos(*nanos).to_string().into())
            }
            _ => None,
        })
    }

    /// Where `value`, which is called `name`, does not fit, and how.
    #[cfg_attr(not(feature = "formats"), expect(dead_code, reason = "only the readers of files need it"))]
    pub fn misfit_of(&self, name: &str, value: &Value) -> Option<(String, String)> {
        self.misfit(value).map(|Misfit { path, problem }| (format!("{name}{path}"), problem))
    }

    pub fn fits(&self, value: &Value) -> bool {
        self.misfit(value).is_none()
    }

    fn misfit(&self, value: &Value) -> Option<Misfit> {
        let found = match (self, value) {
            (Type::Any, _)
            | (Type::Optional(_), Value::Null)
            | (Type::Text, Value::Text(_))
            | (Type::Number | Type::Integer, Value::Int(_))
            | (Type::Number, Value::Float(_))
            | (Type::Boolean, Value::Bool(_))
            | (Type::Time, Value::Time(_))
            | (Type::Duration, Value::Duration(_)) => return None,
            (Type::Integer, Value::Float(x)) if x.fract() == 0.0 => return None,
            (Type::Optional(inner), _) => return inner.misfit(value),
            (Type::List(item), Value::List(items)) => {
                let misfit_at = |(at, value)| Some(item.misfit(value)?.inside(format_args!("[{at}]")));
                return items.iter().enumerate().find_map(misfit_at);
            }
            (Type::Record(fields), Value::Record(record)) => {
                return fields.iter().find_map(|(name, field)| {
                    let misfit = match record.find(name) {
                        Some(value) => field.misfit(value)?,
                        None if field.is_optional() => return None,
                        None => Misfit { path: String::new(), problem: "is missing".into() },
                    };
                    Some(misfit.inside(format_args!(".{name}")))
                });
            }
            (Type::Integer, Value::Float(_)) => "a number with a fraction",
            (Type::Time | Type::Duration, Value::Text(_)) => "other text",
            _ => value.kind(),
        };
        Some(Misfit { path: String::new(), problem: format!("must be {}, not {found}", self.wanted()) })
    }

    /// Converts and checks the `values` that a term of a `retract` compares with the parts of a value of this type.
    fn misfit_in_term(&self, term: &Pat, values: &mut [Value]) -> Option<Misfit> {
        match (self.required(), term) {
            (_, Pat::Check(slot)) => {
                if let Some(converted) = self.converted(&values[*slot]) {
                    values[*slot] = converted;
                }
                self.misfit(&values[*slot])
            }
            (Type::List(item), Pat::List(terms)) => {
                let misfit_at = |(at, term)| Some(item.misfit_in_term(term, values)?.inside(format_args!("[{at}]")));
                terms.iter().enumerate().find_map(misfit_at)
            }
            (Type::Record(fields), Pat::Record(terms)) => terms.iter().find_map(|(name, term)| {
                let (_, field) = fields.iter().find(|(known, _)| known == name)?;
                Some(field.misfit_in_term(term, values)?.inside(format_args!(".{name}")))
            }),
            _ => None,
        }
    }

    /// What fits, as messages name it.
    pub fn wanted(&self) -> &'static str {
        match self {
            Type::Any => "any value",
            Type::Text => "text",
            Type::Number => "a number",
            Type::Integer => "a whole number",
            Type::Boolean => "a boolean",
            Type::Time => "an RFC 3339 time such as \"2026-01-12T08:00:00Z\"",
            Type::Duration => "a duration such as \"90s\" or \"PT5M\"",
            Type::List(_) => "a list",
            Type::Record(_) => "a record",
            Type::Optional(inner) => inner.wanted(),
        }
    }
}

/// As a declaration writes it, but for the `?` of the whole.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Optional(inner) => inner.fmt(f),
            Type::List(item) => write!(f, "[{item}]"),
            Type::Record(fields) => {
                let field = |(name, field): &(Text, Type)| {
                    format!("{}{}: {field}", Call(name, &[]), if field.is_optional() { "?" } else { "" })
                };
                write!(f, "{{{}}}", fields.iter().map(field).collect::<Vec<_>>().join(", "))
            }
            plain => f.write_str(Self::NAMES.iter().find(|(_, named)| named == plain).map_or("", |(name, _)| name)),
        }
    }
}

/// Reads `90s`, `1h 30m`, `2d` or ISO 8601's `PT5M`. A day is 24 hours; months and years have no fixed length.
fn duration_from(text: &str) -> Option<i64> {
    let span: jiff::Span = text.parse().ok()?;
    let duration = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?;
    duration.as_nanos().try_into().ok()
}

/// The types of a declaration's arguments. One with braces has one argument, which is a record.
///
/// A declaration that gives no types has none here, and so costs nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Types {
    each: Vec<Type>,
    has_times: bool,
}

impl Types {
    pub fn positional(each: Vec<Type>) -> Types {
        if each.iter().all(|argument| *argument == Type::Any) {
            return Types::default();
        }
        Types { has_times: each.iter().any(Type::has_times), each }
    }

    pub fn of_fields(fields: Vec<(Text, Type)>) -> Types {
        if fields.iter().all(|(_, field)| *field.required() == Type::Any) {
            return Types::default();
        }
        Types::positional(vec![Type::Record(fields)])
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.each.is_empty()
    }

    pub fn has_times(&self) -> bool {
        self.has_times
    }

    /// The type of the argument at a position.
    pub fn at(&self, position: usize) -> &Type {
        self.each.get(position).unwrap_or(&Type::Any)
    }

    /// Turns text into the times and durations that it stands for.
    #[inline(always)]
    pub fn convert(&self, args: &mut [Value]) {
        if self.has_times {
            self.replace(args, Type::converted);
        }
    }

    /// Turns times and durations back into text that fits, for a host. JSON would show them as bare numbers.
    #[inline(always)]
    pub fn write_as_text(&self, args: &mut [Value]) {
        if self.has_times {
            self.replace(args, Type::written);
        }
    }

    #[inline(never)]
    fn replace(&self, args: &mut [Value], replaced: fn(&Type, &Value) -> Option<Value>) {
        for (declared, value) in self.each.iter().zip(args) {
            if let Some(other) = replaced(declared, value) {
                *value = other;
            }
        }
    }

    /// How the first of `args` that does not fit differs. `columns` has their names, unless they are one record.
    #[inline(always)]
    pub fn misfit(&self, name: &str, columns: &[Text], args: &[Value]) -> Option<String> {
        if self.is_empty() { None } else { self.first_misfit(name, columns, args) }
    }

    #[inline(never)]
    fn first_misfit(&self, name: &str, columns: &[Text], args: &[Value]) -> Option<String> {
        let misfit_at = |(at, value)| Some((at, self.at(at).misfit(value)?));
        let (at, Misfit { path, problem }) = args.iter().enumerate().find_map(misfit_at)?;
        let place = match columns.get(at) {
            Some(column) => format!("{column}{path}"),
            None => path.strip_prefix('.').unwrap_or(&path).to_owned(),
        };
        Some(format!("`{place}` of `{name}` {problem}"))
    }
}

impl Fact {
    /// As [`conform`](Self::conform), for the `values` in the `terms` of a `retract`. Text would match no time.
    #[inline(always)]
    pub fn conform_terms(&self, terms: &[Pat], values: &mut [Value]) -> Result<(), String> {
        if self.types.is_empty() { Ok(()) } else { self.misfit_in_terms(terms, values).map_or(Ok(()), Err) }
    }

    #[inline(never)]
    fn misfit_in_terms(&self, terms: &[Pat], values: &mut [Value]) -> Option<String> {
        terms.iter().zip(&self.types.each).zip(&self.columns).find_map(|((term, declared), column)| {
            let Misfit { path, problem } = declared.misfit_in_term(term, values)?;
            Some(format!("`{column}{path}` of `{}` {problem}", self.name))
        })
    }
}
