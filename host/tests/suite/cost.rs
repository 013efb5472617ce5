//! An input costs what it changes, and `check --cost` names the rules for which that is not so.
//!
//! Cost is measured by the engine's own count of work, which unlike time is the same on every machine.

use scruple::{Engine, Input, Kind, Policy, Time};

use crate::support::folder;

const DECLARATIONS: &str = "event a(x). event b(x). event c. action go(x). fact f(x). fact g(x). fact link(x, y).";

fn cost(rules: &str) -> (Vec<String>, Vec<String>) {
    let cost = Policy::parse(&format!("{DECLARATIONS} {rules}")).unwrap().costs().pop().unwrap();
    (cost.scans, cost.keeps)
}

/// Whether inputs about one value stay within a small amount of work once there is state for 500.
fn is_flat(rules: &str) -> bool {
    let files = [("policy.toml", "limits.work = 200".into()), ("a.rules", format!("{DECLARATIONS} {rules}"))];
    let engine = Engine::new(Policy::load(folder(&files).path()).unwrap());
    let growing = (0..500).flat_map(|n| {
        [Input::assert("link", [n, n]), Input::assert("g", [n]), Input::assert("f", [n]), Input::event("a", [n])]
    });
    let changing = [
        Input::retract("g", [7]),
        Input::attempt("go", [7]),
        Input::event("b", [7]),
        Input::retract("f", [7]),
        Input::attempt("go", [-1]),
    ];
    let outputs = growing.chain(changing).flat_map(|input| engine.submit(input.at(Time::from_secs(1))).unwrap());
    outputs
        .into_iter()
        .all(|output| output.kind() != Kind::Error && !output.why().is_some_and(|why| why.contains("limits.work")))
}

#[test]
fn usual_shapes_scan_nothing_for_an_input() {
    for rules in [
        "rule r for f(X) always: g(X).",
        "ok(X) if link(X, Y), g(Y). rule r for f(X) always: ok(X).",
        "ok(X) if link(X, Y), g(Y). rule r never: f(X), not ok(X).",
        "rule r never: link(I, X), link(J, X), I < J.",
        "rule r deny go(X) if count(past a(_) within 1h) + sum(Y for past a(Y) within 1h, Y > 3) < X.",
        "rule r deny go(X) if count(past a(X) within 1h) > 5.",
        "rule r deny go(X) if not last a(X).",
        "rule r after a(X), b(X) within 1h never: c.",
        "rule r after a(X) eventually within 1h: c unless b(X).",
        "rule r for f(X) never: g(X) repair block go(X).",
    ] {
        assert!(is_flat(rules), "{rules}");
        let recurring = |scan: &String| !scan.ends_with(", once") && !scan.contains("at each `c`");
        assert_eq!(cost(rules).0.into_iter().filter(recurring).collect::<Vec<_>>(), [""; 0], "{rules}");
    }
}

#[test]
fn what_cannot_be_incremental_is_named() {
    for (rules, scan) in [
        ("rule r deny go(X) if f(Y), Y < X.", "every `f` fact, at each attempt"),
        (
            "rule r deny go(X) if count(past a(Y), Y > X) > 1.",
            "all that `count(past a(Y), Y > X)` ranges over, at each attempt",
        ),
        (
            "p(X) if f(X). p(Y) if p(X), link(X, Y). rule r allow go(X) if p(X).",
            "all that it takes to derive `p`, at each attempt",
        ),
        (
            "rule r after a(X) at T never: now - T > 1h, g(X).",
            "every instance, at each check, since the condition reads `now` or has a computed window",
        ),
        ("rule r for f(X) always: g(X + 0).", "every instance, when `g` changes"),
        ("rule r after a(X) never: c unless (b(Y) if Y > X + 999).", "every instance, at each `b`"),
    ] {
        assert!(!is_flat(rules), "{rules}");
        assert!(cost(rules).0.iter().any(|said| said == scan), "{rules}: {:?}", cost(rules).0);
    }
}

#[test]
fn kept_history_is_named() {
    let keeps = cost("rule r deny go(X) if past a(X) within 2h, past c, last b(X).").1;
    assert_eq!(keeps, ["every `a`, for 2h", "every `c`, without end", "the newest `b` for each key"]);
    assert_eq!(cost("on a(X) then assert f(X).").1, [""; 0]);
}
