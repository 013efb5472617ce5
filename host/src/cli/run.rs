//! `scruple run`: the live form of `replay`, for a host that talks through pipes.

use std::{io, sync::mpsc};

use scruple::{Engine, Input};

use super::live::{self, Lines, Live, Notice};
use super::{Failure, Verdict, print};

/// Answer JSON Lines on standard input as they come, and reload the policy when it changes
#[derive(clap::Args)]
#[command(after_help = "SIGHUP reloads. SIGTERM or the end of the input stops it.\n\
                        Exit status: 0 it was stopped, whatever it denied; 2 the policy or a stream could not be used.")]
pub struct Run {
    #[command(flatten)]
    flags: live::Flags,
}

impl Run {
    pub(super) fn run(self) -> Result<Verdict, Failure> {
        let (end, ended) = mpsc::channel();
        let (on_failure, on_signal) = (end.clone(), end.clone());
        let live = Live::start(&self.flags, move |notice| {
            if let Err(failure) = write(notice) {
                _ = on_failure.send(Err(failure));
            }
        })?;
        live::on_termination(move || _ = on_signal.send(Ok(())))?;
        // A read cannot be interrupted, so it is not this thread that reads.
        let reading = live.clone();
        live::spawn("input", move || _ = end.send(serve(&reading)))?;
        let cause = ended.recv().unwrap_or(Ok(()));
        live.stop();
        cause.and(ended.try_iter().collect()).map(|()| Verdict::Clean)
    }
}

fn serve(live: &Live) -> Result<(), Failure> {
    let mut lines = Lines::new(io::stdin().lock());
    let unreadable = |error| Failure::Unusable(format!("cannot read the input: {error}"));
    while let Some(line) = lines.read().map_err(unreadable)? {
        if line.text == Ok("") {
            continue;
        }
        let input = line.text.and_then(|text| Input::from_json(text).map_err(|error| error.to_string()));
        match live.with_engine(|engine| answer(engine, input, line.number)) {
            Some(written) => written?,
            None => break,
        }
    }
    Ok(())
}

fn answer(engine: &Engine, input: Result<Input, String>, line: u64) -> Result<(), Failure> {
    let mut outputs = Vec::new();
    let taken = input.and_then(|input| engine.submit_into(input.line(line), &mut outputs).map_err(|e| e.to_string()));
    write(&Notice::Outputs(outputs))?;
    taken.or_else(|why| write(&Notice::Error { line: Some(line), why, version: engine.policy().version().into() }))
}

fn write(notice: &Notice) -> Result<(), Failure> {
    let mut text = String::new();
    notice.write_json(&mut text);
    print(&text)
}
