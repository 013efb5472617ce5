//! The incremental engine must agree with a naive evaluator on generated policies and traces.
//!
//! `SCRUPLE_SEEDS=20000` tries that many seeds, `SCRUPLE_SEEDS=5000..6000` a range, and `SCRUPLE_SEED=17` one.
//!
//! `generate` makes a case from a seed, `naive` says what it should give, and `compare` holds the engine to that.
//! `shrink` makes a failing case small. Agreement means little on cases that do nothing, so the tests also require the
//! default seeds to use each construct, take each of the engine's shortcuts and depend on each `Feature`.
//!
//! Not compared: the text of a `why`, proofs, the order of verdicts within one reply, limits and a plugin's back-off.

mod ask_ids;
mod ast;
mod compare;
mod edits;
mod generate;
mod interrupted;
mod naive;
mod print;
mod reads;
mod schema;
mod shortcuts;
mod shrink;

use std::ops::Range;
use std::sync::LazyLock;

use scruple::Kind;

use crate::support::leave_out;
use ast::Case;
use generate::generate;
use naive::{Feature, Replay};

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
    "_Any", "É", "1d", "== null", "!= true", "limit = base", "\nbase = ", "\nwindow = ", ":00\")",
    "  for ", "after ", "after prefix", " | ", ")+", ")*", "expecting", "unless",
    "always", "never", "eventually", " from ", " to ", "always within", " daily ", " every ", "steps every",
    "repair", "on violated", "on broken", "prevent", "do ", "assert ", "retract ", "block ", "block V", " except ",
    "minimizing", "maximizing",
    "not probe.", "count(probe.", "for probe.", "spare.", "swap spare", "prevent run", "prevent swap", "isolation = \"call\"",
    "\"all\"", "\"end\"", "\"agent\"", "\"other\"", "null", "observe: true", "explain: true", "close: true",
    " since ", " since V", " since denied(", "| denied(", "26.47", " % ", "r\"",
    "upper(", "trim(", "split(", "join(", "text(", "slice(", "get(", "kind(", "texts(", "mentions(",
    "round(", "floor(", "ceil(", "hour(", "minute(", "weekday(", "date(",
    " ask ", " ask V", "approval_lasts", "asked{", "approved{", "refused{", "past approved{", "\"approve\"", "\"refuse\"", "\"by\"",
    " rewrite ", " to {a: ", " to {amount: ", "\"rewritable\"",
    ": number", ": integer", "a?: ", ": [number]", ": {to: text", "b: time", "\"PT", "+01:00\"", "rows.csv", "rows.jsonl",
    "reloads: true", "restarts: true",
];

/// A seed's case, with what the naive evaluator makes of it.
struct Run {
    case: Case,
    expected: Replay,
}

/// Made once, as every test here needs them.
static DEFAULT_RUNS: LazyLock<Vec<Run>> = LazyLock::new(|| DEFAULT_SEEDS.map(Run::new).collect());

impl Run {
    fn new(seed: u64) -> Run {
        let case = generate(seed);
        Run { expected: naive::replay(&case), case }
    }

    /// Whether the naive evaluator had the fuel to reach the end of the trace.
    fn is_complete(&self) -> bool {
        self.expected.replies.len() > self.case.trace.len()
    }

    fn gives(&self, kind: Kind) -> bool {
        self.expected.replies.iter().flatten().flatten().any(|output| output.kind == kind)
    }

    /// Whether some reply would be different without the feature.
    fn depends_on(&self, feature: Feature) -> bool {
        if !self.expected.reached.contains(&feature) {
            return false;
        }
        let without = naive::replay_without(&self.case, Some(feature));
        without.replies.iter().zip(&self.expected.replies).any(|(without, with)| without != with)
    }
}

fn chosen_seeds(usual: Range<u64>) -> Range<u64> {
    let number = |text: &str| text.parse().expect("a seed is a number");
    match (std::env::var("SCRUPLE_SEED"), std::env::var("SCRUPLE_SEEDS")) {
        (Ok(seed), _) => number(&seed)..number(&seed) + 1,
        (_, Ok(seeds)) => seeds.split_once("..").map_or_else(|| 0..number(&seeds), |(a, b)| number(a)..number(b)),
        _ => usual,
    }
}

#[test]
fn the_engine_agrees_with_the_naive_evaluator() {
    let mut failed = Vec::new();
    let taken = shortcuts::Taken::default();
    // With only one subscriber, `tracing` asks that of whichever thread first takes a shortcut, and remembers its "no".
    let _second = tracing::Dispatch::new(shortcuts::Taken::default());
    let _listening = tracing::subscriber::set_default(taken.clone());
    let is_default = chosen_seeds(DEFAULT_SEEDS) == DEFAULT_SEEDS;
    for seed in chosen_seeds(DEFAULT_SEEDS) {
        let run = if is_default { &DEFAULT_RUNS[seed as usize] } else { &Run::new(seed) };
        let Err(failure) = compare::check(&run.case, &run.expected.replies) else { continue };
        if failed.len() < SHOWN {
            let (case, failure) = shrink::shrink(run.case.clone(), failure);
            println!("==== SCRUPLE_SEED={seed}, shrunk\n{case}{failure}\n");
        }
        failed.push(seed);
    }
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
    if !is_default {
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
    let runs = &*DEFAULT_RUNS;
    let complete: Vec<_> = runs.iter().filter(|run| run.is_complete()).collect();
    assert!(complete.len() * 10 > runs.len() * 8, "only {} of {} cases run to their end", complete.len(), runs.len());

    let texts: Vec<String> = complete.iter().map(|run| run.case.to_string()).collect();
    let is_rare = |construct: &&&str| texts.iter().filter(|text| text.contains(**construct)).count() < 3;
    assert_eq!(CONSTRUCTS.iter().filter(is_rare).collect::<Vec<_>>(), [&""; 0], "constructs that hardly occur");

    for kind in Kind::ALL {
        let cases = complete.iter().filter(|run| run.gives(*kind)).count();
        assert!(cases >= 10, "only {cases} cases give `{}`", kind.name());
    }
    assert!(complete.iter().any(|run| run.expected.replies.contains(&None)), "no input is refused");
}

#[test]
fn every_feature_changes_the_outputs_of_some_default_seeds() {
    const ENOUGH: usize = 3;
    let is_rare =
        |feature: &&Feature| DEFAULT_RUNS.iter().filter(|run| run.depends_on(**feature)).take(ENOUGH).count() < ENOUGH;
    let rare: Vec<_> = Feature::ALL.iter().filter(is_rare).collect();
    assert!(rare.is_empty(), "fewer than {ENOUGH} cases depend on each of {rare:?}");
}
