//! An agent as it is stored. This is part of the format of state files: change it only with a new format version.
//!
//! It holds what the language defines, by name, so that any later release can read it. Indexes and totals are worked
//! out again. Timers and suspects are in its [`bookkeeping`], with which the agent goes on exactly as it would have.

mod bookkeeping;
mod capture;
mod declared;
mod restore;
mod sharing;

use serde::{Deserialize, Serialize};

use self::bookkeeping::Bookkeeping;
use self::declared::StreamImage;
use super::agent::Asks;
use super::state::Stamp;
use super::{Agent, Program};
use crate::input::{Args, Atom};
use crate::output::OpenedImage;
use crate::value::{Stored, Text, Time, Tuple, Value};

impl Agent {
    /// Its image. Between steps only.
    pub fn to_json(&self, program: &Program) -> Result<String, serde_json::Error> {
        let mut image = self.image(program);
        image.pack();
        serde_json::to_string(&image)
    }

    /// The agent that an image of any format shows. `None` if it is an image, but of no agent under these rules.
    pub fn from_json(name: Text, json: &str, program: &Program) -> Result<Option<Agent>, serde_json::Error> {
        let mut image: Image = serde_json::from_str(json)?;
        Ok(image.unpack().and_then(|()| Agent::from_image(name, image, program)))
    }
}

/// `None` wherever the image does not fit the program.
type Fit<T = ()> = Option<T>;

fn require(holds: bool) -> Fit {
    holds.then_some(())
}

/// Nanoseconds, and a step.
type Moment = (i64, i64);

impl From<Stamp> for Moment {
    fn from(stamp: Stamp) -> Moment {
        (stamp.time.0, stamp.step)
    }
}

impl From<Moment> for Stamp {
    fn from((nanos, step): Moment) -> Stamp {
        Stamp { time: Time(nanos), step }
    }
}

/// A name, its arguments, and whether they show as an object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AtomImage(String, Tuple, bool);

impl From<&Atom> for AtomImage {
    fn from(atom: &Atom) -> Self {
        AtomImage(atom.name.to_string(), atom.args.values.clone(), atom.args.named)
    }
}

impl From<AtomImage> for Atom {
    fn from(AtomImage(name, values, named): AtomImage) -> Self {
        Atom { name: name.into(), args: Args { values, named } }
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Image {
    now: Moment,
    events: u64,
    serial: u64,
    fired: (i64, u64),
    shortest_period: i64,
    is_starved: bool,
    is_strain_reported: bool,
    /// The name of the limit at twice which something was left out.
    overflowed: Option<String>,
    /// Each swapped plugin, with its variant.
    variants: Vec<(String, String)>,
    /// Those that the agent has changed, and those that the policy no longer declares.
    facts: Vec<FactImage>,
    history: Vec<LogImage>,
    /// Oldest first: the event, when, its number, and whether it was a denied attempt.
    recent: Vec<(AtomImage, Moment, u64, bool)>,
    forgotten: Option<Moment>,
    rules: Vec<RuleImage>,
    blocks: Vec<BlocksImage>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    undeclared: Vec<StreamImage>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    may_lack_values: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    may_have_gaps: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    asks: Option<Box<Asks>>,
    /// Format 1 has none.
    bookkeeping: Option<Bookkeeping>,
    /// The [large values](crate::value::shared). Format 1 has no table, and there nothing is a reference.
    shared: Option<Tuple>,
}

#[derive(Debug, Serialize, Deserialize)]
struct FactImage {
    name: String,
    columns: Vec<String>,
    key: usize,
    is_shelved: bool,
    tuples: Vec<Tuple>,
}

#[derive(Debug, Serialize, Deserialize)]
struct LogImage {
    /// With none, this is the history that variable patterns read.
    event: Option<String>,
    lost: Option<Moment>,
    /// Oldest first: the arguments, when, and the event's number.
    occurrences: Vec<(Tuple, Moment, u64)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct RuleImage {
    name: String,
    is_context_erring: bool,
    /// Oldest first.
    instances: Vec<InstanceImage>,
    /// By the element that they wait for: the variables so far, and when the match began.
    after: Vec<Vec<(Tuple, Moment)>>,
    /// The same, with the serial of the instance after the variables.
    unless: Vec<Vec<(Tuple, Moment)>>,
}

#[derive(Debug, Serialize, Deserialize)]
struct InstanceImage {
    bindings: Tuple,
    /// 0 if it has ended, and only its solution of `for` remains.
    serial: u64,
    age: u64,
    counts_steps: bool,
    /// The start, the end and the period.
    timing: [i64; 3],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    opened: Option<OpenedImage>,
    #[serde(default)]
    opened_step: i64,
    began: Option<i64>,
    is_stale: bool,
    is_failing: bool,
    has_failed: bool,
    is_erring: bool,
    /// For each `expecting`: the elements passed, whether the last may repeat, the variables, and the first event.
    progress: Vec<(usize, bool, Tuple, Option<Moment>)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct BlocksImage {
    rule: String,
    /// Which of the rule's `block` effects, in source order. Those that its plugins ask for come after the last.
    #[serde(rename = "step")]
    effect: usize,
    /// The values that it captured and what ends it; until when it holds; and its `because`.
    rows: Vec<(Tuple, i64, Option<Stored<Value>>)>,
    /// When each row was placed.
    #[serde(default)]
    placed: Vec<Option<Moment>>,
}
