//! What can be done to a state file without running it.

use std::fmt;
use std::path::{Path, PathBuf};

use super::agents::AgentEntry;
use super::preview::{Preview, Previewer};
use super::sweep::Target;
use super::{Engine, Options, follow};
use crate::error::{InputError, InputErrorKind, StateError};
use crate::input::Input;
use crate::monitor::{Ask, not_waiting};
use crate::output::Output;
use crate::policy::Policy;
use crate::store::{Store, Upkeep, Which};

/// A state file, for checking, copying, erasing from, trying a reload on or answering asks in.
/// Engines may be using it meanwhile.
///
/// ```
/// use scruple::{Engine, Input, Options, Policy, StateFile};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("state.db");
/// # let copy = folder.path().join("copy.db");
/// let policy = Policy::parse("action pay. rule once deny pay if past pay.")?;
/// let (engine, _) = Engine::open(policy, Options::new(), &path)?;
/// assert!(engine.attempt(Input::attempt("pay", ()))?.is_allowed());
///
/// StateFile::open(&path)?.backup(&copy)?;
/// assert_eq!(StateFile::open(&copy)?.verify()?.agents, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct StateFile {
    path: PathBuf,
    upkeep: Upkeep,
}

/// What a state file that is whole holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The version of its format.
    pub format: u32,
    /// The [version](crate::Policy::version) of the policy in force, unless no engine has ever started on it.
    pub version: Option<String>,
    /// The agents that have not ended.
    pub agents: u64,
    /// The entries of the audit log.
    pub log_entries: u64,
    /// What is no damage, but should be looked into.
    pub warnings: Vec<String>,
}

/// What was erased of an agent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forgotten {
    /// Whether it had not ended, and so had facts, history and obligations to lose.
    pub had_state: bool,
    /// The entries of the audit log.
    pub log_entries: u64,
    /// The actions that were still owed.
    pub owed: u64,
}

impl StateFile {
    /// Finds a state file. It makes none.
    ///
    /// # Errors
    ///
    /// If the file is missing, is not a state file or is of a newer format.
    pub fn open(path: impl AsRef<Path>) -> Result<StateFile, StateError> {
        let path = path.as_ref();
        Ok(StateFile { upkeep: Upkeep::open(path).map_err(|error| error.in_file(path))?, path: path.into() })
    }

    /// Reads all of it, and rebuilds every agent. It changes nothing.
    ///
    /// # Errors
    ///
    /// At the first damage that it finds, or if the newest steps are missing.
    pub fn verify(&self) -> Result<Verified, StateError> {
        let checked = self.upkeep.check().map_err(|error| error.in_file(&self.path))?;
        let mut verified = Verified {
            format: checked.format.unsigned_abs(),
            log_entries: checked.log_entries,
            warnings: checked.warnings,
            ..Verified::default()
        };
        if let Some(engine) = self.reading()? {
            verified.version = Some(engine.0.version().label.to_string());
            self.each_agent(&engine, |_| verified.agents += 1)?;
        }
        Ok(verified)
    }

    /// What a reload to `policy` would do. It is tried on a copy of each agent, so the file stays as it is and no action
    /// is owed.
    ///
    /// # Errors
    ///
    /// If the file is damaged. A reload that would be refused is no error: see [`Preview::refusals`].
    pub fn preview(&self, policy: &Policy) -> Result<Preview, StateError> {
        let mut previewer = Previewer::new(policy);
        let Some(engine) = self.reading()? else { return Ok(previewer.finish(None)) };
        self.each_agent(&engine, |entry| previewer.add(entry.agent.clone(), &entry.version))?;
        Ok(previewer.finish(Some(&engine.0.version())))
    }

    /// Copies it as of one moment into one new file, which only its owner may read. The copy appears only once it has
    /// been checked and is on disk.
    ///
    /// # Errors
    ///
    /// If it is damaged or lacks its newest steps, or if `to` is there already or cannot be written.
    pub fn backup(&self, to: impl AsRef<Path>) -> Result<(), StateError> {
        self.upkeep.copy(to.as_ref(), false).map_err(|error| error.in_file(&self.path))
    }

    /// As [`backup`](StateFile::backup), but also of a file that lacks its newest steps. The copy opens as if those had
    /// never been taken, so what they spent can be spent again.
    ///
    /// # Errors
    ///
    /// If it is damaged in another way, or if `to` is there already or cannot be written.
    pub fn backup_stale(&self, to: impl AsRef<Path>) -> Result<(), StateError> {
        self.upkeep.copy(to.as_ref(), true).map_err(|error| error.in_file(&self.path))
    }

    /// Erases all that the file has of an agent: its state, answers, owed actions and entries in the log. No verdict is
    /// given on its obligations, and the next input with its name starts a new agent. The log gets a `forgotten` entry,
    /// which does not name it.
    ///
    /// # Errors
    ///
    /// If the file is damaged or of an older format, or if an engine has it open and does not
    /// [share](Options::shared) it.
    pub fn forget(&self, agent: &str) -> Result<Forgotten, StateError> {
        let erased = self.upkeep.erase(agent).map_err(|error| error.in_file(&self.path))?;
        Ok(Forgotten { had_state: erased.had_state, log_entries: erased.log_entries, owed: erased.owed })
    }

    /// The asks that wait for a person, oldest first. It changes nothing.
    ///
    /// # Errors
    ///
    /// If the file is damaged.
    pub fn asks(&self) -> Result<Vec<Ask>, StateError> {
        self.reading()?.map_or(Ok(Vec::new()), |engine| engine.asks().map_err(|error| error.in_file(&self.path)))
    }

    /// Submits an [approval](Input::approve) or a [refusal](Input::refuse), under the policy that the file holds, and
    /// gives its outputs. Any `do` among them is [owed](Engine::owed).
    ///
    /// If it has no time, it takes the system's. But if the attempt brought its own time, it leaves the agent's clock.
    ///
    /// # Errors
    ///
    /// If it is another kind of input, if its ask is not waiting, if the file is damaged, or if an engine has it open and
    /// does not [share](Options::shared) it.
    pub fn answer(&self, input: Input) -> Result<Vec<Output>, InputError> {
        let Some(id) = input.given_ask() else {
            return Err(InputError::new(InputErrorKind::Malformed, "the input neither approves nor refuses an ask"));
        };
        // Only read at first, so that a mistake does not upgrade a file.
        let reading = self.reading()?.ok_or_else(|| not_waiting(id))?;
        let agent = input.agent.clone().map_or_else(|| reading.0.agent_of_ask(id), Ok)?;
        let Some(ask) = reading.0.waiting_asks(&agent)?.into_iter().find(|ask| *ask.id == *id) else {
            let fate = reading.0.look_at(&Target::Stored(agent), |entry| entry.agent.must_await(id))?;
            return Err(fate.and_then(Result::err).unwrap_or_else(|| not_waiting(id)));
        };
        let options = if ask.is_live { Options::new().wall_clock() } else { Options::new() };
        let policy = reading.policy();
        drop(reading);
        Engine::join(&self.path, &policy, options).map_err(|error| error.in_file(&self.path))?.submit(input)
    }

    /// An engine that can only read it, unless it has no policy yet.
    fn reading(&self) -> Result<Option<Engine>, StateError> {
        let open = || {
            let store = Store::open_to_read(&self.path)?;
            let head = store.head()?;
            let in_force = (head.epoch > 0).then(|| follow::in_force(&store, &head, None)).transpose()?;
            Ok(in_force.map(|version| Engine::build(version, Options::new(), Some(store))))
        };
        open().map_err(|error: StateError| error.in_file(&self.path))
    }

    fn each_agent(&self, engine: &Engine, mut look: impl FnMut(&mut AgentEntry)) -> Result<(), StateError> {
        let mut look_at_all = || {
            for target in engine.0.targets(Which::All)? {
                engine.0.look_at(&target, &mut look)?;
            }
            Ok(())
        };
        look_at_all().map_err(|error: StateError| error.in_file(&self.path))
    }
}

impl fmt::Debug for StateFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StateFile").field("path", &self.path).finish_non_exhaustive()
    }
}
