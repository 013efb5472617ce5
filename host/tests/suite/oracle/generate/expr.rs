//! Values, expressions and terms, drawn from domains small enough that they collide.

use scruple::Value;

use super::{Generator, Scope};
use crate::oracle::ast::{Atom, Expr, HOUR, Name, Pattern, SECOND, Var};
use crate::oracle::schema::{ORDER_FIELDS, Relation, Type};

const FLOATS: &[f64] = &[0.1, 0.1, 0.2, 0.2, 0.3, 0.5, 0.7, 1.0, 1.1, 2.0, 2.5, 26.47, 60.27, 13.26, 1e16];

pub fn binary(a: Expr, op: char, b: Expr) -> Expr {
    Expr::Binary(Box::new(a), op, Box::new(b))
}

fn unary(function: Name, inner: Expr) -> Expr {
    if function == "-" { Expr::Negative(Box::new(inner)) } else { Expr::Function(function, vec![inner]) }
}

pub fn constant(value: impl Into<Value>) -> Expr {
    Expr::Value(value.into())
}

impl Generator {
    pub fn duration(&mut self) -> Value {
        if self.unit == HOUR && self.chance(4) {
            return Value::Duration(24 * HOUR);
        }
        Value::Duration(self.pick(&[1, 2, 2, 4, 4, 6, 10, 16]) * self.unit / 2)
    }

    pub fn steps(&mut self) -> Value {
        Value::Steps(self.between(1, 5))
    }

    pub fn span(&mut self) -> Value {
        if self.chance(30) { self.steps() } else { self.duration() }
    }

    /// A value that rules can write as a literal. JSON has no times, so a time is given as seconds.
    pub fn value(&mut self, kind: Type) -> Value {
        match kind {
            Type::Number if self.floats && self.chance(55) => self.pick(FLOATS).into(),
            Type::Number if self.chance(2) => Value::Int(-1),
            Type::Number => self.between(0, self.largest).into(),
            Type::Word => self.pick(&["a", "a", "a", "a", "b", "b", "b", "Ab", "Éb", r"a\n"]).into(),
            Type::Time => ((self.epoch + self.between(0, 20) * self.unit) / SECOND).into(),
            Type::Duration => self.duration(),
            Type::List => self.several(&[0, 1, 2, 2, 2, 3], |g| g.value(Type::Number)).into(),
            Type::Order | Type::Act => {
                let fields = &ORDER_FIELDS[..self.pick(&[2, 2, 3])];
                Value::Record(fields.iter().map(|(name, kind)| (*name, self.value(*kind))).collect())
            }
        }
    }

    /// A value for the text of a rule. With types about, the checker refuses a fraction that meets a whole number.
    pub fn written_value(&mut self, kind: Type) -> Value {
        let floats = self.floats;
        self.floats &= !self.careful;
        let value = self.value(kind);
        self.floats = floats;
        value
    }

    pub fn bound(&mut self, kind: Type, scope: &[(Var, Type)]) -> Option<Expr> {
        self.pick_from(scope.iter().filter(|(_, other)| *other == kind).map(|(var, _)| Expr::Var(*var)))
    }

    /// Binds a variable: a new one, or one whose earlier use in this item has gone out of scope.
    pub fn fresh(&mut self, kind: Type, scope: &mut Scope) -> Var {
        let spare = self.used.iter().copied().find(|used| used.1 == kind && !scope.contains(used));
        let entry = spare.filter(|_| self.chance(self.reuse)).unwrap_or_else(|| {
            self.next_var += 1;
            self.used.push((Var(self.next_var), kind));
            (Var(self.next_var), kind)
        });
        scope.push(entry);
        entry.0
    }

    fn literal_of(&mut self, kind: Type) -> Expr {
        match (kind, self.written_value(kind)) {
            (Type::Number, _) if self.chance(10) => Expr::Const("limit"),
            (Type::Duration, _) if self.chance(10) => Expr::Const("window"),
            (Type::Word, Value::Text(text)) if self.chance(self.function_percent) => Expr::Raw(text.to_string()),
            (Type::Time, _) if !self.timeless && self.chance(80) => Expr::Now,
            (Type::Time, Value::Int(seconds)) if self.chance(30) => {
                let in_utc = jiff::Timestamp::from_second(seconds).unwrap().to_string();
                let without_offset = in_utc.trim_end_matches('Z');
                unary("time", constant(if self.chance(50) { &in_utc } else { without_offset }))
            }
            (Type::Time, seconds) => unary("time", constant(seconds)),
            (_, Value::Record(record)) => Expr::Record(
                ORDER_FIELDS
                    .iter()
                    .filter_map(|(name, _)| Some((*name, constant(record.get(name)?.clone()))))
                    .collect(),
            ),
            (_, value) => constant(value),
        }
    }

    /// A variable or a constant.
    pub fn simple(&mut self, kind: Type, scope: &Scope) -> Expr {
        self.bound(kind, scope).filter(|_| self.chance(75)).unwrap_or_else(|| self.literal_of(kind))
    }

    pub fn expr(&mut self, kind: Type, scope: &Scope) -> Expr {
        let computed = if self.chance(35) { self.computed(kind, scope) } else { None };
        computed.unwrap_or_else(|| self.simple(kind, scope))
    }

    /// An expression over at least one variable, so that any error in it arises only when it runs.
    pub fn computed(&mut self, kind: Type, scope: &Scope) -> Option<Expr> {
        let (var, from) = self.pick_from(scope.iter().copied())?;
        let var = Expr::Var(var);
        if self.chance(self.function_percent)
            && let Some(call) = self.function(kind, var.clone(), from, scope)
        {
            return Some(call);
        }
        let field = |name| Expr::Field(Box::new(var.clone()), name);
        let index = |of, index| Expr::Index(Box::new(of), Box::new(index));
        Some(match (kind, from, self.below(10)) {
            (Type::Number, Type::Number, 0) => unary(self.pick(&["-", "abs"]), var),
            (Type::Number, Type::Number, 1..=3) => binary(var, self.pick(&['+', '-']), constant(1)),
            (Type::Number, Type::Number, _) => {
                binary(var, self.pick(&['+', '+', '-', '-', '*', '/', '%']), self.expr(Type::Number, scope))
            }
            (Type::Number, Type::List, 0..=4) => index(var, self.simple(Type::Number, scope)),
            (Type::Number, Type::Word | Type::List, _) | (Type::Number, Type::Order, 0) => unary("len", var),
            (Type::Number, Type::Order, 1) => index(var, constant("amount")),
            (Type::Number, Type::Order, _) => field(self.pick(&["amount", "amount", "amount", "memo"])),
            (Type::Number, Type::Act, 0..=2) => index(field("args"), constant(0)),
            (Type::Number, Type::Act, _) => unary("len", field("args")),
            (Type::Number, Type::Duration, _) => binary(var, '/', constant(self.duration())),
            (Type::Word, Type::Word, _) => unary("lower", var),
            (Type::Word, Type::Order, _) => field("to"),
            (Type::Word, Type::Act, _) => field("name"),
            (Type::Time, Type::Time, _) => binary(var, self.pick(&['+', '+', '-']), self.expr(Type::Duration, scope)),
            (Type::Duration, Type::Time, _) => binary(self.literal_of(Type::Time), '-', var),
            (Type::Duration, Type::Number, 0..=4) => binary(var, '*', constant(self.duration())),
            (Type::Duration, Type::Number, 5..=8) => binary(constant(self.duration()), '*', var),
            (Type::Duration, Type::Number, _) => binary(constant(self.duration()), '/', var),
            (Type::Duration, Type::Duration, 0..=2) => unary(self.pick(&["-", "abs", "abs"]), var),
            (Type::Duration, Type::Duration, _) => binary(var, self.pick(&['+', '-', '%']), constant(self.duration())),
            (Type::List, Type::Number, _) => Expr::List(vec![var, self.simple(Type::Number, scope)]),
            (Type::Order, Type::Number, _) => {
                Expr::Record(vec![("to", self.simple(Type::Word, scope)), ("amount", var)])
            }
            _ => return None,
        })
    }

    /// A duration or a step count, which may depend on variables.
    pub fn length(&mut self, in_steps: bool, scope: &Scope) -> Expr {
        if !in_steps {
            let computed = if self.chance(25) { self.computed(Type::Duration, scope) } else { None };
            return computed.unwrap_or_else(|| self.literal_of(Type::Duration));
        }
        let steps = constant(self.steps());
        match self.bound(Type::Number, scope).filter(|_| self.chance(15)) {
            Some(factor) => binary(factor, '*', steps),
            None => steps,
        }
    }

    /// A term, whose new variables join `scope`.
    pub fn term(&mut self, kind: Type, scope: &mut Scope) -> Expr {
        let roll = self.below(100);
        let chosen = match kind {
            Type::Number if self.joins && roll < 85 => {
                let earlier = self.pick_from(scope.iter().rev().take(3).filter(|(_, other)| *other == kind));
                earlier.filter(|_| roll < 45).map(|(var, _)| Expr::Var(*var))
            }
            Type::Order if roll < 65 => Some(self.record_term(scope)),
            Type::List if roll < 40 => Some(Expr::List(self.several(&[1, 2, 2], |g| g.term(Type::Number, scope)))),
            Type::Act if roll < 40 => Some(Expr::Record(vec![("name", constant(self.action().name))])),
            Type::Act if roll < 55 => {
                let args = Expr::List(vec![self.term(Type::Number, scope)]);
                Some(Expr::Record(vec![("args", args), ("name", Expr::Var(self.fresh(Type::Word, scope)))]))
            }
            _ => match self.below(100) {
                // The newest variables are left out half the time, so that fewer terms repeat one of their own literal.
                0..=21 => self.bound(kind, &scope[..scope.len().saturating_sub(1)]),
                22..=43 => self.bound(kind, scope),
                44..=57 => Some(self.wildcard()),
                58..=65 if matches!(kind, Type::Number | Type::Word) => Some(self.literal_of(kind)),
                66..=71 => self.computed(kind, &scope[..self.computable.unwrap_or(scope.len())].to_vec()),
                _ => None,
            },
        };
        chosen.unwrap_or_else(|| Expr::Var(self.fresh(kind, scope)))
    }

    pub fn wildcard(&mut self) -> Expr {
        Expr::Wildcard(self.pick(&["_", "_", "_Any"]))
    }

    fn record_term(&mut self, scope: &mut Scope) -> Expr {
        let fields = self.pick(&[&[0][..], &[1], &[1], &[0, 1], &[1, 0], &[1, 2], &[2]]);
        Expr::Record(fields.iter().map(|n| (ORDER_FIELDS[*n].0, self.term(ORDER_FIELDS[*n].1, scope))).collect())
    }

    pub fn atom(&mut self, name: Name, args: Vec<Expr>) -> Atom {
        Atom { name, braces: matches!(args[..], [Expr::Record(_)]) && self.chance(80), args }
    }

    pub fn atom_of_terms(&mut self, relation: &Relation, scope: &mut Scope) -> Atom {
        let args = relation.types.iter().map(|kind| self.term(*kind, scope)).collect();
        self.atom(relation.name, args)
    }

    /// One that matches every occurrence.
    pub fn atom_of_variables(&mut self, relation: &Relation, scope: &mut Scope) -> Atom {
        let args = relation.types.iter().map(|kind| Expr::Var(self.fresh(*kind, scope))).collect();
        self.atom(relation.name, args)
    }

    pub fn event_atom(&mut self, scope: &mut Scope) -> Atom {
        if self.chance(6) {
            return Atom { name: "denied", args: vec![self.term(Type::Act, scope)], braces: false };
        }
        if self.asks && self.chance(15) {
            return self.ask_event(scope);
        }
        let relation = self.happening();
        self.atom_of_terms(relation, scope)
    }

    pub fn event_pattern(&mut self, scope: &mut Scope) -> Pattern {
        if self.chance(6) { Pattern::Var(self.fresh(Type::Act, scope)) } else { Pattern::Atom(self.event_atom(scope)) }
    }

    pub fn action_pattern(&mut self, scope: &mut Scope) -> Pattern {
        let action = self.action();
        match self.chance(20) {
            true => Pattern::Var(self.fresh(Type::Act, scope)),
            false => Pattern::Atom(self.atom_of_terms(action, scope)),
        }
    }
}
