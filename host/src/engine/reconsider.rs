//! Asks the gate again about an action that was interrupted, without counting it twice.

use super::{Decision, Engine, Timing, run};
use crate::error::{InputError, InputErrorKind};
use crate::input::Input;
use crate::lock;

impl Engine {
    /// What the gate would say now to an attempt that it has recorded, if that attempt were not in the history.
    /// What the attempt led to, such as a changed fact or a block, still counts.
    ///
    /// Nothing is recorded or logged. It works on a copy of the agent, so it costs as much as the agent's state is large.
    ///
    /// # Errors
    ///
    /// If `earlier` answered no attempt, its agent is gone, or the store cannot be read. Treat one as a denial.
    pub fn reconsider(&self, earlier: &Decision) -> Result<Decision, InputError> {
        let unknown = || InputError::new(InputErrorKind::Misfit, "the attempt is not on record");
        let shared = &*self.0;
        let earlier = earlier.output().ok_or_else(unknown)?;
        let (action, args) = earlier.action().ok_or_else(unknown)?;
        let seat = shared.agents.find(&earlier.agent).ok_or_else(unknown)?;
        let (mut agent, term) = {
            let occupant = &mut *lock(&seat);
            if occupant.has_left {
                return Err(unknown());
            }
            shared.keep_current(&seat, occupant)?;
            (occupant.agent.clone(), occupant.term.clone())
        };
        let host = shared.host(&term);
        let mut input = Input::attempt(action, args.clone());
        let (time, pace) = Timing(shared.options.now()).for_agent(&input, &agent);
        let admitted = host.program.admit(&mut input.body)?;
        let mut outputs = Vec::new();
        run(host, &mut agent, &mut outputs, |run| {
            run.advance(time, pace);
            run.reconsider(admitted, earlier.time);
        });
        outputs.retain(|output| output.is_decision);
        Ok(Decision(outputs))
    }
}
