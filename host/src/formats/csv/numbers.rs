//! Reads the cells of a table as values. The file's own numbers show whether its decimal mark is a point or a comma.

use std::{borrow::Cow, net::Ipv4Addr};

use crate::formats::DecimalMark;
use crate::formats::error::{ValueError, quoted};
use crate::value::Value;

/// What groups thousands whatever the decimal mark is.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// Reads the cells of one file, which has one decimal mark: the one given, or else the first that a cell shows.
pub(super) struct Numbers {
    given: Option<DecimalMark>,
    /// The mark that the file has shown, and the cell that showed it.
    shown: Option<(DecimalMark, String)>,
    /// Where commas separate the cells, `1.234` has a decimal point unless the file shows otherwise.
    pub is_comma_delimited: bool,
}

impl Numbers {
    pub fn new(given: Option<DecimalMark>) -> Numbers {
        Numbers { given, shown: None, is_comma_delimited: false }
    }

    pub fn knows_mark(&self) -> bool {
        self.shown.is_some()
    }

    pub fn value(&mut self, cell: &str) -> Result<Value, ValueError> {
        let other = match self.numeral(cell)? {
            Some(numeral) if numeral.contains(['.', 'e', 'E']) => {
                numeral.parse().ok().filter(|number: &f64| number.is_finite()).map(Value::Float)
            }
            Some(numeral) => numeral.parse().ok().map(Value::Int),
            None if cell.eq_ignore_ascii_case("true") => Some(true.into()),
            None if cell.eq_ignore_ascii_case("false") => Some(false.into()),
            None if cell.starts_with(['{', '[']) => Value::from_json(cell).ok(),
            None => cell.is_empty().then_some(Value::Null),
        };
        Ok(other.unwrap_or_else(|| cell.into()))
    }

    /// The number in this cell, as JSON would write it.
    pub fn numeral(&mut self, cell: &str) -> Result<Option<String>, ValueError> {
        let cell = &*narrowed(cell);
        if !cell.ends_with(|c: char| c.is_ascii_digit()) || cell.parse::<Ipv4Addr>().is_ok() {
            return Ok(None);
        }
        let point = numeral(cell, '.', ',');
        let comma = numeral(cell, ',', '.');
        if point == comma {
            return Ok(point);
        }
        let hint = "give `--decimal point` or `--decimal comma`";
        // The mark, if the cell is a number with only one of the two.
        let only =
            if comma.is_none() { Some(DecimalMark::Point) } else { point.is_none().then_some(DecimalMark::Comma) };
        let mark = match (self.given, &self.shown, only) {
            (Some(given), ..) => given,
            (_, Some((shown, by)), Some(only)) if *shown != only => {
                let cell = quoted(cell);
                let by = quoted(by);
                return Err(ValueError::Invalid(format!(
                    "{cell} and the earlier {by} differ in their decimal mark; {hint}"
                )));
            }
            (_, Some((shown, _)), _) => *shown,
            (_, None, Some(only)) => self.shown.insert((only, cell.into())).0,
            (_, None, None) if self.is_comma_delimited && !cell.contains(',') => DecimalMark::Point,
            (_, None, None) => {
                let point = point.unwrap_or_default();
                let comma = comma.unwrap_or_default();
                return Err(ValueError::Ambiguous(format!("{} may be {point} or {comma}; {hint}", quoted(cell))));
            }
        };
        Ok(if mark == DecimalMark::Point { point } else { comma })
    }
}

/// With ASCII for the full-width letters and digits that East Asian keyboards type.
pub(super) fn narrowed(text: &str) -> Cow<'_, str> {
    let narrow = |c| if ('！'..='～').contains(&c) { char::from((u32::from(c) - 0xfee0) as u8) } else { c };
    if text.is_ascii() { text.into() } else { text.chars().map(narrow).collect() }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Reads a number with this decimal mark. Codes such as `007`, and telephone numbers, are not numbers.
fn numeral(cell: &str, mark: char, grouping: char) -> Option<String> {
    let unsigned = cell.strip_prefix(['-', '−', '+']).unwrap_or(cell);
    let sign = if cell.starts_with(['-', '−']) { "-" } else { "" };
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once(mark).map_or((mantissa, None), |(whole, rest)| (whole, Some(rest)));
    let whole = if whole.is_empty() && fraction.is_some() && mark == '.' { "0" } else { whole };
    let mut groups = whole.split(|c| c == grouping || SPACERS.contains(&c));
    let first = groups.next().filter(|first| is_digits(first) && (whole == "0" || !first.starts_with('0')))?;
    let mut digits = first.to_owned();
    for group in groups {
        digits += Some(group).filter(|group| first.len() <= 3 && group.len() == 3 && is_digits(group))?;
    }
    let is_telephone = cell.starts_with('+') && fraction.is_none() && digits.len() > 6;
    let power = exponent.get(1..).map(|power| power.strip_prefix(['+', '-']).unwrap_or(power));
    let point = if fraction.is_some() { "." } else { "" };
    (!is_telephone && fraction.is_none_or(is_digits) && power.is_none_or(is_digits))
        .then(|| [sign, &digits, point, fraction.unwrap_or_default(), exponent].concat())
}
