//! `replay --report`: what the page holds, and, through `tests/report`, how it behaves in a browser.

use std::{env, process::Command};

use scruple::{Engine, Input, Kind, Options, Policy, Time};
use serde_json::{Value, json};

use crate::support::{folder, read, root, run, scruple, unless_missing};

const RULES: &str = "action pay(to). action rare. event receipt(to). event start.
rule never deny pay(0).
rule seldom deny rare.
rule receipts after pay(To) eventually within 10s: receipt(To).
rule quiet after start always: not receipt(9).";

fn data_of(trace: &str) -> Value {
    data_with(RULES, trace)
}

fn data_with(rules: &str, trace: &str) -> Value {
    let dir = folder(&[("p.rules", rules), ("t.jsonl", trace)]);
    let ran = run(scruple(&dir).args(["replay", "p.rules", "t.jsonl", "--only", "error", "--report", "r.html"]));
    assert_eq!((ran.status, ran.stderr.as_str()), (Some(1), ""));
    let page = read(dir.path().join("r.html"));
    serde_json::from_str(page.split_once("application/json\">").unwrap().1.split_once("</script>").unwrap().0).unwrap()
}

#[test]
fn obligations_reach_from_their_opening_to_their_verdict() {
    let data = data_of(
        r#"{"time": 1, "event": "start"}
{"time": 2, "attempt": "pay", "args": [1]}
{"time": 3, "attempt": "pay", "args": [2]}
{"time": 4, "event": "receipt", "args": [1]}
{"time": 20, "attempt": "pay", "args": [3]}"#,
    );
    let bar =
        |entry: &Value| json!([entry["kind"], entry["opened"]["place"], entry["opened"]["time"], entry["at"]["time"]]);
    let bars: Value = data["entries"].as_array().unwrap().iter().map(bar).collect();
    let expected = json!([
        ["satisfied", 2, 2.0, 4.0],
        ["violated", 3, 3.0, 13.0],
        ["pending", 5, 20.0, 20.0],
        ["open", 1, 1.0, 20.0]
    ]);
    assert_eq!(bars, expected);
}

#[test]
fn a_conversation_on_one_line_is_laid_out_by_message() {
    let call = |id: &str| json!({"role": "assistant", "tool_calls": [{"id": id, "function": {"name": "rare", "arguments": "{}"}}]});
    let say = |role: &str| json!({"role": role, "content": "hello"});
    let messages = [say("assistant"), say("user"), call("a"), say("assistant"), say("user"), say("user")];
    let rules = "action rare{}. event user_message(text). event agent_message(text).
        rule seldom deny rare{}. rule answer after user_message(_) eventually: agent_message(_).";
    let data = data_with(rules, &json!({ "messages": messages }).to_string());
    let span = |entry: &Value| json!([entry["kind"], entry["opened"]["place"], entry["at"]["place"]]);
    let spans: Value = data["entries"].as_array().unwrap().iter().take(3).map(span).collect();
    assert_eq!(spans, json!([["denied", null, 2], ["satisfied", 1, 3], ["pending", 4, null]]));
    assert_eq!((&data["unit"], &data["agents"][0]["places"]), (&json!("message"), &json!([0, 5])));
}

#[test]
fn an_opening_survives_a_restart() {
    let dir = tempfile::tempdir().unwrap();
    let open = || Engine::open(Policy::parse(RULES).unwrap(), Options::new(), dir.path().join("state")).unwrap().0;
    open().submit(Input::attempt("pay", [1]).at(Time::from_secs(5)).line(7)).unwrap();
    let outputs = open().submit(Input::event("receipt", [1]).at(Time::from_secs(6))).unwrap();
    let opened = outputs[0].opened().unwrap();
    assert_eq!((outputs[0].kind(), opened.time, opened.line), (Kind::Satisfied, Time::from_secs(5), Some(7)));
}

#[test]
fn a_long_trace_keeps_exact_totals_and_its_rare_verdicts() {
    let data =
        data_of(&("{\"attempt\": \"pay\", \"args\": [0]}\n".repeat(20_500) + r#"{"time": 0, "attempt": "rare"}"#));
    assert_eq!((&data["totals"], &data["leftOut"]), (&json!({"denied": 20_501}), &json!({"denied": 500})));
    assert_eq!(data["entries"][20_000]["subject"], "rare by seldom");
}

#[test]
fn the_report_does_not_replace_its_sources_or_outlive_a_bad_trace() {
    let dir = folder(&[("p.rules", RULES), ("t.jsonl", "{\"time\": 1}\n{")]);
    for (target, cause) in [
        ("t.jsonl", "it is the trace"),
        ("./p.rules", "part of the policy"),
        ("no/r.html", "cannot write"),
        ("r.html", "t.jsonl:2"),
    ] {
        let ran = run(scruple(&dir).args(["replay", "p.rules", "t.jsonl", "--report", target]));
        assert!(ran.status == Some(2) && ran.stderr.contains(cause), "{ran:?}");
    }
    assert_eq!((read(dir.path().join("p.rules")).as_str(), dir.path().join("r.html").exists()), (RULES, false));
}

#[test]
fn the_page_works_in_a_browser() {
    let on_path =
        || env::split_paths(&env::var_os("PATH")?).map(|dir| dir.join("chromium")).find(|path| path.is_file());
    let Some(chromium) = unless_missing("`chromium` on the PATH", on_path()) else { return };
    let Some(_) = unless_missing("Node", env::var_os("SCRUPLE_NODE_MODULES")) else { return };
    let mut node = Command::new("node");
    node.arg("tests/report/page.test.mjs").current_dir(root());
    let ran = run(node.env("SCRUPLE", env!("CARGO_BIN_EXE_scruple")).env("CHROMIUM", chromium));
    assert_eq!(ran.status, Some(0), "{}{}", ran.stdout, ran.stderr);
}
