//! Finds URLs and email addresses in prose, Markdown and HTML.
//!
//! Libraries for this make links for people, so they pass over whatever looks odd, such as `http://2130706433` or
//! `https://a@b@example.com`. A rule needs just those. So here what is doubtful is found, and `url` then judges it.
//! Each byte is read a bounded number of times.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

/// What opens a URL: a scheme with `//`, a web scheme with any slashes, `www.`, or the `//` of a link's target.
const OPENING: &str = r#"(?ix-u)
    [a-z][a-z0-9+]{0,31}://+[/\\]*
  | \b(?:https?|wss?|ftp):[/\\]*
  | www\.
  | (?:\]\(|\]:|\b(?:src|href|action)\s{0,8}=)\s{0,8}["'<]?[/\\]{2,}"#;

/// What ends a sentence or closes a quotation or emphasis, and so is not taken for the end of an address.
const TRAILING: &str = ".,:;!?'*_~|([{”’»›…。，、：；！？）」』】";

/// Where a URL starts in a text, and where its host, or the user name before that, does.
#[derive(Clone, Copy)]
struct Opening {
    start: usize,
    authority: usize,
}

fn openings(text: &str) -> impl Iterator<Item = Opening> {
    #[expect(clippy::expect_used, reason = "the pattern is fixed, and every test of `urls` compiles it")]
    static PATTERN: LazyLock<Regex> = LazyLock::new(|| Regex::new(OPENING).expect("it is valid"));
    PATTERN.find_iter(text).filter_map(|found| {
        let written = found.as_str().to_ascii_lowercase();
        if written == "www." {
            let is_inside = text[..found.start()].ends_with(|c: char| c.is_ascii_alphanumeric() || "@/\\".contains(c));
            return (!is_inside).then_some(Opening { start: found.start(), authority: found.start() });
        }
        let before_slashes = written.trim_end_matches(['/', '\\']);
        let skipped = match before_slashes.strip_suffix(':').filter(|scheme| *scheme != "]") {
            // A word may run into the scheme, as the `n` of an escaped line break does.
            Some(scheme) if !scheme.contains('+') => scheme.rfind("http").unwrap_or(0),
            Some(_) => 0,
            None => before_slashes.len(),
        };
        Some(Opening { start: found.start() + skipped, authority: found.end() })
    })
}

/// Calls `found` with each URL, in order. A URL inside another, as in a redirection, is found as well.
pub(super) fn urls<'a>(text: &'a str, found: &mut dyn FnMut(Cow<'a, str>) -> Result<(), String>) -> Result<(), String> {
    let mut openings = openings(text).peekable();
    let mut outer_end = 0;
    while let Some(opening) = openings.next() {
        // The `www.` of `https://old.www.example.com` opens nothing.
        let continues = |next: &Opening| {
            next.start == next.authority && next.start > opening.authority && {
                let before = text[..next.start].trim_end_matches(['.', '-']);
                before.len() < next.start && before.ends_with(|c: char| c.is_ascii_alphanumeric())
            }
        };
        let mut reached = opening.authority;
        while let Some(inner) =
            openings.next_if(|next| continues(next) && !text[reached..next.start].contains(ends_url))
        {
            reached = inner.start;
        }
        let next = openings.peek().map_or(text.len(), |next| next.start);
        let between = &text[opening.authority..next];
        let holds_next =
            opening.start >= outer_end && between.contains(ends_authority) && !between.ends_with([',', ';', '|']);
        let rest = &text[opening.authority..if holds_next { text.len() } else { next }];
        let rest = &rest[..length(rest, text[..opening.start].chars().next_back())];
        outer_end = outer_end.max(opening.authority + rest.len());

        let scheme = &text[opening.start..opening.authority];
        let target = target_authority(&text[..opening.start], between);
        for reading in readings(rest.trim_end_matches(|c| TRAILING.contains(c))).chain(target) {
            let is_whole = match scheme.chars().next_back() {
                None => reading.len() > "www.".len(),
                Some(':') => reading.contains('.'),
                Some(_) => !reading.is_empty(),
            };
            let url = &text[opening.start..opening.authority + reading.len()];
            if is_whole {
                found(if url.starts_with(['/', '\\']) { format!("https:{url}").into() } else { url.into() })?;
            }
        }
    }
    Ok(())
}

fn ends_url(c: char) -> bool {
    c.is_whitespace() || c.is_control() || "<>\"`".contains(c)
}

fn ends_authority(c: char) -> bool {
    "/\\?#".contains(c)
}

/// How much of `rest`, which starts at the authority, belongs to a URL that comes after the character `before`.
fn length(rest: &str, before: Option<char>) -> usize {
    let authority = rest.split(|c| ends_url(c) || ends_authority(c)).next().unwrap_or_default();
    let is_enclosed = before.is_some_and(|c| "([{'".contains(c));
    // A bracket in a user name closes nothing.
    let host = if is_enclosed { 0 } else { authority.rfind('@').unwrap_or(0) };
    let mut depth = 0;
    let end = rest[host..].find(|c| {
        depth += i32::from("([{".contains(c)) - i32::from(")]}".contains(c));
        depth < 0 || ends_url(c) || c == '\'' && before == Some('\'')
    });
    end.map_or(rest.len(), |end| host + end)
}

/// The authority of a link's target in Markdown or HTML, if it runs on past what ends a URL in prose. A target ends only
/// at its own closing mark, so `href="https://a.example @b.example"` leads to the second host.
fn target_authority<'a>(before: &str, rest: &'a str) -> Option<&'a str> {
    let before = before.trim_end();
    let (lead, mark) = before.split_at(before.len() - usize::from(before.ends_with(['"', '\'', '<'])));
    let lead = lead.trim_end();
    let closers: &[char] = match mark {
        "\"" if lead.ends_with('=') => &['"'],
        "'" if lead.ends_with('=') => &['\''],
        "" if lead.ends_with('=') => &[' ', '\t', '\n', '>'],
        _ if !lead.ends_with("](") && !lead.ends_with("]:") => return None,
        "<" => &['>'],
        _ => &[' ', '\t', '\n'],
    };
    let mut depth = 0;
    let end = rest.find(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        closers.contains(&c) || ends_authority(c) || depth < 0 && mark.is_empty() && lead.ends_with('(')
    });
    let authority = rest[..end.unwrap_or(rest.len())].trim_end();
    let beyond = &authority[authority.find(ends_url)?..];
    // A browser drops tabs and line breaks. No host has a space, but a user name may.
    (beyond.contains('@') || beyond.contains(DOTS) && !beyond.contains(' ')).then_some(authority)
}

/// A chat program ends a host at punctuation, and a browser does not: `a.example,.b.example` is either host.
fn readings(rest: &str) -> impl Iterator<Item = &str> {
    let authority = rest.split(ends_authority).next().unwrap_or_default();
    let is_plain = |c: char| !c.is_ascii() || c.is_ascii_alphanumeric() || ".-_%:@[]".contains(c);
    let (plain, odd) = authority.split_at(authority.find(|c| !is_plain(c)).unwrap_or(authority.len()));
    let short = (!odd.is_empty()).then(|| plain.trim_end_matches(|c| TRAILING.contains(c)));
    let long =
        (plain.is_empty() || odd.is_empty() || odd.contains(['.', '@', '&', '%']) || !odd.is_ascii()).then_some(rest);
    short.into_iter().chain(long)
}

/// Calls `found` with each email address, in order.
pub(super) fn emails<'a>(
    text: &'a str,
    found: &mut dyn FnMut(Cow<'a, str>) -> Result<(), String>,
) -> Result<(), String> {
    for (at, _) in text.match_indices('@') {
        let local = local_part(&text[..at]);
        let domain = mail_domain(&text[at + 1..]);
        if local > 0 && domain > 0 {
            found(text[at - local..=at + domain].into())?;
        }
    }
    Ok(())
}

/// The length of the part before the `@`, with which `before` ends.
fn local_part(before: &str) -> usize {
    const MAX_QUOTED: usize = 256;
    if let Some(inside) = before.strip_suffix('"') {
        let open = inside.bytes().rev().take(MAX_QUOTED).position(|byte| byte == b'"');
        // In `{"to":"@a.example"}`, the quote opens a text and closes none.
        return open.filter(|_| !inside.trim_end().ends_with([':', ',', '[', '='])).map_or(0, |length| length + 2);
    }
    // The standard allows these marks too, but in prose they mostly come before an address, as in `to=ann@…`.
    let name = before.trim_end_matches(|c| "!#$&*=?^{|}~".contains(c));
    let lead = name.trim_end_matches(|c: char| is_in_name(c) || "%+'".contains(c));
    let local = &before[lead.len()..];
    let bare = local.trim_start_matches(['.', '\'']);
    if name.len() == lead.len() && !local.is_empty() && !lead.ends_with([' ', '<']) { 0 } else { bare.len() }
}

/// The length of the domain with which `after` starts. It needs a dot, and is not a version such as that of `pad@1.3.0`.
fn mail_domain(after: &str) -> usize {
    if let Some(literal) = after.strip_prefix('[') {
        let rest = literal.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || ".:".contains(c));
        let address = &literal[..literal.len() - rest.len()];
        return if rest.starts_with(']') && address.contains(['.', ':']) { address.len() + 2 } else { 0 };
    }
    let written = after.split(|c| !is_in_name(c)).next().unwrap_or_default();
    let domain = written.trim_end_matches(|c| c == '-' || TRAILING.contains(c));
    let is_named = domain.rsplit_once(DOTS).is_some_and(|(_, last)| !last.starts_with(|c: char| c.is_ascii_digit()));
    if is_named || domain.parse::<std::net::Ipv4Addr>().is_ok() { domain.len() } else { 0 }
}

/// What separates the labels of an international domain.
const DOTS: [char; 4] = ['.', '。', '．', '｡'];

/// Invisible characters count, since a domain is looked up without them.
fn is_in_name(c: char) -> bool {
    let is_punctuation = TRAILING.contains(c) || "“‘«‹（「『【—–".contains(c);
    c.is_ascii_alphanumeric()
        || "-_".contains(c)
        || DOTS.contains(&c)
        || !(c.is_ascii() || c.is_whitespace() || is_punctuation)
}
