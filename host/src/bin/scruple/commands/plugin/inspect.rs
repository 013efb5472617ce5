//! `scruple plugin inspect`: what a component offers and asks for, before a policy trusts it.

use std::{fmt::Write, path::PathBuf};

use crate::terminal::{Escaped, counted};
use crate::{Failure, Verdict, print};

/// Show a plugin's functions, imports and hash
#[derive(clap::Args)]
pub struct Inspect {
    /// The .wasm component, or a standard plugin: builtin:shell, builtin:secrets or builtin:sql
    file: PathBuf,
    /// The plugin's settings, if it does not start without them
    #[arg(long, value_name = "JSON", default_value = "{}")]
    settings: String,
}

impl Inspect {
    pub(super) fn run(self) -> Result<Verdict, Failure> {
        let plugin = super::load(&self.file, &self.settings)?;
        let mut text = String::from("functions\n");
        for function in plugin.functions() {
            _ = write!(text, "  {} {}: ", function.kind, Escaped(&function.name));
            text += &counted(function.inputs as u64, "input");
            if function.outputs > 0 {
                _ = write!(text, ", {}", counted(function.outputs as u64, "output"));
            }
            if !function.doc.trim().is_empty() {
                _ = write!(text, "\n    {}", Escaped(function.doc.trim()));
            }
            text.push('\n');
        }
        text += "imports\n";
        for import in plugin.imports() {
            _ = writeln!(text, "  {}", Escaped(&import));
        }
        print(&format!("{text}sha256 {}\n", plugin.sha256()))?;
        Ok(Verdict::Clean)
    }
}
