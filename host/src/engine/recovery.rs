//! Rebuilds an agent from its snapshot and journal. The outputs of those steps have been given already.

use super::plugin_calls::Replayer;
use super::version::PolicyVersion;
use super::{Options, with_run};
use crate::error::{StateError, StateErrorKind};
use crate::monitor::{Aftermath, Agent, Intervention, Rewriting, StepContext};
use crate::store::{JournalEntry, Start, StoredAgent, damaged, decode_agent};
use crate::value::Text;

/// Makes `agent` what the store has. If the journal goes on from a known position, `agent` must be at that. After an
/// error it is at none.
pub(super) fn rebuild(agent: &mut Agent, stored: &StoredAgent, version: &PolicyVersion) -> Result<(), StateError> {
    let name = Text::from(stored.row.name.as_str());
    let context = StepContext { is_timed: false, ..version.context(&Options::new()) };
    let misfit = || damaged(format_args!("agent {name:?} does not fit its policy"));
    match &stored.start {
        Start::Known => {}
        Start::Blank => {
            let first = JournalEntry::decode(stored.journal.first().ok_or_else(misfit)?)?;
            *agent = Agent::new(name.clone(), first.time(), context.program);
        }
        Start::Snapshot(image) => *agent = decode_agent(&name, image, context.program)?.ok_or_else(misfit)?,
    }

    let mut has_called_plugins = false;
    let mut has_strayed = false;
    let mut outputs = Vec::new();
    for json in &stored.journal {
        let mut step = JournalEntry::decode(json)?;
        let plugins =
            Replayer::new(context.plugins, std::mem::take(&mut step.calls), std::mem::take(&mut step.failures));
        let JournalEntry { observe, explain, allowed: decided, line, outputs: expected, .. } = step;
        // Only format 1 has steps that ran out of work.
        let has_spare_work = expected.is_some();
        let context = StepContext { plugins: &plugins, observe, explain, decided, has_spare_work, ..context };
        let aftermath = step.ask.take().map(|ruling| Aftermath { ruling: Some(ruling), ..Aftermath::default() }.into());
        let mut intervention = Intervention { rewriting: Rewriting::Done, aftermath, ..Intervention::default() };
        let (mut body, time, pace) = step.into_step();
        let admitted = context.program.readmit(&mut body).ok().filter(|_| time >= agent.clock()).ok_or_else(misfit)?;
        outputs.clear();
        with_run(context, agent, &mut outputs, |run| run.take(admitted, time, pace, line, &mut intervention));
        has_strayed |= expected.is_some_and(|expected| expected != outputs.len());
        has_called_plugins |= plugins.finish().map_err(|why| {
            let message = format!("agent {name:?} cannot be rebuilt now, as a call must be made again, and {why}");
            StateError::new(StateErrorKind::Io, message)
        })?;
    }
    if has_called_plugins {
        tracing::warn!(target: "scruple::state", agent = name.as_str(), "its journal is of an earlier release, so plugins were called again to rebuild it");
    }
    if has_strayed {
        tracing::warn!(target: "scruple::state", agent = name.as_str(), "its journal now gives other outputs than when it was written");
    }
    Ok(())
}
