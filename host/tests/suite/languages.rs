//! `scruple plugin new` and `build`. The slow builds are those of `tools/build-guests`, which extends these projects.

use std::{env, fs, os::unix::fs::PermissionsExt, path::Path, process::Command};

use tempfile::TempDir;

use crate::support::{Ran, folder, guest, json_lines, read, root, run, scruple, unless_missing};

fn new(language: &str) -> TempDir {
    let project = TempDir::new().unwrap();
    let ran = run(scruple(&project).args(["plugin", "new", "--lang", language, "."]));
    assert_eq!(ran.status, Some(0), "{ran:?}");
    project
}

fn build(project: impl AsRef<Path>) -> Command {
    let mut command = scruple(project);
    command.args(["plugin", "build", "."]).env_remove("SCRUPLE_CARGO_WASM");
    command
}

#[track_caller]
fn assert_refused(ran: Ran, cause: &str) {
    assert!(ran.status == Some(2) && ran.stderr.contains(cause), "{ran:?} should mention {cause:?}");
}

fn assert_replays(project: &Path) {
    // A busy machine must not turn a call into a timeout.
    fs::write(project.join("policy.toml"), read(project.join("policy.toml")) + "timeout = '1m'").unwrap();
    let ran = run(scruple(project).args(["replay", ".", "trace.jsonl", "--json"]));
    let outputs = json_lines(&ran.stdout);
    let said: Vec<_> = outputs.iter().map(|output| format!("{} {}", output["kind"], output["why"])).collect();
    let expected = [
        r#""denied" "6 is too much at once""#,
        r#""allowed" null"#,
        r#""violated" "water is running out""#,
        r#""do" null"#,
        r#""denied" "only 2 of water is left""#,
    ];
    assert_eq!(said, expected, "{ran:?}");
    assert_eq!(outputs[3]["args"], serde_json::json!(["water", 10]));
    assert!(!ran.stderr.contains("warning"), "{ran:?}");
}

#[test]
fn each_new_project_replays_its_trace() {
    for language in ["rust", "c", "python", "javascript"] {
        let Some(wasm) = guest(language) else { continue };
        let project = new(language);
        fs::copy(wasm, project.path().join("plugin.wasm")).unwrap();
        assert_replays(project.path());
    }
}

#[test]
fn a_failed_build_keeps_the_last_good_plugin() {
    let Some(_) = unless_missing("the pinned C toolchain", env::var_os("SCRUPLE_PYTHON")) else { return };
    let project = new("c");
    let ran = run(&mut build(&project));
    assert_eq!(ran.stdout, "./plugin.wasm: 3 functions\n", "{ran:?}");
    let files = || (fs::read(project.path().join("plugin.wasm")).unwrap(), fs::read_dir(&project).unwrap().count());
    let before = files();

    let source = project.path().join("plugin.c");
    fs::write(&source, read(&source).replace("\"threshold\"", "\"limit\"")).unwrap();
    assert_refused(run(&mut build(&project)), "the result does not load");
    fs::write(&source, "not C").unwrap();
    assert_refused(run(&mut build(&project)), "plugin.c:1");
    assert!(files() == before);
    assert_replays(project.path());
}

#[test]
fn the_helpers_work_natively() {
    let check = |project: &Path, command: &mut Command, passed: &str| {
        let ran = run(command.current_dir(project).env("PYTHONDONTWRITEBYTECODE", "1"));
        assert!(ran.status == Some(0) && (ran.stdout.clone() + &ran.stderr).contains(passed), "{ran:?}");
    };
    if let Some(python) = unless_missing("Python", env::var_os("SCRUPLE_PYTHON")) {
        check(new("python").path(), Command::new(&python).args(["-m", "unittest"]), "Ran 3 tests");
        check(&root().join("guest-sdk/python"), Command::new(&python).args(["-m", "unittest"]), "Ran 3 tests");
    }
    if unless_missing("Node", env::var_os("SCRUPLE_NODE_MODULES")).is_some() {
        check(new("javascript").path(), Command::new("node").arg("--test"), "pass 3");
        check(&root().join("guest-sdk/javascript"), Command::new("node").arg("--test"), "pass 3");
    }
}

#[test]
fn new_never_overwrites() {
    let taken = folder(&[("plugin.py", "mine")]);
    let ran = run(scruple(&taken).args(["plugin", "new", "--lang", "python", "."]));
    assert_refused(ran, "plugin.py already exists");
    assert_eq!((read(taken.path().join("plugin.py")), fs::read_dir(&taken).unwrap().count()), ("mine".into(), 1));
}

#[test]
fn build_names_a_missing_tool_and_how_to_install_it() {
    for (language, advice) in [
        ("rust", "wasm-tools was not found; install it with `cargo install"),
        ("c", "zig was not found; install it with `pip install ziglang`"),
        ("python", "componentize-py was not found; install it with `pip install"),
        ("javascript", "jco was not found; install it with `npm install"),
    ] {
        let project = new(language);
        assert_refused(run(build(&project).env("PATH", project.path())), advice);
    }
    let tools = folder(&[("wasm-tools", ""), ("rustc", "#!/bin/sh\necho /no/such/target")]);
    fs::set_permissions(tools.path().join("rustc"), fs::Permissions::from_mode(0o755)).unwrap();
    let project = new("rust");
    assert_refused(run(build(&project).env("PATH", tools.path())), "`rustup target add wasm32-unknown-unknown`");
}

#[test]
fn build_does_not_guess_a_language() {
    let none = folder(&[("notes.txt", "")]);
    let two = folder(&[("plugin.c", ""), ("plugin.py", "")]);
    assert_refused(run(&mut build(&none)), "`scruple plugin new` starts a project");
    assert_refused(run(&mut build(&two)), "both plugin.c and plugin.py");
}
