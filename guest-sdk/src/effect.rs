//! What a repair asks for.

use crate::{
    Duration, IntoRow,
    row::into_values,
    value::same,
    wire::{self, Value},
};

/// One change that a repair asks for. Its name must be among the plugin's `effects` in the manifest.
///
/// The host applies all of a repair's effects or none. Arguments that cannot be sent fail the call.
#[derive(Clone, Debug)]
pub struct Effect(pub(crate) Result<wire::Effect, String>);

impl Effect {
    /// Attempts an action, as `do` does. It still has to pass the gate.
    pub fn act(name: &str, args: impl IntoRow) -> Effect {
        Effect(atom(name, args).map(wire::Effect::Act))
    }

    /// Asserts a fact.
    pub fn assert(name: &str, args: impl IntoRow) -> Effect {
        Effect(atom(name, args).map(wire::Effect::AssertFact))
    }

    /// Retracts the facts that match. [`Any`](crate::Any) matches any argument.
    pub fn retract(name: &str, matching: impl IntoRow) -> Effect {
        Effect(pattern(name, matching).map(wire::Effect::RetractFacts))
    }

    /// Blocks the actions that match, for as long as the violation lasts.
    pub fn block(name: &str, matching: impl IntoRow) -> Effect {
        Effect::blocking(name, matching, None)
    }

    /// Blocks the actions that match, for a time.
    pub fn block_for(name: &str, matching: impl IntoRow, duration: Duration) -> Effect {
        Effect::blocking(name, matching, Some(duration.as_nanos()))
    }

    fn blocking(name: &str, matching: impl IntoRow, nanoseconds: Option<i64>) -> Effect {
        Effect(pattern(name, matching).map(|actions| wire::Effect::Block(wire::Blocking { actions, nanoseconds })))
    }
}

pub(crate) fn atom(name: &str, args: impl IntoRow) -> Result<wire::Atom, String> {
    Ok(wire::Atom { name: name.into(), args: into_values(args).map_err(|error| format!("`{name}`: {error}"))? })
}

pub(crate) fn pattern(name: &str, args: impl IntoRow) -> Result<wire::Pattern, String> {
    Ok(wire::Pattern { name: name.into(), args: args.into_pattern().map_err(|error| format!("`{name}`: {error}"))? })
}

/// For tests. An effect that cannot be sent equals nothing.
impl PartialEq for Effect {
    fn eq(&self, other: &Effect) -> bool {
        use wire::Effect::{Act, AssertFact, Block, RetractFacts};
        match (&self.0, &other.0) {
            (Ok(Act(a)), Ok(Act(b))) | (Ok(AssertFact(a)), Ok(AssertFact(b))) => {
                a.name == b.name && pairwise(&a.args, &b.args, same)
            }
            (Ok(RetractFacts(a)), Ok(RetractFacts(b))) => same_pattern(a, b),
            (Ok(Block(a)), Ok(Block(b))) => a.nanoseconds == b.nanoseconds && same_pattern(&a.actions, &b.actions),
            _ => false,
        }
    }
}

fn same_pattern(a: &wire::Pattern, b: &wire::Pattern) -> bool {
    let same_slot = |a: &Option<Value>, b: &Option<Value>| match (a, b) {
        (Some(a), Some(b)) => same(a, b),
        _ => a.is_none() && b.is_none(),
    };
    a.name == b.name && pairwise(&a.args, &b.args, same_slot)
}

fn pairwise<T>(a: &[T], b: &[T], agree: impl Fn(&T, &T) -> bool) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agree(a, b))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Any;

    #[test]
    fn effects_compare_as_rules_would() {
        assert_eq!(Effect::act("pay", ("ann", 1)), Effect::act("pay", ("ann", 1.0)));
        assert_ne!(Effect::act("pay", 1), Effect::act("pay", 2));
        assert_ne!(Effect::act("pay", 1), Effect::assert("pay", 1));
        assert_ne!(Effect::retract("goal", Any), Effect::retract("goal", "x"));
        assert_ne!(Effect::block("pay", Any), Effect::block_for("pay", Any, Duration::from_secs(1)));
    }

    #[test]
    fn a_wildcard_cannot_be_asserted() {
        assert_eq!(Effect::assert("goal", Any).0.unwrap_err(), "`goal`: `Any` can only stand in a pattern");
    }
}
