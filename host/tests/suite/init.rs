//! `scruple init`: the starter, and the types that it takes from a trace or from a server's schemas.

use std::{env, path::Path, process::Command};

use serde_json::{Value as Json, json};
use tempfile::TempDir;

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

/// The rules that were written in `dir`, which must load and be laid out as `fmt` would.
#[track_caller]
fn written(dir: &TempDir) -> String {
    let rules = read(dir.path().join("policy.rules"));
    for command in [&["check"][..], &["fmt", "--check"]] {
        let ran = run(scruple(dir).args(command));
        assert_eq!(ran.status, Some(0), "{ran:?}\n{rules}");
    }
    rules
}

/// Also checks that the policy admits all of the trace.
#[track_caller]
fn from_trace(trace: &str) -> String {
    let dir = folder(&[("trace", trace)]);
    run(scruple(&dir).args(["init", "--from-trace", "trace"]));
    let rules = written(&dir);
    let ran = run(scruple(&dir).args(["replay", ".", "trace"]));
    assert_eq!(ran.status, Some(0), "{ran:?}\n{rules}");
    rules
}

#[test]
fn a_trace_gives_types_that_admit_it() {
    let rules = from_trace(
        r#"{"attempt": "pay", "args": {"n": 1, "to": "a", "cc": [], "mixed": 1, "at": {"city": "x", "zip": 1}, "no": null}}
        {"attempt": "pay", "args": {"n": 2, "to": null, "cc": ["b"], "mixed": "1", "at": {"city": "y"}}}
        {"event": "e", "args": [true, [1, null], [[]], null]}
        {"event": "e", "args": [false, [2], [[{"a": 1}]], "x"]}
        {"assert": "f", "args": ["k", 1]}
        {"retract": "f", "args": ["k"]}
        {"assert": "g", "args": [1]}
        {"retract": "g", "args": []}
        {"event": "result", "args": {"tool": "pay", "args": {"n": 1}, "text": "ok", "data": null}}"#,
    );
    for declaration in [
        "action pay{at: {city: text, zip?: number}, cc: [text], mixed, n: number, no?, to?: text}.",
        "event e(arg1: boolean, arg2: [any], arg3: [[{a: number}]], arg4?: text).",
        "fact f(arg1: text -> arg2: number).",
        "fact g(-> arg1: number).",
        "event result{tool, args, text, data}.",
    ] {
        assert!(rules.contains(declaration), "{declaration}\n{rules}");
    }
    let rules = from_trace("event,version,amount,note\ndeploy,1.10,5,\ndeploy,v2,7.5,late\n");
    assert!(rules.contains("event deploy{amount: number, note?: text, version}."), "{rules}");
}

#[test]
fn deep_and_wide_values_in_a_trace_are_typed_only_so_far() {
    let table: serde_json::Map<_, _> = (0..100).map(|n| (format!("k{n}"), json!(n))).collect();
    let deep = (0..40).fold(json!(1), |inner, _| json!([inner]));
    let rules = from_trace(&json!({"attempt": "a".repeat(60), "args": {"table": table, "deep": deep}}).to_string());
    assert!(rules.contains("deep: [[[[[any]]]]], table: {}}."), "{rules}");
}

/// The rules for a server with one tool, `t`, which has this schema.
#[track_caller]
fn from_schema(schema: &Json) -> String {
    let discovered = json!({"jsonrpc": "2.0", "id": 1, "result": {"supportedVersions": ["2026-07-28"]}});
    let listed = json!({"jsonrpc": "2.0", "id": 2, "result": {"tools": [{"name": "t", "inputSchema": schema}]}});
    let dir = folder(&[("answers", format!("{discovered}\n{listed}\n"))]);
    let ran = run(scruple(&dir).args(["init", "--from-mcp", "--", "sh", "-c", "cat answers; cat > /dev/null"]));
    assert_eq!(ran.status, Some(0), "{ran:?}");
    written(&dir)
}

#[test]
fn a_schema_gives_only_the_types_that_are_sure() {
    let city = json!({"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]});
    let rows = [
        (json!({"type": "string", "format": "date-time"}), "x: time"),
        (json!({"type": "string", "format": "date"}), "x: text"),
        (json!({"type": ["integer", "null"]}), "x?: integer"),
        (json!({"type": ["integer", "number"]}), "x: number"),
        (json!({"type": ["string", "number"]}), "x"),
        (json!({"type": "boolean", "nullable": true}), "x?: boolean"),
        (json!({"anyOf": [{"type": "string"}, {"type": "null"}]}), "x?: text"),
        (json!({"oneOf": [{"type": "string", "format": "date-time"}, {"const": "now"}]}), "x: text"),
        (json!({"anyOf": [{"type": "string"}, {}]}), "x"),
        (json!({"enum": [1, 2.5, null]}), "x?: number"),
        (json!({"enum": ["a", 1]}), "x"),
        (json!({"type": "array", "items": {"$ref": "#/$defs/city"}}), "x: [{city: text}]"),
        (json!({"type": "array", "items": {"type": ["string", "null"]}}), "x: [any]"),
        (json!({"type": "array", "prefixItems": [{"type": "number"}], "items": {"type": "string"}}), "x: [any]"),
        (json!({"type": "array", "items": [{"type": "number"}]}), "x: [any]"),
        (json!({"items": {"type": "string"}, "properties": {"a": {}}}), "x"),
        (json!({"oneOf": [city, {"type": "object", "properties": {"zip": {"type": "integer"}}}]}), "x: {city?, zip?}"),
        (json!({"allOf": [city, {"type": "object", "required": ["zip"]}]}), "x: {city: text, zip}"),
        (json!({"$ref": "#/$defs/tree"}), "x: {parts?: [any]}"),
        (json!({"$ref": "#/properties/x"}), "x"),
        (json!({"$ref": "other.json#/$defs/city", "type": "string"}), "x"),
        (json!({"type": "object", "properties": {"a`}. rule": {}, "b\n": {}, "A b": {"type": "text"}}}), "x: {`A b`?}"),
        (json!(false), "x"),
    ];
    let tree = json!({"type": "object", "properties": {"parts": {"type": "array", "items": {"$ref": "#/$defs/tree"}}}});
    for (x, declared) in rows {
        let definitions = json!({"city": city, "tree": tree});
        let rules = from_schema(&json!({"properties": {"x": x}, "required": ["x"], "$defs": definitions}));
        assert!(rules.contains(&format!("action t{{{declared}}}.")), "{x}\n{rules}");
    }
    let rules = from_schema(&json!({"$ref": "#/$defs/city", "$defs": {"city": city}}));
    assert!(
        rules.contains("action t{city: text}.") && rules.contains("event result{tool, args, text, data}."),
        "{rules}"
    );
}

#[test]
fn a_small_schema_for_a_vast_type_gives_a_small_declaration() {
    let level = |n: usize| {
        let field =
            |at| (format!("field_{at}"), json!({"type": "array", "items": {"$ref": format!("#/$defs/d{}", n + 1)}}));
        json!({"type": "object", "properties": (0..40).map(field).collect::<serde_json::Map<_, _>>()})
    };
    let mut schema = level(0);
    schema["$defs"] = (1..20).map(|n| (format!("d{n}"), level(n))).collect();
    let rules = from_schema(&schema);
    assert!(rules.len() < 200_000 && rules.contains("action t{\n  field_0?: [{\n") && rules.contains("\n  field_9?"));
}
