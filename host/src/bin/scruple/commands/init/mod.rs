//! `scruple init`: starts a policy from what is known of an agent's actions.

mod folder;
mod from_mcp;
mod from_trace;
mod schema;
mod seen;
mod starter;
mod types;

use std::{ffi::OsString, path::PathBuf};

use self::types::Field;
use crate::terminal::{Escaped, counted};
use crate::{Failure, Verdict, print, trace};

/// Start a policy in a folder, without overwriting anything
#[derive(clap::Args)]
pub struct Init {
    /// The folder, which is made if need be
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Declare the tools of the stdio MCP server whose command follows `--`
    #[arg(long, requires = "server")]
    from_mcp: bool,
    /// The server's command and its arguments
    #[arg(last = true, requires = "from_mcp")]
    server: Vec<OsString>,
    /// Declare the events, actions and facts that this trace contains
    #[arg(long, value_name = "TRACE", conflicts_with = "from_mcp")]
    from_trace: Option<PathBuf>,
    #[command(flatten)]
    reading: trace::Flags,
}

/// An event or an action, as some source describes it. None of its text can be trusted.
struct Declaration {
    is_action: bool,
    name: String,
    about: String,
    parameters: Parameters,
}

enum Parameters {
    Positional(Vec<Field>),
    Fields(Vec<Field>),
    /// Those of a fact, and how many of them come after its key.
    Columns(Vec<Field>, usize),
}

impl Parameters {
    /// Those of a tool's result, in the form that has the same fields whatever the tool returns.
    fn of_result() -> Parameters {
        Parameters::Fields(["tool", "args", "text", "data"].map(Field::untyped).into())
    }
}

impl Init {
    pub fn run(self) -> Result<Verdict, Failure> {
        if !self.from_mcp && self.from_trace.is_none() {
            return starter::write(&self.dir);
        }
        folder::check_free(&self.dir)?;
        let declarations = match &self.from_trace {
            Some(trace) => from_trace::declarations(trace, &self.reading)?,
            None => from_mcp::declarations(&self.server)?,
        };
        let actions = folder::write(&self.dir, &declarations)?;
        let dir = self.dir.display().to_string();
        print(&format!("wrote a policy with {} to {}\n", counted(actions, "action"), Escaped(&dir)))?;
        if actions == 0 {
            print("In policy.rules there, change `event` to `action` for what an agent attempts, and add rules.\n")?;
        }
        Ok(Verdict::Clean)
    }
}
