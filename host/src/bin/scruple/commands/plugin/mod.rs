//! `scruple plugin`: tools for those who write or vet a plugin.

mod build;
mod call;
mod inspect;
mod new;

use std::path::Path;

use crate::{Failure, Verdict, print_diagnostics};

/// Work with a plugin outside any policy
#[derive(clap::Args)]
pub struct Plugin {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    New(new::New),
    Build(build::Build),
    Inspect(inspect::Inspect),
    Call(call::Call),
}

impl Plugin {
    pub fn run(self) -> Result<Verdict, Failure> {
        match self.command {
            Command::New(new) => new.run(),
            Command::Build(build) => build.run(),
            Command::Inspect(inspect) => inspect.run(),
            Command::Call(call) => call.run(),
        }
    }
}

/// Loads a plugin, and prints why if it is refused.
fn load(file: &Path, settings: &str) -> Result<scruple::Plugin, Failure> {
    scruple::Plugin::load(file, settings).map_err(|error| {
        print_diagnostics(error.diagnostics());
        Failure::Unusable(format!("{} was refused", file.display()))
    })
}
