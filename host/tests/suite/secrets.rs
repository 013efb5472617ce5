//! An agent does not hold what `audit.redact` names, unless a rule needs it.

use scruple::{Engine, Input, Kind, Options, Policy, Record, Value};

use crate::support::folder;

fn policy(redact: &str, rules: &str) -> Policy {
    let manifest = format!("audit.redact = [{redact}]");
    Policy::load(folder(&[("policy.toml", manifest.as_str()), ("a.rules", rules)]).path()).unwrap()
}

fn allows(engine: &Engine, input: Input) -> bool {
    engine.submit(input).unwrap()[0].kind() == Kind::Allowed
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
    for file in std::fs::read_dir(home.path()).unwrap() {
        assert!(!String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap()).contains("hunter"));
    }
    let engine = open();
    assert!(!allows(&engine, Input::attempt("login", ["bob", "another"])));
    assert!(allows(&engine, Input::attempt("login", ["cat", "another"])));
    let refusal = engine.reload(rules("past login(U, P)")).unwrap_err().to_string();
    assert!(refusal.contains("a past `login` that `audit.redact` kept out"), "{refusal}");
}
