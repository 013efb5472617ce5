//! Finds the block that stops an action.
//!
//! A block from a `block` effect keeps the values that its pattern and its `except` captured. One from a plugin has no
//! written pattern, so it keeps the plugin's pattern itself, as values.

use super::evaluate::Evaluator;
use super::explain::Explainer;
use super::request::Request;
use crate::lang::ir::Pat;
use crate::monitor::agent::{Block, BlockEnd};
use crate::monitor::plugins::PluginPattern;
use crate::monitor::solve::pattern_terms;
use crate::monitor::state::{Clock, Table};
use crate::output::Reason;
use crate::value::{Time, Tuple, Value};

/// The reason that the first block in a plan's table to stop the action gives, if any does.
pub(super) fn objection(
    evaluator: &mut Evaluator<'_>,
    plan: usize,
    table: &Table<Block>,
    request: &Request<'_>,
) -> Option<Reason> {
    let program = evaluator.program;
    let now = evaluator.world.now;
    let written = program.rules.blocks.get(plan);
    let name = [request.atom.name.clone().into()];
    let source = written.map_or(&name[..], |written| request.args_for(written.trigger.stream));
    for row in table.candidates(&program.blocks[plan].probe, source).map(|row| &table[row]) {
        evaluator.workspace.charge(1);
        let block = &row.data;
        let (_, inputs) = row.tuple.split_last()?;
        let end = BlockEnd::of(&row.tuple);
        // An input comes before the timers that are due at its time, so a block may be over but not yet removed.
        if matches!(end, Some(BlockEnd::Timed(clock)) if now.on(clock) > block.until) {
            continue;
        }
        let outcome = match written {
            Some(written) => {
                evaluator.workspace.load(inputs);
                let outcome = evaluator.test(&written.trigger, source);
                outcome.filter(|outcome| !(written.exception.is_some() && matches!(outcome, Ok(true))))
            }
            None => matches_pattern(inputs, request).then_some(Ok(true)),
        };
        let Some(outcome) = outcome else { continue };
        let until = match end {
            Some(BlockEnd::Timed(Clock::Time)) => format!("until {}", Time(block.until)),
            Some(BlockEnd::Timed(Clock::Steps)) => format!("for {} more steps", block.until - now.step),
            _ => "until the rule holds again".into(),
        };
        let trigger = written.map(|written| &written.trigger);
        let mut explainer = Explainer::new(evaluator, program.blocks[plan].rule);
        return Some(explainer.block(trigger, block, inputs, &until, request, outcome));
    }
    None
}

/// A plugin's pattern as the inputs of a block. Each argument is a list: of its value, or empty to match anything.
pub(super) fn pattern_as_inputs(pattern: &PluginPattern) -> Tuple {
    let args = pattern.args.iter().map(|arg| Value::List(arg.iter().cloned().collect()));
    [pattern.name.clone().into(), Value::List(args.collect())].into_iter().collect()
}

/// Whether an action matches the pattern that [`pattern_as_inputs`] made `inputs` from.
fn matches_pattern(inputs: &[Value], request: &Request<'_>) -> bool {
    let [Value::Text(name), Value::List(args), ..] = inputs else { return true };
    let args = args.iter().map(|arg| arg.members().ok()?.first().cloned()).collect();
    let pattern = PluginPattern { name: name.clone(), args };
    let given = request.atom.args.values();
    *name == request.atom.name
        && pattern_terms(&pattern, given.len()).is_ok_and(|terms| Pat::all_match(&terms, given, &mut []))
}
