//! From text to tokens. No word is reserved here: the parser decides what is a keyword.

use super::source::Span;
use crate::value::{SECOND, Text, Value, scale_decimal};

/// The `Debug` form goes into the digest of a rule's meaning, so unequal tokens must print differently.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TokenKind {
    /// A lower-case word, which may be a keyword.
    Word(Text),
    /// A name in backticks, which is never one.
    Quoted(Text),
    Variable(Text),
    Wildcard,
    /// A number, a duration or text.
    Literal(Value),
    Symbol(&'static str),
    /// The full stop after an item.
    Stop,
    /// What is wrong, and a hint.
    Invalid(Box<(String, &'static str)>),
    End,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub kind: TokenKind,
    pub span: Span,
}

const SYMBOLS: [&str; 24] = [
    "->", "==", "!=", "<=", ">=", "<", ">", "=", "(", ")", "[", "]", "{", "}", ",", ";", ":", "?", "|", "+", "-", "*",
    "/", "%",
];

const UNITS: [(&str, i64); 7] = [
    ("ns", 1),
    ("us", 1000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("m", 60 * SECOND),
    ("h", 3600 * SECOND),
    ("d", 86_400 * SECOND),
];

/// The tokens of one span of `text`. The last is always [`TokenKind::End`].
pub(crate) fn tokens(text: &str, within: Span) -> Vec<Token> {
    let mut tokens = Vec::new();
    let mut start = within.start;
    while let Some(first) = text[start..within.end].chars().next() {
        let rest = &text[start..within.end];
        if first == '#' {
            start += rest.find('\n').unwrap_or(rest.len());
        } else if first.is_whitespace() {
            start += first.len_utf8();
        } else {
            let (kind, length) = token(rest, first);
            tokens.push(Token { kind, span: Span { start, end: start + length, ..within } });
            start += length;
        }
    }
    let end = tokens.last().map_or(within.start, |token| token.span.end);
    tokens.push(Token { kind: TokenKind::End, span: Span { start: end, end, ..within } });
    tokens
}

/// Reads text such as `90s` as a duration.
pub(crate) fn duration(text: &str) -> Option<Value> {
    match number(text) {
        (TokenKind::Literal(value @ Value::Duration(_)), length) if length == text.len() => Some(value),
        _ => None,
    }
}

/// The length of the text or raw text with which `rest` starts, if it starts with either. If that is at fault, it is all
/// of `rest`.
pub(crate) fn text_length(rest: &str) -> Option<usize> {
    let first = rest.chars().next().filter(|_| rest.starts_with('"') || rest.starts_with("r\""))?;
    let (kind, length) = token(rest, first);
    Some(if matches!(kind, TokenKind::Literal(_)) { length } else { rest.len() })
}

fn invalid(message: impl Into<String>, hint: &'static str) -> TokenKind {
    TokenKind::Invalid(Box::new((message.into(), hint)))
}

fn word_length(text: &str) -> usize {
    text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())
}

fn token(rest: &str, first: char) -> (TokenKind, usize) {
    match first {
        '"' => text(rest),
        'r' if rest[1..].starts_with('"') => raw_text(rest),
        '`' => match rest[1..].find(|c: char| c == '`' || c.is_control()) {
            Some(length @ 1..) if rest[1 + length..].starts_with('`') => {
                (TokenKind::Quoted(rest[1..=length].into()), length + 2)
            }
            _ => (invalid("a quoted name is empty or not closed", "put it between backticks, on one line"), 1),
        },
        '0'..='9' => number(rest),
        '.' if rest[1..].chars().next().is_none_or(|c| c.is_whitespace() || c == '#') => (TokenKind::Stop, 1),
        '.' => (TokenKind::Symbol("."), 1),
        '_' => (TokenKind::Wildcard, word_length(rest)),
        c if c.is_alphabetic() => {
            let word = &rest[..word_length(rest)];
            (if c.is_uppercase() { TokenKind::Variable(word.into()) } else { TokenKind::Word(word.into()) }, word.len())
        }
        c => match SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
            Some(symbol) => (TokenKind::Symbol(symbol), symbol.len()),
            None => {
                let hint = match c {
                    '\'' | '“' | '”' => "text goes in straight double quotes",
                    '&' => "write `,` for \"and\"",
                    '!' => "write `not`",
                    _ => "comments start with `#`, and a name with other characters goes in backticks",
                };
                let shown = if c.is_ascii_graphic() { c.to_string() } else { c.escape_debug().to_string() };
                (invalid(format!("unexpected character `{shown}`"), hint), c.len_utf8())
            }
        },
    }
}

fn number(rest: &str) -> (TokenKind, usize) {
    let digits = |from: usize| from + rest[from..].bytes().take_while(|b| b.is_ascii_digit() || *b == b'_').count();
    let after = |at: usize, marks: &[&str]| {
        let starts_number =
            |mark: &&&str| rest[at..].strip_prefix(**mark).is_some_and(|r| r.starts_with(|c: char| c.is_ascii_digit()));
        marks.iter().find(starts_number).map_or(at, |mark| digits(at + mark.len()))
    };
    let whole = digits(0);
    let end = after(after(whole, &["."]), &["e", "E", "e-", "E-", "e+", "E+"]);
    let numeral = rest[..end].replace('_', "");
    let unit = &rest[end..end + word_length(&rest[end..])];
    let value = match UNITS.iter().find(|(name, _)| *name == unit) {
        Some((_, nanos)) if end > 0 => scale_decimal(&numeral, *nanos).map(Value::Duration),
        _ if !unit.is_empty() => {
            let hint = "the units are `ms`, `s`, `m`, `h` and `d`, as in `1h + 30m`; steps are written `3 steps`";
            return (invalid(format!("unknown unit `{unit}`"), hint), end + unit.len());
        }
        _ if end == whole => numeral.parse().ok().map(Value::Int),
        _ => numeral.parse::<f64>().ok().filter(|x| x.is_finite()).map(Value::Float),
    };
    let too_large = || invalid("this number is too large", "integers have 64 bits, and durations reach 292 years");
    (value.map_or_else(too_large, TokenKind::Literal), end + unit.len())
}

/// `r"…"`, which ends at the first quote.
fn raw_text(rest: &str) -> (TokenKind, usize) {
    let inside = &rest[2..];
    let length = inside.find(['"', '\n']).unwrap_or(inside.len());
    if inside[length..].starts_with('"') {
        return (TokenKind::Literal(inside[..length].into()), length + 3);
    }
    // The rest of the line is likely a regular expression, which would only give more errors.
    let hint =
        "end it with `\"` on the same line; it cannot hold a quote, which a regular expression can write `\\x22`";
    (invalid("this raw text is not closed", hint), 2 + inside[..length].trim_end().len())
}

fn text(rest: &str) -> (TokenKind, usize) {
    let mut escaped = false;
    let end = rest.char_indices().skip(1).find(|&(_, c)| {
        let ends = c == '\n' || (c == '"' && !escaped);
        escaped = c == '\\' && !escaped;
        ends
    });
    let Some((end, '"')) = end else {
        return (invalid("this text is not closed", "end it with `\"` on the same line"), 1);
    };
    let bad_escape = |_| {
        invalid(
            "this text has an invalid escape",
            "escapes are those of JSON: write `\\\\` for a backslash, or raw text, as in `r\"\\d+\"`",
        )
    };
    let text = crate::wire::json::parse(&rest[..=end].replace('\t', "\\t"));
    (text.map_or_else(bad_escape, TokenKind::Literal), end + 1)
}
