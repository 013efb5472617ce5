//! Lets a client's line go further only if every server would read it as the gate does.

use std::collections::HashMap;

use scruple::{Record, Value};

use super::wire::{self, INVALID_PARAMS, INVALID_REQUEST, Id, Object, PARSE_ERROR, VERSION_KEY};
use crate::terminal::clipped;

const CALL: &str = "tools/call";
const ENVELOPE: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];
const PARAMS: [&str; 8] =
    ["name", "arguments", "_meta", "task", "taskId", "requestId", "requestState", "inputResponses"];

/// A line of the client's that has passed [`admit`].
pub struct Message<'a> {
    pub line: &'a str,
    /// Only a request has one here: the id of a response is the server's.
    pub id: Option<Id>,
    /// Empty in a response.
    pub method: String,
    pub params: Value,
}

impl Message<'_> {
    pub fn is_call(&self) -> bool {
        self.method == CALL
    }

    pub fn param(&self, name: &str) -> Option<&Value> {
        self.params.field(name).filter(|value| **value != Value::Null)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.param(name)?.as_str()
    }

    pub fn version(&self) -> Option<&str> {
        self.param("_meta")?.field(VERSION_KEY)?.as_str()
    }

    /// The tool and the arguments of a call.
    pub fn call(&self) -> Result<(&str, Record), String> {
        let tool = self.text("name").filter(|name| !name.contains(char::is_control));
        let tool = tool.ok_or("the tool's `name` must be text with no control characters")?;
        match self.param("arguments") {
            None => Ok((tool, Record::default())),
            Some(Value::Record(arguments)) => Ok((tool, arguments.clone())),
            Some(_) => Err("`arguments` must be an object".into()),
        }
    }
}

/// Why a line goes no further, as a JSON-RPC error.
pub struct Refusal {
    /// The requests to answer.
    pub ids: Vec<Id>,
    pub is_batch: bool,
    pub code: i32,
    pub why: String,
}

impl Refusal {
    pub fn new(id: Option<Id>, code: i32, why: impl Into<String>) -> Refusal {
        Refusal { ids: id.into_iter().collect(), is_batch: false, code, why: why.into() }
    }
}

pub fn admit(line: Result<&str, String>) -> Result<Message<'_>, Refusal> {
    let line = line.map_err(|why| Refusal::new(None, PARSE_ERROR, why))?;
    let request_id = |source| Some(Object::of(source)).filter(|object| object.raw("method").is_some())?.id();
    if let Some(batch) = wire::items(line) {
        let ids = batch.into_iter().filter_map(request_id).collect();
        let why = "a batch is not relayed".into();
        return Err(Refusal { ids, is_batch: true, code: INVALID_REQUEST, why });
    }
    let id = request_id(line);
    let refusal = |code, why: String| Refusal::new(id.clone(), code, why);
    let value = Value::from_json(line).map_err(|error| refusal(PARSE_ERROR, error.to_string()))?;
    let method = method_of(line, &value, id.is_some()).map_err(|why| refusal(INVALID_REQUEST, why))?.to_owned();
    let message = Message { line, id: id.clone(), method, params: value.field("params").cloned().unwrap_or_default() };
    if message.is_call() {
        each_record(&message.params, &mut distinct_keys).map_err(|why| refusal(INVALID_PARAMS, why))?;
    }
    Ok(message)
}

/// Checks the envelope, and gives the method, which is empty in a response.
fn method_of<'v>(line: &str, message: &'v Value, has_id: bool) -> Result<&'v str, String> {
    // JSON takes it for white space, and many readers for the end of a line.
    if line.contains('\r') {
        return Err("the line has a carriage return inside it".into());
    }
    let Value::Record(envelope) = message else { return Err("a message must be a JSON object".into()) };
    envelope.iter().try_for_each(|(key, _)| spelled_as(key, ENVELOPE))?;
    if let Some(Value::Record(params)) = envelope.get("params") {
        params.iter().try_for_each(|(key, _)| spelled_as(key, PARAMS))?;
    }
    let Some(method) = envelope.get("method") else {
        let is_response = envelope.get("result").or(envelope.get("error")).is_some();
        return if is_response { Ok("") } else { Err("the message has no `method`, `result` or `error`".into()) };
    };
    let method = method.as_str().ok_or("`method` must be text")?;
    spelled_as(method, [CALL])?;
    if !has_id && (method == CALL || envelope.get("id").is_some()) {
        return Err("a request needs an `id` that is text, or an integer below 2^53".into());
    }
    Ok(method)
}

/// What is left of a name for the most lenient reader: Go ignores case, and C stops at a zero byte.
fn folded(name: &str) -> String {
    let name = name.split('\0').next().unwrap_or_default().trim();
    name.chars().flat_map(char::to_uppercase).filter_map(|c| c.to_lowercase().next()).collect()
}

/// Refuses a name that is none of the `known`, but could be taken for one.
pub fn spelled_as<'k>(name: &str, known: impl IntoIterator<Item = &'k str> + Clone) -> Result<(), String> {
    if known.clone().into_iter().any(|known| known == name) {
        return Ok(());
    }
    let loose = folded(name);
    known.into_iter().find(|known| folded(known) == loose).map_or(Ok(()), |known| Err(mistakable(name, known)))
}

fn mistakable(one: &str, other: &str) -> String {
    format!("a server could take `{}` for `{}`", clipped(one, 80), clipped(other, 80))
}

fn distinct_keys(record: &Record) -> Result<(), String> {
    let mut seen = HashMap::new();
    for (key, _) in record.iter() {
        if let Some(twin) = seen.insert(folded(key), key) {
            return Err(mistakable(twin, key));
        }
    }
    Ok(())
}

/// Checks every record in `value`, at any depth.
pub fn each_record(value: &Value, check: &mut impl FnMut(&Record) -> Result<(), String>) -> Result<(), String> {
    match value {
        Value::List(items) => items.iter().try_for_each(|item| each_record(item, check)),
        Value::Record(record) => {
            check(record)?;
            record.iter().try_for_each(|(_, field)| each_record(field, check))
        }
        _ => Ok(()),
    }
}
