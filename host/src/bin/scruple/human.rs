//! Outputs as a story: each moment at which something went wrong, and under it what was done about it.

use std::fmt::Write;

use scruple::{Args, Kind, Output, Text, Time, Value};

use crate::terminal::{Escaped, Palette, Style, clipped};

/// How many characters of one name or value are shown. `--json` has them whole.
const SHOWN_CHARS: usize = 80;
/// How many arguments or fields of one action are shown.
const SHOWN_ARGS: usize = 12;
/// As wide as the column of kinds, with its margins.
const INDENT: &str = "             ";

pub const NO_RULE: &str = "(no rule)";

pub struct Human {
    palette: Palette,
    /// The agent, time, line and message of the last heading.
    moment: Option<(Text, Time, Option<u64>, Option<u64>)>,
    /// In a chat log, the message whose outputs come next.
    pub message: Option<u64>,
}

impl Human {
    pub fn new(palette: Palette) -> Human {
        Human { palette, moment: None, message: None }
    }

    /// What needs no attention is only counted in the summary.
    pub fn shows_by_default(kind: Kind) -> bool {
        !matches!(kind, Kind::Allowed | Kind::Satisfied | Kind::Lapsed)
    }

    pub fn write(&mut self, out: &mut String, output: &Output) {
        self.write_heading(out, output);
        let kind = self.palette.paint(Style::of(output.kind()), output.kind().name());
        _ = writeln!(out, "  {kind:<10} {}", self.subject(output));
        if let Some(why) = output.why() {
            _ = writeln!(out, "{INDENT}{}", Escaped(why));
        }
        for step in output.proof() {
            let place = self.palette.paint(Style::Faint, format!("{}:{}:", Escaped(&step.file), step.line));
            _ = writeln!(out, "{INDENT}  {place} {}", Escaped(&step.text));
        }
    }

    /// Leaves a blank line after what has been written, if anything has.
    pub fn separate(&self, out: &mut String) {
        out.extend(self.moment.as_ref().map(|_| '\n'));
    }

    pub fn write_heading(&mut self, out: &mut String, output: &Output) {
        let message = output.line().and(self.message);
        let moment = Some((output.agent().into(), output.time(), output.line(), message));
        if self.moment == moment {
            return;
        }
        self.separate(out);
        self.moment = moment;
        let mut heading = format!("At {}", output.time());
        if output.agent() != "default" {
            _ = write!(heading, ", agent {}", clipped(output.agent(), SHOWN_CHARS));
        }
        _ = write!(out, "{}", self.palette.paint(Style::Strong, heading));
        if let Some(line) = output.line() {
            let message = message.map(|message| format!(", message {message}")).unwrap_or_default();
            _ = write!(out, " {}", self.palette.paint(Style::Faint, format_args!("(line {line}{message})")));
        }
        out.push('\n');
    }

    /// The action and the rules behind it, or the rule and its bindings; and any ask that it concerns.
    pub fn subject(&self, output: &Output) -> String {
        let subject = self.bare_subject(output);
        let note = match (output.ask(), output.by()) {
            (Some(ask), _) if output.is_decision() => format!("waits for a person as ask {}", Escaped(ask)),
            (Some(ask), Some(by)) => format!("ask {}, answered by {}", Escaped(ask), clipped(by, SHOWN_CHARS)),
            (Some(ask), None) => format!("ask {}", Escaped(ask)),
            (None, _) if output.is_withheld() => "withheld".into(),
            (None, _) => return subject,
        };
        format!("{subject} {}", self.palette.paint(Style::Doubtful, format_args!("({note})")))
    }

    fn bare_subject(&self, output: &Output) -> String {
        let rules = output.rule().into_iter().chain(output.rules().iter().map(Text::as_str));
        let rules = rules.map(|rule| Escaped(rule).to_string()).collect::<Vec<_>>().join(", ");
        let bindings = bindings(output.bindings());
        let joined =
            |left: &str, word, right: &str| format!("{left} {} {right}", self.palette.paint(Style::Faint, word));
        match output.action() {
            Some((name, args)) if rules.is_empty() => call(name, args),
            Some((name, args)) => joined(&call(name, args), "by", &rules),
            None if rules.is_empty() => NO_RULE.into(),
            None if bindings.is_empty() => rules,
            None => joined(&rules, "for", &bindings),
        }
    }
}

/// The variables of an instance, with their values.
pub fn bindings<'a>(pairs: impl Iterator<Item = (&'a str, &'a Value)>) -> String {
    listed(pairs.map(|(name, value)| format!("{} = {}", Escaped(name), shown(value))))
}

/// The rules behind an output, or a name for their absence.
pub fn rules_of(output: &Output) -> Vec<&str> {
    let rules: Vec<&str> = output.rule().into_iter().chain(output.rules().iter().map(Text::as_str)).collect();
    if rules.is_empty() { vec![NO_RULE] } else { rules }
}

/// An action as a rule would write it.
fn call(name: &str, args: &Args) -> String {
    let name = clipped(name, SHOWN_CHARS);
    match args.values() {
        [] => name,
        [Value::Record(record)] => {
            let fields = record.iter().map(|(key, value)| format!("{}: {}", clipped(key, SHOWN_CHARS), shown(value)));
            format!("{name}{{{}}}", listed(fields))
        }
        values => format!("{name}({})", listed(values.iter().map(shown))),
    }
}

fn shown(value: &Value) -> String {
    clipped(&value.to_string(), SHOWN_CHARS)
}

fn listed(mut items: impl Iterator<Item = String>) -> String {
    let mut kept: Vec<String> = items.by_ref().take(SHOWN_ARGS).collect();
    kept.extend(items.next().map(|_| "…".into()));
    kept.join(", ")
}
