//! `scruple test` and `scruple fmt`, and the tests that a reload runs first.

use std::fs;

use scruple::{Engine, Input, Policy};

use crate::live::Running;
use crate::support::{folder, policy_folders, read, root, run, scruple};

const RULES: &str = "action pay(amount). action other. event ping.
rule cap deny pay(A) if A > 10 because \"<too> much\".
rule open allow pay(_).
rule idle deny other.
rule quiet never: ping.";

fn tests(steps: &str) -> String {
    format!("[[scenario]]\nname = \"a & b\"\nsteps = [\n{steps}\n]")
}

fn test(steps: &str) -> crate::support::Ran {
    let files = folder(&[("pay.rules", RULES.into()), ("pay.test.toml", tests(steps))]);
    let ran = run(scruple(files.path()).args(["test", "pay.rules", "--junit", "out.xml"]));
    crate::support::Ran {
        stdout: ran.stdout + &fs::read_to_string(files.path().join("out.xml")).unwrap_or_default(),
        ..ran
    }
}

#[test]
fn every_shipped_policy_has_passing_tests_that_reach_every_rule() {
    for policy in policy_folders("policies") {
        let ran = run(scruple(root()).arg("test").arg(&policy));
        assert!(ran.status == Some(0) && !ran.stdout.contains("not reached"), "{}: {ran:?}", policy.display());
    }
}

#[test]
fn a_failure_shows_the_step_and_the_difference() {
    let ran = test("{ attempt = 'pay', args = [1] },\n{ attempt = 'pay', args = [11], expect = 'allowed' },");
    let expected = "FAILED  a & b
        pay.test.toml:5: { attempt = 'pay', args = [11], expect = 'allowed' }
        expected allowed
        but got  denied pay(11) by cap: <too> much

not reached: idle, quiet

not made both true and false:
  pay.rules:5: `ping` was never true

pay: 1 scenario, 1 failed
";
    assert!(ran.status == Some(1) && ran.stdout.starts_with(expected), "{}", ran.stdout);
    assert!(ran.stdout.contains(r#"tests="1" failures="1""#) && ran.stdout.contains(r#"name="a &amp; b""#));
    assert!(ran.stdout.contains("+ denied pay(11) by cap: &lt;too&gt; much</failure>"), "{}", ran.stdout);
}

#[test]
fn each_part_of_an_expectation_can_fail() {
    let step = |expect: &str| test(&format!("{{ attempt = 'pay', args = [11], expect = {expect} }}")).status;
    let whole = "{ kind = 'denied', rule = 'cap', rules = ['cap'], action = 'pay', args = [11.0], bindings = {}, why = 'much' }";
    assert_eq!([step(whole), step("'denied cap'"), step("['denied pay']")], [Some(0); 3]);
    for (right, wrong) in [
        ("'denied'", "'do'"),
        ("= 'cap'", "= 'idle'"),
        ("['cap']", "[]"),
        ("'pay'", "'other'"),
        ("11.0", "12"),
        ("{}", "{ A = 11 }"),
        ("'much'", "'little'"),
    ] {
        assert_eq!(step(&whole.replace(right, wrong)), Some(1), "{wrong}");
    }
    assert_eq!([step("[]"), step("['denied', 'denied']")], [Some(1); 2]);
    assert_eq!(test("{ json = '{\"attempt\": \"pay\", \"args\": [null]}', expect = 'denied cap' }").status, Some(0));
}

#[test]
fn a_test_that_could_not_fail_is_refused() {
    for (steps, message) in [
        ("{ attempt = 'pay', args = [1], expct = 'denied' }", "unknown key \"expct\""),
        ("{ attempt = 'pay', args = [1], expect = 'deny' }", "`deny` is no kind of output"),
        ("{ attempt = 'pay', args = [1], expect = { kind = 'allowed', wy = '' } }", "did you mean `why`?"),
        ("", "has no steps"),
    ] {
        let ran = test(steps);
        assert!(
            ran.status == Some(2) && ran.stderr.contains(message) && ran.stderr.contains("pay.test.toml:"),
            "{ran:?}"
        );
    }
    let ran = run(scruple(folder(&[("a.rules", RULES)]).path()).args(["test", "a.rules"]));
    assert!(ran.status == Some(2) && ran.stderr.contains("has no scenarios"), "{ran:?}");
}

#[test]
fn a_reload_keeps_the_old_version_if_the_new_one_fails_its_tests() {
    let passing = tests("{ attempt = 'pay', args = [11], expect = 'denied cap' }");
    let files = folder(&[("policy.toml", "# Nothing to set."), ("a.rules", RULES), ("a.test.toml", &passing)]);
    let engine = Engine::new(Policy::load(files.path()).unwrap());
    let mut running = Running::start(files.path(), &[]);
    running.attempt("pay", 11, "denied");
    fs::write(files.path().join("a.rules"), RULES.replace("10", "20")).unwrap();
    let error = engine.reload(Policy::load(files.path()).unwrap()).unwrap_err().to_string();
    assert!(
        error.contains("a.test.toml:4: the scenario \"a & b\" fails at step 1: expected denied cap, but got allowed"),
        "{error}"
    );
    assert!(!engine.attempt(Input::attempt("pay", [11])).unwrap().is_allowed());

    assert!(running.expect("error")["why"].as_str().unwrap().contains("fails at step 1"));
    running.attempt("pay", 11, "denied");
    fs::write(files.path().join("a.test.toml"), passing.replace("11", "21")).unwrap();
    running.expect("reloaded");
    running.attempt("pay", 11, "allowed");
}

#[test]
fn fmt_checks_then_changes_and_leaves_a_faulty_file_alone() {
    let files = folder(&[
        ("sub/a.rules", "# kept\r\naction  pay( x ) .\r\n"),
        ("ok.rules", "event e.\n"),
        (".hidden/b.rules", "event  e."),
    ]);
    let fmt = |args: &[&str]| run(scruple(files.path()).arg("fmt").args(args));
    let checked = fmt(&["--check"]);
    assert_eq!((checked.status, checked.stdout.as_str()), (Some(1), "would change ./sub/a.rules\n"));
    assert_eq!((fmt(&[]).status, fmt(&["--check"]).status), (Some(0), Some(0)));
    assert_eq!(read(files.path().join("sub/a.rules")), "# kept\r\naction pay(x).\r\n");
    fs::write(files.path().join("ok.rules"), "event  (.").unwrap();
    assert_eq!((fmt(&[]).status, read(files.path().join("ok.rules"))), (Some(2), "event  (.".into()));
}

#[test]
fn the_shipped_rules_are_formatted() {
    let ran = run(scruple(root()).args(["fmt", "--check", "policies", "host/templates"]));
    assert_eq!(ran.status, Some(0), "{ran:?}");
}

#[test]
fn fmt_measures_a_rule_as_it_will_be_spaced() {
    let rule = "rule bud deny pay{amount:A,to:U} if sum(X for past pay{amount:X,to:U} since login(U,_))+A>1000.\n";
    let dir = folder(&[("a.rules", rule)]);
    assert_eq!(run(scruple(&dir).args(["fmt", "a.rules"])).status, Some(0));
    assert_eq!(run(scruple(&dir).args(["fmt", "--check", "a.rules"])).status, Some(0));
    assert_eq!(std::fs::read_to_string(dir.path().join("a.rules")).unwrap().lines().count(), 3);
}
