//! An agent does not hold what `audit.redact` names, unless a rule needs it.

use std::path::Path;

use scruple::{Engine, Input, Kind, Options, Policy, Record, Value};

use crate::support::folder;

fn policy(redact: &str, rules: &str) -> Policy {
    let manifest = format!("audit.redact = [{redact}]");
    Policy::load(folder(&[("policy.toml", manifest.as_str()), ("a.rules", rules)]).path()).unwrap()
}

fn allows(engine: &Engine, input: Input) -> bool {
    engine.submit(input).unwrap()[0].kind() == Kind::Allowed
}

/// Whether any file in a folder has some text.
fn holds(home: &Path, text: &str) -> bool {
    let mut files = std::fs::read_dir(home).unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap());
    files.any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
}

#[test]
fn only_the_right_value_retracts_a_fact_that_does_not_hold_it() {
    let rules = "fact ban(user -> lock). action go. rule banned deny go if ban(_, _).";
    let ban = |code: &str| [Value::from("ann"), Record::from_iter([("code", code)]).into()];
    // Each list hides another part, or none.
    for later in ["'code'", "'lock'", ""] {
        let engine = Engine::new(policy("'code'", rules));
        engine.submit(Input::assert("ban", ban("hunter2"))).unwrap();
        engine.reload(policy(later, rules)).unwrap();
        assert!(!engine.inspect("default").unwrap().to_string().contains("hunter2"));
        engine.submit(Input::retract("ban", ban("wrong"))).unwrap();
        assert!(!allows(&engine, Input::attempt("go", ())), "{later}");
        engine.submit(Input::retract("ban", ban("hunter2"))).unwrap();
        assert!(allows(&engine, Input::attempt("go", ())), "{later}");
    }
}

#[test]
fn a_stripped_attempt_does_not_count_against_itself_when_it_is_reconsidered() {
    let rules = "action login(user, password). rule once deny login(U, _) if past login(U, _).";
    let engine = Engine::new(policy("'password'", rules));
    let first = engine.attempt(Input::attempt("login", ["ann", "hunter2"])).unwrap();
    assert!(engine.reconsider(&first).unwrap().is_allowed());
    assert!(!allows(&engine, Input::attempt("login", ["ann", "hunter2"])));
}

#[test]
fn a_state_file_holds_no_password_and_a_version_that_needs_one_is_refused() {
    let rules = |condition: &str| {
        let rules = format!(
            "action login(user, password). rule weak deny login(_, P) if len(P) < 7. rule once deny login(U, P) if {condition}."
        );
        policy("'password'", &rules)
    };
    let home = folder(&[("empty", "")]);
    let open = || Engine::open(rules("past login(U, _)"), Options::new(), home.path().join("state.db")).unwrap().0;
    let engine = open();
    assert!(allows(&engine, Input::attempt("login", ["ann", "hunter2"])));
    assert!(allows(&engine, Input::attempt("login", ["bob", "hunter3"])));
    assert!(!allows(&engine, Input::attempt("login", ["cat", "hunter"])));
    drop(engine);
    assert!(!holds(home.path(), "hunter"));
    let engine = open();
    assert!(!allows(&engine, Input::attempt("login", ["bob", "another"])));
    assert!(allows(&engine, Input::attempt("login", ["cat", "another"])));
    let refusal = engine.reload(rules("past login(U, P)")).unwrap_err().to_string();
    assert!(refusal.contains("a past `login` that `audit.redact` kept out"), "{refusal}");
    drop(engine);
    let start = Engine::open(rules("past login(U, P)"), Options::new(), home.path().join("state.db"));
    let refusal = start.err().unwrap().to_string();
    assert!(refusal.contains("leave that value as `_`") && refusal.contains("`on_edit = \"force\"`"), "{refusal}");
}

#[test]
fn a_forced_version_that_needs_a_password_has_a_note() {
    let rules = "action login(user, password). rule once deny login(U, P) if past login(U, _), P != 0.";
    let engine = Engine::new(policy("'password'", rules));
    assert!(allows(&engine, Input::attempt("login", ["ann", "hunter2"])));
    let manifest = "audit.redact = ['password']\npolicy.on_edit = 'force'";
    let forced = folder(&[("policy.toml", manifest), ("a.rules", &rules.replace("(U, _)", "(U, P)"))]);
    let notes = engine.reload(Policy::load(forced.path()).unwrap()).unwrap().notes;
    assert!(notes.iter().any(|note| note.contains("`audit.redact` kept out, and sees `[redacted]`")), "{notes:?}");
    assert!(allows(&engine, Input::attempt("login", ["ann", "hunter2"])));
}

#[test]
fn a_denied_password_is_stored_only_if_the_action_is_taken_all_the_same() {
    let rules = r#"action login(user, password).
        rule root deny login("root", _). rule reuse deny login(_, P) if past login(_, P)."#;
    for observe in [false, true] {
        let home = folder(&[("empty", "")]);
        let options = || Options::new().observe(observe);
        let open = || Engine::open(policy("'password'", rules), options(), home.path().join("state.db")).unwrap().0;
        let engine = open();
        assert!(allows(&engine, Input::attempt("login", ["ann", "swordfish"])));
        assert!(!allows(&engine, Input::attempt("login", ["root", "hunter2"])));
        assert_eq!(holds(home.path(), "hunter2"), observe);
        drop(engine);
        let engine = open();
        assert!(!allows(&engine, Input::attempt("login", ["bob", "swordfish"])));
        assert_eq!(allows(&engine, Input::attempt("login", ["bob", "hunter2"])), !observe);
    }
}

#[test]
fn an_attempt_that_does_not_fit_leaves_no_password() {
    let rules = r#"action login(user, password). action join{user, password}. action go.
        rule reuse deny login(_, P) if past login(_, P).
        rule tried deny go if count(past denied({name: "login"}) at _T) > 0."#;
    let fields = || Record::from_iter([("user", "ann"), ("pasword", "hunter2")]);
    for observe in [false, true] {
        let home = folder(&[("empty", "")]);
        let options = || Options::new().observe(observe);
        let open = || Engine::open(policy("'password'", rules), options(), home.path().join("state.db")).unwrap().0;
        let engine = open();
        for (id, misfit) in [
            Input::attempt("login", ["ann", "x", "hunter2"]),
            Input::attempt("login", ["hunter2"]),
            Input::attempt("login", fields()),
            Input::attempt("join", ["ann", "hunter2"]),
            Input::attempt("join", fields()),
            Input::garbled_attempt("join", r#"{"password": "hunter2"#),
        ]
        .into_iter()
        .enumerate()
        {
            assert!(!allows(&engine, misfit.id(id.to_string())));
            assert!(!holds(home.path(), "hunter2"), "attempt {id}");
        }
        // A reload takes a snapshot, which has the recent events.
        engine.reload(policy("'password'", &format!("{rules} event other."))).unwrap();
        drop(engine);
        assert!(!holds(home.path(), "hunter2"));
        assert!(!allows(&open(), Input::attempt("go", ())));
    }
}

#[test]
fn a_field_that_is_hidden_in_a_results_data_is_hidden_in_its_text() {
    let rules = r#"event result{tool, args, text, data}. action go.
        rule locked deny go if past result{data: {user: {locked: true}}}."#;
    let home = folder(&[("none", "")]);
    let open = || Engine::open(policy("'token'", rules), Options::new(), home.path().join("state.db")).unwrap().0;
    let call = scruple::tools::Call::from_json("look", "{}");
    let engine = open();
    engine.submit(call.answered(r#"{"user": {"token": "hunter2", "locked": true}}"#, None)).unwrap();
    engine.submit(call.answered(r#"{"note": "harmless"}"#, None)).unwrap();
    drop(engine);
    let engine = open();
    assert!(!allows(&engine, Input::attempt("go", ())));
    // A reload takes a snapshot.
    engine.reload(engine.policy()).unwrap();
    assert!(!holds(home.path(), "hunter2") && holds(home.path(), r#"{\"note\": \"harmless\"}"#));
}
