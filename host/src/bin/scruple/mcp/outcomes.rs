//! Records how each call ended, at once or as a task, before the client may see it.

use scruple::tools::Call;
use serde_json::{Value as Json, json};

use super::answer::Answer;
use super::calls::SentCall;
use super::gate::{Gate, Request};
use super::warn;
use super::wire::{self, Id, Object};

/// A call whose outcome the client fetches later, perhaps more than once. The rules see at most one failure of it,
/// and one result.
pub enum Task {
    /// An error in fetching a result is a failure too, so the call is kept in case a result follows.
    Open { call: Call, has_failed: bool },
    /// The rules have seen its result.
    Recorded,
    /// The gate's own, for a denied call that had asked for a task.
    Denied { status: Json, text: String },
}

impl Gate {
    /// Tells the rules how a call ended. `depth` is as in [`take_outputs`](Gate::take_outputs).
    pub(super) fn record(&mut self, call: &Call, outcome: Answer, depth: u32) -> Result<(), String> {
        let event = outcome.event_name();
        let outputs = self.ask(|engine| engine.submit(outcome.event(call, &engine.policy()).agent(self.agent.clone())));
        let outputs =
            outputs.inspect_err(|why| warn(&format!("the {event} of `{}` was not recorded: {why}", call.tool())))?;
        self.take_outputs(&outputs, depth);
        Ok(())
    }

    /// `is_awaited` is false if the client has cancelled the request, so that no note is wasted on its answer.
    pub(super) fn call_answered(&mut self, sent: SentCall, response: &Object<'_>, is_awaited: bool) {
        let result = response.object("result");
        let kind = result.text("resultType");
        let task =
            if kind.as_deref() == Some("task") { result.text("taskId") } else { result.object("task").text("taskId") };
        if kind.as_deref() == Some("input_required") {
            self.await_retry(sent, result.text("requestState"));
            self.to_client.send(response.source);
        } else if let Some(task) = task {
            self.tasks.insert(task, Task::Open { call: sent.call, has_failed: false });
            self.task_changed(response, &result, is_awaited);
        } else {
            let recorded = self.record(&sent.call, Answer::of(response), 0);
            self.relay_outcome(response, response, recorded, is_awaited);
        }
    }

    /// Relays `message`, in which `answer` has the outcome. What the rules have not seen, the model does not see.
    fn relay_outcome(
        &mut self,
        message: &Object<'_>,
        answer: &Object<'_>,
        recorded: Result<(), String>,
        is_awaited: bool,
    ) {
        let line = message.source;
        match (recorded, answer.raw("result")) {
            (Err(why), Some(result)) if !self.is_shadow => {
                let text =
                    format!("The tool ran, but its result is withheld, as the policy could not record it: {why}");
                self.to_client
                    .send(&wire::replace(line, result, &wire::tool_error(&text).to_string()).unwrap_or_default());
            }
            _ if is_awaited => self.send_result(line, &answer.object("result")),
            _ => self.to_client.send(line),
        }
    }

    /// Relays `message`, in which `task` is the state of a task.
    pub(super) fn task_changed(&mut self, message: &Object<'_>, task: &Object<'_>, is_awaited: bool) {
        let has_ended =
            task.raw("result").is_some() || matches!(task.text("status").as_deref(), Some("failed" | "cancelled"));
        match task.text("taskId") {
            Some(name) if has_ended => self.task_answered(&name, message, task, is_awaited),
            _ => self.to_client.send(message.source),
        }
    }

    pub(super) fn task_answered(&mut self, name: &str, message: &Object<'_>, answer: &Object<'_>, is_awaited: bool) {
        let recorded = self.record_task(name, answer);
        self.relay_outcome(message, answer, recorded, is_awaited);
    }

    fn record_task(&mut self, name: &str, answer: &Object<'_>) -> Result<(), String> {
        let Some(task) = self.tasks.peek(name) else {
            let why = "the gate does not know the call that began this task";
            warn(&format!("the outcome of a task was not recorded: {why}"));
            return Err(why.into());
        };
        let Task::Open { call, has_failed } = task else { return Ok(()) };
        let outcome = Answer::of(answer);
        let is_failure = outcome.has_failed;
        if is_failure && *has_failed {
            return Ok(());
        }
        let call = call.clone();
        self.record(&call, outcome, 0)?;
        self.tasks.insert(name.into(), if is_failure { Task::Open { call, has_failed: true } } else { Task::Recorded });
        Ok(())
    }

    /// Gives nothing if the task is the gate's own, and the gate has answered.
    pub(super) fn ask_about_task(&mut self, id: &Id, method: &str, name: &str) -> Option<Request> {
        match (self.tasks.peek(name), method == "tasks/result") {
            (Some(Task::Denied { text, .. }), true) => self.answer_with_error(id, &text.clone()),
            (Some(Task::Denied { status, .. }), false) => self.to_client.send(&wire::result(id, status)),
            (_, true) => return Some(Request::TaskResult(name.into())),
            (_, false) => return Some(Request::TaskStatus),
        }
        None
    }

    /// A client of 2025-11-25 that asks for a task accepts no other answer, and fetches the result only of a completed
    /// one. So the denial becomes the result of a completed task.
    pub(super) fn deny_as_task(&mut self, id: &Id, text: String) {
        let name = self.fresh_name();
        let now = jiff::Timestamp::now().to_string();
        let status = json!({
            "taskId": name, "status": "completed", "statusMessage": text, "createdAt": now, "lastUpdatedAt": now, "ttl": null,
        });
        self.to_client.send(&wire::result(id, &json!({"task": status})));
        self.tasks.insert(name, Task::Denied { status, text });
    }
}
