//! The integration tests. They share one binary, with a module for each subject, because each link takes seconds.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod cases;
mod cli;
mod conformance;
mod cost;
mod crashes;
mod diagnostics;
mod diff;
mod docs;
mod durable;
mod edits;
mod examples;
mod explanations;
mod formats;
mod init;
mod isolation;
mod kept;
mod languages;
mod layout;
mod learned;
mod limits;
mod live;
mod log;
mod mcp;
mod oracle;
mod plugins;
mod reader;
mod recovery;
mod released;
mod reload;
mod report;
mod scenarios;
mod secrets;
mod serve;
mod sharing;
mod state_file;
mod support;
mod ticker;
mod tools;
mod upgrade;
mod watch;
mod wire;
