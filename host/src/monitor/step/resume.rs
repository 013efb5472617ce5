//! Works out the timers and suspects of an agent whose image has none that this release can use.
//!
//! Checking everything afresh would be safe, but a rule that is cheap step by step can take more work as a whole than
//! any step is allowed. So whatever the image proves is not checked again.

use super::Phase;
use super::schedule::{Scheduler, Skips};
use crate::lang::ir::{EffectKind, FactId, Feed, Operator, Query, Reads, RuleId, Rules};
use crate::monitor::agent::Instance;
use crate::monitor::program::{SequenceKind, TemporalRule};
use crate::monitor::{Agent, Program};

/// The agent must have its rows, and no timers but those of its blocks.
pub(in crate::monitor) fn resume(program: &Program, agent: &mut Agent) {
    let now = agent.world.now;
    let ids: Vec<RuleId> = agent.obligations.rules.iter().map(|(id, _)| id).collect();
    let mut scheduler = Scheduler::new(program, agent, &Skips::NONE, Phase::AfterChecks);
    for rule in ids.into_iter().map(|id| program.temporal(id)) {
        for row in scheduler.obligations.rule(rule.id).instances.rows().collect::<Vec<_>>() {
            let instances = &mut scheduler.obligations.rule(rule.id).instances;
            if !instances[row].is_live() {
                continue;
            }
            let is_stale = instances[row].is_stale;
            if !has_no_solution(rule, &instances[row]) {
                instances.suspect_everything(row);
            }
            scheduler.arm(rule, row);
            if is_stale {
                scheduler.make_stale(rule.id, row);
            }
        }
        for kind in SequenceKind::BOTH {
            scheduler.obligations.sweep(rule, kind, now);
        }
        let is_erring = scheduler.obligations.rule(rule.id).context.is_erring;
        if rule.kept_context().is_some_and(|context| is_erring || can_lag(&program.rules, context)) {
            scheduler.obligations.restart_context(rule.id);
        }
    }
}

/// Whether the last check found neither a solution nor an error, and nothing that could give one has changed since.
fn has_no_solution(rule: TemporalRule<'_>, instance: &Instance) -> bool {
    let found_none = match rule.operator {
        Operator::Always => instance.is_failing,
        // A violation by a present event leaves it stale.
        Operator::Never => !instance.is_failing,
        Operator::Eventually => true,
    };
    found_none && !instance.is_stale && !instance.is_erring
}

/// Whether a `for` can change with no round to follow. What inputs and reactions do to facts always has one.
fn can_lag(rules: &Rules, context: &Query) -> bool {
    let reads = Reads::of(&context.body, &rules.procedures);
    let is_prompt = |feed: &Feed| matches!(feed, Feed::Fact(fact) if !countermeasures_change(rules, *fact));
    reads.volatile || !reads.feeds.iter().all(is_prompt)
}

/// Such a change has no round if the step has used up its rounds.
fn countermeasures_change(rules: &Rules, fact: FactId) -> bool {
    rules.temporals().flat_map(|(_, temporal)| temporal.effects()).any(|effect| match effect.kind {
        EffectKind::Assert(changed) | EffectKind::Retract(changed, _) => changed == fact,
        EffectKind::Run { plugin, .. } => rules.plugins[plugin].effects.contains(&rules.facts[fact].name),
        EffectKind::Do { .. } | EffectKind::Block { .. } | EffectKind::Swap { .. } => false,
    })
}
