//! What a running engine has to say, as JSON for programs and in a line for people.

use std::{fmt::Write, io};

use scruple::{Output, PolicyError, Reload};
use serde::Serialize;

use crate::terminal::{Escaped, Palette, Style, print_to_stderr};

pub enum Notice {
    Outputs(Vec<Output>),
    Reloaded(Reload),
    /// The files are those of the version in force.
    Unchanged {
        version: String,
    },
    /// An input line, a tick or a reload was refused, and `version` is in force.
    Error {
        line: Option<u64>,
        why: String,
        version: String,
    },
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Json<'a> {
    Reloaded {
        version: &'a str,
        previous: &'a str,
        added: &'a [String],
        changed: &'a [String],
        removed: &'a [String],
        plugins: &'a [String],
        notes: &'a [String],
    },
    Error {
        #[serde(skip_serializing_if = "Option::is_none")]
        line: Option<u64>,
        why: String,
        version: &'a str,
    },
}

impl Notice {
    pub(super) fn refusal(error: &PolicyError, version: String) -> Notice {
        let why = format!("the reload was refused, and version {version} stays: {error}").replace('\n', "; ");
        Notice::Error { line: None, why, version }
    }

    /// Appends whole lines of JSON, and none for `Unchanged`.
    pub fn write_json(&self, out: &mut String) {
        let (head, outputs): (_, &[Output]) = match self {
            Notice::Outputs(outputs) => (None, outputs),
            Notice::Reloaded(Reload {
                version, previous, added, changed, removed, plugins, notes, outputs, ..
            }) => (Some(Json::Reloaded { version, previous, added, changed, removed, plugins, notes }), outputs),
            Notice::Unchanged { .. } => (None, &[]),
            Notice::Error { line, why, version } => {
                (Some(Json::Error { line: *line, why: Escaped(why).to_string(), version }), &[])
            }
        };
        if let Some(json) = head.and_then(|head| serde_json::to_string(&head).ok()) {
            out.extend([&json, "\n"]);
        }
        for output in outputs {
            output.write_json(out);
            out.push('\n');
        }
    }

    /// Says on standard error how a reload went.
    pub(super) fn log_reload(&self) {
        let (style, label, text) = match self {
            Notice::Outputs(_) => return,
            Notice::Reloaded(reload) => (Style::Good, "reloaded", describe(reload)),
            Notice::Unchanged { version } => (Style::Faint, "unchanged", format!("the files are version {version}")),
            Notice::Error { version, .. } => {
                (Style::Bad, "error", format!("the reload was refused, and version {version} stays"))
            }
        };
        print_to_stderr(format_args!("{}: {}", Palette::of(&io::stderr()).paint(style, label), Escaped(&text)));
    }
}

fn describe(reload: &Reload) -> String {
    let Reload { version, added, changed, removed, plugins, notes, .. } = reload;
    let mut text = format!("version {version}");
    for (label, names) in [("added", added), ("changed", changed), ("removed", removed), ("plugins", plugins)] {
        if !names.is_empty() {
            _ = write!(text, "; {label} {}", names.join(", "));
        }
    }
    notes.iter().fold(text, |text, note| text + "; " + note)
}
