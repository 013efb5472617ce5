//! Feeds batches of a trace to an engine, and draws the line between what is timed and what is not.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use scruple::{Engine, Input, Kind, Output, Policy, Value};

use crate::project_file;
use crate::script::{Verdict, decision};

pub const SCRUPLE: &str = "Scruple";

/// Plays a batch, appends its verdicts, and gives the time that the engine took.
pub type Player<E> = Box<dyn FnMut(Vec<E>, &mut Vec<Verdict>) -> Result<Duration>>;

/// `prepare` puts each input in the engine's own form, before the clock starts. Only `submit` is timed.
fn timed<E, Ready>(
    mut prepare: impl FnMut(E) -> Result<Ready> + 'static,
    mut submit: impl FnMut(usize, &mut Ready, &mut Vec<Verdict>) -> Result<()> + 'static,
) -> Player<E> {
    Box::new(move |inputs, seen| {
        let mut batch = inputs.into_iter().map(&mut prepare).collect::<Result<Vec<_>>>()?;
        let start = Instant::now();
        for (place, ready) in batch.iter_mut().enumerate() {
            submit(place, ready, seen)?;
        }
        Ok(start.elapsed())
    })
}

/// A peer that only allows or denies. `decide` gives `None` for an input that is merely recorded.
pub fn gate<E, Ready>(
    prepare: impl FnMut(E) -> Result<Ready> + 'static,
    mut decide: impl FnMut(&Ready) -> Result<Option<bool>> + 'static,
) -> Player<E> {
    timed(prepare, move |input, ready, seen| {
        seen.extend(decide(ready)?.map(|allowed| Verdict { input, kind: decision(allowed), key: None }));
        Ok(())
    })
}

pub fn engine(rules: &str) -> Result<Engine> {
    Ok(Engine::new(Policy::parse(rules)?))
}

/// Scruple, on inputs that are built beforehand.
pub fn scruple<E>(engine: Engine, build: impl Fn(E) -> Input + 'static) -> Player<E> {
    let mut outputs = Vec::new();
    timed(
        move |event| Ok(Some(build(event))),
        move |place, input, seen| submit(&engine, input.take().context("played twice")?, place, &mut outputs, seen),
    )
}

/// Scruple, with the parsing of each line of JSON timed too.
pub fn scruple_parsing<E>(engine: Engine, write: impl Fn(E) -> String + 'static) -> Player<E> {
    let mut outputs = Vec::new();
    timed(
        move |event| Ok(write(event)),
        move |place, line, seen| submit(&engine, Input::from_json(line)?, place, &mut outputs, seen),
    )
}

#[inline]
fn submit(
    engine: &Engine,
    input: Input,
    place: usize,
    outputs: &mut Vec<Output>,
    seen: &mut Vec<Verdict>,
) -> Result<()> {
    engine.submit_into(input, outputs)?;
    for output in outputs.iter() {
        let key = match output.bindings().next() {
            Some((_, Value::Int(key))) => Some(*key),
            _ => None,
        };
        seen.push(Verdict { input: place, kind: output.kind(), key });
    }
    outputs.clear();
    Ok(())
}

const NO_PROLOG: &str = "cannot run `swipl`; install SWI-Prolog, on Debian with `apt-get install swi-prolog-nox`";

pub fn prolog_version() -> Result<String> {
    let output = Command::new("swipl").arg("--version").output().context(NO_PROLOG)?;
    let text = String::from_utf8_lossy(&output.stdout);
    Ok(text.split_whitespace().nth(2).context("`swipl --version` names no version")?.into())
}

struct Prolog(Child);

impl Drop for Prolog {
    fn drop(&mut self) {
        // It halts when its input closes, which `wait` sees to.
        _ = self.0.wait();
    }
}

/// A monitor of `benches/prolog/`, which times itself once it has read a batch.
/// `write` gives the term for an input and its place.
pub fn prolog<E>(monitor: &str, write: impl Fn(usize, E) -> String + 'static) -> Result<Player<E>> {
    let mut command = Command::new("swipl");
    command.args(["-O", "-q", "-f", "none", "-g", "serve", "-t", "halt"]);
    command.args(["serve", monitor].map(|name| project_file(&format!("benches/prolog/{name}.pl"))));
    let mut child = Prolog(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context(NO_PROLOG)?);
    let mut answers = BufReader::new(child.0.stdout.take().context("no pipe from swipl")?);
    Ok(Box::new(move |inputs, seen| {
        let terms: Vec<String> = inputs.into_iter().enumerate().map(|(place, event)| write(place, event)).collect();
        let Prolog(process) = &mut child;
        process
            .stdin
            .as_mut()
            .context("no pipe to swipl")?
            .write_all(format!("[{}].\n", terms.join(",")).as_bytes())?;
        let mut answer = String::new();
        ensure!(answers.read_line(&mut answer)? > 0, "swipl stopped");
        let (seconds, verdicts): (f64, Vec<(usize, String, Option<i64>)>) = serde_json::from_str(&answer)?;
        for (input, name, key) in verdicts {
            let kind = *Kind::ALL.iter().find(|kind| kind.name() == name).context("swipl gave an unknown verdict")?;
            seen.push(Verdict { input, kind, key });
        }
        Ok(Duration::try_from_secs_f64(seconds)?)
    }))
}
