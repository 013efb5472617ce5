//! Looks up the fact, event or action that an atom names, and checks the arguments against its declaration.

use super::{Named, Resolver};
use crate::lang::ast::{Atom, Expr, ExprKind, Name};
use crate::lang::builtins::Builtin;
use crate::lang::ir::{DENIED, Fact, FactId, Operator, Shape, StreamId, wrong_count};
use crate::lang::parser;
use crate::value::Text;

impl Resolver<'_> {
    /// Reports a name that has no meaning here. `wanted` is the declaration that would give it one.
    pub(super) fn undeclared(&mut self, name: &Name, wanted: &str) {
        let text = &name.text;
        if let Some(named) = self.names.get(text) {
            let is = match named {
                Named::Fact(_) => "a fact",
                Named::Stream(stream) if self.rules.streams[*stream].is_action => "an action",
                Named::Stream(_) => "an event",
                Named::Derived(_) => "a derived predicate",
            };
            let hint = match wanted {
                "fact" => "only facts are stored; declare one with `fact`",
                _ => "only events and actions happen; a fact is read without `past` or `last`, and watched with `for`",
            };
            let article = if wanted == "fact" { "a" } else { "an" };
            self.error(name.span, format!("`{text}` is {is}, not {article} {wanted}"), hint);
        } else if Operator::named(text).is_some() {
            self.problems.push(parser::nested_operator(name.span));
        } else if !self.doubtful.contains(text) {
            let candidates = self.names.keys().map(Text::as_str).chain(Builtin::tests().map(|test| test.name));
            let hint = self.suggest(text, candidates, &format!("declare it, as in `{wanted} {text}(…).`"));
            self.error(name.span, format!("`{text}` is not declared"), hint);
        } else {
            debug_assert!(self.problems.iter().any(|problem| problem.is_error));
        }
    }

    pub(super) fn has_count(&mut self, atom: &Atom, wanted: usize, hint: &str) -> bool {
        if atom.args.len() != wanted {
            self.error(atom.span, wrong_count(&atom.name.text, wanted, atom.args.len()), hint);
        }
        atom.args.len() == wanted
    }

    fn has_columns(&mut self, atom: &Atom, columns: &[Text]) -> bool {
        let list = if columns.is_empty() { String::new() } else { format!("({})", columns.join(", ")) };
        self.has_count(atom, columns.len(), &format!("it is declared as `{}{list}`", atom.name.text))
    }

    /// The fact that `atom` names, if its arguments fit.
    pub(super) fn fact(&mut self, atom: &Atom, key_suffices: bool) -> Option<FactId> {
        let Some(&Named::Fact(fact)) = self.names.get(&atom.name.text) else {
            self.undeclared(&atom.name, "fact");
            return None;
        };
        let Fact { columns, key, .. } = self.rules.facts[fact].clone();
        (key_suffices && atom.args.len() == key || self.has_columns(atom, &columns)).then_some(fact)
    }

    /// The event or action that `atom` names, if its arguments fit.
    pub(super) fn stream(&mut self, atom: &Atom, wanted: &str) -> Option<StreamId> {
        let Some(&Named::Stream(stream)) = self.names.get(&atom.name.text) else {
            self.undeclared(&atom.name, wanted);
            return None;
        };
        let (fits, fields) = match self.rules.streams[stream].shape.clone() {
            Shape::Positional(columns) => (self.has_columns(atom, &columns), None),
            Shape::Fields(fields) => {
                let name = &atom.name.text;
                let field = fields.first().map_or("field", |(field, _)| field.as_str());
                let hint = format!("its arguments are named: write `{name}{{{field}: X}}`, or `{name}(_)` for any");
                (self.has_count(atom, 1, &hint), Some(fields.into_iter().map(|(field, _)| field).collect()))
            }
        };
        let known: Option<Vec<Text>> = if stream == DENIED { Some(vec!["name".into(), "args".into()]) } else { fields };
        if let (Some(known), [Expr { kind: ExprKind::Record(given), .. }]) = (known, &atom.args[..]) {
            let owner = format!("`{}`", atom.name.text);
            for (field, _) in given {
                self.check_field(&owner, field, &known);
            }
        }
        fits.then_some(stream)
    }

    pub(super) fn check_field(&mut self, owner: &str, field: &Name, known: &[Text]) {
        if !known.contains(&field.text) {
            let otherwise = format!("its fields are: {}", known.join(", "));
            let hint = self.suggest(&field.text, known.iter().map(Text::as_str), &otherwise);
            self.error(field.span, format!("{owner} has no field `{}`", field.text), hint);
        }
    }
}
