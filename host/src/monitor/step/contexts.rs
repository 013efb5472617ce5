//! Gives a rule with no `after` one instance for each solution of its `for`, as solutions come and go.

use super::evaluate::{Evaluator, Solutions, distinct};
use super::lifecycle::Lifecycle;
use super::tasks::TaskKind;
use crate::lang::ir::{Operator, Query};
use crate::monitor::agent::{Instances, Region, RuleState, Suspects};
use crate::monitor::program::{TemporalPlan, TemporalRule};
use crate::monitor::solve::Solved;
use crate::monitor::state::{RowId, Rows};
use crate::output::Kind;
use crate::value::Tuple;

/// Opens and ends instances of a rule whose context has changed. A rule with no `for` has one, with no bindings.
pub(super) fn follow(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>) {
    let RuleState { instances, context, .. } = lifecycle.scheduler.obligations.rule(rule.id);
    let Some(query) = rule.kept_context() else {
        context.note_success();
        return lifecycle.open(rule, Tuple::new());
    };
    let plan = &lifecycle.evaluator.program.temporals[rule.id];
    let mut difference = Difference { query, plan, instances, gone: Rows::new(), new: Solutions::new() };
    if let Err(fault) = difference.find(&mut lifecycle.evaluator, context.suspects()) {
        if context.note_error(fault.is_transient) {
            lifecycle.report_rule_fault(rule, &fault);
        }
        return;
    }
    context.note_success();
    let Difference { mut gone, mut new, .. } = difference;
    instances.sort_oldest_first(&mut gone);
    distinct(&mut new);
    for row in gone {
        lose_solution(lifecycle, rule, row);
    }
    for bindings in new {
        lifecycle.open(rule, bindings);
    }
}

/// How the solutions of a `for` differ from the instances that there are.
struct Difference<'d> {
    query: &'d Query,
    plan: &'d TemporalPlan,
    instances: &'d Instances,
    /// The instances that have no solution.
    gone: Rows,
    /// The solutions that have no instance.
    new: Solutions,
}

impl Difference<'_> {
    fn find(&mut self, evaluator: &mut Evaluator<'_>, suspects: &Suspects) -> Solved<()> {
        if suspects.everything {
            self.find_in(evaluator, None)?;
        }
        for region in &suspects.regions {
            shortcut!("narrowed context");
            self.find_in(evaluator, Some(region))?;
        }
        Ok(())
    }

    /// Compares within one region, or with none everywhere.
    fn find_in(&mut self, evaluator: &mut Evaluator<'_>, region: Option<&Region>) -> Solved<()> {
        let instances = self.instances;
        let start = match region {
            Some(region) => self.plan.load(region, evaluator.workspace.slots_mut()),
            None => evaluator.program.start(self.query),
        };
        let mut found = Solutions::new();
        evaluator.solve(self.query, start, &mut found)?;
        distinct(&mut found);
        for bindings in &found {
            evaluator.pay_for_key(bindings)?;
        }

        let slots = evaluator.workspace.slots();
        let (candidates, columns) = match region.map(|region| &self.plan.narrowed[region.narrowed]) {
            Some(narrowed) => (instances.candidates(&narrowed.members, slots), &narrowed.columns[..]),
            None => (instances.rows(), &[][..]),
        };
        let mut looked_at = 0;
        for row in candidates {
            looked_at += 1;
            let bindings = instances.bindings(row);
            let is_in_region = columns.iter().all(|(column, slot)| bindings[*column] == slots[*slot]);
            if is_in_region && found.binary_search(bindings).is_err() {
                self.gone.push(row);
            }
        }
        evaluator.workspace.charge(looked_at);
        self.new.extend(found.into_iter().filter(|bindings| instances.find(bindings).is_none()));
        Ok(())
    }
}

fn lose_solution(lifecycle: &mut Lifecycle<'_, '_>, rule: TemporalRule<'_>, row: RowId) {
    let instance = lifecycle.instance(rule, row);
    if instance.threat.is_some() {
        lifecycle.report(Kind::Broken, rule, row);
        lifecycle.queue(TaskKind::Broken, rule, row, None);
    } else if instance.is_failing {
        lifecycle.report(Kind::Restored, rule, row);
    } else if rule.operator == Operator::Eventually && lifecycle.is_open(rule, row) {
        lifecycle.report(Kind::Lapsed, rule, row);
    }
    lifecycle.remove(rule, row);
}
