//! Finds and reads the text files of a policy.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::lang::{Diagnostic, PolicyError, Source};
use crate::sandbox::standard;

/// For each file, and for all of a policy's rules together.
pub(super) const MAX_BYTES: usize = 8 << 20;

/// An error about a file as a whole.
pub(crate) fn file_error(path: &Path, message: impl Into<String>, hint: impl Into<String>) -> Diagnostic {
    Diagnostic::error(message).with_hint(hint).in_file(path.display().to_string())
}

/// Everything that a policy was loaded from, so that it can be loaded again once the files have changed.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bundle {
    /// The manifest, or the one rules file.
    pub entry: PathBuf,
    /// The files that the manifest's `rules` matched.
    pub rules: Vec<PathBuf>,
    /// In the order in which they were read.
    pub files: Vec<(PathBuf, Arc<Vec<u8>>)>,
    /// It holds all that it ever will, so the disk is not looked at.
    pub is_sealed: bool,
}

impl Bundle {
    pub fn folder(&self) -> &Path {
        self.entry.parent().unwrap_or(Path::new(""))
    }

    /// Reads a file once. A standard plugin is kept like a file, so a state file's policy outlasts an upgrade unchanged.
    pub(super) fn bytes(&mut self, path: &Path, most: usize) -> io::Result<Arc<Vec<u8>>> {
        if let Some((_, bytes)) = self.files.iter().find(|(known, _)| known == path) {
            return Ok(bytes.clone());
        } else if self.is_sealed {
            return Err(io::ErrorKind::NotFound.into());
        }
        let bytes = standard::read(path, most)?;
        self.files.push((path.into(), bytes.clone()));
        Ok(bytes)
    }

    pub(super) fn text(&mut self, path: &Path) -> Result<Source, Diagnostic> {
        let hint =
            "a policy is a folder with policy.toml, that file, or one .rules file; check the name and the permissions";
        let bytes =
            self.bytes(path, MAX_BYTES).map_err(|error| file_error(path, format!("cannot be read: {error}"), hint))?;
        decode(path, self.folder(), &bytes)
    }
}

fn decode(path: &Path, folder: &Path, bytes: &[u8]) -> Result<Source, Diagnostic> {
    if bytes.len() > MAX_BYTES {
        return Err(too_large().in_file(path.display().to_string()));
    }
    let is_toml = path.extension().is_some_and(|extension| extension == "toml");
    let text = super::encoding::decode(bytes, is_toml).map_err(|doubt| super::encoding::error(path, doubt))?;
    Ok(Source {
        name: path.strip_prefix(folder).unwrap_or(path).display().to_string().into(),
        path: path.display().to_string().into(),
        text: text.into(),
    })
}

pub(super) fn too_large() -> Diagnostic {
    Diagnostic::error(format!("the policy is larger than {} MiB", MAX_BYTES >> 20))
        .with_hint("put large tables in files, under `[facts]` in the manifest")
}

/// The files that the manifest's `rules` name: in its order, and by name within one pattern.
pub(super) fn matching(patterns: &[String], folder: &Path, manifest: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    // Hidden files are editors' backups, or the second copy that a mounted ConfigMap has of everything.
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let mut paths = Vec::new();
    for pattern in patterns {
        let fault = |cause: &dyn std::fmt::Display| {
            file_error(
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

/// The files of scenarios that go with a manifest or a lone rules file.
pub(super) fn tests_beside(entry: &Path) -> Vec<PathBuf> {
    if entry.extension().is_none_or(|extension| extension != "toml") {
        return Some(entry.with_extension("test.toml")).filter(|path| path.exists()).into_iter().collect();
    }
    matching(&["*.test.toml".into()], entry.parent().unwrap_or(Path::new("")), entry).unwrap_or_default()
}

/// Gives the text of a rules file in the standard layout, unless it has that already. The file is not changed.
///
/// Only white space moves. Comments and line breaks stay, and so does the kind of line ending.
///
/// # Errors
///
/// If the file cannot be read or has a syntax error. Its names need not be declared.
pub fn format_rules_file(path: impl AsRef<Path>) -> Result<Option<String>, PolicyError> {
    let mut bundle = Bundle::default();
    let source = bundle.text(path.as_ref())?;
    let is_lossless = |bytes: &[u8]| bytes.contains(&0) || str::from_utf8(bytes).is_ok();
    if !bundle.files.iter().all(|(_, bytes)| is_lossless(bytes)) {
        let message = "a comment is not UTF-8 text, and would be damaged";
        return Err(file_error(path.as_ref(), message, "save the file as UTF-8").into());
    }
    let formatted = crate::lang::format_rules(&source.path, &source.text).map_err(PolicyError)?;
    let formatted = if source.text.contains("\r\n") { formatted.replace('\n', "\r\n") } else { formatted };
    Ok((formatted != *source.text).then_some(formatted))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use crate::Policy;

    #[test]
    fn a_sealed_bundle_keeps_the_standard_plugin_that_it_was_made_with() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("policy.toml"), "plugins.p.builtin = 'secrets'").unwrap();
        fs::write(folder.path().join("policy.rules"), "action a(x). rule r deny a(X) if p.found(X, _).").unwrap();
        let policy = Policy::load(&folder).unwrap();
        let mut bundle = super::Bundle { is_sealed: true, ..policy.0.bundle.clone() };
        assert_eq!(Policy::from_bundle(bundle.clone()).unwrap().version(), policy.version());

        // As another release might have had it: with one more custom section.
        let (_, component) =
            bundle.files.iter_mut().find(|(path, _)| super::standard::name_of(path).is_some()).unwrap();
        std::sync::Arc::make_mut(component).extend(b"\0\x02\x01a");
        assert_ne!(Policy::from_bundle(bundle).unwrap().version(), policy.version());
    }
}
