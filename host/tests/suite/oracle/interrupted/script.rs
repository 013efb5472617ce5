//! A seed's inputs and edits, each with what one uninterrupted engine in memory made of it.

use std::fmt::{self, Display, Formatter};
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use scruple::{Engine, Input, InputError, Options, Output, Policy, PolicyError, Reload, StateFile, Text};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::crashes::without;
use crate::oracle::ask_ids::AskIds;
use crate::oracle::ast::{Body, Line};
use crate::oracle::compare::{KEEPS_PROBE_COMPILED, components};
use crate::oracle::generate::edit::{Editor, Version};
use crate::support::folder;

/// How many edits are tried along a trace, on average.
const EDITS: usize = 6;

/// A script ends before its log gets this long, as a few policies give thousands of outputs at each step.
const MOST_LOG_LINES: u64 = 1000;

/// The lines of JSON that an input or a reload gives, or why it is refused.
pub type Outcome = Result<Vec<Value>, String>;

pub struct Script {
    pub seed: u64,
    pub observe: bool,
    pub explain: bool,
    pub first: Files,
    pub steps: Vec<Step>,
    uninterrupted: Engine,
    ask_ids: AskIds,
}

pub enum Step {
    Input(Request),
    Edit(Edit),
}

pub struct Request {
    pub id: String,
    pub json: String,
    pub is_end: bool,
    pub is_answer: bool,
    pub outcome: Outcome,
}

pub struct Edit {
    pub files: Files,
    pub is_forced_after_refusal: bool,
    pub outcome: Outcome,
}

/// A version that loads.
#[derive(Clone)]
pub struct Files {
    manifest: String,
    rules: String,
    fact_file: Option<(&'static str, Vec<u8>)>,
    pub policy: Policy,
}

impl Files {
    fn load(version: &Version, home: &Path) -> Result<Files, PolicyError> {
        let manifest = version.manifest();
        let rules = version.rules();
        let fact_file = version.policy.fact_file();
        write(home, &manifest, &rules, &fact_file);
        Ok(Files { manifest, rules, fact_file, policy: Policy::load(home)? })
    }

    pub fn write(&self, home: &Path) {
        write(home, &self.manifest, &self.rules, &self.fact_file);
    }
}

fn write(home: &Path, manifest: &str, rules: &str, fact_file: &Option<(&str, Vec<u8>)>) {
    fs::write(home.join("policy.toml"), manifest).unwrap();
    fs::write(home.join("policy.rules"), rules).unwrap();
    if let Some((path, rows)) = fact_file {
        fs::write(home.join(path), rows).unwrap();
    }
}

/// A folder for a policy, with the plugins that it may name.
pub fn home() -> TempDir {
    LazyLock::force(&KEEPS_PROBE_COMPILED);
    folder(&components())
}

impl Script {
    pub fn new(seed: u64) -> Script {
        Script::of_lines(seed, usize::MAX)
    }

    fn of_lines(seed: u64, most: usize) -> Script {
        let home = home();
        let (mut editor, mut in_force, mut trace) = Editor::new(seed);
        let first = Files::load(&in_force, home.path()).unwrap();
        let observe = editor.chance(15);
        let explain = editor.chance(30);
        let options = Options::new().observe(observe).explain(explain);
        let uninterrupted = Engine::open_in_memory(first.policy.clone(), options).unwrap();
        let mut script =
            Script { seed, observe, explain, first, steps: Vec::new(), uninterrupted, ask_ids: AskIds::default() };
        let edit_percent = if trace.len() > 100 { 1 } else { 100 * EDITS / trace.len() };
        // Whatever deadlines the agents have been left with must pass too.
        let times = || trace.iter().filter_map(|line| line.time);
        let time = times().min().zip(times().max()).map(|(first, last)| last + (last - first) / 4);
        trace.push(Line { agent: None, time, body: Body::Tick, rewritable: false });
        for (number, line) in trace.iter().enumerate().take(most) {
            script.submit(&in_force.shapes.line(line));
            if matches!(line.body, Body::Answer(_)) && editor.chance(50) {
                script.poll();
            }
            while editor.chance(edit_percent) {
                let mut next = editor.edit(&in_force);
                let mut is_taken = script.reload(&next, home.path(), false);
                if is_taken == Some(false) && editor.chance(60) {
                    next.on_edit = "force";
                    is_taken = script.reload(&next, home.path(), true);
                }
                if is_taken == Some(true) {
                    in_force = next;
                }
            }
            if script.uninterrupted.log().unwrap().last().unwrap() > MOST_LOG_LINES {
                return Script::of_lines(seed, number);
            }
        }
        script
    }

    fn submit(&mut self, line: &Line) {
        let id = self.steps.len().to_string();
        let json = self.ask_ids.json(line).replacen('{', &format!("{{\"id\": \"{id}\", "), 1);
        let outcome = submit(&self.uninterrupted, &json);
        let is_answer = matches!(line.body, Body::Answer(_));
        self.add(Request { id, json, is_end: matches!(line.body, Body::End), is_answer, outcome });
    }

    /// Sends the attempt that has just been answered again, under its `id`.
    fn poll(&mut self) {
        let mut requests = self.steps.iter().filter_map(|step| match step {
            Step::Input(request) => Some(request),
            Step::Edit(_) => None,
        });
        let Some(answered) = requests.next_back().and_then(Request::ask) else { return };
        let Request { id, json, .. } = requests.rfind(|request| request.ask() == Some(answered)).unwrap();
        let outcome = submit(&self.uninterrupted, json);
        self.add(Request { id: id.clone(), json: json.clone(), is_end: false, is_answer: false, outcome });
    }

    fn add(&mut self, request: Request) {
        self.ask_ids.note(request.ask());
        self.steps.push(Step::Input(request));
    }

    /// Whether the reload is taken, or `None` if this is no new version that loads.
    fn reload(&mut self, version: &Version, home: &Path, is_forced_after_refusal: bool) -> Option<bool> {
        let files = Files::load(version, home).ok()?;
        if files.policy.version() == self.uninterrupted.policy().version() {
            return None;
        }
        let outcome = reload(&self.uninterrupted, &files.policy);
        let is_taken = outcome.is_ok();
        self.steps.push(Step::Edit(Edit { files, is_forced_after_refusal, outcome }));
        Some(is_taken)
    }

    /// Holds a state file that has been through the whole script, and is closed, to the uninterrupted engine.
    pub fn check_end(&self, path: &Path) {
        let verified = StateFile::open(path).unwrap().verify().unwrap();
        assert_eq!(verified.warnings, [""; 0]);
        let expected = &self.uninterrupted;
        let (stored, reload) = Engine::open(expected.policy(), Options::new(), path).unwrap();
        assert!(reload.is_none(), "another version is in force");
        assert_same(&log(&stored), &log(expected), "the log");
        assert_same(&lines(&stored.owed(0).unwrap()), &lines(&expected.owed(0).unwrap()), "the actions that are owed");
        assert_same(&states(&stored), &states(expected), "the agents");
    }
}

fn states(engine: &Engine) -> Vec<Value> {
    let state = |agent: &Text| comparable(serde_json::from_str(&engine.inspect(agent).unwrap().to_string()).unwrap());
    engine.agents().iter().map(state).collect()
}

pub fn submit(engine: &Engine, json: &str) -> Outcome {
    let outputs: Result<_, InputError> = Input::from_json(json).and_then(|input| engine.submit(input));
    outputs.map(|outputs| lines(&outputs)).map_err(|error| error.to_string())
}

pub fn reload(engine: &Engine, policy: &Policy) -> Outcome {
    let reload = engine.reload(policy.clone());
    reload.map(reported).map_err(|error| error.diagnostics()[0].message().to_string())
}

/// A reload as `scruple run` writes it.
pub fn reported(
    Reload { version, previous, added, changed, removed, plugins, notes, outputs, .. }: Reload,
) -> Vec<Value> {
    let head = json!({
        "kind": "reloaded", "version": version, "previous": previous,
        "added": added, "changed": changed, "removed": removed, "plugins": plugins, "notes": notes,
    });
    [vec![head], lines(&outputs)].concat()
}

fn lines(outputs: &[Output]) -> Vec<Value> {
    let line = |output: &Output| {
        let mut json = String::new();
        output.write_json(&mut json);
        comparable(serde_json::from_str(&json).unwrap())
    };
    outputs.iter().map(line).collect()
}

/// Leaves out what belongs to one process: the numbers of lines, and whether a function that always crashes has been
/// backed off or was called once more.
pub fn comparable(json: Value) -> Value {
    match json {
        Value::Array(items) => items.into_iter().map(comparable).collect(),
        Value::Object(fields) => {
            fields.into_iter().filter(|(key, _)| key != "line").map(|(key, field)| (key, comparable(field))).collect()
        }
        Value::String(text) if text.contains("failed: ") => text.split("misbehave").next().into(),
        other => other,
    }
}

fn log(engine: &Engine) -> Vec<Value> {
    let log = engine.log().unwrap();
    let mut lines = Vec::new();
    let mut after = 0;
    loop {
        let entries = log.read(after).unwrap();
        let Some(last) = entries.last() else { return lines };
        after = last.number;
        for entry in entries {
            let line = comparable(serde_json::from_str(&entry.json).unwrap());
            // A reload has no agent to give it a time. After a restart it takes that of the agents that have not ended.
            lines.push(if entry.kind == "reloaded" { without(&["time"], line) } else { line });
        }
    }
}

#[track_caller]
pub fn assert_same(got: &[Value], expected: &[Value], what: &str) {
    let shared = got.iter().zip(expected).take_while(|(got, expected)| got == expected).count();
    let show =
        |lines: &[Value]| lines.iter().skip(shared).take(3).map(|line| format!("\n  {line}")).collect::<String>();
    assert!(got == expected, "{what}, after {shared} lines:{}\nuninterrupted:{}", show(got), show(expected));
}

#[track_caller]
pub fn assert_outcome(got: &Outcome, expected: &Outcome, what: &str) {
    match (got, expected) {
        (Ok(got), Ok(expected)) => assert_same(got, expected, what),
        _ => assert_eq!(got, expected, "{what}"),
    }
}

impl Request {
    pub fn is_rewritten(&self) -> bool {
        self.outcome.iter().flatten().any(|line| line["kind"] == "rewritten")
    }

    /// The ask that it waits on, or answers.
    pub fn ask(&self) -> Option<&str> {
        self.outcome.iter().flatten().find_map(|line| line["ask"].as_str())
    }

    /// Checks the answer to an input that may have been taken before. A stored decision has no explanation that might
    /// quote a secret.
    #[track_caller]
    pub fn check_repeated(&self, got: &Outcome) {
        let mut expected = self.outcome.clone();
        for (got, expected) in got.iter().flatten().zip(expected.iter_mut().flatten()) {
            if got["why"] == "[redacted]" {
                *expected = without(&["proof"], expected.take());
                expected["why"] = got["why"].clone();
            }
        }
        assert_outcome(got, &expected, &format!("{} sent again", self.json));
    }
}

impl Display for Script {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(
            f,
            "observe: {}, explain: {}\n{}{}",
            self.observe, self.explain, self.first.manifest, self.first.rules
        )?;
        for step in &self.steps {
            let outcome = match step {
                Step::Input(Request { json, outcome, .. }) => writeln!(f, "{json}").map(|()| outcome),
                Step::Edit(Edit { files, outcome, .. }) => {
                    writeln!(f, "---- an edit\n{}{}", files.manifest, files.rules).map(|()| outcome)
                }
            };
            match outcome? {
                Ok(lines) => lines.iter().try_for_each(|line| writeln!(f, "  → {line}"))?,
                Err(why) => writeln!(f, "  → refused: {why}")?,
            }
        }
        Ok(())
    }
}
