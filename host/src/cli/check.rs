//! `scruple check`: finds a policy's mistakes before any agent runs under it.

use std::path::PathBuf;

use super::terminal::{Escaped, counted};
use super::{Failure, Verdict, load_policy, print};

/// Report a policy's errors and warnings without running it
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the policy loads, with or without warnings; 2 it does not.")]
pub struct Check {
    /// A folder with policy.toml, a manifest, or one .rules file
    policy: PathBuf,
}

impl Check {
    pub(super) fn run(self) -> Result<Verdict, Failure> {
        let policy = load_policy(&self.policy)?;
        let rules = counted(policy.rule_names().count() as u64, "rule");
        let warnings = counted(policy.warnings().len() as u64, "warning");
        print(&format!("{}: {rules}, {warnings}\n", Escaped(policy.name())))?;
        Ok(Verdict::Clean)
    }
}
