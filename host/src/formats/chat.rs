//! Turns chat messages, in OpenAI's and Anthropic's forms, into inputs.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Options;
use super::buffer::line_breaks;
use super::error::{LineError, quoted};
use super::format::{AnyParser, Parser};
use super::items::{Item, MAX_BYTES};
use super::source::Source;
use crate::input::Input;
use crate::policy::Policy;
use crate::tools::{Call, Outcome};
use crate::value::Text;
use crate::wire::json::{parse_mended, replace_tokens};

/// A message or a conversation has at least one of these.
pub(super) const KEYS: &[&str] = &["role", "messages", "traj", "type"];
/// What remembering a call costs, apart from its text.
const CALL_BYTES: usize = 256;

/// What Python writes for floats that JSON lacks, each with a numeral that stands for it while an item is taken apart.
/// Like the word, the numeral is null in a result, and garbles the arguments of a call.
const NOT_FINITE: [(&str, &str); 3] = [("NaN", "1e99999"), ("Infinity", "2e99999"), ("-Infinity", "-2e99999")];

fn with_numerals(json: &str) -> Cow<'_, str> {
    replace_tokens(json, |token| {
        NOT_FINITE.iter().find(|(word, _)| *word == token).map(|(_, numeral)| (*numeral).into())
    })
}

fn with_words(json: &str) -> Cow<'_, str> {
    replace_tokens(json, |token| {
        NOT_FINITE.iter().find(|(_, numeral)| *numeral == token).map(|(word, _)| (*word).into())
    })
}

type Raw<'a> = Option<&'a RawValue>;

/// A conversation, a message, a part of its content or a call. The forms share most of their keys.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Object<'a> {
    #[serde(alias = "traj")]
    messages: Raw<'a>,
    role: Raw<'a>,
    r#type: Raw<'a>,
    content: Raw<'a>,
    text: Raw<'a>,
    refusal: Raw<'a>,
    tool_calls: Raw<'a>,
    function_call: Raw<'a>,
    #[serde(alias = "custom")]
    function: Raw<'a>,
    name: Raw<'a>,
    arguments: Raw<'a>,
    input: Raw<'a>,
    output: Raw<'a>,
    id: Raw<'a>,
    #[serde(alias = "tool_call_id", alias = "tool_use_id")]
    call_id: Raw<'a>,
    is_error: Raw<'a>,
    status: Raw<'a>,
}

impl<'a> Object<'a> {
    fn of(text: &'a str) -> Result<Object<'a>, String> {
        if !text.starts_with('{') {
            return Err(format!("expected a JSON object, found {}", quoted(text)));
        }
        serde_json::from_str(text).map_err(|error| cause(&error))
    }

    fn kind(&self) -> String {
        self.r#type.and_then(|kind| string(kind).ok()).unwrap_or_default()
    }

    fn is_call(&self) -> bool {
        let kind = self.kind();
        kind.ends_with("tool_use") || kind.ends_with("_call")
    }

    fn is_result(&self) -> bool {
        let kind = self.kind();
        kind.ends_with("tool_result") || kind.ends_with("_call_output")
    }

    /// What ties a result to its call. The oldest form has only the tool's name.
    fn key(&self) -> String {
        self.call_id.or(self.id).or(self.name).map(text_or_json).unwrap_or_default()
    }
}

/// Whether this item is a message or a conversation. One that is no object can only be a list of messages.
pub(super) fn fits(item: &str) -> bool {
    Object::of(item).map_or(true, |object| object.messages.or(object.role).or(object.r#type).is_some())
}

pub(super) fn start(options: &Options) -> AnyParser {
    let has_fields = |name| {
        let declaration = options.policy.as_ref().and_then(|policy| Policy::declaration(policy, name));
        declaration.is_some_and(|declaration| declaration.has_fields())
    };
    AnyParser::boxed(Chat {
        result_has_fields: has_fields("result"),
        failure_has_fields: has_fields("failure"),
        ..Chat::default()
    })
}

/// A call whose result has not come yet.
struct OpenCall {
    call: Call,
    /// The position of the message that made it.
    message: u64,
    bytes: usize,
}

/// Reads one conversation after another. Each is an agent, named by its position in the file.
#[derive(Default)]
struct Chat {
    /// How the policy declares the two events.
    result_has_fields: bool,
    failure_has_fields: bool,
    conversations: u64,
    /// The top-level list whose messages make up the current conversation, if they stand by themselves.
    list: Option<u64>,
    /// The conversation, and the position and line of the message, that are being read.
    agent: Text,
    message: u64,
    line: u64,
    /// By their [`key`](Object::key), which calls of one message may share.
    unanswered: HashMap<String, VecDeque<OpenCall>>,
    unanswered_bytes: usize,
    /// The inputs of the last item that are still to be given, each with the position of its message.
    ready: VecDeque<(Input, u64)>,
    /// That position for the last input that was given.
    given_message: Option<u64>,
}

impl Parser for Chat {
    fn next(&mut self, source: &mut Source) -> Result<Option<Input>, LineError> {
        loop {
            if let Some((input, message)) = self.ready.pop_front() {
                self.given_message = Some(message);
                return Ok(Some(input));
            }
            let Some(item) = source.next_item()? else { return Ok(None) };
            self.read(&item)?;
        }
    }

    fn message(&self) -> Option<u64> {
        self.given_message
    }
}

impl Chat {
    /// Reads a whole conversation, or one message that stands by itself.
    fn read(&mut self, item: &Item<'_>) -> Result<(), LineError> {
        let invalid = |error: serde_json::Error| {
            LineError::at(item.line + error.line().saturating_sub(1) as u64, format!("invalid JSON: {}", cause(&error)))
        };
        let whole: &RawValue = match serde_json::from_str(item.text) {
            Ok(whole) => whole,
            Err(error) => match with_numerals(item.text) {
                Cow::Owned(text) => return self.read(&Item { text: &text, ..*item }),
                Cow::Borrowed(_) => return Err(invalid(error)),
            },
        };
        let at_item = |why| LineError::at(item.line, why);
        let held =
            if item.text.starts_with('[') { Some(whole) } else { Object::of(item.text).map_err(at_item)?.messages };
        self.line = item.line;
        let Some(messages) = held else {
            if self.list != Some(item.lists) {
                self.begin(Some(item.lists));
            }
            return self.take(whole);
        };
        self.begin(None);
        let mut counted = 0;
        for message in list(messages, "messages").map_err(at_item)? {
            let offset = message.get().as_ptr().addr() - item.text.as_ptr().addr();
            self.line += line_breaks(&item.text.as_bytes()[counted..offset]);
            counted = offset;
            self.take(message)?;
        }
        Ok(())
    }

    /// Starts the next conversation.
    fn begin(&mut self, list: Option<u64>) {
        self.agent = self.conversations.to_string().into();
        self.list = list;
        self.message = 0;
        self.conversations += 1;
        self.unanswered = HashMap::new();
        self.unanswered_bytes = 0;
    }

    fn take(&mut self, message: &RawValue) -> Result<(), LineError> {
        let outcome = Object::of(message.get()).and_then(|message| self.translate(&message));
        outcome.map_err(|why| {
            LineError::at(self.line, format!("conversation {}, message {}: {why}", self.agent.as_str(), self.message))
        })?;
        self.message += 1;
        Ok(())
    }

    fn translate(&mut self, message: &Object<'_>) -> Result<(), String> {
        let is_user = match message.role.map(string).transpose()?.map(|role| role.trim().to_lowercase()).as_deref() {
            Some("user" | "human") => true,
            Some("assistant" | "ai") => false,
            Some("system" | "developer") => return Ok(()),
            Some("tool" | "function") => return self.result(message),
            Some(role) => return Err(format!("the role {} is not user, assistant, tool or system", quoted(role))),
            None if message.is_call() => return self.call(message),
            None if message.is_result() => return self.result(message),
            None if message.kind() == "reasoning" => return Ok(()),
            None => return Err("it has no `role`, and holds no `messages` or `traj`".into()),
        };
        let (text, parts) = content(message.content.or(message.refusal))?;
        if !is_user && !text.is_empty() {
            self.push(Input::event("agent_message", [text.as_str()]));
        }
        for part in &parts {
            if part.is_call() {
                self.call(part)?;
            } else if part.is_result() {
                self.result(part)?;
            }
        }
        // Tools' answers come in the user's name, but the user has not spoken.
        if is_user && !(text.is_empty() && parts.iter().any(Object::is_result)) {
            self.push(Input::event("user_message", [text]));
        }
        let calls = message.tool_calls.map(|calls| list(calls, "tool_calls")).transpose()?.unwrap_or_default();
        for call in calls.into_iter().chain(message.function_call) {
            self.call(&Object::of(call.get())?)?;
        }
        Ok(())
    }

    fn call(&mut self, call: &Object<'_>) -> Result<(), String> {
        let inner = call.function.map(|function| Object::of(function.get())).transpose()?;
        let function = inner.as_ref().unwrap_or(call);
        let tool = string(function.name.ok_or("a tool call has no `name`")?)?;
        let args = function.arguments.or(function.input).map_or_else(|| "{}".into(), text_or_json);
        let key = if call.call_id.or(call.id).is_some() { call.key() } else { function.key() };
        let bytes = CALL_BYTES + key.len() + tool.len() + args.len();
        let call = Call::from_json(tool, &args);
        self.push(call.attempt());
        let same = self.unanswered.entry(key).or_default();
        // An id that a later message uses again no longer means the earlier call.
        while let Some(earlier) = same.pop_front_if(|earlier| earlier.message != self.message) {
            self.unanswered_bytes -= earlier.bytes;
        }
        same.push_back(OpenCall { call, message: self.message, bytes });
        self.unanswered_bytes += bytes;
        if self.unanswered_bytes > MAX_BYTES {
            return Err(format!("over {} MiB of tool calls have had no result", MAX_BYTES >> 20));
        }
        Ok(())
    }

    fn result(&mut self, result: &Object<'_>) -> Result<(), String> {
        let key = result.key();
        let no_call = || format!("the result for {} answers no open tool call", quoted(&key));
        let same = self.unanswered.get_mut(&key).ok_or_else(no_call)?;
        // Among calls of one message that share an id, a result may name its tool.
        let name = result.name.map(text_or_json);
        let named = same.iter().take(64).position(|open| Some(open.call.tool()) == name.as_deref());
        let open = same.remove(named.unwrap_or(0)).ok_or_else(no_call)?;
        if same.is_empty() {
            self.unanswered.remove(&key);
        }
        self.unanswered_bytes -= open.bytes;
        let is = |field: Raw<'_>, json| field.is_some_and(|field| field.get() == json);
        let has_failed = is(result.is_error, "true") || is(result.status, "\"error\"");
        let has_fields = if has_failed { self.failure_has_fields } else { self.result_has_fields };
        let text = result.content.or(result.output).map(|output| output_text(output, has_fields)).unwrap_or_default();
        self.push(match (has_failed, has_fields) {
            (true, true) => open.call.failed(&text, None),
            (true, false) => open.call.ended(Outcome::Failure(text.into())),
            (false, true) => open.call.answered(&text, None),
            (false, false) => open.call.ended(Outcome::from_text(&text)),
        });
        Ok(())
    }

    fn push(&mut self, input: Input) {
        let input = input.agent(self.agent.clone()).line(self.line);
        self.ready.push_back((input, self.message));
    }
}

/// The text of some content, and those of its parts that are calls or results.
fn content(content: Raw<'_>) -> Result<(String, Vec<Object<'_>>), String> {
    let mut texts = Vec::new();
    let mut parts = Vec::new();
    let items = match content {
        None => Vec::new(),
        Some(content) if content.get().starts_with('[') => list(content, "content")?,
        Some(content) => vec![content],
    };
    for item in items {
        if item.get().starts_with('"') {
            texts.push(string(item)?);
            continue;
        }
        let part = Object::of(item.get())?;
        texts.extend(part.text.or(part.refusal).map(string).transpose()?);
        if part.is_call() || part.is_result() {
            parts.push(part);
        }
    }
    Ok((texts.join("\n"), parts))
}

/// A tool's output is text, content in parts, or JSON of its own. If it is to be `whole`, a part that is neither text nor
/// a picture or sound, such as a document or a search result, is given as its JSON.
fn output_text(output: &RawValue, whole: bool) -> String {
    let kind = |part: &RawValue| Object::of(part.get()).map(|part| part.kind()).unwrap_or_default();
    let shown = |raw: &RawValue| match parse_text(raw) {
        Some(text) => text,
        None => with_words(raw.get()).into(),
    };
    let parts = list(output, "content").unwrap_or_default();
    if !parts.iter().any(|part| kind(part).ends_with("text")) {
        return shown(output);
    }
    let mut texts = Vec::new();
    for part in parts {
        let object = Object::of(part.get()).ok();
        match object.as_ref().and_then(|object| object.text.or(object.refusal)) {
            Some(text) if text.get().starts_with('"') => texts.push(shown(text)),
            None if part.get().starts_with('"') => texts.push(shown(part)),
            None if object.is_some() => {
                let is_media = ["image", "audio"].iter().any(|media| kind(part).contains(media));
                texts.extend((whole && !is_media).then(|| shown(part)));
            }
            _ => return shown(output),
        }
    }
    texts.join("\n")
}

/// Text in a result, which may have been cut in the middle of a surrogate pair.
fn parse_text(raw: &RawValue) -> Option<String> {
    let text = raw.get().starts_with('"').then(|| parse_mended(raw.get()))??;
    text.as_str().map(String::from)
}

fn list<'a>(raw: &'a RawValue, key: &str) -> Result<Vec<&'a RawValue>, String> {
    serde_json::from_str(raw.get()).map_err(|_| format!("`{key}` is not a list"))
}

fn string(raw: &RawValue) -> Result<String, String> {
    serde_json::from_str(raw.get()).map_err(|_| format!("expected text, found {}", quoted(raw.get())))
}

fn text_or_json(raw: &RawValue) -> String {
    string(raw).unwrap_or_else(|_| with_words(raw.get()).into())
}

/// Without the position, which counts from the start of the item and not of the file.
fn cause(error: &serde_json::Error) -> String {
    let text = error.to_string();
    text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause).into()
}
