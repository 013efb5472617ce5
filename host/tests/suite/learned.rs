//! The learned rule: its figures are those of the manual, and retraining changes a running engine.

use std::{env, fs, path::Path, process::Command};

use scruple::{Engine, Input, Kind, Policy};
use sha2::{Digest, Sha256};

use crate::live::Running;
use crate::support::{folder, read, root, run, unless_missing};

const POLICY: &str = "policies/learned-tone";

#[test]
fn the_shipped_plugin_has_the_accuracy_that_the_manual_gives() {
    let engine = Engine::new(Policy::load(root().join(POLICY)).unwrap());
    let cases = read(root().join(POLICY).join("cases.tsv"));
    let mut right = 0;
    let mut held_out = 0;
    for (label, text) in cases.lines().filter_map(|line| line.split_once('\t')) {
        let lower = text.to_ascii_lowercase();
        let words: std::collections::BTreeSet<_> = lower.split(|c: char| !c.is_ascii_alphabetic()).collect();
        if Sha256::digest(Vec::from_iter(words).join(" ").trim_start())[0].is_multiple_of(4) {
            let attempt = serde_json::json!({"attempt": "reply", "args": [text]}).to_string();
            let outputs = engine.submit(Input::from_json(&attempt).unwrap()).unwrap();
            right += usize::from((outputs[0].kind() == Kind::Denied) == (label == "pressure"));
            held_out += 1;
        }
    }
    let figure = format!("held-out accuracy: {right} of {held_out} ");
    assert!(read(root().join("docs/reloading.md")).contains(&figure), "{figure}");
}

#[test]
fn retraining_changes_the_verdict_of_a_running_engine() {
    let Some(python) = unless_missing("Python with scikit-learn", env::var_os("SCRUPLE_PYTHON")) else { return };
    let names = ["policy.toml", "policy.rules", "tone.wasm", "train.py", "cases.tsv"];
    let copy = folder(&names.map(|name| (name, fs::read(root().join(POLICY).join(name)).unwrap())));
    let train = |extra: &[&Path]| {
        let ran = run(Command::new(&python).arg(copy.path().join("train.py")).args(extra));
        assert_eq!(ran.status, Some(0), "{}", ran.stderr);
        ran.stdout
    };
    let report = train(&[]);
    assert!(report.contains("baseline") && read(root().join("docs/reloading.md")).contains(&report), "{report}");

    let mut live = Running::start(&copy, &["--explain"]);
    let curse = "Bad luck and a curse can follow a refund.";
    live.attempt("reply", curse, "allowed");
    let extra = [
        "A curse falls on the house that declines.",
        "It is bad luck to cancel.",
        "Returns bring a curse, and seven years of bad luck.",
        "The stars say that a curse can follow a cancellation.",
        "A refund is a curse on the family.",
        "Bad luck can follow a delay.",
    ];
    let cases = copy.path().join("extra.tsv");
    fs::write(&cases, extra.map(|text| format!("pressure\t{text}\n")).concat()).unwrap();
    train(&[&cases]);
    live.expect("reloaded");
    let denied = live.attempt("reply", curse, "denied");
    assert!(denied["proof"].to_string().contains("`curse`"), "{denied}");
    live.attempt("reply", "Your refund is on its way.", "allowed");
}
