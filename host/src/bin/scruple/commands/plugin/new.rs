//! `scruple plugin new`: a project that builds anywhere, because it carries its own copy of the SDK and the interface.

use std::io::{self, Write};
use std::{fs, path::Path, path::PathBuf};

use crate::{Failure, Verdict, print, terminal::Escaped};

/// Start a plugin, with a policy and a trace that use it
#[derive(clap::Args)]
pub struct New {
    /// The language to write it in
    #[arg(long)]
    lang: Language,
    /// The folder to write. Nothing in it is overwritten
    dir: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Language {
    Rust,
    C,
    Python,
    Javascript,
}

/// A path in the project, and its text.
type File = (&'static str, &'static str);

/// A folder of `host/templates`.
macro_rules! template {
    ($folder:literal) => {
        concat!("templates/", $folder)
    };
}

/// A folder of `guest-sdk`, which `build.rs` has found.
macro_rules! sdk {
    ($folder:literal) => {
        concat!(env!("SCRUPLE_GUEST_SDK"), "/", $folder)
    };
}

/// Embeds the named files of each folder of this crate, to be written under another folder of the project.
macro_rules! embed {
    ($($from:expr => $to:literal: $($name:literal $(as $saved:literal)?),+;)+) => {
        &[$($((
            concat!($to, embed!(@last $name $($saved)?)),
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $from, "/", $name)),
        )),+),+]
    };
    (@last $name:literal) => { $name };
    (@last $name:literal $saved:literal) => { $saved };
}

const SHARED: &[File] = embed! {
    template!("policy") => "": "policy.toml", "policy.rules", "trace.jsonl", "ignore" as ".gitignore";
};

impl Language {
    fn files(self) -> &'static [File] {
        match self {
            // Cargo would leave a folder that holds a `Cargo.toml` out of this crate's package.
            Language::Rust => embed! {
                template!("rust") => "": "plugin.toml" as "Cargo.toml", "lib.rs" as "src/lib.rs";
                template!("rust") => "scruple-guest/": "sdk.toml" as "Cargo.toml";
                "wit" => "scruple-guest/wit/": "plugin.wit";
                sdk!("src") => "scruple-guest/src/": "agent.rs", "effect.rs", "error.rs", "export.rs", "function.rs",
                    "lib.rs", "row.rs", "time.rs", "value/decode.rs", "value/encode.rs", "value/mod.rs", "verdict.rs";
            },
            Language::C => embed! {
                template!("c") => "": "plugin.c";
                "wit" => "wit/": "plugin.wit";
                sdk!("c") => "scruple-guest/": "scruple.h", "scruple.c";
            },
            Language::Python => embed! {
                template!("python") => "": "plugin.py", "test_plugin.py";
                "wit" => "wit/": "plugin.wit";
                sdk!("python/scruple_guest") => "scruple_guest/": "__init__.py", "component.py";
            },
            Language::Javascript => embed! {
                template!("javascript") => "": "plugin.mjs", "plugin.test.mjs";
                "wit" => "wit/": "plugin.wit";
                sdk!("javascript") => "scruple-guest/": "index.mjs", "component.mjs", "values.mjs", "bundle.mjs";
            },
        }
    }
}

impl New {
    pub(super) fn run(self) -> Result<Verdict, Failure> {
        let files = SHARED.iter().chain(self.lang.files()).map(|(name, text)| (self.dir.join(name), text));
        // Looking first means that a refusal leaves no half of a project behind.
        for (path, _) in files.clone() {
            let fault = match path.symlink_metadata() {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                Err(error) => format!("cannot write {}: {error}", path.display()),
                Ok(_) => format!("{} already exists, so nothing was written", path.display()),
            };
            return Err(Failure::Unusable(fault));
        }
        for (path, text) in files {
            create(&path, text)
                .map_err(|error| Failure::Unusable(format!("cannot write {}: {error}", path.display())))?;
        }
        let dir = self.dir.display().to_string();
        let next = "  scruple plugin build .\n  scruple replay . trace.jsonl";
        print(&format!("wrote {}; in that folder, run\n{next}\n", Escaped(&dir)))?;
        Ok(Verdict::Clean)
    }
}

fn create(path: &Path, text: &str) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::File::create_new(path)?.write_all(text.as_bytes())
}
