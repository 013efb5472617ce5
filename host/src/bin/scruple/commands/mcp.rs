//! `scruple mcp`: its flags. The protocol is in [`crate::mcp`].

use std::ffi::OsString;

use crate::{Failure, Verdict, live};

/// Gate the tool calls of a stdio MCP server
#[derive(clap::Args)]
#[command(after_help = "SIGHUP reloads. SIGTERM or the end of the input stops it, and the server.\n\
                        Exit status: 0 it was stopped, whatever it denied; 2 the policy could not be used, or the server failed.")]
pub struct Mcp {
    #[command(flatten)]
    flags: live::Flags,
    /// Whose history the calls belong to
    #[arg(long, value_name = "NAME", default_value = "default")]
    agent: String,
    /// The server's command and its arguments
    #[arg(last = true, required = true)]
    server: Vec<OsString>,
}

impl Mcp {
    pub fn run(mut self) -> Result<Verdict, Failure> {
        // A gate carries out only the actions that its own engine gives, so no other may fire its deadlines.
        self.flags.exclusive = true;
        crate::mcp::run(&self.flags, &self.agent, &self.server)
    }
}
