//! `scruple check`: finds a policy's mistakes before any agent runs under it.

use std::{fmt::Write, path::PathBuf};

use scruple::Cost;

use crate::terminal::{Escaped, counted};
use crate::{Failure, Verdict, load_policy, print, subscriber};

/// Report a policy's errors and warnings without running it
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the policy loads; 2 it does not, or it has a warning under --strict.")]
pub struct Check {
    /// A folder with policy.toml, a manifest, or one .rules file
    #[arg(default_value = ".")]
    policy: PathBuf,
    /// Say for each rule what it scans and what history it keeps
    #[arg(long)]
    cost: bool,
    #[command(flatten)]
    strict: Strict,
}

/// The flag that `check`, `replay` and `test` share.
#[derive(Clone, Copy, clap::Args)]
pub struct Strict {
    /// Exit with status 2 if there is any warning
    #[arg(long)]
    strict: bool,
}

impl Strict {
    /// The outcome of a command that has run to its end, and has printed so many warnings besides any that were logged.
    pub fn judge(self, verdict: Verdict, warnings: usize) -> Result<Verdict, Failure> {
        match warnings as u64 + subscriber::warnings_logged() {
            count if self.strict && count > 0 => {
                Err(Failure::Unusable(format!("{}, and `--strict` allows none", counted(count, "warning"))))
            }
            _ => Ok(verdict),
        }
    }
}

impl Check {
    pub fn run(self) -> Result<Verdict, Failure> {
        let policy = load_policy(&self.policy)?;
        if self.cost {
            policy.costs().iter().try_for_each(|cost| print(&describe(cost)))?;
        }
        let rules = counted(policy.rule_names().count() as u64, "rule");
        let warnings = counted(policy.warnings().len() as u64, "warning");
        print(&format!("{}: {rules}, {warnings}\n", Escaped(policy.name())))?;
        self.strict.judge(Verdict::Clean, policy.warnings().len())
    }
}

fn describe(cost: &Cost) -> String {
    let mut text = format!("{} ({}:{})\n", Escaped(&cost.name), Escaped(&cost.file), cost.line);
    for (verb, items, none) in [("scans", &cost.scans, "nothing"), ("keeps", &cost.keeps, "no history")] {
        for item in items.iter().map(String::as_str).chain(items.is_empty().then_some(none)) {
            _ = writeln!(text, "  {verb} {}", Escaped(item));
        }
    }
    text + "\n"
}
