//! The one place where the monitor makes outputs.

use crate::input::Atom;
use crate::lang::Span;
use crate::lang::ir::RuleId;
use crate::monitor::agent::Instances;
use crate::monitor::program::TemporalRule;
use crate::monitor::solve::Fault;
use crate::monitor::state::{RowId, World};
use crate::monitor::{Program, StepContext};
use crate::output::{Kind, Note, Output, Reason, Subject, Version};

/// Appends outputs to the caller's list. Each takes its agent and its time from the world that is passed.
pub(super) struct Reporter<'a> {
    program: &'a Program,
    version: Version,
    outputs: &'a mut Vec<Output>,
    /// The line of the input whose step this is, and none between steps.
    pub line: Option<u64>,
}

impl<'a> Reporter<'a> {
    #[inline]
    pub fn new(context: &StepContext<'a>, outputs: &'a mut Vec<Output>) -> Self {
        Reporter { program: context.program, version: context.version, outputs, line: None }
    }

    #[inline]
    pub fn emit(
        &mut self,
        world: &World,
        kind: Kind,
        rule: Option<RuleId>,
        mut subject: Subject,
        reason: Option<Box<Reason>>,
    ) {
        if let Subject::Action(atom) = &mut subject {
            self.program.write_times(atom);
        }
        let agent = world.agent.clone();
        let rule = rule.map(|rule| self.program.rules.rules[rule].name.clone());
        self.outputs.push(Output {
            id: 0,
            is_decision: false,
            kind,
            agent,
            time: world.now.time,
            line: self.line,
            rule,
            subject,
            reason,
            note: None,
            version: self.version,
        });
    }

    /// The gate's answer to the agent's attempt.
    #[inline(always)]
    pub fn decision(&mut self, world: &World, action: &Atom, denial: Option<Box<Reason>>) {
        let kind = if denial.is_none() { Kind::Allowed } else { Kind::Denied };
        self.emit(world, kind, None, Subject::Action(action.clone()), denial);
        if let Some(output) = self.outputs.last_mut() {
            output.is_decision = true;
        }
    }

    /// Adds to the output that was made last.
    pub fn note(&mut self, note: Note) {
        if let Some(output) = self.outputs.last_mut() {
            output.note = note.unless_empty();
        }
    }

    /// A verdict on an instance.
    #[inline]
    pub fn verdict(
        &mut self,
        world: &World,
        kind: Kind,
        rule: TemporalRule<'_>,
        instances: &Instances,
        row: RowId,
        reason: Option<Box<Reason>>,
    ) {
        let names = rule.bindings.clone();
        let values = instances.bindings(row).clone();
        let opened = instances[row].opened;
        self.emit(world, kind, Some(rule.id), Subject::Instance { names, values, opened }, reason);
    }

    #[cold]
    pub fn error(&mut self, world: &World, rule: Option<RuleId>, why: String) {
        self.emit(world, Kind::Error, rule, Subject::None, Some(plain_reason(why)));
    }

    /// `near` is the place to name if the fault has none.
    #[cold]
    pub fn fault(&mut self, world: &World, rule: Option<RuleId>, fault: &Fault, near: Span) {
        self.error(world, rule, fault.located(&self.program.rules, near));
    }

    /// Empties the list, and gives how many outputs it had.
    pub fn discard(&mut self) -> usize {
        self.outputs.drain(..).count()
    }
}

/// A reason that names no rule and has no proof.
pub(super) fn plain_reason(why: String) -> Box<Reason> {
    Box::new(Reason { why, ..Reason::default() })
}
