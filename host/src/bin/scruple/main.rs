//! The `scruple` command: flags, printing and protocols. It uses only the library's public API, so a host can do
//! whatever it does.

mod commands;
mod http;
mod human;
mod live;
mod mcp;
mod report;
mod subscriber;
mod summary;
mod terminal;
mod trace;

use std::io::{self, Write};
use std::{path::Path, process::ExitCode};

use clap::Parser;
use scruple::{Diagnostic, Policy};

use commands::{asks, check, completions, diff, fmt, init, log, plugin, replay, run, serve, state, test};
use terminal::{Escaped, Palette, Style, counted, print_to_stderr};

/// Keeps autonomous agents inside their rules.
#[derive(Parser)]
#[command(name = "scruple", version)]
enum Command {
    Replay(replay::Replay),
    Run(run::Run),
    Mcp(commands::mcp::Mcp),
    Init(init::Init),
    Log(log::Log),
    State(state::State),
    Asks(asks::Asks),
    Approve(asks::Approve),
    Serve(serve::Serve),
    Check(check::Check),
    Test(test::Test),
    Diff(diff::Diff),
    Fmt(fmt::Fmt),
    Completions(completions::Completions),
    Plugin(plugin::Plugin),
}

/// What a command that ran to its end found.
#[derive(Clone, Copy)]
enum Verdict {
    Clean,
    Faults,
}

/// Why a command stopped early.
enum Failure {
    /// The policy or the input could not be used.
    Unusable(String),
    /// Whoever read our output has gone.
    ClosedPipe,
}

impl From<scruple::formats::Error> for Failure {
    fn from(error: scruple::formats::Error) -> Failure {
        Failure::Unusable(error.to_string())
    }
}

fn main() -> ExitCode {
    let command = Command::parse();
    subscriber::install();
    let result = match command {
        Command::Replay(replay) => replay.run(),
        Command::Run(run) => run.run(),
        Command::Mcp(mcp) => mcp.run(),
        Command::Init(init) => init.run(),
        Command::Log(log) => log.run(),
        Command::State(state) => state.run(),
        Command::Asks(asks) => asks.run(),
        Command::Approve(approve) => approve.run(),
        Command::Serve(serve) => serve.run(),
        Command::Check(check) => check.run(),
        Command::Test(test) => test.run(),
        Command::Diff(diff) => diff.run(),
        Command::Fmt(fmt) => fmt.run(),
        Command::Completions(completions) => completions.run(),
        Command::Plugin(plugin) => plugin.run(),
    };
    ExitCode::from(match result {
        Ok(Verdict::Clean) => 0,
        Ok(Verdict::Faults) => 1,
        Err(Failure::Unusable(message)) => {
            let label = Palette::of(&io::stderr()).paint(Style::Bad, "error");
            print_to_stderr(format_args!("{label}: {}", Escaped(&message)));
            2
        }
        // What a shell reports for SIGPIPE. The rest of the trace went unchecked, so 0 would be a false verdict.
        Err(Failure::ClosedPipe) => 141,
    })
}

/// Loads a policy, and prints its errors and warnings.
fn load_policy(path: &Path) -> Result<Policy, Failure> {
    Policy::load(path).inspect(|policy| print_diagnostics(policy.warnings())).map_err(|error| {
        print_diagnostics(error.diagnostics());
        let errors = error.diagnostics().iter().filter(|diagnostic| diagnostic.is_error()).count();
        let is_trace = path.extension().is_some_and(|end| ["jsonl", "json", "csv", "gz"].iter().any(|is| end == *is));
        let hint = if is_trace { "; it looks like a trace, which comes after the policy" } else { "" };
        Failure::Unusable(format!("{} was refused, with {}{hint}", path.display(), counted(errors as u64, "error")))
    })
}

/// A thread that panicked must not take the others with it.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

fn print_diagnostics(diagnostics: &[Diagnostic]) {
    let color = Palette::of(&io::stderr()).has_color();
    for diagnostic in diagnostics {
        print_to_stderr(format_args!("{}\n", diagnostic.render(color)));
    }
}

/// Writes to standard output at once.
fn print(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Unusable(format!("cannot write the output: {error}")),
    })
}
