//! Finds rows that have no value for an argument that the new rules have begun to depend on. An earlier reload may have
//! added it. But the agent may as well have sent the `null`, so this is worth a note and no refusal.

use super::declarations::Declarations;
use super::ledger::Ledger;
use crate::lang::ir::Shape;
use crate::monitor::agent::Agent;
use crate::monitor::program::Program;
use crate::value::{Text, Value};

fn lacks(value: Option<&Value>) -> bool {
    matches!(value, None | Some(Value::Null))
}

impl Agent {
    /// Once the agent is under the new version.
    pub(super) fn note_nulls(&self, new: &Program, all: &Declarations, ledger: &mut Ledger) {
        for (name, argument) in &all.newly_needed {
            let found = self.fact_lacks(new, name, argument).or_else(|| self.history_has_null(new, name, argument));
            if found == Some(true) {
                ledger.note(format!("rules now depend on `{argument}` of `{name}`, which some stored rows lack"));
            }
        }
    }

    fn fact_lacks(&self, program: &Program, name: &Text, argument: &Text) -> Option<bool> {
        let fact = *program.fact_ids.get(name)?;
        let table = &self.world.facts.get(fact)?.table;
        let column = program.rules.facts[fact].columns.iter().position(|column| column == argument)?;
        Some(table.all().any(|row| lacks(table[row].tuple.get(column))))
    }

    fn history_has_null(&self, program: &Program, name: &Text, argument: &Text) -> Option<bool> {
        let stream = *program.stream_ids.get(name)?;
        let mut rows = self.world.logs.get(stream)?.kept().map(|found| &found.args);
        Some(match &program.rules.streams[stream].shape {
            Shape::Positional(columns) => {
                let column = columns.iter().position(|column| column == argument)?;
                rows.any(|row| lacks(row.get(column)))
            }
            Shape::Fields(_) => rows.any(|row| lacks(row.first().and_then(|record| record.field(argument)))),
        })
    }
}
