//! The size of values in bytes, as the limits count it. It is the same on every machine, and with or without a store.

use super::Value;

/// What each value, item and field counts, besides its text. It is about the memory that one takes.
const PART_BYTES: usize = 24;

/// A value that occurs twice counts twice, even if the two share their memory.
#[inline]
pub(crate) fn bytes_of(values: &[Value]) -> usize {
    values.iter().map(Value::bytes).sum()
}

impl Value {
    #[inline]
    pub(super) fn bytes(&self) -> usize {
        match self {
            Value::Text(text) => PART_BYTES + text.len(),
            Value::List(_) | Value::Record(_) => PART_BYTES + self.bytes_inside(),
            _ => PART_BYTES,
        }
    }

    #[inline(never)]
    fn bytes_inside(&self) -> usize {
        match self {
            Value::List(items) => bytes_of(items),
            Value::Record(record) => record.iter().map(|(name, field)| name.len() + field.bytes()).sum(),
            _ => 0,
        }
    }
}
