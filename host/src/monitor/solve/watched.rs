//! The slow way through a node, which is taken while the [lookout](crate::monitor::Lookout) has a use for it.

use std::ops::ControlFlow::Continue;

use super::{Outcome, Sink, Solved, Solver};
use crate::monitor::lookout::Coverage;
use crate::monitor::program::{Node, NodeId, NodeKind};
use crate::value::Value;

/// What going through the rows behind a running total may cost.
const TOTAL_WORK: i64 = 100_000;

impl<'a> Solver<'a> {
    /// Shows the lookout a node that is about to be tried, and gives where to note its outcome, if that is wanted.
    #[cold]
    pub(super) fn show(&self, at: NodeId, slots: &[Value]) -> Option<&'a Coverage> {
        // An explanation repeats a search that has been seen.
        if self.state.trace.is_some() {
            return None;
        }
        self.lookout.look_at_literal(at, slots, self.world.now.time);
        self.lookout.coverage()
    }

    #[cold]
    #[inline(never)]
    pub(super) fn try_and_note(
        &mut self,
        coverage: &Coverage,
        at: NodeId,
        node: &'a Node,
        slots: &mut [Value],
        sink: Sink<'_, 'a>,
    ) -> Solved<Outcome> {
        coverage.note_try(at);
        if let NodeKind::Aggregate { body, total: Some(_), .. } = node.kind {
            self.try_behind_total(body, slots);
        }
        let tries = coverage.tries(node.next);
        let mut has_yielded = false;
        let outcome = self.try_node(at, node, slots, &mut |solver, slots| {
            has_yielded = true;
            sink(solver, slots)
        })?;
        if matches!(outcome, Outcome::Pass) || has_yielded || coverage.tries(node.next) != tries {
            coverage.note_outcome(at, true);
        } else if matches!(outcome, Outcome::Fail | Outcome::Done(Continue(()))) {
            coverage.note_outcome(at, false);
        }
        Ok(outcome)
    }

    /// Tries the literals that a running total stands for, at no cost to the step.
    fn try_behind_total(&mut self, body: NodeId, slots: &mut [Value]) {
        let work = self.state.replace_work(TOTAL_WORK);
        let fault = self.fault.take();
        _ = self.run(body, slots, &mut |_, _| Continue(()));
        self.fault = fault;
        self.state.replace_work(work);
    }
}
