//! What inputs with an `id` were told, so that repeating one returns the first answer and counts once.
//!
//! Ids belong to one life of an agent. Another agent that later takes the name may use them all again.

use std::collections::VecDeque;
use std::sync::Mutex;

use foldhash::HashMap;

use crate::error::{InputError, InputErrorKind};
use crate::input::{Body, Input};
use crate::lock;
use crate::monitor::Program;
use crate::output::Output;
use crate::store::{Answer, Question, Scope, Store, Ticket};
use crate::value::{Short, Text};

/// How many are remembered by an engine that has no store.
const MOST_WITHOUT_STORE: usize = 20_000;

/// The agent and the id.
type Key = (Text, Text);

/// `None` if the input has no id. This must come before its step, which takes out the arguments.
#[inline(always)]
pub(super) fn question(agent: &Text, input: &Input) -> Option<Question> {
    Some(new_question(agent, input.id.as_deref()?, input))
}

#[inline(never)]
fn new_question(agent: &Text, id: &str, input: &Input) -> Question {
    let scope = match input.body {
        Body::End => Scope::End,
        Body::Tick if input.is_tick_for_all() => Scope::Tick,
        _ => Scope::Life,
    };
    // A host that has made no promise must not be given the answer to one that did.
    let digest = Answer::digest(&input.body) ^ u64::from(input.is_rewritable);
    Question { agent: agent.clone(), id: id.into(), digest, scope }
}

#[derive(Clone)]
struct Known {
    answer: Answer,
    scope: Scope,
    /// The number of the agent that was told.
    life: u64,
    /// The change that stores it, which must be made before it is given again.
    ticket: Option<Ticket>,
}

#[derive(Default)]
struct Remembered {
    answers: HashMap<Key, Known>,
    oldest_first: VecDeque<Key>,
}

/// The newest answers. With a store, this needs only those that are still on their way to it.
#[derive(Default)]
pub(super) struct Answers(Mutex<Remembered>);

/// The outputs of an earlier input, and the change to wait for.
pub(super) type Repeat = (Vec<Output>, Option<Ticket>);

impl Answers {
    /// The first answer to a question, if it has had one. `life` is the number of the agent that has the name now, if
    /// any does. An id that was used for another input is an error.
    #[inline(never)]
    pub fn find(
        &self,
        question: &Question,
        input: &Input,
        program: &Program,
        life: Option<u64>,
        store: Option<&Store>,
    ) -> Result<Option<Repeat>, InputError> {
        let Question { agent, id, digest, .. } = question;
        let counts = |known: &&Known| {
            let is_for_this_agent = known.scope != Scope::Life || Some(known.life) == life;
            is_for_this_agent && !known.ticket.as_ref().is_some_and(Ticket::is_settled)
        };
        let remembered = lock(&self.0).answers.get(&(agent.clone(), id.clone())).filter(counts).cloned();
        let found = match (remembered, store) {
            (Some(known), _) => Some((known.scope, known.answer, known.ticket)),
            (None, Some(store)) => store.answer(agent, id)?.map(|(scope, answer)| (scope, answer, None)),
            (None, None) => None,
        };
        let Some((scope, mut answer, ticket)) = found else { return Ok(None) };
        match scope {
            Scope::Life if life.is_none() => return Ok(None),
            Scope::End if life.is_some() || answer.digest != *digest => return Ok(None),
            _ if answer.digest == *digest => {}
            _ => {
                let message = format!("the id {} was used for another input of this agent", Short(&id.clone().into()));
                return Err(InputError::new(InputErrorKind::Malformed, message));
            }
        }
        answer.restore_arguments(input, program);
        Ok(Some((answer.outputs, ticket)))
    }

    #[inline(never)]
    pub fn remember(&self, question: Question, life: u64, outputs: Vec<Output>, ticket: Option<Ticket>) {
        let Remembered { answers, oldest_first } = &mut *lock(&self.0);
        let is_full = oldest_first.len() >= MOST_WITHOUT_STORE;
        let can_go = |known: Option<&Known>| match known.map(|known| &known.ticket) {
            Some(Some(ticket)) => ticket.is_settled(),
            Some(None) => is_full,
            None => true,
        };
        // Two go for each that comes, so that what a burst left behind drains away.
        for _ in 0..2 {
            if let Some(oldest) = oldest_first.pop_front_if(|oldest| can_go(answers.get(oldest))) {
                answers.remove(&oldest);
            }
        }
        let Question { agent, id, digest, scope } = question;
        let key = (agent, id);
        // An id that a later agent uses again keeps its place in the line.
        if answers.insert(key.clone(), Known { answer: Answer { digest, outputs }, scope, life, ticket }).is_none() {
            oldest_first.push_back(key);
        }
    }
}
