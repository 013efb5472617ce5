//! Does one thing to many agents: a tick, a reload or an ending. It goes a page of agents at a time, so that they share
//! syncs and need not all be in memory at once.

use std::collections::VecDeque;

use super::Shared;
use super::agents::{AgentEntry, AgentHandle};
use super::pending::Pending;
use crate::error::{InputError, StateError};
use crate::lock;
use crate::output::Output;
use crate::store::{Ticket, Which};
use crate::value::{Text, Time};

const PAGE: usize = 1000;

/// An agent to visit.
#[derive(Clone)]
pub(super) enum Target {
    Loaded(AgentHandle),
    Stored(Text),
}

/// What is done to one agent, once it is up to date.
pub(super) trait Work:
    FnMut(&AgentHandle, &mut AgentEntry, &mut Pending, &mut Vec<Output>) -> Result<(), InputError>
{
}

impl<F: FnMut(&AgentHandle, &mut AgentEntry, &mut Pending, &mut Vec<Output>) -> Result<(), InputError>> Work for F {}

/// An agent whose visit fails is left as it was, and the others go on.
#[derive(Default)]
pub(super) struct Sweep {
    todo: VecDeque<Visit>,
    /// Taken, and not yet synced.
    in_hand: Vec<Visit>,
    pub outputs: Vec<Output>,
    /// The last failure.
    pub error: Option<InputError>,
}

struct Visit {
    target: Target,
    pending: Pending,
    outputs: Vec<Output>,
    taken: Result<(), InputError>,
}

impl Sweep {
    pub fn new(targets: Vec<Target>) -> Sweep {
        let visit = |target| Visit { target, pending: Pending::default(), outputs: Vec::new(), taken: Ok(()) };
        Sweep { todo: targets.into_iter().map(visit).collect(), ..Sweep::default() }
    }

    pub fn failed(error: InputError) -> Sweep {
        Sweep { error: Some(error), ..Sweep::default() }
    }

    pub fn run(mut self, shared: &Shared, mut work: impl Work) -> Sweep {
        while !self.is_done() {
            self.take(shared, &mut work);
            self.sync(shared);
        }
        self
    }

    pub fn is_done(&self) -> bool {
        self.todo.is_empty()
    }

    /// Visits the next page.
    pub fn take(&mut self, shared: &Shared, work: &mut impl Work) {
        for mut visit in self.todo.drain(..PAGE.min(self.todo.len())) {
            let Visit { target, pending, outputs, .. } = &mut visit;
            let taken = shared.with_agent(target, |handle, entry| {
                shared.bring_up_to_date(handle, entry, pending, outputs)?;
                if entry.is_new { Ok(()) } else { work(handle, entry, pending, outputs) }
            });
            visit.taken = taken.unwrap_or(Ok(()));
            self.in_hand.push(visit);
        }
    }

    /// The changes of the page in hand, each with its outputs, unless any visit has failed.
    pub fn changes(&self) -> Option<Vec<(Ticket, Vec<Output>)>> {
        if self.error.is_some() || self.in_hand.iter().any(|visit| visit.taken.is_err()) {
            return None;
        }
        let mut changes = Vec::new();
        for Visit { pending, outputs, .. } in &self.in_hand {
            changes
                .extend(pending.writes.iter().map(|(ticket, place)| (ticket.clone(), outputs[place.clone()].to_vec())));
        }
        Some(changes)
    }

    /// Waits for the page in hand. The visits that were lost are made again.
    pub fn sync(&mut self, shared: &Shared) {
        for mut visit in self.in_hand.drain(..) {
            let outcome = shared.sync(visit.taken.clone(), &mut visit.pending, &mut visit.outputs);
            self.outputs.append(&mut visit.outputs);
            shared.release(&visit.target);
            match outcome {
                Some(Ok(())) => {}
                Some(Err(error)) => self.error = Some(error),
                None => self.todo.push_back(visit),
            }
        }
    }

    /// A failure is an error only if there are no outputs to give.
    pub fn into_outputs(self) -> Result<Vec<Output>, InputError> {
        match self.error {
            Some(error) if self.outputs.is_empty() => Err(error),
            Some(error) => {
                tracing::warn!(target: "scruple::state", "some agents were left as they were: {error}");
                Ok(self.outputs)
            }
            None => Ok(self.outputs),
        }
    }
}

impl Shared {
    /// These agents: by the store if it keeps them, and otherwise from memory, where every agent may be out of date.
    pub(super) fn targets(&self, which: Which<'_>) -> Result<Vec<Target>, StateError> {
        if let Some(store) = self.durable_store() {
            return Ok(store.agent_names(which)?.into_iter().map(|name| Target::Stored(name.into())).collect());
        }
        let handles = match which {
            Which::DueBy(time) => self.agents.due_by(Time(time)),
            Which::All | Which::NotUnder(_) => self.agents.all(),
        };
        Ok(handles.into_iter().map(Target::Loaded).collect())
    }

    /// Runs `work` under an agent's lock, unless it was in memory only and has ended. It is not yet [loaded](Shared::load).
    pub(super) fn with_agent<T>(
        &self,
        target: &Target,
        work: impl FnOnce(&AgentHandle, &mut AgentEntry) -> T,
    ) -> Option<T> {
        loop {
            let handle = match target {
                Target::Loaded(handle) => handle.clone(),
                Target::Stored(name) => self.agents.find(name).or_else(|| self.add_agent(name, Time(0)).ok())?,
            };
            let entry = &mut *lock(&handle);
            match target {
                Target::Loaded(_) if entry.is_removed => return None,
                Target::Loaded(_) => return Some(work(&handle, entry)),
                Target::Stored(_) if entry.is_removed => {}
                Target::Stored(_) => {
                    let found = work(&handle, entry);
                    self.agents.remove_if_new(entry);
                    return Some(found);
                }
            }
        }
    }

    /// Lends `look` an agent as it is, unless there is no such agent. It writes nothing.
    pub(super) fn look_at<T>(
        &self,
        target: &Target,
        look: impl FnOnce(&mut AgentEntry) -> T,
    ) -> Result<Option<T>, StateError> {
        let found = self.with_agent(target, |_, entry| self.load(entry).map(|()| (!entry.is_new).then(|| look(entry))));
        self.release(target);
        found.unwrap_or(Ok(None))
    }

    /// The agent of this name, if there may be one.
    pub(super) fn target(&self, name: &Text) -> Option<Target> {
        if self.is_durable() { Some(Target::Stored(name.clone())) } else { self.agents.find(name).map(Target::Loaded) }
    }

    fn release(&self, target: &Target) {
        if let Target::Stored(name) = target
            && let Some(handle) = self.agents.find(name)
        {
            self.evict_if_unused(&handle);
        }
    }
}
