//! The incremental engine must agree with a naive evaluator on generated policies and traces.
//!
//! `SCRUPLE_SEEDS=20000` tries that many seeds, `SCRUPLE_SEEDS=5000..6000` a range, and `SCRUPLE_SEED=17` one.

mod ast;
mod compare;
mod generate;
mod naive;
mod print;
mod reads;
mod schema;
mod shortcuts;
mod shrink;

use std::ops::Range;

use scruple::Kind;

use crate::support::leave_out;
use generate::generate;

const DEFAULT_SEEDS: Range<u64> = 0..600;

/// How many failing seeds are shrunk and shown.
const SHOWN: usize = 5;

/// The text of each construct, as the generator prints it.
#[rustfmt::skip]
const CONSTRUCTS: &[&str] = &[
    " allow ", " deny ", "default = \"deny\"", "default_every", "timezone", "because", "\non ", "denied(",
    " or ", "not ", "not (", ", (", " in ", " = V", "= [", "{to: V", "([V", "past ", "past V", "last ", " at V", "now",
    "count(", "sum(", "min(", "max(", "set(", "count(past", "count(view", "not view", ", view", ", given", ", reach", "back1",
    "len(", "lower(", "abs(", "time(", "contains(", "starts_with(", "ends_with(", "matches(", ".amount", ".name", "[0]",
    " + ", " - ", " * ", " / ", "0.1", "ms", "within window", "within V", " steps", "(limit",
    "  for ", "after ", "after prefix", " | ", ")+", ")*", "expecting", "unless",
    "always", "never", "eventually", " from ", " to ", "always within", " daily ", " every ", "steps every",
    "repair", "on violated", "on broken", "prevent", "do ", "assert ", "retract ", "block ", "block V", " except ",
    "minimizing", "maximizing",
    "\"all\"", "\"end\"", "\"agent\"", "\"other\"", "null", "observe: true", "explain: true", "close: true",
];

fn chosen_seeds() -> Range<u64> {
    let number = |text: &str| text.parse().expect("a seed is a number");
    match (std::env::var("SCRUPLE_SEED"), std::env::var("SCRUPLE_SEEDS")) {
        (Ok(seed), _) => number(&seed)..number(&seed) + 1,
        (_, Ok(seeds)) => seeds.split_once("..").map_or_else(|| 0..number(&seeds), |(a, b)| number(a)..number(b)),
        _ => DEFAULT_SEEDS,
    }
}

#[test]
fn the_engine_agrees_with_the_naive_evaluator() {
    let mut failed = Vec::new();
    let taken = shortcuts::Taken::default();
    let _listening = tracing::subscriber::set_default(taken.clone());
    for seed in chosen_seeds() {
        let case = generate(seed);
        let Err(failure) = compare::check(&case, &naive::replay(&case)) else { continue };
        if failed.len() < SHOWN {
            let (case, failure) = shrink::shrink(case, failure);
            println!("==== SCRUPLE_SEED={seed}, shrunk\n{case}{failure}\n");
        }
        failed.push(seed);
    }
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
    if chosen_seeds() != DEFAULT_SEEDS {
        // Only the default seeds are meant to take every shortcut.
        return;
    }
    if cfg!(debug_assertions) {
        assert_eq!(taken.missing(), [""; 0], "shortcuts of the engine that no case takes");
    } else {
        leave_out("only a debug build reports the shortcuts that it takes");
    }
}

#[test]
fn the_default_seeds_cover_the_language() {
    let runs: Vec<_> = DEFAULT_SEEDS.map(generate).map(|case| (naive::replay(&case), case)).collect();
    let complete: Vec<_> = runs.iter().filter(|(replies, case)| replies.len() > case.trace.len()).collect();
    assert!(complete.len() * 10 > runs.len() * 8, "only {} of {} cases run to their end", complete.len(), runs.len());

    let texts: Vec<String> = complete.iter().map(|(_, case)| case.to_string()).collect();
    let is_rare = |construct: &&&str| texts.iter().filter(|text| text.contains(**construct)).count() < 3;
    assert_eq!(CONSTRUCTS.iter().filter(is_rare).collect::<Vec<_>>(), [&""; 0], "constructs that hardly occur");

    for kind in Kind::ALL {
        let gives = |replies: &[compare::Reply]| replies.iter().flatten().flatten().any(|output| output.kind == *kind);
        let cases = complete.iter().filter(|(replies, _)| gives(replies)).count();
        assert!(cases >= 10, "only {cases} cases give `{}`", kind.name());
    }
    assert!(complete.iter().any(|(replies, _)| replies.contains(&None)), "no input is refused");
}
