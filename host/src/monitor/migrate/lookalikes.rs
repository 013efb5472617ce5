//! Finds a removed rule that looks like an added one. It was probably renamed and changed at once, and letting it lapse
//! would lift what its author meant to keep.

use foldhash::{HashMap, HashSet};

use super::Doubt;
use super::blocks::in_force;
use super::instances::remembers;
use super::sequences;
use crate::lang::ir::{Operator, RuleId, Temporal};
use crate::monitor::{Agent, Program};

pub(super) struct Lookalike {
    old: RuleId,
    new: RuleId,
}

/// What two rules may have in common, each by its meaning.
#[derive(PartialEq, Eq, Hash)]
enum Likeness {
    Opening([u8; 32]),
    Condition(Operator, [u8; 32]),
    Block([u8; 32]),
}

fn likenesses(program: &Program, id: RuleId, rule: &Temporal) -> Vec<Likeness> {
    let opening = rule.parts.after.as_ref().or(rule.parts.context.as_ref());
    let blocks = program.rules.blocks.iter().filter(|block| block.rule == id);
    let mut all = vec![Likeness::Condition(rule.operator, rule.parts.condition.meaning)];
    all.extend(opening.map(|part| Likeness::Opening(part.meaning)));
    all.extend(blocks.map(|block| Likeness::Block(block.pattern.meaning)));
    all
}

impl Lookalike {
    pub fn all(old: &Program, new: &Program, successors: &[Option<RuleId>]) -> Vec<Lookalike> {
        let taken: HashSet<RuleId> = successors.iter().flatten().copied().collect();
        let mut added = HashMap::default();
        for (id, rule) in new.rules.temporals().filter(|(id, _)| !taken.contains(id)) {
            added.extend(likenesses(new, id, rule).into_iter().map(|likeness| (likeness, id)));
        }
        let lookalike = |(id, rule)| {
            let new = *likenesses(old, id, rule).iter().find_map(|likeness| added.get(likeness))?;
            Some(Lookalike { old: id, new })
        };
        old.rules.temporals().filter(|(id, _)| successors[*id].is_none()).filter_map(lookalike).collect()
    }

    pub fn doubt(&self, agent: &Agent, old: &Program, new: &Program) -> Option<Doubt> {
        let held = held(agent, old, self.old)?;
        let was = &old.rules.rules[self.old].name;
        let is = &new.rules.rules[self.new];
        Some(Doubt {
            span: Some(is.span),
            what: format!(
                "{held} of `{was}`, which is removed, though `{}` looks like it renamed and changed",
                is.name
            ),
            advice: "rename it in a reload of its own, or remove it in one if the new rule is another".into(),
        })
    }
}

/// What an agent holds for a temporal rule of `old`, and would lose with it.
pub(super) fn held(agent: &Agent, old: &Program, id: RuleId) -> Option<&'static str> {
    let mut plans = agent.obligations.blocks.iter().map(|(plan, _)| plan);
    if plans.any(|plan| old.blocks[plan].rule == id && in_force(agent, plan).next().is_some()) {
        return Some("blocks");
    }
    let rule = old.rules.temporal(id);
    let state = agent.obligations.rules.get(id)?;
    let would_forget = |row| remembers(&state.instances[row], rule, agent.clock());
    if state.instances.rows().any(would_forget) {
        return Some("open instances");
    }
    (sequences::count(state) > 0).then_some("partial matches")
}
