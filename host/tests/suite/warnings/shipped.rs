//! No policy in the repository gets a warning, as it loads, from its scenarios or on its trace.

use std::fs;

use crate::support::{entries, run, scruple};

#[test]
fn no_shipped_policy_gets_a_warning() {
    let mut checked = 0;
    let mut failures = String::new();
    let folders = ["policies", "examples", "tests/cases"].into_iter().flat_map(entries);
    for folder in folders.filter(|folder| folder.join("policy.toml").exists()) {
        let flags = fs::read_to_string(folder.join("flags")).unwrap_or_default();
        let has = |ending: &str| {
            fs::read_dir(&folder).unwrap().any(|file| file.unwrap().path().to_string_lossy().ends_with(ending))
        };
        let mut commands = vec![match has("trace.jsonl") {
            true => ["replay", ".", "trace.jsonl"].into_iter().chain(flags.split_whitespace()).collect(),
            false => vec!["check"],
        }];
        commands.extend(has(".test.toml").then(|| vec!["test"]));
        for command in commands {
            let ran = run(scruple(&folder).args(&command).arg("--strict"));
            if !matches!(ran.status, Some(0 | 1)) {
                failures += &format!("{} {command:?}:\n{}\n", folder.display(), ran.stderr);
            }
            checked += 1;
        }
    }
    assert!(failures.is_empty(), "{failures}");
    assert!(checked > 25, "only {checked} were checked");
}
