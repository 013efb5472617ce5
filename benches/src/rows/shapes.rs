//! Rules of many shapes, each at three sizes, to show that an input costs what it changes.
//!
//! In every trace, the first `size` rounds build the state, and later ones hold it steady.

use anyhow::{Context, Result};
use scruple::Kind::{Broken, Restored, Satisfied, Violated};
use scruple::{Input, Time};

use crate::players::{engine, scruple};
use crate::plot::Panel;
use crate::race::{Lap, Side, race};
use crate::report::{Report, grouped};
use crate::script::{HOUR, PLANT_EVERY, SECOND, Script, is_planted, scatter};

pub const SIZES: [i64; 3] = [1000, 10_000, 100_000];
const RULE_COUNTS: [i64; 3] = [10, 100, 1000];
/// How much slower a hundred times the state may be, and still count as flat. It leaves room for cache misses.
const FLAT: f64 = 2.0;
const NAME: &str = "Scruple, one line for each shape";

struct Shape {
    /// `{}` stands for the size.
    title: &'static str,
    sizes: [i64; 3],
    rules: fn(size: i64) -> String,
    trace: Trace,
    lap: Lap,
}

type Trace = fn(size: i64, round: i64, &mut Script<Input>);

const fn shape(title: &'static str, rules: fn(i64) -> String, trace: Trace) -> Shape {
    Shape { title, sizes: SIZES, rules, trace, lap: Lap::USUAL }
}

const SHAPES: &[Shape] = &[
    shape("`for` with {} solutions", |_| GOALS.into(), goals),
    shape("Derived join, {} rows", |_| JOIN.into(), join),
    shape("Negated derived join, {} rows", |_| NEGATED_JOIN.into(), negated_join),
    shape("`count` of {} events", |size| count_quota("_", size), calls::<1>),
    shape("`count` of {} events, keyed", |size| count_quota("User", size / USERS), calls::<USERS>),
    shape("`sum` of {} events", |size| sum_quota("_", size), calls::<1>),
    shape("`sum` of {} events, keyed", |size| sum_quota("User", size / USERS), calls::<USERS>),
    shape("`last` with {} keys", |_| LAST.into(), last),
    shape("{} partial matches", |_| ORDERS.into(), orders),
    shape("{} instances with `unless`", |_| LOANS.into(), loans),
    shape("{} active blocks", |_| BLOCKS.into(), blocks),
    Shape { sizes: RULE_COUNTS, ..shape("{} temporal rules", services_rules, services) },
    Shape { sizes: RULE_COUNTS, ..shape("{} gate rules on one action", tools_rules, tools) },
    shape("{} agents, one active", |_| LOANS.into(), agents),
    // Times end in 2262, which is some 15,000 weeks from zero.
    Shape { lap: Lap::SHORT, ..shape("A quiet week, {} sampled instances", |_| SAMPLED.into(), weeks::<false>) },
    Shape { lap: Lap::SHORT, ..shape("A week after one change, {} sampled", |_| SAMPLED.into(), weeks::<true>) },
];

pub fn run(report: &mut Report) -> Result<()> {
    let mut curves = Vec::new();
    for shape in SHAPES {
        let title = shape.title.replace("{}", &grouped(shape.sizes[2]));
        let side = |&size| {
            let player = scruple(engine(&(shape.rules)(size))?, |input| input);
            let side = Side::new(NAME, size, move |round, script| (shape.trace)(size, round, script), player);
            side.with_lap(shape.lap).after(size)
        };
        let costs = shape.sizes.iter().map(side).collect::<Result<_>>().and_then(race).context(title.clone())?.0;
        report.growth(&title, costs[2], &costs[..2], FLAT);
        curves.push(costs);
    }
    report.panels.push(Panel {
        title: "Other shapes of rule",
        axis: "facts, events, instances, rules or agents",
        curves,
    });
    Ok(())
}

const GOALS: &str = "
    fact goal(id).
    fact approved(id).
    rule only_approved for goal(G) always: approved(G).";

fn goals(size: i64, round: i64, script: &mut Script<Input>) {
    let goal = scatter(round, size);
    if round < size {
        script.send(Input::assert("approved", [goal])).send(Input::assert("goal", [goal]));
        return;
    }
    script.send(Input::retract("approved", [goal])).expect(Violated, goal);
    script.send(Input::assert("approved", [goal])).expect(Restored, goal);
    script.send(Input::retract("goal", [goal])).send(Input::assert("goal", [goal]));
}

const JOIN: &str = "
    fact shared(file, guest).
    fact secret(file).
    leaked(F, G) if shared(F, G), secret(F).
    rule no_leaks never: leaked(_, _).";

/// There are `size` shared files and as many secret ones. A planted round makes a shared file secret.
fn join(size: i64, round: i64, script: &mut Script<Input>) {
    let file = scatter(round, size);
    if round < size {
        script.send(Input::assert("shared", [file, file % 100])).send(Input::assert("secret", [size + file]));
    } else if is_planted(round) {
        script.send(Input::assert("secret", [file])).expect(Violated, None);
        script.send(Input::retract("secret", [file])).expect(Restored, None);
    } else {
        script.send(Input::retract("shared", [file, file % 100])).send(Input::assert("shared", [file, file % 100]));
        script.send(Input::retract("secret", [size + file])).send(Input::assert("secret", [size + file]));
    }
}

const NEGATED_JOIN: &str = "
    fact task(id).
    fact assigned(task, worker).
    fact on_duty(worker).
    covered(T) if assigned(T, W), on_duty(W).
    rule all_covered never: task(T), not covered(T).";

/// Each task has its own worker, who in a planted round goes off duty.
fn negated_join(size: i64, round: i64, script: &mut Script<Input>) {
    let task = scatter(round, size);
    let assignment = [task, size + task];
    let worker = [size + task];
    if round >= size && is_planted(round) {
        script.send(Input::retract("on_duty", worker)).expect(Violated, None);
        script.send(Input::assert("on_duty", worker)).expect(Restored, None);
        return;
    } else if round < size {
        script.send(Input::assert("on_duty", worker));
    } else {
        script.send(Input::retract("task", [task])).send(Input::retract("assigned", assignment));
    }
    script.send(Input::assert("assigned", assignment)).send(Input::assert("task", [task]));
}

const USERS: i64 = 1000;
const COST: i64 = 5;

/// Each quota has room for the `calls` of a full window, and one more.
fn count_quota(user: &str, calls: i64) -> String {
    format!(
        "action call(user, cost).
         rule quota deny call({user}, _) if count(past call({user}, _) within 1h) > {calls}."
    )
}

fn sum_quota(user: &str, calls: i64) -> String {
    format!(
        "action call(user, cost).
         rule quota deny call({user}, N) if sum(C for past call({user}, C) within 1h) + N > {}.",
        (calls + 1) * COST
    )
}

/// Each call fills its quota exactly, and a planted one goes over.
fn calls<const KEYS: i64>(size: i64, round: i64, script: &mut Script<Input>) {
    let call = Input::attempt("call", [scatter(round, KEYS), COST]).at(Time::from_nanos(round * (HOUR / size)));
    script.send(call.clone()).expect_allowed(true);
    if round >= size && is_planted(round) {
        script.send(call).expect_allowed(false);
    }
}

const LAST: &str = "
    event reading(valve, pressure).
    action open(valve).
    rule safe_pressure deny open(V) if last reading(V, P), P > 90.";

fn last(size: i64, round: i64, script: &mut Script<Input>) {
    // This period does not divide the size, so a valve's last reading differs from its earlier ones.
    let is_high = |round| round % (PLANT_EVERY + 1) == 0;
    script.send(Input::event("reading", [scatter(round, size), if is_high(round) { 99 } else { 10 }]));
    if round >= size {
        let read = round - size / 2;
        script.send(Input::attempt("open", [scatter(read, size)])).expect_allowed(!is_high(read));
    }
}

const ORDERS: &str = "
    event ordered(id).
    event paid(id).
    event shipped(id).
    rule ships after ordered(Id), paid(Id) eventually within 10s: shipped(Id).";

/// A round is a second. An order is paid `size` rounds later, and shipped at once unless the round is planted.
fn orders(size: i64, round: i64, script: &mut Script<Input>) {
    let paid = round - size;
    let overdue = round - size - 11;
    script.send(Input::event("ordered", [round]).at(Time::from_secs(round)));
    if is_planted(overdue) {
        script.expect(Violated, overdue);
    }
    if paid >= 0 {
        script.send(Input::event("paid", [paid]));
        if !is_planted(paid) {
            script.send(Input::event("shipped", [paid])).expect(Satisfied, paid);
        }
    }
}

const LOANS: &str = "
    event borrowed(id).
    event returned(id).
    event lost(id).
    rule comes_back after borrowed(Id) eventually within 30d: returned(Id) unless lost(Id).";

fn millisecond(round: i64) -> Time {
    Time::from_nanos(round * (SECOND / 1000))
}

fn settle(loan: i64, script: &mut Script<Input>) {
    let (event, outcome) = if is_planted(loan) { ("lost", Broken) } else { ("returned", Satisfied) };
    script.send(Input::event(event, [loan])).expect(outcome, loan);
}

fn loans(size: i64, round: i64, script: &mut Script<Input>) {
    script.send(Input::event("borrowed", [round]).at(millisecond(round)));
    if round >= size {
        settle(round - size, script);
    }
}

/// Every idle agent has a deadline ahead. Each round of the active one ends with a tick for all.
fn agents(size: i64, round: i64, script: &mut Script<Input>) {
    let borrowed = Input::event("borrowed", [round]).at(millisecond(round));
    if round < size {
        script.send(borrowed.agent(format!("idle{round}")));
    } else {
        script.send(borrowed);
        settle(round, script);
        script.send(Input::tick(millisecond(round)));
    }
}

const BLOCKS: &str = "
    fact account(id).
    fact frozen(id).
    action withdraw(account, amount).
    rule thawed for account(A) never: frozen(A) repair block withdraw(A, _).";

fn blocks(size: i64, round: i64, script: &mut Script<Input>) {
    let account = scatter(round, size);
    if round < size {
        script.send(Input::assert("account", [account]));
    } else {
        script.send(Input::attempt("withdraw", [account, 5])).expect_allowed(false);
        script.send(Input::retract("frozen", [account])).expect(Restored, account);
        script.send(Input::attempt("withdraw", [account, 5])).expect_allowed(true);
    }
    script.send(Input::assert("frozen", [account])).expect(Violated, account);
}

/// Half are deadlines, and half are invariants.
fn services_rules(size: i64) -> String {
    let pair = |n| {
        format!(
            "event request{n}(id). event reply{n}(id). fact load{n}(-> percent).
             rule answered{n} after request{n}(Id) eventually within 10s: reply{n}(Id).
             rule not_overloaded{n} never: load{n}(P), P > 90.\n"
        )
    };
    (0..size / 2).map(pair).collect()
}

fn services(size: i64, round: i64, script: &mut Script<Input>) {
    let n = scatter(round, size / 2);
    script.send(Input::event(format!("request{n}"), [round]).at(millisecond(round)));
    script.send(Input::event(format!("reply{n}"), [round])).expect(Satisfied, round);
    let load = |percent: i64| Input::assert(format!("load{n}"), [percent]);
    if is_planted(round) {
        script.send(load(99)).expect(Violated, None).send(load(0)).expect(Restored, None);
    } else {
        script.send(load(round % 89));
    }
}

fn tools_rules(size: i64) -> String {
    let rules = (0..size).map(|n| format!("rule cap{n} deny call(\"tool{n}\", Amount) if Amount > {}.\n", 100 + n));
    rules.chain(["action call(tool, amount).".into()]).collect()
}

fn tools(size: i64, round: i64, script: &mut Script<Input>) {
    let n = scatter(round, size);
    let args = vec![format!("tool{n}").into(), (100 + n + i64::from(is_planted(round))).into()];
    script.send(Input::attempt("call", args)).expect_allowed(!is_planted(round));
}

const SAMPLED: &str = "
    fact pump(id).
    fact running(id).
    rule keeps_running for pump(P) always every 1s: running(P).";

/// Each round is a tick a week later. Before the first, one pump stops, and before the second it starts again.
/// Then either that repeats, or nothing changes any more.
fn weeks<const REPEATS: bool>(size: i64, round: i64, script: &mut Script<Input>) {
    let week = round - size;
    if week < 0 {
        script.send(Input::assert("running", [round])).send(Input::assert("pump", [round]));
        return;
    }
    let tick = Input::tick(Time::from_nanos((week + 1) * 7 * 24 * HOUR));
    let pump = scatter(week / 2, size);
    if week >= 2 && !REPEATS {
        script.send(tick);
    } else if week % 2 == 0 {
        script.send_uncounted(Input::retract("running", [pump])).send(tick).expect(Violated, pump);
    } else {
        script.send_uncounted(Input::assert("running", [pump])).send(tick).expect(Restored, pump);
    }
}
