//! The nodes that gather the solutions of an enclosed condition.

use std::ops::ControlFlow::{Break, Continue};

use foldhash::HashSet;

use super::proof::Used;
use super::{Flow, Outcome, Sink, Solved, Solver};
use crate::lang::ir::Slot;
use crate::monitor::program::{Node, NodeId, NodeKind, Source, Total};
use crate::monitor::state::Tally;
use crate::value::{Tuple, Value};

impl<'a> Solver<'a> {
    #[inline(never)]
    pub(super) fn aggregate(&mut self, node: &'a Node, slots: &mut [Value]) -> Solved<Outcome> {
        let NodeKind::Aggregate { kind, body, value, into, total } = &node.kind else { return Ok(Outcome::Fail) };
        let mut fresh = Tally::default();
        let tally = match total {
            Some(Total { source: Source::Stream(stream), view, key, restarts: true }) => {
                shortcut!("total since a marker");
                let key = Tuple::pick(slots, key);
                self.state.machine.charge_for_keys(&key);
                self.world.restarting_total(self.program, *stream, *view, &key).unwrap_or(&fresh)
            }
            Some(total) => {
                shortcut!("running total");
                let views = match total.source {
                    Source::Fact(fact) => Some(&self.world.relation(self.program, fact).totals),
                    Source::Stream(stream) => self.world.logs.get(stream).map(|log| &log.totals),
                };
                let key = Tuple::pick(slots, &total.key);
                self.state.machine.charge_for_keys(&key);
                views.and_then(|views| views[total.view].get(&key)).map_or(&fresh, Box::as_ref)
            }
            None => {
                let add = |solver: &mut Self, slots: &mut [Value]| {
                    let value = value.eval(slots, &mut solver.state.machine)?;
                    solver.state.machine.charge_for_keys(std::slice::from_ref(&value));
                    fresh.add(*kind, Ok(&value), 1);
                    Ok(())
                };
                self.enclosed(|solver| solver.each(*body, slots, add)).0?;
                &fresh
            }
        };
        slots[*into] = tally.result(*kind, &mut self.state.machine)?;
        if self.state.trace.is_some() {
            let lines = self.sample(*body, slots);
            self.note_use(node, Used::Aggregate(*into, lines), slots);
        }
        Ok(Outcome::Pass)
    }

    /// Runs the rest of the plan once for each distinct `key` among the solutions of `body`.
    pub(super) fn distinct(
        &mut self,
        node: &Node,
        body: NodeId,
        key: &[Slot],
        once: bool,
        slots: &mut [Value],
        sink: Sink<'_, 'a>,
    ) -> Flow {
        let mut first = None;
        let mut others = HashSet::default();
        let mut flow = Continue(());
        let mark = self.mark();
        let inner = self.run(body, slots, &mut |solver, slots| {
            let tuple = Tuple::pick(slots, key);
            solver.state.machine.charge_for_keys(&tuple);
            let is_new = match &first {
                None => first.replace(tuple).is_none(),
                Some(first) => *first != tuple && others.insert(tuple),
            };
            if is_new {
                flow = solver.run(node.next, slots, sink);
            }
            if once { Break(()) } else { flow }
        });
        if flow.is_continue() {
            self.rewind(mark);
        }
        if once && first.is_some() { flow } else { inner }
    }
}
