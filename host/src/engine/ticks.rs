//! Moves the clocks of all agents. That costs only what is due: an idle agent learns of it when it is next used.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI64, AtomicU64};

use super::agents::{AgentEntry, AgentHandle};
use super::answers::Question;
use super::record::{Change, queue_change};
use super::submit::Taken;
use super::{Engine, Shared, with_run};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, DEFAULT_AGENT, Input};
use crate::lock;
use crate::monitor::{Agent, Pace, Run, StepContext};
use crate::output::Output;
use crate::store::Ticket;
use crate::value::Time;

/// The ticks for all agents that skipped the idle ones. An agent that has seen fewer than `count` is behind `last`.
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

/// Where a tick's time comes from.
#[derive(Clone, Copy)]
enum Source {
    /// The engine's clock, so samples that were missed collapse into one.
    Clock,
    /// The host, so every sample on the way is taken.
    Host,
}

/// One agent's share of a tick.
#[derive(Default)]
struct AgentTick {
    taken: Taken,
    outputs: Vec<Output>,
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
            shared.tick_each(shared.agents.due_by(now), now, Source::Clock, None, &mut outputs)?;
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
        for handle in shared.agents.all() {
            let entry = &mut *lock(&handle);
            shared.catch_up_with_ticks(entry, &mut outputs);
            with_run(shared.context(&entry.version), &mut entry.agent, &mut outputs, |run| run.report_pending());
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
        for handle in shared.agents.all() {
            let entry = &mut *lock(&handle);
            if entry.is_removed {
                continue;
            }
            let first = outputs.len();
            if let Err(error) = shared.close(&handle, entry, &mut outputs) {
                outputs.truncate(first);
                outcome = Err(error);
            }
        }
        self.deliver(&outputs);
        if outputs.is_empty() { outcome.map(|()| outputs) } else { Ok(outputs) }
    }
}

impl Shared {
    fn close(&self, handle: &AgentHandle, entry: &mut AgentEntry, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        self.bring_up_to_date(handle, entry)?;
        let first = outputs.len();
        self.catch_up_with_ticks(entry, outputs);
        with_run(self.context(&entry.version), &mut entry.agent, outputs, |run| run.close());
        let outputs = &mut outputs[first..];
        let ticket = self.store.as_ref().map(|store| queue_change(store, entry, Change::End, None, None, outputs));
        Ok(self.remove_ended(handle, entry, ticket.as_ref())?)
    }

    /// Moves an agent's clock to the last tick for all, if that skipped it.
    #[inline]
    pub(super) fn catch_up_with_ticks(&self, entry: &mut AgentEntry, outputs: &mut Vec<Output>) {
        let count = self.ticks.count();
        if entry.ticks_seen != count {
            entry.ticks_seen = count;
            let time = Time(self.ticks.last.load(Relaxed));
            if time >= entry.agent.clock() {
                with_run(self.context(&entry.version), &mut entry.agent, outputs, |run| run.advance(time, Pace::Tick));
            }
        }
    }

    /// Takes a tick that names no agent, and waits for the store. Ids belong to agents, so if this tick has one, it is
    /// kept with those of the default agent.
    #[inline(never)]
    pub(super) fn take_tick_for_all(
        &self,
        input: &Input,
        time: Time,
        outputs: &mut Vec<Output>,
    ) -> Result<Taken, InputError> {
        let question = Question::of(&DEFAULT_AGENT, input);
        if let Some(question) = &question
            && let Some((answer, ticket)) = self.answers.find(question, self.store.as_ref())?
        {
            self.wait_for(ticket.as_ref())?;
            outputs.extend(answer.outputs);
            return Ok(Taken { is_repeat: true, unsynced: None });
        }
        self.tick_all(time, question, outputs)?;
        Ok(Taken::default())
    }

    fn tick_all(&self, time: Time, question: Option<Question>, outputs: &mut Vec<Output>) -> Result<(), InputError> {
        let is_latest = time.0 >= self.latest.load(Relaxed);
        // A store must know of every clock that moves.
        let skips_idle = is_latest && self.store.is_none();
        let handles = if skips_idle { self.agents.due_by(time) } else { self.agents.all() };
        let mut checks = 0usize;
        let mut earliest = None::<Time>;
        for handle in &handles {
            let entry = &mut *lock(handle);
            self.catch_up_with_ticks(entry, outputs);
            checks = checks.saturating_add(entry.agent.checks_until(time, &entry.version.policy.0.program));
            let clock = entry.agent.clock();
            earliest = Some(earliest.map_or(clock, |earliest| earliest.min(clock)));
        }
        if let Some(clock) = earliest.filter(|clock| !is_latest && time < *clock) {
            let message = format!("the time {time} is before the clock of every agent; the earliest is at {clock}");
            return Err(InputError::new(InputErrorKind::OutOfOrder, message));
        }
        if checks > 0 && checks > self.version().policy.0.program.settings.limits.clock_jump {
            let mut emitted = 0;
            for handle in &handles {
                let entry = lock(handle);
                check_clock_jump(self.context(&entry.version), &entry.agent, time, Pace::Tick, &mut emitted)?;
            }
        }
        self.tick_each(handles, time, Source::Host, question, outputs)?;
        self.note_time(time);
        if skips_idle {
            self.ticks.last.fetch_max(time.0, Relaxed);
            self.ticks.count.fetch_add(1, Release);
        }
        Ok(())
    }

    /// An agent whose tick fails keeps its timers. That is an error only if no other agent has outputs to give.
    fn tick_each(
        &self,
        handles: Vec<AgentHandle>,
        time: Time,
        source: Source,
        question: Option<Question>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        // All are taken before any is synced, so that the first wait writes them all.
        let ticks: Vec<_> = handles.into_iter().map(|handle| self.tick_one(&handle, time, source)).collect();
        let answer_ticket = question.and_then(|question| self.remember_tick(question, &ticks));
        let first = outputs.len();
        let mut outcome = Ok(());
        for tick in ticks {
            match tick.and_then(|tick| self.sync(&tick.taken).map(|()| tick.outputs)) {
                Ok(own) => outputs.extend(own),
                Err(error) => outcome = Err(error),
            }
        }
        outputs[first..].sort_by_key(Output::time);
        let answer_stored = self.wait_for(answer_ticket.as_ref()).map_err(InputError::from);
        if outputs.len() == first { outcome.and(answer_stored) } else { Ok(()) }
    }

    fn tick_one(&self, handle: &AgentHandle, time: Time, source: Source) -> Result<AgentTick, InputError> {
        let entry = &mut *lock(handle);
        if entry.is_removed || entry.is_new || time < entry.agent.clock() {
            return Ok(AgentTick::default());
        }
        let (mut input, now) = match source {
            Source::Clock => (Input::new(Body::Tick), Some(time)),
            Source::Host => (Input::tick(time), None),
        };
        let mut outputs = Vec::new();
        let taken = self.step(handle, entry, &mut input, now, &mut outputs)?;
        Ok(AgentTick { taken, outputs })
    }

    /// Queues the answer to a tick for all right behind its agents' steps. If one of those has failed there is no
    /// answer, so that the tick can be sent again.
    fn remember_tick(&self, question: Question, ticks: &[Result<AgentTick, InputError>]) -> Option<Ticket> {
        let ticks: Vec<&AgentTick> = ticks.iter().map(|tick| tick.as_ref().ok()).collect::<Option<_>>()?;
        let mut outputs: Vec<Output> = ticks.iter().flat_map(|tick| tick.outputs.iter().cloned()).collect();
        outputs.sort_by_key(Output::time);
        let mut has_failed = false;
        let mut ticket = None;
        if let Some(store) = &self.store {
            let write = question.answer_write(&outputs);
            ticket = Some(store.queue(None, |batch| {
                // Under the queue's lock: a step that has not failed by now can only fail together with the answer.
                has_failed = ticks.iter().flat_map(|tick| &tick.taken.unsynced).any(|(step, _)| step.has_failed());
                if !has_failed {
                    batch.push(write);
                }
            }));
        }
        if !has_failed {
            self.answers.remember(question, outputs, ticket.clone());
        }
        ticket
    }
}

/// Tries a jump of the clock on a copy of the agent. Refuses it if it makes too many checks, or if it brings the
/// outputs that all agents have `emitted` too high.
#[cold]
pub(super) fn check_clock_jump(
    context: StepContext<'_>,
    agent: &Agent,
    time: Time,
    pace: Pace,
    emitted: &mut usize,
) -> Result<(), InputError> {
    if agent.checks_until(time, context.program) == 0 {
        return Ok(());
    }
    let cost = Run::rehearse(context, agent, time, pace).map_err(|why| InputError::new(InputErrorKind::Limit, why))?;
    let limit = context.program.settings.limits.clock_jump;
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
