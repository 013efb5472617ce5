//! Moves an agent's clock, and fires what falls due on the way.
//!
//! A move on which something falls due is a *jump*. It stops at each *moment* for which a timer is set, and checks the
//! instances that are due as a round would. One wrong timestamp could ask for billions of samples, so the engine can
//! have a long jump rehearsed on a copy of the agent, and refuse it.

use super::checks::Cause;
use super::effects::ACTION_WORK;
use super::schedule::{Scheduler, Skips};
use super::{MAX_ROUNDS, Phase, Run, Scratch};
use crate::input::Body;
use crate::lang::ir::Operator;
use crate::monitor::agent::{Obligations, Timing};
use crate::monitor::state::{Clock, Timer, TimerKind};
use crate::monitor::{Agent, Program, StepContext};
use crate::value::Time;

/// The work that each repeated check adds to that of a jump.
const WORK_PER_CHECK: usize = 64 + ACTION_WORK as usize;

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

/// One jump, and how far it has come.
struct Jump {
    to: Time,
    /// The last time whose timers fire.
    last: i64,
    /// How many timers there were at the start. Firing those is not held against the jump.
    already_set: usize,
    checks: usize,
    /// The latest moment, and how many times in a row the jump has stopped at it.
    moment: i64,
    stops_at_moment: usize,
}

impl Jump {
    fn repeated_checks(&self) -> usize {
        self.checks.saturating_sub(self.already_set)
    }
}

impl Run<'_> {
    /// Moves the clock to `time`, which must not be before it.
    #[inline]
    pub fn advance(&mut self, time: Time, pace: Pace) {
        if self.agent.obligations.schedule.next_due(Clock::Time).min(self.agent.world.next_expiry()) <= time.0 {
            self.jump(time, pace);
        }
        self.agent.world.now.time = time;
        if pace.is_inclusive() {
            self.agent.obligations.note_fired(time);
        }
    }

    /// Finds out what a jump would cost by making it on a copy. It stops as soon as the limit is passed.
    ///
    /// If it runs out of time the cost is not known, and the error says why the jump must be refused.
    pub fn rehearse(context: StepContext<'_>, agent: &Agent, time: Time, pace: Pace) -> Result<JumpCost, String> {
        let limit = context.program.settings.limits.clock_jump;
        let mut copy = agent.clone();
        let mut scratch = Scratch::default();
        let mut discarded = Vec::new();
        let mut run = Run::new(StepContext { explain: false, ..context }, &mut copy, &mut scratch, &mut discarded);
        let mut jump = run.begin_jump(time, pace);
        let mut outputs = 0;
        let mut has_forecast = false;
        while let Some(moment) = run.next_moment(&jump) {
            if jump.repeated_checks() > CHECKS_BEFORE_FORECAST && !has_forecast {
                has_forecast = true;
                let checks = forecast(context.program, &run.agent.obligations, time);
                if checks > limit {
                    return Ok(JumpCost { checks, outputs: 0 });
                }
            }
            if jump.repeated_checks() > limit {
                break;
            }
            run.stop_at(moment, &mut jump);
            outputs += run.reporter.discard();
            if run.ran_out_of_time() && run.scratch.workspace.is_out_of_work() {
                let cause = context.program.settings.limits.out_of_time();
                return Err(format!("the clock cannot be moved from {} to {time}: {cause}", agent.clock()));
            }
        }
        Ok(JumpCost { checks: jump.repeated_checks(), outputs: outputs.saturating_sub(jump.already_set) })
    }

    fn jump(&mut self, time: Time, pace: Pace) {
        let mut jump = self.begin_jump(time, pace);
        let mut is_late = false;
        while let Some(moment) = self.next_moment(&jump) {
            self.stop_at(moment, &mut jump);
            if !is_late && self.scratch.workspace.stopwatch().is_up() {
                is_late = true;
                self.hurry(&jump);
            }
        }
        self.agent.strain.is_starved |= self.scratch.workspace.is_out_of_work();
        self.skips = Skips::NONE;
    }

    #[inline(always)]
    fn begin_jump(&mut self, to: Time, pace: Pace) -> Jump {
        let limits = &self.context.program.settings.limits;
        let work = limits.work.saturating_add(limits.clock_jump.saturating_mul(WORK_PER_CHECK));
        self.scratch.workspace.allow_work(work, limits);
        let last = to.0.saturating_sub(i64::from(!pace.is_inclusive())).min(i64::MAX - 1);
        if pace.is_live() {
            self.skips.skip_repeats(last);
        }
        let already_set = self.agent.obligations.schedule.timers(Clock::Time).len();
        Jump { to, last, already_set, checks: 0, moment: i64::MIN, stops_at_moment: 0 }
    }

    /// The next moment of the jump, if it has one. What leaves a window of time before then is moved out of it.
    #[inline(always)]
    fn next_moment(&mut self, jump: &Jump) -> Option<i64> {
        loop {
            let due = self.agent.obligations.schedule.next_due(Clock::Time);
            let expiry = self.agent.world.next_expiry();
            if expiry > due.min(jump.to.0) || expiry == i64::MAX {
                return (due <= jump.last).then_some(due);
            }
            self.agent.world.now.time = Time(expiry);
            self.agent.world.expire(self.context.program, Clock::Time, &mut self.scratch.pending.changes);
            self.follow_late_changes();
        }
    }

    /// Fires the timers that are due at one moment, and checks the instances that they concern.
    #[inline(always)]
    fn stop_at(&mut self, moment: i64, jump: &mut Jump) {
        jump.stops_at_moment = if jump.moment == moment { jump.stops_at_moment + 1 } else { 1 };
        jump.moment = moment;
        let is_too_far = jump.repeated_checks() > self.context.program.settings.limits.clock_jump;
        if (is_too_far || jump.stops_at_moment > MAX_ROUNDS) && !self.skips.is_runaway() {
            self.stop_runaway(jump.to, is_too_far);
        }

        self.agent.world.now.time = Time(moment);
        self.agent.obligations.note_fired(Time(moment));
        let mut scheduler = Scheduler::new(self.context.program, self.agent, &self.skips, Phase::AfterChecks);
        self.scratch.checks.gather_timed(&mut scheduler, Clock::Time);
        let due = self.scratch.checks.len();
        if due == 0 {
            return;
        }
        jump.checks += due;
        self.agent.world.revision += 1;
        let (mut lifecycle, checks) = self.lifecycle_and_checks(Phase::AfterChecks);
        checks.run(&mut lifecycle, Cause::Timer);
        self.finish_timer_round();
    }

    /// For a jump that is out of time, whose samples could only fail from here on.
    #[cold]
    fn hurry(&mut self, jump: &Jump) {
        self.skips.skip_repeats(jump.last);
        let cause = self.context.program.settings.limits.out_of_time();
        self.reporter.error(&self.agent.world, None, format!("samples are skipped until {}: {cause}", jump.to));
    }

    /// A jump is refused beforehand if it is plainly too far. This is for timers that set each other off.
    #[cold]
    fn stop_runaway(&mut self, time: Time, is_too_far: bool) {
        self.skips.skip_runaway(time);
        let count = if is_too_far {
            format!("more than `limits.clock_jump` ({}) times", self.context.program.settings.limits.clock_jump)
        } else {
            format!("more than {MAX_ROUNDS} times at one moment")
        };
        let why =
            format!("countermeasures set off timers {count}; samples and countermeasures are skipped until {time}");
        self.reporter.error(&self.agent.world, None, why);
    }
}

/// The checks that the `always` and `never` instances now being sampled would need to reach `time`.
fn forecast(program: &Program, obligations: &Obligations, time: Time) -> usize {
    let checks = |timer: &Timer| {
        let Timing { clock, end, period, .. } = obligations.instance_of(timer)?.timing;
        // These may be over at any check.
        if clock == Clock::Steps || program.temporal(timer.owner as usize).operator == Operator::Eventually {
            return None;
        }
        let period = if period > 0 { period } else { program.settings.default_every };
        usize::try_from(end.min(time.0).saturating_sub(timer.due) / period).ok()
    };
    let sampling = obligations.schedule.timers(Clock::Time).iter().filter(|timer| timer.kind == TimerKind::Check);
    sampling.filter_map(checks).fold(0, usize::saturating_add)
}
