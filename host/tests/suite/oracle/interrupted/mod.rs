//! An engine that is edited, reloaded, killed and restarted must give what one uninterrupted engine gives.
//!
//! `script` plays a seed's inputs and edits to an engine in memory, and notes all that it says. `processes` holds real
//! processes to that, and `engines`, which is much quicker, holds engines in this process to it. `SCRUPLE_SEEDS` and
//! `SCRUPLE_SEED` choose seeds as for the oracle. With `SCRUPLE_SEED`, the script is printed.
//!
//! Whether an edit has the right effect is not judged here, since both sides share that code. Nor is the wall clock
//! used, or a power cut simulated.

mod engines;
mod processes;
mod reach;
mod script;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::chosen_seeds;
use reach::Reach;
use script::Script;

/// Plays each seed. The usual seeds must also reach each of these things so many times.
fn check(usual: Range<u64>, least: &[(&str, usize)], play: fn(&Script, &mut Reach)) {
    let seeds = chosen_seeds(usual.clone());
    let mut reach = Reach::default();
    let mut failed = Vec::new();
    for seed in seeds.clone() {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let script = Script::new(seed);
            if seeds.end - seeds.start == 1 {
                println!("{script}");
            }
            play(&script, &mut reach);
        }));
        if outcome.is_err() {
            println!("==== that was SCRUPLE_SEED={seed}\n");
            failed.push(seed);
        }
    }
    println!("{reach:#?}");
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
    if seeds == usual {
        let rare: Vec<_> = least.iter().filter(|(what, least)| reach.count(what) < *least).collect();
        assert!(rare.is_empty(), "the usual seeds fall short of {rare:?}");
    }
}

#[test]
fn processes_that_are_edited_killed_and_restarted_match_one_uninterrupted_run() {
    let least = [
        ("edits that move instances", 5),
        ("edits while down", 5),
        ("refused edits", 1),
        ("kills at a start", 5),
        ("kills with inputs in flight", 3),
        ("kills during a reload", 1),
        ("clean stops", 5),
        ("turns", 5),
        ("starts from plugin calls", 5),
    ];
    check(0..8, &least, processes::play);
}

#[test]
fn engines_that_are_edited_copied_and_reopened_match_one_uninterrupted_run() {
    let least = [
        ("edits that move facts", 5),
        ("edits that move history", 5),
        ("edits that move instances", 20),
        ("edits that move matches", 3),
        ("edits that move blocks", 3),
        ("edits while down", 20),
        ("refused edits", 3),
        ("forced edits", 3),
        ("repeats of an ask", 1),
        ("repeats of an answer", 1),
        ("repeats of a rewrite", 1),
        ("copies", 50),
        ("starts of two", 20),
        ("starts from plugin calls", 20),
        ("starts from a snapshot and a journal", 20),
    ];
    check(0..40, &least, engines::play);
}
