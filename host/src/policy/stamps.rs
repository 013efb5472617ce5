//! The state of a policy's files at one moment, whether or not they load.

use std::path::{Path, PathBuf};
use std::{fs, slice, time::SystemTime};

use super::{Bundle, MANIFEST, files, manifest};

/// What changes when a file is written or replaced. Links are followed.
#[derive(Clone, PartialEq)]
struct Stamp {
    bytes: u64,
    modified: Option<SystemTime>,
    /// The device, the inode and its time of change, which show what a copied modification time would hide.
    #[cfg(unix)]
    identity: (u64, u64, i64, i64),
}

#[derive(Clone, PartialEq)]
struct File {
    path: PathBuf,
    /// `None` if it is missing.
    stamp: Option<Stamp>,
}

impl File {
    fn at(path: PathBuf) -> File {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        let stamp = fs::metadata(&path).ok().map(|file| Stamp {
            bytes: file.len(),
            modified: file.modified().ok(),
            #[cfg(unix)]
            identity: (file.dev(), file.ino(), file.ctime(), file.ctime_nsec()),
        });
        File { path, stamp }
    }
}

/// Two are equal if no file was written, replaced, added or removed between them.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct FileStamps {
    /// The manifest, if there is one, and then the rules.
    texts: Vec<File>,
    /// Plugins and files of facts.
    others: Vec<File>,
    tests: Vec<File>,
    patterns: Vec<String>,
}

impl FileStamps {
    /// Looks at the policy at `given`. The manifest is read only if it has changed since `self`.
    pub fn refreshed(&self, given: &Path) -> FileStamps {
        let first = File::at(if given.is_dir() { given.join(MANIFEST) } else { given.into() });
        let folder = first.path.parent().unwrap_or(Path::new(""));
        let (patterns, others) = if self.texts.first() == Some(&first) {
            (self.patterns.clone(), self.others.iter().map(|file| file.path.clone()).collect())
        } else {
            named_by(&first.path, folder).unwrap_or_default()
        };
        let matching = |pattern| files::matching(slice::from_ref(pattern), folder, &first.path).unwrap_or_default();
        let texts = [first.clone()].into_iter().chain(patterns.iter().flat_map(matching).map(File::at)).collect();
        let tests = files::tests_beside(&first.path).into_iter().map(File::at).collect();
        FileStamps { texts, tests, others: others.into_iter().map(File::at).collect(), patterns }
    }

    /// A manifest or rules file that holds nothing but white space.
    pub fn blank_file(&self) -> Option<&Path> {
        let is_blank = |path: &&Path| Bundle::default().text(path).is_ok_and(|source| source.text.trim().is_empty());
        self.texts.iter().map(|file| &*file.path).find(is_blank)
    }

    /// One of the files that some process has open for writing. Only Linux tells, and only of processes that we may see.
    pub fn being_written(&self) -> Option<&Path> {
        let files = self.texts.iter().chain(&self.others).chain(&self.tests);
        let real: Vec<_> = files.filter_map(|file| Some((file.path.canonicalize().ok()?, &*file.path))).collect();
        let list = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        list("/proc".into()).flat_map(|process| list(process.join("fd"))).find_map(|descriptor| {
            let target = descriptor.read_link().ok()?;
            let (_, path) = real.iter().find(|(real, _)| *real == target)?;
            // The link's own permissions are the mode in which the file was opened.
            (!descriptor.symlink_metadata().ok()?.permissions().readonly()).then_some(*path)
        })
    }
}

/// The patterns of rules and the other files that a manifest names.
fn named_by(path: &Path, folder: &Path) -> Option<(Vec<String>, Vec<PathBuf>)> {
    path.extension().filter(|extension| *extension == "toml")?;
    let source = Bundle::default().text(path).ok()?;
    let manifest = manifest::parse(&source.path, &source.text, folder).ok()?;
    let variants = manifest.plugins.into_iter().flat_map(|plugin| plugin.variants);
    let facts = manifest.facts.into_iter().map(|(_, path)| path);
    Some((manifest.rules, variants.map(|variant| variant.path).chain(facts).collect()))
}
