//! Moments, kept as whole nanoseconds so that deadlines compare exactly.

use std::fmt;

pub(crate) const SECOND: i64 = 1_000_000_000;

/// A moment: nanoseconds since 1970-01-01T00:00:00Z, or since whatever zero a trace counts from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub(crate) i64);

impl Time {
    /// The moment this many nanoseconds after zero.
    pub const fn from_nanos(nanos: i64) -> Time {
        Time(nanos)
    }

    /// The moment this many seconds after zero, clamped to the years 1677 to 2262.
    pub const fn from_secs(seconds: i64) -> Time {
        Time(seconds.saturating_mul(SECOND))
    }

    /// The system's wall clock.
    pub fn now() -> Time {
        let since = std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
        Time(i64::try_from(since.as_nanos()).unwrap_or(i64::MAX))
    }

    /// Nanoseconds since zero.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    pub(crate) fn from_rfc3339(text: &str) -> Result<Time, String> {
        let shown = || super::Short(&text.into()).to_string();
        let stamp = match text.parse::<jiff::Timestamp>() {
            Ok(stamp) => stamp,
            Err(_) => return Err(format!("{} is not an RFC 3339 time such as \"2026-01-12T08:00:00Z\"", shown())),
        };
        i64::try_from(stamp.as_nanosecond())
            .map(Time)
            .map_err(|_| format!("{} is outside the years 1677 to 2262", shown()))
    }

    /// Reads RFC 3339 text. A date and time with no offset is read in `zone`.
    pub(crate) fn from_text(text: &str, zone: &jiff::tz::TimeZone) -> Result<Time, String> {
        Time::from_rfc3339(text).or_else(|error| {
            let local = text.parse::<jiff::civil::DateTime>().ok().and_then(|local| zone.to_timestamp(local).ok());
            local.and_then(|stamp| i64::try_from(stamp.as_nanosecond()).ok()).map(Time).ok_or(error)
        })
    }
}

/// A date where the time is plausibly one, and otherwise seconds from zero.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const TEN_YEARS: i64 = 10 * 365 * 86_400 * SECOND;
        match jiff::Timestamp::from_nanosecond(self.0.into()) {
            Ok(stamp) if !(-TEN_YEARS..TEN_YEARS).contains(&self.0) => f.pad(&stamp.to_string()),
            _ => {
                let mut text = String::new();
                super::write_seconds(&mut text, self.0);
                text.push('s');
                f.pad(&text)
            }
        }
    }
}

/// Multiplies a decimal numeral by `unit` without passing through a float, so that `30.1 - 20.1` is exactly ten.
pub(crate) fn scale_decimal(numeral: &str, unit: i64) -> Option<i64> {
    let (negative, numeral) = numeral.strip_prefix('-').map_or((false, numeral), |rest| (true, rest));
    let (mantissa, mut exponent) = match numeral.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, i64::from(exponent.parse::<i32>().ok()?)),
        None => (numeral, 0),
    };
    let mut digits = 0i128;
    let mut fraction = false;
    for byte in mantissa.bytes() {
        match byte {
            b'.' => fraction = true,
            b'0'..=b'9' if digits < 10i128.pow(22) => {
                digits = digits * 10 + i128::from(byte - b'0');
                exponent -= i64::from(fraction);
            }
            b'0'..=b'9' => exponent += i64::from(!fraction),
            _ => return None,
        }
    }
    let product = digits.checked_mul(unit.into())?;
    let power = u32::try_from(exponent.unsigned_abs()).ok().and_then(|n| 10i128.checked_pow(n));
    let scaled = match power {
        _ if product == 0 => 0,
        Some(power) if exponent < 0 => product.checked_add(power / 2)? / power,
        None if exponent < 0 => 0,
        power => product.checked_mul(power?)?,
    };
    i64::try_from(if negative { -scaled } else { scaled }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_scale_exactly() {
        assert_eq!(scale_decimal("30.1", SECOND), Some(30_100_000_000));
        assert_eq!(scale_decimal("1768201200.123456789", SECOND), Some(1_768_201_200_123_456_789));
        assert_eq!(scale_decimal("-1.5e3", SECOND), Some(-1500 * SECOND));
        assert_eq!(scale_decimal("0.30000000000000004", SECOND), Some(300_000_000));
        assert_eq!(scale_decimal("1e-999", SECOND), Some(0));
        assert_eq!(scale_decimal("1768201200000", SECOND), None);
        assert_eq!(scale_decimal("1e999", SECOND), None);
    }
}
