//! Plugins in a process whose address space is limited.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{LIMITS, assert_mentions, policy, unruly};
use crate::support::{Ran, folder, guest, json_lines, run};

/// Replays `trace` under the policy in `folder`, with 4 GB of address space.
fn replay_in_4_gb(folder: &Path, trace: &str) -> Ran {
    fs::write(folder.join("trace.jsonl"), trace).unwrap();
    let script = r#"ulimit -v 4000000; exec "$0" replay . trace.jsonl --json"#;
    run(Command::new("sh").current_dir(folder).args(["-c", script, env!("CARGO_BIN_EXE_scruple")]))
}

fn kinds(ran: &Ran) -> Vec<String> {
    json_lines(&ran.stdout).iter().map(|output| output["kind"].as_str().unwrap().into()).collect()
}

#[test]
fn several_instances_of_a_plugin_in_each_language_run_in_4_gb() {
    for wasm in ["rust", "c", "python", "javascript"].into_iter().filter_map(guest) {
        let table = |n| format!("[plugins.p{n}]\npath = 'p.wasm'\ntimeout = '1m'\nsettings.threshold = {n}\n");
        let rules: String = (1..=8).map(|n| format!("rule r{n} deny go(X) if p{n}.over(X).\n")).collect();
        let policy = folder(&[
            ("policy.toml", (1..=8).map(table).collect::<String>().into_bytes()),
            ("main.rules", format!("action go(x).\n{rules}").into_bytes()),
            ("p.wasm", fs::read(&wasm).unwrap()),
        ]);
        let ran = replay_in_4_gb(
            policy.path(),
            "{\"attempt\": \"go\", \"args\": [0]}\n{\"attempt\": \"go\", \"args\": [2.5]}",
        );
        assert_eq!(kinds(&ran), ["allowed", "denied"], "{wasm:?}: {ran:?}");
        assert_eq!(json_lines(&ran.stdout)[1]["rules"], serde_json::json!(["r1", "r2"]));
    }
}

#[test]
fn a_memory_that_moves_keeps_its_content_and_its_bounds() {
    let code = "(i32.store (i32.const 512) (i32.const 1)) (drop (memory.grow (i32.const 1000)))
        (local.set $holds (i32.load (i32.const 512))) (drop (i32.load (local.get $n)))";
    let policy = policy(unruly(&[("CALL", code)]), "timeout = '1m'");
    let why =
        |address: u32| replay_in_4_gb(policy.path(), &format!(r#"{{"attempt": "go", "args": [{address}]}}"#)).stdout;
    assert_mentions(&why(1001 * 65536 - 4), &["it holds"]);
    assert_mentions(&why(1001 * 65536), &["out of bounds"]);
}

#[test]
fn running_out_is_named_at_start_up_and_in_a_call() {
    let grow = "(drop (memory.grow (i32.const 65000)))";
    let table = LIMITS.replace("2MiB", "8GiB").replace("1_000_000", "100_000_000");
    let attempt = r#"{"attempt": "go", "args": [1]}"#;
    let at_start = replay_in_4_gb(policy(unruly(&[("START", grow)]), &table).path(), attempt);
    assert_mentions(&at_start.stderr, &["plugin `unruly` did not start", "address space", "`ulimit -v`"]);
    assert!(!at_start.stderr.contains("manifest"), "{at_start:?}");
    let in_call = replay_in_4_gb(policy(unruly(&[("CALL", grow)]), &table).path(), attempt);
    assert_mentions(&in_call.stdout, &["denied", "address space", "`ulimit -v`"]);
}
