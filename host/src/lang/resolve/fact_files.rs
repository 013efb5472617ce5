//! Finds the facts that the manifest fills from files, and sees that no rule or plugin changes them.

use super::{Named, Resolver};
use crate::lang::Diagnostic;
use crate::lang::ast::Atom;
use crate::lang::ir::FactId;
use crate::value::Text;

const CHANGE_THE_FILE: &str = "change the file, or keep what changes in a second fact";

impl Resolver<'_> {
    pub(super) fn check_fact_files(&mut self) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for name in self.environment.facts_from_files {
            let error = match self.names.get(name) {
                Some(&Named::Fact(fact)) => {
                    self.rules.facts_from_files.push(fact);
                    let Some(plugin) = self.environment.plugins.iter().find(|own| own.effects.contains(name)) else {
                        continue;
                    };
                    Diagnostic::error(format!("`plugins.{}.effects` lists `{name}`, which is read-only", plugin.name))
                        .with_hint(CHANGE_THE_FILE)
                }
                None if self.doubtful.contains(name) => continue,
                _ => {
                    let facts = self.rules.facts.iter().map(|fact| &fact.name).map(Text::as_str);
                    let hint = self.suggest(name, facts, &format!("declare it, as in `fact {name}(who: text).`"));
                    Diagnostic::error(format!("`[facts]` names `{name}`, which is not a declared fact")).with_hint(hint)
                }
            };
            errors.push(self.environment.blame(name, error));
        }
        errors
    }

    /// The fact of an `assert`, a `retract` or an initial fact.
    pub(super) fn changeable_fact(&mut self, atom: &Atom, key_suffices: bool) -> Option<FactId> {
        let fact = self.fact(atom, key_suffices)?;
        if self.rules.facts_from_files.contains(&fact) {
            self.error(atom.span, self.rules.facts[fact].read_only(), CHANGE_THE_FILE);
        }
        Some(fact)
    }
}
