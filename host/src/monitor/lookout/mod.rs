//! Watches for the mistakes in a policy that only its inputs can show.

/// What one engine has seen under one version of a policy.
pub(crate) struct Lookout;
