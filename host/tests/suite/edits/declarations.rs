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
fn a_renaming_that_moves_the_use_of_an_argument_refuses_the_reload() {
    for (declaration, literal) in [("event ban", "past ban"), ("fact ban", "ban")] {
        for (before, after) in [
            ("(U, _)", "(_, U)"),
            (r#"(U, "ann")"#, r#"("ann", U)"#),
            (r#"(U, B), B != "bob""#, r#"(B, U), B != "bob""#),
            (r#"(A, B), A == U, B != "bob""#, r#"(B, A), A == U, B != "bob""#),
        ] {
            let rules = format!("{declaration}(u, by). action login(user). rule r deny login(U) if {literal}{before}.");
            let mut host = Host::new(&rules);
            host.send(if literal == "ban" { r#"assert ban "eve", "ann""# } else { r#"event ban "eve", "ann""# });
            let swap = [("(u, by)", "(admin, user)"), (before, after)];
            host.refuses(&swap, "unless that is their `u` renamed, which its use by the rules does not confirm");
            host.refuses(&swap, "rename arguments in a reload of its own");
            host.edit(&[("(u, by)", "(user, admin)")]);
            host.edit(&[("(user, admin)", "(admin, user)"), (before, after)]);
            only_eve_is_out(&mut host);
        }
    }
}

#[test]
fn a_renaming_is_doubted_for_fields_bindings_and_rows_that_were_set_aside() {
    let mut host = Host::new("event ban{u, by}. action login(user). rule r deny login(U) if past ban(B), B.u == U.");
    host.send(r#"event ban {"u": "eve", "by": "ann"}"#);
    host.refuses(&[("{u, by}", "{admin, user}"), ("B.u", "B.user")], "does not confirm");

    let mut host = Host::new("fact ban(u, by). event login(user). rule r for ban(U, B) never: login(U).");
    host.send("assert ban 1, 2");
    host.refuses(&[("(u, by)", "(admin, user)"), ("(U, B)", "(B, U)")], "does not confirm");

    let mut host = Host::new("fact ban(u, by). action login(user). rule r deny login(U) if ban(U, _).");
    host.send("assert ban 1, 2");
    host.edit(&[("fact ban(u, by).", "#\n"), ("ban(U, _)", "U == 0")]);
    host.refuses(&[("#", "fact ban(admin, user)."), ("U == 0", "ban(_, U)")], "the arguments that it had (u, by)");
}

#[test]
fn variables_follow_their_names_where_a_renaming_is_doubted() {
    let mut host = Host::new(
        "event lend(a, b). event repay(who). action pay(a, b).
        rule r after lend(X, Y) eventually within 1m: repay(X) on violated block pay(X, Y) for 1h.",
    );
    host.send("event lend 1, 2");
    host.edit(&[("lend(a, b)", "lend(lender, debtor)"), ("lend(X, Y)", "lend(Y, X)")]);
    assert_eq!(host.at(60, "tick"), ["violated r Y=2 X=1"]);
    host.edit(&[("pay(a, b)", "pay(lender, debtor)"), ("pay(X, Y)", "pay(Y, X)")]);
    assert_eq!(["pay 2, 1", "pay 1, 2"].map(|attempt| host.allows(attempt)), [false, true]);
}

/// 90 of a budget is spent, and then `pay` gains a first argument that no rule uses.
fn spent(window: &str) -> Host {
    let mut host = Host::new(&format!(
        "action pay(n). rule budget deny pay(N) if sum(X for past pay(X) {window}) + N > 100.
        rule often deny pay(_) if count(past pay(_) at _T) > 99."
    ));
    host.send("attempt pay 90");
    host.edit(&[("pay(", "pay(_, "), ("action pay(_", "action pay(to")]);
    host
}

const PER_PAYEE: [(&str, &str); 2] = [("pay(_, N)", "pay(T, N)"), ("pay(_, X)", "pay(T, X)")];

#[test]
fn a_later_rule_on_an_added_argument_refuses_the_reload_while_it_reaches_old_rows() {
    let mut host = spent("within 1h");
    host.refuses(&PER_PAYEE, "rows of `pay` that have no `to`, which a rule now depends on");
    assert!(!host.allows("pay 1, 50"));
    host.at(3601, "tick");
    host.edit(&PER_PAYEE);
    assert_eq!(host.notes, NOTHING);
    host.refuses(&[("1h", "2h")], "no `to`");

    let mut host = spent("");
    host.force(&PER_PAYEE);
    host.noted("rules now depend on `to` of `pay`");

    let mut host = Host::new(STOCK);
    host.send("assert stock 1, 7, 0");
    host.edit(&[("-> n", "-> n, kind"), ("0)", "0, _)")]);
    host.refuses(&[("0, _)", "0, 1)")], "first assert them again with a value");
    host.send("assert stock 1, 7, 0, 1");
    host.edit(&[("0, _)", "0, 1)")]);
    assert!(!host.allows("sell 1"));
}

#[test]
fn a_later_rule_on_an_added_field_or_on_denials_refuses_the_reload() {
    let mut host = Host::new("event ban{user}. action login(user). rule r deny login(U) if past ban{user: U}.");
    host.send(r#"event ban {"user": "eve"}"#);
    host.edit(&[("{user}", "{user, kind?}")]);
    host.refuses(&[("user: U", "user: U, kind: _")], "which a rule now depends on; wait until");

    let mut host = Host::new(
        r#"action pay(n). action go. rule cap deny pay(_). rule r deny go if past denied({name: "pay", args: [9]})."#,
    );
    host.send("attempt pay 9");
    host.edit(&[("pay(n)", "pay(to, n)"), ("pay(_)", "pay(_, _)"), ("[9]", "[_, 9]")]);
    host.refuses(&[("[_, 9]", "[1, 9]")], "no `to`, which a rule now depends on");
}

#[test]
fn a_condition_that_says_what_null_means_may_use_an_added_argument() {
    let tolerant = "pay(V, X), (V == null or V == T)";
    let mut host = spent("");
    host.refuses(&PER_PAYEE, "`(V == null or V == Wanted)`");
    host.edit(&[PER_PAYEE[0], ("pay(_, X)", tolerant)]);
    assert_eq!(["pay 1, 11", "pay 1, 10", "pay 2, 10"].map(|attempt| host.allows(attempt)), [false, true, true]);
    host.refuses(&[(tolerant, "pay(T, X)")], "no `to`");

    let mut host = Host::new("action pay(n). rule budget deny pay(N) if sum(X for past pay(X)) + N > 100.");
    host.send("attempt pay 90");
    host.edit(&[("pay(n)", "pay(to, n)"), ("pay(N)", "pay(T, N)"), ("pay(X)", tolerant)]);
    assert!(!host.allows("pay 1, 11"));
}

#[test]
fn an_agent_cannot_hold_up_a_reload_by_sending_null() {
    let mut host = Host::new(BANS);
    host.send(r#"event ban "eve", null"#);
    host.edit(&[("(U, _)", r#"(U, "ann")"#)]);
    assert_eq!(host.notes, NOTHING);
}

#[test]
fn reading_a_new_name_in_place_of_one_that_is_still_declared_refuses_the_reload() {
    for (kind, verb, scope) in [("fact", "assert", ""), ("event", "event", "past")] {
        for is_declared_first in [false, true] {
            let mut host =
                Host::new(&format!("{kind} ban(u). action login(user). rule r deny login(U) if {scope} ban(U)."));
            host.send(&format!(r#"{verb} ban "eve""#));
            let declared = format!("{kind} barred(u). action");
            let mut declare = ("action", declared.as_str());
            if is_declared_first {
                host.edit(&[declare]);
                declare.1 = "action";
            }
            host.refuses(&[declare, ("ban(U)", "barred(U)")], "would stop counting now that rules read the");
            host.edit(&[declare, ("ban(U)", &format!("ban(U) or {scope} barred(U)"))]);
            only_eve_is_out(&mut host);
            host.edit(&[(&format!("{scope} ban(U) or"), "")]);
            host.noted("`ban` any more, so what agents hold of it does not count");
        }
    }
}

#[test]
fn facts_that_the_host_has_copied_to_a_new_name_let_the_rules_move_there() {
    let mut host = Host::new("fact ban(u). fact barred(u). action login(user). rule r deny login(U) if ban(U).");
    host.send(r#"assert ban "eve""#);
    host.send(r#"assert barred "eve""#);
    host.edit(&[("ban(U)", "barred(U)")]);
    host.noted("no rule reads the fact `ban` any more");
    only_eve_is_out(&mut host);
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
