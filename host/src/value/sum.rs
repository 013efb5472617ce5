//! Exact sums. A running total must equal the sum taken afresh, whatever was added and removed on the way.

use super::{Short, Value};

/// Larger addends are refused, so that no partial sum can overflow.
const LARGEST_ADDEND: f64 = 1e290;

#[derive(Clone, Debug, Default)]
pub(crate) struct Sum {
    /// The integers, or the nanoseconds of the durations.
    whole: i128,
    /// Floats that do not overlap, smallest first, whose exact sum is that of the float addends.
    partials: Vec<f64>,
    integers: i64,
    floats: i64,
    durations: i64,
}

impl Sum {
    /// Adds `value`, or with a `sign` of -1 takes it out again.
    pub fn add(&mut self, value: &Value, sign: i64) -> Result<(), String> {
        let (whole, count) = match *value {
            Value::Int(n) => (n, &mut self.integers),
            Value::Duration(n) => (n, &mut self.durations),
            Value::Float(x) if x.abs() <= LARGEST_ADDEND => {
                grow(&mut self.partials, x * sign as f64);
                (0, &mut self.floats)
            }
            Value::Float(_) => return Err("`sum` overflows".into()),
            _ => return Err(format!("`sum` needs numbers or durations, but {} is {}", Short(value), value.kind())),
        };
        *count += sign;
        self.whole += i128::from(whole) * i128::from(sign);
        Ok(())
    }

    pub fn total(&self) -> Result<Value, String> {
        if self.durations > 0 && self.integers + self.floats > 0 {
            return Err("`sum` mixes numbers and durations".into());
        }
        if self.floats > 0 {
            let mut partials = self.partials.clone();
            let mut rest = self.whole;
            while rest != 0 {
                let part = rest as f64;
                grow(&mut partials, part);
                rest -= part as i128;
            }
            return Ok(Value::Float(round(&partials)));
        }
        let whole = i64::try_from(self.whole).map_err(|_| "`sum` overflows")?;
        Ok(if self.durations > 0 { Value::Duration(whole) } else { Value::Int(whole) })
    }
}

/// The rounded sum of two floats, and what the rounding lost.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

fn grow(partials: &mut Vec<f64>, mut carry: f64) {
    partials.retain_mut(|partial| {
        (carry, *partial) = two_sum(carry, *partial);
        *partial != 0.0
    });
    if carry != 0.0 {
        partials.push(carry);
    }
}

fn round(partials: &[f64]) -> f64 {
    let mut rest = partials.iter().rev();
    let mut total = 0.0;
    while let Some(&partial) = rest.next() {
        let lost;
        (total, lost) = two_sum(total, partial);
        if lost != 0.0 {
            // What looked like a tie is none if the next partial leans the same way.
            let leans = rest.next().is_some_and(|next| next.signum() == lost.signum());
            let across = total + lost * 2.0;
            return if leans && across - total == lost * 2.0 { across } else { total };
        }
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(changes: &[(Value, i64)]) -> Result<Value, String> {
        let mut sum = Sum::default();
        changes.iter().try_for_each(|(value, sign)| sum.add(value, *sign))?;
        sum.total()
    }

    #[test]
    fn a_removed_addend_leaves_no_trace() {
        assert_eq!(sum(&[(1e30.into(), 1), (0.1.into(), 1), (1e30.into(), -1)]), Ok(0.1.into()));
        assert_eq!(sum(&vec![(0.1.into(), 1); 10]), Ok(1.into()));
        assert_eq!(sum(&[(1e16.into(), 1), (1.0.into(), 1), (1e-16.into(), 1)]), Ok(10_000_000_000_000_002.0.into()));
    }

    #[test]
    fn only_the_total_can_overflow() {
        assert_eq!(sum(&[(i64::MAX.into(), 1), (1.into(), 1), ((-2).into(), 1)]), Ok((i64::MAX - 1).into()));
        assert_eq!(sum(&[(i64::MAX.into(), 1), (1.into(), 1)]), Err("`sum` overflows".into()));
    }
}
