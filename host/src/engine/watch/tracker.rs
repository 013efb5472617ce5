//! Decides when changed files are whole enough to be a new version, and what is worth reporting.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::Found;
use crate::engine::scenarios;
use crate::lang::PolicyError;
use crate::policy::{FileStamps, Policy, file_error};

/// How long the files must stay as they are before they are loaded.
const SETTLE: Duration = Duration::from_millis(200);
/// The same, for a version that may be only a part of what is being written.
const HOLD: Duration = Duration::from_secs(2);
/// How often a requested load is tried while the files change under it.
const TRIES: usize = 3;

type Loader = Box<dyn FnMut(&Path) -> Result<Policy, PolicyError> + Send>;

/// Follows one path from poll to poll. It is told the time, so that tests need not wait.
pub(super) struct Tracker {
    path: PathBuf,
    loader: Loader,
    files: FileStamps,
    /// When `files` were first seen as they are.
    since: Instant,
    stage: Stage,
    /// The version or the error that was last reported, unless the files have been those in force since.
    reported: Option<String>,
}

enum Stage {
    /// To be loaded once the files are this old.
    Settling(Duration),
    /// Loaded, but it may be only a part, so it waits for [`HOLD`].
    Held(Policy),
    /// Nothing is to be done until the files change.
    Done,
}

/// Why a load gave no version.
enum Fault {
    /// The files changed while they were read.
    Changed,
    /// One of them is still open for writing.
    Open(PolicyError),
    Broken(PolicyError),
}

impl Tracker {
    /// The first poll counts as a change, since the files may have changed after the engine's policy was loaded.
    pub fn new(path: &Path, loader: Loader) -> Tracker {
        let files = FileStamps::default();
        let since = Instant::now();
        Tracker { path: path.into(), loader, files, since, stage: Stage::Done, reported: None }
    }

    pub fn poll(&mut self, current: &Policy, now: Instant) -> Option<Found> {
        self.look(now);
        if self.reported.as_deref() == Some(current.version()) {
            self.reported = None;
        }
        let age = now.saturating_duration_since(self.since);
        let loaded = match std::mem::replace(&mut self.stage, Stage::Done) {
            Stage::Settling(wait) if age >= wait => self.load(current),
            Stage::Held(version) if age >= HOLD => Ok(version),
            waiting => {
                self.stage = waiting;
                return None;
            }
        };
        let loaded = match loaded {
            Ok(version) if age < HOLD && may_be_partial(&version, current) => {
                self.stage = Stage::Held(version);
                return None;
            }
            Ok(version) => Ok(version),
            Err(Fault::Changed) => {
                self.stage = Stage::Settling(SETTLE);
                return None;
            }
            Err(Fault::Open(error)) => {
                // Closing a file changes no stamp, so ask again, and less often as time goes by.
                self.stage = Stage::Settling(age + age.min(HOLD));
                if age < HOLD {
                    return None;
                }
                Err(error)
            }
            Err(Fault::Broken(error)) => Err(error),
        };
        let before = self.reported.clone();
        let found = self.conclude(loaded, current);
        (self.reported != before).then_some(found)
    }

    pub fn load_now(&mut self, current: &Policy) -> Found {
        for _ in 0..TRIES {
            self.look(Instant::now());
            match self.load(current) {
                Err(Fault::Changed) => {}
                Err(Fault::Open(error) | Fault::Broken(error)) => return self.conclude(Err(error), current),
                Ok(version) => {
                    self.stage = Stage::Done;
                    return self.conclude(Ok(version), current);
                }
            }
        }
        let error = file_error(&self.path, "keeps changing while it is loaded", "reload once it is written");
        self.conclude(Err(error.into()), current)
    }

    fn look(&mut self, now: Instant) {
        let files = self.files.refreshed(&self.path);
        if files != self.files {
            self.files = files;
            self.since = now;
            self.stage = Stage::Settling(SETTLE);
        }
    }

    fn load(&mut self, current: &Policy) -> Result<Policy, Fault> {
        if let Some(path) = self.files.being_written() {
            let error = file_error(path, "is still open for writing", "close it in the program that writes it");
            return Err(Fault::Open(error.into()));
        }
        let blank = self.files.blank_file();
        let loaded = (self.loader)(&self.path);
        if self.files.refreshed(&self.path) != self.files {
            return Err(Fault::Changed);
        }
        let is_new = !loaded.as_ref().is_ok_and(|policy| policy.version() == current.version());
        if let Some(path) = blank.filter(|_| is_new) {
            return Err(Fault::Broken(file_error(path, "is empty", "if that is meant, put a comment in it").into()));
        }
        let policy = loaded.map_err(Fault::Broken)?;
        if is_new {
            // The policy keeps the result, so the reload that asks for it again holds nothing up.
            scenarios::must_pass(&policy).map_err(Fault::Broken)?;
        }
        Ok(policy)
    }

    fn conclude(&mut self, loaded: Result<Policy, PolicyError>, current: &Policy) -> Found {
        let (reported, found) = match loaded {
            Ok(policy) if policy.version() == current.version() => (None, Found::Unchanged),
            Ok(policy) => (Some(policy.version().into()), Found::New(policy)),
            Err(error) => (Some(error.to_string()), Found::Broken(error)),
        };
        self.reported = reported;
        found
    }
}

/// Whether a rule is gone, or a file, or the end of a file.
fn may_be_partial(new: &Policy, current: &Policy) -> bool {
    let names: HashSet<&str> = new.rule_names().collect();
    let is_cut = current.0.bundle.files.iter().any(|(path, old)| {
        let now = new.0.bundle.files.iter().find(|(other, _)| other == path);
        now.is_none_or(|(_, now)| old.strip_prefix(&now[..]).is_some_and(|rest| !rest.trim_ascii().is_empty()))
    });
    is_cut || current.rule_names().any(|name| !names.contains(name))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    const ONE: &str = "action a(x).\nrule one deny a(1).\n";

    /// A tracker that has seen `text` in force, with a clock that moves only when told.
    struct Fixture {
        folder: tempfile::TempDir,
        tracker: Tracker,
        current: Policy,
        now: Instant,
    }

    impl Fixture {
        fn new(text: &str) -> Fixture {
            let folder = tempfile::tempdir().unwrap();
            fs::write(folder.path().join("policy.toml"), "[policy]").unwrap();
            fs::write(folder.path().join("a.rules"), text).unwrap();
            fs::write(folder.path().join("b.rules"), "event spare.").unwrap();
            let tracker = Tracker::new(folder.path(), Box::new(|path| Policy::load(path)));
            let mut fixture = Fixture { current: Policy::load(&folder).unwrap(), folder, tracker, now: Instant::now() };
            assert!(fixture.after(HOLD).is_none());
            fixture
        }

        fn write(&self, text: &str) {
            fs::write(self.folder.path().join("a.rules"), text).unwrap();
        }

        /// Polls now, which must find nothing, and again after `wait`.
        fn after(&mut self, wait: Duration) -> Option<Found> {
            assert!(self.tracker.poll(&self.current, self.now).is_none());
            self.now += wait;
            self.tracker.poll(&self.current, self.now)
        }
    }

    fn rules(found: Option<Found>) -> usize {
        let Some(Found::New(policy)) = found else { panic!("{found:?}") };
        policy.rule_names().count()
    }

    #[test]
    fn each_write_starts_the_wait_again() {
        let mut fixture = Fixture::new(ONE);
        let mut text = ONE.to_owned();
        for n in 2..6 {
            text += &format!("rule r{n} deny a({n}).\n");
            fixture.write(&text);
            assert!(fixture.after(SETTLE / 2).is_none());
        }
        assert_eq!(rules(fixture.after(SETTLE / 2)), 5);
    }

    #[test]
    fn what_may_be_a_part_is_held_longer() {
        let whole = format!("{ONE}rule two deny a(2).\nfact seen.\non a(3) then assert seen.\n");
        let without_a_rule = whole.replace("rule two deny a(2).\n", "");
        for part in [Some(&*without_a_rule), whole.split("on a(3)").next(), None] {
            let mut fixture = Fixture::new(&whole);
            match part {
                Some(part) => fixture.write(part),
                None => fs::remove_file(fixture.folder.path().join("b.rules")).unwrap(),
            }
            assert!(fixture.after(HOLD - SETTLE).is_none(), "{part:?}");
            assert!(matches!(fixture.after(SETTLE), Some(Found::New(_))), "{part:?}");
        }
    }

    #[test]
    fn a_held_part_is_forgotten_when_the_rest_arrives() {
        let whole = format!("{ONE}rule two deny a(2).\n");
        let mut fixture = Fixture::new(&whole);
        fixture.write(ONE);
        assert!(fixture.after(SETTLE).is_none());
        fixture.write(&whole);
        assert!(fixture.after(HOLD).is_none());
    }

    #[test]
    fn a_load_during_which_files_changed_is_dropped() {
        let mut fixture = Fixture::new(ONE);
        let mut late = Some(format!("{ONE}rule two deny a(2).\nrule three deny a(3).\n"));
        fixture.tracker.loader = Box::new(move |path| {
            let loaded = Policy::load(path);
            if let Some(text) = late.take() {
                fs::write(path.join("a.rules"), text).unwrap();
            }
            loaded
        });
        fixture.write(&format!("{ONE}rule two deny a(2).\n"));
        assert!(fixture.after(SETTLE).is_none());
        assert_eq!(rules(fixture.after(SETTLE)), 3);
    }

    #[test]
    fn nothing_is_said_twice() {
        let mut fixture = Fixture::new(ONE);
        for text in ["rule (", &format!("{ONE}rule two deny a(2).\n"), ONE] {
            fixture.write(text);
            assert!(fixture.after(HOLD).is_some(), "{text}");
            fixture.write(text);
            assert!(fixture.after(HOLD).is_none(), "{text}");
        }
    }
}
