//! The workloads. To add one, write a function that races its sides and reports them, and list it here.

mod clock;
mod dogwood;
mod durable;
mod history;
mod http;
pub mod memory;
mod plugin;
mod queue;
mod reload;
mod response;
mod shapes;
mod stateless;
mod store;

use anyhow::Result;

use crate::report::Report;

pub struct Row {
    pub name: &'static str,
    pub run: fn(&mut Report) -> Result<()>,
    pub needs_prolog: bool,
}

const fn row(name: &'static str, run: fn(&mut Report) -> Result<()>) -> Row {
    Row { name, run, needs_prolog: false }
}

pub const ROWS: &[Row] = &[
    row("login", history::login),
    row("budget", history::budget),
    row("stateless", stateless::run),
    Row { needs_prolog: true, ..row("response", response::run) },
    Row { needs_prolog: true, ..row("queue", queue::run) },
    row("plugin", plugin::run),
    row("durable", durable::run),
    row("store", store::run),
    row("reload", reload::run),
    row("memory", memory::run),
    row("shapes", shapes::run),
    row("jump", clock::run),
    row("http", http::run),
];
