//! Writes an input as the line that reads back as it.

use std::fmt;

use crate::input::{Atom, Body, Input, Verb};
use crate::value::Time;
use crate::wire::json::{write_list, write_seconds, write_text, write_value};

fn write_atom(out: &mut String, key: &str, atom: &Atom) {
    out.extend(["\"", key, "\":"]);
    write_text(out, &atom.name);
    out.push_str(",\"args\":");
    match atom.args.values() {
        [record] if atom.args.named => write_value(out, record),
        values => write_list(out, *b"[]", values, write_value),
    }
}

fn key(verb: Verb) -> &'static str {
    match verb {
        Verb::Event => "event",
        Verb::Assert => "assert",
        Verb::Retract => "retract",
    }
}

pub(crate) fn write_input(out: &mut String, agent: Option<&str>, time: Option<Time>, id: Option<&str>, body: &Body) {
    out.push('{');
    if let Some(time) = time {
        out.push_str("\"time\":");
        write_seconds(out, time.0);
        out.push(',');
    }
    for (key, text) in [("\"agent\":", agent), ("\"id\":", id)].into_iter().filter_map(|(key, text)| Some((key, text?)))
    {
        out.push_str(key);
        write_text(out, text);
        out.push(',');
    }
    match body {
        Body::Attempt(atom) => write_atom(out, "attempt", atom),
        Body::One(verb, atom) => write_atom(out, key(*verb), atom),
        Body::All(parts) => {
            out.push_str("\"all\":");
            write_list(out, *b"[]", parts, |out, (verb, atom)| {
                out.push('{');
                write_atom(out, key(*verb), atom);
                out.push('}');
            });
        }
        Body::End => out.push_str("\"end\":true"),
        Body::Tick => _ = out.pop(),
    }
    out.push('}');
}

/// One line of JSON. Times and durations among the arguments become numbers of seconds.
impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = String::new();
        write_input(&mut line, self.agent.as_deref(), self.time, self.id.as_deref(), &self.body);
        f.write_str(&line)
    }
}
