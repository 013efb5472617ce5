//! Starts an engine that has a store.

use std::path::Path;

use super::recovery::load_stored_policy;
use super::{Engine, Options, Reload};
use crate::error::{StateError, StateErrorKind};
use crate::policy::Policy;
use crate::store::Store;

impl Engine {
    /// An engine whose state lives in a file, which is made if there is none. An input is answered only once it is on disk.
    ///
    /// Agents come back as they were, under the policy that the file holds a copy of. If `policy` is another version,
    /// it is then reloaded, and what that did is returned. Deadlines that passed meanwhile fire at the next tick or input.
    ///
    /// # Errors
    ///
    /// If the file is damaged, of a newer format or in use by another engine, or if the reload is refused. The file is
    /// then left as it was.
    pub fn open(
        policy: Policy,
        options: Options,
        path: impl AsRef<Path>,
    ) -> Result<(Self, Option<Reload>), StateError> {
        let path = path.as_ref();
        Store::open(path, policy.0.audit.retain)
            .and_then(|store| Engine::resume(policy, options, store))
            .map_err(|error| error.in_file(path))
    }

    /// An engine with all that [`open`](Self::open) gives but durability: an audit log, and actions that are owed until
    /// acknowledged. It keeps only the newest of those.
    ///
    /// # Errors
    ///
    /// If there is not the memory for it.
    pub fn open_in_memory(policy: Policy, options: Options) -> Result<Self, StateError> {
        let store = Store::in_memory(policy.0.audit.retain)?;
        Ok(Engine::build(policy, options, Some(store)))
    }

    /// Goes on from what a store holds, and then moves to `policy`.
    fn resume(policy: Policy, options: Options, store: Store) -> Result<(Engine, Option<Reload>), StateError> {
        let stored = store.policy(None)?;
        let is_first_start = stored.is_none();
        let in_force = match stored {
            Some(bundle) if !bundle.holds_same(&policy.0.bundle) => load_stored_policy(bundle)?,
            _ => policy.clone(),
        };
        let engine = Engine::build(in_force, options, Some(store));
        engine.0.recover_all(is_first_start)?;
        if engine.policy().version() == policy.version() {
            return Ok((engine, None));
        }
        let reload = engine.reload(policy).map_err(|error| {
            StateError::new(StateErrorKind::Policy, format!("its agents cannot move to this policy: {error}"))
        })?;
        Ok((engine, Some(reload)))
    }
}
