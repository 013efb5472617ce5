//! Carries out each `do`: as a call if the server has such a tool, and otherwise as a note to the model.

use std::io;

use scruple::tools::{Call, note_text};
use scruple::{Engine, Kind, Output, StateError, Text};
use serde_json::{Value as Json, json};

use super::answer::Answer;
use super::gate::{Gate, Request};
use super::guard::Message;
use super::wire::{self, Id, METHOD_NOT_FOUND, Object};
use super::{tools::Tools, warn};
use crate::human::Human;
use crate::terminal::{Palette, print_to_stderr};

/// How many calls of the gate's own may each follow from the one before.
const MAX_CHAIN: u32 = 16;
const MAX_WAITING: usize = 10_000;

/// A `do` on its way. It waits until the server's tools are known, and then becomes either its call or its note.
pub struct Action {
    /// With a state file, what it is acknowledged by.
    id: Option<u64>,
    name: Text,
    /// `None` if its arguments are a list, which no tool takes.
    call: Option<Call>,
    note: String,
    /// How many calls of the gate's own led to it.
    depth: u32,
}

impl Action {
    fn of(output: &Output, depth: u32) -> Option<Action> {
        let (name, _) = output.action()?;
        Some(Action {
            id: output.id(),
            name: name.into(),
            call: Call::asked_by(output),
            note: note_text(output)?,
            depth,
        })
    }

    pub fn report_undone(&self, why: &str) {
        let fate = if self.id.is_some() { "is left for the next start" } else { "is dropped" };
        warn(&format!("`do {}` {fate}: {why}", self.name));
    }
}

/// What the gate knows of the server's tools.
#[derive(Default)]
pub struct Catalogue {
    pub tools: Option<Tools>,
    /// Nothing suggests that they have changed since the gate last asked.
    pub is_fresh: bool,
    /// A `tools/list` of the gate's own is unanswered.
    is_asking: bool,
    /// The client's version of the protocol, if it is one that each request must carry.
    version: Option<String>,
}

fn acknowledge(engine: &Engine, ids: Vec<u64>) {
    if !ids.is_empty()
        && let Err(error) = engine.acknowledge(ids)
    {
        warn(&format!("a `do` was carried out, but will be again at the next start: {error}"));
    }
}

impl Gate {
    /// Takes up what an earlier run left undone.
    pub fn resume(&mut self) -> Result<(), StateError> {
        loop {
            let owed = self.engine.owed(self.resumed_through)?;
            let Some(last) = owed.last().and_then(Output::id) else { return Ok(()) };
            // In shadow mode they stay owed.
            if !self.is_shadow {
                self.take_outputs(&owed, 0);
            }
            self.resumed_through = last;
        }
    }

    /// Logs outputs, and queues each `do` for [`dispatch`](Gate::dispatch). `depth` is how many calls of the gate's
    /// own led to them.
    pub fn take_outputs(&mut self, outputs: &[Output], depth: u32) {
        self.changes += 1;
        let mut story = String::new();
        let mut human = Human::new(Palette::of(&io::stderr()));
        for output in outputs.iter().filter(|output| Human::shows_by_default(output.kind())) {
            human.write(&mut story, output);
        }
        if !story.is_empty() {
            print_to_stderr(story.trim_end());
        }
        let is_ours = |output: &&Output| {
            output.kind() == Kind::Do
                && output.agent() == self.agent.as_str()
                && output.id().is_none_or(|id| id > self.resumed_through)
        };
        for action in outputs.iter().filter(is_ours).filter_map(|output| Action::of(output, depth)) {
            if self.is_shadow {
                acknowledge(&self.engine, action.id.into_iter().collect());
            } else if self.actions.len() + self.notes.len() >= MAX_WAITING {
                action.report_undone(&format!("{MAX_WAITING} others are waiting"));
            } else {
                self.actions.push_back(action);
            }
        }
    }

    /// Asks for the server's tools ahead of a client's request, unless that may be part of the handshake.
    pub fn prepare_for(&mut self, message: &Message<'_>) {
        if message.id.is_some() && !["initialize", "server/discover", "ping"].contains(&message.method.as_str()) {
            // Without a subscription no change is announced, so the gate looks again whenever the client does.
            self.catalogue.is_fresh &= message.method != "tools/list";
            self.list_tools(message.version());
        }
    }

    pub(super) fn list_tools(&mut self, version: Option<&str>) {
        self.catalogue.version = version.map(String::from);
        if !self.catalogue.is_fresh && !self.catalogue.is_asking {
            self.catalogue.is_fresh = true;
            self.catalogue.is_asking = true;
            self.send_own("tools/list", json!({}), Request::Listing(Tools::default()));
        }
    }

    pub fn is_listing(&self) -> bool {
        self.catalogue.is_asking
    }

    pub(super) fn tools_listed(&mut self, mut tools: Tools, response: &Object<'_>) {
        let error = response.object("error");
        let next = match error.text("message") {
            _ if error.raw("code") == Some(&METHOD_NOT_FOUND.to_string()) => Ok(None),
            Some(why) => Err(why),
            None => tools.add_page(&response.object("result")),
        };
        match next {
            Ok(Some(params)) => return self.send_own("tools/list", params, Request::Listing(tools)),
            Ok(None) => self.catalogue.tools = Some(tools),
            Err(why) => {
                warn(&format!("cannot list the server's tools: {why}"));
                self.catalogue.is_fresh = false;
            }
        }
        self.catalogue.is_asking = false;
    }

    fn send_own(&mut self, method: &str, params: Json, request: Request) {
        let key = self.fresh_name();
        self.to_server.send(&wire::request(&key, method, params, self.catalogue.version.as_deref()));
        self.open.insert(key.clone(), (Id { json: json!(key), key }, request));
    }

    /// Sends each waiting `do` on its way, once the server's tools are known.
    pub fn dispatch(&mut self) {
        while let Some(tools) = self.catalogue.tools.as_ref().filter(|_| !self.to_server.is_closed())
            && let Some(action) = self.actions.pop_front()
        {
            match (tools.by_name.contains_key(action.name.as_str()), &action.call) {
                (true, Some(_)) => self.call_for(action, None),
                (true, None) => {
                    warn(&format!("`do {0}` becomes a note: to call the tool, declare it as `{0}{{…}}`", action.name));
                    self.notes.push(action);
                }
                (false, _) => self.notes.push(action),
            }
        }
    }

    fn call_for(&mut self, mut action: Action, state: Option<String>) {
        if action.depth >= MAX_CHAIN {
            warn(&format!("`do {}` is dropped: {MAX_CHAIN} calls have each led to the next", action.name));
            return acknowledge(&self.engine, action.id.into_iter().collect());
        }
        let mut params = json!({"name": action.name.as_str(), "arguments": action.call.as_ref().map(Call::args)});
        if let Some(state) = state {
            params["requestState"] = state.into();
        }
        action.depth += 1;
        self.send_own("tools/call", params, Request::Action(action));
    }

    pub(super) fn action_answered(&mut self, action: Action, response: &Object<'_>) {
        let result = response.object("result");
        let outcome = match result.text("resultType").as_deref() {
            None | Some("complete") => Answer::of(response),
            Some("input_required") if result.raw("inputRequests").is_none() => {
                return self.call_for(action, result.text("requestState"));
            }
            Some(other) => Answer::failure(format!("the gate cannot go on from a result of the type `{other}`")),
        };
        if outcome.has_failed {
            warn(&format!("`do {}` failed: {}", action.name, outcome.plain_text()));
        }
        if let Some(call) = &action.call {
            _ = self.record(call, outcome, action.depth);
        }
        acknowledge(&self.engine, action.id.into_iter().collect());
    }

    /// Sends a line that holds a tool's `result`, with the waiting notes after its content.
    pub(super) fn send_result(&mut self, line: &str, result: &Object<'_>) {
        self.dispatch();
        if self.notes.is_empty() {
            return self.to_client.send(line);
        }
        let Some(longer) = wire::append(line, result, self.notes.iter().map(|action| action.note.as_str())) else {
            return self.to_client.send(line);
        };
        let engine = self.engine.clone();
        let ids = self.notes.drain(..).filter_map(|note| note.id).collect();
        self.to_client.send_then(&longer, move || acknowledge(&engine, ids));
    }

    pub fn report_unfinished(&self) {
        for action in self.actions.iter().chain(&self.notes) {
            action.report_undone("the conversation is over");
        }
    }
}
