//! Reads how a call ended from the server's answer, and makes the event that tells the rules.

use scruple::tools::{Call, Outcome};
use scruple::{Input, Policy};

use super::wire::{self, Object};

/// How a call ended.
#[derive(Default)]
pub struct Answer {
    pub has_failed: bool,
    /// The texts of its content, or the message of its error.
    texts: Vec<String>,
    /// What its links to resources say.
    links: Vec<String>,
    /// The JSON of `structuredContent`, or of an error's `data`.
    structured: Option<String>,
}

impl Answer {
    pub fn failure(why: impl Into<String>) -> Answer {
        Answer { has_failed: true, texts: vec![why.into()], ..Answer::default() }
    }

    /// Reads what has a `result` or an `error`: a response, or a finished task.
    pub fn of(message: &Object<'_>) -> Answer {
        if message.raw("result").is_none() {
            let error = message.object("error");
            let why =
                error.text("message").or_else(|| message.text("statusMessage")).or_else(|| message.text("status"));
            return Answer {
                structured: error.raw("data").map(String::from),
                ..Answer::failure(why.unwrap_or_default())
            };
        }
        let result = message.object("result");
        let mut answer = Answer {
            has_failed: result.raw("isError") == Some("true"),
            structured: result.raw("structuredContent").map(String::from),
            ..Answer::default()
        };
        for block in result.raw("content").and_then(wire::items).unwrap_or_default().into_iter().map(Object::of) {
            answer.texts.extend(block.text("text").or_else(|| block.object("resource").text("text")));
            answer.links.extend(["uri", "name", "title", "description"].into_iter().filter_map(|key| block.text(key)));
        }
        answer
    }

    pub fn event_name(&self) -> &'static str {
        if self.has_failed { "failure" } else { "result" }
    }

    /// Its texts, or if it has none its structured result.
    pub fn plain_text(&self) -> String {
        self.structured.clone().filter(|_| self.texts.is_empty()).unwrap_or_else(|| self.texts.join("\n"))
    }

    /// The event, in the form that `policy` declares.
    pub fn event(&self, call: &Call, policy: &Policy) -> Input {
        if !policy.declaration(self.event_name()).is_some_and(|declaration| declaration.has_fields()) {
            let text = self.plain_text();
            return call.ended(if self.has_failed { Outcome::Failure(text.into()) } else { Outcome::from_text(&text) });
        }
        let text = [&self.texts[..], &self.links].concat().join("\n");
        let structured = self.structured.as_deref();
        if self.has_failed { call.failed(&text, structured) } else { call.answered(&text, structured) }
    }
}
