//! Leaving out what `audit.redact` names changes no verdict, and a stripped input leads to the same agent.

use super::cases;
use super::player::{Player, inputs, intervention, load};
use crate::monitor::{Aftermath, Intervention, Migration, Rewriting};
use crate::{Input, Record, Time, Value};

/// The generated policies' arguments and fields: all of them, and some.
const NAMES: [&str; 3] = ["'A', 'b', 'c', 'to', 'amount', 'memo'", "'b', 'AMOUNT'", "'c', 'to', 'memo'"];

#[test]
fn no_verdict_changes_and_a_stripped_input_gives_the_same_agent() {
    let mut stripped = 0;
    let mut digests = 0;
    for (seed, case) in cases(200) {
        let redact = format!("[audit]\nredact = [{}]", NAMES[seed as usize % NAMES.len()]);
        let mut plain = Player::of(&case, "");
        let mut hiding = Player::of(&case, &redact);
        let mut replayed = Player::of(&case, &redact);
        for (line, mut input) in inputs(&case).into_iter().enumerate() {
            let expected = plain.take(&input, None);
            let is_journaled = hiding.program().admit(&mut input.body.clone()).is_ok();
            let mut first = intervention(&input);
            let step = hiding.take_on(&mut first, &input, None);
            // An ask's outputs and built-in events are meant to have `[redacted]` for a secret.
            if !case.policy.has_asks() {
                assert_eq!(step.verdicts(), expected.verdicts(), "seed {seed}, input {line}");
                assert_eq!(step.calls, expected.calls, "seed {seed}, input {line}");
            }
            // A replay skips the gate's plugin calls, and then a failing plugin is backed off at other times.
            if case.policy.plugins.is_empty() && is_journaled {
                let Aftermath { rewritten, ruling, .. } = *first.aftermath.unwrap_or_default();
                input.body = rewritten.unwrap_or(input.body);
                let was_misfit = hiding.program().is_misfit_attempt(&mut input.body.clone());
                let has_changed = replayed.program().strip_secrets(&mut input.body, step.decision(), case.observe);
                stripped += usize::from(has_changed);
                let aftermath = Some(Aftermath { ruling, ..Aftermath::default() }.into());
                let mut again = Intervention { rewriting: Rewriting::Done, aftermath, ..Intervention::default() };
                replayed.take_on(&mut again, &input, step.decision());
                if case.observe && was_misfit != hiding.program().is_misfit_attempt(&mut input.body.clone()) {
                    // Whether an observed attempt has happened depends on its fit, so the engine stores an image instead.
                    assert!(replayed.restore(&hiding.image()));
                }
                assert_eq!(replayed.image(), hiding.image(), "seed {seed}, input {line}");
            }
        }
        assert!(hiding.agent.lacks_values(hiding.program(), plain.program()).is_none(), "seed {seed}");
        digests += usize::from(hiding.image().contains("[redacted "));
    }
    assert!(stripped > 100 && digests > 3, "{stripped} inputs were stripped, and {digests} agents had digests");
}

const DECLARATIONS: &str = "action login(user, password). action pay{cards}. action go. fact token(user -> password).";

fn player(manifest: &str, rules: &str) -> Player {
    Player::new(load(manifest, &format!("{DECLARATIONS} {rules}")))
}

fn hiding(rules: &str) -> Player {
    player("audit.redact = ['Password']", rules)
}

fn migrate(from: &Player, mut to: Player) -> Player {
    to.agent = from.agent.clone();
    let migration = Migration::new(from.program(), to.program(), &[]);
    to.agent.migrate(from.program(), &to.policy.0.program, &migration, &mut crate::monitor::Ledger::default());
    to
}

fn nested() -> Record {
    let card = Record::from_iter([("PASSWORD", "hunter2"), ("bank", "b")]);
    Record::from_iter([("cards", Value::from(vec![card.into()]))])
}

#[test]
fn a_value_is_kept_only_if_a_rule_needs_it_after_the_gate() {
    let login = Input::attempt("login", ["ann", "hunter2"]);
    let token = Input::assert("token", ["ann", "hunter2"]);
    let pay = Input::attempt("pay", nested());
    let undeclared = Input::event("other", nested());
    for (rules, input, is_kept) in [
        ("rule r deny login(_, P) if len(P) < 3.", &login, false),
        ("rule r deny login(U, _) if past login(U, _).", &login, false),
        ("rule r deny login(U, P) if past login(U, P).", &login, true),
        ("rule r after login(_, P) never: go.", &login, true),
        ("on login(U, P) then assert token(U, P).", &login, true),
        ("rule r deny login(_, _) if not past login(_, \"x\").", &login, false),
        ("rule r deny login(_, _) if not past denied({name: \"login\"}).", &login, false),
        ("rule r deny login(_, _) if not past denied({args: [_, \"x\"]}).", &login, true),
        ("rule r deny go if past Act, Act.name == \"x\".", &undeclared, true),
        ("rule r deny Act if Act.name == \"x\".", &undeclared, false),
        ("rule r deny go if past pay{cards: [{bank: \"b\"}]}.", &pay, false),
        ("rule r deny go if past pay{cards: Cards}, len(Cards) > 1.", &pay, true),
        ("rule r deny go if token(\"ann\", _).", &token, false),
        ("rule r deny login(U, P) if not token(U, P).", &token, true),
        ("on login(U, P) then retract token(U, P).", &token, true),
    ] {
        let mut from_the_start = hiding(rules);
        from_the_start.take(input, None);
        assert_eq!(from_the_start.image().contains("hunter2"), is_kept, "{rules}");
        let mut plain = player("", rules);
        plain.take(input, None);
        assert_eq!(migrate(&plain, hiding(rules)).image().contains("hunter2"), is_kept, "after a reload: {rules}");
    }
}

#[test]
fn a_version_that_reads_what_was_not_kept_is_found() {
    let mut old = hiding("rule r deny go if token(_, _).");
    old.take(&Input::attempt("login", ["ann", "hunter2"]), None);
    old.take(&Input::attempt("pay", nested()), None);
    old.take(&Input::assert("token", ["ann", "hunter2"]), None);
    old.take(&Input::tick(Time(3_600_000_000_000)), None);
    // Dropping the list and restarting brings no value back.
    let mut later = migrate(&old, player("", ""));
    assert!(later.restore(&later.image()));
    for (rules, lacks) in [
        ("rule r deny login(U, P) if past login(U, P).", Some("a past `login`")),
        ("rule r deny login(U, P) if past login(U, P) within 2h.", Some("a past `login`")),
        ("rule r deny login(U, P) if past login(U, P) within 1m.", None),
        ("rule r deny login(U, _) if past login(U, _).", None),
        ("on login(U, P) then assert token(U, P).", None),
        ("rule r deny go if past pay{cards: [{bank: \"b\"}]}.", None),
        ("rule r deny go if last pay{cards: Cards}, len(Cards) > 1.", Some("a past `pay`")),
        ("rule r deny Act if past Act.", Some("some past event")),
        ("rule r deny login(U, P) if token(U, P).", Some("the fact `token`")),
    ] {
        for from in [&old, &later] {
            let found = from.agent.lacks_values(from.program(), hiding(rules).program()).map(|error| error.to_string());
            assert_eq!(found.is_some(), lacks.is_some(), "{rules}: {found:?}");
            assert!(found.zip(lacks).is_none_or(|(found, what)| found.contains(what)), "{rules}");
        }
    }
}

#[test]
fn an_agent_cannot_hold_up_a_reload_by_saying_redacted() {
    let reads = "rule r deny login(U, P) if past login(U, P).";
    for mut old in [player("", ""), hiding(reads)] {
        old.take(&Input::attempt("login", ["ann", "[redacted]"]), None);
        assert!(old.agent.lacks_values(old.program(), hiding(reads).program()).is_none());
    }
}
