//! Makes strict JSON of what tools write.
//!
//! A call with such arguments is denied. A result cannot be: the model is shown it anyway, so the rules must see it too.

use std::borrow::Cow;

use super::parse;
use crate::value::Value;

/// Calls `replace` with each text in quotes, and each number or word outside them. It may give another.
pub(crate) fn replace_tokens(json: &str, replace: impl Fn(&str) -> Option<String>) -> Cow<'_, str> {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    let bytes = json.as_bytes();
    let mut mended = String::new();
    let mut copied = 0;
    let mut end = 0;
    while let Some(skipped) = bytes[end..].iter().position(|byte| *byte == b'"' || is_in_word(byte)) {
        let start = end + skipped;
        end = start + 1;
        if bytes[start] == b'"' {
            while bytes.get(end).is_some_and(|byte| *byte != b'"') {
                end += if bytes[end] == b'\\' { 2 } else { 1 };
            }
            end = bytes.len().min(end + 1);
        } else {
            end += bytes[end..].iter().take_while(|byte| is_in_word(byte)).count();
        }
        if let Some(other) = replace(&json[start..end]) {
            mended.extend([&json[copied..start], &other]);
            copied = end;
        }
    }
    if copied == 0 { json.into() } else { (mended + &json[copied..]).into() }
}

/// An integer past 64 bits becomes text, a number that is not finite null, and half a surrogate pair U+FFFD.
pub(crate) fn mend(json: &str) -> Cow<'_, str> {
    replace_tokens(json, |token| {
        let digits = token.strip_prefix('-').unwrap_or(token);
        let is_numeral = digits.starts_with(|c: char| c.is_ascii_digit());
        if token.starts_with('"') {
            whole_characters(token)
        } else if is_numeral && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            token.parse::<i64>().is_err().then(|| format!("\"{token}\""))
        } else {
            let overflows = is_numeral && token.parse::<f64>().is_ok_and(f64::is_infinite);
            (overflows || matches!(digits, "NaN" | "Infinity")).then(|| "null".into())
        }
    })
}

fn whole_characters(quoted: &str) -> Option<String> {
    let unit = |at: usize| u16::from_str_radix(quoted.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let mut mended = None;
    let mut next = 0;
    for (at, _) in quoted.match_indices('\\') {
        if at < next {
            continue;
        }
        next = at + 2;
        match (unit(at), unit(at + 6)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => next = at + 12,
            (Some(0xD800..0xE000), _) => {
                mended.get_or_insert_with(|| quoted.to_owned()).replace_range(at..at + 6, "\\ufffd");
            }
            _ => {}
        }
    }
    mended
}

/// Reads one JSON value, [mended](mend) if it must be.
pub(crate) fn parse_mended(json: &str) -> Option<Value> {
    parse(json).ok().or_else(|| parse(&mend(json)).ok())
}

/// The `data` of a result. Of a repeated key the last counts, as in Python and JavaScript. It is null if the text is no
/// JSON, or if it would pass the limits of a value once it is a field.
pub(crate) fn parse_data(json: &str) -> Value {
    let without_repeats = || {
        let is_repeat = parse(&mend(json)).is_err_and(|error| error.message.ends_with("is repeated"));
        let tree: serde_json::Value = is_repeat.then(|| serde_json::from_str(&mend(json)).ok())??;
        parse(&tree.to_string()).ok()
    };
    let fits = |data: &Value| Value::from(vec![data.clone()]).measure().is_ok();
    parse_mended(json).or_else(without_repeats).filter(fits).unwrap_or_default()
}

/// The `output` of a result: a JSON object or list, and otherwise the text itself.
pub(crate) fn parse_output(text: &str) -> Value {
    let parsed = if text.trim_start().starts_with(['{', '[']) { parse_mended(text) } else { None };
    parsed.unwrap_or_else(|| text.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mends_only_what_is_not_strict() {
        let fine = r#"["NaN \" 99999999999999999999", "\\ud800\ud83d\ude00é", -9223372036854775808, 1e308, true, "\é"#;
        assert_eq!(mend(fine), fine);
        assert_eq!(
            mend(r#"{"\udc00": [NaN, -Infinity, 1e999, 9223372036854775808, "\ud800\ud800\udc00"]}"#),
            r#"{"\ufffd": [null, null, null, "9223372036854775808", "\ufffd\ud800\udc00"]}"#
        );
        assert_eq!(mend("\"\\"), "\"\\");
    }
}
