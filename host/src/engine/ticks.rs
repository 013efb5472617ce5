//! Moves the clocks of all agents. That costs only what is due: an idle agent learns of it when it is next used.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI64, AtomicU64};

use super::agents::{Occupant, Seat};
use super::answers::{Key, has_failed};
use super::recorded::{Change, record};
use super::submit::Unsynced;
use super::{Engine, Shared, Timing, run};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, DEFAULT_AGENT, Input};
use crate::lock;
use crate::monitor::{Agent, Pace, Run, StepContext};
use crate::output::Output;
use crate::store::{Answer, Audit, Ticket, Write};
use crate::value::Time;

/// One agent's share of a tick.
type Ticked = Result<(Option<Unsynced>, Vec<Output>), InputError>;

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

impl Engine {
    /// Fires what is due by the engine's [clock](crate::Options::clock). Samples that were missed collapse into one.
    ///
    /// # Errors
    ///
    /// If nothing of it could be stored. What was due is then still due.
    pub fn tick(&self) -> Result<Vec<Output>, InputError> {
        let shared = &*self.0;
        let mut outputs = Vec::new();
        if let Some(now) = shared.options.now() {
            shared.tick_each(shared.agents.due_by(now), now, true, None, &mut outputs)?;
        }
        self.deliver(&outputs);
        Ok(outputs)
    }

    /// A time before which a tick has nothing to do, unless an input comes first.
    pub fn next_deadline(&self) -> Option<Time> {
        self.0.agents.next_due()
    }

    /// The trace has stopped: ticks every agent to its latest time, and reports the `eventually` instances still open.
    ///
    /// # Errors
    ///
    /// If that jump of the clock would pass `limits.clock_jump`, or cannot be stored.
    pub fn finish(&self) -> Result<Vec<Output>, InputError> {
        let shared = &*self.0;
        let mut outputs = Vec::new();
        shared.tick_all(Time(shared.latest.load(Relaxed)), None, &mut outputs)?;
        for seat in shared.agents.all() {
            let occupant = &mut *lock(&seat);
            shared.catch_up(occupant, &mut outputs);
            run(shared.host(&occupant.term), &mut occupant.agent, &mut outputs, |run| run.report_pending());
        }
        self.deliver(&outputs);
        Ok(outputs)
    }

    /// Ends every agent at its own last time.
    ///
    /// # Errors
    ///
    /// If no agent's end could be stored. One whose end is not stored goes on.
    pub fn close(&self) -> Result<Vec<Output>, InputError> {
        let shared = &*self.0;
        let mut outputs = Vec::new();
        let mut outcome = Ok(());
        for seat in shared.agents.all() {
            let occupant = &mut *lock(&seat);
            let first = outputs.len();
            if let Err(error) = if occupant.has_left { Ok(()) } else { shared.close(&seat, occupant, &mut outputs) } {
                outputs.truncate(first);
                outcome = Err(error);
            }
        }
        self.deliver(&outputs);
        if outputs.is_empty() { outcome.map(|()| outputs) } else { Ok(outputs) }
    }
}

impl Shared {
    fn close(&self, seat: &Seat, occupant: &mut Occupant, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        self.keep_current(seat, occupant)?;
        let term = occupant.term.clone();
        let first = outputs.len();
        self.catch_up(occupant, outputs);
        run(self.host(&term), &mut occupant.agent, outputs, |run| run.close());
        if let Some(store) = &self.store {
            let ticket = record(store, occupant, Change::End, |batch| {
                batch.log(None, &mut outputs[first..], &Audit::new(&term.policy))
            });
            store.wait(&ticket).inspect_err(|_| _ = self.mend(seat, occupant))?;
        }
        self.agents.remove(occupant);
        Ok(())
    }

    #[inline]
    pub(super) fn catch_up(&self, occupant: &mut Occupant, outputs: &mut Vec<Output>) {
        let count = self.ticks.count();
        if std::mem::replace(&mut occupant.ticks_seen, count) != count {
            let time = Time(self.ticks.last.load(Relaxed));
            if time >= occupant.agent.clock() {
                run(self.host(&occupant.term), &mut occupant.agent, outputs, |run| run.advance(time, Pace::Tick));
            }
        }
    }

    /// The id of a tick for all counts among those of the default agent.
    #[inline(never)]
    pub(super) fn tick_all_once(
        &self,
        input: &mut Input,
        time: Time,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let key = input.id.as_deref().map(|id| (DEFAULT_AGENT.clone(), id.into()));
        let Some((answer, ticket)) = key.as_ref().map(|key| self.earlier_answer(key, input)).transpose()?.flatten()
        else {
            return self.tick_all(time, key, outputs);
        };
        self.store.iter().zip(&ticket).try_for_each(|(store, ticket)| store.wait(ticket))?;
        outputs.extend(answer.outputs);
        Ok(())
    }

    fn tick_all(&self, time: Time, key: Option<Key>, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        let is_latest = time.0 >= self.latest.load(Relaxed);
        // A store must know of every clock that moves.
        let is_lazy = is_latest && self.store.is_none();
        let seats = if is_lazy { self.agents.due_by(time) } else { self.agents.all() };
        let mut checks = 0usize;
        let mut earliest = None::<Time>;
        for seat in &seats {
            let occupant = &mut *lock(seat);
            self.catch_up(occupant, outputs);
            checks = checks.saturating_add(occupant.agent.checks_until(time, &occupant.term.policy.0.program));
            earliest = earliest.into_iter().chain([occupant.agent.clock()]).min();
        }
        if let Some(clock) = earliest.filter(|clock| !is_latest && time < *clock) {
            let message = format!("the time {time} is before the clock of every agent; the earliest is at {clock}");
            return Err(InputError::new(InputErrorKind::OutOfOrder, message));
        } else if checks > 0 && checks > self.term().policy.0.program.settings.limits.clock_jump {
            let mut emitted = 0;
            for occupant in seats.iter().map(|seat| lock(seat)) {
                rehearse(self.host(&occupant.term), &occupant.agent, time, Pace::Tick, &mut emitted)?;
            }
        }
        self.tick_each(seats, time, false, key, outputs)?;
        self.note_time(time);
        if is_lazy {
            self.ticks.last.fetch_max(time.0, Relaxed);
            self.ticks.count.fetch_add(1, Release);
        }
        Ok(())
    }

    /// An agent whose tick fails keeps its timers. That is an error only if no other agent has outputs to give.
    fn tick_each(
        &self,
        seats: Vec<Seat>,
        time: Time,
        is_live: bool,
        key: Option<Key>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let tick = |seat: Seat| {
            let mut occupant = lock(&seat);
            let mut own = Vec::new();
            if occupant.has_left || occupant.is_new || time < occupant.agent.clock() {
                return Ok((None, own));
            }
            let mut input = Input { time: (!is_live).then_some(time), ..Input::new(Body::Tick) };
            let ticket = self.take_at(&seat, &mut occupant, &mut input, Timing(is_live.then_some(time)), &mut own)?;
            Ok((ticket.map(|ticket| Unsynced { seat: seat.clone(), ticket }), own))
        };
        let first = outputs.len();
        let mut outcome = Ok(());
        let taken: Vec<Ticked> = seats.into_iter().map(tick).collect();
        let answered = key.and_then(|key| self.remember_tick(key, &taken));
        for taken in taken {
            match taken
                .and_then(|(unsynced, own)| unsynced.map_or(Ok(()), |unsynced| self.sync(&unsynced)).map(|()| own))
            {
                Ok(own) => outputs.extend(own),
                Err(error) => outcome = Err(error),
            }
        }
        outputs[first..].sort_by_key(Output::time);
        let stored = self.store.iter().zip(&answered).try_for_each(|(store, ticket)| store.wait(ticket));
        if outputs.len() == first { outcome.and(stored.map_err(InputError::from)) } else { Ok(()) }
    }

    /// Queues the answer to a tick for all right behind its agents' steps, unless one of those has failed.
    fn remember_tick(&self, key: Key, taken: &[Ticked]) -> Option<Ticket> {
        let taken: Vec<_> = taken.iter().map(|taken| taken.as_ref().ok()).collect::<Option<_>>()?;
        let mut outputs: Vec<Output> = taken.iter().flat_map(|(_, own)| own.iter().cloned()).collect();
        outputs.sort_by_key(Output::time);
        let answer = Answer { question: Answer::digest(&Body::Tick), outputs };
        let mut is_whole = true;
        let ticket = self.store.as_ref().map(|store| {
            let write = Write::Answer { agent: key.0.clone(), id: key.1.clone(), answer: answer.encode() };
            store.queue(None, |batch| {
                is_whole = !taken.iter().any(|(step, _)| has_failed(step.as_ref().map(|step| &step.ticket)));
                batch.writes.extend(is_whole.then_some(write));
            })
        });
        if is_whole {
            self.answers.remember(key, answer, ticket.clone());
        }
        ticket
    }
}

/// Refuses a jump that would make too many checks for one agent, or bring the `emitted` outputs of all too high.
#[cold]
pub(super) fn rehearse(
    host: StepContext<'_>,
    agent: &Agent,
    time: Time,
    pace: Pace,
    emitted: &mut usize,
) -> Result<(), InputError> {
    if agent.checks_until(time, host.program) == 0 {
        return Ok(());
    }
    let cost = Run::rehearse(host, agent, time, pace);
    let limit = host.program.settings.limits.clock_jump;
    let clock = agent.clock();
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
