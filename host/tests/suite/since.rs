//! Order in history, with `since`.

use scruple::{Engine, Input, Options, Policy};

use crate::support::folder;

const DECLARATIONS: &str = "event e(key, n). event f(key). event g. action go(key).";

fn load(manifest: &str, rules: &str) -> Policy {
    let files = [("policy.toml", manifest.to_owned()), ("a.rules", format!("{DECLARATIONS} {rules}"))];
    Policy::load(folder(&files).path()).unwrap_or_else(|error| panic!("{error}"))
}

/// Takes inputs such as `e 1 5; f 1; @60; go 1`, and gives the `why` of each attempt, or `ok`.
fn play(engine: &Engine, script: &str) -> Vec<String> {
    let mut answers = Vec::new();
    for step in script.split(';').map(str::trim) {
        let (name, args) = step.split_once(' ').unwrap_or((step, ""));
        let args = args.replace(' ', ",");
        let json = match name {
            "go" => format!(r#"{{"attempt": "go", "args": [{args}]}}"#),
            _ if name.starts_with('@') => format!(r#"{{"time": {}}}"#, &name[1..]),
            _ => format!(r#"{{"event": "{name}", "args": [{args}]}}"#),
        };
        let outputs = engine.submit(Input::from_json(&json).unwrap()).unwrap();
        answers.extend(outputs.iter().map(|output| output.why().unwrap_or("ok").to_owned()));
    }
    answers
}

/// What `expression` is at each `go K`.
fn values(expression: &str, script: &str) -> Vec<String> {
    let rule = format!(r#"rule r deny go(K) if V = {expression} because "{{V}}"."#);
    play(&Engine::new(load("", &rule)), script)
}

#[test]
fn it_goes_by_arrival_and_by_the_newest_marker() {
    let script = "e 1 1; e 1 2; go 1; f 9; go 1; e 1 4; g; e 1 8; e 2 16; go 1; f 9; go 1";
    assert_eq!(values("sum(N for past e(_, N) since f(_) | g)", script), ["3", "0", "24", "0"]);
    assert_eq!(values("set(N for past e(K, N) since g)", script), ["[1, 2]", "[1, 2]", "[8]", "[8]"]);
    assert_eq!(values("count(last e(K, _) since f(_))", script), ["1", "0", "1", "0"]);
}

#[test]
fn a_marker_counts_only_for_the_values_that_it_is_given() {
    let script = "e 1 1; e 2 2; f 2; go 1; go 2; e 2 4; f 1; go 1; go 2";
    assert_eq!(values("sum(N for past e(K, N) since f(K))", script), ["1", "0", "0", "4"]);
    assert_eq!(values("sum(N for past e(_, N) since f(K))", script), ["3", "0", "0", "4"]);
    assert_eq!(values("sum(N for past e(K, N) since f(3 - K))", script), ["0", "2", "0", "0"]);
    assert_eq!(values("sum(N for past e(Own, N) since f(Own))", script), ["1", "1", "4", "4"]);
    assert_eq!(values("sum(N for past e(Own, N) since f(3 - Own) | g)", "e 1 1; g; e 1 2; e 2 4; f 1; go 0"), ["2"]);
}

#[test]
fn an_occurrence_does_not_come_after_itself() {
    let script = "e 1 5; e 1 0; go 1; e 1 7; go 1";
    assert_eq!(values("count(past e(_, _) since e(_, 0))", script), ["0", "1"]);
    assert_eq!(values("count(past _ since e(_, 0))", script), ["0", "1"]);
    assert_eq!(values("count(past e(_, _) since _)", script), ["0", "0"]);
}

#[test]
fn a_window_is_about_the_occurrences_and_not_the_markers() {
    let script = "e 1 1; g; e 1 2; @50; e 1 4; go 1; @70; go 1; g; e 1 8; @120; go 1; @200; go 1";
    for literal in ["past e(K, N) within 1m since g", "past e(K, N) since g within 1m"] {
        assert_eq!(values(&format!("sum(N for {literal})"), script), ["6", "4", "8", "0"]);
    }
    assert_eq!(values("count(past e(_, _) since g at T, T > time(10))", script), ["1", "1", "1", "1"]);
}

#[test]
fn a_temporal_rule_follows_markers() {
    let rules = r#"rule r never: past e(K, _) since f(K), past g since f(K) because "{K}"."#;
    let engine = Engine::new(load("", rules));
    assert_eq!(play(&engine, "e 1 0; f 1; g; @100"), [""; 0]);
    assert_eq!(play(&engine, "e 1 0; @200"), ["1"]);
    assert_eq!(play(&engine, "f 1; @300"), ["ok"]);
}

#[test]
fn work_and_history_stay_flat() {
    let rules = r#"rule seen deny go(1) if not past e(_, _) since g because "none".
        rule total deny go(2) if S = sum(N for past e(_, N) since g) because "{S}".
        rule each deny go(3) if past e(_, N) since g, N > 1 because "large"."#;
    let engine = Engine::new(load("limits.work = 200\nlimits.history = 2000", rules));
    for _ in 0..5 {
        play(&engine, &["e 1 1"; 1000].join(";"));
        assert_eq!(play(&engine, "go 1; go 2; g; go 1; go 2; go 3"), ["ok", "1000", "none", "0", "ok"]);
    }
}

#[test]
fn cost_says_what_is_kept() {
    let cost = |condition: &str| {
        let cost = load("", &format!("rule r deny go(K) if {condition}.")).costs().remove(0);
        (cost.scans.len(), cost.keeps.join("; "))
    };
    assert_eq!(cost("past e(K, _) since g"), (0, "the newest `g`; the newest `e` for each key".into()));
    assert_eq!(cost("count(past e(K, _) since g) > 1"), (0, "the newest `g`; every `e`, until the next `g`".into()));
    assert_eq!(
        cost("count(past e(K, _) since f(K)) > 1"),
        (0, "the newest `f` for each key; every `e`, without end".into())
    );
    assert_eq!(cost("past e(Own, _) since f(Own), Own > K").0, 1);
}

#[test]
fn it_outlasts_a_restart_and_can_be_added_by_a_reload() {
    let rule = |literal: &str| format!(r#"rule r deny go(K) if S = sum(N for {literal}) because "{{S}}"."#);
    let files = folder(&[("none", "")]);
    let open =
        |literal| Engine::open(load("", &rule(literal)), Options::new(), files.path().join("state.db")).unwrap().0;
    assert_eq!(play(&open("past e(K, N)"), "e 1 1; f 1; e 1 2; g; e 1 4; go 1"), ["7"]);
    assert_eq!(play(&open("past e(K, N) since f(K)"), "go 1; e 1 8"), ["6"]);
    assert_eq!(play(&open("past e(K, N) since f(K)"), "go 1"), ["14"]);
    assert_eq!(play(&open("past e(K, N) since g"), "go 1; g; e 1 16"), ["12"]);
    assert_eq!(play(&open("past e(K, N) since g"), "go 1"), ["16"]);
}

#[test]
fn a_proof_names_the_marker() {
    let engine =
        Engine::with_options(load("", "rule r allow go(_) if past e(_, _) since g."), Options::new().explain(true));
    play(&engine, "e 1 1; @5; g");
    let outputs = engine.submit(Input::attempt("go", [1])).unwrap();
    assert!(outputs[0].to_string().contains("only what came after the `g` at 5s counts"), "{}", outputs[0]);
}

#[test]
fn mistakes_are_refused() {
    for (literal, message) in [
        ("past g since 5m", "expected an event"),
        ("past g since h", "`h` is not declared"),
        ("past g since e(X, X + 1)", "only variables that have a value by then"),
        ("past g since f(X), X > 1", "`X`"),
        ("past g since f(1) since f(2)", "found `since`"),
    ] {
        let error = Policy::parse(&format!("{DECLARATIONS} rule r deny go(_) if {literal}.")).unwrap_err().to_string();
        assert!(error.contains(message), "{literal}: {error}");
    }
}
