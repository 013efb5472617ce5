//! Any text is refused with diagnostics that render, or loads as a policy that can run, be formatted and reload.
//!
//! Lines of the text that start with `{` are its trace, so that names and values can come to fit the rules. Those that
//! start with `@` are, after that sign, the file of the fact `listed`.

#![no_main]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use scruple::{Diagnostic, Engine, Input, Options, Policy, format_rules_file};

/// Formatting and facts need files. Each process has its own.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("scratch/{}", std::process::id()));
    fs::create_dir_all(&folder).unwrap();
    folder
});

fn write(name: &str, text: &str) -> PathBuf {
    let path = FOLDER.join(name);
    fs::write(&path, text).unwrap();
    path
}

fn render(diagnostics: &[Diagnostic]) {
    for diagnostic in diagnostics {
        drop(diagnostic.render(false));
    }
}

fn load() -> Option<Policy> {
    let policy = Policy::load(&*FOLDER).map_err(|error| render(error.diagnostics())).ok()?;
    render(policy.warnings());
    drop(policy.costs());
    Some(policy)
}

/// Formats the file in place, and says whether that changed it.
fn format(path: &Path) -> bool {
    let Ok(Some(formatted)) = format_rules_file(path) else { return false };
    fs::write(path, formatted).unwrap();
    assert!(matches!(format_rules_file(path), Ok(None)), "formatting is not done after one pass");
    true
}

fn play(engine: &Engine, lines: &[&str]) {
    let mut newest_ask = String::new();
    for mut input in lines.iter().filter_map(|line| Input::from_json(line).ok()) {
        assert!(Input::from_json(&input.to_string()).is_ok(), "{input} cannot be read back");
        // The fuzzer could not guess an ID.
        if input.given_ask() == Some("newest") {
            input = input.answering(newest_ask.as_str());
        }
        for output in engine.submit(input).unwrap_or_default() {
            drop(output.to_string());
            if let Some(id) = output.ask() {
                newest_ask = id.into();
            }
        }
    }
    render(&engine.warnings());
    drop(engine.asks());
}

fn check(text: &str) {
    let (inputs, others): (Vec<&str>, Vec<&str>) = text.split_inclusive('\n').partition(|line| line.starts_with('{'));
    let rows: String = others.iter().filter_map(|line| line.strip_prefix('@')).collect();
    let rules: String = others.into_iter().filter(|line| !line.starts_with('@')).collect();
    write("policy.toml", if rows.is_empty() { "" } else { "[facts]\nlisted = 'listed.txt'" });
    write("listed.txt", &rows);
    let path = write("policy.rules", &rules);

    let policy = load();
    let formatted = if format(&path) { load() } else { policy.clone() };
    assert_eq!(policy.is_some(), formatted.is_some(), "formatting changes whether it loads");
    let Some((policy, formatted)) = policy.zip(formatted) else { return };
    let engine = Engine::with_options(policy, Options::new().explain(true));
    play(&engine, &inputs);
    if let Ok(reload) = engine.reload(formatted) {
        assert!(reload.changed.is_empty(), "a policy differs from itself once it is formatted");
    }
    drop(engine.close());
}

libfuzzer_sys::fuzz_target!(|text: &str| check(text));
