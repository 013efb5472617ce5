//! Follows what a durable store says of the state as a whole: the policy in force, and the ticks for all. Another
//! process may have changed those.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard};

use super::version::PolicyVersion;
use super::{Reload, Shared};
use crate::error::{StateError, StateErrorKind};
use crate::lock;
use crate::policy::Policy;
use crate::store::{Head, Store};
use crate::value::Time;

/// How many of other processes' reloads are kept for a host to hear of.
const MOST_UNREPORTED: usize = 16;

#[derive(Default)]
pub(super) struct Following {
    /// Held while the version in force changes, whoever reloaded. An agent's lock may be held when it is taken.
    switching: Mutex<()>,
    unreported: Mutex<Vec<Reload>>,
}

impl Following {
    pub fn switch(&self) -> MutexGuard<'_, ()> {
        lock(&self.switching)
    }

    pub fn has_reloads(&self) -> bool {
        !lock(&self.unreported).is_empty()
    }

    /// The reloads that other processes have made since this was last called, oldest first.
    pub fn take_reloads(&self) -> Vec<Reload> {
        std::mem::take(&mut lock(&self.unreported))
    }
}

impl Shared {
    /// Reads the head of a durable store, and follows it.
    pub(super) fn follow_store(&self) -> Result<Option<Head>, StateError> {
        let Some(store) = self.durable_store() else { return Ok(None) };
        let follow = || store.head().and_then(|head| self.follow(store, &head).map(|()| Some(head)));
        // A policy can be replaced and dropped between the two reads.
        follow().or_else(|_| follow())
    }

    pub(super) fn follow(&self, store: &Store, head: &Head) -> Result<(), StateError> {
        self.ticks.note_stored(head.ticked);
        self.note_time(Time(head.latest.unwrap_or(i64::MIN)));
        if head.epoch > self.version_number.load(Acquire) { self.adopt(store, head) } else { Ok(()) }
    }

    #[cold]
    fn adopt(&self, store: &Store, head: &Head) -> Result<(), StateError> {
        let _switching = self.following.switch();
        let previous = self.version();
        if head.epoch <= previous.number {
            return Ok(());
        }
        let version = Arc::new(in_force(store, head, Some(&previous.policy))?);
        let reload = Reload::between(&previous, &version);
        self.install(version);
        let mut unreported = lock(&self.following.unreported);
        if unreported.len() == MOST_UNREPORTED {
            unreported.remove(0);
        }
        unreported.push(reload);
        Ok(())
    }

    /// Makes this the version in force in this engine.
    pub(super) fn install(&self, version: Arc<PolicyVersion>) {
        if let Some(store) = &self.store {
            store.set_retain(version.policy.0.audit.retain);
        }
        let number = version.number;
        *lock(&self.version) = version;
        self.version_number.store(number, Release);
    }

    /// The version that an agent is stored under: the one in force, or else an earlier one.
    pub(super) fn version_named(&self, store: &Store, label: &str) -> Result<Arc<PolicyVersion>, StateError> {
        let in_force = self.version();
        if *in_force.label == *label {
            return Ok(in_force);
        }
        if let Some(known) = in_force.earlier_named(label) {
            return Ok(known);
        }
        let past = Arc::new(PolicyVersion::past(stored_policy(store, label)?, label.into()));
        // So that the next agent finds it.
        in_force.migration_from(&past);
        Ok(past)
    }
}

/// The version that a store has in force. If that is the one `at_hand`, it need not be read and compiled.
pub(super) fn in_force(store: &Store, head: &Head, at_hand: Option<&Policy>) -> Result<PolicyVersion, StateError> {
    let policy = match at_hand {
        Some(policy) if policy.version() == head.version => policy.clone(),
        _ => stored_policy(store, &head.version)?,
    };
    let label = head.version.as_str().into();
    Ok(PolicyVersion { label, since: head.since.map(Time), ..PolicyVersion::new(policy, head.epoch) })
}

fn stored_policy(store: &Store, label: &str) -> Result<Policy, StateError> {
    Policy::from_bundle(store.policy(label)?).map_err(|error| {
        StateError::new(StateErrorKind::Policy, format!("the policy that it holds does not load: {error}"))
    })
}
