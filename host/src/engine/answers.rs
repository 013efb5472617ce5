//! What inputs with an `id` were told, so that repeating one returns the first answer and counts once.

use std::collections::VecDeque;
use std::sync::Mutex;

use foldhash::HashMap;

use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, Input};
use crate::lock;
use crate::output::Output;
use crate::store::{Answer, Store, Ticket, Write};
use crate::value::{Short, Text};

/// How many are remembered by an engine that has no store.
const MOST_WITHOUT_STORE: usize = 20_000;

/// Each agent has its own ids.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    agent: Text,
    id: Text,
}

/// An input that has an id.
pub(super) struct Question {
    key: Key,
    /// Tells a true repeat from another input that has the same id.
    digest: u64,
}

impl Question {
    /// `None` if the input has no id. This must come before its step, which takes out the arguments.
    #[inline(always)]
    pub fn of(agent: &Text, input: &Input) -> Option<Question> {
        Some(Question::new(agent, input.id.as_deref()?, &input.body))
    }

    #[inline(never)]
    fn new(agent: &Text, id: &str, body: &Body) -> Question {
        Question { key: Key { agent: agent.clone(), id: id.into() }, digest: Answer::digest(body) }
    }

    /// The write that stores these outputs as its answer.
    pub fn answer_write(&self, outputs: &[Output]) -> Write {
        let Key { agent, id } = self.key.clone();
        Write::Answer { agent, id, answer: Answer::encode(self.digest, outputs) }
    }
}

/// An answer, and the write that must succeed before it is given again.
type Known = (Answer, Option<Ticket>);

#[derive(Default)]
struct Remembered {
    answers: HashMap<Key, Known>,
    oldest_first: VecDeque<Key>,
}

/// The newest answers. With a store, this needs only those that are still on their way to it.
#[derive(Default)]
pub(super) struct Answers(Mutex<Remembered>);

impl Answers {
    /// The first answer to a question, if it has had one. An id that was used for another input is an error.
    #[inline(never)]
    pub fn find(&self, question: &Question, store: Option<&Store>) -> Result<Option<Known>, InputError> {
        let key = &question.key;
        let counts = |(_, ticket): &&Known| !ticket.as_ref().is_some_and(Ticket::has_failed);
        let mut found = lock(&self.0).answers.get(key).filter(counts).cloned();
        if let (None, Some(store)) = (&found, store) {
            found = store.answer(&key.agent, &key.id)?.map(|answer| (answer, None));
        }
        if found.as_ref().is_some_and(|(answer, _)| answer.digest != question.digest) {
            let message = format!("the id {} was used for another input of this agent", Short(&key.id.clone().into()));
            return Err(InputError::new(InputErrorKind::Malformed, message));
        }
        Ok(found)
    }

    #[inline(never)]
    pub fn remember(&self, question: Question, outputs: Vec<Output>, ticket: Option<Ticket>) {
        let Remembered { answers, oldest_first } = &mut *lock(&self.0);
        let is_full = oldest_first.len() >= MOST_WITHOUT_STORE;
        let can_go = |known: Option<&Known>| match known {
            Some((_, Some(ticket))) => ticket.is_settled(),
            Some((_, None)) => is_full,
            None => true,
        };
        // Two go for each that comes, so that what a burst left behind drains away.
        for _ in 0..2 {
            if let Some(oldest) = oldest_first.pop_front_if(|oldest| can_go(answers.get(oldest))) {
                answers.remove(&oldest);
            }
        }
        oldest_first.push_back(question.key.clone());
        answers.insert(question.key, (Answer { digest: question.digest, outputs }, ticket));
    }
}
