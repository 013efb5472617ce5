//! The JSON of snapshots, journal entries, answers, owed actions and policies, which is the same in every backend.
//!
//! The names of fields and variants here are in every state file. Change them only with a new format version.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::backend::StoredPolicy;
use super::{Result, damaged};
use crate::input::{Body, Verb};
use crate::monitor::{Agent, AtomImage, Pace, Program, StepContext};
use crate::output::{Kind, Opened, OpenedImage, Output, ProofStep, Reason, Subject, Version};
use crate::policy::{Bundle, Policy};
use crate::value::{Text, Time, Tuple};

/// An agent's snapshot.
pub(crate) fn encode_agent(agent: &Agent, program: &Program) -> String {
    agent.to_json(program).unwrap_or_default()
}

/// `None` if the snapshot is whole, but does not fit the program.
pub(crate) fn decode_agent(name: &Text, json: &str, context: StepContext<'_>) -> Result<Option<Agent>> {
    Agent::from_json(name.clone(), json, context.program).map_err(damaged)
}

pub(super) fn encode_policy(policy: &Policy) -> StoredPolicy {
    let bundle = &policy.0.bundle;
    let rules: Vec<_> = bundle.rules.iter().map(|path| path.to_string_lossy()).collect();
    StoredPolicy {
        version: policy.version().into(),
        layout: serde_json::to_string(&(bundle.entry.to_string_lossy(), rules)).unwrap_or_default(),
        files: bundle.files.iter().map(|(path, bytes)| (path.to_string_lossy().into(), bytes.clone())).collect(),
    }
}

pub(super) fn decode_policy(stored: StoredPolicy) -> Result<Bundle> {
    let (entry, rules): (PathBuf, Vec<PathBuf>) = serde_json::from_str(&stored.layout).map_err(damaged)?;
    let files = stored.files.into_iter().map(|(path, bytes)| (path.into(), bytes)).collect();
    Ok(Bundle { entry, rules, files, is_sealed: true })
}

/// One move of an agent's clock, and the step that followed it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct JournalEntry {
    time: i64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    live: bool,
    step: StoredBody,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// What the gate said to an attempt. Recovery does not ask again, so a slow plugin cannot change it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allowed: Option<bool>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub observe: bool,
    /// The plugin calls that failed, since they might not fail again.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<PluginFailure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PluginFailure {
    pub plugin: usize,
    pub function: usize,
    pub args: Tuple,
    pub message: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum StoredBody {
    Attempt(AtomImage),
    Event(AtomImage),
    Assert(AtomImage),
    Retract(AtomImage),
    All(Vec<StoredBody>),
    Tick,
    End,
}

impl StoredBody {
    fn of(body: &Body) -> StoredBody {
        let one = |verb: &Verb, atom: AtomImage| match verb {
            Verb::Event => StoredBody::Event(atom),
            Verb::Assert => StoredBody::Assert(atom),
            Verb::Retract => StoredBody::Retract(atom),
        };
        match body {
            Body::Attempt(atom) => StoredBody::Attempt(atom.into()),
            Body::One(verb, atom) => one(verb, atom.into()),
            Body::All(parts) => StoredBody::All(parts.iter().map(|(verb, atom)| one(verb, atom.into())).collect()),
            Body::Tick => StoredBody::Tick,
            Body::End => StoredBody::End,
        }
    }

    fn into_body(self) -> Body {
        let part =
            |part: StoredBody| if let Body::One(verb, atom) = part.into_body() { Some((verb, atom)) } else { None };
        match self {
            StoredBody::Attempt(atom) => Body::Attempt(atom.into()),
            StoredBody::Event(atom) => Body::One(Verb::Event, atom.into()),
            StoredBody::Assert(atom) => Body::One(Verb::Assert, atom.into()),
            StoredBody::Retract(atom) => Body::One(Verb::Retract, atom.into()),
            StoredBody::All(parts) => Body::All(parts.into_iter().filter_map(part).collect()),
            StoredBody::Tick => Body::Tick,
            StoredBody::End => Body::End,
        }
    }
}

impl JournalEntry {
    pub fn new(body: &Body, time: Time, pace: Pace) -> JournalEntry {
        JournalEntry {
            time: time.0,
            live: pace.is_live(),
            step: StoredBody::of(body),
            line: None,
            allowed: None,
            observe: false,
            failures: Vec::new(),
        }
    }

    pub fn encode(&self) -> Option<String> {
        serde_json::to_string(self).ok()
    }

    pub fn decode(json: &str) -> Result<JournalEntry> {
        serde_json::from_str(json).map_err(damaged)
    }

    pub fn into_step(self) -> (Body, Time, Pace) {
        let body = self.step.into_body();
        let pace = Pace::of(&body, self.live);
        (body, Time(self.time), pace)
    }
}

#[derive(Serialize, Deserialize)]
struct StoredOutput {
    kind: String,
    id: u64,
    agent: String,
    time: i64,
    line: Option<u64>,
    version: String,
    is_decision: bool,
    rule: Option<String>,
    action: Option<AtomImage>,
    bindings: Option<(Vec<String>, Tuple)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    opened: Option<OpenedImage>,
    why: Option<String>,
    rules: Vec<String>,
    /// The rule, the file, the line and the text.
    proof: Vec<(String, String, u32, String)>,
}

impl StoredOutput {
    fn of(output: &Output) -> StoredOutput {
        let texts = |texts: &[Text]| texts.iter().map(Text::to_string).collect();
        let (action, bindings) = match &output.subject {
            Subject::None => (None, None),
            Subject::Action(atom) => (Some(atom.into()), None),
            Subject::Instance { names, values, .. } => (None, Some((texts(names), values.clone()))),
        };
        StoredOutput {
            kind: output.kind.name().into(),
            id: output.id,
            agent: output.agent().into(),
            time: output.time.0,
            line: output.line,
            version: output.version().into(),
            is_decision: output.is_decision,
            rule: output.rule().map(String::from),
            action,
            bindings,
            opened: output.opened().map(Opened::image),
            why: output.why().map(String::from),
            rules: texts(output.rules()),
            proof: output
                .proof()
                .iter()
                .map(|step| (step.rule.to_string(), step.file.to_string(), step.line, step.text.clone()))
                .collect(),
        }
    }

    fn into_output(self) -> Result<Output> {
        let subject = match (self.action, self.bindings) {
            (Some(atom), _) => Subject::Action(atom.into()),
            (_, Some((names, values))) => {
                let opened = self.opened.map(Opened::from_image);
                Subject::Instance { names: names.into_iter().map(Text::from).collect(), values, opened }
            }
            _ => Subject::None,
        };
        let rules = self.rules.into_iter().map(Text::from).collect();
        let proof = self
            .proof
            .into_iter()
            .map(|(rule, file, line, text)| ProofStep { rule: rule.into(), file: file.into(), line, text })
            .collect();
        Ok(Output {
            kind: Kind::ALL
                .iter()
                .copied()
                .find(|kind| kind.name() == self.kind)
                .ok_or_else(|| damaged("an output has an unknown kind"))?,
            id: self.id,
            agent: self.agent.into(),
            time: Time(self.time),
            line: self.line,
            version: Version::parse(&self.version).ok_or_else(|| damaged("an output has no version"))?,
            is_decision: self.is_decision,
            rule: self.rule.map(Text::from),
            subject,
            reason: self.why.map(|why| Reason { why, rules, proof }.into()),
        })
    }
}

pub(super) fn encode_output(output: &Output) -> String {
    serde_json::to_string(&StoredOutput::of(output)).unwrap_or_default()
}

pub(super) fn decode_output(json: &str) -> Result<Output> {
    serde_json::from_str::<StoredOutput>(json).map_err(damaged)?.into_output()
}

/// What an input with an `id` was told, and a digest of what it asked.
#[derive(Clone)]
pub(crate) struct Answer {
    pub digest: u64,
    pub outputs: Vec<Output>,
}

impl Answer {
    /// The same in every release, unlike the hashes of the standard library.
    pub fn digest(body: &Body) -> u64 {
        use sha2::Digest;
        let digest = sha2::Sha256::digest(serde_json::to_vec(&StoredBody::of(body)).unwrap_or_default());
        digest.iter().take(8).fold(0, |number, byte| number << 8 | u64::from(*byte))
    }

    pub fn encode(digest: u64, outputs: &[Output]) -> String {
        serde_json::to_string(&(digest, outputs.iter().map(StoredOutput::of).collect::<Vec<_>>())).unwrap_or_default()
    }

    pub(super) fn decode(json: &str) -> Result<Answer> {
        let (digest, outputs): (u64, Vec<StoredOutput>) = serde_json::from_str(json).map_err(damaged)?;
        Ok(Answer { digest, outputs: outputs.into_iter().map(StoredOutput::into_output).collect::<Result<_>>()? })
    }
}
