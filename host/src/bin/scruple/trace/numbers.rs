//! Reads the cells of a table as values. The file's own numbers show whether its decimal mark is a point or a comma.

use std::{borrow::Cow, net::Ipv4Addr};

use scruple::Value;

use super::{Doubt, flags::Decimal, quoted};

/// What groups thousands whatever the decimal mark is.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub struct Numbers {
    given: Option<Decimal>,
    /// The mark that the file has shown, and the cell that showed it.
    shown: Option<(Decimal, String)>,
    /// Where commas part the cells, `1.234` has a decimal point unless the file shows otherwise.
    pub commas_part_cells: bool,
}

impl Numbers {
    pub fn new(given: Option<Decimal>) -> Numbers {
        Numbers { given, shown: None, commas_part_cells: false }
    }

    pub fn knows_mark(&self) -> bool {
        self.shown.is_some()
    }

    pub fn value(&mut self, cell: &str) -> Result<Value, Doubt> {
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
    pub fn numeral(&mut self, cell: &str) -> Result<Option<String>, Doubt> {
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
        let only = if comma.is_none() { Some(Decimal::Point) } else { point.is_none().then_some(Decimal::Comma) };
        let mark = match (self.given, &self.shown, only) {
            (Some(given), ..) => given,
            (_, Some((shown, by)), Some(only)) if *shown != only => {
                let cell = quoted(cell);
                let by = quoted(by);
                return Err(Doubt::Wrong(format!("{cell} and the earlier {by} differ in their decimal mark; {hint}")));
            }
            (_, Some((shown, _)), _) => *shown,
            (_, None, Some(only)) => self.shown.insert((only, cell.into())).0,
            (_, None, None) if self.commas_part_cells && !cell.contains(',') => Decimal::Point,
            (_, None, None) => {
                let point = point.unwrap_or_default();
                let comma = comma.unwrap_or_default();
                return Err(Doubt::Open(format!("{} may be {point} or {comma}; {hint}", quoted(cell))));
            }
        };
        Ok(if mark == Decimal::Point { point } else { comma })
    }
}

/// With ASCII for the full-width letters and digits that East Asian keyboards type.
pub fn narrowed(text: &str) -> Cow<'_, str> {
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
