//! Reads rules and TOML as editors save them, wherever that leaves no doubt of what they mean.

use std::borrow::Cow;
use std::path::Path;

use super::file_error;
use crate::lang::Diagnostic;

/// The text as far as it can be shown, and the position in it of the first character that is in doubt.
type Doubt = (String, usize);

pub(super) fn error(path: &Path, (shown, at): Doubt) -> Diagnostic {
    let end = at + shown[at..].chars().next().map_or(0, char::len_utf8);
    file_error(path, "this is not UTF-8 text", "save the file as UTF-8").at(&shown.as_str().into(), at..end)
}

/// As [`decode`], for a file of data, in which every character counts.
pub(super) fn decode_without_comments(bytes: &[u8]) -> Result<String, Doubt> {
    let text = decode(bytes, false)?;
    match text.find(char::REPLACEMENT_CHARACTER) {
        Some(at) => Err((text, at)),
        None => Ok(text),
    }
}

/// The text, without a byte-order mark.
pub(super) fn decode(bytes: &[u8], is_toml: bool) -> Result<String, Doubt> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match String::from_utf8_lossy(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)) {
            Cow::Borrowed(text) => text.into(),
            Cow::Owned(text) => match first_outside_comments(&text, is_toml) {
                Some(at) => return Err((text, at)),
                None => text,
            },
        },
    };
    // DOS ends a file with Ctrl-Z. With carriage returns alone, the first comment would run to the end of the file.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(if text.contains('\n') { text.into() } else { text.replace('\r', "\n") })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Doubt> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    let units = char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok);
    for decoded in units.chain(odd.iter().map(|_| None)) {
        let at = text.len();
        text.push(decoded.unwrap_or(char::REPLACEMENT_CHARACTER));
        if decoded.is_none_or(|decoded| decoded == '\0') {
            return Err((text, at));
        }
    }
    Ok(text)
}

/// The first character that is not ASCII and not in a comment. What it means depends on the code page.
fn first_outside_comments(text: &str, is_toml: bool) -> Option<usize> {
    let quotes: &[&str] = if is_toml { &["\"\"\"", "'''", "\"", "'"] } else { &["\"", "`"] };
    let mut at = 0;
    let mut open = None::<&str>;
    while let Some(next) = text[at..].chars().next() {
        let rest = &text[at..];
        at += match open {
            _ if !next.is_ascii() => return Some(at),
            None if next == '#' => rest.find(['\n', '\r']).unwrap_or(rest.len()),
            None => {
                open = quotes.iter().copied().find(|quote| rest.starts_with(quote));
                open.map_or(1, str::len)
            }
            Some(quote) if quote.starts_with('"') && (rest.starts_with("\\\"") || rest.starts_with("\\\\")) => 2,
            Some(quote) if rest.starts_with(quote) => {
                open = None;
                // A multi-line string may end with quotes of its own.
                if quote.len() == 1 { 1 } else { rest.len() - rest.trim_start_matches(next).len() }
            }
            Some(_) => 1,
        };
    }
    None
}
