//! What a rule means, as a digest, so that a reload can tell which rules it leaves alone.
//!
//! Comments, layout and `because` do not count. The constants, derived predicates, fact keys and plugin signatures
//! that a rule uses do. Two rules with one digest compile to the same plans, so they can share instances.

use std::collections::BTreeSet;
use std::fmt::Write;

use sha2::{Digest, Sha256};

use super::{Named, Resolver};
use crate::lang::builtins::Builtin;
use crate::lang::lexer::{self, TokenKind};
use crate::lang::source::Span;
use crate::value::Text;

/// The tokens of some text in a standard form, and the words among them.
#[derive(Default)]
pub(super) struct Wording {
    text: String,
    words: BTreeSet<Text>,
}

/// Stands for long text inside the text of each rule that uses it.
pub(super) fn digest(text: &str) -> String {
    format!("{:x?}", &Sha256::digest(text)[..16])
}

impl Resolver<'_> {
    fn read_wording(&self, span: Span, wording: &mut Wording) {
        for token in lexer::tokens(&self.rules.sources.0[span.file].text, span) {
            _ = match token.kind {
                TokenKind::Word(word) | TokenKind::Quoted(word) => {
                    wording.words.insert(word.clone());
                    write!(wording.text, "`{word}`")
                }
                other => write!(wording.text, "{other:?} "),
            };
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

    pub(super) fn meaning(&self, span: Span) -> [u8; 32] {
        let mut own = Wording::default();
        self.read_wording(span, &mut own);
        let Wording { mut text, mut words } = own;
        let mut rest: Vec<Text> = words.iter().cloned().collect();
        while let Some(word) = rest.pop() {
            if let Some(Named::Derived(predicate)) = self.names.get(&word) {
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
            if word.as_str() == "daily" || Builtin::named(word).is_some_and(Builtin::reads_zone) {
                _ = write!(text, "\nzone {:?}", self.environment.zone.iana_name());
            }
        }
        Sha256::digest(&text).into()
    }
}
