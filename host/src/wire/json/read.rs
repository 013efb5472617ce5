//! A strict JSON reader that needs no tree in between, and names the column of a fault.

use std::{borrow::Cow, fmt};

use crate::value::{MAX_DEPTH, MAX_PARTS, Record, Short, Text, Value};

#[derive(Debug)]
pub(crate) struct JsonError {
    pub message: String,
    /// In characters, from 1.
    pub column: usize,
}

impl fmt::Display for JsonError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at column {}", self.message, self.column)
    }
}

pub(crate) type Parsed<T> = Result<T, Box<JsonError>>;

/// Reads text that holds one JSON value and nothing else.
pub(crate) fn parse(text: &str) -> Parsed<Value> {
    let mut reader = Reader::new(text);
    let value = reader.value()?;
    reader.finish()?;
    Ok(value)
}

/// A pull parser, so that a caller can read an object's fields straight into its own type.
pub(crate) struct Reader<'a> {
    text: &'a str,
    position: usize,
    depth: isize,
    parts: isize,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str) -> Self {
        Reader { text, position: 0, depth: 0, parts: 0 }
    }

    /// For text of our own, which wraps values that were each within the limits.
    pub fn with_room(text: &'a str) -> Self {
        Reader { depth: -8, parts: isize::MIN, ..Reader::new(text) }
    }

    /// The text of the next value.
    pub fn raw(&mut self) -> Parsed<&'a str> {
        self.peek();
        let start = self.position;
        self.value().map(|_| &self.text[start..self.position])
    }

    #[cold]
    pub fn error(&self, message: impl Into<String>) -> Box<JsonError> {
        let column = self.text.char_indices().take_while(|(at, _)| *at < self.position).count() + 1;
        Box::new(JsonError { message: message.into(), column })
    }

    #[cold]
    fn expected(&self, what: &str) -> Box<JsonError> {
        match self.text.get(self.position..).and_then(|rest| rest.chars().next()) {
            Some(found) => self.error(format!("expected {what}, found `{}`", found.escape_debug())),
            None => self.error(format!("expected {what}, found the end of the text")),
        }
    }

    #[inline]
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.position).copied()
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            let byte = self.byte()?;
            if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\r' | b'\n') {
                return Some(byte);
            }
            self.position += 1;
        }
    }

    #[inline(always)]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.byte() == Some(byte) || self.peek() == Some(byte);
        self.position += usize::from(found);
        found
    }

    pub fn finish(&mut self) -> Parsed<()> {
        self.peek().map_or(Ok(()), |_| Err(self.expected("nothing more")))
    }

    #[inline(always)]
    fn members(&mut self, [open, close]: [u8; 2], mut each: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        if !self.eat(open) {
            return Err(self.expected(if open == b'{' { "a JSON object" } else { "a JSON list" }));
        }
        self.depth += 1;
        if self.depth > MAX_DEPTH as isize {
            return Err(self.error(format!("JSON is nested more than {MAX_DEPTH} deep")));
        }
        if !self.eat(close) {
            loop {
                self.parts += 1;
                if self.parts >= MAX_PARTS as isize {
                    return Err(self.error(format!("JSON has more than {MAX_PARTS} parts")));
                }
                each(self)?;
                if self.eat(b',') {
                    continue;
                } else if self.eat(close) {
                    break;
                } else {
                    return Err(self.expected(if open == b'{' { "`,` or `}`" } else { "`,` or `]`" }));
                }
            }
        }
        self.depth -= 1;
        Ok(())
    }

    /// Reads a list; `each` must read one element.
    #[inline]
    pub fn list(&mut self, each: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        self.members(*b"[]", each)
    }

    /// Reads an object; `each` gets a key and must read its value.
    #[inline]
    pub fn object(&mut self, mut each: impl FnMut(&mut Self, &str) -> Parsed<()>) -> Parsed<()> {
        self.members(*b"{}", |reader| {
            let key = reader.string()?;
            if !reader.eat(b':') {
                return Err(reader.expected("`:`"));
            }
            each(reader, &key)
        })
    }

    #[inline(always)]
    pub fn value(&mut self) -> Parsed<Value> {
        match self.peek() {
            Some(b'"') => self.text().map(Value::Text),
            Some(b'-' | b'0'..=b'9') => self.number(),
            _ => self.other_value(),
        }
    }

    #[inline]
    pub fn text(&mut self) -> Parsed<Text> {
        Ok(Text::from(&*self.string()?))
    }

    fn other_value(&mut self) -> Parsed<Value> {
        match self.peek() {
            Some(b'[') => {
                let mut items = Vec::new();
                self.list(|reader| reader.value().map(|item| items.push(item)))?;
                Ok(items.into())
            }
            Some(b'{') => {
                let mut fields = smallvec::SmallVec::<[_; 8]>::new();
                self.object(|reader, key| reader.value().map(|value| fields.push((key.into(), value))))?;
                let repeated = |key: Text| self.error(format!("the key {} is repeated", Short(&key.into())));
                Record::from_distinct(&mut fields).map(Value::Record).map_err(repeated)
            }
            _ => {
                for (word, value) in [("null", Value::Null), ("true", true.into()), ("false", false.into())] {
                    if self.text[self.position..].starts_with(word) {
                        self.position += word.len();
                        return Ok(value);
                    }
                }
                Err(self.expected("a JSON value"))
            }
        }
    }

    #[inline]
    fn number(&mut self) -> Parsed<Value> {
        let start = self.position;
        match self.short_decimal() {
            Some((whole, 0)) => Ok(Value::Int(whole)),
            // Both are exact as floats, so their quotient is correctly rounded.
            Some((digits, places)) if (1..1 << 53).contains(&digits.abs()) => {
                Ok(Value::Float(digits as f64 / 10i64.pow(places) as f64))
            }
            _ => {
                self.position = start;
                self.long_number()
            }
        }
    }

    /// Reads a number of up to 18 digits with no exponent, as its digits and how many of them follow the point.
    /// It reads nothing if anything else comes next.
    #[inline(always)]
    pub fn short_decimal(&mut self) -> Option<(i64, u32)> {
        let bytes = self.text.as_bytes();
        let is_negative = bytes.get(self.position) == Some(&b'-');
        let start = self.position + usize::from(is_negative);
        let mut digits = 0i64;
        let mut read_digits = |mut at: usize| {
            while let Some(digit @ 0..=9) = bytes.get(at).map(|byte| byte.wrapping_sub(b'0')) {
                digits = digits.wrapping_mul(10).wrapping_add(digit.into());
                at += 1;
            }
            at
        };
        let point = read_digits(start);
        let end = if bytes.get(point) == Some(&b'.') { read_digits(point + 1) } else { point };
        let is_malformed = point == start || end == point + 1 || point > start + 1 && bytes[start] == b'0';
        if is_malformed || end - start > 18 || matches!(bytes.get(end), Some(b'e' | b'E')) {
            return None;
        }
        self.position = end;
        Some((if is_negative { -digits } else { digits }, (end - point).saturating_sub(1) as u32))
    }

    #[inline(never)]
    fn long_number(&mut self) -> Parsed<Value> {
        let (numeral, whole) = self.numeral()?;
        if whole {
            let too_large = |_| self.error("an integer does not fit in 64 bits; send it as text");
            return numeral.parse().map(Value::Int).map_err(too_large);
        }
        let finite = numeral.parse::<f64>().ok().filter(|x| x.is_finite());
        finite.map(Value::Float).ok_or_else(|| self.error("a number is too large for a float"))
    }

    /// A number as it was written, and whether it is an integer.
    #[inline]
    pub fn numeral(&mut self) -> Parsed<(&'a str, bool)> {
        self.peek();
        let start = self.position;
        self.position += usize::from(self.byte() == Some(b'-'));
        if self.byte() == Some(b'0') {
            self.position += 1;
        } else {
            self.digits()?;
        }
        let whole_end = self.position;
        if self.byte() == Some(b'.') {
            self.position += 1;
            self.digits()?;
        }
        if let Some(b'e' | b'E') = self.byte() {
            self.position += 1;
            self.position += usize::from(matches!(self.byte(), Some(b'+' | b'-')));
            self.digits()?;
        }
        Ok((&self.text[start..self.position], self.position == whole_end))
    }

    #[inline]
    fn digits(&mut self) -> Parsed<()> {
        let start = self.position;
        while let Some(b'0'..=b'9') = self.byte() {
            self.position += 1;
        }
        if self.position > start { Ok(()) } else { Err(self.expected("a digit")) }
    }

    #[inline(always)]
    pub fn string(&mut self) -> Parsed<Cow<'a, str>> {
        if !self.eat(b'"') {
            return Err(self.expected("text in double quotes"));
        }
        let plain = self.plain_run();
        if self.byte() == Some(b'"') {
            self.position += 1;
            return Ok(Cow::Borrowed(plain));
        }
        self.escaped_string(plain.to_owned()).map(Cow::Owned)
    }

    /// Reads up to a quote, a backslash or a control character, eight bytes at a time.
    #[inline(always)]
    fn plain_run(&mut self) -> &'a str {
        const ONES: u64 = u64::MAX / 255;
        let below = |word: u64, byte: u8| word.wrapping_sub(ONES * u64::from(byte)) & !word;
        let bytes = self.text.as_bytes();
        let start = self.position;
        let mut end = start;
        loop {
            let Some(word) =
                bytes.get(end..).and_then(|rest| rest.first_chunk()).map(|chunk| u64::from_le_bytes(*chunk))
            else {
                end += bytes[end..].iter().take_while(|&&b| b != b'"' && b != b'\\' && b >= b' ').count();
                break;
            };
            let is = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
            let stops = (is(b'"') | is(b'\\') | below(word, b' ')) & (ONES << 7);
            end += stops.trailing_zeros() as usize / 8;
            if stops != 0 {
                break;
            }
        }
        self.position = end;
        &self.text[start..end]
    }

    #[inline(never)]
    fn escaped_string(&mut self, mut text: String) -> Parsed<String> {
        while self.byte() == Some(b'\\') {
            self.position += 1;
            let simple = b"\"\\/bfnrt".iter().position(|&b| Some(b) == self.byte());
            if let Some(which) = simple {
                self.position += 1;
                text.push(char::from(b"\"\\/\x08\x0c\n\r\t"[which]));
            } else {
                text.push(self.unicode_escape()?);
            }
            text.push_str(self.plain_run());
        }
        if self.byte() != Some(b'"') {
            return Err(self.expected("a closing `\"`"));
        }
        self.position += 1;
        Ok(text)
    }

    fn unicode_escape(&mut self) -> Parsed<char> {
        let mut code = self.code_unit("u").ok_or_else(|| self.expected("an escape such as `\\n` or `\\u00e9`"))?;
        if (0xD800..0xDC00).contains(&code)
            && let Some(low @ 0xDC00..0xE000) = self.code_unit("\\u")
        {
            code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
        }
        char::from_u32(code).ok_or_else(|| self.error("an escape is half of a surrogate pair"))
    }

    fn code_unit(&mut self, prefix: &str) -> Option<u32> {
        let hex = self.text[self.position..].strip_prefix(prefix)?.get(..4)?;
        let code = hex.chars().try_fold(0, |code, digit| Some(code * 16 + digit.to_digit(16)?))?;
        self.position += prefix.len() + 4;
        Some(code)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_serde_json() {
        let good = r#"{"a": [1, -2.5e3, "x\n\u00e9\ud83d\ude00\/", null, true, {}], "é": 9007199254740993}"#;
        let mut written = String::new();
        crate::wire::json::write_value(&mut written, &parse(good).unwrap());
        let read = |text| serde_json::from_str::<serde_json::Value>(text);
        assert_eq!(read(&written).unwrap(), read(good).unwrap());
        for number in ["0.1", "-0.0", "123456.789", "9007199254740993.5", "0.000000000000000001", "-12", "1E2"] {
            assert_eq!(parse(number).unwrap(), number.parse::<f64>().unwrap().into(), "{number}");
        }
        for bad in [
            "",
            "01",
            "-01.5",
            "1.e2",
            "\"0123456789\u{1}abcdefgh\"",
            "1.",
            "-",
            "[1,]",
            "{\"a\"}",
            "\"\t\"",
            "\"\\é\"",
            "\"\\ud800\"",
            "nul",
            "1 2",
            "\"\\",
        ] {
            assert!(parse(bad).is_err() && read(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn refuses_what_others_would_change() {
        let error = |text: &str| parse(text).unwrap_err().to_string();
        assert_eq!(error(r#"{"a": 1, "a": 2}"#), "the key \"a\" is repeated at column 17");
        assert!(error("9223372036854775808").starts_with("an integer does not fit in 64 bits"));
        assert!(error("1e999").starts_with("a number is too large"));
        assert!(error(&"[".repeat(100_000)).starts_with("JSON is nested more than 64 deep"));
    }
}
