//! Keeps the manual true, by running the fenced blocks of `README.md`, `policies/README.md` and `docs/`.
//!
//! | Fence | What is checked |
//! |---|---|
//! | `console` | Each `$ scruple …` or `$ cargo run -- …` prints what follows it. A line of `...` stands for any lines |
//! | `sh` | Each such command, with no `$`, exits with 0 or 1 |
//! | `rules` | It loads with no warning, or is an excerpt of a policy in `policies/` |
//! | `rules refused` | It does not load |
//! | `jsonl` | Each line is an input or an output |
//!
//! A fence with `file=NAME` is also saved, for the later commands of its page. `cp` and `echo` are run for them too.

use std::{env, fs, os::unix::fs::symlink, path::Path, path::PathBuf, process::Command};

use scruple::{Input, Kind, Policy};

use crate::support::{entries, read, root, run};

struct Block {
    line: usize,
    /// The words after the opening fence.
    words: Vec<String>,
    text: String,
}

fn blocks(page: &str) -> Vec<Block> {
    let mut found = Vec::new();
    let mut lines = page.lines().zip(1..);
    while let Some((fence, line)) = lines.next() {
        let Some((indent, words)) = fence.split_once("```").filter(|(indent, _)| indent.trim().is_empty()) else {
            continue;
        };
        let inside = lines.by_ref().map(|(text, _)| text).take_while(|text| text.trim() != "```");
        let text = inside.map(|text| [text.strip_prefix(indent).unwrap_or(text), "\n"].concat()).collect();
        found.push(Block { line, words: words.split_whitespace().map(String::from).collect(), text });
    }
    found
}

fn with_extension(folder: &str, extension: &str) -> Vec<PathBuf> {
    entries(folder).into_iter().filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

#[test]
fn every_example_in_the_manual_works() {
    let mut pages = vec![root().join("README.md"), root().join("policies/README.md")];
    pages.extend(with_extension("docs", "md"));
    let mut checked = 0;
    let mut failures = Vec::new();
    for page in pages {
        let scratch = tempfile::tempdir().unwrap();
        for shared in ["policies", "examples", "tests"] {
            symlink(root().join(shared), scratch.path().join(shared)).unwrap();
        }
        for block in blocks(&read(&page)) {
            match check(&block, scratch.path()) {
                Ok(count) => checked += count,
                Err(fault) => failures.push(format!("{}:{}: {fault}", page.display(), block.line)),
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(checked >= 10, "only {checked} examples were found");
}

/// Gives the number of examples that the block holds.
fn check(block: &Block, scratch: &Path) -> Result<usize, String> {
    if let Some(name) = block.words.iter().find_map(|word| word.strip_prefix("file=")) {
        let path = scratch.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, &block.text).unwrap();
    }
    match block.words.first().map(String::as_str) {
        Some("rules") => check_rules(&block.text, block.words.iter().any(|word| word == "refused")).map(|()| 1),
        Some("jsonl") => block.text.lines().filter(|line| !line.is_empty()).try_for_each(check_json).map(|()| 1),
        Some("sh") => block.text.replace("\\\n", "").lines().map(|line| check_command(line, None, scratch)).sum(),
        Some("console") => (format!("\n{}", block.text).split("\n$ ").skip(1))
            .map(|session| session.split_once('\n').unwrap_or((session, "")))
            .map(|(command, shown)| check_command(command, Some(shown), scratch))
            .sum(),
        _ => Ok(0),
    }
}

fn check_rules(text: &str, refused: bool) -> Result<(), String> {
    let is_excerpt = || {
        let folders = entries("policies").into_iter().filter(|path| path.is_dir());
        let files = folders.flat_map(|folder| with_extension(folder.to_str().unwrap(), "rules"));
        files.map(read).any(|rules| rules.contains(text))
    };
    match Policy::parse(text) {
        Ok(_) if refused => Err("these rules load, but are marked `refused`".into()),
        Ok(policy) => policy.warnings().first().map_or(Ok(()), |warning| Err(warning.to_string())),
        Err(_) if refused || is_excerpt() => Ok(()),
        Err(error) => Err(error.to_string()),
    }
}

fn check_json(line: &str) -> Result<(), String> {
    let json: serde_json::Value = serde_json::from_str(line).map_err(|error| format!("{line}: {error}"))?;
    if Kind::ALL.iter().any(|kind| json["kind"] == kind.name()) {
        return Ok(());
    }
    Input::from_json(line).map(drop).map_err(|error| format!("{line}: {error}"))
}

fn check_command(command: &str, shown: Option<&str>, scratch: &Path) -> Result<usize, String> {
    let command = command.replace("cargo run -- ", "scruple ");
    let makes_files = command.starts_with("cp ") || command.starts_with("echo ");
    if !makes_files && !command.split('|').any(|part| part.trim_start().starts_with("scruple ")) {
        return Ok(0);
    }
    let binaries = Path::new(env!("CARGO_BIN_EXE_scruple")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), env::var("PATH").unwrap());
    let script = format!("exec 2>&1\n{command}");
    let ran = run(Command::new("sh").args(["-c", &script]).env("PATH", path).current_dir(scratch));
    let passed = shown.map_or(matches!(ran.status, Some(0 | 1)), |shown| shows(shown, &ran.stdout));
    if passed { Ok(1) } else { Err(format!("`{command}` gave status {:?} and printed\n{}", ran.status, ran.stdout)) }
}

fn shows(shown: &str, printed: &str) -> bool {
    fn fits(shown: &[&str], printed: &[&str]) -> bool {
        match shown {
            [] => printed.is_empty(),
            ["...", rest @ ..] => (0..=printed.len()).any(|skipped| fits(rest, &printed[skipped..])),
            [line, rest @ ..] => printed.first() == Some(line) && fits(rest, &printed[1..]),
        }
    }
    let [shown, printed] = [shown, printed].map(|text| text.trim_end().lines().map(str::trim_end).collect::<Vec<_>>());
    fits(&shown, &printed)
}

#[test]
fn a_wrong_example_is_noticed() {
    for wrong in [
        "```rules\nrule a deny undeclared.\n```",
        "```rules refused\naction a.\n```",
        "```jsonl\n{\"evnt\": \"a\"}\n```",
        "```sh\ncargo run -- check no-such-policy\n```",
        "```console\n$ scruple --help\n...\nno such line\n```",
    ] {
        assert!(check(&blocks(wrong)[0], root()).is_err(), "{wrong}");
    }
}
