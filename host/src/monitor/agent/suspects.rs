//! Where a condition must be looked at again, so that a check costs what has changed and not what is stored.

use crate::value::Tuple;

/// A part of a condition: a narrowed plan, and the values to give it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Region {
    pub narrowed: usize,
    pub values: Tuple,
}

/// The parts of a condition outside which it is known to have no solution and no error.
#[derive(Clone, Debug, Default)]
pub(crate) struct Suspects {
    /// Nothing is ruled out. The regions are then only likely places to look first.
    pub everything: bool,
    pub regions: Vec<Region>,
}

impl Suspects {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.everything && self.regions.is_empty()
    }

    #[inline]
    pub(super) fn widen(&mut self) {
        if !self.everything {
            *self = Suspects { everything: true, regions: Vec::new() };
        }
    }

    /// Adds a region, or with none everything. Past `most` regions, it is cheaper to check the whole condition.
    #[inline]
    pub(super) fn add(&mut self, region: Option<Region>, most: usize) {
        match region {
            Some(region) if !self.everything && self.regions.len() < most => self.regions.push(region),
            _ => self.widen(),
        }
    }
}

/// How far a rule's instances lag behind the solutions of its `for`.
#[derive(Clone, Debug, Default)]
pub(crate) struct ContextState {
    /// Where solutions may have come or gone.
    suspects: Suspects,
    has_changed: bool,
    /// Its last evaluation failed, and that was reported.
    pub is_erring: bool,
}

impl ContextState {
    pub fn restored(suspects: Suspects, has_changed: bool, is_erring: bool) -> ContextState {
        ContextState { suspects, has_changed, is_erring }
    }

    /// As they were added. Their number decides when to give up on regions, so repeats count.
    pub fn suspects_as_noted(&self) -> &Suspects {
        &self.suspects
    }

    /// Whether it is to be evaluated in the next round.
    #[inline]
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }

    /// Whether all of it is, so that one more change makes no difference.
    #[inline]
    pub fn has_changed_everywhere(&self) -> bool {
        self.suspects.everything && self.has_changed
    }

    /// The arguments are those of [`Suspects::add`].
    #[inline]
    pub(super) fn note_change(&mut self, region: Option<Region>, most: usize) {
        self.suspects.add(region, most);
        self.has_changed = true;
    }

    /// Where to evaluate it, with each region once.
    pub fn suspects(&mut self) -> &Suspects {
        self.suspects.regions.sort_unstable();
        self.suspects.regions.dedup();
        &self.suspects
    }

    /// The instances have caught up.
    pub fn note_success(&mut self) {
        self.suspects.everything = false;
        self.suspects.regions.clear();
        self.has_changed = false;
        self.is_erring = false;
    }

    /// The suspects stay for the next change, or for the next round if the error `is_transient`.
    /// Returns whether the error is new.
    pub fn note_error(&mut self, is_transient: bool) -> bool {
        self.has_changed = is_transient;
        !std::mem::replace(&mut self.is_erring, true)
    }
}
