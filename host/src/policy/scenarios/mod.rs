//! Tests that a policy's author keeps beside it: inputs, each with the outputs that it must give.
//!
//! They are read and compared here. Running them takes an engine, so [`Policy::test`](super::Policy::test) is there.

mod expectation;
mod read;

pub(crate) use self::expectation::{difference, rules_of};
pub(crate) use self::read::{Script, read};
use crate::lang::Diagnostic;
use crate::value::Text;

/// How a policy's scenarios went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TestReport {
    /// By file, in source order.
    pub scenarios: Vec<Scenario>,
    /// The rules that no scenario made deny, allow or give a verdict.
    pub unreached: Vec<Text>,
    /// The literals that no scenario made true, or none made false, in source order.
    pub untested: Vec<UntestedLiteral>,
    /// The mistakes that the scenarios' inputs point to, taken together. See [`Engine::warnings`](crate::Engine::warnings).
    pub warnings: Vec<Diagnostic>,
}

/// A literal that the scenarios did not make both true and false, so they might pass without it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UntestedLiteral {
    /// Its file, relative to the policy's folder.
    pub file: Text,
    /// Its line in that file, from 1.
    pub line: u32,
    /// The literal as it is written.
    pub text: String,
    /// What it was whenever it was tried, or `None` if it never gave an answer.
    pub only: Option<bool>,
}

/// One scenario, and how it went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// Its `name`.
    pub name: String,
    /// Its file, relative to the policy's folder.
    pub file: Text,
    /// The first step that went otherwise than expected, if one did.
    pub failure: Option<Diagnostic>,
    /// For that step: `- ` and each expected output that did not come, and `+ ` and each other that did.
    pub difference: Vec<String>,
}

impl Scenario {
    /// Notes that the step with this number, which is written at `place`, differed from what it expects.
    pub(crate) fn fail(&mut self, number: usize, place: &Diagnostic, difference: Vec<String>) {
        let Some(first) = difference.first() else { return };
        let what = if first.starts_with('-') { "expected" } else { "did not expect" };
        let mut message = format!("the scenario \"{}\" fails at step {number}: {what} {}", self.name, &first[2..]);
        if let Some(got) = difference.iter().find(|line| line.starts_with('+')).filter(|&line| line != first) {
            message += &format!(", but got {}", &got[2..]);
        }
        self.failure = Some(place.reworded(message));
        self.difference = difference;
    }
}
