//! A plugin that exercises the whole interface and misbehaves on request, for the tests of the sandbox.

use std::{
    hint::black_box,
    sync::atomic::{AtomicI64, Ordering},
};

use scruple_guest::{Agent, Any, Duration, Effect, Result, Time, Verdict, log};
use serde::Deserialize;
use serde_json::Value as Json;

#[cfg(not(feature = "other"))]
scruple_guest::plugin! {
    settings Settings;
    /// Misbehaves in the way that its argument names. It is false for "fine".
    predicate misbehave;
    predicate over;
    predicate has;
    predicate has_or_ignores;
    evaluator variant;
    evaluator calls;
    evaluator divisors;
    evaluator echo;
    evaluator later;
    evaluator recent;
    evaluator bad_result;
    repair apply;
}

// The same functions in another order, since a variant's are found by name.
#[cfg(feature = "other")]
scruple_guest::plugin! {
    settings Settings;
    repair apply;
    evaluator bad_result;
    evaluator recent;
    evaluator later;
    evaluator echo;
    evaluator divisors;
    evaluator calls;
    evaluator variant;
    predicate has_or_ignores;
    predicate has;
    predicate over;
    predicate misbehave;
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    threshold: f64,
    #[serde(deserialize_with = "misbehave_at_start")]
    at_start: (),
}

fn misbehave_at_start<'de, D: serde::Deserializer<'de>>(how: D) -> Result<(), D::Error> {
    misbehave(String::deserialize(how)?).map(drop).map_err(serde::de::Error::custom)
}

#[expect(clippy::panic, reason = "the tests ask for one")]
fn misbehave(how: String) -> Result<bool> {
    match how.as_str() {
        "fine" => {}
        "panic" => panic!("asked to panic"),
        "abort" => std::process::abort(),
        "loop" => while black_box(true) {},
        "recurse" => _ = black_box(recurse(0)),
        "allocate" => drop(black_box(Vec::<u8>::with_capacity(1 << 30))),
        "log" => loop {
            log("again");
        },
        "shout" => return Err("\u{1b}[2J\n".repeat(10_000).into()),
        _ => return Err(format!("asked to {how}").into()),
    }
    Ok(false)
}

/// Calls through a pointer and keeps nothing in linear memory, so that it is the machine's stack that runs out.
fn recurse(depth: u64) -> u64 {
    static NEXT: fn(u64) -> u64 = recurse;
    #[inline(never)]
    fn next() -> fn(u64) -> u64 {
        *black_box(&NEXT)
    }
    next()(depth + 1) ^ depth
}

fn over(settings: &Settings, score: f64) -> Verdict {
    Verdict::from(score > settings.threshold).because(format!("the threshold is {}", settings.threshold))
}

fn has(agent: &Agent, fact: String, arg: Json) -> Result<bool> {
    Ok(!agent.facts::<(Json,)>(&fact, (arg,))?.is_empty())
}

fn has_or_ignores(agent: &Agent, fact: String, arg: Json) -> bool {
    has(agent, fact, arg).unwrap_or(false)
}

fn variant() -> &'static str {
    if cfg!(feature = "other") { "other" } else { "default" }
}

/// How many times this instance has been asked.
fn calls() -> i64 {
    static CALLS: AtomicI64 = AtomicI64::new(0);
    CALLS.fetch_add(1, Ordering::Relaxed) + 1
}

fn divisors(n: i64) -> Vec<(i64, i64)> {
    (2..n).filter(|divisor| n % divisor == 0).map(|divisor| (divisor, n / divisor)).collect()
}

fn echo(value: Json) -> (Json,) {
    (value,)
}

fn later(time: Time, by: Duration) -> (Time, Duration) {
    (time + by, by)
}

fn recent(agent: &Agent, event: String, limit: u32) -> Result<Vec<(Json, Time)>> {
    let past = agent.past::<(Json,)>(&event, Any, limit)?;
    Ok(past.into_iter().map(|occurrence| (occurrence.args.0, occurrence.at)).collect())
}

fn bad_result(how: String) -> (String, f64) {
    if how == "huge" { ("x".repeat(5 << 20), 0.0) } else { (how, f64::NAN) }
}

/// Each step is a verb, a name and one argument, where `null` is the wildcard of a pattern.
fn apply(steps: Vec<(String, String, Json)>) -> Result<Vec<Effect>> {
    let effect = |(verb, name, arg): (String, String, Json)| match (verb.as_str(), arg) {
        ("do", arg) => Ok(Effect::act(&name, (arg,))),
        ("assert", arg) => Ok(Effect::assert(&name, (arg,))),
        ("retract", Json::Null) => Ok(Effect::retract(&name, Any)),
        ("block", Json::Null) => Ok(Effect::block(&name, Any)),
        ("block_10s", arg) => Ok(Effect::block_for(&name, (arg,), Duration::from_secs(10))),
        _ => Err(format!("cannot {verb}").into()),
    };
    steps.into_iter().map(effect).collect()
}
