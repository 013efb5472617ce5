//! Regular expressions and globs that are valid, but were written in the syntax of something else.

use crate::lang::flow::Flow;
use crate::lang::ir::Rules;
use crate::lang::source::Problem;
use crate::value::Short;

const BACKSPACE: char = '\u{8}';
const FORM_FEED: char = '\u{c}';

pub(super) fn check(flow: &Flow<'_>, found: &mut Vec<Problem>) {
    for call in &flow.uses {
        let fault_of = match call.name {
            "matches" | "find" | "replace" => fault_of_regex,
            "glob" => fault_of_glob,
            "under" | "in_domain" | "starts_with" | "ends_with" => fault_of_plain_text,
            _ => continue,
        };
        let texts = call.args.get(1).map(|pattern| flow.texts(pattern)).unwrap_or_default();
        let faulty = texts.into_iter().find_map(|text| Some((fault_of(flow.rules, call.name, &text)?, text)));
        if let Some(((fault, hint), text)) = faulty {
            found.push(Problem::warning(call.spot.span, format!("{} {fault}", Short(&text.into())), hint));
        }
    }
}

/// What is wrong with a pattern, as the rest of a sentence about it, and the fix.
type Fault = Option<(String, &'static str)>;

fn fault_of_regex(rules: &Rules, function: &str, regex: &str) -> Fault {
    let bare = outside_classes(regex);
    // One that is written as `\u001b` is meant.
    let is_pasted = |c: char| rules.sources.0.iter().any(|source| source.text.contains(c));
    let is_stray = |c: &char| match c {
        '\t' | '\n' | '\r' => false,
        &BACKSPACE | &FORM_FEED => true,
        _ => c.is_control() && is_pasted(*c),
    };
    if let Some(control) = bare.chars().find(is_stray) {
        let name = match control {
            BACKSPACE => "a backspace, which is what `\\b` means in quotes".into(),
            _ => format!("the control character U+{:04X}", u32::from(control)),
        };
        let hint =
            "write a regex as raw text, such as r\"\\bword\\b\", with `\\x08` and the like for control characters";
        return Some((format!("has {name}"), hint));
    }
    is_glob(&bare, function == "matches").then(|| {
        let fault = "looks like a glob, but in a regex `*` only repeats what is before it";
        (fault.into(), "write `.*` for any text and `\\.` for a dot, or test a path with `glob`")
    })
}

/// The regex with each class in brackets, and each escape but that of a dot, as one `\`.
fn outside_classes(regex: &str) -> String {
    let mut bare = String::new();
    let mut depth = 0_usize;
    let mut chars = regex.chars();
    while let Some(c) = chars.next() {
        match c {
            '\\' => match chars.next() {
                Some('.') if depth == 0 => bare.push_str("\\."),
                _ if depth == 0 => bare.push('\\'),
                _ => {}
            },
            '[' => depth += 1,
            ']' if depth > 0 => {
                depth -= 1;
                bare.extend((depth == 0).then_some('\\'));
            }
            _ if depth == 0 => bare.push(c),
            _ => {}
        }
    }
    bare
}

/// In a test, as opposed to `find` and `replace`, a repetition at the very end can make no difference.
fn is_glob(bare: &str, is_test: bool) -> bool {
    let is_of_extension = |after: &str| {
        let extension = after.strip_prefix('\\').unwrap_or(after).strip_prefix('.');
        extension.is_some_and(|extension| extension.starts_with(char::is_alphanumeric))
    };
    let has_regex_syntax = bare.contains(['\\', '^', '$', '+', '(']) || bare.contains(".*");
    bare.match_indices('*').any(|(at, _)| {
        let after = &bare[at + 1..];
        let is_last = after.is_empty() || after.starts_with('|');
        match bare[..at].chars().next_back() {
            None | Some('.' | '\\' | ')' | '}') => false,
            Some('/') if is_of_extension(after) || after.starts_with(['*', '/']) => true,
            Some(_) if has_regex_syntax => false,
            Some('/') if !is_last => true,
            Some(_) => is_last && is_test || is_of_extension(after) || after.starts_with(['*', '@', '/']),
        }
    })
}

fn fault_of_glob(_: &Rules, _: &str, glob: &str) -> Fault {
    const SIGNS: [&str; 8] = ["\\.", "\\d", "\\w", "\\s", ".+", "]+", "(?", "[^/]*"];
    let has_choice =
        glob.split_once('(').and_then(|(_, rest)| rest.split_once(')')).is_some_and(|(inside, _)| inside.contains('|'));
    // `.*` is also how a glob names hidden files, but not before a slash at its very start.
    let is_regex = glob.starts_with('^') || glob.starts_with(".*/") || glob.ends_with('$') || has_choice;
    (is_regex || SIGNS.iter().any(|sign| glob.contains(sign))).then(|| {
        let fault = "looks like a regex, but `glob` reads it as a glob";
        (fault.into(), "write `*` within one name, `**` across folders and `{a,b}` for a choice, or use `matches`")
    })
}

fn fault_of_plain_text(_: &Rules, function: &str, text: &str) -> Fault {
    let (is_pattern, hint) = match function {
        "under" => (text.contains('*'), "name the folder alone, which covers all that is below it, or use `glob`"),
        "in_domain" => (text.contains('*'), "name the domain alone, which covers all that is below it"),
        "ends_with" => (text.len() > 2 && text.starts_with("*."), "leave out the `*`, or use `glob`"),
        _ => (text.starts_with('/') && text.len() > 3 && text.ends_with("/*"), "leave out the `*`, or use `under`"),
    };
    is_pattern.then(|| (format!("looks like a glob, but `{function}` takes `*` as it stands"), hint))
}
