//! What arithmetic gives. Each operator is tried on one value of each kind, so this cannot disagree with it.

use foldhash::HashMap;

use super::Checker;
use super::findings::{Side, remedy};
use super::known::{Known, without_null};
use crate::lang::builtins::Kinds;
use crate::lang::ir::{Arithmetic, Expr, Machine};
use crate::lang::source::Span;
use crate::value::{SECOND, Time, Value};

/// No operator but the index takes any other kind.
const SAMPLES: [Value; 5] =
    [Value::Int(2), Value::Float(1.5), Value::Time(Time(SECOND)), Value::Duration(SECOND), Value::Steps(2)];

/// Which of the samples stand for a value.
type Samples = [bool; SAMPLES.len()];

/// The results so far. There is none where the operator takes no pair of the samples.
#[derive(Default)]
pub(super) struct Operators(HashMap<(u8, Samples, Samples), Option<Known>>);

fn samples(known: &Known) -> Samples {
    SAMPLES.map(|sample| known.kinds.meets(Kinds::of(&sample)) && Known::value(&sample).clash(known).is_none())
}

impl Operators {
    fn result(&mut self, operation: Arithmetic, left: &Known, right: &Known) -> Option<Known> {
        let chosen = |samples: Samples| SAMPLES.into_iter().zip(samples).filter(|(_, is)| *is).map(|(value, _)| value);
        let apply = |(left, right): (Value, Value)| {
            let keeps_whole = matches!((&left, &right), (Value::Int(_), Value::Int(_)));
            let expr = Expr::Arithmetic(operation, [Expr::Const(left), Expr::Const(right)].into());
            Some(match expr.value(&[], &mut Machine { now: Time(0), work: i64::MAX }).ok()? {
                Value::Int(_) if keeps_whole && operation != Arithmetic::Divide => Known::whole(),
                other => Known::of(Kinds::of(&other)),
            })
        };
        let [left, right] = [left, right].map(samples);
        let pairs = chosen(left).flat_map(|a| chosen(right).map(move |b| (a.clone(), b)));
        let compute = || pairs.filter_map(apply).reduce(|all, one| all.or(&one));
        self.0.entry((operation as u8, left, right)).or_insert_with(compute).clone()
    }
}

impl Checker<'_, '_> {
    pub(super) fn arithmetic(&mut self, operation: Arithmetic, span: Span, sides: [&Side; 2]) -> Known {
        let values = sides.map(|side| &side.known);
        if let Some(result) = self.operators.result(operation, values[0], values[1]) {
            return result.resting_on(values);
        }
        self.refuse(span, &values, |checker| {
            let kinds = values.map(|known| without_null(known.kinds));
            let with = |kind| values.into_iter().find(|known| without_null(known.kinds) == Some(kind));
            let is_sum = matches!(operation, Arithmetic::Add | Arithmetic::Subtract);
            let advice = match (with(Kinds::TEXT), with(Kinds::NUMBER)) {
                _ if kinds == [Some(Kinds::TEXT); 2] && operation == Arithmetic::Add => {
                    Some("join texts with `text(A, B)`".into())
                }
                (Some(text), _) => remedy(text, Kinds::NUMBER),
                (_, Some(number)) if is_sum && with(Kinds::TIME).or(with(Kinds::DURATION)).is_some() => {
                    remedy(number, Kinds::DURATION)
                }
                _ => None,
            };
            let [left, right] = sides.map(|side| checker.is(side));
            (format!("this arithmetic cannot work, as {left} and {right}"), advice)
        });
        Known::any()
    }
}
