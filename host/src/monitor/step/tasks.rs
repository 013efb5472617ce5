//! Countermeasures wait for the end of their round, so that every check of the round sees the same world.

use crate::lang::ir::RuleId;
use crate::monitor::agent::Instances;
use crate::monitor::state::RowId;
use crate::value::{Text, Tuple};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TaskKind {
    /// Runs `repair`, and then `on violated`.
    Violated,
    /// Runs `repair` again, for a sampled instance that still fails.
    Repair,
    /// Runs `on broken`.
    Broken,
    /// Runs `prevent`, whose outcome decides whether the instance is broken.
    Prevent,
}

/// On whose behalf effects are performed.
pub(super) struct Origin {
    /// With none, it is a reaction.
    pub rule: Option<RuleId>,
    /// The row and serial of the instance, which may have ended since.
    pub instance: Option<(RowId, u64)>,
    /// The instance is failing, so a block can last until it is restored.
    pub violation_lasts: bool,
    pub because: Option<Text>,
}

impl Origin {
    pub const REACTION: Origin = Origin { rule: None, instance: None, violation_lasts: false, because: None };

    /// The row and serial of the instance, if it is still among `instances`.
    pub fn live_instance(&self, instances: &Instances) -> Option<(RowId, u64)> {
        self.instance.filter(|&(row, serial)| instances[row].serial == serial)
    }
}

/// One instance's countermeasures. It has its own copy of the bindings, since the instance may end first.
pub(super) struct Task {
    pub kind: TaskKind,
    pub rule: RuleId,
    pub bindings: Tuple,
    pub origin: Origin,
    age: u64,
}

#[derive(Default)]
pub(super) struct Tasks(Vec<Task>);

impl Tasks {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, kind: TaskKind, rule: RuleId, instances: &Instances, row: RowId, because: Option<&str>) {
        let instance = &instances[row];
        let origin = Origin {
            rule: Some(rule),
            instance: Some((row, instance.serial)),
            violation_lasts: instance.is_failing && matches!(kind, TaskKind::Violated | TaskKind::Repair),
            because: because.map(Text::from),
        };
        self.0.push(Task { kind, rule, bindings: instances.bindings(row).clone(), origin, age: instance.age });
    }

    /// Takes them all: rules in source order, and the oldest instance first.
    pub fn take(&mut self) -> Vec<Task> {
        let mut tasks = std::mem::take(&mut self.0);
        tasks.sort_by_key(|task| (task.rule, task.age));
        tasks
    }
}
