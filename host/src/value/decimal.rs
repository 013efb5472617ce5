//! Exact decimal arithmetic, so that `0.1 + 0.2` is `0.3`.
//!
//! A float stands for the shortest decimal that reads back as it, which is what its author wrote. An operation is exact
//! on those decimals, and its result is rounded once, to the nearest float.

use std::io::Write;

use num_bigint::{BigInt, Sign};

use super::Value;

/// The powers of ten that are exact as floats.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
];

/// `digits` times ten to the power of `exponent`. The range of floats keeps both within about 700 digits.
#[derive(Clone, Debug)]
pub(crate) struct Decimal {
    digits: Digits,
    exponent: i32,
}

#[derive(Clone, Debug)]
enum Digits {
    Small(i128),
    Big(Box<BigInt>),
}

/// What is left of a division that rounds down. `divisor` is not zero.
pub(crate) fn remainder(dividend: i128, divisor: i128) -> i128 {
    let rest = dividend.wrapping_rem(divisor);
    if rest != 0 && (rest < 0) != (divisor < 0) { rest + divisor } else { rest }
}

impl Default for Decimal {
    fn default() -> Self {
        Decimal::new(0, 0)
    }
}

impl From<i64> for Decimal {
    fn from(n: i64) -> Self {
        Decimal::new(n.into(), 0)
    }
}

/// The float must be finite.
impl From<f64> for Decimal {
    fn from(x: f64) -> Self {
        // No two decimals of 15 digits are the same float, so one that reads back is the shortest, but for final zeros.
        for places in [2, 6] {
            let digits = (x * POWERS[places] + 0.5f64.copysign(x)) as i64;
            if digits.unsigned_abs() < 10u64.pow(15) && digits as f64 / POWERS[places] == x {
                return Decimal::new(digits.into(), -(places as i32));
            }
        }
        let mut buffer = [0; 32];
        let written = write_into(&mut buffer, format_args!("{:e}", x.abs()));
        let (mantissa, exponent) = written.split_once('e').unwrap_or_default();
        let digits = mantissa.bytes().filter(u8::is_ascii_digit).fold(0, |n, digit| n * 10 + i128::from(digit - b'0'));
        let places = mantissa.len().saturating_sub(2) as i32;
        Decimal::new(if x < 0.0 { -digits } else { digits }, exponent.parse().unwrap_or(0) - places)
    }
}

/// Formats a number without allocating. The buffer must be long enough.
fn write_into<'a>(buffer: &'a mut [u8], number: std::fmt::Arguments<'_>) -> &'a str {
    let mut rest = &mut *buffer;
    _ = rest.write_fmt(number);
    let unused = rest.len();
    str::from_utf8(&buffer[..buffer.len() - unused]).unwrap_or_default()
}

impl Decimal {
    pub const fn new(digits: i128, exponent: i32) -> Decimal {
        Decimal { digits: Digits::Small(digits), exponent }
    }

    fn from_big(digits: BigInt, exponent: i32) -> Decimal {
        Decimal { digits: i128::try_from(&digits).map_or_else(|_| Digits::Big(digits.into()), Digits::Small), exponent }
    }

    /// `None` if the value is not a number.
    pub fn of(value: &Value) -> Option<Decimal> {
        match *value {
            Value::Int(n) => Some(n.into()),
            Value::Float(x) => Some(x.into()),
            _ => None,
        }
    }

    /// The digits for an exponent that is no greater than its own, if they fit.
    fn small_at(&self, exponent: i32) -> Option<i128> {
        match self.digits {
            Digits::Small(digits) if exponent == self.exponent => Some(digits),
            Digits::Small(digits) => digits.checked_mul(10i128.checked_pow(self.exponent.abs_diff(exponent))?),
            Digits::Big(_) => None,
        }
    }

    fn big_at(&self, exponent: i32) -> BigInt {
        let scale = BigInt::from(10).pow(self.exponent.abs_diff(exponent));
        match &self.digits {
            Digits::Small(digits) => scale * *digits,
            Digits::Big(digits) => scale * &**digits,
        }
    }

    pub fn negated(&self) -> Decimal {
        self.times(&Decimal::new(-1, 0))
    }

    pub fn plus(&self, other: &Decimal) -> Decimal {
        let exponent = self.exponent.min(other.exponent);
        match self.small_at(exponent).zip(other.small_at(exponent)).and_then(|(a, b)| a.checked_add(b)) {
            Some(sum) => Decimal::new(sum, exponent),
            None => Decimal::from_big(self.big_at(exponent) + other.big_at(exponent), exponent),
        }
    }

    pub fn times(&self, other: &Decimal) -> Decimal {
        let exponent = self.exponent + other.exponent;
        match self.small_at(self.exponent).zip(other.small_at(other.exponent)).and_then(|(a, b)| a.checked_mul(b)) {
            Some(product) => Decimal::new(product, exponent),
            None => Decimal::from_big(self.big_at(self.exponent) * other.big_at(other.exponent), exponent),
        }
    }

    /// As [`remainder`].
    pub fn modulo(&self, divisor: &Decimal) -> Decimal {
        let exponent = self.exponent.min(divisor.exponent);
        if let Some((a, b)) = self.small_at(exponent).zip(divisor.small_at(exponent)) {
            return Decimal::new(remainder(a, b), exponent);
        }
        let divisor = divisor.big_at(exponent);
        let rest = self.big_at(exponent) % &divisor;
        let is_opposed = rest.sign() != Sign::NoSign && rest.sign() != divisor.sign();
        Decimal::from_big(if is_opposed { rest + divisor } else { rest }, exponent)
    }

    /// Keeps `places` digits after the point. A half goes away from zero.
    pub fn rounded(&self, places: i64) -> Decimal {
        // No float has a digit further from the point than this.
        let exponent = -places.clamp(-400, 400) as i32;
        if exponent <= self.exponent {
            return self.clone();
        }
        let dropped = exponent.abs_diff(self.exponent);
        if let (Digits::Small(digits), Some(unit)) = (&self.digits, 10i128.checked_pow(dropped)) {
            let away = if (digits % unit).abs() >= unit / 2 { digits.signum() } else { 0 };
            return Decimal::new(digits / unit + away, exponent);
        }
        let unit = BigInt::from(10).pow(dropped);
        let digits = self.big_at(self.exponent);
        let half: BigInt = &unit / if digits.sign() == Sign::Minus { -2 } else { 2 };
        Decimal::from_big((digits + half) / unit, exponent)
    }

    /// The integer that this is, once it has been [rounded](Self::rounded) to one. `None` if it is past 64 bits.
    pub fn to_integer(&self) -> Option<i64> {
        match self.digits {
            Digits::Small(0) => Some(0),
            _ if self.exponent < 0 => None,
            _ => self.small_at(0)?.try_into().ok(),
        }
    }

    /// The nearest float, or `None` if that is infinite.
    pub fn to_float(&self) -> Option<f64> {
        let Decimal { digits, exponent } = self;
        let nearest = match (digits, POWERS.get(exponent.unsigned_abs() as usize)) {
            // Both are exact as floats, so the one operation rounds correctly.
            (Digits::Small(digits), Some(power)) if digits.unsigned_abs() <= 1 << 53 => {
                let digits = *digits as i64 as f64;
                if *exponent < 0 { digits / power } else { digits * power }
            }
            (Digits::Small(digits), _) => write_into(&mut [0; 64], format_args!("{digits}e{exponent}")).parse().ok()?,
            (Digits::Big(digits), _) => format!("{digits}e{exponent}").parse().ok()?,
        };
        nearest.is_finite().then_some(nearest)
    }
}
