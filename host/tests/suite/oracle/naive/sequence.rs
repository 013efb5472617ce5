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
            let position = partial.position + 1;
            let start = partial.start.or(Some(self.now()));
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

    /// Offers an event to the expected elements of a sequence, and says whether it lapses the instance.
    pub fn lapses(&mut self, sequence: &Sequence, first: usize, progress: &mut Progress, event: &Call) -> bool {
        let choices = &sequence.choices[first..];
        let position = progress.position;
        if matches!(choices, [only] if only.repeat != Repeat::Once) && sequence.within.is_none() {
            return false;
        }
        let env = &progress.env;
        let fits: Vec<_> = choices.iter().map(|choice| self.fits(&choice.usable(env.vars()), event, env)).collect();
        if fits.iter().all(BTreeSet::is_empty) {
            return false;
        }
        let next = (position..choices.len()).find(|&n| choices[n].repeat != Repeat::Star || !fits[n].is_empty());
        match next.and_then(|n| Some((n, choices[n].repeat, fits[n].first()?))) {
            Some((n, Repeat::Star, _)) => {
                progress.position = n;
                progress.may_repeat = false;
            }
            Some((n, repeat, least)) => {
                progress.position = n + 1;
                progress.may_repeat = repeat == Repeat::Plus;
                progress.env = least.clone();
            }
            None if progress.may_repeat && !fits[position - 1].is_empty() => {}
            None => return true,
        }
        progress.start.get_or_insert(self.now());
        self.is_late(sequence, progress)
    }
}
