//! A Scruple plugin. `scruple plugin build` makes plugin.wasm from it, and `cargo test` tests it.

use scruple_guest::{Agent, Any, Effect, Result, Verdict};

#[derive(serde::Deserialize)]
struct Settings {
    threshold: f64,
}

fn over(settings: &Settings, x: f64) -> Verdict {
    if x > settings.threshold { Verdict::from(true).because("it is over the threshold") } else { false.into() }
}

fn left(agent: &Agent, item: String) -> Result<Vec<i64>> {
    let stock: Vec<(String, i64)> = agent.facts("stock", (item, Any))?;
    Ok(stock.into_iter().map(|(_, amount)| amount).collect())
}

fn restock(item: String) -> Vec<Effect> {
    vec![Effect::act("order", (item, 10))]
}

scruple_guest::plugin! {
    settings Settings;
    /// Whether a number is over the threshold.
    predicate over;
    /// How much of an item is in stock.
    evaluator left;
    /// Orders more of an item.
    repair restock;
}

#[test]
fn left_reads_the_stock() {
    let agent = Agent::fake().with_fact("stock", ("water", 6)).with_fact("stock", ("oil", 2));
    assert_eq!(left(&agent, "oil".into()), Ok(vec![2]));
}
