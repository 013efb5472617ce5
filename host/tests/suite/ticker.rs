//! `Live`, the library's ticker and reload loop, as a host that embeds the engine uses it.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};

use scruple::{Engine, Input, Kind, Live, LiveOptions, Notice, Options, Output, Policy, Time};

use crate::live::PATIENCE;
use crate::support::folder;

const PROMPT: &str = "event asked.\nevent answered.\nrule prompt after asked eventually within 1h: answered.\n";
const CAP: &str = "action pay(amount).\nrule cap deny pay(A) if A > 10.\n";
const HOUR: i64 = 3_600_000_000_000;

fn start(engine: Engine, options: LiveOptions) -> (Live, Receiver<Notice>) {
    let (sender, notices) = mpsc::channel();
    let live = Live::start(engine, options, move |notice| _ = sender.send(notice.clone())).unwrap();
    (live, notices)
}

fn ask(live: &Live) {
    live.with_engine(|engine| engine.submit(Input::event("asked", ()))).unwrap().unwrap();
}

fn kinds(notice: &Notice) -> Vec<Kind> {
    notice.outputs().iter().map(Output::kind).collect()
}

#[test]
fn a_deadline_fires_by_the_engines_own_clock() {
    let now = Arc::new(AtomicI64::new(0));
    let clock = now.clone();
    let options = Options::new().clock(move || Time::from_nanos(clock.load(SeqCst)));
    let (live, notices) = start(Engine::with_options(Policy::parse(PROMPT).unwrap(), options), LiveOptions::new());
    ask(&live);
    assert!(notices.try_recv().is_err());

    now.store(2 * HOUR, SeqCst);
    assert_eq!(kinds(&notices.recv_timeout(PATIENCE).unwrap()), [Kind::Violated]);
}

#[test]
fn stopping_reports_what_is_pending_once_and_takes_no_more_inputs() {
    let (live, notices) = start(Engine::new(Policy::parse(PROMPT).unwrap()), LiveOptions::new());
    ask(&live);
    live.stop();
    live.stop();
    assert_eq!(notices.try_iter().map(|notice| kinds(&notice)).collect::<Vec<_>>(), [[Kind::Pending]]);
    assert_eq!(live.with_engine(|_| ()), None);
}

#[test]
fn a_state_file_keeps_what_is_pending_and_its_reload_is_the_first_notice() {
    let folder = tempfile::tempdir().unwrap();
    let open = |rules: &str| Engine::open(Policy::parse(rules).unwrap(), Options::new(), folder.path().join("state"));
    let (engine, reload) = open(PROMPT).unwrap();
    let (live, notices) = start(engine, LiveOptions::new().opening_reload(reload));
    ask(&live);
    live.stop();
    assert!(notices.try_recv().is_err());
    drop(live);

    let (engine, reload) = open(&format!("{PROMPT}{CAP}")).unwrap();
    let (live, notices) = start(engine, LiveOptions::new().opening_reload(reload));
    assert!(matches!(notices.try_recv(), Ok(Notice::Reloaded(reload)) if reload.added == ["cap"]));
    assert!(matches!(live.last_reload().as_deref(), Some(Notice::Reloaded(_))));
}

#[test]
fn a_requested_reload_says_how_it_went() {
    let folder = folder(&[("a.rules", PROMPT)]);
    let path = folder.path().join("a.rules");
    let engine = Engine::new(Policy::load(&path).unwrap());
    let first = engine.policy().version().to_owned();
    let (sender, afterwards) = mpsc::channel();
    let after_reload = move |_: &Engine, notice: &Notice| _ = sender.send(notice.why().is_some());
    let (live, notices) = start(engine, LiveOptions::new().on_request(&path).after_reload(after_reload));
    assert!(live.last_reload().is_none());
    assert!(matches!(&*live.reload().unwrap(), Notice::Unchanged { version, .. } if *version == first));

    fs::write(&path, "rule (").unwrap();
    assert!(matches!(&*live.reload().unwrap(), Notice::ReloadRefused { version, .. } if *version == first));

    fs::write(&path, format!("{PROMPT}{CAP}")).unwrap();
    assert!(matches!(&*live.reload().unwrap(), Notice::Reloaded(reload) if reload.previous == first));
    assert_eq!(notices.try_iter().count(), 3);
    assert_eq!(afterwards.try_iter().collect::<Vec<_>>(), [false, true, false]);
}

#[test]
fn watched_files_are_followed_until_it_is_dropped() {
    let folder = folder(&[("a.rules", PROMPT)]);
    let path = folder.path().join("a.rules");
    let engine = Engine::with_options(Policy::load(&path).unwrap(), Options::new().wall_clock());
    let (live, notices) = start(engine, LiveOptions::new().watch(&path));
    fs::write(&path, format!("{PROMPT}{CAP}")).unwrap();
    assert!(matches!(notices.recv_timeout(PATIENCE), Ok(Notice::Reloaded(reload)) if reload.added == ["cap"]));

    // The sink goes with the last of its threads.
    drop(live);
    assert_eq!(notices.recv_timeout(PATIENCE).err(), Some(RecvTimeoutError::Disconnected));
}
