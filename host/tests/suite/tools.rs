//! A tool call's life, through `scruple::tools`.

use scruple::tools::{Call, Outcome, Retry, note_text};
use scruple::{Engine, Input, Policy, Value};

fn engine(rules: &str) -> Engine {
    Engine::new(Policy::parse(rules).unwrap())
}

fn pay(amount: u32) -> Call {
    Call::from_json("pay", &format!(r#"{{"amount": {amount}}}"#))
}

fn allowed(engine: &Engine, call: &Call) -> Retry {
    let decision = engine.attempt(call.attempt()).unwrap();
    assert!(decision.is_allowed(), "{decision:?}");
    Retry::new(decision)
}

fn objection(retry: &Retry, engine: &Engine) -> Option<String> {
    retry.objection(engine).unwrap().map(|denial| denial.why().unwrap().to_owned())
}

#[test]
fn an_outcome_repeats_the_call_and_parses_only_objects_and_lists() {
    for (outcome, event, last) in [
        (Outcome::from_text(r#" {"paid": true}"#), "result", r#"{"paid":true}"#),
        (Outcome::from_text("[1, 2]"), "result", "[1,2]"),
        (Outcome::from_text("42"), "result", r#""42""#),
        (Outcome::from_text("[cut"), "result", r#""[cut""#),
        (Outcome::Failure("[]".into()), "failure", r#""[]""#),
    ] {
        let expected = format!(r#"{{"event":"{event}","args":["pay",{{"amount":5}},{last}]}}"#);
        assert_eq!(pay(5).ended(outcome).to_string(), expected);
    }
}

#[test]
fn arguments_that_are_no_object_are_denied_whatever_the_rules_say() {
    let engine = engine("action pay(anything).");
    allowed(&engine, &pay(5));
    for text in ["[5]", r#"{"amount": "#, r#"{"amount": 1, "amount": 2}"#] {
        let call = Call::from_json("pay", text);
        assert!(!engine.attempt(call.attempt()).unwrap().is_allowed(), "{text}");
        assert_eq!(call.args(), Value::from(text));
    }
}

#[test]
fn a_retry_counts_once_but_meets_what_has_changed() {
    let engine = engine(
        r#"action pay{amount}. fact frozen.
           rule once deny pay(_) if past pay(_) because "paid already".
           rule thawed deny pay(_) if frozen because "frozen"."#,
    );
    let retry = allowed(&engine, &pay(5));
    assert_eq!(objection(&retry, &engine), None);
    engine.submit(Input::assert("frozen", ())).unwrap();
    assert_eq!(objection(&retry, &engine).as_deref(), Some("frozen"));
    engine.submit(Input::end()).unwrap();
    assert!(retry.objection(&engine).is_err());
}

#[test]
fn only_the_denial_that_a_call_causes_itself_is_excused() {
    let engine = engine(
        r#"action pay{amount}. fact spent. fact frozen.
           on pay(_) then assert spent.
           rule once deny pay(_) if spent because "spent".
           rule thawed deny pay(_) if frozen because "frozen"."#,
    );
    let mut retry = allowed(&engine, &pay(5));
    assert_eq!(objection(&retry, &engine).as_deref(), Some("spent"));
    retry.excuse_own_effects(&engine);
    assert_eq!(objection(&retry, &engine), None);
    engine.submit(Input::assert("frozen", ())).unwrap();
    assert!(objection(&retry, &engine).is_some());
}

#[test]
fn a_do_is_a_note_and_with_a_record_or_no_arguments_also_a_call() {
    let engine = engine(
        r#"action pay{amount}. action log{amount}. action sync. action remind(text, after).
           on pay{amount: A} then do log{amount: A}; do sync; do remind("check", 90s)."#,
    );
    let decision = engine.attempt(pay(5).attempt()).unwrap();
    let notes: Vec<_> = decision.outputs().iter().filter_map(note_text).collect();
    let expected = [r#"log {"amount":5}"#, "sync {}", r#"remind ["check",90]"#];
    assert_eq!(notes, expected.map(|note| format!("Note from the policy: {note}")));
    let calls: Vec<_> = decision.outputs().iter().filter_map(Call::asked_by).collect();
    assert_eq!(calls, [Call::from_json("log", r#"{"amount": 5}"#), Call::from_json("sync", "{}")]);
}
