//! Sets of kinds of value: what a parameter accepts, and what a function may give.

use crate::value::Value;

/// A set of the kinds that `kind(X)` tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kinds(u16);

const NAMES: [&str; 9] = ["null", "boolean", "number", "text", "time", "duration", "steps", "list", "record"];

impl Kinds {
    pub const NULL: Kinds = Kinds(1);
    pub const BOOLEAN: Kinds = Kinds(1 << 1);
    pub const NUMBER: Kinds = Kinds(1 << 2);
    pub const TEXT: Kinds = Kinds(1 << 3);
    pub const TIME: Kinds = Kinds(1 << 4);
    pub const DURATION: Kinds = Kinds(1 << 5);
    pub const STEPS: Kinds = Kinds(1 << 6);
    pub const LIST: Kinds = Kinds(1 << 7);
    pub const RECORD: Kinds = Kinds(1 << 8);
    pub const ANY: Kinds = Kinds((1 << NAMES.len()) - 1);

    /// The one kind that a value has.
    pub fn of(value: &Value) -> Kinds {
        match value {
            Value::Null => Kinds::NULL,
            Value::Bool(_) => Kinds::BOOLEAN,
            Value::Int(_) | Value::Float(_) => Kinds::NUMBER,
            Value::Text(_) => Kinds::TEXT,
            Value::Time(_) => Kinds::TIME,
            Value::Duration(_) => Kinds::DURATION,
            Value::Steps(_) => Kinds::STEPS,
            Value::List(_) => Kinds::LIST,
            Value::Record(_) => Kinds::RECORD,
        }
    }

    pub const fn or(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }

    /// Whether the two have a kind in common.
    pub const fn meets(self, other: Kinds) -> bool {
        self.0 & other.0 != 0
    }

    /// Each kind in the set, as `kind(X)` names it.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().enumerate().filter(move |(bit, _)| self.meets(Kinds(1 << bit))).map(|(_, name)| name)
    }
}
