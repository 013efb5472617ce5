//! Writes `docs/functions.md` from the table, so that the manual cannot fall behind it.

use std::{env, fs, path::Path};

use super::tests::ZONE;
use super::{Builtin, SUBJECTS};

const INTRODUCTION: &str = r#"# Built-in functions and tests

<!-- Generated from host/src/lang/builtins/table/ by `UPDATE_EXPECTED=1 cargo test --lib builtins`. Do not edit. -->

A **function** gives a value, and stands wherever a value can. A **test** is a literal of a condition, which holds or
does not. Every variable in the arguments of either must be bound already.

```rules
action send{to, subject}.

rule short_subject deny send{subject: S} if len(S) > 80.
rule internal_only deny send{to: To} if not ends_with(lower(To), "@example.com").
```

An argument of a kind that a built-in does not take is an **error**, and so is overflow. An error is not the same as
false: `not` of an error is an error, and a `deny` rule whose condition is an error denies.
[The rule language](language.md) has the operators, the aggregates such as `count` and `sum`, and the rules for errors.

A regular expression, glob, domain or range that is constant is prepared when the policy loads, and a bad one is refused
then. Write a regular expression as raw text, in which a backslash is only a backslash: `r"\bsudo\b"`.

A call pays for what it reads and makes against the [work limit](limits.md#work). It is an error for `text`, `join` or
`replace` to make more than 16 MiB of text, and for any call to make a value of more than a million parts.

A policy's own fact, event or derived predicate hides a built-in of the same name, apart from `len`, `lower`, `abs` and
`time`. An action hides only a test, so a tool named `find` leaves the function `find` in use. A constant is never called,
so `hour` and `hour(T)` can stand side by side.
"#;

fn page() -> String {
    let mut page = format!("{INTRODUCTION}\nThe examples assume that the manifest says `timezone = \"{ZONE}\"`.\n\n");
    page += "| Subject | Functions | Tests |\n|---|---|---|\n";
    for (title, builtins) in SUBJECTS {
        let links = |tests: bool| {
            let rows = builtins.iter().filter(|builtin| builtin.is_test() == tests);
            rows.map(|builtin| format!("[`{0}`](#{0})", builtin.name)).collect::<Vec<_>>().join(", ")
        };
        page += &format!("| {title} | {} | {} |\n", links(false), links(true));
    }
    for (title, builtins) in SUBJECTS {
        page += &format!("\n## {title}\n");
        for builtin in builtins {
            page += &section(builtin);
        }
    }
    page
}

fn section(builtin: &Builtin) -> String {
    let description = wrapped(&format!("`{}`: {}", builtin.usage(), builtin.doc));
    let mut section = format!("\n### {}\n\n{description}\n| Example | Result |\n|---|---|\n", builtin.name);
    for (call, result) in builtin.examples {
        let result = match result {
            Ok(value) => code_in_table(value),
            Err(message) => format!("error: {}", code_in_table(message)),
        };
        section += &format!("| {} | {result} |\n", code_in_table(call));
    }
    section
}

fn code_in_table(text: &str) -> String {
    let text = text.replace('|', "\\|");
    if text.contains('`') { format!("`` {text} ``") } else { format!("`{text}`") }
}

/// A paragraph in lines as wide as those of the other pages.
fn wrapped(paragraph: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in paragraph.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < 120 => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n") + "\n"
}

#[test]
fn the_manual_is_up_to_date() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/functions.md");
    if env::var_os("UPDATE_EXPECTED").is_some_and(|value| value == "1") {
        fs::write(&path, page()).unwrap();
    }
    // Git may check the file out with either kind of line end.
    let written = fs::read_to_string(&path).unwrap_or_default().replace("\r\n", "\n");
    assert!(written == page(), "docs/functions.md is stale: run `UPDATE_EXPECTED=1 cargo test --lib builtins`");
}
