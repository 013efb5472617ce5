//! Prints what a running engine has to say: as JSON for programs, and in a line for people.

use std::{fmt::Write, io};

use scruple::{Engine, Notice, Output, Reload};
use serde::Serialize;

use crate::print_diagnostics;
use crate::terminal::{Escaped, Palette, Style, print_to_stderr};

/// A notice as JSON, without its outputs.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum NoticeJson<'a> {
    Reloaded {
        version: &'a str,
        previous: &'a str,
        added: &'a [String],
        changed: &'a [String],
        removed: &'a [String],
        plugins: &'a [String],
        notes: &'a [String],
    },
    Unchanged {
        version: &'a str,
    },
    Error {
        why: String,
        version: &'a str,
    },
}

impl NoticeJson<'_> {
    /// `None` if the notice is only outputs.
    pub fn of(notice: &Notice) -> Option<NoticeJson<'_>> {
        match notice {
            Notice::Reloaded(Reload { version, previous, added, changed, removed, plugins, notes, .. }) => {
                Some(NoticeJson::Reloaded { version, previous, added, changed, removed, plugins, notes })
            }
            Notice::Unchanged { version, .. } => Some(NoticeJson::Unchanged { version }),
            Notice::ReloadRefused { version, .. } | Notice::TickFailed { version, .. } => {
                Some(NoticeJson::Error { why: Escaped(&notice.why()?).to_string(), version })
            }
            _ => None,
        }
    }
}

/// Appends whole lines of JSON, and none if nothing has changed.
pub fn write_notice(notice: &Notice, out: &mut String) {
    let head = NoticeJson::of(notice).filter(|head| !matches!(head, NoticeJson::Unchanged { .. }));
    if let Some(json) = head.and_then(|head| serde_json::to_string(&head).ok()) {
        out.push_str(&json);
        out.push('\n');
    }
    write_outputs(notice.outputs(), out);
}

/// Appends a line of JSON for each output.
pub fn write_outputs(outputs: &[Output], out: &mut String) {
    for output in outputs {
        output.write_json(out);
        out.push('\n');
    }
}

/// Says on standard error how a reload went, after the warnings and errors of the files.
pub(super) fn log_reload(engine: &Engine, notice: &Notice) {
    match notice {
        Notice::Reloaded(reload) => {
            print_diagnostics(engine.policy().warnings());
            log_reloaded(reload);
        }
        Notice::Unchanged { version, .. } => {
            log(Style::Faint, "unchanged", &format!("the files are version {version}"));
        }
        Notice::ReloadRefused { error, version, .. } => {
            print_diagnostics(error.diagnostics());
            log(Style::Bad, "error", &format!("the reload was refused, and version {version} stays"));
        }
        _ => {}
    }
}

/// Says on standard error what a reload changed.
pub(super) fn log_reloaded(reload: &Reload) {
    let Reload { version, added, changed, removed, plugins, notes, .. } = reload;
    let mut text = format!("version {version}");
    for (label, names) in [("added", added), ("changed", changed), ("removed", removed), ("plugins", plugins)] {
        if !names.is_empty() {
            _ = write!(text, "; {label} {}", names.join(", "));
        }
    }
    for note in notes {
        _ = write!(text, "; {note}");
    }
    log(Style::Good, "reloaded", &text);
}

fn log(style: Style, label: &str, text: &str) {
    print_to_stderr(format_args!("{}: {}", Palette::of(&io::stderr()).paint(style, label), Escaped(text)));
}
