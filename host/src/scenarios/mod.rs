//! Tests that a policy's author keeps beside it: inputs, each with the outputs that it must give.

mod expectation;
mod read;

use std::collections::BTreeSet;

use self::read::Script;
use crate::engine::{Engine, Options};
use crate::error::PolicyError;
use crate::lang::Diagnostic;
use crate::lang::ir::RuleBody;
use crate::policy::Policy;
use crate::value::Text;

/// How a policy's scenarios went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TestReport {
    /// By file, in source order.
    pub scenarios: Vec<Scenario>,
    /// The rules that no scenario made deny, allow or give a verdict.
    pub unreached: Vec<Text>,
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

impl Policy {
    /// Runs the scenarios that were beside the policy when it was loaded, each in an engine of its own.
    ///
    /// They are in the `*.test.toml` files beside a manifest, or in `NAME.test.toml` beside a lone `NAME.rules`.
    ///
    /// # Errors
    ///
    /// If one of those files cannot be read as scenarios.
    pub fn test(&self) -> Result<&TestReport, PolicyError> {
        self.0.tested.get_or_init(|| self.run_scenarios()).as_ref().map_err(Clone::clone)
    }

    /// Every scenario that fails, as an error.
    pub(crate) fn passes_its_tests(&self) -> Result<(), PolicyError> {
        let failures: Vec<Diagnostic> =
            self.test()?.scenarios.iter().filter_map(|scenario| scenario.failure.clone()).collect();
        if failures.is_empty() { Ok(()) } else { Err(PolicyError(failures)) }
    }

    fn run_scenarios(&self) -> Result<TestReport, PolicyError> {
        let mut scenarios = Vec::new();
        let mut reached = BTreeSet::new();
        for source in &self.0.tests {
            let source = source.as_ref().map_err(Clone::clone)?;
            for script in read::scripts(source)? {
                let (failure, difference) = self.play(&script, &mut reached).unzip();
                scenarios.push(Scenario {
                    name: script.name,
                    file: source.name.clone(),
                    failure,
                    difference: difference.unwrap_or_default(),
                });
            }
        }
        let unreached = self.rule_names().filter(|rule| !reached.contains(*rule)).map(Text::from).collect();
        Ok(TestReport { scenarios, unreached })
    }

    fn play(&self, script: &Script, reached: &mut BTreeSet<Text>) -> Option<(Diagnostic, Vec<String>)> {
        let engine = Engine::with_options(self.clone(), Options::new().observe(script.observe));
        let failure = script.steps.iter().zip(1..).find_map(|(step, number)| {
            let difference = match engine.submit(step.input.clone()) {
                Ok(outputs) => {
                    reached.extend(
                        outputs
                            .iter()
                            .flat_map(|output| output.rules().iter().cloned().chain(output.rule().map(Text::from))),
                    );
                    expectation::difference(&step.expected, &outputs)
                }
                Err(error) => vec![format!("+ the input is refused: {error}")],
            };
            let first = difference.first()?;
            let what = if first.starts_with('-') { "expected" } else { "did not expect" };
            let mut message =
                format!("the scenario \"{}\" fails at step {number}: {what} {}", script.name, &first[2..]);
            if let Some(got) = difference.iter().find(|line| line.starts_with('+')).filter(|&line| line != first) {
                message += &format!(", but got {}", &got[2..]);
            }
            Some((step.place.reworded(message), difference))
        });
        // An `allow` that lets an action through is named by no output.
        let unapplied = engine.unapplied();
        let allowing =
            self.0.program.rules.rules.iter().filter(|rule| matches!(rule.body, RuleBody::Gate { allows: true, .. }));
        reached.extend(allowing.map(|rule| rule.name.clone()).filter(|rule| !unapplied.contains(rule)));
        failure
    }
}
