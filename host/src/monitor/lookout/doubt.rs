//! One place in the rules that might be a mistake, and how the evidence against it is weighed.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::fields::Missing;
use super::kinds::Mismatch;
use super::pieces::Piece;
use crate::lang::{Problem, Span};
use crate::value::Value;

/// So many hints, with nothing to the contrary, make a mistake clear.
pub(super) const ENOUGH_HINTS: u32 = 20;

/// What one value says against a rule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    Nothing,
    Hint,
    /// But for the mistake, it would have matched.
    Clear,
}

pub(super) enum About {
    Kinds(Mismatch),
    Field(Missing),
    Piece(Piece),
}

/// Threads write to one only when they have something new to say, which is a bounded number of times.
pub(super) struct Doubt {
    pub span: Span,
    pub about: About,
    hints: AtomicU32,
    pub is_said: AtomicBool,
}

impl Doubt {
    pub fn new(span: Span, about: About) -> Doubt {
        Doubt { span, about, hints: AtomicU32::new(0), is_said: AtomicBool::new(false) }
    }

    /// `side` says which of two compared values it is.
    pub fn see(&self, side: usize, value: &Value, has_news: &AtomicBool) {
        let evidence = match &self.about {
            About::Kinds(mismatch) => mismatch.see(side, value),
            About::Field(missing) => missing.see(value),
            About::Piece(piece) => piece.see_whole(value),
        };
        self.weigh(evidence, has_news);
    }

    pub fn weigh(&self, evidence: Evidence, has_news: &AtomicBool) {
        if evidence == Evidence::Nothing || self.is_clear() || !self.stands() {
            return;
        }
        let weight = if evidence == Evidence::Clear { ENOUGH_HINTS } else { 1 };
        if self.hints.fetch_add(weight, Relaxed) + weight >= ENOUGH_HINTS {
            has_news.store(true, Release);
        }
    }

    /// Whether no value can raise it any more.
    pub fn is_settled(&self) -> bool {
        match &self.about {
            About::Kinds(mismatch) => mismatch.is_settled(),
            About::Field(missing) => missing.is_settled(),
            About::Piece(_) => false,
        }
    }

    /// Whether the values so far point to a mistake.
    pub fn stands(&self) -> bool {
        match &self.about {
            About::Kinds(mismatch) => mismatch.stands(),
            About::Field(missing) => missing.stands(),
            About::Piece(piece) => piece.stands(),
        }
    }

    /// Whether it is worth saying before the inputs have ended.
    pub fn is_clear(&self) -> bool {
        self.hints.load(Relaxed) >= ENOUGH_HINTS
    }

    pub fn problem(&self) -> Problem {
        let (message, hint) = match &self.about {
            About::Kinds(mismatch) => mismatch.words(),
            About::Field(missing) => missing.words(),
            About::Piece(piece) => piece.words(),
        };
        Problem::warning(self.span, message, hint)
    }
}
