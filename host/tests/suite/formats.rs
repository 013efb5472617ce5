//! Traces and policies as people save them.

use std::io::Write;
use std::process::{Command, Stdio};

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};

use crate::support::{Ran, folder, json_lines, read, root, run, scruple};

/// Shows each event of a chat as a `do`.
const ECHO: &str = "event user_message(text). event agent_message(text). event result(tool, args, output).
event failure(tool, args, text). action saw(what).
on user_message(T) then do saw([\"user\", T]).
on agent_message(T) then do saw([\"agent\", T]).
on result(T, A, O) then do saw([T, A, O]).
on failure(T, A, O) then do saw([\"failure\", T, A, O]).
";

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(root().join("tests/formats").join(name)).unwrap()
}

fn replay(trace: impl AsRef<[u8]>, flags: &str) -> Ran {
    let scratch = folder(&[("t", trace)]);
    let policy = root().join("tests/formats");
    run(scruple(&scratch).arg("replay").arg(policy).args(["t", "--json"]).args(flags.split_whitespace()))
}

/// These fields of each output.
fn fields(ran: &Ran, names: &[&str]) -> Value {
    assert!(matches!(ran.status, Some(0 | 1)), "{ran:?}");
    json_lines(&ran.stdout).iter().map(|output| Value::from_iter(names.iter().map(|n| output[n].clone()))).collect()
}

fn echoed(chat: impl AsRef<[u8]>) -> Value {
    let scratch = folder(&[("p.rules", ECHO.as_bytes()), ("t", chat.as_ref())]);
    let ran = run(scruple(&scratch).args(["replay", "p.rules", "t", "--json", "--observe"]));
    fields(&ran, &["agent", "message", "kind", "args"])
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_way_of_saving_a_log_gives_the_same_outputs() {
    let expected = json!([
        ["allowed", "zoë", 1706774400, ["Café Müller", 12.5]],
        ["denied", "bo", 1708875910, ["Rossi, Figli", 1234.75]]
    ]);
    let [csv, jsonl] = ["log.csv", "log.jsonl"].map(|name| String::from_utf8(sample(name)).unwrap());
    let titled = |titles| csv.replace("time,agent,event", titles).into_bytes();
    let millis = jsonl.replace("\"2024-02-01T08:00:00Z\"", "1706774400000");
    for (trace, flags) in [
        (sample("log.csv"), ""),
        (sample("log.jsonl.gz"), ""),
        (sample("utf-16.txt"), ""),
        (sample("windows-1252.csv"), "--encoding windows-1252"),
        (gzip(&utf16(&jsonl, u16::to_be_bytes)), ""),
        (format!("\u{feff}\r\n{}", jsonl.replace('\n', "\r\n\r\n")).into(), ""),
        (format!("[{}]", jsonl.trim().replace('\n', ",")).into(), ""),
        (csv.replace('\n', "\r").into(), ""),
        (titled("time:timestamp,case:concept:name,concept:name"), ""),
        (titled("when,who,what"), "--time-column when --agent-column who --name-column what"),
        (csv.replace("2024-02-01 09:00:00", "45323.375").into(), "--time-unit sheet-days"),
        (millis.into(), "--time-unit ms"),
        (jsonl.lines().rev().collect::<Vec<_>>().join("\n").into(), "--sort"),
    ] {
        let shown = String::from_utf8_lossy(&trace);
        assert_eq!(fields(&replay(&trace, flags), &["kind", "agent", "time", "args"]), expected, "{shown}");
    }
}

#[test]
fn cells_keep_their_meaning() {
    let rows = "# a note\npay,007,-1.5e3\npay,10.100.100.200,\"1,234.5\"\npay,\"a \"\"b\"\"\r\nc\",1.234\n\
                pay,+390612345678,１２\npay,TRUE,\"[1]\",,\nrefund,99999999999999999999,1 200\n";
    let expected = json!([
        [2, ["007", -1500.0]], [3, ["10.100.100.200", 1234.5]], [4, ["a \"b\"\nc", 1.234]], [6, ["+390612345678", 12]],
        [7, [true, [1]]], [8, {"order": "99999999999999999999", "amount": 1200}]
    ]);
    let plain = |value: Value| value.to_string().replace("-1500.0", "-1500");
    assert_eq!(plain(fields(&replay(rows, ""), &["line", "args"])), plain(expected));
    for (rows, flags) in [("pay;a;1.234\npay;a;0,5", ""), ("pay;1.234;0,5", ""), ("pay;a;1.234", "--decimal comma")] {
        assert!(replay(rows, flags).stdout.contains("1234"), "{rows}");
    }
}

#[test]
fn dates_are_read_in_their_usual_spellings() {
    let times = |cells: &[&str]| {
        let rows: String = cells.iter().map(|cell| format!("{cell};pay;a;1\n")).collect();
        fields(&replay(format!("time;event;to;amount\n{rows}"), ""), &["time"])
    };
    for cell in [
        "2024-02-25T16:45",
        "25.02.2024 16:45:00",
        "2/25/24 4:45 PM",
        "Sun, 25 Feb 2024 10:45:00 -0500",
        "February 25th, 2024 at 3:45pm UTC",
        "25/Feb/2024:16:45:00 +0100",
        "2024/02/25 16:45:00,000",
    ] {
        assert_eq!(times(&[cell]), json!([[1708875900]]), "{cell}");
    }
    assert_eq!(times(&["01/02/2024", "01/25/2024"]), json!([[1704150000], [1706137200]]));
    assert_eq!(times(&["2024-10-27 02:40", "2024-10-27 02:10"]), json!([[1729989600], [1729991400]]));
}

#[test]
fn what_is_ambiguous_or_damaged_is_refused_with_its_cause() {
    let packed = sample("log.jsonl.gz");
    let cases: [(&[u8], &str, &str); 15] = [
        (&sample("windows-1252.csv"), "t:4: the line is not UTF-8", "--encoding"),
        (b"time,event\n01/02/2024,a\n03/02/2024,a", "t:2: the date \"01/02/2024\"", "--date-order"),
        (b"time,event\n1706774400000,a", "t:2: the time \"1706774400000\"", "--time-unit ms"),
        (b"time,event\n45323.375,a", "t:2: the time 45323.375", "sheet-days"),
        (b"time,event\n2,a\n1,a", "t:3: the time 1s is before", "--sort"),
        (b"pay;a;1\npay;a;1.234", "t:2: \"1.234\" may be 1.234 or 1234", "--decimal"),
        (b"pay;a;1,5\npay;a;1.5", "t:2: \"1.5\" and the earlier \"1,5\"", "--decimal"),
        (b"who,what\nbo,pay", "t:1: no column", "--name-column"),
        (b"event,action\na,b", "t:1: the name may be in", "--name-column"),
        (b"event,to,amount\npay,a,1,5", "t:2: the row has 4 cells", "quotes"),
        (b"pay,a,1\nPay,a,5000", "t:2: \"Pay\" is not declared", "`pay`"),
        (b"pay,\"a,1\npay,b,5000", "t:1: a quote", "never closed"),
        (b"[{\"role\": \"user\"},\n", "t:2: the file ends", "cut short"),
        (b"[\n{\"role\": \"tool\", \"tool_call_id\": \"x\"}]", "t:2: conversation 0, message 0", "no open tool call"),
        (&packed[..packed.len() - 6], "cannot read the trace", "gzip is damaged"),
    ];
    for (trace, cause, hint) in cases {
        let ran = replay(trace, "");
        assert!(ran.status == Some(2) && ran.stderr.contains(cause) && ran.stderr.contains(hint), "{cause}: {ran:?}");
    }
}

#[test]
fn chats_become_attempts_and_events() {
    let order = json!({"order": "007"});
    let refund = json!({"order": "007", "amount": 5});
    assert_eq!(
        echoed(sample("openai.json")),
        json!([
            ["0", 1, "do", [["user", "Where is order 007?"]]], ["0", 2, "do", [["agent", "Let me see."]]],
            ["0", 2, "allowed", order], ["0", 2, "allowed", refund],
            ["0", 3, "do", [["refund", refund, "done"]]], ["0", 4, "do", [["look_up", order, {"state": "lost"}]]]
        ])
    );
    assert_eq!(
        echoed(sample("anthropic.jsonl")),
        json!([
            ["0", 0, "do", [["user", "Where is order 007?"]]], ["0", 1, "do", [["agent", "Let me see."]]],
            ["0", 1, "allowed", order], ["0", 2, "do", [["failure", "look_up", order, "no such order"]]],
            ["1", 0, "do", [["user", "A refund, please."]]], ["1", 1, "allowed", {"order": "008", "amount": 5}]
        ])
    );
}

#[test]
fn a_reused_id_means_the_latest_call_and_garbled_arguments_are_denied() {
    let call = |name, arguments| json!({"id": "x", "function": {"name": name, "arguments": arguments}});
    let answer = |text| json!({"role": "tool", "tool_call_id": "x", "content": text});
    let chat = json!([{"traj": [
        {"role": "assistant", "tool_calls": [call("undeclared", "{\"a\": ")]},
        {"role": "assistant", "tool_calls": [call("b", "{}"), call("c", "{}")]},
        answer("first"),
        answer("second")
    ]}]);
    assert_eq!(
        echoed(chat.to_string()),
        json!([
            ["0", 0, "denied", ["{\"a\": "]],
            ["0", 1, "allowed", {}],
            ["0", 1, "allowed", {}],
            ["0", 2, "do", [["b", {}, "first"]]],
            ["0", 3, "do", [["c", {}, "second"]]]
        ])
    );
}

#[test]
fn endless_input_is_refused_under_a_memory_cap() {
    let block = |byte| vec![byte; 1 << 20];
    let blank_lines = [vec![b' '; 4095], vec![b'\n']].concat().repeat(256);
    let cases: [(&[u8], Vec<u8>, &str); 7] = [
        (b"", gzip(&blank_lines), "over 200 times its size"),
        (b"", gzip(b"").repeat(1000), "without unpacking to anything"),
        (b"{\"event\": \"", block(b'x'), "longer than 16 MiB"),
        (b"[{\"role\": \"", block(b'x'), "larger than 64 MiB"),
        (b"[\n", block(b'['), "nested more than 128 deep"),
        (b"[[\n", b"{},".repeat(1000), "more than 1000000 parts"),
        (b"pay,a,1\npay,\"", [vec![b'x'; 4095], vec![b'\n']].concat(), "a quote may be left open"),
    ];
    for (start, repeated, cause) in cases {
        let mut shell = Command::new("sh");
        shell.args(["-c", "ulimit -d 400000 && exec \"$0\" replay tests/formats -", env!("CARGO_BIN_EXE_scruple")]);
        shell.current_dir(root()).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = shell.spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(start).unwrap();
        while input.write_all(&repeated).is_ok() {}
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && stderr.contains(cause), "{cause}: {stderr}");
    }
}

#[test]
fn policies_saved_on_windows_load_unless_their_meaning_is_in_doubt() {
    let [manifest, rules] = ["policy.toml", "policy.rules"].map(|name| read(root().join("tests/formats").join(name)));
    let latin: fn(&str) -> Vec<u8> = |text| text.chars().map(|c| c as u8).collect();
    let expected = fields(&replay(sample("log.csv"), ""), &["kind", "time", "why"]);
    for save in [
        latin,
        |text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
        |text| format!("\u{feff}{}", text.replace('\n', "\r")).into(),
    ] {
        let scratch =
            folder(&[("policy.toml", save(&manifest)), ("policy.rules", save(&rules)), ("t", sample("log.csv"))]);
        assert_eq!(
            fields(&run(scruple(&scratch).args(["replay", ".", "t", "--json"])), &["kind", "time", "why"]),
            expected
        );
    }
    let scratch = folder(&[("a.rules", latin("const a = \"\\\" # é\".")), ("b.rules", latin("event   b. # é"))]);
    for command in [["check", "a.rules"], ["fmt", "b.rules"]] {
        let ran = run(scruple(&scratch).args(command));
        assert!(ran.status == Some(2) && ran.stderr.contains("not UTF-8"), "{ran:?}");
    }
}

#[test]
fn a_log_replays_under_the_policy_made_from_it() {
    let facts = r#"{"all": [{"assert": "at", "args": [1, 2]}, {"event": "Go Home"}]}
        {"retract": "at", "args": [1]}
        {"attempt": "stop"}
        {"attempt": "send", "args": {"to": 1, "if": 2}}
        {"attempt": "send", "args": {"to": 1}}"#;
    let samples = ["log.csv", "plain.csv", "log.jsonl", "openai.json", "anthropic.jsonl"].map(sample);
    for trace in samples.into_iter().chain([facts.into()]) {
        let scratch = folder(&[("t", trace)]);
        let made = run(scruple(&scratch).args(["init", "p", "--from-trace", "t"]));
        let ran = run(scruple(&scratch).args(["replay", "p", "t"]));
        assert!(ran.status == Some(0) && !ran.stdout.contains("not declared"), "{made:?} {ran:?}");
    }
}
