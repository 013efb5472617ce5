//! A cleaning robot that never thinks of its battery. The policy does, and repairs the robot while it runs.
//!
//! Run it with `cargo run --example robot`.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::{error::Error, io, io::Write};

use scruple::{Engine, Input, Options, Policy, Time};

const RULES: &str = r#"
action clean(room: text).
action dock.
event battery(percent: number).

rule keep_a_reserve
  never every 10m: last battery(Percent), Percent < 30
  repair block clean(_); do dock
  because "the battery is low".
"#;

/// The simulated world, which the loop, the clock and the handler share.
#[derive(Default)]
struct World {
    minute: AtomicI64,
    battery: AtomicI64,
}

/// Cleans a room every ten minutes, and tells `out` what happens.
pub fn run(out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let world = Arc::new(World { battery: 100.into(), ..World::default() });
    let clock = world.clone();
    let options = Options::new().clock(move || Time::from_secs(clock.minute.load(Relaxed) * 60));
    let engine = Engine::with_options(Policy::parse(RULES)?, options);

    let robot = world.clone();
    let (say, said) = mpsc::channel();
    let report = say.clone();
    engine.on_do("dock", move |engine, _| {
        report.send(format!("docks with {}% left", robot.battery.swap(100, Relaxed)))?;
        // A handler may tell the engine what came of its action.
        engine.submit(Input::event("battery", [100]))?;
        Ok(())
    });

    engine.submit(Input::event("battery", [100]))?;
    for room in ["hall", "kitchen", "study", "attic", "cellar", "porch"] {
        // This fires the checks that are due, and the handlers of their repairs.
        engine.tick()?;
        let decision = engine.attempt(Input::attempt("clean", [room]))?;
        if decision.is_allowed() {
            say.send(format!("cleans the {room}"))?;
            world.battery.fetch_sub(25, Relaxed);
            engine.submit(Input::event("battery", [world.battery.load(Relaxed)]))?;
        } else {
            say.send(format!("skips the {room}: {}", decision.why().unwrap_or_default()))?;
        }
        let minute = world.minute.fetch_add(10, Relaxed);
        said.try_iter().try_for_each(|line| writeln!(out, "{minute:>2}m {line}"))?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&mut io::stdout())
}
