//! Moves the clocks of all agents. That costs only what is due: an idle agent learns of it when it is next used.

use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Instant;

use super::agents::{AgentEntry, AgentHandle};
use super::pending::Pending;
use super::record::Happened;
use super::sweep::{Sweep, Target};
use super::{Engine, Shared, answers, with_run};
use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, DEFAULT_AGENT, Input};
use crate::lock;
use crate::monitor::{Agent, Pace, Run, StepContext};
use crate::output::Output;
use crate::store::{Change, NEVER, Question, Ticked, Unmade, Which};
use crate::value::Time;

/// In a state file with up to this many agents, a tick for all is logged for each at once, idle or not.
const FEW_AGENTS: u64 = 100;

/// The ticks for all agents that skipped the idle ones.
pub(super) struct Ticks {
    /// With no store: an agent that has seen fewer than `count` is behind `last`.
    count: AtomicU64,
    last: AtomicI64,
    /// The same, as a durable store has it.
    stored: Mutex<Ticked>,
}

impl Default for Ticks {
    fn default() -> Self {
        Ticks { count: AtomicU64::new(0), last: AtomicI64::new(i64::MIN), stored: Mutex::default() }
    }
}

impl Ticks {
    #[inline]
    pub fn count(&self) -> u64 {
        self.count.load(Acquire)
    }

    pub fn note_stored(&self, ticked: Ticked) {
        let mut stored = lock(&self.stored);
        *stored = ticked.max(*stored);
    }

    /// The stored tick that an agent has yet to take, if any. One that it took before that was stored counts.
    pub fn skipped(&self, entry: &AgentEntry) -> Option<Ticked> {
        let taken = entry.cached.as_ref()?.ticked;
        Some(*lock(&self.stored)).filter(|last| *last != taken && last.count >= taken.count)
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
        shared.evict_when_due();
        let Some(now) = shared.options.now() else { return Ok(Vec::new()) };
        let tick = |handle: &_, entry: &mut AgentEntry, pending: &mut _, outputs: &mut _| {
            // Another process may have fired it.
            let is_due = entry.cached.as_ref().is_none_or(|cached| cached.due <= now.0);
            if !is_due || now < entry.agent.clock() {
                return Ok(());
            }
            shared.step(handle, entry, &mut Input::new(Body::Tick), Some(now), pending, outputs)
        };
        let mut outputs = Sweep::new(shared.targets(Which::DueBy(now.0))?).run(shared, tick).into_outputs()?;
        outputs.sort_by_key(Output::time);
        self.deliver(&outputs);
        Ok(outputs)
    }

    /// A time before which a tick has nothing to do, unless an input comes first. That may be an input to another
    /// process which [shares](crate::Options::shared) the state.
    pub fn next_deadline(&self) -> Option<Time> {
        let Some(store) = self.0.durable_store() else { return self.0.agents.next_due() };
        // If the store cannot be read, a tick will say so.
        let due = store.next_due().unwrap_or_else(|_| self.0.options.now().unwrap_or_default().0);
        (due < NEVER).then_some(Time(due))
    }

    /// The trace has stopped: ticks every agent to its latest time, and reports the `eventually` instances still open.
    ///
    /// # Errors
    ///
    /// If that jump of the clock would pass `limits.clock_jump`, or cannot be stored.
    pub fn finish(&self) -> Result<Vec<Output>, InputError> {
        let shared = &*self.0;
        shared.follow_store()?;
        let mut outputs = shared.tick_all(Time(shared.latest.load(Relaxed)), None)?;
        for target in shared.targets(Which::All)? {
            shared.look_at(&target, |entry| {
                shared.catch_up_with_ticks(entry, &mut outputs);
                let context = entry.version.context(&shared.options);
                with_run(context, &mut entry.agent, &mut outputs, |run| run.report_pending());
            })?;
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
        let close = |_: &_, entry: &mut _, pending: &mut _, outputs: &mut _| shared.close(entry, pending, outputs);
        let outputs = Sweep::new(shared.targets(Which::All)?).run(shared, close).into_outputs()?;
        self.deliver(&outputs);
        Ok(outputs)
    }
}

impl Shared {
    fn close(
        &self,
        entry: &mut AgentEntry,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let first = outputs.len();
        with_run(entry.version.context(&self.options), &mut entry.agent, outputs, |run| run.close());
        let mut ticket = None;
        if let Some(store) = &self.store {
            let queued = self.queue(store, entry, Happened { ends: true, ..Happened::default() }, &outputs[first..])?;
            pending.writes.push((queued.clone(), first..outputs.len()));
            ticket = Some(queued);
        }
        self.remove_ended(entry, ticket.as_ref());
        Ok(())
    }

    /// With no store: moves an agent's clock to the last tick for all, if that skipped it.
    #[inline]
    pub(super) fn catch_up_with_ticks(&self, entry: &mut AgentEntry, outputs: &mut Vec<Output>) {
        let count = self.ticks.count();
        if entry.ticks_seen != count {
            entry.ticks_seen = count;
            let time = Time(self.ticks.last.load(Relaxed));
            if time >= entry.agent.clock() {
                let context = entry.version.context(&self.options);
                with_run(context, &mut entry.agent, outputs, |run| run.advance(time, Pace::Tick));
            }
        }
    }

    /// Takes one agent through a tick of the host's, as a step of its own. `skips_idle` is that tick, if a store is to
    /// know that the agent has had it.
    pub(super) fn tick_one(
        &self,
        handle: &AgentHandle,
        entry: &mut AgentEntry,
        time: Time,
        skips_idle: Option<Ticked>,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        if let Some((cached, ticked)) = entry.cached.as_mut().zip(skips_idle) {
            cached.ticked = ticked;
        }
        if entry.is_new || time < entry.agent.clock() {
            return Ok(());
        }
        self.step(handle, entry, &mut Input::tick(time), None, pending, outputs)
    }

    /// Takes a tick that names no agent, and waits for the store. Ids belong to agents, so if this tick has one, it is
    /// kept with those of the default agent.
    #[inline(never)]
    pub(super) fn take_tick_for_all(
        &self,
        input: &Input,
        time: Time,
        pending: &mut Pending,
        outputs: &mut Vec<Output>,
    ) -> Result<(), InputError> {
        let question = answers::question(&DEFAULT_AGENT, input);
        if let Some(question) = &question {
            let life = self.agents.find(&DEFAULT_AGENT).map_or(0, |handle| lock(&handle).number);
            if let Some((answer, _)) = self.answers.find(
                question,
                input,
                &self.version().policy.0.program,
                Some(life),
                self.store.as_deref(),
            )? {
                pending.repeated_from = Some(outputs.len());
                outputs.extend(answer);
                return Ok(());
            }
        }
        outputs.append(&mut self.tick_all(time, question)?);
        Ok(())
    }

    /// An agent whose tick fails keeps its timers, and the tick then gets no answer, so that it can be sent again.
    fn tick_all(&self, time: Time, question: Option<Question>) -> Result<Vec<Output>, InputError> {
        let head = self.follow_store()?;
        let is_latest = time.0 >= self.latest.load(Relaxed);
        let skips_idle =
            is_latest && (self.store.is_none() || head.as_ref().is_some_and(|head| head.agents > FEW_AGENTS));
        let ticked = head.filter(|_| skips_idle).map(|head| Ticked { count: head.ticked.count + 1, time: time.0 });
        let targets = self.targets(if skips_idle { Which::DueBy(time.0) } else { Which::All })?;
        self.admit_tick(&targets, time, is_latest)?;

        let mut tick = |handle: &_, entry: &mut _, pending: &mut _, outputs: &mut _| {
            self.tick_one(handle, entry, time, ticked, pending, outputs)
        };
        let mut sweep = Sweep::new(targets);
        let mut ending = None;
        while ending.is_none() || !sweep.is_done() {
            sweep.take(self, &mut tick);
            // The tick's end is queued right behind its last steps, so that they share a transaction.
            let store = self.store.as_ref().filter(|_| sweep.is_done() && (ticked.is_some() || question.is_some()));
            ending = Some(store.and_then(|store| {
                let steps = sweep.changes()?;
                let outputs = if question.is_some() { sweep.outputs.clone() } else { Vec::new() };
                let change = Change::Tick { skipped_idle: ticked, question: question.clone(), outputs, steps };
                Some(store.wait(&store.queue(change)))
            }));
            sweep.sync(self);
        }
        if let Some(Some(Err(Unmade::Failed(error)))) = ending {
            sweep.error = Some(error.into());
        }
        let mut outputs = sweep.into_outputs()?;
        outputs.sort_by_key(Output::time);
        self.note_time(time);
        if self.store.is_none() {
            self.note_tick(time, skips_idle, question, &outputs);
        } else if ticked.is_some() {
            // The outputs must be given in any case, and a later read will do.
            _ = self.follow_store();
        }
        Ok(outputs)
    }

    /// What a store would otherwise keep of a tick for all.
    fn note_tick(&self, time: Time, skips_idle: bool, question: Option<Question>, outputs: &[Output]) {
        if skips_idle {
            self.ticks.last.fetch_max(time.0, Relaxed);
            self.ticks.count.fetch_add(1, Release);
        }
        if let Some(question) = question {
            self.answers.remember(question, 0, outputs.to_vec(), None);
        }
    }

    /// Refuses a tick that is before every agent's clock, or too far ahead. An agent that cannot be read fails by itself
    /// later.
    fn admit_tick(&self, targets: &[Target], time: Time, is_latest: bool) -> Result<(), InputError> {
        let mut checks = 0usize;
        let mut earliest = None::<Time>;
        for target in targets {
            _ = self.look_at(target, |entry| {
                checks = checks.saturating_add(entry.agent.checks_until(time, &entry.version.policy.0.program));
                let clock = self.clock_of(entry);
                earliest = Some(earliest.map_or(clock, |earliest| earliest.min(clock)));
                if let Some(cached) = &mut entry.cached {
                    cached.used = Some(Instant::now());
                }
            });
        }
        if let Some(clock) = earliest.filter(|clock| !is_latest && time < *clock) {
            let message = format!("the time {time} is before the clock of every agent; the earliest is at {clock}");
            return Err(InputError::new(InputErrorKind::OutOfOrder, message));
        }
        if checks > 0 && checks > self.version().policy.0.program.settings.limits.clock_jump {
            let mut emitted = 0;
            for target in targets {
                let checked = self.look_at(target, |entry| {
                    check_clock_jump(entry.version.context(&self.options), &entry.agent, time, Pace::Tick, &mut emitted)
                });
                checked.ok().flatten().transpose()?;
            }
        }
        Ok(())
    }

    /// An agent's clock, counting a tick that skipped it.
    pub(super) fn clock_of(&self, entry: &AgentEntry) -> Time {
        let in_memory = (entry.ticks_seen != self.ticks.count()).then(|| self.ticks.last.load(Relaxed));
        let skipped = in_memory.or_else(|| Some(self.ticks.skipped(entry)?.time));
        entry.agent.clock().max(Time(skipped.unwrap_or(i64::MIN)))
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
    let cost = Run::rehearse(StepContext { plugins: context.unrecorded_plugins, ..context }, agent, time, pace)
        .map_err(|why| InputError::new(InputErrorKind::Limit, why))?;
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
