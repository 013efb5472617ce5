//! Every denial and violation says why, and on request shows its proof.

use scruple::{Engine, Input, Kind, Options, Output, Policy};

use crate::support::{folder, read, root};

/// Line 1 of every policy here.
const DECLARATIONS: &str = "action pay(amount). event ping(id). event pong(id). fact balance(-> amount). \
                            fact frozen(reason). balance(70).";

const PAY: &str = r#"{"time": 20, "attempt": "pay", "args": [95]}"#;
const PING: &str = r#"{"time": 12, "event": "ping", "args": ["p1"]}"#;
const FREEZE: &str = r#"{"time": 15, "assert": "frozen", "args": ["audit"]}"#;
const TICK: &str = r#"{"time": 99}"#;

fn faults(policy: Policy, trace: &[&str], explain: bool) -> Vec<Output> {
    let engine = Engine::with_options(policy, Options::new().explain(explain));
    let outputs = trace.iter().flat_map(|line| engine.submit(Input::from_json(line).unwrap()).unwrap());
    outputs.filter(|output| matches!(output.kind(), Kind::Denied | Kind::Violated)).collect()
}

/// The last denial or violation, with its proof. Asking for proofs must not change `why`.
fn last_fault(rules: &str, trace: &[&str]) -> Output {
    let folder = folder(&[("bank.rules", format!("{DECLARATIONS}\n{rules}\n"))]);
    let policy = Policy::load(folder.path().join("bank.rules")).unwrap();
    let [plain, explained] = [false, true].map(|explain| faults(policy.clone(), trace, explain).pop().expect(rules));
    assert_eq!((plain.why(), plain.proof()), (explained.why(), &[][..]));
    explained
}

#[track_caller]
fn assert_why_has(output: &Output, parts: &[&str]) {
    let why = output.why().unwrap();
    assert!(parts.iter().all(|part| why.contains(part)), "{why:?} lacks one of {parts:?}");
}

/// One step of the proof is at `place` and has all of `parts`.
#[track_caller]
fn assert_step(output: &Output, place: &str, parts: &[&str]) {
    let steps: Vec<_> =
        output.proof().iter().map(|step| format!("{}:{}: {}", step.file, step.line, step.text)).collect();
    let fits = |step: &String| step.starts_with(&format!("{place}:")) && parts.iter().all(|part| step.contains(part));
    assert!(steps.iter().any(fits), "no step at {place} has {parts:?} in {steps:#?}");
}

#[test]
fn because_is_filled_in() {
    for (rules, trace, why) in [
        (
            r#"rule r deny pay(N) if balance(B), N > B because "{N} is {N - B} too much"."#,
            &[PAY][..],
            "95 is 25 too much",
        ),
        (r#"rule r allow pay(N) if N < 9 because "{N} is not small"."#, &[PAY], "95 is not small"),
        (r#"rule r never: frozen(Why) because "frozen for {Why}"."#, &[FREEZE], "frozen for audit"),
        (r#"rule r after ping(I) eventually within 5s: pong(I) because "{I} is late"."#, &[PING, TICK], "p1 is late"),
        (r#"rule r always: balance(B), B > 80 because "only {B} is left"."#, &[PING], "only 70 is left"),
        (r#"rule r allow pay(N) if balance(B), N <= B because "only {B} is left"."#, &[PAY], "only 70 is left"),
    ] {
        assert_eq!(last_fault(rules, trace).why(), Some(why), "{rules}");
    }
}

#[test]
fn without_because_a_sentence_is_made_from_the_rule() {
    for (rules, trace, parts) in [
        ("rule funded deny pay(N) if balance(B), N > B.", &[PAY][..], &["N > B", "95", "70"][..]),
        ("rule small allow pay(N) if N < 9.", &[PAY], &["N < 9", "95"]),
        ("rule closed deny pay(_).", &[PAY], &["closed", "pay"]),
        ("rule thawed never: frozen(Why), Why != \"\".", &[FREEZE], &["frozen(", "audit"]),
        ("rule rich always: balance(B), B > 80.", &[PING], &["B > 80"]),
        ("rule answered after ping(I) eventually within 5s: pong(I).", &[PING, TICK], &["pong(", "p1"]),
        ("rule thawed never: frozen(_) repair block pay(_).", &[FREEZE, PAY], &["block", "thawed"]),
    ] {
        assert_why_has(&last_fault(rules, trace), parts);
    }
}

#[test]
fn a_denial_that_no_rule_chose_says_why_too() {
    assert_why_has(&last_fault("", &[r#"{"attempt": "pay", "args": [1, 2]}"#]), &["pay", "1 argument"]);
    assert_why_has(&last_fault("rule r deny pay(N) if N / 0 > 1 because \"big\".", &[PAY]), &["zero"]);
    let folder = folder(&[("policy.toml", "[policy]\ndefault = \"deny\"\n"), ("bank.rules", DECLARATIONS)]);
    assert_why_has(&faults(Policy::load(folder.path()).unwrap(), &[PAY], false)[0], &["allow", "default"]);
}

#[test]
fn a_generated_why_quotes_only_what_the_condition_used() {
    let declared = "action send{to, body}. action post(to, body). event result{text, data}. event got(m).\n";
    let send = r#"{"attempt": "send", "args": {"to": "x", "body": "SECRET"}}"#;
    let post = r#"{"attempt": "post", "args": ["x", "SECRET"]}"#;
    let result = r#"{"event": "result", "args": {"text": "key SECRET", "data": {"n": 1, "key": ["SECRET"]}}}"#;
    let got = r#"{"event": "got", "args": [{"to": "x", "body": "SECRET", "cc": ["a", "SECRET"]}]}"#;
    let long = format!(r#"{{"event": "got", "args": ["SECRET{}"]}}"#, ".".repeat(94));
    for (rule, trace, part) in [
        (r#"deny send(M) if M.to == "x""#, &[send][..], r#"send{to: "x", …} because `M.to == "x"`, with M.to = "x""#),
        (r#"deny send(M) if M["to"] != "M.body""#, &[send], r#"with M["to"] = "x""#),
        (r#"deny send(M) if mentions(M, "x")"#, &[send], "denies send{…} because"),
        (r#"deny post("x", _)"#, &[post], r#"denies post("x", _)"#),
        (r#"deny Act if Act.args.to == "x""#, &[send], r#"with Act.args.to = "x""#),
        (r#"allow send{to: To} if To == "y""#, &[send], r#"allows send{to: "x", …} only if"#),
        (r#"deny send(_) if past result{text: T}, contains(lower(T), "key")"#, &[result, send], "denies send{…}"),
        ("deny send(_) if past result{data: D}, D.n > 0", &[result, send], "with D.n = 1"),
        (r#"deny send(_) if past got(M), M.cc[0] == "a""#, &[got, send], r#"with M.cc[0] = "a""#),
        ("deny send(M) if M.cc == 1", &[send], "{body: …, to: …} has no field `cc`"),
        ("deny send(_) if past got(T), T > 1", &[&long, send], "<100 bytes of text>"),
        (r#"never: got(M), M.to == "x""#, &[got], r#"with M.to = "x""#),
        (r#"after got(M) always: past got(_), M.to == "y""#, &[got], r#"is false, with M.to = "x""#),
        ("after got(M) eventually within 1s: pong(M.to)", &[got, TICK], r#"with M.to = "x""#),
        (r#"never: past got(_) repair block post("x", _)"#, &[got, post], r#"blocks post("x", _)"#),
    ] {
        let fault = last_fault(&format!("{declared}rule r {rule}."), trace);
        let why = fault.why().unwrap();
        assert!(why.contains(part) && !why.contains("SECRET"), "{rule}: {why}");
    }
    let folder = folder(&[("policy.toml", "[policy]\ndefault = \"deny\"\n"), ("a.rules", declared)]);
    let denials = faults(Policy::load(folder.path()).unwrap(), &[send], false);
    assert_eq!(denials[0].why(), Some("no rule allows send, and the default is to deny"));
}

#[test]
fn each_rule_that_denies_gives_its_reason() {
    let denial = last_fault("rule a deny pay(_) because \"first\".\nrule b deny pay(_) because \"second\".", &[PAY]);
    assert_why_has(&denial, &["first", "second"]);
    assert_step(&denial, "bank.rules:2", &[]);
    assert_step(&denial, "bank.rules:3", &[]);
}

#[test]
fn a_proof_has_the_facts_and_the_past_events_with_their_times() {
    let denial = last_fault("rule r deny pay(_) if\nfrozen(_),\npast ping(_) within 1m.", &[PING, FREEZE, PAY]);
    assert_step(&denial, "bank.rules:3", &["frozen(\"audit\")"]);
    assert_step(&denial, "bank.rules:4", &["ping(\"p1\")", "12s"]);
    assert!(denial.proof().iter().all(|step| step.rule.as_str() == "r"));
}

#[test]
fn a_proof_looks_inside_derived_predicates_and_aggregates() {
    let violation = last_fault("stuck if frozen(_).\nrule r never: stuck.", &[FREEZE]);
    assert_step(&violation, "bank.rules:2", &["frozen(\"audit\")"]);
    let denial = last_fault("rule r deny pay(_) if count(past ping(_)) > 0.", &[PING, PAY]);
    assert_step(&denial, "bank.rules:2", &["ping(\"p1\")", "12s"]);
}

#[test]
fn a_failed_allow_or_always_shows_the_literal_that_failed_with_its_values() {
    let denial = last_fault("rule r allow pay(N) if balance(B),\nN <= B.", &[PAY]);
    assert_step(&denial, "bank.rules:3", &["<=", "95", "70"]);
    let violation = last_fault("rule r always: balance(B),\nB > 80.", &[PING]);
    assert_step(&violation, "bank.rules:3", &["> 80", "70"]);
}

#[test]
fn a_missed_deadline_and_a_block_have_proofs() {
    let violation = last_fault("rule r after ping(I) eventually within 5s: pong(I).", &[PING, TICK]);
    assert_step(&violation, "bank.rules:2", &["pong(", "p1"]);
    let denial = last_fault("rule r never: frozen(_) repair block pay(_).", &[FREEZE, PAY]);
    assert_step(&denial, "bank.rules:2", &["block"]);
}

#[test]
fn a_proof_has_the_reason_that_a_plugin_gave() {
    let folder = root().join("policies/customer-service");
    let line =
        read(folder.join("support.rules")).lines().position(|line| line.contains("has_card_number")).unwrap() + 1;
    let reply = r#"{"attempt": "reply", "args": ["It went to 4111 1111 1111 1111."]}"#;
    let denials = faults(Policy::load(folder).unwrap(), &[reply], true);
    assert_step(&denials[0], &format!("support.rules:{line}"), &["it has a card ending in 1111"]);
}
