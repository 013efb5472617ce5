//! Outputs and reloads as server-sent events.
//!
//! A subscriber is only a position in the log. So it can resume, and a slow one costs no queue and delays no input.

use std::{collections::BTreeMap, convert::Infallible, fmt::Write, sync::Arc, time::Duration};

use axum::body::Body;
use axum::extract::{Query, State, rejection::QueryRejection};
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use scruple::{Kind, LogEntry, StateError};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, watch};
use tokio::time::{Instant, sleep, timeout_at};

use super::reply::{Code, Reply};
use super::service::Service;

/// How often a quiet stream shows proxies that it is alive.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// How long a woken subscriber waits, so that under load it reads the log once for many inputs.
const GATHER: Duration = Duration::from_millis(5);
/// How often a subscriber looks for what other processes have logged.
const POLL: Duration = Duration::from_millis(100);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StreamQuery {
    after: Option<u64>,
    agent: Option<String>,
}

pub async fn subscribe(
    State(service): State<Arc<Service>>,
    headers: HeaderMap,
    query: Result<Query<StreamQuery>, QueryRejection>,
) -> Reply {
    let Query(StreamQuery { mut after, agent }) = query?;
    // A client that reconnects sends its first address again, so the header is the newer of the two.
    if let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) {
        let id = id.to_str().ok().and_then(|id| id.parse().ok());
        after = Some(id.ok_or_else(|| Code::Malformed.because("Last-Event-ID is not the id of an event"))?);
    }
    let too_many =
        || Code::Busy.because(format!("{} streams are open already; see --max-connections", service.streams.most));
    let _slot = service.streams.take().ok_or_else(too_many)?;
    let has_stopped = service.activity.has_stopped.subscribe();
    let cursor = service.blocking(move |service| Ok(Cursor::new(service.log.last()?, after, agent))).await?;
    let events = futures_util::stream::unfold(
        (Subscriber { service, has_stopped, _slot }, Some(cursor)),
        async |(mut subscriber, cursor)| {
            let (text, cursor) = subscriber.next(cursor?).await?;
            Some((Ok::<_, Infallible>(text), (subscriber, cursor)))
        },
    );
    Ok(([(header::CONTENT_TYPE, "text/event-stream")], Body::from_stream(events)).into_response())
}

struct Subscriber {
    service: Arc<Service>,
    has_stopped: watch::Receiver<bool>,
    _slot: OwnedSemaphorePermit,
}

impl Subscriber {
    /// Waits for some events, and gives the cursor back unless they are the last. A log that cannot be read ends the stream.
    async fn next(&mut self, mut cursor: Cursor) -> Option<(String, Option<Cursor>)> {
        let heartbeat = Instant::now() + HEARTBEAT;
        loop {
            let has_stopped = *self.has_stopped.borrow_and_update();
            let advance = move |service: &Service| Ok((cursor.advance(service)?, cursor));
            let (has_moved, advanced) = self.service.blocking(advance).await.ok()?;
            cursor = advanced;
            if !cursor.text.is_empty() {
                return Some((std::mem::take(&mut cursor.text), Some(cursor)));
            } else if has_moved {
                continue;
            } else if has_stopped {
                for output in self.service.activity.final_outputs().iter() {
                    cursor.send(None, Some(output.agent()), output);
                }
                return Some((cursor.text, None));
            } else if Instant::now() >= heartbeat {
                return Some((format!(": alive\nid: {}\n\n", cursor.after), Some(cursor)));
            }
            let latest = if self.service.is_shared { Instant::now() + POLL } else { heartbeat };
            _ = timeout_at(latest, self.has_stopped.changed()).await;
            sleep(GATHER).await;
        }
    }
}

/// A subscriber's position: first in the owed actions, then in the log.
struct Cursor {
    agent: Option<String>,
    /// The log has been dealt with up to this number.
    after: u64,
    /// First to be sent: the owed actions above this number, up to `after`, and then `ready`.
    owed_after: Option<u64>,
    /// Events that have yet to leave.
    text: String,
}

impl Cursor {
    fn new(last: u64, after: Option<u64>, agent: Option<String>) -> Cursor {
        let mut cursor =
            Cursor { agent, after: after.unwrap_or(last), owed_after: Some(after.unwrap_or(0)), text: String::new() };
        if cursor.after > last {
            // The client has seen more than this log holds, so it saw another log.
            cursor.after = 0;
            cursor.owed_after = Some(0);
            cursor.send(None, None, json!({"kind": "reset"}));
        }
        cursor
    }

    fn send(&mut self, id: Option<u64>, agent: Option<&str>, json: impl std::fmt::Display) {
        if self.agent.as_deref().zip(agent).is_none_or(|(wanted, agent)| wanted == agent) {
            if let Some(id) = id {
                _ = writeln!(self.text, "id: {id}");
            }
            _ = writeln!(self.text, "data: {json}\n");
        }
    }

    /// Reads one page, and returns whether there was one.
    fn advance(&mut self, service: &Service) -> Result<bool, StateError> {
        if let Some(after) = self.owed_after {
            let mut owed = service.engine.owed(after)?;
            owed.retain(|action| action.id() <= Some(self.after));
            // With no event id, so that a client that is cut off here starts over.
            for action in &owed {
                self.send(None, Some(action.agent()), action);
            }
            self.owed_after = owed.last().and_then(|action| action.id());
            if self.owed_after.is_none() {
                self.send(Some(self.after), None, json!({"kind": "ready"}));
            }
            return Ok(true);
        }
        let entries = service.log.read(self.after)?;
        let Some(first) = entries.first().map(|entry| entry.number) else { return Ok(false) };
        // A failed write skips numbers too, but leaves the entries before it.
        if first > self.after + 1 && service.log.read(0)?.first().is_some_and(|oldest| oldest.number >= first) {
            self.send(None, None, json!({"kind": "pruned", "from": self.after + 1, "to": first - 1}));
            self.owed_after = Some(self.after);
            self.after = first - 1;
            return Ok(true);
        }
        let whole = unredacted_actions(service, &entries)?;
        for entry in &entries {
            if entry.kind != "input" {
                self.send(Some(entry.number), entry.agent.as_deref(), whole.get(&entry.number).unwrap_or(&entry.json));
            }
            self.after = entry.number;
        }
        Ok(true)
    }
}

/// The log may hide arguments, without which an action that is still owed cannot be carried out.
fn unredacted_actions(service: &Service, entries: &[LogEntry]) -> Result<BTreeMap<u64, String>, StateError> {
    let mut found = BTreeMap::new();
    let mut covered = 0;
    for entry in entries.iter().filter(|entry| entry.kind == Kind::Do.name()) {
        if entry.number > covered {
            let owed = service.engine.owed(entry.number - 1)?;
            covered = owed.last().and_then(|action| action.id()).unwrap_or(u64::MAX);
            found.extend(owed.iter().filter_map(|action| Some((action.id()?, action.to_string()))));
        }
    }
    Ok(found)
}
