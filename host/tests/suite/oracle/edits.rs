//! Edits that nobody would make: one generated policy becomes another, whose rules have the same names.
//!
//! No evaluator says what should follow. But the preview must foretell the reload, an edited rule must not lose an
//! instance or a block in silence, and what is carried must go on alike in memory and from a snapshot.

use std::sync::LazyLock;

use scruple::{Engine, Input, Options, Output, Policy, StateFile};

use super::ask_ids::AskIds;
use super::compare::{KEEPS_PROBE_COMPILED, Outcome, Reply, canonical, components};
use super::{DEFAULT_RUNS, ast};
use crate::support::folder;

const CASES: usize = 120;

fn load(policy: &ast::Policy, declarations: &str, on_edit: &str) -> Policy {
    let manifest = policy.manifest().unwrap_or_else(|| "[policy]\n".into());
    let manifest = manifest.replacen("[policy]\n", &format!("[policy]\non_edit = '{on_edit}'\n"), 1);
    let mut files = vec![("policy.toml", manifest.into_bytes()), ("a.rules", format!("{declarations}{policy}").into())];
    files.extend(policy.fact_file());
    if !policy.plugins.is_empty() {
        LazyLock::force(&KEEPS_PROBE_COMPILED);
        files.extend(components());
    }
    Policy::load(folder(&files).path()).unwrap()
}

fn reply(outputs: Option<Vec<Output>>) -> Reply {
    canonical(&outputs.map(|outputs| outputs.iter().map(Outcome::from).collect()))
}

#[test]
fn whatever_the_edit_an_agent_stays_whole() {
    let runs = DEFAULT_RUNS.iter().filter(|run| run.is_complete() && !run.case.policy.rules.is_empty());
    let cases: Vec<_> = runs.take(CASES + 1).map(|run| &run.case).collect();
    let mut refused = 0;
    let mut moved = 0;
    for (number, pair) in cases.windows(2).enumerate() {
        // Every third keeps its rules, and has its arguments reordered.
        let is_reordered = number % 3 == 0;
        let edited = &pair[usize::from(!is_reordered)].policy;
        let declared = edited.declarations();
        let declared = if is_reordered { declared.replace("(a, b)", "(b, a)") } else { declared };
        let forced = load(edited, &declared, "force");
        let story = format!("from\n{}\nto\n{edited}", pair[0]);

        let files = tempfile::tempdir().unwrap();
        let path = files.path().join("state.db");
        let first = load(&pair[0].policy, &pair[0].policy.declarations(), "keep");
        let in_memory = Engine::new(first.clone());
        let stored = Engine::open(first, Options::new(), &path).unwrap().0;
        let (before, after) = pair[0].trace.split_at(pair[0].trace.len() / 2);
        let mut ids = AskIds::default();
        let mut submit_to_both = |other: &Engine, line: &ast::Line| {
            let json = ids.json(line);
            let submit = |engine: &Engine| reply(Input::from_json(&json).and_then(|input| engine.submit(input)).ok());
            let expected = submit(&in_memory);
            assert_eq!(submit(other), expected, "at {line} {story}");
            ids.note(expected.iter().flatten().filter_map(|outcome| outcome.ask.as_deref()));
        };
        for line in before {
            submit_to_both(&stored, line);
        }

        let preview = StateFile::open(&path).unwrap().preview(&load(edited, &declared, "keep")).unwrap();
        let outputs = in_memory.reload(forced.clone()).unwrap().outputs;
        assert_eq!(preview.output_counts.values().sum::<usize>(), outputs.len(), "{story}");
        for row in preview.rows.iter().filter(|row| preview.changed.contains(&row.name.to_string())) {
            let is_said = outputs.iter().any(|output| output.rule() == Some(&row.name));
            assert!(row.dropped == 0 || row.state == "matches" || is_said, "{row:?} {story}");
            moved += row.moved;
        }
        refused += usize::from(preview.obstacles > 0);
        assert_eq!(reply(Some(stored.reload(forced.clone()).unwrap().outputs)), reply(Some(outputs)), "{story}");
        drop(stored);
        let restarted = Engine::open(forced, Options::new(), &path).unwrap().0;
        for line in after {
            submit_to_both(&restarted, line);
        }
    }
    assert!(refused >= 5 && moved >= 20, "only {refused} edits are refused, and {moved} rows move");
}
