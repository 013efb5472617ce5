//! All that is remembered about one agent.
//!
//! The types here keep their own counts and lists in step with their rows. What to change, and when, is decided in
//! [`step`](super::step). An engine may hold a million idle agents, so a field added here is paid for a million times.

mod ask;
mod asks;
mod blocks;
mod instances;
mod matches;
mod obligations;
mod recent;
mod revise;
mod schedule;
mod secrets;
mod strain;
mod suspects;

pub use self::ask::Ask;
pub(super) use self::ask::{ask_id, digest_of};
pub(crate) use self::asks::{AskIndex, Ruling, not_waiting};
pub(super) use self::asks::{Asks, HeldAsk, Standing, WaitingAction};
pub(super) use self::blocks::{Block, BlockEnd};
pub(super) use self::instances::{Instance, Instances, Progress, Threat, Timing};
pub(super) use self::matches::{UnlessStarts, Waiting, owner_of};
pub(super) use self::obligations::{Held, Obligations, RuleState};
pub(super) use self::recent::{Recent, Recorded};
pub(super) use self::schedule::Schedule;
pub(super) use self::strain::{Capacity, Strain, Usage};
pub(super) use self::suspects::{ContextState, Region, Suspects};
use super::Program;
use super::state::{Clock, World};
use crate::lang::ir::{Fact, Stream};
use crate::value::{Text, Time, Tuple};

/// One agent's state. Its numbers of facts, streams and rules are those of one [`Program`], so it may be used with
/// another only after [`migrate`](Agent::migrate).
#[derive(Clone, Debug)]
pub(crate) struct Agent {
    pub name: Text,
    /// What conditions read.
    pub(super) world: World,
    /// What temporal rules keep.
    pub(super) obligations: Obligations,
    pub(super) recent: Recent,
    /// `None` until its first ask.
    pub(super) asks: Option<Box<Asks>>,
    /// Facts that the policy no longer declares. They come back if it does again.
    pub(super) shelved: Vec<(Fact, Vec<Tuple>)>,
    /// Events that it no longer declares but whose occurrences may remain, each with the number of the last event then.
    pub(super) undeclared: Box<[(Stream, u64)]>,
    pub(super) strain: Strain,
    /// It has been under a policy with `audit.redact`, so its rows may lack values.
    pub(super) may_lack_values: bool,
    /// A reload has added an argument to rows that it held, and they have no value for it.
    pub(super) may_have_gaps: bool,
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
            obligations: Obligations::default(),
            recent: Recent::default(),
            asks: None,
            shelved: Vec::new(),
            undeclared: Box::default(),
            strain: Strain::default(),
            may_lack_values: program.secrets.is_some(),
            may_have_gaps: false,
        }
    }

    #[inline]
    pub fn clock(&self) -> Time {
        self.world.now.time
    }

    /// The earliest time at which a tick could make a difference, or `i64::MAX`.
    #[inline]
    pub fn next_due(&self, program: &Program) -> i64 {
        let expiry = if program.windows_wake { self.world.next_expiry() } else { i64::MAX };
        self.obligations.schedule.next_due(Clock::Time).min(expiry)
    }

    /// A cheap estimate, on the high side, of the repeated checks that moving the clock to `time` would make.
    #[inline]
    pub fn checks_until(&self, time: Time, program: &Program) -> usize {
        let schedule = &self.obligations.schedule;
        let distance = time.0.saturating_sub(self.clock().0);
        if distance < schedule.shortest_period() || self.next_due(program) > time.0 {
            return 0;
        }
        usize::try_from(distance / schedule.shortest_period())
            .unwrap_or(usize::MAX)
            .saturating_mul(schedule.timers(Clock::Time).repeating() + 1)
    }

    #[inline]
    pub(super) fn usage(&self) -> Usage {
        Usage {
            facts: self.world.fact_count,
            instances: self.obligations.held.count(),
            history: self.world.history_count,
            bytes: self.world.bytes,
        }
    }

    /// Works out again what follows from the stored rows, after a restore or a migration has put them in place.
    pub(super) fn recount(&mut self, program: &Program) {
        self.world.recount(program);
        self.obligations.recount();
    }
}
