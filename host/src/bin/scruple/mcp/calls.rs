//! Makes each `tools/call` an attempt, and a call that comes back with the input that it was asked for no new one.

use scruple::{Decision, Input, Record, Text};

use super::gate::Gate;
use super::guard::{Message, Refusal};
use super::outcomes::Outcome;
use super::wire::{self, INVALID_PARAMS, Id, Object};

/// A call that has gone to the server.
#[derive(Clone)]
pub struct Call {
    pub tool: Text,
    pub arguments: Record,
    decision: Decision,
    /// [`Gate::changes`] just after its attempt.
    changes: u64,
    /// What the gate objects to when nothing but this call has happened since it was allowed. If a reaction took its
    /// price from a fact, that is no reason to refuse its retry.
    excused: Option<Decision>,
}

/// A call that the server answered with `input_required`.
pub struct Retry {
    call: Call,
    state: Option<String>,
}

fn objection(decision: &Decision) -> Option<(&str, &[Text], Option<&str>)> {
    let output = decision.outputs().iter().find(|output| output.is_decision())?;
    Some((output.version(), output.rules(), output.why()))
}

fn version(decision: &Decision) -> Option<&str> {
    objection(decision).map(|(version, ..)| version)
}

impl Gate {
    /// Gives the call if it may go to the server, and otherwise answers it.
    pub(super) fn gate_call(&mut self, id: &Id, message: &Message<'_>) -> Option<Call> {
        let checked = message.call().and_then(|(tool, arguments)| {
            self.catalogue.tools.iter().try_for_each(|tools| tools.check_spelling(tool, &arguments))?;
            Ok((tool, arguments))
        });
        let refuse = |why| self.refuse(Refusal::new(Some(id.clone()), INVALID_PARAMS, why));
        let (tool, arguments) = checked.map_err(refuse).ok()?;
        let state = message.text("requestState");
        let continues = |Retry { call, state: given }: &Retry| {
            call.tool.as_str() == tool && call.arguments == arguments && given.as_deref() == state
        };
        let is_retry = state.is_some() || message.param("inputResponses").is_some();
        let verdict = match is_retry.then(|| self.retries.take(continues)).flatten() {
            Some(retry) => self.gate_retry(retry.call),
            None => self.gate_attempt(tool.into(), arguments),
        };
        verdict.map_err(|why| self.deny(id, message, &why)).ok()
    }

    fn gate_attempt(&mut self, tool: Text, arguments: Record) -> Result<Call, String> {
        let input = Input::attempt(tool.clone(), arguments.clone()).agent(self.agent.clone());
        let decision = self.ask(|engine| engine.attempt(input)).inspect_err(|why| super::warn(why))?;
        self.take_outputs(decision.outputs(), 0);
        if decision.is_allowed() || self.is_shadow {
            Ok(Call { tool, arguments, decision, changes: self.changes, excused: None })
        } else {
            Err(decision.why().unwrap_or_default().into())
        }
    }

    fn gate_retry(&mut self, call: Call) -> Result<Call, String> {
        let why = match self.ask(|engine| engine.reconsider(&call.decision)) {
            Ok(now) if now.is_allowed() || objection(&now) == call.excused.as_ref().and_then(objection) => {
                return Ok(call);
            }
            Ok(now) => {
                self.take_outputs(now.outputs(), 0);
                if self.is_shadow {
                    return Ok(call);
                }
                now.why().unwrap_or_default().to_owned()
            }
            Err(why) => why,
        };
        // The attempt stays on record, so this is how it ends.
        _ = self.record(&call.tool, &call.arguments, Outcome::Failure(why.clone()), 0);
        Err(why)
    }

    fn deny(&mut self, id: &Id, message: &Message<'_>, why: &str) {
        let text = format!("Denied by policy: {why}");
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

    pub(super) fn await_retry(&mut self, mut call: Call, state: Option<String>) {
        if call.changes == self.changes {
            let now = self.ask(|engine| engine.reconsider(&call.decision)).ok();
            call.excused = now.filter(|now| version(now) == version(&call.decision));
            // From here on, time may have changed things too.
            self.changes += 1;
        }
        let key = self.fresh_name();
        self.retries.insert(key, Retry { call, state });
    }
}
