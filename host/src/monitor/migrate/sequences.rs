//! Carries the partial matches of an edited rule's `after` and `unless`, and how far its instances are with `expecting`.

use std::collections::BTreeSet;

use super::Edit;
use super::instances::Owners;
use super::ledger::{Counts, Holding, Ledger};
use super::variables::{Places, Variable, reads_alike, sources};
use crate::lang::ir::{ANY, Choice, DENIED, Expecting, Sequence, Temporal};
use crate::monitor::agent::{Agent, Instance, Progress, RuleState, owner_of};
use crate::monitor::program::{Program, SequenceKind};
use crate::monitor::state::Stamp;
use crate::value::{Text, Tuple};

/// Where those that have passed so many old elements stand in the new sequence.
struct Stage {
    passed: usize,
    /// For each variable that they must have by then, the old one that it is.
    sources: Vec<usize>,
}

/// What becomes of the partial matches of one sequence.
#[derive(Default)]
enum Matches {
    /// The new rule has no such sequence, so they have nothing to complete.
    #[default]
    Unneeded,
    /// By old table. With none, they have no certain place.
    Moved(Vec<Option<Stage>>),
}

/// One `expecting` of the new rule.
struct Expectation {
    /// The names of its events, or none if it has a variable pattern.
    events: Option<BTreeSet<Text>>,
    /// Which of the old rule's it was, with a stage for each level of that.
    before: Option<(usize, Vec<Option<Stage>>)>,
}

#[derive(Default)]
pub(super) struct SequenceEdits {
    /// By kind.
    matches: [Matches; 2],
    expecting: Vec<Expectation>,
}

/// The partial matches that a rule has.
pub(super) fn count(state: &RuleState) -> usize {
    SequenceKind::BOTH.iter().flat_map(|kind| state.matches.waiting(*kind)).map(|table| table.len()).sum()
}

/// The events of each element.
fn events(program: &Program, choices: &[Choice]) -> Vec<BTreeSet<Text>> {
    let names = |choice: &Choice| choice.iter().map(|own| program.rules.streams[own.stream].name.clone()).collect();
    choices.iter().map(names).collect()
}

/// How many of the new elements a match has passed, if it has passed those old ones and that is certain.
fn position(passed: &[BTreeSet<Text>], new: &[BTreeSet<Text>]) -> Option<usize> {
    let mut position = 0;
    let mut skipped = Vec::new();
    for element in passed {
        match new.get(position) {
            Some(next) if !element.is_disjoint(next) => position += 1,
            _ => skipped.push(element),
        }
    }
    // It must not wait for an event that it has seen.
    let waits_in_vain = skipped.iter().any(|seen| new[position..].iter().any(|later| !seen.is_disjoint(later)));
    (position > 0 && position < new.len() && !waits_in_vain).then_some(position)
}

/// How many variables are bound before an element.
fn inputs(choice: &Choice) -> Option<usize> {
    choice.first().map(|trigger| trigger.query.inputs)
}

/// The first `wanted` of `sources`, if the first `known` old variables can give them.
fn available(sources: &[Option<usize>], wanted: usize, known: usize) -> Option<Vec<usize>> {
    sources.get(..wanted)?.iter().map(|source| source.filter(|source| *source < known)).collect()
}

fn stages(places: [Places<'_>; 2], before: &Sequence, after: &Sequence, sources: &[Option<usize>]) -> Matches {
    let old_events = events(places[0].program, &before.choices);
    let new_events = events(places[1].program, &after.choices);
    let stage = |old_passed: usize| {
        let passed = position(&old_events[..old_passed], &new_events)?;
        let sources = available(sources, inputs(&after.choices[passed])?, inputs(&before.choices[old_passed])?)?;
        Some(Stage { passed, sources })
    };
    Matches::Moved((1..before.choices.len()).map(stage).collect())
}

/// The variables that an `expecting` binds, after so many bindings.
fn expected_variables(places: Places<'_>, expecting: &Expecting, bindings: usize) -> Vec<Variable> {
    let in_turn = expecting.levels.iter().enumerate().filter_map(|(level, choices)| choices.get(level));
    places.bound_by(in_turn, &expecting.variables[bindings..])
}

fn expected_events(program: &Program, expecting: &Expecting) -> Vec<BTreeSet<Text>> {
    expecting.levels.last().map_or(Vec::new(), |choices| events(program, choices))
}

impl Expectation {
    fn of(places: [Places<'_>; 2], before: &Temporal, after: &Temporal, expecting: &Expecting) -> Expectation {
        let new_events = expected_events(places[1].program, expecting);
        let is_named = expecting.levels.iter().flatten().flatten().all(|own| !matches!(own.stream, ANY | DENIED));
        let events = is_named.then(|| new_events.iter().flatten().cloned().collect());
        let levels = |was: &Expecting| {
            let old_events = expected_events(places[0].program, was);
            let old_variables = expected_variables(places[0], was, before.bindings.len());
            let variables = expected_variables(places[1], expecting, after.bindings.len());
            let sources = sources(&old_variables, &variables, false);
            let bound = |own: &Expecting, level: usize, bindings: usize| {
                own.levels.get(level)?.iter().find_map(inputs)?.checked_sub(bindings)
            };
            let stage = |level: usize| {
                // The element that it waits for must be the same too, or a new one may have gone by unseen.
                let is_alike = old_events.iter().take(level + 1).eq(new_events.iter().take(level + 1))
                    && was.repeats.iter().take(level + 1).eq(expecting.repeats.iter().take(level + 1));
                let wanted = bound(expecting, level, after.bindings.len()).filter(|_| is_alike)?;
                let sources = available(&sources, wanted, bound(was, level, before.bindings.len())?)?;
                Some(Stage { passed: level, sources })
            };
            (0..was.levels.len()).map(stage).collect()
        };
        let number = before.expecting.iter().position(|was| was.begun == expecting.begun);
        Expectation { events, before: number.map(|number| (number, levels(&before.expecting[number]))) }
    }

    fn carried(&self, from: &Instance) -> Option<Progress> {
        let (number, levels) = self.before.as_ref()?;
        let progress = from.extras.as_ref()?.progress.get(*number)?;
        let stage = levels.get(progress.level)?.as_ref()?;
        let values = stage.sources.iter().map(|source| progress.values.get(*source).cloned()).collect::<Option<_>>()?;
        Some(Progress { level: stage.passed, values, ..*progress })
    }
}

impl SequenceEdits {
    /// `bindings` has the old binding that each new one is.
    pub fn between(places: [Places<'_>; 2], before: &Temporal, after: &Temporal, bindings: &[Option<usize>]) -> Self {
        let mut edits = SequenceEdits::default();
        if let (Some(was), Some(is)) = (&before.after, &after.after) {
            let old_variables = places[0].bound_by(was.choices.iter(), &was.variables);
            let variables = places[1].bound_by(is.choices.iter(), &is.variables);
            let is_alike = reads_alike(before.parts.after.as_ref(), after.parts.after.as_ref());
            let sources = sources(&old_variables, &variables, is_alike);
            edits.matches[SequenceKind::After as usize] = stages(places, was, is, &sources);
        }
        if let (Some(was), Some(is)) = (&before.unless, &after.unless) {
            let first_own = before.bindings.len();
            let old_variables = places[0].bound_by(was.choices.iter(), &was.variables[first_own..]);
            let variables = places[1].bound_by(is.choices.iter(), &is.variables[after.bindings.len()..]);
            let own = sources(&old_variables, &variables, false).into_iter().map(|source| Some(first_own + source?));
            let sources: Vec<_> = bindings.iter().copied().chain(own).collect();
            edits.matches[SequenceKind::Unless as usize] = stages(places, was, is, &sources);
        }
        edits.expecting = after.expecting.iter().map(|own| Expectation::of(places, before, after, own)).collect();
        edits
    }

    pub fn may_raise_doubt(&self) -> bool {
        self.matches.iter().any(|matches| matches!(matches, Matches::Moved(all) if all.iter().any(Option::is_none)))
    }

    /// The keyword of a sequence that has partial matches with no certain place.
    pub fn stranded(&self, state: &RuleState) -> Option<&'static str> {
        let is_stranded = |kind: SequenceKind| {
            let Matches::Moved(stages) = &self.matches[kind as usize] else { return false };
            state.matches.waiting(kind).iter().zip(stages).any(|(table, stage)| table.len() > 0 && stage.is_none())
        };
        SequenceKind::BOTH
            .into_iter()
            .zip(["after", "unless"])
            .find(|(kind, _)| is_stranded(*kind))
            .map(|(_, word)| word)
    }

    /// For each `expecting`, the last step at which one of its events may have come.
    pub fn last_heard(&self, agent: &Agent) -> Vec<i64> {
        let last = |Expectation { events, .. }: &Expectation| {
            let heard =
                agent.recent.iter().filter(|own| events.as_ref().is_none_or(|all| all.contains(&own.atom.name)));
            heard.map(|event| event.stamp).chain(agent.recent.forgotten()).map(|stamp| stamp.step).max().unwrap_or(0)
        };
        self.expecting.iter().map(last).collect()
    }

    /// An instance whose place is uncertain must not lapse by it. Returns whether it is exempt for that reason.
    pub fn carry_progress(&self, from: &Instance, to: &mut Instance, rule: &Temporal, last_heard: &[i64]) -> bool {
        let opening = to.opened.map(|opened| Stamp { time: opened.time, step: to.opened_step });
        let mut is_exempt = false;
        for ((expectation, expecting), heard) in self.expecting.iter().zip(&rule.expecting).zip(last_heard) {
            let progress = expectation.carried(from).unwrap_or_else(|| {
                let is_at_start = *heard <= to.opened_step && opening.is_some_and(|opening| opening.step > 0);
                is_exempt |= !is_at_start;
                let level = if is_at_start { 0 } else { Progress::EXEMPT };
                Progress { level, first: opening.filter(|_| expecting.begun), ..Progress::default() }
            });
            to.extras.get_or_insert_default().progress.push(progress);
        }
        is_exempt
    }
}

impl Edit {
    pub(super) fn carry_matches(
        &self,
        state: &RuleState,
        owners: &Owners,
        agent: &mut Agent,
        old: &Program,
        new: &Program,
        ledger: &mut Ledger,
    ) {
        let mut moved = 0;
        for kind in SequenceKind::BOTH {
            let Matches::Moved(stages) = &self.sequences.matches[kind as usize] else { continue };
            let plan = new.temporals[self.new].sequence(kind);
            let limit = new.temporal(self.new).sequence(kind).and_then(|own| own.within.as_ref()?.constant());
            let now = agent.world.now;
            let is_in_time = |start: Stamp| limit.is_none_or(|limit| start.reaches(now, limit) != Ok(false));
            for (table, stage) in state.matches.waiting(kind).iter().zip(stages) {
                let Some(stage) = stage else { continue };
                let (own, held) = agent.obligations.rule_and_held(self.new);
                let waiting = &mut own.matches.waiting_mut(kind, plan.stages.len() - 1)[stage.passed - 1];
                for row in table.all().map(|row| &table[row]).filter(|row| is_in_time(row.data)) {
                    let mut tuple = Tuple::pick(&row.tuple, &stage.sources);
                    if kind == SequenceKind::Unless {
                        let Some(&owner) = owners.get(&state.instances[owner_of(&row.tuple)].serial) else { continue };
                        tuple.push(owner.into());
                    }
                    moved += 1;
                    // Of two equal matches the later is kept, as ever.
                    match waiting.find(&tuple) {
                        Some(equal) if waiting[equal].data >= row.data => continue,
                        Some(equal) => _ = waiting.remove(equal, held),
                        None => {}
                    }
                    waiting.insert(&plan.stages[stage.passed].indexes, tuple, row.data, held);
                }
            }
        }
        let name = &old.rules.rules[self.old].name;
        let dropped = count(state) - moved;
        ledger.count(Holding::Matches, name, Counts { kept: 0, moved, dropped });
        if dropped > 0 {
            ledger
                .note(format!("some partial matches of `{name}` cannot complete under the new rule, and are dropped"));
        }
    }
}
