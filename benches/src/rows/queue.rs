//! The paper's experiment, a queue that never holds a request twice, against two monitors in SWI-Prolog.

use anyhow::Result;
use scruple::{Engine, Input, Kind, Policy, Time};

use crate::players::{SCRUPLE, prolog, scruple, scruple_parsing};
use crate::plot::Panel;
use crate::project_file;
use crate::race::{Lap, Side, race};
use crate::report::{Report, Target, grouped};
use crate::script::Script;

const DEPTHS: [i64; 2] = [100, 10_000];
const LAP: Lap = Lap::sharing(1_000_000);
const PARSING: &str = "Scruple, parsing JSON";
const INDEXED: &str = "SWI-Prolog, indexed";
const SCANNING: &str = "SWI-Prolog, the paper's list scan";

/// Each has its time in seconds, which for a push is followed by the request.
enum Event {
    Push(i64, i64),
    Pop(i64),
}

/// Once the queue is full, each round is a push and a pop.
/// One push in a thousand, the first included, repeats a request that is about to leave.
fn trace(depth: i64) -> impl FnMut(i64, &mut Script<Event>) {
    const ROUNDS_VIOLATED: i64 = 3;
    let repeats = move |round| round >= depth && (round - depth) % 1000 == 0;
    move |round, script| {
        if repeats(round) {
            script.send(Event::Push(round, round - depth + ROUNDS_VIOLATED)).expect(Kind::Violated, None);
        } else {
            script.send(Event::Push(round, round));
        }
        if round >= depth {
            script.send(Event::Pop(round));
        }
        if repeats(round - ROUNDS_VIOLATED) {
            script.expect(Kind::Restored, None);
        }
    }
}

fn input(event: Event) -> Input {
    match event {
        Event::Push(time, request) => Input::event("push", [request]).at(Time::from_secs(time)),
        Event::Pop(time) => Input::event("pop", ()).at(Time::from_secs(time)),
    }
}

fn json(event: Event) -> String {
    match event {
        Event::Push(time, request) => format!(r#"{{"time":{time},"event":"push","args":[{request}]}}"#),
        Event::Pop(time) => format!(r#"{{"time":{time},"event":"pop"}}"#),
    }
}

fn term(place: usize, event: Event) -> String {
    match event {
        Event::Push(_, request) => format!("push({place},{request})"),
        Event::Pop(_) => format!("pop({place})"),
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    let policy = Policy::load(project_file("tests/cases/08-queue"))?;
    let mut sides = Vec::new();
    for depth in DEPTHS {
        let side = |name, player| Side::new(name, depth, trace(depth), player).after(depth);
        sides.push(side(SCRUPLE, scruple(Engine::new(policy.clone()), input))?.with_lap(LAP));
        sides.push(side(PARSING, scruple_parsing(Engine::new(policy.clone()), json))?.with_lap(LAP));
        sides.push(side(INDEXED, prolog("queue", term)?)?.with_lap(LAP));
        sides.push(side(SCANNING, prolog("queue_scan", term)?)?);
    }
    let costs = race(sides)?;
    let workload = |depth| format!("Queue, depth {}", grouped(depth));
    for depth in DEPTHS {
        let ours = costs.of(SCRUPLE, depth)?;
        let indexed = costs.of(INDEXED, depth)?;
        report.versus(&workload(depth), ours, indexed, Target::Faster(1.0));
        report.versus(&(workload(depth) + ", parsing JSON"), costs.of(PARSING, depth)?, indexed, Target::None);
        report.versus(&workload(depth), ours, costs.of(SCANNING, depth)?, Target::None);
    }
    let [shallow, deep] = DEPTHS;
    report.growth(&workload(deep), costs.of(SCRUPLE, deep)?, &[costs.of(SCRUPLE, shallow)?], 1.5);
    report.panels.push(Panel::new("Queue", "depth", &costs.0));
    Ok(())
}
