//! Each request has its reply within ten seconds, against a monitor written for that alone in SWI-Prolog.

use anyhow::Result;
use scruple::Kind;

use crate::players::{engine, prolog, scruple_parsing};
use crate::plot::Panel;
use crate::race::{Lap, Side, race};
use crate::report::{Report, Target, grouped};
use crate::script::Script;

const RULES: &str = "
    event request(id).
    event reply(id).
    rule answered after request(Id) eventually within 10s: reply(Id).";

const SIZES: [i64; 3] = [5, 500, 100_000];
const LAP: Lap = Lap::sharing(1_000_000);
const OURS: &str = "Scruple, parsing JSON";
const PROLOG: &str = "SWI-Prolog, indexed";

struct Event {
    name: &'static str,
    micros: i64,
    id: i64,
}

/// Each round is a request, and the reply to that of five seconds before. One reply in a thousand never comes.
fn trace(open: i64) -> impl FnMut(i64, &mut Script<Event>) {
    let is_ignored = |id| id % 1000 == 999;
    move |round, script| {
        let micros = round * (5_000_000 / open);
        let answered = round - open;
        let overdue = round - 2 * open - 1;
        script.send(Event { name: "request", micros, id: round });
        if is_ignored(overdue) {
            script.expect(Kind::Violated, overdue);
        }
        if answered >= 0 && !is_ignored(answered) {
            script.send(Event { name: "reply", micros, id: answered }).expect(Kind::Satisfied, answered);
        }
    }
}

fn json(Event { name, micros, id }: Event) -> String {
    format!(r#"{{"time":{}.{:06},"event":"{name}","args":[{id}]}}"#, micros / 1_000_000, micros % 1_000_000)
}

fn term(place: usize, Event { name, micros, id }: Event) -> String {
    format!("event({place},{micros},{name},{id})")
}

pub fn run(report: &mut Report) -> Result<()> {
    let mut sides = Vec::new();
    for open in SIZES {
        for (name, player) in [(OURS, scruple_parsing(engine(RULES)?, json)), (PROLOG, prolog("response", term)?)] {
            sides.push(Side::new(name, open, trace(open), player).after(2 * open)?.with_lap(LAP));
        }
    }
    let costs = race(sides)?;
    let workload = |open| format!("Response, {} open, parsing JSON", grouped(open));
    for open in SIZES {
        report.versus(&workload(open), costs.of(OURS, open)?, costs.of(PROLOG, open)?, Target::Faster(2.0));
    }
    let [few, _, many] = SIZES;
    report.growth(&workload(many), costs.of(OURS, many)?, &[costs.of(OURS, few)?], 2.0);
    report.panels.push(Panel::new("Response", "open requests", &costs.0));
    Ok(())
}
