//! Puts each `tools/call` to the policy. A call that comes back with the input that the server asked for is a retry,
//! and no new attempt.

use scruple::tools::{Call, Retry, denial_text};

use super::answer::Answer;
use super::gate::Gate;
use super::guard::{Message, Refusal};
use super::wire::{self, INVALID_PARAMS, Id, Object};

/// A client's call that has gone to the server.
pub struct SentCall {
    pub call: Call,
    retry: Retry,
    /// [`Gate::changes`] just after its attempt. While the two are equal, nothing else has happened to the agent.
    changes: u64,
}

/// A call that the server answered with `input_required`.
pub struct PausedCall {
    sent: SentCall,
    /// The `requestState` that its retry must have.
    state: Option<String>,
}

impl Gate {
    /// Gives the call if it may go to the server, and otherwise answers it.
    pub(super) fn gate_call(&mut self, id: &Id, message: &Message<'_>) -> Option<SentCall> {
        let call = match self.read_call(message) {
            Ok(call) => call,
            Err(why) => {
                self.refuse(Refusal::new(Some(id.clone()), INVALID_PARAMS, why));
                return None;
            }
        };
        let verdict = match self.take_paused(&call, message) {
            Some(sent) => self.gate_retry(sent),
            None => self.gate_attempt(call),
        };
        if let Err(why) = &verdict {
            self.deny(id, message, why);
        }
        verdict.ok()
    }

    fn read_call(&self, message: &Message<'_>) -> Result<Call, String> {
        let (tool, arguments) = message.call()?;
        if let Some(tools) = &self.catalogue.tools {
            tools.check_spelling(tool, &arguments)?;
        }
        Ok(Call::new(tool, arguments))
    }

    /// The oldest paused call that `message` is the retry of.
    fn take_paused(&mut self, call: &Call, message: &Message<'_>) -> Option<SentCall> {
        let state = message.text("requestState");
        if state.is_none() && message.param("inputResponses").is_none() {
            return None;
        }
        let (key, _) =
            self.paused.iter().find(|(_, paused)| paused.sent.call == *call && paused.state.as_deref() == state)?;
        let key = key.clone();
        self.paused.remove(&key).map(|paused| paused.sent)
    }

    fn gate_attempt(&mut self, call: Call) -> Result<SentCall, String> {
        let input = call.attempt().agent(self.agent.clone());
        let decision = self.ask(|engine| engine.attempt(input)).inspect_err(|why| super::warn(why))?;
        self.take_outputs(decision.outputs(), 0);
        if decision.is_allowed() || self.is_shadow {
            Ok(SentCall { call, retry: Retry::new(decision), changes: self.changes })
        } else {
            Err(decision.why().unwrap_or_default().into())
        }
    }

    fn gate_retry(&mut self, sent: SentCall) -> Result<SentCall, String> {
        let why = match self.ask(|engine| sent.retry.objection(engine)) {
            Ok(None) => return Ok(sent),
            Ok(Some(denial)) => {
                self.take_outputs(denial.outputs(), 0);
                if self.is_shadow {
                    return Ok(sent);
                }
                denial.why().unwrap_or_default().to_owned()
            }
            Err(why) => why,
        };
        // The attempt stays on record, so this is how it ends.
        _ = self.record(&sent.call, Answer::failure(&why), 0);
        Err(why)
    }

    fn deny(&mut self, id: &Id, message: &Message<'_>, why: &str) {
        let text = denial_text(why);
        if message.param("task").is_some() && message.version().is_none() {
            self.deny_as_task(id, text);
        } else {
            self.answer_with_error(id, &text);
        }
    }

    pub(super) fn answer_with_error(&mut self, id: &Id, text: &str) {
        let line = wire::result(id, &wire::tool_error(text));
        self.send_result(&line, &Object::of(&line).object("result"));
    }

    pub(super) fn await_retry(&mut self, mut sent: SentCall, state: Option<String>) {
        if sent.changes == self.changes {
            _ = self.ask(|engine| {
                sent.retry.excuse_own_effects(engine);
                Ok(())
            });
            // Should the call pause again, time will have passed, and what that changes is not the call's own doing.
            self.changes += 1;
        }
        let key = self.fresh_name();
        self.paused.insert(key, PausedCall { sent, state });
    }
}
