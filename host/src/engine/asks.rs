//! Finds asks. Each is part of its agent, so all that is kept here, or by a durable store, is which agent has which ID.

use std::collections::BTreeSet;

use foldhash::HashMap;
use sha2::{Digest, Sha256};

use super::{Engine, Shared};
use crate::error::{InputError, InputErrorKind, StateError};
use crate::input::Input;
use crate::lock;
use crate::monitor::{Agent, Ask, AskIndex, not_waiting};
use crate::output::Output;
use crate::value::Text;

/// For how many names an engine with no state file counts asks. Past that, all go on from the highest count.
const MOST_COUNTED: usize = 1_000_000;

/// The index of an engine whose agents are in memory.
#[derive(Default)]
pub(super) struct Register {
    /// Each ID with its agent.
    ids: BTreeSet<(String, Text)>,
    by_agent: HashMap<Text, Vec<(String, bool)>>,
    /// By a digest of the agent's name. A count outlasts its agent, so that the next one of that name gets other IDs.
    raised: HashMap<u128, u64>,
    /// The count of a name that has none.
    least_raised: u64,
}

fn digest(agent: &str) -> u128 {
    Sha256::digest(agent).iter().take(16).fold(0, |number, byte| number << 8 | u128::from(*byte))
}

impl Register {
    fn put(&mut self, agent: &Text, index: AskIndex) {
        self.drop_ids(agent);
        self.ids.extend(index.ids.iter().map(|(id, _)| (id.clone(), agent.clone())));
        self.by_agent.insert(agent.clone(), index.ids);
        if self.raised.len() >= MOST_COUNTED {
            self.least_raised = self.raised.drain().map(|(_, count)| count).fold(self.least_raised, u64::max);
        }
        self.raised.insert(digest(agent), index.raised);
    }

    pub fn drop_ids(&mut self, agent: &Text) {
        for (id, _) in self.by_agent.remove(agent).unwrap_or_default() {
            self.ids.remove(&(id, agent.clone()));
        }
    }

    fn agents_with(&self, id: &str) -> Vec<Text> {
        let from = self.ids.range((id.to_owned(), Text::default())..);
        from.take_while(|(other, _)| other == id).map(|(_, agent)| agent.clone()).collect()
    }

    fn asking_agents(&self) -> Vec<Text> {
        let asking = self.by_agent.iter().filter(|(_, ids)| ids.iter().any(|(_, waits)| *waits));
        asking.map(|(agent, _)| agent.clone()).collect()
    }
}

impl Engine {
    /// The asks that wait for a person, oldest first. Answer one with [`Input::approve`] or [`Input::refuse`].
    ///
    /// # Errors
    ///
    /// If the store cannot be read.
    pub fn asks(&self) -> Result<Vec<Ask>, StateError> {
        let shared = &*self.0;
        let mut agents = match shared.durable_store() {
            Some(store) => store.asking_agents()?.into_iter().map(Text::from).collect(),
            None => lock(&shared.asks).asking_agents(),
        };
        agents.sort();
        let mut asks = Vec::new();
        for agent in &agents {
            asks.append(&mut shared.waiting_asks(agent)?);
        }
        asks.sort_by_key(|ask| ask.time);
        Ok(asks)
    }

    /// Submits a step of a scenario. Its answer to an ask may name the action or a rule, or with `""` any ask, in
    /// place of the ID. It then goes to the oldest such ask.
    pub(super) fn submit_scripted(&self, input: Input) -> Result<Vec<Output>, InputError> {
        let Some(name) = input.given_ask() else { return self.submit(input) };
        let is_meant = |ask: &Ask| {
            let mut names = [&ask.id, &ask.action].into_iter().chain(&ask.rules);
            input.given_agent().is_none_or(|agent| *ask.agent == *agent)
                && (name.is_empty() || names.any(|own| own.as_str() == name))
        };
        match self.asks()?.into_iter().find(is_meant) {
            Some(ask) => self.submit(input.answering(ask.id)),
            None => Err(InputError::new(InputErrorKind::NotWaiting, "no such ask is waiting")),
        }
    }
}

impl Shared {
    pub(super) fn waiting_asks(&self, agent: &Text) -> Result<Vec<Ask>, StateError> {
        let Some(target) = self.target(agent) else { return Ok(Vec::new()) };
        let asks = self.look_at(&target, |entry| entry.agent.waiting_asks(&entry.version.policy.0.program))?;
        Ok(asks.unwrap_or_default())
    }

    #[cold]
    pub(super) fn agent_of_ask(&self, id: &str) -> Result<Text, InputError> {
        let agents = match self.durable_store() {
            Some(store) => store.agents_with_ask(id)?.into_iter().map(Text::from).collect(),
            None => lock(&self.asks).agents_with(id),
        };
        match &agents[..] {
            [] => Err(not_waiting(id)),
            [agent] => Ok(agent.clone()),
            _ => {
                let message = format!("several agents have an ask with the ID {id}; say which with `agent`");
                Err(InputError::new(InputErrorKind::NotWaiting, message))
            }
        }
    }

    /// How many asks have been raised under this name.
    #[cold]
    pub(super) fn asks_raised(&self, agent: &str) -> Result<u64, String> {
        if let Some(store) = self.durable_store() {
            return store.asks_raised(agent).map_err(|error| error.to_string());
        }
        let register = lock(&self.asks);
        Ok(register.raised.get(&digest(agent)).copied().unwrap_or(register.least_raised))
    }

    /// Notes an agent's asks after one was raised or answered. Gives them back if it is for a store to do that.
    #[cold]
    pub(super) fn index_asks(&self, agent: &Agent) -> Option<AskIndex> {
        let index = agent.ask_index();
        if self.is_durable() {
            return Some(index);
        }
        lock(&self.asks).put(&agent.name, index);
        None
    }

    /// Whether an attempt that was given this answer under its id is to be judged again, since its ask no longer waits.
    /// An observer has recorded it as done, so there it never is.
    #[inline(never)]
    pub(super) fn reopens(&self, answer: &[Output], agent: &Agent, input: &mut Input) -> bool {
        let ask = answer.iter().find(|output| output.is_decision).and_then(Output::ask);
        let reopens = !self.options.observe && ask.is_some_and(|ask| agent.must_await(ask).is_err());
        if reopens {
            // It may still have the time at which it was first sent, and the answer has moved the clock on from that.
            input.time = input.time.map(|time| time.max(agent.clock()));
        }
        reopens
    }
}
