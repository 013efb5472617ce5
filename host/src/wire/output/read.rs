//! Reads an output back, for a host that gets it through a pipe or over HTTP.

use crate::input::{Args, Atom};
use crate::output::{Kind, Note, Output, ProofStep, Reason, Subject, Version};
use crate::value::{Short, Text, Time, Value};
use crate::wire::input::{read_args, read_time};
use crate::wire::json::{Parsed, Reader};

/// Passes over keys that it does not know, since a later release or a command may add some.
pub(in crate::wire) fn read_output(text: &str) -> Parsed<Output> {
    let mut reader = Reader::with_room(text);
    let mut fields = Fields::default();
    reader.object(|reader, key| fields.read(reader, key))?;
    reader.finish()?;
    fields.into_output().map_err(|key| reader.error(format!("the output has no `{key}`")))
}

#[derive(Default)]
struct Fields {
    keys: Vec<Text>,
    kind: Option<Kind>,
    agent: Option<Text>,
    time: Option<Time>,
    version: Option<Version>,
    line: Option<u64>,
    id: u64,
    is_repair: bool,
    rule: Option<Text>,
    action: Option<Text>,
    args: Args,
    bindings: Option<Vec<(Text, Value)>>,
    why: Option<String>,
    rules: Vec<Text>,
    proof: Vec<ProofStep>,
    note: Note,
}

impl Fields {
    fn read(&mut self, reader: &mut Reader<'_>, key: &str) -> Parsed<()> {
        if self.keys.iter().any(|seen| seen.as_str() == key) {
            return Err(reader.error(format!("the key `{key}` is repeated")));
        }
        match key {
            "kind" => self.kind = Some(read_kind(reader)?),
            "agent" => self.agent = Some(reader.text()?),
            "time" => self.time = Some(read_time(reader)?),
            "version" => self.version = Some(read_version(reader)?),
            "line" => self.line = Some(read_count(reader)?),
            "id" => self.id = read_count(reader)?,
            "repair" => self.is_repair = reader.value()? != Value::Bool(false),
            "rule" => self.rule = Some(reader.text()?),
            "action" => self.action = Some(reader.text()?),
            "args" => read_args(reader, &mut self.args)?,
            "bindings" => self.bindings = Some(read_bindings(reader)?),
            "why" => self.why = Some(reader.string()?.into()),
            "rules" => self.rules = read_list(reader, |reader| reader.text())?,
            "proof" => self.proof = read_list(reader, read_proof_step)?,
            "ask" => self.note.ask = Some(reader.text()?),
            "by" => self.note.by = Some(reader.text()?),
            "part" => self.note.part = Some(read_count(reader)?),
            "withheld" => self.note.is_withheld = reader.value()? != Value::Bool(false),
            _ => return reader.value().map(drop),
        }
        self.keys.push(key.into());
        Ok(())
    }

    /// Fails with the key that is missing.
    fn into_output(self) -> Result<Output, &'static str> {
        let kind = self.kind.ok_or("kind")?;
        let subject = match (self.action, self.bindings) {
            (Some(name), _) => Subject::Action(Atom { name, args: self.args }),
            (None, Some(bindings)) => Subject::Instance {
                names: bindings.iter().map(|(name, _)| name.clone()).collect(),
                values: bindings.into_iter().map(|(_, value)| value).collect(),
                opened: None,
            },
            (None, None) => Subject::None,
        };
        Ok(Output {
            kind,
            id: self.id,
            is_decision: matches!(kind, Kind::Allowed | Kind::Denied) && !self.is_repair,
            agent: self.agent.ok_or("agent")?,
            time: self.time.ok_or("time")?,
            line: self.line,
            rule: self.rule,
            subject,
            reason: self.why.map(|why| Box::new(Reason { why, rules: self.rules, proof: self.proof })),
            note: self.note.unless_empty(),
            version: self.version.ok_or("version")?,
        })
    }
}

fn read_kind(reader: &mut Reader<'_>) -> Parsed<Kind> {
    let name = reader.text()?;
    let kind = Kind::ALL.iter().find(|kind| kind.name() == name.as_str());
    kind.copied().ok_or_else(|| reader.error(format!("{} is not a kind of output", Short(&name.into()))))
}

fn read_version(reader: &mut Reader<'_>) -> Parsed<Version> {
    let text = reader.text()?;
    Version::parse(&text).ok_or_else(|| reader.error(format!("{} is not a policy's version", Short(&text.into()))))
}

fn read_count<T: std::str::FromStr>(reader: &mut Reader<'_>) -> Parsed<T> {
    let (numeral, _) = reader.numeral()?;
    numeral.parse().map_err(|_| reader.error("expected a whole number that is not negative"))
}

fn read_list<T>(reader: &mut Reader<'_>, read: impl Fn(&mut Reader<'_>) -> Parsed<T>) -> Parsed<Vec<T>> {
    let mut items = Vec::new();
    reader.list(|reader| {
        items.push(read(reader)?);
        Ok(())
    })?;
    Ok(items)
}

/// Unlike a record, bindings keep their order.
fn read_bindings(reader: &mut Reader<'_>) -> Parsed<Vec<(Text, Value)>> {
    let mut bindings = Vec::new();
    reader.object(|reader, name| {
        bindings.push((name.into(), reader.value()?));
        Ok(())
    })?;
    Ok(bindings)
}

fn read_proof_step(reader: &mut Reader<'_>) -> Parsed<ProofStep> {
    let mut step = ProofStep { rule: Text::default(), file: Text::default(), line: 0, text: String::new() };
    reader.object(|reader, key| {
        match key {
            "rule" => step.rule = reader.text()?,
            "file" => step.file = reader.text()?,
            "line" => step.line = read_count(reader)?,
            "text" => step.text = reader.string()?.into(),
            _ => _ = reader.value()?,
        }
        Ok(())
    })?;
    Ok(step)
}
