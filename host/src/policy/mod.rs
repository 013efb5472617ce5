//! Loads a policy: its manifest, its plugins and its rules.

mod files;
pub(crate) mod manifest;

use std::{fmt, path::Path, sync::Arc};

use self::manifest::Manifest;
use crate::error::PolicyError;
use crate::lang::{self, Diagnostic, Environment, Source};
use crate::monitor::{Cost, Limits, Program, Settings};
use crate::sandbox::Sandbox;

const MANIFEST: &str = "policy.toml";

/// Checked rules with their plugins, ready to run. Cloning one is cheap.
#[derive(Clone)]
pub struct Policy(pub(crate) Arc<Loaded>);

pub(crate) struct Loaded {
    name: String,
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
        let given = path.as_ref();
        let path = if given.is_dir() { &given.join(MANIFEST) } else { given };
        let folder = path.parent().unwrap_or(Path::new(""));
        let source = files::read(path, folder)?;
        let stem = |path: &Path| path.file_stem().map(|stem| stem.to_string_lossy().into_owned());
        if path.extension().is_none_or(|extension| extension != "toml") {
            return Policy::build(Manifest { name: stem(path), ..Manifest::default() }, None, vec![source]);
        }
        let mut manifest = manifest::parse(&source.path, &source.text, folder)?;
        manifest.name = manifest.name.or_else(|| stem(std::path::absolute(path).ok()?.parent()?));
        let (mut sources, mut bytes) = (Vec::new(), 0);
        for file in files::matching(&manifest.rules, folder, path)? {
            let rules = files::read(&file, folder)?;
            bytes += rules.text.len();
            if bytes > files::MAX_BYTES {
                return Err(files::too_large().in_file(rules.path).into());
            }
            sources.push(rules);
        }
        Policy::build(manifest, Some(&source), sources)
    }

    /// Checks the text of some rules. They get the default settings, and no plugins.
    ///
    /// # Errors
    ///
    /// If the rules are at fault.
    pub fn parse(rules: &str) -> Result<Policy, PolicyError> {
        if rules.len() > files::MAX_BYTES {
            return Err(files::too_large().into());
        }
        let source = Source { name: "policy.rules".into(), path: "policy.rules".into(), text: rules.into() };
        Policy::build(Manifest::default(), None, vec![source])
    }

    fn build(
        manifest: Manifest,
        manifest_source: Option<&Source>,
        sources: Vec<Source>,
    ) -> Result<Policy, PolicyError> {
        let sandbox = Sandbox::load(&manifest.plugins)?;
        let environment = Environment {
            plugins: sandbox.infos(),
            constants: &manifest.constants,
            zone: &manifest.timezone,
            manifest: manifest_source,
        };
        let rules = lang::check(sources, &environment).map_err(PolicyError)?;
        let program = Program::new(rules, settings(&manifest));
        Ok(Policy(Arc::new(Loaded { name: manifest.name.unwrap_or_else(|| "policy".into()), program, sandbox })))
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
        f.debug_struct("Policy").field("name", &self.name()).finish_non_exhaustive()
    }
}

fn settings(manifest: &Manifest) -> Settings {
    let (given, usual) = (manifest.limits, Limits::default());
    // Rows are numbered in 32 bits, and an agent may hold twice its limit.
    let size = |given: Option<u64>, usual| given.map_or(usual, |given| given.min(1 << 30) as usize);
    let count = |given: Option<u64>, usual| given.map_or(usual, |given| usize::try_from(given).unwrap_or(usize::MAX));
    Settings {
        deny_by_default: manifest.deny_by_default,
        zone: manifest.timezone.clone(),
        default_every: manifest.default_every,
        keep_history: manifest.keep_history,
        limits: Limits {
            facts: size(given.facts, usual.facts),
            instances: size(given.instances, usual.instances),
            history: size(given.history, usual.history),
            agents: count(given.agents, usual.agents),
            work: count(given.work, usual.work),
            clock_jump: count(given.clock_jump, usual.clock_jump),
        },
    }
}
