//! The server's process, which does not outlive its handle.

use std::ffi::OsString;
use std::io::BufReader;
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::{thread, time::Duration, time::Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::Failure;

/// From SIGTERM to SIGKILL.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Server(Child);

impl Server {
    /// It shares our environment and standard error.
    pub(crate) fn start(command: &[OsString]) -> Result<(Server, ChildStdin, BufReader<ChildStdout>), Failure> {
        let unusable = |why: String| Failure::Unusable(format!("cannot start the server: {why}"));
        let (program, args) = command.split_first().ok_or_else(|| unusable("no command follows `--`".into()))?;
        let child = Command::new(program).args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut server = Server(child.map_err(|error| unusable(format!("{}: {error}", program.display())))?);
        let pipes = server.0.stdin.take().zip(server.0.stdout.take());
        let (input, output) = pipes.ok_or_else(|| unusable("it has no pipes".into()))?;
        Ok((server, input, BufReader::new(output)))
    }

    pub fn has_exited(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }

    /// Ends it if it still runs, by force if need be.
    pub fn stop(&mut self) -> Option<ExitStatus> {
        if !self.has_exited() {
            _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
            let asked = Instant::now();
            while !self.has_exited() && asked.elapsed() < PATIENCE {
                thread::sleep(super::POLL);
            }
            _ = self.0.kill();
        }
        self.0.wait().ok()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}
