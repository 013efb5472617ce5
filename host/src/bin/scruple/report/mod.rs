//! `replay --report`: counts every output, and keeps as many as a page can show.

mod html;
mod messages;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::{fs, io};

use scruple::{Engine, Input, Kind, Obligation, Opened, Output, Policy, Text, Time};
use serde::Serialize;

use crate::Failure;
use crate::human::{self, Human, NO_RULE, rules_of};
use crate::terminal::{Palette, clipped};
use messages::Messages;

/// For what went wrong, or was done about it.
const NOTABLE_ROOM: Room = Room { entries: 20_000, bytes: 12 << 20 };
/// For obligations that needed no attention. They have room of their own, so that they crowd nothing out.
const QUIET_ROOM: Room = Room { entries: 10_000, bytes: 4 << 20 };
/// How many of each rule and kind are kept even with no room left, so that a rare verdict is not crowded out.
const ALWAYS_KEPT: u64 = 20;
const TEXT_CHARS: usize = 500;
const PROOF_STEPS: usize = 40;
/// The kind of entry for an instance that outlasts the trace.
const OPEN: &str = "open";

/// How much more the page may hold.
struct Room {
    entries: usize,
    bytes: usize,
}

/// A point on both axes of a timeline: its time, and its place, which is a line or in a chat log a message.
#[derive(Serialize)]
struct Moment {
    time: f64,
    shown: String,
    place: Option<u64>,
}

impl Moment {
    fn new(time: Time, place: Option<u64>) -> Moment {
        Moment { time: time.as_nanos() as f64 / 1e9, shown: time.to_string(), place }
    }
}

/// An output or an open obligation, as `page.js` reads it.
#[derive(Serialize)]
struct Entry {
    kind: &'static str,
    agent: usize,
    at: Moment,
    #[serde(skip_serializing_if = "Option::is_none")]
    opened: Option<Moment>,
    rules: Vec<String>,
    subject: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    why: Option<String>,
    /// For each line of the proof, its place in the rules and its text.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    proof: Vec<(String, String)>,
}

/// An agent's timeline: how far its axes reach, and what it lacks.
#[derive(Default)]
struct Timeline {
    times: Option<(Time, Time)>,
    places: Option<(u64, u64)>,
    /// Its position among the page's agents, once it has an entry.
    index: Option<usize>,
    left_out: u64,
    /// The time and place of the first entry that was left out.
    cut: Option<(Time, Option<u64>)>,
}

type Counts = BTreeMap<&'static str, u64>;

/// Gathers a replay as it runs, and is written once at its end. Every output is counted, but only some become entries.
pub struct Page {
    path: PathBuf,
    trace: String,
    totals: Counts,
    by_rule: HashMap<Text, Counts>,
    timelines: HashMap<Text, Timeline>,
    shown_agents: Vec<Text>,
    entries: Vec<Entry>,
    notable_room: Room,
    quiet_room: Room,
    left_out: Counts,
    /// Only a chat log has them.
    messages: Option<Messages>,
}

impl Page {
    /// Finds out now, not after a long replay, whether `path` will do.
    pub fn new(path: &Path, trace: &Path, policy: &Policy) -> Result<Page, Failure> {
        let target = path.canonicalize().ok();
        if target.is_some() && policy.files().chain([trace]).any(|source| source.canonicalize().ok() == target) {
            return Err(unwritable(path, &io::Error::other("it is the trace, or a part of the policy")));
        }
        fs::File::options().append(true).create(true).open(path).map_err(|error| unwritable(path, &error))?;
        // If that made the file, a replay that fails must not leave it behind.
        if target.is_none() && !path.is_symlink() {
            _ = fs::remove_file(path);
        }
        let trace =
            if trace == Path::new("-") { "standard input".as_ref() } else { trace.file_name().unwrap_or_default() };
        Ok(Page {
            path: path.into(),
            trace: clipped(&trace.to_string_lossy(), TEXT_CHARS),
            totals: Counts::new(),
            by_rule: HashMap::new(),
            timelines: HashMap::new(),
            shown_agents: Vec::new(),
            entries: Vec::new(),
            notable_room: NOTABLE_ROOM,
            quiet_room: QUIET_ROOM,
            left_out: Counts::new(),
            messages: None,
        })
    }

    /// Hears of each input before the engine does, with its message if it comes from a chat log.
    pub fn announce(&mut self, engine: &Engine, input: &Input, message: Option<u64>) {
        let Some(agent) = input.given_agent() else { return };
        let Some(message) = message else { return };
        match &mut self.messages {
            Some(messages) => messages.advance(engine, agent, message),
            None => self.messages = Some(Messages::new(agent, message)),
        }
        self.stretch(agent, None, Some(message));
    }

    /// The line or the message at which an instance opened.
    fn place_of(&self, opened: Opened, agent: &str, rule: &str, bindings: impl FnOnce() -> String) -> Option<u64> {
        self.messages.as_ref().map_or(opened.line, |messages| messages.opening(agent, rule, bindings()))
    }

    pub fn add(&mut self, output: &Output) {
        let kind = output.kind();
        *self.totals.entry(kind.name()).or_default() += 1;
        let place = output.line().map(|line| self.messages.as_ref().map_or(line, |messages| messages.current));
        self.stretch(output.agent(), Some(output.time()), place);
        if kind == Kind::Allowed {
            return;
        }
        let opened = output.opened().zip(output.rule()).map(|(opened, rule)| {
            (opened.time, self.place_of(opened, output.agent(), rule, || human::bindings(output.bindings())))
        });
        if let Some((time, place)) = opened {
            self.stretch(output.agent(), Some(time), place);
        }
        let rules = rules_of(output);
        let is_quiet = matches!(kind, Kind::Satisfied | Kind::Lapsed);
        self.offer(kind.name(), output.agent(), &rules, is_quiet, (output.time(), place), |agent| {
            let bindings = human::bindings(output.bindings());
            let steps = output.proof().iter().take(PROOF_STEPS);
            let mut proof: Vec<_> =
                steps.map(|step| (format!("{}:{}", step.file, step.line), clipped(&step.text, TEXT_CHARS))).collect();
            if output.proof().len() > PROOF_STEPS {
                proof.push((String::new(), format!("and {} more steps", output.proof().len() - PROOF_STEPS)));
            }
            Entry {
                kind: kind.name(),
                agent,
                at: Moment::new(output.time(), place),
                opened: opened.map(|(time, place)| Moment::new(time, place)),
                rules: rules.iter().map(|rule| (*rule).into()).collect(),
                subject: if bindings.is_empty() { Human::new(Palette::PLAIN).subject(output) } else { bindings },
                why: output.why().map(|why| clipped(why, TEXT_CHARS)),
                proof,
            }
        });
    }

    /// Adds what is still open, and writes the page.
    pub fn write(mut self, engine: &Engine, inputs: u64) -> Result<(), Failure> {
        for state in engine.agents().iter().filter_map(|agent| engine.inspect(agent)) {
            for open in &state.obligations {
                self.add_open(&state.agent, state.time, open);
            }
        }
        let page = html::page(&self.data(&engine.policy(), inputs));
        fs::write(&self.path, page).map_err(|error| unwritable(&self.path, &error))
    }

    fn add_open(&mut self, name: &str, now: Time, open: &Obligation) {
        // An open `eventually` has been reported already.
        let is_pending = self.by_rule.get(&open.rule).is_some_and(|counts| counts.contains_key(Kind::Pending.name()));
        let Some(opened) = open.opened.filter(|_| !is_pending) else { return };
        *self.totals.entry(OPEN).or_default() += 1;
        let bindings = human::bindings(open.bindings.iter().map(|(name, value)| (name.as_str(), value)));
        let place = self.place_of(opened, name, &open.rule, || bindings.clone());
        self.stretch(name, Some(opened.time), place);
        self.stretch(name, Some(now), None);
        self.offer(OPEN, name, &[&open.rule], true, (now, None), |agent| {
            let failing = if open.is_failing { ", and failing" } else { "" };
            Entry {
                kind: OPEN,
                agent,
                at: Moment::new(now, None),
                opened: Some(Moment::new(opened.time, place)),
                rules: vec![open.rule.to_string()],
                subject: if bindings.is_empty() { open.rule.to_string() } else { bindings },
                why: Some(format!("still in force when the trace stopped{failing}")),
                proof: Vec::new(),
            }
        });
    }

    /// Makes an agent's axes reach a moment.
    fn stretch(&mut self, agent: &str, time: Option<Time>, place: Option<u64>) {
        let timeline = self.timelines.entry(agent.into()).or_default();
        widen(&mut timeline.times, time);
        widen(&mut timeline.places, place);
    }

    /// Counts an entry, and makes it only if it is to be kept.
    fn offer(
        &mut self,
        kind: &'static str,
        agent: &str,
        rules: &[&str],
        is_quiet: bool,
        at: (Time, Option<u64>),
        make: impl FnOnce(usize) -> Entry,
    ) {
        let mut is_rare = false;
        for rule in rules {
            let count = self.by_rule.entry((*rule).into()).or_default().entry(kind).or_default();
            *count += 1;
            is_rare |= *count <= ALWAYS_KEPT;
        }
        let Some(timeline) = self.timelines.get_mut(agent) else { return };
        let room = if is_quiet { &mut self.quiet_room } else { &mut self.notable_room };
        if !is_rare && (room.entries == 0 || room.bytes == 0) {
            timeline.left_out += 1;
            timeline.cut.get_or_insert(at);
            *self.left_out.entry(kind).or_default() += 1;
            return;
        }
        let entry = make(*timeline.index.get_or_insert_with(|| {
            self.shown_agents.push(agent.into());
            self.shown_agents.len() - 1
        }));
        room.entries = room.entries.saturating_sub(1);
        room.bytes = room.bytes.saturating_sub(serde_json::to_vec(&entry).map_or(0, |json| json.len()));
        self.entries.push(entry);
    }

    fn data(&self, policy: &Policy, inputs: u64) -> serde_json::Value {
        let names = policy.rule_names().chain(self.by_rule.contains_key(NO_RULE).then_some(NO_RULE));
        let rules: Vec<_> = names.map(|name| (name, self.by_rule.get(name).cloned().unwrap_or_default())).collect();
        let agents = self.shown_agents.iter().filter_map(|name| {
            let Timeline { times, places, left_out, cut, .. } = *self.timelines.get(name)?;
            let (first, last) = times?;
            let cut = cut.map(|(time, place)| Moment::new(time, place));
            let name = clipped(name, TEXT_CHARS);
            let first = Moment::new(first, None);
            let last = Moment::new(last, None);
            Some(serde_json::json!({ "name": name, "first": first, "last": last, "places": places, "cut": cut, "leftOut": left_out }))
        });
        serde_json::json!({
            "policy": clipped(policy.name(), TEXT_CHARS),
            "version": policy.version(),
            "trace": self.trace,
            "inputs": inputs,
            "unit": if self.messages.is_some() { "message" } else { "line" },
            "kinds": Kind::ALL.iter().map(|kind| kind.name()).chain([OPEN]).collect::<Vec<_>>(),
            "totals": self.totals,
            "leftOut": self.left_out,
            "rules": rules,
            "agents": agents.collect::<Vec<_>>(),
            "entries": self.entries,
        })
    }
}

fn widen<T: Copy + Ord>(range: &mut Option<(T, T)>, point: Option<T>) {
    if let Some(point) = point {
        *range = Some(range.map_or((point, point), |(low, high)| (low.min(point), high.max(point))));
    }
}

fn unwritable(path: &Path, error: &io::Error) -> Failure {
    Failure::Unusable(format!("{}: cannot write the report: {error}", path.display()))
}
