//! Keeps an engine running between inputs: deadlines fire on time, and the policy follows its files.
//!
//! An [`Engine`] has no thread of its own, so a long-running host needs one that ticks and one that reloads. It also
//! needs their outputs in order with those of its inputs. [`Live`] does that once, for every such host.

mod notice;
mod options;

use std::sync::{Arc, Mutex, PoisonError, RwLock, Weak};
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

pub use self::notice::Notice;
pub use self::options::LiveOptions;
use self::options::{AfterReload, Files, OnWarning};
use super::{Engine, Found, Watcher};
use crate::error::InputError;
use crate::lock;
use crate::output::Output;

/// How long the ticker sleeps at most, and so how late it can be for a deadline that was set while it slept.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);
/// How often an idle engine looks whether its state file is still there.
const CHECK_PERIOD: Duration = Duration::from_secs(1);
/// If another process has not finished its reload in this long, it may have died, and this one helps.
const RELOAD_PATIENCE: Duration = Duration::from_secs(5);

/// An engine whose deadlines fire by themselves, and whose policy can follow its files.
///
/// It runs from [`start`](Live::start) until [`stop`](Live::stop), and can be shared between threads in an `Arc`.
/// Dropping it ends its threads too, but reports nothing of what was still due or pending.
///
/// ```
/// use std::sync::mpsc;
/// use scruple::{Engine, Input, Kind, Live, LiveOptions, Options, Policy};
///
/// let policy = Policy::parse(
///     "event asked. event answered.
///      rule prompt after asked eventually within 50ms: answered.",
/// )?;
/// let engine = Engine::with_options(policy, Options::new().wall_clock());
///
/// let (sender, outputs) = mpsc::channel();
/// let live = Live::start(engine, LiveOptions::new(), move |notice| {
///     for output in notice.outputs() {
///         _ = sender.send(output.clone());
///     }
/// })?;
/// live.with_engine(|engine| engine.submit(Input::event("asked", ()))).transpose()?;
///
/// // No further input is needed for the deadline to pass.
/// assert_eq!(outputs.recv()?.kind(), Kind::Violated);
/// live.stop();
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "ticks and reloads stop when this is dropped"]
pub struct Live {
    core: Arc<Core>,
    watcher: Option<Watcher>,
}

/// What the host's threads share with the ticker and the watcher.
struct Core {
    engine: Engine,
    /// Inputs share this lock, and ticks and reloads take it alone, each until its outputs are handed on. So outputs
    /// leave in the order in which they arose.
    is_running: RwLock<bool>,
    sink: Box<dyn Fn(&Notice) + Send + Sync>,
    after_reload: Option<AfterReload>,
    /// Locked until the warnings that were taken are said, so that a stop waits for them.
    on_warning: Option<Mutex<OnWarning>>,
    last_reload: Mutex<Option<Arc<Notice>>>,
}

impl Live {
    /// Starts a thread that ticks, if the engine has a [clock](crate::Options::clock), and one that reloads, if
    /// `options` name the policy's files. Reloads by processes that [share](crate::Options::shared) its state are
    /// reported too, without their outputs, which those processes get.
    ///
    /// `sink` gets all that no input caused, one notice at a time. Inputs wait while it runs, so it should be quick,
    /// and must not call this `Live`.
    ///
    /// # Errors
    ///
    /// If a thread cannot be started.
    pub fn start(
        engine: Engine,
        options: LiveOptions,
        sink: impl Fn(&Notice) + Send + Sync + 'static,
    ) -> io::Result<Live> {
        let last_reload = options.opening_reload.map(|reload| Arc::new(Notice::Reloaded(reload)));
        if let Some(notice) = &last_reload {
            sink(notice);
        }
        let core = Arc::new(Core {
            engine,
            is_running: RwLock::new(true),
            sink: Box::new(sink),
            after_reload: options.after_reload,
            on_warning: options.on_warning.map(Mutex::new),
            last_reload: Mutex::new(last_reload),
        });
        let reloading = core.clone();
        let report = move |_: &Engine, found| reloading.reload(found);
        let watcher = match options.files {
            Some(Files::Watched(path)) => Some(Watcher::start(path, &core.engine, report)?),
            Some(Files::OnRequest(path)) => Some(Watcher::on_request(path, &core.engine, report)?),
            None => None,
        };
        if core.engine.0.options.has_clock() || core.engine.0.is_durable() || core.on_warning.is_some() {
            let core = Arc::downgrade(&core);
            super::spawn("scruple-ticker", move || tick_when_due(&core))?;
        }
        Ok(Live { core, watcher })
    }

    /// Runs `work`, which submits inputs and hands on their outputs, between ticks and reloads. Any number of threads
    /// may do so at once, but `work` must not call this `Live`.
    ///
    /// After [`stop`](Live::stop), it runs nothing and gives `None`.
    pub fn with_engine<T>(&self, work: impl FnOnce(&Engine) -> T) -> Option<T> {
        self.core.follow_others();
        let is_running = self.core.is_running.read().unwrap_or_else(PoisonError::into_inner);
        if *is_running { Some(work(&self.core.engine)) } else { None }
    }

    /// Loads the policy's files now, tells the sink how that went, and gives the [last reload](Live::last_reload).
    ///
    /// Nothing is reloaded if the options named no files, or after [`stop`](Live::stop).
    pub fn reload(&self) -> Option<Arc<Notice>> {
        if let Some(watcher) = &self.watcher {
            self.core.follow_others();
            watcher.load_now();
        }
        self.last_reload()
    }

    /// How the last reload went, if there has been one.
    pub fn last_reload(&self) -> Option<Arc<Notice>> {
        lock(&self.core.last_reload).clone()
    }

    /// Waits for the inputs in hand, takes no more, and tells the sink what is due.
    ///
    /// The sink also gets what [`Engine::finish`] reports as pending, unless the engine has a state file: those
    /// obligations then go on at the next start, and all of the state is moved into the file itself. A second call does
    /// nothing.
    pub fn stop(&self) {
        let core = &self.core;
        core.exclusively(|is_running| {
            *is_running = false;
            core.report_tick(core.engine.tick());
            if !core.engine.0.is_durable() {
                core.report_tick(core.engine.finish());
            }
            core.engine.0.rest();
        });
        core.report_warnings(true);
    }
}

impl fmt::Debug for Live {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("engine", &self.core.engine).finish_non_exhaustive()
    }
}

impl Core {
    /// Runs `work` while no input is in hand, unless the engine has stopped.
    fn exclusively<T>(&self, work: impl FnOnce(&mut bool) -> T) -> Option<T> {
        let mut is_running = self.is_running.write().unwrap_or_else(PoisonError::into_inner);
        if *is_running { Some(work(&mut is_running)) } else { None }
    }

    fn version(&self) -> String {
        self.engine.policy().version().into()
    }

    fn report_tick(&self, outcome: Result<Vec<Output>, InputError>) {
        match outcome {
            Ok(outputs) if outputs.is_empty() => {}
            Ok(outputs) => (self.sink)(&Notice::Outputs(outputs)),
            Err(error) => (self.sink)(&Notice::TickFailed { error, version: self.version() }),
        }
    }

    fn report_warnings(&self, is_last: bool) {
        if let Some(mut report) = self.on_warning.as_ref().map(lock) {
            for warning in self.engine.take_warnings(is_last) {
                report(&warning);
            }
        }
    }

    fn reload(&self, found: Found) {
        self.report_warnings(false);
        self.follow_others();
        self.report_reloads(|| {
            let outcome = match found {
                // Another process may have been quicker.
                Found::New(policy) if policy.version() == self.version() => return Vec::new(),
                Found::New(policy) => self.engine.reload(policy).map(Notice::Reloaded),
                Found::Broken(error) => Err(error),
                Found::Unchanged => Ok(Notice::Unchanged { version: self.version() }),
            };
            vec![outcome.unwrap_or_else(|error| Notice::ReloadRefused { error, version: self.version() })]
        });
    }

    /// Runs `reload` while no input is in hand, and hands on what it gives.
    fn report_reloads(&self, reload: impl FnOnce() -> Vec<Notice>) {
        let notices = self.exclusively(|_| {
            let notices: Vec<_> = reload().into_iter().map(Arc::new).collect();
            for notice in &notices {
                *lock(&self.last_reload) = Some(notice.clone());
                (self.sink)(notice);
            }
            notices
        });
        if let Some(after_reload) = &self.after_reload {
            for notice in notices.unwrap_or_default() {
                after_reload(&self.engine, &notice);
            }
        }
    }

    /// Reports the reloads that other processes have made. Gives the epoch of one that is still moving agents. If the
    /// store cannot be read, the next input or tick says so.
    fn follow_others(&self) -> Option<u64> {
        let shared = &*self.engine.0;
        if !shared.options.is_shared {
            return None;
        }
        let head = shared.follow_store().ok().flatten();
        if shared.following.has_reloads() {
            self.report_reloads(|| shared.following.take_reloads().into_iter().map(Notice::Reloaded).collect());
        }
        head.filter(|head| head.is_moving).map(|head| head.epoch)
    }

    /// Returns whether the store can be used, and tells the sink if it no longer can.
    fn check_store(&self, was_usable: bool) -> bool {
        let Some(Err(error)) = self.engine.0.durable_store().map(|store| store.check()) else { return true };
        if was_usable {
            self.exclusively(|_| self.report_tick(Err(error.into())));
        }
        false
    }

    /// Moves the agents that another process's reload has not.
    fn finish_reload(&self) {
        self.exclusively(|_| {
            let shared = &*self.engine.0;
            let outputs = {
                let _one_at_a_time = lock(&shared.reloading);
                shared.migrate_all(&shared.version()).0
            };
            self.engine.deliver(&outputs);
            self.report_tick(Ok(outputs));
        });
    }

    /// How long it is until the next deadline, if there is one.
    fn time_to_deadline(&self) -> Option<Duration> {
        let now = self.engine.0.options.now()?;
        let deadline = self.engine.next_deadline()?;
        let nanos = deadline.as_nanos().saturating_sub(now.as_nanos());
        Some(Duration::from_nanos(nanos.try_into().unwrap_or(0)))
    }
}

/// The ticker's thread. It ends when the engine is stopped or dropped.
fn tick_when_due(core: &Weak<Core>) {
    let mut last_failure = None;
    let mut all_had_moved = Instant::now();
    let mut helped_with = 0;
    let mut checked = Instant::now();
    let mut was_usable = true;
    while let Some(core) = core.upgrade() {
        if !*core.is_running.read().unwrap_or_else(PoisonError::into_inner) {
            return;
        }
        core.engine.0.evict_when_due();
        core.report_warnings(false);
        if checked.elapsed() >= CHECK_PERIOD {
            checked = Instant::now();
            was_usable = core.check_store(was_usable);
        }
        let moving_to = core.follow_others().filter(|epoch| *epoch > helped_with);
        match moving_to {
            Some(epoch) if all_had_moved.elapsed() > RELOAD_PATIENCE => {
                helped_with = epoch;
                core.finish_reload();
            }
            Some(_) => {}
            None => all_had_moved = Instant::now(),
        }
        let wait = core.time_to_deadline().unwrap_or(LONGEST_SLEEP);
        if wait.is_zero() {
            core.exclusively(|_| {
                let outcome = core.engine.tick();
                let failure = outcome.as_ref().err().map(InputError::kind);
                // A tick that fails goes on failing, and once is enough to say so.
                if failure.is_none() || failure != last_failure {
                    core.report_tick(outcome);
                }
                last_failure = failure;
            });
        }
        // Asleep, it must not keep the engine and its file open.
        drop(core);
        thread::sleep(if last_failure.is_some() { LONGEST_SLEEP } else { wait.clamp(SHORTEST_SLEEP, LONGEST_SLEEP) });
    }
}
