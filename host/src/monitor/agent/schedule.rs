//! An agent's timers, and how far they have fired.

use crate::monitor::state::{Clock, PerClock, Timer, Timers};
use crate::value::Time;

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    timers: PerClock<Timers>,
    /// Timers have fired up to this time, for the instances up to this serial.
    fired: (i64, u64),
    /// The shortest time between repeated checks that any instance has had.
    shortest_period: i64,
}

impl Default for Schedule {
    fn default() -> Self {
        Schedule::restored((i64::MIN, 0), i64::MAX)
    }
}

impl Schedule {
    /// It has no timers yet.
    pub fn restored(fired: (i64, u64), shortest_period: i64) -> Schedule {
        Schedule { timers: PerClock::default(), fired, shortest_period }
    }

    #[inline]
    pub fn timers(&self, clock: Clock) -> &Timers {
        &self.timers[clock]
    }

    #[inline]
    pub fn timers_mut(&mut self, clock: Clock) -> &mut Timers {
        &mut self.timers[clock]
    }

    /// When the next timer is due, or `i64::MAX`.
    #[inline]
    pub fn next_due(&self, clock: Clock) -> i64 {
        self.timers[clock].next_due()
    }

    /// Takes out the next timer, if it is due by `now`.
    #[inline]
    pub fn pop_due(&mut self, clock: Clock, now: i64) -> Option<Timer> {
        self.timers[clock].pop_through(now)
    }

    pub fn fired(&self) -> (i64, u64) {
        self.fired
    }

    #[inline]
    pub(super) fn note_fired(&mut self, time: Time, newest_serial: u64) {
        self.fired = (time.0, newest_serial);
    }

    /// The earliest time for which a timer may still be set: `now`, unless the instance has had its turn at that time.
    #[inline]
    pub fn earliest(&self, now: Time, serial: u64) -> i64 {
        let (time, newest_serial) = self.fired;
        now.0.saturating_add(i64::from(time == now.0 && serial <= newest_serial))
    }

    #[inline]
    pub fn shortest_period(&self) -> i64 {
        self.shortest_period
    }

    /// Notes that an instance may be checked this often for as long as it is open.
    #[inline]
    pub fn note_period(&mut self, nanos: i64) {
        self.shortest_period = self.shortest_period.min(nanos);
    }
}
