//! What an engine asks a store to do, and the ticket that says how it went.
//!
//! A change is worked out in memory from what the engine last read. So it names what it rests on, and is *lost* if
//! another engine has changed that meanwhile. The engine then catches up, and works it out again.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, OnceLock};

use super::backend::{Position, Scope, SnapshotName, StoredPolicy, Ticked};
use super::log_lines::InputLine;
use crate::error::StateError;
use crate::monitor::AskIndex;
use crate::output::Output;
use crate::policy::Policy;
use crate::value::Text;

/// A snapshot is stored in parts of this size, since a database limits the size of one value.
const PART_BYTES: usize = 256 << 10;

/// A new name for the snapshot of an agent after this change, and its numbered parts.
pub(crate) fn split_snapshot(sequence: u64, image: &str) -> (SnapshotName, impl Iterator<Item = (u64, &[u8])>) {
    let parts = image.as_bytes().chunks(PART_BYTES);
    (SnapshotName { sequence, token: random_token(), parts: parts.len() as u64 }, (0..).zip(parts))
}

/// Each is made whole or not at all.
pub(crate) enum Change {
    Step(Box<Step>),
    /// The end of a tick for all. It is lost unless all of its `steps` are made.
    Tick {
        /// The tick, if it skipped the idle agents.
        skipped_idle: Option<Ticked>,
        question: Option<Question>,
        /// Outputs that have their ids already.
        outputs: Vec<Output>,
        steps: Vec<(Ticket, Vec<Output>)>,
    },
    /// Puts a policy in force, in place of that of this epoch.
    Policy {
        replaces: u64,
        policy: StoredPolicy,
        since: Option<i64>,
        log_line: Option<String>,
    },
    /// Every agent that can move to the policy of this epoch has done so.
    Moved {
        epoch: u64,
    },
    Acknowledged(Vec<u64>),
    /// One part of a snapshot that is made beside an agent's steps.
    Part {
        draft: Draft,
        number: u64,
        bytes: Vec<u8>,
    },
    /// Makes those parts the agent's snapshot.
    Snapshot(Draft),
    /// Drops some of what an agent's snapshot has replaced. Its ticket gives 0 once that was all.
    Tidy(Text),
}

/// What happened to one agent, and what the host is told of it.
pub(crate) struct Step {
    pub agent: Text,
    /// The one that it was taken under.
    pub policy: Policy,
    /// `None` for a store that keeps no agents.
    pub update: Option<Update>,
    pub is_first: bool,
    pub is_last: bool,
    pub input: Option<InputLine>,
    pub outputs: Vec<Output>,
    pub question: Option<Question>,
    /// The agent's asks, if the step raised or answered one and the store keeps agents.
    pub asks: Option<AskIndex>,
}

/// How a step changes its stored agent.
pub(crate) struct Update {
    /// The agent's change before this one, if that was not yet known to be made.
    pub after: Option<Ticket>,
    /// That of the policy in force, and the version under which that is stored.
    pub epoch: u64,
    pub version: Text,
    /// The agent after the step. It must now be one before that, or at 1 not be there.
    pub position: Position,
    pub record: Record,
    pub clock: i64,
    pub due: i64,
    pub ticked: Ticked,
}

/// How a step can be taken again.
pub(crate) enum Record {
    Journal(String),
    Snapshot(String),
    /// It ended the agent.
    Nothing,
}

/// A snapshot that is written a part at a time. It is lost if the agent ends, or gets another snapshot first.
#[derive(Clone)]
pub(crate) struct Draft {
    pub agent: Text,
    pub life: u64,
    pub replaces: SnapshotName,
    pub name: SnapshotName,
}

/// An input that has an id.
#[derive(Clone)]
pub(crate) struct Question {
    pub agent: Text,
    pub id: Text,
    /// Tells a true repeat from another input that has the same id.
    pub digest: u64,
    pub scope: Scope,
}

/// Why a change was not made.
#[derive(Clone, Debug)]
pub(crate) enum Unmade {
    /// What it rested on has changed, or was not made either.
    Lost,
    /// It is a new agent's first, and there are already this many, which is `limits.agents`.
    Full(usize),
    Failed(StateError),
}

/// For a step that was made, the id of its first output. The others follow on from it.
pub(crate) type Outcome = Result<u64, Unmade>;

/// The outcome of each change in one transaction. It is set once.
pub(super) type Outcomes = Arc<OnceLock<Result<Vec<Outcome>, StateError>>>;

/// Says whether a change reached the disk, once that is known.
#[derive(Clone)]
pub(crate) struct Ticket {
    pub(super) batch: Outcomes,
    pub(super) index: usize,
}

impl Ticket {
    pub fn outcome(&self) -> Option<Outcome> {
        Some(match self.batch.get()? {
            Ok(outcomes) => outcomes[self.index].clone(),
            Err(error) => Err(Unmade::Failed(error.clone())),
        })
    }

    pub fn is_settled(&self) -> bool {
        self.batch.get().is_some()
    }

    pub fn is_lost(&self) -> bool {
        matches!(self.outcome(), Some(Err(Unmade::Lost)))
    }
}

/// Gives a step's outputs their ids.
pub(crate) fn number_outputs(outputs: &mut [Output], first: u64) {
    for (output, id) in outputs.iter_mut().zip(first..) {
        output.id = id;
    }
}

/// A number that no other process or thread will choose. It has 63 bits, to fit a database's integers.
pub(crate) fn random_token() -> u64 {
    // A child of `fork` has its parent's keys.
    RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now())) >> 1
}
