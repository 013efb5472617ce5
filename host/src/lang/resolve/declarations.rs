//! The names of events, actions, facts and derived predicates, and checks of their uses.

use foldhash::HashMap;

use super::{Builder, Derived, Meaning, Resolver};
use crate::lang::ast::{Atom, Cond, Expr, ExprKind, Item, ItemKind, Name, Parameters};
use crate::lang::builtins::Builtin;
use crate::lang::ir::{DENIED, Fact, FactId, Operator, Shape, Stream, StreamId, wrong_count};
use crate::lang::source::Span;
use crate::lang::{Diagnostic, FunctionKind, parser};
use crate::value::{Text, Tuple};

fn texts(names: &[Name]) -> Vec<Text> {
    names.iter().map(|name| name.text.clone()).collect()
}

impl<'a> Resolver<'a> {
    pub(super) fn declare(&mut self, items: &'a [Item]) {
        for name in ["any event", "denied"] {
            let shape = Shape::Positional(vec!["action".into()]);
            self.rules.streams.push(Stream { name: name.into(), is_action: false, shape });
        }
        self.names.insert("denied".into(), Meaning::Stream(DENIED));
        let mut places = HashMap::default();
        for item in items {
            let (name, meaning) = match &item.kind {
                ItemKind::Event { name, is_action, parameters } => {
                    (name, self.declare_stream(name, *is_action, parameters))
                }
                ItemKind::Fact { name, keys, values } => {
                    let columns = [texts(keys), texts(values)].concat();
                    self.rules.facts.push(Fact { name: name.text.clone(), columns, key: keys.len() });
                    self.rules.fact_spans.push(item.span);
                    (name, Meaning::Fact(self.rules.facts.len() - 1))
                }
                _ => continue,
            };
            if name.text.as_str() == "denied" {
                self.error(name.span, "`denied` is built in", "it is the event `denied(Act)`; choose another name");
            } else if let Some(first) = places.insert(&name.text, name.span) {
                self.repeated("name", name, first);
            } else {
                self.names.insert(name.text.clone(), meaning);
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
                Meaning::Derived(self.derived.len() - 1)
            });
        }
        for (head, body) in clauses() {
            if let Some(&Meaning::Derived(predicate)) = self.names.get(&head.name.text)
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

    fn declare_stream(&mut self, name: &Name, is_action: bool, parameters: &Parameters) -> Meaning {
        let shape = match parameters {
            Parameters::Positional(names) => Shape::Positional(texts(names)),
            Parameters::Fields(fields) => {
                self.refuse_repeated_fields(fields.iter().map(|(field, _)| field));
                Shape::Fields(fields.iter().map(|(field, optional)| (field.text.clone(), *optional)).collect())
            }
        };
        self.rules.streams.push(Stream { name: name.text.clone(), is_action, shape });
        Meaning::Stream(self.rules.streams.len() - 1)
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
            (Some(Meaning::Derived(_)), _) => Builder::check_clause(self, head, body),
            (_, Some(_)) => {
                let message = format!("`{}` is declared, so it cannot be derived too", head.name.text);
                self.error(
                    head.name.span,
                    message,
                    "a derived predicate needs no declaration; remove it, or rename one",
                );
            }
            (_, None) => {
                let Some(fact) = self.fact(head, false) else { return };
                let values: Vec<_> = head.args.iter().map(|arg| self.constant_value(arg)).collect();
                self.rules.initial.extend(values.into_iter().collect::<Option<Tuple>>().map(|tuple| (fact, tuple)));
            }
        }
    }

    /// Reports a name that has no meaning here. `wanted` is the declaration that would give it one.
    pub(super) fn undeclared(&mut self, name: &Name, wanted: &str) {
        let text = &name.text;
        if let Some(meaning) = self.names.get(text) {
            let is = match meaning {
                Meaning::Fact(_) => "a fact",
                Meaning::Stream(stream) if self.rules.streams[*stream].is_action => "an action",
                Meaning::Stream(_) => "an event",
                Meaning::Derived(_) => "a derived predicate",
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
        let Some(&Meaning::Fact(fact)) = self.names.get(&atom.name.text) else {
            self.undeclared(&atom.name, "fact");
            return None;
        };
        let Fact { columns, key, .. } = self.rules.facts[fact].clone();
        (key_suffices && atom.args.len() == key || self.has_columns(atom, &columns)).then_some(fact)
    }

    /// The event or action that `atom` names, if its arguments fit.
    pub(super) fn stream(&mut self, atom: &Atom, wanted: &str) -> Option<StreamId> {
        let Some(&Meaning::Stream(stream)) = self.names.get(&atom.name.text) else {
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
            given.iter().for_each(|(field, _)| self.check_field(&owner, field, &known));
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

    pub(super) fn plugin(&mut self, name: &Name) -> Option<usize> {
        let plugins = self.environment.plugins;
        let found = plugins.iter().position(|plugin| plugin.name == name.text);
        if found.is_none() {
            let otherwise = format!("add `[plugins.{}]` with its `path` to policy.toml", name.text);
            let hint = self.suggest(&name.text, plugins.iter().map(|plugin| plugin.name.as_str()), &otherwise);
            self.error(name.span, format!("there is no plugin `{}`", name.text), hint);
        }
        found
    }

    /// The plugin and function that `plugin.atom` names, if it may be called here and its arguments fit.
    pub(super) fn plugin_function(&mut self, plugin: &Name, atom: &Atom, to_run: bool) -> Option<(usize, usize)> {
        let position = self.plugin(plugin)?;
        let functions = &self.environment.plugins[position].functions;
        let name = &atom.name.text;
        let span = atom.name.span;
        let Some(function) = functions.iter().position(|function| function.name == *name) else {
            let names: Vec<&str> = functions.iter().map(|function| function.name.as_str()).collect();
            let hint = self.suggest(name, names.iter().copied(), &format!("it has: {}", names.join(", ")));
            self.error(span, format!("the plugin `{}` has no function `{name}`", plugin.text), hint);
            return None;
        };
        let signature = &functions[function];
        if to_run != (signature.kind == FunctionKind::Repair) {
            let is = if to_run { "is not a repair" } else { "is a repair" };
            let hint = "predicates and evaluators go in conditions, and repairs after `run`";
            self.error(span, format!("`{}.{name}` {is}", plugin.text), hint);
            return None;
        }
        let hint = format!("it takes {} in, and then gives {} out", signature.inputs, signature.outputs);
        self.has_count(atom, signature.inputs + signature.outputs, &hint).then_some((position, function))
    }

    /// A grant of a name that does not exist is a slip of the pen, which would otherwise show only at run time.
    pub(super) fn check_grants(&self) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for plugin in self.environment.plugins {
            for (key, name) in
                plugin.reads.iter().map(|n| ("reads", n)).chain(plugin.effects.iter().map(|n| ("effects", n)))
            {
                if !matches!(self.names.get(name), Some(Meaning::Fact(_) | Meaning::Stream(_)))
                    && !self.doubtful.contains(name)
                {
                    let message = format!(
                        "`plugins.{}.{key}` lists `{name}`, which is not a declared fact, event or action",
                        plugin.name
                    );
                    let hint = self.suggest(name, self.names.keys().map(Text::as_str), "declare it in the rules");
                    errors.push(self.environment.blame(name, Diagnostic::error(message).with_hint(hint)));
                }
            }
        }
        errors
    }
}
