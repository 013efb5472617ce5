//! When an instance starts, is sampled and ends.
//!
//! A sample of an instance that nothing has touched would repeat the last one, so only a stale instance has a timer.

use jiff::{Timestamp, ToSpan};

use super::Run;
use crate::lang::ir::{Query, RuleId};
use crate::monitor::agent::Timing;
use crate::monitor::solve::Solved;
use crate::monitor::state::{RowId, TimerKind};
use crate::value::{SECOND, Short, Value};

/// The first of `origin`, `origin + period`, … that is not before `earliest`.
fn next_on_grid(origin: i64, period: i64, earliest: i64) -> i64 {
    let behind = u64::try_from(i128::from(earliest) - i128::from(origin)).unwrap_or(0);
    origin.saturating_add_unsigned(behind.div_ceil(period as u64).saturating_mul(period as u64))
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

impl Run<'_> {
    /// Works out a new instance's timing from its bindings.
    #[inline]
    pub(super) fn timing(&mut self, rule: RuleId, bindings: &[Value]) -> Solved<Timing> {
        let temporal = self.temporal(rule);
        let now = self.agent.world.now;
        // The usual bounds, a plain `within` or none at all, need no working out.
        if let (None, None, None) = (&temporal.from, &temporal.every, temporal.daily) {
            match temporal.to.as_ref().map(Query::constant) {
                None => return Ok(Timing { counts_steps: false, start: now.time.0, end: i64::MAX, period: 0 }),
                Some(Some(Value::Duration(length))) => {
                    return Ok(Timing {
                        counts_steps: false,
                        start: now.time.0,
                        end: now.time.0.saturating_add(*length),
                        period: 0,
                    });
                }
                Some(_) => {}
            }
        }
        self.work_out_timing(rule, bindings)
    }

    #[inline(never)]
    fn work_out_timing(&mut self, rule: RuleId, bindings: &[Value]) -> Solved<Timing> {
        let temporal = self.temporal(rule);
        let now = self.agent.world.now;
        let mut value = |query: &Option<Query>| query.as_ref().map(|query| self.value(query, bindings)).transpose();
        let from = value(&temporal.from)?;
        let to = value(&temporal.to)?;
        let every = value(&temporal.every)?;
        let in_steps = |value: &Option<Value>| value.as_ref().map(|value| matches!(value, Value::Steps(_)));
        let units = [in_steps(&from), in_steps(&to), in_steps(&every), temporal.daily.map(|_| false)];
        let counts_steps = units.contains(&Some(true));
        let moment = |bound: &Value| match bound {
            Value::Time(time) => Ok(time.0),
            _ => now.plus(bound).ok_or_else(|| {
                format!("the bound {} is {}, not a time, a duration or a number of steps", Short(bound), bound.kind())
            }),
        };
        let start = from.as_ref().map_or(Ok(if counts_steps { now.step } else { now.time.0 }), moment)?;
        let end = to.as_ref().map_or(Ok(i64::MAX), moment)?;
        let period = match &every {
            None => 0,
            Some(Value::Duration(period @ 1..) | Value::Steps(period @ 1..)) => *period,
            Some(other) => {
                return Err(
                    format!("`every` needs a positive duration or number of steps, not {}", Short(other)).into()
                );
            }
        };
        if counts_steps && units.contains(&Some(false)) {
            return Err(String::from("the interval mixes steps and durations").into());
        } else if end < start && (from.is_some() || !matches!(to, Some(Value::Time(_)))) {
            return Err(String::from("the interval ends before it starts").into());
        }
        let timing = Timing { counts_steps, start, end, period };
        Ok(temporal.daily.map_or(timing, |daily| self.next_window(daily, Timing { start: i64::MIN, ..timing })))
    }

    /// The daily window after the one that `timing` has.
    pub(super) fn next_window(&self, daily: [i64; 2], timing: Timing) -> Timing {
        let (start, end) = daily_window(daily, &self.program.settings.zone, self.agent.clock().0, timing.start)
            .unwrap_or((i64::MAX, i64::MAX));
        Timing { start, end, ..timing }
    }

    /// Sets the timers of an instance that has just opened.
    #[inline]
    pub(super) fn arm(&mut self, rule: RuleId, row: RowId, before_checks: bool) {
        let temporal = self.temporal(rule);
        let now = self.agent.world.now;
        let Timing { counts_steps, start, end, period } = self.agent.instance(rule, row).timing;
        let clock = if counts_steps { now.step } else { now.time.0 };
        let instance = self.agent.instance(rule, row);
        if start <= clock {
            instance.began.get_or_insert(if counts_steps { now.time.0 } else { start });
        } else if instance.began.is_none() {
            // Inputs stamped with the start are inside the interval, and come before the timers due then.
            self.agent.set_timer(counts_steps, start - i64::from(!counts_steps), TimerKind::Start, rule, row);
        }
        if end < i64::MAX {
            let kind = if temporal.daily.is_some() { TimerKind::DayEnd } else { TimerKind::End };
            self.agent.set_timer(counts_steps, end.max(clock), kind, rule, row);
        }
        // Any other instance is sampled once after a change, and then left alone.
        let repeats =
            temporal.reads.volatile || temporal.reads.calls_plugin() || period > 0 && !temporal.repair.is_empty();
        let repeats_every = match period {
            _ if !repeats => i64::MAX,
            1.. if !counts_steps => period,
            0 if temporal.reads.clock && !temporal.reads.present => self.program.settings.default_every,
            _ => i64::MAX,
        };
        let daily = temporal.daily.map_or(i64::MAX, |_| 86_400 * SECOND);
        self.agent.shortest_period = self.agent.shortest_period.min(repeats_every).min(daily);
        if period > 0 && before_checks {
            self.schedule_check(rule, row, true);
        }
    }

    /// Sets a timer for the next moment at which a stale instance is due. `this_step` says that the current step counts.
    pub(super) fn schedule_check(&mut self, rule: RuleId, row: RowId, this_step: bool) {
        let reads = &self.temporal(rule).reads;
        let now = self.agent.world.now;
        let (fired_at, fired_through) = self.agent.fired;
        let instance = self.agent.instance(rule, row);
        if instance.is_scheduled || reads.present {
            return;
        }
        let Timing { counts_steps, start, end, period } = instance.timing;
        let earliest = now.time.0.saturating_add(i64::from(fired_at == now.time.0 && instance.serial <= fired_through));
        let by_steps = counts_steps && period > 0;
        let due = match instance.began {
            _ if by_steps => next_on_grid(start, period, now.step + i64::from(!this_step)),
            _ if period > 0 => next_on_grid(start, period, earliest.max(self.skip_through.saturating_add(1))),
            Some(began) if reads.clock => next_on_grid(
                began,
                self.program.settings.default_every,
                earliest.max(self.skip_through.saturating_add(1)),
            ),
            _ if !counts_steps && start >= earliest => start,
            _ => return,
        };
        if due < i64::MAX && (due <= end || counts_steps != by_steps) {
            if period > 0 && due > start.saturating_add(period) {
                shortcut!("sample on demand");
            }
            instance.is_scheduled = true;
            self.agent.set_timer(by_steps, due, TimerKind::Check, rule, row);
        }
    }
}
