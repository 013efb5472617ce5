//! Whether a condition reads the clock or present events, which decides when it is checked and where it may stand.

use scruple::Value;

use super::ast::{Atom, Cond, Expr, History, Literal, Name, Pattern, Policy};

#[derive(Clone, Copy, Debug, Default)]
pub struct Reads {
    pub clock: bool,
    pub present: bool,
}

pub fn reads(policy: &Policy, cond: &Cond) -> Reads {
    let mut walk = Walk { policy, visited: Vec::new(), found: Reads::default() };
    walk.cond(cond);
    walk.found
}

struct Walk<'a> {
    policy: &'a Policy,
    visited: Vec<Name>,
    found: Reads,
}

impl Walk<'_> {
    fn cond(&mut self, cond: &Cond) {
        for literal in cond.0.iter().flatten() {
            self.literal(literal);
        }
    }

    fn atom(&mut self, atom: &Atom) {
        for arg in &atom.args {
            self.expr(arg);
        }
    }

    fn literal(&mut self, literal: &Literal) {
        match literal {
            Literal::Fact(atom) => self.atom(atom),
            Literal::Present(atom) => {
                self.found.present = true;
                self.atom(atom);
            }
            Literal::Derived(atom) => {
                self.atom(atom);
                if !self.visited.contains(&atom.name) {
                    self.visited.push(atom.name);
                    for clause in self.policy.clauses.iter().filter(|clause| clause.head.name == atom.name) {
                        self.atom(&clause.head);
                        self.cond(&clause.body);
                    }
                }
            }
            Literal::History(History { pattern, within, since, .. }) => {
                for pattern in [pattern].into_iter().chain(since) {
                    if let Pattern::Atom(atom) = pattern {
                        self.atom(atom);
                    }
                }
                if let Some(window) = within {
                    self.found.clock |= !counts_steps(window);
                    self.expr(window);
                }
            }
            Literal::Plugin(call) => {
                for arg in call.inputs.iter().chain(&call.outputs) {
                    self.expr(arg);
                }
            }
            Literal::Not(inner) => self.literal(inner),
            Literal::Group(cond) => self.cond(cond),
            Literal::Compare(a, _, b) | Literal::Match(a, b) | Literal::In(a, b) | Literal::Test(_, a, b) => {
                self.expr(a);
                self.expr(b);
            }
        }
    }

    fn expr(&mut self, expr: &Expr) {
        match expr {
            Expr::Value(_) | Expr::Raw(_) | Expr::Const(_) | Expr::Var(_) | Expr::Wildcard(_) => {}
            Expr::Now => self.found.clock = true,
            Expr::List(items) | Expr::Function(_, items) => {
                for item in items {
                    self.expr(item);
                }
            }
            Expr::Record(fields) => {
                for (_, value) in fields {
                    self.expr(value);
                }
            }
            Expr::Field(inner, _) | Expr::Negative(inner) => self.expr(inner),
            Expr::Index(a, b) | Expr::Binary(a, _, b) => {
                self.expr(a);
                self.expr(b);
            }
            Expr::Count(cond) => self.cond(cond),
            Expr::Aggregate(_, value, cond) => {
                self.expr(value);
                self.cond(cond);
            }
        }
    }
}

fn counts_steps(window: &Expr) -> bool {
    match window {
        Expr::Value(Value::Steps(_)) => true,
        Expr::Binary(a, _, b) => counts_steps(a) || counts_steps(b),
        _ => false,
    }
}
