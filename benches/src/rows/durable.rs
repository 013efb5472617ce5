//! Inputs that are synced to disk before they are answered, against Dogwood's durable engine.

use std::time::{Duration, Instant};
use std::{path::Path, thread};

use anyhow::{Result, anyhow, ensure};
use dogwood_language::{Event, Value};
use dogwood_local_engine::{DurableTemporalEngine, Outcome};
use scruple::{Engine, Input, Options, Policy};

use crate::project_file;
use crate::race::median;
use crate::report::{Figure, Report, Target};
use crate::script::is_planted;

const RULES: &str = "event login(user). action read(user). rule logged_in allow read(U) if past login(U) within 1h.";
const DOGWOOD_RULES: &str = r#"permit (principal, action == Action::"read", resource)
    when temporal { formerly within 1h Action::"login"::response{ input.user: context.input.user } };"#;
const DOGWOOD_ACTIONS: &str = "entity User; entity Gateway;
    action login, read appliesTo { principal: User, resource: Gateway, context: { input: { user: String } } };";

const LAP: Duration = Duration::from_millis(400);
const LAPS: usize = 5;
const CLIENTS: usize = 64;

/// Asks for reads for one lap, some by a stranger, and gives how many.
fn lap(mut read: impl FnMut(&str) -> Result<bool>) -> Result<i64> {
    let start = Instant::now();
    let mut count = 0;
    while start.elapsed() < LAP {
        ensure!(read(if is_planted(count) { "stranger" } else { "member" })? != is_planted(count), "a wrong verdict");
        count += 1;
    }
    Ok(count)
}

fn nanos_each(lap: impl FnOnce() -> Result<i64>) -> Result<f64> {
    let start = Instant::now();
    lap().map(|count| start.elapsed().as_nanos() as f64 / count as f64)
}

fn dogwood(path: &Path) -> Result<impl FnMut(&str) -> Result<bool> + use<>> {
    let fault = |error| anyhow!("Dogwood failed: {error:?}");
    let event = |action: &str, kind: &str, user: &str| {
        let name = || Value::String(user.into());
        let event = Event::builder(action, kind).principal(&format!("User::\"{user}\"")).resource("Gateway::\"main\"");
        event.field("input", "user", name()).request_context("input", "user", name())
    };
    let mut engine = DurableTemporalEngine::open(path, 1000).map_err(fault)?;
    engine.install(DOGWOOD_RULES, DOGWOOD_ACTIONS, None, None).map_err(fault)?;
    engine.submit(event("Action::login", "response", "member")).map_err(fault)?;
    Ok(move |user: &str| {
        let outcome = engine.submit(event("Action::read", "request", user)).map_err(fault)?.outcome;
        Ok(matches!(outcome, Outcome::Decision(verdict) if verdict.allowed()))
    })
}

pub fn run(report: &mut Report) -> Result<()> {
    // The system's temporary folder may be in memory, where a sync costs nothing.
    let folder = tempfile::tempdir_in(project_file("benches"))?;
    let mut theirs = dogwood(&folder.path().join("dogwood.redb"))?;
    let (engine, _) = Engine::open(Policy::parse(RULES)?, Options::new().wall_clock(), folder.path().join("state.db"))?;
    engine.submit(Input::event("login", ["member"]))?;
    let ours = |user: &str| Ok(engine.attempt(Input::attempt("read", [user]))?.is_allowed());
    let together = || {
        thread::scope(|scope| {
            let clients: Vec<_> = (0..CLIENTS).map(|_| scope.spawn(|| lap(ours))).collect();
            clients.into_iter().map(|client| client.join().map_err(|_| anyhow!("a client panicked"))?).sum()
        })
    };
    let mut laps: [Vec<f64>; 3] = Default::default();
    for _ in 0..LAPS {
        laps[0].push(nanos_each(|| lap(&mut theirs))?);
        laps[1].push(nanos_each(|| lap(ours))?);
        laps[2].push(nanos_each(together)?);
    }
    let [theirs, alone, together] = laps.map(|mut laps| median(&mut laps));
    let against = || Figure::nanos(theirs).of("Dogwood, one at a time");
    report.line("Durable input, one client", Figure::nanos(alone), against(), Target::Faster(1.0));
    report.line("Durable input, 64 clients of one agent", Figure::nanos(together), against(), Target::Faster(20.0));
    Ok(())
}
