//! Gives a name to each event, action, fact and derived predicate, before anything that uses one is checked.

use foldhash::HashMap;

use super::{Builder, Derived, Named, Resolver};
use crate::lang::ast::{Atom, Cond, Item, ItemKind, Name, Parameter, Parameters};
use crate::lang::ir::{DENIED, Fact, Shape, Stream, Types};
use crate::lang::source::Span;
use crate::value::{Text, Tuple};

/// The names and the types of positional arguments.
fn columns_of<'p>(parameters: impl IntoIterator<Item = &'p Parameter>) -> (Vec<Text>, Types) {
    let (columns, types) = parameters.into_iter().map(Parameter::as_field).unzip();
    (columns, Types::positional(types))
}

impl<'a> Resolver<'a> {
    pub(super) fn declare(&mut self, items: &'a [Item]) {
        // The two built-in streams, `ANY` and `DENIED`.
        for name in ["any event", "denied"] {
            let shape = Shape::Positional(vec!["action".into()]);
            self.rules.streams.push(Stream { name: name.into(), is_action: false, shape, types: Types::default() });
        }
        self.names.insert("denied".into(), Named::Stream(DENIED));
        let mut places = HashMap::default();
        for item in items {
            let (name, named) = match &item.kind {
                ItemKind::Event { name, is_action, parameters } => {
                    self.rules.stream_spans.push((name.text.clone(), item.span));
                    (name, self.declare_stream(name, *is_action, parameters))
                }
                ItemKind::Fact { name, keys, values } => {
                    let (columns, types) = columns_of(keys.iter().chain(values));
                    self.rules.facts.push(Fact { name: name.text.clone(), columns, key: keys.len(), types });
                    self.rules.fact_spans.push(item.span);
                    (name, Named::Fact(self.rules.facts.len() - 1))
                }
                _ => continue,
            };
            if name.text.as_str() == "denied" {
                self.error(name.span, "`denied` is built in", "it is the event `denied(Act)`; choose another name");
            } else if let Some(first) = places.insert(&name.text, name.span) {
                self.repeated("name", name, first);
            } else {
                self.names.insert(name.text.clone(), named);
            }
        }
        let clauses = || {
            items.iter().filter_map(|item| {
                if let ItemKind::Clause(head, body) = &item.kind { Some((head, body)) } else { None }
            })
        };
        for (head, _) in clauses().filter(|(_, body)| body.is_some()) {
            self.names.entry(head.name.text.clone()).or_insert_with(|| {
                self.derived.push(Derived::new(head));
                Named::Derived(self.derived.len() - 1)
            });
        }
        for (head, body) in clauses() {
            if let Some(&Named::Derived(predicate)) = self.names.get(&head.name.text)
                && self.has_count(
                    head,
                    self.derived[predicate].arity,
                    "every clause needs as many arguments as the first",
                )
            {
                self.derived[predicate].clauses.push((head, body.as_ref()));
            }
        }
    }

    fn declare_stream(&mut self, name: &Name, is_action: bool, parameters: &Parameters) -> Named {
        let (shape, types) = match parameters {
            Parameters::Positional(parameters) => {
                let (columns, types) = columns_of(parameters);
                (Shape::Positional(columns), types)
            }
            Parameters::Fields(fields) => {
                self.refuse_repeated_fields(fields.iter().map(|field| &field.name));
                let names = fields.iter().map(|field| (field.name.text.clone(), field.declared.is_optional()));
                (Shape::Fields(names.collect()), Types::of_fields(fields.iter().map(Parameter::as_field).collect()))
            }
        };
        self.rules.streams.push(Stream { name: name.text.clone(), is_action, shape, types });
        Named::Stream(self.rules.streams.len() - 1)
    }

    pub(super) fn refuse_repeated_fields<'n>(&mut self, fields: impl Iterator<Item = &'n Name>) {
        let mut places = HashMap::default();
        for field in fields {
            if let Some(first) = places.insert(&field.text, field.span) {
                self.repeated("field", field, first);
            }
        }
    }

    pub(super) fn repeated(&mut self, what: &str, name: &Name, first: Span) {
        if self.problems.len() < 10 * super::MAX_PROBLEMS || !self.problems.iter().any(|problem| problem.is_error) {
            let file = &self.rules.sources.0[first.file].name;
            let line = self.rules.sources.line(first);
            let hint = format!("it first stands at {file}:{line}; rename or remove one");
            self.error(name.span, format!("the {what} `{}` is repeated", name.text), hint);
        }
    }

    /// An initial fact, or a clause of a derived predicate.
    pub(super) fn clause(&mut self, head: &'a Atom, body: Option<&'a Cond>) {
        match (self.names.get(&head.name.text), body) {
            (Some(Named::Derived(_)), _) => Builder::check_clause(self, head, body),
            (_, Some(_)) => {
                let message = format!("`{}` is declared, so it cannot be derived too", head.name.text);
                self.error(
                    head.name.span,
                    message,
                    "a derived predicate needs no declaration; remove it, or rename one",
                );
            }
            (_, None) => {
                let Some(fact) = self.changeable_fact(head, false) else { return };
                let values: Vec<_> = head.args.iter().map(|arg| self.constant_value(arg)).collect();
                let Some(mut tuple) = values.into_iter().collect::<Option<Tuple>>() else { return };
                match self.rules.facts[fact].conform(&mut tuple) {
                    Ok(()) => self.rules.initial.push((fact, tuple)),
                    Err(misfit) => self.error(head.span, misfit, "change the value, or the type in the declaration"),
                }
            }
        }
    }
}
