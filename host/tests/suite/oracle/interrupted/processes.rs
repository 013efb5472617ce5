//! Plays a script to `scruple run --state`, and kills that as it starts, answers and reloads.
//!
//! The seed says when a kill is sent. What the process has done by then is up to the machine.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, OpenFlags};
use serde_json::Value;
use tempfile::TempDir;

use super::reach::Reach;
use super::script::{Edit, Files, Outcome, Request, Script, Step, assert_outcome, assert_same, comparable, home};
use crate::crashes::{Dice, FLAGS};
use crate::live::{PATIENCE, Running};
use crate::support::{read, run, scruple};

/// How many inputs are in flight together, at most.
const MOST_IN_FLIGHT: usize = 6;

pub fn play(script: &Script, reach: &mut Reach) {
    let dice = Dice(script.seed);
    let is_shared = script.seed.is_multiple_of(3);
    let mut host = Host {
        script,
        live: None,
        other: None,
        home: home(),
        in_force: &script.first,
        replaced: Vec::new(),
        start_time: Duration::from_millis(40),
        answer_time: Duration::from_millis(2),
        reload_time: Duration::from_millis(20),
        dice,
        reach,
    };
    script.first.write(host.home.path());
    host.start();
    if is_shared {
        host.other = host.live.take();
        host.start();
    }
    let mut steps = &script.steps[..];
    while let Some(step) = steps.first() {
        host.take_turns();
        let count = match step {
            Step::Input(_) => host.submit(steps),
            Step::Edit(edit) => {
                host.edit(edit);
                1
            }
        };
        steps = &steps[count..];
    }
    host.stop();
    if let Some(other) = host.other.take() {
        other.close();
    }

    let verified = run(scruple(&host.home).args(["state", "verify", "state.db"]));
    assert_eq!(verified.status, Some(0), "{verified:?}");
    script.check_end(&host.path());
    let stderr = read(host.home.path().join("stderr"));
    for warning in ["its journal now gives other outputs", "plugins were called again", "damaged", "thread '"] {
        assert_eq!(stderr.lines().find(|line| line.contains(warning)), None);
    }
}

/// A host that outlives its engines.
struct Host<'a> {
    script: &'a Script,
    /// The process whose turn it is, and one that shares its file.
    live: Option<Running>,
    other: Option<Running>,
    home: TempDir,
    in_force: &'a Files,
    replaced: Vec<&'a str>,
    /// How long each last took, so that kills land within them on any machine.
    start_time: Duration,
    answer_time: Duration,
    reload_time: Duration,
    dice: Dice,
    reach: &'a mut Reach,
}

impl<'a> Host<'a> {
    fn path(&self) -> PathBuf {
        self.home.path().join("state.db")
    }

    fn live(&mut self) -> &mut Running {
        self.live.as_mut().unwrap()
    }

    /// Standard error goes to one file, which outlasts kills and cannot fill as a pipe would.
    fn spawn(&self) -> Running {
        let mut command = Command::new("sh");
        command.args(["-c", "exec \"$@\" 2>>stderr", "sh", env!("CARGO_BIN_EXE_scruple"), "run", "."]).args(FLAGS);
        command.args(self.script.observe.then_some("--observe")).args(self.script.explain.then_some("--explain"));
        Running::spawn(command.current_dir(&self.home))
    }

    /// Starts a process, perhaps after one that dies as it starts. Gives the reload that it reports, if any, and
    /// whether one died.
    fn start(&mut self) -> (Vec<Value>, bool) {
        let has_died = self.dice.below(4) == 0;
        if has_died {
            let doomed = self.spawn();
            self.dice.nap(self.start_time);
            doomed.kill();
            self.reach.note("kills at a start");
        }
        let began = Instant::now();
        self.live = Some(self.spawn());
        let lines = self.catch_up();
        self.start_time = began.elapsed();
        self.reach.note_start(&self.path());
        // The actions that are owed come first.
        (lines.into_iter().skip_while(|line| line["kind"] == "do").collect(), has_died)
    }

    fn restart(&mut self) {
        assert_same(&self.start().0, &[], "a start with no edit");
    }

    /// Kills the process or ends its input, while it has nothing to do.
    fn stop(&mut self) {
        let live = self.live.take().unwrap();
        if self.dice.below(2) == 0 {
            live.kill();
        } else {
            live.close();
            self.reach.note("clean stops");
        }
    }

    fn kill_within(&mut self, time: Duration) -> Vec<Value> {
        self.dice.nap(time);
        self.live.take().unwrap().kill().into_iter().map(comparable).collect()
    }

    /// Whatever the process has to say that no input caused.
    fn catch_up(&mut self) -> Vec<Value> {
        self.live().send(r#"{"ack": [], "id": "ready"}"#);
        self.answer("ready").unwrap()
    }

    fn answer(&mut self, id: &str) -> Outcome {
        let mut lines = Vec::new();
        while lines.last().is_none_or(|line: &Value| line["input"] != id) {
            lines.push(comparable(self.live().next()));
        }
        outcome(&lines)
    }

    fn take_turns(&mut self) {
        if self.other.is_some() && self.dice.below(2) == 0 {
            std::mem::swap(&mut self.live, &mut self.other);
            // It reports the reloads that it has followed.
            self.catch_up();
            self.reach.note("turns");
        }
    }

    /// Sends some of the inputs that come next until they are answered, and gives how many.
    fn submit(&mut self, steps: &[Step]) -> usize {
        let requests = in_flight_together(&steps[..steps.len().min(1 + self.dice.below(MOST_IN_FLIGHT))]);
        let mut unanswered = &requests[..];
        let mut is_repeat = false;
        while !unanswered.is_empty() && self.dice.below(3) == 0 {
            self.send(unanswered);
            let lines = self.kill_within(self.answer_time);
            let answers = lines.split_inclusive(|line| line["input"].is_string());
            for answer in answers.filter(|answer| answer.last().unwrap()["input"].is_string()) {
                check(unanswered[0], &outcome(answer), is_repeat);
                unanswered = &unanswered[1..];
            }
            if !unanswered.is_empty() {
                self.reach.note("kills with inputs in flight");
            }
            is_repeat = true;
            self.restart();
        }
        if !unanswered.is_empty() {
            let began = Instant::now();
            self.send(unanswered);
            for request in unanswered {
                check(request, &self.answer(&request.id), is_repeat);
            }
            self.answer_time = began.elapsed();
        }
        if self.dice.below(8) == 0 {
            self.stop();
            self.restart();
            // As if the last answer had been lost on its way.
            let last = &requests[requests.len() - 1..];
            self.send(last);
            check(last[0], &self.answer(&last[0].id), true);
        }
        requests.len()
    }

    fn send(&mut self, requests: &[&Request]) {
        for request in requests {
            self.live().send(&request.json);
        }
    }

    fn edit(&mut self, edit: &'a Edit) {
        self.reach.note_edit(&self.path(), edit);
        edit.files.write(self.home.path());
        // Beside another process, a start on a version that has been replaced is taken for a mistake.
        let must_be_live = self.other.is_some() && self.replaced.contains(&edit.files.policy.version());
        match self.dice.below(3) {
            _ if must_be_live => self.reload(edit),
            0 => self.reload(edit),
            1 => {
                self.stop();
                self.reach.note("edits while down");
                self.start_on(edit, false);
            }
            _ => {
                self.live().signal("HUP");
                let lines = self.kill_within(self.reload_time);
                if lines.is_empty() {
                    self.reach.note("kills during a reload");
                } else if let Ok(expected) = &edit.outcome {
                    assert_same(&lines, &expected[..lines.len().min(expected.len())], "a reload before a kill");
                }
                self.start_on(edit, true);
            }
        }
        if edit.outcome.is_ok() {
            self.replaced.push(self.in_force.policy.version());
            self.in_force = &edit.files;
        }
        self.in_force.write(self.home.path());
    }

    fn reload(&mut self, edit: &Edit) {
        self.live().signal("HUP");
        let began = Instant::now();
        let head = self.live().next();
        self.reload_time = began.elapsed();
        let lines = [vec![head], self.catch_up()].concat();
        match &edit.outcome {
            Ok(expected) => assert_same(&lines, expected, "a reload"),
            Err(reason) => {
                let is_refusal = |line: &Value| line["why"].as_str().is_some_and(|why| why.contains(reason));
                assert!(lines.len() == 1 && is_refusal(&lines[0]), "{lines:?}\nuninterrupted: {reason}");
            }
        }
    }

    /// Starts on edited files. If a process that was killed has begun the reload, its outputs are only in the log.
    fn start_on(&mut self, edit: &Edit, may_have_begun: bool) {
        match &edit.outcome {
            Ok(expected) => {
                let (lines, has_died) = self.start();
                if lines.is_empty() && (may_have_begun || has_died) {
                    self.reach.note("reloads that a killed process had stored");
                    self.await_help();
                } else if (may_have_begun || has_died) && lines[0]["previous"] == lines[0]["version"] {
                    assert_eq!(lines[0]["version"], expected[0]["version"]);
                    assert_same(&lines[1..], &expected[expected.len() + 1 - lines.len()..], "the rest of a reload");
                    self.reach.note("reloads that a start finished");
                } else {
                    assert_same(&lines, expected, "a start on an edit");
                }
            }
            Err(reason) => {
                let refused = run(scruple(&self.home).args(["run", "."]).args(FLAGS).stdin(Stdio::null()));
                assert!(refused.status == Some(2) && refused.stderr.contains(reason), "{refused:?}\n{reason}");
                self.in_force.write(self.home.path());
                self.restart();
            }
        }
    }

    /// Beside another process, a start leaves a reload that was cut short for a while. Until one of them finishes it,
    /// each agent would move at its own next input, and so in another order.
    fn await_help(&mut self) {
        let file = Connection::open_with_flags(self.path(), OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
        let sql = "SELECT json ->> 'is_moving' FROM state WHERE key = 0";
        let is_moving = || file.query_row(sql, [], |row| row.get::<_, bool>(0)).unwrap();
        if self.other.is_none() {
            return assert!(!is_moving(), "a start by itself has not finished a reload");
        }
        let began = Instant::now();
        while is_moving() {
            assert!(began.elapsed() < PATIENCE, "no process has finished a reload");
            thread::sleep(Duration::from_millis(20));
        }
        for _ in 0..2 {
            std::mem::swap(&mut self.live, &mut self.other);
            self.catch_up();
        }
    }
}

/// The inputs at the start of `steps` that can all be sent again after a kill, whichever of them were taken.
///
/// An ended agent's ids go with it, so an `end` goes alone. A refusal is not stored, and would be judged again after the
/// inputs behind it, so it goes last. An attempt would be judged again after the answer to its ask, so an answer goes
/// first.
fn in_flight_together(steps: &[Step]) -> Vec<&Request> {
    let mut requests = Vec::new();
    for step in steps {
        let Step::Input(request) = step else { break };
        if (request.is_end || request.is_answer) && !requests.is_empty() {
            break;
        }
        requests.push(request);
        if request.is_end || request.outcome.is_err() {
            break;
        }
    }
    requests
}

/// What the lines of one answer say, the closing one included.
fn outcome(answer: &[Value]) -> Outcome {
    let (closing, outputs) = answer.split_last().unwrap();
    match closing["why"].as_str() {
        Some(why) => Err(why.into()),
        None => Ok(outputs.to_vec()),
    }
}

#[track_caller]
fn check(request: &Request, got: &Outcome, is_repeat: bool) {
    if is_repeat {
        request.check_repeated(got);
    } else {
        assert_outcome(got, &request.outcome, &request.json);
    }
}
