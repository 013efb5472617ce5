//! What inputs with an `id` were told, so that repeating one returns the first answer and counts once.

use std::collections::VecDeque;
use std::sync::Mutex;

use foldhash::HashMap;

use crate::error::StateError;
use crate::lock;
use crate::store::{Answer, Store, Ticket};
use crate::value::Text;

/// How many are remembered by an engine that has no store.
const MOST_WITHOUT_STORE: usize = 20_000;

/// An agent and an id.
pub(super) type Key = (Text, Text);

#[derive(Default)]
struct Remembered {
    answers: HashMap<Key, (Answer, Option<Ticket>)>,
    oldest_first: VecDeque<Key>,
}

/// With a store, this holds only the answers that are still on their way to it.
#[derive(Default)]
pub(super) struct Answers(Mutex<Remembered>);

pub(super) fn has_failed(ticket: Option<&Ticket>) -> bool {
    matches!(ticket.and_then(Ticket::outcome), Some(Err(_)))
}

impl Answers {
    /// The first answer, and the ticket to wait for before it is given again.
    pub fn find(&self, key: &Key, store: Option<&Store>) -> Result<Option<(Answer, Option<Ticket>)>, StateError> {
        if let Some(known) = lock(&self.0).answers.get(key).filter(|(_, ticket)| !has_failed(ticket.as_ref())) {
            return Ok(Some(known.clone()));
        }
        let stored = store.map(|store| store.disk.answer(&key.0, &key.1)).transpose()?.flatten();
        stored.map(|json| Ok((Answer::decode(&json)?, None))).transpose()
    }

    pub fn remember(&self, key: Key, answer: Answer, ticket: Option<Ticket>) {
        let Remembered { answers, oldest_first } = &mut *lock(&self.0);
        let is_full = oldest_first.len() >= MOST_WITHOUT_STORE;
        let is_spent = |known: Option<&(Answer, Option<Ticket>)>| {
            known.is_none_or(|(_, ticket)| ticket.as_ref().map_or(is_full, |ticket| ticket.outcome().is_some()))
        };
        for _ in 0..2 {
            if let Some(oldest) = oldest_first.pop_front_if(|oldest| is_spent(answers.get(oldest))) {
                answers.remove(&oldest);
            }
        }
        oldest_first.push_back(key.clone());
        answers.insert(key, (answer, ticket));
    }
}
