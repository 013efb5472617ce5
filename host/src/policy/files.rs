//! Finds and reads the text files of a policy.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::lang::{Diagnostic, Source};

/// For each file, and for all of a policy's rules together.
pub(super) const MAX_BYTES: usize = 8 << 20;

pub(super) fn about(path: &Path, message: impl Into<String>, hint: impl Into<String>) -> Diagnostic {
    Diagnostic::error(message).with_hint(hint).in_file(path.display().to_string())
}

pub(super) fn read(path: &Path, folder: &Path) -> Result<Source, Diagnostic> {
    let unreadable =
        |error: std::io::Error| about(path, format!("cannot be read: {error}"), "check its name and permissions");
    // Opening a pipe would wait for ever.
    if !path.metadata().map_err(unreadable)?.is_file() {
        return Err(about(
            path,
            "is not a regular file",
            "a policy is a folder with policy.toml, that file, or one .rules file",
        ));
    }
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(unreadable)?;
    if bytes.len() > MAX_BYTES {
        return Err(too_large().in_file(path.display().to_string()));
    }
    let text = String::from_utf8(bytes).map_err(|error| {
        let (at, shown) = (error.utf8_error().valid_up_to(), String::from_utf8_lossy(error.as_bytes()));
        about(path, "this is not UTF-8 text", "save the file as UTF-8").at(&shown.as_ref().into(), at..at + 1)
    })?;
    Ok(Source {
        name: path.strip_prefix(folder).unwrap_or(path).display().to_string().into(),
        path: path.display().to_string().into(),
        text: text.strip_prefix('\u{feff}').unwrap_or(&text).into(),
    })
}

pub(super) fn too_large() -> Diagnostic {
    Diagnostic::error(format!("the policy is larger than {} MiB", MAX_BYTES >> 20))
        .with_hint("send large tables as facts in inputs")
}

/// The files that the manifest's `rules` name: in its order, and by name within one pattern.
pub(super) fn matching(patterns: &[String], folder: &Path, manifest: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    // Hidden files are editors' backups, or the second copy that a mounted ConfigMap has of everything.
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let mut paths = Vec::new();
    for pattern in patterns {
        let fault = |cause: &dyn std::fmt::Display| {
            about(
                manifest,
                format!("the `rules` pattern \"{pattern}\" {cause}"),
                "patterns are relative to the manifest, as in \"*.rules\"",
            )
        };
        let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
        let found = glob::glob_with(&whole.to_string_lossy(), options)
            .map_err(|error| fault(&format_args!("is not valid: {}", error.msg)))?;
        let found: Vec<PathBuf> =
            found.collect::<Result<_, _>>().map_err(|error| fault(&format_args!("cannot be followed: {error}")))?;
        if found.is_empty() {
            return Err(fault(&"matches no file"));
        }
        for path in found {
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
    }
    Ok(paths)
}
