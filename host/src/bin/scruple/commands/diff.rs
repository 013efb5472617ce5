//! `scruple diff`: which verdicts a change of policy would alter, before it goes live.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::{fmt::Write, io};

use indicatif::ProgressDrawTarget;
use scruple::formats::Reader;
use scruple::{Engine, Input, Kind, Output, Policy, Time, Value};
use serde::Serialize;
use serde_json::value::RawValue;

use super::diff_asks::AskPairs;
use super::diff_state;
use crate::human::{Human, rules_of};
use crate::terminal::{Escaped, Palette, Style, counted};
use crate::trace::{self, Playback};
use crate::{Failure, Verdict, load_policy, print};

/// The old side and the new: each one's name, sign and style.
const SIDES: [(&str, char, Style); 2] = [("old", '-', Style::Bad), ("new", '+', Style::Good)];

/// Show which verdicts on a trace differ between two policies, or what a reload would do to a state file
#[derive(clap::Args)]
#[command(override_usage = "scruple diff [OPTIONS] <OLD> <NEW> <TRACE>\n       \
                            scruple diff [--json] --state <FILE> <NEW>")]
#[command(after_help = "Exit status: 0 the verdicts are the same; 1 they differ; \
                        2 a policy or the trace could not be used.\n\
                        With --state: 0 nothing would be dropped; 1 something would, or the reload would be refused; \
                        2 the policy or the file could not be used.")]
pub struct Diff {
    /// The policy as it is. With --state, which holds that, the policy as it would be
    old: PathBuf,
    /// The policy as it would be
    #[arg(required_unless_present = "state")]
    new: Option<PathBuf>,
    /// A trace or a log, or - for standard input
    #[arg(required_unless_present = "state")]
    trace: Option<PathBuf>,
    /// Say what a reload would keep, move and drop of the agents in this state file, which is only read
    #[arg(long, value_name = "FILE", conflicts_with_all = ["new", "trace", "Playback", "Flags"])]
    state: Option<PathBuf>,
    /// Write a line of JSON for each input that differs, with no totals
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    playback: Playback,
    #[command(flatten)]
    reading: trace::Flags,
}

/// What one policy made of one input.
struct Answer {
    outputs: Vec<Output>,
    refusal: Option<String>,
}

impl Answer {
    fn to(input: Option<Input>, engine: &Engine, reader: &Reader) -> Answer {
        let mut outputs = Vec::new();
        let error = input.and_then(|input| engine.submit_into(input, &mut outputs).err());
        let refusal = error.map(|error| reader.error(error).to_string());
        Answer { outputs, refusal }
    }
}

impl Diff {
    pub fn run(self) -> Result<Verdict, Failure> {
        match (&self.state, &self.new, &self.trace) {
            (Some(state), ..) => diff_state::run(state, &load_policy(&self.old)?, self.json),
            (None, Some(new), Some(trace)) => self.compare(new, trace),
            _ => Err(Failure::Unusable("give two policies and a trace, or --state and one policy".into())),
        }
    }

    fn compare(&self, new: &Path, trace: &Path) -> Result<Verdict, Failure> {
        let old = load_policy(&self.old)?;
        let new = load_policy(new)?;
        let mut reader = self.open(trace, &new)?;
        // Declarations and the time zone shape how a log is read, so each policy reads a file for itself.
        // A stream can be read only once, and the new policy does that.
        let is_file = trace != Path::new("-") && trace.is_file();
        let mut old_reader = if is_file { Some(self.open(trace, &old)?) } else { None };
        let old = Engine::with_options(old, self.playback.engine_options());
        let new = Engine::with_options(new, self.playback.engine_options());
        let mut changes = Changes::new(self.json);
        let mut pairs = AskPairs::default();
        let mut inputs = 0;
        loop {
            let input = reader.next().transpose()?;
            let old_input = match &mut old_reader {
                Some(old_reader) => old_reader.next().transpose()?,
                None => input.clone(),
            };
            let answers = match (old_input, input) {
                (Some(old_input), Some(input)) => {
                    let [old_input, input] = pairs.translate([old_input, input]);
                    [Answer::to(old_input, &old, &reader), Answer::to(input, &new, &reader)]
                }
                (None, None) => break,
                _ => return Err(reader.error("the two policies find different numbers of inputs in the trace").into()),
            };
            pairs.note([&answers[0].outputs, &answers[1].outputs]);
            inputs += 1;
            changes.human.message = reader.message();
            changes.compare(Some(inputs), answers)?;
        }
        let answers = [old, new].map(|engine| match self.playback.end(&engine) {
            Ok(outputs) => Answer { outputs, refusal: None },
            Err(error) => Answer { outputs: Vec::new(), refusal: Some(reader.error(error).to_string()) },
        });
        changes.human.message = None;
        changes.compare(None, answers)?;
        if !self.json {
            print(&changes.totals(inputs))?;
        }
        Ok(if changes.places == 0 { Verdict::Clean } else { Verdict::Faults })
    }

    fn open(&self, trace: &Path, policy: &Policy) -> Result<Reader, Failure> {
        let (reader, progress) = trace::open(trace, &self.reading, Some(policy))?;
        // A bar would be drawn through the differences.
        progress.set_draw_target(ProgressDrawTarget::hidden());
        Ok(reader)
    }
}

/// What makes a verdict the one that it is. Its wording, the ID of an ask, the names of variables and the order of
/// rules do not.
#[derive(PartialEq, Eq, Hash)]
struct Identity<'a> {
    kind: Kind,
    agent: &'a str,
    time: Time,
    is_decision: bool,
    has_ask: bool,
    is_withheld: bool,
    rules: Vec<&'a str>,
    action: &'a str,
    /// The action's arguments, or the instance's bindings.
    values: Vec<&'a Value>,
}

impl<'a> Identity<'a> {
    fn of(output: &'a Output) -> Identity<'a> {
        let mut rules = rules_of(output);
        rules.sort_unstable();
        let (action, values) = match output.action() {
            Some((name, args)) => (name, args.values().iter().collect()),
            None => ("", output.bindings().map(|(_, value)| value).collect()),
        };
        Identity {
            kind: output.kind(),
            agent: output.agent(),
            time: output.time(),
            is_decision: output.is_decision(),
            has_ask: output.ask().is_some(),
            is_withheld: output.is_withheld(),
            rules,
            action,
            values,
        }
    }
}

/// The outputs of `own` that have no counterpart among `others`, each of which can stand for only one.
fn unmatched<'a>(own: &'a [Output], others: &'a [Output]) -> Vec<&'a Output> {
    let mut free = HashMap::<Identity<'_>, usize>::new();
    for output in others {
        *free.entry(Identity::of(output)).or_default() += 1;
    }
    let mut unmatched = Vec::new();
    for output in own {
        match free.get_mut(&Identity::of(output)) {
            Some(count) if *count > 0 => *count -= 1,
            _ => unmatched.push(output),
        }
    }
    unmatched
}

/// Prints each difference as it is found, and counts them for the totals. A pair is always the old side and the new.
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
        let text = if self.is_json {
            json_line(input, self.human.message, &only, refusal)
                .map_err(|error| Failure::Unusable(error.to_string()))?
        } else {
            self.story(&only, refusal)
        };
        print(&text)?;
        self.places += 1;
        self.refusals += u64::from(refusal.is_some());
        for (side, output) in sided(&only) {
            self.verdicts[side] += 1;
            for rule in rules_of(output)
                .into_iter()
                .filter(|_| !matches!(output.kind(), Kind::Allowed | Kind::Approved | Kind::Refused))
            {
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

/// Each output with its side, as a position in [`SIDES`].
fn sided<'a>(only: &[Vec<&'a Output>; 2]) -> impl Iterator<Item = (usize, &'a Output)> {
    only.iter().enumerate().flat_map(|(side, outputs)| outputs.iter().map(move |output| (side, *output)))
}

/// A line of `--json`.
#[derive(Serialize)]
struct Difference<'a> {
    input: Option<u64>,
    old: Vec<Box<RawValue>>,
    new: Vec<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refused: Option<Refused<'a>>,
}

#[derive(Serialize)]
struct Refused<'a> {
    by: &'a str,
    why: &'a str,
}

fn json_line(
    input: Option<u64>,
    message: Option<u64>,
    [old, new]: &[Vec<&Output>; 2],
    refusal: Option<(usize, &str)>,
) -> serde_json::Result<String> {
    // Outputs go in as `replay --json` writes them. Serde would round their times, and escape fewer characters.
    let verbatim = |outputs: &[&Output]| -> serde_json::Result<Vec<_>> {
        outputs.iter().map(|output| RawValue::from_string(output.to_string())).collect()
    };
    let refused = refusal.map(|(side, why)| Refused { by: SIDES[side].0, why });
    let difference = Difference { input, old: verbatim(old)?, new: verbatim(new)?, message, refused };
    Ok(serde_json::to_string(&difference)? + "\n")
}
