//! An agent comes back from a state file as it was acknowledged, whatever its plugins would say now and however large
//! it is.

use std::fs;

use scruple::{Engine, Input, InputErrorKind, Kind, Options, Policy, Record, StateFile, Value};
use tempfile::TempDir;

use crate::support::{folder, root};

fn home(manifest: &str, rules: &str) -> TempDir {
    let probe = fs::read(root().join("tests/plugins/probe.wasm")).unwrap();
    folder(&[("policy.toml", manifest.into()), ("policy.rules", rules.into()), ("probe.wasm", probe)])
}

/// Each call loads the policy afresh, so its plugins remember nothing.
fn open(home: &TempDir, options: Options) -> Engine {
    Engine::open(Policy::load(home.path()).unwrap(), options, home.path().join("state.db")).unwrap().0
}

fn count(home: &TempDir, table: &str) -> i64 {
    let db = rusqlite::Connection::open(home.path().join("state.db")).unwrap();
    db.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0)).unwrap()
}

fn allows(engine: &Engine, input: Input) -> bool {
    engine.attempt(input).unwrap().is_allowed()
}

const PROBE: &str = "[plugins.probe]\npath = 'probe.wasm'\ntimeout = '1m'\neffects = ['mark', 'go', 'spare']\n";

/// `calls` gives another number each time, also to the gate, to proofs and to the other agent.
#[test]
fn what_a_plugin_returned_is_not_asked_again() {
    let rules = r#"action go(n). event look(n). fact seen(n, call). fact mark(n). fact spare(n). spare(1).
        rule counted deny go(_) if probe.calls(C), C < 0.
        on go(N) if probe.calls(C) then assert seen(N, C).
        on look(N) if probe.misbehave(N) then assert seen(N, 0).
        rule marking for seen(N, _) never: probe.calls(C), C > 3
          repair run probe.apply([["assert", "mark", N], ["block_10s", "go", N], ["retract", "spare", null]])."#;
    for explain in [false, true] {
        let home = home(PROBE, rules);
        let engine = open(&home, Options::new().explain(explain));
        for n in 0..12 {
            let agent = ["a", "b"][n as usize % 2];
            engine.submit(Input::attempt("go", [n]).agent(agent)).unwrap();
            engine.submit(Input::event("look", [if n == 0 { "panic" } else { "refuse" }]).agent(agent)).unwrap();
        }
        let before = ["a", "b"].map(|agent| engine.inspect(agent).unwrap());
        assert!(before[0].facts.iter().any(|(name, _)| &**name == "mark"), "{}", before[0]);
        drop(engine);
        assert_eq!(count(&home, "snapshots"), 0, "the journal is not what is tested");

        let engine = open(&home, Options::new().explain(!explain));
        assert_eq!(["a", "b"].map(|agent| engine.inspect(agent).unwrap()), before);
        assert!(!allows(&engine, Input::attempt("go", [10]).agent("a")), "the plugin's block is gone");
        engine.submit(Input::attempt("go", [99]).agent("c")).unwrap();
        let calls = engine.inspect("c").unwrap().facts[0].1[1].clone();
        assert!(calls <= Value::from(4), "recovery made {calls} calls");
    }
}

#[test]
fn a_step_that_ran_out_of_work_comes_back_as_it_was_cut() {
    let rules = "event many(items). fact item(n). action go. on many(Items) if N in Items, M in Items, M == N then assert item(N).
        rule none never: item(A), item(B), A + B < 0.";
    let home = home("limits.work = 2000", rules);
    let engine = open(&home, Options::new());
    let outputs = engine.submit(Input::event("many", [(0..100).map(Value::from).collect::<Vec<_>>()])).unwrap();
    assert_eq!(outputs[0].kind(), Kind::Error);
    let before = engine.inspect("default");
    drop(engine);
    assert_eq!(open(&home, Options::new()).inspect("default"), before);
}

/// The engines come and go too quickly for any of them to see a snapshot through, unless it waits at its end.
#[test]
fn a_large_agent_gets_snapshots_in_parts_and_comes_back_whole() {
    let home = home("", "fact row(n, text). action read(n). rule known allow read(N) if row(N, _).");
    let row = |n: i64| [Value::from(n), format!("{n:0200}").into()];
    for round in 0..6 {
        open(&home, Options::new()).submit_all((0..1000).map(|n| Input::assert("row", row(round * 1000 + n))));
    }
    assert!(count(&home, "journal") < 2000 && count(&home, "snapshots") > 2);
    assert_eq!(count(&home, "(SELECT DISTINCT token FROM snapshots)"), 1, "older snapshots were left behind");
    let engine = open(&home, Options::new());
    assert!(
        engine.inspect("default").unwrap().facts.iter().map(|(_, args)| &args[..]).eq((0..6000)
            .map(row)
            .collect::<Vec<_>>()
            .iter()
            .map(|row| &row[..]))
    );
    assert_eq!(StateFile::open(home.path().join("state.db")).unwrap().verify().unwrap().agents, 1);
}

#[test]
fn the_journal_is_bounded_in_bytes_too() {
    let home = home("", "action send(text). rule open allow _.");
    let engine = open(&home, Options::new());
    for n in 0..90 {
        assert!(allows(&engine, Input::attempt("send", [format!("{n}{}", "x".repeat(100_000))])));
    }
    drop(engine);
    assert!(count(&home, "journal") < 45, "{} steps of 100 KB are kept", count(&home, "journal"));
}

#[test]
fn an_ended_agents_answers_are_not_given_to_its_successor() {
    let home =
        home("", "fact frozen. action pay(n). rule stop deny pay(_) if frozen. rule once deny pay(_) if past pay(_).");
    let policy = Policy::load(home.path()).unwrap();
    let in_memory = Engine::open_in_memory(policy.clone(), Options::new()).unwrap();
    for engine in [Engine::new(policy), in_memory, open(&home, Options::new())] {
        let pay = |id: &str| allows(&engine, Input::attempt("pay", [100]).id(id));
        let end = |id: &str| engine.submit(Input::end().id(id)).map(|_| engine.agents().len());
        assert!(pay("1") && pay("1"));
        assert_eq!((end("2"), end("2")), (Ok(0), Ok(0)));
        engine.submit(Input::assert("frozen", ())).unwrap();
        assert!(!pay("1"), "it got the old answer");
        assert_eq!(end("1").unwrap_err().kind(), InputErrorKind::Malformed);
        assert_eq!(end("2"), Ok(0), "it did not end");
        // The id of an `end` is free too, and the payment counts.
        assert!(pay("2") && !pay("3"));
        let all = engine.submit_all([
            Input::end(),
            Input::attempt("pay", [100]).id("3"),
            Input::attempt("pay", [100]).id("2"),
        ]);
        assert_eq!(
            all.iter().flatten().flatten().map(|output| output.kind()).collect::<Vec<_>>(),
            [Kind::Allowed, Kind::Denied]
        );
    }
}

#[test]
fn a_repeat_gets_its_arguments_back_though_the_file_has_no_secret() {
    let rules =
        r#"action login{user, password}. rule weak deny login{password: P} if len(P) < 9 because "{P} is short"."#;
    let home = home("audit.redact = ['password']", rules);
    let login = |password: &str| Input::attempt("login", Record::from_iter([("user", "ann"), ("password", password)]));
    let first = ["hunter2", "hunter2hunter2"]
        .map(|password| open(&home, Options::new()).submit(login(password).id(password.len().to_string())).unwrap());
    assert!(!String::from_utf8_lossy(&fs::read(home.path().join("state.db")).unwrap()).contains("hunter"));
    let engine = open(&home, Options::new());
    assert_eq!(engine.submit(login("hunter2hunter2").id("14")).unwrap(), first[1]);
    let denial = engine.submit(login("hunter2").id("7")).unwrap().remove(0);
    assert_eq!(
        (denial.kind(), denial.action(), denial.why()),
        (Kind::Denied, first[0][0].action(), Some("[redacted]"))
    );
    assert_eq!(engine.submit(login("hunter3hunter3").id("14")).unwrap_err().kind(), InputErrorKind::Malformed);
}
