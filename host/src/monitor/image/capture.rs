//! Takes the image of an agent.

use std::collections::BTreeMap;

use super::bookkeeping::Bookkeeping;
use super::{BlocksImage, FactImage, Image, InstanceImage, LogImage, Moment, RuleImage};
use crate::lang::ir::{ANY, Fact};
use crate::monitor::agent::{Agent, Instance, RuleState, Timing, owner_of};
use crate::monitor::program::{Program, SequenceKind};
use crate::monitor::state::{Clock, Stamp, Table};
use crate::output::Opened;
use crate::value::{Stored, Tuple, Value};

fn rows<T: Default, R>(table: &Table<T>, mut image: impl FnMut(&Tuple, &T) -> R) -> Vec<R> {
    table.all().map(|row| image(&table[row].tuple, &table[row].data)).collect()
}

fn fact_image(fact: &Fact, is_shelved: bool, tuples: Vec<Tuple>) -> FactImage {
    let columns = fact.columns.iter().map(ToString::to_string).collect();
    FactImage { name: fact.name.to_string(), columns, key: fact.key, is_shelved, tuples }
}

fn instance_image(bindings: &Tuple, instance: &Instance) -> InstanceImage {
    let &Instance { serial, age, timing, began, is_stale, is_failing, has_failed, is_erring, .. } = instance;
    let Timing { clock, start, end, period } = timing;
    let progress = instance.extras.iter().flat_map(|extras| &extras.progress);
    let progress = progress.map(|p| (p.level, p.may_repeat, p.values.clone(), p.first.map(Moment::from))).collect();
    InstanceImage {
        bindings: bindings.clone(),
        serial,
        age,
        counts_steps: clock == Clock::Steps,
        timing: [start, end, period],
        opened: instance.opened.map(Opened::image),
        opened_step: instance.opened_step,
        began,
        is_stale,
        is_failing,
        has_failed,
        is_erring,
        progress,
    }
}

fn rule_image(name: &str, RuleState { instances, matches, context, .. }: &RuleState) -> RuleImage {
    let plain = |tuple: &Tuple, start: &Stamp| (tuple.clone(), Moment::from(*start));
    // Rows are not stored, so the owner goes by its serial.
    let owned = |tuple: &Tuple, start: &Stamp| {
        let serial = instances[owner_of(tuple)].serial;
        let mut tuple = tuple.clone();
        tuple.pop();
        tuple.push(Value::Int(serial as i64));
        (tuple, Moment::from(*start))
    };
    RuleImage {
        name: name.into(),
        is_context_erring: context.is_erring,
        instances: instances.rows().map(|row| instance_image(instances.bindings(row), &instances[row])).collect(),
        after: matches.waiting(SequenceKind::After).iter().map(|table| rows(table, plain)).collect(),
        unless: matches.waiting(SequenceKind::Unless).iter().map(|table| rows(table, owned)).collect(),
    }
}

impl Agent {
    /// Roughly how many rows its image has.
    pub fn size(&self) -> usize {
        self.world.fact_count + self.world.history_count + self.obligations.held.count() + self.recent.len()
    }

    pub(super) fn image(&self, program: &Program) -> Image {
        let Agent { world, obligations, .. } = self;
        let rules = &program.rules;
        let held = world.facts.iter().map(|(fact, relation)| {
            fact_image(&rules.facts[fact], false, rows(&relation.table, |tuple, ()| tuple.clone()))
        });
        let shelved = self.shelved.iter().map(|(fact, tuples)| fact_image(fact, true, tuples.clone()));
        let history = world.logs.iter().map(|(stream, log)| {
            let kept: BTreeMap<u64, _> = log.kept().map(|found| (found.number, found)).collect();
            LogImage {
                event: (stream != ANY).then(|| rules.streams[stream].name.to_string()),
                lost: log.lost.map(Moment::from),
                occurrences: kept
                    .into_values()
                    .map(|found| (found.args.clone(), found.stamp.into(), found.number))
                    .collect(),
            }
        });
        let blocks = obligations.blocks.iter().map(|(plan, table)| {
            let rule = program.blocks[plan].rule;
            BlocksImage {
                rule: rules.rules[rule].name.to_string(),
                effect: program.blocks[..plan].iter().filter(|earlier| earlier.rule == rule).count(),
                placed: rows(table, |_, block| block.placed.map(Moment::from)),
                rows: rows(table, |tuple, block| {
                    (tuple.clone(), block.until, block.because.clone().map(|because| Stored(because.into())))
                }),
            }
        });
        let variants = rules
            .plugins
            .iter()
            .zip(&world.variants)
            .map(|(plugin, variant)| (plugin.name.to_string(), plugin.variants[*variant].to_string()));
        Image {
            now: world.now.into(),
            events: world.events,
            serial: obligations.newest_serial(),
            fired: obligations.schedule.fired(),
            shortest_period: obligations.schedule.shortest_period(),
            is_starved: self.strain.is_starved,
            is_strain_reported: self.strain.is_reported(),
            overflowed: self.strain.overflowed().map(|capacity| capacity.name().into()),
            variants: variants.collect(),
            facts: held.chain(shelved).collect(),
            history: history.collect(),
            recent: self
                .recent
                .iter()
                .map(|event| ((&event.atom).into(), event.stamp.into(), event.number, event.was_denied))
                .collect(),
            forgotten: self.recent.forgotten().map(Moment::from),
            rules: obligations.rules.iter().map(|(rule, state)| rule_image(&rules.rules[rule].name, state)).collect(),
            blocks: blocks.collect(),
            undeclared: self.undeclared.iter().map(Into::into).collect(),
            may_lack_values: self.may_lack_values,
            may_have_gaps: self.may_have_gaps,
            asks: self.asks.clone(),
            bookkeeping: Some(Bookkeeping::of(obligations, program)),
            shared: None,
        }
    }
}
