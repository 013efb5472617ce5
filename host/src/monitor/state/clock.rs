//! An agent has two clocks, since a rule may measure in time (`within 5m`) or in steps (`within 3 steps`).

use std::ops::{Index, IndexMut};

use crate::value::{Time, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Clock {
    /// Reads nanoseconds.
    #[default]
    Time,
    /// Reads the number of steps taken.
    Steps,
}

impl Clock {
    pub const BOTH: [Clock; 2] = [Clock::Time, Clock::Steps];

    /// The clock that a bound or a length is measured by.
    #[inline]
    pub fn of(length: &Value) -> Clock {
        if matches!(length, Value::Steps(_)) { Clock::Steps } else { Clock::Time }
    }
}

/// One `T` for each clock.
#[derive(Clone, Debug, Default)]
pub(crate) struct PerClock<T>([T; 2]);

impl<T> Index<Clock> for PerClock<T> {
    type Output = T;

    #[inline]
    fn index(&self, clock: Clock) -> &T {
        &self.0[clock as usize]
    }
}

impl<T> IndexMut<Clock> for PerClock<T> {
    #[inline]
    fn index_mut(&mut self, clock: Clock) -> &mut T {
        &mut self.0[clock as usize]
    }
}

/// A point in an agent's life, on both of its clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp {
    pub time: Time,
    pub step: i64,
}

impl Stamp {
    /// What one clock reads.
    #[inline]
    pub fn on(self, clock: Clock) -> i64 {
        match clock {
            Clock::Time => self.time.0,
            Clock::Steps => self.step,
        }
    }

    /// Whether `later` is at most `length` after this.
    #[inline]
    pub fn reaches(self, later: Stamp, length: &Value) -> Result<bool, String> {
        match *length {
            Value::Duration(nanos) => Ok(later.time.0.saturating_sub(self.time.0) <= nanos),
            Value::Steps(steps) => Ok(later.step - self.step <= steps),
            _ => Err(length.not_a_length()),
        }
    }

    /// The last moment that is at most `length` after this, on the clock that `length` is measured by.
    #[inline]
    pub fn plus(self, length: &Value) -> Option<i64> {
        match *length {
            Value::Duration(nanos) => Some(self.time.0.saturating_add(nanos)),
            Value::Steps(steps) => Some(self.step.saturating_add(steps)),
            _ => None,
        }
    }
}
