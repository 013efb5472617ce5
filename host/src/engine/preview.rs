//! Says what a reload would do, by doing it to copies of the agents.

use std::collections::BTreeMap;

use super::reload::must_have_rules;
use super::version::PolicyVersion;
use super::{Options, Reload, scenarios};
use crate::lang::Diagnostic;
use crate::monitor::{Agent, Ledger};
use crate::output::{Kind, Output};
use crate::policy::Policy;
use crate::value::Text;

/// How many agents' refusals, and how many outputs, a preview holds.
const MAX_REFUSALS: usize = 10;
const MAX_OUTPUTS: usize = 100;

/// What a reload would do to the agents in a state file, each as of its own clock.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Preview {
    /// How many agents there are.
    pub agents: usize,
    /// As in [`Reload`](crate::Reload).
    pub added: Vec<String>,
    /// As in [`Reload`](crate::Reload).
    pub changed: Vec<String>,
    /// As in [`Reload`](crate::Reload).
    pub removed: Vec<String>,
    /// As in [`Reload`](crate::Reload).
    pub notes: Vec<String>,
    /// Why it would be refused: the version's own faults, and a reason for each of the first ten agents in the way.
    /// The other fields then tell what `on_edit = "force"` would do.
    pub refusals: Vec<Diagnostic>,
    /// How many agents are in the way.
    pub obstacles: usize,
    /// What becomes of the state, over all agents.
    pub rows: Vec<PreviewRow>,
    /// The first hundred outputs that it would give.
    pub outputs: Vec<Output>,
    /// How many of each kind it would give in all.
    pub output_counts: BTreeMap<Kind, usize>,
}

/// What a reload would do to one kind of state under one name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PreviewRow {
    /// `facts`, `history`, `instances`, `matches`, `blocks` or `asks`.
    pub state: &'static str,
    /// The fact, event, action or rule, as the old version calls it.
    pub name: Text,
    /// How many stay as they are.
    pub kept: usize,
    /// How many follow a changed declaration or rule.
    pub moved: usize,
    /// How many no longer count.
    pub dropped: usize,
}

/// Adds up a preview, one agent at a time.
pub(super) struct Previewer {
    new: PolicyVersion,
    ledger: Ledger,
    preview: Preview,
}

impl Previewer {
    pub fn new(new: &Policy) -> Previewer {
        Previewer { new: PolicyVersion::new(new.clone(), 1), ledger: Ledger::counting(), preview: Preview::default() }
    }

    /// Takes an agent that is under `old` through the steps of a reload.
    pub fn add(&mut self, mut agent: Agent, old: &PolicyVersion) {
        let Previewer { new, ledger, preview } = self;
        preview.agents += 1;
        if let Some(refusal) = new.obstacle(&agent, old) {
            preview.obstacles += 1;
            preview.refusals.extend((preview.obstacles <= MAX_REFUSALS).then_some(refusal));
        }
        let outputs = new.take_over(&mut agent, old, &Options::new(), ledger);
        for output in outputs {
            *preview.output_counts.entry(output.kind()).or_default() += 1;
            preview.outputs.extend((preview.outputs.len() < MAX_OUTPUTS).then_some(output));
        }
    }

    /// `in_force` is the version to list the changed rules against.
    pub fn finish(self, in_force: Option<&PolicyVersion>) -> Preview {
        let Previewer { new, ledger, mut preview } = self;
        let failures = scenarios::must_pass(&new.policy).err().into_iter().flat_map(|error| error.0);
        preview.refusals.splice(..0, failures.chain(must_have_rules(&new.policy).err()));
        if let Some(old) = in_force {
            let reload = Reload::between(old, &new);
            preview.added = reload.added;
            preview.changed = reload.changed;
            preview.removed = reload.removed;
        }
        for (state, name, counts) in ledger.counts() {
            let name = name.clone();
            preview.rows.push(PreviewRow {
                state,
                name,
                kept: counts.kept,
                moved: counts.moved,
                dropped: counts.dropped,
            });
        }
        preview.notes = ledger.notes.into_iter().collect();
        preview
    }
}
