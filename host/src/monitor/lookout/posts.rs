//! Brings values to the doubts that they bear on, for as long as there is something to learn.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;

use super::Lookout;
use crate::lang::flow::Step;
use crate::lang::ir::{Expr, Machine};
use crate::value::{Text, Value};

/// A post that has had this many looks, and has raised no doubt, is closed. An optional field that never comes would
/// otherwise be looked for in every input for ever.
const MAX_LOOKS: u32 = 100_000;

/// A part of a tuple, and the text that a pattern has there.
pub(super) type Guard = (Vec<Step>, Text);

/// Where one doubt gets its values.
#[derive(PartialEq)]
pub(super) struct Tap {
    pub doubt: usize,
    pub side: usize,
    /// What the path starts from, in a literal. Otherwise it starts from the tuple.
    pub root: Option<Expr>,
    pub path: Vec<Step>,
    /// What the tuple must have, for the pattern to get as far as this part.
    pub guards: Vec<Guard>,
}

type Visit<'v> = &'v mut dyn FnMut(&Value);

impl Tap {
    pub fn in_literal(&self, slots: &[Value], machine: &mut Machine, visit: Visit<'_>) {
        if let Some(Ok(root)) = self.root.as_ref().map(|root| root.eval(slots, machine)) {
            Step::follow(&self.path, &root, visit);
        }
    }

    fn in_tuple(&self, tuple: &[Value], visit: Visit<'_>) {
        let passes = |(path, wanted): &Guard| {
            let mut passes = false;
            Step::follow_in_tuple(path, tuple, &mut |value| passes = value.as_str() == Some(wanted));
            passes
        };
        if self.guards.iter().all(passes) {
            Step::follow_in_tuple(&self.path, tuple, visit);
        }
    }
}

/// Taps that are looked at together.
#[derive(Default)]
pub(super) struct Post {
    taps: Vec<Tap>,
    looks: AtomicU32,
    is_open: AtomicBool,
}

impl Post {
    pub fn add(&mut self, tap: Tap) {
        // A derived predicate gives the same tap at each call.
        if !self.taps.iter().rev().take(8).any(|known| *known == tap) {
            self.taps.push(tap);
        }
        self.is_open = true.into();
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open.load(Relaxed)
    }

    /// Shows each unsettled doubt what `read` finds for its tap. Gives whether this call closed the post.
    pub fn show(&self, lookout: &Lookout, mut read: impl FnMut(&Tap, Visit<'_>)) -> bool {
        if !self.is_open() {
            return false;
        }
        let mut is_settled = true;
        for tap in &self.taps {
            let doubt = &lookout.doubts[tap.doubt];
            if !doubt.is_settled() {
                read(tap, &mut |value| doubt.see(tap.side, value, &lookout.has_news));
                is_settled &= doubt.is_settled();
            }
        }
        // A count that threads get slightly wrong will do, and needs no lock on its cache line.
        let looks = self.looks.load(Relaxed);
        if looks < MAX_LOOKS {
            self.looks.store(looks + 1, Relaxed);
        }
        let is_over =
            is_settled || looks == MAX_LOOKS && self.taps.iter().all(|tap| !lookout.doubts[tap.doubt].stands());
        is_over && self.is_open.swap(false, Relaxed)
    }
}

/// The posts that watch the tuples of one fact, event or action.
pub(super) struct Arrivals {
    /// Whether the lookout has any use for such an input, here or elsewhere.
    pub is_wanted: AtomicBool,
    unguarded: Post,
    /// By first guard, so that the result of one tool is not shown to the rules about a thousand others.
    guarded: Vec<(Vec<Step>, HashMap<Text, Post>)>,
    open: AtomicUsize,
}

impl Default for Arrivals {
    fn default() -> Self {
        Arrivals { is_wanted: true.into(), unguarded: Post::default(), guarded: Vec::new(), open: 0.into() }
    }
}

impl Arrivals {
    pub fn add(&mut self, mut tap: Tap) {
        let post = if tap.guards.is_empty() {
            &mut self.unguarded
        } else {
            let (path, text) = tap.guards.remove(0);
            let position = self.guarded.iter().position(|(known, _)| *known == path).unwrap_or_else(|| {
                self.guarded.push((path, HashMap::default()));
                self.guarded.len() - 1
            });
            self.guarded[position].1.entry(text).or_default()
        };
        *self.open.get_mut() += usize::from(!post.is_open());
        post.add(tap);
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.open.load(Relaxed) > 0
    }

    pub fn show(&self, lookout: &Lookout, tuple: &[Value]) {
        let show = |post: &Post| {
            if post.show(lookout, |tap, visit| tap.in_tuple(tuple, visit)) {
                self.open.fetch_sub(1, Relaxed);
            }
        };
        show(&self.unguarded);
        for (path, posts) in &self.guarded {
            Step::follow_in_tuple(path, tuple, &mut |value| {
                if let Value::Text(text) = value
                    && let Some(post) = posts.get(text)
                {
                    show(post);
                }
            });
        }
    }
}
