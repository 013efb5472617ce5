//! Calls of plugins from conditions, and what a plugin sees of the agent meanwhile.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::proof::Used;
use super::{Fault, Outcome, Sink, Solved, Solver, Stopwatch};
use crate::lang::ir::{Pat, Types, wrong_count};
use crate::monitor::plugins::{AgentView, PluginCall, PluginPattern, Plugins, RowVisitor};
use crate::monitor::program::{Node, NodeKind, Program};
use crate::monitor::state::{Probe, World};
use crate::value::{Text, Time, Value};

/// How much of a plugin's fuel counts as one unit of the step's work.
const FUEL_PER_WORK: u64 = 64;

impl<'a> Solver<'a> {
    #[inline(never)]
    pub(super) fn plugin(&mut self, node: &'a Node, slots: &mut [Value], sink: Sink<'_, 'a>) -> Solved<Outcome> {
        let NodeKind::Plugin { plugin, function, inputs, outputs } = &node.kind else { return Ok(Outcome::Fail) };
        let mut args = SmallVec::<[Value; 4]>::new();
        for input in inputs {
            args.push(input.eval(slots, &mut self.state.machine)?.into_owned());
        }
        let Some(outputs) = outputs else {
            let verdict = self.ask(*plugin, *function, &args, |plugins, call, fuel| plugins.holds(call, fuel))?;
            self.state.reason = verdict.reason;
            self.note_verdict(node, verdict.holds, slots);
            return Ok(verdict.holds.into());
        };
        let mut rows = self.ask(*plugin, *function, &args, |plugins, call, fuel| plugins.evaluate(call, fuel))?;
        rows.sort_unstable();
        rows.dedup();
        Ok(self.among(node, rows.iter().map(|row| (&row[..], None)), outputs, &Pat::Any, false, slots, sink))
    }

    /// Calls the agent's variant of a plugin, and charges the step for it.
    #[inline]
    pub fn ask<T>(
        &mut self,
        plugin: usize,
        function: usize,
        args: &[Value],
        method: impl FnOnce(&dyn Plugins, PluginCall<'_>, &mut u64) -> Result<T, String>,
    ) -> Solved<T> {
        let variant = self.world.variants.get(plugin).copied().unwrap_or(0);
        let mut fuel = 0;
        let agent = &View { program: self.program, world: self.world, plugin, stopwatch: &self.state.stopwatch };
        let result = method(self.plugins, PluginCall { plugin, variant, function, args, agent }, &mut fuel);
        self.state.machine.work = self.state.machine.work.saturating_sub_unsigned(fuel / FUEL_PER_WORK).max(-1);
        result.map_err(|message| {
            // The step's time may be what ended the call.
            self.state.look(&self.program.settings.limits);
            Box::new(Fault { message, span: None, is_transient: true })
        })
    }

    fn note_verdict(&mut self, node: &Node, holds: bool, slots: &[Value]) {
        if holds {
            self.note_use(node, Used::Verdict, slots);
        } else if self.state.trace.is_some() {
            let reason = self
                .state
                .reason
                .iter()
                .filter_map(|reason| super::Line::at(node, format!("the plugin says: {reason}")));
            self.note_failure_because(node, slots, reason.collect());
        }
    }
}

/// A plugin's pattern as terms, of which there are `columns`. As in rules, a record matches any that has its fields.
pub(crate) fn pattern_terms(pattern: &PluginPattern, columns: usize) -> Result<Vec<Pat>, String> {
    fn term(value: &Value) -> Pat {
        match value {
            Value::Record(record) => {
                Pat::Record(record.iter().map(|(name, field)| (name.clone(), term(field))).collect())
            }
            _ => Pat::Const(value.clone()),
        }
    }
    if pattern.args.len() > columns {
        return Err(wrong_count(&pattern.name, columns, pattern.args.len()));
    }
    Ok((0..columns).map(|column| pattern.args.get(column).and_then(Option::as_ref).map_or(Pat::Any, term)).collect())
}

impl PluginPattern {
    /// With times and durations for the text that stands for them, which would otherwise match nothing.
    pub fn converted(&self, types: &Types) -> Cow<'_, PluginPattern> {
        if !types.has_times() {
            return Cow::Borrowed(self);
        }
        let convert = |(position, arg): (usize, &Option<Value>)| {
            arg.as_ref().map(|value| types.at(position).converted(value).unwrap_or_else(|| value.clone()))
        };
        Cow::Owned(PluginPattern { name: self.name.clone(), args: self.args.iter().enumerate().map(convert).collect() })
    }
}

/// What one plugin may read of a world.
struct View<'a> {
    program: &'a Program,
    world: &'a World,
    plugin: usize,
    stopwatch: &'a Stopwatch,
}

impl View<'_> {
    fn granted(&self, name: &Text, id: Option<&usize>, kind: &str) -> Result<usize, String> {
        let plugin = &self.program.rules.plugins[self.plugin];
        if !plugin.reads.contains(name) {
            let name = crate::value::Call(name, &[]);
            return Err(format!("`{name}` is not in `plugins.{}.reads`", plugin.name));
        }
        id.copied().ok_or_else(|| format!("`{name}` is not {kind}"))
    }
}

impl AgentView for View<'_> {
    fn identity(&self) -> Option<(&Text, Time)> {
        Some((&self.world.agent, self.world.now.time))
    }

    fn check_time(&self) -> Result<(), String> {
        let limits = &self.program.settings.limits;
        if self.stopwatch.has_time(limits.time) { Ok(()) } else { Err(limits.out_of_time()) }
    }

    fn facts(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String> {
        let fact = self.granted(&matching.name, self.program.fact_ids.get(&matching.name), "a fact")?;
        let declared = &self.program.rules.facts[fact];
        let terms = pattern_terms(&matching.converted(&declared.types), declared.columns.len())?;
        let table = &self.world.relation(self.program, fact).table;
        let probe = self.program.facts[fact].indexes.existing_probe_for(&terms);
        let mut looked_at = 0;
        let rows = table.candidates(&probe, &[]).inspect(|_| looked_at += 1).map(|row| &table[row].tuple);
        _ = rows.filter(|row| Pat::all_match(&terms, row, &mut [])).try_for_each(|row| visit(row, self.world.now.time));
        Ok(looked_at)
    }

    fn past(&self, matching: &PluginPattern, visit: RowVisitor<'_>) -> Result<u64, String> {
        let stream = self.granted(&matching.name, self.program.stream_ids.get(&matching.name), "an event or action")?;
        let declared = &self.program.rules.streams[stream];
        let terms = pattern_terms(&matching.converted(&declared.types), declared.shape.arity())?;
        let mut looked_at = 0;
        let kept = self.world.logs.get(stream).into_iter().flat_map(|log| log.candidates(&Probe::default(), &[]));
        let rows = kept.inspect(|_| looked_at += 1);
        _ = rows
            .filter(|row| Pat::all_match(&terms, &row.args, &mut []))
            .try_for_each(|row| visit(&row.args, row.stamp.time));
        Ok(looked_at)
    }
}
