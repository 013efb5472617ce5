//! Serde on values, inputs and outputs agrees with the JSON that the engine reads and writes itself.

use scruple::{Engine, Input, Kind, Options, Output, Policy, Time, Value};
use serde_json::{Value as Json, json};

use crate::support::{policy_folders, read};

/// Every input of the example policies and the language cases, with its outputs.
fn replays() -> Vec<(Input, Vec<Output>)> {
    let mut all = Vec::new();
    for folder in ["policies", "tests/cases"].into_iter().flat_map(policy_folders) {
        let engine = Engine::with_options(Policy::load(&folder).unwrap(), Options::new().explain(true));
        for line in read(folder.join("trace.jsonl")).lines().filter(|line| !line.trim().is_empty()) {
            let input = Input::from_json(line).unwrap();
            let outputs = engine.submit(input.clone().line(7)).unwrap();
            all.push((input, outputs));
        }
        all.push((Input::end(), engine.finish().unwrap()));
    }
    all
}

fn parsed(text: &str) -> Json {
    serde_json::from_str(text).unwrap()
}

#[test]
fn serde_writes_the_same_fields_and_reads_them_back() {
    let mut kinds = Vec::new();
    for (input, outputs) in replays() {
        let written = serde_json::to_string(&input).unwrap();
        assert_eq!(parsed(&written), parsed(&input.to_string()));
        assert_eq!(serde_json::from_str::<Input>(&written).unwrap(), input);
        for output in outputs {
            let line = output.to_string();
            assert_eq!(serde_json::to_value(&output).unwrap(), parsed(&line));
            let back: Output = serde_json::from_str(&line).unwrap();
            assert_eq!(back.to_string(), line);
            assert_eq!(back.is_decision(), output.is_decision(), "{line}");
            kinds.push(output.kind());
        }
    }
    for kind in Kind::ALL {
        assert!(kinds.contains(kind), "no example gives `{}`", kind.name());
    }
}

#[test]
fn an_inputs_time_survives_to_the_nanosecond() {
    for nanos in [0, -1, 1_500_000_000, 1_768_201_200_123_456_789, i64::MAX, i64::MIN] {
        let input = Input::tick(Time::from_nanos(nanos));
        let written = serde_json::to_string(&input).unwrap();
        assert_eq!(serde_json::from_str::<Input>(&written).unwrap(), input, "{written}");
    }
}

#[test]
fn serde_refuses_what_it_would_change() {
    let error = |text: &str| serde_json::from_str::<Vec<Input>>(text).unwrap_err().to_string();
    assert!(error(r#"[{"attempt": "pay", "args": [18446744073709551617]}]"#).contains("does not fit in 64 bits"));
    assert!(error(r#"[{"attempt": "pay", "args": {"to": "a", "to": "b"}}]"#).contains("is repeated"));
    assert!(error(r#"[{"atempt": "pay"}]"#).contains("did you mean `attempt`?"));
    assert!(serde_json::from_str::<Value>("18446744073709551617").is_err());
    assert!(serde_json::to_string(&Input::garbled_attempt("pay", "{")).is_err());
}

#[test]
fn an_output_that_is_not_understood_is_refused() {
    let rest = r#""agent": "a", "time": 1, "version": "0123456789ab""#;
    let read = |fields: &str| serde_json::from_str::<Output>(&format!("{{{fields}}}"));
    assert_eq!(read(&format!(r#""kind": "denied", "later": [1], {rest}"#)).unwrap().kind(), Kind::Denied);
    for (fields, expected) in [
        (rest.to_owned(), "the output has no `kind`"),
        (format!(r#""kind": "maybe", {rest}"#), "\"maybe\" is not a kind of output"),
        (format!(r#""kind": "denied", "kind": "allowed", {rest}"#), "the key `kind` is repeated"),
        (format!(r#""kind": "do", "id": -1, {rest}"#), "expected a whole number"),
    ] {
        let error = read(&fields).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_host_can_add_fields_to_an_output() {
    #[derive(serde::Serialize)]
    struct Tagged<'a> {
        #[serde(flatten)]
        output: &'a Output,
        tenant: &'a str,
    }

    let engine = Engine::new(Policy::parse("action pay(amount).").unwrap());
    let output = &engine.submit(Input::attempt("pay", [1])).unwrap()[0];
    let mut line = String::new();
    output.write_json_with(&mut line, &[("tenant", "a\"b".into())]);
    assert_eq!(parsed(&line)["tenant"], json!("a\"b"));
    assert_eq!(parsed(&line), serde_json::to_value(Tagged { output, tenant: "a\"b" }).unwrap());
}
