//! What happens when an agent outgrows a limit.
//!
//! Past a limit the gate denies, but the agent's state is still kept whole, so that it can shrink again. Only at twice
//! the limit is anything left out. That is reported, and then the gate stays shut, since no verdict can be trusted.

use super::Run;
use crate::monitor::agent::Capacity;

impl Run<'_> {
    /// Charges for a reaction or a countermeasure, and says whether to leave it out. One with no condition still runs
    /// when the work is used up, so that state stays right, but such steps can multiply: they stop at twice the limit.
    #[inline]
    pub(super) fn gives_up(&mut self) -> bool {
        let work = &mut self.scratch.bench.machine.work;
        *work -= 1;
        let is_spent = *work < 0 && work.unsigned_abs() > self.program.settings.limits.work as u64;
        if is_spent && !std::mem::replace(&mut self.has_given_up, true) {
            self.report_giving_up();
        }
        is_spent
    }

    #[cold]
    fn report_giving_up(&mut self) {
        self.emit_error(None, format!("reactions and countermeasures are left out: {}", self.out_of_work()));
    }

    /// The name of a limit in the manifest, how much of it is used, and its value.
    #[inline]
    fn usage(&self, capacity: Capacity) -> (&'static str, usize, usize) {
        let limits = &self.program.settings.limits;
        match capacity {
            Capacity::Facts => (capacity.name(), self.agent.world.fact_count, limits.facts),
            Capacity::Instances => (capacity.name(), self.agent.held, limits.instances),
            Capacity::History => (capacity.name(), self.agent.world.history_count, limits.history),
        }
    }

    /// Whether one more may be stored.
    #[inline]
    pub(super) fn has_room(&mut self, capacity: Capacity) -> bool {
        let (_, used, limit) = self.usage(capacity);
        let has_room = used / 2 < limit;
        if !has_room && self.agent.strain.overflowed.replace(capacity).is_none() {
            self.emit_error(None, self.size_passed().unwrap_or_default());
        }
        has_room
    }

    #[inline]
    fn size_passed(&self) -> Option<String> {
        let is_passed = |capacity: &Capacity| matches!(self.usage(*capacity), (_, used, limit) if used > limit);
        let overflowed = self.agent.strain.overflowed;
        let (name, used, limit) = self.usage(overflowed.or_else(|| Capacity::ALL.into_iter().find(is_passed))?);
        Some(match overflowed {
            Some(_) => format!(
                "the agent reached twice `limits.{name}` ({limit}), so not everything is kept; every action is denied until it ends"
            ),
            None => format!(
                "the agent is past `limits.{name}`, with {used} for a limit of {limit}; every action is denied until it is back under"
            ),
        })
    }

    pub(super) fn out_of_work(&self) -> String {
        self.program.settings.limits.out_of_work()
    }

    /// Why the gate must deny whatever the rules say, if it must.
    #[inline]
    pub(super) fn limit_passed(&self) -> Option<String> {
        if self.scratch.bench.machine.work < 0 {
            return Some(self.out_of_work());
        } else if self.agent.strain.is_starved {
            return Some(format!("the last step left rules unchecked: {}", self.out_of_work()));
        }
        self.size_passed()
    }

    /// Reports that the agent has just grown past a limit.
    #[inline]
    pub(super) fn report_strain(&mut self) {
        let passed = self.size_passed();
        let was_reported = std::mem::replace(&mut self.agent.strain.is_reported, passed.is_some());
        if let Some(why) = passed.filter(|_| !was_reported && self.agent.strain.overflowed.is_none()) {
            self.emit_error(None, why);
        }
    }
}
