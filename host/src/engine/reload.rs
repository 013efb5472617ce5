//! Swaps the policy of a running engine.
//!
//! Each agent moves to the new version between two of its steps, under its own lock: at its next input, or when the
//! reloading thread reaches it. So no input waits for other agents, and none is judged by a mixture.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex};

use super::agents::{Occupant, Seat};
use super::recorded::{Change, record};
use super::{Engine, Shared, run};
use crate::error::{PolicyError, StateError};
use crate::lang::Diagnostic;
use crate::lang::ir::{ANY, Lookback};
use crate::lock;
use crate::monitor::{Migration, Pace};
use crate::output::Output;
use crate::policy::Policy;
use crate::store::{Audit, Ticket, Write, reload_line};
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
    /// Those whose meaning changed. They start afresh.
    pub changed: Vec<String>,
    /// Those that are gone.
    pub removed: Vec<String>,
    /// The plugins that are new, or whose code, settings, limits or grants changed.
    pub plugins: Vec<String>,
    /// Where a new rule looks further back than the history that was kept.
    pub notes: Vec<String>,
    /// A `lapsed` for each open obligation of a changed or removed rule, and what the new rules found at once.
    pub outputs: Vec<Output>,
}

/// A policy, from when it comes into force.
pub(super) struct Term {
    pub policy: Policy,
    pub number: u64,
    /// By rule.
    pub applied: Box<[AtomicBool]>,
    /// The engine's clock at the swap.
    since: Option<Time>,
    /// From the term before.
    migration: Option<Migration>,
    /// What agents had to say as they moved, whichever thread moved them.
    report: Mutex<Report>,
}

#[derive(Default)]
struct Report {
    /// Each agent's, with the ticket that they wait for.
    outputs: Vec<(Option<Ticket>, Vec<Output>)>,
    notes: BTreeSet<String>,
}

impl Term {
    pub fn first(policy: Policy) -> Arc<Term> {
        Arc::new(Term::new(policy, 2))
    }

    /// For an agent that was stored under an earlier version. No term directly follows it.
    pub fn past(policy: Policy) -> Arc<Term> {
        Arc::new(Term::new(policy, 0))
    }

    fn new(policy: Policy, number: u64) -> Term {
        let applied = policy.rule_names().map(|_| AtomicBool::new(false)).collect();
        Term { policy, number, applied, since: None, migration: None, report: Mutex::default() }
    }
}

impl Engine {
    /// Puts a new version of the policy in force. Other threads may go on submitting inputs meanwhile.
    ///
    /// Facts and history stay. A rule whose meaning is unchanged keeps its instances, partial matches, deadlines and
    /// blocks, also if a plugin that it calls was replaced.
    ///
    /// # Errors
    ///
    /// If the new version fails its [tests](Policy::test), has no rules, or changes the shape of a fact that an agent holds, or cannot be stored. The old one stays in force.
    pub fn reload(&self, policy: Policy) -> Result<Reload, PolicyError> {
        policy.passes_its_tests()?;
        self.swap(policy).inspect(|reload| self.deliver(&reload.outputs))
    }

    fn swap(&self, policy: Policy) -> Result<Reload, PolicyError> {
        let shared = &*self.0;
        let _one_at_a_time = lock(&shared.reloading);
        let previous = shared.term();
        shared.admit_policy(&policy)?;
        let plugins = policy.plugins_unlike(&previous.policy);
        let migration = Migration::new(&previous.policy.0.program, &policy.0.program, &plugins);
        let mut reload = Reload {
            version: policy.version().into(),
            previous: previous.policy.version().into(),
            added: migration.added.clone(),
            changed: migration.changed.clone(),
            removed: migration.removed.clone(),
            plugins: plugins.iter().map(Text::to_string).collect(),
            ..Reload::default()
        };
        let number = previous.number + 1;
        let since = shared.options.now();
        if let Some(store) = &shared.store {
            let line = reload_line(&reload, since.unwrap_or(Time(shared.latest.load(Acquire).max(0))));
            let stored = store.write(|batch| {
                batch.adopt(&policy);
                batch.log(Some(line), &mut [], &Audit::new(&policy));
            });
            stored.map_err(|error| {
                Diagnostic::error(format!("the state cannot be stored: {error}"))
                    .with_hint("make room, and reload again")
            })?;
        }
        let term = Arc::new(Term { since, migration: Some(migration), ..Term::new(policy, number) });
        *lock(&shared.term) = term.clone();
        shared.term_number.store(number, Release);
        let seats = shared.agents.all();
        let move_on = |seat: &Seat, occupant: &mut Occupant| {
            if occupant.has_left { Ok(()) } else { shared.keep_current(seat, occupant) }
        };
        let mut outcome = seats.iter().map(|seat| move_on(seat, &mut lock(seat))).fold(Ok(()), Result::and);
        let mut report = std::mem::take(&mut *lock(&term.report));
        for (ticket, outputs) in report.outputs {
            let stored = shared.store.iter().zip(&ticket).try_for_each(|(store, ticket)| store.wait(ticket));
            outcome = outcome.and(stored.map(|()| reload.outputs.extend(outputs)));
        }
        if let Err(error) = shared
            .store
            .iter()
            .try_for_each(|store| store.write(|batch| batch.writes.push(Write::ForgetPolicies)))
            .and(outcome)
        {
            report.notes.insert(format!("some agents move to the new version only at their next input: {error}"));
        }
        reload.notes = report.notes.into_iter().collect();
        Ok(reload)
    }
}

impl Shared {
    fn admit_policy(&self, policy: &Policy) -> Result<(), Diagnostic> {
        let new = &policy.0.program;
        if new.rules.rules.is_empty() {
            return Err(Diagnostic::error("the new version has no rules")
                .with_hint("a file may be half written; to allow everything, say `rule open allow _.`"));
        }
        for seat in self.agents.all() {
            let occupant = lock(&seat);
            if let Some(fact) = occupant.agent.misshapen(&occupant.term.policy.0.program, new) {
                let message =
                    format!("the new version changes the shape of the fact `{}`, which agents hold", fact.name);
                let hint = format!(
                    "keep its {} arguments, of which {} are the key, and declare the new shape under a new name",
                    fact.columns.len(),
                    fact.key
                );
                return Err(new.rules.about_fact(&fact.name, message, hint));
            }
        }
        Ok(())
    }

    /// Makes an agent ready for a step: as it is on disk, and under the policy in force.
    #[inline]
    pub(super) fn keep_current(&self, seat: &Seat, occupant: &mut Occupant) -> Result<(), StateError> {
        self.mend(seat, occupant)?;
        if occupant.term.number < self.term_number.load(Acquire) {
            self.move_to(self.term(), seat, occupant);
        }
        Ok(())
    }

    #[cold]
    fn move_to(&self, term: Arc<Term>, seat: &Seat, occupant: &mut Occupant) {
        let mut outputs = Vec::new();
        let mut notes = BTreeSet::new();
        self.catch_up(occupant, &mut outputs);
        let old = occupant.term.policy.clone();
        let new = &term.policy;
        // An agent that arrived during one reload can miss it, and be reached only by the next.
        let across = || Migration::new(&old.0.program, &new.0.program, &new.plugins_unlike(&old));
        let across = (occupant.term.number + 1 != term.number).then(across);
        let Some(migration) = across.as_ref().or(term.migration.as_ref()) else { return };
        let time = term.since.unwrap_or(Time(i64::MIN)).max(occupant.agent.clock());
        run(self.host(&occupant.term), &mut occupant.agent, &mut outputs, |run| {
            run.advance(time, Pace::Live);
            run.retire(migration);
        });
        occupant.agent.migrate(&old.0.program, &new.0.program, migration, |rule, lookback| {
            _ = notes.insert(short_history(new, rule, lookback))
        });
        run(self.host(&term), &mut occupant.agent, &mut outputs, |run| run.settle(migration));
        occupant.term = term.clone();
        self.agents.requeue(seat, occupant, true);
        let store = self.store.as_ref().filter(|_| !occupant.is_new);
        let ticket = store.map(|store| {
            record(store, occupant, Change::Other, |batch| batch.log(None, &mut outputs, &Audit::new(new)))
        });
        let report = &mut *lock(&term.report);
        report.outputs.extend((!outputs.is_empty()).then_some((ticket, outputs)));
        report.notes.append(&mut notes);
    }
}

fn short_history(policy: &Policy, rule: &str, lookback: &Lookback) -> String {
    let program = &policy.0.program;
    let event = if lookback.stream == ANY {
        "every event".into()
    } else {
        format!("`{}`", program.rules.streams[lookback.stream].name)
    };
    let reach = lookback.length.as_ref().map_or("without end".into(), |length| format!("over {length}"));
    format!(
        "`{rule}` looks back {reach} at {event}, but some agents' kept history is shorter; `keep_history` sets how much is kept for rules that arrive later"
    )
}
