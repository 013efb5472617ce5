//! Stands between an MCP client and a stdio server, and puts each tool call to the gate.
//!
//! A thread reads each side, and hands its lines to the one [`Gate`]. Nothing writes to a pipe while it holds the gate:
//! lines wait in an [`Outbox`], and a reader pauses while the boxes that it fills are full.

mod actions;
mod answer;
mod calls;
mod gate;
mod guard;
pub(super) mod outbox;
mod outcomes;
pub(super) mod server;
pub(super) mod tools;
pub(super) mod wire;

use std::ffi::OsString;
use std::io::{self, BufRead};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

use scruple::{Engine, Notice, Output};

use self::{gate::Gate, outbox::Outbox, server::Server};
use crate::live::{self, Lines};
use crate::{Failure, Verdict};

/// How long the first call waits for the server's list of tools.
const LISTING_WAIT: Duration = Duration::from_secs(5);
/// After the client's last line: how long the server's input stays open for what calls in flight may lead to.
const SETTLING: Duration = Duration::from_secs(1);
/// How long the server has to exit once its input is closed, and the client to read its last lines.
const GRACE: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(20);

/// What the other threads tell the main one.
enum Event {
    /// Of timers or of a reload.
    Outputs(Vec<Output>),
    ClientEnded,
    ServerEnded,
    Signal,
}

/// What the main thread and the two that read have in common.
struct Shared {
    gate: Mutex<Gate>,
    /// The server has sent a line.
    answered: Condvar,
    to_client: Outbox,
    to_server: Outbox,
}

/// Starts the server with `command`, and relays until either side ends or a signal comes.
pub fn run(flags: &live::Flags, agent: &str, command: &[OsString]) -> Result<Verdict, Failure> {
    let (tell, events) = mpsc::channel();
    let on = |event: Event| {
        let tell = tell.clone();
        move || _ = tell.send(event)
    };
    let sink = tell.clone();
    let live = flags.start(move |notice| match notice {
        Notice::Outputs(outputs) => _ = sink.send(Event::Outputs(outputs.clone())),
        Notice::Reloaded(reload) => _ = sink.send(Event::Outputs(reload.outputs.clone())),
        _ => {
            if let Some(why) = notice.why() {
                warn(&why);
            }
        }
    })?;
    live::on_termination(on(Event::Signal))?;
    let Some(engine) = live.with_engine(Engine::clone) else { return Ok(Verdict::Clean) };
    let (mut server, input, output) = Server::start(command)?;
    let to_client = Outbox::start(io::stdout(), on(Event::ClientEnded))?;
    let to_server = Outbox::start(input, on(Event::ServerEnded))?;
    let outboxes = [to_client.clone(), to_server.clone()];
    let mut gate = Gate::new(live.clone(), engine, agent.into(), flags.observe, outboxes);
    gate.resume().map_err(|error| Failure::Unusable(error.to_string()))?;
    let shared = Arc::new(Shared { gate: Mutex::new(gate), answered: Condvar::new(), to_client, to_server });

    let reading = shared.clone();
    let ended = on(Event::ClientEnded);
    live::spawn("client", move || {
        reading.read_client(io::stdin().lock());
        ended();
    })?;
    let reading = shared.clone();
    let ended = on(Event::ServerEnded);
    // Nothing is sent on it. Unlike a join, the wait for its sender to go can have a time limit.
    let (alive, finished) = mpsc::channel::<()>();
    live::spawn("server", move || {
        reading.read_server(output);
        drop(alive);
        ended();
    })?;

    let cause = shared.serve(&events, &mut server);

    // The server may finish by itself once its input is closed, unless a signal says to hurry.
    shared.to_server.close();
    let closed = Instant::now();
    let mut is_urgent = matches!(cause, Event::Signal);
    while !is_urgent && !server.has_exited() && closed.elapsed() < GRACE {
        is_urgent = matches!(shared.next(&events), Some(Event::Signal));
    }
    let status = server.stop();
    // A process that the server left behind may hold its output open for ever.
    _ = finished.recv_timeout(SETTLING);
    shared.gate().give_up("the server stopped before it answered");
    live.stop();
    while let Ok(event) = events.try_recv() {
        shared.take(event);
    }
    shared.gate().report_unfinished();
    shared.to_client.flush(if is_urgent { SETTLING } else { GRACE });
    match (cause, status) {
        (Event::ServerEnded, Some(status)) if !status.success() => {
            Err(Failure::Unusable(format!("the server stopped, with {status}")))
        }
        _ => Ok(Verdict::Clean),
    }
}

impl Shared {
    fn gate(&self) -> MutexGuard<'_, Gate> {
        crate::lock(&self.gate)
    }

    /// Runs until there is a cause to stop, and gives that.
    fn serve(&self, events: &mpsc::Receiver<Event>, server: &mut Server) -> Event {
        let mut client_ended: Option<Instant> = None;
        loop {
            match self.next(events) {
                Some(Event::ClientEnded) => _ = client_ended.get_or_insert_with(Instant::now),
                Some(cause) => return cause,
                None if server.has_exited() => return Event::ServerEnded,
                None => {}
            }
            if client_ended.is_some_and(|since| since.elapsed() > SETTLING || self.gate().is_idle()) {
                return Event::ClientEnded;
            }
        }
    }

    fn next(&self, events: &mpsc::Receiver<Event>) -> Option<Event> {
        self.take(events.recv_timeout(POLL).ok()?)
    }

    /// Gives back an event that is not the gate's.
    fn take(&self, event: Event) -> Option<Event> {
        let Event::Outputs(outputs) = event else { return Some(event) };
        let mut gate = self.gate();
        gate.take_outputs(&outputs, 0);
        gate.dispatch();
        None
    }

    fn read_client(&self, source: impl BufRead) {
        let mut lines = Lines::new(source);
        let mut patience = LISTING_WAIT;
        while let Ok(Some(line)) = lines.read() {
            if line.text == Ok("") {
                continue;
            }
            match guard::admit(line.text) {
                Ok(message) => {
                    let mut gate = self.gate();
                    gate.prepare_for(&message);
                    if message.is_call() {
                        let patience = std::mem::take(&mut patience);
                        let waited = self.answered.wait_timeout_while(gate, patience, |gate| gate.is_listing());
                        gate = waited.unwrap_or_else(PoisonError::into_inner).0;
                    }
                    gate.client_sent(&message);
                }
                Err(refusal) => self.gate().refuse(refusal),
            }
            self.to_server.wait_for_room();
            self.to_client.wait_for_room();
        }
    }

    fn read_server(&self, source: impl BufRead) {
        let mut lines = Lines::new(source);
        while let Ok(Some(line)) = lines.read() {
            self.gate().server_sent(line.text);
            self.answered.notify_all();
            self.to_client.wait_for_room();
        }
    }
}

fn warn(text: &str) {
    tracing::warn!(target: "scruple::mcp", "{text}");
}
