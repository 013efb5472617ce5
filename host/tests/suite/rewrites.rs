//! Rules that change the arguments of actions and events.

use std::fs;

use scruple::{Engine, Input, InputErrorKind, Options, Output, Policy, format_rules_file};
use serde_json::{Value, json};

use crate::live::Running;
use crate::serve::client::Server;
use crate::support::{folder, run, scruple};

fn engine(rules: &str) -> Engine {
    Engine::with_options(Policy::parse(rules).unwrap(), Options::new().explain(true))
}

fn with_manifest(manifest: &str, rules: &str) -> Policy {
    Policy::load(folder(&[("policy.toml", manifest), ("policy.rules", rules)]).path()).unwrap()
}

fn input(line: &Value) -> Input {
    Input::from_json(&line.to_string()).unwrap()
}

fn outputs(engine: &Engine, line: Value) -> Vec<Value> {
    let outputs = engine.submit(input(&line)).unwrap();
    outputs.iter().map(|output| serde_json::from_str(&output.to_string()).unwrap()).collect()
}

/// The kind and the arguments of each output of a rewritable input.
fn forms(engine: &Engine, mut line: Value) -> Value {
    line["rewritable"] = true.into();
    outputs(engine, line).iter().map(|output| json!([output["kind"], output["args"]])).collect()
}

fn query(limit: impl Into<Value>) -> Value {
    json!({"attempt": "query", "args": ["t", limit.into()]})
}

#[test]
fn rewrites_run_once_each_in_order_and_all_else_sees_the_last_form() {
    let engine = engine(
        r#"action query(table, limit). action saw(total).
        rule early rewrite query("u", _) to {limit: 0}.
        rule moved rewrite query("t", N) to {table: "u", limit: Less} if N > 10, Less = N - 50.
        rule unmet rewrite query("t", _) to {limit: 1} if past query(_, _), 1 > 2.
        rule more rewrite query("u", N) to {limit: N + 1}.
        rule cap deny query(_, N) if N > 60.
        on query(_, _) then do saw(sum(N for past query(_, N)))."#,
    );
    let expected = json!([["rewritten", ["u", 50]], ["rewritten", ["u", 51]], ["allowed", ["u", 51]], ["do", [51]]]);
    assert_eq!(forms(&engine, query(100)), expected);
    assert_eq!(forms(&engine, query(200))[2], json!(["denied", ["u", 151]]));
    assert_eq!(forms(&engine, query(5)), json!([["allowed", ["t", 5]], ["do", [56]]]));
}

#[test]
fn a_rewrite_that_changes_nothing_does_not_apply() {
    let engine = engine("action get{limit, page?}. rule same rewrite get(_) to {limit: 100, page: null}.");
    assert_eq!(outputs(&engine, json!({"attempt": "get", "args": {"limit": 100.0}}))[0]["kind"], "allowed");
    let changed = forms(&engine, json!({"attempt": "get", "args": {"limit": 1, "extra": 2}}));
    assert_eq!(changed[1], json!(["allowed", {"limit": 100, "extra": 2}]));
}

#[test]
fn a_rewrite_that_fails_denies() {
    for (rule, why) in [
        ("to {limit: N / 0} if N > 0", "could not be evaluated"),
        ("to {limit: 1} if N / 0 > 1", "could not be evaluated"),
        ("to {limit: M} if M in [N, 2, 2]", "its condition gives 2 different results"),
        ("to {limit: Table} if N > 0", "`limit` of `query` must be a number"),
        ("to {limit: N + count(A in ten, B in ten, C in ten, D in ten, A + B + C + D > 0)}", "`limits.work`"),
    ] {
        let rules = format!(
            "const ten = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]. action query(table, limit: number).
             rule bad rewrite query(Table, N) {rule}."
        );
        let engine = Engine::new(with_manifest("[limits]\nwork = 1000", &rules));
        for rewritable in [true, false] {
            let denied = outputs(&engine, json!({"attempt": "query", "args": ["t", 5], "rewritable": rewritable}));
            assert_eq!((denied.len(), &denied[0]["kind"], &denied[0]["rules"]), (1, &json!("denied"), &json!(["bad"])));
            assert!(denied[0]["why"].as_str().unwrap().contains(why), "{}", denied[0]);
        }
    }
    let agreeing =
        engine("action query(table, limit). rule r rewrite query(_, N) to {limit: 1} if M in [1, 2], N > M.");
    assert_eq!(forms(&agreeing, query(5))[1], json!(["allowed", ["t", 1]]));
}

#[test]
fn a_do_is_never_rewritten_and_an_observer_records_what_came() {
    let rules = r#"action query(table, limit). action saw(limit). event due.
        rule few rewrite query(_, N) to {limit: 10} if N > 10 because "{N} is too many".
        on due then do query("t", 99). on query(_, N) then do saw(N)."#;
    let denied = &outputs(&engine(rules), json!({"event": "due", "rewritable": true}))[0];
    assert_eq!(denied["why"], "99 is too many, but this action cannot be rewritten");
    assert_eq!((&denied["kind"], &denied["repair"]), (&json!("denied"), &json!(true)));

    let observer = Engine::with_options(Policy::parse(rules).unwrap(), Options::new().observe(true));
    let seen = outputs(&observer, query(50));
    assert_eq!((&seen[0]["kind"], &seen[1]["args"]), (&json!("denied"), &json!([50])));
    assert_eq!(forms(&observer, query(50))[2], json!(["do", [10]]));
}

#[test]
fn a_person_is_asked_about_the_rewritten_form() {
    let engine = engine(
        "action query(table, limit). rule few rewrite query(_, N) to {limit: 10} if N > 10. rule all ask query(_, _).",
    );
    let attempt = |limit: i64| engine.attempt(input(&query(limit)).rewritable()).unwrap();
    let id = attempt(50).ask().unwrap().to_owned();
    assert_eq!(engine.asks().unwrap()[0].args, vec!["t".into(), 10.into()].into());
    engine.submit(Input::approve(id)).unwrap();
    assert_eq!(attempt(50).args(), Some(&vec!["t".into(), 10.into()].into()));
}

const MASKS: &str = r#"
    event result{tool, text, data?, size?: integer}. action saw(text, size).
    rule drop_data rewrite result{data: D} to {data: null} if D != null.
    rule no_keys rewrite result{text: T} to {text: "masked"} if contains(T, "sk-").
    rule sized rewrite result{tool: "bad", text: T} to {text: T * 2}.
    rule early rewrite result{tool: "worse", size: N} to {size: N / 0}.
    on result{text: T, size: N} then do saw(T, N).
"#;

fn result(tool: &str, text: impl Into<Value>) -> Value {
    json!({"event": "result", "args": {"tool": tool, "text": text.into(), "data": ["sk-secret"], "size": 3}})
}

#[test]
fn a_masked_result_is_in_no_output_and_no_file() {
    let folder = folder(&[("policy.toml", "[policy]"), ("policy.rules", MASKS)]);
    let lines = [
        result("good", "a sk-secret"),
        result("bad", "a sk-secret"),
        result("good", 4_111_111),
        json!({"all": [{"event": "other"}, result("good", "a sk-secret")]}),
    ];
    let mut first = Vec::new();
    // The second run finds each id answered, after a kill that leaves the agent to be rebuilt from its journal.
    for round in 0..2 {
        let mut live = Running::start(&folder, &["--state", "s.db", "--explain"]);
        let mut said = Vec::new();
        for (id, line) in lines.iter().enumerate() {
            let mut line = line.clone();
            line["id"] = id.into();
            line["rewritable"] = true.into();
            live.send(line.to_string());
            let answer = std::iter::repeat_with(|| live.next()).take_while(|output| output["kind"] != "done");
            said.extend(answer.filter(|output| output["kind"] != "do"));
        }
        live.kill();
        if round == 0 {
            first.clone_from(&said);
        }
        assert_eq!(said, first);
    }
    let shown: Vec<_> =
        first.iter().map(|output| json!([output["kind"], output["args"]["text"], output["part"]])).collect();
    let masked = json!(["rewritten", "masked", null]);
    let error = json!(["error", null, null]);
    let part = json!(["rewritten", "masked", 1]);
    let withheld = [json!(["rewritten", "[withheld]", null]), json!(["rewritten", null, null])];
    assert_eq!(json!(shown), json!([masked, masked, error, withheld[0], error, withheld[1], part, part]));
    let mut texts: Vec<_> = ["s.db", "s.db-wal"].map(|name| fs::read(folder.path().join(name)).unwrap()).into();
    texts.push(json!(first).to_string().into());
    let holds = |part: &str| texts.iter().any(|text| memchr::memmem::find(text, part.as_bytes()).is_some());
    assert!(holds("masked") && !holds("sk-secret") && !holds("4111111"));
    assert_eq!(run(scruple(&folder).args(["state", "verify", "s.db"])).stderr, "");
}

#[test]
fn a_plugin_masks_a_result_and_is_not_called_again_to_rebuild_the_agent() {
    let rules = r#"event result{tool, args, text, data}. action check.
        rule no_keys rewrite result{text: T} to {text: Clean, data: null} if secrets.mask(T, Clean), Clean != T.
        rule seen deny check if last result{text: T} because "{T}"."#;
    let manifest = "[plugins.secrets]\nbuiltin = 'secrets'\ntimeout = '1m'";
    let folder = folder(&[("policy.toml", manifest), ("policy.rules", rules)]);
    let card = "4111 1111 1111 1111";
    let args = json!({"tool": "read", "args": {}, "text": format!("pay with {card}"), "data": {"card": card}});
    let mut live = Running::start(&folder, &["--state", "s.db", "--explain"]);
    live.send(json!({"event": "result", "args": args, "rewritable": true}).to_string());
    let rewritten = live.expect("rewritten");
    live.kill();
    assert!(!rewritten.to_string().contains(card) && rewritten["args"]["data"].is_null(), "{rewritten}");

    let mut live = Running::start(&folder, &["--state", "s.db"]);
    live.send(r#"{"attempt": "check"}"#);
    assert_eq!(live.expect("denied")["why"], rewritten["args"]["text"]);
    assert_eq!(live.close().1, "");
    assert!(memchr::memmem::find(&fs::read(folder.path().join("s.db")).unwrap(), card.as_bytes()).is_none());
}

#[test]
fn a_withheld_event_is_blank_for_the_host_and_still_recorded() {
    let engine = engine(MASKS);
    let blank = json!({"tool": "[withheld]", "text": "[withheld]", "data": null, "size": null});
    let expected = json!([["error", null], ["rewritten", blank], ["do", ["[withheld]", null]]]);
    assert_eq!(forms(&engine, result("worse", "plain")), expected);
    let typed = self::engine(&MASKS.replace("size?", "size"));
    assert_eq!(forms(&typed, result("worse", "plain"))[2], json!(["do", ["[withheld]", 3]]));

    let written = engine.submit(input(&result("worse", "plain")).rewritable()).unwrap().remove(1);
    assert!(written.is_withheld());
    assert_eq!(serde_json::to_string(&written).unwrap(), written.to_string());
    assert_eq!(serde_json::from_str::<Output>(&written.to_string()).unwrap(), written);
}

#[test]
fn an_event_that_is_not_rewritable_violates_each_rule_and_is_recorded_as_it_came() {
    let said = outputs(&engine(MASKS), result("bad", "a sk-secret"));
    let kinds: Vec<_> = said.iter().map(|output| json!([output["kind"], output["rule"]])).collect();
    let expected = json!([["violated", "drop_data"], ["violated", "no_keys"], ["violated", "sized"], ["do", null]]);
    assert_eq!(json!(kinds), expected);
    assert!(!json!(said[..3]).to_string().contains("sk-secret"));
    assert_eq!(said[3]["args"][0], "a sk-secret");
}

#[test]
fn a_repeat_gets_the_rewritten_form_though_the_file_has_no_secret() {
    let rules = "action login{password, tries}. rule few rewrite login{tries: N} to {tries: 3} if N > 3.";
    let policy = with_manifest("[audit]\nredact = ['password']", rules);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.db");
    let open = || Engine::open(policy.clone(), Options::new(), &path).unwrap().0;
    let line = json!({"attempt": "login", "args": {"password": "hunter2", "tries": 9}, "id": 1});
    let form = json!({"password": "hunter2", "tries": 3});
    for _ in 0..2 {
        assert_eq!(forms(&open(), line.clone()), json!([["rewritten", form], ["allowed", form]]));
    }
    assert_eq!(open().submit(input(&line)).unwrap_err().kind(), InputErrorKind::Malformed);
    assert!(memchr::memmem::find(&fs::read(&path).unwrap(), b"hunter2").is_none());
}

#[test]
fn the_service_rewrites_by_the_policy_in_force() {
    let rules = "action query(table, limit). rule few rewrite query(_, N) to {limit: 10} if N > 10.";
    let folder = folder(&[("policy.toml", "[policy]"), ("policy.rules", rules)]);
    let server = Server::start(&folder, &[]);
    let mut client = server.connect();
    let line = input(&query(50)).rewritable().to_string();
    assert_eq!(client.input(&line)["outputs"][1]["args"], json!(["t", 10]));
    fs::write(folder.path().join("policy.rules"), rules.replace("limit: 10", "limit: 5")).unwrap();
    assert_eq!(client.ok("POST /v1/reload", "")["last"]["changed"], json!(["few"]));
    assert_eq!(client.input(&line)["outputs"][1]["args"], json!(["t", 5]));
}

#[test]
fn mistakes_in_a_rewrite_are_errors_with_hints() {
    for (rule, message, hint) in [
        ("query(_, _) to {limt: 1}", "`query` has no argument `limt`", "did you mean `limit`"),
        ("get(_) to {zzz: 1}", "`get` has no argument `zzz`", "its arguments are: url"),
        ("get(_) to {url: 1, url: 2}", "the field `url` is repeated", "remove one"),
        ("get(_) to {}", "this `to` sets nothing", "to {limit: 100}"),
        ("get(_) if past get(_)", "expected `to`", "to {limit: 100}"),
        ("get(_) to {url: Other}", "`Other`", ""),
        ("Act to {url: Act}", "a variable pattern cannot be rewritten", "name the action"),
        ("denied(_) to {action: 1}", "a built-in event cannot be rewritten", "of your own"),
    ] {
        let error = Policy::parse(&format!("action query(table, limit). action get{{url}}. rule r rewrite {rule}."));
        let shown: String = error.unwrap_err().diagnostics().iter().map(|found| found.render(false)).collect();
        assert!(shown.contains(message) && shown.contains(hint), "{rule}: {shown}");
    }
}

#[test]
fn fmt_cost_and_scenarios_know_rewrites() {
    let rules = "event page{text}. action ask(rewrite). fact banned(word).\nrule no_banned_words rewrite page{text:T} to {text:\"(this page is hidden)\"} if banned(Word),contains(T,Word).\nrule large_enough_to_need_a_person ask ask(Amount) if Amount > 100 because \"it needs a second pair of eyes\".\nbanned(\"x\").\n";
    let scenarios = r#"
        [[scenario]]
        name = "good"
        steps = [
          { event = "page", args = { text = "x" }, rewritable = true, expect = { kind = "rewritten", args = { text = "(this page is hidden)" } } },
          { event = "page", args = { text = 1 }, rewritable = true, expect = ["error", "withheld no_banned_words"] },
        ]
        [[scenario]]
        name = "a rewrite must be expected"
        steps = [{ event = "page", args = { text = "x" }, rewritable = true }]
    "#;
    let folder = folder(&[("policy.toml", "[policy]"), ("policy.rules", rules), ("policy.test.toml", scenarios)]);
    let formatted = format_rules_file(folder.path().join("policy.rules")).unwrap().unwrap();
    for part in ["\n  rewrite page{text: T} to {text: \"(this page is hidden)\"}\n  if ", "\n  ask ask(Amount)\n  if "]
    {
        assert!(formatted.contains(part), "{formatted}");
    }
    let cost = run(scruple(&folder).args(["check", ".", "--cost"])).stdout;
    assert!(cost.contains("`banned` fact, each time"), "{cost}");
    let policy = Policy::load(folder.path()).unwrap();
    let failed: Vec<_> = policy.test().unwrap().scenarios.iter().map(|ran| ran.failure.is_some()).collect();
    assert_eq!(failed, [false, true]);
}

#[test]
fn an_argument_that_came_as_an_object_is_shown_in_a_list_once_it_is_none() {
    let engine = engine("action go(a). rule r rewrite go(_) to {a: 1}.");
    let outputs = forms(&engine, json!({"attempt": "go", "args": {"to": "a"}}));
    assert_eq!(outputs, json!([["rewritten", [1]], ["allowed", [1]]]));
}

#[test]
fn a_repeat_from_the_file_has_the_declared_form_and_is_masked() {
    let rules = r#"event result{tool, args, text, data}. action book(at: time).
        rule mask rewrite result{text: T} to {text: "masked", data: null} if contains(T, "hunter2")."#;
    let home = folder(&[("none", "")]);
    let open = |rules| Engine::open(Policy::parse(rules).unwrap(), Options::new(), home.path().join("s.db")).unwrap().0;
    let positional = json!({"id": "1", "event": "result", "args": ["read", {}, "hunter2"]});
    let timed = json!({"id": "2", "attempt": "book", "args": ["1970-01-01T01:03:00+01:00"]});
    let answers = |engine: Engine| [forms(&engine, positional.clone()), forms(&engine, timed.clone())];

    let first = answers(open(rules));
    assert_eq!(first[0], json!([["rewritten", {"tool": "read", "args": {}, "text": "masked", "data": null}]]));
    assert_eq!(first[1], json!([["allowed", ["1970-01-01T00:03:00Z"]]]));
    assert_eq!(answers(open(rules)), first);
    let later = answers(open("event result(tool, args, output). rule open allow _."));
    assert!(later[0][0][0] == "rewritten" && !later[0].to_string().contains("hunter2"), "{}", later[0]);
}
