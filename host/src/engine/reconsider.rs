//! Asks the gate again about an action that was interrupted, without counting it twice.

use super::agents::AgentEntry;
use super::submit::time_of;
use super::sweep::Sweep;
use super::{Decision, Engine, with_run};
use crate::error::{InputError, InputErrorKind};
use crate::input::Input;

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
        let mut copy = None;
        let take_copy = |_: &_, entry: &mut AgentEntry, _: &mut _, _: &mut _| {
            copy = Some((entry.agent.clone(), entry.version.clone()));
            Ok(())
        };
        let sweep = Sweep::new(shared.target(&earlier.agent).into_iter().collect()).run(shared, take_copy);
        self.deliver(&sweep.outputs);
        sweep.error.map_or(Ok(()), Err)?;
        let (mut agent, version) = copy.ok_or_else(unknown)?;
        let context = version.context(&shared.options);
        let mut input = Input::attempt(action, args.clone());
        let (time, pace) = time_of(&input, shared.options.now(), &agent);
        let admitted = context.program.admit(&mut input.body)?;
        let mut outputs = Vec::new();
        with_run(context, &mut agent, &mut outputs, |run| {
            run.advance(time, pace);
            run.reconsider(admitted, earlier.time);
        });
        outputs.retain(|output| output.is_decision);
        Ok(Decision(outputs))
    }
}
