//! Whatever edits an agent has been through, its image is accepted and holds all that a further edit needs.
//!
//! An image that a live agent writes and that is then refused would lock that agent out for good.

use std::panic::catch_unwind;

use super::ast::Body;
use super::generate::edit::{Editor, Version};
use super::player::{Player, load, try_load};
use super::seeds;
use crate::{Input, Policy, Time};

const SEEDS: u64 = 60;
const MOST_INPUTS: usize = 40;

/// One for each twin. They share no plugin, or the crashes of one would back off the calls of the other.
fn load_twice(version: &Version) -> Option<[Policy; 2]> {
    let load = || try_load(&version.manifest(), &version.rules(), version.policy.fact_file()).ok();
    let first = load()?;
    let second = if version.policy.plugins.is_empty() { first.clone() } else { load()? };
    Some([first, second])
}

/// Restores one twin before and after every edit, and gives how many edits were taken.
fn play(seed: u64) -> usize {
    let (mut editor, mut version, trace) = Editor::new(seed);
    version.work = version.work.min(3000);
    let [mut steady, mut restored] = load_twice(&version).unwrap().map(Player::new);
    let start = trace.iter().find_map(|line| line.time).unwrap_or(0);
    for twin in [&mut steady, &mut restored] {
        twin.agent = crate::monitor::Agent::new("twin".into(), Time(start), twin.program());
    }
    let mut edits = 0;
    for line in trace.iter().filter(|line| !matches!(line.body, Body::End)).take(MOST_INPUTS) {
        let Ok(input) = Input::from_json(&version.shapes.line(line).to_string()) else { continue };
        let step = steady.take(&input, None);
        assert_eq!(format!("{:?}", restored.take(&input, None)), format!("{step:?}"), "at {line}");
        if !editor.chance(25) {
            continue;
        }
        let next = editor.edit(&version);
        let Some([first, second]) = load_twice(&next) else { continue };
        restore(&mut restored, &steady);
        let outputs = steady.reload(first);
        assert_eq!(format!("{:?}", restored.reload(second)), format!("{outputs:?}"), "at an edit after {line}");
        if outputs.is_some() {
            version = next;
            edits += 1;
            restore(&mut restored, &steady);
        }
    }
    restore(&mut restored, &steady);
    edits
}

#[track_caller]
fn restore(restored: &mut Player, steady: &Player) {
    let image = restored.image();
    assert_eq!(image, steady.image());
    assert!(restored.restore(&image), "this image is refused: {image}");
}

/// Two rows share a small record in memory, and no longer do once they are restored.
#[test]
fn a_restored_agent_does_the_same_work_on_a_value_that_two_rows_hold() {
    let rules = "event keep(x). event go. fact held(n -> x).
        rule copy after keep(X) never: X == X on violated assert held(1, X); assert held(2, X).
        rule each for past go, held(_, X) always: X != 0.";
    let [mut steady, mut restored] = [(); 2].map(|()| Player::new(load("", rules)));
    let keep = Input::from_json(r#"{"event": "keep", "args": [{"a": 1, "b": 2, "c": 3, "d": 4}]}"#).unwrap();
    steady.take(&keep, None);
    restored.take(&keep, None);
    restore(&mut restored, &steady);
    let go = Input::event("go", ());
    assert_eq!(restored.take(&go, None).work_left, steady.take(&go, None).work_left);
}

#[test]
fn an_edited_agent_is_restored_exactly() {
    let mut edits = 0;
    let mut failed = Vec::new();
    for seed in seeds(SEEDS) {
        match catch_unwind(|| play(seed)) {
            Ok(taken) => edits += taken,
            Err(_) => {
                println!("==== that was seed {seed}\n");
                failed.push(seed);
            }
        }
    }
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
    assert!(edits >= seeds(SEEDS).count(), "only {edits} edits");
}
