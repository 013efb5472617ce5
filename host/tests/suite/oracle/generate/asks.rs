//! `ask` rules, their built-in events, and answers.

use super::expr::constant;
use super::rule::Blocks;
use super::{Generator, Scope};
use crate::oracle::ast::*;
use crate::oracle::schema::Type;

impl Generator {
    pub fn add_asks(&mut self) {
        self.policy.approval_lasts = self.maybe(80, |g| g.between(1, 6) * g.unit);
        self.several(&[1, 1, 2], Self::add_ask);
        if self.chance(40) {
            self.add_deadline();
        }
    }

    pub fn add_ask(&mut self) {
        let mut scope = self.new_item();
        let pattern = self.action_pattern(&mut scope);
        let cond = self.usual_cond(&mut scope);
        self.add_rule(RuleBody::Ask(Trigger { pattern, at: None, cond }), scope);
    }

    /// Any condition, but mostly none or a simple one, so that it is often true.
    pub fn usual_cond(&mut self, scope: &mut Scope) -> Option<Cond> {
        match self.below(10) {
            0..=3 => Some(self.cond(scope)),
            4..=6 if !scope.is_empty() => Some(Cond(vec![vec![self.filter(scope)]])),
            _ => None,
        }
    }

    /// `after asked{id: V} eventually within …: approved{id: V} or refused{id: V}`. No other rule binds an ID, and this
    /// one only compares it, since the naive evaluator cannot know how IDs sort.
    fn add_deadline(&mut self) {
        let scope = self.new_item();
        let id = Expr::Var(self.fresh(Type::Word, &mut Scope::new()));
        self.used.clear();
        let event = |name| Atom { name, args: vec![Expr::Record(vec![("id", id.clone())])], braces: true };
        let answered = Cond(["approved", "refused"].map(|name| vec![Literal::Present(event(name))]).into());
        let rule = Temporal {
            after: Some(Sequence::of(Pattern::Atom(event("asked")))),
            interval: Interval::Within(constant(self.span())),
            on_violated: self.several(&[0, 1], |g| g.effect(Blocks::Timed, &scope)),
            ..Temporal::bare(Operator::Eventually, answered)
        };
        self.add_rule(RuleBody::Temporal(Box::new(rule)), scope);
    }

    pub fn ask_event(&mut self, scope: &mut Scope) -> Atom {
        let name = self.pick(&ASK_EVENTS);
        let action = self.action();
        let field = match self.below(5) {
            0 => ("id", self.wildcard()),
            1 => ("name", constant(action.name)),
            2 if name != "asked" => ("by", self.term(Type::Word, scope)),
            2 => ("name", self.term(Type::Word, scope)),
            _ if action.has_braces() => ("args", self.term(Type::Order, scope)),
            _ => ("args", Expr::List(self.atom_of_terms(action, scope).args)),
        };
        self.atom(name, vec![Expr::Record(vec![field])])
    }

    pub fn answer(&mut self) -> Answer {
        Answer {
            approves: self.chance(65),
            back: self.pick(&[0, 0, 0, 0, 1, 2]),
            by: self.maybe(50, |g| g.pick(&["a", "b"])),
        }
    }
}
