//! `scruple state`: looks after a state file, also while engines use it.

use std::io;
use std::path::{Path, PathBuf};

use scruple::{StateError, StateErrorKind, StateFile};

use crate::terminal::{Escaped, Palette, Style, counted, print_to_stderr};
use crate::{Failure, Verdict, print};

/// Back up a state file, check it, or erase an agent from it
#[derive(clap::Args)]
pub struct State {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Copy a state into one new file, as of one moment
    #[command(after_help = "Exit status: 0 the copy is whole and on disk; 2 there is no copy.")]
    Backup {
        /// The file that was given to --state
        file: PathBuf,
        /// The copy, which must not be there yet
        copy: PathBuf,
        /// Copy it even if its newest steps are missing; what those spent can then be spent again
        #[arg(long)]
        stale: bool,
    },
    /// Read all of a state, and rebuild every agent
    #[command(after_help = "Exit status: 0 it is whole; 1 it is damaged; 2 it could not be read.")]
    Verify {
        /// The file that was given to --state
        file: PathBuf,
    },
    /// Erase an agent's state, answers, owed actions and entries in the log
    #[command(after_help = "Exit status: 0 it was erased; 1 the file has nothing of it; 2 the file could not be used.")]
    Forget {
        /// The file that was given to --state
        file: PathBuf,
        /// The agent's name
        agent: String,
    },
}

impl State {
    pub fn run(self) -> Result<Verdict, Failure> {
        match self.command {
            Command::Backup { file, copy, stale } => backup(&file, &copy, stale),
            Command::Verify { file } => verify(&file),
            Command::Forget { file, agent } => forget(&file, &agent),
        }
    }
}

fn unusable(error: StateError) -> Failure {
    Failure::Unusable(error.to_string())
}

fn say(line: &str) -> Result<(), Failure> {
    print(&format!("{}\n", Escaped(line)))
}

fn backup(file: &Path, copy: &Path, is_stale: bool) -> Result<Verdict, Failure> {
    let state = StateFile::open(file).map_err(unusable)?;
    if is_stale { state.backup_stale(copy) } else { state.backup(copy) }.map_err(unusable)?;
    say(&format!("copied {} to {}", file.display(), copy.display()))?;
    Ok(Verdict::Clean)
}

fn verify(file: &Path) -> Result<Verdict, Failure> {
    let palette = Palette::of(&io::stderr());
    let verified = match StateFile::open(file).and_then(|state| state.verify()) {
        Ok(verified) => verified,
        Err(error) if error.kind() == StateErrorKind::Damaged => {
            print_to_stderr(format_args!("{}: {}", palette.paint(Style::Bad, "error"), Escaped(&error.to_string())));
            return Ok(Verdict::Faults);
        }
        Err(error) => return Err(unusable(error)),
    };
    for warning in &verified.warnings {
        print_to_stderr(format_args!("{}: {}", palette.paint(Style::Doubtful, "warning"), Escaped(warning)));
    }
    say(&format!(
        "{} is whole: format {}, {}, {} in the log",
        file.display(),
        verified.format,
        counted(verified.agents, "agent"),
        counted(verified.log_entries, "line"),
    ))?;
    Ok(Verdict::Clean)
}

fn forget(file: &Path, agent: &str) -> Result<Verdict, Failure> {
    let forgotten = StateFile::open(file).and_then(|state| state.forget(agent)).map_err(unusable)?;
    if forgotten == Default::default() {
        say(&format!("{} has nothing of agent {agent:?}", file.display()))?;
        return Ok(Verdict::Faults);
    }
    say(&format!(
        "forgot agent {agent:?}: {}{} and {} of the log",
        if forgotten.had_state { "its state, " } else { "" },
        counted(forgotten.owed, "owed action"),
        counted(forgotten.log_entries, "line"),
    ))?;
    Ok(Verdict::Clean)
}
