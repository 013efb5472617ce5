//! Finds the variables in the wording of a condition. Every denial needs them, so this is lighter than the lexer.

use smallvec::SmallVec;

/// Built-ins that look for something in their first argument, which may be a whole document.
const SEARCHES: [&str; 8] = ["contains", "matches", "mentions", "find", "replace", "texts", "urls", "emails"];
/// A wording with more variables and fields than this has the rest left out.
const MAX_MENTIONS: usize = 256;

/// A variable, with the fields and constant indexes that follow it.
pub(super) struct Mention<'a> {
    pub variable: &'a str,
    /// Such as `M.to[0]`.
    pub written: &'a str,
    /// It is searched by a built-in, or given to a plugin, in one place at least.
    pub is_searched: bool,
    /// In one place at least, an index that is computed follows it.
    pub is_indexed: bool,
}

impl<'a> Mention<'a> {
    /// The field names and positions after the variable.
    pub fn steps(&self) -> impl Iterator<Item = &'a str> {
        let mut rest = &self.written[self.variable.len()..];
        std::iter::from_fn(move || {
            let (step, length) = step(rest)?;
            rest = &rest[length..];
            Some(step)
        })
    }
}

fn word(text: &str) -> &str {
    &text[..text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())]
}

/// The length of the quoted text or name with which `rest` starts.
fn quoted_length(rest: &str, has_escapes: bool) -> usize {
    let quote = rest.as_bytes()[0];
    let mut is_escaped = false;
    let end = rest.bytes().skip(1).position(|byte| {
        let ends = byte == quote && !is_escaped;
        is_escaped = has_escapes && byte == b'\\' && !is_escaped;
        ends
    });
    end.map_or(rest.len(), |end| end + 2)
}

/// The name or position in the `.to`, `."a b"`, `["to"]` or `[0]` with which `rest` starts, and the length of that.
fn step(rest: &str) -> Option<(&str, usize)> {
    let inside = rest.strip_prefix(['.', '['])?;
    let is_quoted = inside.starts_with(['"', '`']);
    let written = if is_quoted { &inside[..quoted_length(inside, inside.starts_with('"'))] } else { word(inside) };
    let name = if is_quoted { written.get(1..written.len() - 1)? } else { written };
    if rest.starts_with('.') {
        return Some((name, 1 + written.len()));
    }
    let is_constant = is_quoted || name.starts_with(|c: char| c.is_ascii_digit());
    (is_constant && inside[written.len()..].starts_with(']')).then_some((name, 2 + written.len()))
}

/// Each distinct mention, in order.
pub(super) fn mentions(wording: &str) -> SmallVec<[Mention<'_>; 4]> {
    let mut all = SmallVec::<[Mention<'_>; 4]>::new();
    let mut depth = 0;
    // The depth of the outermost call that is searching, and whether it is a plugin's, which reads every argument.
    let mut search: Option<(i32, bool)> = None;
    let mut at = 0;
    while let Some(first) = wording[at..].chars().next().filter(|_| all.len() < MAX_MENTIONS) {
        let rest = &wording[at..];
        let name = word(rest);
        let is_field = wording[..at].ends_with('.');
        let mut length = name.len().max(first.len_utf8());
        match first {
            '"' | '`' => length = quoted_length(rest, first == '"'),
            'r' if rest[1..].starts_with('"') => length = 1 + quoted_length(&rest[1..], false),
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' => {
                search = search.filter(|(opened, _)| *opened < depth);
                depth -= 1;
            }
            ',' => search = search.filter(|(opened, is_plugin)| *opened < depth || *is_plugin),
            _ if first.is_uppercase() && !is_field => {
                while let Some((_, more)) = step(&rest[length..]) {
                    length += more;
                }
                let written = &rest[..length];
                let known = all.iter().position(|mention| mention.written == written).unwrap_or_else(|| {
                    all.push(Mention { variable: name, written, is_searched: false, is_indexed: false });
                    all.len() - 1
                });
                all[known].is_searched |= search.is_some();
                all[known].is_indexed |= rest[length..].starts_with('[');
            }
            _ if rest[length..].starts_with('(') && !name.is_empty() && (is_field || SEARCHES.contains(&name)) => {
                search = search.or(Some((depth + 1, is_field)));
            }
            _ => {}
        }
        at += length;
    }
    all
}
