//! Accepts connections, bounds how many there are and how slow they may be, and drains them at the end.

use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::{sync::Arc, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};
use tokio::time::{Sleep, sleep, timeout};

use super::reply::Code;
use super::routes;
use super::service::{Service, Slots};

const MAX_HEAD_BYTES: usize = 64 << 10;
/// How many connections past the limit are told so at one time. Any more are just closed.
const MAX_TURNED_AWAY: usize = 64;
const LINGER: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(10);

pub async fn serve(listener: TcpListener, service: Arc<Service>, mut stop: oneshot::Receiver<()>) {
    let router = routes::router(&service);
    let turned_away = Slots::new(MAX_TURNED_AWAY);
    let (drain, draining) = watch::channel(());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = &mut stop => break,
        };
        let Ok((socket, _)) = accepted else {
            // Most likely there is no file descriptor to spare, until a connection ends.
            sleep(PAUSE).await;
            continue;
        };
        if let Some(slot) = service.connections.take() {
            spawn_holding(slot, serve_connection(socket, router.clone(), service.timeout, draining.clone()));
        } else if let Some(slot) = turned_away.take() {
            spawn_holding(slot, turn_away(socket, service.connections.most));
        }
    }
    drain.send_replace(());
    drop(listener);
    // Streams outlast the requests, so that they carry all that those led to.
    wait_until(service.timeout, || service.connections.taken() <= service.streams.taken()).await;
    let live = service.live.clone();
    _ = tokio::task::spawn_blocking(move || live.stop()).await;
    service.activity.has_stopped.send_replace(true);
    wait_until(service.timeout, || service.connections.taken() == 0).await;
}

/// Runs a task, and frees its slot when it ends.
fn spawn_holding(slot: OwnedSemaphorePermit, task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(async move {
        task.await;
        drop(slot);
    });
}

async fn wait_until(longest: Duration, is_done: impl Fn() -> bool) {
    let done = async {
        while !is_done() {
            sleep(PAUSE).await;
        }
    };
    _ = timeout(longest, done).await;
}

async fn serve_connection(
    mut socket: TcpStream,
    router: Router,
    longest_wait: Duration,
    mut draining: watch::Receiver<()>,
) {
    _ = socket.set_nodelay(true);
    let outcome = {
        let io = TokioIo::new(WithWriteTimeout { socket: &mut socket, longest_wait, stalled: None });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(longest_wait).max_buf_size(MAX_HEAD_BYTES);
        let mut connection = pin!(builder.serve_connection(io, TowerToHyperService::new(router)));
        tokio::select! {
            biased;
            outcome = connection.as_mut() => outcome,
            _ = draining.changed() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if !outcome.is_err_and(|error| error.is_timeout()) {
        linger(&socket).await;
    }
}

async fn turn_away(socket: TcpStream, most: usize) {
    let body = Code::Busy.because(format!("{most} connections are open already; see --max-connections")).to_json();
    let head = "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\nconnection: close";
    if socket.writable().await.is_ok() {
        _ = socket.try_write(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes());
        linger(&socket).await;
    }
}

/// Closing a socket with unread data resets it, and the client would lose the refusal that we sent.
async fn linger(socket: &TcpStream) {
    let discard = async {
        let mut buffer = vec![0; 16 << 10];
        while socket.readable().await.is_ok() {
            match socket.try_read(&mut buffer) {
                Ok(1..) => tokio::task::yield_now().await,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                _ => break,
            }
        }
    };
    _ = timeout(LINGER, discard).await;
}

/// A socket whose writes fail once the client has read nothing for too long.
struct WithWriteTimeout<'a> {
    socket: &'a mut TcpStream,
    longest_wait: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for WithWriteTimeout<'_> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for WithWriteTimeout<'_> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut *self.socket).poll_write(cx, bytes) {
            self.stalled = None;
            return Poll::Ready(written);
        }
        let longest_wait = self.longest_wait;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(longest_wait))).as_mut().poll(cx));
        Poll::Ready(Err(ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_shutdown(cx)
    }
}
