//! `scruple plugin call`: tries one function, with no rules to write.

use std::path::{Path, PathBuf};

use scruple::{Input, Value};
use serde_json::Value as Json;

use crate::terminal::{Escaped, print_to_stderr};
use crate::trace::{Flags, Trace};
use crate::{Failure, Verdict, print};

/// Call one function of a plugin, and print its result as JSON
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the call gave a result; 1 it failed; 2 the plugin or the input is unusable.")]
pub struct Call {
    /// The .wasm component
    file: PathBuf,
    /// The function's name
    function: String,
    /// Its arguments. Text needs its JSON quotes: '"hello"'
    #[arg(value_name = "JSON_ARG", allow_negative_numbers = true)]
    args: Vec<String>,
    /// The plugin's settings
    #[arg(long, value_name = "JSON", default_value = "{}")]
    settings: String,
    /// A trace whose facts and events the function may read, or - for standard input
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
}

impl Call {
    pub(super) fn run(self) -> Result<Verdict, Failure> {
        let argument = |(position, text): (usize, &String)| {
            serde_json::from_str(text).map(from_json).map_err(|error| {
                Failure::Unusable(format!("argument {position} is not JSON: {error}; write text as '\"hello\"'"))
            })
        };
        let args = (1..).zip(&self.args).map(argument).collect::<Result<Vec<_>, _>>()?;
        let state = self.state.as_deref().map_or(Ok(Vec::new()), read_state)?;
        match super::load(&self.file, &self.settings)?.call(&self.function, &args, &state) {
            // JSON reads the escapes back as the same characters.
            Ok(result) => print(&format!("{}\n", Escaped(&to_json(&result).to_string()))).map(|()| Verdict::Clean),
            Err(error) => {
                print_to_stderr(format_args!("error: {}", Escaped(&error.to_string())));
                Ok(Verdict::Faults)
            }
        }
    }
}

fn read_state(path: &Path) -> Result<Vec<Input>, Failure> {
    let mut trace = Trace::open(path, &Flags::default(), None)?;
    let mut inputs = Vec::new();
    while trace.read_more()? {
        while let Some(input) = trace.next_input()? {
            inputs.push(input);
        }
    }
    Ok(inputs)
}

fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => flag.into(),
        Json::Number(n) => n.as_i64().map(Value::Int).or(n.as_f64().map(Value::Float)).unwrap_or_default(),
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.into_iter().map(from_json).collect()),
        Json::Object(fields) => {
            Value::Record(fields.into_iter().map(|(name, field)| (name, from_json(field))).collect())
        }
    }
}

fn to_json(value: &Value) -> Json {
    let seconds = |nanos: i64| match nanos % 1_000_000_000 {
        0 => Json::from(nanos / 1_000_000_000),
        _ => Json::from(nanos as f64 / 1e9),
    };
    match value {
        Value::Bool(flag) => (*flag).into(),
        Value::Int(n) | Value::Steps(n) => (*n).into(),
        Value::Float(x) => (*x).into(),
        Value::Text(text) => text.as_str().into(),
        Value::Time(time) => seconds(time.as_nanos()),
        Value::Duration(nanos) => seconds(*nanos),
        Value::List(items) => items.iter().map(to_json).collect(),
        Value::Record(record) => record.iter().map(|(name, field)| (name.as_str(), to_json(field))).collect(),
        _ => Json::Null,
    }
}
