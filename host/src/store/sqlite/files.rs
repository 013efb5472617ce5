//! A state file and the files beside it: `FILE-wal` and `FILE-shm`, which are SQLite's, and `FILE.lock`.
//!
//! The lock is held by every engine, alone or shared. It also has a [`Witness`] of the last commit, since SQLite takes a
//! damaged or missing WAL for a shorter one.

use std::fs::{self, File, Metadata, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::schema::checksum;
use crate::error::{StateError, StateErrorKind};
use crate::store::{Access, Result};

/// An engine that shares the state has the lock to itself for a moment as it starts. Another waits this long for that.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);

pub(super) fn io_error(error: io::Error) -> StateError {
    StateError::new(StateErrorKind::Io, format!("cannot be opened: {error}"))
}

/// The state holds whatever agents have said and done, so only its owner may read it.
pub(super) fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

/// The paths of a state. They have no links in them, so that two names for one file share one lock, and none reads as
/// a URI.
#[derive(Clone)]
pub(super) struct Paths {
    pub file: PathBuf,
    pub wal: PathBuf,
    pub shm: PathBuf,
    pub lock: PathBuf,
}

impl Paths {
    /// The file itself need not be there yet.
    pub fn of(path: &Path) -> Result<Paths> {
        let file = resolve(path, 40).map_err(io_error)?;
        if file.exists() && !file.is_file() {
            return Err(StateError::new(StateErrorKind::Io, "it is not a regular file"));
        }
        let beside = |suffix: &str| {
            let mut name = file.clone().into_os_string();
            name.push(suffix);
            PathBuf::from(name)
        };
        Ok(Paths { wal: beside("-wal"), shm: beside("-shm"), lock: beside(".lock"), file })
    }

    pub fn of_existing(path: &Path) -> Result<Paths> {
        path.metadata().map_err(io_error)?;
        Paths::of(path)
    }

    pub fn wal_bytes(&self) -> u64 {
        self.wal.metadata().map_or(0, |wal| wal.len())
    }

    /// The file's name, for a message about those beside it.
    pub fn name(&self) -> impl std::fmt::Display {
        self.file.file_name().unwrap_or_default().display()
    }
}

fn resolve(path: &Path, links_left: u32) -> io::Result<PathBuf> {
    let missing = match path.canonicalize() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => error,
        resolved => return resolved,
    };
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match (fs::read_link(path), path.file_name()) {
        (Ok(target), _) if links_left > 0 => resolve(&folder.join(target), links_left - 1),
        (Err(_), Some(name)) => Ok(folder.canonicalize()?.join(name)),
        _ => Err(missing),
    }
}

/// What the lock says of the last commit. It is written after the commit's sync and is not synced itself, so it can be
/// behind the state, but never ahead of a whole one.
#[derive(Clone, Copy)]
pub(super) struct Witness {
    pub commits: u64,
    /// All of the state was then in the file itself.
    pub was_whole: bool,
}

impl Witness {
    /// `None` if there is none, or it cannot be read.
    pub fn read(paths: &Paths) -> Option<Witness> {
        Witness::read_from(&File::open(&paths.lock).ok()?)
    }

    fn read_from(mut lock: &File) -> Option<Witness> {
        let mut bytes = [0; 64];
        let length = lock.rewind().and_then(|()| lock.read(&mut bytes)).ok()?;
        let line = str::from_utf8(&bytes[..length]).ok()?;
        let mut words = line.split(' ');
        let witness = Witness { commits: words.next()?.parse().ok()?, was_whole: words.next()? == "idle" };
        (witness.line() == line).then_some(witness)
    }

    /// Every line is as long as any other, so that one write replaces it.
    fn line(self) -> String {
        let words = format!("{:020} {}", self.commits, if self.was_whole { "idle" } else { "busy" });
        format!("{words} {:016x}\n", checksum(&[&words]))
    }
}

/// Tells a file from another that later takes its name.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Identity(u64, u64);

impl Identity {
    #[cfg(unix)]
    fn of(metadata: &Metadata) -> Identity {
        use std::os::unix::fs::MetadataExt;
        Identity(metadata.dev(), metadata.ino())
    }

    /// Elsewhere an open file cannot be replaced.
    #[cfg(not(unix))]
    fn of(_: &Metadata) -> Identity {
        Identity(0, 0)
    }

    fn at(path: &Path) -> Option<Identity> {
        // Once a file's times have been asked for, Linux notes its next change exactly, and the next sync takes longer.
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};
            if let Ok(found) = statx(CWD, path, AtFlags::empty(), StatxFlags::INO) {
                return Some(Identity(makedev(found.stx_dev_major, found.stx_dev_minor), found.stx_ino));
            }
        }
        path.metadata().ok().as_ref().map(Identity::of)
    }
}

/// The files of a state that an engine has open.
pub(super) struct Held {
    pub paths: Paths,
    access: Access,
    lock: Lock,
    /// Those of the file, its WAL and its shared memory, each from when it is first seen.
    identities: [Option<Identity>; 3],
}

/// Closing a second handle on the database itself would drop SQLite's own locks, so this is a file of its own.
struct Lock {
    file: File,
    identity: Identity,
    was_alone: bool,
}

impl Lock {
    fn take(path: &Path, access: Access) -> Result<Lock> {
        let file = private().read(true).create(true).open(path).map_err(io_error)?;
        let is_taken = |tried| match tried {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(io_error(error)),
        };
        let in_use = |holder: &str| Err(StateError::new(StateErrorKind::InUse, holder));
        let was_alone = is_taken(file.try_lock())?;
        match access {
            Access::Exclusive if was_alone => {}
            Access::Exclusive => return in_use("another engine is writing to it"),
            Access::Shared => {
                file.unlock().map_err(io_error)?;
                let began = Instant::now();
                while !is_taken(file.try_lock_shared())? {
                    if began.elapsed() > LOCK_PATIENCE {
                        return in_use("another engine is writing to it, and does not share it");
                    }
                    thread::sleep(Duration::from_millis(1));
                }
            }
        }
        Ok(Lock { identity: Identity::of(&file.metadata().map_err(io_error)?), file, was_alone })
    }
}

impl Drop for Lock {
    /// Closing is not enough: a child that another thread is starting shares the lock until it runs its program.
    fn drop(&mut self) {
        _ = self.file.unlock();
    }
}

/// Which of its files is no longer where an engine opened it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Displaced {
    File,
    SharedMemory,
    /// The WAL alone.
    Wal,
}

impl Held {
    pub fn take(paths: Paths, access: Access) -> Result<Held> {
        Ok(Held { lock: Lock::take(&paths.lock, access)?, paths, access, identities: [None; 3] })
    }

    /// Also takes note of the files that were not there before.
    pub fn displaced(&mut self) -> Option<Displaced> {
        let Paths { file, shm, wal, .. } = &self.paths;
        let files = [(file, Displaced::File), (shm, Displaced::SharedMemory), (wal, Displaced::Wal)];
        for ((path, which), known) in files.into_iter().zip(&mut self.identities) {
            let found = Identity::at(path);
            if known.is_some() && *known != found {
                return Some(which);
            }
            *known = found;
        }
        None
    }

    /// Takes the lock again if it has been deleted or replaced.
    pub fn keep_lock(&mut self) -> Result<()> {
        if Identity::at(&self.paths.lock) != Some(self.lock.identity) {
            let lost = format!("{} was deleted or replaced while in use", self.paths.lock.display());
            let failed = |error: StateError| StateError::new(error.kind(), format!("{lost}: {error}"));
            self.lock = Lock::take(&self.paths.lock, self.access).map_err(failed)?;
            tracing::warn!(target: "scruple::state", "{lost}, and has been taken again");
        }
        Ok(())
    }

    /// Whether no other engine had the state open when this one took the lock.
    pub fn was_alone(&self) -> bool {
        self.lock.was_alone
    }

    pub fn witness(&self) -> Option<Witness> {
        Witness::read_from(&self.lock.file)
    }

    /// A witness that cannot be written only stays behind, which is safe.
    pub fn set_witness(&mut self, witness: Option<Witness>) {
        let file = &mut self.lock.file;
        _ = match witness {
            Some(witness) => file.rewind().and_then(|()| file.write_all(witness.line().as_bytes())),
            None => file.set_len(0),
        };
    }
}
