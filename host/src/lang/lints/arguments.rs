//! A search whose two arguments are the wrong way round, so that it looks for the input in a constant.

use crate::lang::flow::{Flow, Relation, Root, Use};
use crate::lang::source::Problem;
use crate::value::{Short, Value};

pub(super) fn check(flow: &Flow<'_>, found: &mut Vec<Problem>) {
    found.extend(flow.uses.iter().filter_map(|call| swapped(flow, call)));
}

fn swapped(flow: &Flow<'_>, call: &Use<'_>) -> Option<Problem> {
    let (second, could_be_second): (&str, fn(&str) -> bool) = match call.name {
        "matches" | "find" | "replace" => ("the regex", |_| true),
        "contains" | "mentions" | "starts_with" | "ends_with" => ("the part to look for", |_| true),
        "in_domain" => ("the domain", |_| true),
        // To ask whether an agent's own glob or range reaches a fixed place is right.
        "glob" => ("the glob", |text| text.contains(['*', '?'])),
        "in_cidr" => ("the range", |text| text.contains('/')),
        _ => return None,
    };
    let [first, other, ..] = &call.args[..] else { return None };
    if other.is_constant() || matches!(other.root, Root::Row(Relation::Fact(_), _)) {
        return None;
    }
    // A fact may well hold the text that is to be searched for some part.
    if !first.is_constant() && second == "the part to look for" {
        return None;
    }
    let constants = flow.constants(first);
    let is_plausible = |value: &Value| value.as_str().is_some_and(could_be_second);
    let example = constants.first().filter(|_| constants.iter().all(is_plausible))?;
    let message = format!("`{}` takes {second} second, so this tests the constant {}", call.name, Short(example));
    Some(Problem::warning(call.spot.span, message, "swap the first two arguments"))
}
