//! What a large state file costs: to open, and in the slowest answer while snapshots are made.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use scruple::{Engine, Input, Options, Policy};

use crate::project_file;
use crate::race::median;
use crate::report::{Figure, Report, Target, grouped};

const RULES: &str = "fact member(n). action read(n). rule known allow read(N) if member(N).";
const OPENINGS: usize = 21;
const FEW_AGENTS: i64 = 10;
const MANY_AGENTS: i64 = 100_000;
const FACTS: i64 = 1_000_000;
/// An agent of that size gets a snapshot after about 250,000 steps.
const ATTEMPTS: i64 = 300_000;

fn open(path: &Path) -> Result<Engine> {
    Ok(Engine::open(Policy::parse(RULES)?, Options::new().shared(true), path)?.0)
}

fn fill(path: &Path, count: i64, input: impl Fn(i64) -> Input) -> Result<()> {
    let engine = open(path)?;
    for first in (0..count).step_by(1000) {
        for answer in engine.submit_all((first..count.min(first + 1000)).map(&input)) {
            answer?;
        }
    }
    Ok(())
}

fn nanos_to_read(engine: &Engine, input: Input) -> Result<f64> {
    let start = Instant::now();
    ensure!(engine.attempt(input)?.is_allowed(), "a wrong verdict");
    Ok(start.elapsed().as_nanos() as f64)
}

pub fn run(report: &mut Report) -> Result<()> {
    // The system's temporary folder may be in memory, where a sync costs nothing.
    let folder = tempfile::tempdir_in(project_file("benches"))?;
    opening(folder.path(), report)?;
    slowest_answer(&folder.path().join("large.db"), report)
}

fn opening(folder: &Path, report: &mut Report) -> Result<()> {
    let sizes = [FEW_AGENTS, MANY_AGENTS];
    let path = |agents: i64| folder.join(format!("{agents}.db"));
    for agents in sizes {
        fill(&path(agents), agents, |agent| Input::assert("member", [1]).agent(agent.to_string()))?;
    }
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..OPENINGS {
        for (agents, times) in sizes.into_iter().zip(&mut times) {
            let start = Instant::now();
            nanos_to_read(&open(&path(agents))?, Input::attempt("read", [1]).agent("7"))?;
            times.push(start.elapsed().as_nanos() as f64);
        }
    }
    let [few, many] = times.map(|mut times| Figure::nanos(median(&mut times)));
    let workload = format!("Open, decide and close, {} stored agents", grouped(MANY_AGENTS));
    report.line(&workload, many, few.of(&format!("at {FEW_AGENTS}")), Target::Within(1.5));
    Ok(())
}

fn slowest_answer(path: &Path, report: &mut Report) -> Result<()> {
    fill(path, FACTS, |n| Input::assert("member", [n]))?;
    let engine = open(path)?;
    let read = |n: i64| nanos_to_read(&engine, Input::attempt("read", [n]));
    report.alone(&format!("Loading an agent with {} facts", grouped(FACTS)), Figure::nanos(read(0)?));
    let mut times = (0..ATTEMPTS).map(read).collect::<Result<Vec<_>>>()?;
    let slowest = Figure::nanos(times.iter().copied().fold(0.0, f64::max));
    let usual = Figure::nanos(median(&mut times)).of("the median");
    report.line(&format!("Slowest durable answer, {} facts", grouped(FACTS)), slowest, usual, Target::Within(20.0));
    Ok(())
}
