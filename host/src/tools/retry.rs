//! Judges a call that was interrupted and comes again. A second attempt would count twice against a budget, and no
//! check at all would miss what has changed in between.

use crate::engine::{Decision, Engine};
use crate::error::InputError;
use crate::value::Text;

/// What a host keeps of a call's first attempt, in case the call is interrupted, say to ask the user something.
///
/// When the call comes again, the host asks for an [`objection`](Retry::objection) in place of a second attempt. It may
/// do so any number of times. The first attempt stays on record, so a call that is stopped then has
/// [ended](super::Call::ended) as a failure.
#[derive(Clone, Debug)]
pub struct Retry {
    first: Decision,
    /// The denial that the first attempt brings about by itself.
    excused: Option<Decision>,
}

impl Retry {
    /// `first` is the gate's answer to the call's attempt.
    pub fn new(first: Decision) -> Retry {
        Retry { first, excused: None }
    }

    /// Keeps the call from being stopped by its own effects. Say a payment of 60 is allowed from a balance of 100, and
    /// a reaction lowers the balance to 40: judged again, it would be denied for the money that it took itself.
    ///
    /// Whatever the gate objects to now is excused, unless the policy's version has changed. So call this only if
    /// nothing has happened to the agent since the first attempt. If the engine fails, nothing is excused.
    pub fn excuse_own_effects(&mut self, engine: &Engine) {
        let version = |decision| grounds(decision).map(|grounds| grounds.version);
        let now = engine.reconsider(&self.first).ok();
        let is_same_version = now.as_ref().is_some_and(|now| version(now) == version(&self.first));
        self.excused = if is_same_version { now } else { None };
    }

    /// The denial that stops the call now, or `None` if it may go on. Nothing is recorded.
    ///
    /// # Errors
    ///
    /// As for [`Engine::reconsider`]. Treat one as a denial.
    pub fn objection(&self, engine: &Engine) -> Result<Option<Decision>, InputError> {
        let now = engine.reconsider(&self.first)?;
        let is_excused = self.excused.as_ref().and_then(grounds).is_some_and(|excused| Some(excused) == grounds(&now));
        let may_go_on = now.is_allowed() || is_excused;
        Ok(if may_go_on { None } else { Some(now) })
    }
}

/// What makes two denials the same one.
#[derive(PartialEq)]
struct Grounds<'a> {
    version: &'a str,
    rules: &'a [Text],
    why: Option<&'a str>,
}

fn grounds(decision: &Decision) -> Option<Grounds<'_>> {
    let output = decision.output()?;
    Some(Grounds { version: output.version(), rules: output.rules(), why: output.why() })
}
