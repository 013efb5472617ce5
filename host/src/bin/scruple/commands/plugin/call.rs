//! `scruple plugin call`: tries one function, with no rules to write.

use std::path::{Path, PathBuf};

use scruple::{Input, Value};

use crate::terminal::{Escaped, print_to_stderr};
use crate::trace::{self, Flags};
use crate::{Failure, Verdict, print};

/// Call one function of a plugin, and print its result as JSON
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the call gave a result; 1 it failed; 2 the plugin or the input is unusable.")]
pub struct Call {
    /// The .wasm component, or a standard plugin: builtin:shell, builtin:secrets or builtin:sql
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
            Value::from_json(text).map_err(|error| {
                Failure::Unusable(format!("argument {position} is not JSON: {error}; write text as '\"hello\"'"))
            })
        };
        let args = (1..).zip(&self.args).map(argument).collect::<Result<Vec<_>, _>>()?;
        let state = self.state.as_deref().map_or(Ok(Vec::new()), read_state)?;
        match super::load(&self.file, &self.settings)?.call(&self.function, &args, &state) {
            Ok(result) => {
                let json = serde_json::to_string(&result).map_err(|error| Failure::Unusable(error.to_string()))?;
                // JSON reads the escapes back as the same characters.
                print(&format!("{}\n", Escaped(&json)))?;
                Ok(Verdict::Clean)
            }
            Err(error) => {
                print_to_stderr(format_args!("error: {}", Escaped(&error.to_string())));
                Ok(Verdict::Faults)
            }
        }
    }
}

fn read_state(path: &Path) -> Result<Vec<Input>, Failure> {
    let (reader, _) = trace::open(path, &Flags::default(), None)?;
    Ok(reader.collect::<Result<_, _>>()?)
}
