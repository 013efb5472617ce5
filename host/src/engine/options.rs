//! The choices that are the host's, not the policy's.

use std::{fmt, sync::Arc};

use crate::value::Time;

/// How an [`Engine`](crate::Engine) runs its policy.
#[derive(Clone, Default)]
pub struct Options {
    pub(super) observe: bool,
    pub(super) explain: bool,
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
            .finish_non_exhaustive()
    }
}
