//! `scruple plugin inspect` and `call`.

use super::{assert_mentions, folder, root};
use crate::support::{Ran, run, scruple};

fn plugin(command: &str, args: &[&str]) -> Ran {
    run(scruple(root().join("tests/plugins")).args(["plugin", command, "probe.wasm"]).args(args))
}

#[test]
fn inspect_shows_functions_imports_and_hash() {
    use sha2::{Digest, Sha256};
    let digest = Sha256::digest(std::fs::read(root().join("tests/plugins/probe.wasm")).unwrap());
    let hash: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    let parts = ["evaluator divisors: 1 input, 2 outputs", "scruple:plugin/agent@0.1.0", &hash];
    assert_mentions(&plugin("inspect", &[]).stdout, &parts);
}

#[test]
fn call_prints_each_kind_of_result() {
    let trace = r#"{"assert": "role", "args": ["a"]}
        {"assert": "role", "args": ["b"]}
        {"retract": "role", "args": ["b"]}
        {"time": 1, "event": "ping", "args": [1]}
        {"time": 2.5, "event": "ping", "args": [2]}"#;
    let folder = folder(&[("state.jsonl", trace)]);
    let state = folder.path().join("state.jsonl");
    for (args, printed) in [
        (&["over", "-1", "--settings", r#"{"threshold": -2}"#][..], r#""holds":true"#),
        (&["has", r#""role""#, r#""a""#], r#""holds":true"#),
        (&["has", r#""role""#, r#""b""#], r#""holds":false"#),
        (&["recent", r#""ping""#, "5"], "[[2,2.5],[1,1]]"),
        (&["echo", r#"{"a": [null, 0.5]}"#], r#"[[{"a":[null,0.5]}]]"#),
        (&["apply", r#"[["block_10s", "drive", 1]]"#], r#"[{"args":[1],"effect":"block","for":10,"name":"drive"}]"#),
        (&["apply", r#"[["retract", "goal", null]]"#], r#"[{"args":[{"any":true}],"effect":"retract","name":"goal"}]"#),
    ] {
        let ran = plugin("call", &[args, &["--state", state.to_str().unwrap()]].concat());
        assert!(ran.status == Some(0) && ran.stdout.contains(printed), "{args:?}: {ran:?}");
    }
}

#[test]
fn call_says_what_is_wrong() {
    for (args, status, cause) in [
        (&["ovr", "1"][..], 1, "`over`"),
        (&["over"], 1, "1 argument"),
        (&["misbehave", r#""panic""#], 1, "asked to panic"),
        (&["over", "high"], 2, "argument 1 is not JSON"),
        (&["echo", "18446744073709551617"], 2, "an integer does not fit in 64 bits"),
        (&["echo", r#"{"a": 1, "a": 2}"#], 2, "the key \"a\" is repeated"),
        (&["over", "1", "--settings", "[]"], 2, "not a JSON object"),
    ] {
        let ran = plugin("call", args);
        assert!(ran.status == Some(status) && ran.stderr.contains(cause), "{args:?}: {ran:?}");
    }
}
