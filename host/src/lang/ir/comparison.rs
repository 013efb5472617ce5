//! The six comparisons. Equality works across kinds, and order only within one.

use super::Machine;
use crate::value::{Short, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub fn named(symbol: &str) -> Option<Comparison> {
        use Comparison::*;
        let all =
            [("==", Equal), ("!=", NotEqual), ("<", Less), ("<=", LessOrEqual), (">", Greater), (">=", GreaterOrEqual)];
        all.into_iter().find(|(name, _)| *name == symbol).map(|(_, comparison)| comparison)
    }

    #[inline]
    pub fn holds(self, left: &Value, right: &Value, machine: &mut Machine) -> Result<bool, String> {
        let order = match (left, right) {
            (Value::Int(a), Value::Int(b)) => a.cmp(b),
            _ if left.same_kind(right) || matches!(self, Comparison::Equal | Comparison::NotEqual) => {
                machine.charge_for(right);
                left.cmp(right)
            }
            _ => return Err(incomparable(left, right)),
        };
        Ok(match self {
            Comparison::Equal => order.is_eq(),
            Comparison::NotEqual => order.is_ne(),
            Comparison::Less => order.is_lt(),
            Comparison::LessOrEqual => order.is_le(),
            Comparison::Greater => order.is_gt(),
            Comparison::GreaterOrEqual => order.is_ge(),
        })
    }
}

#[cold]
fn incomparable(left: &Value, right: &Value) -> String {
    format!("cannot compare {} ({}) with {} ({})", Short(left), left.kind(), Short(right), right.kind())
}
