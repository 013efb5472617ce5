//! What the long-running commands share: an engine on a clock, whose policy follows its files.

mod lines;
mod notice;
mod signals;

use std::sync::{Arc, Mutex, PoisonError, RwLock, Weak};
use std::{io, path::PathBuf, thread, time::Duration};

use scruple::{Engine, Found, InputError, Options, Output, Time, Watcher};

pub(super) use self::{lines::Lines, notice::Notice, signals::on_termination};
use crate::{Failure, load_policy, print_diagnostics};

/// How long the ticker sleeps at most, and so how late it can be for a deadline that was set while it slept.
const LONGEST_NAP: Duration = Duration::from_millis(20);
const SHORTEST_NAP: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
pub(super) struct Flags {
    /// A folder with policy.toml, a manifest, or one .rules file
    policy: PathBuf,
    /// Shadow mode: report denied attempts, and record them as done
    #[arg(long)]
    pub observe: bool,
    /// Add the proof to each denial and violation
    #[arg(long)]
    explain: bool,
    /// Do not reload when the policy's files change; SIGHUP still does
    #[arg(long)]
    no_watch: bool,
    /// Keep the agents' state and an audit log in this file, and answer only what is on disk
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Keep a log and the owed actions in memory, if not in a file.
    #[arg(skip)]
    pub needs_log: bool,
    /// What moves time
    #[arg(long, value_enum, default_value_t = Clock::Wall)]
    clock: Clock,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Clock {
    /// The system's clock: deadlines fire while no input comes
    Wall,
    /// Only the times of the inputs, as in replay
    Inputs,
}

/// A running engine. Share it between threads in its `Arc`.
pub(super) struct Live {
    core: Arc<Core>,
    watcher: Watcher,
}

struct Core {
    engine: Engine,
    is_durable: bool,
    clock: Clock,
    /// Whether the engine still runs. Inputs share this lock, and ticks and reloads take it alone, each until its
    /// outputs are handed on. So outputs leave in the order in which they arose.
    running: RwLock<bool>,
    sink: Box<dyn Fn(&Notice) + Send + Sync>,
    last_reload: Mutex<Option<Arc<Notice>>>,
}

impl Live {
    /// Loads the policy and starts the clock, the watcher and the handler of SIGHUP.
    /// `sink` gets all that no input caused. Inputs wait while it runs, so it must not call back.
    pub fn start(flags: &Flags, sink: impl Fn(&Notice) + Send + Sync + 'static) -> Result<Arc<Live>, Failure> {
        // First, or a SIGHUP during a long compilation would end the process.
        let hangups = signals::hangups()?;
        let options = Options::new().observe(flags.observe).explain(flags.explain);
        let options = if flags.clock == Clock::Wall { options.wall_clock() } else { options };
        let policy = load_policy(&flags.policy)?;
        let opened = match &flags.state {
            Some(path) => Engine::open(policy, options, path),
            None if flags.needs_log => Engine::open_in_memory(policy, options).map(|engine| (engine, None)),
            None => Ok((Engine::with_options(policy, options), None)),
        };
        let (engine, reload) = opened.map_err(|error| Failure::Unusable(error.to_string()))?;
        let reloaded = reload.map(|reload| Arc::new(Notice::Reloaded(reload)));
        if let Some(notice) = &reloaded {
            sink(notice);
            notice.log_reload();
        }
        let core = Arc::new(Core {
            engine,
            is_durable: flags.state.is_some(),
            clock: flags.clock,
            running: RwLock::new(true),
            sink: Box::new(sink),
            last_reload: Mutex::new(reloaded),
        });
        let reloading = core.clone();
        let report = move |_: &Engine, found| reloading.take(found);
        let start = if flags.no_watch { Watcher::on_request } else { Watcher::start };
        let watcher = start(&flags.policy, &core.engine, report).map_err(|error| cannot_start(&error))?;
        if flags.clock == Clock::Wall {
            let core = Arc::downgrade(&core);
            spawn("ticker", move || keep_time(&core))?;
        }
        let live = Arc::new(Live { core, watcher });
        let hung_up = Arc::downgrade(&live);
        signals::on_each(hangups, move |_| drop(hung_up.upgrade().map(|live| live.reload())))?;
        Ok(live)
    }

    /// Runs `work`, which submits inputs and hands on their outputs, between ticks and reloads. Any number of threads may
    /// do so at once, but `work` must not call back. `None` after [`stop`](Live::stop).
    pub fn with_engine<T>(&self, work: impl FnOnce(&Engine) -> T) -> Option<T> {
        let running = self.core.running.read().unwrap_or_else(PoisonError::into_inner);
        running.then(|| work(&self.core.engine))
    }

    /// Loads the files now, and says how that went. The sink is told too.
    pub fn reload(&self) -> Option<Arc<Notice>> {
        self.watcher.load_now();
        self.last_reload()
    }

    /// How the last reload went, if there has been one.
    pub fn last_reload(&self) -> Option<Arc<Notice>> {
        crate::lock(&self.core.last_reload).clone()
    }

    /// Waits for the inputs in hand, takes no more, and tells the sink what is due and what is still pending.
    pub fn stop(&self) {
        let core = &self.core;
        core.alone(|running| {
            *running = false;
            if core.clock == Clock::Wall {
                core.announce(core.engine.tick());
            }
            // With a state file, what is pending goes on at the next start.
            if !core.is_durable {
                core.announce(core.engine.finish());
            }
        });
    }
}

impl Core {
    fn alone<T>(&self, work: impl FnOnce(&mut bool) -> T) -> Option<T> {
        let mut running = self.running.write().unwrap_or_else(PoisonError::into_inner);
        (*running).then(|| work(&mut running))
    }

    fn version(&self) -> String {
        self.engine.policy().version().into()
    }

    fn announce(&self, outputs: Result<Vec<Output>, InputError>) {
        match outputs {
            Ok(outputs) if outputs.is_empty() => {}
            Ok(outputs) => (self.sink)(&Notice::Outputs(outputs)),
            Err(error) => (self.sink)(&Notice::Error { line: None, why: error.to_string(), version: self.version() }),
        }
    }

    fn take(&self, found: Found) {
        let mut diagnostics = Vec::new();
        let notice = self.alone(|_| {
            let reloaded = match found {
                Found::New(policy) => {
                    diagnostics = policy.warnings().to_vec();
                    self.engine.reload(policy).map(Notice::Reloaded)
                }
                Found::Broken(error) => Err(error),
                _ => Ok(Notice::Unchanged { version: self.version() }),
            };
            let notice = Arc::new(reloaded.unwrap_or_else(|error| {
                diagnostics = error.diagnostics().to_vec();
                Notice::refusal(&error, self.version())
            }));
            *crate::lock(&self.last_reload) = Some(notice.clone());
            (self.sink)(&notice);
            notice
        });
        if let Some(notice) = notice {
            print_diagnostics(&diagnostics);
            notice.log_reload();
        }
    }
}

fn keep_time(core: &Weak<Core>) {
    let mut failure = None;
    while let Some(core) = core.upgrade() {
        let until = |due: Time| due.as_nanos().saturating_sub(Time::now().as_nanos()).try_into().unwrap_or(0);
        let wait = core.engine.next_deadline().map_or(LONGEST_NAP, |due| Duration::from_nanos(until(due)));
        if wait.is_zero() {
            let ticked = core.alone(|_| {
                let outputs = core.engine.tick();
                let before = std::mem::replace(&mut failure, outputs.as_ref().err().map(InputError::kind));
                // A tick that fails goes on failing, and once is enough to say so.
                if failure.is_none() || failure != before {
                    core.announce(outputs);
                }
            });
            if ticked.is_none() {
                return;
            }
        }
        thread::sleep(if failure.is_some() { LONGEST_NAP } else { wait.clamp(SHORTEST_NAP, LONGEST_NAP) });
    }
}

/// Starts a thread with as much stack as the main one, since it may evaluate rules.
pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<(), Failure> {
    let thread = thread::Builder::new().name(name.into()).stack_size(8 << 20);
    thread.spawn(work).map(drop).map_err(|error| cannot_start(&error))
}

fn cannot_start(error: &io::Error) -> Failure {
    Failure::Unusable(format!("cannot start: {error}"))
}
