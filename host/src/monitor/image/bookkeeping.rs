//! The part of an image that is the engine's own business: timers, suspects, the agenda and the places of rows.
//!
//! It decides what is checked when, in which order and with how much work. Its numbers are those of one plan, so under
//! another [fingerprint](Program::fingerprint) it is set aside, and the agent is [resumed](crate::monitor::step::resume).

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::{Fit, require};
use crate::lang::ir::RuleId;
use crate::monitor::agent::{BlockEnd, ContextState, Obligations, Region, RuleState, Suspects, UnlessStarts};
use crate::monitor::program::{Program, SequenceKind, Target, TemporalPlan};
use crate::monitor::state::{Clock, RowId, Timer, TimerKind, Timers};
use crate::value::Tuple;

/// What [`Table::places`](crate::monitor::state::Table::places) gives. Partial matches move in the order of theirs.
pub(super) type Places = Vec<RowId>;

/// Whether everything is suspected, and each region's narrowed plan and values.
type SuspectsImage = (bool, Vec<(usize, Tuple)>);

/// When it is due, the serial, the owner, the row and the kind.
type TimerImage = (i64, u64, u32, RowId, TimerKind);

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Bookkeeping {
    pub fingerprint: String,
    /// One for each of the image's rules.
    pub rules: Vec<RuleBookkeeping>,
    /// One for each of its tables of blocks.
    pub blocks: Vec<Places>,
    agenda: Vec<RuleId>,
    /// By time and by steps: the timers, and how many of them are in order. Those of ended instances still make a stop.
    timers: [(Vec<TimerImage>, usize); 2],
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct RuleBookkeeping {
    pub instances: Places,
    /// For `after` and `unless`, one for each table.
    pub matches: [Vec<Places>; 2],
    /// The instances that have suspects, and those that a timer or the next round will check.
    suspects: Vec<(RowId, SuspectsImage)>,
    scheduled: Vec<RowId>,
    listed: Vec<RowId>,
    context: SuspectsImage,
    has_context_changed: bool,
    will_sweep: [bool; 2],
    unless_starts: (u64, Vec<RowId>),
}

impl Bookkeeping {
    pub fn of(obligations: &Obligations, program: &Program) -> Bookkeeping {
        let timers = Clock::BOTH.map(|clock| {
            let timers = obligations.schedule.timers(clock);
            let images = timers.iter().map(|timer| (timer.due, timer.serial, timer.owner, timer.row, timer.kind));
            (images.collect(), timers.in_order())
        });
        Bookkeeping {
            fingerprint: program.fingerprint().into(),
            rules: obligations.rules.iter().map(|(_, state)| RuleBookkeeping::of(state)).collect(),
            blocks: obligations.blocks.iter().map(|(_, table)| table.places()).collect(),
            agenda: obligations.agenda().to_vec(),
            timers,
        }
    }

    /// The values of every region.
    pub fn tuples(&mut self) -> impl Iterator<Item = &mut Tuple> {
        let suspects = self
            .rules
            .iter_mut()
            .flat_map(|rule| rule.suspects.iter_mut().map(|(_, suspects)| suspects).chain([&mut rule.context]));
        suspects.flat_map(|(_, regions)| regions).map(|(_, values)| values)
    }

    /// For obligations whose rows are in their places. `rules` are those of the image, in its order.
    pub fn restore(self, obligations: &mut Obligations, program: &Program, rules: &[RuleId]) -> Fit {
        for &rule in &self.agenda {
            obligations.rules.get(rule)?;
            obligations.put_on_agenda(rule);
        }
        let agenda: HashSet<RuleId> = self.agenda.into_iter().collect();
        for (&rule, kept) in rules.iter().zip(self.rules) {
            require(agenda.contains(&rule) || kept.listed.is_empty() && !kept.has_context_changed)?;
            require(program.temporal(rule).after.is_none() || !kept.has_context_changed)?;
            kept.restore(obligations.rule(rule), &program.temporals[rule])?;
        }
        for (clock, (images, in_order)) in Clock::BOTH.into_iter().zip(self.timers) {
            let timer = |(due, serial, owner, row, kind)| Timer { due, serial, owner, row, kind };
            let timers: Vec<Timer> = images.into_iter().map(timer).collect();
            check_timers(obligations, clock, &timers)?;
            *obligations.schedule.timers_mut(clock) = Timers::restored(&timers, in_order)?;
        }
        Some(())
    }
}

impl RuleBookkeeping {
    fn of(RuleState { instances, matches, unless_starts, context, .. }: &RuleState) -> RuleBookkeeping {
        let suspected = instances.rows().filter(|row| !instances[*row].suspects().is_empty());
        RuleBookkeeping {
            instances: instances.places(),
            matches: SequenceKind::BOTH.map(|kind| matches.waiting(kind).iter().map(|table| table.places()).collect()),
            suspects: suspected.map(|row| (row, suspects_image(instances[row].suspects()))).collect(),
            scheduled: instances.rows().filter(|row| instances[*row].is_scheduled).collect(),
            listed: instances.rows().filter(|row| instances[*row].is_listed()).collect(),
            context: suspects_image(context.suspects_as_noted()),
            has_context_changed: context.has_changed(),
            will_sweep: SequenceKind::BOTH.map(|kind| matches.will_sweep(kind)),
            unless_starts: (unless_starts.through, unless_starts.moved_on.clone()),
        }
    }

    fn restore(self, state: &mut RuleState, plan: &TemporalPlan) -> Fit {
        let instances = &mut state.instances;
        let suspected = self.suspects.iter().map(|(row, _)| row);
        let mut named = suspected.chain(&self.scheduled).chain(&self.listed);
        require(named.all(|row| instances.has_place(*row) && instances[*row].is_live()))?;
        for (row, image) in self.suspects {
            let restored = restore_suspects(image, plan, Target::Condition)?;
            instances.revise_suspects(row, |suspects| *suspects = restored);
        }
        for row in self.scheduled {
            instances[row].is_scheduled = true;
        }
        for row in self.listed {
            instances.list(row);
        }
        let suspects = restore_suspects(self.context, plan, Target::Context)?;
        state.context = ContextState::restored(suspects, self.has_context_changed, state.context.is_erring);
        for kind in SequenceKind::BOTH.into_iter().filter(|kind| self.will_sweep[*kind as usize]) {
            state.matches.note_sweep_timer(kind);
        }
        let (through, moved_on) = self.unless_starts;
        require(moved_on.iter().all(|row| instances.has_place(*row)))?;
        state.unless_starts = UnlessStarts { through, moved_on };
        Some(())
    }
}

fn suspects_image(Suspects { everything, regions }: &Suspects) -> SuspectsImage {
    (*everything, regions.iter().map(|region| (region.narrowed, region.values.clone())).collect())
}

fn restore_suspects((everything, regions): SuspectsImage, plan: &TemporalPlan, target: Target) -> Fit<Suspects> {
    let region = |(narrowed, values): (usize, Tuple)| {
        let planned = plan.narrowed.get(narrowed)?;
        (planned.target == target && planned.given.len() == values.len()).then_some(Region { narrowed, values })
    };
    Some(Suspects { everything, regions: regions.into_iter().map(region).collect::<Fit<_>>()? })
}

/// Each timer of a clock must have its row. Each deadline must have a timer, and each timed block exactly one.
fn check_timers(obligations: &Obligations, clock: Clock, timers: &[Timer]) -> Fit {
    let mut blocks = HashSet::default();
    for (plan, table) in obligations.blocks.iter() {
        let timed = table.all().filter(|row| BlockEnd::of(&table[*row].tuple) == Some(BlockEnd::Timed(clock)));
        blocks.extend(timed.map(|row| (plan, row)));
    }
    let mut ending = HashSet::default();
    for timer in timers {
        let owner = timer.owner as usize;
        if timer.kind == TimerKind::Unblock {
            require(blocks.remove(&(owner, timer.row)))?;
            continue;
        }
        let instances = &obligations.rules.get(owner)?.instances;
        require(!timer.is_for_instance() || timer.serial != 0 && instances.has_place(timer.row))?;
        if matches!(timer.kind, TimerKind::End | TimerKind::DayEnd) {
            ending.insert((owner, timer.row, timer.serial));
        }
    }
    for (rule, RuleState { instances, .. }) in obligations.rules.iter() {
        for row in instances.rows() {
            let instance = &instances[row];
            let has_deadline = instance.is_live() && instance.timing.clock == clock && instance.timing.end < i64::MAX;
            require(!has_deadline || ending.contains(&(rule, row, instance.serial)))?;
        }
    }
    require(blocks.is_empty())
}
