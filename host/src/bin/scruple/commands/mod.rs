//! One module a command: its flags, and what it prints.

pub mod asks;
pub mod check;
pub mod completions;
pub mod diff;
mod diff_asks;
mod diff_state;
pub mod fmt;
pub mod init;
pub mod log;
pub mod mcp;
pub mod plugin;
pub mod replay;
pub mod run;
pub mod serve;
pub mod state;
pub mod test;
