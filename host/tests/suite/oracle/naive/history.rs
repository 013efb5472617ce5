//! `past` and `last`, with their options.

use scruple::Value;

use super::feature::Feature;
use super::solve::{Found, Solver, is_span};
use super::terms::{Env, match_shape};
use crate::oracle::ast::{Expr, History, Pattern, Var};

impl Solver<'_> {
    /// `None` is an error.
    pub fn history(&self, literal: &History, env: &Env) -> Option<Found> {
        let History { only_last, pattern, at, within, since, .. } = literal;
        let term = self.prepare(&pattern.term(), env)?;
        let window = match within {
            Some(window) => Some(self.eval(window, env).filter(is_span)?),
            None => None,
        };
        let mut own_vars = Vec::from_iter(at.filter(|var| env.get(*var).is_none()));
        term.bind(&mut own_vars);
        let outer_markers: Vec<_> = since.iter().filter(|marker| !uses(&marker.term(), &own_vars)).cloned().collect();
        for marker in since {
            self.prepare(&marker.term(), env)?;
        }
        let has_shape = |subject: &Value| match_shape(&term, subject, &mut env.clone(), &mut Vec::new());
        let matches = (self.world.history.iter().enumerate().rev())
            .filter(|(_, past)| window.as_ref().is_none_or(|window| self.world.is_within(past.time, past.step, window)))
            .filter_map(|(place, past)| {
                Some((place, pattern.subject(&past.event, self.policy)?, Found::at(*at, past.time, env)))
            })
            .filter(|(_, subject, timed)| self.spend() && has_shape(subject) && timed.truth() == Some(true))
            .take(if *only_last { 1 } else { usize::MAX })
            .map(|(place, subject, timed)| {
                let matched = timed.then(|env| self.match_term(&term, &subject, env));
                // A marker that needs nothing of the occurrence hides it as `within` would, with any error in its terms.
                if matched.error && self.comes_after(&outer_markers, place, env, env) == Some(false) {
                    return Found::default();
                }
                matched.then(|own| Found::when(self.comes_after(since, place, env, own), own))
            });
        Some(matches.collect())
    }

    /// Whether no marker is at this place in the history, or later. `own` adds the occurrence's variables to `outer`.
    fn comes_after(&self, markers: &[Pattern], place: usize, outer: &Env, own: &Env) -> Option<bool> {
        let mut is_hidden = false;
        let mut met_error = false;
        for (position, marker) in markers.iter().enumerate() {
            let Some(term) = self.prepare(&marker.term(), own) else {
                met_error = true;
                continue;
            };
            let mut subjects =
                self.world.history[place..].iter().filter_map(|past| marker.subject(&past.event, self.policy));
            is_hidden |= subjects.any(|subject| self.match_term(&term, &subject, own).truth() == Some(true))
                && !self.world.features.skips(form(marker, position, outer, own));
        }
        // As with `or`, a marker that hides the occurrence settles it, even if another is an error.
        (is_hidden || !met_error).then_some(!is_hidden)
    }
}

/// Generated terms hold no aggregate.
fn uses(term: &Expr, vars: &[Var]) -> bool {
    match term {
        Expr::Var(var) => vars.contains(var),
        Expr::List(terms) | Expr::Function(_, terms) => terms.iter().any(|term| uses(term, vars)),
        Expr::Record(fields) => fields.iter().any(|(_, term)| uses(term, vars)),
        Expr::Field(inner, _) | Expr::Negative(inner) => uses(inner, vars),
        Expr::Index(a, b) | Expr::Binary(a, _, b) => uses(a, vars) || uses(b, vars),
        _ => false,
    }
}

fn form(marker: &Pattern, position: usize, outer: &Env, own: &Env) -> Feature {
    let mut vars = Vec::new();
    marker.term().bind(&mut vars);
    let is_computed = |term: &Expr| matches!(term, Expr::Binary(..) | Expr::Function(..) | Expr::Field(..));
    match marker {
        Pattern::Atom(atom) if atom.args.iter().any(is_computed) => Feature::ComputedMarker,
        _ if vars.iter().any(|var| outer.get(*var).is_some()) => Feature::OuterMarker,
        _ if vars.iter().any(|var| own.get(*var).is_some()) => Feature::OwnMarker,
        _ if position > 0 => Feature::LaterMarker,
        _ => Feature::PlainMarker,
    }
}
