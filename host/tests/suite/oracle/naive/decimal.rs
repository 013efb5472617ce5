//! Exact decimals of any size, worked out digit by digit as on paper.

use std::ops::{Add, Mul, Neg};

use scruple::Value;

/// Digits with their powers of ten, lowest first. None is zero, and all have the sign of the number.
#[derive(Clone, Default)]
pub struct Decimal(Vec<(i32, i64)>);

impl Decimal {
    /// A float stands for the shortest decimal that reads back as it, which is the one that Rust prints.
    pub fn of(value: &Value) -> Option<Decimal> {
        let text = match value {
            Value::Int(n) => n.to_string(),
            Value::Float(x) => x.to_string(),
            _ => return None,
        };
        let lowest = -(text.split_once('.').map_or(0, |(_, fraction)| fraction.len()) as i32);
        let digits = text.chars().rev().filter_map(|digit| digit.to_digit(10)).map(i64::from);
        let size = Decimal((lowest..).zip(digits).filter(|(_, digit)| *digit != 0).collect());
        Some(if text.starts_with('-') { -size } else { size })
    }

    /// The total of any multiples of powers of ten.
    fn total(terms: Vec<(i32, i64)>) -> Decimal {
        let places = || terms.iter().map(|(place, _)| *place);
        let Some((lowest, highest)) = places().min().zip(places().max()) else { return Decimal::default() };
        let mut columns = vec![0; (highest - lowest) as usize + 10];
        for (place, multiple) in &terms {
            columns[(place - lowest) as usize] += multiple;
        }
        let mut carry = 0;
        for column in &mut columns {
            let held: i64 = *column + carry;
            *column = held.rem_euclid(10);
            carry = held.div_euclid(10);
        }
        if carry < 0 {
            return -Decimal::total((-Decimal(terms)).0);
        }
        Decimal((lowest..).zip(columns).filter(|(_, digit)| *digit != 0).collect())
    }

    fn sign(&self) -> i64 {
        self.0.first().map_or(0, |(_, digit)| digit.signum())
    }

    /// With the sign of the divisor. `None` if that is zero.
    pub fn remainder(mut self, divisor: Decimal) -> Option<Decimal> {
        let divisor_place = divisor.0.last()?.0;
        let place = self.0.last().map_or(0, |(place, _)| *place);
        let sign = self.sign();
        // Long division takes away each multiple of the divisor for as long as that does not pass zero.
        for shift in (0..=place - divisor_place).rev() {
            let step = divisor.clone() * Decimal(vec![(shift, -sign * divisor.sign())]);
            while self.sign() != 0 && (self.clone() + step.clone()).sign() != -sign {
                self = self + step.clone();
            }
        }
        Some(if self.sign() == -divisor.sign() { self + divisor } else { self })
    }

    /// To so many places after the point, with a half going away from zero.
    pub fn round(self, places: i32) -> Decimal {
        let half = Decimal(vec![(-places - 1, 5 * self.sign())]);
        Decimal((self + half).0.into_iter().filter(|(place, _)| *place >= -places).collect())
    }

    /// The nearest float, which may be infinite.
    pub fn float(&self) -> f64 {
        let (Some((lowest, _)), Some((highest, _))) = (self.0.first(), self.0.last()) else { return 0.0 };
        let digit = |place| self.0.iter().find(|(held, _)| *held == place).map_or(0, |(_, digit)| digit.abs());
        let digits: String = (*lowest..=*highest).rev().map(|place| char::from(b'0' + digit(place) as u8)).collect();
        self.sign() as f64 * format!("{digits}e{lowest}").parse::<f64>().expect("a number")
    }

    /// `None` if it has a fraction or needs more than 64 bits.
    pub fn integer(&self) -> Option<i64> {
        let add = |total: i64, (place, digit): &(i32, i64)| {
            total.checked_add(10_i64.checked_pow(u32::try_from(*place).ok()?)?.checked_mul(*digit)?)
        };
        self.0.iter().try_fold(0, add)
    }
}

impl Neg for Decimal {
    type Output = Decimal;

    fn neg(self) -> Decimal {
        Decimal(self.0.into_iter().map(|(place, digit)| (place, -digit)).collect())
    }
}

impl Add for Decimal {
    type Output = Decimal;

    fn add(self, other: Decimal) -> Decimal {
        Decimal::total([self.0, other.0].concat())
    }
}

impl Mul for Decimal {
    type Output = Decimal;

    fn mul(self, other: Decimal) -> Decimal {
        Decimal::total(self.0.iter().flat_map(|(p, a)| other.0.iter().map(move |(q, b)| (p + q, a * b))).collect())
    }
}
