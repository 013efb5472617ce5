//! A tool's result reaches the rules in the form that they declare, whichever reader or host it comes from.

use std::io::Cursor;

use scruple::formats::{Options, Reader};
use scruple::tools::{Call, Outcome};
use scruple::{Engine, Input, Kind, Policy};
use serde_json::{Value, json};

/// Each policy shows what it was told.
const FIELDS: &str = "event result{tool, args, text, data}. event failure{text}. action saw(text, data).
    on result{text: T, data: D} then do saw(T, D). on failure{text: T} then do saw(T, false).";
const POSITIONS: &str = "event result(tool, args, output). event failure(tool, args, text). action saw(output).
    on result(_, _, O) then do saw(O). on failure(_, _, T) then do saw([T]).";

fn seen(rules: &str, inputs: impl IntoIterator<Item = Input>) -> Value {
    let engine = Engine::new(Policy::parse(rules).unwrap());
    let outputs = inputs.into_iter().flat_map(|input| engine.submit(input).unwrap());
    let told = outputs.filter(|output| output.kind() == Kind::Do);
    told.flat_map(|output| output.action().unwrap().1.values().to_vec()).map(|value| json!(value)).collect()
}

fn inputs_of(rules: &str, trace: &str) -> Vec<Input> {
    let options = Options::new().policy(Policy::parse(rules).unwrap()).name_column("event");
    Reader::new("trace", Cursor::new(trace.to_owned()), &options).unwrap().map(Result::unwrap).collect()
}

fn seen_in(rules: &str, trace: &str) -> Value {
    seen(rules, inputs_of(rules, trace))
}

/// A chat log in which a tool answers with the JSON `content`.
fn chat(content: &str) -> String {
    let call = r#"{"role": "assistant", "tool_calls": [{"id": "1", "function": {"name": "look", "arguments": "{}"}}]}"#;
    format!("{call}\n{{\"role\": \"tool\", \"tool_call_id\": \"1\", \"content\": {content}}}\n")
}

#[test]
fn a_chat_log_fills_either_form() {
    let big = "18446744073709551615";
    for (content, text, data, output) in [
        (r#""plain""#, "plain", json!(null), json!("plain")),
        (r#""42""#, "42", json!(42), json!("42")),
        (r#""{\"a\":  1}""#, r#"{"a":  1}"#, json!({"a": 1}), json!({"a": 1})),
        (r#""{\"a\":1,\"a\":2}""#, r#"{"a":1,"a":2}"#, json!({"a": 2}), json!(r#"{"a":1,"a":2}"#)),
        (&format!(r#""[{big}, NaN]""#), &format!("[{big}, NaN]"), json!([big, null]), json!([big, null])),
        ("[1, -Infinity]", "[1, -Infinity]", json!([1, null]), json!([1, null])),
        (r#""cut \ud83d""#, "cut \u{fffd}", json!(null), json!("cut \u{fffd}")),
        (r#""[\"\\ud83d\"]""#, r#"["\ud83d"]"#, json!(["\u{fffd}"]), json!(["\u{fffd}"])),
        (
            r#"[{"type": "text", "text": "a"}, {"type": "image"}, {"type":"document","title":"b"}]"#,
            "a\n{\"type\":\"document\",\"title\":\"b\"}",
            json!(null),
            json!("a"),
        ),
    ] {
        assert_eq!(seen_in(FIELDS, &chat(content)), json!([text, data]), "{content}");
        assert_eq!(seen_in(POSITIONS, &chat(content)), json!([output]), "{content}");
    }
    let failed = chat(r#""no", "is_error": true"#);
    assert_eq!(seen_in(FIELDS, &failed), json!(["no", false]));
    assert_eq!(seen_in(POSITIONS, &failed), json!([["no"]]));
    let deep = format!("{}{}", "[".repeat(64), "]".repeat(64));
    assert_eq!(seen_in(FIELDS, &chat(&format!("{deep:?}"))), json!([deep, null]));
}

#[test]
fn odd_numbers_are_mended_only_in_results() {
    let log =
        r#"{"role": "assistant", "content": [{"type": "tool_use", "id": "1", "name": "pay", "input": {"n": NaN}}]}"#;
    assert_eq!(inputs_of(FIELDS, log)[0], Input::garbled_attempt("pay", r#"{"n": NaN}"#).agent("0").line(1));
    assert!(Input::from_json(r#"{"attempt": "result", "args": [NaN]}"#).is_err());
    assert!(Input::from_json(r#"{"event": "paid", "args": [99999999999999999999]}"#).is_err());
    let line = r#"{"event": "result", "args": ["t", {}, [NaN, 99999999999999999999, "\udc00"]]}"#;
    assert_eq!(seen_in(POSITIONS, line), json!([[null, "99999999999999999999", "\u{fffd}"]]));
}

#[test]
fn the_engine_converts_either_form_to_the_declared_one() {
    let call = Call::from_json("look", "{}");
    let answered = [call.answered(r#"{"a": 1}"#, None), call.answered("", Some("[2]")), call.failed("[]", None)];
    assert_eq!(seen(FIELDS, answered.clone()), json!([r#"{"a": 1}"#, {"a": 1}, "[2]", [2], "[]", false]));
    assert_eq!(seen(POSITIONS, answered), json!([{"a": 1}, [2], ["[]"]]));
    let ended = [call.ended(Outcome::from_text(r#"{"a": 1}"#)), call.ended(Outcome::from_text("7"))];
    assert_eq!(seen(FIELDS, ended), json!([r#"{"a":1}"#, {"a": 1}, "7", 7]));
}

#[test]
fn text_and_data_are_filled_from_each_other() {
    let line = |fields: &str| format!(r#"{{"event": "result", "args": {{"tool": "t", "args": {{}}, {fields}}}}}"#);
    assert_eq!(seen_in(FIELDS, &line(r#""text": "[1]""#)), json!(["[1]", [1]]));
    assert_eq!(seen_in(FIELDS, &line(r#""data": [1]"#)), json!(["[1]", [1]]));
    assert_eq!(seen_in(FIELDS, &line(r#""text": "[1]", "data": null"#)), json!(["[1]", null]));
    let engine = Engine::new(Policy::parse(FIELDS).unwrap());
    let error = engine.submit(Input::from_json(&line(r#""output": "a""#)).unwrap()).unwrap_err();
    assert!(error.to_string().contains("needs the field `text`"), "{error}");

    let csv = "event,tool,args,text,data\nresult,t,{},plain,\nresult,t,{},[1],\nresult,t,{},12,[2]\n";
    assert_eq!(seen_in(FIELDS, csv), json!(["plain", null, "[1]", [1], "12", [2]]));
}

#[test]
fn a_result_with_other_fields_is_the_policys_own() {
    let rules = "event result{score, text}. action saw(text). on result{text: T} then do saw(T).";
    assert_eq!(seen_in(rules, r#"{"event": "result", "args": {"tool": "t", "score": 1, "text": 2}}"#), json!([2]));
    let engine = Engine::new(Policy::parse(rules).unwrap());
    assert!(engine.submit(Input::event("result", ["t", "a", "b"])).is_err());
}
