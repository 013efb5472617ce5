//! Which values a generated `why` quotes. It goes to the model, so it has only those that the condition used.
//!
//! What was used is read off the wording that the `why` itself shows. A condition that hands a whole record to a
//! predicate or a function names no field of it, so none is quoted.

use std::fmt::Write;

use smallvec::SmallVec;

use super::is_unbound;
use super::mentions::{Mention, mentions};
use crate::lang::ir::{Pat, Slot};
use crate::value::{Call, Short, Text, Value};

/// The part of a variable's value that a mention of it leads to.
fn part<'v>(mention: &Mention<'_>, whole: &'v Value) -> Option<&'v Value> {
    mention.steps().try_fold(whole, |value, step| match value {
        Value::List(items) => items.get(step.parse::<usize>().ok()?),
        _ => value.field(step),
    })
}

/// Of a list that is indexed, as in `L[0]`, only some items are used.
fn is_whole(mention: &Mention<'_>, all: &[Mention<'_>]) -> bool {
    let is_item =
        |other: &Mention<'_>| other.written.strip_prefix(mention.written).is_some_and(|rest| rest.starts_with('['));
    !mention.is_indexed && !all.iter().any(is_item)
}

/// The values of `variables` that the condition `wording` uses.
pub(crate) fn values_of<'a>(wording: &'a str, variables: &'a [(Text, Slot)]) -> UsedValues<'a> {
    UsedValues { mentions: if variables.is_empty() { SmallVec::new() } else { mentions(wording) }, variables }
}

pub(crate) struct UsedValues<'a> {
    mentions: SmallVec<[Mention<'a>; 4]>,
    variables: &'a [(Text, Slot)],
}

impl UsedValues<'_> {
    /// `, with N = 1, M.to = "x"`, or nothing. It leaves out records, and whatever the condition searches through.
    pub fn listed(&self, slots: &[Value]) -> String {
        let mut text = String::new();
        for (name, slot) in self.variables.iter().filter(|(_, slot)| !is_unbound(&slots[*slot])) {
            for mention in self.mentions.iter().filter(|own| own.variable == name.as_str() && !own.is_searched) {
                let is_quoted = |value: &&Value| match value {
                    Value::Record(_) => false,
                    Value::List(_) => is_whole(mention, &self.mentions),
                    _ => true,
                };
                if let Some(value) = part(mention, &slots[*slot]).filter(is_quoted) {
                    let lead = if text.is_empty() { ", with " } else { ", " };
                    _ = write!(text, "{lead}{} = {}", mention.written, Short(value));
                }
            }
        }
        text
    }

    /// An action with the arguments that `pattern` compares or the condition uses: `pay(5, _)`, or `send{to: "x", …}`.
    pub fn in_call(&self, name: &str, args: &[Value], pattern: &[Pat]) -> String {
        let mut text = Call(name, &[]).to_string();
        match (pattern, args) {
            ([], _) => {}
            ([pat], [record @ Value::Record(_)]) => self.write(&mut text, pat, record),
            _ => self.write_items(&mut text, ["(", ")"], pattern, args),
        }
        text
    }

    fn mentions_of(&self, slot: Slot) -> impl Iterator<Item = &Mention<'_>> {
        let name = self.variables.iter().find(|(_, own)| *own == slot).map(|(name, _)| name.as_str());
        self.mentions.iter().filter(move |mention| Some(mention.variable) == name)
    }

    fn is_used(&self, pat: &Pat) -> bool {
        match pat {
            Pat::Any => false,
            Pat::Bind(slot) => self.mentions_of(*slot).next().is_some(),
            _ => true,
        }
    }

    fn write(&self, text: &mut String, pat: &Pat, value: &Value) {
        match (pat, value) {
            (_, Value::Record(record)) => {
                text.push('{');
                let mut shown = 0;
                for (name, field) in record.iter() {
                    let is_named = |mention: &Mention<'_>| mention.steps().eq([name.as_str()]);
                    let inner = match pat {
                        Pat::Record(fields) => fields.iter().find(|(own, _)| own == name).map(|(_, inner)| inner),
                        Pat::Bind(slot) if self.mentions_of(*slot).any(is_named) => Some(&Pat::Const(Value::Null)),
                        _ => None,
                    };
                    if let Some(inner) = inner.filter(|inner| self.is_used(inner)) {
                        _ = write!(text, "{}{name}: ", if shown > 0 { ", " } else { "" });
                        self.write(text, inner, field);
                        shown += 1;
                    }
                }
                if shown < record.iter().len() {
                    text.push_str(if shown > 0 { ", …" } else { "…" });
                }
                text.push('}');
            }
            _ if !self.is_used(pat) => text.push('_'),
            (Pat::List(pats), Value::List(items)) => self.write_items(text, ["[", "]"], pats, items),
            (Pat::Bind(slot), Value::List(_))
                if self
                    .mentions_of(*slot)
                    .all(|mention| mention.steps().next().is_some() || !is_whole(mention, &self.mentions)) =>
            {
                text.push_str("[…]");
            }
            _ => _ = write!(text, "{}", Short(value)),
        }
    }

    fn write_items(&self, text: &mut String, [open, close]: [&str; 2], pats: &[Pat], items: &[Value]) {
        text.push_str(open);
        for (position, (pat, item)) in pats.iter().zip(items).enumerate() {
            text.push_str(if position > 0 { ", " } else { "" });
            self.write(text, pat, item);
        }
        text.push_str(close);
    }
}
