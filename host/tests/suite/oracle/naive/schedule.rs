//! When an instance is checked, and when it ends.

use jiff::{ToSpan, civil::Date, tz::TimeZone};
use scruple::Value;

use super::solve::{Solver, World};
use super::terms::Env;
use crate::oracle::ast::{Expr, Interval, Policy, SECOND, Temporal};
use crate::oracle::reads::Reads;

#[derive(Clone, Copy, PartialEq)]
pub enum Round {
    /// The first round of a step.
    First,
    /// A round that follows from an earlier one.
    Further,
    Timer,
}

/// What a round holds for an instance.
#[derive(Default)]
pub struct Due {
    pub check: bool,
    pub end: bool,
}

#[derive(Clone)]
pub struct Schedule {
    /// Whether `start`, `end` and `every` are steps, and not nanoseconds.
    in_steps: bool,
    start: i64,
    end: Option<i64>,
    every: Option<i64>,
    reads: Reads,
    default_every: i64,
    /// The time of the start, which a step interval learns when it gets there.
    start_time: Option<i64>,
    /// Timers before this time have fired, or came before the opening.
    timers_from: i64,
    /// The day on which the current `daily` window starts.
    day: Option<Date>,
}

pub fn zone(policy: &Policy) -> TimeZone {
    policy.timezone.map_or(TimeZone::UTC, |name| TimeZone::get(name).expect("a known time zone"))
}

fn daily_window(policy: &Policy, day: Date, from: i64, to: i64) -> (i64, i64) {
    let moment = |minutes: i64| {
        let local = day.at(0, 0, 0, 0) + minutes.minutes();
        zone(policy).to_timestamp(local).expect("a time in range").as_nanosecond() as i64
    };
    (moment(from), moment(if to <= from { to + 24 * 60 } else { to }))
}

impl Schedule {
    /// The schedule of an instance that opens now. `None` is an error.
    pub fn open(policy: &Policy, rule: &Temporal, reads: Reads, solver: Solver, env: &Env) -> Option<Schedule> {
        let World { now, step, .. } = *solver.world;
        let eval = |expr: Option<&Expr>| expr.map_or(Some(None), |expr| solver.eval(expr, env).map(Some));
        let (from, to) = match &rule.interval {
            Interval::Bounds(from, to) => (eval(from.as_ref())?, eval(to.as_ref())?),
            Interval::Within(length) => (None, eval(Some(length))?),
            Interval::None | Interval::Daily(..) => (None, None),
        };
        let every = eval(rule.every.as_ref())?;
        let in_steps = [&from, &to, &every].iter().any(|value| matches!(value, Some(Value::Steps(_))));
        let opening = if in_steps { step } else { now };
        let point = |bound: &Option<Value>| match (bound, in_steps) {
            (None, _) => Some(None),
            (Some(Value::Time(time)), false) => Some(Some(time.as_nanos())),
            (Some(Value::Duration(n)), false) | (Some(Value::Steps(n)), true) => Some(Some(opening.saturating_add(*n))),
            _ => None,
        };
        let may_be_over = from.is_none() && matches!(to, Some(Value::Time(_)));
        let start = point(&from)?.unwrap_or(opening);
        let end = point(&to)?;
        if end.is_some_and(|end| end < start) && !may_be_over {
            return None;
        }
        let every = match (every, in_steps) {
            (None, _) => None,
            (Some(Value::Duration(n)), false) | (Some(Value::Steps(n)), true) if n > 0 => Some(n),
            _ => return None,
        };

        let mut schedule = Schedule {
            in_steps,
            start,
            end,
            every,
            reads,
            default_every: policy.default_every.unwrap_or(60 * SECOND),
            start_time: (!in_steps).then_some(start),
            timers_from: now,
            day: None,
        };
        if let Interval::Daily(..) = rule.interval {
            let today = zone(policy).to_datetime(jiff::Timestamp::from_nanosecond(now.into()).ok()?).date();
            schedule.day = Some(today - 3.days());
            while schedule.end.is_none_or(|end| end < now) {
                schedule = schedule.next_window(policy, rule, now)?;
            }
        }
        Some(schedule)
    }

    /// The next day's schedule, for a `daily` rule.
    pub fn next_window(&self, policy: &Policy, rule: &Temporal, now: i64) -> Option<Schedule> {
        let Interval::Daily(from, to) = rule.interval else { return None };
        let day = self.day? + 1.day();
        let (start, end) = daily_window(policy, day, from, to);
        Some(Schedule { start, end: Some(end), start_time: Some(start), timers_from: now, day: Some(day), ..*self })
    }

    pub fn is_last_step(&self, step: i64) -> bool {
        self.in_steps && self.end == Some(step)
    }

    pub fn is_dormant(&self, now: i64) -> bool {
        self.day.is_some() && now < self.start
    }

    /// The time of the next sample that a timer takes.
    fn next_sample(&self) -> Option<i64> {
        if self.reads.present || (self.in_steps && (self.every.is_some() || !self.reads.clock)) {
            return None;
        }
        let start = self.start_time?;
        if start >= self.timers_from {
            return Some(start);
        }
        let period = self.every.or(self.reads.clock.then_some(self.default_every))?;
        self.timers_from.checked_add((start - self.timers_from).rem_euclid(period))
    }

    pub fn next_timer(&self) -> Option<i64> {
        let end = self.end.filter(|_| !self.in_steps).map(|end| end.max(self.timers_from));
        [self.next_sample(), end].into_iter().flatten().min()
    }

    /// Says what this round holds, and moves past it. `opening` is whether the instance opened in this round.
    pub fn take_due(&mut self, world: &World, round: Round, opening: bool) -> Due {
        let position = if self.in_steps { world.step } else { world.now };
        let inside = self.start <= position && self.end.is_none_or(|end| position <= end);
        let end = self.end.is_some_and(|end| end <= position);
        if round == Round::Timer {
            if self.next_timer() != Some(world.now) {
                return Due::default();
            }
            self.timers_from = world.now + 1;
            return Due { check: inside && !self.reads.present, end: end && !self.in_steps };
        }
        if !self.in_steps {
            return Due { check: inside && self.every.is_none(), end: false };
        }
        if self.start_time.is_none() && self.start <= position {
            self.start_time = Some(world.now);
            self.timers_from = world.now;
        }
        let sampled = |every| (round == Round::First || opening) && (end || (position - self.start) % every == 0);
        Due { check: inside && self.every.is_none_or(sampled), end }
    }
}
