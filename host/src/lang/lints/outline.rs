//! A pattern as a list of what it demands, so that one can be held against another.

use crate::lang::flow::Step;
use crate::lang::ir::{ANY, Pat, Rules, Shape, Slot, StreamId};
use crate::value::Value;

#[derive(Debug, PartialEq)]
enum Demand<'a> {
    IsThere,
    Record,
    List(usize),
    Equal(&'a Value),
    /// Equal to the part that this path leads to.
    SameAs(Vec<Step>),
    /// Equal to the rule's binding of this number.
    Binding(usize),
    /// Equal to a value that is computed.
    Computed,
}

pub(super) struct Outline<'a> {
    pub stream: StreamId,
    /// Without those that the declaration meets.
    demands: Vec<(Vec<Step>, Demand<'a>)>,
    /// The part that each slot is bound to.
    pub slots: Vec<(Slot, Vec<Step>)>,
}

impl<'a> Outline<'a> {
    /// `binding_in` says which of the rule's bindings a slot holds, if it holds one.
    pub fn new(rules: &Rules, stream: StreamId, args: &'a [Pat], binding_in: &dyn Fn(Slot) -> Option<usize>) -> Self {
        let mut outline = Outline { stream, demands: Vec::new(), slots: Vec::new() };
        for (column, pat) in args.iter().enumerate() {
            outline.add(pat, vec![Step::Item(column)], binding_in);
        }
        if let Shape::Fields(fields) = &rules.streams[stream].shape {
            outline.demands.retain(|(path, demand)| match (&path[..], demand) {
                ([_], Demand::Record) => false,
                ([_, Step::Field(name)], Demand::IsThere) => {
                    fields.iter().all(|(field, optional)| field != name || *optional)
                }
                _ => true,
            });
        }
        outline
    }

    fn add(&mut self, pat: &'a Pat, path: Vec<Step>, binding_in: &dyn Fn(Slot) -> Option<usize>) {
        let deeper = |step| [&path[..], &[step]].concat();
        let demand = match pat {
            Pat::Any => None,
            Pat::Const(value) => Some(Demand::Equal(value)),
            Pat::Bind(slot) => {
                self.slots.push((*slot, path.clone()));
                binding_in(*slot).map(Demand::Binding)
            }
            Pat::Check(slot) => {
                let first =
                    self.slots.iter().find(|(own, _)| own == slot).map(|(_, path)| Demand::SameAs(path.clone()));
                binding_in(*slot).map(Demand::Binding).or(first).or(Some(Demand::Computed))
            }
            Pat::List(items) => {
                for (position, item) in items.iter().enumerate() {
                    self.add(item, deeper(Step::Item(position)), binding_in);
                }
                Some(Demand::List(items.len()))
            }
            Pat::Record(fields) => {
                for (name, field) in fields {
                    self.demands.push((deeper(Step::Field(name.clone())), Demand::IsThere));
                    self.add(field, deeper(Step::Field(name.clone())), binding_in);
                }
                Some(Demand::Record)
            }
        };
        self.demands.extend(demand.map(|demand| (path, demand)));
    }

    /// Whether this matches everything that `other` does.
    pub fn covers(&self, other: &Outline<'_>) -> bool {
        if self.stream != other.stream {
            return self.stream == ANY && self.demands.is_empty();
        }
        self.demands.iter().all(|demand| demand.1 != Demand::Computed && other.demands.contains(demand))
    }

    /// Whether both may match one action.
    pub fn overlaps(&self, other: &Outline<'_>) -> bool {
        if self.stream != other.stream {
            return self.stream == ANY || other.stream == ANY;
        }
        self.constants().all(|(path, own)| other.constants().all(|(place, others)| place != path || others == own))
    }

    pub fn constants(&self) -> impl Iterator<Item = (&Vec<Step>, &'a Value)> {
        self.demands.iter().filter_map(|(path, demand)| match demand {
            Demand::Equal(value) => Some((path, *value)),
            _ => None,
        })
    }

    pub fn demands(&self) -> usize {
        self.demands.len()
    }
}
