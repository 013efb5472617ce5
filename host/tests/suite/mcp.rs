//! `scruple mcp` and `scruple init --from-mcp`, with a scripted server and with the official client and server.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::{env, fs, thread};

use scruple::{Engine, Input, Policy};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::live::PATIENCE;
use crate::support::{folder, json_lines, read, root, run, scruple, unless_missing};

const OLD: &str = "2025-11-25";
const NEW: &str = "2026-07-28";
const RULES: &str = r#"
event result(tool, args, output). event failure(tool, args, text).
action pay{amount, to?}. action echo{}. action audit{what, mode?}. action tell(what).
rule cap deny pay{amount: A} if A > 10 because "too much".
"#;
/// Shows each outcome as a note on its own result.
const TELL: &str =
    r#"on result(T, _, O) then do tell(["result", T, O]). on failure(T, _, O) then do tell(["failure", T, O])."#;

fn policy(more: &str) -> TempDir {
    folder(&[("policy.toml", "[policy]\n".into()), ("policy.rules", [RULES, more].concat())])
}

fn python() -> std::ffi::OsString {
    env::var_os("SCRUPLE_PYTHON").unwrap_or("python3".into())
}

fn mock_can_run() -> bool {
    unless_missing("python3", Command::new(python()).arg("--version").output().ok()).is_some()
}

fn with_mock<'c>(command: &'c mut Command, version: &str) -> &'c mut Command {
    command.arg("--").arg(python()).arg(root().join("tests/mcp/mock.py")).arg(version)
}

struct Client {
    child: Child,
    stdin: Option<ChildStdin>,
    lines: Receiver<String>,
    version: &'static str,
    folder: PathBuf,
    last_id: u64,
}

impl Client {
    fn start(folder: impl AsRef<Path>, version: &'static str, flags: &[&str]) -> Client {
        let mut command = scruple(&folder);
        with_mock(command.args(["mcp", "."]).args(flags), version).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.stderr(fs::File::create(folder.as_ref().join("stderr")).unwrap()).spawn().unwrap();
        // With no room in the channel, a client that does not ask for a line does not read its pipe.
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::sync_channel(0);
        thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
        let mut client =
            Client { stdin: child.stdin.take(), child, lines, version, folder: folder.as_ref().into(), last_id: 0 };
        let greeting = client.ask(if version == OLD { "initialize" } else { "server/discover" }, json!({}));
        assert!(greeting["result"].to_string().contains(version), "{greeting}");
        if version == OLD {
            client.send(r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#);
        }
        client
    }

    fn send(&mut self, line: impl AsRef<[u8]>) {
        self.stdin.as_mut().unwrap().write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
    }

    fn next(&self) -> Value {
        serde_json::from_str(&self.lines.recv_timeout(PATIENCE).unwrap()).unwrap()
    }

    fn request(&mut self, method: &str, mut params: Value) {
        if self.version == NEW {
            params["_meta"] = json!({"io.modelcontextprotocol/protocolVersion": NEW});
        }
        self.last_id += 1;
        self.send(json!({"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params}).to_string());
    }

    fn ask(&mut self, method: &str, params: Value) -> Value {
        self.request(method, params);
        let response = self.next();
        assert_eq!(response["id"], self.last_id, "{response}");
        response
    }

    fn call(&mut self, tool: &str, arguments: Value) -> String {
        shown(&self.ask("tools/call", json!({"name": tool, "arguments": arguments}))["result"])
    }

    /// The arguments of each call of a tool that has reached the server.
    fn received(&mut self, tool: &str) -> Vec<Value> {
        self.ask("ping", json!({}));
        let lines = json_lines(&read(self.folder.join("received.jsonl")));
        lines
            .iter()
            .filter(|line| line["params"]["name"] == tool)
            .map(|line| line["params"]["arguments"].clone())
            .collect()
    }

    fn wait(&mut self) -> Option<i32> {
        assert_eq!(self.lines.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
        self.child.wait().unwrap().code()
    }

    /// Gives standard error.
    fn close(mut self) -> String {
        self.stdin = None;
        assert_eq!(self.wait(), Some(0));
        read(self.folder.join("stderr"))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// The texts of a tool result, after a `!` if it is an error.
fn shown(result: &Value) -> String {
    let texts: Vec<_> =
        result["content"].as_array().into_iter().flatten().map(|b| b["text"].as_str().unwrap()).collect();
    (if result["isError"] == true { "!" } else { "" }).to_owned()
        + &texts.join(" | ").replace("Note from the policy: ", "")
}

#[test]
fn calls_are_gated_and_their_outcomes_recorded_in_both_versions() {
    if !mock_can_run() {
        return;
    }
    for version in [OLD, NEW] {
        let folder = policy(TELL);
        let mut client = Client::start(&folder, version, &[]);
        assert_eq!(client.call("pay", json!({"amount": 11})), "!Denied by policy: too much");
        assert_eq!(client.call("pay", json!({})), "!Denied by policy: `pay` needs the field `amount`");
        assert_eq!(client.call("pay", json!({"amount": 1})), r#"done | tell [["result","pay","done"]]"#);
        assert_eq!(client.call("echo", json!({"text": "[1]"})), r#"[1] | tell [["result","echo",[1]]]"#);
        assert_eq!(client.call("echo", json!({"mode": "fail"})), r#"!done | tell [["failure","echo","done"]]"#);
        assert_eq!(client.call("echo", json!({"mode": "error"})), "");
        let bare = client.ask("tools/call", json!({"name": "echo"}));
        assert_eq!(
            shown(&bare["result"]),
            r#"done | tell [["failure","echo","broken"]] | tell [["result","echo","done"]]"#
        );
        assert_eq!(client.received("pay"), [json!({"amount": 1})]);
        assert!(client.close().contains("too much"));
    }
}

#[test]
fn lines_keep_their_bytes() {
    if !mock_can_run() {
        return;
    }
    let folder = policy("");
    let mut client = Client::start(&folder, OLD, &[]);
    let answer =
        r#"{ "z":1.50, "id":"\u0078", "result":{"content":[{"text":"\ud83d"}],"n":123456789012345678901234567890}}"#;
    let arguments = json!({"mode": "raw", "line": answer});
    let call = format!(
        r#"{{"new": 1e0, "id":"x","method":"tools\/call","params":{{"name":"echo","arguments":{arguments}}}}}"#
    );
    client.send(&call);
    assert_eq!(client.lines.recv_timeout(PATIENCE).unwrap(), answer);
    assert!(read(folder.path().join("received.jsonl")).lines().any(|line| line == call));
}

#[test]
fn a_task_has_one_outcome() {
    if !mock_can_run() {
        return;
    }
    for (version, fetch, place) in [(OLD, "tasks/result", "/result"), (NEW, "tasks/get", "/result/result")] {
        let folder = policy(TELL);
        let mut client = Client::start(&folder, version, &[]);
        assert_eq!(client.call("echo", json!({"mode": "task"})), "");
        for expected in [r#"done | tell [["result","echo","done"]]"#, "done"] {
            assert_eq!(shown(client.ask(fetch, json!({"taskId": "task0"})).pointer(place).unwrap()), expected);
        }
        client.call("echo", json!({"mode": "task"}));
        let failed =
            json!({"method": "notifications/tasks/status", "params": {"taskId": "task1", "status": "cancelled"}});
        client.request("tools/call", json!({"name": "echo", "arguments": {"mode": "raw", "line": failed.to_string()}}));
        assert_eq!(client.next(), failed);
        assert!(client.call("pay", json!({"amount": 11})).ends_with(r#"tell [["failure","echo","cancelled"]]"#));
    }
    let folder = policy("");
    let mut client = Client::start(&folder, OLD, &[]);
    let denied = client.ask("tools/call", json!({"name": "pay", "arguments": {"amount": 11}, "task": {}}));
    let task = json!({"taskId": denied["result"]["task"]["taskId"]});
    assert_eq!(client.ask("tasks/get", task.clone())["result"]["status"], "completed");
    assert_eq!(shown(&client.ask("tasks/result", task)["result"]), "!Denied by policy: too much");
}

#[test]
fn a_retry_is_gated_and_counted_once() {
    if !mock_can_run() {
        return;
    }
    let by_history = r#"rule once deny pay(_) if past pay(_) within 1h because "spent"."#;
    let by_fact = r#"fact spent. on pay(_) then assert spent. rule once deny pay(_) if spent because "spent"."#;
    let asking = json!({"amount": 1, "mode": "ask"});
    let retry = |client: &mut Client, arguments: &Value, state| {
        shown(
            &client.ask("tools/call", json!({"name": "pay", "arguments": arguments, "requestState": state}))["result"],
        )
    };
    for budget in [by_history, by_fact] {
        let folder = policy(budget);
        let mut client = Client::start(&folder, NEW, &[]);
        assert_eq!(client.call("pay", asking.clone()), "");
        assert_eq!(retry(&mut client, &asking, "forged"), "!Denied by policy: spent");
        assert_eq!(retry(&mut client, &json!({"amount": 2, "mode": "ask"}), "state"), "!Denied by policy: spent");
        assert_eq!(retry(&mut client, &asking, "state"), "done");
        assert_eq!(retry(&mut client, &asking, "state"), "!Denied by policy: spent");
    }
    let folder = policy(&format!(r#"{by_history} rule frozen deny pay(_) if past echo(_) because "frozen"."#));
    let mut client = Client::start(&folder, NEW, &[]);
    client.call("pay", asking.clone());
    client.call("echo", json!({}));
    assert_eq!(retry(&mut client, &asking, "state"), "!Denied by policy: frozen");
    assert_eq!(client.received("pay").len(), 1);
}

#[test]
fn reconsidering_leaves_out_one_attempt_and_records_nothing() {
    for history in ["past pay(_)", "past pay(_) within 1h", "past Act, Act.name == \"pay\""] {
        let rules = format!(
            "action pay(n). event stop. rule a deny pay(_) if count({history}) >= 2. rule b deny pay(_) if past stop."
        );
        let engine = Engine::new(Policy::parse(&rules).unwrap());
        let pay = || engine.attempt(Input::attempt("pay", [1])).unwrap();
        let first = pay();
        assert!(engine.reconsider(&first).unwrap().is_allowed() && pay().is_allowed());
        assert!(engine.reconsider(&first).unwrap().is_allowed() && !pay().is_allowed());
        engine.submit(Input::event("stop", ())).unwrap();
        assert_eq!(engine.reconsider(&first).unwrap().outputs()[0].rules(), ["b".into()]);
        engine.submit(Input::end()).unwrap();
        assert!(engine.reconsider(&first).is_err());
    }
}

#[test]
fn what_a_server_could_read_differently_never_reaches_it() {
    if !mock_can_run() {
        return;
    }
    let folder = policy("");
    let mut client = Client::start(&folder, OLD, &["--observe"]);
    let call = |params: &str| format!(r#"{{"id":99,"method":"tools/call","params":{params}}}"#);
    let pay = |arguments: &str| call(&format!(r#"{{"name":"pay","arguments":{arguments}}}"#));
    let good = pay(r#"{"amount":1}"#);
    let lines = [
        (format!("[{good}]"), "a batch"),
        (good.replace(r#""id":99,"#, ""), "needs an `id`"),
        (good.replace("99", "null"), "needs an `id`"),
        (good.replace("99", "9007199254740993"), "needs an `id`"),
        (good.replace(r#""id""#, r#""\u006dethod":"ping","id""#), "repeated"),
        (good.replace(r#""method""#, r#""method":"ping","Method""#), "for `method`"),
        (good.replace("params", "param\u{17f}"), "for `params`"),
        (good.replace("arguments", "Arguments"), "for `arguments`"),
        (good.replace("tools/call", "Tools/Call"), "for `tools/call`"),
        (good.replace("tools/call", r"tools/call\u0000"), "for `tools/call`"),
        (good.replace(r#""tools/call""#, r#"["tools/call"]"#), "must be text"),
        (good.replace("pay", "PAY"), "for `pay`"),
        (format!("{{\"method\":\"x\",\"y\":\r{good}\r}}"), "carriage return"),
        (format!("{good}{good}"), "nothing more"),
        (pay(r#"{"amount":1,"x":[{"a":1,"a":2}]}"#), "repeated"),
        (pay(r#"{"amount":1,"x":[{"a":1,"A":2}]}"#), "could take"),
        (pay(r#"{"amount":1,"To":"x"}"#), "for `to`"),
        (pay(r#"{"amount":18446744073709551617}"#), "64 bits"),
        (pay(r#""{}""#), "must be an object"),
        (pay(&format!(r#"{{"amount":"{}"}}"#, "x".repeat(16 << 20))), "longer than"),
    ];
    let lines = lines.map(|(line, why)| (line.into_bytes(), why));
    for (line, why) in lines.into_iter().chain([([good.as_bytes(), b"\xff"].concat(), "UTF-8")]) {
        client.send(line);
        let refusal = client.next();
        assert!(refusal.get(0).unwrap_or(&refusal)["error"]["message"].to_string().contains(why), "{why}: {refusal}");
    }
    client.send(call(r#"{"name":"echo","arguments":{"mode":"silent"}}"#));
    client.send(r#"{"method":"notifications/cancelled","params":{"requestId":99}}"#);
    client.send(good.replace("99", r#""99""#));
    assert!(client.next()["error"]["message"].to_string().contains("unanswered request"));
    assert_eq!(client.received("echo").len(), 1);
    assert!(!read(folder.path().join("received.jsonl")).contains("amount"));
}

#[test]
fn shadow_mode_reports_and_changes_nothing() {
    if !mock_can_run() {
        return;
    }
    let folder = policy(&format!("{TELL} on pay(_) then do audit{{what: 1}}."));
    let mut client = Client::start(&folder, OLD, &["--observe", "--agent", "clerk"]);
    assert_eq!(client.call("pay", json!({"amount": 11})), "done");
    assert!(client.received("audit").is_empty());
    let log = client.close();
    assert!(["too much", "clerk", "audit"].iter().all(|word| log.contains(word)), "{log}");
}

#[test]
fn a_do_that_names_a_tool_is_called_and_cannot_loop() {
    if !mock_can_run() {
        return;
    }
    for version in [OLD, NEW] {
        let folder = policy(
            r#"on pay{amount: A} then do audit{what: A}. on result("audit", {what: N}, _) then do audit{what: N + 1}."#,
        );
        let mut client = Client::start(&folder, version, &[]);
        assert_eq!(client.call("pay", json!({"amount": 1})), "done");
        while !read(folder.path().join("stderr")).contains("16 calls have each led to the next") {
            assert!(client.received("audit").len() <= 16 && client.last_id < 10_000);
        }
        assert_eq!(client.received("audit"), (1..=16).map(|n| json!({"what": n})).collect::<Vec<_>>());
    }
}

#[test]
fn a_budget_and_what_is_owed_outlive_a_kill() {
    if !mock_can_run() {
        return;
    }
    let folder = policy(
        r#"rule once deny pay(_) if past pay(_) because "spent".
           on pay(_) then do tell("paid"); do audit{what: 1, mode: "silent"}; do audit{what: 2}."#,
    );
    let start = || Client::start(&folder, OLD, &["--state", "state.db"]);
    let mut client = start();
    client.request("tools/call", json!({"name": "pay", "arguments": {"amount": 1, "mode": "silent"}}));
    assert_eq!(client.received("audit").len(), 2);
    drop(client);
    for expected in [r#"!Denied by policy: spent | tell ["paid"]"#, "!Denied by policy: spent"] {
        let mut client = start();
        assert_eq!(client.call("pay", json!({"amount": 1})), expected);
        client.close();
    }
    let audits: Vec<_> = json_lines(&read(folder.path().join("received.jsonl")));
    let times = |what: u8| audits.iter().filter(|line| line["params"]["arguments"]["what"] == what).count();
    assert_eq!((times(1), times(2)), (3, 1), "only the call that the server never answers is made again");
}

#[test]
fn a_result_that_cannot_be_recorded_is_not_passed_on() {
    if !mock_can_run() {
        return;
    }
    let folder =
        folder(&[("policy.toml", "[policy]"), ("policy.rules", "event result(tool). rule r never: result(1).")]);
    let mut client = Client::start(&folder, OLD, &[]);
    assert!(client.call("echo", json!({})).starts_with("!The tool ran, but its result is withheld"));
    let line = r#"{"id": 3, "result": {"content": nothing}}"#;
    let lost = client.ask("tools/call", json!({"name": "echo", "arguments": {"mode": "raw", "line": line}}));
    assert!(lost["error"]["message"].to_string().contains("could not read a line"), "{lost}");
    assert!(client.close().contains("was not recorded"));
}

#[test]
fn a_client_that_writes_before_it_reads_is_not_stuck() {
    if !mock_can_run() {
        return;
    }
    let folder = policy("");
    let mut client = Client::start(&folder, NEW, &[]);
    let text = "x".repeat(50_000);
    for _ in 0..40 {
        client.request("tools/call", json!({"name": "echo", "arguments": {"text": text}}));
    }
    client.stdin = None;
    assert!((0..40).all(|_| shown(&client.next()["result"]) == text));
    client.close();
}

#[test]
fn the_gate_and_the_server_end_together() {
    if !mock_can_run() {
        return;
    }
    let folder = policy("");
    let mut client = Client::start(&folder, OLD, &[]);
    let lost = client.ask("tools/call", json!({"name": "echo", "arguments": {"mode": "exit"}}));
    assert_eq!((&lost["error"]["message"], client.wait()), (&json!("the server stopped before it answered"), Some(2)));

    let mut client = Client::start(&folder, OLD, &[]);
    client.request("tools/call", json!({"name": "echo", "arguments": {"mode": "stubborn"}}));
    client.next();
    assert_eq!(run(Command::new("sh").args(["-c", &format!("kill {}", client.child.id())])).status, Some(0));
    assert_eq!((client.next()["error"].is_object(), client.wait()), (true, Some(0)));

    let missing = run(scruple(&folder).args(["mcp", ".", "--", "./no-such-server"]));
    assert!(missing.status == Some(2) && missing.stderr.contains("cannot start the server"), "{missing:?}");
}

#[test]
fn init_declares_the_tools_and_trusts_none_of_their_text() {
    if !mock_can_run() {
        return;
    }
    for version in [OLD, NEW] {
        let scratch = TempDir::new().unwrap();
        let init = || run(with_mock(scruple(&scratch).args(["init", "new", "--from-mcp"]), version));
        let ran = init();
        let written = scratch.path().join("new");
        assert_eq!(
            (ran.stdout.as_str(), ran.stderr.matches("left out").count()),
            ("wrote a policy with 5 actions to new\n", 2)
        );
        let policy = Policy::load(&written).unwrap();
        let rules = read(written.join("policy.rules"));
        assert_eq!(
            policy.rule_names().collect::<Vec<_>>(),
            ["may_Get-Weather", "may_audit", "may_echo", "may_if", "may_pay"]
        );
        assert!(rules.contains("# Pays.\naction pay{amount, to?}.") && !rules.contains('\x1b'), "{rules}");
        assert_eq!((init().status, read(written.join("policy.rules"))), (Some(2), rules));
        let mut client = Client::start(&written, version, &[]);
        assert_eq!(client.call("Get-Weather", json!({})), "done");
        assert!(client.call("other", json!({})).contains("the default is to deny"));
    }
}

#[test]
fn the_official_client_and_filesystem_server_work_through_the_gate() {
    if unless_missing("SCRUPLE_NODE_MODULES", env::var_os("SCRUPLE_NODE_MODULES")).is_some() {
        let files =
            ["policy.toml", "policy.rules"].map(|name| (name, read(root().join("policies/filesystem").join(name))));
        let policy = folder(&files);
        let served = TempDir::new().unwrap();
        let mut node = Command::new("node");
        node.arg(root().join("tests/mcp/filesystem.js")).arg(env!("CARGO_BIN_EXE_scruple"));
        let ran = run(node.arg(policy.path()).arg(served.path().canonicalize().unwrap()));
        assert_eq!(ran.status, Some(0), "{}", ran.stderr);
    }
}

#[test]
fn a_result_with_fields_has_all_that_the_model_is_shown() {
    if !mock_can_run() {
        return;
    }
    let rules = r#"event result{text, data}. event failure{text, data}. action echo{}. action tell(what).
        on result{text: T, data: D} then do tell(["result", T, D]).
        on failure{text: T, data: D} then do tell(["failure", T, D])."#;
    let folder = folder(&[("policy.toml", "[policy]\n"), ("policy.rules", rules)]);
    let mut client = Client::start(&folder, OLD, &[]);
    for (result, seen) in [
        (r#""content": [{"text": "[1]"}]"#, json!(["result", "[1]", [1]])),
        (r#""content": [], "structuredContent": {"a":1}"#, json!(["result", r#"{"a":1}"#, {"a": 1}])),
        (r#""content": [{"text": "a b"}], "structuredContent": {"k":"b"}"#, json!(["result", "a b", {"k": "b"}])),
        (
            r#""content": [{"text": "ok"}], "structuredContent": {"k":"b"}"#,
            json!(["result", "ok\n{\"k\":\"b\"}", {"k": "b"}]),
        ),
        (
            r#""content": [{"resource": {"text": "a"}}, {"uri": "file:///b", "name": "c"}]"#,
            json!(["result", "a\nfile:///b\nc", null]),
        ),
        (r#""content": [{"text": "a\ud83d", "\ud800": 1}]"#, json!(["result", "a\u{fffd}", null])),
        (r#""content": [{"text": "a"}], "structuredContent": {"x": NaN}"#, json!(["result", "a", {"x": null}])),
        (r#""content": [{"text": "{}"}], "isError": true"#, json!(["failure", "{}", {}])),
    ] {
        let line = format!(r#"{{"jsonrpc": "2.0", "id": {}, "result": {{{result}}}}}"#, client.last_id + 1);
        client.request("tools/call", json!({"name": "echo", "arguments": {"mode": "raw", "line": line}}));
        let relayed = client.lines.recv_timeout(PATIENCE).unwrap();
        let note = json!(format!("Note from the policy: tell [{seen}]")).to_string();
        assert!(relayed.contains(&note), "{result}: {relayed}");
    }
}
