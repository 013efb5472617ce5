//! Moves an agent's clock, and fires what falls due on the way.

use super::{MAX_ROUNDS, Run, Scratch, StepContext};
use crate::input::Body;
use crate::lang::ir::Operator;
use crate::monitor::agent::{Agent, Timing, is_live};
use crate::monitor::state::{Timer, TimerKind};
use crate::value::Time;

/// The work that each repeated check adds to that of a jump.
const WORK_PER_CHECK: usize = 64 + super::ACTION_WORK as usize;

/// After this many checks, an `always` or `never` that is still repeating is taken to go on for the whole jump.
const CHECKS_BEFORE_FORECAST: usize = 10_000;

/// How much one jump of the clock has done, beyond firing the timers that were already set.
#[derive(Clone, Copy, Default)]
pub(crate) struct JumpCost {
    pub checks: usize,
    pub outputs: usize,
}

/// Why the clock moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    /// For an input, which comes before the timers that are due at its time.
    Input,
    /// For a tick, which fires them too.
    Tick,
    /// As `Input`, by a real clock. That cannot be refused, so the samples that it has missed collapse into one.
    Live,
    /// As `Tick`, by a real clock.
    LiveTick,
}

impl Pace {
    #[inline]
    pub fn of(body: &Body, is_live: bool) -> Pace {
        match (matches!(body, Body::Tick), is_live) {
            (false, false) => Pace::Input,
            (true, false) => Pace::Tick,
            (false, true) => Pace::Live,
            (true, true) => Pace::LiveTick,
        }
    }

    #[inline]
    fn is_inclusive(self) -> bool {
        matches!(self, Pace::Tick | Pace::LiveTick)
    }

    #[inline]
    pub fn is_live(self) -> bool {
        matches!(self, Pace::Live | Pace::LiveTick)
    }
}

impl Run<'_> {
    #[inline]
    pub fn advance(&mut self, time: Time, pace: Pace) {
        if self.agent.timers[0].next_due().min(self.agent.world.next_expiry()) <= time.0 {
            self.jump(time, pace, false);
        }
        self.agent.world.now.time = time;
        if pace.is_inclusive() {
            self.agent.fired = (time.0, self.agent.serial);
        }
    }

    /// Finds out what a jump would cost by making it on a copy. It stops as soon as the limit is passed.
    pub fn rehearse(host: StepContext<'_>, agent: &Agent, time: Time, pace: Pace) -> JumpCost {
        let mut copy = agent.clone();
        let mut scratch = Scratch::default();
        let mut outputs = Vec::new();
        Run::new(StepContext { explain: false, ..host }, &mut copy, &mut scratch, &mut outputs).jump(time, pace, true)
    }

    fn jump(&mut self, time: Time, pace: Pace, is_rehearsal: bool) -> JumpCost {
        let limits = &self.program.settings.limits;
        let work = limits.work.saturating_add(limits.clock_jump.saturating_mul(WORK_PER_CHECK));
        self.scratch.bench.machine.work = i64::try_from(work).unwrap_or(i64::MAX);
        let last = time.0.saturating_sub(i64::from(!pace.is_inclusive())).min(i64::MAX - 1);
        let already_set = self.agent.timers[0].len();
        self.collapse_through = if pace.is_live() { last } else { i64::MIN };
        let mut cost = JumpCost::default();
        let mut moments_at_once = (i64::MIN, 0);
        let mut has_forecast = false;
        loop {
            let due = self.agent.timers[0].next_due();
            let expiry = self.agent.world.next_expiry();
            if expiry <= due.min(time.0) && expiry < i64::MAX {
                self.agent.world.now.time = Time(expiry);
                self.agent.world.expire(self.program, false, &mut self.scratch.changes);
                self.propagate(false);
                continue;
            } else if due > last {
                break;
            }
            moments_at_once = (due, if moments_at_once.0 == due { moments_at_once.1 + 1 } else { 1 });
            if is_rehearsal
                && cost.checks > already_set + CHECKS_BEFORE_FORECAST
                && !std::mem::replace(&mut has_forecast, true)
            {
                let checks = self.forecast(time);
                if checks > limits.clock_jump {
                    return JumpCost { checks, outputs: 0 };
                }
            }
            let is_too_far = cost.checks.saturating_sub(already_set) > limits.clock_jump;
            if is_too_far && is_rehearsal {
                break;
            } else if (is_too_far || moments_at_once.1 > MAX_ROUNDS) && !self.is_runaway {
                self.stop_runaway(time, is_too_far);
            }
            cost.checks += self.moment(due);
            if is_rehearsal {
                cost.outputs += self.outputs.drain(..).count();
            }
        }
        self.agent.strain.is_starved |= self.scratch.bench.machine.work < 0;
        self.is_runaway = false;
        self.skip_through = i64::MIN;
        self.collapse_through = i64::MIN;
        JumpCost { checks: cost.checks.saturating_sub(already_set), outputs: cost.outputs.saturating_sub(already_set) }
    }

    /// The checks that the `always` and `never` instances now being sampled would need to reach `time`.
    fn forecast(&self, time: Time) -> usize {
        let checks = |timer: &Timer| {
            let Timing { counts_steps, end, period, .. } =
                self.agent.rules.get(timer.owner as usize)?.instances[timer.row].data.timing;
            let period = if period > 0 { period } else { self.program.settings.default_every };
            let goes_on = !counts_steps && self.temporal(timer.owner as usize).operator != Operator::Eventually;
            usize::try_from(end.min(time.0).saturating_sub(timer.due) / period).ok().filter(|_| goes_on)
        };
        let sampling = self.agent.timers[0]
            .iter()
            .filter(|timer| timer.kind == TimerKind::Check && is_live(&self.agent.rules, timer));
        sampling.filter_map(checks).fold(0, usize::saturating_add)
    }

    /// A jump is refused beforehand if it is plainly too far. This is for timers that set each other off.
    #[cold]
    fn stop_runaway(&mut self, time: Time, is_too_far: bool) {
        self.is_runaway = true;
        self.skip_through = time.0;
        let count = match is_too_far {
            true => format!("more than `limits.clock_jump` ({}) times", self.program.settings.limits.clock_jump),
            false => format!("more than {MAX_ROUNDS} times at one moment"),
        };
        self.emit_error(
            None,
            format!("countermeasures set off timers {count}; samples and countermeasures are skipped until {time}"),
        );
    }

    /// Fires the timers due at one time, and returns how many instances they concern.
    #[inline]
    fn moment(&mut self, due: i64) -> usize {
        self.agent.world.now.time = Time(due);
        self.agent.fired = (due, self.agent.serial);
        while let Some(timer) = self.agent.timers[0].pop_through(due) {
            self.fire(timer, false);
        }
        let count = self.scratch.due.len();
        if count > 0 {
            self.agent.world.version += 1;
            self.again = false;
            self.check_due(true);
            self.finish_timer_round();
        }
        count
    }

    pub(super) fn finish_timer_round(&mut self) {
        self.run_tasks();
        if self.again { self.rounds(1) } else { self.propagate(false) }
    }
}
