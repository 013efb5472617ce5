//! The IDs of asks, which a generated trace cannot know.
//!
//! An answer there has `back-0` for the newest ask, and `back-1` for the one before. Whatever plays the trace notes the
//! IDs that it is given, and puts those in. In outputs, the naive evaluator calls the asks `ask-0`, `ask-1` and so on.

use super::ast::{Answer, Body, Line};

/// Each ID once, oldest first.
#[derive(Default)]
pub struct AskIds(Vec<String>);

pub fn numbered(number: usize) -> String {
    format!("ask-{number}")
}

impl Answer {
    pub fn placeholder(&self) -> String {
        format!("back-{}", self.back)
    }
}

impl AskIds {
    pub fn note<'a>(&mut self, ids: impl IntoIterator<Item = &'a str>) {
        for id in ids {
            if self.numbered(id).is_none() {
                self.0.push(id.into());
            }
        }
    }

    /// What the naive evaluator calls the ask with this ID.
    pub fn numbered(&self, id: &str) -> Option<String> {
        self.0.iter().position(|known| known == id).map(numbered)
    }

    /// The ID that a placeholder stands for. If there have been too few asks it stays, and names none.
    pub fn resolve<'a>(&'a self, placeholder: &'a str) -> &'a str {
        let back = placeholder.strip_prefix("back-").and_then(|back| back.parse().ok());
        back.and_then(|back| self.0.iter().rev().nth(back)).map_or(placeholder, String::as_str)
    }

    /// The line as it is sent.
    pub fn json(&self, line: &Line) -> String {
        let Body::Answer(answer) = &line.body else { return line.to_string() };
        let placeholder = answer.placeholder();
        line.to_string().replace(&placeholder, self.resolve(&placeholder))
    }
}
