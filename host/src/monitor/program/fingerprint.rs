//! A digest of all that the numbers in an image's bookkeeping rest on: those of rules, block plans, slots and regions.
//!
//! Another release may plan the same rules differently. A region would then name the wrong part of a condition, and a
//! violation would be missed. So bookkeeping is used only under the fingerprint that it was taken with.

use std::fmt::Write;

use sha2::{Digest, Sha256};

use super::Program;
use crate::lang::ir::{Op, OpKind, RuleBody};

/// Raise this when timers, suspects or the agenda come to mean something else in a way that the plans do not show.
const REVISION: u32 = 1;

impl Program {
    pub(in crate::monitor) fn fingerprint(&self) -> &str {
        self.fingerprint.get_or_init(|| {
            let digest = Sha256::digest(self.outline());
            digest.iter().take(12).map(|byte| format!("{byte:02x}")).collect()
        })
    }

    fn outline(&self) -> String {
        let owners: Vec<_> = self.blocks.iter().map(|plan| plan.rule).collect();
        let mut text = format!("{REVISION} {owners:?}");
        for (rule, plan) in self.rules.rules.iter().zip(&self.temporals) {
            _ = write!(text, "\n{:?}", rule.name);
            let RuleBody::Temporal(temporal) = &rule.body else { continue };
            _ = write!(text, "{:?} {}", temporal.bindings, plan.unless.starts_once);
            for query in temporal.context.iter().chain([&temporal.condition]) {
                outline_ops(&query.body, &mut text);
            }
            for narrowed in &plan.narrowed {
                _ = write!(text, "{:?}{:?}{:?}", narrowed.target, narrowed.way, narrowed.given);
            }
        }
        text
    }
}

/// Which literal is where, and which slots it uses.
fn outline_ops(ops: &[Op], text: &mut String) {
    text.push('(');
    for op in ops {
        if let Some(site) = &op.site {
            _ = write!(text, "{:?}", site.span);
        }
        text.push(match op.kind {
            OpKind::Or { .. } => '|',
            OpKind::Not(_) => '!',
            _ => ',',
        });
        if op.bodies().is_empty() {
            _ = write!(text, "{:?}", op.binds());
            op.clone().visit_slots(&mut |slot| _ = write!(text, " {slot}"));
        }
        for body in op.bodies() {
            outline_ops(body, text);
        }
    }
    text.push(')');
}
