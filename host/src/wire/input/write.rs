//! Writes an input as the line that reads back as it.

use std::fmt;

use crate::input::{Atom, Body, Input, InputKind};
use crate::value::Time;
use crate::wire::json::{write_args, write_list, write_seconds, write_text};

pub(crate) fn write_input(
    out: &mut String,
    agent: Option<&str>,
    time: Option<Time>,
    id: Option<&str>,
    body: &Body,
    is_rewritable: bool,
) {
    let mut object = Object::open(out);
    if let Some(time) = time {
        write_seconds(object.key("time"), time.0);
    }
    if let Some(agent) = agent {
        write_text(object.key("agent"), agent);
    }
    if let Some(id) = id {
        write_text(object.key("id"), id);
    }
    match body {
        Body::Attempt(atom) => object.part(InputKind::Attempt, atom),
        Body::One(verb, atom) => object.part((*verb).into(), atom),
        Body::All(parts) => write_list(object.key("all"), *b"[]", parts, |out, (verb, atom)| {
            let mut inner = Object::open(out);
            inner.part((*verb).into(), atom);
            inner.close();
        }),
        Body::End => object.key("end").push_str("true"),
        Body::Tick => {}
        Body::Reply(reply) => {
            write_text(object.key(reply.key()), &reply.ask);
            if let Some(by) = &reply.by {
                write_text(object.key("by"), by);
            }
        }
    }
    if is_rewritable {
        object.key("rewritable").push_str("true");
    }
    object.close();
}

/// A JSON object that is being written, which knows where commas go.
struct Object<'a> {
    out: &'a mut String,
    is_empty: bool,
}

impl<'a> Object<'a> {
    fn open(out: &'a mut String) -> Self {
        out.push('{');
        Object { out, is_empty: true }
    }

    /// Writes a key that needs no escapes, and gives the place for its value.
    fn key(&mut self, key: &str) -> &mut String {
        if !self.is_empty {
            self.out.push(',');
        }
        self.is_empty = false;
        self.out.extend(["\"", key, "\":"]);
        self.out
    }

    fn part(&mut self, kind: InputKind, atom: &Atom) {
        write_text(self.key(kind.name()), &atom.name);
        write_args(self.key("args"), &atom.args);
    }

    fn close(self) {
        self.out.push('}');
    }
}

/// One line of JSON. Times and durations among the arguments become numbers of seconds.
impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = String::new();
        write_input(&mut line, self.agent.as_deref(), self.time, self.id.as_deref(), &self.body, self.is_rewritable);
        f.write_str(&line)
    }
}
