//! Blocks under an edited rule.

use super::{Host, NOTHING};

const HOUR: i64 = 3600;

/// User 1 has been failing since one hour in, and the rule has these effects.
fn locked(effects: &str) -> Host {
    let names = "fact bad(user). action login(user). action pay(user).";
    let mut host = Host::new(&format!("{names} rule lock for bad(U) never: U > 0 on violated {effects}."));
    host.at(HOUR, "assert bad 1");
    host.at(3 * HOUR, "tick");
    host
}

fn holds_until(host: &mut Host, attempt: &str, end: i64) {
    host.now = end;
    assert!(!host.allows(attempt), "{attempt} is allowed at {end}");
    host.now = end + 1;
    assert!(host.allows(attempt), "{attempt} is denied after {end}");
}

#[test]
fn a_new_length_counts_from_when_the_block_was_placed() {
    for hours in [48, 5] {
        let mut host = locked("block login(U) for 24h");
        assert_eq!(host.edit(&[("24h", &format!("{hours}h"))]), NOTHING);
        assert!(host.allows("login 2"));
        holds_until(&mut host, "login 1", (1 + hours) * HOUR);
    }
}

#[test]
fn a_block_that_a_shorter_length_ends_is_reported() {
    let mut host = locked("block login(U) for 24h");
    assert_eq!(host.edit(&[("24h", "1h")]), ["lapsed lock"]);
    assert!(host.allows("login 1"));
}

#[test]
fn blocks_follow_their_effects_when_those_are_reordered_or_added() {
    let mut host = locked("block login(U) for 5h; block pay(U) for 7h");
    let effects = "block pay(0) for 1s; block pay(U) for 8h; block login(U) for 6h";
    assert_eq!(host.edit(&[("block login(U) for 5h; block pay(U) for 7h", effects)]), NOTHING);
    holds_until(&mut host, "login 1", 7 * HOUR);
    holds_until(&mut host, "pay 1", 9 * HOUR);
}

#[test]
fn a_block_follows_the_arguments_of_its_action() {
    let mut host = locked("block login(U) for 24h");
    host.edit(&[("login(user)", "login(via, user)"), ("login(U)", "login(_, U)")]);
    assert_eq!(host.notes, NOTHING);
    assert_eq!(["login 2, 1", "login 1, 2"].map(|attempt| host.allows(attempt)), [false, true]);
    host.edit(&[("login(_, U)", "login(7, U)")]);
    host.noted("may let more through");
    assert!(!host.allows("login 7, 1"));
}

#[test]
fn blocks_whose_effect_is_gone_refuse_the_reload_until_they_end() {
    let edit = [("block login(U) for 24h", "block pay(U) for 24h")];
    let mut host = locked("block login(U) for 24h");
    host.refuses(&edit, "blocks of `lock` that would be lifted, since it no longer blocks `login`");
    assert_eq!(host.edit(&[("24h", "24h if 1 == 0")]), NOTHING);
    holds_until(&mut host, "login 1", 25 * HOUR);
    assert_eq!(host.edit(&edit), NOTHING);

    let mut host = locked("block login(U) for 24h");
    assert_eq!(host.force(&edit), ["lapsed lock"]);
    assert!(host.allows("login 1"));
}

#[test]
fn a_rule_that_is_renamed_and_changed_at_once_does_not_lift_its_blocks() {
    let rename = ("rule lock", "rule lock_out");
    let mut host = locked("block login(U) for 24h");
    host.refuses(&[rename, ("24h", "48h")], "blocks of `lock`, which is removed, though `lock_out` looks like it");
    // Only the block is as it was.
    host.refuses(
        &[rename, ("bad(U) never: U > 0", "bad(U), U > 0 always: U == 0")],
        "rename it in a reload of its own",
    );
    host.edit(&[rename]);
    host.edit(&[("24h", "48h")]);
    holds_until(&mut host, "login 1", 49 * HOUR);

    let mut host = locked("block login(U) for 24h");
    assert_eq!(host.force(&[rename, ("24h", "48h")]), ["lapsed lock U=1", "lapsed lock", "violated lock_out U=1"]);
}

#[test]
fn a_block_that_a_violation_holds_stays_with_it() {
    let mut host = locked("block login(U)");
    assert_eq!(host.edit(&[("U > 0", "U > -1"), ("block", "block pay(0) for 1s; block")]), NOTHING);
    host.now = 100 * HOUR;
    assert!(!host.allows("login 1"));
    assert_eq!(host.send("retract bad 1"), ["restored lock U=1"]);
    assert!(host.allows("login 1"));

    let mut host = locked("block login(U)");
    assert_eq!(host.edit(&[("never", "never within 1h")]), ["lapsed lock"]);
}

#[test]
fn a_block_can_gain_and_lose_its_length() {
    let mut host = locked("block login(U)");
    host.edit(&[("login(U)", "login(U) for 5h")]);
    host.send("retract bad 1");
    holds_until(&mut host, "login 1", 6 * HOUR);

    let mut host = locked("block login(U) for 5h");
    host.edit(&[(" for 5h", "")]);
    host.now = 100 * HOUR;
    assert!(!host.allows("login 1"));
    host.send("retract bad 1");
    assert!(host.allows("login 1"));

    let mut host = locked("block login(U) for 5h");
    host.edit(&[("5h", "U * 1s")]);
    host.noted("end as they would have");
    holds_until(&mut host, "login 1", 6 * HOUR);
}

#[test]
fn the_blocks_of_a_plugin_are_kept_and_follow_the_arguments() {
    let mut host = Host::with(
        "[plugins.probe]\npath = 'probe.wasm'\ntimeout = '1m'\neffects = ['drive']",
        r#"fact f(x). action drive(place). rule r never: f(_) repair run probe.apply([["block_10s", "drive", 1]])."#,
    );
    host.at(0, "assert f 0");
    assert_eq!(host.edit(&[("drive(place)", "drive(speed, place)")]), NOTHING);
    assert_eq!(host.edit(&[("f(_)", "f(0)")]), NOTHING);
    host.refuses(&[(r#"run probe.apply([["block_10s", "drive", 1]])"#, "do drive(0, 0)")], "no longer runs a plugin");
    assert!(host.allows("drive 1, 2"));
    let manifest = host.manifest.clone();
    host.manifest = manifest.replace("drive", "steer");
    host.refuses(&[("action drive", "action steer")], "`drive` is no longer declared");
    host.manifest = manifest;
    holds_until(&mut host, "drive 2, 1", 10);
}
