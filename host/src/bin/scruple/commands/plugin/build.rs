//! `scruple plugin build`: runs a language's toolchain, and replaces `plugin.wasm` only with a component that loads.

use std::process::{self, Command, Stdio};
use std::{env, fs, io, path::Path, path::PathBuf};

use super::new::Language;
use crate::terminal::{Escaped, counted};
use crate::{Failure, Verdict, print};

const OUTPUT: &str = "plugin.wasm";
const RUST_TARGET: &str = "wasm32-unknown-unknown";
/// Names a program to run in place of `cargo build --release --target wasm32-unknown-unknown`.
const CARGO_OVERRIDE: &str = "SCRUPLE_CARGO_WASM";
/// The file by which each language's project is known.
const ENTRIES: [(&str, Language); 4] = [
    ("Cargo.toml", Language::Rust),
    ("plugin.c", Language::C),
    ("plugin.py", Language::Python),
    ("plugin.mjs", Language::Javascript),
];

/// Build a project of `scruple plugin new` into its plugin.wasm
#[derive(clap::Args)]
#[command(after_help = "SCRUPLE_CARGO_WASM names a program to run in place of \
                        `cargo build --release --target wasm32-unknown-unknown`.")]
pub struct Build {
    /// The project's folder
    dir: PathBuf,
    /// The settings with which to check that it starts [default: those in the folder's policy.toml]
    #[arg(long, value_name = "JSON")]
    settings: Option<String>,
}

impl Build {
    pub(super) fn run(self) -> Result<Verdict, Failure> {
        let dir = self.dir.canonicalize().map_err(|error| cannot("read", &self.dir, &error))?;
        let language = detect(&dir)?;
        let settings = self.settings.map_or_else(|| manifest_settings(&dir), Ok)?;
        // Beside the output, so that a running engine sees one rename and never half a file.
        let draft = Draft(dir.join(format!(".plugin-{}.wasm", process::id())));
        match language {
            Language::Rust => rust(&dir, &draft.0),
            Language::C => c(&dir, &draft.0),
            Language::Python => python(&dir, &draft.0),
            Language::Javascript => javascript(&dir, &draft.0),
        }?;
        let output = self.dir.join(OUTPUT);
        let plugin = super::load(&draft.0, &settings).map_err(|_| {
            Failure::Unusable(format!("the result does not load, so {} is unchanged", output.display()))
        })?;
        fs::rename(&draft.0, &output).map_err(|error| cannot("write", &output, &error))?;
        let functions = counted(plugin.functions().len() as u64, "function");
        print(&format!("{}: {functions}\n", Escaped(&output.display().to_string())))?;
        Ok(Verdict::Clean)
    }
}

/// A file that does not outlast the build.
struct Draft(PathBuf);

impl Drop for Draft {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

fn cannot(verb: &str, path: &Path, error: &impl std::fmt::Display) -> Failure {
    Failure::Unusable(format!("cannot {verb} {}: {error}", path.display()))
}

fn detect(dir: &Path) -> Result<Language, Failure> {
    let found: Vec<_> = ENTRIES.into_iter().filter(|(name, _)| dir.join(name).is_file()).collect();
    let fault = match found[..] {
        [(_, language)] => return Ok(language),
        [] => format!("none of {}; `scruple plugin new` starts a project", ENTRIES.map(|(name, _)| name).join(", ")),
        [(first, _), (second, _), ..] => format!("both {first} and {second}, so its language is unclear"),
    };
    Err(Failure::Unusable(format!("{} has {fault}", dir.display())))
}

/// The settings that the project's own manifest gives the output, as JSON.
fn manifest_settings(dir: &Path) -> Result<String, Failure> {
    let path = dir.join("policy.toml");
    let text = match fs::read_to_string(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => String::new(),
        read => read.map_err(|error| cannot("read", &path, &error))?,
    };
    let manifest: serde_json::Value = toml::from_str(&text).map_err(|error| cannot("read", &path, &error.message()))?;
    let mut plugins = manifest["plugins"].as_object().into_iter().flat_map(|plugins| plugins.values());
    let ours = plugins.find(|plugin| plugin["path"].as_str().is_some_and(|file| dir.join(file) == dir.join(OUTPUT)));
    Ok(ours.and_then(|plugin| plugin.get("settings")).map_or("{}".into(), ToString::to_string))
}

/// Finds a tool, by any of its names, in the project's own environments or on the `PATH`.
fn tool(dir: &Path, names: &[&str], install: &str) -> Result<Command, Failure> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = [dir.join(".venv/bin"), dir.join("node_modules/.bin")].into_iter().chain(env::split_paths(&path));
    let program = folders
        .flat_map(|folder| names.iter().map(move |name| folder.join(name).with_extension(env::consts::EXE_EXTENSION)))
        .find(|program| program.is_file())
        .and_then(|program| std::path::absolute(program).ok())
        .ok_or_else(|| Failure::Unusable(format!("{} was not found; install it with `{install}`", names[0])))?;
    let mut command = Command::new(program);
    command.current_dir(dir);
    Ok(command)
}

fn wasm_tools(dir: &Path) -> Result<Command, Failure> {
    tool(dir, &["wasm-tools"], "cargo install --locked wasm-tools")
}

/// Runs a tool, whose complaints go straight to the user, and gives what it printed.
fn run(command: &mut Command) -> Result<String, Failure> {
    let program = PathBuf::from(command.get_program());
    let ran = command.stderr(Stdio::inherit()).output().map_err(|error| cannot("run", &program, &error))?;
    if !ran.status.success() {
        return Err(Failure::Unusable(format!("{} failed ({})", program.display(), ran.status)));
    }
    Ok(String::from_utf8_lossy(&ran.stdout).into_owned())
}

fn rust(dir: &Path, draft: &Path) -> Result<(), Failure> {
    let mut wrap = wasm_tools(dir)?;
    let messages = run(cargo(dir)?.arg("--message-format=json-render-diagnostics"))?;
    // Cargo reports the project's own library after all that it depends on.
    let module = (messages.lines().rev())
        .filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok())
        .flat_map(|message| message["filenames"].as_array().cloned().unwrap_or_default())
        .find_map(|file| file.as_str().filter(|file| file.ends_with(".wasm")).map(String::from))
        .ok_or_else(|| {
            Failure::Unusable("cargo built no module; the crate needs `crate-type = [\"cdylib\"]`".into())
        })?;
    run(wrap.args(["component", "new", &module, "-o"]).arg(draft)).map(drop)
}

fn cargo(dir: &Path) -> Result<Command, Failure> {
    if let Some(program) = env::var_os(CARGO_OVERRIDE).filter(|program| !program.is_empty()) {
        // A relative path is the user's, not the project's. A bare name is left for the `PATH`.
        let mut command =
            Command::new(std::path::absolute(&program).ok().filter(|p| p.is_file()).unwrap_or(program.into()));
        command.current_dir(dir);
        return Ok(command);
    }
    let install = "rustup default stable";
    let libraries = run(tool(dir, &["rustc"], install)?.args(["--print", "target-libdir", "--target", RUST_TARGET]))?;
    if !Path::new(libraries.trim_end()).is_dir() {
        let install = format!("rustup target add {RUST_TARGET}");
        return Err(Failure::Unusable(format!("Rust's WebAssembly target was not found; install it with `{install}`")));
    }
    let mut cargo = tool(dir, &["cargo"], install)?;
    cargo.args(["build", "--release", "--target", RUST_TARGET]);
    Ok(cargo)
}

fn c(dir: &Path, draft: &Path) -> Result<(), Failure> {
    let mut zig = tool(dir, &["zig", "python-zig"], "pip install ziglang")?;
    let mut embed = wasm_tools(dir)?;
    let mut wrap = wasm_tools(dir)?;
    let entries = fs::read_dir(dir).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut sources: Vec<PathBuf> = entries.map_err(|error| cannot("read", dir, &error))?;
    sources.retain(|path| path.extension().is_some_and(|extension| extension == "c"));
    sources.sort();
    zig.args(["cc", "--target=wasm32-wasi", "-mexec-model=reactor", "-O2", "-s", "-Wall", "-Iscruple-guest"]);
    run(zig.arg("scruple-guest/scruple.c").args(sources).arg("-o").arg(draft))?;
    run(embed.args(["component", "embed", "wit"]).arg(draft).arg("-o").arg(draft))?;
    run(wrap.args(["component", "new"]).arg(draft).arg("-o").arg(draft)).map(drop)
}

fn python(dir: &Path, draft: &Path) -> Result<(), Failure> {
    let mut componentize = tool(dir, &["componentize-py"], "pip install componentize-py~=0.25.1")?;
    componentize.args(["-d", "wit", "-w", "plugin", "componentize", "scruple_guest.component", "-o"]);
    run(componentize.arg(draft)).map(drop)
}

fn javascript(dir: &Path, draft: &Path) -> Result<(), Failure> {
    let mut jco = tool(dir, &["jco"], "npm install --global @bytecodealliance/jco")?;
    jco.args(["componentize", "scruple-guest/component.mjs", "--wit", "wit", "--world-name", "plugin"]);
    jco.args(["--bundle", "--bundle-config", "scruple-guest/bundle.mjs"]);
    run(jco.args(["--disable", "http", "fetch-event", "-o"]).arg(draft)).map(drop)
}
