//! What the long-running commands share: their flags, their signals, and reading and writing lines. The ticker and
//! the reload loop are the library's [`Live`].

mod lines;
mod notice;
mod signals;

use std::{io, path::PathBuf, sync::Arc, thread};

use scruple::{Engine, Live, LiveOptions, Notice, Options, Policy, Reload, StateError};

pub(super) use self::lines::Lines;
pub(super) use self::notice::{NoticeJson, write_notice, write_outputs};
pub(super) use self::signals::on_termination;
use crate::{Failure, load_policy, print_diagnostics};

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
    /// Be the only process that uses the state file; otherwise several may share it
    #[arg(long, requires = "state")]
    pub exclusive: bool,
    /// Keep a log and the owed actions in memory, if not in a file.
    #[arg(skip)]
    pub needs_log: bool,
    /// What moves time
    #[arg(long, value_enum, default_value_t = Clock::Wall)]
    clock: Clock,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Clock {
    /// The system's clock: deadlines fire while no input comes
    Wall,
    /// Only the times of the inputs, as in replay
    Inputs,
}

impl Flags {
    /// Loads the policy and starts the engine, which SIGHUP then reloads. `sink` is that of [`Live::start`].
    pub fn start(&self, sink: impl Fn(&Notice) + Send + Sync + 'static) -> Result<Arc<Live>, Failure> {
        // First, or a SIGHUP during a long compilation would end the process.
        let hangups = signals::hangups()?;
        let policy = load_policy(&self.policy)?;
        let (engine, reload) = self.open(policy).map_err(|error| Failure::Unusable(error.to_string()))?;
        if let Some(reload) = &reload {
            notice::log_reloaded(reload);
        }
        let options = LiveOptions::new().opening_reload(reload).after_reload(notice::log_reload);
        let options = options.on_warning(|warning| print_diagnostics(std::slice::from_ref(warning)));
        let options = if self.no_watch { options.on_request(&self.policy) } else { options.watch(&self.policy) };
        let live = Arc::new(Live::start(engine, options, sink).map_err(|error| cannot_start(&error))?);
        let reloading = Arc::downgrade(&live);
        signals::on_each(hangups, move |_| {
            if let Some(live) = reloading.upgrade() {
                live.reload();
            }
        })?;
        Ok(live)
    }

    /// Whether other processes may be writing to the state too.
    pub fn is_shared(&self) -> bool {
        self.state.is_some() && !self.exclusive
    }

    fn open(&self, policy: Policy) -> Result<(Engine, Option<Reload>), StateError> {
        let options = Options::new().observe(self.observe).explain(self.explain);
        let options = match self.clock {
            Clock::Wall => options.wall_clock(),
            Clock::Inputs => options,
        };
        match &self.state {
            Some(path) => Engine::open(policy, options.shared(!self.exclusive), path),
            None if self.needs_log => Ok((Engine::open_in_memory(policy, options)?, None)),
            None => Ok((Engine::with_options(policy, options), None)),
        }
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
