//! `scruple run`: the live form of `replay`, for a host that talks through pipes.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read, StdinLock};
use std::sync::{Arc, Mutex, mpsc};

use scruple::{Engine, Input, Live, Notice, Output};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::live::{self, Lines};
use crate::terminal::Escaped;
use crate::{Failure, Verdict, print};

/// How many lines share one sync, at most. Ticks, reloads and signals wait for them.
const MOST_LINES_AT_ONCE: usize = 256;
const READ_AHEAD_BYTES: usize = 64 << 10;

/// Answer JSON Lines on standard input as they come, and reload the policy when it changes
#[derive(clap::Args)]
#[command(after_help = "SIGHUP reloads. SIGTERM or the end of the input stops it.\n\
                        Exit status: 0 it was stopped, whatever it denied; 2 the policy or a stream could not be used.")]
pub struct Run {
    #[command(flatten)]
    flags: live::Flags,
}

impl Run {
    pub fn run(self) -> Result<Verdict, Failure> {
        let (end, ended) = mpsc::channel();
        let on_failure = end.clone();
        let on_signal = end.clone();
        let startup = Arc::new(Mutex::new(Some(Startup::default())));
        let holding = startup.clone();
        let live = self.flags.start(move |notice| {
            if let Some(startup) = &mut *crate::lock(&holding) {
                startup.hold(notice);
            } else if let Err(failure) = write(notice) {
                _ = on_failure.send(Err(failure));
            }
        })?;
        live::on_termination(move || _ = on_signal.send(Ok(())))?;
        let release = |engine: &Engine| {
            let startup = crate::lock(&startup).take();
            startup.unwrap_or_default().release(engine)
        };
        live.with_engine(release).transpose()?;
        // A read cannot be interrupted, so it is not this thread that reads.
        let reading = live.clone();
        live::spawn("input", move || _ = end.send(serve(&reading)))?;
        let cause = ended.recv().unwrap_or(Ok(()));
        live.stop();
        cause?;
        // Writing what the engine said as it stopped may have failed too.
        ended.try_iter().collect::<Result<(), Failure>>()?;
        Ok(Verdict::Clean)
    }
}

/// What the engine says while it starts. It is held back until the actions that the last run left owed have been
/// written, since those are older.
#[derive(Default)]
struct Startup {
    text: String,
    /// The lowest id in `text`. Owed actions from there on are in it already.
    first_id: Option<u64>,
}

impl Startup {
    fn hold(&mut self, notice: &Notice) {
        self.first_id = notice.outputs().iter().filter_map(Output::id).chain(self.first_id).min();
        live::write_notice(notice, &mut self.text);
    }

    fn release(self, engine: &Engine) -> Result<(), Failure> {
        let mut after = 0;
        loop {
            let mut owed = engine.owed(after).map_err(|error| Failure::Unusable(error.to_string()))?;
            owed.retain(|action| self.first_id.is_none() || action.id() < self.first_id);
            let Some(last) = owed.last().and_then(Output::id) else { return print(&self.text) };
            after = last;
            write(&Notice::Outputs(owed))?;
        }
    }
}

/// Standard input, which notes whether another whole line can be read without waiting.
struct Stdin<'a> {
    source: BufReader<StdinLock<'static>>,
    has_line: &'a Cell<bool>,
}

impl Read for Stdin<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.has_line.set(false);
        self.source.read(into)
    }
}

impl BufRead for Stdin<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.source.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.source.consume(count);
        self.has_line.set(memchr::memchr(b'\n', self.source.buffer()).is_some());
    }
}

fn serve(live: &Live) -> Result<(), Failure> {
    let has_line = Cell::new(false);
    let source = BufReader::with_capacity(READ_AHEAD_BYTES, io::stdin().lock());
    let mut lines = Lines::new(Stdin { source, has_line: &has_line });
    let mut batch = Batch::default();
    let has_store = live.with_engine(|engine| engine.log().is_some()) == Some(true);
    let unreadable = |error| Failure::Unusable(format!("cannot read the input: {error}"));
    while let Some(line) = lines.read().map_err(unreadable)? {
        // Lines that are waiting share a sync. After a line that is too long, though, the line break in sight may be
        // its own, and reading on could block.
        let can_go_on = has_store && has_line.get() && line.text.is_ok();
        match line.text {
            Ok("") => {}
            Ok(text) => batch.add(line.number, text),
            Err(why) => batch.requests.push(Request { line: line.number, id: None, kind: RequestKind::Unusable(why) }),
        }
        if can_go_on && batch.requests.len() < MOST_LINES_AT_ONCE {
            continue;
        }
        match live.with_engine(|engine| print(&std::mem::take(&mut batch).answer(engine))) {
            Some(written) => written?,
            None => break,
        }
    }
    Ok(())
}

/// Lines that have been read and not answered.
#[derive(Default)]
struct Batch {
    requests: Vec<Request>,
    inputs: Vec<Input>,
    acknowledged: Vec<u64>,
}

struct Request {
    line: u64,
    id: Option<String>,
    kind: RequestKind,
}

enum RequestKind {
    Input,
    Acknowledgement,
    /// The line cannot be used, for this reason.
    Unusable(String),
}

/// The last line of an answer.
#[derive(Serialize)]
struct Closing<'a> {
    kind: &'a str,
    line: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    input: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    why: Option<String>,
    version: &'a str,
}

impl Batch {
    fn add(&mut self, line: u64, text: &str) {
        let (id, kind) = match Input::from_json(text) {
            Ok(input) => {
                let id = input.given_id().map(String::from);
                self.inputs.push(input.line(line));
                (id, RequestKind::Input)
            }
            Err(error) => self.add_other(text, error.to_string()),
        };
        self.requests.push(Request { line, id, kind });
    }

    /// What is no input may be an acknowledgement, and either way its sender may be waiting for its id.
    fn add_other(&mut self, text: &str, why: String) -> (Option<String>, RequestKind) {
        let fields: Map<String, Value> = serde_json::from_str(text).unwrap_or_default();
        let id = match fields.get("id") {
            Some(Value::String(id)) => Some(id.clone()),
            Some(Value::Number(id)) if !id.is_f64() => Some(id.to_string()),
            _ => None,
        };
        let numbers: Option<Vec<u64>> = match fields.get("ack") {
            None => return (id, RequestKind::Unusable(why)),
            Some(Value::Array(several)) => several.iter().map(Value::as_u64).collect(),
            Some(one) => one.as_u64().map(|number| vec![number]),
        };
        let kind = match numbers {
            None => RequestKind::Unusable(
                "`ack` takes the `id` of a `do`, which is a whole number, or a list of them".into(),
            ),
            Some(_) if fields.len() > 1 + usize::from(id.is_some()) => RequestKind::Unusable(
                "`ack` goes on a line of its own, with at most an `id` of text or an integer".into(),
            ),
            Some(numbers) => {
                self.acknowledged.extend(numbers);
                RequestKind::Acknowledgement
            }
        };
        (id, kind)
    }

    fn answer(self, engine: &Engine) -> String {
        // First, so that a mistaken number cannot settle an action that has yet to be written.
        let acknowledged = if self.acknowledged.is_empty() { Ok(()) } else { engine.acknowledge(self.acknowledged) };
        let mut answers = engine.submit_all(self.inputs).into_iter();
        let mut text = String::new();
        for Request { line, id, kind } in self.requests {
            let why = match kind {
                RequestKind::Input => match answers.next() {
                    Some(Ok(outputs)) => {
                        live::write_outputs(&outputs, &mut text);
                        None
                    }
                    Some(Err(error)) => Some(error.to_string()),
                    None => Some("the engine gave no answer".into()),
                },
                RequestKind::Acknowledgement => {
                    acknowledged.as_ref().err().map(|e| format!("the actions are still owed: {e}"))
                }
                RequestKind::Unusable(why) => Some(why),
            };
            if id.is_some() || why.is_some() {
                let kind = if why.is_some() { "error" } else { "done" };
                let why = why.map(|why| Escaped(&why).to_string());
                let policy = engine.policy();
                let closing = Closing { kind, line, input: id, why, version: policy.version() };
                if let Ok(json) = serde_json::to_string(&closing) {
                    text.push_str(&json);
                    text.push('\n');
                }
            }
        }
        text
    }
}

fn write(notice: &Notice) -> Result<(), Failure> {
    let mut text = String::new();
    live::write_notice(notice, &mut text);
    print(&text)
}
