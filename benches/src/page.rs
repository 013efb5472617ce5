//! Rewrites the generated part of `docs/performance.md`, and the plot beside it.

use std::{env::consts, fs, process::Command, thread};

use anyhow::{Context, Result};

use crate::{players::prolog_version, plot, project_file, report::Report};

const PAGE: &str = "docs/performance.md";
const PLOT: &str = "performance.svg";
const BEGIN: &str = "<!-- begin: written by benches/run -->";
const END: &str = "<!-- end: written by benches/run -->";
const PEER_CRATES: [&str; 4] = ["dogwood-local-engine", "cedar-policy", "regorus", "wasmtime"];

pub fn write(report: &Report) -> Result<()> {
    let page = fs::read_to_string(project_file(PAGE)).with_context(|| format!("cannot read {PAGE}"))?;
    let (before, rest) = page.split_once(BEGIN).with_context(|| format!("{PAGE} lacks `{BEGIN}`"))?;
    let (_, after) = rest.split_once(END).with_context(|| format!("{PAGE} lacks `{END}`"))?;
    let generated = format!(
        "Measured by `benches/run --write` on {}.\nVersions: {}.\n\n\
         ![The time for one input against the size of the state, for Scruple and its peers]({PLOT})\n\n{}",
        hardware(),
        versions()?,
        report.table()
    );
    fs::write(project_file("docs").join(PLOT), plot::svg(&report.panels))?;
    Ok(fs::write(project_file(PAGE), format!("{before}{BEGIN}\n\n{generated}\n\n{END}{after}"))?)
}

/// The value on the first `key: value` line of one of Linux's `/proc` files.
fn proc_field(file: &str, key: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(name, _)| name.trim() == key).map(|(_, value)| value.trim().into())
}

/// As [`proc_field`], for an amount of memory.
pub fn proc_bytes(file: &str, key: &str) -> Option<f64> {
    Some(proc_field(file, key)?.strip_suffix(" kB")?.parse::<f64>().ok()? * 1024.0)
}

fn hardware() -> String {
    let processor = proc_field("/proc/cpuinfo", "model name").unwrap_or_else(|| "an unnamed processor".into());
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let memory = proc_bytes("/proc/meminfo", "MemTotal").map(|bytes| format!(", {:.0} GB of memory", bytes / 1e9));
    format!("{processor}, {cores} cores{}, {} {}", memory.unwrap_or_default(), consts::OS, consts::ARCH)
}

fn versions() -> Result<String> {
    let rustc = String::from_utf8(Command::new("rustc").arg("--version").output().context("cannot run rustc")?.stdout)?;
    let mut versions = vec![rustc.split_whitespace().take(2).collect::<Vec<_>>().join(" ")];
    let lock = fs::read_to_string(project_file("benches/Cargo.lock"))?;
    for name in PEER_CRATES {
        let entry = lock.split_once(&format!("name = \"{name}\"\nversion = \""));
        let (version, _) = entry.and_then(|(_, rest)| rest.split_once('"')).context("a peer is not in Cargo.lock")?;
        versions.push(format!("{name} {version}"));
    }
    versions.push(format!("SWI-Prolog {}", prolog_version()?));
    Ok(versions.join(", "))
}
