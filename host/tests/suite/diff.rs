//! `scruple diff` and `scruple completions`, and what every command that prints owes to a pipe.

use std::{fs::File, io, process::Stdio};

use serde_json::json;

use crate::support::{Ran, folder, json_lines, root, run, scruple};

const OLD: &str = "action pay(amount). event receipt.
rule cap deny pay(N) if N > 100 because \"too much\".
rule receipts after pay(N) eventually within 10s: receipt.";
const TRACE: &str = r#"{"time": 0, "attempt": "pay", "args": [70]}
{"time": 1, "attempt": "pay", "args": [200]}
{"time": 8, "event": "receipt"}
{"time": 9, "attempt": "pay", "args": [1]}
"#;

/// The trace as a file and on standard input must give the same.
fn diff(new: &str, trace: &str, flags: &[&str]) -> Ran {
    let dir = folder(&[("old.rules", OLD), ("new.rules", new), ("trace.jsonl", trace)]);
    let [from_file, from_stdin] = ["trace.jsonl", "-"].map(|name| {
        let stdin = File::open(dir.path().join("trace.jsonl")).unwrap();
        run(scruple(&dir).args(["diff", "old.rules", "new.rules", name]).args(flags).stdin(stdin))
    });
    assert_eq!(from_file.status, from_stdin.status);
    assert_eq!(from_file.stdout, from_stdin.stdout.replace("<stdin>", "trace.jsonl"));
    from_file
}

/// Each line's input, and the kinds that only the old and only the new policy gave.
fn kinds(ran: &Ran) -> serde_json::Value {
    let of = |side: &serde_json::Value| side.as_array().unwrap().iter().map(|o| o["kind"].clone()).collect::<Vec<_>>();
    json_lines(&ran.stdout).iter().map(|line| json!([line["input"], of(&line["old"]), of(&line["new"])])).collect()
}

#[test]
fn new_words_are_no_difference() {
    let ran = diff(&OLD.replace("too much", "over the cap").replace('N', "Amount"), TRACE, &[]);
    assert_eq!((ran.status, ran.stdout.as_str()), (Some(0), "4 inputs, no difference\n"));
}

#[test]
fn a_denial_shows_with_what_follows_from_it() {
    let stricter = OLD.replace("100", "50");
    let ran = diff(&stricter, TRACE, &["--json"]);
    assert_eq!((ran.status, kinds(&ran)), (Some(1), json!([[1, ["allowed"], ["denied"]], [3, ["satisfied"], []]])));
    assert_eq!(kinds(&diff(&stricter, TRACE, &["--json", "--observe"])), json!([[1, ["allowed"], ["denied"]]]));
}

#[test]
fn the_end_of_the_trace_is_compared() {
    let laxer = OLD.replace("after pay(N)", "after pay(N) for N > 1");
    assert_eq!(kinds(&diff(&laxer, TRACE, &["--json"])), json!([[null, ["pending"], []]]));
    assert_eq!(kinds(&diff(&laxer, TRACE, &["--json", "--close"])), json!([[null, ["violated"], []]]));
}

#[test]
fn a_refusal_by_one_side_is_a_difference_and_by_both_an_error() {
    let ran = diff("action pay(amount). event receipt(id).", r#"{"event": "receipt"}"#, &["--json"]);
    assert_eq!((ran.status, &json_lines(&ran.stdout)[0]["refused"]["by"]), (Some(1), &json!("new")), "{ran:?}");
    for (new, trace) in [(OLD, r#"{"event": "receipt", "args": [1]}"#), (OLD, "{\"evnt\": 1}"), ("rule", TRACE)] {
        assert_eq!(diff(new, trace, &[]).status, Some(2), "{new} {trace}");
    }
}

#[test]
fn each_policy_reads_a_table_by_its_own_declarations() {
    let dir = folder(&[("old.rules", "event pay(n)."), ("new.rules", "action pay(n)."), ("log.csv", "pay,1\n")]);
    let ran = run(scruple(&dir).args(["diff", "old.rules", "new.rules", "log.csv", "--json"]));
    assert_eq!(kinds(&ran), json!([[1, [], ["allowed"]]]), "{ran:?}");
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let ran = run(scruple(root()).args(["completions", shell]));
        assert!(ran.status == Some(0) && ran.stdout.contains("junit"), "{shell}: {ran:?}");
    }
}

#[test]
fn a_closed_pipe_ends_every_command_quietly() {
    let dir = folder(&[
        ("a.rules", "action  a. rule never_twice deny a if past a."),
        ("a.test.toml", "[[scenario]]\nname = 'a'\nsteps = [{ attempt = 'a' }]"),
        ("t.jsonl", "{\"attempt\": \"a\"}\n"),
    ]);
    for command in [
        "replay a.rules t.jsonl",
        "run a.rules",
        "check a.rules --cost",
        "test a.rules",
        "diff a.rules a.rules t.jsonl",
        "fmt --check a.rules",
        "completions bash",
        "plugin new fresh --lang c",
    ] {
        let stdin = File::open(dir.path().join("t.jsonl")).unwrap();
        let writer = io::pipe().unwrap().1;
        let ran = run(scruple(&dir).args(command.split(' ')).stdin(stdin).stdout(Stdio::from(writer)));
        assert_eq!((ran.status, ran.stderr.as_str()), (Some(141), ""), "{command}");
    }
}
