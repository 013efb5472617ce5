//! Exact sums. A running total must equal the sum taken afresh, whatever was added and removed on the way.

use super::{Decimal, Short, Value};

/// Larger addends are refused, so that a total of floats cannot overflow.
const LARGEST_ADDEND: f64 = 1e290;

#[derive(Clone, Debug, Default)]
pub(crate) struct Sum {
    /// The integers, or the nanoseconds of the durations.
    whole: i128,
    /// The floats, each as its shortest decimal form.
    decimals: Decimal,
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
                // Once the last has gone, so have the digits that only it needed.
                let is_last = self.floats + sign == 0;
                self.decimals =
                    if is_last { Decimal::default() } else { self.decimals.plus(&(x * sign as f64).into()) };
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
            let total = self.decimals.plus(&Decimal::new(self.whole, 0)).to_float();
            return total.map(Value::Float).ok_or_else(|| "`sum` overflows".into());
        }
        let whole = i64::try_from(self.whole).map_err(|_| "`sum` overflows")?;
        Ok(if self.durations > 0 { Value::Duration(whole) } else { Value::Int(whole) })
    }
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
