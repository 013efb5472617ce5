//! How a recorded trace is played to an engine. `replay` and `diff` share it, so that they give the same verdicts.

use scruple::{Engine, InputError, Options, Output};

#[derive(clap::Args)]
pub struct Playback {
    /// Record denied attempts as done, to audit a log of what really happened
    #[arg(long)]
    observe: bool,
    /// End each agent when the trace stops, so that what is still owed is violated
    #[arg(long)]
    close: bool,
}

impl Playback {
    pub fn engine_options(&self) -> Options {
        Options::new().observe(self.observe)
    }

    /// Tells the engine that the trace has stopped, and gives its last outputs.
    pub fn end(&self, engine: &Engine) -> Result<Vec<Output>, InputError> {
        if self.close { engine.close() } else { engine.finish() }
    }
}
