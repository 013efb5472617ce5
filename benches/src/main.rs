//! Measures Scruple side by side with its peers. `docs/performance.md` gives the method.

mod page;
mod players;
mod plot;
mod race;
mod report;
mod rows;
mod script;

use std::{env, path::Path, path::PathBuf, process::ExitCode, time::Instant};

use anyhow::{Context, Result, ensure};

use crate::report::Report;
use crate::rows::{ROWS, memory};

/// A file of the repository.
fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The release build of the command, which `benches/run` puts beside this program.
fn binary() -> Result<PathBuf> {
    let path = env::current_exe()?.with_file_name("scruple");
    ensure!(path.exists(), "{} is missing; `benches/run` builds it", path.display());
    Ok(path)
}

fn run(args: &[&str]) -> Result<()> {
    let names: Vec<&str> = ROWS.iter().map(|row| row.name).collect();
    let usage = format!("usage: benches/run [ROW...]\n       benches/run --write\nrows: {}", names.join(" "));
    let (chosen, write) = match args {
        [memory::CHILD_FLAG, probe] => return memory::child(probe),
        ["--help" | "-h"] => {
            println!("{usage}");
            return Ok(());
        }
        [] => (&names[..], false),
        ["--write"] => (&names[..], true),
        chosen => (chosen, false),
    };
    for name in chosen {
        ensure!(*name != "--write", "`--write` rewrites the whole table, so it takes no rows\n{usage}");
        ensure!(names.contains(name), "there is no row {name:?}\n{usage}");
    }
    let rows = || ROWS.iter().filter(|row| chosen.contains(&row.name));
    if rows().any(|row| row.needs_prolog) {
        players::prolog_version()?;
    }
    let mut report = Report::default();
    for row in rows() {
        let start = Instant::now();
        (row.run)(&mut report).with_context(|| format!("row `{}` failed", row.name))?;
        eprintln!("{}: verdicts agree ({:.0} s)", row.name, start.elapsed().as_secs_f64());
    }
    println!("{}", report.table());
    if write { page::write(&report) } else { Ok(()) }
}

fn main() -> ExitCode {
    let args: Vec<String> = env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
