//! Which variables a piece of a rule binds, in the order in which they are written.

use crate::oracle::ast::{Choice, Cond, Expr, History, Literal, Trigger, Var};

impl Expr {
    pub fn bind(&self, bound: &mut Vec<Var>) {
        match self {
            Expr::Var(var) if !bound.contains(var) => bound.push(*var),
            Expr::List(terms) => {
                for term in terms {
                    term.bind(bound);
                }
            }
            Expr::Record(fields) => {
                for (_, term) in fields {
                    term.bind(bound);
                }
            }
            _ => {}
        }
    }
}

impl Literal {
    fn bind(&self, bound: &mut Vec<Var>) {
        match self {
            Literal::Fact(atom) | Literal::Derived(atom) | Literal::Present(atom) => {
                for term in &atom.args {
                    term.bind(bound);
                }
            }
            Literal::History(History { pattern, at, .. }) => {
                pattern.term().bind(bound);
                if let Some(var) = at {
                    Expr::Var(*var).bind(bound);
                }
            }
            Literal::Plugin(call) => {
                for term in &call.outputs {
                    term.bind(bound);
                }
            }
            Literal::Group(cond) => cond.bind(bound),
            Literal::Match(term, _) | Literal::In(term, _) => term.bind(bound),
            Literal::Not(_) | Literal::Compare(..) | Literal::Test(..) => {}
        }
    }
}

/// Adds the variables that every branch binds.
fn bind_common<T>(branches: &[T], bound: &mut Vec<Var>, bind: impl Fn(&T, &mut Vec<Var>)) {
    let after = |branch| {
        let mut after = bound.clone();
        bind(branch, &mut after);
        after
    };
    let common = branches.iter().map(after).reduce(|a, b| a.into_iter().filter(|var| b.contains(var)).collect());
    *bound = common.expect("at least one branch");
}

impl Cond {
    pub fn bind(&self, bound: &mut Vec<Var>) {
        bind_common(&self.0, bound, |literals, bound| {
            for literal in literals {
                literal.bind(bound);
            }
        });
    }
}

impl Trigger {
    fn bind(&self, bound: &mut Vec<Var>) {
        self.pattern.term().bind(bound);
        if let Some(var) = self.at {
            Expr::Var(var).bind(bound);
        }
        if let Some(cond) = &self.cond {
            cond.bind(bound);
        }
    }

    /// Whether its condition compares a variable that nothing has bound by then.
    fn lacks_variable(&self, mut bound: Vec<Var>) -> bool {
        Trigger { cond: None, ..self.clone() }.bind(&mut bound);
        self.cond.iter().flat_map(|cond| &cond.0).any(|branch| {
            let mut bound = bound.clone();
            branch.iter().any(|literal| {
                literal.bind(&mut bound);
                matches!(literal, Literal::Compare(Expr::Var(var), ..) if !bound.contains(var))
            })
        })
    }
}

impl Choice {
    /// An expected element that comes early may need a variable that an earlier one binds. Its patterns must then do.
    pub fn usable(&self, bound: Vec<Var>) -> Choice {
        let mut choice = self.clone();
        if self.alternatives.iter().any(|trigger| trigger.lacks_variable(bound.clone())) {
            for trigger in &mut choice.alternatives {
                trigger.cond = None;
            }
        }
        choice
    }

    pub fn bind(&self, bound: &mut Vec<Var>) {
        bind_common(&self.alternatives, bound, Trigger::bind);
    }
}
