//! `scruple completions`: a script that teaches a shell the commands and their flags.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::{Command, Failure, Verdict, print};

/// Print a script that completes these commands in a shell
#[derive(clap::Args)]
pub struct Completions {
    /// The shell that is to load it
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<Verdict, Failure> {
        // The generator panics if its writer fails, as a closed pipe would.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Command::command(), "scruple", &mut script);
        print(&String::from_utf8_lossy(&script)).map(|()| Verdict::Clean)
    }
}
