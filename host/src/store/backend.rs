//! The one trait between the engine and a database, and the rows that pass through it.
//!
//! A backend keeps rows and decides nothing. Their JSON is made in [`format`](super::format), and whether a change may
//! be made is decided in [`commit`](super::commit), so every backend holds the same things.
//!
//! The names of the fields that serde sees here are in every state file. Change them only with a new format version.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Result;
use crate::monitor::AskIndex;

/// The `due` of an agent that has no deadline.
pub(crate) const NEVER: i64 = i64::MAX;

/// A database that holds the state of any number of engines, which may be in different processes.
///
/// Reads may come from any thread at any time, and must see every transaction that has returned and no part of one
/// that has not succeeded. A row that does not read back as it was written is an error, never passed over: a lost row
/// could lift a ban.
pub(crate) trait Backend: Send + Sync {
    /// Whether what it holds outlives the process. If not, it is given no agents, and may drop old rows to save room.
    fn is_durable(&self) -> bool;

    /// Runs `work` while no other transaction runs in any process. Its writes are applied all or none, and `Ok` comes
    /// only once a power cut could not undo them.
    ///
    /// Log rows and answers older than `retain` nanoseconds may be dropped, but never the newest log row.
    fn transact(&self, retain: Option<i64>, work: &mut dyn FnMut(&mut dyn Transaction) -> Result<()>) -> Result<()>;

    /// Keeps other processes from writing until the end of the next transaction, or until as many calls of
    /// [`release`](Backend::release). Nothing but fairness rests on it.
    fn reserve(&self) -> Result<()>;

    fn release(&self);

    /// Whether no other engine had it open when this one did.
    fn was_alone(&self) -> bool;

    /// Looks for what would make the next transaction fail, such as a file that has been deleted.
    fn check(&self) -> Result<()>;

    /// Whether it was in an older format, and the engine has yet to start. Each agent then needs a new snapshot, and
    /// all that is written is provisional.
    fn is_upgrading(&self) -> bool;

    /// Says that the engine has started, which makes an upgrade final.
    fn start(&self) -> Result<()>;

    /// Says that the engine has stopped for now, so that the state can be left tidy.
    fn rest(&self) -> Result<()>;

    fn head(&self) -> Result<Head>;

    /// The head and one agent, as of one moment. If the journal reaches back to what is `known`, only the steps since
    /// then are read.
    fn agent(&self, name: &str, known: Option<Position>) -> Result<(Head, Option<StoredAgent>)>;

    fn agent_names(&self, which: Which<'_>) -> Result<Vec<String>>;

    /// The earliest `due` of any agent.
    fn next_due(&self) -> Result<i64>;

    fn policy(&self, version: &str) -> Result<Option<StoredPolicy>>;

    /// The answer that was last written for this agent and id.
    fn answer(&self, agent: &str, id: &str) -> Result<Option<(Scope, String)>>;

    /// The agents that have an ask with this ID, waiting or not.
    fn agents_with_ask(&self, id: &str) -> Result<Vec<String>>;

    /// The agents that have an ask that waits.
    fn asking_agents(&self) -> Result<Vec<String>>;

    /// How many asks have been raised under this name, by agents that have ended too.
    fn asks_raised(&self, agent: &str) -> Result<u64>;

    /// Up to `most` owed actions whose ids are above `after`, in order of id.
    fn owed(&self, after: u64, most: usize) -> Result<Vec<String>>;

    /// Up to `most` rows of the log in order, each with the number of its first line. They begin with the last row that
    /// starts at or before line `from`, or else with the oldest.
    fn log(&self, from: u64, most: usize) -> Result<Vec<(u64, String)>>;
}

/// What can be done inside [`Backend::transact`].
pub(crate) trait Transaction {
    fn head(&mut self) -> Result<Head>;

    fn agent(&mut self, name: &str) -> Result<Option<AgentRow>>;

    /// As [`Backend::asks_raised`].
    fn asks_raised(&mut self, agent: &str) -> Result<u64>;

    fn apply(&mut self, write: Write<'_>) -> Result<()>;

    /// Drops some of the journal entries and parts that an agent's snapshot has replaced, a few megabytes at most.
    /// Returns whether that was all of them.
    fn tidy(&mut self, agent: &AgentRow) -> Result<bool>;
}

/// Which agents to list. They come in order of first appearance, but those that are due come the earliest first.
#[derive(Clone, Copy)]
pub(crate) enum Which<'a> {
    All,
    DueBy(i64),
    /// Those that are stored under another version of the policy than this.
    NotUnder(&'a str),
}

/// What is known of the state as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Head {
    /// How many times a policy has come into force. It is 0 until the first does.
    pub epoch: u64,
    /// That of the policy in force.
    pub version: String,
    /// The last few that were in force before it, oldest first.
    pub replaced: Vec<String>,
    /// The engine's clock when it came into force.
    pub since: Option<i64>,
    /// Some agents may have yet to move to it.
    pub is_moving: bool,
    /// The last tick for all that skipped the idle agents.
    pub ticked: Ticked,
    /// The latest time that any input has had.
    pub latest: Option<i64>,
    /// How many agents there are, and how many there have ever been.
    pub agents: u64,
    pub born: u64,
    /// The number of the log's newest line.
    pub logged: u64,
}

/// A tick for all: how many there have been up to and including it, and its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Ticked {
    pub count: u64,
    pub time: i64,
}

/// How far an agent has come. Two copies of an agent at one position are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Position {
    /// A random number, which tells it from an earlier or later agent of its name.
    pub life: u64,
    /// How many changes it has had.
    pub sequence: u64,
}

/// All about an agent but its snapshot's content and its journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AgentRow {
    pub name: String,
    /// Its place in the order of first appearance.
    pub number: u64,
    pub position: Position,
    /// That of the policy that its snapshot and journal belong to.
    pub version: String,
    /// Its next deadline.
    pub due: i64,
    /// The last tick for all that it has taken.
    pub ticked: Ticked,
    pub snapshot: SnapshotName,
}

/// Which parts make a snapshot. With none, the agent is a new one that has only a journal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SnapshotName {
    /// It shows the agent after this change.
    pub sequence: u64,
    /// A random number, since two processes may be writing a snapshot of the same moment.
    pub token: u64,
    pub parts: u64,
}

/// An agent, or what has happened to it since a position.
pub(crate) struct StoredAgent {
    pub row: AgentRow,
    pub start: Start,
    /// The steps from `start` on, in order.
    pub journal: Vec<String>,
}

/// What a journal goes on from.
pub(crate) enum Start {
    /// The position that the reader already has.
    Known,
    /// A new agent.
    Blank,
    Snapshot(String),
}

/// For how long an answer is given again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Until its agent ends.
    Life = 0,
    /// It is that of an `end`, and lasts until another agent takes the name.
    End = 1,
    /// It is that of a tick for all, which belongs to no agent.
    Tick = 2,
}

/// One change to what a backend holds.
pub(crate) enum Write<'a> {
    Head(&'a Head),
    /// Adds or replaces an agent's row.
    Agent(&'a AgentRow),
    /// Drops an agent's row, snapshot and journal, and the IDs of its asks. Their count stays.
    Ended(&'a str),
    /// A step that an agent took after its snapshot.
    Journal {
        agent: &'a str,
        sequence: u64,
        entry: &'a str,
    },
    /// One part of a snapshot, numbered from 0.
    Part {
        agent: &'a str,
        snapshot: SnapshotName,
        number: u64,
        bytes: &'a [u8],
    },
    /// A row of the audit log: whole lines, numbered from `first`.
    Log {
        first: u64,
        lines: &'a str,
    },
    /// What an input with an id was told. It replaces any earlier answer for that agent and id.
    Answer {
        agent: &'a str,
        id: &'a str,
        scope: Scope,
        answer: &'a str,
    },
    /// Drops those of an agent's answers that have this scope.
    DropAnswers {
        agent: &'a str,
        scope: Scope,
    },
    /// Replaces the IDs of an agent's asks, and the count of those that have been raised under its name.
    Asks {
        agent: &'a str,
        index: &'a AskIndex,
    },
    /// A `do` that the host has yet to acknowledge.
    Owed {
        id: u64,
        output: &'a str,
    },
    /// Drops the owed action with this id, if there is one.
    Acknowledged(u64),
    /// Makes this the policy in force. Its version may be stored already.
    Policy(&'a StoredPolicy),
    /// Drops each policy that is neither in force nor that of an agent.
    ForgetPolicies,
}

/// A copy of a policy's files, so that agents can be read back after those have changed.
pub(crate) struct StoredPolicy {
    pub version: String,
    /// Which file is the manifest, and which are rules.
    pub layout: String,
    /// Paths and contents, in an order that must be kept.
    pub files: Vec<(String, Arc<Vec<u8>>)>,
}
