//! Finds the new rule that each old one has become: the one with its meaning, or else with its name.

use foldhash::{HashMap, HashSet};

use crate::lang::ir::{Rule, RuleBody, RuleId};
use crate::monitor::{OnEdit, Program};
use crate::value::Text;

/// For each old rule. No two have the same.
pub(super) fn successors(old: &Program, new: &Program) -> Vec<Option<RuleId>> {
    let before = &old.rules.rules;
    let after = &new.rules.rules;
    let by_name: HashMap<&Text, RuleId> = after.iter().map(|rule| &rule.name).zip(0..).collect();
    let namesake = |rule: &Rule| by_name.get(&rule.name).copied();
    let mut successors: Vec<_> =
        before.iter().map(|rule| namesake(rule).filter(|id| after[*id].meaning == rule.meaning)).collect();
    let mut taken: HashSet<RuleId> = successors.iter().flatten().copied().collect();

    if new.settings.on_edit != OnEdit::Restart {
        let mut by_meaning: HashMap<_, Vec<RuleId>> = HashMap::default();
        for id in (0..after.len()).rev().filter(|id| !taken.contains(id)) {
            by_meaning.entry(after[id].meaning).or_default().push(id);
        }
        let unpaired = before.iter().zip(&successors).filter(|(_, successor)| successor.is_none());
        let wandering: HashSet<_> = unpaired.map(|(rule, _)| rule.meaning).collect();
        for (rule, successor) in before.iter().zip(&mut successors).filter(|(_, successor)| successor.is_none()) {
            // A rule that was edited stays with its name, even if a copy of its old self is added beside it.
            let is_edited = namesake(rule)
                .is_some_and(|id| bindings(&after[id]) == bindings(rule) && !wandering.contains(&after[id].meaning));
            if !is_edited {
                *successor = by_meaning.get_mut(&rule.meaning).and_then(Vec::pop);
                taken.extend(*successor);
            }
        }
    }
    for (rule, successor) in before.iter().zip(&mut successors).filter(|(_, successor)| successor.is_none()) {
        *successor = namesake(rule).filter(|id| !taken.contains(id));
    }
    successors
}

fn bindings(rule: &Rule) -> Option<&[Text]> {
    match &rule.body {
        RuleBody::Temporal(temporal) => Some(&temporal.bindings),
        RuleBody::Gate { .. } => None,
    }
}

/// For each of `new`, the position in `old` of its match. Each test in turn pairs what the earlier ones left.
pub(super) fn pair(old: usize, new: usize, tests: &[&dyn Fn(usize, usize) -> bool]) -> Vec<Option<usize>> {
    let mut sources = vec![None; new];
    let mut is_taken = vec![false; old];
    for test in tests {
        for (own, source) in sources.iter_mut().enumerate().filter(|(_, source)| source.is_none()) {
            *source = (0..old).find(|before| !is_taken[*before] && test(*before, own));
            if let Some(before) = *source {
                is_taken[before] = true;
            }
        }
    }
    sources
}
