//! Reads the text of one cell of a table as a value of a declared type.

use jiff::tz::TimeZone;

use super::{Type, duration_from};
use crate::value::{Time, Value};

impl Type {
    /// The value that `cell` stands for. One that cannot be read as this type stays text, or is null if it is empty, so
    /// that it is a [misfit](super::Types::misfit) like any other.
    ///
    /// Numbers have a decimal point and no grouping, and a time with no offset is in `zone`. Under `any`, a cell is a
    /// number, a boolean, a list or a record if it reads as one, but a code such as `007` is text.
    pub fn read_cell(&self, cell: &str, zone: &TimeZone) -> Value {
        if cell.is_empty() && *self != Type::Text {
            return Value::Null;
        }
        let bare = cell.trim();
        let value = match self.required() {
            Type::Text | Type::Optional(_) => None,
            Type::Number | Type::Integer => bare.parse().ok().map(Value::Int).or_else(|| number(bare)),
            Type::Boolean => boolean(bare),
            Type::Time => Time::from_text(bare, zone).ok().map(Value::Time),
            Type::Duration => duration_from(bare).map(Value::Duration),
            Type::List(_) | Type::Record(_) => compound(bare).map(|value| self.converted(&value).unwrap_or(value)),
            Type::Any => number(cell).or_else(|| boolean(cell)).or_else(|| compound(cell)),
        };
        value.unwrap_or_else(|| cell.into())
    }
}

fn number(cell: &str) -> Option<Value> {
    cell.starts_with(|c: char| c == '-' || c.is_ascii_digit()).then(|| Value::from_json(cell).ok())?
}

fn boolean(cell: &str) -> Option<Value> {
    [("true", true), ("false", false)]
        .iter()
        .find(|(word, _)| cell.eq_ignore_ascii_case(word))
        .map(|(_, b)| (*b).into())
}

fn compound(cell: &str) -> Option<Value> {
    cell.starts_with(['[', '{']).then(|| Value::from_json(cell).ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_is_read_as_its_type_or_left_to_be_a_misfit() {
        let optional = |inner| Type::Optional(Box::new(inner));
        let noon = Value::Time(Time::from_secs(1_768_219_200));
        let cases = [
            (Type::Text, "1.10", Value::from("1.10"), true),
            (Type::Text, "", "".into(), true),
            (optional(Type::Text), "", Value::Null, true),
            (Type::Number, "", Value::Null, false),
            (Type::Number, "-1.5e3", (-1500).into(), true),
            (Type::Number, "007", 7.into(), true),
            (Type::Number, "1e999", "1e999".into(), false),
            (Type::Number, "12 kg", "12 kg".into(), false),
            (Type::Integer, "1.5", 1.5.into(), false),
            (Type::Boolean, "TRUE", true.into(), true),
            (Type::Boolean, "1", "1".into(), false),
            (Type::Time, "2026-01-12 12:00", noon.clone(), true),
            (Type::Duration, "1s", Value::Duration(1_000_000_000), true),
            (Type::Duration, "1", "1".into(), false),
            (Type::List(Type::Time.into()), r#"["2026-01-12T12:00:00Z"]"#, vec![noon].into(), true),
            (Type::Any, "007", "007".into(), true),
            (Type::Any, "1.10", 1.1.into(), true),
        ];
        for (declared, cell, value, fits) in cases {
            assert_eq!(declared.read_cell(cell, &TimeZone::UTC), value, "{cell:?} as {declared}");
            assert_eq!(declared.fits(&value), fits, "{cell:?} as {declared}");
        }
    }
}
