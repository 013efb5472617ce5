//! Idle instances of one component, so that threads call it in parallel and none waits for another's call.

use std::sync::{Arc, Mutex, MutexGuard};

use super::{
    address_space,
    backoff::BackOff,
    compile::Prepared,
    imports,
    instance::Instance,
    spec::{Isolation, PluginSpec},
    wire::{self, Reply},
};
use crate::monitor::plugins::AgentView;

/// After a burst of parallel calls, instances beyond this many are dropped.
const MAX_IDLE: usize = 64;

/// An instance is either idle in here or owned by one call, and none in here has trapped.
pub(super) struct Pool {
    pub prepared: Prepared,
    spec: Arc<PluginSpec>,
    /// What the first instance cost to start, and so what any other does.
    start_fuel: u64,
    #[expect(clippy::vec_box, reason = "every call moves an instance out and back, and a pointer is cheaper to move")]
    idle: Mutex<Vec<Box<Instance>>>,
}

impl Pool {
    /// Starts a first instance, and asks it what it offers.
    pub fn start(prepared: Prepared, spec: Arc<PluginSpec>) -> Result<(Pool, Vec<wire::Signature>), String> {
        let mut start_fuel = 0;
        let mut first = Instance::start(&prepared, &spec, &mut start_fuel)?;
        let described = first.describe(&prepared)?;
        let idle = if spec.isolation == Isolation::Shared { vec![first] } else { Vec::new() };
        Ok((Pool { prepared, spec, start_fuel, idle: Mutex::new(idle) }, described))
    }

    /// Makes one call under the limits, with `agent` open to its reads.
    #[inline]
    pub fn run<T>(
        &self,
        agent: &dyn AgentView,
        back_off: &BackOff,
        fuel: &mut u64,
        call: impl FnOnce(&mut Instance) -> Reply<T>,
    ) -> Result<T, String> {
        back_off.admit(agent)?;
        let shared = self.spec.isolation == Isolation::Shared;
        let idle = if shared { self.idle().pop() } else { None };
        let mut instance = match idle {
            Some(instance) => instance,
            None => self.fresh(agent, back_off, fuel)?,
        };
        let result = imports::lend(agent, || instance.run(fuel, call));
        back_off.note(agent, instance.has_trapped());
        // Wasmtime never enters a trapped instance again, and frees its memory only with its store.
        if shared && !instance.has_trapped() {
            let mut idle = self.idle();
            if idle.is_empty() || idle.len() < MAX_IDLE && !address_space::is_crowded() {
                idle.push(instance);
            }
        } else {
            // The call that uses up an instance pays for the next. Whether one is at hand for a call depends on other
            // agents, which must not change what this one is charged.
            *fuel = fuel.saturating_add(self.start_fuel);
        }
        result
    }

    fn fresh(&self, agent: &dyn AgentView, back_off: &BackOff, fuel: &mut u64) -> Result<Box<Instance>, String> {
        imports::lend(agent, || Instance::start(&self.prepared, &self.spec, &mut 0)).map_err(|cause| {
            back_off.note(agent, true);
            *fuel = fuel.saturating_add(self.start_fuel);
            format!("a new instance did not start: {cause}")
        })
    }

    #[inline]
    #[expect(clippy::vec_box, reason = "as for the field")]
    fn idle(&self) -> MutexGuard<'_, Vec<Box<Instance>>> {
        crate::lock(&self.idle)
    }
}
