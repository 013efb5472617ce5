//! Writes an output as one line of JSON. It is written by hand because a replay prints millions.

use std::fmt;

use crate::input::Atom;
use crate::output::{Kind, Note, Output, ProofStep, Reason, Subject};
use crate::value::Value;
use crate::wire::json::{write_args, write_list, write_seconds, write_text, write_value};

impl Output {
    /// Appends this output as one JSON object, with no line break. `to_string` gives the same.
    pub fn write_json(&self, out: &mut String) {
        self.write_json_with(out, &[]);
    }

    /// As [`write_json`](Output::write_json), with fields of the host's own after those of the output.
    pub fn write_json_with(&self, out: &mut String, extra: &[(&str, Value)]) {
        out.push_str("{\"kind\":\"");
        out.push_str(self.kind.name());
        out.push_str("\",\"agent\":");
        write_text(out, &self.agent);
        out.push_str(",\"time\":");
        write_seconds(out, self.time.0);
        if let Some(line) = self.line {
            out.push_str(",\"line\":");
            out.push_str(itoa::Buffer::new().format(line));
        }
        if let Some(id) = self.id() {
            out.extend([",\"id\":", itoa::Buffer::new().format(id)]);
        }
        if self.is_denied_repair() {
            out.push_str(",\"repair\":true");
        }
        if let Some(rule) = &self.rule {
            out.push_str(",\"rule\":");
            write_text(out, rule);
        }
        self.write_subject(out);
        if let Some(note) = &self.note {
            write_note(out, note);
        }
        if let Some(reason) = &self.reason {
            self.write_reason(out, reason);
        }
        out.extend([",\"version\":\"", self.version(), "\""]);
        for (name, value) in extra {
            out.push(',');
            write_field(out, (name, value));
        }
        out.push('}');
    }

    fn write_subject(&self, out: &mut String) {
        match &self.subject {
            Subject::None => {}
            Subject::Action(Atom { name, args }) => {
                out.push_str(",\"action\":");
                write_text(out, name);
                out.push_str(",\"args\":");
                write_args(out, args);
            }
            Subject::Instance { .. } => {
                out.push_str(",\"bindings\":");
                write_list(out, *b"{}", self.bindings(), write_field);
            }
        }
    }

    fn write_reason(&self, out: &mut String, reason: &Reason) {
        if self.kind == Kind::Denied {
            out.push_str(",\"rules\":");
            write_list(out, *b"[]", &reason.rules, |out, rule| write_text(out, rule));
        }
        out.push_str(",\"why\":");
        write_text(out, &reason.why);
        if !reason.proof.is_empty() {
            out.push_str(",\"proof\":");
            write_list(out, *b"[]", &reason.proof, write_proof_step);
        }
    }
}

fn write_note(out: &mut String, note: &Note) {
    for (key, text) in [("ask", &note.ask), ("by", &note.by)] {
        if let Some(text) = text {
            out.extend([",\"", key, "\":"]);
            write_text(out, text);
        }
    }
    if let Some(part) = note.part {
        out.extend([",\"part\":", itoa::Buffer::new().format(part)]);
    }
    if note.is_withheld {
        out.push_str(",\"withheld\":true");
    }
}

fn write_field(out: &mut String, (name, value): (&str, &Value)) {
    write_text(out, name);
    out.push(':');
    write_value(out, value);
}

fn write_proof_step(out: &mut String, step: &ProofStep) {
    out.push_str("{\"rule\":");
    write_text(out, &step.rule);
    out.push_str(",\"file\":");
    write_text(out, &step.file);
    out.push_str(",\"text\":");
    write_text(out, &step.text);
    out.push_str(",\"line\":");
    out.push_str(itoa::Buffer::new().format(step.line));
    out.push('}');
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut json = String::new();
        self.write_json(&mut json);
        f.write_str(&json)
    }
}
