//! Carries out the steps of reactions and countermeasures.

use foldhash::HashSet;

use super::Run;
use super::blocks::pattern_as_inputs;
use crate::input::{Args, Atom, Verb};
use crate::lang::ir::{DENIED, Effect, EffectKind, FactId, Pat, Preference, RuleId, StreamId};
use crate::monitor::agent::Capacity;
use crate::monitor::plugins::{PluginEffect, PluginPattern};
use crate::monitor::solve::{Solved, pattern_terms};
use crate::monitor::state::{Change, Probe, RowId, Rows};
use crate::output::Kind;
use crate::value::{Call, Text, Tuple, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TaskKind {
    Violated,
    /// A sampled instance still fails.
    Repair,
    Broken,
    Prevent,
}

/// Countermeasures to run at the end of the round.
pub(super) struct Task {
    kind: TaskKind,
    rule: RuleId,
    age: u64,
    bindings: Tuple,
    origin: Origin,
}

/// On whose behalf steps run.
pub(super) struct Origin {
    pub rule: Option<RuleId>,
    /// The row and serial of the instance, which may have ended since.
    pub instance: Option<(RowId, u64)>,
    pub violation_lasts: bool,
    pub because: Option<Text>,
}

impl Origin {
    pub const REACTION: Origin = Origin { rule: None, instance: None, violation_lasts: false, because: None };
}

/// What a plugin asked for, once it has been checked.
enum Granted {
    Act(StreamId, Atom),
    Assert(FactId, Tuple),
    Retract(FactId, Vec<Pat>),
    Block(usize, Tuple, Option<Value>),
}

impl Run<'_> {
    pub(super) fn add_task(&mut self, kind: TaskKind, rule: RuleId, row: RowId, because: Option<&str>) {
        if self.temporal(rule).effects().next().is_none() || self.is_runaway {
            return;
        }
        let row_data = &self.agent.rule(rule).instances[row];
        let instance = &row_data.data;
        let bindings = row_data.tuple.clone();
        let violation_lasts = instance.is_failing && matches!(kind, TaskKind::Violated | TaskKind::Repair);
        let origin = Origin {
            rule: Some(rule),
            instance: Some((row, instance.serial)),
            violation_lasts,
            because: because.map(Text::from),
        };
        self.scratch.tasks.push(Task { kind, rule, age: instance.age, bindings, origin });
    }

    #[inline]
    pub(super) fn run_tasks(&mut self) {
        if !self.scratch.tasks.is_empty() {
            let mut tasks = std::mem::take(&mut self.scratch.tasks);
            tasks.sort_by_key(|task| (task.rule, task.age));
            tasks.into_iter().for_each(|task| self.run_task(task));
        }
    }

    fn run_task(&mut self, Task { kind, rule, bindings, origin, .. }: Task) {
        let temporal = self.temporal(rule);
        let lists: [&[Effect]; 2] = match kind {
            TaskKind::Violated => [&temporal.repair, &temporal.on_violated],
            TaskKind::Repair => [&temporal.repair, &[]],
            TaskKind::Broken => [&temporal.on_broken, &[]],
            TaskKind::Prevent => return self.try_to_prevent(rule, bindings, &origin),
        };
        lists.into_iter().for_each(|steps| _ = self.perform(steps, &bindings, &origin));
    }

    fn try_to_prevent(&mut self, rule: RuleId, bindings: Tuple, origin: &Origin) {
        let Some((row, _)) = origin.instance.filter(|&(row, serial)| self.agent.instance(rule, row).serial == serial)
        else {
            return;
        };
        let temporal = self.temporal(rule);
        let threat = self.agent.instance(rule, row).threat.take().unwrap_or_default();
        if self.perform(&temporal.prevent, &bindings, origin) {
            self.emit_verdict(Kind::Prevented, rule, row, None);
            if threat.interval_ended {
                self.end_interval(rule, row);
                self.run_tasks();
            }
            return;
        }
        self.emit_verdict(Kind::Broken, rule, row, None);
        self.finish(rule, row);
        self.perform(&temporal.on_broken, &bindings, origin);
        if threat.twin_was_kept_out {
            self.open(rule, bindings, false);
        }
    }

    /// Returns whether any step took effect.
    pub(super) fn perform(&mut self, steps: &[Effect], variables: &[Value], origin: &Origin) -> bool {
        let mut took_effect = false;
        for step in steps {
            if self.gives_up() {
                break;
            }
            self.load(variables);
            match self.perform_step(step, origin) {
                Ok(applied) => took_effect |= applied,
                Err(fault) => self.emit_fault(origin.rule, &fault, step.span),
            }
        }
        took_effect
    }

    #[inline]
    fn perform_step(&mut self, step: &Effect, origin: &Origin) -> Solved<bool> {
        if step.preference.is_some() || !self.program.is_single(&step.query) {
            return self.perform_for_each(step, origin);
        }
        let Some(args) = self.solve_single(&step.query)? else { return Ok(false) };
        shortcut!("single solution");
        args.iter().try_for_each(|value| self.scratch.bench.machine.admit(value))?;
        self.apply(step, args, origin)
    }

    #[inline(never)]
    fn perform_for_each(&mut self, step: &Effect, origin: &Origin) -> Solved<bool> {
        let mut results = self.solutions(&step.query)?;
        results.iter().flatten().try_for_each(|value| self.scratch.bench.machine.admit(value))?;
        let Some(preference) = step.preference else {
            return results
                .into_iter()
                .try_fold(false, |any, args| Ok(!self.gives_up() && self.apply(step, args, origin)? || any));
        };
        // The sort is stable, so equal costs stay in ascending order of their arguments.
        results.sort_by(|a, b| {
            if preference == Preference::Least { a.last().cmp(&b.last()) } else { b.last().cmp(&a.last()) }
        });
        let mut tried = HashSet::default();
        for mut args in results {
            args.pop();
            if tried.insert(args.clone()) {
                let applied = self.apply(step, args, origin)?;
                if applied || !matches!(step.kind, EffectKind::Do { .. }) {
                    return Ok(applied);
                }
            }
        }
        Ok(false)
    }

    #[inline]
    fn apply(&mut self, step: &Effect, mut args: Tuple, origin: &Origin) -> Solved<bool> {
        let changed = match step.kind {
            EffectKind::Do { stream, named } => {
                let args = Args { named: named && matches!(args[..], [Value::Record(_)]), values: args };
                return Ok(self.act(
                    stream,
                    &mut Atom { name: self.program.rules.streams[stream].name.clone(), args },
                    origin.rule,
                ));
            }
            EffectKind::Assert(fact) => self.assert(fact, args),
            EffectKind::Retract(fact, ref pats) => {
                self.retract(fact, pats, &self.program.retractions[step.query.id], &mut args)
            }
            EffectKind::Block { block, timed } => {
                let length = if timed { args.pop() } else { None };
                return self.place_block(block, args, length.as_ref(), origin);
            }
            EffectKind::Run { plugin, function } => return self.run_repair(plugin, function, &args, origin),
            EffectKind::Swap { plugin, variant } => {
                self.swap(plugin, variant);
                return Ok(true);
            }
        };
        // What a reaction changes is checked in its own round.
        self.again |= changed && origin.rule.is_some();
        Ok(changed || matches!(step.kind, EffectKind::Assert(_)))
    }

    /// Returns whether that changed anything.
    #[inline]
    pub(super) fn assert(&mut self, fact: FactId, tuple: Tuple) -> bool {
        let table = &self.agent.world.relation(self.program, fact).table;
        let replaced = table.find(&tuple[..self.program.facts[fact].key]);
        let changes = match replaced {
            Some(row) => table[row].tuple != tuple,
            None => self.has_room(Capacity::Facts),
        };
        if changes {
            self.agent.world.put(self.program, fact, tuple, replaced, &mut self.scratch.changes);
        }
        changes
    }

    #[inline]
    fn retract(&mut self, fact: FactId, pats: &[Pat], probe: &Probe, args: &mut [Value]) -> bool {
        let table = &self.agent.world.relation(self.program, fact).table;
        let work = &mut self.scratch.bench.machine.work;
        let candidates = table.candidates(probe, args).inspect(|_| *work -= 1);
        let rows: Rows = candidates.filter(|row| Pat::all_match(pats, &table[*row].tuple, args)).collect();
        rows.iter().for_each(|row| self.agent.world.remove(self.program, fact, *row, &mut self.scratch.changes));
        !rows.is_empty()
    }

    fn swap(&mut self, plugin: usize, variant: usize) {
        let world = &mut self.agent.world;
        world.variants.resize(self.program.rules.plugins.len(), 0);
        if std::mem::replace(&mut world.variants[plugin], variant) != variant {
            world.version += 1;
            self.scratch
                .changes
                .extend(self.program.on_swap[plugin].map(|watches| Change { watches, tuple: Tuple::new() }));
        }
    }

    fn run_repair(&mut self, plugin: usize, function: usize, args: &[Value], origin: &Origin) -> Solved<bool> {
        if self.scratch.bench.machine.work < 0 {
            return Err(self.out_of_work().into());
        }
        let effects = self.solver().0.ask(plugin, function, args, |plugins, call, fuel| plugins.repair(call, fuel))?;
        let info = &self.program.rules.plugins[plugin];
        let refuse =
            |fault| format!("the repair `{}.{}` is not applied: {fault}", info.name, info.functions[function].name);
        let granted: Result<Vec<_>, _> =
            effects.into_iter().map(|effect| self.grant(plugin, effect, origin).map_err(refuse)).collect();
        let mut took_effect = false;
        for effect in granted? {
            let version = self.agent.world.version;
            took_effect |= match effect {
                Granted::Act(stream, mut atom) => self.act(stream, &mut atom, origin.rule),
                Granted::Assert(fact, tuple) => self.assert(fact, tuple) | true,
                Granted::Retract(fact, pats) => {
                    self.retract(fact, &pats, &self.program.facts[fact].indexes.existing_probe_for(&pats), &mut [])
                }
                Granted::Block(plan, inputs, length) => self.place_block(plan, inputs, length.as_ref(), origin)?,
            };
            self.again |= self.agent.world.version != version && origin.rule.is_some();
        }
        Ok(took_effect)
    }

    fn grant(&self, plugin: usize, effect: PluginEffect, origin: &Origin) -> Result<Granted, String> {
        let program = self.program;
        let info = &self.program.rules.plugins[plugin];
        let (PluginEffect::Act(name, _)
        | PluginEffect::Assert(name, _)
        | PluginEffect::Retract(PluginPattern { name, .. })
        | PluginEffect::Block { actions: PluginPattern { name, .. }, .. }) = &effect;
        if !info.effects.contains(name) {
            return Err(format!("`{}` is not in `plugins.{}.effects`", Call(name, &[]), info.name));
        }
        let fact = program.fact_ids.get(name).copied().ok_or_else(|| format!("`{name}` is not a fact"));
        let action = program
            .stream_ids
            .get(name)
            .copied()
            .filter(|stream| *stream != DENIED)
            .ok_or_else(|| format!("`{name}` is not an action"));
        let fitting = |verb, name, values| {
            let mut atom = Atom { name, args: Args { values, named: false } };
            program.happening(verb, &mut atom).map(|_| atom).map_err(|error| error.to_string())
        };
        match effect {
            PluginEffect::Act(name, values) => Ok(Granted::Act(action?, fitting(Verb::Event, name, values)?)),
            PluginEffect::Assert(name, values) => {
                Ok(Granted::Assert(fact?, fitting(Verb::Assert, name, values)?.args.values))
            }
            PluginEffect::Retract(pattern) => fact.and_then(|fact| {
                Ok(Granted::Retract(fact, pattern_terms(&pattern, program.rules.facts[fact].columns.len())?))
            }),
            PluginEffect::Block { actions, nanos } => {
                pattern_terms(&actions, program.rules.streams[action?].shape.arity())?;
                let plan = origin
                    .rule
                    .and_then(|rule| program.temporals[rule].plugin_blocks)
                    .ok_or("a reaction cannot block")?;
                match nanos {
                    None if !origin.violation_lasts => {
                        Err("no violation lasts here, so its block needs a duration".into())
                    }
                    Some(..0) => Err("its block has a negative duration".into()),
                    _ => Ok(Granted::Block(plan, pattern_as_inputs(&actions), nanos.map(Value::Duration))),
                }
            }
        }
    }
}
