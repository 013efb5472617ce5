//! Finds new versions of a policy on a thread of its own, so that no decision waits for a compiler.
//!
//! It polls by path and does not subscribe to events. Renames, swapped links, replaced folders and network file systems
//! then need no handling of their own, and no event can be lost.

mod tracker;

use std::io;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::time::{Duration, Instant};

use self::tracker::Tracker;
use super::Engine;
use crate::lang::PolicyError;
use crate::policy::Policy;

const POLL: Duration = Duration::from_millis(100);

/// What a [`Watcher`] found in a policy's files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Found {
    /// A version that loads and is not the one in force. Give it to [`Engine::reload`].
    New(Policy),
    /// Files that cannot be used.
    Broken(PolicyError),
    /// The version in force. This is said only on request, or when files that differed from it have been put back.
    Unchanged,
}

/// Follows a policy's files until it is dropped. [`Live`](crate::Live) has one, and does the reloading too.
///
/// ```no_run
/// use scruple::{Engine, Found, Policy, Watcher};
///
/// let engine = Engine::new(Policy::load("policy")?);
/// let _watcher = Watcher::start("policy", &engine, |engine, found| match found {
///     Found::New(policy) => println!("{:?}", engine.reload(policy)),
///     Found::Broken(error) => eprintln!("{error}"),
///     _ => {}
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "watching stops when this is dropped"]
pub struct Watcher {
    /// Each request is a channel that is closed once it has been served.
    requests: Sender<Sender<()>>,
}

impl Watcher {
    /// Calls `report` on another thread whenever the files at `path` have changed and settled. It compares them with the
    /// policy that `engine` has in force, and leaves the swap to `report`.
    ///
    /// # Errors
    ///
    /// If the thread cannot be started.
    pub fn start(
        path: impl AsRef<Path>,
        engine: &Engine,
        report: impl FnMut(&Engine, Found) + Send + 'static,
    ) -> io::Result<Watcher> {
        Watcher::spawn(path.as_ref(), engine, POLL, report)
    }

    /// As [`start`](Watcher::start), but looks at the files only in [`load_now`](Watcher::load_now).
    ///
    /// # Errors
    ///
    /// If the thread cannot be started.
    pub fn on_request(
        path: impl AsRef<Path>,
        engine: &Engine,
        report: impl FnMut(&Engine, Found) + Send + 'static,
    ) -> io::Result<Watcher> {
        Watcher::spawn(path.as_ref(), engine, Duration::MAX, report)
    }

    /// Loads the files without waiting for them to settle, and returns when `report` has dealt with what was found.
    /// So `report` itself must not call it.
    pub fn load_now(&self) {
        let (request, served) = mpsc::channel();
        _ = self.requests.send(request);
        _ = served.recv();
    }

    fn spawn(
        path: &Path,
        engine: &Engine,
        interval: Duration,
        report: impl FnMut(&Engine, Found) + Send + 'static,
    ) -> io::Result<Watcher> {
        let (requests, inbox) = mpsc::channel();
        let tracker = Tracker::new(path, Box::new(|path| Policy::load(path)));
        let engine = engine.clone();
        super::spawn("scruple-watch", move || serve(tracker, &engine, &inbox, interval, report))?;
        Ok(Watcher { requests })
    }
}

fn serve(
    mut tracker: Tracker,
    engine: &Engine,
    inbox: &Receiver<Sender<()>>,
    interval: Duration,
    mut report: impl FnMut(&Engine, Found),
) {
    let mut next = None;
    loop {
        let request = match next.take().map_or_else(|| inbox.recv_timeout(interval), Ok) {
            Ok(request) => Some(request),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let found = match request {
            Some(_) => Some(tracker.load_now(&engine.policy())),
            None => tracker.poll(&engine.policy(), Instant::now()),
        };
        // The watcher may have been dropped during a long load.
        next = match inbox.try_recv() {
            Err(TryRecvError::Disconnected) => return,
            waiting => waiting.ok(),
        };
        if let Some(found) = found {
            report(engine, found);
        }
    }
}
