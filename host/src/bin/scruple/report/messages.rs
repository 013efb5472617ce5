//! Places a chat log's outputs by message. Lines cannot do that, since a whole conversation may stand on one.

use std::collections::HashMap;

use scruple::{Engine, Text};

use crate::human;

/// How many facts and obligations may be looked at in all. After that, new bars start where their timeline does.
const MAX_WORK: usize = 5_000_000;

/// Finds the message that opened each obligation, by looking at the agent after each input for ones that are new.
pub struct Messages {
    /// The conversation and the message of the input in hand.
    agent: Text,
    pub current: u64,
    /// For each conversation, the message that opened each obligation, by its rule and bindings.
    openings: HashMap<Text, HashMap<(Text, String), u64>>,
    work: usize,
}

impl Messages {
    pub fn new(agent: &str, current: u64) -> Messages {
        Messages { agent: agent.into(), current, openings: HashMap::new(), work: 0 }
    }

    /// Notes what the input in hand opened, and goes on to the next.
    pub fn advance(&mut self, engine: &Engine, agent: &str, message: u64) {
        if self.work < MAX_WORK
            && let Some(state) = engine.inspect(&self.agent)
        {
            self.work += state.facts.len() + state.obligations.len();
            let before = self.openings.remove(&self.agent).unwrap_or_default();
            let open = state.obligations.iter().map(|open| {
                let key = (open.rule.clone(), human::bindings(open.bindings.iter().map(|(k, v)| (k.as_str(), v))));
                let message = before.get(&key).copied().unwrap_or(self.current);
                (key, message)
            });
            self.openings.insert(state.agent.clone(), open.collect());
        }
        self.agent = agent.into();
        self.current = message;
    }

    /// The message that opened an obligation. One that has not been noted yet was opened by the input in hand.
    pub fn opening(&self, agent: &str, rule: &str, bindings: String) -> Option<u64> {
        let noted = self.openings.get(agent).and_then(|open| open.get(&(rule.into(), bindings)));
        noted.copied().or((self.agent.as_str() == agent && self.work < MAX_WORK).then_some(self.current))
    }
}
