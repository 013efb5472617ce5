//! Plans `since`: which markers to keep, which totals they restart, and which history they let go.

use super::Planner;
use super::views::Renumbering;
use crate::lang::ir::{Op, OpKind, Slot, StreamId};
use crate::monitor::state::{Marker, intern};
use crate::value::Value;

/// The markers of `op`, if it finds the newest of some.
pub(super) fn markers_of(op: &Op) -> Option<&[Op]> {
    match &op.kind {
        OpKind::Newest { markers, .. } => Some(markers),
        _ => None,
    }
}

/// `markers` as they are looked up with the values of the slots `key`, if those are all that they need.
pub(super) fn by_key(markers: &[Marker], key: &[Slot]) -> Option<Vec<Marker>> {
    let rekeyed = |marker: &Marker| {
        let positions = marker.key.iter().map(|slot| key.iter().position(|own| own == slot));
        Some(Marker { key: positions.collect::<Option<_>>()?, ..*marker })
    };
    markers.iter().map(rekeyed).collect()
}

impl Planner<'_> {
    /// These are looked up with the query's slots.
    pub(super) fn markers(&mut self, ops: &[Op]) -> Vec<Marker> {
        let mut markers = Vec::new();
        for op in ops {
            if let OpKind::Event { stream, args, at, .. } = &op.kind {
                self.observe(*stream);
                let (selector, key) = Renumbering::default().selector(args, at);
                let view = intern(&mut self.plans.logs[*stream].latest, selector);
                markers.push(Marker { stream: *stream, view, key });
            }
        }
        markers
    }

    /// Keeps the occurrences that a literal with this window and these markers can see. Gives the window's number.
    ///
    /// A marker with no key puts all that came before it out of sight for good. One with a key hides only some.
    pub(super) fn retain(&mut self, stream: StreamId, length: Option<&Value>, markers: &[Marker]) -> Option<usize> {
        let keyless: Vec<Marker> = markers.iter().filter(|marker| marker.key.is_empty()).cloned().collect();
        if length.is_some() || keyless.is_empty() {
            return self.plans.logs[stream].retain(length);
        }
        for marker in &keyless {
            intern(&mut self.plans.logs[marker.stream].releases, stream);
        }
        intern(&mut self.plans.logs[stream].kept_since, keyless);
        None
    }
}
