//! Spares the host from a function that keeps crashing: each crash may cost a whole timeout, and a new instance.
//!
//! Crashes are counted for each agent, so that one agent's arguments do not close the function for the others. Pauses
//! go by the agent's clock and by calls, never by the wall clock, so that a replay gives the same outputs.

use std::{
    collections::HashMap,
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::{
    monitor::plugins::AgentView,
    value::{SECOND, Text, Time, Value},
};

/// Crashes in a row that pause a function for one agent.
const CRASHES: u32 = 5;
/// Agents that, by crashing it with no answer between, pause it for all.
const CRASHING_AGENTS: u32 = 16;
/// The first pause ends after a second, or after this many calls.
const FIRST_PAUSE_CALLS: u32 = 16;
const MAX_DOUBLINGS: u32 = 6;
const MAX_AGENTS: usize = 4096;
/// After this many answers in a row, agents that crashed and never came back are forgotten.
const FORGET_AFTER: u32 = 10_000;

/// The pauses of one function of one variant. They are kept only in memory.
#[derive(Default)]
pub(super) struct BackOff {
    /// Whether `crashes` holds anything. A healthy function's calls take no lock.
    troubled: AtomicBool,
    crashes: Mutex<Crashes>,
}

#[derive(Default)]
struct Crashes {
    agents: HashMap<Text, Streak>,
    /// Counts the agents that began a streak since the last answer.
    all: Streak,
    /// Answers since the last crash.
    answers: u32,
}

/// Crashes in a row, and the pause that they have earned: `nanos` from `since`, or `calls_left` calls if that is sooner.
#[derive(Default)]
struct Streak {
    crashes: u32,
    since: Time,
    nanos: i64,
    calls_left: u32,
}

impl BackOff {
    /// Refuses a call during a pause.
    #[inline]
    pub fn admit(&self, agent: &dyn AgentView) -> Result<(), String> {
        if !self.troubled.load(Ordering::Relaxed) {
            return Ok(());
        }
        agent.identity().map_or(Ok(()), |(name, now)| self.lock().admit(name, now))
    }

    /// Takes note of how a call ended. An error that the plugin returns is an answer.
    #[inline]
    pub fn note(&self, agent: &dyn AgentView, crashed: bool) {
        if (crashed || self.troubled.load(Ordering::Relaxed))
            && let Some((name, now)) = agent.identity()
        {
            let mut crashes = self.lock();
            if crashed {
                crashes.crashed(name, now)
            } else {
                crashes.answered(name)
            }
            self.troubled.store(!crashes.agents.is_empty(), Ordering::Relaxed);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Crashes> {
        crate::lock(&self.crashes)
    }
}

impl Crashes {
    fn admit(&mut self, agent: &Text, now: Time) -> Result<(), String> {
        if let Some(own) = self.agents.get_mut(agent) {
            own.admit(now, "times in a row for this agent")?;
        }
        self.all.admit(now, "agents' calls in a row")
    }

    fn crashed(&mut self, agent: &Text, now: Time) {
        if self.agents.len() >= MAX_AGENTS {
            self.agents.clear();
        }
        let own = self.agents.entry(agent.clone()).or_default();
        own.extend(now, CRASHES);
        if own.crashes == 1 {
            self.all.extend(now, CRASHING_AGENTS);
        }
        self.answers = 0;
    }

    fn answered(&mut self, agent: &Text) {
        self.agents.remove(agent);
        self.all = Streak::default();
        self.answers = self.answers.saturating_add(1);
        if self.answers >= FORGET_AFTER {
            self.agents = HashMap::new();
        }
    }
}

impl Streak {
    fn extend(&mut self, now: Time, tolerated: u32) {
        self.crashes = self.crashes.saturating_add(1);
        if let Some(doublings) = self.crashes.checked_sub(tolerated).map(|extra| extra.min(MAX_DOUBLINGS)) {
            self.since = now;
            self.nanos = SECOND << doublings;
            self.calls_left = FIRST_PAUSE_CALLS << doublings;
        }
    }

    fn admit(&mut self, now: Time, counted: &str) -> Result<(), String> {
        if self.calls_left == 0 || now.as_nanos().saturating_sub(self.since.as_nanos()) >= self.nanos {
            return Ok(());
        }
        self.calls_left -= 1;
        Err(format!(
            "it is backed off for up to {}, having failed {} {counted}",
            Value::Duration(self.nanos),
            self.crashes
        ))
    }
}
