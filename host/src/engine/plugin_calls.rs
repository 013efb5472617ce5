//! Records what plugins return during a step, and gives the same again when that step is read back from the journal.
//!
//! A plugin may be slow, remember earlier calls or use random numbers. Calling it again could give another agent than
//! the one whose outputs the host has seen.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;

use crate::lock;
use crate::monitor::plugins::{PluginCall, PluginEffect, Plugins, Verdict};
use crate::policy::Policy;
use crate::store::{CallKey, PluginFailure, RecordedCall, Returned};
use crate::value::Tuple;

/// How often a call that the journal lacks is tried, since a timeout may say more about the machine than about it.
const TRIES: usize = 3;

/// A policy's plugins for one step, with a list of its calls.
pub(super) struct Recorder {
    policy: Policy,
    calls: Mutex<Vec<RecordedCall>>,
}

impl Recorder {
    pub fn new(policy: &Policy) -> Self {
        Recorder { policy: policy.clone(), calls: Mutex::default() }
    }

    pub fn into_calls(self) -> Vec<RecordedCall> {
        self.calls.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn call<T>(
        &self,
        call: PluginCall<'_>,
        fuel: &mut u64,
        run: impl FnOnce(&dyn Plugins, &mut u64) -> Result<T, String>,
        describe: impl FnOnce(&T) -> Returned,
    ) -> Result<T, String> {
        let mut burned = 0;
        let outcome = run(&self.policy.0.sandbox, &mut burned);
        *fuel = fuel.saturating_add(burned);
        let returned = outcome.as_ref().map_or_else(|message| Returned::Failed(message.clone()), describe);
        lock(&self.calls).push(RecordedCall(CallKey::of(&call), burned, returned));
        outcome
    }
}

impl Plugins for Recorder {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        let describe = |verdict: &Verdict| Returned::Holds(verdict.holds, verdict.reason.clone());
        self.call(call, fuel, |plugins, fuel| plugins.holds(call, fuel), describe)
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        self.call(call, fuel, |plugins, fuel| plugins.evaluate(call, fuel), |rows| Returned::Rows(rows.clone()))
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        let describe = |effects: &Vec<PluginEffect>| Returned::Effects(effects.iter().map(Into::into).collect());
        self.call(call, fuel, |plugins, fuel| plugins.repair(call, fuel), describe)
    }
}

/// Stands in for a policy's plugins during one step of the journal.
///
/// Calls are matched by their arguments and not only by their order, so that a later release may make them in another.
/// One that the journal lacks, as that of format 1 does, goes to the plugin itself.
pub(super) struct Replayer<'a> {
    plugins: &'a dyn Plugins,
    calls: Mutex<HashMap<CallKey, VecDeque<(u64, Returned)>>>,
    failures: Vec<PluginFailure>,
    has_called: AtomicBool,
    /// The first such call that failed. What it returned the first time is then not known.
    unanswered: Mutex<Option<String>>,
}

impl<'a> Replayer<'a> {
    pub fn new(plugins: &'a dyn Plugins, recorded: Vec<RecordedCall>, failures: Vec<PluginFailure>) -> Self {
        let mut calls: HashMap<_, VecDeque<_>> = HashMap::default();
        for RecordedCall(key, fuel, returned) in recorded {
            calls.entry(key).or_default().push_back((fuel, returned));
        }
        Replayer { plugins, calls: calls.into(), failures, has_called: false.into(), unanswered: Mutex::default() }
    }

    /// Whether it had to call a plugin, or else why that failed.
    pub fn finish(self) -> Result<bool, String> {
        lock(&self.unanswered).take().map_or(Ok(self.has_called.load(Relaxed)), Err)
    }

    fn call<T>(
        &self,
        call: PluginCall<'_>,
        fuel: &mut u64,
        run: impl Fn(&mut u64) -> Result<T, String>,
        read: impl FnOnce(Returned) -> Option<T>,
    ) -> Result<T, String> {
        let recorded = lock(&self.calls).get_mut(&CallKey::of(&call)).and_then(VecDeque::pop_front);
        let Some((burned, returned)) = recorded else { return self.call_afresh(call, fuel, run) };
        *fuel = fuel.saturating_add(burned);
        match returned {
            Returned::Failed(message) => Err(message),
            returned => read(returned).ok_or_else(|| self.give_up("the journal has another kind of result".into())),
        }
    }

    fn call_afresh<T>(
        &self,
        call: PluginCall<'_>,
        fuel: &mut u64,
        run: impl Fn(&mut u64) -> Result<T, String>,
    ) -> Result<T, String> {
        let is_this_call = |failure: &&PluginFailure| {
            failure.plugin == call.plugin && failure.function == call.function && failure.args[..] == *call.args
        };
        let known = self.failures.iter().find(is_this_call).map(|failure| failure.message.clone());
        if let Some(message) = known.or_else(|| lock(&self.unanswered).clone()) {
            return Err(message);
        }
        self.has_called.store(true, Relaxed);
        let mut failure = String::new();
        for _ in 0..TRIES {
            let mut burned = 0;
            match run(&mut burned) {
                Ok(result) => {
                    *fuel = fuel.saturating_add(burned);
                    return Ok(result);
                }
                Err(message) => failure = message,
            }
        }
        Err(self.give_up(failure))
    }

    fn give_up(&self, why: String) -> String {
        lock(&self.unanswered).get_or_insert(why).clone()
    }
}

impl Plugins for Replayer<'_> {
    fn holds(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Verdict, String> {
        let read = |returned| match returned {
            Returned::Holds(holds, reason) => Some(Verdict { holds, reason }),
            _ => None,
        };
        self.call(call, fuel, |fuel| self.plugins.holds(call, fuel), read)
    }

    fn evaluate(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<Tuple>, String> {
        let read = |returned| if let Returned::Rows(rows) = returned { Some(rows) } else { None };
        self.call(call, fuel, |fuel| self.plugins.evaluate(call, fuel), read)
    }

    fn repair(&self, call: PluginCall<'_>, fuel: &mut u64) -> Result<Vec<PluginEffect>, String> {
        let read = |returned| match returned {
            Returned::Effects(effects) => Some(effects.into_iter().map(Into::into).collect()),
            _ => None,
        };
        self.call(call, fuel, |fuel| self.plugins.repair(call, fuel), read)
    }
}
