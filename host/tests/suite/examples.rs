//! Runs the programs in `examples/`, and checks what they rely on in a host with several threads.

use std::sync::{Arc, Barrier};
use std::{env, fs, path::Path, process::Command, thread, time::Duration};

use scruple::{Engine, Input, Options, Policy, Time};

use crate::support::{folder, read, root, run, scruple, unless_missing};

#[path = "../../../examples/robot.rs"]
#[allow(dead_code, reason = "the test calls `run` in place of `main`")]
mod robot;
#[path = "../../../examples/tool_loop.rs"]
#[allow(dead_code, reason = "the test calls `run` in place of `main`")]
mod tool_loop;

const _: () = {
    const fn can_be_shared<T: Send + Sync + Clone + 'static>() {}
    can_be_shared::<Engine>();
};

fn assert_shown(page: &str, command: &str, printed: &[u8]) {
    let session = format!("$ {command}\n{}```", str::from_utf8(printed).unwrap());
    assert!(read(root().join(page)).contains(&session), "{page} should show\n{session}");
}

#[test]
fn the_rust_examples_print_what_the_manual_shows() {
    let mut tools = Vec::new();
    let mut robot = Vec::new();
    tool_loop::run(&mut tools).unwrap();
    robot::run(&mut robot).unwrap();
    assert_shown("README.md", "cargo run --example tool_loop", &tools);
    assert_shown("docs/rust.md", "cargo run --example robot", &robot);
}

#[test]
fn the_code_in_the_manual_is_that_of_the_examples() {
    let sources = ["tool_loop.rs", "robot.rs"].map(|name| read(root().join("examples").join(name))).concat();
    let unindented = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    let page = read(root().join("docs/rust.md"));
    let excerpts: Vec<&str> = page.split("```rust\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!excerpts.is_empty());
    for code in excerpts {
        assert!(unindented(&sources).contains(&unindented(code)), "{code}");
    }
}

#[test]
fn python_and_node_drive_scruple_run_and_acknowledge_its_actions() {
    let binaries = Path::new(env!("CARGO_BIN_EXE_scruple")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), env::var("PATH").unwrap());
    for (interpreter, program) in [("python3", "examples/host.py"), ("node", "examples/host.mjs")] {
        if unless_missing(interpreter, Command::new(interpreter).arg("--version").output().ok()).is_none() {
            continue;
        }
        let home = tempfile::tempdir().unwrap();
        let state = home.path().join("state.db");
        let state = ["--state", state.to_str().unwrap()];
        for flags in [&[], &state[..]] {
            let ran = run(Command::new(interpreter).arg(program).args(flags).env("PATH", &path).current_dir(root()));
            assert_eq!((ran.status, &ran.stderr[..]), (Some(0), ""));
            assert_shown("docs/stdio.md", "python3 examples/host.py", ran.stdout.as_bytes());
        }
        let owed = run(scruple(root()).args(["run", "examples/pay.rules"]).args(state));
        assert_eq!((owed.status, &owed.stdout[..]), (Some(0), ""));
    }
}

fn allows(engine: &Engine, agent: &str, how: &str) -> bool {
    engine.attempt(Input::attempt("go", [how]).agent(agent)).unwrap().is_allowed()
}

#[test]
fn a_blocked_handler_holds_up_no_other_agent() {
    let home = tempfile::tempdir().unwrap();
    let gate = Arc::new(Barrier::new(2));
    let policy = Policy::parse("action go(how). action wait. on go(\"slow\") then do wait.").unwrap();
    let engine = Engine::open(policy, Options::new(), home.path().join("state.db")).unwrap().0;
    let held = gate.clone();
    engine.on_do("wait", move |_, _| {
        held.wait();
        held.wait();
        Ok(())
    });
    thread::scope(|scope| {
        scope.spawn(|| assert!(allows(&engine, "a", "slow")));
        gate.wait();
        let meanwhile = (allows(&engine, "b", "fine"), engine.owed(0).unwrap().len());
        gate.wait();
        assert_eq!(meanwhile, (true, 1));
    });
    assert_eq!(engine.owed(0).unwrap(), []);
}

#[test]
fn a_slow_plugin_holds_up_no_other_agent() {
    let home = folder(&[
        ("policy.toml", "[plugins.probe]\npath = 'probe.wasm'\nfuel = 1_000_000_000_000_000\ntimeout = '3s'"),
        ("policy.rules", "action go(how). rule r deny go(How) if probe.misbehave(How)."),
    ]);
    fs::copy(root().join("tests/plugins/probe.wasm"), home.path().join("probe.wasm")).unwrap();
    let engine = Engine::new(Policy::load(home.path()).unwrap());
    thread::scope(|scope| {
        let slow = scope.spawn(|| allows(&engine, "a", "loop"));
        // Behind a shared lock, at most the few that came before the endless call would be answered while it lasts.
        for second in 0..20 {
            thread::sleep(Duration::from_millis(10));
            let input = Input::attempt("go", ["fine"]).agent("b").at(Time::from_secs(second));
            assert!(engine.attempt(input).unwrap().is_allowed() && !slow.is_finished());
        }
        assert!(!slow.join().unwrap());
    });
}
