//! Past a limit, the engine denies and says which limit. No policy or input makes it panic or hang.

use scruple::{Engine, Input, InputErrorKind, Kind, Output, Policy, Time, Value};

use crate::support::{entries, folder, read};

fn engine(limits: &str, rules: &str) -> Engine {
    let folder = folder(&[("policy.toml", format!("[limits]\n{limits}")), ("a.rules", rules.into())]);
    Engine::new(Policy::load(folder.path()).unwrap())
}

fn whys(outputs: &[Output], kind: Kind) -> Vec<&str> {
    outputs.iter().filter(|output| output.kind() == kind).filter_map(Output::why).collect()
}

/// Why the gate denies `go`, if it does.
fn denial(engine: &Engine) -> Option<String> {
    whys(&engine.submit(Input::attempt("go", ())).unwrap(), Kind::Denied).pop().map(String::from)
}

fn feed(engine: &Engine, inputs: impl IntoIterator<Item = Input>) -> Vec<Output> {
    inputs.into_iter().flat_map(|input| engine.submit(input).unwrap()).collect()
}

#[test]
fn too_many_facts_shut_the_gate_until_some_go() {
    let engine = engine("facts = 3", "fact f(x). action go. rule r deny go if f(9).");
    assert_eq!(feed(&engine, (0..3).map(|n| Input::assert("f", [n]))), []);
    assert_eq!(denial(&engine), None);
    let outputs = feed(&engine, [Input::assert("f", [9])]);
    assert!(whys(&outputs, Kind::Error)[0].contains("past `limits.facts`, with 4 for a limit of 3"));
    assert!(denial(&engine).unwrap().contains("`limits.facts`"));
    feed(&engine, [Input::retract("f", [0])]);
    assert!(denial(&engine).unwrap().contains("f(9)"), "the fact past the limit was kept");
}

#[test]
fn actions_that_multiply_stop_at_the_work_limit() {
    for rules in [
        "on echo then do echo. on echo then do echo. on echo then do echo.",
        "on echo then do echo; do echo; do echo. on denied(_) then do echo; do echo; do echo.",
        "on echo then do noise(1). on noise(_) then do noise(N) if N in [1, 2, 3]. on denied(_) then do echo; do echo.",
    ] {
        let engine = engine("work = 10_000", &format!("action go. action echo. action noise(n). {rules}"));
        let outputs = engine.submit(Input::attempt("echo", ())).unwrap();
        assert!(outputs.len() < 1500, "{} outputs for {rules}", outputs.len());
        assert!(outputs.iter().filter_map(Output::why).any(|why| why.contains("`limits.work`")), "{rules}");
        assert!(denial(&engine).unwrap().contains("`limits.work`"), "{rules}");
    }
}

#[test]
fn what_is_left_out_is_reported_and_the_gate_stays_shut() {
    let engine = engine("facts = 2", "fact f(x).");
    let outputs =
        feed(&engine, (0..9).map(|n| Input::assert("f", [n])).chain((0..9).map(|n| Input::retract("f", [n]))));
    assert_eq!(whys(&outputs, Kind::Error).len(), 2);
    assert!(denial(&engine).unwrap().contains("twice `limits.facts` (2)"));
    feed(&engine, [Input::end()]);
    assert_eq!(denial(&engine), None);
}

#[test]
fn instances_partial_matches_and_blocks_count_and_are_given_back() {
    for rule in [
        "after a(X) eventually within 10s: b(X)",
        "after a(X), b(X) within 10s never within 1s: b(X)",
        "never: a(_) repair block c(X) for 10s if a(X)",
    ] {
        let engine = engine("instances = 4", &format!("event a(x). event b(x). action c(x). rule r {rule}."));
        feed(&engine, (0..5).map(|n| Input::event("a", [n])));
        assert!(denial(&engine).unwrap().contains("`limits.instances`"), "{rule}");
        feed(&engine, [Input::tick(Time::from_secs(11))]);
        assert_eq!(denial(&engine), None, "{rule}");
    }
}

#[test]
fn history_counts_only_what_rules_can_ask_about() {
    let events = || (0..8).map(|n| Input::event("a", [1]).at(Time::from_secs(n)));
    for (literal, is_denied) in [("past a(2)", true), ("past a(2) within 3s", false), ("last a(X), X > 1", false)] {
        let engine = engine("history = 5", &format!("event a(x). action go. rule r deny go if {literal}."));
        feed(&engine, events());
        assert_eq!(denial(&engine).map(|why| why.contains("`limits.history`")), is_denied.then_some(true), "{literal}");
    }
}

#[test]
fn an_agent_too_many_is_denied_or_refused() {
    let engine = engine("agents = 1", "event a.");
    feed(&engine, [Input::event("a", ()).agent("first")]);
    assert!(denial(&engine).unwrap().contains("`limits.agents` is 1"));
    assert_eq!(engine.submit(Input::event("a", ())).unwrap_err().kind(), InputErrorKind::TooManyAgents);
    feed(&engine, [Input::end().agent("first")]);
    assert_eq!(denial(&engine), None);
}

#[test]
fn endless_recursion_runs_out_of_work() {
    let rules = "action go. action other. n(0). n(X + 1) if n(X). rule r allow go if n(X), X < 0.";
    let engine = engine("work = 10000", rules);
    assert!(denial(&engine).unwrap().contains("`limits.work` allows (10000)"));
    assert_eq!(engine.submit(Input::attempt("other", ())).unwrap()[0].kind(), Kind::Allowed);
}

#[test]
fn a_rule_that_cannot_be_checked_for_lack_of_work_shuts_the_gate() {
    let engine = engine("work = 2000", "fact f(x). fact armed. rule r never: armed, f(A), f(B), f(C), A + B + C < 0.");
    let outputs = feed(&engine, (0..20).map(|n| Input::assert("f", [n])).chain([Input::assert("armed", ())]));
    assert!(whys(&outputs, Kind::Error)[0].contains("`limits.work`"));
    assert!(denial(&engine).unwrap().contains("left rules unchecked"));
    feed(&engine, [Input::retract("armed", ())]);
    assert_eq!(denial(&engine), None);
}

#[test]
fn a_jump_that_is_too_far_is_refused_and_changes_nothing() {
    let rules = "fact cold. action heat. rule r never every 1s: cold repair do heat.";
    for tick in [Input::tick as fn(_) -> _, |time| Input::tick(time).agent("default")] {
        let engine = engine("clock_jump = 100", rules);
        feed(&engine, [Input::assert("cold", ())]);
        let error = engine.submit(tick(Time::from_secs(1_700_000_000))).unwrap_err();
        assert!(error.to_string().contains("`limits.clock_jump` allows (100); is the time unit wrong?"), "{error}");
        assert_eq!(feed(&engine, [tick(Time::from_secs(49))]).iter().filter(|o| o.kind() == Kind::Do).count(), 50);
    }
}

#[test]
fn a_long_jump_in_which_little_happens_is_no_fault() {
    let rules = "fact cold. action heat. on heat then retract cold. rule r never every 1s: cold repair do heat.";
    let outputs =
        feed(&engine("clock_jump = 100", rules), [Input::assert("cold", ()), Input::tick(Time::from_secs(1 << 30))]);
    assert_eq!(outputs.iter().map(Output::kind).collect::<Vec<_>>(), [Kind::Violated, Kind::Do, Kind::Restored]);
}

#[test]
fn timers_that_set_each_other_off_are_stopped() {
    for within in ["0s", "1ms"] {
        let rules = format!("action a. event b. rule r after a eventually within {within}: b repair do a.");
        let outputs =
            feed(&engine("clock_jump = 100", &rules), [Input::attempt("a", ()), Input::tick(Time::from_secs(1 << 30))]);
        assert!(whys(&outputs, Kind::Error)[0].contains("countermeasures set off timers"), "{within}");
    }
}

#[test]
fn values_cannot_grow_without_end() {
    for (grown, fault) in [("[X]", "nested more than 64 deep"), ("[X, X, X, X]", "more than 1000000 parts")] {
        let engine = engine("", &format!("fact f(-> x). event e. f(0). on e if f(X) then assert f({grown})."));
        let first_error =
            (0..70).find_map(|_| whys(&feed(&engine, [Input::event("e", ())]), Kind::Error).pop().map(String::from));
        assert!(first_error.unwrap().contains(fault), "{grown}");
    }
    let engine = engine("", "");
    assert!(engine.submit(Input::attempt("go", [Value::Float(f64::NAN)])).is_err());
}

#[test]
fn long_chains_need_no_stack() {
    let rules = "action go. fact link(a, b). on_chain(0). on_chain(B) if on_chain(A), link(A, B).
                 rule r allow go if on_chain(20000).";
    let engine = engine("", rules);
    feed(&engine, (0..20_000).map(|n| Input::assert("link", [n, n + 1])));
    assert_eq!(denial(&engine), None);
}

#[test]
fn huge_rules_are_refused_or_run_but_never_overflow_the_stack() {
    let repeat = |count: usize, item: &dyn Fn(usize) -> String| (0..count).map(item).collect::<String>();
    let gate = |condition: String| format!("rule r deny go if {condition}.");
    for (rules, expected) in [
        (repeat(10_001, &|n| format!("rule r{n} deny go. ")), "may have 10000 rules"),
        (repeat(1500, &|n| format!("action a{n}. rule r{n} deny _. ")), "come to more than 2000000"),
        (
            repeat(17, &|n| format!("const c{} = [c{n}, c{n}]. ", n + 1))
                + "const c0 = 0. "
                + &repeat(99, &|n| format!("const d{n} = [c17]. ")),
            "too large",
        ),
        (gate("(".repeat(50_000)), "nested more than 64"),
        (gate("not ".repeat(50_000) + "f(1)"), "nested more than 64"),
        (gate("1 + ".repeat(50_000) + "1 > 0"), "nested more than 64"),
        (gate("f(1), ".repeat(5000) + "f(1)"), "passes the limit"),
        (
            gate(repeat(40, &|n| format!("(f(X{n}) or f(1)), ")) + &repeat(40, &|n| format!("f(X{n}), ")) + "f(1)"),
            "passes the limit",
        ),
        (gate(repeat(250, &|n| format!("f(X{n}), ")) + "f(1)"), "more than 200 literals deep"),
        (
            repeat(3000, &|n| format!("p{n} if p{}, f(_).\n", n + 1)) + "p3000 if f(1). " + &gate("p0".into()),
            "literals deep",
        ),
        (repeat(30, &|n| format!("p{n} if p{0}, p{0}.\n", n + 1)) + "p30 if f(1). " + &gate("p0".into()), "denies go"),
        (
            repeat(5000, &|n| format!("const c{n} = c{} + 1.\n", n + 1))
                + "const c5000 = 0. "
                + &gate("c0 == 5000".into()),
            "denies go",
        ),
    ] {
        let outcome =
            Policy::parse(&format!("action go. fact f(x). f(1). {rules}")).map(|policy| denial(&Engine::new(policy)));
        let said = outcome.map_or_else(|error| error.to_string(), Option::unwrap_or_default);
        assert!(said.contains(expected), "{}: {said:.300}", &rules[..60]);
    }
}

/// Each word of each case's rules is dropped, doubled and swapped with the next.
#[test]
fn damaged_rules_are_refused_with_a_place_or_run() {
    let mut refused = 0;
    let mut ran = 0;
    for case in entries("tests/cases").into_iter().filter(|case| case.join("policy.rules").exists()) {
        let rules = read(case.join("policy.rules"));
        let trace = read(case.join("trace.jsonl"));
        let words: Vec<&str> = rules.split_inclusive(|c: char| !c.is_alphanumeric()).collect();
        for at in (1..words.len()).step_by(3) {
            let before = &words[..at - 1];
            let pair = [words[at - 1], words[at]];
            let after = &words[at + 1..];
            for damage in [&pair[..1], &[pair[0], pair[1], pair[1]], &[pair[1], pair[0]]] {
                match Policy::parse(&[before, damage, after].concat().concat()) {
                    Ok(policy) => {
                        let engine = Engine::new(policy);
                        for line in trace.lines().take(4) {
                            _ = engine.submit(Input::from_json(line).unwrap());
                        }
                        ran += 1;
                    }
                    Err(error) => {
                        assert!(
                            error.diagnostics().iter().all(|found| found.line().is_some() && found.hint().is_some())
                        );
                        refused += 1;
                    }
                }
            }
        }
    }
    assert!(refused > 500 && ran > 100, "{refused} refused, {ran} ran");
}
