//! Finds the aggregates and the uses of `last` whose answers can be kept up to date instead of searched for.

use super::Planner;
use super::plan::{Mode, NodeId, NodeKind, Source, Total};
use super::since::{by_key, markers_of};
use crate::lang::ir::{AggregateKind, Expr, Op, OpKind, Order, Pat, Scope, Site, Slot, StreamId};
use crate::monitor::state::{RestartingView, Selector, TotalsView, intern};

/// Numbers a view's slots from 0 in order of appearance, so that equal views of different rules are kept once.
#[derive(Default)]
pub(super) struct Renumbering(Vec<Slot>);

impl Renumbering {
    /// Also gives the query's slots that hold the key.
    pub fn selector(&mut self, args: &[Pat], at: &Pat) -> (Selector, Vec<Slot>) {
        let mut args = args.to_vec();
        let mut at = at.clone();
        let mut key = Vec::new();
        let mut outer = Vec::new();
        for pat in args.iter_mut().chain([&mut at]) {
            pat.leaves(&mut |leaf| {
                let (Pat::Bind(slot) | Pat::Check(slot)) = *leaf else { return };
                let known = self.0.len();
                let own = intern(&mut self.0, slot);
                if own == known && matches!(leaf, Pat::Check(_)) {
                    key.push(own);
                    outer.push(slot);
                }
                *leaf = if own == known { Pat::Bind(own) } else { Pat::Check(own) };
            });
        }
        (Selector { args, at, key, slots: self.0.len() }, outer)
    }
}

fn strip_sites(ops: &mut [Op], bound: &mut Vec<Slot>) {
    for op in ops {
        op.site = None;
        bound.extend(op.binds());
        if let OpKind::Not(body) = &mut op.kind {
            strip_sites(body, bound);
        }
    }
}

impl Planner<'_> {
    pub(super) fn latest(&mut self, stream: StreamId, args: &[Pat], at: &Pat, order: Order) -> NodeKind {
        let (selector, key) = Renumbering::default().selector(args, at);
        let view = intern(&mut self.plans.logs[stream].latest, selector);
        NodeKind::Latest { stream, view, key, args: args.to_vec(), at: at.clone(), order }
    }

    pub(super) fn aggregate(
        &mut self,
        kind: AggregateKind,
        body: &[Op],
        value: &Expr,
        into: Slot,
        next: NodeId,
        site: Option<&Site>,
    ) -> NodeId {
        // Keys such as `Act.name` are computed first, and can as well be computed outside.
        let computes_key = |op: &&Op| op.site.is_none() && matches!(op.kind, OpKind::Match(Pat::Bind(_), _));
        let (keys, body) = body.split_at(body.iter().take_while(computes_key).count());
        let total = self.total(kind, body, value);
        let body = self.sequence(body, 0, Mode { counting: true, unindexed: total.is_some() });
        let node = self.node(NodeKind::Aggregate { kind, body, value: value.clone(), into, total }, next, site);
        self.sequence(keys, node, Mode::default())
    }

    fn total(&mut self, kind: AggregateKind, body: &[Op], value: &Expr) -> Option<Total> {
        let markers = body.first().and_then(markers_of);
        let body = &body[usize::from(markers.is_some())..];
        let (first, filters) =
            body.split_first().filter(|(_, rest)| rest.iter().all(TotalsView::can_filter) && !value.reads_now())?;
        let (source, args, at, length) = match &first.kind {
            OpKind::Fact { fact, args } => (Source::Fact(*fact), args, &Pat::Any, None),
            OpKind::Event { stream, scope: Scope::Past, args, at, within, .. } => {
                let length = if let Some(length) = within { Some(length.constant()?) } else { None };
                (Source::Stream(*stream), args, at, length)
            }
            _ => return None,
        };
        let mut renumbering = Renumbering::default();
        let (mut selector, key) = renumbering.selector(args, at);
        let mut filters = filters.to_vec();
        let mut value = value.clone();
        let mut available = renumbering.0.clone();
        strip_sites(&mut filters, &mut available);
        let mut renumber = |slot: &mut Slot| *slot = intern(&mut renumbering.0, *slot);
        for op in &mut filters {
            op.visit_slots(&mut renumber);
        }
        value.visit_slots(&mut renumber);
        if !renumbering.0.iter().all(|slot| available.contains(slot)) {
            return None;
        }
        selector.slots = renumbering.0.len();
        if let (Some(markers), Source::Stream(stream)) = (markers, source) {
            let markers = self.markers(markers);
            let markers = by_key(&markers, &key)?;
            let window = self.retain(stream, length, &markers);
            let view = RestartingView { totals: TotalsView { selector, filters, kind, value, window }, markers };
            return Some(Total {
                source,
                view: intern(&mut self.plans.logs[stream].restarting, view),
                key,
                restarts: true,
            });
        }
        let (views, window) = match source {
            Source::Fact(fact) => (&mut self.plans.facts[fact].totals, None),
            Source::Stream(stream) => {
                let window = self.plans.logs[stream].retain(length);
                (&mut self.plans.logs[stream].totals, window)
            }
        };
        Some(Total {
            source,
            view: intern(views, TotalsView { selector, filters, kind, value, window }),
            key,
            restarts: false,
        })
    }
}
