//! What several test modules need.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// The top of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// What a folder of the repository holds, in order of name.
pub fn entries(folder: &str) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

/// The folders under `parent` that hold a policy: all but the sources of the standard plugins.
pub fn policy_folders(parent: &str) -> Vec<PathBuf> {
    entries(parent).into_iter().filter(|path| path.is_dir() && !path.ends_with("policies/standard")).collect()
}

/// The text of a file.
pub fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()))
}

/// A temporary folder that holds these files, each a relative path and its content.
pub fn folder(files: &[(&str, impl AsRef<[u8]>)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    folder
}

/// The `scruple` binary, to be run in `folder`.
pub fn scruple(folder: impl AsRef<Path>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scruple"));
    command.current_dir(folder);
    command
}

/// What a command did.
#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command to its end.
pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// One JSON value for each line.
pub fn json_lines(text: &str) -> Vec<serde_json::Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{line}: {error}"))).collect()
}

/// The conformance plugin that `tests/run` built in `rust`, `c`, `python` or `javascript`. It needs a `threshold` setting.
///
/// `None` if that toolchain is missing, which with `CI=true` fails the test instead.
pub fn guest(language: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("guests").join(format!("{language}.wasm"));
    unless_missing(&format!("the {language} plugin"), path.is_file().then_some(path))
}

/// Passes on something that `.ci/run` installs. If it is missing, says that a test is left out, or with `CI=true` fails.
pub fn unless_missing<T>(name: &str, found: Option<T>) -> Option<T> {
    if found.is_none() {
        leave_out(&format!("{name} is missing; `.ci/run` installs it"));
    }
    found
}

/// Says why a test, or a part of one, is left out. With `CI=true` nothing may be, so it fails.
pub fn leave_out(reason: &str) {
    assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "{reason}");
    // Unlike `eprintln!`, this is shown for a test that passes.
    let note = format!("note: a test is left out, as {reason}\n");
    std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
}

/// The `scruple` binary under `strace`, with a fault that is given as to its `-e inject=`.
///
/// `None` if that is missing, which with `CI=true` fails the test instead.
pub fn strace(fault: &str) -> Option<Command> {
    let works = Command::new("strace").args(["-o", "/dev/null", "true"]).output().is_ok_and(|ran| ran.status.success());
    unless_missing("strace", works.then_some(()))?;
    let calls = fault.split(':').next().unwrap();
    let mut command = Command::new("strace");
    command.args(["-f", "-o", "/dev/null", "-e", &format!("trace={calls}"), "-e", &format!("inject={fault}")]);
    command.arg(env!("CARGO_BIN_EXE_scruple"));
    Some(command)
}
