//! What the sandbox needs to know to load a plugin.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use sha2::{Digest, Sha256};

use crate::value::Text;

pub(super) const DEFAULT_FUEL: u64 = 50_000_000;
pub(crate) const DEFAULT_MEMORY: usize = 128 << 20;
const DEFAULT_TIMEOUT: Duration = Duration::from_millis(250);

/// The `fuel` and `timeout` of a component that is given none. A standard plugin must get through a megabyte of text.
pub(crate) fn default_limits(path: &Path) -> (u64, Duration) {
    if super::standard::name_of(path).is_some() {
        (1_000_000_000, Duration::from_secs(5))
    } else {
        (DEFAULT_FUEL, DEFAULT_TIMEOUT)
    }
}

/// One `[plugins.NAME]` table of the manifest, with its defaults filled in.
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
    /// Compiled code is never cached in here. `None` for a plugin that is loaded on its own.
    pub policy_folder: Option<PathBuf>,
}

impl PluginSpec {
    /// A plugin outside any policy: one file, no grants, no settings and the default limits.
    pub(super) fn alone(name: Text, path: PathBuf) -> PluginSpec {
        let (fuel, timeout) = default_limits(&path);
        PluginSpec {
            name,
            variants: vec![VariantSpec { name: "default".into(), path, sha256: None }],
            reads: Vec::new(),
            effects: Vec::new(),
            fuel,
            memory_bytes: DEFAULT_MEMORY,
            timeout,
            isolation: Isolation::Shared,
            settings: "{}".into(),
            policy_folder: None,
        }
    }

    /// One hash over all that decides what the plugin does, given the hash of each variant's file.
    pub(super) fn digest<'a>(&self, files: impl Iterator<Item = &'a [u8; 32]>) -> [u8; 32] {
        let PluginSpec { name, variants, reads, effects, fuel, memory_bytes, timeout, isolation, settings, .. } = self;
        let mut hash = Sha256::new();
        let mut add = |part: &[u8]| {
            hash.update((part.len() as u64).to_le_bytes());
            hash.update(part);
        };
        let counts = format!("{} {} {}", variants.len(), reads.len(), effects.len());
        let limits = format!("{fuel} {memory_bytes} {} {}", timeout.as_nanos(), *isolation as u8);
        for part in [name.as_str(), &counts, &limits, settings] {
            add(part.as_bytes());
        }
        for name in variants.iter().map(|variant| &variant.name).chain(reads).chain(effects) {
            add(name.as_bytes());
        }
        for file in files {
            add(file);
        }
        hash.finalize().into()
    }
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
