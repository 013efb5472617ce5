//! How long the engine takes to refuse a jump of the clock that would emit too much.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use scruple::{Input, InputErrorKind, Kind, Time};

use super::shapes::SIZES;
use crate::players::engine;
use crate::race::median;
use crate::report::{Figure, Report, grouped};

const RULES: &str = "
    fact pump(id).
    fact running(id).
    action restart(id).
    rule keeps_running for pump(P) always every 1s: running(P) repair do restart(P).";

/// An hour in milliseconds, mistaken for seconds.
const TOO_FAR: Time = Time::from_secs(3_600_000);

/// Every pump has stopped, so each sample asks for a restart.
fn refusal_nanos(pumps: i64) -> Result<f64> {
    let engine = engine(RULES)?;
    let mut outputs = Vec::new();
    for pump in 0..pumps {
        engine.submit_into(Input::assert("pump", [pump]), &mut outputs)?;
    }
    engine.submit_into(Input::tick(Time::from_secs(0)), &mut outputs)?;
    outputs.clear();
    let mut samples = [0.0; 3];
    for sample in &mut samples {
        let start = Instant::now();
        let result = engine.submit_into(Input::tick(TOO_FAR), &mut outputs);
        *sample = start.elapsed().as_nanos() as f64;
        let error = result.err().context("the jump was accepted")?;
        ensure!(
            error.kind() == InputErrorKind::Limit && error.to_string().contains("time unit"),
            "refused as: {error}"
        );
    }
    engine.submit_into(Input::tick(Time::from_secs(1)), &mut outputs)?;
    let is_unchanged = outputs.len() as i64 == pumps && outputs.iter().all(|output| output.kind() == Kind::Do);
    ensure!(is_unchanged, "after the refusals, the next second did not restart each pump once");
    Ok(median(&mut samples))
}

pub fn run(report: &mut Report) -> Result<()> {
    for pumps in SIZES {
        let workload = format!("Refusing a clock jump, {} failing instances", grouped(pumps));
        report.alone(&workload, Figure::nanos(refusal_nanos(pumps)?));
    }
    Ok(())
}
