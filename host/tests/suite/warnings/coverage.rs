//! The literals that a policy's scenarios do not make both true and false.

use scruple::Policy;

use crate::support::folder;

const DECLARATIONS: &str = "action go(n). action wait. fact kept(n). kept(1). kept(2).\n";

/// Each such literal with what it was, after one scenario that attempts `go` with each number, observing.
fn untested(rules: &str, numbers: &[(i64, &str)]) -> Vec<(String, Option<bool>)> {
    let steps: String =
        numbers.iter().map(|(n, kind)| format!("{{ attempt = 'go', args = [{n}], expect = '{kind}' }},")).collect();
    let scenario = format!("[[scenario]]\nname = 's'\nsteps = [{steps}]");
    let home = folder(&[("p.rules", format!("{DECLARATIONS}{rules}")), ("p.test.toml", scenario)]);
    let policy = Policy::load(home.path().join("p.rules")).unwrap();
    let report = policy.test().unwrap();
    assert_eq!(report.scenarios[0].failure, None);
    assert!(report.untested.iter().all(|literal| (literal.file.as_str(), literal.line) == ("p.rules", 2)));
    report.untested.iter().map(|literal| (literal.text.clone(), literal.only)).collect()
}

fn check(rules: &str, numbers: &[(i64, &str)], wanted: &[(&str, Option<bool>)]) {
    let wanted: Vec<_> = wanted.iter().map(|(text, only)| (text.to_string(), *only)).collect();
    assert_eq!(untested(rules, numbers), wanted, "{rules}");
}

#[test]
fn a_literal_is_listed_until_it_has_gone_both_ways() {
    let rules = "rule r deny go(N) if N > 5, N < 9.";
    check(rules, &[(1, "allowed")], &[("N > 5", Some(false)), ("N < 9", None)]);
    check(rules, &[(1, "allowed"), (6, "denied")], &[("N < 9", Some(true))]);
    check(rules, &[(1, "allowed"), (6, "denied"), (9, "allowed")], &[]);
}

#[test]
fn one_with_many_solutions_is_true_even_if_what_follows_fails() {
    check(
        "rule r deny go(N) if kept(K), K > N.",
        &[(5, "allowed")],
        &[("kept(K)", Some(true)), ("K > N", Some(false))],
    );
    check(
        "rule r deny go(N) if M = N + 1, M > 0, kept(_K).",
        &[(5, "denied"), (-5, "allowed")],
        &[("kept(_K)", Some(true))],
    );
}

#[test]
fn literals_inside_others_count() {
    check("rule r deny go(N) if not kept(N).", &[(1, "allowed")], &[("not kept(N)", Some(false))]);
    let rules = "odd(N) if N == 1 or N == 3. rule r deny go(N) if odd(N).";
    check(rules, &[(1, "denied"), (2, "allowed")], &[("N == 3", Some(false))]);
    let rules = "rule r deny go(_) if count(past go(N), N > 5) > 0.";
    check(rules, &[(6, "allowed"), (1, "denied")], &[("N > 5", Some(true))]);
}
