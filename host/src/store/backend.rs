//! The one trait between the engine and a database.
//!
//! A backend keeps rows of text and does not look into them. Their JSON is made in [`format`](super::format), and
//! their numbers in [`Batch`](super::Batch), so every backend holds the same things.

use std::sync::Arc;

use super::Result;
use crate::value::Text;

/// A database that holds the state of one engine, which is its only writer.
///
/// Commits come one at a time. Reads may come from any thread at any time, and must see every commit that has
/// returned and no part of one that has not succeeded. A row that does not read back as it was written is an error,
/// never passed over: a lost row could lift a ban.
pub(crate) trait Backend: Send + Sync {
    /// Whether what it holds outlives the process. If not, it is given no agents, and may drop old rows to save room.
    fn is_durable(&self) -> bool;

    /// Applies the writes in order, all or none, and returns once a power cut could not undo them.
    ///
    /// Log rows and answers older than `retain` nanoseconds may be dropped, but never the newest log row.
    fn commit(&self, writes: &[Write], retain: Option<i64>) -> Result<()>;

    /// Every agent in order of first snapshot, or only the named one, as of one moment.
    fn agents(&self, only: Option<&str>) -> Result<Vec<StoredAgent>>;

    /// The policy of this version, or with `None` the one in force.
    fn policy(&self, version: Option<&str>) -> Result<Option<StoredPolicy>>;

    /// The answer that was last written for this agent and id.
    fn answer(&self, agent: &str, id: &str) -> Result<Option<String>>;

    /// Up to `most` owed actions whose ids are above `after`, in order of id.
    fn owed(&self, after: u64, most: usize) -> Result<Vec<String>>;

    /// Up to `most` rows of the log in order, each with the number of its first line. They begin with the last row that
    /// starts at or before line `from`, or else with the oldest.
    fn log(&self, from: u64, most: usize) -> Result<Vec<(u64, String)>>;

    /// The number of the newest journal entry, or 0.
    fn last_journaled(&self) -> Result<u64>;
}

/// One change to what a backend holds.
pub(crate) enum Write {
    /// A row of the audit log: whole lines, numbered from `first`.
    Log { first: u64, lines: String },
    /// A step that an agent took after its snapshot.
    Journal { number: u64, agent: Text, entry: String },
    /// Replaces an agent's snapshot, and drops the journal entries with these numbers.
    Snapshot { agent: Text, version: String, image: String, replaces: Vec<u64> },
    /// Drops an agent's snapshot, and the journal entries with these numbers.
    Ended { agent: Text, journal: Vec<u64> },
    /// What an input with an id was told. It replaces any earlier answer for that agent and id.
    Answer { agent: Text, id: Text, answer: String },
    /// A `do` that the host has yet to acknowledge.
    Owed { id: u64, output: String },
    /// Drops the owed action with this id, if there is one.
    Acknowledged(u64),
    /// Makes this the policy in force. Its version may be stored already.
    Policy(StoredPolicy),
    /// Drops each policy that is neither in force nor that of a snapshot.
    ForgetPolicies,
}

/// An agent's snapshot, and the steps that it took since.
pub(crate) struct StoredAgent {
    pub name: Text,
    /// That of the policy under which the snapshot was made.
    pub version: String,
    pub image: String,
    /// The entries with their numbers, in order.
    pub journal: Vec<(u64, String)>,
}

/// A copy of a policy's files, so that agents can be read back after those have changed.
pub(crate) struct StoredPolicy {
    pub version: String,
    /// Which file is the manifest, and which are rules.
    pub layout: String,
    /// Paths and contents, in an order that must be kept.
    pub files: Vec<(String, Arc<Vec<u8>>)>,
}
