//! The data that rules, inputs and plugins exchange.
//!
//! Values are immutable and share their contents, so copying one into a fact, an index or an output is cheap. They have
//! one total order, in which equal numbers are equal whatever their type; indexes, hashes and the order of effects all
//! follow it. Each value is [measured](Value::measure) where it enters or is built, so later walks over it need no limit.

mod decimal;
mod display;
mod literal;
mod order;
pub(crate) mod shared;
mod size;
mod stored;
pub(crate) mod sum;
mod text;
mod time;
mod tuple;

use std::sync::Arc;

pub(crate) use decimal::{Decimal, remainder};
pub(crate) use display::{Call, Clipped, Plain, Short};
pub(crate) use literal::{write_seconds, write_text};
pub(crate) use order::Spelled;
pub(crate) use size::bytes_of;
pub(crate) use stored::Stored;
pub use text::Text;
pub use time::Time;
pub(crate) use time::{SECOND, scale_decimal};
pub(crate) use tuple::Tuple;

/// How deeply lists and records may nest. It keeps every recursive walk over a value within the stack.
pub(crate) const MAX_DEPTH: usize = 64;
/// How many parts one value may have. Sharing lets a rule double a value at no cost, but not hash or print it.
pub(crate) const MAX_PARTS: usize = 1_000_000;

/// A value in the rule language.
///
/// Numbers compare exactly, so `Int(1) == Float(1.0)`. Kinds sort in the order of the variants.
#[derive(Debug, Default)]
#[non_exhaustive]
pub enum Value {
    /// `null`.
    #[default]
    Null,
    /// `true` or `false`.
    Bool(bool),
    /// A 64-bit integer.
    Int(i64),
    /// A float. The engine refuses one that is infinite or not a number.
    Float(f64),
    /// Text.
    Text(Text),
    /// A moment.
    Time(Time),
    /// A duration, in nanoseconds.
    Duration(i64),
    /// A count of steps, as in `3 steps`.
    Steps(i64),
    /// A list.
    List(Arc<[Value]>),
    /// Named fields.
    Record(Record),
}

/// Integers are most of what a step copies, so they skip the dispatch over every kind.
impl Clone for Value {
    #[inline(always)]
    fn clone(&self) -> Value {
        match self {
            Value::Int(n) => Value::Int(*n),
            _ => self.clone_any(),
        }
    }

    #[inline(always)]
    fn clone_from(&mut self, source: &Value) {
        match (self, source) {
            (Value::Int(own), Value::Int(n)) => *own = *n,
            (this, _) => this.replace_with(source),
        }
    }
}

impl Value {
    #[inline(never)]
    fn replace_with(&mut self, source: &Value) {
        *self = if let Value::Text(text) = source { Value::Text(text.clone()) } else { source.clone_any() };
    }

    #[inline(never)]
    fn clone_any(&self) -> Value {
        match self {
            Value::Text(text) => Value::Text(text.clone()),
            Value::Null => Value::Null,
            Value::Bool(b) => Value::Bool(*b),
            Value::Int(n) => Value::Int(*n),
            Value::Float(x) => Value::Float(*x),
            Value::Time(time) => Value::Time(*time),
            Value::Duration(nanos) => Value::Duration(*nanos),
            Value::Steps(count) => Value::Steps(*count),
            Value::List(items) => Value::List(items.clone()),
            Value::Record(record) => Value::Record(record.clone()),
        }
    }

    /// The field of this name, if this is a record that has it.
    pub fn field(&self, name: &str) -> Option<&Value> {
        match self {
            Value::Record(record) => record.get(name),
            _ => None,
        }
    }

    /// The text, if this is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The kind, as messages name it.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Value::Null => "null",
            Value::Bool(_) => "a boolean",
            Value::Int(_) | Value::Float(_) => "a number",
            Value::Text(_) => "text",
            Value::Time(_) => "a time",
            Value::Duration(_) => "a duration",
            Value::Steps(_) => "a step count",
            Value::List(_) => "a list",
            Value::Record(_) => "a record",
        }
    }

    /// A list or record with the parts for which `replace` gives another, or `None` if it gives none. It is given each
    /// part with its position, and with its name if it is a field.
    pub(crate) fn with_parts(
        &self,
        mut replace: impl FnMut(usize, Option<&Text>, &Value) -> Option<Value>,
    ) -> Option<Value> {
        match self {
            Value::List(items) => {
                let mut copy = None;
                for (position, item) in items.iter().enumerate() {
                    if let Some(other) = replace(position, None, item) {
                        copy.get_or_insert_with(|| items.to_vec())[position] = other;
                    }
                }
                copy.map(Value::from)
            }
            Value::Record(record) => {
                let mut copy = None;
                for (position, (name, field)) in record.iter().enumerate() {
                    if let Some(other) = replace(position, Some(name), field) {
                        copy.get_or_insert_with(|| record.0.to_vec())[position].1 = other;
                    }
                }
                copy.map(|fields| Value::Record(Record(fields.into())))
            }
            _ => None,
        }
    }

    /// What `in` ranges over: a list's items, or a record's field names.
    pub(crate) fn members(&self) -> Result<Arc<[Value]>, String> {
        match self {
            Value::List(items) => Ok(items.clone()),
            Value::Record(record) => Ok(record.iter().map(|(name, _)| name.clone().into()).collect()),
            _ => Err(format!("`in` needs a list or a record, but {} is {}", Short(self), self.kind())),
        }
    }

    #[cold]
    pub(crate) fn not_a_length(&self) -> String {
        format!("{} is {}, not a duration or a number of steps", Short(self), self.kind())
    }

    /// Counts the value's parts, and refuses one that is too deep, too large or not finite.
    #[inline]
    pub(crate) fn measure(&self) -> Result<usize, String> {
        let mut parts = 1;
        if matches!(self, Value::Float(_) | Value::List(_) | Value::Record(_)) {
            self.measure_inside(0, &mut parts)?;
        }
        Ok(parts)
    }

    fn measure_inside(&self, depth: usize, parts: &mut usize) -> Result<(), String> {
        let mut visit = |child: &Value| {
            *parts += 1;
            if *parts > MAX_PARTS {
                return Err(format!("a value has more than {MAX_PARTS} parts"));
            }
            child.measure_inside(depth + 1, parts)
        };
        match self {
            Value::Float(x) if !x.is_finite() => Err(format!("{x} is not a finite number")),
            Value::List(_) | Value::Record(_) if depth >= MAX_DEPTH => {
                Err(format!("a value is nested more than {MAX_DEPTH} deep"))
            }
            Value::List(items) => items.iter().try_for_each(visit),
            Value::Record(record) => record.iter().try_for_each(|(_, value)| visit(value)),
            _ => Ok(()),
        }
    }
}

/// Up to this many fields, looking at each beats bisection.
const SCANNED_FIELDS: usize = 16;

/// Named fields, sorted by name. Collect one from pairs; of a repeated name, the last is kept.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Record(Arc<[(Text, Value)]>);

impl Record {
    /// The value of a field.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let position = self.0.binary_search_by(|(field, _)| field.as_str().cmp(name)).ok()?;
        self.0.get(position).map(|(_, value)| value)
    }

    /// The fields, in order of name.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Text, &Value)> {
        self.0.iter().map(|(name, value)| (name, value))
    }

    pub(crate) fn from_sorted<const N: usize>(fields: [(Text, Value); N]) -> Record {
        debug_assert!(fields.is_sorted_by(|a, b| a.0 < b.0));
        Record(fields.into())
    }

    /// As [`get`](Self::get). Short names compare faster as [`Text`] than as slices.
    #[inline]
    pub(crate) fn find(&self, name: &Text) -> Option<&Value> {
        if self.0.len() > SCANNED_FIELDS {
            return self.get(name);
        }
        self.0.iter().find(|(field, _)| field == name).map(|(_, value)| value)
    }

    /// Takes the fields out of `fields`, or gives the name that is repeated.
    pub(crate) fn from_distinct(fields: &mut [(Text, Value)]) -> Result<Record, Text> {
        fields.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        match fields.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => Err(pair[0].0.clone()),
            None => Ok(Record(fields.iter_mut().map(std::mem::take).collect())),
        }
    }
}

impl<K: Into<Text>, V: Into<Value>> FromIterator<(K, V)> for Record {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut fields: Vec<(Text, Value)> = pairs.into_iter().map(|(k, v)| (k.into(), v.into())).collect();
        fields.reverse();
        fields.sort_by(|a, b| a.0.cmp(&b.0));
        fields.dedup_by(|a, b| a.0 == b.0);
        Record(fields.into())
    }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Value::$variant(value.into())
            }
        }
    )*};
}

value_from!(bool => Bool, i32 => Int, u32 => Int, i64 => Int, f64 => Float, &str => Text, String => Text);
value_from!(Text => Text, Time => Time, Vec<Value> => List, Record => Record);
