//! Plain `scruple init`.

use std::{env, path::Path, process::Command};

use crate::support::{folder, read, run, scruple};

#[test]
fn the_commands_that_it_suggests_work() {
    let dir = tempfile::tempdir().unwrap();
    let ran = run(scruple(&dir).args(["init", "new/Ann's shop"]));
    let (_, commands) = ran.stdout.split_once('\n').unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_scruple")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), env::var("PATH").unwrap());
    let ran = run(Command::new("sh").args(["-c", commands]).env("PATH", path).current_dir(&dir));
    assert_eq!(ran.stderr, "");
    assert!(ran.stdout.contains("2 scenarios, 0 failed") && ran.stdout.contains("1 denied, 1 do"), "{ran:?}");
    assert!(dir.path().join("report.html").is_file());
    assert_eq!(run(scruple(&dir).args(["fmt", "--check", "new"])).status, Some(0));
}

#[test]
fn one_file_in_the_way_stops_it_all() {
    for name in ["policy.toml", "policy.rules", "policy.test.toml", "trace.jsonl"] {
        let dir = folder(&[(name, "mine")]);
        let ran = run(scruple(&dir).arg("init"));
        assert!(ran.status == Some(2) && ran.stderr.contains(name), "{ran:?}");
        assert_eq!((dir.path().read_dir().unwrap().count(), read(dir.path().join(name)).as_str()), (1, "mine"));
    }
}

#[test]
fn a_second_rules_file_is_loaded_and_the_folder_need_not_be_named() {
    let dir = folder(&[("extra.rules", "action go. rule stop deny go.")]);
    run(scruple(&dir).arg("init"));
    assert!(run(scruple(&dir).arg("check")).stdout.contains("3 rules"));
    assert_eq!(run(scruple(&dir).arg("test")).status, Some(0));
    assert!(run(scruple(&dir).args(["replay", "trace.jsonl", "."])).stderr.contains("it looks like a trace"));
}

#[test]
fn an_event_of_a_table_that_is_made_an_action_is_denied_only_by_rules() {
    let dir = folder(&[("log.csv", "refund,80\nrefund,400\n")]);
    assert!(run(scruple(&dir).args(["init", "--from-trace", "log.csv"])).stdout.contains("change `event` to `action`"));
    let rules = dir.path().join("policy.rules");
    let edited = read(&rules).replace("event refund", "action refund") + "rule cap deny refund(N) if N > 100.";
    std::fs::write(rules, edited).unwrap();
    let ran = run(scruple(&dir).args(["replay", ".", "log.csv"]));
    assert!(ran.stdout.contains("1 allowed, 1 denied"), "{ran:?}");
}
