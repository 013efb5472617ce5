//! The nodes that read an agent's history.

use std::borrow::Cow;

use super::proof::Line;
use super::{Outcome, Sink, Solved, Solver};
use crate::lang::Span;
use crate::lang::ir::{Order, Pat, Slot};
use crate::monitor::program::{Node, NodeKind};
use crate::monitor::state::{Marker, Occurrence, Stamp};
use crate::value::{Tuple, Value};

/// What an occurrence must match, and whether the first that does is the only one that matters.
struct Wanted<'n> {
    args: &'n [Pat],
    at: &'n Pat,
    order: Order,
    once: bool,
}

impl<'a> Solver<'a> {
    #[inline(never)]
    pub(super) fn history(&mut self, node: &'a Node, slots: &mut [Value], sink: Sink<'_, 'a>) -> Solved<Outcome> {
        let world = self.world;
        Ok(match &node.kind {
            NodeKind::Past { stream, probe, args, at, within, order, once } => {
                let length = within
                    .as_ref()
                    .map(|length| length.eval(slots, &mut self.state.machine).map(Cow::into_owned))
                    .transpose()?;
                if let Some(length) = &length {
                    // A window that is no length is an error, even if there is nothing in the log to hold against it.
                    world.now.reaches(world.now, length)?;
                }
                let Some(log) = world.logs.get(*stream) else { return Ok(Outcome::Fail) };
                let is_inside =
                    |stamp: Stamp| length.as_ref().is_none_or(|length| stamp.reaches(world.now, length) == Ok(true));
                let found = log.candidates(probe, slots).take_while(|found| is_inside(found.stamp));
                self.occurrences(node, found, Wanted { args, at, order: *order, once: *once }, slots, sink)
            }
            NodeKind::Latest { stream, view, key, args, at, order } => {
                shortcut!("newest by key");
                let key = Tuple::pick(slots, key);
                let found = world.logs.get(*stream).and_then(|log| log.latest[*view].get(&key));
                self.occurrences(node, found.into_iter(), Wanted { args, at, order: *order, once: true }, slots, sink)
            }
            NodeKind::Newest { markers, into, span, .. } => self.newest(markers, *into, *span, slots),
            _ => Outcome::Fail,
        })
    }

    /// Runs the rest of the plan for those of `found`, which are newest first, that are wanted.
    #[inline(always)]
    fn occurrences(
        &mut self,
        node: &Node,
        found: impl Iterator<Item = &'a Occurrence>,
        Wanted { args, at, order, once }: Wanted<'_>,
        slots: &mut [Value],
        sink: Sink<'_, 'a>,
    ) -> Outcome {
        let cut = order.after.and_then(|slot| slots[slot].as_integer()).unwrap_or(-1);
        let found = found.take_while(|found| found.number as i64 > cut);
        let as_row = |found: &'a Occurrence| (&found.args[..], Some(found.stamp));
        let Some(number) = order.number else {
            return self.among(node, found.map(as_row), args, at, once, slots, sink);
        };
        for found in found {
            slots[number] = Value::Int(found.number as i64);
            match self.among(node, std::iter::once(as_row(found)), args, at, once, slots, sink) {
                Outcome::Fail => {}
                outcome => return outcome,
            }
        }
        Outcome::Fail
    }

    fn newest(&mut self, markers: &[Marker], into: Slot, span: Span, slots: &mut [Value]) -> Outcome {
        for marker in markers {
            self.state.machine.charge_for_keys(&Tuple::pick(slots, &marker.key));
        }
        let newest = self.world.newest(markers, slots);
        slots[into] = Value::Int(newest.map_or(0, |(_, found)| found.number as i64));
        if let (Some(trace), Some((stream, found))) = (&mut self.state.trace, newest) {
            let name = &self.program.rules.streams[stream].name;
            let text = format!("only what came after the `{name}` at {} counts", found.stamp.time);
            trace.trail.push(Line::new(span, text));
        }
        Outcome::Pass
    }
}
