//! The JSON of a journal entry: a step's input, and all else that the step depended on.
//!
//! With it the step can be taken again without asking the gate or any plugin, so the result does not depend on their
//! speed, memory or luck. The names of fields and variants here are in every state file.

use std::io;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Result, damaged};
use crate::input::{Body, Reply, Verb};
use crate::monitor::plugins::{PluginCall, PluginEffect, PluginPattern};
use crate::monitor::{AtomImage, Pace, Ruling};
use crate::value::{Time, Tuple};

/// One move of an agent's clock, and the step that followed it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct JournalEntry {
    time: i64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    live: bool,
    /// The input, after any rewrite.
    step: StoredBody,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// What the gate said to an attempt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allowed: Option<bool>,
    /// What that meant for the agent's asks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ask: Option<Ruling>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub observe: bool,
    /// Proofs were made, which calls plugins too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub explain: bool,
    /// How many outputs it gave besides those of rewrites, as a check on taking it again. Format 1 does not say.
    #[serde(default)]
    pub outputs: Option<usize>,
    /// Every call of a plugin, but those for the gate's decision on the attempt.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub calls: Vec<RecordedCall>,
    /// Format 1 has only the calls that failed.
    #[serde(default, skip_serializing)]
    pub failures: Vec<PluginFailure>,
}

impl JournalEntry {
    pub fn new(body: &Body, time: Time, pace: Pace) -> JournalEntry {
        JournalEntry {
            time: time.0,
            live: pace.is_live(),
            step: StoredBody::of(body),
            line: None,
            allowed: None,
            ask: None,
            observe: false,
            explain: false,
            outputs: None,
            calls: Vec::new(),
            failures: Vec::new(),
        }
    }

    pub fn encode(&self) -> Option<String> {
        serde_json::to_string(self).ok()
    }

    pub fn decode(json: &str) -> Result<JournalEntry> {
        serde_json::from_str(json).map_err(damaged)
    }

    pub fn time(&self) -> Time {
        Time(self.time)
    }

    pub fn into_step(self) -> (Body, Time, Pace) {
        let body = self.step.into_body();
        let pace = Pace::of(&body, self.live);
        (body, Time(self.time), pace)
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum StoredBody {
    Attempt(AtomImage),
    Event(AtomImage),
    Assert(AtomImage),
    Retract(AtomImage),
    All(Vec<StoredBody>),
    Tick,
    End,
    Reply { ask: String, approves: bool, by: Option<String> },
}

impl StoredBody {
    pub fn of(body: &Body) -> StoredBody {
        let one = |verb: &Verb, atom: AtomImage| match verb {
            Verb::Event => StoredBody::Event(atom),
            Verb::Assert => StoredBody::Assert(atom),
            Verb::Retract => StoredBody::Retract(atom),
        };
        match body {
            Body::Attempt(atom) => StoredBody::Attempt(atom.into()),
            Body::One(verb, atom) => one(verb, atom.into()),
            Body::All(parts) => StoredBody::All(parts.iter().map(|(verb, atom)| one(verb, atom.into())).collect()),
            Body::Tick => StoredBody::Tick,
            Body::End => StoredBody::End,
            Body::Reply(reply) => StoredBody::Reply {
                ask: reply.ask.to_string(),
                approves: reply.approves,
                by: reply.by.as_deref().map(String::from),
            },
        }
    }

    fn into_body(self) -> Body {
        let part =
            |part: StoredBody| if let Body::One(verb, atom) = part.into_body() { Some((verb, atom)) } else { None };
        match self {
            StoredBody::Attempt(atom) => Body::Attempt(atom.into()),
            StoredBody::Event(atom) => Body::One(Verb::Event, atom.into()),
            StoredBody::Assert(atom) => Body::One(Verb::Assert, atom.into()),
            StoredBody::Retract(atom) => Body::One(Verb::Retract, atom.into()),
            StoredBody::All(parts) => Body::All(parts.into_iter().filter_map(part).collect()),
            StoredBody::Tick => Body::Tick,
            StoredBody::End => Body::End,
            StoredBody::Reply { ask, approves, by } => {
                Body::Reply(Box::new(Reply { ask: ask.into(), approves, by: by.map(Into::into) }))
            }
        }
    }
}

/// A call, the fuel that it burned, and what it returned.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RecordedCall(pub CallKey, pub u64, pub Returned);

/// A digest of the plugin, variant, function and arguments of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct CallKey(u64);

impl CallKey {
    pub fn of(call: &PluginCall<'_>) -> CallKey {
        CallKey(digest(&(call.plugin, call.variant, call.function, Tuple::copy_of(call.args))))
    }
}

/// A digest of something's JSON. It is the same in every release, unlike the hashes of the standard library.
pub(super) fn digest(value: &impl Serialize) -> u64 {
    struct Hashing(Sha256);

    impl io::Write for Hashing {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.update(bytes);
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let mut hashing = Hashing(Sha256::new());
    _ = serde_json::to_writer(&mut hashing, value);
    hashing.0.finalize().iter().take(8).fold(0, |number, byte| number << 8 | u64::from(*byte))
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Returned {
    Holds(bool, Option<String>),
    Rows(Vec<Tuple>),
    Effects(Vec<StoredEffect>),
    Failed(String),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum StoredEffect {
    Act(String, Tuple),
    Assert(String, Tuple),
    Retract(StoredPattern),
    Block(StoredPattern, Option<i64>),
}

impl From<&PluginEffect> for StoredEffect {
    fn from(effect: &PluginEffect) -> Self {
        match effect {
            PluginEffect::Act(name, args) => StoredEffect::Act(name.to_string(), args.clone()),
            PluginEffect::Assert(name, args) => StoredEffect::Assert(name.to_string(), args.clone()),
            PluginEffect::Retract(facts) => StoredEffect::Retract(facts.into()),
            PluginEffect::Block { actions, nanos } => StoredEffect::Block(actions.into(), *nanos),
        }
    }
}

impl From<StoredEffect> for PluginEffect {
    fn from(effect: StoredEffect) -> Self {
        match effect {
            StoredEffect::Act(name, args) => PluginEffect::Act(name.into(), args),
            StoredEffect::Assert(name, args) => PluginEffect::Assert(name.into(), args),
            StoredEffect::Retract(facts) => PluginEffect::Retract(facts.into()),
            StoredEffect::Block(actions, nanos) => PluginEffect::Block { actions: actions.into(), nanos },
        }
    }
}

/// A name, and each argument as a tuple: of its value, or empty to match anything.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredPattern(String, Vec<Tuple>);

impl From<&PluginPattern> for StoredPattern {
    fn from(PluginPattern { name, args }: &PluginPattern) -> Self {
        StoredPattern(name.to_string(), args.iter().map(|arg| arg.iter().cloned().collect()).collect())
    }
}

impl From<StoredPattern> for PluginPattern {
    fn from(StoredPattern(name, args): StoredPattern) -> Self {
        PluginPattern { name: name.into(), args: args.iter().map(|arg| arg.first().cloned()).collect() }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub(crate) struct PluginFailure {
    pub plugin: usize,
    pub function: usize,
    pub args: Tuple,
    pub message: String,
}
