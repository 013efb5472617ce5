//! Declared types: what fits them as rules run, what `check` makes of them, and how tables are read by them.

mod checker;
mod tables;

use serde_json::Value as Json;

use crate::support::{Ran, folder, json_lines, run, scruple};

fn replay(rules: &str, trace: &str, flags: &[&str]) -> Ran {
    let dir = folder(&[("policy.rules", rules), ("trace", trace)]);
    run(scruple(&dir).args(["replay", "policy.rules", "trace", "--json"]).args(flags))
}

/// The kind of each output, with its arguments or its reason.
#[track_caller]
fn outputs(rules: &str, trace: &str) -> Vec<String> {
    let ran = replay(rules, trace, &[]);
    assert_ne!(ran.status, Some(2), "{ran:?}");
    json_lines(&ran.stdout).iter().map(brief).collect()
}

fn brief(output: &Json) -> String {
    let kind = output["kind"].as_str().unwrap();
    output["why"].as_str().map_or_else(|| format!("{kind} {}", output["args"]), |why| format!("{kind}: {why}"))
}

#[test]
fn each_type_admits_its_values_and_no_others() {
    let rows: [(&str, &[&str], &[&str]); 11] = [
        ("x: text", &[r#""""#, r#""5""#], &["5", "null", "[]"]),
        ("x: number", &["1", "-1.5"], &[r#""1""#, "true", "null"]),
        ("x: integer", &["2", "2.0"], &["2.5", r#""2""#]),
        ("x: boolean", &["false"], &["0", r#""true""#]),
        (
            "x: time",
            &[r#""2026-01-12T08:00:00Z""#, r#""2026-01-12 09:00:00+01:00""#, r#""2026-01-12t08:00:00.5z""#],
            &[r#""2026-01-12""#, r#""2026-01-12T08:00:00""#, r#""9999-01-01T00:00:00Z""#, "60"],
        ),
        (
            "x: duration",
            &[r#""90s""#, r#""1h 30m""#, r#""2d""#, r#""01:30:00""#, r#""PT5M""#],
            &[r#""P1M""#, r#""1y""#, r#""90""#, "90", r#""999999d""#],
        ),
        ("x: [[integer]]", &["[]", "[[], [1]]"], &["[1]", "[[null]]", "{}"]),
        ("x: {a: text, b?: number}", &[r#"{"a": "", "c": 1}"#, r#"{"a": "", "b": null}"#], &["{}", r#"{"a": null}"#]),
        ("x: {a}", &[r#"{"a": null}"#], &["{}", "[]"]),
        ("x?: text", &["null", r#""a""#], &["1"]),
        ("x: any", &["null", "[1]"], &[]),
    ];
    for (declared, good, bad) in rows {
        let attempts = |value| {
            format!(
                "{{\"attempt\": \"a\", \"args\": [{value}]}}\n{{\"attempt\": \"b\", \"args\": {{\"x\": {value}}}}}\n"
            )
        };
        let trace: String = good.iter().chain(bad).map(attempts).collect();
        let outputs = outputs(&format!("action a({declared}). action b{{{declared}}}."), &trace);
        let allowed: Vec<bool> = outputs.iter().map(|output| output.starts_with("allowed")).collect();
        assert_eq!(
            allowed,
            [vec![true; 2 * good.len()], vec![false; 2 * bad.len()]].concat(),
            "{declared}: {outputs:?}"
        );
    }
}

#[test]
fn any_other_input_that_does_not_fit_is_refused() {
    for (input, why) in [
        (r#"{"event": "e", "args": {"a": {"b": [1, "2"]}}}"#, "`a.b[1]` of `e` must be a number, not text"),
        (r#"{"event": "e", "args": {"a": {}}}"#, "`a.b` of `e` is missing"),
        (r#"{"assert": "f", "args": ["k", 1.5]}"#, "`v` of `f` must be a whole number"),
        (r#"{"retract": "f", "args": [1]}"#, "`k` of `f` must be text, not a number"),
    ] {
        let ran = replay("event e{a: {b: [number]}}. fact f(k: text -> v: integer).", input, &[]);
        assert!(ran.status == Some(2) && ran.stderr.contains(why), "{ran:?}");
    }
}

#[test]
fn effects_convert_text_and_fail_on_a_misfit() {
    let rules = "event book(x). event cancel(x). event list. action show(all). action remind(at: time).
        fact booked(slot: {start: time}).
        booked({start: \"2026-01-01T00:00:00Z\"}).
        on book(X) then assert booked({start: X}); do remind(X).
        on cancel(X) then retract booked({start: X}).
        on list then do show(set(date(T) for booked({start: T}))).";
    let trace = r#"{"event": "book", "args": ["2026-01-12T09:00:00+01:00"]}
        {"event": "book", "args": ["soon"]}
        {"event": "cancel", "args": ["2026-01-01T01:00:00+01:00"]}
        {"event": "cancel", "args": ["soon"]}
        {"event": "list"}"#;
    let misfit = "must be an RFC 3339 time such as \"2026-01-12T08:00:00Z\", not other text";
    let expected = [
        r#"do ["2026-01-12T08:00:00Z"]"#.to_owned(),
        format!("error: `slot.start` of `booked` {misfit} (policy.rules:4)"),
        format!("denied: `at` of `remind` {misfit}"),
        format!("error: `slot.start` of `booked` {misfit} (policy.rules:5)"),
        r#"do [["2026-01-12"]]"#.to_owned(),
    ];
    assert_eq!(outputs(rules, trace), expected);
}

#[test]
fn proofs_and_scenarios_take_times_as_text() {
    let rules = "event login(user: text, at: time). action pay{user: text, by: time}.
        rule late deny pay{user: U, by: B} if last login(U, T), B - T > 1h.";
    let trace = r#"{"event": "login", "args": ["ann", "2026-01-12T08:00:00Z"]}
        {"attempt": "pay", "args": {"user": "ann", "by": "2026-01-12T10:00:00Z"}}"#;
    let ran = replay(rules, trace, &["--explain"]);
    assert!(json_lines(&ran.stdout)[0]["proof"].to_string().contains("2026-01-12T08:00:00Z"), "{ran:?}");
    let scenarios = r#"[[scenario]]
        name = "late"
        steps = [
          { event = "login", args = ["ann", "2026-01-12T08:00:00Z"] },
          { attempt = "pay", args = { user = "ann", by = "2026-01-12T09:00:00Z" }, expect = "allowed" },
          { attempt = "pay", args = { user = "ann", by = 2026-01-12T09:00:01Z }, expect = "denied late" },
          { attempt = "pay", args = { user = "ann", by = 5 }, expect = "denied" },
        ]"#;
    let dir = folder(&[
        ("policy.toml", "[policy]\ndefault = \"allow\""),
        ("policy.rules", rules),
        ("policy.test.toml", scenarios),
    ]);
    let ran = run(scruple(&dir).arg("test"));
    assert!(ran.stdout.contains("1 scenario, 0 failed"), "{ran:?}");
}

#[test]
fn fmt_lays_types_out() {
    let text = "action pay { to : text , cc ? :[ text ],in?:{ for:[ { a ?:time} ] } } .\nfact f( k:text->v ? :integer ).\nfact g(->n:[any]).";
    let dir = folder(&[("a.rules", text)]);
    run(scruple(&dir).arg("fmt"));
    let expected = "action pay{to: text, cc?: [text], in?: {for: [{a?: time}]}}.\nfact f(k: text -> v?: integer).\nfact g(-> n: [any]).\n";
    assert_eq!(crate::support::read(dir.path().join("a.rules")), expected);
}

#[test]
fn an_effect_with_one_misfit_among_its_solutions_does_nothing() {
    let rules = "event add(all). event drop(all). action show(all). fact n(value: number).
        on add(All) then assert n(X) if X in All; do show(set(N for n(N))).
        on drop(All) then retract n(X) if X in All; do show(set(N for n(N))).";
    let trace = r#"{"event": "add", "args": [[1, "2"]]}
        {"event": "add", "args": [[1, 2]]}
        {"event": "drop", "args": [[1, "2"]]}"#;
    let error = |line| format!("error: `value` of `n` must be a number, not text (policy.rules:{line})");
    assert_eq!(outputs(rules, trace), [&error(2), "do [[]]", "do [[1,2]]", &error(3), "do [[1,2]]"]);
}

#[test]
fn a_rewrite_converts_text_and_is_denied_for_a_misfit() {
    let rules = "action book{at: time, other}. rule r rewrite book{other: X} to {at: X}.";
    let attempt = |other| {
        format!(
            r#"{{"attempt": "book", "rewritable": true, "args": {{"at": "2026-01-01T00:00:00Z", "other": "{other}"}}}}"#
        )
    };
    let good = outputs(rules, &attempt("2026-01-12T09:00:00+01:00"));
    let args = r#"{"at":"2026-01-12T08:00:00Z","other":"2026-01-12T09:00:00+01:00"}"#;
    assert_eq!(good.last().unwrap(), &format!("allowed {args}"));
    let bad = outputs(rules, &attempt("soon"));
    assert!(bad.last().unwrap().starts_with("denied: ") && bad.last().unwrap().contains("RFC 3339"), "{bad:?}");
}
