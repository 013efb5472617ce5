//! What a plugin makes the host do counts against `limits.work`, even where its own code does next to nothing.

use scruple::Value;

use super::{Host, LIMITS, LOOP, assert_mentions, repeated, unruly, with_own_resource};

/// Why `calls` calls with `argument` are denied in one decision that has this much work, or "allowed".
fn scan(wasm: Vec<u8>, table: &str, work: u64, argument: impl Into<Value>, calls: usize) -> String {
    let mut host = Host::new(wasm, &format!("{table}\n[limits]\nwork = {work}"));
    host.attempt("a", "each", vec![argument.into(); calls])
}

#[test]
fn each_call_and_its_arguments_are_charged() {
    assert_eq!(scan(unruly(&[]), LIMITS, 5000, 1, 100), "allowed");
    assert_mentions(&scan(unruly(&[]), LIMITS, 5000, 1, 1000), &["`limits.work`"]);
    assert_mentions(&scan(unruly(&[]), LIMITS, 5000, "x".repeat(10_000), 100), &["`limits.work`"]);
}

#[test]
fn a_reason_or_an_error_is_charged_by_its_length() {
    // Each is 30,000 bytes from address 8192.
    let reason = "(i32.store8 (i32.const 104) (i32.const 1))
        (i32.store (i32.const 108) (i32.const 8192)) (i32.store (i32.const 112) (i32.const 30000))";
    let error = "(i32.store8 (i32.const 600) (i32.const 1))
        (i32.store (i32.const 604) (i32.const 8192)) (i32.store (i32.const 608) (i32.const 30000))
        (return (i32.const 600))";
    for code in [reason, error] {
        assert_mentions(&scan(unruly(&[("CALL", code)]), LIMITS, 5000, 1, 20), &["`limits.work`"]);
    }
}

#[test]
fn a_new_instance_is_charged() {
    let isolated = format!("{LIMITS}\nisolation = 'call'");
    assert_mentions(&scan(unruly(&[]), &isolated, 5000, 1, 10), &["`limits.work`"]);
    let slow_start = "(local $n i32) (local.set $n (i32.const 100000))".to_owned() + &repeated("");
    let crashing = unruly(&[("CALL", "unreachable"), ("START", &slow_start)]);
    assert_mentions(&scan(crashing.clone(), LIMITS, 50_000, 1, 2), &["it trapped"]);
    assert_mentions(&scan(crashing, LIMITS, 5000, 1, 2), &["`limits.work`"]);
}

#[test]
fn a_crash_that_wasmtime_does_not_count_is_charged_all_the_fuel() {
    for code in [LOOP, "(drop (i32.load (i32.const -8)))"] {
        let table = "fuel = 1_000_000_000_000_000\ntimeout = '20ms'";
        assert_mentions(&scan(unruly(&[("CALL", code)]), table, 700_000, 1, 2), &["`limits.work`"]);
        assert_mentions(&scan(unruly(&[("CALL", code)]), table, 2_000_000, 1, 2), &["unruly.test"]);
    }
}

#[test]
fn handles_and_failed_growth_cost_fuel() {
    let churn = with_own_resource(&repeated("(call $drop (call $new (i32.const 0)))"));
    let growth = unruly(&[("CALL", &repeated("(drop (memory.grow (i32.const 0)))"))]);
    for wasm in [churn, growth] {
        let mut host = Host::new(wasm, LIMITS);
        assert_eq!(host.go("a", 500), "allowed");
        assert_mentions(&host.go("a", 5000), &["used up its `fuel`"]);
    }
}
