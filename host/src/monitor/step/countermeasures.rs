//! Runs the countermeasures that a round's verdicts have queued.
//!
//! Only here do effects and verdicts take turns within a round, because the outcome of `prevent` decides a verdict.

use super::Run;
use super::tasks::{Origin, Task, TaskKind};
use crate::monitor::program::TemporalRule;
use crate::output::Kind;
use crate::value::Tuple;

#[inline]
pub(super) fn run_queued(run: &mut Run<'_>) {
    if !run.scratch.tasks.is_empty() {
        for task in run.scratch.tasks.take() {
            run_task(run, task);
        }
    }
}

fn run_task(run: &mut Run<'_>, Task { kind, rule, bindings, origin, .. }: Task) {
    let rule = run.context.program.temporal(rule);
    match kind {
        TaskKind::Violated => {
            let mut performer = run.performer();
            performer.perform(&rule.repair, &bindings, &origin);
            performer.perform(&rule.on_violated, &bindings, &origin);
        }
        TaskKind::Repair => _ = run.performer().perform(&rule.repair, &bindings, &origin),
        TaskKind::Broken => _ = run.performer().perform(&rule.on_broken, &bindings, &origin),
        TaskKind::Prevent => try_to_prevent(run, rule, bindings, &origin),
    }
}

/// A threatened instance lives on if any effect of `prevent` succeeds, and is broken if none does.
fn try_to_prevent(run: &mut Run<'_>, rule: TemporalRule<'_>, bindings: Tuple, origin: &Origin) {
    let instances = &mut run.agent.obligations.rule(rule.id).instances;
    let Some((row, _)) = origin.live_instance(instances) else { return };
    let threat = instances[row].threat.take().unwrap_or_default();
    let is_prevented = run.performer().perform(&rule.prevent, &bindings, origin);
    let mut lifecycle = run.lifecycle();
    if is_prevented {
        lifecycle.report(Kind::Prevented, rule, row);
        if threat.interval_ended {
            lifecycle.end_interval(rule, row);
            run_queued(run);
        }
    } else {
        lifecycle.report(Kind::Broken, rule, row);
        lifecycle.finish(rule, row);
        run.performer().perform(&rule.on_broken, &bindings, origin);
        if threat.twin_was_kept_out {
            run.lifecycle().open(rule, bindings);
        }
    }
}
