//! The protocol of `scruple serve`, which `openapi.json` describes.
//!
//! A request passes from [`connections`] through the checks in [`routes`] to its handler. The engine may wait for a
//! disk or a plugin, so handlers call it through [`Service::blocking`].

mod access;
mod connections;
mod inputs;
mod metrics;
mod reply;
mod routes;
mod service;
mod stream;

use std::{io, net::SocketAddr, sync::Arc};

use tokio::{net::TcpListener, runtime::Runtime, sync::oneshot};

pub use self::access::{Access, host_name};
pub use self::service::Service;

/// Inputs wait for the disk on these threads, so this is also how many can share one sync.
const ENGINE_THREADS: usize = 256;

/// A port that is bound, and the threads that will serve it. Clients wait until [`serve`](Listener::serve).
pub struct Listener {
    /// With the port that the system picked, if it was asked to.
    pub address: SocketAddr,
    socket: TcpListener,
    runtime: Runtime,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Listener> {
        let socket = std::net::TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        let address = socket.local_addr()?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .max_blocking_threads(ENGINE_THREADS)
            .thread_stack_size(8 << 20)
            .build()?;
        let socket = runtime.block_on(async { TcpListener::from_std(socket) })?;
        Ok(Listener { address, socket, runtime })
    }

    /// Serves until `stop`, and then finishes the requests in hand and stops the engine.
    pub fn serve(self, service: Service, stop: oneshot::Receiver<()>) {
        self.runtime.block_on(connections::serve(self.socket, Arc::new(service), stop));
    }
}
