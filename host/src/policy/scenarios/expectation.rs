//! What a step expects, and how outputs differ from it.

use std::fmt::{self, Display, Write};

use crate::output::{Kind, Output};
use crate::value::{Call, Clipped, Record, Text, Value};
use crate::wire::json::{parse, write_value};

const MAX_UNEXPECTED_SHOWN: usize = 20;

/// An output, of which only what is given must match.
#[derive(Clone, Debug)]
pub(crate) struct Expectation {
    /// As [`label`] gives it.
    pub kind: &'static str,
    /// One of its rules, or its action.
    pub name: Option<Text>,
    /// All of them.
    pub rules: Option<Vec<Text>>,
    pub action: Option<Text>,
    pub args: Option<Value>,
    pub bindings: Option<Value>,
    /// A part of it.
    pub why: Option<String>,
}

/// A value as JSON shows it, which is how a test has to write it.
fn as_written(value: &Value) -> Option<Value> {
    let mut json = String::new();
    write_value(&mut json, value);
    parse(&json).ok()
}

/// What a scenario can expect: the kinds of output, and two that must not pass for their kind.
pub(super) fn labels() -> impl Iterator<Item = &'static str> {
    Kind::ALL.iter().map(|kind| kind.name()).chain(["asked", "withheld"])
}

fn label(output: &Output) -> &'static str {
    match output.kind() {
        Kind::Denied if output.ask().is_some() => "asked",
        _ if output.is_withheld() => "withheld",
        kind => kind.name(),
    }
}

/// Every rule that an output names.
pub(crate) fn rules_of(output: &Output) -> Vec<Text> {
    output.rules().iter().cloned().chain(output.rule().map(Text::from)).collect()
}

impl Expectation {
    fn is_met_by(&self, output: &Output) -> bool {
        let rules = rules_of(output);
        let action = output.action();
        let is_action = |name: &Text| action.is_some_and(|(action, _)| action == name.as_str());
        let bindings = || output.bindings().map(|(name, value)| (name, value.clone())).collect::<Record>();
        self.kind == label(output)
            && self.name.as_ref().is_none_or(|name| rules.contains(name) || is_action(name))
            && self.rules.as_ref().is_none_or(|expected| *expected == rules)
            && self.action.as_ref().is_none_or(is_action)
            && (self.args.is_none() || self.args == action.and_then(|(_, args)| as_written(&args.to_value())))
            && (self.bindings.is_none() || self.bindings == as_written(&bindings().into()))
            && self.why.as_ref().is_none_or(|part| output.why().is_some_and(|why| why.contains(part)))
    }
}

impl Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind)?;
        for name in [&self.name, &self.action].into_iter().flatten() {
            write!(f, " {name}")?;
        }
        if let Some(args) = &self.args {
            write!(f, " with {}", Clipped(args))?;
        }
        if let Some(rules) = &self.rules {
            write!(f, " by {}", if rules.is_empty() { "no rule".into() } else { rules.join(", ") })?;
        }
        if let Some(bindings) = &self.bindings {
            write!(f, " for {}", Clipped(bindings))?;
        }
        if let Some(why) = &self.why {
            write!(f, ": …{why}…")?;
        }
        Ok(())
    }
}

fn describe(output: &Output) -> String {
    let mut text = label(output).to_owned();
    if let Some((name, args)) = output.action() {
        _ = write!(text, " {}", Call(name, args.values()));
    }
    let rules = rules_of(output);
    if !rules.is_empty() {
        text += if output.action().is_some() { " by " } else { " " };
        text += &rules.join(", ");
    }
    for (position, (name, value)) in output.bindings().enumerate() {
        _ = write!(text, "{} {name} = {}", if position == 0 { " for" } else { "," }, Clipped(value));
    }
    if let Some(why) = output.why() {
        _ = write!(text, ": {why}");
    }
    text
}

/// Gives an expectation an output of its own, moving others on to another where they can: a bipartite matching.
///
/// `fits` has the outputs that meet each expectation, and `owners` the expectation that each output is paired with.
fn pair(expectation: usize, fits: &[Vec<usize>], owners: &mut [Option<usize>], tried: &mut [bool]) -> bool {
    for &output in &fits[expectation] {
        if tried[output] {
            continue;
        }
        tried[output] = true;
        if owners[output].is_none_or(|owner| pair(owner, fits, owners, tried)) {
            owners[output] = Some(expectation);
            return true;
        }
    }
    false
}

/// A `- ` line for each expectation that is not met, and a `+ ` line for each output that was not expected.
///
/// Good news need not be expected, but is shown when an expectation is not met.
pub(crate) fn difference(expected: &[Expectation], outputs: &[Output]) -> Vec<String> {
    let fitting =
        |expectation: &Expectation| (0..outputs.len()).filter(|n| expectation.is_met_by(&outputs[*n])).collect();
    let fits: Vec<Vec<usize>> = expected.iter().map(fitting).collect();
    let mut owners = vec![None; outputs.len()];
    let mut lines = Vec::new();
    for (position, expectation) in expected.iter().enumerate() {
        if !pair(position, &fits, &mut owners, &mut vec![false; outputs.len()]) {
            lines.push(format!("- {expectation}"));
        }
    }
    let are_all_met = lines.is_empty();
    let is_good_news = |output: &Output| {
        matches!(
            output.kind(),
            Kind::Allowed | Kind::Satisfied | Kind::Restored | Kind::Lapsed | Kind::Approved | Kind::Refused
        )
    };
    let unexpected =
        outputs.iter().zip(owners).filter(|(output, owner)| owner.is_none() && !(are_all_met && is_good_news(output)));
    lines.extend(unexpected.take(MAX_UNEXPECTED_SHOWN).map(|(output, _)| format!("+ {}", describe(output))));
    lines
}
