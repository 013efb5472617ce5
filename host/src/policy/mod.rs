//! Loads a policy: its manifest, its plugins, its rules and its scenarios. Nothing here runs one.
//!
//! The files are read once into a [`Bundle`], and all else is made from those bytes: the version is their hash, and a
//! state file keeps them, so that recovery has the very policy that its journal was written under. The sandbox starts
//! the plugins first, since the rules are checked against their lists of functions.

mod declaration;
mod encoding;
mod fact_files;
mod files;
mod manifest;
pub(crate) mod scenarios;
mod stamps;

use std::path::{Path, PathBuf};
use std::{cell::RefCell, fmt, sync::Arc, sync::OnceLock};

use sha2::{Digest, Sha256};

pub use self::declaration::Declaration;
pub use self::files::format_rules_file;
pub(crate) use self::files::{Bundle, file_error};
use self::manifest::Manifest;
use self::scenarios::TestReport;
pub(crate) use self::stamps::FileStamps;
use crate::lang::{self, Diagnostic, Environment, PolicyError, Source};
use crate::monitor::{Cost, Limits, Program, Settings};
use crate::output::Version;
use crate::sandbox::{MAX_COMPONENT_BYTES, Sandbox};
use crate::value::Text;

const MANIFEST: &str = "policy.toml";

/// Checked rules with their plugins, ready to run. Cloning one is cheap.
#[derive(Clone)]
pub struct Policy(pub(crate) Arc<Loaded>);

/// A policy that has loaded without an error. Only `tested` is filled in later, so engines share one freely.
pub(crate) struct Loaded {
    name: String,
    pub version: Version,
    pub bundle: Bundle,
    /// The files of scenarios. They are no part of the version, and a fault in one does not stop the policy loading.
    pub tests: Vec<Result<Source, Diagnostic>>,
    /// How the scenarios went, once they have been run.
    pub tested: OnceLock<Result<TestReport, PolicyError>>,
    pub audit: manifest::AuditSettings,
    pub program: Program,
    pub sandbox: Sandbox,
}

impl Policy {
    /// Loads a folder that has a `policy.toml`, such a manifest itself, or one `.rules` file.
    ///
    /// # Errors
    ///
    /// If a file cannot be read, or the manifest, a plugin or the rules are at fault.
    pub fn load(path: impl AsRef<Path>) -> Result<Policy, PolicyError> {
        let path = path.as_ref();
        let entry = if path.is_dir() { path.join(MANIFEST) } else { path.into() };
        Policy::from_bundle(Bundle { entry, ..Bundle::default() })
    }

    /// Checks the text of some rules. They get the default settings, and no plugins.
    ///
    /// # Errors
    ///
    /// If the rules are at fault.
    pub fn parse(rules: &str) -> Result<Policy, PolicyError> {
        let entry = PathBuf::from("policy.rules");
        let files = vec![(entry.clone(), rules.as_bytes().to_vec().into())];
        Policy::from_bundle(Bundle { entry, rules: Vec::new(), files, is_sealed: true })
    }

    /// Loads the files that a sealed bundle holds, or reads them into one that is not sealed.
    pub(crate) fn from_bundle(mut bundle: Bundle) -> Result<Policy, PolicyError> {
        let entry = bundle.entry.clone();
        let stem = |path: &Path| path.file_stem().map(|stem| stem.to_string_lossy().into_owned());
        let first = bundle.text(&entry)?;
        let (manifest, manifest_source, sources) = if entry.extension().is_some_and(|extension| extension == "toml") {
            let mut manifest = manifest::parse(&first.path, &first.text, bundle.folder())?;
            manifest.name = manifest.name.or_else(|| stem(std::path::absolute(&entry).ok()?.parent()?));
            let sources = read_rules(&manifest, &mut bundle)?;
            (manifest, Some(first), sources)
        } else {
            (Manifest { name: stem(&entry), ..Manifest::default() }, None, vec![first])
        };
        let mut hasher = Sha256::new();
        for source in manifest_source.iter().chain(&sources) {
            hasher.update(Sha256::digest(source.text.as_bytes()));
        }

        let tests = if bundle.is_sealed { Vec::new() } else { files::tests_beside(&entry) };
        let tests = tests.iter().map(|path| Bundle { entry: entry.clone(), ..Bundle::default() }.text(path)).collect();
        let bundle = RefCell::new(bundle);
        let sandbox = Sandbox::load(&manifest.plugins, &|path| bundle.borrow_mut().bytes(path, MAX_COMPONENT_BYTES))?;
        for digest in sandbox.digests() {
            hasher.update(digest);
        }
        let facts_from_files: Vec<Text> = manifest.facts.iter().map(|(name, _)| name.clone()).collect();
        let environment = Environment {
            facts_from_files: &facts_from_files,
            plugins: sandbox.infos(),
            constants: &manifest.constants,
            zone: &manifest.timezone,
            manifest: manifest_source.as_ref(),
        };
        let mut rules = lang::check(sources, &environment).map_err(PolicyError)?;
        let mut bundle = bundle.into_inner();
        for (&fact, (_, path)) in rules.facts_from_files.iter().zip(&manifest.facts) {
            let contents = fact_files::read(&mut bundle, path, &rules.facts[fact], &manifest.timezone, &mut hasher)?;
            rules.initial.extend(contents.rows.into_iter().map(|row| (fact, row)));
            rules.warnings.extend(contents.warning);
        }
        lang::lint(&mut rules, manifest.deny_by_default);
        let program = Program::new(rules, settings(&manifest));
        let name = manifest.name.unwrap_or_else(|| "policy".into());
        let version = Version::of(&hasher.finalize().into());
        Ok(Policy(Arc::new(Loaded {
            name,
            version,
            program,
            sandbox,
            audit: manifest.audit,
            bundle,
            tests,
            tested: OnceLock::new(),
        })))
    }

    /// Twelve hexadecimal digits that change with the content of any of its files. Every output names it.
    pub fn version(&self) -> &str {
        self.0.version.as_str()
    }

    /// The files that it was loaded from: the manifest, the rules, the plugins and the files of facts.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let paths = self.0.bundle.files.iter().map(|(path, _)| path.as_path());
        paths.filter(|path| !self.0.bundle.is_sealed && crate::sandbox::standard::name_of(path).is_none())
    }

    /// The plugins that `other` lacks, or has with other code or settings.
    pub(crate) fn plugins_unlike(&self, other: &Policy) -> Vec<Text> {
        fn plugins(policy: &Policy) -> impl Iterator<Item = (&Text, &[u8; 32])> {
            policy.0.sandbox.infos().iter().map(|info| &info.name).zip(policy.0.sandbox.digests())
        }
        plugins(self).filter(|own| plugins(other).all(|others| others != *own)).map(|(name, _)| name.clone()).collect()
    }

    /// The manifest's `name`, or else that of the folder or file.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What looks like a mistake, though the policy loads.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.program.rules.warnings
    }

    /// What each reaction and each rule scans, and what history it keeps.
    pub fn costs(&self) -> Vec<Cost> {
        self.0.program.costs()
    }

    /// The names of the rules, in source order.
    pub fn rule_names(&self) -> impl Iterator<Item = &str> {
        self.0.program.rules.rules.iter().map(|rule| rule.name.as_str())
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy").field("name", &self.name()).field("version", &self.version()).finish_non_exhaustive()
    }
}

fn read_rules(manifest: &Manifest, bundle: &mut Bundle) -> Result<Vec<Source>, Diagnostic> {
    if !bundle.is_sealed {
        bundle.rules = files::matching(&manifest.rules, bundle.folder(), &bundle.entry)?;
    }
    let paths = bundle.rules.clone();
    let mut bytes = 0;
    let read = |path: &PathBuf| {
        let source = bundle.text(path)?;
        bytes += source.text.len();
        if bytes > files::MAX_BYTES { Err(files::too_large().in_file(source.path)) } else { Ok(source) }
    };
    paths.iter().map(read).collect()
}

fn settings(manifest: &Manifest) -> Settings {
    let given = manifest.limits;
    let usual = Limits::default();
    // Rows are numbered in 32 bits, and an agent may hold twice its limit.
    let size = |given: Option<u64>, usual| given.map_or(usual, |given| given.min(1 << 30) as usize);
    let count = |given: Option<u64>, usual| given.map_or(usual, |given| usize::try_from(given).unwrap_or(usize::MAX));
    Settings {
        deny_by_default: manifest.deny_by_default,
        zone: manifest.timezone.clone(),
        default_every: manifest.default_every,
        approval_lasts: manifest.approval_lasts,
        keep_history: manifest.keep_history,
        keep_history_bytes: manifest.keep_history_bytes,
        redact: manifest.audit.redact.clone(),
        on_edit: manifest.on_edit,
        limits: Limits {
            facts: size(given.facts, usual.facts),
            instances: size(given.instances, usual.instances),
            history: size(given.history, usual.history),
            bytes: count(given.bytes, usual.bytes),
            agents: count(given.agents, usual.agents),
            work: count(given.work, usual.work),
            clock_jump: count(given.clock_jump, usual.clock_jump),
            time: given.time.unwrap_or(usual.time),
        },
    }
}
