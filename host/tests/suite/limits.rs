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

/// Limits under which only time can end a search.
const BRIEF: &str = "work = 1_000_000_000_000_000\ntime = '50ms'";
/// A condition that would take years.
const ENDLESS: &str = "many(L), A in L, B in L, C in L, D in L, E in L, A + B + C + D + E < 0";

fn with_many(limits: &str, rules: &str) -> Engine {
    engine(limits, &format!("action go. fact many(list). many({:?}). {rules}", Vec::from_iter(0..1000)))
}

#[test]
fn a_decision_that_runs_out_of_time_is_a_denial() {
    for rule in ["deny go if", "allow go if", "deny go if not slow. slow if", "allow go if not slow. slow if"] {
        let engine = with_many(BRIEF, &format!("action other. rule r {rule} {ENDLESS}."));
        assert!(denial(&engine).unwrap().contains("`limits.time` allows (0.05s)"), "{rule}");
        assert_eq!(engine.submit(Input::attempt("other", ())).unwrap()[0].kind(), Kind::Allowed);
    }
}

#[test]
fn rules_still_see_a_decision_that_took_all_the_time() {
    let rules = format!("action tell(n). rule r deny go if {ENDLESS}. on denied(_) if N in [1] then do tell(N).");
    let outputs = feed(&with_many(BRIEF, &rules), [Input::attempt("go", ())]);
    assert_eq!(outputs.iter().map(Output::kind).collect::<Vec<_>>(), [Kind::Denied, Kind::Do]);
}

#[test]
fn a_rule_that_cannot_be_checked_for_lack_of_time_shuts_the_gate() {
    let engine = with_many(BRIEF, &format!("fact armed. rule r never: armed, {ENDLESS}."));
    let outputs = feed(&engine, [Input::assert("armed", ())]);
    assert!(whys(&outputs, Kind::Error)[0].contains("`limits.time`"));
    assert!(denial(&engine).unwrap().contains("`limits.time`"));
    feed(&engine, [Input::retract("armed", ())]);
    assert_eq!(denial(&engine), None);
}

#[test]
fn effects_with_no_condition_stop_soon_after_the_time_is_up() {
    let engine = engine(BRIEF, &format!("action echo. on echo then {}do echo.", "do echo; ".repeat(9)));
    let outputs = feed(&engine, [Input::attempt("echo", ())]);
    assert!(outputs.iter().filter_map(Output::why).any(|why| why.contains("left out: the step needs more time")));
}

#[test]
fn timers_run_out_of_time_and_a_rehearsal_that_does_is_refused() {
    let rules = format!("event start. rule r never every 1s: now > time(5), {ENDLESS}.");
    let engine = with_many(BRIEF, &rules);
    feed(&engine, [Input::event("start", ())]);
    let error = engine.submit(Input::tick(Time::from_secs(1 << 30))).unwrap_err();
    assert!(error.kind() == InputErrorKind::Limit && error.to_string().contains("`limits.time`"), "{error}");
    let outputs = feed(&engine, [Input::attempt("go", ()).at(Time::from_secs(50_000))]);
    assert!(whys(&outputs, Kind::Error).iter().any(|why| why.starts_with("samples are skipped until")), "{outputs:?}");
    assert!(whys(&outputs, Kind::Denied)[0].contains("`limits.time`"));
}

#[test]
fn large_values_cost_work_wherever_they_are_read() {
    let large = "x".repeat(100_000);
    for rules in [
        "rule r deny send(X) if many(L), N in L, contains(\"a\", X).",
        "rule r deny send(X) if many(L), N in L, contains([X], N).",
        "fact seen(x). rule r deny send(X) if many(L), N in L, seen(X).",
        "fact seen(x, n). rule r deny send(X) if many(L), N in L, sum(M for seen(X, M)) > N.",
        "rule r deny send(X) if many(L), max([X, N] for N in L) == 0.",
        "fact seen(x, n). on send(X) if many(L), N in L then assert seen(X, N).",
    ] {
        for (text, is_stopped) in [("x", false), (large.as_str(), true)] {
            let engine = with_many("work = 100_000", &format!("action send(x). {rules}"));
            let outputs = feed(&engine, [Input::attempt("send", [text])]);
            let mut whys = outputs.iter().filter_map(Output::why);
            assert_eq!(whys.any(|why| why.contains("`limits.work`")), is_stopped, "{rules}");
        }
    }
}

#[test]
fn taking_a_list_apart_does_not_pay_for_it_at_each_item() {
    let engine =
        engine("work = 100_000", "event batch(items). action take(item). on batch(L) if N in L then do take(N).");
    let outputs = feed(&engine, [Input::event("batch", [Value::from(Vec::from_iter((0..2000).map(Value::Int)))])]);
    assert_eq!(outputs.iter().filter(|output| output.kind() == Kind::Do).count(), 2000);
}

#[test]
fn instances_pay_for_large_bindings() {
    let engine = with_many("work = 100_000", "fact armed. rule r for armed, many(L), N in L never: N < 0.");
    assert!(whys(&feed(&engine, [Input::assert("armed", ())]), Kind::Error)[0].contains("`limits.work`"));
}

#[test]
fn the_filters_of_running_totals_cost_work() {
    let rules = "event fill. fact pattern(n, text). on fill if many(L), N in L then assert pattern(N, \"a\").
                 rule r deny go if sum(N for pattern(N, P), matches(\"b\", P)) > 5000.";
    let outputs = feed(&with_many("work = 100_000", rules), [Input::event("fill", ())]);
    assert!(whys(&outputs, Kind::Error)[0].contains("`limits.work`"));
}

#[test]
fn a_regular_expression_from_an_agent_is_not_run_if_it_could_take_too_long() {
    let engine = engine("", "action find(text, part). rule r deny find(Text, Part) if matches(Text, Part).");
    let outputs = feed(&engine, [Input::attempt("find", ["ab".repeat(500_000), "[ab]*a[ab]{2000}c".into()])]);
    assert!(whys(&outputs, Kind::Denied)[0].contains("too large a regular expression for 1000000 bytes"));
}

#[test]
fn a_denial_by_many_rules_names_them_all_and_words_the_first() {
    let rules: String = (0..300).map(|n| format!("rule r{n} deny go(X) if X > {n}.\n")).collect();
    let outputs = feed(&engine("", &format!("action go(x).\n{rules}")), [Input::attempt("go", ["x"])]);
    assert_eq!(outputs[0].rules().len(), 300);
    assert!(outputs[0].why().unwrap().ends_with("(a.rules:101); and 200 more, which `rules` lists"));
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
