//! One plugin outside any policy, for tools that inspect it or try its functions.

mod agent;

use std::{fmt, path::Path};

use self::agent::MadeUpAgent;
use super::{Sandbox, cache, spec::PluginSpec, standard, wire};
use crate::{
    hint::did_you_mean,
    input::Input,
    lang::{Diagnostic, FunctionKind, PolicyError, Signature},
    monitor::plugins::{PluginCall, PluginEffect, PluginPattern, Plugins},
    value::{Record, Text, Value},
    wire::json,
};

/// A plugin on its own, in the sandbox, under the default limits.
pub struct Plugin {
    sandbox: Sandbox,
    functions: Vec<PluginFunction>,
}

/// A function that a plugin offers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PluginFunction {
    /// Its name in rules.
    pub name: String,
    /// `predicate`, `evaluator` or `repair`.
    pub kind: &'static str,
    /// How many arguments it takes.
    pub inputs: usize,
    /// How many values each of an evaluator's rows has.
    pub outputs: usize,
    /// What the plugin says of it.
    pub doc: String,
}

/// Why a call of a plugin gave no result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PluginError(String);

impl Plugin {
    /// Compiles and starts a component. `settings` is a JSON object, such as `{}`.
    ///
    /// The paths `builtin:shell`, `builtin:secrets` and `builtin:sql` stand for the standard plugins.
    ///
    /// # Errors
    ///
    /// If the file is not a plugin, the settings are not a JSON object, or the plugin does not start.
    pub fn load(path: impl AsRef<Path>, settings: &str) -> Result<Plugin, PolicyError> {
        let refuse = |cause| Diagnostic::error(format!("the settings are not a JSON object: {cause}"));
        match json::parse(settings).map_err(|error| refuse(error.to_string()))? {
            Value::Record(_) => {}
            other => return Err(refuse(format!("they are {}", other.kind())).into()),
        }
        let path = path.as_ref();
        let name = wire::one_line(&path.file_stem().unwrap_or_default().to_string_lossy());
        let spec = PluginSpec { settings: settings.into(), ..PluginSpec::alone(name.into(), path.into()) };
        let sandbox = Sandbox::load(&[spec], &|path| standard::read(path, super::MAX_COMPONENT_BYTES))?;
        Ok(Plugin { functions: sandbox.infos[0].functions.iter().map(function).collect(), sandbox })
    }

    /// Its functions, in its own order.
    pub fn functions(&self) -> &[PluginFunction] {
        &self.functions
    }

    /// The names of what the component imports.
    pub fn imports(&self) -> Vec<String> {
        let component = self.sandbox.variants[0][0].pool.prepared.linked.component();
        component.component_type().imports(component.engine()).map(|(name, _)| name.into()).collect()
    }

    /// The file's SHA-256 in hexadecimal, as a manifest pins it.
    pub fn sha256(&self) -> String {
        cache::hex(self.sandbox.variants[0][0].pool.prepared.code.sha256())
    }

    /// Calls a function. It may read every fact and event of `state`, which stands for one agent and has no keyed facts.
    ///
    /// A predicate gives `{holds, reason}`, and an evaluator a list of rows. A repair gives a list of
    /// `{effect, name, args}`, in which a pattern's `_` is `{any: true}` and a timed block has a `for`.
    ///
    /// # Errors
    ///
    /// If there is no such function, the arguments do not fit it, or the call fails.
    pub fn call(&self, name: &str, args: &[Value], state: &[Input]) -> Result<Value, PluginError> {
        let Some(function) = self.functions.iter().position(|function| function.name == name) else {
            let hint = did_you_mean(name, self.functions.iter().map(|function| function.name.as_str()));
            let hint = hint.map_or(String::new(), |hint| format!("; {hint}"));
            return Err(PluginError(wire::one_line(&format!("the plugin has no function `{name}`{hint}"))));
        };
        let Signature { kind, inputs, .. } = self.sandbox.infos[0].functions[function];
        if args.len() != inputs {
            return Err(PluginError(crate::lang::ir::wrong_count(&Text::from(name), inputs, args.len())));
        }
        args.iter().try_for_each(|arg| arg.measure().map(drop)).map_err(PluginError)?;
        let agent = &MadeUpAgent::new(state).map_err(PluginError)?;
        let call = PluginCall { plugin: 0, variant: 0, function, args, agent };
        let result = match kind {
            FunctionKind::Predicate => self.sandbox.holds(call, &mut 0).map(|verdict| {
                record([("holds", verdict.holds.into()), ("reason", verdict.reason.map_or(Value::Null, Value::from))])
            }),
            FunctionKind::Evaluator => {
                self.sandbox.evaluate(call, &mut 0).map(|rows| list(rows.iter().map(|row| list(row.iter().cloned()))))
            }
            FunctionKind::Repair => self.sandbox.repair(call, &mut 0).map(|all| list(all.into_iter().map(effect))),
        };
        result.map_err(PluginError)
    }
}

fn function(Signature { name, kind, inputs, outputs, doc }: &Signature) -> PluginFunction {
    let kind = match kind {
        FunctionKind::Predicate => "predicate",
        FunctionKind::Evaluator => "evaluator",
        FunctionKind::Repair => "repair",
    };
    PluginFunction { name: name.to_string(), kind, inputs: *inputs, outputs: *outputs, doc: doc.clone() }
}

fn effect(effect: PluginEffect) -> Value {
    let pattern = |PluginPattern { name, args }| {
        (name, list(args.into_iter().map(|arg| arg.unwrap_or_else(|| record([("any", true.into())])))))
    };
    let (verb, (name, args), nanos) = match effect {
        PluginEffect::Act(name, args) => ("do", (name, list(args.iter().cloned())), None),
        PluginEffect::Assert(name, args) => ("assert", (name, list(args.iter().cloned())), None),
        PluginEffect::Retract(facts) => ("retract", pattern(facts), None),
        PluginEffect::Block { actions, nanos } => ("block", pattern(actions), nanos),
    };
    let fields = [("effect", verb.into()), ("name", Value::Text(name)), ("args", args)];
    record(fields.into_iter().chain(nanos.map(|nanos| ("for", Value::Duration(nanos)))))
}

fn list(items: impl Iterator<Item = Value>) -> Value {
    Value::List(items.collect())
}

fn record(fields: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    Value::Record(Record::from_iter(fields))
}

impl fmt::Debug for Plugin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plugin").field("functions", &self.functions).finish_non_exhaustive()
    }
}

impl fmt::Display for PluginError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for PluginError {}
