//! Starts an engine that has a store.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::agents::AgentEntry;
use super::record::Happened;
use super::{Engine, Options, Reload, Shared, follow};
use crate::error::{StateError, StateErrorKind};
use crate::policy::Policy;
use crate::store::{Access, Change, Head, Store, Unmade, Which, damaged, encode_policy};

impl Engine {
    /// An engine whose state lives in a file, which is made if there is none. An input is answered only once it is on disk.
    ///
    /// Agents come back as they were, each when it is first used, under the policy that the file holds a copy of. If
    /// `policy` is another version, it is reloaded, and what that did is returned. Deadlines that passed meanwhile fire
    /// at the next tick or input. Once the engine's last clone is dropped, all of the state is in the file itself.
    ///
    /// # Errors
    ///
    /// If the file is damaged or of a newer format, if another engine has it open and not both
    /// [share](Options::shared) it, or if the reload is refused. The file is then left as it was.
    pub fn open(
        policy: Policy,
        options: Options,
        path: impl AsRef<Path>,
    ) -> Result<(Self, Option<Reload>), StateError> {
        let path = path.as_ref();
        Store::open(path, if options.is_shared { Access::Shared } else { Access::Exclusive })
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
        Ok(Engine::resume(policy, options, Store::in_memory()?)?.0)
    }

    /// Joins the engines that share a state file, under whichever policy is in force. `at_hand` may spare compiling it.
    pub(super) fn join(path: &Path, at_hand: &Policy, options: Options) -> Result<Engine, StateError> {
        let store = Store::open(path, Access::Shared)?;
        let in_force = || follow::in_force(&store, &store.head()?, Some(at_hand));
        // Another process may have replaced and dropped it since the head was read.
        let in_force = in_force().or_else(|_| in_force())?;
        let engine = Engine::build(in_force, options.shared(true), Some(store));
        engine.0.follow_store()?;
        engine.0.has_started.store(true, Relaxed);
        Ok(engine)
    }

    /// Goes on from what a store holds, and then moves to `policy`.
    fn resume(policy: Policy, options: Options, store: Store) -> Result<(Engine, Option<Reload>), StateError> {
        let head = head_with_policy(&store, &policy)?;
        let in_force = follow::in_force(&store, &head, Some(&policy));
        // Another process may have replaced and dropped it since the head was read.
        let in_force = in_force.or_else(|_| follow::in_force(&store, &store.head()?, Some(&policy)))?;
        let engine = Engine::build(in_force, options, Some(store));
        let shared = &*engine.0;
        if let Some(store) = shared.store.as_ref().filter(|store| store.is_upgrading()) {
            shared.store_afresh(store)?;
        }
        let head = shared.follow_store()?.unwrap_or_default();
        shared.following.take_reloads();
        let is_alone = shared.store.as_deref().is_none_or(Store::was_alone);
        let is_other_version = engine.policy().version() != policy.version();
        if is_other_version && !is_alone {
            must_suit_others(&policy, &engine.policy(), &head)?;
        }
        // Beside other engines, the one that is reloading may well be still at it.
        let mut reload = if head.is_moving && is_alone { shared.finish_moving() } else { None };
        if is_other_version {
            let mut own = engine.reload(policy).map_err(|error| {
                StateError::new(StateErrorKind::Policy, format!("its agents cannot move to this policy: {error}"))
            })?;
            if let Some(earlier) = reload {
                own.notes.splice(..0, earlier.notes);
                own.outputs.splice(..0, earlier.outputs);
            }
            reload = Some(own);
        }
        shared.store.as_deref().map_or(Ok(()), Store::start)?;
        shared.has_started.store(true, Relaxed);
        Ok((engine, reload))
    }
}

/// At its first start a store is given the policy, unless another process is quicker.
fn head_with_policy(store: &Store, policy: &Policy) -> Result<Head, StateError> {
    let head = store.head()?;
    if head.epoch > 0 {
        return Ok(head);
    }
    store.write(Change::Policy { replaces: 0, policy: encode_policy(policy), since: None, log_line: None })?;
    store.head()
}

/// A start reloads the policy for every engine that shares the state. It must not do so by mistake, with files that are
/// out of date or meant for another state.
fn must_suit_others(policy: &Policy, in_force: &Policy, head: &Head) -> Result<(), StateError> {
    let shares_a_rule = policy.rule_names().any(|rule| in_force.rule_names().any(|other| other == rule));
    let cause = if head.replaced.iter().any(|version| version == policy.version()) {
        format!("version {} of the policy has been replaced by {}", policy.version(), in_force.version())
    } else if policy.name() != in_force.name() && !shares_a_rule {
        format!("the policy `{}` has no rule in common with `{}`", policy.name(), in_force.name())
    } else {
        return Ok(());
    };
    let message =
        format!("{cause}, which other engines are running; to change to it, reload one of them or stop them all");
    Err(StateError::new(StateErrorKind::Policy, message))
}

impl Shared {
    /// Finishes a reload that a crash cut short, and gives what there is to report of that.
    fn finish_moving(&self) -> Option<Reload> {
        let version = self.version();
        let (outputs, mut notes) = self.migrate_all(&version);
        if outputs.is_empty() && notes.is_empty() {
            return None;
        }
        notes.insert(0, "a reload was cut short, and the agents that it had not reached have now moved".into());
        Some(Reload { outputs, notes, ..Reload::between(&version, &version) })
    }

    /// Gives each agent of an older format a new snapshot, so that its old journal is taken again this once only.
    fn store_afresh(&self, store: &Arc<Store>) -> Result<(), StateError> {
        let epoch = self.version().number;
        for target in self.targets(Which::All)? {
            let store_one = |entry: &mut AgentEntry| {
                if let Some(cached) = &mut entry.cached {
                    cached.epoch = epoch;
                }
                entry.agent.forget_secrets(&entry.version.policy.0.program);
                match store.wait(&self.queue(store, entry, Happened::default(), &[])?) {
                    Ok(_) => Ok(()),
                    Err(Unmade::Failed(error)) => Err(error),
                    Err(Unmade::Lost | Unmade::Full(_)) => Err(damaged("an agent changed during the upgrade")),
                }
            };
            self.look_at(&target, store_one)?.transpose()?;
        }
        Ok(())
    }
}
