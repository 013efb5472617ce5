//! Event sequences: the partial matches of `after` and `unless`, and the position of `expecting`.

use std::collections::BTreeSet;

use super::solve::Solver;
use super::terms::Env;
use crate::oracle::ast::{Call, Choice, Repeat, Sequence};

/// How far a sequence has come.
#[derive(Clone, Debug)]
pub struct Progress {
    pub position: usize,
    pub env: Env,
    /// Whether the latest event fitted an element with `+`, which may therefore come again.
    pub may_repeat: bool,
    /// The time and step of its first event.
    pub start: Option<(i64, i64)>,
}

impl Progress {
    pub fn new(env: Env) -> Progress {
        Progress { position: 0, env, may_repeat: false, start: None }
    }
}

/// Offers one round's events to the sequences of one rule.
pub struct Matcher<'a> {
    pub solver: Solver<'a>,
    pub met_error: bool,
}

impl Matcher<'_> {
    fn fits(&mut self, choice: &Choice, event: &Call, env: &Env) -> BTreeSet<Env> {
        let mut kept = env.vars();
        choice.bind(&mut kept);
        let mut solutions = BTreeSet::new();
        for alternative in &choice.alternatives {
            let found = self.solver.fire(alternative, event, env).only(&kept);
            self.met_error |= found.error;
            solutions.extend(found.solutions().unwrap_or_default());
        }
        solutions
    }

    fn now(&self) -> (i64, i64) {
        (self.solver.world.now, self.solver.world.step)
    }

    fn is_late(&self, sequence: &Sequence, progress: &Progress) -> bool {
        let limit = sequence.within.as_ref().zip(progress.start);
        limit.is_some_and(|(span, (time, step))| !self.solver.world.is_within(time, step, span))
    }

    /// The matches that an event completes. With `prefix`, the first element that must occur is enough.
    pub fn advance(
        &mut self,
        sequence: &Sequence,
        prefix: bool,
        partials: &mut Vec<Progress>,
        event: &Call,
        env: &Env,
    ) -> BTreeSet<Env> {
        let mut required: Vec<&Choice> = sequence.choices.iter().filter(|c| c.repeat != Repeat::Star).collect();
        required.truncate(if prefix { 1 } else { required.len() });
        let mut completed = BTreeSet::new();
        for partial in std::mem::take(partials).into_iter().chain([Progress::new(env.clone())]) {
            if self.is_late(sequence, &partial) {
                continue;
            }
            let solutions = self.fits(required[partial.position], event, &partial.env);
            let (position, start) = (partial.position + 1, partial.start.or(Some(self.now())));
            if solutions.is_empty() && partial.position > 0 {
                partials.push(partial);
            } else if position == required.len() {
                completed.extend(solutions);
            } else {
                partials.extend(solutions.into_iter().map(|env| Progress { position, start, ..Progress::new(env) }));
            }
        }
        partials.sort_by(|a, b| (a.position, &a.env, b.start).cmp(&(b.position, &b.env, a.start)));
        partials.dedup_by(|older, newer| (older.position, &older.env) == (newer.position, &newer.env));
        completed
    }

    /// Offers an event to an expected sequence, and says whether it lapses the instance.
    pub fn lapses(&mut self, sequence: &Sequence, progress: &mut Progress, event: &Call) -> bool {
        let choices = &sequence.choices;
        if matches!(&choices[..], [only] if only.repeat != Repeat::Once) && sequence.within.is_none() {
            return false;
        }
        let Some(moved) = self.in_order(choices, progress, event) else {
            return choices.iter().any(|choice| !self.fits(choice, event, &progress.env).is_empty());
        };
        *progress = Progress { start: progress.start.or(Some(self.now())), ..moved };
        self.is_late(sequence, progress)
    }

    /// Where an event that comes in order leaves the sequence.
    fn in_order(&mut self, choices: &[Choice], progress: &Progress, event: &Call) -> Option<Progress> {
        for (position, choice) in choices.iter().enumerate().skip(progress.position) {
            match (self.fits(choice, event, &progress.env).pop_first(), choice.repeat) {
                (Some(_), Repeat::Star) => return Some(Progress { position, ..Progress::new(progress.env.clone()) }),
                (Some(least), repeat) => {
                    let may_repeat = repeat == Repeat::Plus;
                    return Some(Progress { position: position + 1, may_repeat, ..Progress::new(least) });
                }
                (None, Repeat::Star) => {}
                (None, _) => break,
            }
        }
        let passed = choices[..progress.position].last().filter(|_| progress.may_repeat)?;
        self.fits(passed, event, &progress.env).first().map(|_| progress.clone())
    }
}
