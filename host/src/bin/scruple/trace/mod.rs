//! Reads a trace as it was saved, in bounded memory. Waiting for input is a call of its own, so that a command can
//! flush before it.
//!
//! This folder uses nothing else of the command line, so that it can be fuzzed by itself.

mod buffer;
mod bytes;
mod chat;
mod flags;
mod header;
mod items;
mod jsonl;
mod numbers;
mod rows;
mod table;
mod times;

use std::collections::HashMap;
use std::io::{self, IsTerminal, Read};
use std::{fmt::Display, fs::File, path::Path};

use indicatif::{ProgressBar, ProgressStyle};
use scruple::{Input, Policy, Time};

use buffer::{BOM, Buffer, MAX_LINE_BYTES};
pub use flags::Flags;
use flags::Format;
use {chat::Chat, items::Items, table::Table, times::Times};

/// From this size, a file gets a progress bar.
const LONG_FILE_BYTES: u64 = 4 << 20;
const MAX_SORTED_INPUTS: usize = 4_000_000;
const MAX_SORTED_MIB: u64 = 512;
const QUOTED_CHARS: usize = 60;

/// Why a trace cannot be used, with the place.
#[derive(Debug)]
pub struct Error(pub String);

/// An [`Error`] that lacks the file's name.
struct Fault(Box<(u64, String)>);

impl Fault {
    #[cold]
    fn at(line: u64, message: impl Into<String>) -> Fault {
        Fault(Box::new((line, message.into())))
    }
}

/// Why a value was not read.
enum Doubt {
    Wrong(String),
    /// It has two readings, and the rest of the file may yet show which is meant.
    Open(String),
}

impl Doubt {
    fn at(self, line: u64) -> Fault {
        let (Doubt::Wrong(message) | Doubt::Open(message)) = self;
        Fault::at(line, message)
    }
}

struct Placed {
    input: Input,
    line: u64,
    message: Option<u64>,
}

enum Reader {
    Lines,
    /// JSON in any layout. Its first item shows whether it is a chat log or holds inputs.
    Json(Items, Option<bool>, Box<Chat>),
    Table(Box<Table>),
    Sorted(std::vec::IntoIter<(Option<Time>, Placed)>),
}

/// A file or stream of inputs, in any format.
pub struct Trace {
    name: String,
    buffer: Buffer,
    reader: Reader,
    times: Times,
    /// Something may be at hand that `next_input` has not been asked for.
    is_fresh: bool,
    /// The place of the last input that was taken.
    line: u64,
    message: Option<u64>,
    progress: ProgressBar,
}

impl Trace {
    /// Opens a file, or standard input for `-`. The policy says what the rows of a table are, and gives the time zone.
    pub fn open(path: &Path, flags: &Flags, policy: Option<&Policy>) -> Result<Trace, Error> {
        if path == Path::new("-") {
            return Trace::new("<stdin>", io::stdin().lock(), flags, policy);
        }
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
        let size = file.metadata().map_or(0, |metadata| metadata.len());
        if size < LONG_FILE_BYTES || !io::stderr().is_terminal() {
            return Trace::new(&name, file, flags, policy);
        }
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left");
        let progress = ProgressBar::new(size).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Trace::new(&name, progress.wrap_read(file), flags, policy).map(|trace| Trace { progress, ..trace })
    }

    /// Reads as much of `source` as shows its format, or with `--sort` all of it. `name` is for messages.
    pub fn new(
        name: &str,
        source: impl Read + 'static,
        flags: &Flags,
        policy: Option<&Policy>,
    ) -> Result<Trace, Error> {
        let source = bytes::utf8(Box::new(source), flags.encoding).map_err(|error| unreadable(name, &error))?;
        let mut trace = Trace {
            name: name.into(),
            buffer: Buffer::new(source),
            reader: Reader::Lines,
            times: Times::new(flags, policy),
            is_fresh: true,
            line: 0,
            message: None,
            progress: ProgressBar::hidden(),
        };
        trace.reader = recognise(&mut trace.buffer, flags, policy).map_err(|fault| trace.named(fault))?;
        if flags.sort {
            trace.sort()?;
        }
        Ok(trace)
    }

    /// Waits for more of the trace, once [`next_input`](Self::next_input) has run dry. False when there is no more.
    pub fn read_more(&mut self) -> Result<bool, Error> {
        if std::mem::take(&mut self.is_fresh) {
            return Ok(true);
        } else if self.buffer.is_exhausted {
            self.progress.finish_and_clear();
            return Ok(false);
        }
        self.buffer.fill().map(|()| true).map_err(|fault| self.named(fault))
    }

    /// The next input in what has arrived. It never waits.
    #[inline]
    pub fn next_input(&mut self) -> Result<Option<Input>, Error> {
        let next = if let Reader::Lines = self.reader { self.next_of_lines() } else { self.next_of_others() };
        next.map_err(|fault| self.named(fault))
    }

    /// In a chat log, the position in its conversation of the message that gave the last input.
    pub fn message(&self) -> Option<u64> {
        self.message
    }

    /// The progress bar, which must be suspended to print. It is hidden unless a long file is read on a terminal.
    pub fn progress(&self) -> ProgressBar {
        self.progress.clone()
    }

    /// A failure at the input that was taken last.
    #[cold]
    pub fn fault(&self, message: impl Display) -> Error {
        let within = self.message.map(|position| format!("message {position}: ")).unwrap_or_default();
        self.named(Fault::at(self.line, format!("{within}{message}")))
    }

    #[cold]
    fn named(&self, fault: Fault) -> Error {
        let (line, message) = *fault.0;
        Error(format!("{}:{line}: {message}", self.name))
    }

    #[inline(always)]
    fn next_of_lines(&mut self) -> Result<Option<Input>, Fault> {
        while let Some((line, text)) = self.buffer.next_line()? {
            let text = text.trim_ascii_end();
            if !text.is_empty() {
                self.line = line;
                return jsonl::input(text, line, &mut self.times).map(Some);
            }
        }
        Ok(None)
    }

    #[inline(never)]
    fn next_of_others(&mut self) -> Result<Option<Input>, Fault> {
        let next = match &mut self.reader {
            Reader::Lines => return self.next_of_lines(),
            Reader::Table(table) => table.next(&mut self.buffer)?,
            Reader::Sorted(inputs) => inputs.next().map(|(_, placed)| placed),
            Reader::Json(items, is_chat, chat) => loop {
                if let Some(placed) = chat.ready.pop_front() {
                    break Some(placed);
                }
                let Some(item) = items.next(&mut self.buffer)? else { break None };
                if !*is_chat.get_or_insert_with(|| chat::is_chat(item.text)) {
                    let input = jsonl::input(item.text, item.line, &mut self.times)?;
                    break Some(Placed { input, line: item.line, message: None });
                }
                chat.read(&item)?;
            },
        };
        Ok(next.map(|placed| {
            self.line = placed.line;
            self.message = placed.message;
            placed.input
        }))
    }

    /// Equal times keep their order, and an input with no time stays after the one before it of the same agent.
    fn sort(&mut self) -> Result<(), Error> {
        let (mut inputs, mut clocks) = (Vec::new(), HashMap::<String, Option<Time>>::new());
        while self.read_more()? {
            while let Some(input) = self.next_input()? {
                if inputs.len() == MAX_SORTED_INPUTS || self.buffer.total > MAX_SORTED_MIB << 20 {
                    let most = format!("{MAX_SORTED_INPUTS} inputs and {MAX_SORTED_MIB} MiB");
                    return Err(self.fault(format_args!("`--sort` takes up to {most}; sort the file beforehand")));
                }
                let clock = clocks.entry(input.given_agent().unwrap_or("default").into()).or_default();
                *clock = input.given_time().or(*clock);
                inputs.push((*clock, Placed { input, line: self.line, message: self.message }));
            }
        }
        inputs.sort_by_key(|(time, _)| *time);
        self.reader = Reader::Sorted(inputs.into_iter());
        self.is_fresh = true;
        Ok(())
    }
}

/// Chooses by the first line that is not blank.
fn recognise(buffer: &mut Buffer, flags: &Flags, policy: Option<&Policy>) -> Result<Reader, Fault> {
    let mut searched = 0;
    let first = loop {
        let unused = buffer.unused();
        let end = memchr::memchr(b'\n', &unused[searched..]).map(|offset| searched + offset);
        if end.is_none() && !buffer.is_exhausted && unused.len() <= MAX_LINE_BYTES {
            searched = unused.len();
            buffer.fill()?;
            continue;
        }
        let line = &unused[..end.unwrap_or(unused.len())];
        let line = line.strip_prefix(BOM).unwrap_or(line).trim_ascii();
        if end.is_none() || !line.is_empty() {
            // Old Macintosh programs end a line with a carriage return alone.
            let has_only_returns = end.is_none() && line.contains(&b'\r');
            let first = String::from_utf8_lossy(line).into_owned();
            buffer.line_break = if has_only_returns { b'\r' } else { b'\n' };
            break first;
        }
        buffer.next_line()?;
        searched = 0;
    };
    let first = first.split(char::from(buffer.line_break)).next().unwrap_or_default();
    let json = |is_chat| Reader::Json(Items::default(), is_chat, Box::default());
    let opens_list = |rest: &str| rest.trim_start().chars().next().is_none_or(|next| "{[]".contains(next));
    let may_be_chat = || ["\"role\"", "\"messages\"", "\"traj\"", "\"type\""].iter().any(|key| first.contains(key));
    Ok(match flags.format {
        Some(Format::Jsonl) => Reader::Lines,
        Some(Format::Chat) => json(Some(true)),
        None if first == "{" || first.strip_prefix('[').is_some_and(opens_list) => json(None),
        None if first.starts_with('{') && Input::from_json(first).is_err() && may_be_chat() => json(None),
        None if first.starts_with('{') || first.is_empty() => Reader::Lines,
        None | Some(Format::Csv) => Reader::Table(Table::new(flags, policy).into()),
    })
}

fn unreadable(name: &str, error: &io::Error) -> Error {
    Error(format!("{name}: cannot read the trace: {error}"))
}

/// A value from the file, cut short for a message.
fn quoted(text: &str) -> String {
    let end = text.char_indices().nth(QUOTED_CHARS).map_or(text.len(), |(at, _)| at);
    format!("\"{}{}\"", &text[..end], if end < text.len() { "…" } else { "" })
}
