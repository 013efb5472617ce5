//! `rewrite` rules.

use scruple::Value;

use super::Generator;
use super::expr::constant;
use crate::oracle::ast::{Cond, Expr, Literal, Pattern, RuleBody, Trigger};
use crate::oracle::schema::Type;

impl Generator {
    pub fn add_rewrite(&mut self) {
        let relations = [self.events.clone(), self.actions.clone()].concat();
        let Some(relation) = self.pick_from(relations.into_iter().filter(|relation| !relation.types.is_empty())) else {
            self.rewrites = false;
            return self.add_any_rule();
        };
        let mut scope = self.new_item();
        let pattern = Pattern::Atom(self.atom_of_terms(relation, &mut scope));
        let cond = if self.chance(15) {
            // Several solutions, which may or may not give the same values.
            let list = Expr::List(self.several(&[2], |g| g.simple(Type::Number, &scope)));
            Some(Cond(vec![vec![Literal::In(Expr::Var(self.fresh(Type::Number, &mut scope)), list)]]))
        } else {
            self.usual_cond(&mut scope)
        };
        let mut named = relation.named();
        let mut values = Vec::new();
        for _ in 0..self.pick(&[1, 1, 2]).min(named.len()) {
            let (name, kind) = named.remove(self.below(named.len()));
            let is_cleared = name == "memo" && self.chance(50);
            values.push((name, if is_cleared { constant(Value::Null) } else { self.expr(kind, &scope) }));
        }
        self.add_rule(RuleBody::Rewrite(Trigger { pattern, at: None, cond }, values), scope);
    }
}
