//! Checks uses of plugins against what each says that it offers, and the manifest's grants against the declarations.

use super::builder::Builder;
use super::terms::Terms;
use super::{Named, Resolver};
use crate::lang::ast::{Atom, Name};
use crate::lang::ir::{Op, OpKind};
use crate::lang::{Diagnostic, FunctionKind};
use crate::value::Text;

impl<'a> Builder<'_, 'a> {
    pub fn plugin_call(
        &mut self,
        name: &Name,
        atom: &'a Atom,
        terms: &mut Terms<'a>,
        ops: &mut Vec<Op>,
    ) -> Option<OpKind> {
        let Some((plugin, function)) = self.resolver.plugin_function(name, atom, false) else {
            self.term_list(&atom.args, terms, ops);
            return None;
        };
        let signature = &self.resolver.environment.plugins[plugin].functions[function];
        let (inputs, outputs) = atom.args.split_at(signature.inputs);
        let inputs = self.exprs(inputs, ops);
        let outputs = match signature.kind {
            FunctionKind::Evaluator => Some(self.term_list(outputs, terms, ops)),
            _ => None,
        };
        Some(OpKind::Plugin { plugin, function, inputs, outputs })
    }
}

impl Resolver<'_> {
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
                if !matches!(self.names.get(name), Some(Named::Fact(_) | Named::Stream(_)))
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
