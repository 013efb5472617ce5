// The conformance plugin in Rust: the project of `scruple plugin new`, less its list, as starter.rs, and these functions.

include!("starter.rs");

use scruple_guest::{Duration, Time, log};
use serde_json::Value;

fn fails(how: String) -> Result<bool> {
    assert_ne!(how, "crash");
    if how == "error" { Err("asked to fail".into()) } else { Ok(false) }
}

fn says(text: String) -> bool {
    log(&text);
    true
}

fn echo(value: Value) -> (Value,) {
    (value,)
}

fn successor(n: i64) -> Result<i64> {
    n.checked_add(1).ok_or("that is not a 64-bit integer".into())
}

fn later(time: Time, duration: Duration) -> (Time, Duration) {
    (time + duration, Duration::from_nanos(-duration.as_nanos()))
}

fn divisors(n: i64) -> Vec<(i64, i64)> {
    (2..n).filter(|a| n % a == 0).map(|a| (a, n / a)).collect()
}

fn lookup(agent: &Agent, name: String, key: Value) -> Result<Vec<(Value,)>> {
    Ok(agent.facts::<(Value, Value)>(&name, (key, Any))?.into_iter().map(|(_, value)| (value,)).collect())
}

fn recent(agent: &Agent, limit: u32) -> Result<Vec<(i64, Time)>> {
    Ok(agent.past("ping", Any, limit)?.into_iter().map(|ping| (ping.args, ping.at)).collect())
}

fn ration(item: String, pause: Duration) -> Vec<Effect> {
    vec![
        Effect::retract("stock", (&item, Any)),
        Effect::assert("ordered", (&item,)),
        Effect::block_for("take", (&item,), pause),
        Effect::block("sell", Any),
    ]
}

scruple_guest::plugin! {
    settings Settings;
    /// Whether a number is over the threshold.
    predicate over;
    evaluator left;
    repair restock;
    predicate fails;
    predicate says;
    evaluator echo;
    evaluator successor;
    evaluator later;
    evaluator divisors;
    evaluator lookup;
    evaluator recent;
    repair ration;
}
