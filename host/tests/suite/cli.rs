//! The `scruple` command as its users meet it: files, pipes, flags and exit statuses.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::{sync::mpsc, thread, time::Duration};

use tempfile::TempDir;

use crate::support::{Ran, folder, json_lines, run, scruple};

const RULES: &str = r#"
action pay(amount).
action chase(amount).
event receipt(amount).

rule small deny pay(N) if N > 100 because "{N} is too much".
rule receipted
  after pay(N)
  eventually within 10s: receipt(N)
  on violated do chase(N)
  because "no receipt for {N}".
rule sane deny pay(N) if N < 0.
"#;

const ALLOWED: &str = "{\"attempt\": \"pay\", \"args\": [5]}\n";
const DENIED: &str = "{\"attempt\": \"pay\", \"args\": [500]}\n";

fn files(trace: impl AsRef<[u8]>) -> TempDir {
    folder(&[("pay.rules", RULES.as_bytes()), ("t.jsonl", trace.as_ref())])
}

fn replay(trace: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    run(scruple(files(trace).path()).args(["replay", "pay.rules", "t.jsonl"]).args(flags))
}

/// Each output's kind, with its line if it has one.
fn kinds(ran: &Ran) -> Vec<String> {
    let shown = |output: &serde_json::Value| {
        let line = output.get("line").map(|line| format!(" {line}")).unwrap_or_default();
        format!("{}{line}", output["kind"].as_str().unwrap())
    };
    json_lines(&ran.stdout).iter().map(shown).collect()
}

fn spawn_replay(folder: &TempDir, args: &[&str]) -> Child {
    let mut command = scruple(folder);
    command.args(["replay", "pay.rules"]).args(args);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn the_human_form_tells_what_went_wrong_then_sums_up() {
    let trace = r#"{"time": 1, "agent": "ana", "attempt": "pay", "args": [5]}
{"time": 2, "attempt": "pay", "args": [500]}
{"time": 3, "event": "reciept", "args": [5]}
{"time": 4, "attempt": "pay", "args": [7]}
{"time": 5, "event": "receipt", "args": [7]}
{"time": 20}"#;
    let ran = replay(trace, &[]);
    let expected = "\
At 2s (line 2)
  denied     pay(500) by small
             500 is too much

At 11s, agent ana
  violated   receipted for N = 5
             no receipt for 5
  do         chase(5) by receipted

rule       denied  do  violated  satisfied
small           1   -         -          -
receipted       -   1         1          1
sane            -   -         -          -

pay: 6 inputs, 2 allowed, 1 denied, 1 do, 1 violated, 1 satisfied
not declared: reciept (1)
";
    assert_eq!((ran.stdout.as_str(), ran.stderr.as_str(), ran.status), (expected, "", Some(1)));
}

#[test]
fn an_empty_trace_is_clean() {
    let ran = replay("", &[]);
    assert_eq!(
        (ran.stdout.as_str(), ran.status),
        ("pay: 0 inputs, nothing to report\nnever applied: small, receipted, sane\n", Some(0))
    );
}

#[test]
fn a_denial_with_no_rule_has_its_own_row() {
    let ran = replay(r#"{"attempt": "pay"}"#, &[]);
    assert!(ran.stdout.contains("  denied     pay\n") && ran.stdout.contains("(no rule)       1\n"), "{ran:?}");
}

#[test]
fn only_filters_what_is_shown_but_not_the_status() {
    let trace = [ALLOWED, DENIED].concat();
    let ran = replay(&trace, &["--json", "--only", "allowed,pending"]);
    assert_eq!((kinds(&ran), ran.status), (vec!["allowed 1".into(), "pending".into()], Some(1)));
    let ran = replay(&trace, &["--only", "allowed"]);
    assert!(ran.stdout.contains("allowed    pay(5)") && !ran.stdout.contains("pay(500)"), "{ran:?}");
    assert!(ran.stdout.contains("1 denied"), "{ran:?}");
    let ran = replay(&trace, &["--only", "denyed"]);
    assert!(ran.status == Some(2) && ran.stderr.contains("violated"), "{ran:?}");
}

#[test]
fn close_settles_what_is_pending() {
    let open = replay(ALLOWED, &["--json"]);
    let closed = replay(ALLOWED, &["--json", "--close"]);
    assert_eq!(kinds(&open), ["allowed 1", "pending"]);
    assert_eq!(kinds(&closed), ["allowed 1", "violated", "do"]);
    assert_eq!((open.status, closed.status), (Some(0), Some(1)));
}

#[test]
fn observe_records_what_it_denies() {
    assert_eq!(kinds(&replay(DENIED, &["--json"])), ["denied 1"]);
    assert_eq!(kinds(&replay(DENIED, &["--json", "--observe"])), ["denied 1", "pending"]);
}

#[test]
fn explain_adds_the_proof_to_both_forms() {
    assert!(!replay(DENIED, &[]).stdout.contains("pay.rules:6:"));
    assert!(replay(DENIED, &["--explain"]).stdout.contains("pay.rules:6:"));
    assert_eq!(json_lines(&replay(DENIED, &["--json"]).stdout)[0].get("proof"), None);
    assert_eq!(json_lines(&replay(DENIED, &["--json", "--explain"]).stdout)[0]["proof"][0]["line"], 6);
}

#[test]
fn a_file_saved_on_windows_keeps_its_line_numbers() {
    let line = DENIED.trim();
    let ran = replay(format!("\u{feff}{line}\r\n\r\n \t\r\n{line}"), &["--json"]);
    assert_eq!(kinds(&ran), ["denied 1", "denied 4"]);
}

#[test]
fn lines_survive_the_edges_of_the_buffer() {
    let long = format!("{{\"event\": \"note\", \"args\": [\"{}\"]}}\n", "é".repeat(300_000));
    let ran = replay([&DENIED.repeat(5000), &long, &DENIED.repeat(5000)].map(String::as_str).concat(), &["--json"]);
    let lines = (1..=10_001).filter(|line| *line != 5001);
    assert_eq!(kinds(&ran), lines.map(|line| format!("denied {line}")).collect::<Vec<_>>());
}

#[test]
fn a_bad_line_stops_the_replay_after_what_was_due() {
    let too_long = vec![b'x'; (16 << 20) + 1];
    for (line, message) in [
        (&b"{\"attempt\": \"pay\""[..], "expected `,` or `}`"),
        (b"{\"event\": \"caf\xe9\"}", "the line is not UTF-8"),
        (b"{\"assert\": \"paid\"}", "paid"),
        (b"{\"event\": \"receipt\"}", "receipt"),
        (b"{\"time\": -1, \"event\": \"receipt\", \"args\": [1]}", "before"),
        (&too_long, "the line is longer than 16 MiB"),
    ] {
        let ran = replay([DENIED.as_bytes(), b"\n", line, b"\n", DENIED.as_bytes()].concat(), &["--json"]);
        assert!(ran.stderr.starts_with("error: t.jsonl:3: ") && ran.stderr.contains(message), "{ran:?}");
        assert_eq!((kinds(&ran), ran.status), (vec!["denied 1".into()], Some(2)));
    }
}

#[test]
fn unreadable_files_are_named() {
    for (policy, trace, named) in [
        ("pay.rules", "gone.jsonl", "gone.jsonl: cannot read"),
        ("pay.rules", ".", ".: cannot read"),
        ("gone.rules", "t.jsonl", "gone.rules"),
    ] {
        let ran = run(scruple(files(DENIED).path()).args(["replay", policy, trace]));
        assert!(ran.status == Some(2) && ran.stdout.is_empty() && ran.stderr.contains(named), "{ran:?}");
    }
}

#[test]
fn a_bad_policy_is_shown_with_every_fault_underlined() {
    let rules = "action pay(amount).\nrule a deny pya(_).\nrule b deny pay(_, _).\n";
    let folder = folder(&[("bad.rules", rules), ("t.jsonl", DENIED)]);
    for args in [&["check", "bad.rules"][..], &["replay", "bad.rules", "t.jsonl"]] {
        let ran = run(scruple(&folder).args(args));
        assert_eq!((ran.status, ran.stdout.as_str()), (Some(2), ""));
        for part in ["bad.rules:2:13", "rule a deny pya(_).", "^^^", "did you mean `pay`?", "bad.rules:3:", "2 errors"]
        {
            assert!(ran.stderr.contains(part), "no {part} in\n{}", ran.stderr);
        }
    }
}

#[test]
fn check_passes_a_policy_that_has_only_warnings() {
    let folder = folder(&[("lax.rules", "action pay(amount).\nrule a deny pay(Amount).\n")]);
    let ran = run(scruple(&folder).args(["check", "lax.rules"]));
    assert_eq!((ran.status, ran.stdout.as_str()), (Some(0), "lax: 1 rule, 1 warning\n"));
    assert!(ran.stderr.starts_with("warning: ") && ran.stderr.contains("lax.rules:2:17"), "{ran:?}");
}

#[test]
fn text_from_a_trace_cannot_drive_the_terminal() {
    let text = r#""a\u001b[2J\r\n\u009b\u202eb""#;
    let trace = format!(
        "{{\"agent\": {text}, \"attempt\": \"pay\", \"args\": [{text}]}}\n\
         {{\"attempt\": {text}, \"args\": {{{text}: {text}}}}}\n"
    );
    let shown = replay(trace, &["--explain", "--only", "allowed,denied"]).stdout;
    let refused = replay(format!("{{{text}: 1}}"), &[]).stderr;
    for output in [&shown, &refused] {
        assert!(output.contains("\\u001b[2J") && output.contains("\\u202eb"), "{output}");
        assert!(!output.contains(['\x1b', '\r', '\u{9b}', '\u{202e}']), "{output:?}");
    }
    assert_eq!(refused.lines().count(), 1);
}

#[test]
fn an_answer_comes_while_the_input_is_still_open() {
    let folder = files("");
    let mut child = spawn_replay(&folder, &["-", "--json"]);
    let mut stdin = child.stdin.take().unwrap();
    let stdout = BufReader::new(child.stdout.take().unwrap());
    let (sender, answers) = mpsc::channel();
    thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
    // Half of the next line must not hold back the answer to this one.
    let (head, tail) = DENIED.split_at(10);
    for (line, text) in [(1, [DENIED, head].concat()), (2, [tail, "\n"].concat())] {
        stdin.write_all(text.as_bytes()).unwrap();
        let answer = answers.recv_timeout(Duration::from_secs(120)).expect("the answer was held back");
        assert_eq!(json_lines(&answer)[0]["line"], line);
    }
    drop(stdin);
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = files(DENIED.repeat(20_000));
    let mut child = spawn_replay(&folder, &["t.jsonl"]);
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(141), vec![]));
}
