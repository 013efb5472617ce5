//! Makes a plugin call that failed in a step fail again when that step is read back from the journal.
//!
//! A timeout depends on the machine's load, so running the call again could give another agent than the one whose
//! outputs the host has seen.

use std::sync::{Mutex, PoisonError};

use crate::lock;
use crate::monitor::plugins::{PluginCall, PluginEffect, Plugins, Verdict};
use crate::policy::Policy;
use crate::store::PluginFailure;
use crate::value::Tuple;

/// A policy's plugins for one step, with a list of the calls that failed.
pub(super) struct FailureRecorder {
    policy: Policy,
    failures: Mutex<Vec<PluginFailure>>,
}

impl FailureRecorder {
    pub fn new(policy: &Policy) -> Self {
        FailureRecorder { policy: policy.clone(), failures: Mutex::default() }
    }

    pub fn into_failures(self) -> Vec<PluginFailure> {
        self.failures.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn call<T>(&self, call: PluginCall<'_>, run: impl FnOnce(&dyn Plugins) -> Result<T, String>) -> Result<T, String> {
        let outcome = run(&self.policy.0.sandbox);
        if let Err(message) = &outcome {
            lock(&self.failures).push(PluginFailure {
                plugin: call.plugin,
                function: call.function,
                args: Tuple::copy_of(call.args),
                message: message.clone(),
            });
        }
        outcome
    }
}

impl Plugins for FailureRecorder {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        self.call(call, |plugins| plugins.holds(call, fuel))
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        self.call(call, |plugins| plugins.evaluate(call, fuel))
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        self.call(call, |plugins| plugins.repair(call, fuel))
    }
}

/// A policy's plugins for one step of the journal, with the calls that failed the first time.
pub(super) struct FailureReplayer<'a> {
    pub plugins: &'a dyn Plugins,
    pub failures: Vec<PluginFailure>,
}

impl FailureReplayer<'_> {
    fn call<T>(&self, call: PluginCall<'_>, mut run: impl FnMut() -> Result<T, String>) -> Result<T, String> {
        let is_this_call = |failure: &&PluginFailure| {
            failure.plugin == call.plugin && failure.function == call.function && failure.args[..] == *call.args
        };
        match self.failures.iter().find(is_this_call) {
            Some(failure) => Err(failure.message.clone()),
            // It worked the first time, so a timeout now says more about the machine than about the call.
            None => run().or_else(|_| run()),
        }
    }
}

impl Plugins for FailureReplayer<'_> {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        self.call(call, || self.plugins.holds(call, fuel))
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        self.call(call, || self.plugins.evaluate(call, fuel))
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        self.call(call, || self.plugins.repair(call, fuel))
    }
}
