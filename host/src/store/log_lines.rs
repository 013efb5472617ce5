//! Writes the lines of the audit log, without what the policy's `audit.redact` names.

use crate::input::{Atom, Body, Input};
use crate::monitor::{REDACTED, redact_text};
use crate::output::{Output, Subject};
use crate::policy::Policy;
use crate::value::{Text, Time, Value};
use crate::wire::json::{write_list, write_seconds, write_text};
use crate::wire::write_input;

/// The line for an input.
pub(crate) struct InputLine {
    pub(super) json: String,
    /// Something was redacted, which any explanation among the step's outputs might repeat.
    pub(super) had_secrets: bool,
}

impl InputLine {
    /// The line has `body` in place of the input's own.
    pub fn new(policy: &Policy, agent: &str, time: Time, input: &Input, body: &Body) -> InputLine {
        let mut redacted = None;
        let mut had_secrets = false;
        if let Some(redactor) = Redactor::of(policy) {
            had_secrets = redactor.redact_body(redacted.insert(body.clone()));
        }
        let mut json = String::with_capacity(256);
        json.push_str("{\"kind\":\"input\",\"agent\":");
        write_text(&mut json, agent);
        json.push_str(",\"time\":");
        write_seconds(&mut json, time.0);
        json.push_str(",\"input\":");
        let body = redacted.as_ref().unwrap_or(body);
        write_input(&mut json, Some(agent), Some(time), input.given_id(), body, input.is_rewritable);
        json.extend([",\"version\":\"", policy.version(), "\"}"]);
        InputLine { json, had_secrets }
    }

    /// Puts another line for the same input in its place.
    pub fn replace(&mut self, other: InputLine) {
        self.json = other.json;
        self.had_secrets |= other.had_secrets;
    }
}

/// The line for an output.
pub(super) fn output_line(policy: &Policy, output: &Output, input_had_secrets: bool) -> String {
    let mut line = String::with_capacity(256);
    match Redactor::of(policy) {
        Some(redactor) => redactor.redacted_output(output, input_had_secrets).write_json(&mut line),
        None => output.write_json(&mut line),
    }
    line
}

/// An output as it is kept for a repeat of its input. A decision is kept without its arguments, which the repeat brings
/// again, and without an explanation that might quote a secret. Any other output has only what a rule gave it.
pub(super) fn as_answered(policy: &Policy, output: &Output, input_had_secrets: bool) -> Output {
    let mut output = match Redactor::of(policy) {
        Some(redactor) if output.is_decision && input_had_secrets => redactor.redacted_output(output, true),
        _ => output.clone(),
    };
    super::Answer::drop_arguments(&mut output);
    output
}

/// The line for a reload.
pub(crate) struct ReloadLine<'a> {
    pub time: Time,
    pub added: &'a [String],
    pub changed: &'a [String],
    pub removed: &'a [String],
    pub plugins: &'a [String],
    pub previous: &'a str,
    pub version: &'a str,
}

impl ReloadLine<'_> {
    pub fn to_json(&self) -> String {
        let mut json = String::from("{\"kind\":\"reloaded\",\"time\":");
        write_seconds(&mut json, self.time.0);
        for (key, names) in
            [("added", self.added), ("changed", self.changed), ("removed", self.removed), ("plugins", self.plugins)]
        {
            json.extend([",\"", key, "\":"]);
            write_list(&mut json, *b"[]", names, |json, name| write_text(json, name));
        }
        json.extend([",\"previous\":\"", self.previous, "\",\"version\":\"", self.version, "\"}"]);
        json
    }
}

/// The line that says that some agent was erased.
pub(super) fn forgotten_line(time: i64, version: &str) -> String {
    let mut json = String::from("{\"kind\":\"forgotten\",\"time\":");
    write_seconds(&mut json, time);
    json.extend([",\"version\":\"", version, "\"}"]);
    json
}

/// Leaves only the number of the arguments, or the names of the fields, which show why an attempt did not fit.
fn redact_all(atom: &mut Atom) {
    match &mut atom.args.values[..] {
        [Value::Record(record)] => {
            *record = record.iter().map(|(name, _)| (name.clone(), Value::from(REDACTED))).collect()
        }
        values => values.fill(REDACTED.into()),
    }
}

/// Hides the values of the arguments and fields that a policy names. Each `redact` says whether it changed anything.
struct Redactor<'a> {
    policy: &'a Policy,
}

impl Redactor<'_> {
    /// `None` if the policy hides nothing.
    fn of(policy: &Policy) -> Option<Redactor<'_>> {
        (!policy.0.audit.redact.is_empty()).then_some(Redactor { policy })
    }

    fn hides(&self, name: &str) -> bool {
        self.policy.0.program.settings.hides(name)
    }

    fn without_secrets(&self, name: Option<&str>, value: &Value) -> Value {
        match value {
            _ if name.is_some_and(|name| self.hides(name)) => REDACTED.into(),
            Value::List(items) => Value::List(items.iter().map(|item| self.without_secrets(None, item)).collect()),
            Value::Record(record) => Value::Record(
                record.iter().map(|(name, field)| (name.clone(), self.without_secrets(Some(name), field))).collect(),
            ),
            _ => value.clone(),
        }
    }

    fn redact_values(&self, names: &[Text], values: &mut [Value]) -> bool {
        let mut has_changed = false;
        for (position, value) in values.iter_mut().enumerate() {
            let redacted = self.without_secrets(names.get(position).map(Text::as_str), value);
            has_changed |= *value != redacted;
            *value = redacted;
        }
        has_changed
    }

    /// Arguments that are given by position have the names that the policy declares for them.
    fn redact_atom(&self, atom: &mut Atom) -> bool {
        let program = &self.policy.0.program;
        if program.may_misplace_secret(atom) {
            redact_all(atom);
            return true;
        }
        let hides_text = program.text_repeats_secret(atom) && redact_text(atom);
        self.redact_values(program.argument_names(&atom.name), &mut atom.args.values) || hides_text
    }

    fn redact_body(&self, body: &mut Body) -> bool {
        match body {
            Body::Attempt(atom) | Body::One(_, atom) => self.redact_atom(atom),
            Body::All(parts) => {
                let mut has_changed = false;
                for (_, atom) in parts {
                    has_changed |= self.redact_atom(atom);
                }
                has_changed
            }
            Body::Tick | Body::End | Body::Reply(_) => false,
        }
    }

    fn redacted_output(&self, output: &Output, input_had_secrets: bool) -> Output {
        let mut output = output.clone();
        let had_secrets = match &mut output.subject {
            Subject::Action(atom) => self.redact_atom(atom),
            Subject::Instance { names, values, .. } => self.redact_values(names, values),
            Subject::None => false,
        };
        if let Some(reason) = &mut output.reason
            && (had_secrets || input_had_secrets || self.hides("why"))
        {
            reason.why = REDACTED.into();
            reason.proof = Vec::new();
        }
        output
    }
}
