//! What a misbehaving plugin cannot do. The components are `tests/plugins/unruly/frame.wat`, with a fault put in.
//! Grants, repairs, pins and large results are tested with the probe, in `plugins`.

#[cfg(target_os = "linux")]
mod address_space;
#[cfg(unix)]
mod cache;
mod charges;
mod tools;
#[cfg(feature = "wasi")]
mod wasi;

use scruple::{Engine, Input, Kind, Policy, Time, Value};
use tempfile::TempDir;

use crate::plugins::assert_mentions;
use crate::support::{folder, read, root};

const RULES: &str = "action go(n). action ask(n). action other(n).
    action each(list). rule scanned deny each(List) if N in List, unruly.test(N).
    rule tested deny go(N) if unruly.test(N) because \"it holds\".
    rule asked deny ask(N) if unruly.rows(N, _).
    rule bystander deny other(N) if calm.test(N).";
const LOOP: &str = "(loop $again (br $again))";
/// Ends a loop soon, and never by the timeout, however busy the machine is.
const LIMITS: &str = "fuel = 1_000_000\nmemory = '2MiB'\ntimeout = '1m'";

/// The frame, with each named place filled.
fn unruly(parts: &[(&str, &str)]) -> Vec<u8> {
    let frame = read(root().join("tests/plugins/unruly/frame.wat"));
    wat::parse_str(parts.iter().fold(frame, |text, (place, code)| text.replace(&format!("(;{place};)"), code))).unwrap()
}

fn policy(wasm: Vec<u8>, table: &str) -> TempDir {
    let manifest =
        format!("[plugins.calm]\npath = 'calm.wasm'\n{LIMITS}\n[plugins.unruly]\npath = 'unruly.wasm'\n{table}");
    folder(&[
        ("policy.toml", manifest.into_bytes()),
        ("main.rules", RULES.into()),
        ("unruly.wasm", wasm),
        ("calm.wasm", unruly(&[])),
    ])
}

struct Host {
    engine: Engine,
    seconds: i64,
}

impl Host {
    fn new(wasm: Vec<u8>, table: &str) -> Host {
        let policy = Policy::load(policy(wasm, table).path()).unwrap_or_else(|error| panic!("{error}"));
        Host { engine: Engine::new(policy), seconds: 0 }
    }

    /// Why an attempt is denied, or "allowed".
    fn attempt(&mut self, agent: &str, action: &str, n: impl Into<Value>) -> String {
        let input = Input::attempt(action, [n]).agent(agent).at(Time::from_nanos(self.seconds * 1_000_000_000));
        let outputs = self.engine.submit(input).unwrap();
        match outputs[0].kind() {
            Kind::Allowed => "allowed".into(),
            Kind::Denied => outputs[0].why().unwrap().into(),
            other => panic!("{other:?}"),
        }
    }

    fn go(&mut self, agent: &str, n: i64) -> String {
        self.attempt(agent, "go", n)
    }
}

#[test]
fn a_fault_in_a_call_denies_it_and_everything_else_goes_on() {
    for (code, cause) in [
        (LOOP, "used up its `fuel`"),
        ("(loop $again (drop (memory.grow (i32.const 1))) (br $again))", "`memory` of 2MiB"),
        ("(loop $again (drop (table.grow $table (ref.null func) (i32.const 9999))) (br $again))", "`memory` of 2MiB"),
        ("(call $recurse)", "overflowed its stack"),
        ("(drop (i32.load (i32.const -8)))", "out of bounds"),
        ("(return (i32.const -16))", "out of bounds"),
        ("(i32.store8 (i32.const 96) (i32.const 7))", "discriminant"),
    ] {
        let mut host = Host::new(unruly(&[("CALL", code)]), LIMITS);
        assert_mentions(&host.go("a", 1), &["unruly.test", cause]);
        assert_eq!([host.attempt("a", "other", 1), host.go("b", 0), host.go("a", 0)], ["allowed"; 3], "{code}");
    }
}

#[test]
fn a_row_of_the_wrong_shape_denies() {
    assert_mentions(&Host::new(unruly(&[]), LIMITS).attempt("a", "ask", 1), &["unruly.rows", "0 values, not 1"]);
}

#[test]
fn a_fault_at_start_up_refuses_the_load() {
    for (place, code, cause) in [
        ("START", LOOP, ""),
        ("CONFIGURE", LOOP, ""),
        ("DESCRIBE", LOOP, ""),
        ("START", "(call $recurse)", "overflowed its stack"),
        ("DESCRIBE", "(drop (memory.grow (i32.const 100)))", "`memory` of 2MiB"),
        ("DESCRIBE", "(i32.store (i32.const 68) (i32.const 100000000))", "out of bounds"),
    ] {
        // A loop meets either the fuel or the time of start-up, depending on the machine.
        let error = Policy::load(policy(unruly(&[(place, code)]), "memory = '2MiB'").path()).unwrap_err().to_string();
        assert_mentions(&error, &["plugin `unruly` did not start", cause]);
        assert!(code != LOOP || error.contains("`fuel`") || error.contains("`timeout`"), "{error}");
    }
}

#[test]
fn isolated_calls_carry_nothing_from_one_agent_to_the_next() {
    let remember = "(local.set $holds (i32.load (i32.const 512))) (i32.store (i32.const 512) (i32.const 1))";
    for (isolation, second) in [("shared", "it holds"), ("call", "allowed")] {
        let mut host = Host::new(unruly(&[("CALL", remember)]), &format!("{LIMITS}\nisolation = '{isolation}'"));
        assert_eq!([host.go("a", 1), host.go("b", 1)], ["allowed", second]);
    }
}

fn crashing() -> Host {
    Host::new(unruly(&[("CALL", "unreachable")]), LIMITS)
}

#[test]
fn pauses_grow_to_a_bound_and_an_answer_ends_them() {
    let mut host = crashing();
    for _ in 0..4 {
        assert_mentions(&host.go("a", 1), &["it trapped"]);
    }
    for pause in [1, 2, 4, 8, 16, 32, 64, 64] {
        assert_mentions(&host.go("a", 1), &["it trapped"]);
        host.seconds += pause - 1;
        assert_mentions(&host.go("a", 0), &["unruly.test", "backed off", "for this agent"]);
        host.seconds += 1;
    }
    assert_eq!(host.go("a", 0), "allowed");
    assert_mentions(&host.go("a", 1), &["it trapped"]);
    assert_eq!(host.go("a", 0), "allowed");
}

#[test]
fn a_pause_ends_though_the_clock_stands_still() {
    let mut host = crashing();
    for _ in 0..5 {
        host.go("a", 1);
    }
    assert_eq!((0..100).position(|_| host.go("a", 0) == "allowed"), Some(16));
}

#[test]
fn one_agent_cannot_close_a_plugin_for_the_others() {
    let mut host = crashing();
    for _ in 0..100 {
        host.seconds += 100;
        assert_mentions(&host.go("a", 1), &["it trapped"]);
    }
    assert_eq!(host.go("b", 0), "allowed");
    assert_mentions(&host.go("a", 0), &["backed off"]);
}

#[test]
fn a_plugin_that_fails_for_every_agent_is_backed_off_for_all() {
    let mut host = crashing();
    for n in 0..16 {
        assert_mentions(&host.go(&format!("a{n}"), 1), &["it trapped"]);
    }
    assert_mentions(&host.go("new", 0), &["backed off", "16 agents"]);
    assert_eq!(host.attempt("new", "other", 1), "allowed");
    host.seconds += 1;
    assert_eq!(host.go("new", 0), "allowed");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs /proc")]
fn memory_is_flat_over_ten_thousand_traps() {
    use std::io::{BufRead, BufReader, Write};
    use std::process::Stdio;

    let dirty_then_trap = "(memory.fill (i32.const 8192) (i32.const 1) (i32.const 32768)) unreachable";
    let policy = policy(unruly(&[("CALL", dirty_then_trap)]), LIMITS);
    let mut command = crate::support::scruple(policy.path());
    let mut child =
        command.args(["replay", ".", "-", "--json"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut minutes = 0;
    let mut kib_after = |traps: usize| {
        for _ in 0..traps {
            // Each comes after the longest pause.
            minutes += 2;
            writeln!(input, r#"{{"time": {}, "attempt": "go", "args": [1]}}"#, minutes * 60).unwrap();
            let denial = lines.by_ref().map(Result::unwrap).find(|line| line.contains("\"denied\"")).unwrap();
            assert_mentions(&denial, &["it trapped"]);
        }
        let status = read(format!("/proc/{}/status", child.id()));
        status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap()
    };
    let before = kib_after(1100);
    let after = kib_after(10_000);
    drop(input);
    child.wait().unwrap();
    assert!(after < before + 2048, "{before} KiB grew to {after} KiB");
}

/// A plugin that runs `code`, which may make and drop handles of a resource of its own.
fn with_own_resource(code: &str) -> Vec<u8> {
    let imports = "(type $own (resource (rep i32)))
        (core func $new (canon resource.new $own)) (core func $drop (canon resource.drop $own))";
    let core =
        r#"(import "own" "new" (func $new (param i32) (result i32))) (import "own" "drop" (func $drop (param i32)))"#;
    let with = r#"(with "own" (instance (export "new" (func $new)) (export "drop" (func $drop))))"#;
    unruly(&[("IMPORTS", imports), ("CORE-IMPORTS", core), ("WITH", with), ("CALL", code)])
}

/// Runs `code` as many times as the argument says.
fn repeated(code: &str) -> String {
    format!("(loop $again {code} (br_if $again (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))")
}

#[test]
fn handles_cannot_be_hoarded() {
    let mut host = Host::new(with_own_resource(&repeated("(drop (call $new (i32.const 0)))")), "timeout = '1m'");
    assert_eq!(host.go("a", 4096), "allowed");
    assert_mentions(&host.go("a", 1), &["unruly.test", "more than 4096 handles"]);
    assert_eq!(host.go("a", 1), "allowed");
}

#[test]
fn a_timeout_does_not_outlast_the_time_of_the_step() {
    let table = "fuel = 1_000_000_000_000_000\ntimeout = '1h'\n[limits]\ntime = '100ms'";
    let mut host = Host::new(unruly(&[("CALL", LOOP)]), table);
    assert_mentions(&host.go("a", 1), &["unruly.test", "`limits.time` allows (0.1s)"]);
}

#[test]
fn calls_that_are_each_in_time_run_out_of_it_together() {
    let table = "timeout = '1h'\n[limits]\ntime = '100ms'\nwork = 1_000_000_000_000_000";
    let mut host = Host::new(unruly(&[("CALL", &repeated(""))]), table);
    assert_mentions(&host.attempt("a", "each", vec![Value::Int(1_000_000); 100_000]), &["`limits.time`"]);
}
