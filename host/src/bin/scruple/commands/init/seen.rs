//! Takes types from the values in a trace. Every one of those fits the type that comes of them.

use std::collections::BTreeMap;

use scruple::{Record, Value};

use super::types::{Field, MAX_DEPTH, Type};

/// A record inside an argument that has had more names than this is a table, whose names are data.
const MAX_FIELDS: usize = 64;
/// How many fields inside arguments a whole trace may have typed.
pub const MAX_NESTED_FIELDS: usize = 20_000;

/// The values that one argument, field or item has had.
#[derive(Default)]
pub struct Seen {
    /// How many were not null.
    values: u64,
    nulls: u64,
    kind: Kind,
}

#[derive(Default)]
enum Kind {
    #[default]
    Nothing,
    Plain(Type),
    List(Box<Seen>),
    Record(Fields),
}

/// The fields that some records have had.
#[derive(Default)]
pub struct Fields {
    pub records: u64,
    pub by_name: BTreeMap<String, Seen>,
}

impl Seen {
    /// `depth` counts the lists and records around the value, and `room` the fields that may yet be noted.
    pub fn add(&mut self, value: &Value, depth: usize, room: &mut usize) {
        let plain = match value {
            Value::Null => return self.nulls += 1,
            Value::Text(_) => Type::Text,
            // The next one may have a fraction.
            Value::Int(_) | Value::Float(_) => Type::Number,
            Value::Bool(_) => Type::Boolean,
            Value::Record(_) => Type::Record(Vec::new()),
            _ => Type::Any,
        };
        self.values += 1;
        if let Kind::Nothing = self.kind {
            self.kind = match value {
                Value::List(_) if depth < MAX_DEPTH => Kind::List(Box::default()),
                Value::Record(_) if depth < MAX_DEPTH => Kind::Record(Fields::default()),
                _ => Kind::Plain(plain.clone()),
            };
        }
        match (&mut self.kind, value) {
            (Kind::List(item), Value::List(items)) => {
                for value in items.iter() {
                    item.add(value, depth + 1, room);
                }
            }
            (Kind::Record(fields), Value::Record(record)) => {
                let new = record.iter().filter(|(name, _)| !fields.by_name.contains_key(name.as_str())).count();
                if new > *room || fields.by_name.len() + new > MAX_FIELDS {
                    self.kind = Kind::Plain(plain);
                } else {
                    *room -= new;
                    fields.add(record, depth + 1, room);
                }
            }
            (Kind::Plain(known), _) if *known == plain => {}
            _ => self.kind = Kind::Plain(Type::Any),
        }
    }

    fn declared(self) -> Type {
        match self.kind {
            Kind::Nothing => Type::Any,
            Kind::Plain(plain) => plain,
            // An item cannot be declared with `?`.
            Kind::List(item) => Type::List(if item.nulls > 0 { Type::Any } else { item.declared() }.into()),
            Kind::Record(fields) => Type::Record(fields.declared()),
        }
    }

    pub fn argument(self, name: &str) -> Field {
        Field { name: name.into(), is_optional: self.nulls > 0, declared: self.declared() }
    }
}

impl Fields {
    pub fn add(&mut self, record: &Record, depth: usize, room: &mut usize) {
        self.records += 1;
        for (name, value) in record.iter() {
            self.by_name.entry(name.as_str().into()).or_default().add(value, depth, room);
        }
    }

    /// Whether each record had every field, if only as null.
    pub fn is_always_complete(&self) -> bool {
        self.by_name.values().all(|seen| seen.values + seen.nulls == self.records)
    }

    pub fn declared(self) -> Vec<Field> {
        let field =
            |(name, seen): (String, Seen)| Field { is_optional: seen.values < self.records, ..seen.argument(&name) };
        self.by_name.into_iter().map(field).collect()
    }
}
