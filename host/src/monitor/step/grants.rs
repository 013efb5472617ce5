//! Holds the effects that a plugin's repair asks for against its grants and the declarations.

use super::blocks::pattern_as_inputs;
use super::tasks::Origin;
use crate::input::{Args, Atom, Verb};
use crate::lang::ir::{DENIED, FactId, Pat, StreamId};
use crate::monitor::Program;
use crate::monitor::plugins::{PluginEffect, PluginPattern};
use crate::monitor::solve::pattern_terms;
use crate::value::{Call, Text, Tuple, Value};

/// An effect that a plugin may have, with its names resolved.
pub(super) enum Granted {
    Do(StreamId, Atom),
    Assert(FactId, Tuple),
    Retract(FactId, Vec<Pat>),
    Block { plan: usize, inputs: Tuple, length: Option<Value> },
}

/// An error says why the effect is refused.
pub(super) fn grant(
    program: &Program,
    plugin: usize,
    effect: PluginEffect,
    origin: &Origin,
) -> Result<Granted, String> {
    let info = &program.rules.plugins[plugin];
    let (PluginEffect::Act(name, _)
    | PluginEffect::Assert(name, _)
    | PluginEffect::Retract(PluginPattern { name, .. })
    | PluginEffect::Block { actions: PluginPattern { name, .. }, .. }) = &effect;
    if !info.effects.contains(name) {
        return Err(format!("`{}` is not in `plugins.{}.effects`", Call(name, &[]), info.name));
    }
    match effect {
        PluginEffect::Act(name, values) => {
            let stream = action_named(program, &name)?;
            Ok(Granted::Do(stream, fitting(program, Verb::Event, name, values)?))
        }
        PluginEffect::Assert(name, values) => {
            let fact = fact_named(program, &name)?;
            Ok(Granted::Assert(fact, fitting(program, Verb::Assert, name, values)?.args.values))
        }
        PluginEffect::Retract(pattern) => {
            let fact = fact_named(program, &pattern.name)?;
            let declared = &program.rules.facts[fact];
            Ok(Granted::Retract(fact, pattern_terms(&pattern.converted(&declared.types), declared.columns.len())?))
        }
        PluginEffect::Block { actions, nanos } => {
            let stream = action_named(program, &actions.name)?;
            let actions = actions.converted(&program.rules.streams[stream].types);
            pattern_terms(&actions, program.rules.streams[stream].shape.arity())?;
            let plan =
                origin.rule.and_then(|rule| program.temporals[rule].plugin_blocks).ok_or("a reaction cannot block")?;
            match nanos {
                None if !origin.violation_lasts => Err("no violation lasts here, so its block needs a duration".into()),
                Some(..0) => Err("its block has a negative duration".into()),
                _ => {
                    Ok(Granted::Block { plan, inputs: pattern_as_inputs(&actions), length: nanos.map(Value::Duration) })
                }
            }
        }
    }
}

fn fact_named(program: &Program, name: &Text) -> Result<FactId, String> {
    program.fact_ids.get(name).copied().ok_or_else(|| format!("`{name}` is not a fact"))
}

fn action_named(program: &Program, name: &Text) -> Result<StreamId, String> {
    let stream = program.stream_ids.get(name).copied();
    stream.filter(|stream| *stream != DENIED).ok_or_else(|| format!("`{name}` is not an action"))
}

/// The atom, if it would be admitted as an input.
fn fitting(program: &Program, verb: Verb, name: Text, values: Tuple) -> Result<Atom, String> {
    let mut atom = Atom { name, args: Args { values, named: false } };
    program.happening(verb, &mut atom).map_err(|error| error.to_string())?;
    Ok(atom)
}
