//! Traces that know their own verdicts. Every engine plays the same one, and must give exactly those.

use anyhow::{Result, bail};
use scruple::Kind;

/// One round in this many has a denial or a violation planted in it, unless a row says otherwise.
pub const PLANT_EVERY: i64 = 20;

/// Nanoseconds.
pub const SECOND: i64 = 1_000_000_000;
pub const HOUR: i64 = 3600 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    /// The place, in its batch, of the input that caused it.
    pub input: usize,
    pub kind: Kind,
    /// The first binding of the rule's instance, if that is an integer.
    pub key: Option<i64>,
}

/// A batch of a trace.
pub struct Script<E> {
    pub inputs: Vec<E>,
    pub expected: Vec<Verdict>,
    /// How many inputs the batch's time is divided by.
    pub counted: usize,
}

impl<E> Script<E> {
    pub fn new() -> Self {
        Script { inputs: Vec::new(), expected: Vec::new(), counted: 0 }
    }

    pub fn send(&mut self, input: E) -> &mut Self {
        self.counted += 1;
        self.send_uncounted(input)
    }

    /// The time of this input is charged to the counted ones.
    pub fn send_uncounted(&mut self, input: E) -> &mut Self {
        self.inputs.push(input);
        self
    }

    /// The latest input must cause this verdict.
    pub fn expect(&mut self, kind: Kind, key: impl Into<Option<i64>>) -> &mut Self {
        self.expected.push(Verdict { input: self.inputs.len() - 1, kind, key: key.into() });
        self
    }

    pub fn expect_allowed(&mut self, allowed: bool) -> &mut Self {
        self.expect(decision(allowed), None)
    }
}

pub fn decision(allowed: bool) -> Kind {
    if allowed { Kind::Allowed } else { Kind::Denied }
}

pub fn is_planted(round: i64) -> bool {
    round % PLANT_EVERY == PLANT_EVERY - 1
}

/// Visits each of `0..size` once in `size` rounds, in an order that no cache predicts.
pub fn scatter(round: i64, size: i64) -> i64 {
    const PRIME: i64 = 7919;
    round * PRIME % size
}

/// Fails at the first verdict that differs.
pub fn compare(expected: &[Verdict], seen: &[Verdict]) -> Result<()> {
    match (0..expected.len().max(seen.len())).find(|&at| expected.get(at) != seen.get(at)) {
        Some(at) => bail!("expected {:?}, but got {:?}", expected.get(at), seen.get(at)),
        None => Ok(()),
    }
}
