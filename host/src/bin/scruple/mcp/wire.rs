//! JSON-RPC as text. A message is looked into without being rebuilt, so that what is relayed keeps its bytes.

use std::{borrow::Borrow, collections::BTreeMap, fmt};

use serde::de::{Deserialize, Deserializer, Visitor};
use serde_json::{Value as Json, json, value::RawValue};

pub const PARSE_ERROR: i32 = -32700;
pub const INVALID_REQUEST: i32 = -32600;
pub const METHOD_NOT_FOUND: i32 = -32601;
pub const INVALID_PARAMS: i32 = -32602;
pub const INTERNAL_ERROR: i32 = -32603;

/// The key of `_meta` that marks a request of 2026-07-28 or later.
pub const VERSION_KEY: &str = "io.modelcontextprotocol/protocolVersion";

/// A JSON object, whose values are slices of its text. Anything else reads as one with no fields.
#[derive(Default)]
pub struct Object<'a> {
    pub source: &'a str,
    fields: BTreeMap<Key, &'a RawValue>,
}

impl<'a> Object<'a> {
    pub fn parse(source: &'a str) -> serde_json::Result<Object<'a>> {
        Ok(Object { source, fields: serde_json::from_str(source)? })
    }

    pub fn of(source: &'a str) -> Object<'a> {
        Object::parse(source).unwrap_or_default()
    }

    /// A field's JSON, unless it is absent or null.
    pub fn raw(&self, key: &str) -> Option<&'a str> {
        self.fields.get(key).map(|raw| raw.get()).filter(|raw| *raw != "null")
    }

    pub fn object(&self, key: &str) -> Object<'a> {
        self.raw(key).map(Object::of).unwrap_or_default()
    }

    pub fn text(&self, key: &str) -> Option<String> {
        serde_json::Deserializer::from_str(self.raw(key)?).deserialize_bytes(Lossy).ok()
    }

    pub fn id(&self) -> Option<Id> {
        Id::parse(self.raw("id")?)
    }
}

/// Servers that cut text short leave halves of surrogate pairs, which a `String` would refuse.
struct Lossy;

impl Visitor<'_> for Lossy {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<String, E> {
        let mut text = String::new();
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            // Such a half is three bytes, each invalid by itself, of which this is the first.
            if chunk.invalid().starts_with(&[0xED]) {
                text.push(char::REPLACEMENT_CHARACTER);
            }
        }
        Ok(text)
    }
}

/// A field's name. One odd name must not hide the other fields from the rules.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key(String);

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Key, D::Error> {
        source.deserialize_bytes(Lossy).map(Key)
    }
}

impl Borrow<str> for Key {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// The items of a JSON list.
pub fn items(source: &str) -> Option<Vec<&str>> {
    serde_json::from_str::<Vec<&RawValue>>(source).ok().map(|items| items.into_iter().map(RawValue::get).collect())
}

/// A request's id: `json` to answer with, and `key` to look it up by.
#[derive(Clone)]
pub struct Id {
    pub json: Json,
    /// The same for `7`, `7.0` and `"7"`, since some servers answer one with another.
    pub key: String,
}

impl Id {
    /// Text, or an integer that a server with only floats can give back.
    pub fn parse(source: &str) -> Option<Id> {
        let json: Json = serde_json::from_str(source).ok()?;
        let is_exact = |number: &f64| number.fract() == 0.0 && number.abs() < (1u64 << 53) as f64;
        let key =
            json.as_str().map(String::from).or_else(|| Some((json.as_f64().filter(is_exact)? as i64).to_string()))?;
        Some(Id { json, key })
    }
}

pub fn result(id: &Id, result: &Json) -> String {
    json!({"jsonrpc": "2.0", "id": id.json, "result": result}).to_string()
}

pub fn error(id: Option<&Id>, code: i32, message: &str) -> String {
    let mut response = json!({"jsonrpc": "2.0", "error": {"code": code, "message": message}});
    if let Some(id) = id {
        response["id"] = id.json.clone();
    }
    response.to_string()
}

/// A request of our own. It has a `version` where the protocol has no handshake.
pub fn request(id: &str, method: &str, mut params: Json, version: Option<&str>) -> String {
    if let Some(version) = version {
        params["_meta"] = json!({
            VERSION_KEY: version,
            "io.modelcontextprotocol/clientCapabilities": {},
            "io.modelcontextprotocol/clientInfo": identity(),
        });
    }
    json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params}).to_string()
}

pub fn identity() -> Json {
    json!({"name": "scruple", "version": env!("CARGO_PKG_VERSION")})
}

pub fn text_block(text: &str) -> Json {
    json!({"type": "text", "text": text})
}

/// A tool result that tells the model what went wrong. Versions before `resultType` let unknown fields pass.
pub fn tool_error(text: &str) -> Json {
    json!({"resultType": "complete", "isError": true, "content": [text_block(text)]})
}

/// `line` with `new` in place of `part`, which is a slice of it.
pub fn replace(line: &str, part: &str, new: &str) -> Option<String> {
    let start = part.as_ptr().addr().checked_sub(line.as_ptr().addr())?;
    Some([line.get(..start)?, new, line.get(start + part.len()..)?].concat())
}

/// `line` with these texts after the content of `result`, which is a slice of it.
pub fn append<'t>(line: &str, result: &Object<'_>, texts: impl Iterator<Item = &'t str>) -> Option<String> {
    let content = result.raw("content")?;
    let mut blocks: Vec<String> = items(content)?.into_iter().map(String::from).collect();
    blocks.extend(texts.map(|text| text_block(text).to_string()));
    replace(line, content, &format!("[{}]", blocks.join(",")))
}
