//! A stored value follows a change of its type, or the reload is refused.

use super::Host;

const NOON: &str = r#""2026-01-12T13:00:00+01:00""#;
const SAME_NOON: &str = r#""2026-01-12T12:00:00Z""#;

#[test]
fn text_that_now_stands_for_a_time_is_converted() {
    let mut host = Host::new(
        "fact closed(at). action book{at, room?}. event held(at).
         rule shut deny book{at: T} if closed(T).
         rule taken deny book{at: T} if past book{at: T}.
         rule any deny book{at: T} if past Act, Act.name == \"held\", Act.args == [T].",
    );
    host.send(r#"assert closed "2026-01-13T01:00:00+01:00""#);
    host.send(r#"event held "2026-01-14T01:00:00+01:00""#);
    assert!(host.allows(&format!(r#"book {{"at": {NOON}}}"#)));
    host.edit(&[
        ("closed(at)", "closed(at: time)"),
        ("{at, room?}", "{room?, at: time}"),
        ("held(at)", "held(at: time)"),
    ]);
    assert_eq!(host.send(&format!(r#"attempt book {{"at": {SAME_NOON}}}"#)), ["denied taken"]);
    assert_eq!(host.send(r#"attempt book {"at": "2026-01-13T00:00:00Z"}"#), ["denied shut"]);
    assert_eq!(host.send(r#"attempt book {"at": "2026-01-14T00:00:00Z"}"#), ["denied any"]);
}

#[test]
fn so_is_the_text_of_an_event_that_was_not_declared() {
    let mut host = Host::new("action book(at: time). rule open allow _.");
    host.send(&format!("event held {NOON}"));
    host.edit(&[("action", "event held(at: time). rule taken deny book(T) if past held(T). action")]);
    assert_eq!(host.send(&format!("attempt book {SAME_NOON}")), ["denied taken"]);
}

#[test]
fn a_value_that_cannot_follow_refuses_the_reload() {
    let rules = "fact banned(id). event seen(id, note). action go(id).
         rule ban deny go(I) if banned(I). rule once deny go(I) if past seen(I, _) within 1m.";
    let mut host = Host::new(rules);
    host.send(r#"assert banned "13""#);
    host.send(r#"event seen "14", 1"#);
    host.refuses(&[("banned(id)", "banned(id: integer)")], "rows of `banned` whose `id` did not come in as");
    host.refuses(&[("seen(id,", "seen(id: integer,")], "wait until no rule looks back that far");
    // These fit, or no rule reads them.
    host.edit(&[("banned(id)", "banned(id: text)"), ("note)", "note: text)")]);
    assert!(!host.allows(r#"go "13""#) && !host.allows(r#"go "14""#));
    host.at(61, "tick");
    host.edit(&[("seen(id,", "seen(id: integer,")]);
    host.force(&[("banned(id: text)", "banned(id: integer)")]);
    host.noted("those may no longer match");
}

#[test]
fn a_time_does_not_become_text_again_in_silence() {
    let mut host = Host::new("action book(at: time). rule taken deny book(T) if past book(T).");
    assert!(host.allows(&format!("book {NOON}")));
    host.refuses(&[("at: time", "at")], "rows of `book` whose `at`");
    host.force(&[("at: time", "at")]);
    assert!(!host.allows(&format!("book {SAME_NOON}")));
}

#[test]
fn an_open_obligation_holds_back_a_change_to_time() {
    let mut host = Host::new("event book(at). event paid(at). rule r after book(T) eventually within 1h: paid(T).");
    let timed = [("book(at)", "book(at: time)"), ("paid(at)", "paid(at: time)")];
    host.send(&format!("event book {NOON}"));
    host.refuses(&timed, "open instances of `r`");
    host.send(&format!("event paid {NOON}"));
    host.edit(&timed);
}

#[test]
fn a_redacted_value_of_any_type_is_recovered() {
    let rules = "event login{user: text, pin: integer}. fact code(user: text -> pin: time). action go(user).
         rule known deny go(U) if past login{user: U}. rule coded deny go(U) if code(U, _).";
    let mut host = Host::with("audit.redact = ['pin']", rules);
    host.send(r#"event login {"user": "ann", "pin": 1234}"#);
    host.send(&format!(r#"assert code "bo", {NOON}"#));
    host.start(host.engine().policy());
    assert!(!host.allows(r#"go "ann""#) && !host.allows(r#"go "bo""#));
    host.send(&format!(r#"retract code "bo", {SAME_NOON}"#));
    host.start(host.engine().policy());
    assert!(host.allows(r#"go "bo""#));
}
