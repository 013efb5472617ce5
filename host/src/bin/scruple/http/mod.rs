//! `scruple serve`: the engine behind HTTP, for hosts in other processes and on other machines.

mod access;
mod connections;
mod inputs;
mod metrics;
mod reply;
mod routes;
mod service;
mod stream;

use std::net::{SocketAddr, TcpListener};
use std::{sync::Arc, time::Duration};

use tokio::sync::oneshot;

use self::{access::Access, service::Service};
use crate::{Failure, Verdict, live, print};

/// Inputs wait for the disk on these threads, so this is also how many can share one sync.
const ENGINE_THREADS: usize = 256;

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
    #[command(flatten)]
    access: access::AccessFlags,
    /// How many connections may be open; half of them may be streams
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = clap::value_parser!(u32).range(2..=1_000_000))]
    max_connections: u32,
    /// How long to wait for a request's head, for its body, or for a client to read
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    timeout: u64,
}

impl Serve {
    pub(super) fn run(mut self) -> Result<Verdict, Failure> {
        let access = Access::new(self.access, self.listen)?;
        let cannot_listen = |error| Failure::Unusable(format!("cannot listen on {}: {error}", self.listen));
        // Before the state is opened, so that a port in use leaves it untouched.
        let listener = TcpListener::bind(self.listen).map_err(cannot_listen)?;
        let address = listener.set_nonblocking(true).and_then(|()| listener.local_addr()).map_err(cannot_listen)?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .max_blocking_threads(ENGINE_THREADS)
            .thread_stack_size(8 << 20)
            .build()
            .map_err(cannot_listen)?;

        self.flags.needs_log = true;
        let most = self.max_connections as usize;
        let timeout = Duration::from_secs(self.timeout);
        let service = Arc::new(Service::start(&self.flags, access, most, timeout)?);
        let (stop, stopped) = oneshot::channel();
        live::on_termination(move || _ = stop.send(()))?;
        runtime.block_on(async {
            let listener = tokio::net::TcpListener::from_std(listener).map_err(cannot_listen)?;
            print(&format!("listening on http://{address}\n"))?;
            connections::serve(listener, service, stopped).await;
            Ok(Verdict::Clean)
        })
    }
}
