//! The escapes of `$'…'`.

/// The text that `$'quoted'` stands for.
pub fn decode(quoted: &str) -> String {
    let mut bytes = Vec::new();
    let mut rest = quoted;
    while let Some((plain, escape)) = rest.split_once('\\') {
        bytes.extend(plain.as_bytes());
        rest = decode_one(escape, &mut bytes);
    }
    bytes.extend(rest.as_bytes());
    // The shell's strings end at a zero byte.
    String::from_utf8_lossy(bytes.split(|byte| *byte == 0).next().unwrap_or_default()).into()
}

/// Decodes what follows a backslash, and gives the rest.
fn decode_one<'a>(escape: &'a str, bytes: &mut Vec<u8>) -> &'a str {
    let decoded = match escape.as_bytes() {
        [b'0'..=b'7', ..] => number(escape, 8, 3).map(|(code, rest)| (code as u8, rest)),
        [b'x', b'{', ..] => number(&escape[2..], 16, usize::MAX)
            .map(|(code, rest)| (code as u8, rest.strip_prefix('}').unwrap_or(rest))),
        [b'x', ..] => number(&escape[1..], 16, 2).map(|(code, rest)| (code as u8, rest)),
        [letter @ (b'u' | b'U'), ..] => {
            if let Some((code, rest)) = number(&escape[1..], 16, if *letter == b'u' { 4 } else { 8 }) {
                bytes.extend(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER).to_string().as_bytes());
                return rest;
            }
            None
        }
        [b'c', letter, ..] if letter.is_ascii() => Some((letter & 0x1f, &escape[2..])),
        [letter, ..] => {
            let position = b"abeEfnrtv\\'\"?".iter().position(|known| known == letter);
            position.map(|position| (b"\x07\x08\x1b\x1b\x0c\n\r\t\x0b\\'\"?"[position], &escape[1..]))
        }
        [] => None,
    };
    let (byte, rest) = decoded.unwrap_or((b'\\', escape));
    bytes.push(byte);
    rest
}

fn number(text: &str, radix: u32, most_digits: usize) -> Option<(u32, &str)> {
    let digits = || text.chars().take(most_digits).map_while(|digit| digit.to_digit(radix));
    let code = digits().reduce(|code, digit| code.wrapping_mul(radix).wrapping_add(digit))?;
    Some((code, &text[digits().count()..]))
}
