//! Moves an image's large values to its table and back, so that one that many rows share is stored once.

use super::{Fit, Image, require};
use crate::value::Value;
use crate::value::shared::{Packer, Unpacker};

impl Image {
    pub(super) fn pack(&mut self) {
        let mut packer = Packer::default();
        self.visit_values(&mut |value| packer.pack(value));
        self.shared = Some(packer.into_table());
    }

    pub(super) fn unpack(&mut self) -> Fit {
        let Some(table) = self.shared.take() else { return Some(()) };
        let mut unpacker = Unpacker::new(table);
        self.visit_values(&mut |value| unpacker.unpack(value));
        require(unpacker.is_sound())
    }

    fn visit_values(&mut self, visit: &mut dyn FnMut(&mut Value)) {
        let mut visit_all = |values: &mut [Value]| {
            for value in values {
                visit(value);
            }
        };
        for tuple in self.facts.iter_mut().flat_map(|fact| &mut fact.tuples) {
            visit_all(tuple);
        }
        for (args, ..) in self.history.iter_mut().flat_map(|log| &mut log.occurrences) {
            visit_all(args);
        }
        for (atom, ..) in &mut self.recent {
            visit_all(&mut atom.1);
        }
        for rule in &mut self.rules {
            for instance in &mut rule.instances {
                visit_all(&mut instance.bindings);
                for (_, _, values, _) in &mut instance.progress {
                    visit_all(values);
                }
            }
            for (tuple, _) in rule.after.iter_mut().chain(&mut rule.unless).flatten() {
                visit_all(tuple);
            }
        }
        for (key, _, because) in self.blocks.iter_mut().flat_map(|blocks| &mut blocks.rows) {
            visit_all(key);
            if let Some(because) = because {
                visit_all(std::slice::from_mut(&mut because.0));
            }
        }
        for values in self.bookkeeping.iter_mut().flat_map(|bookkeeping| bookkeeping.tuples()) {
            visit_all(values);
        }
    }
}
