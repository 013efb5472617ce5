//! The cache of compiled code, as the command line uses it.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::TempDir;

use super::{LIMITS, assert_mentions, policy, unruly};
use crate::support::{run, scruple};

/// A policy whose two plugins have the same bytes, and a place for its cache.
fn setting() -> (TempDir, TempDir, PathBuf) {
    let home = TempDir::new().unwrap();
    let cache = home.path().join("scruple");
    (policy(unruly(&[]), LIMITS), home, cache)
}

/// Loads the policy, and gives the warnings.
fn check(policy: &TempDir, cache: &Path) -> String {
    let ran = run(scruple(policy).args(["check", "policy.toml"]).env("SCRUPLE_CACHE", cache));
    assert_eq!(ran.status, Some(0), "{ran:?}");
    ran.stderr.lines().filter(|line| line.starts_with("warning")).collect()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn an_entry_is_private_and_reused_and_follows_the_content() {
    let (policy, home, cache) = setting();
    run(scruple(&policy).args(["check", "."]).env_remove("SCRUPLE_CACHE").env("XDG_CACHE_HOME", home.path()));
    let [entry] = &files(&cache)[..] else { panic!("{:?}", files(&cache)) };
    let written = fs::metadata(entry).unwrap();
    assert_eq!((fs::metadata(&cache).unwrap().mode() & 0o777, written.mode() & 0o777), (0o700, 0o600));
    assert_eq!(check(&policy, &cache), "");
    assert_eq!(fs::metadata(entry).unwrap().ino(), written.ino());
    fs::write(policy.path().join("unruly.wasm"), unruly(&[("CALL", "unreachable")])).unwrap();
    check(&policy, &cache);
    assert_eq!(files(&cache).len(), 2);
}

#[test]
fn an_entry_that_is_damaged_or_open_to_others_is_compiled_again() {
    let (policy, _home, cache) = setting();
    check(&policy, &cache);
    let entry = &files(&cache)[0];
    let good = fs::read(entry).unwrap();
    let mut flipped = good.clone();
    flipped[4100] ^= 1;
    for damaged in [&flipped[..], &good[..good.len() / 2], &[]] {
        fs::write(entry, damaged).unwrap();
        assert_eq!(check(&policy, &cache), "");
        let rewritten = fs::read(entry).unwrap();
        assert!(rewritten != damaged && rewritten.len() > good.len() / 2);
    }
    fs::set_permissions(entry, Permissions::from_mode(0o666)).unwrap();
    check(&policy, &cache);
    assert_eq!(fs::metadata(entry).unwrap().mode() & 0o777, 0o600);
}

#[test]
fn an_unfit_folder_is_left_alone_with_a_warning() {
    let (policy, home, cache) = setting();
    fs::create_dir(&cache).unwrap();
    fs::set_permissions(&cache, Permissions::from_mode(0o777)).unwrap();
    assert_mentions(&check(&policy, &cache), &["not cached", "others can write"]);
    assert!(files(&cache).is_empty());
    symlink(policy.path(), home.path().join("link")).unwrap();
    for inside in [PathBuf::from("cache"), home.path().join("link/cache")] {
        assert_mentions(&check(&policy, &inside), &["inside the policy's folder"]);
        assert!(!policy.path().join("cache").exists());
    }
    fs::write(home.path().join("file"), "").unwrap();
    assert_mentions(&check(&policy, &home.path().join("file")), &["not cached"]);
}

#[test]
fn a_full_cache_drops_its_oldest_entries_and_nothing_else() {
    let (policy, _home, cache) = setting();
    fs::create_dir(&cache).unwrap();
    fs::set_permissions(&cache, Permissions::from_mode(0o700)).unwrap();
    let entry = |digit: &str| format!("{}.compiled", digit.repeat(64));
    let sparse = |name: &str, modified| {
        let file = File::create(cache.join(name)).unwrap();
        file.set_len(600 << 20).and_then(|()| file.set_modified(modified)).unwrap();
        cache.join(name)
    };
    let long_ago = SystemTime::UNIX_EPOCH;
    let now = SystemTime::now();
    let planted = [sparse(&entry("a"), long_ago), sparse(&entry("b"), now), sparse("notes", long_ago)];
    check(&policy, &cache);
    assert_eq!(planted.map(|path| path.exists()), [false, true, true]);
}
