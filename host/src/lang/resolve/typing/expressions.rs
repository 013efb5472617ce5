//! What is known of the value of an expression.

use super::Checker;
use super::findings::Side;
use super::known::{Known, Listing, common};
use crate::lang::ast::{Cond, Expr, ExprKind, LiteralKind, Pattern, Temporal};
use crate::lang::builtins::{Builtin, Kinds};
use crate::lang::ir::{AggregateKind, Arithmetic};
use crate::lang::source::Span;
use crate::value::{Text, Value};

/// What can be negated and summed.
const AMOUNTS: Kinds = Kinds::NUMBER.or(Kinds::DURATION);
const LENGTHS: Kinds = Kinds::DURATION.or(Kinds::STEPS);

impl<'a> Checker<'_, 'a> {
    pub(super) fn side(&mut self, expr: &'a Expr) -> Side {
        Side::written(expr.span, self.expr(expr))
    }

    /// One that is at fault may be anything, so that it is reported once.
    pub(super) fn expr(&mut self, expr: &'a Expr) -> Known {
        self.calls.enter(1);
        let known = match &expr.kind {
            ExprKind::Value(value) => Known::value(value),
            ExprKind::Variable(name) => self.frame.get(name).cloned().unwrap_or_else(Known::any),
            ExprKind::Wildcard => Known::any(),
            ExprKind::Name(name) => self.constant(name),
            ExprKind::List(items) => Known::list_of(items.iter().map(|item| self.expr(item))),
            ExprKind::Record(fields) => {
                let fields: Vec<_> = fields.iter().map(|(name, field)| (name.text.clone(), self.expr(field))).collect();
                let record = Known::record(fields.iter().cloned().collect(), Listing::Complete);
                record.resting_on(fields.iter().map(|(_, field)| field)).bounded()
            }
            ExprKind::Field(record, name) => {
                let record = self.side(record);
                self.require(expr.span, &record, Kinds::RECORD, || format!("`.{}` needs", name.text));
                self.check_field(name.span, &record, &name.text, false);
                record.known.field(&name.text)
            }
            ExprKind::Arithmetic(Arithmetic::Index, whole, index) => {
                let sides = [&self.side(whole), &self.side(index)];
                self.require(whole.span, sides[0], Kinds::LIST.or(Kinds::RECORD), || "`[…]` needs".into());
                self.part(index.span, sides)
            }
            ExprKind::Arithmetic(operation, left, right) => {
                let sides = [&self.side(left), &self.side(right)];
                self.arithmetic(*operation, expr.span, sides)
            }
            ExprKind::Negate(inner) => self.amount(inner, "`-` takes"),
            ExprKind::Call(name, args) => {
                Builtin::named(&name.text).map_or_else(Known::any, |function| self.builtin(function, args))
            }
            ExprKind::Aggregate(kind, value, condition) => {
                self.enclosed(|checker| checker.aggregate(*kind, value.as_deref(), condition))
            }
        };
        self.calls.leave();
        known
    }

    fn constant(&mut self, name: &Text) -> Known {
        let known = || match self.resolver.constants.get(name) {
            None => Known::of(Kinds::TIME),
            // It stands for a setting that is not made, and a manifest may make it anything.
            Some(None | Some(Value::Null)) => Known::any(),
            Some(Some(value)) => Known::value(value),
        };
        self.constants.entry(name.clone()).or_insert_with(known).clone()
    }

    /// A list's item or a record's field, by an index that is computed.
    pub(super) fn part(&mut self, span: Span, [whole, index]: [&Side; 2]) -> Known {
        match (common(whole.known.kinds, Kinds::LIST.or(Kinds::RECORD)), &index.known.constant) {
            (Some(Kinds::LIST), _) if index.known.kinds.meets(Kinds::NUMBER) => return whole.known.item(),
            (Some(Kinds::RECORD), Some(Value::Text(name))) => {
                self.check_field(span, whole, name, true);
                return whole.known.field(name);
            }
            (Some(kinds), _) => {
                let (wanted, user) = match kinds {
                    Kinds::LIST => (Kinds::NUMBER, "an index of a list is"),
                    Kinds::RECORD => (Kinds::TEXT, "the name of a field is"),
                    _ => (Kinds::NUMBER.or(Kinds::TEXT), "an index is"),
                };
                let mut index = index.clone();
                index.known = index.known.resting_on([&whole.known]);
                self.require(span, &index, wanted, || user.into());
            }
            (None, _) => {}
        }
        Known::any()
    }

    /// What is known of the negation, or of a sum, of `expr`.
    fn amount(&mut self, expr: &'a Expr, user: &str) -> Known {
        let side = self.side(expr);
        self.require(expr.span, &side, AMOUNTS, || user.into());
        let Some(kinds) = common(side.known.kinds, AMOUNTS) else { return Known::any() };
        let mut amount = Known::of(kinds).resting_on([&side.known]);
        amount.is_whole = side.known.is_whole;
        amount
    }

    fn aggregate(&mut self, kind: AggregateKind, value: Option<&'a Expr>, condition: &'a Cond) -> Known {
        self.condition(condition);
        let Some(value) = value else {
            let owner = |kind: &'a LiteralKind| match kind {
                LiteralKind::Atom(atom) => Some(&atom.name.text),
                LiteralKind::History(history) if let Pattern::Atom(atom) = &history.pattern => Some(&atom.name.text),
                _ => None,
            };
            let owners = condition.branches.iter().flatten().filter_map(|literal| owner(&literal.kind));
            let mut counts = owners.map(|owner| self.belonging_to(owner, Known::whole()));
            return counts.find(Known::is_typed).unwrap_or_else(Known::whole);
        };
        match kind {
            AggregateKind::Count => Known::whole(),
            // The sum of nothing is 0, even of no durations.
            AggregateKind::Sum => self.amount(value, "`sum` takes").or(&Known::whole()),
            AggregateKind::Min | AggregateKind::Max => self.expr(value),
            AggregateKind::Set => Known::list_of([self.expr(value)]),
        }
    }

    /// That of a window, a sequence, a block or `every`.
    pub(super) fn length(&mut self, length: Option<&'a Expr>) {
        if let Some(length) = length {
            let side = self.side(length);
            self.require(length.span, &side, LENGTHS, || "a length is".into());
        }
    }

    pub(super) fn interval(&mut self, rule: &'a Temporal) {
        let bound = LENGTHS.or(Kinds::TIME);
        let mut earlier: Vec<Side> = Vec::new();
        for (expr, wanted, user) in
            [(&rule.from, bound, "a bound is"), (&rule.to, bound, "a bound is"), (&rule.every, LENGTHS, "a length is")]
        {
            let Some(expr) = expr else { continue };
            let side = self.side(expr);
            if !self.require(expr.span, &side, wanted, || user.into()) {
                continue;
            }
            let shares_unit = |other: &&Side| {
                let units = [Kinds::STEPS, Kinds::DURATION.or(Kinds::TIME)];
                units.iter().any(|unit| unit.meets(side.known.kinds) && unit.meets(other.known.kinds))
            };
            if let Some(other) = earlier.iter().find(|other| !shares_unit(other)) {
                self.refuse(expr.span, &[&side.known, &other.known], |checker| {
                    let remedy = "measure the whole interval, and `every`, in steps or in time";
                    (format!("{}, but {}", checker.is(&side), checker.is(other)), Some(remedy.into()))
                });
            }
            earlier.push(side);
        }
    }
}
