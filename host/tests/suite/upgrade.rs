//! Files of every format open whole, and no kill spoils a file as it is upgraded, made or reloaded.

use std::fs;

use scruple::{Engine, Input, Options, Output, Policy, StateErrorKind, StateFile};
use tempfile::TempDir;

use crate::crashes::FLAGS;
use crate::support::{folder, read, root, run, strace};

fn rules() -> String {
    read(root().join("tests/state/policy.rules"))
}

fn home(fixture: &str, rules: &str) -> TempDir {
    let state = fs::read(root().join("tests/state").join(fixture)).unwrap();
    folder(&[("state.db", state), ("policy.rules", rules.into())])
}

fn open(home: &TempDir) -> Engine {
    let policy = Policy::load(home.path().join("policy.rules")).unwrap();
    Engine::open(policy, Options::new(), home.path().join("state.db")).unwrap().0
}

fn feed(engine: &Engine, trace: &str) -> Vec<Output> {
    let inputs = trace.lines().zip(1..).map(|(text, line)| Input::from_json(text).unwrap().line(line));
    inputs.flat_map(|input| engine.submit(input).unwrap()).collect()
}

#[test]
fn a_file_of_each_format_opens_whole_and_goes_on() {
    for fixture in ["v1.db", "v2.db"] {
        let home = home(fixture, &rules());
        let unbroken = Engine::new(Policy::load(home.path().join("policy.rules")).unwrap());
        for name in ["snapshot.jsonl", "journal.jsonl"] {
            feed(&unbroken, &read(root().join("tests/state").join(name)));
        }
        let engine = open(&home);
        assert_eq!((engine.agents(), engine.inspect("a")), (vec!["a".into()], unbroken.inspect("a")));
        assert_eq!(engine.inspect("a").unwrap().facts.len(), 11);
        assert!(engine.next_deadline().is_some_and(|due| due >= engine.inspect("a").unwrap().time));
        let owed = engine.owed(0).unwrap();
        assert_eq!(owed.iter().map(|action| action.action().unwrap().0).collect::<Vec<_>>(), ["cool", "chase"]);
        let log = engine.log().unwrap().read(0).unwrap();
        assert_eq!(log.iter().filter(|entry| entry.input.is_some()).count(), 25);
        assert_eq!(log.iter().filter(|entry| entry.kind == "reloaded").count(), 1, "the policy's version changed");
        goes_on(&engine);
    }
}

fn goes_on(engine: &Engine) {
    for (input, expected) in [
        (r#""id": "first", "attempt": "pay", "args": [60]"#, "allowed"),
        (r#""attempt": "pay", "args": [11]"#, "denied budget"),
        (r#""attempt": "pay", "args": [7]"#, "denied receipt_follows"),
        (r#""attempt": "heat""#, "denied stays_cool"),
        (r#""event": "written_off", "args": [3]"#, "broken receipt_follows"),
        (r#""event": "load", "args": ["j"]"#, "lapsed in_order"),
        (r#""event": "shipped", "args": [2]"#, ""),
        (r#""event": "temperature", "args": [20]"#, ""),
        (r#""time": 64"#, "restored stays_cool violated receipt_follows do receipt_follows"),
    ] {
        let outputs = feed(engine, &format!(r#"{{"agent": "a", {input}}}"#));
        let words = outputs.iter().flat_map(|output| {
            [output.kind().name()].into_iter().chain(output.rule()).chain(output.rules().iter().map(|rule| &rule[..]))
        });
        assert_eq!(words.collect::<Vec<_>>().join(" "), expected, "{input}");
    }
}

#[test]
fn a_file_of_format_1_stays_so_until_an_engine_has_started_on_it() {
    let home = home("v1.db", "fact kept(whole). action go. rule open allow _.");
    let path = home.path().join("state.db");
    let before = fs::read(&path).unwrap();
    let policy = Policy::load(home.path().join("policy.rules")).unwrap();
    assert_eq!(Engine::open(policy, Options::new(), &path).unwrap_err().kind(), StateErrorKind::Policy);
    let state = StateFile::open(&path).unwrap();
    state.backup(home.path().join("copy.db")).unwrap();
    for file in [&state, &StateFile::open(home.path().join("copy.db")).unwrap()] {
        let verified = file.verify().unwrap();
        assert_eq!((verified.format, verified.agents), (1, 1));
    }
    assert!(state.forget("a").unwrap_err().to_string().contains("older format"));
    assert!(fs::read(&path).unwrap() == before);

    fs::write(home.path().join("policy.rules"), rules()).unwrap();
    drop(open(&home));
    assert_eq!(state.verify().unwrap().format, 2);
}

/// The first release made this file from `ended.jsonl`, in which `a` ends and comes again, `b` ends, and `c` goes on.
#[test]
fn an_upgrade_keeps_the_answers_of_living_agents_alone() {
    let home = home("v1-ended.db", &read(root().join("tests/state/ended.rules")));
    let engine = open(&home);
    let pay = |agent: &str, id: u8, amount: u8| {
        let output =
            feed(&engine, &format!(r#"{{"agent": "{agent}", "id": {id}, "attempt": "pay", "args": [{amount}]}}"#))
                .remove(0);
        assert_eq!(output.action().unwrap().1.values(), [i64::from(amount).into()]);
        (output.kind().name(), output.id().unwrap())
    };
    assert_eq!([pay("a", 2, 95), pay("c", 1, 90)], [("allowed", 10), ("allowed", 6)]);
    assert_eq!([pay("a", 1, 90), pay("b", 1, 90)], [("denied", 12), ("allowed", 14)]);
}

/// Kills a start before each write, sync and deletion in turn. `check` is given what each left.
fn kill_at_every_point(prepare: impl Fn() -> TempDir, check: impl Fn(&TempDir)) {
    let mut kills = 0;
    for (call, stride) in [("pwrite64", 3), ("fsync", 1), ("ftruncate", 1), ("unlink", 1), ("write", 1)] {
        for count in (1..).step_by(stride) {
            let home = prepare();
            let Some(mut command) = strace(&format!("{call}:signal=KILL:when={count}")) else { return };
            let ran = run(command.args(["run", "policy.rules"]).args(FLAGS).current_dir(&home));
            check(&home);
            StateFile::open(home.path().join("state.db")).unwrap().verify().unwrap();
            if ran.status == Some(0) {
                break;
            }
            assert!(ran.status.is_none() || ran.status == Some(137), "{ran:?}");
            kills += 1;
        }
    }
    assert!(kills > 20, "it was killed only {kills} times");
}

#[test]
fn a_kill_at_any_point_does_not_spoil_an_upgrade() {
    let seen = |engine: &Engine| (engine.inspect("a"), engine.owed(0).unwrap(), engine.log().unwrap().read(0).unwrap());
    let expected = seen(&open(&home("v1.db", &rules())));
    kill_at_every_point(
        || home("v1.db", &rules()),
        |home| {
            let engine = open(home);
            assert_eq!(seen(&engine), expected);
            goes_on(&engine);
        },
    );
}

#[test]
fn a_kill_at_any_point_does_not_spoil_a_first_start() {
    kill_at_every_point(|| folder(&[("policy.rules", rules())]), |home| assert_eq!(open(home).agents().len(), 0));
}

/// The new rule has its deadlines only in the agents that have moved.
#[test]
fn a_reload_that_a_kill_cut_short_is_finished_at_the_next_start() {
    let before = "event hello. fact done. rule open allow _.";
    let prepared = folder(&[("policy.rules", before)]);
    open(&prepared).submit_all((0..5).map(|agent| Input::event("hello", ()).agent(agent.to_string())));
    let state = fs::read(prepared.path().join("state.db")).unwrap();
    kill_at_every_point(
        || {
            folder(&[
                ("state.db", state.clone()),
                ("policy.rules", format!("{before} rule soon eventually within 5s: done.").into()),
            ])
        },
        |home| {
            let engine = open(home);
            assert_eq!(engine.next_deadline(), Some(scruple::Time::from_secs(5)));
            assert_eq!(feed(&engine, r#"{"time": 9}"#).len(), 5);
        },
    );
}
