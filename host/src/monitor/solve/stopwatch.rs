//! Holds a run to `limits.time`, by a clock that the engine lends.
//!
//! Work counts the same on every machine, but only roughly follows time. So a search looks at the clock after each
//! stretch of work, and a plugin call does at each of the sandbox's ticks. The first look starts the stopwatch, which
//! means that a small step never reads the clock. Running out of time takes away the work that is left, and from there
//! on the step fails closed in the same way.

use std::cell::Cell;
use std::time::Duration;

use super::SearchState;
use crate::monitor::{Limits, WallClock};

/// The work before a part of a step first looks at the clock, and between its later looks.
const FIRST_STRETCH: i64 = 2048;
const STRETCH: i64 = 256;
/// The work that is left, once time is up, for effects that need no condition.
const LAST_WORK: i64 = 100_000;
/// This many checks by timers double the time of a jump, as they add to its work.
const CHECKS_PER_LIMIT: u32 = 100_000;
const MAX_CREDITED_CHECKS: u32 = 10 * CHECKS_PER_LIMIT;

/// The time of one run. Its *parts* are the jump of the clock, the decision and the rest of the step.
#[derive(Default)]
pub(crate) struct Stopwatch {
    /// `None` if the run has no limit in time.
    clock: Option<WallClock>,
    /// When this part first looked at the clock, and when it last did.
    looks: Cell<Option<(Duration, Duration)>>,
    /// What the earlier parts took.
    earlier: Duration,
    timed_checks: u32,
    pub is_explaining: bool,
    /// This part has run out of time.
    is_up: Cell<bool>,
    has_cut_short: Cell<bool>,
}

impl Stopwatch {
    #[inline]
    pub fn new(clock: Option<WallClock>) -> Stopwatch {
        Stopwatch { clock, ..Stopwatch::default() }
    }

    #[inline]
    pub fn note_timed_check(&mut self) {
        self.timed_checks = self.timed_checks.saturating_add(1);
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        self.is_up.get()
    }

    /// Whether any part, or any explanation, has run out of time.
    #[inline]
    pub fn has_cut_short(&self) -> bool {
        self.has_cut_short.get()
    }

    /// Reads the clock. If this gives `false`, the caller must stop what it is doing.
    pub fn has_time(&self, limit: Duration) -> bool {
        let Some(clock) = self.clock else { return true };
        if self.is_up() {
            return false;
        }
        let now = clock();
        let first = self.looks.get().map_or(now, |(first, _)| first);
        self.looks.set(Some((first, now)));
        let own = self.counted(limit);
        let total = self.earlier.saturating_add(own);
        // Explanations stop early, to leave time for verdicts. And a slow decision leaves some for the rules that
        // watch the agent.
        let has_time = if self.is_explaining { total < limit / 2 } else { total < limit || own < limit / 10 };
        if !has_time {
            self.has_cut_short.set(true);
            self.is_up.set(!self.is_explaining);
        }
        has_time
    }

    /// The time that counts against this part.
    fn counted(&self, limit: Duration) -> Duration {
        let taken = self.looks.get().map_or(Duration::ZERO, |(first, last)| last.saturating_sub(first));
        taken.saturating_sub((limit / CHECKS_PER_LIMIT).saturating_mul(self.timed_checks.min(MAX_CREDITED_CHECKS)))
    }

    #[inline]
    fn begin_part(&mut self, limits: &Limits) {
        if self.looks.get().is_some() {
            self.earlier = self.earlier.saturating_add(self.counted(limits.time));
            self.looks.set(None);
            self.is_up.set(false);
        }
        self.timed_checks = 0;
    }
}

impl SearchState {
    /// Begins a part of a step, which may take this much work.
    #[inline]
    pub fn begin_part(&mut self, work: i64, limits: &Limits) {
        self.machine.work = work;
        self.next_look = (work - FIRST_STRETCH).max(0);
        self.stopwatch.begin_part(limits);
    }

    /// Puts another allowance in place of the work that is left, and gives that. The next look comes no later for it.
    pub fn replace_work(&mut self, work: i64) -> i64 {
        let until_look = self.machine.work.saturating_sub(self.next_look).clamp(0, FIRST_STRETCH);
        self.next_look = work.saturating_sub(until_look).max(0);
        std::mem::replace(&mut self.machine.work, work)
    }

    /// Whether work or time has run out.
    #[inline(always)]
    pub fn must_stop(&mut self, limits: &Limits) -> bool {
        self.machine.work < self.next_look && self.look(limits)
    }

    /// Takes away the work that is left if time is up. Gives whether there is none.
    #[cold]
    pub(super) fn look(&mut self, limits: &Limits) -> bool {
        if !self.stopwatch.has_time(limits.time) {
            // Effects stop when the work is as far below zero as it began above it.
            let limit = i64::try_from(limits.work).unwrap_or(i64::MAX).min(i64::MAX / 2);
            self.machine.work = self.machine.work.min((LAST_WORK - limit).min(-1));
        }
        self.next_look = self.machine.work.saturating_sub(STRETCH).max(0);
        self.machine.work < 0
    }

    /// Names the limit that has stopped the step.
    #[cold]
    pub fn why_stopped(&self, limits: &Limits) -> String {
        if self.stopwatch.is_up() { limits.out_of_time() } else { limits.out_of_work() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    thread_local! {
        static MILLISECONDS: Cell<u64> = const { Cell::new(0) };
        static READS: Cell<u32> = const { Cell::new(0) };
    }

    fn clock() -> Duration {
        READS.set(READS.get() + 1);
        Duration::from_millis(MILLISECONDS.get())
    }

    /// A part under the default limits, whose stopwatch has started at 0.
    fn started(clock: Option<WallClock>) -> SearchState {
        let mut state = SearchState { stopwatch: Stopwatch::new(clock), ..SearchState::default() };
        next_part(&mut state, 0);
        state
    }

    fn next_part(state: &mut SearchState, milliseconds: u64) {
        state.begin_part(1 << 20, &Limits::default());
        assert!(!stops_at(state, milliseconds));
    }

    fn stops_at(state: &mut SearchState, milliseconds: u64) -> bool {
        MILLISECONDS.set(milliseconds);
        state.machine.work -= FIRST_STRETCH + 1;
        state.must_stop(&Limits::default())
    }

    #[test]
    fn a_small_step_reads_no_clock() {
        let mut state = SearchState { stopwatch: Stopwatch::new(Some(clock)), ..SearchState::default() };
        state.begin_part(1 << 20, &Limits::default());
        state.machine.work -= 2000;
        assert!(!state.must_stop(&Limits::default()));
        assert_eq!(READS.get(), 0);
    }

    #[test]
    fn parts_share_the_limit_but_each_has_a_tenth() {
        let mut state = started(Some(clock));
        assert!(!stops_at(&mut state, 6000));
        next_part(&mut state, 6000);
        assert!(!stops_at(&mut state, 9999));
        assert!(!state.stopwatch.has_cut_short());
        assert!(stops_at(&mut state, 10_000));
        next_part(&mut state, 10_000);
        assert!(state.stopwatch.has_cut_short());
        assert!(!stops_at(&mut state, 10_999));
        assert!(stops_at(&mut state, 11_000));
    }

    #[test]
    fn a_run_that_is_not_timed_never_stops() {
        let mut state = started(None);
        assert!(!stops_at(&mut state, u64::MAX));
        assert!(!state.stopwatch.has_cut_short());
    }

    #[test]
    fn checks_by_timers_earn_time_for_their_jump_alone() {
        let mut state = started(Some(clock));
        state.stopwatch.timed_checks = 1_000_000;
        assert!(!stops_at(&mut state, 60_000));
        next_part(&mut state, 60_000);
        assert!(!stops_at(&mut state, 69_999));
        assert!(stops_at(&mut state, 70_000));
    }

    #[test]
    fn an_explanation_stops_at_half_and_the_step_goes_on() {
        let mut state = started(Some(clock));
        let of_step = state.replace_work(1 << 20);
        state.stopwatch.is_explaining = true;
        assert!(stops_at(&mut state, 5000));
        state.stopwatch.is_explaining = false;
        state.replace_work(of_step);
        assert!(!stops_at(&mut state, 9999));
        assert!(state.stopwatch.has_cut_short());
    }
}
