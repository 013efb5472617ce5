//! Finds and masks keys, tokens, passwords in URLs, card numbers and IBANs.
//!
//! Each is known by its form or its checksum, never by looking random, so that hashes and ids pass.

mod keys;
mod numbers;
mod tokens;

use std::{collections::BTreeSet, ops::Range};

use serde_json::Value;

/// Masking one secret can lay bare the edge of the next. This many in a row is no accident.
const MAX_ROUNDS: usize = 8;
/// A field's name may say that its value is a secret. A longer value is not such a one.
const MAX_LABELLED_BYTES: usize = 4096;

/// A secret's kind, and its bytes in the text.
type Secret = (&'static str, Range<usize>);

/// The secrets of a text, in order and not overlapping.
fn secrets(text: &str) -> Vec<Secret> {
    let bytes = text.as_bytes();
    let mut found = Vec::new();
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        let secret = match byte {
            b'0'..=b'9' => numbers::card(bytes, at),
            b'a'..=b'z' | b'A'..=b'Z' => {
                tokens::token(bytes, at).or_else(|| numbers::iban(bytes, at)).or_else(|| keys::private_key(text, at))
            }
            b':' => keys::url_password(bytes, at),
            _ => None,
        };
        if let Some((_, password)) = secret.as_ref().filter(|_| byte == b':') {
            // The URL's user may be a token too.
            let user = secrets(&text[at + 1..password.start - 1]);
            found.extend(user.into_iter().map(|(kind, range)| (kind, at + 1 + range.start..at + 1 + range.end)));
        }
        at = match (&secret, &bytes[at..]) {
            (Some((_, range)), _) => range.end,
            // What follows an escape of JSON or of a URL starts a word.
            (None, [b'\\', b'n' | b'r' | b't', ..]) => at + 2,
            (None, [b'%', b'0' | b'2' | b'3', digit, ..]) if digit.is_ascii_hexdigit() => at + 3,
            (None, rest) => at + run(rest, |byte| byte.is_ascii_alphanumeric()).max(1),
        };
        found.extend(secret);
    }
    found
}

/// How many bytes at the start are wanted.
fn run(bytes: &[u8], is_wanted: impl Fn(u8) -> bool) -> usize {
    bytes.iter().position(|byte| !is_wanted(*byte)).unwrap_or(bytes.len())
}

fn found(value: Value) -> Vec<&'static str> {
    let mut kinds = BTreeSet::new();
    let mut search = |text: &str| {
        for (kind, _) in secrets(text) {
            kinds.insert(kind);
        }
    };
    let mut pending = vec![&value];
    while let Some(value) = pending.pop() {
        match value {
            Value::String(text) => search(text),
            Value::Number(number) if !number.is_f64() => search(&number.to_string()),
            Value::Array(items) => pending.extend(items),
            Value::Object(fields) => {
                for (name, field) in fields {
                    let label =
                        field.as_str().filter(|text| text.len() <= MAX_LABELLED_BYTES && tokens::is_label(name));
                    search(name);
                    if let Some(text) = label {
                        search(&format!("{name}: {text}"));
                    }
                    pending.push(field);
                }
            }
            _ => {}
        }
    }
    kinds.into_iter().collect()
}

fn mask(mut text: String) -> Result<String, &'static str> {
    for _ in 0..MAX_ROUNDS {
        let found = secrets(&text);
        if found.is_empty() {
            return Ok(text);
        }
        let mut masked = String::with_capacity(text.len());
        let mut copied = 0;
        for (kind, range) in found {
            // Two blocks can share their dashes.
            masked.extend([&text[copied..range.start.max(copied)], "[masked ", kind, "]"]);
            copied = range.end;
        }
        text = masked + &text[copied..];
    }
    Err("too many secrets run into one another")
}

scruple_guest::plugin! {
    /// Each kind of secret that a value holds, at any depth.
    evaluator found;
    /// A text with `[masked KIND]` in place of each secret.
    evaluator mask;
}

#[cfg(test)]
mod tests;
