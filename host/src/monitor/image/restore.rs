//! Makes an agent from its image. An image whose names or shapes do not fit the program gives none.

use foldhash::HashMap;

use super::bookkeeping::{Places, RuleBookkeeping};
use super::{BlocksImage, FactImage, Fit, Image, InstanceImage, LogImage, Moment, RuleImage, require};
use crate::lang::ir::{ANY, Fact, RuleBody, RuleId, Temporal};
use crate::monitor::agent::{
    Agent, Block, BlockEnd, Capacity, Held, Instance, Instances, Obligations, Progress, Recent, Schedule, Strain,
    Timing, Waiting,
};
use crate::monitor::program::{Program, SequenceKind, SequencePlan};
use crate::monitor::state::{Clock, Log, Occurrence, Relation, RowId, Stamp};
use crate::monitor::step::resume;
use crate::output::Opened;
use crate::value::{Stored, Text, Tuple, Value};

/// Where each live instance is, by rule and serial.
type Rows = HashMap<(RuleId, u64), RowId>;

/// No count of steps, events or instances gets this far, and one that did could overflow.
const MAX_COUNT: u64 = 1 << 62;

impl Image {
    /// Whether its counts are in range, with nothing stamped or numbered beyond them, and its events are in order.
    fn has_sound_numbers(&self) -> bool {
        let is_past = |&(_, step): &Moment| (0..=self.now.1).contains(&step);
        let is_history = |events: Vec<(&Moment, u64)>| {
            events.is_sorted_by(|a, b| a.1 < b.1)
                && events.iter().all(|(stamp, number)| is_past(stamp) && *number <= self.events)
        };
        let is_sound_log = |log: &LogImage| {
            log.lost.iter().all(is_past)
                && is_history(log.occurrences.iter().map(|(_, stamp, number)| (stamp, *number)).collect())
        };
        let is_sound_instance = |instance: &InstanceImage| {
            let [_, _, period] = instance.timing;
            let mut firsts = instance.progress.iter().filter_map(|(.., first)| first.as_ref());
            instance.serial <= self.serial && period >= 0 && firsts.all(is_past)
        };
        let is_sound_rule = |rule: &RuleImage| {
            rule.instances.iter().all(is_sound_instance)
                && rule.after.iter().chain(&rule.unless).flatten().all(|(_, start)| is_past(start))
        };
        [self.now.1 as u64, self.events, self.serial].iter().all(|count| *count < MAX_COUNT)
            && self.shortest_period > 0
            && self.forgotten.iter().all(is_past)
            && is_history(self.recent.iter().map(|(_, stamp, number, _)| (stamp, *number)).collect())
            && self.history.iter().all(is_sound_log)
            && self.rules.iter().all(is_sound_rule)
    }
}

impl Agent {
    /// The agent that an image shows, if it was taken under these rules.
    pub(super) fn from_image(name: Text, image: Image, program: &Program) -> Fit<Agent> {
        require(image.has_sound_numbers())?;
        let now = Stamp::from(image.now);
        let mut agent = Agent::new(name, now.time, program);
        agent.world.now = now;
        agent.world.events = image.events;
        agent.may_lack_values |= image.may_lack_values;
        agent.may_have_gaps = image.may_have_gaps;
        agent.asks = image.asks;
        agent.undeclared = image.undeclared.into_iter().map(Into::into).collect();
        agent.obligations = Obligations::restored(image.serial, Schedule::restored(image.fired, image.shortest_period));
        let overflowed = image
            .overflowed
            .map(|name| Capacity::ALL.into_iter().find(|capacity| capacity.name() == name).unwrap_or(Capacity::Facts));
        agent.strain = Strain::restored(image.is_starved, image.is_strain_reported, overflowed);
        require([0, program.rules.plugins.len()].contains(&image.variants.len()))?;
        for (plugin, (name, variant)) in program.rules.plugins.iter().zip(&image.variants) {
            require(plugin.name.as_str() == name)?;
            agent.world.variants.push(plugin.variants.iter().position(|known| known.as_str() == variant)?);
        }
        agent.recent = Recent::restored(image.forgotten.map(Stamp::from));
        for (atom, stamp, number, was_denied) in image.recent {
            agent.recent.keep(&mut atom.into(), stamp.into(), number, was_denied, &program.settings);
        }
        for fact in image.facts {
            agent.restore_fact(program, fact)?;
        }
        for log in image.history {
            agent.restore_log(program, log)?;
        }

        let bookkeeping = image.bookkeeping.filter(|kept| kept.fingerprint == program.fingerprint());
        let kept = bookkeeping.as_ref();
        require(kept.is_none_or(|kept| kept.rules.len() == image.rules.len()))?;
        require(kept.is_none_or(|kept| kept.blocks.len() == image.blocks.len()))?;
        let nothing = RuleBookkeeping::default();
        let mut rows = Rows::default();
        let mut rules = Vec::new();
        for (position, rule) in image.rules.into_iter().enumerate() {
            let kept = kept.map_or(&nothing, |kept| &kept.rules[position]);
            rules.push(agent.restore_rule(program, rule, kept, &mut rows)?);
        }
        for (position, blocks) in image.blocks.into_iter().enumerate() {
            agent.restore_blocks(program, blocks, kept.map_or(&[], |kept| &kept.blocks[position]), &rows)?;
        }
        agent.recount(program);
        match bookkeeping {
            Some(bookkeeping) => bookkeeping.restore(&mut agent.obligations, program, &rules)?,
            None => resume(program, &mut agent),
        }
        Some(agent)
    }

    fn restore_fact(
        &mut self,
        program: &Program,
        FactImage { name, columns, key, is_shelved, tuples }: FactImage,
    ) -> Fit {
        let fact = Fact {
            name: name.into(),
            columns: columns.into_iter().map(Text::from).collect(),
            key,
            types: Default::default(),
        };
        require(key <= fact.columns.len() && tuples.iter().all(|tuple| tuple.len() == fact.columns.len()))?;
        if is_shelved {
            self.shelved.push((fact, tuples));
        } else {
            let id =
                program.fact_ids.get(&fact.name).copied().filter(|id| program.rules.facts[*id].has_shape_of(&fact))?;
            let count = tuples.len();
            let relation = Relation::of(&program.facts[id], tuples.into_iter());
            require(relation.table.len() == count && self.world.facts.get(id).is_none())?;
            self.world.facts.put(id, relation.into());
        }
        Some(())
    }

    fn restore_log(&mut self, program: &Program, LogImage { event, lost, occurrences }: LogImage) -> Fit {
        let stream = event.map_or(Some(ANY), |name| program.stream_ids.get(name.as_str()).copied())?;
        require(self.world.logs.get(stream).is_none())?;
        let occurrences =
            occurrences.into_iter().map(|(args, stamp, number)| Occurrence { args, stamp: stamp.into(), number });
        self.world.logs.put(stream, Log::of(&program.logs[stream], occurrences, lost.map(Stamp::from)).into());
        Some(())
    }

    fn restore_rule(
        &mut self,
        program: &Program,
        image: RuleImage,
        kept: &RuleBookkeeping,
        rows: &mut Rows,
    ) -> Fit<RuleId> {
        let rule = temporal_named(program, &image.name)?;
        require(self.obligations.rules.get(rule).is_none())?;
        let temporal = program.rules.temporal(rule);
        let plan = &program.temporals[rule];
        let (state, held) = self.obligations.rule_and_held(rule);
        state.context.is_erring = image.is_context_erring;
        state.instances = Instances::with_places(&plan.indexes, &kept.instances)?;
        for mut instance in image.instances {
            require(fits(&instance, temporal, program))?;
            require(plan.indexes.identity.is_none() || state.instances.find(&instance.bindings).is_none())?;
            let row = state.instances.insert(&plan.indexes, std::mem::take(&mut instance.bindings), held);
            require(instance.serial == 0 || rows.insert((rule, instance.serial), row).is_none())?;
            restore_instance(&mut state.instances[row], instance);
        }
        let [after, unless] = &kept.matches;
        let tables = state.matches.waiting_mut(SequenceKind::After, image.after.len());
        restore_matches(tables, &plan.after, image.after, after, held, Some)?;
        let tables = state.matches.waiting_mut(SequenceKind::Unless, image.unless.len());
        restore_matches(tables, &plan.unless, image.unless, unless, held, |mut tuple| {
            let serial = u64::try_from(tuple.pop()?.as_integer()?).ok()?;
            tuple.push(Value::from(*rows.get(&(rule, serial))?));
            Some(tuple)
        })?;
        Some(rule)
    }

    fn restore_blocks(&mut self, program: &Program, image: BlocksImage, places: &[RowId], rows: &Rows) -> Fit {
        let rule = temporal_named(program, &image.rule)?;
        let (plan, stored) =
            program.blocks.iter().enumerate().filter(|(_, block)| block.rule == rule).nth(image.effect)?;
        require(self.obligations.blocks.get(plan).is_none())?;
        self.obligations.blocks.reserve(plan, &stored.indexes, places)?;
        let mut placed = image.placed.into_iter();
        for (key, until, because) in image.rows {
            require(Some(key.len()) == stored.indexes.identity)?;
            let owner = match BlockEnd::of(&key)? {
                BlockEnd::Timed(_) => None,
                BlockEnd::WithInstance(serial) => Some(*rows.get(&(rule, serial))?),
            };
            let because = match because {
                Some(Stored(Value::Text(because))) => Some(because),
                Some(_) => return None,
                None => None,
            };
            let placed = placed.next().flatten().map(Stamp::from);
            self.obligations.add_block(program, plan, key, Block { until, placed, because }, owner);
        }
        Some(())
    }
}

/// Whether an instance has its rule's bindings, and is at a point of each `expecting` that there is.
fn fits(instance: &InstanceImage, rule: &Temporal, program: &Program) -> bool {
    let expected = if instance.serial == 0 { 0 } else { rule.expecting.len() };
    let is_on_the_way = rule.expecting.iter().zip(&instance.progress).all(|(expecting, progress)| {
        let (level, may_repeat, values, _) = progress;
        let bound = rule.bindings.len() + values.len();
        let Some(choices) = expecting.levels.get(*level) else { return *level == Progress::EXEMPT };
        let has_its_values = choices.iter().flatten().all(|trigger| trigger.query.inputs == bound);
        has_its_values && bound <= program.slots && (*level > 0 || !may_repeat)
    });
    instance.bindings.len() == rule.bindings.len() && instance.progress.len() == expected && is_on_the_way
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
    places: &[Places],
    held: &mut Held,
    convert: impl Fn(Tuple) -> Fit<Tuple>,
) -> Fit {
    for (position, matches) in images.into_iter().enumerate() {
        let indexes = &plan.stages.get(position + 1)?.indexes;
        tables[position] = Waiting::with_places(indexes, places.get(position).map_or(&[], Vec::as_slice))?;
        for (tuple, start) in matches {
            require(Some(tuple.len()) == indexes.identity)?;
            tables[position].insert(indexes, convert(tuple)?, start.into(), held);
        }
    }
    Some(())
}
