//! Records how each call ended, at once or as a task, before the client may see it.

use scruple::{Input, Record, Text, Value};
use serde_json::{Value as Json, json};

use super::calls::Call;
use super::gate::{Gate, Request};
use super::warn;
use super::wire::{self, Id, Object};

pub enum Outcome {
    Result(Value),
    Failure(String),
}

impl Outcome {
    /// Of what has a `result` or an `error`: a response, or a finished task.
    pub fn of(answer: &Object<'_>) -> Outcome {
        if answer.raw("result").is_none() {
            let why = answer.object("error").text("message").or_else(|| answer.text("statusMessage"));
            return Outcome::Failure(why.or_else(|| answer.text("status")).unwrap_or_default());
        }
        let result = answer.object("result");
        let blocks = result.raw("content").and_then(wire::items).unwrap_or_default().into_iter().map(Object::of);
        let texts: Vec<_> =
            blocks.filter_map(|block| block.text("text").or(block.object("resource").text("text"))).collect();
        let structured = result.raw("structuredContent").filter(|_| texts.is_empty());
        let text = structured.map_or_else(|| texts.join("\n"), String::from);
        if result.raw("isError") == Some("true") {
            return Outcome::Failure(text);
        }
        let parsed = text.trim_start().starts_with(['{', '[']).then(|| Value::from_json(&text).ok());
        Outcome::Result(parsed.flatten().unwrap_or_else(|| Text::from(text).into()))
    }
}

pub enum Task {
    /// An error in fetching a result is a failure too, so the call is kept in case a result follows.
    Open {
        call: Call,
        has_failed: bool,
    },
    Recorded,
    /// The gate's own, for a denied call that had asked for a task.
    Denied {
        status: Json,
        text: String,
    },
}

impl Gate {
    pub(super) fn record(
        &mut self,
        tool: &Text,
        arguments: &Record,
        outcome: Outcome,
        depth: u32,
    ) -> Result<(), String> {
        let (event, detail) = match outcome {
            Outcome::Result(output) => ("result", output),
            Outcome::Failure(text) => ("failure", Text::from(text).into()),
        };
        let input = Input::event(event, vec![tool.clone().into(), arguments.clone().into(), detail]);
        let outputs = self.ask(|engine| engine.submit(input.agent(self.agent.clone())));
        let outputs = outputs.inspect_err(|why| warn(&format!("the {event} of `{tool}` was not recorded: {why}")))?;
        self.take_outputs(&outputs, depth);
        Ok(())
    }

    pub(super) fn call_answered(&mut self, call: Call, response: &Object<'_>, is_awaited: bool) {
        let result = response.object("result");
        let kind = result.text("resultType");
        let task =
            if kind.as_deref() == Some("task") { result.text("taskId") } else { result.object("task").text("taskId") };
        if kind.as_deref() == Some("input_required") {
            self.await_retry(call, result.text("requestState"));
            self.to_client.send(response.source);
        } else if let Some(task) = task {
            self.tasks.insert(task, Task::Open { call, has_failed: false });
            self.task_changed(response, &result, is_awaited);
        } else {
            let recorded = self.record(&call.tool, &call.arguments, Outcome::of(response), 0);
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
        let recorded = match self.tasks.get(name) {
            Some(Task::Open { call, has_failed }) => {
                let call = call.clone();
                let outcome = Outcome::of(answer);
                match outcome {
                    Outcome::Failure(_) if *has_failed => Ok(()),
                    Outcome::Failure(_) => (self.record(&call.tool, &call.arguments, outcome, 0))
                        .map(|()| self.tasks.insert(name.into(), Task::Open { call, has_failed: true })),
                    Outcome::Result(_) => (self.record(&call.tool, &call.arguments, outcome, 0))
                        .map(|()| self.tasks.insert(name.into(), Task::Recorded)),
                }
            }
            Some(_) => Ok(()),
            None => {
                let why = "the gate does not know the call that began this task";
                warn(&format!("the outcome of a task was not recorded: {why}"));
                Err(why.into())
            }
        };
        self.relay_outcome(message, answer, recorded, is_awaited);
    }

    /// Gives nothing if the task is the gate's own, and the gate has answered.
    pub(super) fn ask_about_task(&mut self, id: &Id, method: &str, name: &str) -> Option<Request> {
        match (self.tasks.get(name), method == "tasks/result") {
            (Some(Task::Denied { text, .. }), true) => self.answer_with_error(id, &text.clone()),
            (Some(Task::Denied { status, .. }), false) => self.to_client.send(&wire::result(id, status)),
            (_, true) => return Some(Request::TaskResult(name.into())),
            (_, false) => return Some(Request::TaskStatus),
        }
        None
    }

    /// A client of 2025-11-25 that asks for a task takes nothing else. It fetches only a completed one's result.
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
