//! Conditions, aggregates and derived predicates.

use scruple::Value;

use super::expr::{binary, constant};
use super::{Generator, Scope};
use crate::oracle::ast::{Atom, Clause, Cond, Expr, Literal, Name, Var};
use crate::oracle::reads::{Reads, reads};
use crate::oracle::schema::Type;

pub const COMPARISONS: [Name; 6] = ["==", "!=", "<", "<=", ">", ">="];

#[derive(Clone)]
pub struct Predicate {
    name: Name,
    /// Each argument's type, and whether the caller must bind it.
    params: Vec<(Type, bool)>,
    reads: Reads,
}

impl Generator {
    /// Makes the branches of an `or` or `|`, which tend to bind the same variables. `scope` gains those that all bind.
    pub fn branches<T>(
        &mut self,
        counts: &[usize],
        scope: &mut Scope,
        make: impl Fn(&mut Self, &mut Scope) -> T,
    ) -> Vec<T> {
        let reuse = self.reuse;
        let mut common = None::<Scope>;
        let branches = self.several(counts, |g| {
            let mut inner = scope.clone();
            let branch = make(g, &mut inner);
            common.get_or_insert_with(|| inner.clone()).retain(|entry| inner.contains(entry));
            g.used.sort_by_key(|entry| !inner.contains(entry));
            g.reuse = 90;
            branch
        });
        self.reuse = reuse;
        *scope = common.unwrap();
        branches
    }

    pub fn cond(&mut self, scope: &mut Scope) -> Cond {
        Cond(self.branches(&[1, 1, 1, 1, 1, 2], scope, Self::conjunction))
    }

    /// Usually starts with a literal that reads something, and goes on to join or filter it.
    fn conjunction(&mut self, scope: &mut Scope) -> Vec<Literal> {
        let first =
            if self.chance(if scope.is_empty() { 80 } else { 55 }) { self.source(scope) } else { self.literal(scope) };
        let counts: &[usize] = if self.depth > 0 {
            &[0, 0, 1]
        } else if self.joins {
            &[0, 1, 1, 2, 2, 3]
        } else {
            &[0, 0, 1, 1, 1, 2, 2, 3]
        };
        [first].into_iter().chain(self.several(counts, |g| g.literal(scope))).collect()
    }

    fn nested<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        self.depth += 1;
        let made = make(self);
        self.depth -= 1;
        made
    }

    fn literal(&mut self, scope: &mut Scope) -> Literal {
        let may_nest = self.depth < 2;
        match self.below(if self.joins { 160 } else { 100 }) {
            0..=11 | 100..=109 => Literal::Not(Box::new(self.source(&mut scope.clone()))),
            12..=15 if may_nest => Literal::Not(Box::new(Literal::Group(self.nested(|g| g.cond(&mut scope.clone()))))),
            16..=20 if self.depth == 0 => {
                Literal::Group(Cond(self.nested(|g| g.branches(&[2], scope, Self::conjunction))))
            }
            21..=36 if may_nest => self.aggregate_literal(scope),
            37..=60 if !scope.is_empty() => self.filter(scope),
            61..=62 if !scope.is_empty() => Literal::Not(Box::new(self.filter(scope))),
            63..=66 => {
                let kind = self.pick(&[Type::Number, Type::Number, Type::List, Type::Order, Type::Duration]);
                let value = self.expr(kind, scope);
                Literal::Match(self.term(kind, scope), value)
            }
            67..=70 => match self.bound(Type::Order, scope) {
                Some(record) => Literal::In(Expr::Var(self.fresh(Type::Word, scope)), record),
                None => {
                    let list = self.expr(Type::List, scope);
                    Literal::In(self.term(Type::Number, scope), list)
                }
            },
            _ => self.source(scope),
        }
    }

    /// A literal over facts, history, present events, a derived predicate or a plugin.
    pub fn source(&mut self, scope: &mut Scope) -> Literal {
        if self.uses_plugin(35) {
            return self.plugin_literal(scope);
        }
        if self.chance(25)
            && let Some(call) = self.derived_call(scope)
        {
            return call;
        }
        if !self.timeless && self.chance(self.present_percent) {
            return Literal::Present(self.event_atom(scope));
        }
        if !self.chance(self.history_percent) {
            return self.fact_literal(scope);
        }
        Literal::History(self.history(scope))
    }

    fn fact_literal(&mut self, scope: &mut Scope) -> Literal {
        let fact = self.filed().filter(|_| self.chance(50)).unwrap_or_else(|| self.fact());
        Literal::Fact(self.atom_of_terms(fact, scope))
    }

    fn derived_call(&mut self, scope: &mut Scope) -> Option<Literal> {
        let timeless = self.timeless;
        let usable = self.predicates.clone().into_iter().filter(|p| !timeless || !(p.reads.clock || p.reads.present));
        let Predicate { name, params, .. } = self.pick_from(usable)?;
        let before = scope.clone();
        let arg =
            |(kind, given): &(Type, bool)| if *given { self.expr(*kind, &before) } else { self.term(*kind, scope) };
        Some(Literal::Derived(Atom { name, args: params.iter().map(arg).collect(), braces: false }))
    }

    pub fn filter(&mut self, scope: &Scope) -> Literal {
        let (var, kind) = if self.chance(50) { scope[scope.len() - 1] } else { self.pick(scope) };
        let var = Expr::Var(var);
        let op = self.pick(&COMPARISONS);
        match (kind, self.below(10)) {
            _ if self.chance(self.function_percent / 2) => self.function_test(var, kind, scope),
            _ if !self.careful && self.chance(2 * self.wrong_percent) => {
                let odd = self.pick(&[Value::Null, true.into(), false.into()]);
                Literal::Compare(var, self.pick(&["==", "!="]), constant(odd))
            }
            (Type::Act, 0..=6) => {
                let name = Expr::Field(Box::new(var), "name");
                Literal::Compare(name, self.pick(&["==", "!="]), constant(self.happening().name))
            }
            (Type::Word, 0..=3) => {
                let test = self.pick(&["contains", "starts_with", "ends_with"]);
                Literal::Test(test, var, self.simple(Type::Word, scope))
            }
            (Type::Word, 4) => Literal::Test("matches", var, constant("b|x")),
            (Type::List, 0..=4) => Literal::Test("contains", var, self.simple(Type::Number, scope)),
            (Type::Order, 0..=2) => Literal::Test("contains", var, constant("memo")),
            (Type::Time, 0..=6) if !self.timeless => {
                Literal::Compare(binary(Expr::Now, '-', var), op, self.simple(Type::Duration, scope))
            }
            (Type::Act | Type::Order, _) | (_, 9) => {
                let other = if self.careful { constant(1) } else { var };
                Literal::Compare(
                    self.expr(Type::Number, scope),
                    op,
                    self.computed(Type::Number, scope).unwrap_or(other),
                )
            }
            _ => {
                let others = scope.iter().copied().filter(|(other, _)| !matches!(var, Expr::Var(v) if v == *other));
                Literal::Compare(var.clone(), op, self.expr(kind, &others.collect()))
            }
        }
    }

    fn aggregate_literal(&mut self, scope: &mut Scope) -> Literal {
        let mut inner = scope.clone();
        let cond = self.nested(|g| {
            let first = g.source(&mut inner);
            let filter = if inner.is_empty() { None } else { g.maybe(25, |g| g.filter(&inner)) };
            Cond(vec![[Some(first), filter, g.maybe(20, |g| g.literal(&mut inner))].into_iter().flatten().collect()])
        });
        let own: Scope = inner[scope.len()..].to_vec();
        let time = self.bound(Type::Time, &own).filter(|_| self.chance(50));
        let over = if own.is_empty() || self.chance(15) { &inner } else { &own };
        let mut value = self.bound(Type::Number, over).filter(|_| self.chance(80));
        value = value.or_else(|| self.computed(Type::Number, over));
        let of = |function, value| Expr::Aggregate(function, Box::new(value), cond.clone());
        let word = self.bound(Type::Word, &own).filter(|_| self.chance(30));
        let (mut aggregate, kind) = match (time, value, self.below(10)) {
            _ if let Some(word) = word => (of(self.pick(&["min", "max"]), word), Type::Word),
            (Some(time), _, 0..=6) => (of(self.pick(&["min", "max"]), time), Type::Time),
            (Some(time), _, _) => (of("sum", binary(time, '-', self.simple(Type::Time, scope))), Type::Duration),
            (_, Some(value), 0..=3) => (of("sum", value), Type::Number),
            (_, Some(value), 4..=5) => (of(self.pick(&["min", "max"]), value), Type::Number),
            (_, Some(value), 6) => (of("set", value), Type::List),
            _ => (Expr::Count(cond), Type::Number),
        };
        if kind == Type::Number && self.chance(15) {
            aggregate = binary(aggregate, self.pick(&['+', '-']), self.simple(Type::Number, scope));
        }
        if kind == Type::List || self.chance(35) {
            Literal::Match(Expr::Var(self.fresh(kind, scope)), aggregate)
        } else {
            Literal::Compare(aggregate, self.pick(&COMPARISONS), self.expr(kind, scope))
        }
    }

    /// Adds a predicate that may call the earlier ones. Its name says what sort it is.
    pub fn add_predicate(&mut self) {
        let stratum = self.predicates.len();
        let (name, params) = match self.below(10) {
            0..=2 => (["reach1", "reach2", "reach3"][stratum], vec![(Type::Number, false); self.pick(&[1, 2])]),
            sort => {
                let types =
                    [Type::Number, Type::Number, Type::Number, Type::Number, Type::Word, Type::List, Type::Order];
                let mut params = self.several(&[0, 1, 1, 1, 2, 2], |g| (g.pick(&types), false));
                if sort < 5 {
                    params.insert(0, (self.pick(&types), true));
                }
                (if sort < 5 { ["given1", "given2", "given3"] } else { ["view1", "view2", "view3"] }[stratum], params)
            }
        };
        self.timeless = self.chance(60);
        for _ in 0..self.pick(&[1, 1, 2]) {
            self.add_clause(name, &params, stratum);
        }
        if name.starts_with("reach") {
            let partner = if self.chance(25) { ["back1", "back2", "back3"][stratum] } else { name };
            self.add_recursive_clause(name, partner, params.len(), stratum);
            self.add_recursive_clause(partner, name, params.len(), stratum);
        }
        self.timeless = false;
        let call = Literal::Derived(Atom { name, args: Vec::new(), braces: false });
        self.predicates.push(Predicate { name, params, reads: reads(&self.policy, &Cond(vec![vec![call]])) });
    }

    fn add_clause(&mut self, name: Name, params: &[(Type, bool)], stratum: usize) {
        let mut scope = self.new_item();
        let given: Vec<Option<Expr>> = (params.iter())
            .map(|(kind, given)| {
                given.then(|| {
                    if self.chance(70) {
                        Expr::Var(self.fresh(*kind, &mut scope))
                    } else {
                        self.term(*kind, &mut scope)
                    }
                })
            })
            .collect();
        let body = self.cond(&mut scope);
        let args =
            given.into_iter().zip(params).map(|(term, (kind, _))| term.unwrap_or_else(|| self.expr(*kind, &scope)));
        let head = Atom { name, args: args.collect(), braces: false };
        self.policy.clauses.push(Clause { head, body, stratum });
    }

    /// A clause of `name` that calls `callee`. It makes no value without bound, so the recursion ends.
    fn add_recursive_clause(&mut self, name: Name, callee: Name, arity: usize, stratum: usize) {
        let mut scope = self.new_item();
        let x = self.fresh(Type::Number, &mut scope);
        let y = self.fresh(Type::Number, &mut scope);
        let z = self.fresh(Type::Number, &mut scope);
        let atom =
            |name, vars: &[Var]| Atom { name, args: vars.iter().copied().map(Expr::Var).collect(), braces: false };
        let recurse = |from, to| Literal::Derived(atom(callee, &[from, to][2 - arity..]));
        let link = self
            .filed()
            .into_iter()
            .chain(self.facts.clone())
            .find(|fact| fact.types == [Type::Number; 2])
            .map(|fact| fact.name);
        let mut body = match (link, self.below(6)) {
            (Some(link), 0..=1) => vec![recurse(x, y), Literal::Fact(atom(link, &[y, z]))],
            (Some(link), 2..=3) if arity == 2 => vec![Literal::Fact(atom(link, &[x, y])), recurse(y, z)],
            (Some(link), 2..=3) => vec![Literal::Fact(atom(link, &[y, z])), recurse(x, y)],
            (_, 4) if arity == 2 => vec![recurse(x, y), recurse(y, z)],
            _ => vec![
                recurse(x, y),
                Literal::In(Expr::Var(y), Expr::List(vec![constant(0), constant(1), constant(2)])),
                Literal::Match(Expr::Var(z), binary(Expr::Var(y), '+', constant(1))),
            ],
        };
        scope.drain(..2 - arity);
        body.extend(self.maybe(30, |g| g.nested(|g| g.literal(&mut scope))));
        self.policy.clauses.push(Clause { head: atom(name, &[x, z][2 - arity..]), body: Cond(vec![body]), stratum });
    }
}
