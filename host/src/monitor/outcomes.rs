//! Gives a tool's `result` or `failure` the form that the policy declares, so that any host serves any policy.
//!
//! The forms are `(tool, args, output)` and `{tool, args, text, data}`. A declaration with other arguments is the
//! policy's own affair, and is left alone.

use super::Program;
use crate::input::{Args, Atom, Body, Verb};
use crate::lang::ir::Shape;
use crate::value::{Record, Text, Value};
use crate::wire::json::{parse_data, parse_output, write_value};

const FIELDS: [&str; 4] = ["tool", "args", "text", "data"];

impl Program {
    /// This comes before the input is logged, since `audit.redact` goes by the declared names.
    #[inline(always)]
    pub fn reshape_outcomes(&self, body: &mut Body) {
        match body {
            Body::One(Verb::Event, atom) if is_outcome(atom) => self.reshape(atom),
            Body::All(parts) => {
                for (_, atom) in parts.iter_mut().filter(|(verb, atom)| *verb == Verb::Event && is_outcome(atom)) {
                    self.reshape(atom);
                }
            }
            _ => {}
        }
    }

    /// Whether this is a tool's answer with something in its `data` that `audit.redact` names. Its `text` then has it too.
    pub fn text_repeats_secret(&self, atom: &Atom) -> bool {
        let data = atom.args.values().first().and_then(|record| record.field("data")).filter(|_| is_outcome(atom));
        data.is_some_and(|data| self.settings.hides("data") || self.has_hidden_field(data))
    }

    fn has_hidden_field(&self, value: &Value) -> bool {
        match value {
            Value::List(items) => items.iter().any(|item| self.has_hidden_field(item)),
            Value::Record(record) => {
                record.iter().any(|(name, field)| self.settings.hides(name) || self.has_hidden_field(field))
            }
            _ => false,
        }
    }

    #[inline(never)]
    fn reshape(&self, atom: &mut Atom) {
        let Some(stream) = self.stream_ids.get(&atom.name) else { return };
        let reshaped = match (&self.rules.streams[*stream].shape, atom.args.values()) {
            (Shape::Positional(columns), [Value::Record(given)]) if columns.len() == 3 => positional(&atom.name, given),
            (Shape::Fields(fields), given) if fields.iter().all(|(name, _)| FIELDS.contains(&name.as_str())) => {
                match given {
                    [tool, args, output] => {
                        let given = [("tool", tool.clone()), ("args", args.clone()), ("text", output.clone())];
                        completed(&given.into_iter().collect())
                    }
                    [Value::Record(given)] if is_incomplete(given, fields) => completed(given),
                    _ => None,
                }
            }
            _ => None,
        };
        if let Some(args) = reshaped {
            atom.args = args;
        }
    }
}

#[inline(always)]
fn is_outcome(atom: &Atom) -> bool {
    matches!(atom.name.as_str(), "result" | "failure")
}

/// Whether a tool's answer lacks a field that is required, or has a `text` that is not text, as a CSV cell may.
fn is_incomplete(given: &Record, fields: &[(Text, bool)]) -> bool {
    let has_other_text = given.get("text").is_some_and(|text| !matches!(text, Value::Text(_) | Value::Null));
    fields.iter().any(|(name, is_optional)| !is_optional && given.find(name).is_none())
        || has_other_text && given.get("tool").is_some()
}

/// The `text` and `data` of an answer, if it has either.
fn text_and_data(given: &Record) -> Option<(Text, Value)> {
    let shown = given.get("text").or(given.get("data"))?;
    // One that is too deep is refused later, and must not be walked.
    shown.measure().ok()?;
    let text = match shown {
        Value::Text(text) => text.clone(),
        other => {
            let mut json = String::new();
            write_value(&mut json, other);
            json.into()
        }
    };
    let data = given.get("data").cloned();
    Some((text, data.unwrap_or_else(|| shown.as_str().map_or_else(|| shown.clone(), parse_data))))
}

fn completed(given: &Record) -> Option<Args> {
    let (text, data) = text_and_data(given)?;
    let others = given.iter().map(|(name, value)| (name.clone(), value.clone()));
    Some(others.chain([("text".into(), text.into()), ("data".into(), data)]).collect::<Record>().into())
}

fn positional(name: &str, given: &Record) -> Option<Args> {
    let (text, data) = text_and_data(given)?;
    let output = match data {
        _ if name == "failure" => text.into(),
        Value::List(_) | Value::Record(_) if text.is_empty() => data,
        _ => parse_output(&text),
    };
    Some([given.get("tool")?.clone(), given.get("args")?.clone(), output].into())
}
