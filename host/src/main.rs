//! The `scruple` command. It uses only the library's public API, so a host can do whatever it does.

mod cli;

fn main() -> std::process::ExitCode {
    cli::run()
}
