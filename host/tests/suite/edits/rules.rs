//! Instances and partial matches under an edited rule.

use scruple::{Engine, Input, Options, Policy, Time};

use super::{Host, NOTHING, brief, load};
use crate::support::{folder, read, root};

fn host(rule: &str) -> Host {
    let names =
        "event a(x). event b(x). event c(x). event d(x). event pair(x, y). fact f(x). fact g(x). action fix(x).";
    Host::new(&format!("{names} {rule}"))
}

const DUE: &str = "const patience = 10m. rule due after a(X) eventually within patience: b(X) on violated do fix(X).";

#[test]
fn a_new_deadline_counts_from_the_opening() {
    let mut host = host(DUE);
    host.at(0, "event a 1");
    host.at(300, "event a 2");
    assert_eq!(host.edit(&[("10m", "15m")]), NOTHING);
    assert_eq!(host.at(899, "tick"), NOTHING);
    assert_eq!(host.at(1000, "event b 2"), ["violated due X=1 at 900s", "do due at 900s", "satisfied due X=2"]);
    assert_eq!(host.at(5000, "tick"), NOTHING);
}

#[test]
fn a_deadline_that_is_now_past_fires_once_at_the_reload() {
    let mut host = host(DUE);
    host.at(0, "event a 1");
    host.at(300, "event a 2");
    assert_eq!(host.edit(&[("10m", "2m")]), ["violated due X=1", "do due"]);
    assert_eq!(host.at(5000, "tick"), ["violated due X=2 at 420s", "do due at 420s"]);
}

#[test]
fn steps_and_now_count_from_the_opening_too() {
    let mut host = host(DUE);
    host.at(0, "event c 0");
    host.at(10, "event a 1");
    host.at(20, "event c 0");
    assert_eq!(host.edit(&[("within patience", "to now + 30s")]), NOTHING);
    assert_eq!(host.engine().inspect("default").unwrap().obligations[0].deadline, Some(Time::from_secs(40)));
    assert_eq!(host.edit(&[("to now + 30s", "within 3 steps")]), NOTHING);
    assert_eq!(host.at(100, "event c 0"), NOTHING);
    assert_eq!(host.at(200, "event c 0"), ["violated due X=1", "do due"]);
}

#[test]
fn a_bound_that_cannot_be_worked_out_leaves_the_old_deadline() {
    let mut host = host(DUE);
    host.at(0, "event a 1");
    assert_eq!(host.edit(&[("within patience", "within X")]), ["error due"]);
    assert_eq!(host.at(600, "tick"), ["violated due X=1", "do due"]);
}

#[test]
fn a_new_start_and_period_count_from_the_opening() {
    let mut host = host("rule r after a(X) never from 100s every 100s: f(X) repair do fix(X).");
    host.at(5, "event a 1");
    host.at(20, "assert f 1");
    assert_eq!(host.edit(&[("from 100s every 100s", "from 10s every 30s")]), NOTHING);
    assert_eq!(host.at(80, "tick"), ["violated r X=1 at 45s", "do r at 45s", "do r at 75s"]);
}

#[test]
fn a_daily_window_moves_and_gives_one_verdict_a_day() {
    const HOUR: i64 = 3600;
    let mut host = host("rule r eventually daily 08:00 to 17:00: f(1).");
    host.at(12 * HOUR, "event a 0");
    assert_eq!(host.edit(&[("17:00", "18:00")]), NOTHING);
    assert_eq!(host.at(17 * HOUR + 1, "tick"), NOTHING);
    assert_eq!(host.edit(&[("18:00", "16:00")]), ["violated r"]);
    assert_eq!(host.edit(&[("16:00", "20:00")]), NOTHING);
    assert_eq!(host.at(44 * HOUR, "tick"), ["violated r"]);
}

#[test]
fn a_renamed_rule_and_renamed_variables_keep_all() {
    let mut host = host(DUE);
    host.at(0, "event a 1");
    assert_eq!(host.edit(&[("rule due", "rule owed"), ("(X)", "(Y)")]), NOTHING);
    host.noted("`owed` means what `due` did");
    assert_eq!(host.edit(&[("(Y)", "(Z)"), ("10m", "11m")]), NOTHING);
    assert_eq!(host.at(660, "tick"), ["violated owed Z=1", "do owed"]);
}

#[test]
fn a_removed_rule_lapses_unless_an_added_one_looks_like_it() {
    let mut host = host(DUE);
    let rename = ("rule due", "rule owed");
    host.at(0, "event a 1");
    host.refuses(&[rename, ("b(X)", "c(X)")], "open instances of `due`, which is removed, though `owed` looks like it");
    host.refuses(&[rename, ("after a(X)", "after a(X) | d(X)")], "`owed` looks like it");
    assert_eq!(host.edit(&[rename, ("after a(X)", "after d(X)"), ("b(X)", "c(X)")]), ["lapsed due X=1"]);
    // With nothing open there is nothing to lose.
    assert_eq!(host.edit(&[("rule owed", "rule due"), ("10m", "15m")]), NOTHING);
}

#[test]
fn rules_that_swap_names_keep_their_own() {
    let mut host = host("rule p after a(X) eventually within 1m: b(X). rule q after c(X) eventually within 2m: d(X).");
    host.at(0, "event a 1");
    host.edit(&[("rule p after a", "rule q after a"), ("rule q after c", "rule p after c")]);
    assert_eq!(host.at(60, "tick"), ["violated q X=1"]);
}

#[test]
fn bindings_follow_the_arguments_that_they_stand_for() {
    let mut host = host("rule r after pair(X, Y) eventually within 1m: b(X).");
    host.send("event pair 1, 2");
    assert_eq!(host.edit(&[("pair(x, y)", "pair(y, x)"), ("pair(X, Y)", "pair(Y, X)")]), NOTHING);
    host.send("event pair 4, 3");
    assert_eq!(host.send("event b 1"), ["satisfied r Y=2 X=1"]);
    assert_eq!(host.edit(&[("pair(Y, X)", "pair(_, X)")]), NOTHING);
    // As many bindings in the same order are not yet the same bindings.
    let edit = [("pair(_, X)", "pair(Z, _)"), ("b(X)", "b(Z)")];
    host.refuses(&edit, "open instances of `r`, but that rule now binds `Z`");
    host.refuses(&[("after pair(_, X) eventually within 1m: b(X)", "deny fix(1)")], "is now a gate rule");
    assert_eq!(host.force(&edit), ["lapsed r X=3"]);
}

#[test]
fn instances_that_come_to_share_their_bindings_become_one() {
    let mut host = host("rule r after pair(X, Y) never: f(Y) on violated do fix(0); block fix(X).");
    host.send("event pair 1, 2");
    host.send("event pair 1, 3");
    assert_eq!(host.send("assert f 3"), ["violated r X=1 Y=3", "do r"]);
    assert_eq!(host.edit(&[("pair(X, Y)", "pair(X, _)"), ("f(Y)", "f(_)")]), NOTHING);
    assert!(!host.allows("fix 1"));
    assert_eq!(host.send("retract f 3"), ["restored r X=1"]);
    assert!(host.allows("fix 1"));
}

#[test]
fn a_rule_that_only_watches_can_take_other_bindings() {
    let mut host = host("rule r never: f(X), g(X).");
    host.send("assert f 1");
    assert_eq!(host.edit(&[("never: f(X), g(X)", "for f(X) never: g(X)")]), NOTHING);
    assert_eq!(host.send("assert g 1"), ["violated r X=1"]);
    host.refuses(&[("for f(X)", "for f(X), g(Y)"), ("never: g(X)", "never: g(Y)")], "now binds `Y`");
}

#[test]
fn a_failing_instance_is_not_violated_or_repaired_again() {
    let mut host = host("rule r for g(X) never: f(X) repair do fix(X).");
    host.send("assert g 1");
    assert_eq!(host.send("assert f 1"), ["violated r X=1", "do r"]);
    assert_eq!(host.edit(&[("fix(X)", "fix(X); do fix(0)")]), NOTHING);
    host.noted("wait for the next violation");
    assert_eq!(host.edit(&[("never: f(X)", "never: f(X), X > 0")]), NOTHING);
    assert_eq!(host.edit(&[("never: f(X), X > 0", "always: not f(X)")]), NOTHING);
    assert_eq!(host.edit(&[("always", "never")]), ["restored r X=1"]);
    assert_eq!(host.edit(&[("never", "always")]), ["violated r X=1", "do r", "do r"]);
    assert_eq!(host.edit(&[("always: not f(X)", "never: a(X)")]), NOTHING);
    assert_eq!(host.send("event a 1"), ["violated r X=1", "do r", "do r"]);
}

#[test]
fn an_instance_that_has_ended_opens_again_only_if_the_rule_asks_for_more() {
    for context in ["", "for g(_)"] {
        let mut host = host(&format!("rule r {context} eventually within 1m: f(1) on violated do fix(1)."));
        host.at(0, "assert g 1");
        assert_eq!(host.at(60, "tick"), ["violated r", "do r"]);
        host.edit(&[("1m", "2m")]);
        assert_eq!(host.at(500, "event a 0"), NOTHING);
        host.edit(&[("eventually", "never")]);
        host.noted("open again");
        assert_eq!(host.at(620, "tick"), ["satisfied r"]);
        host.edit(&[("within 2m", "")]);
        assert_eq!(host.send("assert f 1"), ["violated r", "do r"]);
    }
}

#[test]
fn a_changed_for_keeps_the_solutions_that_it_still_has() {
    let mut host = host("rule r for f(X), X < 3 eventually within 1m: b(X).");
    for x in 1..=3 {
        host.at(0, &format!("assert f {x}"));
    }
    host.at(30, "tick");
    assert_eq!(host.edit(&[("X < 3", "X > 1")]), ["lapsed r X=1"]);
    assert_eq!(host.at(90, "tick"), ["violated r X=2 at 60s", "violated r X=3"]);
}

#[test]
fn a_for_with_no_solution_yet_is_still_followed() {
    let mut host = host("rule r for f(X) never within 1m: X > 0.");
    host.send("event a 0");
    host.edit(&[("1m", "2m")]);
    assert_eq!(host.send("assert f 1"), ["violated r X=1"]);
}

#[test]
fn partial_matches_keep_their_place_and_their_start() {
    for sequence in ["a(X), b(X), c(X)", "a(X), c(X)", "a(X), b(X), (c(X) if X > 0)", "a(X), b(X), c(X) | d(X)"] {
        let mut host = host("rule r after a(X), b(X), c(X) within 1m eventually: 1 == 1.");
        for x in [1, 2] {
            host.at(0, &format!("event a {x}"));
            host.at(0, &format!("event b {x}"));
        }
        host.at(50, "tick");
        assert_eq!(host.edit(&[("a(X), b(X), c(X)", sequence), ("1m", "2m")]), NOTHING);
        assert_eq!(host.at(120, "event c 1"), ["satisfied r X=1"]);
        assert_eq!(host.at(121, "event c 2"), NOTHING);
    }
}

#[test]
fn partial_matches_that_a_shorter_within_leaves_behind_are_noted() {
    let mut host = host("rule r after a(X), b(X) within 1m eventually: 1 == 1.");
    host.at(0, "event a 1");
    host.at(30, "event a 2");
    host.edit(&[("1m", "10s")]);
    host.noted("are dropped");
    assert_eq!([host.send("event b 1"), host.send("event b 2")].concat(), ["satisfied r X=2"]);
}

#[test]
fn partial_matches_with_no_certain_place_refuse_the_reload() {
    for sequence in ["d(X), a(X), b(X), c(X)", "a(X), d(X), b(X), c(X)", "a(X), b(X)"] {
        let mut host = host("rule r after a(X), b(X), c(X) eventually: 1 == 1.");
        host.send("event a 1");
        host.send("event b 1");
        let edit = [("a(X), b(X), c(X)", sequence)];
        host.refuses(&edit, "partial matches of `r` that have no place in its new `after`");
        host.force(&edit);
        host.noted("are dropped");
    }
}

#[test]
fn a_begun_unless_stays_with_its_instance() {
    let mut host = host("rule r after a(X) eventually within 1m: f(X) unless pair(X, Y), c(Y).");
    for input in ["event a 1", "event a 2", "event a 3", "assert f 1", "event pair 3, 7"] {
        host.send(input);
    }
    host.refuses(&[("unless", "unless d(X),")], "its new `unless`");
    assert_eq!(host.edit(&[("1m", "2m"), ("c(Y)", "c(Y) | d(Y)")]), NOTHING);
    assert_eq!(host.send("event d 7"), ["broken r X=3"]);
}

#[test]
fn a_changed_expecting_lets_no_instance_lapse_by_mistake() {
    let rule = "rule r after a(X) eventually within 1m: f(X) expecting b(X), c(X).";
    let mut host = host(rule);
    for input in ["event a 1", "event a 2", "event b 1"] {
        host.send(input);
    }
    host.edit(&[("1m", "2m")]);
    assert_eq!([host.send("event c 1"), host.send("event c 2")].concat(), ["lapsed r X=2"]);
    host.send("event a 3");
    host.edit(&[("b(X), c(X)", "c(X), d(X)")]);
    host.noted("not held to its new `expecting`");
    // Nothing that it expects has come since the newer one opened, so that is held to it.
    assert_eq!([host.send("event d 1"), host.send("event d 3")].concat(), ["lapsed r X=3"]);
    assert_eq!(host.at(120, "tick"), ["violated r X=1"]);
}

#[test]
fn a_condition_that_is_unchanged_is_not_checked_afresh() {
    // There is work enough for one booking against the others, but not for all against all.
    let version = |days: u8, rest: &str| {
        let rule = format!("rule apart never within {days}d: booked(I, S, E), booked(J, T, _), I != J, S <= T, T < E");
        load("limits.work = 20_000", &format!("fact booked(id -> start, end). action go. action warn. {rule}{rest}"))
    };
    let engine = Engine::new(version(1, "."));
    for id in 0..400 {
        assert_eq!(engine.submit(Input::assert("booked", [id, 10 * id, 10 * id + 5])).unwrap(), []);
    }
    assert_eq!(engine.reload(version(1, " repair do warn.")).unwrap().outputs, []);
    assert_eq!(engine.reload(version(2, " repair do warn.")).unwrap().outputs, []);
    assert!(engine.attempt(Input::attempt("go", ())).unwrap().is_allowed());
    assert_eq!(brief(&engine.submit(Input::assert("booked", [400, 1, 2])).unwrap(), 0), ["violated apart", "do apart"]);
}

#[test]
fn a_file_of_the_first_format_follows_an_edit() {
    let fixtures = root().join("tests/state");
    let copy = folder(&[("state.db", std::fs::read(fixtures.join("v1.db")).unwrap())]);
    let rules = read(fixtures.join("policy.rules")).replace("within 30s", "within 50s").replace("for 40s", "for 45s");
    let (engine, reload) =
        Engine::open(Policy::parse(&rules).unwrap(), Options::new(), copy.path().join("state.db")).unwrap();
    assert_eq!(reload.unwrap().outputs, []);
    // The block was placed at 31s, and the open order was shipped at 25s.
    let at =
        |seconds, input: Input| brief(&engine.submit(input.agent("a").at(Time::from_secs(seconds))).unwrap(), seconds);
    assert_eq!(at(74, Input::event("receipt", [3])).last().unwrap(), "satisfied receipt_follows O=3");
    assert_eq!(at(76, Input::attempt("pay", [7])).last().unwrap(), "denied receipt_follows");
    assert_eq!(at(77, Input::attempt("pay", [7])).last().unwrap(), "allowed");
}
