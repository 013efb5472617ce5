//! The choices that are the host's, not the policy's.

use std::{fmt, sync::Arc};

use crate::value::Time;

/// How an [`Engine`](crate::Engine) runs its policy.
#[derive(Clone, Default)]
pub struct Options {
    pub(super) observe: bool,
    pub(super) explain: bool,
    pub(super) is_shared: bool,
    clock: Option<Arc<dyn Fn() -> Time + Send + Sync>>,
}

impl Options {
    /// The defaults: enforce, give no proofs, and let time move only with the inputs.
    pub fn new() -> Options {
        Options::default()
    }

    /// Shadow mode: a denied attempt is reported as denied, and recorded as done too.
    #[must_use]
    pub fn observe(self, observe: bool) -> Options {
        Options { observe, ..self }
    }

    /// Attach a [proof](crate::Output::proof) to each denial and violation.
    #[must_use]
    pub fn explain(self, explain: bool) -> Options {
        Options { explain, ..self }
    }

    /// Lets other engines, in this process or others on this machine, have the same state file open, if they say so too.
    /// Without it, `Engine::open` makes this engine the only one.
    ///
    /// They then act as one engine: an agent has one history, each deadline fires once, in whichever of them ticks
    /// first, and a reload in any of them is a reload in all.
    #[must_use]
    pub fn shared(self, is_shared: bool) -> Options {
        Options { is_shared, ..self }
    }

    /// Stamps each input that has no time by this clock, and lets [`tick`](crate::Engine::tick) follow it.
    ///
    /// If the clock steps back, each agent's own stands still until it has caught up. It must not use the engine.
    #[must_use]
    pub fn clock(self, clock: impl Fn() -> Time + Send + Sync + 'static) -> Options {
        Options { clock: Some(Arc::new(clock)), ..self }
    }

    /// As [`clock`](Options::clock), with the system's.
    #[must_use]
    pub fn wall_clock(self) -> Options {
        self.clock(Time::now)
    }

    pub(super) fn has_clock(&self) -> bool {
        self.clock.is_some()
    }

    #[inline]
    pub(super) fn now(&self) -> Option<Time> {
        self.clock.as_ref().map(|clock| clock())
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("observe", &self.observe)
            .field("explain", &self.explain)
            .field("shared", &self.is_shared)
            .finish_non_exhaustive()
    }
}
