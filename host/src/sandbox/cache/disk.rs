//! Compiled code on disk. An entry is machine code that runs unchecked, so only what this user alone could have
//! written is read. A cache that cannot be used costs time, and never a load.
//!
//! An entry is wasmtime's serialized component, then its key, then a CRC-32 of both.

use std::{
    env, fs,
    fs::File,
    hash::{Hash, Hasher},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::{self, Path, PathBuf},
    sync::Once,
    time::SystemTime,
};

use anyhow::{Context, ensure};
use rustix::fs::{Mode, OFlags};
use sha2::{Digest, Sha256};
use wasmtime::{Engine, component::Component};

use super::hex;

/// Past this, the entries that were used longest ago are removed.
const MAX_BYTES: u64 = 1 << 30;
const ENTRY: &str = "compiled";
const UNFINISHED: &str = "unfinished";

type Key = [u8; 32];

/// The cached code of the component with this hash, or else what `compile` gives, which is then cached.
pub(super) fn load_or(
    engine: &Engine,
    sha256: &[u8; 32],
    policy_folder: Option<&Path>,
    compile: impl FnOnce() -> wasmtime::Result<Component>,
) -> wasmtime::Result<Component> {
    let Ok(folder) = Folder::open(policy_folder).inspect_err(warn) else { return compile() };
    let key = key(engine, sha256);
    if let Some(component) = folder.load(engine, &key) {
        return Ok(component);
    }
    let component = compile()?;
    let stored = folder.store(&key, &component.serialize()?);
    _ = stored.with_context(|| format!("cannot write in {}", folder.0.display())).inspect_err(warn);
    Ok(component)
}

fn warn(cause: &anyhow::Error) {
    static WARNED: Once = Once::new();
    WARNED.call_once(|| {
        tracing::warn!(
            target: "scruple::compile",
            "compiled plugins are not cached: {cause:#}; set SCRUPLE_CACHE to a folder that only you can write"
        );
    });
}

/// Covers the content, and wasmtime's version, settings and target processor.
fn key(engine: &Engine, sha256: &[u8; 32]) -> Key {
    struct Feed(Sha256);
    impl Hasher for Feed {
        fn write(&mut self, bytes: &[u8]) {
            self.0.update(bytes);
        }

        fn finish(&self) -> u64 {
            self.0.clone().finalize().iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        }
    }
    let mut feed = Feed(Sha256::new_with_prefix(sha256));
    engine.precompile_compatibility_hash().hash(&mut feed);
    feed.0.finalize().into()
}

struct Folder(PathBuf);

impl Folder {
    fn open(policy_folder: Option<&Path>) -> anyhow::Result<Folder> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let absolute = |name| variable(name).filter(|path| path.is_absolute());
        let usual =
            || Some(absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")))?.join("scruple"));
        let path = path::absolute(variable("SCRUPLE_CACHE").or_else(usual).context("there is no home folder")?)?;
        Folder::check(&path, policy_folder).with_context(|| path.display().to_string())
    }

    fn check(path: &Path, policy_folder: Option<&Path>) -> anyhow::Result<Folder> {
        // Whoever ships a policy must not be able to ship machine code with it.
        let policy_folder = policy_folder.and_then(|folder| Path::new(".").join(folder).canonicalize().ok());
        let outside_policy = |path: &Path| {
            let real = path.ancestors().find_map(|part| part.canonicalize().ok()).context("it cannot be found")?;
            let inside = policy_folder.as_ref().is_some_and(|folder| real.starts_with(folder));
            ensure!(!inside, "it is inside the policy's folder");
            Ok(real)
        };
        outside_policy(path)?;
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let real = outside_policy(path)?;
        check_private(&fs::metadata(&real)?)?;
        Ok(Folder(real))
    }

    fn entry(&self, key: &Key) -> PathBuf {
        self.0.join(format!("{}.{ENTRY}", hex(key)))
    }

    /// `None` if the entry is missing, damaged or not ours alone.
    fn load(&self, engine: &Engine, key: &Key) -> Option<Component> {
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut file = File::from(rustix::fs::open(self.entry(key), flags, Mode::empty()).ok()?);
        // The open file is checked too, since the folder could have been exchanged after its own check.
        let metadata = file.metadata().ok().filter(|metadata| metadata.is_file() && metadata.len() <= MAX_BYTES)?;
        check_private(&metadata).ok()?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).ok()?;
        let (summed, sum) = bytes.split_last_chunk()?;
        let code = summed.strip_suffix(key).filter(|_| crc32fast::hash(summed) == u32::from_le_bytes(*sum))?;
        _ = file.set_modified(SystemTime::now());
        #[expect(unsafe_code, reason = "wasmtime cannot verify machine code, so it has no safe way to load any")]
        // SAFETY: these are the bytes that `store` got from `Component::serialize`. Nobody else could write the file,
        // and its key and checksum match.
        unsafe { Component::deserialize(engine, code) }.ok()
    }

    fn store(&self, key: &Key, code: &[u8]) -> io::Result<()> {
        let Some(room) = MAX_BYTES.checked_sub((code.len() + size_of::<(Key, u32)>()) as u64) else { return Ok(()) };
        self.shrink_to(room)?;
        let mut sum = crc32fast::Hasher::new();
        sum.update(code);
        sum.update(key);
        let sum = sum.finalize().to_le_bytes();
        let moment = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let unfinished = self.entry(key).with_extension(format!("{}-{moment}.{UNFINISHED}", std::process::id()));
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&unfinished)?;
        let written = [code, key, &sum].iter().try_for_each(|part| file.write_all(part));
        written
            .and_then(|()| fs::rename(&unfinished, self.entry(key)))
            .inspect_err(|_| _ = fs::remove_file(&unfinished))
    }

    /// Removes our own files, least recently used first. The folder may hold others.
    fn shrink_to(&self, most: u64) -> io::Result<()> {
        let ours = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let key = name.split('.').next()?;
            let kind = name.rsplit('.').next()?;
            let metadata = entry.metadata().ok().filter(|_| key.len() == 64 && [ENTRY, UNFINISHED].contains(&kind))?;
            Some((metadata.modified().ok()?, metadata.len(), entry.path()))
        };
        let mut files: Vec<_> = fs::read_dir(&self.0)?.flatten().filter_map(ours).collect();
        files.sort_unstable();
        let mut total = 0u64;
        for (_, bytes, path) in files.iter().rev() {
            total = total.saturating_add(*bytes);
            if total > most {
                _ = fs::remove_file(path);
            }
        }
        Ok(())
    }
}

fn check_private(metadata: &fs::Metadata) -> anyhow::Result<()> {
    ensure!(metadata.uid() == rustix::process::geteuid().as_raw(), "another user owns it");
    ensure!(metadata.mode() & 0o022 == 0, "others can write in it");
    Ok(())
}
