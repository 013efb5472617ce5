//! How the commands say warnings, and what `--strict` makes of them.

use std::sync::mpsc;
use std::time::Duration;

use scruple::{Engine, Input, Live, LiveOptions, Policy};

use crate::support::{folder, run, scruple};

const SCENARIO: &str = "[[scenario]]\nname = \"s\"\nsteps = [{ attempt = \"pay\", args = [9], expect = \"denied\" }]";

#[test]
fn strict_makes_a_warning_exit_status_2() {
    let home = folder(&[
        ("good.rules", "action pay(amount). rule cap deny pay(A) if A > 5."),
        ("bad.rules", "action pay(amount). rule cap deny pay(A)."),
        ("good.test.toml", SCENARIO),
        ("bad.test.toml", SCENARIO),
        ("trace.jsonl", r#"{"attempt": "pay", "args": [9]}"#),
    ]);
    for (command, more, status) in [("check", None, 0), ("replay", Some("trace.jsonl"), 1), ("test", None, 0)] {
        let ran = |policy: &str, flag: Option<&str>| run(scruple(&home).args([command, policy]).args(more).args(flag));
        assert_eq!(ran("good.rules", Some("--strict")).status, Some(status));
        let lenient = ran("bad.rules", None);
        let strict = ran("bad.rules", Some("--strict"));
        assert_eq!((lenient.status, strict.status), (Some(status), Some(2)));
        assert_eq!(strict.stdout, lenient.stdout);
        assert!(
            strict.stderr.starts_with("warning") && strict.stderr.ends_with("1 warning, and `--strict` allows none\n")
        );
    }
}

const KEEP: &str = "action go(id). rule keep deny go(13).";

fn warnings_in(stderr: &str) -> usize {
    stderr.lines().filter(|line| line.starts_with("warning")).count()
}

#[test]
fn each_command_says_once_what_the_inputs_show() {
    let step = "{ attempt = 'go', args = ['13'] }";
    let home = folder(&[
        ("p.rules", KEEP.to_owned()),
        (
            "p.test.toml",
            format!("[[scenario]]\nname = 'a'\nsteps = [{step}]\n[[scenario]]\nname = 'b'\nsteps = [{step}]"),
        ),
        ("trace.jsonl", "{\"attempt\": \"go\", \"args\": [\"13\"]}\n".repeat(50)),
    ]);
    for command in [&["replay", "p.rules", "trace.jsonl", "--json"][..], &["test", "p.rules"], &["run", "p.rules"]] {
        let trace = std::fs::File::open(home.path().join("trace.jsonl")).unwrap();
        let ran = run(scruple(&home).args(command).stdin(trace));
        assert_eq!((ran.status, warnings_in(&ran.stderr)), (Some(0), 1), "{ran:?}");
        assert!(ran.stderr.contains("p.rules:1:31") && !ran.stdout.contains("warning"), "{ran:?}");
        if command[0] != "run" {
            assert_eq!(run(scruple(&home).args(command).arg("--strict")).status, Some(2));
        }
    }
}

#[test]
fn a_trace_with_no_inputs() {
    let home = folder(&[("p.rules", KEEP), ("empty.jsonl", "\n")]);
    let ran = run(scruple(&home).args(["replay", "p.rules", "empty.jsonl"]));
    assert!(
        ran.status == Some(0) && ran.stderr.starts_with("warning: empty.jsonl: the trace has no inputs"),
        "{ran:?}"
    );
    assert_eq!(run(scruple(&home).args(["replay", "p.rules", "empty.jsonl", "--strict"])).status, Some(2));
}

#[test]
fn a_live_engine_speaks_when_a_mistake_is_clear_or_else_as_it_stops() {
    let policy = Policy::parse(
        "action a(id). action b(id). action c(id). action d(id). \
                                rule ra deny a(13). rule rb deny b(13). rule rc deny c(13). rule rd deny d(13).",
    );
    let (sender, said) = mpsc::channel();
    let options =
        LiveOptions::new().on_warning(move |warning| _ = sender.send(warning.underlined().unwrap().to_owned()));
    let live = Live::start(Engine::new(policy.unwrap()), options, |_| {}).unwrap();
    let submit = |input: Input| live.with_engine(|engine| engine.submit(input).unwrap());
    let next = || said.recv_timeout(Duration::from_secs(60)).unwrap();

    // These come first in the rules, so they would be said first if they were clear.
    for _ in 0..19 {
        submit(Input::attempt("a", ["x"]));
        submit(Input::attempt("b", ["x"]));
    }
    submit(Input::attempt("c", ["13"]));
    assert_eq!(next(), "c(13)");
    for _ in 0..20 {
        submit(Input::attempt("d", ["x"]));
    }
    assert_eq!(next(), "d(13)");
    submit(Input::attempt("b", [1]));
    live.stop();
    assert_eq!(said.try_iter().collect::<Vec<_>>(), ["a(13)"]);
}
