//! WASI is there to be linked, and reaches nothing.

use std::{fmt::Write, io::ErrorKind, net::TcpListener};

use super::{Host, LIMITS, assert_mentions, policy, read, repeated, root, unruly};
use crate::support::{run, scruple};

/// Each function's name in the core module, its import in `wasi.wat`, and its core type.
const FUNCTIONS: [(&str, &str, &str); 20] = [
    ("block", r#"$poll "[method]pollable.block""#, "(param i32)"),
    ("poll", r#"$poll "poll""#, "(param i32 i32 i32)"),
    ("read", r#"$streams "[method]input-stream.blocking-read""#, "(param i32 i64 i32)"),
    ("write", r#"$streams "[method]output-stream.blocking-write-and-flush""#, "(param i32 i32 i32 i32)"),
    ("stdin", r#"$stdin "get-stdin""#, "(result i32)"),
    ("stdout", r#"$stdout "get-stdout""#, "(result i32)"),
    ("exit", r#"$exit "exit""#, "(param i32)"),
    ("environment", r#"$environment "get-environment""#, "(param i32)"),
    ("arguments", r#"$environment "get-arguments""#, "(param i32)"),
    ("now", r#"$clock "now""#, "(result i64)"),
    ("timer", r#"$clock "subscribe-duration""#, "(param i64) (result i32)"),
    ("date", r#"$wall "now""#, "(param i32)"),
    ("random", r#"$random "get-random-u64""#, "(result i64)"),
    ("bytes", r#"$random "get-random-bytes""#, "(param i64 i32)"),
    ("insecure", r#"$insecure "get-insecure-random-bytes""#, "(param i64 i32)"),
    ("seed", r#"$seed "insecure-seed""#, "(param i32)"),
    ("folders", r#"$preopens "get-directories""#, "(param i32)"),
    ("network", r#"$ours "instance-network""#, "(result i32)"),
    ("socket", r#"$create "create-tcp-socket""#, "(param i32 i32)"),
    ("fields", r#"$http "[constructor]fields""#, "(result i32)"),
];

/// A plugin that runs `code`, which may call the functions above, `$connect` and `$close`. Results go at 512.
fn calling(code: &str) -> Vec<u8> {
    let mut imports = read(root().join("tests/plugins/unruly/wasi.wat"));
    let mut core = String::from(r#"(import "wasi" "close" (func $close (param i32)))"#);
    let mut with = String::from(r#"(export "close" (func $drop-output))"#);
    let fifteen = format!("(param{})", " i32".repeat(15));
    let connect = ("connect", r#"$tcp "[method]tcp-socket.start-connect""#, fifteen.as_str());
    for (name, import, core_type) in FUNCTIONS.into_iter().chain([connect]) {
        write!(imports, "(core func ${name} (canon lower (func {import}) (memory $mem) (realloc $realloc)))").unwrap();
        write!(core, r#"(import "wasi" "{name}" (func ${name} {core_type}))"#).unwrap();
        write!(with, r#"(export "{name}" (func ${name}))"#).unwrap();
    }
    let with = format!(r#"(with "wasi" (instance {with}))"#);
    unruly(&[("IMPORTS", &imports), ("CORE-IMPORTS", &core), ("WITH", &with), ("CALL", code)])
}

#[test]
fn there_are_no_files_environment_arguments_or_time() {
    let list_is_empty = |name| format!("(call ${name} (i32.const 512)) (i32.eqz (i32.load (i32.const 516)))");
    let clocks = ["(i64.eqz (call $now))", "(call $date (i32.const 512)) (i64.eqz (i64.load (i32.const 512)))"];
    for test in ["folders", "environment", "arguments"].map(list_is_empty).into_iter().chain(clocks.map(String::from)) {
        assert_eq!(Host::new(calling(&format!("{test} (local.set $holds)")), LIMITS).go("a", 1), "it holds", "{test}");
    }
}

#[test]
fn a_socket_is_denied_and_nothing_connects() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let code = format!(
        "(call $socket (i32.const 0) (i32.const 512))
         (if (i32.load8_u (i32.const 512))
           (then (local.set $holds (i32.eq (i32.load8_u (i32.const 516)) (i32.const 1))))
           (else (call $connect (i32.load (i32.const 516)) (call $network) (i32.const 0) (local.get $n)
             (i32.const 127) (i32.const 0) (i32.const 0) (i32.const 1) {} (i32.const 512))))",
        "(i32.const 0)".repeat(6)
    );
    assert_eq!(Host::new(calling(&code), LIMITS).go("a", listener.local_addr().unwrap().port().into()), "it holds");
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn every_instance_draws_the_same_random_numbers() {
    let coin = calling("(local.set $holds (i32.and (i32.wrap_i64 (call $random)) (i32.const 1)))");
    let tosses = || {
        let mut host = Host::new(coin.clone(), LIMITS);
        (0..64).map(|_| host.go("a", 1) == "allowed").collect::<Vec<_>>()
    };
    let first = tosses();
    assert!(first == tosses() && first.contains(&true) && first.contains(&false));
}

#[test]
fn nothing_waits_even_inside_a_tokio_runtime() {
    let waits = calling(
        "(local.set $handle (call $timer (i64.const 3600000000000)))
         (call $block (local.get $handle))
         (i32.store (i32.const 600) (local.get $handle))
         (call $poll (i32.const 600) (i32.const 1) (i32.const 512))
         (local.set $handle (call $stdout))
         (call $write (local.get $handle) (i32.const 256) (i32.const 12) (i32.const 512))
         (call $close (local.get $handle))
         (call $read (call $stdin) (i64.const 1) (i32.const 512))
         (local.set $holds (i32.load8_u (i32.const 512)))",
    );
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(async { Host::new(waits, LIMITS).go("a", 1) }), "it holds");
}

#[test]
fn what_asks_too_much_fails_the_call_alone() {
    for (code, cause) in [
        ("(loop $again (drop (call $stdout)) (br $again))", "too many WASI handles"),
        ("(call $bytes (i64.const 1048577) (i32.const 512))", "exceeds limit"),
        ("(call $exit (i32.const 1))", "xit"),
        ("(drop (call $fields))", "`wasi:http/types@0.2.3#[constructor]fields`, which the sandbox does not offer"),
    ] {
        let mut host = Host::new(calling(code), LIMITS);
        assert_mentions(&host.go("a", 1), &["unruly.test", cause]);
        assert_eq!(host.go("a", 0), "allowed");
    }
}

#[test]
fn every_call_of_the_host_costs_fuel() {
    for code in [
        "(drop (call $now))",
        "(call $date (i32.const 512))",
        "(drop (call $random))",
        "(call $seed (i32.const 512))",
        "(call $environment (i32.const 512))",
        "(call $folders (i32.const 512))",
        "(call $socket (i32.const 0) (i32.const 512))",
        "(call $close (call $stdout))",
    ] {
        let mut host = Host::new(calling(&repeated(code)), LIMITS);
        assert_eq!(host.go("a", 500), "allowed", "{code}");
        assert_mentions(&host.go("a", 2000), &["used up its `fuel`"]);
    }
}

#[test]
fn random_bytes_cost_fuel_by_their_number() {
    for function in ["bytes", "insecure"] {
        let draw = format!("(call ${function} (i64.const 50000) (i32.const 512))");
        let mut host = Host::new(calling(&repeated(&draw)), LIMITS);
        assert_eq!(host.go("a", 4), "allowed");
        assert_mentions(&host.go("a", 5), &["used up its `fuel`"]);
    }
}

#[test]
fn stdout_goes_to_the_log_and_a_flood_is_cut() {
    let write = "(call $write (local.get $handle) (i32.const 256) (i32.const 12) (i32.const 512))";
    let logged = |code: &str| {
        let policy = policy(calling(&format!("(local.set $handle (call $stdout)) {code}")), LIMITS);
        let ran = run(scruple(policy.path()).args(["plugin", "call", "unruly.wasm", "test", "1"]));
        assert!(!ran.stdout.contains("hello"), "{ran:?}");
        ran.stderr.lines().filter(|line| !line.contains(" compil")).map(String::from).collect::<Vec<_>>()
    };
    assert_eq!(logged(write), ["log: plugin unruly: hello ", "log: plugin unruly: world"]);
    let flood = logged(&format!("(loop $again {write} (br $again))"));
    assert_eq!(flood.len(), 34, "{flood:?}");
    assert_mentions(&flood[32], &["dropping this call's log"]);
}
