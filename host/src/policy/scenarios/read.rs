//! Reads scenarios from TOML. A misspelt key would make a test that cannot fail, so every unknown key is an error.

use super::expectation::{Expectation, labels};
use crate::hint::did_you_mean;
use crate::input::Input;
use crate::lang::{Diagnostic, Source};
use crate::policy::manifest::entry::{self, Entry};
use crate::value::{Record, Text, Value};
use crate::wire::json::write_value;

/// Pairing them with outputs takes a level of recursion for each.
const MAX_EXPECTED: usize = 500;

type Result<T> = std::result::Result<T, Diagnostic>;

/// A scenario as it is written.
pub(crate) struct Script {
    pub name: String,
    pub observe: bool,
    pub steps: Vec<Step>,
}

pub(crate) struct Step {
    pub input: Input,
    pub expected: Vec<Expectation>,
    /// Points at the step.
    pub place: Diagnostic,
}

/// The scenarios of one file.
pub(crate) fn read(file: &Source) -> Result<Vec<Script>> {
    let source = entry::Source { file_name: &file.path, text: file.text.clone() };
    let document = source.parse()?;
    let [scenarios] = source.root(&document).fields(["scenario"])?;
    scenarios.map_or(Vec::new(), Entry::one_or_more).into_iter().map(script).collect()
}

fn script(table: Entry<'_>) -> Result<Script> {
    let [name, observe, steps] = table.fields(["name", "observe", "steps"])?;
    let observe = match observe {
        Some(entry) => match entry.value()? {
            Value::Bool(observe) => observe,
            _ => return Err(entry.error("`observe` must be `true` or `false`", "write it unquoted")),
        },
        None => false,
    };
    let steps = steps.map_or(Vec::new(), Entry::one_or_more);
    if steps.is_empty() {
        return Err(
            table.error("this scenario has no steps", "add `steps = [{ attempt = \"…\", expect = \"allowed\" }]`")
        );
    }
    Ok(Script {
        name: table.required("name", name)?.text()?.into(),
        observe,
        steps: steps.into_iter().map(step).collect::<Result<_>>()?,
    })
}

fn step(table: Entry<'_>) -> Result<Step> {
    let mut fields = Vec::new();
    let mut expected = Vec::new();
    let mut json = String::new();
    for child in table.children()? {
        match child.key() {
            "expect" => expected = child.one_or_more().into_iter().map(expectation).collect::<Result<_>>()?,
            "json" => json = child.text()?.into(),
            "time" if child.text().is_ok_and(|text| !text.contains(':')) => {
                fields.push(("time", Value::Duration(child.nanoseconds()?)))
            }
            // Whichever ask has waited longest.
            key @ ("approve" | "refuse") if matches!(child.value(), Ok(Value::Bool(true))) => {
                fields.push((key, "".into()))
            }
            key => fields.push((key, child.value()?)),
        }
    }
    if expected.len() > MAX_EXPECTED {
        return Err(table.error(format!("this step expects more than {MAX_EXPECTED} outputs"), "split it"));
    }
    if json.is_empty() {
        write_value(&mut json, &fields.into_iter().collect::<Record>().into());
    } else if !fields.is_empty() {
        return Err(table.error("a step with `json` has no other keys but `expect`", "put the whole input in `json`"));
    }
    let input = Input::from_json(&json).map_err(|error| {
        let error = error.to_string();
        // The column is in JSON that the author never saw.
        table.error(
            error.rsplit_once(" (column").map_or(&*error, |(cause, _)| cause),
            "a step has the keys of a trace's line, and `expect`",
        )
    })?;
    Ok(Step { input, expected, place: table.error("", "correct the rules, or what the step expects") })
}

fn expectation(entry: Entry<'_>) -> Result<Expectation> {
    let kind_named = |entry: Entry<'_>, name: &str| {
        labels().find(|label| *label == name).ok_or_else(|| {
            let hint = did_you_mean(name, labels())
                .unwrap_or_else(|| format!("the kinds are {}", labels().collect::<Vec<_>>().join(", ")));
            entry.error(format!("`{}` is no kind of output", name.escape_debug()), hint)
        })
    };
    if !entry.is_table() {
        let text = entry.text()?.trim();
        let (kind, name) = text.split_once(' ').map_or((text, None), |(kind, name)| (kind, Some(name.trim().into())));
        return Ok(Expectation {
            kind: kind_named(entry, kind)?,
            name,
            rules: None,
            action: None,
            args: None,
            bindings: None,
            why: None,
        });
    }
    let [kind, rule, rules, action, args, bindings, why] =
        entry.fields(["kind", "rule", "rules", "action", "args", "bindings", "why"])?;
    let kind = entry.required("kind", kind)?;
    let text = |entry: Option<Entry<'_>>| entry.map(|entry| entry.text().map(Text::from)).transpose();
    Ok(Expectation {
        kind: kind_named(kind, kind.text()?)?,
        name: text(rule)?,
        rules: rules.map(Entry::texts).transpose()?,
        action: text(action)?,
        args: args.map(Entry::value).transpose()?,
        bindings: bindings.map(Entry::value).transpose()?,
        why: text(why)?.map(|why| why.to_string()),
    })
}
