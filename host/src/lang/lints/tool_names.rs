//! A tool's name in text, which the checker cannot look up, and which is nearly that of a declared action.

use crate::hint::is_near_miss;
use crate::lang::flow::{Flow, Relation, Root, Step, Term};
use crate::lang::ir::{DENIED, Rules, Shape};
use crate::lang::source::{Problem, Span};
use crate::value::{Short, Text};

/// How many pairs of a text and a declared name are compared at most.
const MAX_COMPARISONS: usize = 2_000_000;

pub(super) fn check(flow: &Flow<'_>, found: &mut Vec<Problem>) {
    let mut names = Names { rules: flow.rules, comparisons: 0, found };
    for meeting in &flow.meetings {
        let [left, right] = &meeting.sides;
        for (name, other) in [(left, right), (right, left)] {
            if is_tool_name(flow.rules, name) {
                names.check_whole(&flow.texts(other), meeting.spot.span);
            }
        }
    }
    for call in &flow.uses {
        if let ("starts_with" | "ends_with" | "contains" | "matches", [name, part]) = (call.name, &call.args[..])
            && is_tool_name(flow.rules, name)
        {
            for part in flow.texts(part) {
                match call.name {
                    "matches" => names.check_regex(&part, call.spot.span),
                    _ => names.check_part(&part, call.spot.span),
                }
            }
        }
    }
}

/// Whether a term is the `name` of an action as a record, or the `tool` of an event such as `result`.
fn is_tool_name(rules: &Rules, term: &Term<'_>) -> bool {
    let Root::Row(Relation::Stream(id), _) = term.root else { return false };
    let stream = &rules.streams[id];
    match (&term.path[..], &stream.shape) {
        ([Step::Item(_), Step::Field(field)], _) if id <= DENIED || rules.is_ask_event(id) => field.as_str() == "name",
        _ if stream.is_action => false,
        ([Step::Item(0), Step::Field(field)], _) => field.as_str() == "tool",
        ([Step::Item(column)], Shape::Positional(columns)) => {
            let is_of_a_call = matches!(stream.name.as_str(), "result" | "failure") && columns.len() == 3;
            *column == 0 && is_of_a_call || columns.get(*column).is_some_and(|name| name.as_str() == "tool")
        }
        _ => false,
    }
}

struct Names<'a> {
    rules: &'a Rules,
    comparisons: usize,
    found: &'a mut Vec<Problem>,
}

impl<'a> Names<'a> {
    /// Every declared event and action, with whether it is an action. There are none once the comparisons are used up.
    fn declared(&mut self) -> impl Iterator<Item = (&'a str, bool)> + Clone + use<'a> {
        self.comparisons += self.rules.streams.len();
        let streams = if self.comparisons > MAX_COMPARISONS { &[] } else { &self.rules.streams[DENIED + 1..] };
        streams.iter().map(|stream| (stream.name.as_str(), stream.is_action))
    }

    fn check_whole(&mut self, texts: &[Text], span: Span) {
        for text in texts {
            let mut declared = self.declared();
            if declared.clone().all(|(name, _)| name != text.as_str())
                && let Some((meant, _)) = declared.find(|(name, is_action)| *is_action && is_near_miss(text, name))
                // A list with both spellings has the other on purpose.
                && texts.iter().all(|text| text.as_str() != meant)
            {
                let message = format!("no action is named {}, but one is named `{meant}`", Short(&text.clone().into()));
                let hint = format!("write \"{meant}\", or declare the other as an action if it is one");
                self.found.push(Problem::warning(span, message, hint));
            }
        }
    }

    /// A part of a name is held against the runs of whole words in each declared one.
    fn check_part(&mut self, part: &str, span: Span) {
        let declared = self.declared();
        if declared.clone().any(|(name, _)| name.contains(part)) {
            return;
        }
        let words = part.trim_matches(is_separator);
        for (name, _) in declared.filter(|(_, is_action)| *is_action) {
            if let Some(meant) = runs_of_words(name).find(|run| is_near_miss(words, run))
                && let meant = part.replace(words, meant)
                && name.contains(&meant)
            {
                let message =
                    format!("no action's name has {} in it, but `{name}` has \"{meant}\"", Short(&part.into()));
                let hint = format!("write \"{meant}\", or declare an action that it is meant for");
                return self.found.push(Problem::warning(span, message, hint));
            }
        }
    }

    /// Only a list of plain names is understood, as in `^(read|write)$`.
    fn check_regex(&mut self, regex: &str, span: Span) {
        let inside = regex.trim_start_matches('^').trim_end_matches('$');
        let inside = inside.strip_prefix('(').and_then(|inside| inside.strip_suffix(')')).unwrap_or(inside);
        if inside.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-' | '|')) {
            for name in inside.split('|') {
                self.check_part(name, span);
            }
        }
    }
}

fn is_separator(c: char) -> bool {
    matches!(c, '_' | '-' | '.')
}

/// Of `get_new_mail`: `get`, `get_new`, `get_new_mail`, `new`, and so on.
fn runs_of_words(name: &str) -> impl Iterator<Item = &str> {
    const MAX_WORDS: usize = 8;
    let separators = || name.match_indices(is_separator).map(|(at, _)| at).take(MAX_WORDS);
    let starts = [0].into_iter().chain(separators().map(|at| at + 1));
    starts.flat_map(move |start| separators().chain([name.len()]).filter_map(move |end| name.get(start..end)))
}
