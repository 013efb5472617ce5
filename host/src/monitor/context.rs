//! What the engine lends the monitor for a step.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::admit::{Admitted, Happening};
use super::plugins::Plugins;
use super::{Lookout, Program};
use crate::input::Atom;
use crate::lang::ir::{FactId, RuleId, StreamId};
use crate::output::Version;
use crate::value::{Time, Value};

/// Gives the real time since some fixed moment. It never goes back.
pub(crate) type WallClock = fn() -> Duration;

/// The policy that a step is taken under, and the options that it is taken with.
#[derive(Clone, Copy)]
pub(crate) struct StepContext<'a> {
    pub program: &'a Program,
    pub plugins: &'a dyn Plugins,
    /// The same, for what a journal does not take again: the gate's decision on an attempt, and a rehearsal.
    pub unrecorded_plugins: &'a dyn Plugins,
    pub version: Version,
    /// For each rule, whether its pattern has matched an action or it has had an instance.
    pub applied: &'a [AtomicBool],
    pub lookout: &'a Lookout,
    /// Record a denied attempt as done too.
    pub observe: bool,
    /// Attach proofs.
    pub explain: bool,
    /// In recovery: what the gate said to this step's attempt the first time.
    pub decided: Option<bool>,
    /// Whether `limits.time` applies. It must not when a step is taken again from a journal.
    pub is_timed: bool,
    /// The step is taken again, and did not run out of work the first time. It must not now, though a restored agent
    /// or a later release may count a little differently.
    pub has_spare_work: bool,
    /// Read only for `limits.time`.
    pub wall_clock: WallClock,
}

impl StepContext<'_> {
    /// Shows the lookout an input as it came, with the time that it gave for itself.
    #[inline(always)]
    pub fn examine(&self, input: &Admitted<'_>, time: Option<Time>) {
        let is_timed = time.is_some();
        match input {
            Admitted::Attempt(stream, atom) => self.lookout.see_atom(self.program, *stream, atom, true, is_timed),
            Admitted::One(happening, atom) => self.examine_happening(*happening, atom, is_timed),
            Admitted::All(parts) => {
                for (happening, atom) in parts {
                    self.examine_happening(*happening, atom, is_timed);
                }
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn examine_happening(&self, happening: Happening, atom: &Atom, is_timed: bool) {
        match happening {
            Happening::Event(stream) => self.lookout.see_atom(self.program, stream, atom, false, is_timed),
            Happening::Assert(fact) => self.lookout.see_fact(fact, &atom.args.values, is_timed),
            Happening::Retract(_) => {}
        }
    }

    /// The same for the action of a `do`.
    #[inline(always)]
    pub(super) fn examine_action(&self, stream: StreamId, atom: &Atom) {
        self.lookout.see_atom(self.program, stream, atom, true, false);
    }

    /// The same for a tuple that a rule asserts.
    #[inline(always)]
    pub(super) fn examine_fact(&self, fact: FactId, tuple: &[Value]) {
        self.lookout.see_fact(fact, tuple, false);
    }

    #[inline]
    pub(super) fn note_applied(&self, rule: RuleId) {
        // Reading first keeps the cache line shared between threads.
        if let Some(applied) = self.applied.get(rule)
            && !applied.load(Relaxed)
        {
            applied.store(true, Relaxed);
        }
    }
}

#[cfg(test)]
impl<'a> StepContext<'a> {
    /// With no options and no limit on time, and with no engine to learn from the step.
    pub fn plain(program: &'a Program, plugins: &'a dyn Plugins, version: Version, wall_clock: WallClock) -> Self {
        static BLIND: std::sync::LazyLock<Lookout> = std::sync::LazyLock::new(Lookout::default);
        StepContext {
            program,
            plugins,
            unrecorded_plugins: plugins,
            version,
            applied: &[],
            lookout: &BLIND,
            observe: false,
            explain: false,
            decided: None,
            is_timed: false,
            has_spare_work: false,
            wall_clock,
        }
    }
}
