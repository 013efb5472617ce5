//! A `contains` that is meant to find a piece of text, and is given a list or a record.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::doubt::Evidence;
use crate::value::{Text, Value};

const LIST: usize = 0;
const RECORD: usize = 1;

#[derive(Default)]
pub(super) struct Piece {
    /// What it looks for, if that is constant.
    pub part: Option<Text>,
    /// Its list is of the policy's own making, so it probably asks for an item. `rm` is then no piece of `format`.
    pub needs_whole_words: bool,
    /// For lists and for records: whether it has found an item or a field's name, which shows what it is for.
    has_held: [AtomicBool; 2],
    /// The same for whether it has missed a piece of text.
    has_missed: [AtomicBool; 2],
}

impl Piece {
    /// For a test that no search tries, since a running total has taken its place.
    pub fn see_whole(&self, whole: &Value) -> Evidence {
        let Some(part) = &self.part else { return Evidence::Nothing };
        match whole {
            Value::List(items) => self.see(whole, part, items.iter().any(|item| item.as_str() == Some(part))),
            Value::Record(record) => self.see(whole, part, record.find(part).is_some()),
            _ => Evidence::Nothing,
        }
    }

    pub fn see(&self, whole: &Value, part: &str, has_held: bool) -> Evidence {
        let kind = if matches!(whole, Value::List(_)) { LIST } else { RECORD };
        if self.has_held[kind].load(Relaxed) {
            return Evidence::Nothing;
        } else if has_held {
            self.has_held[kind].store(true, Relaxed);
            return Evidence::Nothing;
        }
        let is_new = !self.has_missed[kind].load(Relaxed) && !part.is_empty();
        if !is_new || !mentions(whole, part, self.needs_whole_words && kind == LIST) {
            return Evidence::Nothing;
        }
        self.has_missed[kind].store(true, Relaxed);
        Evidence::Clear
    }

    fn has_only_missed(&self, kind: usize) -> bool {
        self.has_missed[kind].load(Relaxed) && !self.has_held[kind].load(Relaxed)
    }

    pub fn stands(&self) -> bool {
        self.has_only_missed(LIST) || self.has_only_missed(RECORD)
    }

    pub fn words(&self) -> (String, String) {
        let sees =
            if self.has_only_missed(RECORD) { "the names of a record's fields" } else { "whole items of a list" };
        let message = format!("`contains` sees only {sees}, so it missed a piece of text inside one");
        (message, "write `mentions` to search every text at any depth, or `in` for a whole item or a field".into())
    }
}

fn mentions(value: &Value, part: &str, needs_whole_words: bool) -> bool {
    match value {
        Value::Text(text) if needs_whole_words => text.match_indices(part).any(|(at, _)| {
            let is_joined =
                |a: &str, b: &str| a.ends_with(char::is_alphanumeric) && b.starts_with(char::is_alphanumeric);
            !is_joined(&text[..at], part) && !is_joined(part, &text[at + part.len()..])
        }),
        Value::Text(text) => text.contains(part),
        Value::List(items) => items.iter().any(|item| mentions(item, part, needs_whole_words)),
        Value::Record(record) => record.iter().any(|(_, field)| mentions(field, part, false)),
        _ => false,
    }
}
