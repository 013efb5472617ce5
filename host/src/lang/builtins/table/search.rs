//! Rows that search text.

use std::fmt::Write;

use regex::CaptureLocations;

use crate::lang::builtins::pattern::Regex;
use crate::lang::builtins::{Arguments, Body, Builtin, Kinds, Prepare, Written};
use crate::value::{Short, Value};

pub(super) static ROWS: &[Builtin] = &[
    Builtin {
        name: "contains",
        parameters: &["Text", "Part"],
        accepts: &[Kinds::TEXT.or(Kinds::LIST).or(Kinds::RECORD), Kinds::ANY],
        doc: "Whether the text `Part` occurs within `Text`. If the first argument is a list, whether `Part` is one of \
              its items; if it is a record, whether `Part` is the name of one of its fields.",
        examples: &[
            (r#"contains("rm -rf /", "-rf")"#, Ok("true")),
            ("contains([1, 2], 2)", Ok("true")),
            (r#"contains(["rm -rf /"], "-rf")"#, Ok("false")),
            (r#"contains({to: "ann"}, "to")"#, Ok("true")),
            (r#"contains({to: "ann"}, "ann")"#, Ok("false")),
            (r#"contains("route 66", 66)"#, Err("`contains` cannot take 66, which is a number")),
            ("contains(null, 66)", Err("`contains` cannot take null, which is null")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| match args.value(0) {
            Value::List(items) => Ok(items.contains(args.value(1))),
            Value::Record(record) => Ok(args.value(1).as_str().is_some_and(|name| record.get(name).is_some())),
            _ => Ok(args.text(0)?.contains(args.text(1)?)),
        }),
    },
    Builtin {
        name: "starts_with",
        parameters: &["Text", "Part"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether `Text` starts with the text `Part`.",
        examples: &[
            (r#"starts_with("/etc/passwd", "/etc/")"#, Ok("true")),
            (r#"starts_with("/ETC/passwd", "/etc/")"#, Ok("false")),
            ("starts_with([1, 2], 1)", Err("`starts_with` cannot take [1, 2], which is a list")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| Ok(args.text(0)?.starts_with(args.text(1)?))),
    },
    Builtin {
        name: "ends_with",
        parameters: &["Text", "Part"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether `Text` ends with the text `Part`.",
        examples: &[
            (r#"ends_with("key.pem", ".pem")"#, Ok("true")),
            (r#"ends_with("key.pem.txt", ".pem")"#, Ok("false")),
            (r#"ends_with("v2", 2)"#, Err("`ends_with` cannot take 2, which is a number")),
        ],
        prepare: Prepare::Nothing,
        body: Body::Test(|args| Ok(args.text(0)?.ends_with(args.text(1)?))),
    },
    Builtin {
        name: "matches",
        parameters: &["Text", "Regex"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Whether the regular expression `Regex` matches anywhere in `Text`. The search takes linear time. The \
              syntax is that of Rust's `regex` crate, which has no look-around and no back-references. A constant \
              expression is compiled when the policy loads, and a bad one is refused then. Any other is compiled at \
              each call.",
        examples: &[
            (r#"matches("sudo reboot", r"\b(sudo|doas)\b")"#, Ok("true")),
            (r#"matches("order 66", "^[0-9]+$")"#, Ok("false")),
            (r#"matches(66, "6")"#, Err("`matches` cannot take 66, which is a number")),
            (r#"matches("a", "(")"#, Err(r#""(" is not a usable regular expression: unclosed group"#)),
        ],
        prepare: Prepare::Regex(1),
        body: Body::Test(|args| {
            let text = args.text(0)?;
            Ok(args.regex(1)?.0.is_match(text))
        }),
    },
    Builtin {
        name: "find",
        parameters: &["Text", "Regex"],
        accepts: &[Kinds::TEXT, Kinds::TEXT],
        doc: "Every match of `Regex` in `Text`, from left to right and without overlap. If `Regex` has a group, it \
              gives the first group of each match, which is `\"\"` where that took no part. `Regex` is as for \
              [`matches`](#matches).",
        examples: &[
            (r#"find("a1b22", r"\d+")"#, Ok(r#"["1", "22"]"#)),
            (r#"find("id=12 or id=3", r"id=(\d+)")"#, Ok(r#"["12", "3"]"#)),
            (r#"find("ab b", "(a)?b")"#, Ok(r#"["a", ""]"#)),
            (r#"find("none", r"\d")"#, Ok("[]")),
        ],
        prepare: Prepare::Regex(1),
        body: Body::Function(Kinds::LIST, find),
    },
    Builtin {
        name: "replace",
        parameters: &["Text", "Regex", "With"],
        accepts: &[Kinds::TEXT, Kinds::TEXT, Kinds::TEXT],
        doc: "`Text` with every match of `Regex` replaced by `With`. There, `$1` or `${1}` is the first group, `$0` \
              the whole match, `${name}` a named group and `$$` a dollar sign. Any other `$` stands for itself. A \
              group that took no part is empty, and one that `Regex` lacks is an error.",
        examples: &[
            (r##"replace("a1b22", r"\d+", "#")"##, Ok(r#""a#b#""#)),
            (r#"replace("ann@example.com", r"(\w)\w*@", "$1xx@")"#, Ok(r#""axx@example.com""#)),
            (r#"replace("5 USD", r"(?<n>\d+) USD", "$$${n}")"#, Ok(r#""$5""#)),
            (
                r#"replace("a", "a", "$1")"#,
                Err("the regular expression has no group `1`; write `$$` for a dollar sign"),
            ),
        ],
        prepare: Prepare::Regex(1),
        body: Body::Function(Kinds::TEXT, replace),
    },
];

/// How many bytes the searches for all the matches in a text may read, besides [`READINGS`] times the text.
const SPARE_BYTES: usize = 16 << 20;
const READINGS: usize = 8;

/// Calls `each` with the range of every match in the first argument, and its groups if `with_groups`.
fn each_match(
    args: &mut Arguments<'_>,
    regex: &Regex,
    with_groups: bool,
    mut each: impl FnMut(&mut Arguments<'_>, regex::Match<'_>, &CaptureLocations) -> Result<(), String>,
) -> Result<(), String> {
    let text = args.text(0)?;
    let mut groups = regex.0.capture_locations();
    // Until this is used up, even the worst case is cheap, and nothing need be measured.
    let mut unmeasured = Some(SPARE_BYTES + READINGS * text.len());
    let mut from = 0;
    for found in regex.0.find_iter(text) {
        if let Some(left) = unmeasured {
            unmeasured = left.checked_sub(text.len() - from);
            if unmeasured.is_none() {
                let limit = SPARE_BYTES + READINGS * text.len();
                let read = regex.bytes_read(text, limit);
                args.charge(Regex::COMPILE_WORK + read.unwrap_or(limit) / 32);
                read.ok_or_else(|| {
                    format!("{} reads too far past each match in {} bytes of text", Short(args.value(1)), text.len())
                })?;
            }
        }
        from = found.end();
        args.charge(1);
        if with_groups {
            args.charge(groups.len() * (1 + found.len() / 32));
            regex.0.captures_read_at(&mut groups, text, found.start());
        }
        each(args, found, &groups)?;
    }
    Ok(())
}

fn group<'t>(text: &'t str, groups: &CaptureLocations, number: usize) -> &'t str {
    groups.get(number).map_or("", |(start, end)| &text[start..end])
}

fn find(args: &mut Arguments<'_>) -> Result<Value, String> {
    let text = args.text(0)?;
    let regex = args.regex(1)?;
    let has_group = regex.0.captures_len() > 1;
    let mut list = Vec::new();
    each_match(args, &regex, has_group, |args, found, groups| {
        args.push(&mut list, if has_group { group(text, groups, 1) } else { found.as_str() }.into())
    })?;
    Ok(list.into())
}

fn replace(args: &mut Arguments<'_>) -> Result<Value, String> {
    let text = args.text(0)?;
    let regex = args.regex(1)?;
    let pieces = replacement(args.text(2)?, &regex)?;
    let mut out = Written::default();
    let mut end = 0;
    each_match(args, &regex, pieces.iter().any(|(_, group)| group.is_some()), |args, found, groups| {
        args.charge(pieces.len());
        let before = &text[end..found.start()];
        end = found.end();
        let filled = pieces.iter().flat_map(|&(plain, number)| [plain, number.map_or("", |n| group(text, groups, n))]);
        let fits = [before].into_iter().chain(filled).try_for_each(|piece| out.write_str(piece));
        fits.map_err(|_| out.too_long(args))
    })?;
    out.write_str(&text[end..]).map_err(|_| out.too_long(args))?;
    out.finish(args)
}

/// Plain text, each piece with the group that follows it. The `regex` crate's own reading would take `$1st` for a group
/// named `1st`, and put nothing for a group that does not exist.
fn replacement<'w>(mut with: &'w str, regex: &Regex) -> Result<Vec<(&'w str, Option<usize>)>, String> {
    let mut pieces = Vec::new();
    while let Some((plain, rest)) = with.split_once('$') {
        let digits = rest.len() - rest.trim_start_matches(|c: char| c.is_ascii_digit()).len();
        let braced = rest.strip_prefix('{').and_then(|inside| {
            let after = inside.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
            Some((&inside[..inside.len() - after.len()], after.strip_prefix('}')?))
        });
        let Some((name, after)) = braced.or((digits > 0).then(|| rest.split_at(digits))) else {
            pieces.push((&with[..=plain.len()], None));
            with = rest.strip_prefix('$').unwrap_or(rest);
            continue;
        };
        let number = name.parse().ok().filter(|number| *number < regex.0.captures_len());
        let number = number.or_else(|| regex.0.capture_names().position(|known| known == Some(name)));
        if number.is_none() {
            let name = crate::value::Call(name, &[]);
            return Err(format!("the regular expression has no group `{name}`; write `$$` for a dollar sign"));
        }
        pieces.push((plain, number));
        with = after;
    }
    pieces.push((with, None));
    Ok(pieces)
}
