//! Warnings that need the whole policy, checked: rules that load, and then never do what they seem to.
//!
//! Each looks for evidence that a correct policy does not give, since a warning that cries wolf teaches people to
//! ignore the rest. `docs/warnings.md` says what each one takes as evidence.

mod allows;
mod arguments;
mod letters;
mod never_given;
mod outline;
mod patterns;
mod temporal;
mod tool_names;

use super::Diagnostic;
use super::flow::Flow;
use super::ir::Rules;
use super::source::Problem;

/// More than this are of no help to anyone.
const MAX_WARNINGS: usize = 100;

/// Adds to the policy's warnings.
pub(crate) fn lint(rules: &mut Rules, deny_by_default: bool) {
    let mut found = Vec::new();
    let flow = Flow::of(rules);
    tool_names::check(&flow, &mut found);
    letters::check(&flow, &mut found);
    never_given::check(&flow, &mut found);
    patterns::check(&flow, &mut found);
    arguments::check(&flow, &mut found);
    allows::check(rules, deny_by_default, &mut found);
    temporal::check(rules, &mut found);
    // A derived predicate is followed once for each call.
    found.sort();
    found.dedup();
    found.truncate(MAX_WARNINGS);
    let warnings = found.into_iter().map(|problem: Problem| rules.sources.diagnostic(problem));
    rules.warnings.extend(warnings.chain(no_rules(rules, deny_by_default)).collect::<Vec<_>>());
}

fn no_rules(rules: &Rules, deny_by_default: bool) -> Option<Diagnostic> {
    if !rules.rules.is_empty() || !rules.reactions.is_empty() {
        return None;
    }
    let outcome = if deny_by_default { "denies every action" } else { "allows every action that fits its declaration" };
    let warning = Diagnostic::warning(format!("the policy has no rules, so it {outcome}"))
        .with_hint("add a `rule`, or check that the manifest's `rules` names every file");
    Some(match rules.sources.0.first() {
        Some(source) => warning.in_file(source.path.clone()),
        None => warning,
    })
}
