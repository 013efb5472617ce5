//! Works out an instance's interval and period from its rule's bounds, `daily` and `every`.

use jiff::{Timestamp, ToSpan};

use super::evaluate::Evaluator;
use crate::lang::ir::{Query, Temporal};
use crate::monitor::agent::Timing;
use crate::monitor::solve::Solved;
use crate::monitor::state::Clock;
use crate::value::{Short, Value};

/// The timing of an instance that opens now.
#[inline]
pub(super) fn of_new(evaluator: &mut Evaluator<'_>, rule: &Temporal, bindings: &[Value]) -> Solved<Timing> {
    // The usual bounds, a plain `within` or none at all, need no working out.
    if rule.from.is_none() && rule.every.is_none() && rule.daily.is_none() {
        let start = evaluator.world.now.time.0;
        let until = |end| Ok(Timing { clock: Clock::Time, start, end, period: 0 });
        match rule.to.as_ref().map(Query::constant) {
            None => return until(i64::MAX),
            Some(Some(Value::Duration(length))) => return until(start.saturating_add(*length)),
            Some(_) => {}
        }
    }
    work_out(evaluator, rule, bindings)
}

#[inline(never)]
fn work_out(evaluator: &mut Evaluator<'_>, rule: &Temporal, bindings: &[Value]) -> Solved<Timing> {
    let now = evaluator.world.now;
    let mut value = |query: &Option<Query>| query.as_ref().map(|query| evaluator.value(query, bindings)).transpose();
    let from = value(&rule.from)?;
    let to = value(&rule.to)?;
    let every = value(&rule.every)?;
    let clock_of = |value: &Option<Value>| value.as_ref().map(Clock::of);
    let clocks = [clock_of(&from), clock_of(&to), clock_of(&every), rule.daily.map(|_| Clock::Time)];
    let clock = if clocks.contains(&Some(Clock::Steps)) { Clock::Steps } else { Clock::Time };
    let moment = |bound: &Value| match bound {
        Value::Time(time) => Ok(time.0),
        _ => now.plus(bound).ok_or_else(|| {
            format!("the bound {} is {}, not a time, a duration or a number of steps", Short(bound), bound.kind())
        }),
    };
    let start = from.as_ref().map_or(Ok(now.on(clock)), moment)?;
    let end = to.as_ref().map_or(Ok(i64::MAX), moment)?;
    let period = match &every {
        None => 0,
        Some(Value::Duration(period @ 1..) | Value::Steps(period @ 1..)) => *period,
        Some(other) => {
            return Err(format!("`every` needs a positive duration or number of steps, not {}", Short(other)).into());
        }
    };
    if clock == Clock::Steps && clocks.contains(&Some(Clock::Time)) {
        return Err(String::from("the interval mixes steps and durations").into());
    }
    // A deadline that has already passed is no error: the instance is simply late.
    let is_plain_deadline = from.is_none() && matches!(to, Some(Value::Time(_)));
    if end < start && !is_plain_deadline {
        return Err(String::from("the interval ends before it starts").into());
    }
    let timing = Timing { clock, start, end, period };
    Ok(rule.daily.map_or(timing, |daily| next_window(evaluator, daily, Timing { start: i64::MIN, ..timing })))
}

/// The daily window after the one that `timing` has.
pub(super) fn next_window(evaluator: &Evaluator<'_>, daily: [i64; 2], timing: Timing) -> Timing {
    let window = daily_window(daily, &evaluator.program.settings.zone, evaluator.world.now.time.0, timing.start);
    let (start, end) = window.unwrap_or((i64::MAX, i64::MAX));
    Timing { start, end, ..timing }
}

/// The first daily window that starts after `after` and does not end before `now`.
fn daily_window([from, to]: [i64; 2], zone: &jiff::tz::TimeZone, now: i64, after: i64) -> Option<(i64, i64)> {
    const DAY: i64 = 24 * 60;
    let midnight = zone.to_datetime(Timestamp::from_nanosecond(now.into()).ok()?).start_of_day();
    let at = |minutes: i64| {
        i64::try_from(zone.to_timestamp(midnight.checked_add(minutes.minutes()).ok()?).ok()?.as_nanosecond()).ok()
    };
    let window = |day: i64| Some((at(day * DAY + from)?, at(day * DAY + to + if to > from { 0 } else { DAY })?));
    // A change to summer time can skip the whole of a short window.
    (-1..4)
        .filter_map(window)
        .map(|(start, end)| (start, end.max(start)))
        .find(|&(start, end)| start > after && end >= now)
}
