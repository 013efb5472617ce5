//! Carries asks to another version. They belong to actions, not to rules, so they outlast any edit of a rule.

use std::collections::BTreeMap;

use super::ledger::{Counts, Holding, Ledger};
use crate::monitor::{Agent, Program};
use crate::value::Text;

impl Agent {
    pub(super) fn migrate_asks(&mut self, old: &Program, new: &Program, ledger: &mut Ledger) {
        let now = self.clock();
        let Some(asks) = &mut self.asks else { return };
        let mut counts = BTreeMap::<Text, usize>::new();
        for ask in asks.open(now) {
            *counts.entry(ask.declared.as_deref().unwrap_or("(undeclared)").into()).or_default() += 1;
        }
        for (action, count) in counts {
            // Equal arguments would then be another action than the one that a person was shown.
            if moves_arguments(old.argument_names(&action), new.argument_names(&action)) {
                asks.drop_for(&action, now);
                ledger
                    .note(format!("the arguments of `{action}` have moved, so its asks and their answers are dropped"));
                ledger.count(Holding::Asks, &action, Counts::dropped(count));
            } else {
                ledger.count(Holding::Asks, &action, Counts::kept(count));
            }
        }
    }
}

fn moves_arguments(old: &[Text], new: &[Text]) -> bool {
    old.iter().enumerate().any(|(column, name)| new.contains(name) && new.get(column) != Some(name))
}
