//! What the sandbox needs to know to load a plugin.

use std::{path::PathBuf, time::Duration};

use crate::value::Text;

pub(crate) const DEFAULT_FUEL: u64 = 50_000_000;
pub(crate) const DEFAULT_MEMORY: usize = 128 << 20;
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PluginSpec {
    pub name: Text,
    /// The first is the manifest's `path`, under the name `default`.
    pub variants: Vec<VariantSpec>,
    pub reads: Vec<Text>,
    pub effects: Vec<Text>,
    pub fuel: u64,
    pub memory_bytes: usize,
    pub timeout: Duration,
    pub isolation: Isolation,
    /// A JSON object.
    pub settings: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct VariantSpec {
    pub name: Text,
    pub path: PathBuf,
    /// Lower-case hex.
    pub sha256: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Isolation {
    /// Instances are kept and reused, across agents.
    Shared,
    /// Every call gets a fresh instance.
    Call,
}
