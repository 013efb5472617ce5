//! Arranges for instances to start, be checked and end: in a round where that will do, and otherwise by a timer.
//!
//! A sample of an instance that nothing has touched would repeat the last one, so only a stale instance has a timer
//! for a check.

use super::Phase;
use crate::lang::ir::RuleId;
use crate::monitor::agent::{Agent, Obligations, Timing};
use crate::monitor::program::{Program, TemporalRule};
use crate::monitor::state::{Clock, RowId, TimerKind, World};
use crate::value::{SECOND, Time};

const DAY: i64 = 86_400 * SECOND;

/// What a jump of the clock leaves out. At any other time it is [`Skips::NONE`].
#[derive(Clone, Copy)]
pub(super) struct Skips {
    /// No sample is set for this time or earlier.
    samples_through: i64,
    /// The same, for a sample that is set only because the last one was taken.
    repeats_through: i64,
    countermeasures: bool,
}

impl Skips {
    pub const NONE: Skips = Skips { samples_through: i64::MIN, repeats_through: i64::MIN, countermeasures: false };

    /// Collapses into one the samples that an instance has missed up to `last`.
    pub fn skip_repeats(&mut self, last: i64) {
        self.repeats_through = last;
    }

    /// For timers that keep setting each other off: leaves out countermeasures, and samples up to `time`.
    pub fn skip_runaway(&mut self, time: Time) {
        self.samples_through = time.0;
        self.countermeasures = true;
    }

    #[inline]
    pub fn is_runaway(&self) -> bool {
        self.countermeasures
    }
}

/// Sets instances' timers, and lists them for checks.
pub(super) struct Scheduler<'r> {
    pub program: &'r Program,
    pub world: &'r World,
    pub obligations: &'r mut Obligations,
    pub skips: &'r Skips,
    pub phase: Phase,
}

impl<'r> Scheduler<'r> {
    #[inline(always)]
    pub fn new(program: &'r Program, agent: &'r mut Agent, skips: &'r Skips, phase: Phase) -> Self {
        Scheduler { program, world: &agent.world, obligations: &mut agent.obligations, skips, phase }
    }

    /// Sets the timers for the start and the end of an instance that has just opened.
    #[inline]
    pub fn arm(&mut self, rule: TemporalRule<'_>, row: RowId) {
        let now = self.world.now;
        let instance = self.obligations.instance(rule.id, row);
        let timing @ Timing { clock, start, end, period } = instance.timing;
        if start <= now.on(clock) {
            instance.began.get_or_insert(if clock == Clock::Time { start } else { now.time.0 });
        } else if instance.began.is_none() {
            // Inputs stamped with the start are inside the interval, and come before the timers due then.
            let due = if clock == Clock::Time { start - 1 } else { start };
            self.obligations.set_timer(clock, due, TimerKind::Start, rule.id, row);
        }
        if end < i64::MAX {
            let kind = if rule.daily.is_some() { TimerKind::DayEnd } else { TimerKind::End };
            self.obligations.set_timer(clock, end.max(now.on(clock)), kind, rule.id, row);
        }
        self.obligations.schedule.note_period(self.repeats_every(rule, timing));
        if period > 0 && self.phase != Phase::AfterChecks {
            // Its first sample may be at this very step, whichever round it has opened in.
            self.schedule_check(rule.id, row, true);
        }
    }

    /// How often an instance may be checked although nothing touches it, in nanoseconds, or `i64::MAX`.
    #[inline]
    fn repeats_every(&self, rule: TemporalRule<'_>, Timing { clock, period, .. }: Timing) -> i64 {
        // Any other instance is sampled once after a change, and then left alone.
        let repeats = rule.reads.volatile || rule.reads.calls_plugin() || period > 0 && !rule.repair.is_empty();
        let every = match period {
            _ if !repeats => i64::MAX,
            1.. if clock == Clock::Time => period,
            0 if rule.reads.clock && !rule.reads.present => self.program.settings.default_every,
            _ => i64::MAX,
        };
        if rule.daily.is_some() { every.min(DAY) } else { every }
    }

    /// Has an instance checked at its next opportunity.
    #[inline]
    pub fn make_stale(&mut self, rule: RuleId, row: RowId) {
        let is_listed = self.obligations.mark_stale(rule, row);
        // Once this round's checks are over, the next round may be long in coming.
        if !is_listed || self.phase == Phase::AfterChecks {
            self.schedule_check(rule, row, self.phase == Phase::StartOfStep);
        }
    }

    /// As [`make_stale`](Self::make_stale), when nothing has changed but the check just made calls for another.
    pub fn repeat_check(&mut self, rule: RuleId, row: RowId) {
        let samples_through = self.skips.samples_through.max(self.skips.repeats_through);
        let skips = &Skips { samples_through, ..*self.skips };
        Scheduler { skips, obligations: self.obligations, ..*self }.make_stale(rule, row);
    }

    /// Sets a timer for the next moment at which a stale instance is due, which `may_be_this_step`.
    fn schedule_check(&mut self, rule: RuleId, row: RowId, may_be_this_step: bool) {
        let reads = &self.program.rules.temporal(rule).reads;
        let now = self.world.now;
        let Obligations { rules, schedule, .. } = &mut *self.obligations;
        let instance = &mut rules.or_make(rule, Default::default).instances[row];
        // No event is present at a timer, so a condition on present events waits for a round.
        if instance.is_scheduled || reads.present {
            return;
        }
        let Timing { clock, start, end, period } = instance.timing;
        let earliest = schedule.earliest(now.time, instance.serial);
        let earliest_sample = || earliest.max(self.skips.samples_through.saturating_add(1));
        // With no `every`, samples follow `default_every`, which is a time even if the interval is in steps.
        let timer_clock = if period > 0 { clock } else { Clock::Time };
        let due = match instance.began {
            _ if timer_clock == Clock::Steps => next_on_grid(start, period, now.step + i64::from(!may_be_this_step)),
            _ if period > 0 => next_on_grid(start, period, earliest_sample()),
            Some(began) if reads.clock => next_on_grid(began, self.program.settings.default_every, earliest_sample()),
            _ if clock == Clock::Time && start >= earliest => start,
            _ => return,
        };
        let is_past_end = timer_clock == clock && due > end;
        if due < i64::MAX && !is_past_end {
            if period > 0 && due > start.saturating_add(period) {
                shortcut!("sample on demand");
            }
            instance.is_scheduled = true;
            self.obligations.set_timer(timer_clock, due, TimerKind::Check, rule, row);
        }
    }
}

/// The first of `origin`, `origin + period`, … that is not before `earliest`.
fn next_on_grid(origin: i64, period: i64, earliest: i64) -> i64 {
    let behind = u64::try_from(i128::from(earliest) - i128::from(origin)).unwrap_or(0);
    origin.saturating_add_unsigned(behind.div_ceil(period as u64).saturating_mul(period as u64))
}
