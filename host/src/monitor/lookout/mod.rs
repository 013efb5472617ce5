//! Watches for the mistakes in a policy that only its inputs can show, such as `13` where `"13"` arrives.
//!
//! Each place that could hide one is a [`Doubt`], which is shown values until they settle it. Most are settled by the
//! first. Values come from two sides, since an index or the dispatcher drops a tuple before any comparison sees it:
//!
//! - A pattern's doubts are shown each tuple as it arrives.
//! - A literal's doubts are shown its variables whenever a search is about to try it.
//!
//! Either way the step reads one flag, which is cleared once nothing behind it is left to learn. Nothing here is read
//! by a rule or charged as work, so no output can depend on it. It keeps kinds and names, and never a value.

mod clock;
mod coverage;
mod doubt;
mod expected;
mod fields;
mod kinds;
mod names;
mod pieces;
mod plan;
mod posts;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::{HashMap, HashSet};

use self::clock::Timeless;
pub(super) use self::coverage::Coverage;
use self::doubt::{About, Doubt};
use self::names::Names;
use self::posts::{Arrivals, Post};
use super::Program;
use super::program::NodeId;
use super::solve::as_record;
use crate::input::Atom;
use crate::lang::Diagnostic;
use crate::lang::ir::{ANY, DENIED, FactId, Machine, StreamId};
use crate::value::{Time, Value};

/// What evaluating the operands of one literal again may cost.
const LOOKING_WORK: i64 = 100_000;

/// What one engine has seen under one version of a policy. The default sees nothing.
#[derive(Default)]
pub(crate) struct Lookout {
    doubts: Vec<Doubt>,
    streams: Vec<Arrivals>,
    facts: Vec<Arrivals>,
    /// By node: whether it is to be [looked at](Self::look_at_literal).
    watched: Box<[AtomicBool]>,
    literals: HashMap<NodeId, Post>,
    /// The doubt of each `contains`.
    pieces: HashMap<NodeId, usize>,
    names: Names,
    timeless: Timeless,
    /// Something has become [clear](Doubt::is_clear) since the last [report](Self::take_warnings).
    has_news: AtomicBool,
    coverage: Option<Coverage>,
}

impl Lookout {
    /// One that also notes what each literal comes to. That is slow, and for one thread at a time.
    pub fn with_coverage(program: &Program) -> Lookout {
        let watched = program.nodes.iter().map(|_| AtomicBool::new(true)).collect();
        Lookout { watched, coverage: Some(Coverage::new(program)), ..Lookout::new(program) }
    }

    pub fn coverage(&self) -> Option<&Coverage> {
        self.coverage.as_ref()
    }

    /// Sees an attempt, an event or a `do`. `is_timed` says whether an input gave its time.
    #[inline(always)]
    pub(super) fn see_atom(&self, program: &Program, stream: StreamId, atom: &Atom, is_attempt: bool, is_timed: bool) {
        if stream < self.streams.len() && self.streams[stream].is_wanted.load(Relaxed) {
            self.look_at_atom(program, stream, atom, is_attempt, is_timed);
        }
    }

    #[inline(always)]
    pub(super) fn see_fact(&self, fact: FactId, tuple: &[Value], is_timed: bool) {
        if fact < self.facts.len() && self.facts[fact].is_wanted.load(Relaxed) {
            self.look_at_fact(fact, tuple, is_timed);
        }
    }

    #[inline(never)]
    fn look_at_atom(&self, program: &Program, stream: StreamId, atom: &Atom, is_attempt: bool, is_timed: bool) {
        let mut is_wanted = self.timeless.see(is_timed, &self.has_news);
        if stream == ANY {
            is_wanted = true;
            self.names.see(&atom.name, &self.has_news);
        } else if stream != DENIED && self.streams[stream].is_open() {
            is_wanted = true;
            // An attempt that does not fit is denied before any rule sees it.
            if !is_attempt || program.rules.streams[stream].misfit(atom.args.values()).is_none() {
                self.streams[stream].show(self, atom.args.values());
            }
        }
        // Any attempt shows what a pattern on `denied` will meet.
        for wider in [ANY, DENIED] {
            if self.streams[wider].is_open() {
                is_wanted = true;
                if wider == ANY || is_attempt {
                    self.streams[wider].show(self, &[as_record(atom)]);
                }
            }
        }
        if !is_wanted {
            self.streams[stream].is_wanted.store(false, Relaxed);
        }
    }

    #[inline(never)]
    fn look_at_fact(&self, fact: FactId, tuple: &[Value], is_timed: bool) {
        let arrivals = &self.facts[fact];
        arrivals.show(self, tuple);
        if !self.timeless.see(is_timed, &self.has_news) && !arrivals.is_open() {
            arrivals.is_wanted.store(false, Relaxed);
        }
    }

    #[inline(always)]
    pub(super) fn is_watching(&self, node: NodeId) -> bool {
        let node = node as usize;
        node < self.watched.len() && self.watched[node].load(Relaxed)
    }

    /// Sees the variables of a literal that is about to be tried.
    pub(super) fn look_at_literal(&self, node: NodeId, slots: &[Value], now: Time) {
        let Some(post) = self.literals.get(&node) else { return };
        let machine = &mut Machine { now, work: LOOKING_WORK };
        post.show(self, |tap, visit| tap.in_literal(slots, machine, visit));
        if !post.is_open() && self.coverage.is_none() {
            self.watched[node as usize].store(false, Relaxed);
        }
    }

    /// Sees a test that has searched a list or a record.
    #[inline(never)]
    pub(super) fn look_at_search(&self, node: NodeId, whole: &Value, part: &Value, has_held: bool) {
        if let Some(doubt) = self.pieces.get(&node).map(|doubt| &self.doubts[*doubt])
            && let (About::Piece(piece), Value::Text(part)) = (&doubt.about, part)
        {
            doubt.weigh(piece.see(whole, part, has_held), &self.has_news);
        }
    }

    /// Notes that time has moved, by an input or by a clock.
    pub fn note_time(&self) {
        self.timeless.see(true, &self.has_news);
    }

    /// Every mistake that the inputs so far point to, in source order. A later input may clear one.
    pub fn warnings(&self, program: &Program) -> Vec<Diagnostic> {
        self.report(program, |_, _| true)
    }

    /// Those that have not been taken before. Unless it `is_last`, only those that the evidence makes clear.
    pub fn take_warnings(&self, program: &Program, is_last: bool) -> Vec<Diagnostic> {
        if !is_last && !self.has_news.load(Relaxed) {
            return Vec::new();
        }
        self.has_news.swap(false, std::sync::atomic::Ordering::AcqRel);
        self.report(program, |is_clear, is_said| (is_clear || is_last) && !is_said.swap(true, Relaxed))
    }

    /// `is_wanted` is told whether a mistake is clear, and is given the flag for whether it has been said.
    fn report(&self, program: &Program, is_wanted: impl Fn(bool, &AtomicBool) -> bool) -> Vec<Diagnostic> {
        let standing = || self.doubts.iter().filter(|doubt| doubt.stands());
        // That a list of records has no text among its items is the same mistake.
        let is_piece = |doubt: &&Doubt| matches!(doubt.about, About::Piece(_));
        let searches: HashSet<_> = standing().filter(is_piece).map(|doubt| doubt.span).collect();
        let doubts = standing().filter(|doubt| is_piece(doubt) || !searches.contains(&doubt.span));
        let doubts = doubts.filter(|doubt| is_wanted(doubt.is_clear(), &doubt.is_said));
        let mut problems: Vec<_> = doubts.map(Doubt::problem).collect();
        problems.extend(self.names.problems(&is_wanted));
        problems.extend(self.timeless.problem(&is_wanted));
        problems.sort();
        problems.dedup();
        problems.into_iter().map(|problem| program.rules.sources.diagnostic(problem)).collect()
    }
}
