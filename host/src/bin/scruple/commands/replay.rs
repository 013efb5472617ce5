//! `scruple replay`: runs a trace through a policy as it is read.

use std::{io, path::PathBuf};

use indicatif::ProgressBar;
use scruple::formats::Reader;
use scruple::{Engine, InputErrorKind, Kind, Output, Policy, Value};

use super::check::Strict;
use crate::human::Human;
use crate::report::Page;
use crate::summary::Summary;
use crate::terminal::{Escaped, Palette, Style, print_to_stderr};
use crate::trace::{self, Playback, one_of};
use crate::{Failure, Verdict, load_policy, print, print_diagnostics};

/// How much output may wait while there is still input at hand.
const BUFFERED_BYTES: usize = 64 << 10;

/// Check a trace of what agents did against a policy
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 clean; 1 something was denied, violated or an error; \
                        2 the policy or the trace could not be used, or there was a warning under --strict.")]
pub struct Replay {
    /// A folder with policy.toml, a manifest, or one .rules file
    policy: PathBuf,
    /// A JSON Lines file, chat log or CSV file, or - for standard input
    trace: PathBuf,
    /// Write every output as a line of JSON, with no summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    playback: Playback,
    /// Add the proof to each denial and violation
    #[arg(long)]
    explain: bool,
    /// Show only these kinds of output, separated by commas
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    #[arg(value_parser = one_of(Kind::ALL.iter().map(|&kind| (kind.name(), kind))))]
    only: Vec<Kind>,
    /// Also write a page with totals, timelines and explanations
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    reading: trace::Flags,
    #[command(flatten)]
    strict: Strict,
}

impl Replay {
    pub fn run(self) -> Result<Verdict, Failure> {
        let policy = load_policy(&self.policy)?;
        let (mut reader, progress) = trace::open(&self.trace, &self.reading, Some(&policy))?;
        let mut printer = Printer::new(&self, &policy, progress)?;
        let engine = Engine::with_options(policy, self.playback.engine_options().explain(self.explain));
        let result = self.feed(&mut reader, &engine, &mut printer);
        // What came before a bad line is still printed.
        let flushed = printer.flush();
        let inputs = result?;
        flushed?;
        let seen = engine.warnings();
        printer.progress.suspend(|| {
            print_diagnostics(&seen);
            if inputs == 0 {
                self.warn_of_no_inputs();
            }
        });
        self.strict.judge(printer.verdict, engine.policy().warnings().len() + seen.len() + usize::from(inputs == 0))
    }

    fn warn_of_no_inputs(&self) {
        let label = Palette::of(&io::stderr()).paint(Style::Doubtful, "warning");
        let trace = self.trace.display().to_string();
        let hint = "check that it is the right file, and that `--format` says what it is";
        print_to_stderr(format_args!(
            "{label}: {}: the trace has no inputs, so nothing was checked; {hint}",
            Escaped(&trace)
        ));
    }

    /// Gives the number of inputs.
    fn feed(&self, reader: &mut Reader, engine: &Engine, printer: &mut Printer) -> Result<u64, Failure> {
        let mut outputs = Vec::new();
        let mut inputs = 0;
        while reader.read_more()? {
            while let Some(input) = reader.next_input()? {
                let message = reader.message();
                if let Some(page) = &mut printer.page {
                    page.announce(engine, &input, message);
                }
                let result = engine.submit_into(input, &mut outputs);
                printer.add(&outputs, message)?;
                outputs.clear();
                result.map_err(|error| match error.kind() {
                    InputErrorKind::OutOfOrder => reader.error(format_args!("{error}; `--sort` puts a trace in order")),
                    _ => reader.error(error),
                })?;
                inputs += 1;
            }
            // The next read may wait, as on a log that is still being written.
            printer.flush()?;
        }
        let last = self.playback.end(engine).map_err(|error| reader.error(error))?;
        printer.add(&last, None)?;
        if let Form::Human(human, summary) = &mut printer.form {
            human.separate(&mut printer.text);
            summary.write(&mut printer.text, inputs, engine);
        }
        printer.page.take().map_or(Ok(()), |page| page.write(engine, inputs))?;
        Ok(inputs)
    }
}

enum Form {
    Json,
    Human(Human, Box<Summary>),
}

/// The outputs on their way to standard output, and to the page of `--report`.
struct Printer {
    form: Form,
    page: Option<Page>,
    shown: Vec<Kind>,
    text: String,
    verdict: Verdict,
    progress: ProgressBar,
}

impl Printer {
    fn new(replay: &Replay, policy: &Policy, progress: ProgressBar) -> Result<Printer, Failure> {
        let page = replay.report.as_ref().map(|path| Page::new(path, &replay.trace, policy)).transpose()?;
        let mut shown = replay.only.clone();
        if shown.is_empty() {
            shown.extend(Kind::ALL.iter().filter(|kind| replay.json || Human::shows_by_default(**kind)));
        }
        let form = if replay.json {
            Form::Json
        } else {
            let palette = Palette::of(&io::stdout());
            Form::Human(Human::new(palette), Summary::new(policy, palette).into())
        };
        Ok(Printer { form, page, shown, text: String::new(), verdict: Verdict::Clean, progress })
    }

    fn add(&mut self, outputs: &[Output], message: Option<u64>) -> Result<(), Failure> {
        for output in outputs {
            if let Some(page) = &mut self.page {
                page.add(output);
            }
            if matches!(output.kind(), Kind::Denied | Kind::Violated | Kind::Error) {
                self.verdict = Verdict::Faults;
            }
            if let Form::Human(_, summary) = &mut self.form {
                summary.count(output);
            }
            match &mut self.form {
                _ if !self.shown.contains(&output.kind()) => {}
                Form::Human(human, _) => {
                    human.message = message;
                    human.write(&mut self.text, output);
                }
                Form::Json => {
                    // An output with no line comes from a timer, and so from no message.
                    match output.line().and(message) {
                        Some(message) => {
                            output.write_json_with(&mut self.text, &[("message", Value::Int(message.cast_signed()))])
                        }
                        None => output.write_json(&mut self.text),
                    }
                    self.text.push('\n');
                }
            }
            if self.text.len() >= BUFFERED_BYTES {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Failure> {
        let result = if self.text.is_empty() { Ok(()) } else { self.progress.suspend(|| print(&self.text)) };
        self.text.clear();
        result
    }
}
