use foldhash::HashMap;

use super::{BlocksImage, FactImage, Image, InstanceImage, LogImage, Moment, RuleImage};
use crate::lang::ir::{ANY, Fact, RuleBody, RuleId};
use crate::monitor::agent::{Agent, Block, Capacity, Extras, Instance, Progress, Recorded, Strain, Timing};
use crate::monitor::program::{Program, SequencePlan};
use crate::monitor::state::{Log, Occurrence, Relation, RowId, Stamp, Table};
use crate::monitor::{Run, Scratch, StepContext};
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
    pub fn from_image(name: Text, image: Image, host: StepContext<'_>) -> Fit<Agent> {
        let program = host.program;
        let now = Stamp::from(image.now);
        let mut agent = Agent::new(name, now.time, program);
        agent.world.now = now;
        agent.world.events = image.events;
        agent.forgotten = image.forgotten.map(Stamp::from);
        agent.serial = image.serial;
        agent.fired = image.fired;
        agent.shortest_period = image.shortest_period;
        let overflowed = image
            .overflowed
            .map(|name| Capacity::ALL.into_iter().find(|capacity| capacity.name() == name).unwrap_or(Capacity::Facts));
        agent.strain = Strain { is_starved: image.is_starved, is_reported: image.is_strain_reported, overflowed };
        for (plugin, (name, variant)) in program.rules.plugins.iter().zip(&image.variants) {
            require(plugin.name.as_str() == name)?;
            agent.world.variants.push(plugin.variants.iter().position(|known| known.as_str() == variant)?);
        }
        for (atom, stamp, number, was_denied) in image.recent {
            *agent.recent.next_place(program.settings.keep_history)? =
                Recorded { atom: atom.into(), stamp: stamp.into(), number, was_denied };
        }
        image.facts.into_iter().try_for_each(|fact| agent.restore_fact(program, fact))?;
        image.history.into_iter().try_for_each(|log| agent.restore_log(program, log))?;
        let mut rows = Rows::default();
        image.rules.into_iter().try_for_each(|rule| agent.restore_rule(program, rule, &mut rows))?;
        image.blocks.into_iter().try_for_each(|blocks| agent.restore_blocks(program, blocks, &rows))?;
        agent.recount(program);
        Run::new(host, &mut agent, &mut Scratch::default(), &mut Vec::new()).resume();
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
        let state = self.rule(rule);
        state.context_erring = image.is_context_erring;
        for InstanceImage {
            opened,
            bindings,
            serial,
            age,
            counts_steps,
            timing,
            began,
            is_stale,
            is_failing,
            has_failed,
            is_erring,
            progress,
        } in image.instances
        {
            let [start, end, period] = timing;
            let is_open = serial != 0;
            require(
                bindings.len() == temporal.bindings.len()
                    && progress.len() == temporal.expecting.len() * usize::from(is_open),
            )?;
            let progress = progress.into_iter().map(|(level, may_repeat, values, first)| Progress {
                level,
                may_repeat,
                values,
                first: first.map(Stamp::from),
            });
            let extras = Some(Box::new(Extras { progress: progress.collect(), blocks: Vec::new() }))
                .filter(|extras| !extras.progress.is_empty());
            let timing = Timing { counts_steps, start, end, period };
            let instance = Instance {
                serial,
                age,
                timing,
                opened: opened.map(Opened::from_image),
                began,
                is_stale,
                is_failing,
                has_failed,
                is_erring,
                extras,
                ..Instance::default()
            };
            rows.insert(serial, state.instances.insert(&plan.indexes, bindings, instance));
        }
        state.after = partial_matches(&plan.after, image.after, Some)?;
        state.unless = partial_matches(&plan.unless, image.unless, |mut tuple| {
            let row = rows.get(&u64::try_from(tuple.pop()?.as_integer()?).ok()?)?;
            tuple.push(Value::from(*row));
            Some(tuple)
        })?;
        Some(())
    }

    fn restore_blocks(&mut self, program: &Program, image: BlocksImage, rows: &Rows) -> Fit {
        let rule = temporal_named(program, &image.rule)?;
        let (plan, stored) =
            program.blocks.iter().enumerate().filter(|(_, block)| block.rule == rule).nth(image.step)?;
        for (tuple, until, because) in image.rows {
            require(Some(tuple.len()) == stored.indexes.identity)?;
            let owner = u64::try_from(tuple.last()?.as_integer()?).ok().filter(|serial| *serial > 0);
            let row = self.blocks.or_make(plan, Table::default).insert(
                &stored.indexes,
                tuple,
                Block { until, because: because.map(Text::from) },
            );
            if let Some(serial) = owner {
                self.instance(rule, *rows.get(&serial)?).extras.get_or_insert_default().blocks.push((plan, row));
            }
        }
        Some(())
    }
}

fn temporal_named(program: &Program, name: &str) -> Fit<RuleId> {
    program.rules.rules.iter().position(|rule| rule.name.as_str() == name && matches!(rule.body, RuleBody::Temporal(_)))
}

fn partial_matches(
    plan: &SequencePlan,
    stages: Vec<Vec<(Tuple, Moment)>>,
    placed: impl Fn(Tuple) -> Fit<Tuple>,
) -> Fit<Vec<Table<Stamp>>> {
    let table = |(matches, element): (Vec<(Tuple, Moment)>, usize)| {
        let indexes = &plan.stages.get(element)?.indexes;
        let mut table = Table::default();
        for (tuple, start) in matches {
            require(Some(tuple.len()) == indexes.identity)?;
            table.insert(indexes, placed(tuple)?, start.into());
        }
        Some(table)
    };
    stages.into_iter().zip(1..).map(table).collect()
}
