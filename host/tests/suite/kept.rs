//! What an agent keeps is bounded in bytes, and what is dropped is never dropped in silence.

use scruple::{Engine, Input, Kind, Output, Policy, Time};

use crate::support::folder;

fn policy(manifest: &str, rules: &str) -> Policy {
    let rules = format!("event note(text). event upload(text). action go(n). fact page(n -> text). {rules}");
    Policy::load(folder(&[("policy.toml", manifest), ("a.rules", &rules)]).path()).unwrap()
}

fn event(name: &str, bytes: usize) -> Input {
    Input::event(name, ["x".repeat(bytes)])
}

/// Why the gate denies `go(n)`, if it does.
fn denial(engine: &Engine, n: i64) -> Option<String> {
    engine.submit(Input::attempt("go", [n])).unwrap()[0].why().map(String::from)
}

#[test]
fn the_oldest_events_go_when_the_bytes_are_used_up_and_a_reload_notes_it() {
    for (manifest, bytes, kept) in [("", 100_000, 10), ("policy.keep_history_bytes = '8KiB'", 1_000, 7)] {
        let engine = Engine::new(policy(manifest, "rule open allow _."));
        for _ in 0..30 {
            engine.submit(event("upload", bytes)).unwrap();
        }
        let reload =
            engine.reload(policy(manifest, r#"rule r deny go(_) if N = count(past upload(_)) because "{N}"."#));
        assert!(reload.unwrap().notes[0].contains("kept history is shorter"));
        assert_eq!(denial(&engine, 0), Some(kept.to_string()));
    }
}

#[test]
fn a_huge_event_spares_those_of_other_names_and_no_older_one_passes_for_the_last() {
    let engine = Engine::new(policy("", "rule open allow _."));
    for input in [event("note", 5), event("upload", 5), event("note", 5), event("upload", 2_000_000)] {
        engine.submit(input).unwrap();
    }
    let rules = "rule notes deny go(1) if count(past note(_)) == 2.
                 rule named deny go(2) if last upload(_).
                 rule any deny go(3) if last Act, Act.name == \"note\".";
    assert_eq!(engine.reload(policy("", rules)).unwrap().notes.len(), 3);
    assert_eq!([3, 2, 1].map(|n| denial(&engine, n).is_some()), [false, false, true]);
}

#[test]
fn facts_and_history_past_the_limit_in_bytes_shut_the_gate_until_they_shrink() {
    let rules = "rule r deny go(9) if past upload(_) within 1m or last note(_).";
    let engine = Engine::new(policy("limits.bytes = '1KiB'", rules));
    let page = |bytes| Input::assert("page", ["1".into(), "x".repeat(bytes)]);
    let errors = |input| {
        let outputs = engine.submit(input).unwrap();
        outputs.iter().filter(|output| output.kind() == Kind::Error).filter_map(Output::why).collect::<String>()
    };
    for (grows, shrinks) in [
        (page(1_500), page(5)),
        (event("note", 1_500), event("note", 5)),
        (event("upload", 1_500), Input::tick(Time::from_nanos(61_000_000_000))),
    ] {
        assert!(errors(grows).contains("past `limits.bytes`"));
        assert!(denial(&engine, 0).unwrap().contains("`limits.bytes`"));
        engine.submit(shrinks).unwrap();
        assert_eq!(denial(&engine, 0), None);
    }
    errors(page(3_000));
    assert!(errors(event("note", 5)).contains("twice `limits.bytes`"));
}
