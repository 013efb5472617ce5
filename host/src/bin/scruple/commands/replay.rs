//! `scruple replay`: runs a trace through a policy as it is read.

use std::{io, path::PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::ProgressBar;
use scruple::{Engine, InputErrorKind, Kind, Options, Output, Policy};

use crate::human::Human;
use crate::report::Page;
use crate::summary::Summary;
use crate::terminal::Palette;
use crate::trace::{self, Trace};
use crate::{Failure, Verdict, load_policy, print};

/// How much output may wait while there is still input at hand.
const BUFFERED_BYTES: usize = 64 << 10;

/// Check a trace of what agents did against a policy
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 clean; 1 something was denied, violated or an error; \
                        2 the policy or the trace could not be used.")]
pub struct Replay {
    /// A folder with policy.toml, a manifest, or one .rules file
    policy: PathBuf,
    /// A JSON Lines file, chat log or CSV file, or - for standard input
    trace: PathBuf,
    /// Write every output as a line of JSON, with no summary
    #[arg(long)]
    json: bool,
    /// Record denied attempts as done, to audit a log of what really happened
    #[arg(long)]
    observe: bool,
    /// End each agent when the trace stops, so that what is still owed is violated
    #[arg(long)]
    close: bool,
    /// Add the proof to each denial and violation
    #[arg(long)]
    explain: bool,
    /// Show only these kinds of output, separated by commas
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind_parser())]
    only: Vec<Kind>,
    /// Also write a page with totals, timelines and explanations
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    reading: trace::Flags,
}

fn kind_parser() -> impl TypedValueParser<Value = Kind> {
    PossibleValuesParser::new(Kind::ALL.iter().map(|kind| kind.name()))
        .try_map(|name| Kind::ALL.iter().copied().find(|kind| kind.name() == name).ok_or("no such kind"))
}

impl Replay {
    pub fn run(self) -> Result<Verdict, Failure> {
        let policy = load_policy(&self.policy)?;
        let mut trace = Trace::open(&self.trace, &self.reading, Some(&policy))?;
        let mut report = Report::new(&self, &policy, trace.progress());
        report.page = self.report.as_ref().map(|path| Page::new(path, &self.trace, &policy)).transpose()?;
        let engine = Engine::with_options(policy, Options::new().observe(self.observe).explain(self.explain));
        let result = self.feed(&mut trace, &engine, &mut report);
        // What came before a bad line is still owed to the reader.
        let flushed = report.flush();
        result.and(flushed).map(|()| report.verdict)
    }

    fn feed(&self, trace: &mut Trace, engine: &Engine, report: &mut Report) -> Result<(), Failure> {
        let mut outputs = Vec::new();
        let mut inputs = 0;
        while trace.read_more()? {
            while let Some(input) = trace.next_input()? {
                report.page.iter_mut().for_each(|page| page.announce(engine, &input, trace.message()));
                let result = engine.submit_into(input, &mut outputs);
                report.add(&outputs, trace.message())?;
                outputs.clear();
                result.map_err(|error| match error.kind() {
                    InputErrorKind::OutOfOrder => trace.fault(format_args!("{error}; `--sort` puts a trace in order")),
                    _ => trace.fault(error),
                })?;
                inputs += 1;
            }
            report.flush()?;
        }
        let last = if self.close { engine.close() } else { engine.finish() }.map_err(|error| trace.fault(error))?;
        report.add(&last, None)?;
        if let Form::Human(human, summary) = &mut report.form {
            human.separate(&mut report.text);
            summary.write(&mut report.text, inputs, engine);
        }
        report.page.take().map_or(Ok(()), |page| page.write(engine, inputs))
    }
}

enum Form {
    Json,
    Human(Human, Box<Summary>),
}

/// The outputs on their way to standard output.
struct Report {
    form: Form,
    page: Option<Page>,
    shown: Vec<Kind>,
    text: String,
    verdict: Verdict,
    progress: ProgressBar,
}

impl Report {
    fn new(replay: &Replay, policy: &Policy, progress: ProgressBar) -> Report {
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
        Report { form, page: None, shown, text: String::new(), verdict: Verdict::Clean, progress }
    }

    fn add(&mut self, outputs: &[Output], message: Option<u64>) -> Result<(), Failure> {
        for output in outputs {
            self.page.iter_mut().for_each(|page| page.add(output));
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
                    output.write_json(&mut self.text);
                    if let Some(message) = output.line().and(message) {
                        self.text.pop();
                        self.text.extend([",\"message\":", itoa::Buffer::new().format(message), "}"]);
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
