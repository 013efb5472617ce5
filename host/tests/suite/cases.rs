//! Replays each folder of `tests/cases/` and `policies/` through the binary.
//!
//! A folder has a policy, `trace.jsonl`, `expected.jsonl` and perhaps `flags`. `why` is compared if any expected line
//! has one. Verdicts may come in any order, but each agent's actions must keep theirs.
//! `UPDATE_EXPECTED=1` rewrites the expectations that differ.

use std::{env, fs, path::Path};

use serde_json::Value;

use crate::support::{json_lines, policy_folders, read, run, scruple};

const FIELDS: [&str; 9] = ["kind", "agent", "time", "line", "rule", "rules", "bindings", "action", "args"];

#[test]
fn language_cases() {
    replay_all("tests/cases");
}

#[test]
fn example_policies() {
    for folder in replay_all("policies") {
        let checked = run(scruple(&folder).args(["check", "."]));
        assert_eq!((checked.status, checked.stderr.as_str()), (Some(0), ""), "an example has no warnings");
    }
}

fn replay_all(parent: &str) -> Vec<std::path::PathBuf> {
    let folders = policy_folders(parent);
    assert!(!folders.is_empty(), "{parent} has no folders");
    let failures: Vec<String> = (folders.iter())
        .filter_map(|folder| replay(folder).err().map(|fault| format!("{}: {fault}", folder.display())))
        .collect();
    assert!(failures.is_empty(), "{}\n\nIf this is right, run with UPDATE_EXPECTED=1.", failures.join("\n\n"));
    folders
}

fn replay(folder: &Path) -> Result<(), String> {
    let flags = if folder.join("flags").exists() { read(folder.join("flags")) } else { String::new() };
    let ran = run(scruple(folder).args(["replay", ".", "trace.jsonl", "--json"]).args(flags.split_whitespace()));
    let outputs = json_lines(&ran.stdout);
    let is_fault = |output: &&Value| matches!(output["kind"].as_str(), Some("denied" | "violated" | "error"));
    let faults: Vec<&Value> = outputs.iter().filter(is_fault).collect();
    if ran.status != Some(i32::from(!faults.is_empty())) {
        return Err(format!("exit status {:?} with {} faults\n{}", ran.status, faults.len(), ran.stderr));
    }
    if let Some(fault) = faults.iter().find(|fault| fault["why"].as_str().is_none_or(str::is_empty)) {
        return Err(format!("no `why` in {fault}"));
    }
    let path = folder.join("expected.jsonl");
    let expected = fs::read_to_string(&path).map_err(|error| format!("expected.jsonl: {error}"));
    match expected.and_then(|text| compare(&outputs, &json_lines(&text))) {
        Err(_) if env::var_os("UPDATE_EXPECTED").is_some_and(|value| value == "1") => {
            fs::write(path, ran.stdout).map_err(|error| error.to_string())
        }
        result => result,
    }
}

fn compare(got: &[Value], expected: &[Value]) -> Result<(), String> {
    let why = expected.iter().any(|output| output.get("why").is_some()).then_some("why");
    let compared = |output: &Value| {
        let fields = FIELDS.into_iter().chain(why).filter_map(|key| Some((key.into(), canonical(output.get(key)?))));
        Value::Object(fields.collect())
    };
    let [got, expected] = [got, expected].map(|side| side.iter().map(compared).collect::<Vec<_>>());
    let mut unexpected = got.clone();
    let mut differences = Vec::new();
    for output in &expected {
        match unexpected.iter().position(|other| other == output) {
            Some(position) => drop(unexpected.remove(position)),
            None => differences.push(format!("\n  missing    {output}")),
        }
    }
    differences.extend(unexpected.iter().map(|output| format!("\n  unexpected {output}")));
    if !differences.is_empty() {
        return Err(differences.concat());
    }
    let [got, expected] = [got, expected].map(|mut side| {
        side.retain(|output| output.get("action").is_some());
        side.sort_by_key(|output| output["agent"].to_string());
        side
    });
    match got.iter().zip(&expected).find(|(a, b)| a != b) {
        Some((early, due)) => Err(format!("{early} came before {due}")),
        None => Ok(()),
    }
}

/// Makes `2.0` and `2` equal, as they are in rules.
fn canonical(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(canonical).collect(),
        Value::Object(fields) => fields.iter().map(|(key, value)| (key.clone(), canonical(value))).collect(),
        Value::Number(number) if number.is_f64() => {
            number.as_f64().filter(|x| *x == *x as i64 as f64).map_or(value.clone(), |x| (x as i64).into())
        }
        other => other.clone(),
    }
}

#[test]
fn the_comparison_notices_differences() {
    let same = |got: &[&str], expected: &[&str]| {
        compare(&json_lines(&got.join("\n")), &json_lines(&expected.join("\n"))).is_ok()
    };
    let first = r#"{"kind": "do", "action": "a"}"#;
    let second = r#"{"kind": "do", "action": "b"}"#;
    let verdict = r#"{"kind": "violated", "time": 2.0}"#;
    let explained = r#"{"kind": "violated", "time": 2, "why": "x"}"#;
    assert!(same(&[first, explained], &[verdict, first]));
    assert!(!same(&[verdict], &[explained]));
    assert!(!same(&[first, second], &[second, first]));
    assert!(!same(&[verdict, verdict], &[verdict]));
    assert!(!same(&[verdict], &[verdict, verdict]));
}
