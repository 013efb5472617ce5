//! Facts that a policy reads from files.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use scruple::{Engine, Input, InputErrorKind, Kind, Options, Policy, Value};
use tempfile::TempDir;

use crate::support::folder;

const BANS: &str = "fact banned(who: text). action pay(who). rule keep_out deny pay(W) if banned(W).";
const CAPS: &str = "fact cap(user: text -> most: number, until?: time). action pay(who).";

fn files(rules: &str, name: &str, rows: impl AsRef<[u8]>) -> TempDir {
    let fact = if rules.contains("fact cap") { "cap" } else { "banned" };
    let manifest = format!("limits.facts = 10\nlimits.bytes = '1KiB'\n[facts]\n{fact} = '{name}'");
    folder(&[("policy.toml", manifest.as_bytes()), ("a.rules", rules.as_bytes()), (name, rows.as_ref())])
}

fn load(path: impl AsRef<Path>) -> Policy {
    Policy::load(path).unwrap_or_else(|error| panic!("{error}"))
}

fn allows(engine: &Engine, agent: &str, who: &str) -> bool {
    engine.submit(Input::attempt("pay", [who]).agent(agent)).unwrap()[0].kind() == Kind::Allowed
}

/// Every row of `cap`, as rules see it.
fn caps(name: &str, rows: impl AsRef<[u8]>) -> Result<String, String> {
    let rules = format!(r#"{CAPS} rule all deny pay(_) if S = set([U, M, T] for cap(U, M, T)) because "{{S}}"."#);
    let policy = Policy::load(files(&rules, name, rows).path()).map_err(|error| error.to_string())?;
    Ok(Engine::new(policy).submit(Input::attempt("pay", [0])).unwrap()[0].why().unwrap().into())
}

#[test]
fn tables_are_read_as_people_save_them() {
    let utf16 = |text: &str| -> Vec<u8> { text.encode_utf16().flat_map(u16::to_le_bytes).collect() };
    let saved: [(&str, Vec<u8>); 6] = [
        ("a.csv", "user,most,until\n1.10,5,\n\"é, jr\",2.5,1970-01-01T00:01:00Z\n".into()),
        (
            "a.csv",
            "\u{feff}Until;Note;Most;User\r\n;;5;1.10\r\n\r\n1970-01-01 00:01;\"a\r\nb\";2.5;é, jr\r\n;;;".into(),
        ),
        ("a.tsv", utf16("\u{feff}user\tmost\tuntil\n1.10\t5\t\n1.10\t5.0\t\né, jr\t2.5\t1970-01-01T00:01:00Z")),
        ("a.jsonl", "[\"1.10\", 5, null]\n\n[\"é, jr\", 2.5, \"1970-01-01T00:01:00Z\"]\n".into()),
        ("a.txt", "{\"user\": \"1.10\", \"most\": 5, \"x\": 1}\n[\"é, jr\", 2.5, \"1970-01-01T00:01:00Z\"]".into()),
        ("a.csv", "user,most,until\r1.10,5,\r\"é, jr\",2.5,1970-01-01T00:01:00Z\r".into()),
    ];
    let plain = caps(saved[0].0, &saved[0].1).unwrap();
    assert!(plain.starts_with(r#"[["1.10", 5, null], ["é, jr", 2.5, "#) && plain.contains("60"), "{plain}");
    for (name, rows) in saved {
        assert_eq!(caps(name, &rows).as_ref(), Ok(&plain), "{}", String::from_utf8_lossy(&rows));
    }
    assert_eq!(caps("a.csv", "user,most,until\n").unwrap(), "[]");
}

#[test]
fn a_row_that_is_not_understood_refuses_the_policy() {
    let damaged: [(&str, &[u8], &str); 13] = [
        ("a.csv", b"ann,5,\n", "a.csv:1: the first line must name the columns, but has no `user`"),
        ("a.csv", b"user,most,until,User\n", "a.csv:1: two columns are called `user`"),
        ("a.csv", b"user,most,until\nann,5,\nbo,6\n", "a.csv:3: this row has 2 cells, but the header has 3"),
        ("a.csv", b"user,most,until\nann,five,\n", "a.csv:2: `most` of `cap` must be a number, not text"),
        ("a.csv", b"user,most,until\nann,5,\nann,6,\n", "a.csv:3: line 2 gives cap(\"ann\") another value"),
        ("a.csv", b"user,most,until\n\"ann,5,\nbo,6,\n", "a.csv:2: a quote in this row is never closed"),
        ("a.csv", b"user,most,until\n#j\xe9,5,\n", "a.csv:2: this is not UTF-8 text"),
        ("a.csv", b" \n", "a.csv: this file of facts is empty"),
        ("a.jsonl", b"", "a.jsonl: this file of facts is empty"),
        ("a.jsonl", b"[\"ann\", 5, null]\n{\"user\": \"bo\", \"mo", "a.jsonl:2: "),
        ("a.jsonl", b"{\"user\": \"ann\"}", "a.jsonl:1: this row has no `most`"),
        ("a.jsonl", b"\"ann\"", "a.jsonl:1: `cap` takes 3 arguments, not 1"),
        ("a.json", b"[{\"user\": \"ann\", \"most\": 5}]", "neither CSV nor JSON Lines"),
    ];
    for (name, rows, message) in damaged {
        let error = caps(name, rows).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
    let missing = files(BANS, "a.csv", "who\n");
    fs::remove_file(missing.path().join("a.csv")).unwrap();
    assert!(Policy::load(missing.path()).unwrap_err().to_string().contains("a.csv: cannot be read"));
}

#[test]
fn a_column_with_no_type_that_is_read_as_two_kinds_is_warned_of() {
    let untyped = BANS.replace(": text", "");
    let warnings = |rules: &str, name, rows: &str| load(files(rules, name, rows)).warnings().to_vec();
    let mixed = warnings(&untyped, "a.csv", "who\n1001\nabc\n");
    assert!(mixed.len() == 1 && mixed[0].hint().unwrap().contains("`who: text`"), "{mixed:?}");
    assert_eq!(warnings(BANS, "a.csv", "who\n1001\nabc\n"), []);
    assert_eq!(warnings(&untyped, "a.csv", "who\n1001\n1002\n"), []);
    assert_eq!(warnings(&untyped, "a.jsonl", "1001\n\"abc\"\n"), []);
}

#[test]
fn nothing_can_change_them() {
    for (rules, message) in [
        (format!("{BANS} on pay(W) then assert banned(W)."), "`banned` is read-only"),
        (format!("{BANS} on pay(W) then retract banned(W)."), "`banned` is read-only"),
        (format!("{BANS} banned(\"eve\")."), "`banned` is read-only"),
        ("fact baned(who).".into(), "`[facts]` names `banned`, which is not a declared fact"),
        ("event banned(who).".into(), "which is not a declared fact"),
    ] {
        let error = Policy::load(files(&rules, "a.csv", "who\neve\n").path()).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    let engine = Engine::new(load(files(BANS, "a.csv", "who\neve\n")));
    for input in [Input::retract("banned", ["eve"]), Input::assert("banned", ["ann"])] {
        let error = engine.submit(input).unwrap_err();
        assert!(error.kind() == InputErrorKind::Misfit && error.to_string().contains("read-only"), "{error}");
    }
    assert!(!allows(&engine, "default", "eve") && allows(&engine, "default", "ann"));
}

#[test]
fn a_large_table_is_stored_once_and_counts_against_no_agent() {
    let mut rows = String::from("who\n");
    for number in 0..100_000 {
        writeln!(rows, "user-{number}").unwrap();
    }
    let files = files(&format!("{BANS} fact own(x)."), "a.csv", &rows);
    let state = files.path().join("state.db");
    let engine = Engine::open(load(&files), Options::new(), &state).unwrap().0;
    for agent in (0..30).map(|number| number.to_string()) {
        assert!(engine.submit(Input::assert("own", [1]).agent(agent.as_str())).unwrap().is_empty());
        assert!(!allows(&engine, &agent, "user-99999") && allows(&engine, &agent, "user-100000"));
    }
    assert_eq!(engine.inspect("7").unwrap().facts, [("own".into(), vec![Value::from(1)])]);
    // A reload takes a snapshot of each agent.
    engine.reload(engine.policy()).unwrap();
    drop(engine);
    assert!(fs::metadata(&state).unwrap().len() < 2 * rows.len() as u64);
}

#[test]
fn they_are_part_of_the_version_and_rules_follow_a_change() {
    let rules = format!("{BANS} rule paid never: past pay(W), banned(W).");
    let files = files(&rules, "a.csv", "who\neve\n");
    let open = || Engine::open(load(&files), Options::new(), files.path().join("state.db")).unwrap();
    let (engine, _) = open();
    assert!(allows(&engine, "a", "ann") && !allows(&engine, "a", "eve"));
    let version = engine.policy().version().to_owned();
    drop(engine);

    // The journal is taken again under the rows that it was written under, which the state file has.
    fs::write(files.path().join("a.csv"), "who\nann\n").unwrap();
    let (engine, reload) = open();
    let outputs = reload.unwrap().outputs;
    assert_ne!(engine.policy().version(), version);
    assert_eq!(outputs.iter().map(|output| output.kind()).collect::<Vec<_>>(), [Kind::Violated]);
    assert!(!allows(&engine, "a", "ann") && allows(&engine, "a", "eve"));
}

#[test]
fn a_fact_moves_to_a_file_only_if_no_agent_loses_a_row() {
    let engine = Engine::new(Policy::parse(BANS).unwrap());
    engine.submit(Input::assert("banned", ["eve"])).unwrap();
    let error = engine.reload(load(files(BANS, "a.csv", "who\nann\n"))).unwrap_err().to_string();
    assert!(error.contains("holds banned(\"eve\"), which the file of that fact lacks"), "{error}");

    engine.reload(load(files(BANS, "a.csv", "who\nann\neve\n"))).unwrap();
    assert!(!allows(&engine, "default", "ann") && !allows(&engine, "default", "eve"));
    engine.reload(Policy::parse(BANS).unwrap()).unwrap();
    assert!(allows(&engine, "default", "ann") && !allows(&engine, "default", "eve"));
}
