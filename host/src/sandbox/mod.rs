//! Runs plugins as WebAssembly components, under limits.

pub(crate) mod spec;
