//! Takes two copies of an agent through the oracle's generated cases, treats one differently, and compares them.
//!
//! These are unit tests, so that they can take an image after every input and see work and plugin calls.
//! `SCRUPLE_SEEDS=5000` tries that many seeds, and `SCRUPLE_SEED=17` one.

#![allow(dead_code, reason = "parts of the generator are for the naive evaluator alone")]

#[path = "../suite/oracle/ask_ids.rs"]
mod ask_ids;
#[path = "../suite/oracle/ast.rs"]
mod ast;
mod edits;
#[path = "../suite/oracle/generate/mod.rs"]
mod generate;
mod images;
mod player;
#[path = "../suite/oracle/print.rs"]
mod print;
#[path = "../suite/oracle/reads.rs"]
mod reads;
#[path = "../suite/oracle/schema.rs"]
mod schema;
mod secrets;

fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name: &str| std::env::var(name).ok().and_then(|number| number.parse::<u64>().ok());
    number("SCRUPLE_SEED").map_or(0..number("SCRUPLE_SEEDS").unwrap_or(usual), |seed| seed..seed + 1)
}

/// Each seed with its case.
fn cases(usual: u64) -> impl Iterator<Item = (u64, ast::Case)> {
    seeds(usual).map(|seed| (seed, generate::generate(seed)))
}
