//! What all requests share: the engine, the limits, and the activity that streams and health checks follow.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Duration;

use scruple::{AuditLog, Engine, Live, Notice, Output};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::reply::{Code, Refusal};
use super::{access::Access, metrics::Metrics};
use crate::Failure;
use crate::live::Flags;

/// How the engine begins the `why` of a denial or an error that storage caused.
const STORAGE_FAILED: &str = "the state cannot be stored";

pub struct Service {
    pub live: Arc<Live>,
    /// For reading. Inputs go through `live`.
    pub engine: Engine,
    pub log: AuditLog,
    pub activity: Arc<Activity>,
    pub access: Access,
    pub connections: Slots,
    pub streams: Slots,
    pub timeout: Duration,
    /// Other processes may add to the log too.
    pub is_shared: bool,
}

impl Service {
    pub fn start(flags: &Flags, access: Access, connections: usize, timeout: Duration) -> Result<Service, Failure> {
        let activity = Arc::new(Activity::default());
        let sink = activity.clone();
        let live = flags.start(move |notice| sink.note(notice))?;
        let Some((engine, log)) = live.with_engine(|engine| Some((engine.clone(), engine.log()?))).flatten() else {
            return Err(Failure::Unusable("cannot start: the engine has no log".into()));
        };
        _ = activity.log.set(log.clone());
        let streams = Slots::new(connections / 2);
        let connections = Slots::new(connections);
        Ok(Service { live, engine, log, activity, access, connections, streams, timeout, is_shared: flags.is_shared() })
    }

    /// Runs work that may wait for the disk, a plugin or an agent's lock. It runs to its end even if the client leaves.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Service) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let service = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&service)).await;
        done.unwrap_or_else(|_| Err(Code::Internal.because("the request failed inside the service")))
    }
}

/// Room for a bounded number of something.
pub struct Slots {
    free: Arc<Semaphore>,
    pub most: usize,
}

impl Slots {
    pub fn new(most: usize) -> Slots {
        Slots { free: Arc::new(Semaphore::new(most)), most }
    }

    pub fn take(&self) -> Option<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_owned().ok()
    }

    pub fn taken(&self) -> usize {
        self.most - self.free.available_permits()
    }
}

/// What the engine has been doing, whether a request or a timer caused it.
#[derive(Default)]
pub struct Activity {
    /// Changes whenever the log may have grown. True once it never will again.
    pub has_stopped: watch::Sender<bool>,
    /// What the engine says as it stops, which is not in the log.
    final_outputs: Mutex<Vec<Output>>,
    metrics: Mutex<Metrics>,
    log: OnceLock<AuditLog>,
    has_failed: AtomicBool,
    /// The end of the log when a write last failed. Storage works again once the log has grown past it.
    failed_at: AtomicU64,
}

impl Activity {
    pub fn metrics(&self) -> MutexGuard<'_, Metrics> {
        crate::lock(&self.metrics)
    }

    pub fn final_outputs(&self) -> MutexGuard<'_, Vec<Output>> {
        crate::lock(&self.final_outputs)
    }

    fn note(&self, notice: &Notice) {
        match notice {
            Notice::Outputs(outputs) => {
                self.final_outputs().extend(outputs.iter().filter(|output| output.id().is_none()).cloned());
                self.note_outputs(outputs);
            }
            Notice::Reloaded(reload) => {
                self.metrics().reloads += 1;
                self.note_outputs(&reload.outputs);
            }
            _ if notice.why().is_some_and(|why| why.contains(STORAGE_FAILED)) => self.note_storage_failure(),
            _ => {}
        }
        self.wake_streams();
    }

    pub fn note_outputs(&self, outputs: &[Output]) {
        self.metrics().count_outputs(outputs);
        let mut unlogged = outputs.iter().filter(|output| output.id().is_none());
        if unlogged.any(|output| output.why().is_some_and(|why| why.starts_with(STORAGE_FAILED))) {
            self.note_storage_failure();
        }
    }

    pub fn wake_streams(&self) {
        self.has_stopped.send_modify(|_| {});
    }

    pub fn note_storage_failure(&self) {
        self.metrics().storage_failures += 1;
        self.failed_at.fetch_max(self.end_of_log().unwrap_or(0), SeqCst);
        self.has_failed.store(true, SeqCst);
    }

    pub fn is_healthy(&self) -> bool {
        self.end_of_log().is_some_and(|end| !self.has_failed.load(SeqCst) || end > self.failed_at.load(SeqCst))
    }

    fn end_of_log(&self) -> Option<u64> {
        self.log.get()?.last().ok()
    }
}
