//! What a rule means, as a digest, so that a reload can tell which rules it leaves alone.
//!
//! Comments, layout, `because` and the names of the rule and its variables do not count. The constants, derived
//! predicates, fact keys and plugin signatures that a rule uses do. Two rules with one digest compile to the same plans,
//! so they can share instances. A rule's parts have digests too, which tell what an edit has left alone.

use std::collections::BTreeSet;
use std::fmt::Write;

use foldhash::HashMap;
use sha2::{Digest, Sha256};

use super::{Named, Resolver};
use crate::lang::ast;
use crate::lang::builtins::Builtin;
use crate::lang::ir::{Part, Parts};
use crate::lang::lexer::{self, Token, TokenKind};
use crate::lang::source::Span;
use crate::value::Text;

/// The tokens of some text in a standard form, and the words among them.
#[derive(Default)]
pub(super) struct Wording {
    text: String,
    words: BTreeSet<Text>,
    reads_zone: bool,
}

/// Stands for long text inside the text of each rule that uses it.
pub(super) fn digest(text: &str) -> String {
    format!("{:x?}", &Sha256::digest(text)[..16])
}

impl Resolver<'_> {
    /// Gives the variables, in order of first mention.
    fn read_wording(&self, span: Span, wording: &mut Wording) -> Vec<Text> {
        let mut variables = Vec::new();
        let mut numbers = HashMap::default();
        let tokens = lexer::tokens(&self.rules.sources.0[span.file].text, span);
        wording.reads_zone |= (0..tokens.len()).any(|at| self.reads_zone(&tokens, at));
        for token in tokens {
            _ = match token.kind {
                TokenKind::Word(word) | TokenKind::Quoted(word) => {
                    wording.words.insert(word.clone());
                    write!(wording.text, "`{word}`")
                }
                TokenKind::Variable(name) => {
                    let number = numbers.entry(name).or_insert_with_key(|name| {
                        variables.push(name.clone());
                        variables.len()
                    });
                    write!(wording.text, "${number} ")
                }
                other => write!(wording.text, "{other:?} "),
            };
        }
        variables
    }

    /// Whether the token at `at` is the `daily` of an interval, or calls a function that reads the time zone.
    fn reads_zone(&self, tokens: &[Token], at: usize) -> bool {
        let (TokenKind::Word(word) | TokenKind::Quoted(word)) = &tokens[at].kind else { return false };
        let is_of_plugin = at > 0 && tokens[at - 1].kind == TokenKind::Symbol(".");
        match tokens.get(at + 1).map(|next| &next.kind) {
            Some(TokenKind::Literal(_)) => word.as_str() == "daily",
            Some(TokenKind::Symbol("(")) if !is_of_plugin => {
                Builtin::named(word).is_some_and(|function| function.reads_zone() && !self.hides(function))
            }
            _ => false,
        }
    }

    /// Reads each derived predicate's clauses once, for all the rules that use it.
    pub(super) fn word_predicates(&mut self) {
        for predicate in 0..self.derived.len() {
            let mut wording = Wording::default();
            for (head, body) in &self.derived[predicate].clauses {
                self.read_wording(head.span.to(body.map_or(head.span, |body| body.span)), &mut wording);
            }
            wording.text = digest(&wording.text);
            self.derived[predicate].wording = wording;
        }
    }

    pub(super) fn parts(&self, rule: &ast::Temporal) -> Parts {
        let bound = |bound: &Option<ast::Expr>| bound.as_ref().map(|expr| self.part(expr.span));
        Parts {
            after: rule.after.as_ref().map(|after| self.part(after.span)),
            context: rule.context.as_ref().map(|context| self.part(context.span)),
            from: bound(&rule.from),
            to: bound(&rule.to),
            every: bound(&rule.every),
            condition: self.part(rule.condition.span),
        }
    }

    pub(super) fn part(&self, span: Span) -> Part {
        let mut own = Wording::default();
        let variables = self.read_wording(span, &mut own);
        let Wording { mut text, mut words, mut reads_zone } = own;
        let mut rest: Vec<Text> = words.iter().cloned().collect();
        while let Some(word) = rest.pop() {
            if let Some(Named::Derived(predicate)) = self.names.get(&word) {
                reads_zone |= self.derived[*predicate].wording.reads_zone;
                for used in &self.derived[*predicate].wording.words {
                    if words.insert(used.clone()) {
                        rest.push(used.clone());
                    }
                }
            }
        }
        for word in &words {
            _ = match self.names.get(word) {
                Some(Named::Derived(predicate)) => {
                    write!(text, "\n{word} if {}", self.derived[*predicate].wording.text)
                }
                Some(Named::Fact(fact)) => write!(text, "\nfact {word} {}", self.rules.facts[*fact].key),
                Some(Named::Stream(_)) => write!(text, "\nevent {word}"),
                None => Ok(()),
            };
            if let Some(value) = self.constant_digests.get(word) {
                _ = write!(text, "\nconst {word} {value}");
            }
            let functions = self
                .environment
                .plugins
                .iter()
                .filter(|plugin| plugin.name == *word)
                .flat_map(|plugin| &plugin.functions);
            let used = functions.filter(|function| words.contains(&function.name));
            let shapes: BTreeSet<String> =
                used.map(|f| format!("\n{word}.{} {:?} {}", f.name, f.kind, f.inputs)).collect();
            text.extend(shapes);
        }
        if reads_zone {
            _ = write!(text, "\nzone {:?}", self.environment.zone.iana_name());
        }
        Part { meaning: Sha256::digest(&text).into(), variables }
    }
}

#[cfg(test)]
mod tests {
    use crate::lang::{Environment, Source, check};

    fn meaning(rules: &str, zone: &str) -> [u8; 32] {
        let zone = jiff::tz::TimeZone::get(zone).unwrap();
        let environment =
            Environment { plugins: &[], constants: &[], zone: &zone, manifest: None, facts_from_files: &[] };
        let source = Source { name: "a".into(), path: "a".into(), text: rules.into() };
        check(vec![source], &environment).unwrap().rules[0].meaning
    }

    #[test]
    fn only_what_reads_the_zone_depends_on_it() {
        for (rules, depends) in [
            ("rule r never: e{time: T}, T.time == T.daily.", false),
            ("fact date(d). const hour = 1. rule r never: date(hour).", false),
            ("rule r never: e{time: T}, time(T) > now.", true),
            ("late if hour(now) > 17. rule r never: e(_), late.", true),
            ("rule r never daily 08:00 to 09:00: e(_).", true),
        ] {
            let rules = format!("event e{{time}}. {rules}");
            assert_eq!(meaning(&rules, "UTC") != meaning(&rules, "Europe/Rome"), depends, "{rules}");
        }
    }
}
