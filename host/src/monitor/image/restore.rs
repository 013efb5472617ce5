//! Makes an agent from its image. An image whose names or shapes do not fit the program gives none.

use foldhash::HashMap;

use super::{BlocksImage, FactImage, Image, InstanceImage, LogImage, Moment, RuleImage};
use crate::lang::ir::{ANY, Fact, RuleBody, RuleId};
use crate::monitor::StepContext;
use crate::monitor::agent::{
    Agent, Block, BlockEnd, Capacity, Held, Instance, Obligations, Progress, Recent, Recorded, Schedule, Strain,
    Timing, Waiting,
};
use crate::monitor::program::{Program, SequenceKind, SequencePlan};
use crate::monitor::state::{Clock, Log, Occurrence, Relation, RowId, Stamp};
use crate::monitor::step::resume;
use crate::output::Opened;
use crate::value::{Text, Tuple, Value};

/// Where each open instance is, by serial.
type Rows = HashMap<u64, RowId>;

/// `None` wherever the image does not fit the program.
type Fit<T = ()> = Option<T>;

fn require(holds: bool) -> Fit {
    holds.then_some(())
}

impl Agent {
    /// The agent that an image shows, if it was taken under these rules.
    pub fn from_image(name: Text, image: Image, context: StepContext<'_>) -> Fit<Agent> {
        let program = context.program;
        let now = Stamp::from(image.now);
        let mut agent = Agent::new(name, now.time, program);
        agent.world.now = now;
        agent.world.events = image.events;
        agent.undeclared = image.undeclared.into_iter().map(Into::into).collect();
        agent.obligations = Obligations::restored(image.serial, Schedule::restored(image.fired, image.shortest_period));
        let overflowed = image
            .overflowed
            .map(|name| Capacity::ALL.into_iter().find(|capacity| capacity.name() == name).unwrap_or(Capacity::Facts));
        agent.strain = Strain::restored(image.is_starved, image.is_strain_reported, overflowed);
        for (plugin, (name, variant)) in program.rules.plugins.iter().zip(&image.variants) {
            require(plugin.name.as_str() == name)?;
            agent.world.variants.push(plugin.variants.iter().position(|known| known.as_str() == variant)?);
        }
        let recent = image.recent.into_iter().map(|(atom, stamp, number, was_denied)| Recorded {
            atom: atom.into(),
            stamp: stamp.into(),
            number,
            was_denied,
        });
        agent.recent = Recent::restored(recent, image.forgotten.map(Stamp::from), program.settings.keep_history)?;
        for fact in image.facts {
            agent.restore_fact(program, fact)?;
        }
        for log in image.history {
            agent.restore_log(program, log)?;
        }
        let mut rows = Rows::default();
        for rule in image.rules {
            agent.restore_rule(program, rule, &mut rows)?;
        }
        for blocks in image.blocks {
            agent.restore_blocks(program, blocks, &rows)?;
        }
        agent.recount(program);
        resume(program, &mut agent);
        Some(agent)
    }

    fn restore_fact(
        &mut self,
        program: &Program,
        FactImage { name, columns, key, is_shelved, tuples }: FactImage,
    ) -> Fit {
        let fact = Fact { name: name.into(), columns: columns.into_iter().map(Text::from).collect(), key };
        require(key <= fact.columns.len() && tuples.iter().all(|tuple| tuple.len() == fact.columns.len()))?;
        if is_shelved {
            self.shelved.push((fact, tuples));
        } else {
            let id = program.fact_ids.get(&fact.name).copied().filter(|id| program.rules.facts[*id] == fact)?;
            self.world.facts.put(id, Relation::of(&program.facts[id], tuples.into_iter()).into());
        }
        Some(())
    }

    fn restore_log(&mut self, program: &Program, LogImage { event, lost, occurrences }: LogImage) -> Fit {
        let stream = event.map_or(Some(ANY), |name| program.stream_ids.get(name.as_str()).copied())?;
        let occurrences =
            occurrences.into_iter().map(|(args, stamp, number)| Occurrence { args, stamp: stamp.into(), number });
        self.world.logs.put(stream, Log::of(&program.logs[stream], occurrences, lost.map(Stamp::from)).into());
        Some(())
    }

    fn restore_rule(&mut self, program: &Program, image: RuleImage, rows: &mut Rows) -> Fit {
        let rule = temporal_named(program, &image.name)?;
        let temporal = program.rules.temporal(rule);
        let plan = &program.temporals[rule];
        let (state, held) = self.obligations.rule_and_held(rule);
        state.context.is_erring = image.is_context_erring;
        for mut instance in image.instances {
            let expected = if instance.serial == 0 { 0 } else { temporal.expecting.len() };
            require(instance.bindings.len() == temporal.bindings.len() && instance.progress.len() == expected)?;
            let row = state.instances.insert(&plan.indexes, std::mem::take(&mut instance.bindings), held);
            rows.insert(instance.serial, row);
            restore_instance(&mut state.instances[row], instance);
        }
        let tables = state.matches.waiting_mut(SequenceKind::After, image.after.len());
        restore_matches(tables, &plan.after, image.after, held, Some)?;
        let tables = state.matches.waiting_mut(SequenceKind::Unless, image.unless.len());
        restore_matches(tables, &plan.unless, image.unless, held, |mut tuple| {
            let serial = u64::try_from(tuple.pop()?.as_integer()?).ok()?;
            tuple.push(Value::from(*rows.get(&serial)?));
            Some(tuple)
        })
    }

    fn restore_blocks(&mut self, program: &Program, image: BlocksImage, rows: &Rows) -> Fit {
        let rule = temporal_named(program, &image.rule)?;
        let (plan, stored) =
            program.blocks.iter().enumerate().filter(|(_, block)| block.rule == rule).nth(image.effect)?;
        let mut placed = image.placed.into_iter();
        for (key, until, because) in image.rows {
            require(Some(key.len()) == stored.indexes.identity)?;
            let owner = match BlockEnd::of(&key)? {
                BlockEnd::Timed(_) => None,
                BlockEnd::WithInstance(serial) => Some(*rows.get(&serial)?),
            };
            let placed = placed.next().flatten().map(Stamp::from);
            let block = Block { until, placed, because: because.map(Text::from) };
            self.obligations.add_block(program, plan, key, block, owner);
        }
        Some(())
    }
}

/// Fills in a blank instance.
fn restore_instance(instance: &mut Instance, image: InstanceImage) {
    let [start, end, period] = image.timing;
    let clock = if image.counts_steps { Clock::Steps } else { Clock::Time };
    instance.serial = image.serial;
    instance.age = image.age;
    instance.timing = Timing { clock, start, end, period };
    instance.opened = image.opened.map(Opened::from_image);
    instance.opened_step = image.opened_step;
    instance.began = image.began;
    instance.is_stale = image.is_stale;
    instance.is_failing = image.is_failing;
    instance.has_failed = image.has_failed;
    instance.is_erring = image.is_erring;
    if !image.progress.is_empty() {
        let progress = image.progress.into_iter().map(|(level, may_repeat, values, first)| Progress {
            level,
            may_repeat,
            values,
            first: first.map(Stamp::from),
        });
        instance.extras.get_or_insert_default().progress = progress.collect();
    }
}

fn temporal_named(program: &Program, name: &str) -> Fit<RuleId> {
    program.rules.rules.iter().position(|rule| rule.name.as_str() == name && matches!(rule.body, RuleBody::Temporal(_)))
}

/// `convert` turns a stored tuple into the one that is kept.
fn restore_matches(
    tables: &mut [Waiting],
    plan: &SequencePlan,
    images: Vec<Vec<(Tuple, Moment)>>,
    held: &mut Held,
    convert: impl Fn(Tuple) -> Fit<Tuple>,
) -> Fit {
    for (position, matches) in images.into_iter().enumerate() {
        let indexes = &plan.stages.get(position + 1)?.indexes;
        for (tuple, start) in matches {
            require(Some(tuple.len()) == indexes.identity)?;
            tables[position].insert(indexes, convert(tuple)?, start.into(), held);
        }
    }
    Some(())
}
