//! The ways in which people and tools change a policy's files, as a `Watcher` sees them.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::{fs, io::Write, os::unix::fs::symlink, path::Path};

use scruple::{Engine, Found, Policy, Watcher};

use crate::live::PATIENCE;
use crate::support::{folder, root};

const MANIFEST: (&str, &str) = ("policy.toml", "[policy]\n");
const ONE: &str = "action a(x).\nrule one deny a(1).\n";
const TWO: &str = "action a(x).\nrule one deny a(1).\nrule two deny a(2).\n";
const THIRD: &str = "rule three deny a(3).\n";

struct Watched {
    watcher: Watcher,
    found: Receiver<Found>,
}

impl Watched {
    fn start(path: impl AsRef<Path>) -> Watched {
        let engine = Engine::new(Policy::load(&path).unwrap());
        let (sender, found) = mpsc::channel();
        let watcher = Watcher::start(path, &engine, move |engine, found| {
            if let Found::New(policy) = &found {
                engine.reload(policy.clone()).unwrap();
            }
            _ = sender.send(found);
        });
        let watched = Watched { watcher: watcher.unwrap(), found };
        watched.watcher.load_now();
        watched.is_unchanged();
        watched
    }

    fn next(&self) -> Found {
        self.found.recv_timeout(PATIENCE).unwrap()
    }

    /// The next version must have these rules. A path that was missing for a moment may be reported first.
    #[track_caller]
    fn takes(&self, rules: &[&str]) {
        match self.next() {
            Found::New(policy) => assert_eq!(policy.rule_names().collect::<Vec<_>>(), rules),
            Found::Broken(error) if error.to_string().contains("No such file") => self.takes(rules),
            other => panic!("{other:?}"),
        }
    }

    #[track_caller]
    fn refuses(&self, why: &str) {
        let found = self.next();
        assert!(matches!(&found, Found::Broken(error) if error.to_string().contains(why)), "{found:?}");
    }

    #[track_caller]
    fn is_unchanged(&self) {
        let found = self.next();
        assert!(matches!(found, Found::Unchanged), "{found:?}");
    }
}

#[test]
fn a_lone_file_is_saved_by_rename_with_its_old_size_and_time() {
    let folder = folder(&[("a.rules", ONE), ("draft", &ONE.replace('1', "7"))]);
    let [file, draft] = ["a.rules", "draft"].map(|name| folder.path().join(name));
    let watched = Watched::start(&file);
    let modified = file.metadata().unwrap().modified().unwrap();
    fs::File::options().write(true).open(&draft).unwrap().set_modified(modified).unwrap();
    fs::rename(draft, file).unwrap();
    watched.takes(&["one"]);
}

#[test]
fn a_config_map_swaps_its_link() {
    let folder = folder(&[
        ("..1/policy.toml", MANIFEST.1),
        ("..1/a.rules", ONE),
        ("..2/policy.toml", MANIFEST.1),
        ("..2/a.rules", TWO),
    ]);
    let at = |name: &str| folder.path().join(name);
    for (target, link) in
        [("..1", "..data"), ("..2", "..next"), ("..data/policy.toml", "policy.toml"), ("..data/a.rules", "a.rules")]
    {
        symlink(target, at(link)).unwrap();
    }
    let watched = Watched::start(&folder);
    fs::rename(at("..next"), at("..data")).unwrap();
    fs::remove_dir_all(at("..1")).unwrap();
    watched.takes(&["one", "two"]);
}

#[test]
fn the_folder_is_replaced_and_the_new_one_is_watched() {
    let folder = folder(&[
        ("now/policy.toml", MANIFEST.1),
        ("now/a.rules", ONE),
        ("next/policy.toml", MANIFEST.1),
        ("next/a.rules", TWO),
    ]);
    let at = |name: &str| folder.path().join(name);
    let watched = Watched::start(at("now"));
    fs::rename(at("now"), at("old")).unwrap();
    fs::rename(at("next"), at("now")).unwrap();
    watched.takes(&["one", "two"]);
    fs::write(at("now/b.rules"), THIRD).unwrap();
    watched.takes(&["one", "two", "three"]);
    fs::remove_file(at("now/b.rules")).unwrap();
    watched.takes(&["one", "two"]);
}

#[test]
fn a_file_is_deleted_and_comes_back() {
    let folder = folder(&[MANIFEST, ("a.rules", ONE)]);
    let watched = Watched::start(&folder);
    let file = folder.path().join("a.rules");
    fs::remove_file(&file).unwrap();
    watched.refuses("matches no file");
    fs::write(&file, ONE).unwrap();
    watched.is_unchanged();
    fs::write(&file, TWO).unwrap();
    watched.takes(&["one", "two"]);
}

#[test]
fn an_empty_file_is_never_taken() {
    let files = [MANIFEST, ("b.rules", THIRD), ("a.rules", ONE)];
    let folder = folder(&files);
    let watched = Watched::start(&folder);
    for (name, text) in &files[..2] {
        fs::write(folder.path().join(name), "\n").unwrap();
        watched.refuses(&format!("{name}: is empty"));
        watched.watcher.load_now();
        watched.refuses("is empty");
        fs::write(folder.path().join(name), text).unwrap();
        watched.is_unchanged();
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs /proc")]
fn a_part_that_parses_is_not_taken_while_its_writer_has_it_open() {
    let folder = folder(&[MANIFEST, ("a.rules", TWO)]);
    let watched = Watched::start(&folder);
    let path = folder.path().join("a.rules");
    let mut file = fs::File::create(&path).unwrap();
    let _a_reader_is_harmless = fs::File::open(&path).unwrap();
    file.write_all(ONE.as_bytes()).unwrap();
    watched.refuses("still open for writing");
    watched.watcher.load_now();
    watched.refuses("still open for writing");
    file.write_all([&TWO[ONE.len()..], THIRD].concat().as_bytes()).unwrap();
    drop(file);
    watched.takes(&["one", "two", "three"]);
}

#[test]
fn a_plugin_outside_the_folder_is_watched_even_before_it_exists() {
    let folder = folder(&[("policy/policy.toml", MANIFEST.1), ("policy/a.rules", ONE)]);
    let watched = Watched::start(folder.path().join("policy"));
    let plugin = folder.path().join("judge.wasm");
    let manifest = "[plugins.judge]\npath = \"../judge.wasm\"\nsettings = { bias = 0, weights = {} }";
    fs::write(folder.path().join("policy/policy.toml"), manifest).unwrap();
    watched.refuses("cannot be read");
    fs::copy(root().join("policies/learned-tone/tone.wasm"), &plugin).unwrap();
    watched.takes(&["one"]);
    fs::write(&plugin, "").unwrap();
    watched.refuses("is not WebAssembly");
}

#[test]
fn a_file_of_facts_is_watched_and_never_taken_empty() {
    let rules = "fact banned(who). action pay(who). rule one deny pay(W) if banned(W).";
    let folder = folder(&[("policy.toml", "facts.banned = 'a.csv'"), ("a.rules", rules), ("a.csv", "who\neve\n")]);
    let watched = Watched::start(folder.path());
    fs::write(folder.path().join("a.csv"), "who\neve\nmallory\n").unwrap();
    watched.takes(&["one"]);
    fs::write(folder.path().join("a.csv"), "").unwrap();
    watched.refuses("is empty");
}

#[test]
fn a_change_before_the_start_is_found_and_dropping_ends_the_thread() {
    let folder = folder(&[MANIFEST, ("a.rules", TWO)]);
    let engine = Engine::new(Policy::parse(ONE).unwrap());
    let (sender, found) = mpsc::channel();
    let watcher = Watcher::start(&folder, &engine, move |_, found| _ = sender.send(found)).unwrap();
    let watched = Watched { watcher, found };
    watched.takes(&["one", "two"]);
    drop(watched.watcher);
    assert_eq!(watched.found.recv_timeout(PATIENCE).err(), Some(RecvTimeoutError::Disconnected));
}
