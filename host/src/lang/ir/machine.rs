//! The clock and the work limit, as expressions see them.

use crate::value::{MAX_PARTS, Time, Value};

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
            Value::List(_) | Value::Record(_) => self.work -= value.measure().unwrap_or(MAX_PARTS) as i64 / 4,
            _ => self.charge_for_text(value),
        }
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
