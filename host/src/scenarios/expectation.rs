//! What a step expects, and how outputs differ from it.

use std::fmt::{self, Display, Write};

use crate::output::{Kind, Output};
use crate::value::{Call, Record, Short, Text, Value};
use crate::wire::json::{parse, write_value};

/// An output, of which only what is given must match.
#[derive(Clone, Debug)]
pub(super) struct Expectation {
    pub kind: Kind,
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

fn rules_of(output: &Output) -> Vec<Text> {
    output.rules().iter().cloned().chain(output.rule().map(Text::from)).collect()
}

impl Expectation {
    fn is_met_by(&self, output: &Output) -> bool {
        let rules = rules_of(output);
        let action = output.action();
        let is_action = |name: &Text| action.is_some_and(|(action, _)| action == name.as_str());
        self.kind == output.kind()
            && self.name.as_ref().is_none_or(|name| rules.contains(name) || is_action(name))
            && self.rules.as_ref().is_none_or(|expected| *expected == rules)
            && self.action.as_ref().is_none_or(is_action)
            && (self.args.is_none() || self.args == action.and_then(|(_, args)| as_written(&args.to_value())))
            && (self.bindings.is_none()
                || self.bindings
                    == as_written(
                        &output.bindings().map(|(name, value)| (name, value.clone())).collect::<Record>().into(),
                    ))
            && self.why.as_ref().is_none_or(|part| output.why().is_some_and(|why| why.contains(part)))
    }
}

impl Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind.name())?;
        self.name.iter().chain(&self.action).try_for_each(|name| write!(f, " {name}"))?;
        self.args.iter().try_for_each(|args| write!(f, " with {}", Short(args)))?;
        self.rules.iter().try_for_each(|rules| {
            write!(f, " by {}", if rules.is_empty() { "no rule".into() } else { rules.join(", ") })
        })?;
        self.bindings.iter().try_for_each(|bindings| write!(f, " for {}", Short(bindings)))?;
        self.why.iter().try_for_each(|why| write!(f, ": …{why}…"))
    }
}

fn describe(output: &Output) -> String {
    let mut text = output.kind().name().to_owned();
    output.action().into_iter().for_each(|(name, args)| _ = write!(text, " {}", Call(name, args.values())));
    let rules = rules_of(output);
    let lead = if output.action().is_some() { " by " } else { " " };
    text.extend((!rules.is_empty()).then(|| lead.to_owned() + &rules.join(", ")));
    for (position, (name, value)) in output.bindings().enumerate() {
        _ = write!(text, "{} {name} = {}", if position == 0 { " for" } else { "," }, Short(value));
    }
    text + &output.why().map(|why| format!(": {why}")).unwrap_or_default()
}

/// Gives an expectation an output of its own, moving others on to another where they can.
fn pair(expectation: usize, fits: &[Vec<usize>], owners: &mut [Option<usize>], tried: &mut [bool]) -> bool {
    let taken = fits[expectation].iter().find(|&&output| {
        !std::mem::replace(&mut tried[output], true)
            && owners[output].is_none_or(|owner| pair(owner, fits, owners, tried))
    });
    taken.map(|output| owners[*output] = Some(expectation)).is_some()
}

/// Nothing if the step went as expected. Good news need not be expected, but is shown when something else is amiss.
pub(super) fn difference(expected: &[Expectation], outputs: &[Output]) -> Vec<String> {
    let fitting =
        |expectation: &Expectation| (0..outputs.len()).filter(|n| expectation.is_met_by(&outputs[*n])).collect();
    let (fits, mut owners): (Vec<Vec<usize>>, _) = (expected.iter().map(fitting).collect(), vec![None; outputs.len()]);
    let unmet = (0..expected.len()).filter(|n| !pair(*n, &fits, &mut owners, &mut vec![false; outputs.len()]));
    let mut lines: Vec<String> = unmet.map(|n| format!("- {}", expected[n])).collect();
    let is_good_news =
        |output: &Output| matches!(output.kind(), Kind::Allowed | Kind::Satisfied | Kind::Restored | Kind::Lapsed);
    let others = outputs
        .iter()
        .zip(owners)
        .filter(|(output, owner)| owner.is_none() && !(lines.is_empty() && is_good_news(output)));
    let others: Vec<String> = others.take(20).map(|(output, _)| format!("+ {}", describe(output))).collect();
    lines.extend(others);
    lines
}
