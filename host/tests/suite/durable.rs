//! State in a file, through the API. `crashes.rs` kills real processes.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fs, path::Path, thread};

use scruple::{
    AuditLog, Engine, Input, InputErrorKind, Kind, LogEntry, Options, Output, Policy, Record, StateErrorKind, Time,
};
use tempfile::TempDir;

use crate::support::{folder, root};

const RULES: &str = "action pay(amount). action chase(id). event order(id). event receipt(id). fact role(name).
    rule budget deny pay(N) if sum(X for past pay(X) within 1h) + N > 100.
    rule chased after order(Id) eventually within 10s: receipt(Id) on violated do chase(Id); block pay(7) for 1m.";

fn open(dir: &TempDir, rules: &str) -> Engine {
    Engine::open(Policy::parse(rules).unwrap(), Options::new(), dir.path().join("state.db")).unwrap().0
}

fn pay(engine: &Engine, amount: i64) -> bool {
    engine.attempt(Input::attempt("pay", [amount])).unwrap().is_allowed()
}

fn kinds(outputs: &[Output]) -> Vec<Kind> {
    outputs.iter().map(Output::kind).collect()
}

fn entries(log: &AuditLog) -> Vec<LogEntry> {
    let mut all: Vec<LogEntry> = Vec::new();
    while let page @ [_, ..] = &log.read(all.last().map_or(0, |entry| entry.number)).unwrap()[..] {
        all.extend_from_slice(page);
    }
    all
}

#[test]
fn a_budget_outlasts_restarts_and_snapshots() {
    let dir = TempDir::new().unwrap();
    for _ in 0..5 {
        let engine = open(&dir, RULES);
        let inputs =
            (0..20).flat_map(|n| (0..9).map(move |_| Input::event("receipt", [n])).chain([Input::attempt("pay", [1])]));
        assert!(engine.submit_all(inputs).iter().flatten().flatten().all(|output| output.kind() == Kind::Allowed));
    }
    assert!(!pay(&open(&dir, RULES), 1));
    let journal: i64 = rusqlite::Connection::open(dir.path().join("state.db"))
        .unwrap()
        .query_row("SELECT count(*) FROM journal", [], |row| row.get(0))
        .unwrap();
    assert!(journal < 400, "{journal} of 1001 steps would have to be taken again");
}

#[test]
fn deadlines_that_passed_meanwhile_fire_once_and_their_actions_stay_owed() {
    let dir = TempDir::new().unwrap();
    let seconds = Arc::new(AtomicI64::new(0));
    let open = || {
        let seconds = seconds.clone();
        let options = Options::new().clock(move || Time::from_secs(seconds.load(Relaxed)));
        Engine::open(Policy::parse(RULES).unwrap(), options, dir.path().join("state.db")).unwrap().0
    };
    open().submit(Input::event("order", [1])).unwrap();
    seconds.store(30, Relaxed);
    let outputs = open().tick().unwrap();
    assert_eq!(kinds(&outputs), [Kind::Violated, Kind::Do]);
    let engine = open();
    assert_eq!((engine.tick().unwrap(), engine.owed(0).unwrap()), (vec![], outputs[1..].to_vec()));
    assert!(!pay(&engine, 7), "the block is still in force");
    engine.acknowledge(outputs[1].id()).unwrap();
    drop(engine);
    assert_eq!(open().owed(0).unwrap(), []);
}

#[test]
fn an_id_counts_once_and_cannot_be_borrowed() {
    let dir = TempDir::new().unwrap();
    let sixty = || Input::attempt("pay", [60]).id("a");
    let first = open(&dir, RULES).submit(sixty()).unwrap();
    let in_memory = Engine::new(Policy::parse(RULES).unwrap());
    for (engine, first) in [(open(&dir, RULES), first), (in_memory.clone(), in_memory.submit(sixty()).unwrap())] {
        assert_eq!((kinds(&first), engine.submit(sixty()).unwrap()), (vec![Kind::Allowed], first));
        assert_eq!(engine.submit(Input::attempt("pay", [99]).id("a")).unwrap_err().kind(), InputErrorKind::Malformed);
        let twice = engine.submit_all([0, 1].map(|_| Input::attempt("pay", [40]).id("b")));
        assert_eq!((kinds(twice[1].as_ref().unwrap()), &twice[0]), (vec![Kind::Allowed], &twice[1]));
        assert!(!pay(&engine, 1));
    }
}

#[test]
fn a_repeated_tick_for_all_gets_its_first_answer() {
    let dir = TempDir::new().unwrap();
    let tick = || Input::tick(Time::from_secs(20)).id("t");
    for engine in [open(&dir, RULES), Engine::new(Policy::parse(RULES).unwrap())] {
        engine.submit_all(["a", "b"].map(|agent| Input::event("order", [1]).agent(agent)));
        let first = engine.submit(tick()).unwrap();
        engine.submit(Input::tick(Time::from_secs(30))).unwrap();
        assert_eq!((first.len(), engine.submit(tick()).unwrap()), (4, first));
    }
}

#[test]
fn sixty_four_clients_never_overspend_one_budget() {
    let dir = TempDir::new().unwrap();
    let engine = open(&dir, RULES);
    let allowed: usize = thread::scope(|scope| {
        let clients: Vec<_> = (0..64).map(|_| scope.spawn(|| (0..5).filter(|_| pay(&engine, 1)).count())).collect();
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    });
    drop(engine);
    assert_eq!((allowed, pay(&open(&dir, RULES), 1)), (100, false));
}

#[test]
fn recovery_needs_none_of_the_old_files_and_keeps_swaps() {
    let dir = TempDir::new().unwrap();
    let version = |rule: &str| {
        let manifest =
            "[plugins.probe]\npath = 'a.wasm'\nvariants.other = 'b.wasm'\ntimeout = '1m'\nsettings.threshold = 5";
        let rules = format!("action go(x). event switch. fact seen(x). on switch then swap probe to \"other\".
                             on go(X) if probe.over(X) then assert seen(X). rule r deny go(_) if probe.variant(\"other\"). {rule}");
        let [a, b] =
            ["probe", "probe-other"].map(|name| fs::read(root().join(format!("tests/plugins/{name}.wasm"))).unwrap());
        let files = [("policy.toml", manifest.into()), ("a.rules", rules.into_bytes()), ("a.wasm", a), ("b.wasm", b)];
        Engine::open(Policy::load(folder(&files).path()).unwrap(), Options::new(), dir.path().join("state.db")).unwrap()
    };
    let (engine, _) = version("");
    let allows = |engine: &Engine, x: i64| engine.attempt(Input::attempt("go", [x])).unwrap().is_allowed();
    assert!(allows(&engine, 1) && allows(&engine, 9));
    engine.submit(Input::event("switch", ())).unwrap();
    drop(engine);
    let (engine, reload) = version("rule new never: seen(_).");
    let reload = reload.unwrap();
    assert_eq!(
        (reload.added, kinds(&reload.outputs), allows(&engine, 1)),
        (vec!["new".into()], vec![Kind::Violated], false)
    );
}

fn refusal(path: &Path, rules: &str) -> StateErrorKind {
    let before = fs::read(path).unwrap();
    let error = Engine::open(Policy::parse(rules).unwrap(), Options::new(), path).unwrap_err();
    assert!(error.to_string().starts_with(&path.display().to_string()), "{error}");
    assert!(fs::read(path).unwrap() == before, "the file was changed, though: {error}");
    error.kind()
}

#[test]
fn a_file_that_cannot_be_used_is_refused_and_left_alone() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("state.db");
    let engine = open(&dir, RULES);
    engine.submit_all([Input::assert("role", ["clerk"]), Input::attempt("pay", [61])]);
    assert_eq!(Engine::open(engine.policy(), Options::new(), &path).unwrap_err().kind(), StateErrorKind::InUse);
    drop(engine);
    assert_eq!(refusal(&path, &RULES.replace("role(name)", "role(name, since)")), StateErrorKind::Policy);

    let whole = fs::read(&path).unwrap();
    let edited = |from: &[u8], to: &[u8]| {
        let mut bytes = whole.clone();
        let at = whole.windows(from.len()).position(|part| part == from).unwrap();
        bytes[at..at + to.len()].copy_from_slice(to);
        bytes
    };
    let newer = [&whole[..63], &[3], &whole[64..]].concat();
    let scrambled = [&whole[..4096], &vec![7; 4096], &whole[8192..]].concat();
    for (bytes, kind) in [
        (newer, StateErrorKind::NewerFormat),
        (scrambled, StateErrorKind::Damaged),
        (whole[..whole.len() / 2].to_vec(), StateErrorKind::Damaged),
        (edited(b"[\"pay\",[61]", b"[\"pay\",[11]"), StateErrorKind::Damaged),
        (edited(b"> 100", b"> 900"), StateErrorKind::Damaged),
        (b"some notes of mine".to_vec(), StateErrorKind::Damaged),
    ] {
        let other = folder(&[("state.db", bytes)]);
        assert_eq!(refusal(&other.path().join("state.db"), RULES), kind);
    }
}

#[test]
fn the_log_has_inputs_outputs_and_reloads_but_not_what_is_redacted() {
    let rules = "action login{user, password}. event pin(code). rule r deny login{password: P} if len(P) < 9 because \"{P} is short\".";
    let files = folder(&[("policy.toml", "audit.redact = ['password', 'code']"), ("a.rules", rules)]);
    let policy = Policy::load(files.path()).unwrap();
    let path = files.path().join("state.db");
    let engine = Engine::open(policy.clone(), Options::new(), &path).unwrap().0;
    engine
        .submit(Input::attempt("login", Record::from_iter([("user", "u1"), ("password", "hunter2")])).agent("x"))
        .unwrap();
    engine.submit(Input::event("pin", [987_654_321])).unwrap();
    engine.reload(Policy::parse(RULES).unwrap()).unwrap();
    let all = entries(&AuditLog::open(&path).unwrap());
    assert_eq!(all.iter().map(|entry| &entry.kind[..]).collect::<Vec<_>>(), ["input", "denied", "input", "reloaded"]);
    assert_eq!(
        (all[1].agent.as_deref(), &all[1].rules[..], &all[3].rules[..]),
        (Some("x"), &["r".into()][..], &["budget", "chased", "r"].map(String::from)[..])
    );
    assert!(all.iter().all(|entry| entry.json.contains(policy.version())
        && !entry.json.contains("hunter2")
        && !entry.json.contains("987654321")));
    assert_eq!(
        all[0].input.as_deref(),
        Some(r#"{"time":0,"agent":"x","attempt":"login","args":{"password":"[redacted]","user":"u1"}}"#)
    );
}

#[test]
fn the_log_is_kept_only_as_long_as_the_policy_says() {
    let files = folder(&[("policy.toml", "audit.retain = '1ms'"), ("a.rules", RULES)]);
    let open =
        || Engine::open(Policy::load(files.path()).unwrap(), Options::new(), files.path().join("state.db")).unwrap().0;
    for _ in 0..3 {
        assert!(pay(&open(), 30));
        thread::sleep(std::time::Duration::from_millis(2));
    }
    assert_eq!(entries(&open().log().unwrap()).iter().map(|entry| entry.number).collect::<Vec<_>>(), [5, 6]);
    assert!(!pay(&open(), 30), "the state itself is not the log's to forget");
}

#[test]
fn handlers_may_call_back_and_a_failed_one_gets_its_action_again() {
    let rules = "action step(n). event done(n). on done(N) if N < 3000 then do step(N + 1).";
    let engine = Engine::open_in_memory(Policy::parse(rules).unwrap(), Options::new()).unwrap();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let is_jammed = Arc::new(AtomicBool::new(true));
    let log = seen.clone();
    let jam = is_jammed.clone();
    engine.on_do("step", move |engine, output| {
        let args = output.action().unwrap().1;
        if args.values() == [5.into()] && jam.load(Relaxed) {
            return Err("jammed".into());
        }
        log.lock().unwrap().push(args.values()[0].clone());
        Ok(engine.submit(Input::event("done", args.clone())).map(drop)?)
    });
    for _ in 0..2 {
        engine.submit(Input::event("done", [0]).id("start")).unwrap();
    }
    assert_eq!((seen.lock().unwrap().len(), engine.owed(0).unwrap().len()), (4, 1));
    is_jammed.store(false, Relaxed);
    engine.redeliver().unwrap();
    assert!(seen.lock().unwrap().iter().cloned().eq((1..=3000).map(Into::into)));
    assert_eq!(engine.owed(0).unwrap(), []);
}

#[test]
fn an_agent_can_be_inspected() {
    let engine = Engine::new(Policy::parse(RULES).unwrap());
    engine.submit_all([
        Input::assert("role", ["clerk"]).agent("a"),
        Input::event("order", [4]).agent("a").at(Time::from_secs(2)),
    ]);
    let json = r#"{"agent":"a","time":2,"facts":[{"args":["clerk"],"fact":"role"}],"obligations":[{"bindings":{"Id":4},"deadline":12,"failing":false,"rule":"chased"}]}"#;
    assert_eq!(
        (engine.inspect("a").unwrap().to_string(), engine.inspect("b"), engine.agents()),
        (json.into(), None, vec!["a".into()])
    );
}
