//! `scruple log`, on files that `scruple run` wrote.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::crashes::{home, script, without};
use crate::live::Running;
use crate::support::{Ran, json_lines, run, scruple};

fn record(home: &TempDir, inputs: &[Value]) -> Vec<Value> {
    let mut live = Running::start(home, &["--state", "state.db", "--clock", "inputs", "--no-watch"]);
    for input in inputs {
        live.send(input.to_string());
    }
    live.close().0
}

fn log(home: &TempDir, flags: &str) -> Ran {
    run(scruple(home).args(["log", "state.db"]).args(flags.split_whitespace()))
}

/// Each agent's verdicts in order. Agents do not affect one another.
fn verdicts(outputs: Vec<Value>) -> Vec<Value> {
    let kept = outputs.into_iter().filter(|output| output["kind"] != "done" && output["kind"] != "pending");
    let mut verdicts: Vec<Value> = kept.map(|output| without(&["line", "id"], output)).collect();
    verdicts.sort_by_key(|output| output["agent"].to_string());
    verdicts
}

#[test]
fn exported_inputs_replay_to_the_same_verdicts() {
    // The sample at 10 s passes because the silent tick comes before the input of the same time.
    let tie = [json!({"event": "remember"}), json!({"time": 10}), json!({"event": "temperature", "args": [35]})];
    for inputs in [script(600), tie.into()] {
        let home = home();
        let answered = verdicts(record(&home, &[&inputs[..], &[json!({"time": 999})]].concat()));
        let exported = log(&home, "--inputs");
        fs::write(home.path().join("trace.jsonl"), exported.stdout).unwrap();
        let replayed = run(scruple(&home).args(["replay", ".", "trace.jsonl", "--json"]));
        assert!(answered.len() > 50);
        assert_eq!((verdicts(json_lines(&replayed.stdout)), &exported.stderr[..]), (answered, ""));
    }
}

#[test]
fn filters_select_what_they_name() {
    let home = home();
    record(&home, &script(300));
    let all = json_lines(&log(&home, "--json").stdout);
    let time = |entry: &Value| entry["time"].as_f64().unwrap();
    type Selects<'a> = &'a dyn Fn(&Value) -> bool;
    let filters: [(&str, Selects<'_>); 5] = [
        ("--agent a --agent c", &|entry| entry["agent"] != "b"),
        ("--kind do,input", &|entry| entry["kind"] == "do" || entry["kind"] == "input"),
        ("--rule budget", &|entry| entry["rules"].as_array().is_some_and(|rules| rules.contains(&json!("budget")))),
        ("--rule stays_cool --kind do", &|entry| entry["action"] == "cool"),
        ("--since 19.5 --until 1970-01-01T00:01:00Z", &|entry| (19.5..=60.0).contains(&time(entry))),
    ];
    for (flags, selects) in filters {
        let expected: Vec<Value> = all.iter().filter(|entry| selects(entry)).cloned().collect();
        assert!(!expected.is_empty() && expected.len() < all.len(), "{flags}");
        assert_eq!(json_lines(&log(&home, &format!("--json {flags}")).stdout), expected, "{flags}");
    }
    assert_eq!(["--since 2h", "--until 7d"].map(|flags| log(&home, flags).stdout.lines().count()), [0, all.len()]);
    for flags in ["--since noon", "--until 1768201200000", "--kind denial", "--inputs --rule budget"] {
        assert_eq!(log(&home, flags).status, Some(2), "{flags}");
    }
}

#[test]
fn an_export_says_why_it_may_not_replay_alike() {
    let home = home();
    let pay = |time: u8| [json!({"time": time, "attempt": "pay", "args": [1]})];
    let warns = |flags: &str, cause: &str| log(&home, &format!("--inputs {flags}")).stderr.contains(cause);
    record(&home, &[pay(1), pay(2)].concat());
    assert!(warns("--since 2", "leaves out 1 earlier input") && !warns("--until 1", "warning"));
    fs::write(home.path().join("policy.toml"), "audit.redact = ['amount']").unwrap();
    record(&home, &pay(3));
    assert!(warns("", "redacted in 1 input") && warns("", "was reloaded") && !warns("", "audit.retain"));
    fs::write(home.path().join("policy.toml"), "audit.retain = '1ms'").unwrap();
    record(&home, &pay(4));
    assert!(warns("", "audit.retain"));
}

#[test]
fn an_entry_cannot_forge_a_line_and_a_missing_file_is_not_made() {
    let home = home();
    assert_eq!((log(&home, "").status, home.path().join("state.db").exists()), (Some(2), false));
    let nasty = "x\n\u{1b}[2J\u{9b}\u{202e}";
    record(&home, &[json!({"agent": nasty, "attempt": nasty, "args": {nasty: nasty}})]);
    let shown = log(&home, "").stdout;
    assert!(shown.lines().count() == 2 && shown.is_ascii() && !shown.contains('\u{1b}'), "{shown:?}");
}
