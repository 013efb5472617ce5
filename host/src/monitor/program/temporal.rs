//! How the instances and partial matches of a temporal rule are stored and found.

use super::narrow::Way;
use super::{BlockPlan, NodeId, Planner, Target};
use crate::lang::ir::{
    Choice, EffectKind, OpKind, Operator, Pat, Reads, RuleId, Scope, Sequence, Slot, StreamId, Temporal, Trigger,
};
use crate::monitor::agent::Region;
use crate::monitor::state::{Indexes, Probe};
use crate::value::Value;

/// A temporal rule with its number, so that a step looks it up once. It reads as the rule.
#[derive(Clone, Copy)]
pub(crate) struct TemporalRule<'p> {
    pub id: RuleId,
    rule: &'p Temporal,
}

impl<'p> TemporalRule<'p> {
    #[inline]
    pub(super) fn new(id: RuleId, rule: &'p Temporal) -> Self {
        TemporalRule { id, rule }
    }

    pub fn sequence(self, kind: SequenceKind) -> Option<&'p Sequence> {
        match kind {
            SequenceKind::After => self.rule.after.as_ref(),
            SequenceKind::Unless => self.rule.unless.as_ref(),
        }
    }
}

impl std::ops::Deref for TemporalRule<'_> {
    type Target = Temporal;

    #[inline]
    fn deref(&self) -> &Temporal {
        self.rule
    }
}

/// The two sequences of a rule that have partial matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SequenceKind {
    After,
    Unless,
}

impl SequenceKind {
    pub const BOTH: [SequenceKind; 2] = [SequenceKind::After, SequenceKind::Unless];
}

#[derive(Debug, Default)]
pub(crate) struct TemporalPlan {
    /// On the instances, whose tuples are their bindings.
    pub indexes: Indexes,
    pub after: SequencePlan,
    pub unless: SequencePlan,
    /// For each `expecting`, the way from an event to the instances that it concerns, for every alternative.
    pub expecting: Vec<Vec<Lookup>>,
    pub narrowed: Vec<Narrowed>,
    /// The narrowed plan that checks whether one solution still stands.
    pub witness: Option<usize>,
    /// An event without which a check finds nothing to report.
    pub awaits: Option<StreamId>,
    /// Where the blocks that its plugins ask for are kept.
    pub plugin_blocks: Option<usize>,
}

impl TemporalPlan {
    #[inline]
    pub fn sequence(&self, kind: SequenceKind) -> &SequencePlan {
        match kind {
            SequenceKind::After => &self.after,
            SequenceKind::Unless => &self.unless,
        }
    }

    /// Whether the regions of its condition mean the same in `other`, a plan for an equal condition. Each has so many
    /// bindings, after which its own slots start.
    pub fn narrows_like(&self, bindings: usize, other: &TemporalPlan, other_bindings: usize) -> bool {
        fn ways(plan: &TemporalPlan, bindings: usize) -> impl Iterator<Item = (&Way, Vec<Option<Slot>>)> {
            let own = plan.narrowed.iter().filter(|narrowed| narrowed.target == Target::Condition);
            own.map(move |own| (&own.way, own.given.iter().map(|slot| slot.checked_sub(bindings)).collect()))
        }
        ways(self, bindings).eq(ways(other, other_bindings))
    }

    /// Fills the slots that a region gives, and returns its plan.
    #[inline]
    pub(in crate::monitor) fn load(&self, region: &Region, slots: &mut [Value]) -> NodeId {
        let narrowed = &self.narrowed[region.narrowed];
        for (slot, value) in narrowed.given.iter().zip(&region.values) {
            slots[*slot].clone_from(value);
        }
        narrowed.start
    }
}

/// The condition or the context, for given values of some slots.
#[derive(Debug)]
pub(crate) struct Narrowed {
    pub target: Target,
    pub(super) way: Way,
    pub given: Vec<Slot>,
    pub start: NodeId,
    /// For a context, the binding that each given slot is, and the way to the instances that have those values.
    pub columns: Vec<(usize, Slot)>,
    pub members: Probe,
}

#[derive(Debug, Default)]
pub(crate) struct SequencePlan {
    /// By element: the partial matches that wait for it. For the first element of an `unless`, the instances do.
    pub stages: Vec<Stage>,
    /// The first element of an `unless` says the same to every instance, so those that have seen it need not again.
    pub starts_once: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Stage {
    pub indexes: Indexes,
    /// By alternative.
    pub lookups: Vec<Lookup>,
    /// For an `unless`, finds an instance's partial matches from its row number.
    pub by_owner: Probe,
}

/// The way from an event to the rows that one alternative of an element could fit it for.
#[derive(Debug)]
pub(crate) struct Lookup {
    pub probe: Probe,
    /// The alternative reads none of its inputs, so an event fits it for all candidates or for none.
    pub is_uniform: bool,
}

fn lookup(trigger: &Trigger, indexes: &mut Indexes) -> Lookup {
    let mut copy = trigger.clone();
    let mut is_uniform = true;
    let mut visit = |slot: &mut Slot| is_uniform &= *slot >= trigger.query.inputs;
    for pat in copy.args.iter_mut().chain([&mut copy.at]) {
        pat.visit_slots(&mut visit);
    }
    for op in &mut copy.query.body {
        op.visit_slots(&mut visit);
    }
    Lookup { probe: indexes.probe_from(&trigger.args), is_uniform }
}

impl Planner<'_> {
    pub(super) fn temporal(&mut self, id: RuleId, rule: &Temporal) -> TemporalPlan {
        let is_unique = rule.after.is_none() || !rule.has_interval();
        let indexes = if is_unique { Indexes::unique(rule.bindings.len()) } else { Indexes::default() };
        let mut plan = TemporalPlan { indexes, ..TemporalPlan::default() };
        for query in [&rule.context, &rule.from, &rule.to, &rule.every].into_iter().flatten().chain([&rule.condition]) {
            self.query(query);
        }
        for effect in rule.effects() {
            self.effect(effect);
        }
        match &rule.after {
            Some(after) => plan.after = self.stages(id, after, None),
            None => self.plans.starters.push(id),
        }
        if let Some(unless) = &rule.unless {
            plan.unless = self.stages(id, unless, Some(&mut plan.indexes));
            let first = unless.choices[0].iter().zip(&plan.unless.stages[0].lookups);
            let binds_nothing =
                first.into_iter().all(|(trigger, lookup)| lookup.is_uniform && trigger.query.outputs.is_empty());
            plan.unless.starts_once =
                binds_nothing && unless.choices.len() > 1 && unless.within.is_none() && rule.daily.is_none();
        }
        for expecting in &rule.expecting {
            for choice in expecting.levels.iter().flatten() {
                self.listen(id, choice);
            }
            if let Some(within) = &expecting.within {
                self.query(within);
            }
            // Later levels know more variables, but only the bindings are indexed.
            let mut instance_lookup = |trigger: &Trigger| {
                let mut loose = trigger.clone();
                let forget = &mut |leaf: &mut Pat| {
                    if matches!(*leaf, Pat::Check(slot) if slot >= rule.bindings.len()) {
                        *leaf = Pat::Any;
                    }
                };
                for pat in &mut loose.args {
                    pat.leaves(forget);
                }
                Lookup {
                    is_uniform: lookup(trigger, &mut Indexes::default()).is_uniform,
                    ..lookup(&loose, &mut plan.indexes)
                }
            };
            plan.expecting.push(expecting.levels.iter().flatten().flatten().map(&mut instance_lookup).collect());
        }
        if !rule.reads.volatile {
            if let Some(OpKind::Event { stream, scope: Scope::Present, .. }) =
                rule.condition.body.first().map(|op| &op.kind)
            {
                plan.awaits = (rule.operator != Operator::Always).then_some(*stream);
            }
            self.watch(id, Target::Condition, &rule.condition, &mut plan);
        }
        if let Some(context) = rule.kept_context() {
            self.watch(id, Target::Context, context, &mut plan);
            if Reads::of(&context.body, &self.rules.procedures).volatile {
                self.plans.volatile_contexts.push(id);
            }
        }
        if rule.effects().any(|effect| matches!(effect.kind, EffectKind::Run { .. })) {
            // The action's name, its arguments, and what ends the block.
            let mut indexes = Indexes::unique(3);
            plan.plugin_blocks = Some(self.plans.blocks.len());
            self.plans.blocks.push(BlockPlan { rule: id, probe: indexes.probe_columns([(0, 0)]), indexes });
        }
        plan
    }

    fn listen(&mut self, rule: RuleId, choice: &Choice) {
        for trigger in choice {
            self.observe(trigger.stream);
            self.trigger(trigger, rule, |route| &mut route.listeners);
        }
    }

    /// `instances` is given for an `unless`, whose partial matches end in a column for their instance's row.
    fn stages(&mut self, rule: RuleId, sequence: &Sequence, mut instances: Option<&mut Indexes>) -> SequencePlan {
        if let Some(within) = &sequence.within {
            self.query(within);
        }
        let mut stages = Vec::new();
        for choice in &sequence.choices {
            self.listen(rule, choice);
            let inputs = choice.first().map_or(0, |trigger| trigger.query.inputs);
            let mut stage =
                Stage { indexes: Indexes::unique(inputs + usize::from(instances.is_some())), ..Stage::default() };
            if instances.is_some() {
                stage.by_owner = stage.indexes.probe_columns([(inputs, 0)]);
            }
            let indexes = instances.as_deref_mut().filter(|_| stages.is_empty()).unwrap_or(&mut stage.indexes);
            stage.lookups = choice.iter().map(|trigger| lookup(trigger, indexes)).collect();
            stages.push(stage);
        }
        SequencePlan { stages, starts_once: false }
    }
}
