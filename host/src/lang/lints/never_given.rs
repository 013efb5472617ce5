//! A constant that the function or standard plugin beside it never gives, as in `kind(X) == "string"`.

use std::ops::RangeInclusive;

use crate::hint::did_you_mean;
use crate::lang::flow::{Flow, Step, Term};
use crate::lang::source::Problem;
use crate::value::{Short, Value};

const KINDS: [&str; 9] = ["null", "boolean", "number", "text", "time", "duration", "steps", "list", "record"];
const URL_FIELDS: [&str; 5] = ["scheme", "host", "port", "path", "query"];
const SECRETS: [&str; 33] = [
    "anthropic_key",
    "atlassian_token",
    "aws_key",
    "aws_secret",
    "azure_key",
    "basic_auth",
    "bearer_token",
    "card",
    "databricks_token",
    "digitalocean_token",
    "discord_webhook",
    "docker_token",
    "github_token",
    "gitlab_token",
    "google_key",
    "groq_key",
    "huggingface_token",
    "iban",
    "jwt",
    "linear_key",
    "npm_token",
    "openai_key",
    "openrouter_key",
    "private_key",
    "pypi_token",
    "sendgrid_key",
    "shopify_token",
    "slack_token",
    "slack_webhook",
    "stripe_key",
    "twilio_key",
    "url_password",
    "vault_token",
];

/// The values that something can give.
enum Range {
    List,
    /// Text with none of these characters.
    Text(&'static str),
    Names(&'static [&'static str]),
    Whole(RangeInclusive<i64>),
}

impl Range {
    fn has(&self, value: &Value) -> bool {
        match self {
            Range::List => matches!(value, Value::List(_)),
            Range::Text(absent) => value.as_str().is_some_and(|text| !text.contains(|c| absent.contains(c))),
            Range::Names(names) => value.as_str().is_some_and(|text| names.contains(&text)),
            Range::Whole(range) => value.as_integer().is_some_and(|n| range.contains(&n)),
        }
    }
}

/// What gives this term, the values that it can, and how to say one of them.
fn source_of(flow: &Flow<'_>, term: &Term<'_>) -> Option<(&'static str, Range, &'static str)> {
    let is_whole = term.path.is_empty();
    if let Some(output) = flow.standard_output(term) {
        return Some(match (output, is_whole) {
            (("shell", "command", 0), true) => (
                "`shell.command`",
                Range::Text("/ "),
                "give the program's name alone, with no folder, and look for its arguments in the list that follows",
            ),
            (("shell", "command", 1), true) => {
                ("`shell.command`", Range::List, "its arguments are a list: bind `Args`, and write `\"-rf\" in Args`")
            }
            (("shell", "command", 1), false) => ("`shell.command`", Range::Text(""), "each argument is text"),
            (("sql", "statement", 0), true) => {
                ("`sql.statement`", Range::Text(" "), "the verb is the statement's first word alone, as in \"drop\"")
            }
            (("secrets", "found", 0), true) => {
                ("`secrets.found`", Range::Names(&SECRETS), "write `_` for any kind; the manual lists them all")
            }
            (_, true) => ("this plugin", Range::Text(""), "it gives text"),
            _ => return None,
        });
    }
    Some(match (term.whole().function()?, &term.path[..]) {
        ("kind", []) => (
            "`kind`",
            Range::Names(&KINDS),
            "the kinds are null, boolean, number, text, time, duration, steps, list and record",
        ),
        ("weekday", []) => ("`weekday`", Range::Whole(1..=7), "Monday is 1, and Sunday is 7"),
        ("hour", []) => ("`hour`", Range::Whole(0..=23), "the hours are 0 to 23"),
        ("minute", []) => ("`minute`", Range::Whole(0..=59), "the minutes are 0 to 59"),
        ("url", [Step::Field(name)]) => match name.as_str() {
            "scheme" => ("`url`", Range::Text(":/"), "write the scheme alone, as in \"https\""),
            "host" => ("`url`", Range::Text("/* "), "write the host alone, or use `in_domain` for those below it too"),
            "port" => ("`url`", Range::Whole(0..=65_535), "the port is a number"),
            _ => return None,
        },
        _ => return None,
    })
}

pub(super) fn check(flow: &Flow<'_>, found: &mut Vec<Problem>) {
    for meeting in &flow.meetings {
        let [left, right] = &meeting.sides;
        for (given, other) in [(left, right), (right, left)] {
            let Some((source, range, advice)) = source_of(flow, given) else { continue };
            // An address may have no host or port, and a test for null is harmless anywhere.
            let is_wrong = |value: &Value| *value != Value::Null && !range.has(value);
            let Some(wrong) = flow.constants(other).into_iter().find(is_wrong) else { continue };
            let near = match (&range, wrong.as_str()) {
                (Range::Names(names), Some(name)) => did_you_mean(name, names.iter().copied()),
                _ => None,
            };
            let shown = if meeting.is_shape { wrong.kind().into() } else { Short(&wrong).to_string() };
            let message = format!("{source} never gives {shown} here");
            found.push(Problem::warning(meeting.spot.span, message, near.unwrap_or_else(|| advice.into())));
        }
    }
    for lookup in flow.lookups.iter().filter(|lookup| lookup.record.function() == Some("url")) {
        if !URL_FIELDS.contains(&lookup.name.as_str()) {
            let message = format!("`url` never gives a field `{}`", lookup.name);
            found.push(Problem::warning(
                lookup.spot.span,
                message,
                format!("its fields are {}", URL_FIELDS.join(", ")),
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn the_kinds_of_secret_are_those_that_the_manual_lists() {
        let page =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/plugins-standard.md")).unwrap();
        let table = page.split("| Kind | Known by |").nth(1).unwrap().split("\n\n").next().unwrap();
        let cells = table.lines().filter_map(|row| row.split('|').nth(1));
        let listed: BTreeSet<&str> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
        assert_eq!(listed, BTreeSet::from(super::SECRETS));
    }
}
