//! `scruple serve`: the engine behind HTTP, for hosts in other processes and on other machines.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use tokio::sync::oneshot;

use crate::http::{self, Access, Listener, Service};
use crate::{Failure, Verdict, live, print};

/// Answer inputs over HTTP, and reload the policy when it changes
#[derive(clap::Args)]
#[command(after_help = "SCRUPLE_TOKEN and SCRUPLE_ADMIN_TOKEN give the tokens that no file does.\n\
                        SIGHUP reloads. SIGTERM finishes the requests in hand, and stops it.\n\
                        Exit status: 0 it was stopped; 2 the policy, the address or a token could not be used.")]
pub struct Serve {
    #[command(flatten)]
    flags: live::Flags,
    /// Where to listen; port 0 picks a free one. Any address but loopback needs a token
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:7278")]
    listen: SocketAddr,
    /// Require the bearer token in this file
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Require the token in this file for facts, times, `end`, acknowledgements, reloads and asks
    #[arg(long, value_name = "FILE")]
    admin_token_file: Option<PathBuf>,
    /// Also answer requests for this host name; may be repeated
    #[arg(long, value_name = "NAME", value_parser = http::host_name)]
    allow_host: Vec<String>,
    /// How many connections may be open; half of them may be streams
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = clap::value_parser!(u32).range(2..=1_000_000))]
    max_connections: u32,
    /// How long to wait for a request's head, for its body, or for a client to read
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    timeout: u64,
}

impl Serve {
    pub fn run(mut self) -> Result<Verdict, Failure> {
        let access = Access::new(self.listen, self.token_file, self.admin_token_file, self.allow_host)?;
        // Before the state is opened, so that a port in use leaves it untouched.
        let listener = Listener::bind(self.listen)
            .map_err(|error| Failure::Unusable(format!("cannot listen on {}: {error}", self.listen)))?;

        self.flags.needs_log = true;
        let timeout = Duration::from_secs(self.timeout);
        let service = Service::start(&self.flags, access, self.max_connections as usize, timeout)?;
        let (stop, stopped) = oneshot::channel();
        live::on_termination(move || _ = stop.send(()))?;
        print(&format!("listening on http://{}\n", listener.address))?;
        listener.serve(service, stopped);
        Ok(Verdict::Clean)
    }
}
