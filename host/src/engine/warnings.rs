//! The warnings that only a running policy can give, from its version's [`Lookout`](crate::monitor::Lookout).

use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use crate::lang::Diagnostic;

impl Engine {
    /// The mistakes in the policy that the inputs since it came into force point to, in source order: a comparison of
    /// kinds that are never equal, a misspelt field, and the like. [`Policy::warnings`](crate::Policy::warnings) has
    /// those that need no input.
    ///
    /// A later input may clear one, so ask when the inputs have ended. A host that runs on can have each one once from
    /// [`LiveOptions::on_warning`](crate::LiveOptions::on_warning).
    ///
    /// ```
    /// use scruple::{Engine, Input, Policy};
    ///
    /// let engine = Engine::new(Policy::parse("action delete(id). rule keep deny delete(13).")?);
    /// engine.submit(Input::attempt("delete", ["13"]))?;
    /// assert_eq!(engine.warnings()[0].underlined(), Some("delete(13)"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.tell_lookout_the_time();
        let version = self.0.version();
        version.lookout.warnings(&version.policy.0.program)
    }

    /// Those that have not been taken before. Unless it `is_last`, only those that are clear already.
    pub(super) fn take_warnings(&self, is_last: bool) -> Vec<Diagnostic> {
        self.tell_lookout_the_time();
        let version = self.0.version();
        version.lookout.take_warnings(&version.policy.0.program, is_last)
    }

    /// The lookout sees neither ticks nor the clock for itself.
    pub(super) fn tell_lookout_the_time(&self) {
        if self.0.options.has_clock() || ![0, i64::MIN].contains(&self.0.latest.load(Relaxed)) {
            self.0.version().lookout.note_time();
        }
    }
}
