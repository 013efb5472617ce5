//! Keeps track of the conversation: which requests are open, and what each line means for them.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use hashlink::LruCache;
use scruple::tools::strict_json;
use scruple::{Engine, InputError, Live, Text};

use super::actions::{Action, Catalogue};
use super::answer::Answer;
use super::calls::{PausedCall, SentCall};
use super::guard::{Message, Refusal};
use super::outcomes::Task;
use super::wire::{self, INTERNAL_ERROR, INVALID_REQUEST, Id, Object};
use super::{outbox::Outbox, tools::Tools, warn};
use crate::terminal::clipped;

const MAX_OPEN_REQUESTS: usize = 10_000;
/// A peer may never come back to a cancelled request, a paused call or a task, so only this many of each are kept.
/// They are read with `peek`, so the one that is forgotten is the one that was written longest ago.
const MAX_REMEMBERED: usize = 10_000;

/// What an answer from the server will be about.
pub enum Request {
    Call(SentCall),
    /// `tasks/result`, whose answer is that of the task's call.
    TaskResult(String),
    /// Any other request about one task.
    TaskStatus,
    /// It has no answer until it ends.
    Subscription,
    Other,
    /// The gate's own `tools/list`, with the pages so far.
    Listing(Tools),
    /// The gate's own call for a `do`.
    Action(Action),
    /// The gate has answered in the server's place.
    Abandoned,
}

/// The state of one conversation, under one lock. Its methods for calls, their outcomes and `do` outputs are in the
/// modules `calls`, `outcomes` and `actions`. None of them waits for a peer.
pub struct Gate {
    live: Arc<Live>,
    pub(super) engine: Engine,
    pub(super) agent: Text,
    pub(super) is_shadow: bool,
    pub(super) to_client: Outbox,
    pub(super) to_server: Outbox,
    /// Every request of either origin is here, so that no answer can be passed off as that of a call.
    pub(super) open: HashMap<String, (Id, Request)>,
    /// Requests that nobody waits for, but that the server may yet answer.
    cancelled: LruCache<String, Request>,
    pub(super) paused: LruCache<String, PausedCall>,
    pub(super) tasks: LruCache<String, Task>,
    pub(super) catalogue: Catalogue,
    /// Each `do` until it is known whether it names a tool.
    pub(super) actions: VecDeque<Action>,
    /// Those that do not, until there is a result to append them to.
    pub(super) notes: Vec<Action>,
    /// The `do` outputs up to this id were read from the state file.
    pub(super) resumed_through: u64,
    /// How many times the engine has given outputs, and so may have changed.
    pub(super) changes: u64,
    /// How many names [`fresh_name`](Gate::fresh_name) has made.
    serial: u64,
}

impl Gate {
    pub(super) fn new(live: Arc<Live>, engine: Engine, agent: Text, is_shadow: bool, outboxes: [Outbox; 2]) -> Gate {
        let [to_client, to_server] = outboxes;
        Gate {
            live,
            engine,
            agent,
            is_shadow,
            to_client,
            to_server,
            open: HashMap::new(),
            cancelled: LruCache::new(MAX_REMEMBERED),
            paused: LruCache::new(MAX_REMEMBERED),
            tasks: LruCache::new(MAX_REMEMBERED),
            catalogue: Catalogue::default(),
            actions: VecDeque::new(),
            notes: Vec::new(),
            resumed_through: 0,
            changes: 0,
            serial: 0,
        }
    }

    pub(super) fn ask<T>(&self, work: impl FnOnce(&Engine) -> Result<T, InputError>) -> Result<T, String> {
        self.live.with_engine(work).ok_or("the gate is stopping")?.map_err(|error| error.to_string())
    }

    pub fn is_idle(&self) -> bool {
        self.open.values().all(|(_, request)| matches!(request, Request::Subscription))
    }

    fn is_taken(&self, key: &str) -> bool {
        self.open.contains_key(key) || self.cancelled.contains_key(key)
    }

    /// A name for a request or a task of the gate's own. The process id keeps two gates in a row apart.
    pub(super) fn fresh_name(&mut self) -> String {
        loop {
            self.serial += 1;
            let name = format!("scruple-{}-{}", std::process::id(), self.serial);
            if !self.is_taken(&name) {
                return name;
            }
        }
    }

    pub fn refuse(&mut self, Refusal { mut ids, is_batch, code, why }: Refusal) {
        let why = format!("the gate refused a line: {why}");
        warn(&why);
        // The answer to such an id belongs to the earlier request.
        ids.retain(|id| !self.is_taken(&id.key));
        let errors: Vec<String> = ids.iter().map(|id| wire::error(Some(id), code, &why)).collect();
        self.to_client.send(&match errors.first() {
            None => wire::error(None, code, &why),
            Some(_) if is_batch => format!("[{}]", errors.join(",")),
            Some(error) => error.clone(),
        });
    }

    pub fn client_sent(&mut self, message: &Message<'_>) {
        let refusal = |why: String| Refusal::new(message.id.clone(), INVALID_REQUEST, why);
        match &message.id {
            None => self.notification_sent(message),
            Some(id) if self.is_taken(&id.key) => {
                self.refuse(refusal(format!("the id {} is that of an unanswered request", clipped(&id.key, 80))));
            }
            Some(_) if self.open.len() >= MAX_OPEN_REQUESTS => {
                self.refuse(refusal(format!("{MAX_OPEN_REQUESTS} requests are unanswered")));
            }
            Some(_) if self.to_server.is_closed() => self.refuse(refusal("the server has stopped".into())),
            Some(id) => {
                if let Some(request) = self.request_sent(id, message) {
                    self.open.insert(id.key.clone(), (id.clone(), request));
                    self.to_server.send(message.line);
                }
            }
        }
        self.dispatch();
    }

    /// Gives nothing if the gate has answered it.
    fn request_sent(&mut self, id: &Id, message: &Message<'_>) -> Option<Request> {
        match (message.method.as_str(), message.text("taskId")) {
            _ if message.is_call() => self.gate_call(id, message).map(Request::Call),
            (method, Some(task)) if method.starts_with("tasks/") => self.ask_about_task(id, method, task),
            ("subscriptions/listen", _) => Some(Request::Subscription),
            _ => Some(Request::Other),
        }
    }

    fn notification_sent(&mut self, message: &Message<'_>) {
        if message.method == "notifications/cancelled"
            && let Some(id) = Object::of(message.line).object("params").raw("requestId").and_then(Id::parse)
        {
            if matches!(self.open.get(&id.key), Some((_, Request::Listing(_) | Request::Action(_)))) {
                return warn("the client tried to cancel a request of the gate's");
            } else if let Some((_, request)) = self.open.remove(&id.key) {
                self.cancelled.insert(id.key, request);
            }
        }
        self.to_server.send(message.line);
        if message.method == "notifications/initialized" {
            self.list_tools(None);
        }
    }

    pub fn server_sent(&mut self, line: Result<&str, String>) {
        match line {
            Ok("") => {}
            Ok(line) if line.trim_start().starts_with('{') => self.server_message(line),
            Ok(line) => match wire::items(line) {
                Some(batch) => {
                    for message in batch {
                        self.server_message(message);
                    }
                }
                None => warn(&format!("the server wrote a line that is no message: {}", clipped(line, 200))),
            },
            Err(why) => self.lost_line(&why),
        }
        self.dispatch();
    }

    /// It may have been the answer to any open request, and the client must not wait for ever.
    fn lost_line(&mut self, why: &str) {
        let why = format!("the gate could not read a line from the server: {why}");
        warn(&why);
        self.give_up(&why);
    }

    fn server_message(&mut self, line: &str) {
        let message = match Object::parse(line) {
            Ok(message) => message,
            // Python writes `NaN`, which is no JSON. The client gets the line as the rules read it.
            Err(error) => match strict_json(line) {
                Cow::Owned(mended) => return self.server_message(&mended),
                Cow::Borrowed(_) => return self.lost_line(&error.to_string()),
            },
        };
        match message.text("method").as_deref() {
            Some(method) if method.starts_with("notifications/tasks") => {
                return self.task_changed(&message, &message.object("params"), false);
            }
            Some("notifications/tools/list_changed") => self.catalogue.is_fresh = false,
            Some(_) => {}
            None => return self.response(&message),
        }
        self.to_client.send(line);
    }

    fn response(&mut self, response: &Object<'_>) {
        let Some(id) = response.id() else { return self.to_client.send(response.source) };
        let open = self.open.remove(&id.key).map(|(_, request)| request);
        let is_awaited = open.is_some();
        match open.or_else(|| self.cancelled.remove(&id.key)) {
            Some(Request::Call(sent)) => self.call_answered(sent, response, is_awaited),
            Some(Request::TaskResult(task)) => self.task_answered(&task, response, response, is_awaited),
            Some(Request::TaskStatus) => self.task_changed(response, &response.object("result"), is_awaited),
            Some(Request::Listing(tools)) => self.tools_listed(tools, response),
            Some(Request::Action(action)) => self.action_answered(action, response),
            Some(Request::Subscription | Request::Other) => self.to_client.send(response.source),
            Some(Request::Abandoned) => {}
            None => warn(&format!("the server answered {}, which is no open request", clipped(&id.key, 80))),
        }
    }

    /// Fails every open request.
    pub fn give_up(&mut self, why: &str) {
        let lost: Vec<_> = self.open.extract_if(|_, (_, request)| !matches!(request, Request::Subscription)).collect();
        for (key, (id, request)) in lost {
            let error = wire::error(Some(&id), INTERNAL_ERROR, why);
            match request {
                Request::Listing(tools) => self.tools_listed(tools, &Object::of(&error)),
                Request::Action(action) => action.report_undone(why),
                Request::Call(sent) => {
                    _ = self.record(&sent.call, Answer::failure(why), 0);
                    self.to_client.send(&error);
                }
                _ => self.to_client.send(&error),
            }
            self.cancelled.insert(key, Request::Abandoned);
        }
    }
}
