//! Visits every atom and value that a policy or a rule spells out, so that an edit can change them all alike.

use scruple::Value;

use crate::oracle::ast::*;

pub enum Part<'a> {
    /// An atom whose arguments are terms.
    Pattern(&'a mut Atom),
    /// That of a `do` or an `assert`.
    Made(&'a mut Atom),
    Value(&'a mut Value),
}

pub struct Walk<F>(pub F);

impl<F: FnMut(Part)> Walk<F> {
    pub fn policy(&mut self, policy: &mut Policy) {
        for clause in &mut policy.clauses {
            self.conds([&mut clause.body]);
        }
        for reaction in &mut policy.reactions {
            self.trigger(&mut reaction.trigger);
            self.effects(&mut reaction.effects);
        }
        for rule in &mut policy.rules {
            self.rule(rule);
        }
    }

    pub fn rule(&mut self, rule: &mut Rule) {
        let rule = match &mut rule.body {
            RuleBody::Allow(trigger) | RuleBody::Deny(trigger) | RuleBody::Ask(trigger) => {
                return self.trigger(trigger);
            }
            RuleBody::Rewrite(trigger, values) => {
                self.exprs(values.iter_mut().map(|(_, value)| value));
                return self.trigger(trigger);
            }
            RuleBody::Temporal(temporal) => &mut **temporal,
        };
        for sequence in [&mut rule.after, &mut rule.expecting, &mut rule.unless].into_iter().flatten() {
            for trigger in sequence.choices.iter_mut().flat_map(|choice| &mut choice.alternatives) {
                self.trigger(trigger);
            }
            if let Some(within) = &mut sequence.within {
                self.0(Part::Value(within));
            }
        }
        match &mut rule.interval {
            Interval::Bounds(from, to) => self.exprs(from.iter_mut().chain(to)),
            Interval::Within(length) => self.exprs([length]),
            Interval::None | Interval::Daily(..) => {}
        }
        self.exprs(&mut rule.every);
        self.conds(&mut rule.context);
        self.conds([&mut rule.cond]);
        for effects in [&mut rule.repair, &mut rule.on_violated, &mut rule.on_broken, &mut rule.prevent] {
            self.effects(effects);
        }
    }

    fn effects(&mut self, effects: &mut [Effect]) {
        for effect in effects {
            match &mut effect.kind {
                EffectKind::Do(atom) | EffectKind::Assert(atom) => {
                    self.exprs(&mut atom.args);
                    self.0(Part::Made(atom));
                }
                EffectKind::Retract(atom) => self.atom(atom),
                EffectKind::Block { pattern, lasting, except } => {
                    self.pattern(pattern);
                    self.exprs(lasting);
                    self.conds(except);
                }
                EffectKind::Run(call) => self.exprs(&mut call.inputs),
                EffectKind::Swap { .. } => {}
            }
            self.conds(&mut effect.cond);
            self.exprs(effect.preference.as_mut().map(|(_, cost)| cost));
        }
    }

    fn trigger(&mut self, trigger: &mut Trigger) {
        self.pattern(&mut trigger.pattern);
        self.conds(&mut trigger.cond);
    }

    fn pattern(&mut self, pattern: &mut Pattern) {
        if let Pattern::Atom(atom) = pattern {
            self.atom(atom);
        }
    }

    fn atom(&mut self, atom: &mut Atom) {
        self.exprs(&mut atom.args);
        self.0(Part::Pattern(atom));
    }

    fn conds<'a>(&mut self, conds: impl IntoIterator<Item = &'a mut Cond>) {
        for literal in conds.into_iter().flat_map(|cond| &mut cond.0).flatten() {
            self.literal(literal);
        }
    }

    fn literal(&mut self, literal: &mut Literal) {
        match literal {
            Literal::Fact(atom) | Literal::Derived(atom) | Literal::Present(atom) => self.atom(atom),
            Literal::History(History { pattern, within, since, .. }) => {
                for pattern in [pattern].into_iter().chain(since) {
                    self.pattern(pattern);
                }
                self.exprs(within);
            }
            Literal::Not(inner) => self.literal(inner),
            Literal::Group(cond) => self.conds([cond]),
            Literal::Compare(a, _, b) | Literal::Match(a, b) | Literal::In(a, b) | Literal::Test(_, a, b) => {
                self.exprs([a, b]);
            }
            Literal::Plugin(call) => self.exprs(call.inputs.iter_mut().chain(&mut call.outputs)),
        }
    }

    fn exprs<'a>(&mut self, exprs: impl IntoIterator<Item = &'a mut Expr>) {
        for expr in exprs {
            self.expr(expr);
        }
    }

    fn expr(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Value(value) => self.0(Part::Value(value)),
            Expr::Raw(_) | Expr::Const(_) | Expr::Var(_) | Expr::Wildcard(_) | Expr::Now => {}
            Expr::List(items) | Expr::Function(_, items) => self.exprs(items),
            Expr::Record(fields) => {
                for (_, field) in fields {
                    self.expr(field);
                }
            }
            Expr::Field(inner, _) | Expr::Negative(inner) => self.expr(inner),
            Expr::Index(a, b) | Expr::Binary(a, _, b) => self.exprs([&mut **a, &mut **b]),
            Expr::Count(cond) => self.conds([cond]),
            Expr::Aggregate(_, value, cond) => {
                self.expr(value);
                self.conds([cond]);
            }
        }
    }
}
