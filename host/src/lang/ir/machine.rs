//! The clock and the work limit, as expressions see them.

use std::sync::Arc;

use crate::value::{MAX_PARTS, Time, Value};

/// How much text is hashed or compared for one unit of work.
const KEY_BYTES: usize = 256;
/// The most work for a value that is too small to be [stored once](crate::value::shared).
const SMALL_KEY_WORK: i64 = 2;

/// The work of hashing a value, or of comparing it with an equal one. It is none for a small value.
#[inline(always)]
pub(super) fn key_work(value: &Value) -> i64 {
    match value {
        Value::Text(text) => (text.len() / KEY_BYTES) as i64,
        Value::List(_) | Value::Record(_) => (weight(value, &mut { MAX_PARTS }) / KEY_BYTES) as i64,
        _ => 0,
    }
}

/// The bytes of a value's text, and a quarter of a unit for each part. It looks at no more parts than are `left`.
fn weight(value: &Value, left: &mut usize) -> usize {
    let Some(rest) = left.checked_sub(1) else { return 0 };
    *left = rest;
    let inside = match value {
        Value::Text(text) => text.len(),
        Value::List(items) => items.iter().map(|item| weight(item, left)).sum(),
        Value::Record(record) => record.iter().map(|(name, field)| name.len() + weight(field, left)).sum(),
        _ => 0,
    };
    inside + KEY_BYTES / 4
}

/// What evaluation needs besides slots.
///
/// Evaluation only takes from `work`, and may take it below zero. It is for the caller to notice that, and stop.
pub(crate) struct Machine {
    pub now: Time,
    /// What is left of the step's work. Operations on large values take more than one unit.
    pub work: i64,
}

impl Machine {
    /// Charges for reading the whole of a value.
    #[inline]
    pub fn charge_for(&mut self, value: &Value) {
        match value {
            Value::List(_) | Value::Record(_) => self.work -= key_work(value),
            _ => self.charge_for_text(value),
        }
    }

    /// Charges for hashing or comparing values.
    #[inline]
    pub fn charge_for_keys(&mut self, values: &[Value]) {
        for value in values {
            self.work -= key_work(value);
        }
    }

    /// One list or record costs nothing to compare with itself. Nor do two equal small ones, since that is what
    /// a restart makes of one.
    #[inline]
    pub fn charge_for_comparing(&mut self, value: &Value, other: &Value) {
        if value.is_shared_with(other) {
            return;
        }
        let work = key_work(value);
        if work > SMALL_KEY_WORK || work > 0 && value != other {
            self.work -= work;
        }
    }

    /// What `in` ranges over. A record's names have to be copied, which is charged.
    #[inline]
    pub fn members(&mut self, whole: &Value) -> Result<Arc<[Value]>, String> {
        if let Value::Record(record) = whole {
            self.work -= record.iter().len() as i64 / 4;
        }
        whole.members()
    }

    /// Charges for reading a value if it is text.
    #[inline]
    pub fn charge_for_text(&mut self, value: &Value) {
        if let Value::Text(text) = value {
            self.work -= (text.len() / 32) as i64;
        }
    }

    /// Charges for a list or record that a rule has built, and refuses one that is too large or too deep.
    #[inline(always)]
    pub fn admit(&mut self, value: &Value) -> Result<(), String> {
        if !matches!(value, Value::List(_) | Value::Record(_)) {
            return Ok(());
        }
        let parts = value.measure().inspect_err(|_| self.work -= MAX_PARTS as i64 / 4)?;
        self.work -= parts as i64 / 4;
        Ok(())
    }
}
