//! Warnings that need the whole policy, checked.

use super::ir::Rules;

/// Adds to the policy's warnings.
pub(crate) fn lint(_rules: &mut Rules, _deny_by_default: bool) {}
