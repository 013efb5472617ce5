//! The shape of the code: which module may import which, and what a clone needs in order to build.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{fs, iter};

use regex::Regex;

use crate::support::{read, root};

/// The library's modules, lowest first. Each may import only those before it. docs/architecture.md has the same list.
const LAYERS: [&str; 16] = [
    "lock", "file", "hint", "value", "input", "output", "error", "wire", "lang", "monitor", "sandbox", "policy",
    "store", "engine", "tools", "formats",
];

/// Crates that would take I/O, a clock or the command line into a part that is meant to be free of them.
const BARRED: [(&str, &[&str]); 2] = [
    ("", &["clap", "indicatif", "signal_hook", "axum", "tracing_subscriber"]),
    ("monitor", &["wasmtime", "rusqlite", "fs", "net", "thread", "Instant", "SystemTime"]),
];

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        if !entry.file_type().unwrap().is_dir() {
            files.push(entry.path());
        } else if !["target", "node_modules", ".git"].contains(&entry.file_name().to_str().unwrap()) {
            files.extend(files_under(&entry.path()));
        }
    }
    files
}

fn rust_files(folder: &str) -> Vec<PathBuf> {
    let mut files = files_under(&root().join(folder));
    files.retain(|path| path.extension().is_some_and(|end| end == "rs"));
    files
}

/// Names, `::` and single marks, without comments and literals.
fn tokens(source: &str) -> Vec<&str> {
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
        let skipped = r###"//.*|r#"(?s:.*?)"#|r"[^"]*"|"(?s:\\.|[^"\\])*"|'(?:\\.|[^'\\])'"###;
        Regex::new(&format!(r"{skipped}|(?<kept>\w+|::|\S)")).unwrap()
    });
    TOKEN.captures_iter(source).filter_map(|found| found.name("kept")).map(|token| token.as_str()).collect()
}

/// Where one of the `tokens` of `source` starts.
fn offset(source: &str, token: &str) -> usize {
    token.as_ptr().addr() - source.as_ptr().addr()
}

/// The first name of each path in `a::b` or `{a::b, c}`.
fn heads<'a>(tokens: &[&'a str]) -> Vec<&'a str> {
    if tokens[0] != "{" {
        return vec![tokens[0]];
    }
    let mut heads = Vec::new();
    let mut depth = 0;
    for pair in tokens.windows(2) {
        match pair[0] {
            "{" => depth += 1,
            "}" if depth == 1 => break,
            "}" => depth -= 1,
            _ => {}
        }
        if depth == 1 && matches!(pair[0], "{" | ",") && pair[1] != "}" {
            heads.push(pair[1]);
        }
    }
    heads
}

/// What a module that is `depth` below the crate's root takes from that root, through `crate::` or `super::`.
fn taken_from_root(source: &str, depth: usize) -> Vec<&str> {
    let tokens = tokens(source);
    let to_root: Vec<&str> = iter::repeat_n(["super", "::"], depth).flatten().collect();
    let mut names = Vec::new();
    for at in 0..tokens.len() {
        // Inside `mod tests`, the root is one further up.
        if tokens[..at].ends_with(&["mod", "tests", "{"]) {
            let rest = &source[offset(source, tokens[at])..];
            names.extend(taken_from_root(rest, depth + 1));
            break;
        }
        let rest = &tokens[at..];
        if let Some(path) = rest.strip_prefix(&["crate", "::"]).or_else(|| rest.strip_prefix(&to_root[..])) {
            names.extend(heads(path));
        }
    }
    names
}

/// The module behind each name that lib.rs exports.
fn exports() -> HashMap<String, String> {
    let source = read(root().join("host/src/lib.rs"));
    let tokens = tokens(&source);
    let statements = tokens.split(|token| *token == ";");
    let mut exports = HashMap::new();
    for statement in statements {
        if let Some(at) = statement.iter().position(|token| *token == "use") {
            exports.extend(statement[at + 2..].iter().map(|name| (name.to_string(), statement[at + 1].to_string())));
        }
    }
    exports
}

/// The imports of a file of the library that point up. `path` is relative to `host/src`.
fn upward(path: &Path, source: &str, exports: &HashMap<String, String>) -> Vec<String> {
    let mut modules: Vec<&str> = path.iter().map(|part| part.to_str().unwrap().trim_end_matches(".rs")).collect();
    modules.retain(|module| *module != "mod");
    let rank = |module: &str| {
        let rank = LAYERS.iter().position(|layer| *layer == module);
        rank.unwrap_or_else(|| panic!("{}: give `{module}` a place in LAYERS", path.display()))
    };
    let own = rank(modules[0]);
    let names = taken_from_root(source, modules.len()).into_iter();
    let imported = names.map(|name| if LAYERS.contains(&name) { name } else { exports.get(name).map_or(name, |m| m) });
    imported.filter(|module| rank(module) > own).map(String::from).collect()
}

/// Each file of the library but lib.rs, relative to `host/src`, with its text.
fn library() -> Vec<(PathBuf, String)> {
    let top = root().join("host/src");
    let files =
        rust_files("host/src").into_iter().map(|path| (path.strip_prefix(&top).unwrap().to_owned(), read(&path)));
    files.filter(|(path, _)| !path.starts_with("bin") && path != Path::new("lib.rs")).collect()
}

#[test]
fn imports_point_down() {
    let exports = exports();
    let mut faults = Vec::new();
    for (path, source) in library() {
        for module in upward(&path, &source, &exports) {
            faults.push(format!("{} imports `{module}`, which is above it", path.display()));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn an_import_that_points_up_is_found_however_it_is_written() {
    let exports = exports();
    for (path, source, expected) in [
        ("store/audit.rs", "use crate::engine::Reload;", &["engine"][..]),
        ("store/audit.rs", "use crate::{value::{Text, Time}, Engine, Policy,};", &["engine"]),
        ("value/time.rs", "fn f() { g('\"'); crate::wire::json::write(\"\") }", &["wire"]),
        ("value/mod.rs", "use super::lang::Span;", &["lang"]),
        ("value/time.rs", "use super::super::lang::Span;", &["lang"]),
        ("input.rs", "mod tests { use super::*; use super::super::Engine; }", &["engine"]),
        ("value/time.rs", "/// See [`crate::Engine`].\nuse super::Value; const A: &str = \"crate::lang\";", &[]),
    ] {
        assert_eq!(upward(Path::new(path), source, &exports), expected, "{source}");
    }
}

#[test]
fn the_library_is_free_of_the_command_and_the_monitor_of_the_world() {
    for (path, source) in library() {
        let tokens = tokens(&source);
        for (_, barred) in BARRED.iter().filter(|(folder, _)| path.starts_with(folder)) {
            let used = tokens.windows(2).find(|pair| barred.contains(&pair[0]) && pair[1] == "::");
            assert_eq!(used, None, "in {}", path.display());
        }
    }
}

#[test]
fn the_architecture_lists_the_layers_in_order() {
    let page = read(root().join("docs/architecture.md"));
    let listed = page.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(listed.contains(&LAYERS.join(" < ")));
}

/// Whether the tokens start with a tuple that ends a statement, as `(x, f(y));` does.
fn is_whole_tuple(tokens: &[&str]) -> bool {
    let mut depth = 0;
    let mut has_comma = false;
    for pair in tokens.windows(2) {
        match pair[0] {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" if depth == 1 => return has_comma && pair[1] == ";",
            ")" | "]" | "}" => depth -= 1,
            "," => has_comma |= depth == 1,
            _ => {}
        }
    }
    false
}

/// The lines that have a statement such as `let (a, b) = (x, y);`.
fn packed_lines(source: &str) -> Vec<usize> {
    let tokens = tokens(source);
    let starts = (0..tokens.len()).filter(|&at| tokens[at..].starts_with(&[")", "=", "("]));
    let packed = starts.filter(|at| is_whole_tuple(&tokens[at + 2..]));
    let lines = packed.map(|at| source[..offset(source, tokens[at])].lines().count());
    // A constant that is a tuple looks the same from its type onwards.
    lines.filter(|line| source.lines().nth(line - 1).is_some_and(|text| !text.contains("const "))).collect()
}

#[test]
fn no_statement_binds_two_things_to_save_a_line() {
    assert_eq!(packed_lines("let (a, b) = (f(x, y)).split();\nlet (a, b) = (x, y);"), [2]);
    let mut places = Vec::new();
    for path in ["host", "guest-sdk", "benches", "examples", "fuzz"].into_iter().flat_map(rust_files) {
        places.extend(packed_lines(&read(&path)).iter().map(|line| format!("{}:{line}", path.display())));
    }
    assert!(places.is_empty(), "give each its own statement:\n{}", places.join("\n"));
}

/// Each crate needs the interface inside its own package.
#[test]
fn the_copies_of_the_interface_are_the_same() {
    for copy in ["host/wit/plugin.wit", "guest-sdk/wit/plugin.wit"] {
        let is_same = read(root().join(copy)) == read(root().join("wit/plugin.wit"));
        assert!(is_same, "run `cp wit/plugin.wit {copy}`");
    }
}

#[test]
fn only_packaging_follows_symbolic_links() {
    let folders = ["host", "guest-sdk", "wit", "policies", "examples", "tests", "tools"];
    let files = folders.into_iter().flat_map(|folder| files_under(&root().join(folder)));
    let packaging = root().join("host/templates/sdk");
    let links: Vec<_> = files.filter(|path| path.is_symlink() && !path.starts_with(&packaging)).collect();
    assert!(links.is_empty(), "a clone must build without links: {links:?}");
    for path in rust_files("host/src") {
        assert!(!read(&path).contains("templates/sdk"), "{} should use SCRUPLE_GUEST_SDK", path.display());
    }
}
