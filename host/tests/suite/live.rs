//! `scruple run`, driven through its pipes and signals.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::{fs, path::Path, thread, time::Duration};

use serde_json::{Value, json};

use crate::support::{folder, json_lines, read, root, run, scruple};

/// Long enough to compile a large plugin on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

const RULES: &str = "action pay(amount).\nevent asked(id).\nevent answered(id).\nrule cap deny pay(A) if A > 10 because \"too much\".\n";
const PROMPT: &str = "rule prompt after asked(Id) eventually within 1h: answered(Id).\n";

/// A `scruple run` of the policy in a folder.
pub struct Running {
    child: Child,
    stdin: Option<ChildStdin>,
    outputs: Receiver<String>,
}

impl Running {
    pub fn start(folder: impl AsRef<Path>, flags: &[&str]) -> Running {
        Running::spawn(scruple(folder).args(["run", "."]).args(flags))
    }

    pub fn spawn(command: &mut Command) -> Running {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, outputs) = mpsc::channel();
        thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
        Running { stdin: child.stdin.take(), child, outputs }
    }

    pub fn send(&mut self, line: impl AsRef<[u8]>) {
        self.write(&[line.as_ref(), b"\n"].concat());
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    pub fn next(&self) -> Value {
        serde_json::from_str(&self.outputs.recv_timeout(PATIENCE).unwrap()).unwrap()
    }

    /// The next output, which must be of this kind.
    #[track_caller]
    pub fn expect(&self, kind: &str) -> Value {
        let output = self.next();
        assert_eq!(output["kind"], kind, "{output}");
        output
    }

    #[track_caller]
    pub fn attempt(&mut self, action: &str, argument: impl Into<Value>, kind: &str) -> Value {
        self.send(json!({"attempt": action, "args": [argument.into()]}).to_string());
        self.expect(kind)
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert_eq!(run(Command::new("sh").args(["-c", &kill])).status, Some(0));
    }

    /// Waits for a clean end, and gives the remaining outputs and standard error.
    pub fn wait(mut self) -> (Vec<Value>, String) {
        let rest: Vec<String> = std::iter::from_fn(|| self.outputs.recv_timeout(PATIENCE).ok()).collect();
        let mut stderr = String::new();
        self.child.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
        assert_eq!(self.child.wait().unwrap().code(), Some(0), "{stderr}");
        (json_lines(&rest.join("\n")), stderr)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends SIGKILL, and gives the whole lines that had been written.
    pub fn kill(mut self) -> Vec<Value> {
        self.child.kill().unwrap();
        assert_eq!(self.child.wait().unwrap().code(), None, "it had stopped by itself");
        self.outputs.iter().map_while(|line| serde_json::from_str(&line).ok()).collect()
    }

    /// Sends SIGKILL to the engine under a tracer, and waits for both to end.
    pub fn kill_traced(mut self) {
        let kill = format!("kill -KILL $(cat /proc/{0}/task/{0}/children)", self.child.id());
        assert_eq!(run(Command::new("sh").args(["-c", &kill])).status, Some(0));
        self.child.wait().unwrap();
    }

    pub fn close(mut self) -> (Vec<Value>, String) {
        self.stdin = None;
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn policy(rules: &str) -> tempfile::TempDir {
    folder(&[("policy.toml", "[policy]\n"), ("policy.rules", rules)])
}

#[test]
fn with_the_clock_of_the_inputs_it_answers_as_replay_does() {
    let folder = root().join("policies/rescue");
    let flags = ["--observe", "--explain"];
    let mut live = Running::start(&folder, &[&flags[..], &["--clock", "inputs"]].concat());
    live.send(read(folder.join("trace.jsonl")));
    let replayed = json_lines(&run(scruple(&folder).args(["replay", ".", "trace.jsonl", "--json"]).args(flags)).stdout);
    assert!(replayed.len() > 5);
    assert_eq!(live.close().0, replayed);
}

#[test]
fn a_deadline_fires_while_the_input_is_silent() {
    let folder = policy(&[RULES, &PROMPT.replace("1h", "200ms")].concat());
    let mut live = Running::start(&folder, &[]);
    live.send(r#"{"event": "asked", "args": [1]}"#);
    let violated = live.expect("violated");
    assert_eq!((&violated["rule"], violated.get("line")), (&json!("prompt"), None));
    assert!(violated["time"].as_f64().unwrap() > 1e9, "the time is the system's");
}

#[test]
fn a_bad_line_is_answered_and_the_rest_is_served() {
    let folder = policy(RULES);
    let mut live = Running::start(&folder, &[]);
    let version = live.attempt("pay", 1, "allowed")["version"].clone();
    let bad: [(&[u8], &str); 4] = [
        (br#"{"atempt": "pay"}"#, "unknown key"),
        (b"\xff\xfe", "not UTF-8"),
        (&vec![b'x'; 17 << 20], "longer than 16 MiB"),
        (br#"{"assert": "nothing"}"#, "nothing"),
    ];
    for (round, (line, why)) in bad.into_iter().enumerate() {
        live.send(line);
        live.send("\r");
        let error = live.expect("error");
        assert_eq!((&error["line"], &error["version"]), (&json!(2 + 3 * round), &version));
        assert!(error["why"].as_str().unwrap().contains(why), "{error}");
        assert_eq!(live.attempt("pay", 11, "denied")["line"], 4 + 3 * round);
    }
    assert!(live.close().0.is_empty());
}

#[test]
fn a_change_is_taken_or_refused_and_either_is_explained() {
    let folder = policy(&[RULES, PROMPT].concat());
    let mut live = Running::start(&folder, &[]);
    let file = folder.path().join("policy.rules");
    live.send(r#"{"event": "asked", "args": [1]}"#);
    let first = live.attempt("pay", 11, "denied")["version"].clone();
    for (text, why) in [("rule typo deny pya(_).", "`pya` is not declared"), ("action pay(amount).", "no rules")] {
        fs::write(&file, text).unwrap();
        let error = live.expect("error");
        assert!(error["why"].as_str().unwrap().contains(why), "{error}");
        assert_eq!((&error["version"], &live.attempt("pay", 11, "denied")["version"]), (&first, &first));
    }
    fs::write(&file, RULES.replace("10", "20") + "rule floor deny pay(0).").unwrap();
    let reloaded = live.expect("reloaded");
    let lists = ["previous", "added", "changed", "removed"].map(|key| reloaded[key].clone());
    assert_eq!(lists, [first, json!(["floor"]), json!(["cap"]), json!(["prompt"])]);
    assert_eq!(live.expect("lapsed")["rule"], "prompt");
    assert_eq!(live.attempt("pay", 11, "allowed")["version"], reloaded["version"]);
    let stderr = live.close().1;
    assert!(stderr.contains("1 | rule typo deny pya(_).") && stderr.contains("was refused"), "{stderr}");
}

#[test]
fn without_watching_only_sighup_reloads_and_sigterm_reports_what_is_owed() {
    let folder = policy(&[RULES, PROMPT].concat());
    let mut live = Running::start(&folder, &["--no-watch"]);
    live.send(r#"{"event": "asked", "args": [1]}"#);
    live.attempt("pay", 11, "denied");
    fs::write(folder.path().join("policy.rules"), RULES.replace("10", "20") + PROMPT).unwrap();
    thread::sleep(Duration::from_millis(700));
    live.attempt("pay", 11, "denied");
    live.signal("HUP");
    live.expect("reloaded");
    live.attempt("pay", 11, "allowed");
    live.signal("TERM");
    assert_eq!(live.expect("pending")["rule"], "prompt");
    assert!(live.wait().0.is_empty());
}

/// Replaces the component `from` by `to` while attempts stream in. In both, `predicate` holds of `high` and not of `low`.
fn swap_under_load(from: &Path, to: &Path, plugin: &str, predicate: &str, [low, high]: [Value; 2]) {
    let rules = format!("{}{PROMPT}", RULES.replace("A > 10", &format!("judge.{predicate}(A)")));
    let manifest = format!("[plugins.judge]\npath = \"judge.wasm\"\ntimeout = \"60s\"\n{plugin}");
    let folder = folder(&[("policy.toml", manifest), ("policy.rules", rules)]);
    fs::copy(from, folder.path().join("judge.wasm")).unwrap();
    fs::copy(to, folder.path().join("next")).unwrap();
    let mut live = Running::start(&folder, &["--clock", "inputs"]);
    live.send(r#"{"time": 0, "event": "asked", "args": [1]}"#);
    let old = live.attempt("pay", low.clone(), "allowed")["version"].clone();
    fs::rename(folder.path().join("next"), folder.path().join("judge.wasm")).unwrap();

    let mut version = old.clone();
    let mut line = 2;
    let mut batches_after = 0;
    let began = std::time::Instant::now();
    while batches_after < 3 {
        assert!(began.elapsed() < PATIENCE, "the plugin was never swapped");
        let batch = || [(&low, "allowed"), (&high, "denied")].into_iter().cycle().take(50);
        for (amount, _) in batch() {
            live.send(json!({"attempt": "pay", "args": [amount]}).to_string());
        }
        for (_, kind) in batch() {
            let mut output = live.next();
            if output["kind"] == "reloaded" {
                assert_eq!((&output["plugins"], &output["changed"]), (&json!(["judge"]), &json!([])));
                version = output["version"].clone();
                output = live.next();
            }
            line += 1;
            assert_eq!([&output["kind"], &output["line"], &output["version"]], [&json!(kind), &json!(line), &version]);
            assert!(output.get("why").is_none_or(|why| why == "too much"), "{output}");
        }
        batches_after += usize::from(version != old);
    }
    live.send(r#"{"time": 4000}"#);
    let violated = live.expect("violated");
    assert_eq!((&violated["time"], &violated["version"]), (&json!(3600), &version));
    assert!(live.close().0.is_empty());
}

#[test]
fn a_plugin_is_swapped_under_load_and_an_earlier_deadline_still_fires() {
    let [from, to] =
        ["support.wasm", "support-cautious.wasm"].map(|name| root().join("policies/customer-service").join(name));
    let settings = "settings = { refund_cap = 1, cautious_refund_cap = 1 }";
    swap_under_load(&from, &to, settings, "has_card_number", ["cash".into(), "4111111111111111".into()]);
}

#[test]
fn a_rust_plugin_is_swapped_for_a_python_one_under_load() {
    if let [Some(rust), Some(python)] = ["rust", "python"].map(crate::support::guest) {
        swap_under_load(&rust, &python, "settings = { threshold = 10 }", "over", [1.into(), 11.into()]);
    }
}
