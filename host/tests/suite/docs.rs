//! Keeps the manual true, by running the fenced blocks of every Markdown file in the repository.
//!
//! | Fence | What is checked |
//! |---|---|
//! | `console` | Each command after a `$` prints what follows it |
//! | `sh` | Each `scruple …` or `cargo run -- …` exits with 0 or 1 |
//! | `rules` | It loads with no warning under one `default` or the other, or is an excerpt of a policy in `policies/`. It need have no rule |
//! | `rules warned` | It loads with a warning |
//! | `rules refused` | It does not load |
//! | `example` | Under the `rules` before it, each input gives just the outputs that follow it. See [`worked`] |
//! | `jsonl` | Each line is an input |
//! | `c`, `python`, `js` | In the pages on plugins, it is an excerpt of the project that `scruple plugin new` writes |
//!
//! In what a page shows, a line of `...` stands for any lines.
//! A fence with `file=NAME` is also saved, for the later commands of its page. `cp` and `echo` are run for them too.
//! Rules that are saved in a folder with a manifest are loaded with the rest of that folder.
//! Any other fence that shows a command or an output fails, unless [`CHECKED_ELSEWHERE`] names the test that checks it.

mod links;
mod markdown;
mod worked;

use std::{env, fs, os::unix::fs::symlink, path::Path, path::PathBuf, process::Command};

use scruple::{Input, Policy};
use serde_json::Value;
use tempfile::TempDir;

use self::markdown::{Block, blocks, pages};
use crate::live::Running;
use crate::support::{entries, folder, read, root, run};

/// What a page shows but cannot be run as it stands: the page, how the line starts, and the module that checks it.
const CHECKED_ELSEWHERE: [(&str, &str, &str); 6] = [
    ("README.md", "cargo run --example tool_loop", "examples"),
    ("docs/rust.md", "cargo run --example robot", "examples"),
    ("docs/stdio.md", "python3 examples/host.py", "examples"),
    ("docs/http.md", "curl ", "serve"),
    ("docs/reloading.md", "python3 policies/learned-tone/train.py", "learned"),
    ("docs/reloading.md", "{\"kind\":", "docs"),
];

#[test]
fn every_example_in_the_manual_works() {
    let mut checked = 0;
    let mut failures = Vec::new();
    for name in pages() {
        let mut page = Page::new(&name);
        for block in blocks(&read(root().join(&name))) {
            match page.check(&block) {
                Ok(count) => checked += count,
                Err(fault) => failures.push(format!("{name}:{}: {fault}", block.line)),
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(checked >= 100, "only {checked} examples were found");
}

/// One page, as its blocks are checked from top to bottom. A block may use what the earlier ones left.
struct Page {
    name: String,
    /// Where its files are saved and its commands run.
    scratch: TempDir,
    /// The last `rules` block, if it loaded.
    policy: Option<Policy>,
    /// The last `example`, which an `example reload` carries on.
    example: Option<worked::Example>,
}

impl Page {
    fn new(name: &str) -> Page {
        let scratch = tempfile::tempdir().unwrap();
        for shared in ["policies", "examples", "tests"] {
            symlink(root().join(shared), scratch.path().join(shared)).unwrap();
        }
        Page { name: name.into(), scratch, policy: None, example: None }
    }

    /// Gives the number of examples that were checked in the block.
    fn check(&mut self, block: &Block) -> Result<usize, String> {
        if let Some(name) = block.words.iter().find_map(|word| word.strip_prefix("file=")) {
            let path = self.scratch.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, &block.text).unwrap();
        }
        let is_of_plugins = self.name.starts_with("docs/plugins-");
        match block.language() {
            "console" => self.check_console(&block.text),
            "sh" => self.check_script(&block.text),
            "rules" => self.check_rules(block).map(|()| 1),
            "example" => self.check_example(block).map(|()| 1),
            "jsonl" => check_inputs(&block.text).map(|()| 1),
            "c" if is_of_plugins => check_excerpt(&block.text, "host/templates/c/plugin.c").map(|()| 1),
            "python" if is_of_plugins => check_excerpt(&block.text, "host/templates/python/plugin.py").map(|()| 1),
            "js" if is_of_plugins => check_excerpt(&block.text, "host/templates/javascript/plugin.mjs").map(|()| 1),
            _ => self.check_nothing_is_shown(&block.text).map(|()| 0),
        }
    }

    fn is_checked_elsewhere(&self, line: &str) -> bool {
        CHECKED_ELSEWHERE.iter().any(|(page, start, _)| *page == self.name && line.starts_with(start))
    }

    fn check_nothing_is_shown(&self, text: &str) -> Result<(), String> {
        let is_shown = |line: &str| line.starts_with("$ ") || line.starts_with(worked::ARROW) || is_output(line);
        match text.lines().map(str::trim).find(|line| is_shown(line) && !self.is_checked_elsewhere(line)) {
            Some(line) => Err(format!("no test checks `{line}`; show it in a `console` or `example` block")),
            None => Ok(()),
        }
    }

    fn check_rules(&mut self, block: &Block) -> Result<(), String> {
        let is_excerpt = || {
            let folders = entries("policies").into_iter().filter(|path| path.is_dir());
            let files = folders.flat_map(|folder| with_extension(folder.to_str().unwrap(), "rules"));
            files.map(read).any(|rules| rules.contains(&block.text))
        };
        let saved = block.words.iter().find_map(|word| word.strip_prefix("file=")?.rsplit_once('/'));
        let home = saved.map(|(name, _)| self.scratch.path().join(name));
        let home = home.filter(|home| home.join("policy.toml").exists());
        let loaded = home.map_or_else(|| Policy::parse(&block.text), Policy::load);
        self.policy = loaded.as_ref().ok().cloned();
        match loaded {
            Ok(_) if block.has("refused") => Err("these rules load, but are marked `refused`".into()),
            Ok(policy) if block.has("warned") => {
                policy.warnings().first().map(drop).ok_or("there is no warning".into())
            }
            Ok(policy) => has_no_warning(&policy).or_else(|_| has_no_warning(&denying_by_default(&block.text))),
            Err(_) if block.has("refused") || is_excerpt() => Ok(()),
            Err(error) => Err(error.to_string()),
        }
    }

    fn check_example(&mut self, block: &Block) -> Result<(), String> {
        let policy = self.policy.clone().ok_or("an example needs `rules` before it that load")?;
        let played = if block.has("reload") {
            let example = self.example.as_mut().ok_or("there is no earlier example to reload")?;
            example.reload(policy)? + &example.play(&block.text)?
        } else {
            self.example.insert(worked::Example::new(policy, block.has("observe"))).play(&block.text)?
        };
        if shows(&block.text, &played) { Ok(()) } else { Err(format!("the engine gives\n{played}")) }
    }

    fn check_console(&self, text: &str) -> Result<usize, String> {
        let text = text.strip_prefix("$ ").ok_or("a `console` block starts with a command, after `$ `")?;
        let mut checked = 0;
        for session in text.split("\n$ ") {
            let (command, shown) = session.split_once('\n').unwrap_or((session, ""));
            if self.is_checked_elsewhere(command) {
                continue;
            }
            let (_, printed) = self.run(command).ok_or_else(|| format!("no test runs `{command}`"))?;
            if !shows(shown, &printed) {
                return Err(format!("`{command}` printed\n{printed}"));
            }
            checked += 1;
        }
        Ok(checked)
    }

    /// A script shows no output, so it may also hold commands that cannot be run here, such as `tests/run`.
    fn check_script(&self, text: &str) -> Result<usize, String> {
        self.check_nothing_is_shown(text)?;
        let mut checked = 0;
        for command in text.replace("\\\n", "").lines() {
            match self.run(command) {
                Some((Some(0 | 1), _)) => checked += 1,
                Some((status, printed)) => return Err(format!("`{command}` gave {status:?} and printed\n{printed}")),
                None => {}
            }
        }
        Ok(checked)
    }

    /// The exit status and both streams of a command that uses `scruple` or makes files. Any other is not run.
    fn run(&self, command: &str) -> Option<(Option<i32>, String)> {
        let command = command.replace("cargo run -- ", "scruple ");
        let makes_files = command.starts_with("cp ") || command.starts_with("echo ");
        if !makes_files && !command.split('|').any(|part| part.trim_start().starts_with("scruple ")) {
            return None;
        }
        let binaries = Path::new(env!("CARGO_BIN_EXE_scruple")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), env::var("PATH").unwrap());
        let script = format!("exec 2>&1\n{command}");
        let ran = run(Command::new("sh").args(["-c", &script]).env("PATH", path).current_dir(&self.scratch));
        // A plugin's compiling is reported only if it is slow, which depends on the machine and its cache.
        let is_progress = |line: &str| line.starts_with("log: plugin ") && line.contains(": compil");
        Some((ran.status, ran.stdout.split_inclusive('\n').filter(|line| !is_progress(line)).collect()))
    }
}

fn has_no_warning(policy: &Policy) -> Result<(), String> {
    let mut warnings =
        policy.warnings().iter().filter(|warning| !warning.message().starts_with("the policy has no rules"));
    warnings.next().map_or(Ok(()), |warning| Err(warning.to_string()))
}

fn denying_by_default(rules: &str) -> Policy {
    Policy::load(folder(&[("policy.toml", "[policy]\ndefault = \"deny\""), ("policy.rules", rules)])).unwrap()
}

fn with_extension(folder: &str, extension: &str) -> Vec<PathBuf> {
    entries(folder).into_iter().filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn is_output(line: &str) -> bool {
    line.starts_with('{') && line.contains("\"kind\":")
}

fn check_inputs(text: &str) -> Result<(), String> {
    for line in text.lines().filter(|line| !line.is_empty()) {
        Input::from_json(line).map_err(|error| format!("{line} is no input: {error}"))?;
    }
    Ok(())
}

fn check_excerpt(text: &str, source: &str) -> Result<(), String> {
    if read(root().join(source)).contains(text) { Ok(()) } else { Err(format!("this is not in {source}")) }
}

fn shows(shown: &str, printed: &str) -> bool {
    fn lines(text: &str) -> Vec<&str> {
        text.trim_end().lines().map(str::trim_end).collect()
    }
    fn fits(shown: &[&str], printed: &[&str]) -> bool {
        match shown {
            [] => printed.is_empty(),
            [gap, rest @ ..] if gap.trim() == "..." => {
                (0..=printed.len()).any(|skipped| fits(rest, &printed[skipped..]))
            }
            [line, rest @ ..] => printed.first() == Some(line) && fits(rest, &printed[1..]),
        }
    }
    fits(&lines(shown), &lines(printed))
}

#[test]
fn what_is_left_to_another_test_is_still_in_its_page_and_in_that_test() {
    for (page, start, module) in CHECKED_ELSEWHERE {
        assert!(read(root().join(page)).contains(start), "{page} no longer shows `{start}`");
        let source = read(root().join(format!("host/tests/suite/{module}.rs")));
        assert!(source.contains(&format!("\"{page}\"")), "{module}.rs no longer reads {page}");
    }
}

/// No one command can show these, as the files have to change while `scruple run` is running.
#[test]
fn a_reload_and_its_refusal_are_reported_as_the_manual_shows() {
    let page = read(root().join("docs/reloading.md"));
    let rules = "action refund.\naction pay.\nrule payments allow pay.\n";
    let home = folder(&[("policy.toml", "[policy]\n"), ("policy.rules", rules)]);
    let mut live = Running::start(&home, &["--no-watch"]);
    live.send(r#"{"attempt": "pay"}"#);
    live.expect("allowed");
    let mut written = Vec::new();
    for next in [format!("{rules}rule no_refunds deny refund.\n"), String::new()] {
        fs::write(home.path().join("policy.rules"), next).unwrap();
        live.signal("HUP");
        written.push(live.next());
    }
    let versions = regex::Regex::new("[0-9a-f]{12}").unwrap();
    let without_versions = |line: &Value| versions.replace_all(&line.to_string(), "…").into_owned();
    let parsed = |line| serde_json::from_str::<Value>(line).unwrap().to_string();
    let shown: Vec<_> = page.lines().filter(|line| is_output(line)).map(parsed).collect();
    assert_eq!(shown, written.iter().map(without_versions).collect::<Vec<_>>());
}

#[test]
fn a_wrong_or_unchecked_example_is_noticed() {
    let check = |text: &str| {
        let mut page = Page::new("docs/plugins-python.md");
        blocks(text).iter().map(|block| page.check(block)).sum::<Result<usize, _>>()
    };
    for wrong in [
        "```rules\nrule a deny undeclared.\n```",
        "```rules refused\naction a.\n```",
        "```jsonl\n{\"evnt\": \"a\"}\n```",
        "```jsonl\n{\"kind\": \"denied\", \"rules\": [\"made_up\"]}\n```",
        "```json\n{\"kind\": \"denied\", \"rules\": [\"made_up\"]}\n```",
        "```sh\ncargo run -- check no-such-policy\n```",
        "```console\n$ scruple --help\n...\nno such line\n```",
        "```console\n$ date\nno test runs this\n```",
        "```console\nan output with no command\n```",
        "```text\n$ scruple --version\nscruple 0.0.0\n```",
        "```python\nnot_in_the_template()\n```",
        "```example\n{\"event\": \"with no rules\"}\n```",
    ] {
        assert!(check(wrong).is_err(), "{wrong}");
    }

    let rules = "```rules\naction pay(n).\nrule cap deny pay(N) if N > 9 because \"over\".\n```\n";
    let example = |shown: &str| format!("{rules}```example\n{{\"attempt\": \"pay\", \"args\": [10]}}\n{shown}```");
    let right = "  → denied pay(10) by cap: over\n";
    assert_eq!(check(&example(right)), Ok(2));
    for (from, to) in [("denied", "allowed"), ("10", "11"), ("cap", "lid"), ("over", "under"), (right, "")] {
        assert!(check(&example(&right.replace(from, to))).is_err(), "{from} became {to}");
    }
}
