//! Reads times as logs and spreadsheets spell them.

use std::sync::LazyLock;

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use regex::{Captures, Regex};

use super::error::{ValueError, quoted};
use super::{DateOrder, Options, TimeUnit};
use crate::value::Time;

/// No date is longer, so longer text is not searched for one.
const MAX_BYTES: usize = 80;
/// The years 2000 to 2049, as spreadsheets count days.
const SHEET_DAYS: std::ops::Range<f64> = 36_526.0..54_789.0;
const MONTHS: &str = "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// The time of day and its offset, within a date in lower case.
#[allow(clippy::expect_used, reason = "the pattern is fixed, and the tests use it")]
static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    let time = r"(?:^|[ t,_:])(?<h>\d\d?):(?<m>\d\d)(?::(?<s>\d\d)(?:[.,](?<f>\d+))?)? ?(?:(?<half>[ap])\.?m\.?)?";
    let zone = r" ?(?<utc>z|utc|gmt)? ?(?:(?<sign>[+-])(?<oh>\d\d?):?(?<om>\d\d)?)?(?: |$)";
    Regex::new(&[time, zone].concat().replace(r"\d", "[0-9]")).expect("a valid pattern")
});

/// Reads the times of one file, in its order. What one time shows, such as the order of day and month, holds for the rest.
pub(super) struct Times {
    zone: TimeZone,
    pub unit: Option<TimeUnit>,
    /// What the column of times shows of the unit says nothing of an argument's.
    given_unit: Option<TimeUnit>,
    /// As given, or as the file has shown.
    order: Option<DateOrder>,
    /// The last time that had no offset. In a file that is in order, it settles an hour that came twice.
    last: Option<jiff::Timestamp>,
    is_in_order: bool,
}

impl Times {
    pub fn new(options: &Options) -> Times {
        let zone = options.policy.as_ref().and_then(|policy| TimeZone::get(policy.timezone()).ok());
        let zone = zone.unwrap_or(TimeZone::UTC);
        let unit = options.time_unit;
        Times { zone, unit, given_unit: unit, order: options.date_order, last: None, is_in_order: !options.sort }
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    pub fn knows_order(&self) -> bool {
        self.order.is_some()
    }

    /// For a parser that has looked ahead, and goes back.
    pub fn forget_last(&mut self) {
        self.last = None;
    }

    /// Reads a JSON numeral, without passing through a float.
    pub fn count(&mut self, numeral: &str) -> Result<Time, ValueError> {
        let places = match self.unit {
            None | Some(TimeUnit::Seconds) => 9,
            Some(TimeUnit::Millis) => 6,
            Some(TimeUnit::Micros) => 3,
            Some(TimeUnit::Nanos) => 0,
            Some(TimeUnit::SheetDays) => return self.sheet_days(numeral),
        };
        let nanos = || {
            let (mantissa, exponent) = numeral.split_once(['e', 'E']).unwrap_or((numeral, "0"));
            let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
            let fraction = fraction.get(..18).unwrap_or(fraction);
            let digits: i128 = [whole, fraction].concat().parse().ok()?;
            let shift = i32::from(exponent.parse::<i16>().ok()?) + places - fraction.len() as i32;
            let power = 10i128.checked_pow(shift.unsigned_abs())?;
            let rounded = || Some(digits.checked_add(digits.signum() * (power / 2))? / power);
            i64::try_from(if shift < 0 { rounded() } else { digits.checked_mul(power) }?).ok()
        };
        nanos().map(Time::from_nanos).ok_or_else(|| {
            let hint = "if it counts milliseconds, give `--time-unit ms`";
            ValueError::Invalid(format!("the time {} is outside the years 1677 to 2262; {hint}", quoted(numeral)))
        })
    }

    /// As [`count`](Self::count). A table's first time must not look like a spreadsheet's date, unless the unit is given.
    pub fn count_in_table(&mut self, numeral: &str) -> Result<Time, ValueError> {
        if self.unit.is_none() && numeral.parse().is_ok_and(|days| SHEET_DAYS.contains(&days)) {
            let hint = "give `--time-unit s` or `--time-unit sheet-days`";
            return Err(ValueError::Invalid(format!(
                "the time {numeral} may be seconds or a spreadsheet's date; {hint}"
            )));
        }
        self.unit.get_or_insert(TimeUnit::Seconds);
        self.count(numeral)
    }

    /// As [`count_in_table`](Self::count_in_table), for a time that is an argument.
    pub fn count_in_argument(&mut self, numeral: &str, has_millis_in_title: bool) -> Result<Time, ValueError> {
        let unit = self.given_unit.or(has_millis_in_title.then_some(TimeUnit::Millis));
        self.aside(|times| {
            times.unit = unit;
            times.count_in_table(numeral)
        })
    }

    /// As [`date`](Self::date), for a time that is an argument.
    pub fn date_in_argument(&mut self, text: &str) -> Result<Time, ValueError> {
        self.aside(|times| times.date(text))
    }

    /// Arguments come in no order, so they share only the order of day and month with the times of rows.
    fn aside(&mut self, read: impl FnOnce(&mut Times) -> Result<Time, ValueError>) -> Result<Time, ValueError> {
        let mut times = Times { zone: self.zone.clone(), last: None, is_in_order: false, ..*self };
        let time = read(&mut times);
        self.order = times.order;
        time
    }

    fn sheet_days(&mut self, numeral: &str) -> Result<Time, ValueError> {
        let millis = numeral.parse::<f64>().map_err(|_| unknown(numeral))? * 86_400_000.0;
        let since = jiff::SignedDuration::from_millis(millis.round() as i64);
        let local = jiff::civil::date(1899, 12, 30).at(0, 0, 0, 0).checked_add(since).map_err(|_| unknown(numeral))?;
        self.date(&local.to_string())
    }

    /// Reads a date, with or without a time of day and an offset.
    pub fn date(&mut self, text: &str) -> Result<Time, ValueError> {
        let invalid = |why: &str| ValueError::Invalid(format!("the time {} {why}", quoted(text)));
        let stamp = match text.parse::<jiff::Timestamp>() {
            Ok(stamp) => stamp,
            Err(_) => match self.spelled(text)? {
                (local, Some(offset)) => offset.to_timestamp(local).map_err(|_| unknown(text))?,
                (local, None) => self.in_zone(local).map_err(invalid)?,
            },
        };
        let nanos = i64::try_from(stamp.as_nanosecond());
        nanos.map(Time::from_nanos).map_err(|_| invalid("is outside the years 1677 to 2262"))
    }

    fn in_zone(&mut self, local: DateTime) -> Result<jiff::Timestamp, &'static str> {
        let at = |offset: Offset| offset.to_timestamp(local).map_err(|_| "is out of range");
        let stamp = match self.zone.to_ambiguous_timestamp(local).offset() {
            AmbiguousOffset::Unambiguous { offset } => at(offset)?,
            // Clocks went back, so this hour came twice. A time that would be before the last is in its second pass.
            AmbiguousOffset::Fold { before, after } if self.is_in_order => {
                at(if Some(at(before)?) < self.last { after } else { before })?
            }
            AmbiguousOffset::Fold { .. } => return Err("came twice in the manifest's `timezone`; give it an offset"),
            AmbiguousOffset::Gap { .. } => return Err("never came in the manifest's `timezone`; check that zone"),
        };
        Ok(*self.last.insert(stamp))
    }

    fn spelled(&mut self, text: &str) -> Result<(DateTime, Option<Offset>), ValueError> {
        if text.len() > MAX_BYTES {
            return Err(unknown(text));
        } else if let (false, Ok(local)) = (text.contains(':'), text.parse()) {
            return Ok((local, None));
        }
        let lower = text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
        let Some(found) = CLOCK.captures(&lower) else { return Ok((self.day(&lower, text)?.into(), None)) };
        let (time, offset) = clock(&found).ok_or_else(|| unknown(text))?;
        Ok((self.day(&CLOCK.replace(&lower, " "), text)?.to_datetime(time), offset))
    }

    /// Reads `date`, which is `text` in lower case and without its time of day.
    fn day(&mut self, date: &str, text: &str) -> Result<Date, ValueError> {
        let named =
            |names: &str, word: &str| names.split(' ').position(|name| word.len() > 2 && name.starts_with(word));
        let mut month = None;
        // Each with whether it has more than two digits, as only a year does.
        let mut numbers = Vec::new();
        for word in date.split([' ', ',', '.', '/', '-', '年', '月', '日']) {
            let digits = ["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end)).unwrap_or(word);
            match (digits.parse::<i16>(), named(MONTHS, word)) {
                (Ok(number), _) => numbers.push((number, digits.len() > 2)),
                (_, Some(index)) if month.is_none() => month = Some(index as i16 + 1),
                _ if ["", "at", "of"].contains(&word) || named(WEEKDAYS, word).is_some() => {}
                _ => return Err(unknown(text)),
            }
        }
        let (year, month, day) = match (month, &numbers[..]) {
            (Some(month), &[(year, true), (day, false)] | &[(day, false), (year, _)]) => (year, month, day),
            (None, &[(year, true), (month, false), (day, false)]) => (year, month, day),
            (None, &[(a, false), (b, false), (c, is_long)]) => match self.order_of(a, b, is_long, date, text)? {
                DateOrder::Dmy => (c, b, a),
                DateOrder::Mdy => (c, a, b),
                DateOrder::Ymd => (a, b, c),
            },
            _ => return Err(unknown(text)),
        };
        // A year of two digits is one from 1969 to 2068, as in POSIX.
        let year = match year {
            ..69 => year + 2000,
            69..100 => year + 1900,
            _ => year,
        };
        let date = || Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok();
        date().ok_or_else(|| {
            ValueError::Invalid(format!(
                "{} has no day {day} of month {month}; check it, or `--date-order`",
                quoted(text)
            ))
        })
    }

    /// The order of a date that starts with the numbers `a` and `b`. One above 12 settles it for the file.
    fn order_of(&mut self, a: i16, b: i16, has_century: bool, date: &str, text: &str) -> Result<DateOrder, ValueError> {
        let ambiguous =
            |orders| ValueError::Ambiguous(format!("the date {} can be read in two ways; give {orders}", quoted(text)));
        Ok(match self.order {
            Some(order) => order,
            None if !has_century && date.contains('-') => return Err(ambiguous("`--date-order` with dmy, mdy or ymd")),
            None if a > 12 => *self.order.insert(DateOrder::Dmy),
            None if b > 12 => *self.order.insert(DateOrder::Mdy),
            None if a == b => DateOrder::Dmy,
            None => return Err(ambiguous("`--date-order dmy` or `--date-order mdy`")),
        })
    }
}

fn clock(found: &Captures<'_>) -> Option<(jiff::civil::Time, Option<Offset>)> {
    let part = |name| found.name(name).map(|part| part.as_str());
    let number = |name| part(name).map_or(Some(0), |digits| digits.parse::<i8>().ok());
    let hour = match (number("h")?, part("half")) {
        (hour, None) => hour,
        (hour @ 1..=12, Some(half)) => hour % 12 + if half == "p" { 12 } else { 0 },
        _ => return None,
    };
    let nanos = format!("{:0<9.9}", part("f").unwrap_or_default()).parse().ok()?;
    let seconds = i32::from(number("oh")?) * 3600 + i32::from(number("om")?) * 60;
    let offset = Offset::from_seconds(if part("sign") == Some("-") { -seconds } else { seconds }).ok()?;
    let time = jiff::civil::Time::new(hour, number("m")?, number("s")?, nanos).ok()?;
    Some((time, part("utc").or(part("sign")).map(|_| offset)))
}

fn unknown(text: &str) -> ValueError {
    ValueError::Invalid(format!(
        "{} is not a time; write seconds, or a date such as 2026-01-12 08:00:00+01:00",
        quoted(text)
    ))
}
