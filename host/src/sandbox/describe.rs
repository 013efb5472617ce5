//! Checks what a component says that it offers, before any rule relies on it.

use super::{load::Refusal, wire};
use crate::lang::{FunctionKind, Signature};

const MAX_FUNCTIONS: usize = 1024;
const MAX_NAME_BYTES: usize = 128;

pub(super) fn check(described: Vec<wire::Signature>) -> Result<Vec<Signature>, Refusal> {
    let refuse =
        |what: String| Err(Refusal::new(format!("describes {what}"), "correct the plugin's list of functions"));
    if described.len() > MAX_FUNCTIONS {
        return refuse(format!("more than {MAX_FUNCTIONS} functions"));
    }
    let mut functions: Vec<Signature> = Vec::new();
    for wire::Signature { name, kind, inputs, outputs, doc } in described {
        let kind = match kind {
            wire::Kind::Predicate => FunctionKind::Predicate,
            wire::Kind::Evaluator => FunctionKind::Evaluator,
            wire::Kind::Repair => FunctionKind::Repair,
        };
        if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
            return refuse(format!("a function whose name is not 1 to {MAX_NAME_BYTES} bytes of printable text"));
        } else if functions.iter().any(|function| *function.name == name) {
            return refuse(format!("`{name}` twice"));
        } else if outputs > 0 && kind != FunctionKind::Evaluator {
            return refuse(format!("outputs for `{name}`, which is not an evaluator"));
        }
        let inputs = inputs.into();
        let outputs = outputs.into();
        functions.push(Signature { name: name.into(), kind, inputs, outputs, doc: wire::one_line(&doc) });
    }
    Ok(functions)
}

/// The position in `offered` of each function in `wanted`. Rules are checked once, so the shapes must be the same.
pub(super) fn locate(wanted: &[Signature], offered: &[Signature]) -> Result<Vec<u32>, Refusal> {
    let hint = "a variant must offer every function of the default, with the same kind, inputs and outputs";
    let locate_one = |wanted: &Signature| match (0..).zip(offered).find(|(_, found)| found.name == wanted.name) {
        Some((index, found)) if shape(found) == shape(wanted) => Ok(index),
        Some((_, found)) => {
            Err(Refusal::new(format!("has `{}` as {}, not {}", wanted.name, shape(found), shape(wanted)), hint))
        }
        None => Err(Refusal::new(format!("lacks the function `{}`", wanted.name), hint)),
    };
    wanted.iter().map(locate_one).collect()
}

fn shape(Signature { kind, inputs, outputs, .. }: &Signature) -> String {
    match kind {
        FunctionKind::Predicate => format!("a predicate of {inputs}"),
        FunctionKind::Evaluator => format!("an evaluator from {inputs} to {outputs}"),
        FunctionKind::Repair => format!("a repair of {inputs}"),
    }
}

#[cfg(test)]
mod tests {
    use super::{wire::Kind::*, *};

    fn checked(functions: &[(&str, wire::Kind, u8, u8)]) -> Result<Vec<Signature>, String> {
        let described = functions.iter().map(|&(name, kind, inputs, outputs)| wire::Signature {
            name: name.into(),
            kind,
            inputs,
            outputs,
            doc: String::new(),
        });
        check(described.collect()).map_err(|refusal| refusal.message)
    }

    #[test]
    fn refuses_a_list_that_rules_could_not_use() {
        assert_eq!(checked(&[("a", Predicate, 1, 0), ("a", Repair, 1, 0)]).unwrap_err(), "describes `a` twice");
        assert!(checked(&[("a", Predicate, 1, 1)]).unwrap_err().contains("not an evaluator"));
        assert!(checked(&[("a\n", Predicate, 1, 0)]).unwrap_err().contains("printable"));
        assert!(checked(&[("a", Predicate, 1, 0); 1025]).unwrap_err().contains("more than 1024"));
    }

    #[test]
    fn a_variant_may_reorder_and_add_but_not_drop_or_reshape() {
        let wanted = checked(&[("a", Predicate, 1, 0), ("b", Evaluator, 1, 2)]).unwrap();
        let located = |offered| locate(&wanted, &checked(offered).unwrap()).map_err(|refusal| refusal.message);
        assert_eq!(located(&[("c", Repair, 0, 0), ("b", Evaluator, 1, 2), ("a", Predicate, 1, 0)]), Ok(vec![2, 1]));
        assert_eq!(located(&[("a", Predicate, 1, 0)]).unwrap_err(), "lacks the function `b`");
        assert_eq!(located(&[("a", Repair, 1, 0)]).unwrap_err(), "has `a` as a repair of 1, not a predicate of 1");
    }
}
