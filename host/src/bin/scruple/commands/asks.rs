//! `scruple asks` and `scruple approve`: a person's side of the asks in a state file, also while engines use it.

use std::{fmt::Write, io, path::PathBuf};

use scruple::{Ask, Input, InputErrorKind, Kind, Output, StateFile, Time, Value};

use crate::human::Human;
use crate::terminal::{Escaped, Palette, Style, counted, print_to_stderr};
use crate::{Failure, Verdict, print};

/// List the attempts that wait for a person, oldest first
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 they were listed, or there are none; 2 the file could not be read.")]
pub struct Asks {
    /// The file that was given to `run`, `serve` or `mcp`
    #[arg(long, value_name = "FILE")]
    state: PathBuf,
    /// Write each as a line of JSON
    #[arg(long)]
    json: bool,
}

/// Approve an attempt that waits for a person, or refuse it
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the answer is on disk; 1 no such ask is waiting; 2 the file could not be used.")]
pub struct Approve {
    /// The ask, as `scruple asks` shows it
    id: String,
    /// The file that was given to `run`, `serve` or `mcp`
    #[arg(long, value_name = "FILE")]
    state: PathBuf,
    /// Who answers, for the log and the rules
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    /// Refuse it instead
    #[arg(long)]
    refuse: bool,
    /// Stamp the answer with the system's time, even if the attempt brought its own
    #[arg(long)]
    now: bool,
    /// Write every output as a line of JSON
    #[arg(long)]
    json: bool,
}

fn unusable(error: impl ToString) -> Failure {
    Failure::Unusable(error.to_string())
}

impl Asks {
    pub fn run(self) -> Result<Verdict, Failure> {
        let asks = StateFile::open(&self.state).and_then(|state| state.asks()).map_err(unusable)?;
        let palette = Palette::of(&io::stdout());
        for ask in &asks {
            print(&if self.json { format!("{ask}\n") } else { describe(ask, palette) })?;
        }
        if !self.json {
            print(&format!("{} waiting\n", counted(asks.len() as u64, "ask")))?;
        }
        Ok(Verdict::Clean)
    }
}

/// Nothing is cut short, since a person must see all that they approve. Names and values are quoted as JSON, so that
/// none can pass for another line or argument.
fn describe(ask: &Ask, palette: Palette) -> String {
    let mut text = format!("{}  {}\n", palette.paint(Style::Strong, &ask.id), quoted(&ask.action));
    let mut line = |label: &str, value: &str| {
        _ = writeln!(text, "  {} {}", palette.paint(Style::Faint, format_args!("{label:5}")), visible(value));
    };
    line("args", &serde_json::to_string(&ask.args).unwrap_or_default());
    line("agent", &quoted(&ask.agent));
    line("since", &ask.time.to_string());
    line("rules", &ask.rules.iter().map(|rule| rule.as_str()).collect::<Vec<_>>().join(", "));
    line("why", &ask.why);
    text + "\n"
}

/// A name that is not plain goes in quotes.
fn quoted(name: &str) -> String {
    if !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c)) {
        return name.into();
    }
    visible(&serde_json::to_string(&Value::from(name)).unwrap_or_default())
}

/// Also shows as escapes the characters that take no room, which could hide a part of what is approved.
fn visible(text: &str) -> String {
    let mut shown = String::new();
    for c in Escaped(text).to_string().chars() {
        if c.is_ascii() { shown.push(c) } else { shown.extend(c.escape_debug()) }
    }
    shown
}

impl Approve {
    pub fn run(self) -> Result<Verdict, Failure> {
        let mut input = if self.refuse { Input::refuse(self.id) } else { Input::approve(self.id) };
        if let Some(by) = self.by {
            input = input.by(by);
        }
        if self.now {
            input = input.at(Time::now());
        }
        let errors = Palette::of(&io::stderr());
        let outputs = match StateFile::open(&self.state).map_err(unusable)?.answer(input) {
            Ok(outputs) => outputs,
            Err(error) if error.kind() == InputErrorKind::NotWaiting => {
                print_to_stderr(format_args!("{}: {}", errors.paint(Style::Bad, "error"), Escaped(&error.to_string())));
                return Ok(Verdict::Faults);
            }
            Err(error) => return Err(unusable(error)),
        };
        print(&if self.json { json_lines(&outputs) } else { story(&outputs) })?;
        if outputs.iter().any(|output| output.kind() == Kind::Do) {
            let label = errors.paint(Style::Doubtful, "warning");
            print_to_stderr(format_args!("{label}: this command carries out no `do`; each stays owed to the host"));
        }
        Ok(Verdict::Clean)
    }
}

fn json_lines(outputs: &[Output]) -> String {
    outputs.iter().map(|output| format!("{output}\n")).collect()
}

fn story(outputs: &[Output]) -> String {
    let mut human = Human::new(Palette::of(&io::stdout()));
    let mut text = String::new();
    for output in outputs {
        human.write(&mut text, output);
    }
    text
}
