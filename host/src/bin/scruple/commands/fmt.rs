//! `scruple fmt`: lays rules files out in one style.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::terminal::Escaped;
use crate::{Failure, Verdict, print, print_diagnostics};

/// How deep in a folder rules files are looked for.
const MAX_DEPTH: usize = 16;

/// Lay out rules files in one style, keeping their comments
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 done; 1 with --check, a file would change; 2 a file could not be used.")]
pub struct Fmt {
    /// Rules files, or folders to search for *.rules
    #[arg(default_value = ".")]
    paths: Vec<PathBuf>,
    /// Change nothing, and list the files that would change
    #[arg(long)]
    check: bool,
}

impl Fmt {
    pub fn run(self) -> Result<Verdict, Failure> {
        let mut files = Vec::new();
        let mut verdict = Verdict::Clean;
        let mut refused = 0;
        for path in &self.paths {
            let before = files.len();
            find(path, 0, &mut files).map_err(|error| unusable(path, &error))?;
            if files.len() == before {
                return Err(Failure::Unusable(format!("{} has no .rules files", path.display())));
            }
        }
        for file in files {
            match scruple::format_rules_file(&file) {
                Ok(None) => {}
                Ok(Some(_)) if self.check => {
                    verdict = Verdict::Faults;
                    print(&format!("would change {}\n", Escaped(&file.to_string_lossy())))?;
                }
                Ok(Some(formatted)) => {
                    replace(&file, &formatted).map_err(|error| unusable(&file, &error))?;
                    print(&format!("changed {}\n", Escaped(&file.to_string_lossy())))?;
                }
                Err(error) => {
                    print_diagnostics(error.diagnostics());
                    refused += 1;
                }
            }
        }
        if refused > 0 {
            Err(Failure::Unusable(format!("{} left as it was", crate::counted(refused, "file"))))
        } else {
            Ok(verdict)
        }
    }
}

fn unusable(path: &Path, error: &io::Error) -> Failure {
    Failure::Unusable(format!("{}: {error}", path.display()))
}

/// Inside a folder, hidden entries, build products and links to folders are passed over.
fn find(path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if !path.metadata()?.is_dir() {
        files.push(path.into());
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_wanted = if entry.file_type()?.is_dir() {
            depth < MAX_DEPTH && name != "target" && name != "node_modules"
        } else {
            name.ends_with(".rules")
        };
        if is_wanted && !name.starts_with('.') {
            find(&entry.path(), depth + 1, files)?;
        }
    }
    Ok(())
}

/// By renaming, so that neither a crash nor a watching engine can see half a file.
fn replace(file: &Path, text: &str) -> io::Result<()> {
    let file = file.canonicalize()?;
    let draft = file.with_file_name(format!(".scruple-fmt-{}", std::process::id()));
    let write = |mut draft: fs::File| {
        io::Write::write_all(&mut draft, text.as_bytes())
            .and_then(|()| draft.set_permissions(file.metadata()?.permissions()))
    };
    write(fs::File::create_new(&draft)?)
        .and_then(|()| fs::rename(&draft, &file))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}
