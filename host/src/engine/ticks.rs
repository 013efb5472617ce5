//! Ticks for all agents, which cost only what is due: an idle agent learns of them when it is next used.

use std::sync::atomic::{
    AtomicI64, AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
};

use super::Shared;
use super::agents::{Occupant, Seat, lock};
use crate::error::{InputError, InputErrorKind};
use crate::monitor::{Pace, Run};
use crate::output::Output;
use crate::value::Time;

/// The ticks for all agents that were at least as late as every input before them.
pub(super) struct Ticks {
    count: AtomicU64,
    last: AtomicI64,
}

impl Default for Ticks {
    fn default() -> Self {
        Ticks { count: AtomicU64::new(0), last: AtomicI64::new(i64::MIN) }
    }
}

impl Ticks {
    #[inline]
    pub fn count(&self) -> u64 {
        self.count.load(Acquire)
    }
}

impl Shared {
    #[inline]
    pub(super) fn catch_up(&self, occupant: &mut Occupant, outputs: &mut Vec<Output>) {
        let count = self.ticks.count();
        if std::mem::replace(&mut occupant.ticks_seen, count) != count {
            self.tick_one(occupant, Time(self.ticks.last.load(Relaxed)), Pace::Tick, outputs);
        }
    }

    fn tick_one(&self, occupant: &mut Occupant, time: Time, pace: Pace, outputs: &mut Vec<Output>) {
        if time >= occupant.agent.clock() {
            self.run(&occupant.term.policy, &mut occupant.agent, outputs, |run| run.advance(time, pace));
        }
    }

    pub(super) fn tick_all(&self, time: Time, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        let (limits, is_latest) = (self.term().policy.0.program.settings.limits, time.0 >= self.latest.load(Relaxed));
        let seats = if is_latest { self.agents.due_by(time) } else { self.agents.all() };
        let (mut checks, mut earliest) = (0usize, None::<Time>);
        for seat in &seats {
            let occupant = &mut *lock(seat);
            self.catch_up(occupant, outputs);
            checks = checks.saturating_add(occupant.agent.checks_until(time, &occupant.term.policy.0.program));
            earliest = earliest.into_iter().chain([occupant.agent.clock()]).min();
        }
        if let Some(clock) = earliest.filter(|clock| !is_latest && time < *clock) {
            let message = format!("the time {time} is before the clock of every agent; the earliest is at {clock}");
            return Err(InputError::new(InputErrorKind::OutOfOrder, message));
        } else if checks > limits.clock_jump {
            let mut emitted = 0;
            seats.iter().try_for_each(|seat| self.rehearse(&lock(seat), time, Pace::Tick, &mut emitted))?;
        }
        self.tick_each(&seats, time, Pace::Tick, outputs);
        if is_latest {
            self.latest.fetch_max(time.0, Relaxed);
            self.ticks.last.fetch_max(time.0, Relaxed);
            self.ticks.count.fetch_add(1, Release);
        }
        Ok(())
    }

    pub(super) fn tick_each(&self, seats: &[Seat], time: Time, pace: Pace, outputs: &mut Vec<Output>) {
        let first = outputs.len();
        for seat in seats {
            let occupant = &mut *lock(seat);
            if !occupant.has_left {
                self.keep_current(seat, occupant);
                self.tick_one(occupant, time, pace, outputs);
                self.agents.requeue(seat, occupant, true);
            }
        }
        outputs[first..].sort_by_key(Output::time);
    }

    /// Refuses a jump that would make too many checks for one agent, or bring the `emitted` outputs of all too high.
    #[cold]
    pub(super) fn rehearse(
        &self,
        occupant: &Occupant,
        time: Time,
        pace: Pace,
        emitted: &mut usize,
    ) -> Result<(), InputError> {
        let (host, agent, clock) = (self.host(&occupant.term.policy), &occupant.agent, occupant.agent.clock());
        if agent.checks_until(time, host.program) == 0 {
            return Ok(());
        }
        let (cost, limit) = (Run::rehearse(host, agent, time, pace), host.program.settings.limits.clock_jump);
        *emitted += cost.outputs;
        if cost.checks.max(*emitted) <= limit {
            return Ok(());
        }
        let message = format!(
            "moving the clock from {clock} to {time} takes more checks than `limits.clock_jump` allows ({limit}); \
             is the time unit wrong? times are in seconds"
        );
        Err(InputError::new(InputErrorKind::Limit, message))
    }
}
