//! `past` and `last`, their markers, and a rule that shows a running total.

use super::expr::{binary, constant};
use super::{Generator, Scope};
use crate::oracle::ast::*;
use crate::oracle::schema::{Relation, Type};

impl Generator {
    pub fn history(&mut self, scope: &mut Scope) -> History {
        let within = self.window(55, scope);
        let pattern = self.event_pattern(scope);
        let at = self.maybe(20, |g| g.fresh(Type::Time, scope));
        let since = self.markers(scope);
        History { only_last: self.chance(35), pattern, at, within, since, since_first: self.chance(30) }
    }

    fn window(&mut self, percent: usize, scope: &Scope) -> Option<Expr> {
        let in_steps = self.timeless || self.chance(30);
        self.maybe(percent, |g| g.length(in_steps, scope))
    }

    fn markers(&mut self, scope: &Scope) -> Vec<Pattern> {
        let markers = self.maybe(self.since_percent, |g| g.several(&[1, 1, 1, 2, 2, 3], |g| g.marker(scope)));
        markers.unwrap_or_default()
    }

    fn marker(&mut self, scope: &Scope) -> Pattern {
        if self.chance(45) {
            let relation = self.happening();
            return self.keyed_marker(relation, scope);
        }
        self.computable = Some(scope.len());
        let marker = self.event_pattern(&mut scope.clone());
        self.computable = None;
        marker
    }

    /// The usual marker, which has a key and leaves the rest open.
    fn keyed_marker(&mut self, relation: &Relation, scope: &Scope) -> Pattern {
        let mut term = |kind: &Type| match self.bound(*kind, scope).filter(|_| self.chance(60)) {
            Some(key) if *kind == Type::Number && self.chance(35) => binary(key, self.pick(&['+', '-']), constant(1)),
            Some(key) => key,
            None => self.wildcard(),
        };
        let args = relation.types.iter().map(&mut term).collect();
        Pattern::Atom(self.atom(relation.name, args))
    }

    fn wide_atom(&mut self, relation: &Relation, scope: &mut Scope) -> Atom {
        if self.chance(60) { self.atom_of_variables(relation, scope) } else { self.atom_of_terms(relation, scope) }
    }

    /// `after e for T = sum(X for past f(X) …) eventually: T == T`. Random rules seldom show a total. This one has it in
    /// the bindings of a verdict at each `e`.
    pub fn add_total(&mut self) {
        let mut scope = self.new_item();
        let trigger = self.happening();
        let after = Sequence::of(Pattern::Atom(self.wide_atom(trigger, &mut scope)));
        let within = self.window(50, &Scope::new());
        let has_amount = |relation: &&Relation| relation.types.contains(&Type::Number) || relation.has_braces();
        let counted =
            self.pick_from([self.events.clone(), self.actions.clone()].concat().into_iter().filter(has_amount));
        let counted = counted.unwrap_or(trigger);
        let mut inner = scope.clone();
        let pattern = Pattern::Atom(self.wide_atom(counted, &mut inner));
        self.frequent.extend([trigger, counted, counted]);
        let is_keyed_by_own = self.chance(30);
        let since = self.markers(if is_keyed_by_own { &inner } else { &scope });
        let past = History { only_last: false, pattern, at: None, within, since, since_first: false };
        let cond = Cond(vec![vec![Literal::History(past)]]);
        let own = inner[scope.len()..].to_vec();
        let total = match self.bound(Type::Number, &own).or_else(|| self.computed(Type::Number, &own)) {
            Some(value) => Expr::Aggregate(self.pick(&["sum", "sum", "sum", "sum", "min", "max"]), value.into(), cond),
            None => Expr::Count(cond),
        };
        let total = match self.bound(Type::Number, &scope).filter(|_| self.chance(50)) {
            Some(amount) => binary(total, self.pick(&['+', '+', '-', '*', '%']), amount),
            None => total,
        };
        let shown = Expr::Var(self.fresh(Type::Number, &mut scope));
        let context = Some(Cond(vec![vec![Literal::Match(shown.clone(), total)]]));
        let always_true = Cond(vec![vec![Literal::Compare(shown.clone(), "==", shown)]]);
        let rule = Temporal { after: Some(after), context, ..Temporal::bare(Operator::Eventually, always_true) };
        self.add_rule(RuleBody::Temporal(Box::new(rule)), scope);
    }
}
