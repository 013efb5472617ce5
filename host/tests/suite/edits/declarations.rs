//! Facts and history under a changed declaration.

use super::{Host, NOTHING};

const BANS: &str = "event ban(user, by). action login(user). rule banned deny login(U) if past ban(U, _).";

/// Eve is banned, and only the rule's own log remembers it.
fn banned(rules: &str) -> Host {
    let mut host = Host::with("policy.keep_history = 0", rules);
    host.send(r#"event ban "eve", "ann""#);
    host
}

fn only_eve_is_out(host: &mut Host) {
    assert_eq!([r#"login "eve""#, r#"login "ann""#].map(|attempt| host.allows(attempt)), [false, true]);
}

#[test]
fn history_follows_its_arguments_by_name() {
    for scope in ["past", "last"] {
        for (declaration, pattern) in [
            ("event ban(user, by, reason)", "ban(U, _, _)"),
            ("event ban(reason, by, user)", "ban(_Shown, _, U)"),
            ("event ban(by, user)", "ban(_, U)"),
            ("event ban(user)", "ban(U)"),
            ("event ban(who, by)", "ban(U, _)"),
            ("action ban(by, user)", "ban(_, U)"),
            ("event ban{by, user}", "ban{user: U}"),
            ("event ban{by, user, reason}", "ban{user: U, reason: _}"),
            ("event ban{by, user, reason?}", "ban{user: U}"),
        ] {
            let mut host = banned(&BANS.replace("past", scope));
            let edit = [("event ban(user, by)", declaration), ("ban(U, _)", pattern)];
            assert_eq!(host.edit(&edit), NOTHING);
            assert!(host.notes.iter().all(|note| !note.contains("shorter")), "{:?}", host.notes);
            only_eve_is_out(&mut host);
        }
    }
}

#[test]
fn fields_are_renamed_and_become_positions() {
    let mut host = Host::new("event ban{user, by}. action login(user). rule r deny login(U) if past ban{user: U}.");
    host.send(r#"event ban {"user": "eve", "by": "ann"}"#);
    host.edit(&[("{user", "{who")]);
    host.noted("have their `user` as `who`");
    only_eve_is_out(&mut host);
    host.edit(&[("{who, by}", "(by, who)"), ("{who: U}", "(_, U)")]);
    only_eve_is_out(&mut host);
}

#[test]
fn a_spent_budget_outlives_a_new_argument() {
    let mut host = Host::new("action pay(n). rule budget deny pay(A) if sum(X for past pay(X) within 1h) + A > 100.");
    host.send("attempt pay 70");
    host.edit(&[("pay(n)", "pay(memo, n)"), ("pay(A)", "pay(_, A)"), ("pay(X)", "pay(_, X)")]);
    host.noted("the stored rows of `pay` have no value for `memo`");
    assert_eq!(["pay 0, 31", "pay 0, 30"].map(|attempt| host.allows(attempt)), [false, true]);
}

#[test]
fn history_that_would_stop_counting_refuses_the_reload() {
    for (declaration, literal, reason) in [
        ("event ban(user, by, kind)", r#"past ban(U, _, "hard")"#, "no `kind`, which a rule depends on"),
        ("event ban(user, by, level)", "past ban(U, _, L), L > 2", "no `level`, which a rule depends on"),
        ("event ban{user, by, kind?}", "past ban{user: U, kind: _}", "no `kind`, which a rule depends on"),
        ("event ban{user, by, kind}", "past ban(B), B.user == U, B.kind == 1", "no `kind`"),
        ("event ban(who, by, kind)", "past ban(U, _, _)", "no `who`, unless that is their `user` renamed"),
        ("event barred(user, by)", "past barred(U, _)", "now that rules read the history of `barred`"),
        ("event barred(name)", "past barred(U)", "now that rules read the history of `barred`"),
        ("fact ban(user, by)", "ban(U, _)", "now that rules read the fact `ban`"),
    ] {
        let edit = [("event ban(user, by)", declaration), ("past ban(U, _)", literal)];
        let mut host = banned(BANS);
        host.refuses(&edit, reason);
        only_eve_is_out(&mut host);
        host.force(&edit);
        host.noted("`ban`");

        let mut unaffected = Host::new(BANS);
        unaffected.send(r#"attempt login "eve""#);
        unaffected.edit(&edit);
    }
}

#[test]
fn a_later_rule_on_an_added_argument_is_noted() {
    let mut host = banned(BANS);
    host.edit(&[("(user, by)", "(user, by, kind)"), ("(U, _)", "(U, _, _)")]);
    host.edit(&[("(U, _, _)", r#"(U, "ann", _)"#)]);
    assert_eq!(host.notes, NOTHING);
    host.edit(&[(r#""ann", _"#, r#""ann", 1"#)]);
    host.noted("rules now depend on `kind` of `ban`");

    let mut host = Host::new(STOCK);
    host.send("assert stock 1, 7, 0");
    host.edit(&[("-> n", "-> n, kind"), ("0)", "0, _)")]);
    host.edit(&[("0, _)", "0, 1)")]);
    host.noted("rules now depend on `kind` of `stock`");
}

#[test]
fn the_recent_events_follow_too() {
    let mut host = Host::new("event ban(user, by). action login(user). rule r deny login(U) if U == 0.");
    host.send(r#"event ban "eve", "ann""#);
    host.edit(&[("(user, by)", "(by, user)")]);
    host.edit(&[("U == 0", "past ban(_, U)")]);
    only_eve_is_out(&mut host);
}

#[test]
fn an_event_that_is_declared_again_is_read_as_it_was_declared() {
    let mut host = Host::new(BANS);
    host.send(r#"event ban "eve", "ann""#);
    host.edit(&[("event ban(user, by).", "#\n"), ("past ban(U, _)", "U == 0")]);
    host.noted("`ban` is no longer an event");
    host.refuses(&[("#", "event ban(by, user, kind)."), ("U == 0", "past ban(_, U, 1)")], "no `kind`");
    host.edit(&[("#", "event ban(by, user)."), ("U == 0", "past ban(_, U)")]);
    only_eve_is_out(&mut host);
}

#[test]
fn denials_and_variable_patterns_follow_too() {
    let rules = r#"action pay(to, n). action login(user). rule cap deny pay(_, N) if N > 9.
        rule tried deny login(U) if past denied({name: "pay", args: [U, _]}).
        rule paid deny login(U) if past Act, Act.name == "pay", [U, _] = Act.args."#;
    let mut host = Host::with("policy.keep_history = 0", rules);
    host.send(r#"attempt pay "eve", 10"#);
    host.send(r#"attempt pay "bob", 1"#);
    let declared = [("pay(to, n)", "pay(memo, n, to)"), ("pay(_, N)", "pay(_, N, _)")];
    host.refuses(&[declared[0], declared[1], ("[U, _]", "[1, _, U]")], "no `memo`, which a rule may read");
    host.edit(&[declared[0], declared[1], ("[U, _]", "[_, _, U]")]);
    assert_eq!(host.send(r#"attempt login "eve""#), ["denied tried"]);
    assert_eq!(host.send(r#"attempt login "bob""#), ["denied paid"]);
}

#[test]
fn a_last_that_asks_for_what_was_not_kept_is_noted() {
    let mut host = banned(r#"event ban(user, by). action login(user). rule r deny login(_) if last ban("bob", _)."#);
    host.send(r#"event ban "bob", "ann""#);
    host.edit(&[("bob", "eve")]);
    host.noted("kept history is shorter");

    let mut host = banned(&BANS.replace("past", "last"));
    host.edit(&[("(user, by)", "(by, user)")]);
    host.noted("kept history is shorter");
}

const STOCK: &str = "fact stock(item, shop -> n). action sell(item). rule r deny sell(I) if stock(I, _, 0).";

#[test]
fn facts_follow_their_arguments_and_a_new_key_even_while_set_aside() {
    for is_set_aside in [false, true] {
        for (declaration, literal) in [
            ("fact stock(shop, item -> n, note).", "stock(_, I, 0, _)"),
            ("fact stock(item -> n).", "stock(I, 0)"),
            ("fact stock(item, shop, n).", "stock(I, _, 0)"),
        ] {
            let mut host = Host::new(STOCK);
            host.send("assert stock 1, 7, 0");
            host.send("assert stock 2, 7, 5");
            let mut old = ["fact stock(item, shop -> n).", "stock(I, _, 0)"];
            if is_set_aside {
                host.edit(&[(old[0], "#\n"), (old[1], "I == 9")]);
                host.noted("set aside");
                old = ["#", "I == 9"];
            }
            host.edit(&[(old[0], declaration), (old[1], literal)]);
            assert_eq!(["sell 1", "sell 2"].map(|attempt| host.allows(attempt)), [false, true]);
        }
    }
}

#[test]
fn facts_with_no_certain_place_refuse_the_reload() {
    for (declaration, literal, reason) in [
        ("fact stock(item, shop, shelf -> n)", "stock(I, _, _, 0)", "no `shelf`, which is part of the key"),
        ("fact stock(item, shop -> n, kind)", "stock(I, _, 0, 1)", "no `kind`, which a rule depends on"),
        ("fact stock(item -> n)", "stock(I, 0)", "would share the key stock(1)"),
        ("fact store(item, shop -> n)", "store(I, _, 0)", "now that rules read the fact `store`"),
        ("event stock(item, shop, n)", "past stock(I, _, 0)", "now that rules read the history of `stock`"),
    ] {
        let mut host = Host::new(STOCK);
        host.send("assert stock 1, 7, 0");
        host.send("assert stock 1, 8, 5");
        let edit = [("fact stock(item, shop -> n)", declaration), ("stock(I, _, 0)", literal)];
        host.refuses(&edit, reason);
        assert!(!host.allows("sell 1"));
        host.force(&edit);
        host.noted("`stock`");
    }
}

#[test]
fn initial_facts_take_their_new_values_and_what_the_agent_did_stays() {
    let mut host = Host::new(
        "fact cap(who -> n). cap(1, 10). cap(2, 20). cap(3, 30). action go(who, n). rule r deny go(W, N) if cap(W, N).",
    );
    host.send("assert cap 1, 11");
    host.send("retract cap 2");
    host.edit(&[
        ("-> n", "-> note, n"),
        ("1, 10", "1, 0, 10"),
        ("2, 20", "2, 0, 20"),
        ("3, 30", "3, 0, 33"),
        ("cap(W, N)", "cap(W, _, N)"),
    ]);
    let allowed = ["go 1, 10", "go 1, 11", "go 2, 20", "go 3, 30", "go 3, 33"].map(|attempt| host.allows(attempt));
    assert_eq!(allowed, [true, false, true, true, false]);
}

#[test]
fn a_rule_that_is_written_as_before_is_checked_against_the_moved_rows() {
    let mut host = Host::new("fact owes(debtor, lender). rule r never: owes(1, _).");
    assert_eq!(host.send("assert owes 2, 1"), NOTHING);
    assert_eq!(host.edit(&[("debtor, lender", "lender, debtor")]), ["violated r"]);
}
