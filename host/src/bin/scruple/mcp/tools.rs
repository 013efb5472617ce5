//! What a server says of its tools.

use std::collections::{BTreeMap, BTreeSet};

use scruple::Record;
use serde_json::{Value as Json, json};

use super::guard::{each_record, spelled_as};
use super::wire::{Object, items};

const MAX_PAGES: usize = 1000;

pub struct Tool {
    pub description: String,
    /// Its arguments, each with whether it is required.
    pub fields: BTreeMap<String, bool>,
    /// The properties that its schema names inside its arguments, at any depth.
    keys: BTreeSet<String>,
}

#[derive(Default)]
pub struct Tools {
    pub by_name: BTreeMap<String, Tool>,
    pages: usize,
}

impl Tools {
    /// Adds a result of `tools/list`, and gives the parameters that ask for the next page, if there is one.
    pub fn add_page(&mut self, result: &Object<'_>) -> Result<Option<Json>, String> {
        let listed = result.raw("tools").and_then(items).ok_or("the server's answer has no list of tools")?;
        for tool in listed.into_iter().map(Object::of) {
            let Some(name) = tool.text("name") else { continue };
            let schema: Json =
                tool.raw("inputSchema").and_then(|raw| serde_json::from_str(raw).ok()).unwrap_or_default();
            let mut fields: BTreeMap<_, _> = properties(&schema).map(|name| (name, false)).collect();
            let required = schema["required"].as_array().into_iter().flatten().filter_map(Json::as_str);
            fields.extend(required.map(|name| (name.into(), true)));
            let mut keys = BTreeSet::new();
            for (_, part) in schema.as_object().into_iter().flatten() {
                gather_keys(part, &mut keys);
            }
            self.by_name.insert(name, Tool { description: tool.text("description").unwrap_or_default(), fields, keys });
        }
        self.pages += 1;
        match result.text("nextCursor") {
            Some(_) if self.pages >= MAX_PAGES => Err(format!("the server's list has more than {MAX_PAGES} pages")),
            cursor => Ok(cursor.map(|cursor| json!({"cursor": cursor}))),
        }
    }

    /// Refuses a call that a rule would miss for its spelling, though the server might not.
    pub(super) fn check_spelling(&self, name: &str, arguments: &Record) -> Result<(), String> {
        let Some(tool) = self.by_name.get(name) else {
            return spelled_as(name, self.by_name.keys().map(String::as_str));
        };
        let check = |record: &Record, known: &[&str]| {
            record.iter().try_for_each(|(key, _)| spelled_as(key, known.iter().copied()))
        };
        check(arguments, &tool.fields.keys().map(String::as_str).collect::<Vec<_>>())?;
        let keys: Vec<_> = tool.keys.iter().map(String::as_str).collect();
        arguments.iter().try_for_each(|(_, value)| each_record(value, &mut |record| check(record, &keys)))
    }
}

fn properties(schema: &Json) -> impl Iterator<Item = String> {
    schema["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned())
}

fn gather_keys(schema: &Json, keys: &mut BTreeSet<String>) {
    keys.extend(properties(schema));
    match schema {
        Json::Array(items) => {
            for item in items {
                gather_keys(item, keys);
            }
        }
        Json::Object(fields) => {
            for field in fields.values() {
                gather_keys(field, keys);
            }
        }
        _ => {}
    }
}
