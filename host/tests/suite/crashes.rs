//! State in a file, under real processes: kills and a full disk.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};
use std::{fs, process::Command, thread};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::live::Running;
use crate::support::{folder, json_lines, read, root, run, scruple, unless_missing};

pub const FLAGS: [&str; 5] = ["--state", "state.db", "--clock", "inputs", "--no-watch"];
const PHASES: usize = 20;
const KILLS_PER_PHASE: usize = 10;
const INPUTS_PER_PHASE: usize = 100;

/// A seeded linear congruential generator.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    pub fn nap(&mut self, longest: Duration) {
        thread::sleep(longest * self.below(1000) as u32 / 1000);
    }
}

/// The rules of a phase. Every third changes a temporal rule, so that its instances lapse.
fn rules(phase: usize) -> String {
    let rules = read(root().join("tests/state/policy.rules"));
    rules.replace("> 100", &format!("> {}", 100 + phase)).replace("2m", &format!("{}s", 120 + phase / 3))
}

/// A folder with the policy of the first phase.
pub fn home() -> TempDir {
    folder(&[("policy.toml", "[policy]".into()), ("policy.rules", rules(0))])
}

/// Inputs for three agents, each with its position as its id.
pub fn script(length: usize) -> Vec<Value> {
    let mut dice = Dice(5);
    let mut time = 0;
    let input = |id: usize| {
        let events = ["order", "shipped", "receipt", "lost", "written_off", "start", "load", "unload"];
        let mut input = match dice.below(200) {
            0 => json!({"end": true}),
            1..10 => json!({}),
            10..60 => json!({"attempt": "pay", "args": [7 * (1 + dice.below(6))]}),
            60..70 => json!({"attempt": "heat"}),
            70..85 => json!({"event": "temperature", "args": [20 + dice.below(15)]}),
            85..90 => json!({"assert": "kept", "args": ["finished", dice.below(2)]}),
            _ => json!({"event": events[dice.below(events.len())], "args": [dice.below(2)]}),
        };
        if input != json!({}) {
            input["agent"] = ["a", "b", "c"][dice.below(3)].into();
        }
        time += dice.below(2);
        input["time"] = time.into();
        input["id"] = id.to_string().into();
        input
    };
    (0..length).map(input).collect()
}

fn is_end(input: &Value) -> bool {
    input["end"] == true
}

fn position(input: &Value) -> usize {
    input["id"].as_str().unwrap().parse().unwrap()
}

pub fn without(keys: &[&str], mut output: Value) -> Value {
    output.as_object_mut().unwrap().retain(|key, _| !keys.contains(&&key[..]));
    output
}

/// The lines up to the one that ends the answer to `id`.
fn until(live: &Running, id: &str) -> Vec<Value> {
    let mut lines = vec![live.next()];
    while lines.last().unwrap()["input"] != id {
        lines.push(live.next());
    }
    lines
}

fn actions(lines: &[Value]) -> BTreeSet<u64> {
    lines.iter().filter(|line| line["kind"] == "do").map(|line| line["id"].as_u64().unwrap()).collect()
}

/// A host that outlives its engines.
struct Client {
    home: TempDir,
    answers: BTreeMap<usize, Vec<Value>>,
    /// The ids of the actions that it has read, has acknowledged, and knows to be settled.
    seen: BTreeSet<u64>,
    acknowledged: BTreeSet<u64>,
    settled: BTreeSet<u64>,
    redelivered: usize,
}

impl Client {
    fn new() -> Client {
        let (answers, seen, acknowledged, settled) = Default::default();
        Client { home: home(), answers, seen, acknowledged, settled, redelivered: 0 }
    }

    fn adopt(&self, phase: usize) {
        fs::write(self.home.path().join("policy.rules"), rules(phase)).unwrap();
    }

    /// Starts an engine, and checks the actions that it says are owed.
    fn start(&mut self) -> Running {
        let mut live = Running::start(&self.home, &FLAGS);
        live.send(r#"{"ack": [], "id": "ready"}"#);
        let owed = actions(&until(&live, "ready"));
        assert!(owed.is_superset(&(&self.seen - &self.acknowledged)), "an action was not delivered again");
        assert!(owed.is_disjoint(&self.settled), "an acknowledgement was lost");
        self.redelivered += (&owed & &self.seen).len();
        self.seen.extend(owed);
        live
    }

    fn acknowledge(&mut self, live: &mut Running, dice: &mut Dice) {
        let ids: Vec<u64> = self.seen.difference(&self.settled).copied().filter(|_| dice.below(2) == 0).collect();
        live.send(json!({"ack": ids, "id": format!("ack {}", json!(ids))}).to_string());
        self.acknowledged.extend(ids);
    }

    /// Takes note of the whole answers among these lines.
    fn hear(&mut self, lines: &[Value]) {
        self.seen.extend(actions(lines));
        for answer in lines.split_inclusive(|line| line["input"].is_string()) {
            let (last, outputs) = answer.split_last().unwrap();
            let Some(id) = last["input"].as_str() else { continue };
            assert_eq!(last["kind"], "done", "{last}");
            if let Some(ids) = id.strip_prefix("ack ") {
                self.settled.extend(serde_json::from_str::<Vec<u64>>(ids).unwrap());
            } else {
                let outputs: Vec<Value> = outputs.iter().map(|output| without(&["line"], output.clone())).collect();
                assert_eq!(self.answers.entry(id.parse().unwrap()).or_insert(outputs.clone()), &outputs, "input {id}");
            }
        }
    }

    fn has_answers_to(&self, inputs: &[Value]) -> bool {
        inputs.iter().all(|input| self.answers.contains_key(&position(input)))
    }

    fn finish(&mut self, live: &mut Running, inputs: &[Value]) {
        for input in inputs {
            live.send(input.to_string());
        }
        self.hear(&until(live, inputs.last().unwrap()["id"].as_str().unwrap()));
    }

    /// A reload has no agent to give it a time, and takes that of the agents that have not ended.
    fn log(&self) -> Vec<Value> {
        let entries = json_lines(&run(scruple(&self.home).args(["log", "state.db", "--json"])).stdout);
        let varying = |entry: &Value| if entry["kind"] == "reloaded" { "time" } else { "line" };
        entries.into_iter().map(|entry| without(&[varying(&entry)], entry)).collect()
    }
}

#[test]
fn two_hundred_kills_change_no_verdict_and_lose_nothing() {
    let script = script(PHASES * INPUTS_PER_PHASE);
    let mut dice = Dice(9);
    let mut unbroken = Client::new();
    let began = Instant::now();
    let mut live = unbroken.start();
    let mut start_up = began.elapsed();
    for (phase, inputs) in script.chunks(INPUTS_PER_PHASE).enumerate() {
        unbroken.finish(&mut live, inputs);
        unbroken.adopt(phase + 1);
        live.signal("HUP");
        live.expect("reloaded");
        live.send(r#"{"ack": [], "id": "ready"}"#);
        until(&live, "ready");
    }
    live.close();

    let mut client = Client::new();
    let mut cut_short = 0;
    for (phase, life) in (0..PHASES).flat_map(|phase| (0..KILLS_PER_PHASE).map(move |life| (phase, life))) {
        // The first two die as they start: while making the file, recovering, or reloading what the last one did not.
        if life < 2 {
            let live = Running::start(&client.home, &FLAGS);
            dice.nap(start_up);
            client.seen.extend(actions(&live.kill()));
            continue;
        }
        let began = Instant::now();
        let mut live = client.start();
        start_up = began.elapsed().min(start_up * 2);
        client.acknowledge(&mut live, &mut dice);
        // It also repeats two inputs whose answers it has, unless an agent has ended since and taken its ids along.
        let repeated = script[..client.answers.len()].iter().rev().take(2).take_while(|input| !is_end(input)).count();
        let rest = &script[client.answers.len() - repeated..(phase + 1) * INPUTS_PER_PHASE];
        if life + 1 == KILLS_PER_PHASE {
            client.finish(&mut live, rest);
            client.adopt(phase + 1);
            live.signal("HUP");
            dice.nap(start_up / 2);
            client.seen.extend(actions(&live.kill()));
            continue;
        }
        // For that reason too, an `end` is never in flight together with another input.
        let alone = rest.chunk_by(|a, b| !is_end(a) && !is_end(b)).find(|run| !client.has_answers_to(run));
        let Some(sent) = alone.map(|run| &run[..run.len().min(3 + dice.below(25))]) else { continue };
        for input in sent {
            live.send(input.to_string());
            dice.nap(Duration::from_micros(600));
        }
        dice.nap(Duration::from_millis(3));
        client.hear(&live.kill());
        cut_short += usize::from(!client.has_answers_to(sent));
    }
    client.start().close();

    assert_eq!((client.answers.len(), unbroken.answers.len()), (script.len(), script.len()));
    for (answer, expected) in client.answers.iter().zip(&unbroken.answers) {
        assert_eq!(answer, expected);
    }
    let log = client.log();
    let expected = unbroken.log();
    for (entry, expected) in log.iter().zip(&expected) {
        assert_eq!(entry, expected);
    }
    assert_eq!((log.len(), &client.seen), (expected.len(), &actions(&expected)));
    for kind in ["allowed", "denied", "do", "violated", "restored", "satisfied", "broken", "lapsed", "reloaded"] {
        assert!(log.iter().any(|entry| entry["kind"] == kind), "the script leads to no `{kind}`");
    }
    assert!(cut_short > 0 && client.redelivered > 0 && !client.settled.is_empty(), "the kills met nothing in flight");
}

#[test]
fn a_full_disk_denies_and_says_so_until_there_is_room() {
    let Some(_) = unless_missing("prlimit", Command::new("prlimit").arg("--version").output().ok()) else { return };
    let home = home();
    let mut command = Command::new("sh");
    // With that signal ignored, a write past the limit fails as one to a full disk does.
    command.args(["-c", "trap '' XFSZ; exec \"$@\"", "sh", env!("CARGO_BIN_EXE_scruple"), "run", "."]);
    let mut live = Running::spawn(command.args(FLAGS).current_dir(&home));
    let limit = |live: &Running, bytes: &str| {
        let arguments = [format!("--pid={}", live.id()), format!("--fsize={bytes}:")];
        assert_eq!(run(Command::new("prlimit").args(arguments)).status, Some(0));
    };
    live.attempt("pay", 60, "allowed");
    limit(&live, "1");
    for _ in 0..3 {
        assert!(live.attempt("pay", 30, "denied")["why"].as_str().unwrap().contains("disk may be full"));
    }
    let hot = r#"{"id": "hot", "event": "temperature", "args": [35]}"#;
    live.send(hot);
    assert_eq!(live.expect("error")["input"], "hot");
    limit(&live, "unlimited");
    live.send(hot);
    live.expect("done");
    live.attempt("pay", 30, "allowed");
    live.kill();
    let mut live = Running::start(&home, &FLAGS);
    assert_eq!(live.attempt("pay", 11, "denied")["why"], "90 is spent");
    live.send(r#"{"time": 0}"#);
    assert_eq!(live.expect("violated")["rule"], "stays_cool");
}

#[test]
fn owed_actions_come_before_a_deadline_that_passed_meanwhile_and_each_comes_once() {
    let home = home();
    let mut live = Running::start(&home, &FLAGS);
    for (time, n) in [(0, 1), (40, 2)] {
        live.send(json!({"event": "order", "args": [n]}).to_string());
        live.send(json!({"time": time, "event": "shipped", "args": [n]}).to_string());
    }
    let first = actions(&live.close().0);
    let mut live = Running::start(&home, &FLAGS[..2]);
    let again = live.expect("do");
    assert_eq!(first, BTreeSet::from([again["id"].as_u64().unwrap()]));
    assert_eq!((&live.expect("violated")["time"], &live.expect("do")["args"]), (&json!(70), &json!([2])));
    live.send(json!({"ack": again["id"]}).to_string());
    assert!(live.close().0.is_empty());
    let owed = Running::start(&home, &FLAGS[..2]).close().0;
    assert_eq!(owed.iter().map(|action| &action["args"]).collect::<Vec<_>>(), [&json!([2])]);
}

#[test]
fn every_line_with_an_id_is_closed_even_with_half_a_line_behind_it() {
    let home = home();
    let mut live = Running::start(&home, &FLAGS);
    for (line, kind, why) in [
        (r#"{"id": 7, "event": "remember"}"#, "done", ""),
        (r#"{"id": 7, "attempt": "heat"}"#, "error", "was used for another input"),
        (r#"{"evnt": "remember", "id": 7}"#, "error", "unknown key"),
        (r#"{"id": 7, "ack": 99}"#, "done", ""),
        (r#"{"id": 7, "ack": [1, "2"]}"#, "error", "whole number"),
        (r#"{"id": 7, "ack": 1, "attempt": "heat"}"#, "error", "a line of its own"),
    ] {
        live.send(format!("{line}\n"));
        let closing = live.expect(kind);
        assert!(closing["input"] == "7" && closing["why"].as_str().unwrap_or_default().contains(why), "{closing}");
    }
    live.write(b"{\"attempt\": \"heat\"}\n{\"attempt\":");
    live.expect("allowed");
}
