//! One suite that the plugin of every language must pass. Their sources are in `tests/plugins/conformance`.

use std::path::{Path, PathBuf};

use scruple::{Engine, Input, Kind, Output, Plugin, Policy, PolicyError, Value};

use crate::support::{folder, guest, run, scruple};

const RULES: &str = r#"
event ping(n).
event split(n).
event show(limit).
action go(x).
action same(x).
action next(n, m).
action wait(at, span).
action try(how).
action say(text).
action find(name, key, value).
action seen(n, at).
action pair(a, b).
action take(item).
action sell(item).
action order(item, amount).
fact stock(item -> amount).
fact secret(key -> value).
fact ordered(item).

rule high deny go(X) if p.over(X).
rule echo allow same(X) if p.echo(X, Y), X == Y.
rule exact allow next(N, M) if p.successor(N, Next), Next == M.
rule nanos allow wait(At, Span) if p.later(At, Span, Then, Back), Then == At + Span, Then + Back == At.
rule fails deny try(How) if p.fails(How).
rule says allow say(Text) if p.says(Text).
rule reads allow find(Name, Key, Value) if p.lookup(Name, Key, Found), Found == Value.
on show(Limit) then do seen(N, At - time(0)) if p.recent(Limit, N, At).
on split(N) then do pair(A, B) if p.divisors(N, A, B).
rule calm never: stock("alarm", 1) repair run p.ration("oil", 10s); run p.restock("oil").
rule once deny order(Item, _) if not ordered(Item).
"#;

/// A busy machine must not turn a call into a timeout. Fuel and memory are left at their defaults.
fn policy(wasm: &Path, settings: &str) -> tempfile::TempDir {
    let manifest = format!(
        "[plugins.p]\npath = 'p.wasm'\ntimeout = '1m'\nsettings = {settings}\n\
         reads = ['stock', 'ping']\neffects = ['stock', 'ordered', 'order', 'take', 'sell']"
    );
    let wasm = std::fs::read(wasm).unwrap();
    folder(&[("policy.toml", manifest.as_bytes()), ("main.rules", RULES.as_bytes()), ("p.wasm", &wasm)])
}

const SETTINGS: &str = "{ threshold = 0.5 }";

struct Subject {
    wasm: PathBuf,
    engine: Engine,
}

impl Subject {
    fn send(&mut self, json: &str) -> Vec<Output> {
        self.engine.submit(Input::from_json(json).unwrap()).unwrap()
    }

    /// Why an attempt is denied, or `None` if it is allowed. The arguments are JSON.
    fn denial(&mut self, action: &str, args: &str) -> Option<String> {
        let outputs = self.send(&format!(r#"{{"attempt": "{action}", "args": [{args}]}}"#));
        (outputs[0].kind() != Kind::Allowed).then(|| outputs[0].why().unwrap().to_owned())
    }

    #[track_caller]
    fn allows(&mut self, action: &str, args: &str) {
        assert_eq!(self.denial(action, args), None, "{action}({args:.200})");
    }

    #[track_caller]
    fn denies(&mut self, action: &str, args: &str, cause: &str) {
        let why = self.denial(action, args);
        assert!(why.as_ref().is_some_and(|why| why.contains(cause)), "{action}({args}): {why:?} lacks {cause:?}");
    }

    /// The arguments of each action that an input causes.
    fn done(&mut self, json: &str) -> Vec<Vec<Value>> {
        let outputs = self.send(json);
        assert!(outputs.iter().all(|output| output.kind() != Kind::Error), "{outputs:?}");
        let done = outputs.iter().filter(|output| output.kind() == Kind::Do);
        done.map(|output| output.action().unwrap().1.values().to_vec()).collect()
    }

    fn description(&mut self) {
        let plugin = Plugin::load(&self.wasm, r#"{"threshold": 1}"#).unwrap();
        let mut shapes: Vec<_> =
            plugin.functions().iter().map(|f| format!("{} {} {} {}", f.kind, f.name, f.inputs, f.outputs)).collect();
        shapes.sort();
        assert_eq!(
            shapes.join(", "),
            "evaluator divisors 1 2, evaluator echo 1 1, evaluator later 2 2, evaluator left 1 1, evaluator lookup 2 1, \
             evaluator recent 1 2, evaluator successor 1 1, predicate fails 1 0, predicate over 1 0, \
             predicate says 1 0, repair ration 2 0, repair restock 1 0"
        );
        let over = plugin.functions().iter().find(|function| function.name == "over").unwrap();
        assert_eq!(over.doc, "Whether a number is over the threshold.");
    }

    fn settings(&mut self) {
        self.allows("go", "0.5");
        self.allows("go", "-3");
        self.denies("go", "0.75", "");
        self.denies("go", "1", "");
        let refusal: PolicyError = Policy::load(policy(&self.wasm, "{}").path()).err().unwrap();
        assert!(["bad settings", "threshold"].iter().all(|part| refusal.to_string().contains(part)), "{refusal}");
    }

    fn values(&mut self) {
        let long = format!("\"{}\"", "é".repeat(2_000));
        let scalars = ["null", "true", "false", "0", "-1", "0.1", "-1e300", r#""""#, r#""é\n😀\u0000\"""#, &long];
        let wide = ["9007199254740993", "9223372036854775807", "-9223372036854775808"];
        for value in scalars.into_iter().chain(wide).chain(["[]", "{}", r#"{"__proto__": {"a": [2.5]}}"#]) {
            self.allows("same", value);
            self.allows("same", &format!(r#"[{value}, {{"a, \"b\": [": {value}}}, -9007199254740993]"#));
        }
        self.allows("next", "9007199254740992, 9007199254740993");
        self.allows("next", "-9223372036854775808, -9223372036854775807");
        self.denies("next", "9007199254740992, 9007199254740992", "");
        self.denies("next", "9223372036854775807, 0", "not a 64-bit integer");
        for (at, span) in [(1_768_201_200_123_456_789, 9_007_199_254_740_993), (-5, -1)] {
            let args = [scruple::Time::from_nanos(at).into(), Value::Duration(span)];
            let outputs = self.engine.submit(Input::attempt("wait", args)).unwrap();
            assert_eq!(outputs[0].kind(), Kind::Allowed, "{outputs:?}");
        }
    }

    fn rows(&mut self) {
        let pairs = [(2, 6), (3, 4), (4, 3), (6, 2)].map(|(a, b)| vec![Value::Int(a), Value::Int(b)]);
        assert_eq!(self.done(r#"{"event": "split", "args": [12]}"#), pairs);
        assert!(self.done(r#"{"event": "split", "args": [7]}"#).is_empty());
    }

    fn reads(&mut self) {
        for fact in [r#"["oil", 2]"#, r#"[null, "none"]"#, r#"[{"id": 1, "x": 2}, [9007199254740993]]"#] {
            self.send(&format!(r#"{{"assert": "stock", "args": {fact}}}"#));
        }
        self.allows("find", r#""stock", "oil", 2"#);
        self.allows("find", r#""stock", {"id": 1}, [9007199254740993]"#);
        self.allows("find", r#""stock", null, "none""#);
        // Null is a value, and not the wildcard.
        self.denies("find", r#""stock", null, 2"#, "");
        self.denies("find", r#""secret", "oil", 2"#, "secret");

        for n in 1..=3 {
            self.send(&format!(r#"{{"time": "2026-01-12T07:00:00.00000000{n}Z", "event": "ping", "args": [{n}]}}"#));
        }
        let newest = [2, 3].map(|n| vec![Value::Int(n), Value::Duration(1_768_201_200_000_000_000 + n)]);
        assert_eq!(self.done(r#"{"event": "show", "args": [2]}"#), newest);
    }

    fn failures(&mut self) {
        for (how, cause) in [("error", "asked to fail"), ("crash", "p.fails"), ("error", "p.fails")] {
            self.denies("try", &format!("{how:?}"), cause);
            self.allows("try", r#""fine""#);
            self.allows("go", "0.5");
        }
        self.denies("go", r#""text""#, "p.over");
    }

    fn effects(&mut self) {
        let done = self.done(r#"{"time": 1800000000, "assert": "stock", "args": ["alarm", 1]}"#);
        // `once` lets the order through only because `ordered` was asserted.
        assert_eq!(done, [[Value::from("oil"), Value::Int(10)]]);
        self.denies("find", r#""stock", "oil", 2"#, "");
        self.allows("take", r#""water""#);
        self.send(r#"{"time": 1800000009}"#);
        self.denies("take", r#""oil""#, "");
        self.send(r#"{"time": 1800000011}"#);
        self.allows("take", r#""oil""#);
        self.denies("sell", r#""water""#, "");
        self.send(r#"{"retract": "stock", "args": ["alarm"]}"#);
        self.allows("sell", r#""water""#);
    }
}

fn logs_and_reasons(policy: &Path) {
    let trace = "{\"attempt\": \"say\", \"args\": [\"héllo\"]}\n{\"attempt\": \"go\", \"args\": [1]}\n";
    std::fs::write(policy.join("trace.jsonl"), trace).unwrap();
    let ran = run(scruple(policy).args(["replay", ".", "trace.jsonl", "--explain"]));
    assert!(ran.stderr.lines().any(|line| line.starts_with("log:") && line.ends_with("héllo")), "{ran:?}");
    assert!(ran.stdout.contains("it is over the threshold"), "{ran:?}");
}

/// One test for a language, because loading an interpreter is slow. Later parts rely on the state that earlier ones left.
fn conforms(language: &str) {
    let Some(wasm) = guest(language) else { return };
    let folder = policy(&wasm, SETTINGS);
    let policy = Policy::load(folder.path()).unwrap_or_else(|error| panic!("{error}"));
    let mut subject = Subject { wasm, engine: Engine::new(policy) };
    subject.description();
    subject.settings();
    subject.values();
    subject.rows();
    subject.reads();
    subject.failures();
    subject.effects();
    logs_and_reasons(folder.path());
}

#[test]
fn rust() {
    conforms("rust");
}

#[test]
fn c() {
    conforms("c");
}

#[test]
fn python() {
    conforms("python");
}

#[test]
fn javascript() {
    conforms("javascript");
}
