//! The warnings that only inputs can bring out.

use scruple::{Engine, Input, Options, Policy};

use super::{difference, unmarked};

const DECLARATIONS: &str = "event result(tool, args, output). event seen(value). action go(value). action wait. \
                            action send{to, headers?, header?}. fact kept(value).\n";

/// Rules with «» around what the warning underlines, inputs that bring it out, and like inputs that do not.
type Row = (&'static str, &'static str, &'static str);

/// Inputs are separated by `;`, and each is a name and then its arguments as JSON.
fn engine_after(rules: &str, inputs: &str) -> Engine {
    let policy = Policy::parse(&unmarked(rules)).unwrap_or_else(|error| panic!("{rules}: {error}"));
    assert_eq!(policy.warnings(), [], "{rules}");
    let engine = Engine::new(policy);
    for input in inputs.split(';').map(str::trim) {
        let (name, args) = input.split_once(' ').unwrap_or((input, "[]"));
        let verb = match name {
            "result" | "seen" => "event",
            "kept" => "assert",
            _ => "attempt",
        };
        engine.submit(Input::from_json(&format!(r#"{{"{verb}": "{name}", "args": {args}}}"#)).unwrap()).unwrap();
    }
    engine
}

fn differs(rules: &str, words: &str, inputs: &str) -> Option<String> {
    let found = engine_after(&format!("{DECLARATIONS}{rules}"), inputs).warnings();
    difference(rules, words, &found).map(|difference| format!("on {inputs}: {difference}"))
}

fn check(words: &str, rows: &[Row]) {
    let both =
        |(rules, telling, harmless): &Row| [differs(rules, words, telling), differs(&unmarked(rules), "", harmless)];
    let failures: String = rows.iter().flat_map(both).flatten().collect();
    assert!(failures.is_empty(), "{failures}");
}

/// Each is correct rules, and inputs that would bring out a warning if they were not.
fn check_quiet(rows: &[(&str, &str)]) {
    let failures: String = rows.iter().filter_map(|(rules, inputs)| differs(rules, "", inputs)).collect();
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn a_constant_in_a_pattern_that_only_meets_another_kind() {
    check(
        "never equal",
        &[
            ("rule r deny «go(13)».", r#"go ["13"]"#, r#"go ["13"]; go [12]"#),
            ("rule r deny «go(true)».", r#"go ["yes"]"#, "go [null]"),
            (r#"rule r deny «send{to: "ann"}»."#, r#"send {"to": ["ann"]}"#, r#"send {"to": "bo"}"#),
            ("rule r deny «go({a: {b: [1]}})».", r#"go [{"a": {"b": ["1"]}}]"#, r#"go [{"a": {}}]"#),
            ("rule r deny «go([_])».", r#"go ["ann"]"#, "go [[]]"),
            // The dispatcher picks among these by the constant, and so tries neither.
            (
                r#"rule r deny «go(13)». rule s deny go("all"). rule t deny go("none")."#,
                r#"go ["13"]"#,
                r#"go ["some"]"#,
            ),
            ("rule r deny wait if «past seen(13)».", r#"seen ["13"]"#, "seen [1.5]"),
            ("rule r deny wait if not past go(_) since seen(_), «kept(13)».", r#"kept ["13"]"#, "kept [1]"),
            (r#"kept("13"). rule r deny wait if «kept(13)»."#, "wait", "kept [1]"),
            ("on seen(X) then assert kept(X). rule r deny wait if «kept(13)».", r#"seen ["13"]"#, "seen [1]"),
            ("on seen(X) then do go(X). rule r deny «go(13)».", r#"seen ["13"]"#, r#"go ["13"]; seen [1]"#),
            ("rule r after «seen(13)» eventually: wait.", r#"seen ["13"]"#, "seen [1]"),
            ("rule r deny wait if count(«past seen(13)») > 1.", r#"seen ["13"]"#, "seen [1]"),
            (r#"rule r deny wait if «past denied({name: "go", args: [13]})»."#, r#"go ["13"]"#, r#"other ["13"]"#),
            (
                r#"rule r deny wait if «past result("get", _, {id: 13})»."#,
                r#"result ["get", {}, {"id": "13"}]; result ["list", {}, {"id": 13}]"#,
                r#"result ["list", {}, {"id": "13"}]"#,
            ),
            (
                r#"rule r deny wait if «past result("get", _, {id: _})»."#,
                r#"result ["get", {}, "{\"id\": 1}"]"#,
                r#"result ["get", {}, "Error: not found"]"#,
            ),
            ("low(13) if past wait. low(14). rule r deny go(X) if «low(X)».", r#"go ["14"]"#, "go [1]"),
        ],
    );
}

#[test]
fn a_comparison_that_only_meets_another_kind() {
    check(
        "never equal",
        &[
            ("rule r deny go(X) if «X == 13».", r#"go ["13"]"#, r#"go ["13"]; go [1]"#),
            (r#"rule r allow go(X) if «"13" != X.id»."#, r#"go [{"id": 13}]"#, r#"go [{"id": "1"}]"#),
            ("const ids = [13, 14]. rule r ask go(X) if «X in ids».", r#"go ["x"]"#, "go [1]"),
            ("rule r deny go(X) if «13 in X».", r#"go [["13"]]"#, r#"go [[]]; go [["13", 1]]"#),
            ("rule r deny go(X) if «contains([13], X)».", r#"go ["13"]"#, "go [1]"),
            ("rule r deny go(X) if «{id: 13} = json(X)».", r#"go ["{\"id\": \"13\"}"]"#, r#"go ["[]"]"#),
            (r#"rule r deny go(X) if «get(X, "id", 0) == 13»."#, r#"go [{}]; go [{"id": "13"}]"#, "go [{}]"),
            ("low(X) if «X == 13». rule r deny go(X) if low(X).", r#"go ["13"]"#, "go [1]"),
            (r#"rule r deny A if A.name == "go", «A.args[0] == 13»."#, r#"go ["13"]; other [1]"#, r#"other ["13"]"#),
            ("rule r deny wait if count(past seen(X), «X == 13») > 1.", r#"seen ["13"]"#, "seen [1]"),
            ("rule r never: seen(X), «X == 13».", r#"seen ["13"]"#, "seen [1]"),
            ("rule r deny go(X) if past seen(Y), «X == Y».", r#"seen [1]; go ["1"]"#, r#"seen [1]; go ["1"]; go [2]"#),
            ("rule r deny go(X) if «past seen(X)».", r#"seen [1]; go ["1"]"#, r#"go ["1"]"#),
            ("kept(1). rule r deny go(X) if «kept(lower(X))».", r#"go ["1"]"#, r#"kept ["a"]"#),
        ],
    );
}

#[test]
fn an_attempt_that_does_not_fit_meets_no_rule() {
    check_quiet(&[("action typed(id: integer). rule r deny typed(13).", r#"typed ["13"]"#)]);
}

#[test]
fn a_table_from_a_file_is_compared_too() {
    let home = crate::support::folder(&[
        ("policy.toml", "[facts]\nbanned = \"banned.csv\""),
        ("policy.rules", "fact banned(id). action pay(to). rule r deny pay(To) if banned(To)."),
        ("banned.csv", "id\n1001\n1002\n"),
    ]);
    let engine = Engine::new(Policy::load(&home).unwrap());
    engine.submit(Input::attempt("pay", ["1001"])).unwrap();
    assert_eq!(difference("«banned(To)»", "a number with text", &engine.warnings()), None);
    engine.submit(Input::attempt("pay", [7])).unwrap();
    assert_eq!(engine.warnings(), []);
}

#[test]
fn kinds_that_are_mixed_on_purpose() {
    check_quiet(&[
        (r#"rule r deny go(13). rule s deny go("13")."#, r#"go ["13"]"#),
        (r#"rule r deny go(X) if X == 13 or X == "13"."#, "go [13]"),
        (r#"rule r deny go(X) if X in [13, "all"]."#, r#"go ["x"]"#),
        (r#"rule r deny go(X) if X == "all" or X > 100."#, "go [5]"),
        (r#"rule r deny go(X) if kind(X) == "number", X == 13."#, r#"go ["13"]"#),
        (r#"rule r deny go(X) if X == "ann" or contains(X, "ann")."#, r#"go [["ann"]]"#),
        (r#"rule r deny go(X) if get(X, "n", "none") == "none"."#, r#"go [{"n": 1}]"#),
        ("rule r deny go(X) if X != null.", "go [1]"),
        ("rule r deny go(X) if past seen(X) or past seen(text(X)).", r#"seen ["1"]; go [1]"#),
    ]);
}

#[test]
fn contains_where_mentions_would_have_held() {
    check(
        "missed a piece of text",
        &[
            (
                r#"rule r deny go(X) if «contains(X, "@rival")»."#,
                r#"go [["a@rival.example"]]"#,
                r#"go [["a@b"]]; go ["a@rival"]"#,
            ),
            (
                r#"rule r deny go(X) if «contains(X, "ann")»."#,
                r#"go ["ann"]; go [{"a": [{"b": "ann"}]}]"#,
                r#"go [["ann"]]; go [["anna"]]"#,
            ),
            (
                r#"rule r allow go(X) if not «contains(X, "key")»."#,
                r#"go [[{"a": "a key"}]]"#,
                r#"go [{"a": "key"}]; go [{"key": 1}]"#,
            ),
            (
                "rule r deny go(X) if past seen(Y), «contains(Y, X)».",
                r#"seen [{"a": "to ann"}]; go ["ann"]"#,
                r#"seen [{"a": "bo"}]; go ["ann"]"#,
            ),
            (
                r#"rule r deny wait if count(past seen(X), «contains(X, "key")») > 0."#,
                r#"seen [["a key"]]"#,
                r#"seen [["key", "a key"]]"#,
            ),
            (r#"rule r deny go(X) if «contains(split(X, " "), "rm")»."#, r#"go ["/bin/rm x"]"#, r#"go ["format x"]"#),
        ],
    );
    check_quiet(&[(r#"rule r deny go(X) if contains(["ann lee"], X)."#, r#"go ["ann"]"#)]);
}

#[test]
fn a_field_that_only_comes_nearly() {
    const NEAR: &str = r#"go [{"cabin": "a"}]"#;
    const BOTH: &str = r#"go [{"cabin": "a"}]; go [{"cabbin": "a"}]"#;
    const OTHER: &str = r#"go [{"seat": "a"}]; go ["cabin"]"#;
    check(
        "no value has had the field",
        &[
            (r#"rule r deny «go({cabbin: "a"})»."#, NEAR, BOTH),
            ("rule r deny wait if «past go({cabbin: _})».", NEAR, OTHER),
            (r#"rule r deny go(X) if «get(X, "cabbin", "") == "a"»."#, NEAR, BOTH),
            (r#"rule r deny go(X) if «X.cabbin == "a"»."#, NEAR, OTHER),
            (r#"rule r deny go(X) if «"cabbin" in X»."#, NEAR, BOTH),
            ("rule r deny go(X) if «{cabbin: _} = X».", NEAR, OTHER),
            (r#"rule r deny go({cabin: "b"}). rule s deny «go({cabbin: "a"})»."#, NEAR, BOTH),
            (
                "rule r deny go(X) if Y in X.legs, «{seat_class: _} = Y».",
                r#"go [{"legs": [{"seatClass": 1}]}]"#,
                r#"go [{"legs": []}]"#,
            ),
            (
                r#"rule r deny wait if «sum(get(X, "cost", 0) for past go(X))» > 5."#,
                r#"go [{"costs": 1}]"#,
                r#"go [{"cast": 1}]"#,
            ),
            ("rule r deny «send{headers: _}».", r#"send {"to": 1, "Headers": 1}"#, r#"send {"to": 1, "header": 1}"#),
        ],
    );
    check_quiet(&[
        ("rule r deny go({user_id: 1}). rule s deny go({userId: 1}).", r#"go [{"userId": 2}]"#),
        ("rule r deny go(X) if {color: 1} = X or {colour: 1} = X.", r#"go [{"color": 2}]"#),
    ]);
}

#[test]
fn a_name_in_another_case() {
    check(
        "an input is named",
        &[
            ("«action pay». rule r deny pay.", "PAY; Pay", "pay; pays"),
            ("«action `Été`». rule r deny wait.", "été", "Été"),
        ],
    );
}

#[test]
fn durations_on_inputs_with_no_times() {
    let timed = [
        "rule r deny wait if «past wait within 1h».",
        "rule r deny wait if «hour(now) > 17».",
        "rule r deny wait if last wait at T, last seen(_) at U, «T - U > 1h».",
        "«rule r after wait eventually within 1h: seen(_)».",
        "rule r never: seen(_) on violated «block wait for 1m».",
    ];
    for rules in timed {
        let rules = format!("{DECLARATIONS}{rules}");
        let engine = engine_after(&rules, &["wait"; 30].join(";"));
        assert_eq!(difference(&rules, "no input has had a time", &engine.warnings()), None);
        engine.submit(Input::from_json(r#"{"time": 5}"#).unwrap()).unwrap();
        assert_eq!(engine.warnings(), []);

        for (options, input) in [(Options::new().wall_clock(), "{"), (Options::new(), r#"{"time": 0, "#)] {
            let engine = Engine::with_options(engine.policy(), options);
            engine.submit(Input::from_json(&format!(r#"{input}"attempt": "wait"}}"#)).unwrap()).unwrap();
            assert_eq!(engine.warnings(), []);
        }
    }
    check_quiet(&[("rule r after wait eventually within 3 steps: past seen(_) within 2 steps.", "wait")]);
}

#[test]
fn a_warning_quotes_no_value() {
    let rules =
        r#"rule a deny go({pin: 13}). rule b deny go(X) if contains(X, "hunter"). rule c deny go({tokens: _})."#;
    let found =
        engine_after(&format!("{DECLARATIONS}{rules}"), r#"go [{"pin": "4711", "token": "hunter22"}]"#).warnings();
    let text: String = found.iter().map(|warning| warning.render(false)).collect();
    assert!(found.len() == 3 && !text.contains("4711") && !text.contains("hunter22"), "{text}");
}

#[test]
fn a_reload_starts_afresh() {
    let rules = format!("{DECLARATIONS}rule r deny go(13).");
    let engine = engine_after(&rules, r#"go ["13"]; WAIT"#);
    assert_eq!(engine.warnings().len(), 2);
    engine.reload(Policy::parse(&format!("{rules} rule s deny wait.")).unwrap()).unwrap();
    assert_eq!(engine.warnings(), []);
    engine.submit(Input::attempt("go", ["13"])).unwrap();
    assert_eq!(engine.warnings().len(), 1);
}

#[test]
fn a_place_that_has_long_raised_no_doubt_is_left_alone() {
    let policy = Policy::parse("action go(value). rule r deny go(13).").unwrap();
    for (harmless, warnings) in [(99_999, 1), (100_001, 0)] {
        let engine = Engine::new(policy.clone());
        for _ in 0..harmless {
            engine.submit(Input::attempt("go", [scruple::Value::Null])).unwrap();
        }
        engine.submit(Input::attempt("go", ["13"])).unwrap();
        assert_eq!(engine.warnings().len(), warnings);
    }
}

#[test]
fn the_parts_of_a_constant_are_compared_too() {
    check(
        "only compared text with a number",
        &[
            ("rule r deny go(X) if «X == [1]».", r#"go [["1"]]"#, "go [[2]]"),
            ("rule r deny go(X) if «{id: 1} == X».", r#"go [{"id": "1"}]"#, r#"go [{"id": 2}]"#),
        ],
    );
}

#[test]
fn a_rule_that_is_ready_for_any_value_is_quiet() {
    check_quiet(&[
        (r#"rule r deny go(X) if contains(X, "k") or mentions(X, "k")."#, r#"go [["a k"]]"#),
        (r#"rule r deny wait if past result(_, _, {label: "s"})."#, r#"result ["a", {}, [1]]; result ["b", {}, 5]"#),
    ]);
}
