//! Blocks of private keys, and passwords in URLs.

use crate::{Secret, run};

/// Of a URL's user, password and host together.
const MAX_AUTHORITY_BYTES: usize = 2048;
const MAX_TITLE_BYTES: usize = 40;

/// The block whose `BEGIN` is at `at`. One with no `END` reaches as far as the text looks like a key.
pub fn private_key(text: &str, at: usize) -> Option<Secret> {
    let bytes = text.as_bytes();
    if bytes[at] == b'P' && bytes[at..].starts_with(b"PuTTY-User-Key-File-") {
        let mac = text[at..].split_once("Private-MAC: ");
        let end = mac.map_or(text.len(), |(_, mac)| {
            text.len() - mac.len() + run(mac.as_bytes(), |byte| byte.is_ascii_hexdigit())
        });
        return Some(("private_key", at..end));
    } else if bytes[at] != b'B' || !bytes[at..].starts_with(b"BEGIN ") {
        return None;
    }
    let start = at - ["-----", "---- "].iter().find(|dashes| text[..at].ends_with(**dashes))?.len();
    let body = title_end(bytes, at)?;
    // Another block's `BEGIN` shows that this one was cut short.
    let next = text[body..].match_indices("--").map(|(offset, _)| body + offset + 2).find_map(|after| {
        let title = after + usize::from(text[after..].starts_with('-'));
        let title = title + usize::from(text[title..].starts_with(' '));
        ["END ", "BEGIN "].iter().any(|word| text[title..].starts_with(word)).then_some(title)
    });
    let end = next.filter(|title| bytes[*title] == b'E').and_then(|title| title_end(bytes, title));
    Some(("private_key", start..end.unwrap_or_else(|| body + unended(&text[body..]))))
}

/// Where a line such as `BEGIN RSA PRIVATE KEY-----` ends.
fn title_end(bytes: &[u8], at: usize) -> Option<usize> {
    let title = &bytes[at..bytes.len().min(at + MAX_TITLE_BYTES)];
    let title = &title[..run(title, |byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b' ')];
    let end = at + title.len();
    let dashes = run(&bytes[end..], |byte| byte == b'-').min(5);
    (title.windows(11).any(|words| words == b"PRIVATE KEY") && dashes >= 4).then_some(end + dashes)
}

/// The length of the lines at the start that are base 64 or headers. A short word ends them, as prose has those.
fn unended(body: &str) -> usize {
    let mut end = 0;
    let mut at = 0;
    loop {
        let rest = &body.as_bytes()[at..];
        let word = run(rest, |byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte));
        if ["Proc-Type:", "DEK-Info:", "Version:", "Comment:"].iter().any(|header| rest.starts_with(header.as_bytes()))
        {
            at += run(rest, |byte| byte != b'\n' && byte != b'\\');
            end = at;
        } else if word >= 16 {
            at += word;
            end = at;
        } else if rest.starts_with(b"\\n") || rest.starts_with(b"\\r") {
            at += 2;
        } else if rest.first().is_some_and(u8::is_ascii_whitespace) {
            at += 1;
        } else {
            // The last line of a key is short.
            let is_line = end > 0 && matches!(rest.get(word), None | Some(b'\n' | b'\r' | b'\\' | b'"'));
            return if is_line && word > 0 { at + word } else { end };
        }
    }
}

/// The password in the URL whose `://` is at `at`.
pub fn url_password(bytes: &[u8], at: usize) -> Option<Secret> {
    // Some writers of JSON escape slashes.
    let rest = bytes[at..].strip_prefix(b"://").or_else(|| bytes[at..].strip_prefix(br":\/\/"))?;
    let start = bytes.len() - rest.len();
    let rest = &rest[..rest.len().min(MAX_AUTHORITY_BYTES)];
    let authority = &rest[..run(rest, |byte| byte > b' ' && !b"/\"\\".contains(&byte))];
    let colon = authority.iter().position(|byte| b":?#[".contains(byte)).filter(|at| authority[*at] == b':')?;
    let end = authority.iter().rposition(|byte| *byte == b'@').filter(|end| *end > colon)?;
    let password = &authority[colon + 1..end];
    // As in `http://host:8080?to=ann@example.com`.
    let digits = run(password, |byte| byte.is_ascii_digit());
    let is_port = digits > 0 && matches!(password.get(digits), Some(b'?' | b',' | b'\''));
    (is_password(password) && !is_port).then_some(("url_password", start + colon + 1..start + end))
}

/// It is not empty, masked, or a place for a variable.
pub fn is_password(text: &[u8]) -> bool {
    let is_variable = match text {
        [b'$', b'{', .., b'}'] | [b'$', b'(', .., b')'] | [b'{', .., b'}'] | [b'<', .., b'>'] | b"%s" => true,
        [b'$', name @ ..] => name.iter().all(|byte| byte.is_ascii_uppercase() || *byte == b'_'),
        _ => false,
    };
    !is_variable && !text.ends_with(b"[masked") && !text.iter().all(|byte| *byte == b'*')
}
