//! What each release promised: its API, its plugins and its state files go on working. See `tests/released`.

use std::{fs, path::Path, path::PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{json_lines, read, root, run, scruple};

#[rustfmt::skip]
#[allow(warnings, clippy::all, reason = "it is frozen, whatever later compilers think of it")]
#[path = "../../../tests/released/c5b3b34/client.rs"]
mod client;

/// A later release may add fields, number its log otherwise, and word a generated `why` differently.
const PROMISED: [&str; 10] = ["kind", "agent", "time", "line", "input", "rule", "rules", "bindings", "action", "args"];

fn release() -> PathBuf {
    root().join("tests/released/c5b3b34")
}

/// The lines are those of the released binary. A denial's `why` is the policy's own, and shows what its plugin gave.
fn assert_as_released(printed: &str, folder: &Path) {
    let promised = |text: &str| -> Vec<Vec<Value>> {
        let fields = |line: &Value| {
            let why = if line["kind"] == "denied" && !is_generated(line) { &line["why"] } else { &Value::Null };
            PROMISED.iter().map(|key| &line[key]).chain([why]).cloned().collect()
        };
        json_lines(text).iter().map(fields).collect()
    };
    assert_eq!(promised(printed), promised(&read(folder.join("expected.jsonl"))), "in {}", folder.display());
}

/// These two are denied by a block and by a plugin's error, which have no `because`.
fn is_generated(denial: &Value) -> bool {
    denial["action"] == "move" || denial["action"] == "try"
}

#[test]
fn a_program_of_the_first_release_compiles_and_runs() {
    client::values_and_inputs().unwrap();
    client::gates_and_obligations().unwrap();
    client::policies_and_reloads(TempDir::new().unwrap().path()).unwrap();
    client::stored_state(TempDir::new().unwrap().path()).unwrap();
    client::plugins(&release()).unwrap();
}

#[test]
fn the_plugins_of_the_first_release_give_the_same_outputs() {
    for policy in ["support", "tone", "probe"] {
        let folder = release().join(policy);
        let ran = run(scruple(&folder).args(["replay", ".", "trace.jsonl", "--json"]));
        assert_eq!(ran.status, Some(1), "{ran:?}");
        assert_as_released(&ran.stdout, &folder);
    }
}

/// One agent's swap is in a snapshot in the main file. Another's is in the journal, in the WAL that a kill left.
#[test]
fn a_state_file_of_format_1_keeps_its_swaps_and_its_wal() {
    let fixture = release().join("state");
    let copy = TempDir::new().unwrap();
    for name in ["state.db", "state.db-wal"] {
        fs::copy(fixture.join(name), copy.path().join(name)).unwrap();
    }
    let mut command = scruple(copy.path());
    command.arg("run").arg(release().join("support"));
    command.args(["--state", "state.db", "--clock", "inputs", "--no-watch"]);
    let ran = run(command.stdin(fs::File::open(fixture.join("trace.jsonl")).unwrap()));
    assert_eq!(ran.status, Some(0), "{ran:?}");
    assert_as_released(&ran.stdout, &fixture);
}
