//! How long a reload and a start take, and how long a decision can be held up by a reload.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, path::Path, thread};

use anyhow::{Context, Result, anyhow, ensure};
use scruple::{Engine, Input, Policy};
use tempfile::TempDir;

use crate::race::median;
use crate::report::{Figure, Report, Target};
use crate::{binary, project_file};

const RUST_PLUGIN: &str = "tests/plugins/probe.wasm";
const PYTHON_PLUGIN: &str = "target/guests/python.wasm";
const MILLISECOND: f64 = 1e6;

/// A hundred rules of three kinds, of which `variant` changes one.
fn write_policy(folder: &Path, plugin: &str, variant: i64) -> Result<()> {
    let service = |n: i64| {
        format!(
            "action call{n}(id, cost). event reply{n}(id).
             rule budget{n} deny call{n}(_, C) if sum(X for past call{n}(_, X) within 1h) + C > 1000000000.
             rule cheap{n} allow call{n}(_, C) if C < {}.
             rule answered{n} after call{n}(Id, _) eventually within 1h: reply{n}(Id).\n",
            if n == 0 { 100 + variant } else { 100 }
        )
    };
    let rules = (0..33).map(service).collect::<String>() + "action go(risk). rule risky deny go(R) if guest.over(R).";
    fs::write(folder.join("policy.rules"), rules)?;
    let manifest = format!("[plugins.guest]\npath = {:?}\nsettings.threshold = 5", project_file(plugin));
    Ok(fs::write(folder.join("policy.toml"), manifest)?)
}

fn bound(milliseconds: f64) -> Figure {
    Figure::nanos(milliseconds * MILLISECOND).of("the bound")
}

/// The median time of a reload from files, and the slowest decision that another thread saw meanwhile.
fn warm_reloads() -> Result<(f64, f64)> {
    let folder = TempDir::new()?;
    let is_done = AtomicBool::new(false);
    write_policy(folder.path(), RUST_PLUGIN, 0)?;
    let engine = Engine::new(Policy::load(folder.path())?);
    for id in 0..10_000 {
        engine.submit(Input::attempt(format!("call{}", id % 33), [id, 1]))?;
    }
    let decide = || {
        let mut slowest = Duration::ZERO;
        for risk in (0..10).cycle().take_while(|_| !is_done.load(Relaxed)) {
            let start = Instant::now();
            ensure!(engine.attempt(Input::attempt("go", [risk]))?.is_allowed() == (risk <= 5), "a wrong verdict");
            slowest = slowest.max(start.elapsed());
            thread::sleep(Duration::from_micros(50));
        }
        Ok(slowest.as_nanos() as f64)
    };
    let reload = |variant| {
        write_policy(folder.path(), RUST_PLUGIN, variant)?;
        let start = Instant::now();
        ensure!(engine.reload(Policy::load(folder.path())?)?.changed == ["cheap0"], "the wrong rules changed");
        Ok(start.elapsed().as_nanos() as f64)
    };
    thread::scope(|scope| {
        let decider = scope.spawn(decide);
        let times = (1..=51).map(reload).collect::<Result<Vec<f64>>>();
        is_done.store(true, Relaxed);
        Ok((median(&mut times?), decider.join().map_err(|_| anyhow!("the deciding thread panicked"))??))
    })
}

/// `scruple run`, behind pipes.
struct Running(Child, ChildStdin, BufReader<ChildStdout>);

impl Running {
    fn start(policy: &Path, cache: &Path) -> Result<Running> {
        let mut command = Command::new(binary()?);
        command.arg("run").arg(policy).env("SCRUPLE_CACHE", cache);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).context("the child has no pipes")?;
        Ok(Running(child, input, BufReader::new(output)))
    }

    /// Asks for a decision that needs the plugin. Returns whether a reload was announced before it.
    fn decide(&mut self) -> Result<bool> {
        self.1.write_all(b"{\"attempt\": \"go\", \"args\": [9]}\n")?;
        let mut lines = String::new();
        while !lines.contains("\"rules\":[\"risky\"]") {
            ensure!(
                self.2.read_line(&mut lines)? > 0 && !lines.contains("error") && !lines.contains("failed"),
                "it said {lines}"
            );
        }
        Ok(lines.contains("\"reloaded\""))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// The slowest round trip while a Python plugin, never compiled before, takes the Rust one's place.
fn cold_swap(policy: &Path, cache: &Path) -> Result<f64> {
    let mut running = Running::start(policy, cache)?;
    running.decide()?;
    write_policy(policy, PYTHON_PLUGIN, 0)?;
    let begun = Instant::now();
    let mut slowest = Duration::ZERO;
    let mut after = 0;
    while after < 20 {
        ensure!(begun.elapsed() < Duration::from_secs(300), "the reload did not come");
        let start = Instant::now();
        after += i32::from(running.decide()? || after > 0);
        slowest = slowest.max(start.elapsed());
        thread::sleep(Duration::from_millis(2));
    }
    Ok(slowest.as_nanos() as f64)
}

fn start_up(policy: &Path, cache: &Path) -> Result<Figure> {
    let once = |_| {
        let start = Instant::now();
        let running = Running::start(policy, cache);
        running?.decide().map(|_| start.elapsed().as_nanos() as f64)
    };
    Ok(Figure::nanos(median(&mut (0..11).map(once).collect::<Result<Vec<f64>>>()?)))
}

pub fn run(report: &mut Report) -> Result<()> {
    ensure!(project_file(PYTHON_PLUGIN).exists(), "{PYTHON_PLUGIN} is missing; `tests/run conformance` builds it");
    let (reload, slowest) = warm_reloads()?;
    report.line("Reload of 100 rules", Figure::nanos(reload), bound(10.0), Target::Within(1.0));
    report.line("Slowest decision during 51 reloads", Figure::nanos(slowest), bound(5.0), Target::Within(1.0));

    let policy = TempDir::new()?;
    let cache = TempDir::new()?;
    let policy = policy.path();
    let cache = &cache.path().join("cache");
    write_policy(policy, RUST_PLUGIN, 0)?;
    let rust = start_up(policy, cache)?;
    let slowest = Figure::nanos(cold_swap(policy, cache)?);
    report.line("Slowest decision during a cold Python reload", slowest, bound(5.0), Target::Within(1.0));
    report.line("Start-up with a cached Rust plugin", rust, bound(30.0), Target::Within(1.0));
    report.line("Start-up with a cached Python plugin", start_up(policy, cache)?, bound(30.0), Target::Within(1.0));
    Ok(())
}
