//! Plays a script to engines in this process. In place of a kill, the files are copied from under an open engine.

use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use scruple::{Engine, Options, Policy, Reload, StateError, StateErrorKind};
use tempfile::TempDir;
use tracing::field::Field;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::reach::Reach;
use super::script::{Edit, Outcome, Script, Step, assert_outcome, reload, reported, submit};
use crate::crashes::Dice;

pub fn play(script: &Script, reach: &mut Reach) {
    let warnings = Warnings::default();
    // With only one subscriber, `tracing` asks that of whichever thread first warns, and remembers its "no".
    let _second = tracing::Dispatch::new(tracing_subscriber::registry().with(Warnings::default()));
    let _listening = tracing::subscriber::set_default(tracing_subscriber::registry().with(warnings.clone()));

    let dice = Dice(script.seed);
    let restart_percent = [0, 3, 6, 20][script.seed as usize % 4];
    let is_shared = script.seed.is_multiple_of(5);
    let options = Options::new().observe(script.observe).explain(script.explain).shared(is_shared);
    let folder = TempDir::new().unwrap();
    let in_force = script.first.policy.clone();
    let mut host = Host { engines: Vec::new(), folder, options, is_shared, in_force, dice, reach };
    host.open(&script.first.policy).unwrap();
    for (number, step) in script.steps.iter().enumerate() {
        match step {
            Step::Input(request) => {
                assert_outcome(&submit(host.engine(), &request.json), &request.outcome, &request.json);
                let is_rewritten = request.is_rewritten() && host.dice.below(4) == 0;
                if host.dice.below(100) < restart_percent || is_rewritten {
                    host.restart();
                    host.reach.note_repeat(request);
                    request.check_repeated(&submit(host.engine(), &request.json));
                }
            }
            Step::Edit(edit) => {
                assert_outcome(&host.edit(edit), &edit.outcome, &format!("the edit at step {number}"));
                // What an edit leaves is the least like anything that steps alone would make.
                if host.dice.below(8) > 0 {
                    host.restart();
                }
            }
        }
    }
    host.engines.clear();
    script.check_end(&host.path());
    assert_eq!(*warnings.0.lock().unwrap(), [""; 0]);
}

struct Host<'a> {
    /// One, or two that share the file.
    engines: Vec<Engine>,
    folder: TempDir,
    options: Options,
    is_shared: bool,
    in_force: Policy,
    dice: Dice,
    reach: &'a mut Reach,
}

impl Host<'_> {
    fn path(&self) -> PathBuf {
        self.folder.path().join("state.db")
    }

    fn engine(&mut self) -> &Engine {
        &self.engines[self.dice.below(self.engines.len())]
    }

    fn open(&mut self, policy: &Policy) -> Result<Option<Reload>, StateError> {
        let (engine, reload) = Engine::open(policy.clone(), self.options.clone(), self.path())?;
        self.engines.push(engine);
        if self.is_shared {
            self.engines.push(Engine::open(policy.clone(), self.options.clone(), self.path()).unwrap().0);
            self.reach.note("starts of two");
        }
        self.reach.note_start(&self.path());
        Ok(reload)
    }

    fn stop(&mut self) {
        if self.dice.below(2) == 0 {
            self.engines.clear();
            return;
        }
        let copy = TempDir::new().unwrap();
        for name in ["state.db", "state.db-wal", "state.db.lock"] {
            fs::copy(self.folder.path().join(name), copy.path().join(name)).unwrap();
        }
        self.engines.clear();
        self.folder = copy;
        self.reach.note("copies");
    }

    fn restart(&mut self) {
        self.stop();
        assert!(self.open(&self.in_force.clone()).unwrap().is_none(), "another version was in force");
    }

    fn edit(&mut self, edit: &Edit) -> Outcome {
        let policy = &edit.files.policy;
        self.reach.note_edit(&self.path(), edit);
        let outcome = if self.dice.below(3) > 0 { reload(self.engine(), policy) } else { self.start_on(edit) };
        if outcome.is_ok() {
            self.in_force = policy.clone();
        }
        outcome
    }

    fn start_on(&mut self, edit: &Edit) -> Outcome {
        self.stop();
        self.reach.note("edits while down");
        let error = match self.open(&edit.files.policy) {
            Ok(reload) => return Ok(reported(reload.unwrap())),
            Err(error) => error,
        };
        assert_eq!(error.kind(), StateErrorKind::Policy, "{error}");
        self.open(&self.in_force.clone()).unwrap();
        // A start has more to say around the reason.
        let reason = edit.outcome.clone().err().filter(|reason| error.to_string().contains(reason));
        Err(reason.unwrap_or(error.to_string()))
    }
}

/// What the library has warned of about its state.
#[derive(Clone, Default)]
struct Warnings(Arc<Mutex<Vec<String>>>);

impl<S: Subscriber> Layer<S> for Warnings {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == "scruple::state" {
            let mut warnings = self.0.lock().unwrap();
            event.record(&mut |_: &Field, value: &dyn std::fmt::Debug| warnings.push(format!("{value:?}")));
        }
    }
}
