//! Counts what the seeds really come to. Agreement says nothing of edits that find no state, or kills that find no work.

use std::collections::BTreeMap;
use std::path::Path;

use rusqlite::{Connection, OpenFlags};
use scruple::StateFile;

use super::script::{Edit, Request};

#[derive(Debug, Default)]
pub struct Reach(BTreeMap<String, usize>);

impl Reach {
    pub fn note(&mut self, what: &str) {
        *self.0.entry(what.into()).or_default() += 1;
    }

    pub fn count(&self, what: &str) -> usize {
        self.0.get(what).copied().unwrap_or_default()
    }

    /// Notes what an edit is about to do to a state file. The preview must foretell a refusal.
    pub fn note_edit(&mut self, path: &Path, edit: &Edit) {
        let preview = StateFile::open(path).unwrap().preview(&edit.files.policy).unwrap();
        assert_eq!(preview.refusals.is_empty(), edit.outcome.is_ok(), "the preview has {:?}", preview.refusals);
        if edit.outcome.is_err() {
            return self.note("refused edits");
        }
        self.note("edits");
        if edit.is_forced_after_refusal {
            self.note("forced edits");
        }
        for state in ["facts", "history", "instances", "matches", "blocks"] {
            if preview.rows.iter().any(|row| row.state == state && row.moved > 0) {
                self.note(&format!("edits that move {state}"));
            }
        }
    }

    /// Notes what an input that is sent again after a restart had led to.
    pub fn note_repeat(&mut self, request: &Request) {
        if request.ask().is_some() {
            self.note(if request.is_answer { "repeats of an answer" } else { "repeats of an ask" });
        }
        if request.is_rewritten() {
            self.note("repeats of a rewrite");
        }
    }

    /// Notes what an engine that has just started has to rebuild its agents from.
    pub fn note_start(&mut self, path: &Path) {
        let file = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
        self.note("starts");
        for (what, rows) in [
            ("starts from plugin calls", "journal WHERE entry LIKE '%\"calls\":%'"),
            ("starts from a snapshot and a journal", "journal JOIN snapshots USING (agent)"),
        ] {
            if file.query_row(&format!("SELECT EXISTS (SELECT 1 FROM {rows})"), [], |row| row.get(0)).unwrap() {
                self.note(what);
            }
        }
    }
}
