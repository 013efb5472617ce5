//! What a reload keeps, what it reports, and what it refuses.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::{fs, thread};

use scruple::{Engine, Input, Kind, Options, Output, Policy, Reload, Time};

use crate::support::{folder, root};

const NAMES: &str = "event a(x). event b(x). event c(x). action go(x). fact f(x). fact stock(key -> amount).";

fn policy(rules: &str) -> Policy {
    Policy::parse(&format!("{NAMES} {rules}")).unwrap()
}

fn brief(outputs: &[Output]) -> Vec<String> {
    let brief = |output: &Output| {
        let rules: Vec<&str> =
            output.rule().into_iter().chain(output.rules().iter().map(|rule| rule.as_str())).collect();
        let bindings: String = output.bindings().map(|(_, value)| format!(" {value}")).collect();
        format!("{} {}{bindings}", output.kind().name(), rules.join(",")).trim_end().to_owned()
    };
    outputs.iter().map(brief).collect()
}

fn at(engine: &Engine, seconds: i64, input: Input) -> Vec<String> {
    brief(&engine.submit(input.at(Time::from_secs(seconds))).unwrap())
}

fn go(engine: &Engine, seconds: i64, x: i64) -> Vec<String> {
    at(engine, seconds, Input::attempt("go", [x]))
}

fn lists(reload: &Reload) -> [String; 3] {
    [&reload.added, &reload.changed, &reload.removed].map(|names| names.join(", "))
}

#[test]
fn an_unchanged_rule_keeps_its_deadlines_matches_and_blocks() {
    let engine = Engine::new(policy(
        "rule gone deny go(9).
         rule due after a(X) eventually within 60s: b(X) because \"old words\".
         rule chain after a(X), c(X) never: f(X) repair block go(X).",
    ));
    for input in [
        Input::event("a", [1]),
        Input::event("a", [2]),
        Input::assert("f", [1]),
        Input::assert("f", [2]),
        Input::event("c", [1]),
    ] {
        at(&engine, 0, input);
    }
    let reload = engine.reload(policy(
        "rule first never: f(7) repair block go(7) for 1s.
         rule chain # moved, and laid out anew
           after a( X ), `c`(X)
           never: f(X) repair block go(X).
         rule due after a(X) eventually within 1m: b(X) because \"new words\".",
    ));
    let reload = reload.unwrap();
    assert_eq!((lists(&reload), &reload.outputs[..]), (["first", "", "gone"].map(String::from), &[][..]));
    assert_eq!([go(&engine, 1, 1), go(&engine, 1, 2)].concat(), ["denied chain", "allowed"]);
    assert_eq!(at(&engine, 2, Input::event("c", [2])), ["violated chain 2"]);
    assert_eq!(at(&engine, 3, Input::retract("f", [1])), ["restored chain 1"]);
    assert_eq!(at(&engine, 4, Input::event("b", [2])), ["satisfied due 2"]);
    assert_eq!(go(&engine, 5, 1), ["allowed"]);
    let missed = engine.submit(Input::tick(Time::from_secs(60))).unwrap();
    assert_eq!((missed[0].why(), missed[0].version()), (Some("new words"), reload.version.as_str()));
}

#[test]
fn a_rule_changes_with_the_constants_and_predicates_that_it_uses() {
    let version = |limit, extra, unused| {
        policy(&format!("const most = {limit}. const unused = {unused}. big(X) if inner(X). inner(X) if X > 5{extra}.
            rule by_const deny go(X) if X > most. rule by_clause deny go(X) if big(X). on a(X) then assert stock(X, most)."))
    };
    let engine = Engine::new(version(1, "", 0));
    assert_eq!(engine.reload(version(1, "", 1)).unwrap().changed, [""; 0]);
    assert_eq!(engine.reload(version(2, "", 1)).unwrap().changed, ["by_const", "on a(X)"]);
    assert_eq!(engine.reload(version(2, ", X < 9", 1)).unwrap().changed, ["by_clause"]);
}

#[test]
fn only_a_removed_rule_lapses_unless_the_manifest_asks_for_a_restart() {
    let lapses = |manifest: &str| {
        let engine = Engine::new(policy(
            "rule due after a(X) eventually within 10s: b(X). rule pause never: a(X) repair block go(_) for 1h.",
        ));
        at(&engine, 0, Input::event("a", [1]));
        let rules = format!("{NAMES} rule due after a(X) eventually within 20s: b(X).");
        let files = folder(&[("policy.toml", manifest), ("a.rules", &rules)]);
        let outputs = engine.reload(Policy::load(files.path()).unwrap()).unwrap().outputs;
        (outputs, go(&engine, 30, 1))
    };
    let (outputs, later) = lapses("");
    assert_eq!(brief(&outputs), ["lapsed pause", "lapsed pause"]);
    assert_eq!(outputs[1].why(), Some("a reload removed rule `pause`, so its blocks are lifted (1)"));
    assert_eq!(later, ["violated due 1", "allowed"]);
    let (outputs, later) = lapses("policy.on_edit = 'restart'");
    assert_eq!(brief(&outputs), ["lapsed due 1", "lapsed pause", "lapsed pause"]);
    assert_eq!(outputs[0].why(), Some("a reload changed rule `due`, so this obligation is no longer watched"));
    assert_eq!(later, ["allowed"]);
}

#[test]
fn a_new_rule_sees_the_facts_and_the_history_at_once() {
    let engine = Engine::new(policy("rule idle deny go(0)."));
    at(&engine, 0, Input::assert("f", [3]));
    at(&engine, 1, Input::event("a", [4]));
    at(&engine, 2, Input::event("a", [5]));
    go(&engine, 2, 0);
    let reload = engine.reload(policy(
        "rule small for f(X) always: X < 3.
         rule total deny go(N) if sum(X for past a(X) within 10s) == N.
         rule seen deny go(1) if last Act, Act.name == \"a\", past denied({name: \"go\"}).",
    ));
    let reload = reload.unwrap();
    assert_eq!((brief(&reload.outputs), reload.notes), (vec!["violated small 3".into()], vec![]));
    assert_eq!(
        [go(&engine, 3, 1), go(&engine, 3, 9), go(&engine, 12, 5)].concat(),
        ["denied seen", "denied total", "denied total"]
    );
}

#[test]
fn history_that_rules_kept_outlives_keep_history_and_a_shortfall_is_noted() {
    let version = |rules: &str| {
        Policy::load(
            folder(&[("policy.toml", "policy.keep_history = 2".into()), ("a.rules", format!("{NAMES} {rules}"))])
                .path(),
        )
        .unwrap()
    };
    let engine =
        Engine::new(version("rule r deny go(N) if count(past a(_) within 1h) == N. rule l deny go(0) if last c(1)."));
    at(&engine, 0, Input::event("c", [1]));
    for n in 0..10 {
        at(&engine, n, Input::event("a", [n]));
        at(&engine, n, Input::event("b", [n]));
    }
    let reload = engine.reload(version(
        "rule r deny go(N) if sum(X for past a(X) within 30m) == N. rule l deny go(1) if last c(1).
         rule late deny go(N) if past b(N) within 1h.",
    ));
    let notes = reload.unwrap().notes;
    assert!(notes.len() == 1 && notes[0].starts_with("`late` looks back over 1h at `b`, but"), "{notes:?}");
    assert_eq!(
        [go(&engine, 10, 45), go(&engine, 10, 1), go(&engine, 10, 9)].concat(),
        ["denied r", "denied l", "denied late"]
    );
}

#[test]
fn new_initial_facts_count_where_the_agent_left_the_old_ones_alone() {
    let rules = "rule r deny go(X) if stock(_, X). rule watch never: stock(\"new\", _).";
    let engine = Engine::new(policy(&format!("stock(\"used\", 1). stock(\"kept\", 2). stock(\"old\", 3). {rules}")));
    at(&engine, 0, Input::assert("stock", [scruple::Value::from("used"), 10.into()]));
    let reload =
        engine.reload(policy(&format!("stock(\"used\", 4). stock(\"kept\", 5). stock(\"new\", 6). {rules}"))).unwrap();
    assert_eq!(brief(&reload.outputs), ["violated watch"]);
    assert_eq!((1..=10).filter(|x| go(&engine, 0, *x) != ["allowed"]).collect::<Vec<_>>(), [5, 6, 10]);
}

#[test]
fn facts_keep_their_shape_even_while_undeclared() {
    let version = |declaration: &str, test: &str| {
        Policy::parse(&format!("action go(x).\n{declaration} rule r deny go(X) if {test}.")).unwrap()
    };
    let engine = Engine::new(version("fact f(x). fact unused(x).", "f(X)"));
    at(&engine, 0, Input::assert("f", [1]));
    for _ in 0..2 {
        let before = engine.policy();
        let error = engine.reload(version("fact f(x, y).", "f(X, _)")).unwrap_err();
        let expected =
            "policy.rules:2: agent \"default\" holds rows of the fact `f` that have no `y`, which is part of";
        assert!(error.to_string().starts_with(expected), "{error}");
        assert_eq!(engine.policy().version(), before.version());
        engine.reload(version("fact unused(x, y).", "X > 5")).unwrap();
    }
    engine.reload(version("fact f(renamed).", "f(X)")).unwrap();
    assert_eq!(go(&engine, 0, 1), ["denied r"]);
    assert!(engine.reload(policy("")).unwrap_err().to_string().contains("has no rules"));
}

#[test]
fn a_replaced_plugin_is_asked_again_and_its_rule_keeps_its_instances() {
    let version = |threshold: i64| {
        let manifest =
            format!("[plugins.probe]\npath = 'probe.wasm'\ntimeout = '1m'\nsettings.threshold = {threshold}");
        let rules = format!("{NAMES} rule r after a(X) eventually within 10s: probe.over(X).");
        let wasm = fs::read(root().join("tests/plugins/probe.wasm")).unwrap();
        Policy::load(
            folder(&[("policy.toml", manifest.into_bytes()), ("a.rules", rules.into_bytes()), ("probe.wasm", wasm)])
                .path(),
        )
        .unwrap()
    };
    let engine = Engine::new(version(9));
    assert_eq!([3, 7].map(|x| at(&engine, 0, Input::event("a", [x])).len()), [0, 0]);
    let reload = engine.reload(version(5)).unwrap();
    assert_eq!(
        (&reload.plugins[..], &reload.changed[..], brief(&reload.outputs)),
        (&["probe".to_owned()][..], &[][..], vec!["satisfied r 7".into()])
    );
    assert_eq!(at(&engine, 10, Input::tick(Time::from_secs(10))), ["violated r 3"]);
}

#[test]
fn under_load_no_input_is_lost_or_judged_by_a_mixture() {
    let version = |name: &str, window: &str| {
        policy(&format!("rule {name}1 deny go(N) if count(past a(_) within {window}) == N. rule {name}2 deny go(_)."))
    };
    let versions = [version("x", "1h"), version("y", "2h")];
    let done = AtomicBool::new(false);
    let engine = Engine::new(versions[0].clone());
    thread::scope(|scope| {
        let client = |agent: &'static str| {
            let engine = &engine;
            let versions = &versions;
            move || {
                for n in 1..2000 {
                    engine.submit(Input::event("a", [n]).agent(agent)).unwrap();
                    let outputs = engine.submit(Input::attempt("go", [n]).agent(agent)).unwrap();
                    let expected =
                        if outputs[0].version() == versions[0].version() { "denied x1,x2" } else { "denied y1,y2" };
                    assert_eq!(brief(&outputs), [expected]);
                }
            }
        };
        let clients = ["one", "two"].map(|agent| scope.spawn(client(agent)));
        scope.spawn(|| {
            for next in versions.iter().cycle().take_while(|_| !done.load(Relaxed)) {
                engine.reload(next.clone()).unwrap();
            }
        });
        let results = clients.map(|client| client.join().is_ok());
        done.store(true, Relaxed);
        assert_eq!(results, [true, true]);
    });
}

#[test]
fn a_live_clock_stamps_inputs_never_goes_back_and_collapses_missed_samples() {
    let seconds = Arc::new(AtomicI64::new(100));
    let clock = seconds.clone();
    let rules =
        policy("rule due after a(X) eventually within 10s: b(X). rule nag never every 1s: f(_) repair do go(1).");
    let engine = Engine::with_options(rules, Options::new().clock(move || Time::from_secs(clock.load(Relaxed))));
    engine.submit(Input::event("a", [1])).unwrap();
    seconds.store(50, Relaxed);
    assert_eq!(engine.submit(Input::attempt("go", [1])).unwrap()[0].time(), Time::from_secs(100));
    engine.submit(Input::assert("f", [1])).unwrap();
    assert!(engine.next_deadline().is_some_and(|due| due <= Time::from_secs(100)));
    seconds.store(1_000_000_000, Relaxed);
    assert_eq!(brief(&engine.tick().unwrap()), ["violated nag", "do nag", "violated due 1"]);
    seconds.fetch_add(1, Relaxed);
    assert_eq!(engine.tick().unwrap().iter().map(Output::kind).collect::<Vec<_>>(), [Kind::Do]);
}

/// Runs itself again alone in a process, so that other tests do not add to its memory.
#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs /proc")]
fn memory_is_flat_over_a_thousand_reloads() {
    use crate::support::{read, run};

    if std::env::var_os("SCRUPLE_TEST_ALONE").is_none() {
        let mut command = std::process::Command::new(std::env::current_exe().unwrap());
        let ran = run(command
            .args(["--exact", "reload::memory_is_flat_over_a_thousand_reloads"])
            .env("SCRUPLE_TEST_ALONE", "1"));
        return assert!(ran.stdout.contains("1 passed"), "{ran:?}");
    }
    let files = folder(&[("probe.wasm", fs::read(root().join("tests/plugins/probe.wasm")).unwrap())]);
    let version = |n: i64| {
        // It is forced, since each version renames and changes a rule that has instances.
        let plugin = format!("[plugins.probe]\npath = 'probe.wasm'\ntimeout = '1m'\nsettings.threshold = {n}");
        let manifest = format!("policy.on_edit = 'force'\n{plugin}");
        let rules = format!(
            "{NAMES} rule r deny go(X) if probe.over(X). rule r{n} after go(X) eventually within 1h: past b(X) within {n}s."
        );
        fs::write(files.path().join("policy.toml"), manifest).unwrap();
        fs::write(files.path().join("a.rules"), rules).unwrap();
        Policy::load(files.path()).unwrap()
    };
    let engine = Engine::new(version(1));
    let kib_after = |reloads: std::ops::Range<i64>| {
        for n in reloads {
            engine.reload(version(n)).unwrap();
            assert_eq!([go(&engine, n, n), go(&engine, n, n + 1)].concat(), ["allowed", "denied r"]);
        }
        read("/proc/self/status")
            .split("VmRSS:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    let before = kib_after(2..200);
    let after = kib_after(200..1200);
    assert!(after < before + 1024, "{before} KiB grew to {after} KiB");
}
