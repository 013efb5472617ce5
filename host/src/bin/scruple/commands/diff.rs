//! `scruple diff`: which verdicts a change of policy would alter, before it goes live.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::{fmt::Write, io};

use indicatif::ProgressDrawTarget;
use scruple::{Engine, Input, Kind, Options, Output, Value};

use crate::human::{Human, rules_of};
use crate::terminal::{Escaped, Palette, Style, counted};
use crate::trace::{self, Trace};
use crate::{Failure, Verdict, load_policy, print};

/// The old side and the new: each one's name, sign and style.
const SIDES: [(&str, char, Style); 2] = [("old", '-', Style::Bad), ("new", '+', Style::Good)];

/// Show which verdicts on a trace differ between two policies
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the verdicts are the same; 1 they differ; \
                        2 a policy or the trace could not be used.")]
pub struct Diff {
    /// The policy as it is
    old: PathBuf,
    /// The policy as it would be
    new: PathBuf,
    /// A trace or a log, or - for standard input
    trace: PathBuf,
    /// Write a line of JSON for each input that differs, with no totals
    #[arg(long)]
    json: bool,
    /// Record denied attempts as done, to audit a log of what really happened
    #[arg(long)]
    observe: bool,
    /// End each agent when the trace stops, so that what is still owed is violated
    #[arg(long)]
    close: bool,
    #[command(flatten)]
    reading: trace::Flags,
}

/// What one policy made of one input.
#[derive(Default)]
struct Answer {
    outputs: Vec<Output>,
    refusal: Option<String>,
}

impl Diff {
    pub fn run(self) -> Result<Verdict, Failure> {
        let old = load_policy(&self.old)?;
        let new = load_policy(&self.new)?;
        let mut trace = Trace::open(&self.trace, &self.reading, Some(&new))?;
        // Declarations and the time zone shape how a log is read, so each policy reads for itself what can be read twice.
        let is_file = self.trace != Path::new("-") && self.trace.is_file();
        let mut old_trace = is_file.then(|| Trace::open(&self.trace, &self.reading, Some(&old))).transpose()?;
        // A bar would be drawn through the differences.
        old_trace
            .iter()
            .chain([&trace])
            .for_each(|trace| trace.progress().set_draw_target(ProgressDrawTarget::hidden()));
        let engines = [old, new].map(|policy| Engine::with_options(policy, Options::new().observe(self.observe)));
        let mut changes = Changes::new(self.json);
        let mut inputs = 0;
        loop {
            let input = next(&mut trace)?;
            let old_input = old_trace.as_mut().map_or_else(|| Ok(input.clone()), next)?;
            let (old_input, input) = match (old_input, input) {
                (Some(old), Some(new)) => (old, new),
                (None, None) => break,
                _ => return Err(trace.fault("the two policies find different numbers of inputs in the trace").into()),
            };
            let answers = [(&engines[0], old_input), (&engines[1], input)].map(|(engine, input)| {
                let mut outputs = Vec::new();
                let refusal = engine.submit_into(input, &mut outputs).err().map(|error| trace.fault(error).0);
                Answer { outputs, refusal }
            });
            inputs += 1;
            changes.human.message = trace.message();
            changes.compare(Some(inputs), answers)?;
        }
        let answers = engines.map(|engine| match if self.close { engine.close() } else { engine.finish() } {
            Ok(outputs) => Answer { outputs, refusal: None },
            Err(error) => Answer { outputs: Vec::new(), refusal: Some(trace.fault(error).0) },
        });
        changes.human.message = None;
        changes.compare(None, answers)?;
        if !self.json {
            print(&changes.totals(inputs))?;
        }
        Ok(if changes.places == 0 { Verdict::Clean } else { Verdict::Faults })
    }
}

fn next(trace: &mut Trace) -> Result<Option<Input>, Failure> {
    loop {
        let input = trace.next_input()?;
        if input.is_some() || !trace.read_more()? {
            return Ok(input);
        }
    }
}

/// What makes a verdict the one that it is. Its wording, the names of variables and the order of rules do not.
fn identity(output: &Output) -> String {
    let mut rules = rules_of(output);
    rules.sort_unstable();
    let (name, values): (&str, Vec<&Value>) = match output.action() {
        Some((name, args)) => (name, args.values().iter().collect()),
        None => ("", output.bindings().map(|(_, value)| value).collect()),
    };
    let values: Vec<String> = values.iter().map(ToString::to_string).collect();
    format!("{:?}", (output.kind(), output.agent(), output.time(), output.is_decision(), rules, name, values))
}

/// The outputs of `own` that have no counterpart among `others`.
fn unmatched<'a>(own: &'a [Output], others: &[Output]) -> Vec<&'a Output> {
    let mut free = HashMap::<String, usize>::new();
    others.iter().for_each(|output| *free.entry(identity(output)).or_default() += 1);
    let mut take = |output| free.get_mut(&identity(output)).filter(|count| **count > 0).map(|count| *count -= 1);
    own.iter().filter(|output| take(output).is_none()).collect()
}

struct Changes {
    is_json: bool,
    palette: Palette,
    human: Human,
    /// At how many inputs the answers differed. The end of the trace counts as one.
    places: u64,
    /// For each rule and kind, the verdicts that only the old policy gave, and only the new.
    by_rule: BTreeMap<(String, Kind), [u64; 2]>,
    verdicts: [u64; 2],
    refusals: u64,
}

impl Changes {
    fn new(is_json: bool) -> Changes {
        let palette = Palette::of(&io::stdout());
        let human = Human::new(palette);
        Changes { is_json, palette, human, places: 0, by_rule: BTreeMap::new(), verdicts: [0; 2], refusals: 0 }
    }

    /// `input` counts from 1, and is `None` at the end of the trace.
    fn compare(&mut self, input: Option<u64>, [old, new]: [Answer; 2]) -> Result<(), Failure> {
        if let (Some(_), Some(refusal)) = (&old.refusal, &new.refusal) {
            return Err(Failure::Unusable(refusal.clone()));
        }
        let only = [unmatched(&old.outputs, &new.outputs), unmatched(&new.outputs, &old.outputs)];
        let refusal =
            [&old, &new].into_iter().zip(0..).find_map(|(answer, side)| Some((side, answer.refusal.as_deref()?)));
        if refusal.is_none() && only.iter().all(Vec::is_empty) {
            return Ok(());
        }
        print(&if self.is_json {
            json(input, self.human.message, &only, refusal)
        } else {
            self.story(&only, refusal)
        })?;
        self.places += 1;
        self.refusals += u64::from(refusal.is_some());
        for (side, output) in sided(&only) {
            self.verdicts[side] += 1;
            for rule in rules_of(output).into_iter().filter(|_| output.kind() != Kind::Allowed) {
                self.by_rule.entry((Escaped(rule).to_string(), output.kind())).or_default()[side] += 1;
            }
        }
        Ok(())
    }

    fn story(&mut self, only: &[Vec<&Output>; 2], refusal: Option<(usize, &str)>) -> String {
        let mut text = String::new();
        let mut outputs = sided(only).collect::<Vec<_>>();
        outputs.sort_by_key(|(_, output)| (output.time(), output.line().is_some(), output.agent()));
        for (side, output) in outputs {
            self.human.write_heading(&mut text, output);
            let (_, sign, style) = SIDES[side];
            let label = self.palette.paint(style, format!("{sign} {}", output.kind().name()));
            _ = writeln!(text, "{label:<12} {}", self.human.subject(output));
            if let Some(why) = output.why() {
                _ = writeln!(text, "{:13}{}", "", Escaped(why));
            }
        }
        if let Some((side, why)) = refusal {
            let (name, sign, style) = SIDES[side];
            let label = self.palette.paint(style, format!("{sign} refused"));
            _ = writeln!(text, "{label:<12} by the {name} policy: {}", Escaped(why));
        }
        text
    }

    fn totals(&self, inputs: u64) -> String {
        let inputs = counted(inputs, "input");
        if self.places == 0 {
            return format!("{inputs}, no difference\n");
        }
        let mut text = String::from("\n");
        if let Some(widest) = self.by_rule.keys().map(|(rule, _)| rule.chars().count()).max() {
            let width = widest.clamp("rule".len(), 60);
            let header = format!("{:width$}  {:9}  only old  only new", "rule", "kind");
            _ = writeln!(text, "{}", self.palette.paint(Style::Strong, header));
            for ((rule, kind), [old, new]) in &self.by_rule {
                _ = writeln!(text, "{rule:width$}  {:9}  {old:8}  {new:8}", kind.name());
            }
            text.push('\n');
        }
        _ = write!(text, "{inputs}, {} only old, {} only new", counted(self.verdicts[0], "verdict"), self.verdicts[1]);
        if self.refusals > 0 {
            _ = write!(text, ", {} refused by one policy", counted(self.refusals, "input"));
        }
        text + "\n"
    }
}

fn sided<'a>(only: &[Vec<&'a Output>; 2]) -> impl Iterator<Item = (usize, &'a Output)> {
    only.iter().enumerate().flat_map(|(side, outputs)| outputs.iter().map(move |output| (side, *output)))
}

fn json(input: Option<u64>, message: Option<u64>, only: &[Vec<&Output>; 2], refusal: Option<(usize, &str)>) -> String {
    let [old, new] = only.each_ref().map(|side| side.iter().map(ToString::to_string).collect::<Vec<_>>().join(","));
    let mut line = format!("{{\"input\":{},\"old\":[{old}],\"new\":[{new}]", serde_json::json!(input));
    line.extend(message.map(|message| format!(",\"message\":{message}")));
    if let Some((side, why)) = refusal {
        _ = write!(line, ",\"refused\":{}", serde_json::json!({ "by": SIDES[side].0, "why": why }));
    }
    line + "}\n"
}
