//! Resident memory, read in a fresh process so that what other rows freed cannot hide any growth.

use std::{env, process::Command, process::Stdio};

use anyhow::{Context, Result, bail, ensure};
use scruple::{Input, Kind, Time};

use crate::page::proc_bytes;
use crate::players::{SCRUPLE, engine, scruple};
use crate::race::Side;
use crate::report::{Figure, Report, Target};
use crate::script::{SECOND, Script, is_planted};

/// Makes this program the child that is measured.
pub const CHILD_FLAG: &str = "--memory-child";

const RULES: &str = "
    event login(user).
    action pay(user, amount).
    event receipt(user).
    rule logged_in allow pay(U, _) if past login(U) within 1m.
    rule budget deny pay(U, N) if sum(A for past pay(U, A) within 1m) + N > 100.
    rule receipt_follows after pay(U, _) eventually within 10s: receipt(U).";

const EVENTS_IN_VISIT: i64 = 4;
const AGENTS: i64 = 100_000;

/// A user who is never seen again, so that anything kept for each key would pile up.
fn visit(user: i64, script: &mut Script<Input>, place: impl Fn(Input) -> Input) {
    let second = if is_planted(user) { 41 } else { 40 };
    script.send(place(Input::event("login", [user])));
    script.send(place(Input::attempt("pay", [user, 60]))).expect_allowed(true);
    script.send(place(Input::attempt("pay", [user, second]))).expect_allowed(!is_planted(user));
    script.send(place(Input::event("receipt", [user]))).expect(Kind::Satisfied, user);
    if !is_planted(user) {
        script.expect(Kind::Satisfied, user);
    }
}

fn peak_bytes() -> Result<f64> {
    proc_bytes("/proc/self/status", "VmHWM").context("this row reads /proc/self/status, which only Linux has")
}

/// Prints the peak of resident bytes at two points.
pub fn child(probe: &str) -> Result<()> {
    let player = scruple(engine(RULES)?, |input| input);
    let (side, first, second) = match probe {
        "events" => {
            let at = |round| Time::from_nanos(round * (SECOND / 100));
            let trace = move |round, script: &mut _| visit(round, script, |input| input.at(at(round)));
            (Side::new(SCRUPLE, 1, trace, player), 1_000_000 / EVENTS_IN_VISIT, 10_000_000 / EVENTS_IN_VISIT)
        }
        "agents" => {
            let trace = |round, script: &mut _| visit(round, script, |input| input.agent(format!("agent{round}")));
            (Side::new(SCRUPLE, AGENTS, trace, player), 0, AGENTS)
        }
        _ => bail!("there is no probe {probe:?}"),
    };
    let side = side.after(first)?;
    let before = peak_bytes()?;
    let _side = side.after(second - first)?;
    println!("[{before}, {}]", peak_bytes()?);
    Ok(())
}

fn measure(probe: &str) -> Result<(f64, f64)> {
    let output = Command::new(env::current_exe()?).args([CHILD_FLAG, probe]).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the process that measures {probe} failed");
    Ok(serde_json::from_slice(&output.stdout)?)
}

pub fn run(report: &mut Report) -> Result<()> {
    let (early, late) = measure("events")?;
    let early = Figure::bytes(early).of("after 1,000,000");
    report.line("Memory after 10,000,000 events", Figure::bytes(late), early, Target::Within(1.1));
    let (empty, full) = measure("agents")?;
    let each = Figure::bytes((full - empty) / AGENTS as f64);
    let most = Figure::bytes(2000.0).of("the bound");
    report.line("Memory for each of 100,000 idle agents", each, most, Target::Within(1.0));
    Ok(())
}
