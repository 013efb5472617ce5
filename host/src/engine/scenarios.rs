//! Runs a policy's [scenarios](crate::policy::scenarios), each on an engine of its own.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::version::PolicyVersion;
use super::{Engine, Options};
use crate::lang::ir::RuleBody;
use crate::lang::{Diagnostic, PolicyError, Span};
use crate::monitor::Lookout;
use crate::policy::Policy;
use crate::policy::scenarios::{self, Scenario, Script, TestReport, UntestedLiteral};
use crate::value::Text;

impl Policy {
    /// Runs the scenarios that were beside the policy when it was loaded, each in an engine of its own.
    ///
    /// They are in the `*.test.toml` files beside a manifest, or in `NAME.test.toml` beside a lone `NAME.rules`.
    ///
    /// # Errors
    ///
    /// If one of those files cannot be read as scenarios.
    pub fn test(&self) -> Result<&TestReport, PolicyError> {
        self.0.tested.get_or_init(|| run_all(self)).as_ref().map_err(Clone::clone)
    }
}

/// Every scenario that fails, as an error.
pub(super) fn must_pass(policy: &Policy) -> Result<(), PolicyError> {
    let failures: Vec<Diagnostic> =
        policy.test()?.scenarios.iter().filter_map(|scenario| scenario.failure.clone()).collect();
    if failures.is_empty() { Ok(()) } else { Err(PolicyError(failures)) }
}

fn run_all(policy: &Policy) -> Result<TestReport, PolicyError> {
    let mut results = Vec::new();
    let mut reached = BTreeSet::new();
    let program = &policy.0.program;
    let lookout = Arc::new(Lookout::with_coverage(program));
    for file in &policy.0.tests {
        let file = file.as_ref().map_err(Clone::clone)?;
        for script in scenarios::read(file)? {
            results.push(run_one(policy, script, &file.name, &lookout, &mut reached));
        }
    }
    let unreached = policy.rule_names().filter(|rule| !reached.contains(*rule)).map(Text::from).collect();
    let sources = &program.rules.sources;
    let literal = |(span, only): (Span, _)| UntestedLiteral {
        file: sources.0[span.file].name.clone(),
        line: sources.line(span),
        text: sources.excerpt(span),
        only,
    };
    let one_sided = lookout.coverage().into_iter().flat_map(|coverage| coverage.one_sided(program));
    let untested = one_sided.map(literal).collect();
    Ok(TestReport { scenarios: results, unreached, untested, warnings: lookout.warnings(program) })
}

/// Runs a scenario up to its first step that fails, and adds to the rules that have been `reached`.
fn run_one(
    policy: &Policy,
    script: Script,
    file: &Text,
    lookout: &Arc<Lookout>,
    reached: &mut BTreeSet<Text>,
) -> Scenario {
    let version = PolicyVersion::with_lookout(policy.clone(), 1, lookout.clone());
    let engine = Engine::build(version, Options::new().observe(script.observe), None);
    let mut scenario = Scenario { name: script.name, file: file.clone(), failure: None, difference: Vec::new() };
    for (step, number) in script.steps.into_iter().zip(1..) {
        let difference = match engine.submit_scripted(step.input) {
            Ok(outputs) => {
                reached.extend(outputs.iter().flat_map(scenarios::rules_of));
                scenarios::difference(&step.expected, &outputs)
            }
            Err(error) => vec![format!("+ the input is refused: {error}")],
        };
        if !difference.is_empty() {
            scenario.fail(number, &step.place, difference);
            break;
        }
    }
    engine.tell_lookout_the_time();
    // An `allow` that lets an action through is named by no output.
    let unapplied = engine.unapplied();
    for rule in &policy.0.program.rules.rules {
        if matches!(rule.body, RuleBody::Gate { allows: true, .. }) && !unapplied.contains(&rule.name) {
            reached.insert(rule.name.clone());
        }
    }
    scenario
}
