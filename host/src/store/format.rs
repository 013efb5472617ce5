//! The JSON of snapshots, answers, owed actions and policies, which is the same in every backend.
//!
//! The names of fields and variants here are in every state file. Change them only with a new format version.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::backend::StoredPolicy;
use super::journal::{self, StoredBody};
use super::{Result, damaged};
use crate::input::{Args, Body, Input, Place};
use crate::monitor::{Agent, AtomImage, Program};
use crate::output::{Kind, Note, Opened, OpenedImage, Output, ProofStep, Reason, Subject, Version};
use crate::policy::{Bundle, Policy};
use crate::value::{Text, Time, Tuple, Value};

/// An agent's snapshot.
pub(crate) fn encode_agent(agent: &Agent, program: &Program) -> Result<String> {
    agent.to_json(program).map_err(damaged)
}

/// `None` if the snapshot is whole, but does not fit the program.
pub(crate) fn decode_agent(name: &Text, json: &str, program: &Program) -> Result<Option<Agent>> {
    Agent::from_json(name.clone(), json, program).map_err(damaged)
}

pub(crate) fn encode_policy(policy: &Policy) -> StoredPolicy {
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<StoredNote>,
}

#[derive(Serialize, Deserialize)]
struct StoredNote {
    ask: Option<String>,
    by: Option<String>,
    part: Option<usize>,
    is_withheld: bool,
    changed: Vec<StoredPlace>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum StoredPlace {
    Column(usize),
    Field(String),
}

impl StoredNote {
    fn of(note: &Note) -> StoredNote {
        let place = |place: &Place| match place {
            Place::Column(column) => StoredPlace::Column(*column),
            Place::Field(name) => StoredPlace::Field(name.to_string()),
        };
        StoredNote {
            ask: note.ask.as_deref().map(String::from),
            by: note.by.as_deref().map(String::from),
            part: note.part,
            is_withheld: note.is_withheld,
            changed: note.changed.iter().map(place).collect(),
        }
    }

    fn into_note(self) -> Note {
        let place = |place| match place {
            StoredPlace::Column(column) => Place::Column(column),
            StoredPlace::Field(name) => Place::Field(name.into()),
        };
        Note {
            ask: self.ask.map(Text::from),
            by: self.by.map(Text::from),
            part: self.part,
            is_withheld: self.is_withheld,
            changed: self.changed.into_iter().map(place).collect(),
        }
    }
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
            note: output.note.as_deref().map(StoredNote::of),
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
            note: self.note.map(|note| note.into_note().into()),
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
    pub fn digest(body: &Body) -> u64 {
        journal::digest(&StoredBody::of(body))
    }

    /// A decision is kept without its arguments, and a rewrite with only those that rules set. A repeat brings the rest.
    pub(super) fn drop_arguments(output: &mut Output) {
        if let (true, Subject::Action(atom)) = (output.is_decision, &mut output.subject) {
            atom.args.values = Tuple::new();
        } else if let (Some(note), Subject::Action(atom)) = (&output.note, &mut output.subject)
            && !note.changed.is_empty()
        {
            let whole = atom.args.clone();
            atom.args.replace_each(|_| Value::Null);
            for place in &note.changed {
                atom.args.set(place, whole.get(place).cloned().unwrap_or_default());
            }
        }
    }

    /// The reverse of [`drop_arguments`](Self::drop_arguments), given the input that is repeated.
    pub fn restore_arguments(&mut self, input: &Input, program: &Program) {
        let parts: Vec<_> = input.parts().map(|(_, _, args)| args).collect();
        let mut last_form = input.attempted().map(|attempt| attempt.args.values.clone());
        for output in &mut self.outputs {
            let Subject::Action(atom) = &mut output.subject else { continue };
            if let Some(form) = last_form.take_if(|_| output.is_decision) {
                atom.args.values = form;
            } else if let Some(note) = output.note.as_ref().filter(|note| !note.changed.is_empty())
                && let Some(given) = parts.get(note.part.unwrap_or(0))
            {
                let mut form = Args { values: given.values.clone(), named: atom.args.named };
                for place in &note.changed {
                    form.set(place, atom.args.get(place).cloned().unwrap_or_default());
                }
                // After a reload the input may have another form, in which nothing would be masked.
                if note.changed.iter().all(|place| form.get(place).is_some()) {
                    atom.args = form;
                }
                last_form = Some(atom.args.values.clone());
            } else {
                continue;
            }
            program.write_times(atom);
        }
    }

    pub fn encode(digest: u64, outputs: &[Output]) -> String {
        serde_json::to_string(&(digest, outputs.iter().map(StoredOutput::of).collect::<Vec<_>>())).unwrap_or_default()
    }

    pub(super) fn decode(json: &str) -> Result<Answer> {
        let (digest, outputs): (u64, Vec<StoredOutput>) = serde_json::from_str(json).map_err(damaged)?;
        Ok(Answer { digest, outputs: outputs.into_iter().map(StoredOutput::into_output).collect::<Result<_>>()? })
    }
}
