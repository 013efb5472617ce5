//! Text in one case that is tested against letters of the other, as in `lower(X) == "Yes"`.

use regex_syntax::hir::{Class, Hir, HirKind};

use crate::lang::flow::{Case, Flow, Term};
use crate::lang::source::{Problem, Span};
use crate::value::{Short, Text};

pub(super) fn check(flow: &Flow<'_>, found: &mut Vec<Problem>) {
    for meeting in &flow.meetings {
        let [left, right] = &meeting.sides;
        for (text, other) in [(left, right), (right, left)] {
            found.extend(test(flow, text, other, meeting.spot.span, Case::rules_out));
        }
    }
    for call in &flow.uses {
        let rules_out = match call.name {
            "starts_with" | "ends_with" | "mentions" | "split" | "under" => Case::rules_out,
            "glob" => Case::rules_out_glob,
            "matches" | "find" | "replace" => Case::rules_out_regex,
            _ => continue,
        };
        if let [text, other, ..] = &call.args[..] {
            found.extend(test(flow, text, other, call.spot.span, rules_out));
        }
    }
}

fn test(
    flow: &Flow<'_>,
    text: &Term<'_>,
    other: &Term<'_>,
    span: Span,
    rules_out: fn(Case, &str) -> bool,
) -> Option<Problem> {
    let case = text.case?;
    let texts = flow.texts(other);
    let all: foldhash::HashSet<&str> = texts.iter().map(Text::as_str).collect();
    // A list that has a word in both cases misses nothing.
    let wrong = texts.iter().find(|text| rules_out(case, text) && !all.contains(&*case.apply(text)))?;
    let (own, others) = match case {
        Case::Lower => ("lower", "capitals"),
        Case::Upper => ("upper", "small letters"),
    };
    let message = format!("text in {own} case never has the {others} of {}", Short(&wrong.clone().into()));
    Some(Problem::warning(span, message, format!("write its letters in {own} case too")))
}

impl Case {
    fn apply(self, text: &str) -> String {
        match self {
            Case::Lower => text.to_lowercase(),
            Case::Upper => text.to_uppercase(),
        }
    }

    fn rules_out(self, text: &str) -> bool {
        self.apply(text) != text
    }

    /// Letters in brackets or braces are only one choice among others.
    fn rules_out_glob(self, glob: &str) -> bool {
        glob.split(['[', ']', '{', '}']).step_by(2).any(|plain| self.rules_out(plain))
    }

    fn rules_out_regex(self, regex: &str) -> bool {
        regex_syntax::parse(regex).is_ok_and(|hir| self.rules_out_part(&hir))
    }

    fn rules_out_part(self, hir: &Hir) -> bool {
        match hir.kind() {
            HirKind::Literal(literal) => self.rules_out(&String::from_utf8_lossy(&literal.0)),
            HirKind::Class(Class::Unicode(class)) => {
                let mut members = class.iter().flat_map(|range| range.start()..=range.end()).peekable();
                members.peek().is_some() && members.all(|c| self.rules_out(c.encode_utf8(&mut [0; 4])))
            }
            // `drop|DROP` misses nothing.
            HirKind::Alternation(choices) => {
                let written: foldhash::HashSet<String> = choices.iter().map(Hir::to_string).collect();
                choices
                    .iter()
                    .any(|choice| self.rules_out_part(choice) && !written.contains(&self.apply(&choice.to_string())))
            }
            other => other.subs().iter().any(|part| self.rules_out_part(part)),
        }
    }
}
