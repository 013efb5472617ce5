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

type Result<T> = std::result::Result<T, Box<JsonError>>;

/// Reads text that holds one JSON value and nothing else.
pub(crate) fn parse(text: &str) -> Result<Value> {
    let mut reader = Reader::new(text);
    let value = reader.value()?;
    reader.finish()?;
    Ok(value)
}

/// A pull parser, so that a caller can read an object's fields straight into its own type.
pub(crate) struct Reader<'a> {
    text: &'a str,
    position: usize,
    depth: usize,
    parts: usize,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str) -> Self {
        Reader { text, position: 0, depth: 0, parts: 0 }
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
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        while let Some(b' ' | b'\t' | b'\r' | b'\n') = self.byte() {
            self.position += 1;
        }
        self.byte()
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.position += usize::from(found);
        found
    }

    pub fn finish(&mut self) -> Result<()> {
        self.peek().map_or(Ok(()), |_| Err(self.expected("nothing more")))
    }

    #[inline]
    fn members(&mut self, [open, close]: [u8; 2], mut each: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        if !self.eat(open) {
            return Err(self.expected(if open == b'{' { "a JSON object" } else { "a JSON list" }));
        }
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(self.error(format!("JSON is nested more than {MAX_DEPTH} deep")));
        }
        if !self.eat(close) {
            loop {
                self.parts += 1;
                if self.parts >= MAX_PARTS {
                    return Err(self.error(format!("JSON has more than {MAX_PARTS} parts")));
                }
                each(self)?;
                if self.eat(close) {
                    break;
                } else if !self.eat(b',') {
                    return Err(self.expected(if open == b'{' { "`,` or `}`" } else { "`,` or `]`" }));
                }
            }
        }
        self.depth -= 1;
        Ok(())
    }

    /// Reads a list; `each` must read one element.
    #[inline]
    pub fn list(&mut self, each: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.members(*b"[]", each)
    }

    /// Reads an object; `each` gets a key and must read its value.
    #[inline]
    pub fn object(&mut self, mut each: impl FnMut(&mut Self, &str) -> Result<()>) -> Result<()> {
        self.members(*b"{}", |reader| {
            let key = reader.string()?;
            if !reader.eat(b':') {
                return Err(reader.expected("`:`"));
            }
            each(reader, &key)
        })
    }

    pub fn value(&mut self) -> Result<Value> {
        match self.peek() {
            Some(b'"') => Ok(Value::Text(Text::from(&*self.string()?))),
            Some(b'-' | b'0'..=b'9') => self.number(),
            Some(b'[') => {
                let mut items = Vec::new();
                self.list(|reader| reader.value().map(|item| items.push(item)))?;
                Ok(items.into())
            }
            Some(b'{') => {
                let mut fields = Vec::new();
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

    fn number(&mut self) -> Result<Value> {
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
    pub fn numeral(&mut self) -> Result<(&'a str, bool)> {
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
    fn digits(&mut self) -> Result<()> {
        let start = self.position;
        while let Some(b'0'..=b'9') = self.byte() {
            self.position += 1;
        }
        if self.position > start { Ok(()) } else { Err(self.expected("a digit")) }
    }

    #[inline]
    pub fn string(&mut self) -> Result<Cow<'a, str>> {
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

    #[inline]
    fn plain_run(&mut self) -> &'a str {
        let rest = &self.text[self.position..];
        let length = rest.bytes().position(|b| b == b'"' || b == b'\\' || b < b' ').unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    fn escaped_string(&mut self, mut text: String) -> Result<String> {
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

    fn unicode_escape(&mut self) -> Result<char> {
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
        crate::json::write_value(&mut written, &parse(good).unwrap());
        let read = |text| serde_json::from_str::<serde_json::Value>(text);
        assert_eq!(read(&written).unwrap(), read(good).unwrap());
        for bad in ["", "01", "1.", "-", "[1,]", "{\"a\"}", "\"\t\"", "\"\\é\"", "\"\\ud800\"", "nul", "1 2", "\"\\"] {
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
