//! `scruple log`: shows the audit log of a state file, or exports its inputs as a trace.

use std::{collections::BTreeMap, fmt::Write, io, path::PathBuf};

use clap::builder::PossibleValuesParser;
use jiff::{SignedDuration, Timestamp};
use scruple::{AuditLog, Kind, LogEntry, StateError, Time};
use serde_json::value::RawValue;

use crate::terminal::{Palette, Style, clipped, counted, print_to_stderr};
use crate::{Failure, Verdict, print};

/// How many characters of one field are shown. `--json` has them whole.
const SHOWN_CHARS: usize = 300;

/// Show the audit log in a state file, also while an engine writes to it
#[derive(clap::Args)]
#[command(after_help = "TIME is RFC 3339 text, seconds as in a trace, or how long ago, such as 90m, 2h or 7d.\n\
                        Exit status: 0 the log was read; 2 it could not be.")]
pub struct Log {
    /// The file that was given to --state
    file: PathBuf,
    /// Only this agent's entries; may be repeated
    #[arg(long, value_name = "NAME")]
    agent: Vec<String>,
    /// Only entries that name this rule; may be repeated
    #[arg(long, value_name = "NAME")]
    rule: Vec<String>,
    /// Only these kinds, separated by commas
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind_parser())]
    kind: Vec<String>,
    /// Only entries at or after this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Time>,
    /// Only entries at or before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Time>,
    /// Write each entry whole, as a line of JSON
    #[arg(long)]
    json: bool,
    /// Write the inputs, as a trace for `scruple replay`
    #[arg(long, conflicts_with_all = ["rule", "kind", "json"])]
    inputs: bool,
}

fn kind_parser() -> PossibleValuesParser {
    PossibleValuesParser::new(Kind::ALL.iter().map(|kind| kind.name()).chain(["input", "reloaded", "forgotten"]))
}

fn parse_time(text: &str) -> Result<Time, &'static str> {
    let length = |text: &str| text.parse::<SignedDuration>().ok().map(|length| length.as_nanos());
    let nanos = if let Ok(stamp) = text.parse::<Timestamp>() {
        Some(stamp.as_nanosecond())
    } else if text.parse::<f64>().is_ok() {
        length(&format!("{text}s"))
    } else {
        let ago = text.strip_suffix('d').map_or_else(|| length(text), |days| Some(length(&format!("{days}h"))? * 24));
        ago.map(|ago| i128::from(Time::now().as_nanos()) - ago)
    };
    let nanos = nanos.ok_or("give a time such as 2026-01-12T08:00:00Z, seconds such as 12.5, or an age such as 2h")?;
    nanos.try_into().map(Time::from_nanos).map_err(|_| "it is outside the years 1677 to 2262")
}

impl Log {
    pub fn run(self) -> Result<Verdict, Failure> {
        let log = AuditLog::open(&self.file).map_err(|error| Failure::Unusable(error.to_string()))?;
        let unreadable = |error: StateError| Failure::Unusable(format!("{}: {error}", self.file.display()));
        // A busy engine could otherwise keep this going for ever.
        let last = log.last().map_err(unreadable)?;
        let palette = Palette::of(&io::stdout());
        let mut gaps = Gaps::default();
        let mut after = 0;
        while after < last {
            let page = log.read(after).map_err(unreadable)?;
            let mut text = String::new();
            gaps.is_pruned |= after == 0 && page.first().is_some_and(|entry| entry.number > 1);
            after = page.last().map_or(last, |entry| entry.number);
            for entry in page.iter().filter(|entry| entry.number <= last) {
                if self.inputs {
                    self.export(entry, &mut gaps, &mut text);
                } else if self.selects(entry) && self.json {
                    text.extend([&entry.json, "\n"]);
                } else if self.selects(entry) {
                    describe(entry, palette, &mut text);
                }
            }
            print(&text)?;
        }
        if self.inputs {
            gaps.warn();
        }
        Ok(Verdict::Clean)
    }

    fn selects_agent(&self, entry: &LogEntry) -> bool {
        self.agent.is_empty() || entry.agent.as_ref().is_some_and(|agent| self.agent.contains(agent))
    }

    fn selects(&self, entry: &LogEntry) -> bool {
        self.selects_agent(entry)
            && (self.rule.is_empty() || entry.rules.iter().any(|rule| self.rule.contains(rule)))
            && (self.kind.is_empty() || self.kind.contains(&entry.kind))
            && self.since.is_none_or(|since| entry.time >= since)
            && self.until.is_none_or(|until| entry.time <= until)
    }

    fn export(&self, entry: &LogEntry, gaps: &mut Gaps, out: &mut String) {
        match &entry.input {
            Some(input) if self.selects(entry) => {
                out.extend([input, "\n"]);
                gaps.redacted += u64::from(input.contains("\"[redacted]\""));
                gaps.spans_reload |= gaps.has_reloaded;
                gaps.has_begun = true;
            }
            Some(_) if self.selects_agent(entry) => gaps.earlier += u64::from(Some(entry.time) < self.since),
            _ => gaps.has_reloaded |= gaps.has_begun && entry.kind == "reloaded",
        }
    }
}

/// Why an export may not give the verdicts that the log has.
#[derive(Default)]
struct Gaps {
    is_pruned: bool,
    redacted: u64,
    earlier: u64,
    has_begun: bool,
    has_reloaded: bool,
    spans_reload: bool,
}

impl Gaps {
    fn warn(&self) {
        let label = Palette::of(&io::stderr());
        for (applies, cause) in [
            (self.is_pruned, "the start of the log is gone (see `audit.retain`)".into()),
            (self.redacted > 0, format!("values are redacted in {}", counted(self.redacted, "input"))),
            (self.earlier > 0, format!("--since leaves out {}", counted(self.earlier, "earlier input"))),
            (self.spans_reload, "the policy was reloaded between these inputs".into()),
        ] {
            if applies {
                let label = label.paint(Style::Doubtful, "warning");
                print_to_stderr(format_args!("{label}: {cause}, so a replay may give other verdicts"));
            }
        }
    }
}

/// The fields of a JSON object, each as it was written.
struct Fields<'a>(BTreeMap<&'a str, &'a RawValue>);

impl<'a> Fields<'a> {
    fn of(json: &'a str) -> Self {
        Fields(serde_json::from_str(json).unwrap_or_default())
    }

    /// Fit for a terminal, and text without its quotes. What is empty counts as missing.
    fn shown(&self, key: &str) -> Option<String> {
        let json = self.0.get(key).map(|raw| raw.get()).filter(|json| !matches!(*json, "[]" | "{}"))?;
        Some(clipped(serde_json::from_str::<String>(json).as_deref().unwrap_or(json), SHOWN_CHARS))
    }
}

/// One line: the number, the time, the agent, the kind, and what it is about.
fn describe(entry: &LogEntry, palette: Palette, out: &mut String) {
    let fields = Fields::of(entry.input.as_ref().unwrap_or(&entry.json));
    let labelled = |key: &str| fields.shown(key).map(|value| format!("{key} {value}"));
    let rules = (!entry.rules.is_empty()).then(|| clipped(&entry.rules.join(", "), SHOWN_CHARS));
    let parts = match (&entry.kind[..], fields.shown("action")) {
        ("input", _) => {
            let said =
                ["attempt", "event", "assert", "retract", "all", "approve", "refuse"].into_iter().find_map(labelled);
            let bare = if fields.0.contains_key("end") { "end" } else { "tick" };
            vec![said.or(Some(bare.into())), fields.shown("args"), labelled("by")]
        }
        ("forgotten", _) => vec![Some("an agent was erased".into())],
        ("reloaded", _) => ["version", "added", "changed", "removed", "plugins"].map(labelled).into(),
        (_, None) => vec![rules, fields.shown("bindings").map(|bindings| format!("for {bindings}"))],
        (_, action) => vec![
            action,
            fields.shown("args"),
            rules.map(|rules| format!("by {rules}")),
            labelled("ask"),
            labelled("by"),
            labelled("withheld"),
        ],
    };
    let about = parts.into_iter().flatten().collect::<Vec<_>>().join(" ");
    let about = [Some(about).filter(|about| !about.is_empty()), fields.shown("why")];
    let style = Kind::ALL.iter().find(|kind| kind.name() == entry.kind).map_or(Style::Faint, |kind| Style::of(*kind));
    _ = writeln!(
        out,
        "{:<4} {:<6} {}  {:<9} {}",
        palette.paint(Style::Faint, entry.number),
        entry.time,
        clipped(entry.agent.as_deref().unwrap_or("-"), SHOWN_CHARS),
        palette.paint(style, clipped(&entry.kind, SHOWN_CHARS)),
        about.into_iter().flatten().collect::<Vec<_>>().join(": "),
    );
}
