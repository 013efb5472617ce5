//! The file is the state: copies, damage and deletions are noticed, and `scruple state` looks after it.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::{fs, path::Path};

use scruple::{Engine, Input, Options, Policy, StateFile, Time};
use serde_json::json;
use tempfile::TempDir;

use crate::crashes::FLAGS;
use crate::live::Running;
use crate::support::{Ran, folder, json_lines, run, scruple, strace};

const RULES: &str = "action pay(amount). event order(id). action chase(id). event deposit(amount).
    rule budget deny pay(N) if sum(X for past pay(X)) + N > 100 + sum(X for past deposit(X)).
    rule chased after order(Id) eventually within 10s: past deposit(Id) on violated do chase(Id).";

fn home() -> TempDir {
    folder(&[("policy.toml", "[policy]"), ("policy.rules", RULES)])
}

fn open(home: &TempDir) -> Engine {
    Engine::open(Policy::load(home.path()).unwrap(), Options::new(), home.path().join("state.db")).unwrap().0
}

/// An engine that has spent the whole budget, in several commits.
fn spent(home: &TempDir) -> Running {
    let mut live = Running::start(home, &FLAGS);
    for amount in [1, 9, 90] {
        live.attempt("pay", amount, "allowed");
    }
    live
}

fn feed(command: &mut Command, home: &TempDir, state: &str, inputs: &str) -> Ran {
    fs::write(home.path().join("inputs"), inputs).unwrap();
    command.args(["run", ".", "--state", state]).args(&FLAGS[2..]);
    run(command.current_dir(home).stdin(fs::File::open(home.path().join("inputs")).unwrap()))
}

/// What an engine on this file says to one more payment, or else why it does not start.
fn try_to_pay(home: &TempDir, state: &str) -> String {
    let ran = feed(&mut scruple(home), home, state, r#"{"time": 0, "attempt": "pay", "args": [1]}"#);
    assert_eq!(ran.status, Some(if ran.stdout.is_empty() { 2 } else { 0 }), "{ran:?}");
    json_lines(&ran.stdout).first().map_or("", |output| output["kind"].as_str().unwrap()).to_string() + &ran.stderr
}

fn state(home: &TempDir, arguments: &str) -> Ran {
    run(scruple(home).arg("state").args(arguments.split(' ')))
}

fn copy(home: &TempDir, from: &str, to: &str) {
    fs::copy(home.path().join(from), home.path().join(to)).unwrap();
}

fn remove(home: &TempDir, name: &str) {
    fs::remove_file(home.path().join(name)).unwrap();
}

#[track_caller]
fn assert_says(said: &str, part: &str) {
    assert!(said.contains(part), "{said}");
}

fn holds(path: &Path, text: &str) -> bool {
    fs::read(path).is_ok_and(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
}

#[test]
fn after_a_clean_stop_the_file_alone_is_the_state() {
    let by_signal = |live: Running| {
        live.signal("TERM");
        live.wait();
    };
    let stops: [&dyn Fn(&TempDir); 4] = [
        &|home| drop(spent(home).close()),
        &|home| by_signal(spent(home)),
        &|home| drop(open(home).submit(Input::attempt("pay", [100]))),
        // This one writes nothing of its own.
        &|home| drop((spent(home).kill(), Running::start(home, &FLAGS).close())),
    ];
    for stop in stops {
        let home = home();
        stop(&home);
        copy(&home, "state.db", "copy.db");
        assert_eq!(try_to_pay(&home, "copy.db"), "denied");
    }
}

#[test]
fn a_copy_of_a_file_in_use_opens_only_with_its_newest_steps() {
    let home = home();
    let mut live = spent(&home);
    // The second time, the WAL has been moved into the file on the way.
    for (round, steps) in [(0, 0), (1, 600)] {
        for _ in 0..steps {
            live.attempt("pay", 0, "allowed");
        }
        let [alone, with_wal, by_sqlite] = ["alone", "both", "sqlite"].map(|name| format!("{name}{round}.db"));
        copy(&home, "state.db", &alone);
        for _ in 0..2 {
            assert_says(&try_to_pay(&home, &alone), "it was copied or moved while in use");
        }
        copy(&home, "state.db", &with_wal);
        copy(&home, "state.db-wal", &format!("{with_wal}-wal"));
        assert_eq!(try_to_pay(&home, &with_wal), "denied");
        let source = rusqlite::Connection::open(home.path().join("state.db")).unwrap();
        source.execute("VACUUM INTO ?", [home.path().join(&by_sqlite).to_str()]).unwrap();
        assert_eq!(try_to_pay(&home, &by_sqlite), "denied");
    }
    assert!(
        fs::metadata(home.path().join("alone1.db")).unwrap().len()
            > fs::metadata(home.path().join("alone0.db")).unwrap().len()
    );
}

#[test]
fn steps_that_are_lost_after_a_crash_are_never_rolled_back_in_silence() {
    let flip_last_commit = |home: &TempDir| {
        let mut bytes = fs::read(home.path().join("state.db-wal")).unwrap();
        let at = bytes.len() - 2000;
        bytes[at] ^= 1;
        fs::write(home.path().join("state.db-wal"), bytes).unwrap();
    };
    type Mishap<'a> = &'a dyn Fn(&TempDir);
    let mishaps: [(Mishap, &str); 5] = [
        (&flip_last_commit, "state.db-wal is damaged or gone"),
        (&|home| remove(home, "state.db-wal"), "state.db-wal is damaged or gone"),
        (&|home| _ = ["state.db-wal", "state.db.lock"].map(|name| remove(home, name)), "without state.db-wal"),
        (&|home| remove(home, "state.db"), "it is gone, though it was in use"),
        (&|home| fs::write(home.path().join("state.db"), "").unwrap(), "it is empty, though it has been used"),
    ];
    for (number, (mishap, cause)) in mishaps.into_iter().enumerate() {
        let home = home();
        spent(&home).kill();
        mishap(&home);
        for _ in 0..2 {
            assert_says(&try_to_pay(&home, "state.db"), cause);
        }
        assert_ne!(state(&home, "verify state.db").status, Some(0));
        assert_eq!(state(&home, "backup state.db copy.db").status, Some(2));
        if number < 3 {
            assert_says(&run(scruple(&home).args(["log", "state.db"])).stderr, cause);
            assert_eq!(state(&home, "backup --stale state.db copy.db").status, Some(0));
            assert_eq!(try_to_pay(&home, "copy.db"), "allowed");
        }
    }
}

#[test]
fn after_a_clean_stop_a_file_may_be_put_back_or_deleted_but_not_emptied() {
    let home = home();
    assert_eq!(try_to_pay(&home, "state.db"), "allowed");
    copy(&home, "state.db", "older.db");
    assert_eq!(try_to_pay(&home, "state.db"), "allowed");
    copy(&home, "older.db", "state.db");
    assert_says(&try_to_pay(&home, "state.db"), "older than the state that was last used under that name");
    fs::write(home.path().join("state.db"), "").unwrap();
    assert_says(&try_to_pay(&home, "state.db"), "it is empty, though it has been used");
    remove(&home, "state.db");
    assert_eq!(try_to_pay(&home, "state.db"), "allowedwarning: state.db is gone, so its agents start anew\n");
}

#[test]
fn a_file_that_is_deleted_or_put_back_under_an_idle_engine_is_refused() {
    let home = home();
    assert_eq!(try_to_pay(&home, "state.db"), "allowed");
    copy(&home, "state.db", "older.db");
    let mut live = Running::start(&home, &FLAGS);
    live.attempt("pay", 98, "allowed");
    // This one's clean stop moves everything into the file.
    assert_eq!(try_to_pay(&home, "state.db"), "allowed");
    copy(&home, "older.db", "state.db");
    assert_says(&try_to_pay(&home, "state.db"), "stop them before putting a backup in its place");
    let why = live.attempt("pay", 50, "denied")["why"].to_string();
    // An engine that happens to look while the copy is half written finds damage instead.
    assert!(why.contains("was deleted or replaced while in use") || why.contains("the state is damaged"), "{why}");
    remove(&home, "state.db");
    assert_says(&try_to_pay(&home, "state.db"), "it is gone, though it was in use");
}

#[test]
fn the_mark_outlasts_other_processes_stops_and_checkpoints() {
    let home = home();
    let mut live = Running::start(&home, &FLAGS);
    let outsider = || rusqlite::Connection::open(home.path().join("state.db")).unwrap();
    let disturbances: [&dyn Fn(); 3] = [
        &|| assert_eq!(try_to_pay(&home, "state.db"), "allowed"),
        &|| outsider().execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap(),
        &|| outsider().execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)").unwrap(),
    ];
    for (number, disturb) in disturbances.into_iter().enumerate() {
        live.attempt("pay", 1, "allowed");
        disturb();
        live.attempt("pay", 1, "allowed");
        copy(&home, "state.db", &format!("{number}.db"));
        assert_says(&try_to_pay(&home, &format!("{number}.db")), "it was copied or moved while in use");
    }
    // A copy of a copy that SQLite made is whole too.
    for (from, to) in [("state.db", "first.db"), ("first.db", "second.db")] {
        let mut live = Running::start(&home, &[&["--state", from], &FLAGS[2..]].concat());
        live.attempt("pay", 1, "allowed");
        let source = rusqlite::Connection::open(home.path().join(from)).unwrap();
        source.backup("main", home.path().join(to), None::<fn(_)>).unwrap();
    }
    assert_eq!(try_to_pay(&home, "second.db"), "allowed");
}

#[test]
fn a_damaged_agent_can_be_forgotten_though_it_keeps_a_small_file_from_opening() {
    let home = home();
    spent(&home).close();
    rusqlite::Connection::open(home.path().join("state.db"))
        .unwrap()
        .execute_batch("UPDATE journal SET checksum = 1")
        .unwrap();
    assert_says(&try_to_pay(&home, "state.db"), "agent \"default\" does not match its checksum");
    assert_eq!(state(&home, "forget state.db default").status, Some(0));
    assert_eq!(try_to_pay(&home, "state.db"), "allowed");
}

#[test]
fn an_input_whose_sync_failed_does_not_count_after_a_restart() {
    // The first syncs are those that mark the file, and the input's own comes after them.
    let mut refusals = 0;
    for failing in (1..9).flat_map(|first| [format!("{first}"), format!("{first}+")]) {
        let home = home();
        spent(&home).close();
        let Some(mut command) = strace(&format!("fsync,fdatasync:error=EIO:when={failing}")) else { return };
        let mut live = Running::spawn(command.args(["run", "."]).args(FLAGS).current_dir(&home));
        live.send(r#"{"id": 1, "event": "deposit", "args": [5]}"#);
        let is_refused = live.next()["kind"] == "error";
        live.kill_traced();
        refusals += usize::from(is_refused);
        assert_eq!(try_to_pay(&home, "state.db"), if is_refused { "denied" } else { "allowed" }, "{failing}");
    }
    assert!((4..16).contains(&refusals), "{refusals} of 16 were refused");
}

#[test]
fn a_file_that_is_deleted_under_an_engine_stops_it() {
    for name in ["state.db", "state.db-wal", "state.db-shm"] {
        let home = home();
        let mut live = Running::start(&home, &FLAGS);
        live.attempt("pay", 100, "allowed");
        remove(&home, name);
        assert_says(&live.expect("error")["why"].to_string(), &format!("{name} was deleted or replaced while in use"));
        for _ in 0..2 {
            let why = live.attempt("pay", 0, "denied")["why"].to_string();
            assert_says(&why, &format!("{name} was deleted or replaced while in use"));
        }
        assert_says(&live.close().1, "was deleted or replaced");
        assert_says(&try_to_pay(&home, "state.db"), if name == "state.db" { "it is gone" } else { "denied" });
    }
}

#[test]
fn a_lock_that_is_deleted_is_taken_again_or_else_stops_the_engine() {
    let home = home();
    let flags = [&FLAGS[..], &["--exclusive"]].concat();
    let mut first = Running::start(&home, &flags);
    first.attempt("pay", 10, "allowed");
    remove(&home, "state.db.lock");
    first.attempt("pay", 10, "allowed");
    assert_says(&try_to_pay(&home, "state.db"), "another engine is writing to it");

    remove(&home, "state.db.lock");
    let mut second = Running::start(&home, &flags);
    second.attempt("pay", 70, "allowed");
    assert_says(&first.attempt("pay", 10, "denied")["why"].to_string(), "state.db.lock was deleted or replaced");
    second.attempt("pay", 10, "allowed");
    second.close();
    assert_eq!(first.attempt("pay", 10, "denied")["rules"], json!(["budget"]));
    assert_says(&first.close().1, "has been taken again");
}

#[test]
fn a_backup_is_private_and_whole_and_replaces_nothing() {
    let home = home();
    // As `mktemp` or `touch` would leave it.
    fs::write(home.path().join("state.db"), "").unwrap();
    let _live = spent(&home);
    assert_eq!(state(&home, "backup state.db copy.db").stdout, "copied state.db to copy.db\n");
    let mut names: Vec<_> =
        fs::read_dir(&home).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| name.contains(".db"));
    names.sort();
    assert_eq!(names, ["copy.db", "state.db", "state.db-shm", "state.db-wal", "state.db.lock"]);
    for name in names {
        assert_eq!(fs::metadata(home.path().join(&name)).unwrap().permissions().mode() & 0o777, 0o600, "{name}");
    }
    for target in ["copy.db", "state.db"] {
        assert_says(&state(&home, &format!("backup state.db {target}")).stderr, "is there already");
    }
    assert_eq!(state(&home, "verify copy.db").stdout, "copy.db is whole: format 2, 1 agent, 6 lines in the log\n");
    assert_eq!(try_to_pay(&home, "copy.db"), "denied");
    fs::set_permissions(home.path().join("copy.db"), fs::Permissions::from_mode(0o644)).unwrap();
    assert_says(&state(&home, "verify copy.db").stderr, "other users can reach");
    assert_eq!((state(&home, "verify none.db").status, home.path().join("none.db").exists()), (Some(2), false));
}

/// A large file is not read through at the start.
#[test]
fn damage_to_one_agent_of_a_large_file_denies_that_agent_alone() {
    for (damage, cause) in [
        ("UPDATE journal SET entry = replace(entry, '100', '001') WHERE agent = 'b'", "does not match its checksum"),
        ("DELETE FROM journal WHERE agent = 'b' AND sequence = 2", "is missing"),
        ("DELETE FROM agents WHERE name = 'b'", "has steps, but no row"),
        ("UPDATE agents SET due = 5 WHERE name = 'b'", "does not match its row"),
    ] {
        let home = home();
        let engine = open(&home);
        engine.submit(Input::event("note", ["x".repeat(1 << 20)]).agent("a")).unwrap();
        engine.submit_all([0, 100].map(|amount| Input::attempt("pay", [amount]).agent("b")));
        drop(engine);
        rusqlite::Connection::open(home.path().join("state.db")).unwrap().execute_batch(damage).unwrap();
        let engine = open(&home);
        let pay = |agent: &str| engine.attempt(Input::attempt("pay", [1]).agent(agent)).unwrap();
        assert!(pay("a").is_allowed());
        assert_says(pay("b").why().unwrap(), cause);
        drop(engine);
        assert_eq!(state(&home, "verify state.db").status, Some(1), "{damage}");
        assert_eq!(state(&home, "backup state.db copy.db").status, Some(2));
        assert_eq!(state(&home, "forget state.db b").status, Some(0));
        assert_eq!(state(&home, "verify state.db").status, Some(0), "{damage}");
    }
}

#[test]
fn verify_reads_the_log_and_the_answers_too() {
    for damage in [
        "UPDATE log SET lines = lines || ' ' WHERE number = 1",
        "UPDATE answers SET id = 'other'",
        "DELETE FROM log WHERE number > 1",
    ] {
        let home = home();
        for id in ["first", "first", ""] {
            let pay = Input::attempt("pay", [1]);
            open(&home).submit(if id.is_empty() { pay } else { pay.id(id) }).unwrap();
        }
        assert_eq!(state(&home, "verify state.db").status, Some(0));
        rusqlite::Connection::open(home.path().join("state.db")).unwrap().execute_batch(damage).unwrap();
        assert_eq!(state(&home, "verify state.db").status, Some(1), "{damage}");
    }
}

#[test]
fn forgetting_an_agent_leaves_no_byte_of_it_and_the_others_as_they_were() {
    let home = home();
    let engine = open(&home);
    for step in 0..300 {
        engine
            .submit(Input::event("note", [format!("private {step}")]).agent("ann@example.org").id(step.to_string()))
            .unwrap();
    }
    let look_alike = scruple::Record::from_iter([("agent", "bob")]);
    engine.submit_all(
        ["ann@example.org", "bob"].map(|agent| Input::event("order", [format!("for {agent}")]).agent(agent)),
    );
    engine.submit(Input::event("note", look_alike).agent("cat")).unwrap();
    engine.submit(Input::attempt("pay", [100]).agent("cat")).unwrap();
    engine.submit(Input::tick(Time::from_secs(60)).id("tick")).unwrap();
    assert_says(&state(&home, "forget state.db bob").stderr, "does not share it");
    drop(engine);

    let log = || json_lines(&run(scruple(&home).args(["log", "state.db", "--json"])).stdout);
    let mut expected = log();
    assert_eq!(
        state(&home, "forget state.db ann@example.org").stdout,
        "forgot agent \"ann@example.org\": its state, 1 owed action and 304 lines of the log\n"
    );
    for file in fs::read_dir(&home).unwrap().map(|entry| entry.unwrap().path()) {
        assert!(!holds(&file, "ann@") && !holds(&file, "private"), "{}", file.display());
    }
    assert_eq!(open(&home).owed(0).unwrap().iter().map(|action| action.agent()).collect::<Vec<_>>(), ["bob"]);
    assert_eq!(state(&home, "forget state.db bob").status, Some(0));
    assert_eq!(state(&home, "forget state.db bob").status, Some(1));
    expected.retain(|entry| entry["agent"] == "cat");
    let mut found = log();
    assert_eq!(
        found.split_off(expected.len()).iter().map(|entry| &entry["kind"]).collect::<Vec<_>>(),
        ["forgotten"; 2]
    );
    assert_eq!(found, expected);
    assert_eq!(StateFile::open(home.path().join("state.db")).unwrap().verify().unwrap().agents, 1);
    assert!(!open(&home).attempt(Input::attempt("pay", [1]).agent("cat")).unwrap().is_allowed());
}
