//! Swaps the policy of a running engine.
//!
//! Each agent [moves](super::migrate) to the new version between two of its steps, under its own lock: at its next
//! input, or when the reloading thread reaches it. So no input waits for other agents, and none is judged by a mixture.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use super::sweep::{Sweep, Target};
use super::version::{MigrationReport, PolicyVersion};
use super::{Engine, Shared, scenarios};
use crate::error::{InputErrorKind, StateError, StateErrorKind};
use crate::lang::{Diagnostic, PolicyError};
use crate::lock;
use crate::output::Output;
use crate::policy::Policy;
use crate::store::{Change, ReloadLine, Which, encode_policy, number_outputs};
use crate::value::{Text, Time};

/// What a reload did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reload {
    /// The [version](Policy::version) now in force.
    pub version: String,
    /// The one before it.
    pub previous: String,
    /// The rules that are new, and likewise the reactions, each as `on` and its pattern.
    pub added: Vec<String>,
    /// Those whose meaning changed.
    pub changed: Vec<String>,
    /// Those that are gone.
    pub removed: Vec<String>,
    /// The plugins that are new, or whose code, settings, limits or grants changed.
    pub plugins: Vec<String>,
    /// What moved in a way that one should know of, and where a rule looks further back than the kept history.
    pub notes: Vec<String>,
    /// A `lapsed` for each open obligation and block that ended, and what the new and changed rules found at once.
    pub outputs: Vec<Output>,
}

impl Engine {
    /// Puts a new version of the policy in force. Other threads may go on submitting inputs meanwhile.
    ///
    /// Facts and history stay, and follow a changed declaration by the names of its arguments. A rule that keeps its
    /// name and bindings, or its meaning, keeps its instances, partial matches and blocks.
    ///
    /// # Errors
    ///
    /// If the new version fails its [tests](Policy::test), has no rules, cannot take over with certainty what an agent
    /// holds, or cannot be stored. The old one stays in force.
    pub fn reload(&self, policy: Policy) -> Result<Reload, PolicyError> {
        scenarios::must_pass(&policy)?;
        let reload = self.0.replace_policy(policy)?;
        self.deliver(&reload.outputs);
        Ok(reload)
    }
}

impl Reload {
    /// What the versions alone say of it.
    pub(super) fn between(previous: &PolicyVersion, version: &PolicyVersion) -> Reload {
        let migration = version.migration_from(previous);
        Reload {
            version: version.policy.version().into(),
            previous: previous.policy.version().into(),
            added: migration.added.clone(),
            changed: migration.changed.clone(),
            removed: migration.removed.clone(),
            plugins: version.policy.plugins_unlike(&previous.policy).iter().map(Text::to_string).collect(),
            ..Reload::default()
        }
    }
}

impl Shared {
    fn replace_policy(&self, policy: Policy) -> Result<Reload, PolicyError> {
        must_have_rules(&policy)?;
        let _one_at_a_time = lock(&self.reloading);
        let unstored = |error: StateError| {
            Diagnostic::error(format!("the state cannot be stored: {error}")).with_hint("mend that, and reload again")
        };
        let first = self.version();
        loop {
            self.follow_store().map_err(unstored)?;
            let previous = self.version();
            if previous.number != first.number && previous.policy.version() == policy.version() {
                // Another process has made this very reload, and has its outputs.
                self.following.take_reloads();
                return Ok(Reload::between(&first, &previous));
            }
            let version = Arc::new(PolicyVersion {
                since: self.options.now(),
                report: Some(MigrationReport::default()).into(),
                ..PolicyVersion::new(policy.clone(), previous.number + 1)
            });
            let reload = Reload::between(&previous, &version);
            self.admit_policy(&version)?;
            if self.put_in_force(&version, &reload).map_err(unstored)? {
                // From here on the new version is in force, whatever else fails.
                let (outputs, notes) = self.migrate_all(&version);
                return Ok(Reload { outputs, notes, ..reload });
            }
        }
    }

    /// Refuses a policy that the agents cannot move to. One that is damaged takes no input anyway, and is passed over.
    fn admit_policy(&self, version: &PolicyVersion) -> Result<(), Diagnostic> {
        let unreadable = |error: StateError| {
            Diagnostic::error(format!("it cannot be tried on every agent: {error}"))
                .with_hint("mend that, and reload again")
        };
        for target in self.targets(Which::All).map_err(unreadable)? {
            match self.look_at(&target, |entry| version.obstacle(&entry.agent, &entry.version)) {
                Ok(Some(Some(obstacle))) => return Err(obstacle),
                Err(error) if error.kind() != StateErrorKind::Damaged => return Err(unreadable(error)),
                _ => {}
            }
        }
        Ok(())
    }

    /// Returns whether it is in force. It is not if another process has reloaded meanwhile.
    fn put_in_force(&self, version: &Arc<PolicyVersion>, reload: &Reload) -> Result<bool, StateError> {
        let _switching = self.following.switch();
        if let Some(store) = &self.store {
            let time = version.since.unwrap_or(Time(self.latest.load(Acquire).max(0)));
            let Reload { previous, added, changed, removed, plugins, .. } = reload;
            let line = ReloadLine { time, added, changed, removed, plugins, previous, version: &reload.version };
            let change = Change::Policy {
                replaces: version.number - 1,
                policy: encode_policy(&version.policy),
                since: version.since.map(|since| since.0),
                log_line: Some(line.to_json()),
            };
            if store.write(change)?.is_none() {
                return Ok(false);
            }
        }
        self.install(version.clone());
        Ok(true)
    }

    /// Moves the agents that no input has moved yet, and gives the outputs and the notes of all.
    pub(super) fn migrate_all(&self, version: &PolicyVersion) -> (Vec<Output>, Vec<String>) {
        lock(&version.report).get_or_insert_default();
        let mut sweep = match self.unmoved(version) {
            // Bringing each up to date is all there is to do.
            Ok(targets) => Sweep::new(targets).run(self, |_: &_, _: &mut _, _: &mut _, _: &mut _| Ok(())),
            Err(error) => Sweep::failed(error.into()),
        };
        let mut report = lock(&version.report).take().unwrap_or_default();
        for (ticket, mut own) in report.outputs {
            match self.store.as_ref().zip(ticket).map(|(store, ticket)| store.wait(&ticket)) {
                Some(Ok(first_id)) => number_outputs(&mut own, first_id),
                Some(Err(_)) => continue,
                None => {}
            }
            sweep.outputs.append(&mut own);
        }
        // An agent that cannot move is not tried again at each start.
        let has_failed = sweep.error.as_ref().is_some_and(|error| error.kind() == InputErrorKind::Storage);
        if let Some(store) = self.store.as_ref().filter(|_| !has_failed)
            && let Err(error) = store.write(Change::Moved { epoch: version.number })
        {
            sweep.error = Some(error.into());
        }
        if let Some(error) = sweep.error {
            report.notes.insert(format!(
                "some agents have not moved to the new version, and try again at their next input: {error}"
            ));
        }
        version.forget_earlier();
        (sweep.outputs, report.notes.into_iter().collect())
    }

    fn unmoved(&self, version: &PolicyVersion) -> Result<Vec<Target>, StateError> {
        let mut targets = self.targets(Which::NotUnder(&version.label))?;
        if self.is_durable() {
            // These may be under an earlier load of the same files.
            targets.extend(self.agents.all().into_iter().map(Target::Loaded));
        }
        Ok(targets)
    }
}

pub(super) fn must_have_rules(policy: &Policy) -> Result<(), Diagnostic> {
    if policy.0.program.rules.rules.is_empty() {
        return Err(Diagnostic::error("the new version has no rules")
            .with_hint("a file may be half written; to allow everything, say `rule open allow _.`"));
    }
    Ok(())
}
