//! All that is remembered about one agent.

use super::Program;
use super::state::{Ring, RowId, Sparse, Stamp, Table, Timer, TimerKind, Timers, World};
use crate::input::Atom;
use crate::lang::ir::{Fact, RuleId, Temporal};
use crate::output::Opened;
use crate::value::{Text, Time, Tuple};

#[derive(Clone, Debug)]
pub(crate) struct Agent {
    pub name: Text,
    pub(super) world: World,
    pub(super) rules: Sparse<RuleState>,
    /// By [`BlockPlan`](super::program::BlockPlan). A row is the block's inputs and then its owner.
    pub(super) blocks: Sparse<Table<Block>>,
    /// By time, and by step.
    pub(super) timers: [Timers; 2],
    /// The rules that have something to do in the next round.
    pub(super) agenda: Vec<RuleId>,
    /// The last `keep_history` events, for rules that arrive later.
    pub(super) recent: Ring<Recorded>,
    /// The newest event that is no longer among those.
    pub(super) forgotten: Option<Stamp>,
    /// Facts that the policy no longer declares. They come back if it does again.
    pub(super) shelved: Vec<(Fact, Vec<Tuple>)>,
    /// The last serial that was given to an instance.
    pub(super) serial: u64,
    /// Timers have fired up to this time, for the instances up to this serial.
    pub(super) fired: (i64, u64),
    /// How many instances, partial matches and blocks it has.
    pub(super) held: usize,
    /// The shortest time between repeated checks that any instance has had.
    pub(super) shortest_period: i64,
    pub(super) strain: Strain,
}

/// The ways in which an agent can be past a limit.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Strain {
    /// The last step ran out of work before every rule was checked.
    pub is_starved: bool,
    /// Its state is larger than a limit, and that was reported.
    pub is_reported: bool,
    /// Something had to be left out, at twice this limit.
    pub overflowed: Option<Capacity>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Capacity {
    Facts,
    Instances,
    History,
}

impl Capacity {
    pub const ALL: [Capacity; 3] = [Capacity::Facts, Capacity::Instances, Capacity::History];

    /// Its key under `[limits]`.
    pub fn name(self) -> &'static str {
        ["facts", "instances", "history"][self as usize]
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Recorded {
    pub atom: Atom,
    pub stamp: Stamp,
    /// Its place among all of the agent's events, from 1.
    pub number: u64,
    pub was_denied: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Block {
    /// The last time or step at which a timed block holds.
    pub until: i64,
    /// The `because` of the violation that placed it.
    pub because: Option<Text>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct RuleState {
    pub instances: Table<Instance>,
    /// By the element that they wait for, less one: partial matches, each with the stamp of its first event.
    pub after: Vec<Table<Stamp>>,
    pub unless: Vec<Table<Stamp>>,
    /// For `after` and for `unless`: whether a timer will drop the partial matches that are too late.
    pub will_sweep: [bool; 2],
    /// The instances to check in the next round.
    pub unchecked: Vec<RowId>,
    /// How many instances have suspects.
    pub suspected: usize,
    /// Where the solutions of `for` may have changed.
    pub context: Suspects,
    pub context_changed: bool,
    pub context_erring: bool,
    pub is_on_agenda: bool,
    /// The instances up to this serial have seen the first element of an `unless` that starts once…
    pub started_through: u64,
    /// …except for these, whose match has moved on since.
    pub restarting: Vec<RowId>,
}

/// The parts of a condition outside which it is known to have no solution and no error.
#[derive(Clone, Debug, Default)]
pub(super) struct Suspects {
    /// Nothing is ruled out. The regions are then only likely places to look first.
    pub everything: bool,
    pub regions: Vec<Region>,
}

impl Suspects {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.everything && self.regions.is_empty()
    }
}

/// A narrowed plan, and the values to give it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Region {
    pub narrowed: usize,
    pub values: Tuple,
}

/// When an instance is checked. The numbers are nanoseconds, or steps.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Timing {
    pub counts_steps: bool,
    pub start: i64,
    /// `i64::MAX` if there is none.
    pub end: i64,
    /// The `every`, or 0.
    pub period: i64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Instance {
    /// Tells it from every other, and from itself on another day. 0 once it has ended.
    pub serial: u64,
    /// Its first serial, by which the oldest comes first.
    pub age: u64,
    pub timing: Timing,
    pub opened: Option<Opened>,
    /// The time from which `default_every` counts, once its interval has begun or is about to.
    pub began: Option<i64>,
    pub suspects: Suspects,
    /// A check might not give what the last one gave.
    pub is_stale: bool,
    /// It is in [`RuleState::unchecked`].
    pub is_listed: bool,
    /// A timer will check it.
    pub is_scheduled: bool,
    pub is_failing: bool,
    pub has_failed: bool,
    pub is_erring: bool,
    /// Its `unless` completed in this round, and `prevent` has yet to run.
    pub threat: Option<Threat>,
    pub extras: Option<Box<Extras>>,
}

impl Instance {
    /// Whether it has not ended, and is not between `daily` windows.
    #[inline]
    pub fn is_open(&self, rule: &Temporal, now: Time) -> bool {
        self.serial != 0 && !(rule.daily.is_some() && now.0 < self.timing.start)
    }
}

/// What had to wait for the outcome of `prevent`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Threat {
    pub interval_ended: bool,
    pub twin_was_kept_out: bool,
}

/// What few instances have.
#[derive(Clone, Debug, Default)]
pub(super) struct Extras {
    /// For each `expecting`.
    pub progress: Vec<Progress>,
    /// The blocks that last as long as its violation: each a block plan and a row.
    pub blocks: Vec<(usize, RowId)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Progress {
    /// How many elements have been passed.
    pub level: usize,
    /// Whether the element just passed may come again.
    pub may_repeat: bool,
    /// The variables bound on the way.
    pub values: Tuple,
    pub first: Option<Stamp>,
}

impl Agent {
    pub fn new(name: Text, clock: Time, program: &Program) -> Agent {
        let mut world = World::default();
        world.agent = name.clone();
        world.now.time = clock;
        world.fact_count = program.initial_facts;
        Agent {
            name,
            world,
            rules: Sparse::default(),
            blocks: Sparse::default(),
            timers: Default::default(),
            agenda: Vec::new(),
            recent: Ring::default(),
            forgotten: None,
            shelved: Vec::new(),
            serial: 0,
            fired: (i64::MIN, 0),
            held: 0,
            shortest_period: i64::MAX,
            strain: Strain::default(),
        }
    }

    #[inline]
    pub fn clock(&self) -> Time {
        self.world.now.time
    }

    /// The earliest time at which a tick could have an effect, or `i64::MAX`.
    #[inline]
    pub fn next_due(&self, program: &Program) -> i64 {
        let expiry = if program.windows_wake { self.world.next_expiry() } else { i64::MAX };
        self.timers[0].next_due().min(expiry)
    }

    /// A cheap estimate, on the high side, of the repeated checks that moving the clock to `time` would make.
    #[inline]
    pub fn checks_until(&self, time: Time, program: &Program) -> usize {
        let distance = time.0.saturating_sub(self.clock().0);
        if distance < self.shortest_period || self.next_due(program) > time.0 {
            return 0;
        }
        usize::try_from(distance / self.shortest_period)
            .unwrap_or(usize::MAX)
            .saturating_mul(self.timers[0].repeating() + 1)
    }

    #[inline(always)]
    pub(super) fn rule(&mut self, rule: RuleId) -> &mut RuleState {
        self.rules.or_make(rule, RuleState::default)
    }

    #[inline(always)]
    pub(super) fn instance(&mut self, rule: RuleId, row: RowId) -> &mut Instance {
        &mut self.rule(rule).instances[row].data
    }

    #[inline]
    pub(super) fn put_on_agenda(&mut self, rule: RuleId) {
        if !std::mem::replace(&mut self.rule(rule).is_on_agenda, true) {
            self.agenda.push(rule);
        }
    }

    /// Sets a timer for an instance.
    #[inline]
    pub(super) fn set_timer(&mut self, by_steps: bool, due: i64, kind: TimerKind, rule: RuleId, row: RowId) {
        let serial = self.instance(rule, row).serial;
        let timers = &mut self.timers[usize::from(by_steps)];
        let rules = &self.rules;
        timers.push(Timer { due, serial, owner: rule as u32, row, kind });
        // An instance has three timers at most, so most of these must be of instances that have ended.
        if timers.len() > 6 * self.held + 64 {
            timers.retain(|timer| matches!(timer.kind, TimerKind::Unblock | TimerKind::Sweep) || is_live(rules, timer));
        }
    }
}

/// Whether the instance that a timer was set for is still open.
#[inline]
pub(super) fn is_live(rules: &Sparse<RuleState>, timer: &Timer) -> bool {
    rules.get(timer.owner as usize).is_some_and(|rule| rule.instances[timer.row].data.serial == timer.serial)
}
