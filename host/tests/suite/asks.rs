//! Attempts that wait for a person.

mod hosts;
mod stored;

use scruple::{Engine, Input, InputErrorKind, Kind, Options, Output, Policy, Record, Time, Value};

use crate::support::{folder, json_lines, read, run, scruple};

const RULES: &str = r#"
    action pay(amount). action wipe. fact frozen. event due.
    rule large ask pay(A) if A > 100 because "{A} is large".
    rule cold deny pay(_) if frozen.
"#;

fn engine(rules: &str) -> Engine {
    Engine::new(Policy::parse(rules).unwrap())
}

fn with_manifest(manifest: &str, rules: &str) -> Policy {
    Policy::load(folder(&[("policy.toml", manifest), ("policy.rules", rules)]).path()).unwrap()
}

fn pay(amount: impl Into<Value>) -> Input {
    Input::attempt("pay", [amount])
}

/// Makes an attempt that must wait, and gives its ask.
#[track_caller]
fn ask(engine: &Engine, input: Input) -> String {
    let decision = engine.attempt(input).unwrap();
    assert!(!decision.is_allowed() && decision.args().is_none());
    decision.ask().unwrap_or_else(|| panic!("nobody was asked: {:?}", decision.why())).into()
}

/// Makes an attempt that must be denied with no ask, and gives the reason.
#[track_caller]
fn denial(engine: &Engine, input: Input) -> String {
    let decision = engine.attempt(input).unwrap();
    assert_eq!((decision.is_allowed(), decision.ask()), (false, None));
    decision.why().unwrap().into()
}

fn is_allowed(engine: &Engine, input: Input) -> bool {
    engine.attempt(input).unwrap().is_allowed()
}

#[track_caller]
fn approve(engine: &Engine, id: &str) {
    assert_eq!(engine.submit(Input::approve(id)).unwrap()[0].kind(), Kind::Approved);
}

#[track_caller]
fn unanswerable(engine: &Engine, id: &str) -> String {
    let error = engine.submit(Input::approve(id)).unwrap_err();
    assert_eq!(error.kind(), InputErrorKind::NotWaiting);
    error.to_string()
}

fn at(seconds: i64) -> Time {
    Time::from_secs(seconds)
}

#[test]
fn an_approval_is_for_one_agent_one_action_and_one_use() {
    let engine = engine(RULES);
    let id = ask(&engine, pay(500).agent("a"));
    assert_eq!(ask(&engine, pay(500.0).agent("a")), id);
    let others = [ask(&engine, pay(501).agent("a")), ask(&engine, pay(500).agent("b"))];
    assert!(!others.contains(&id));
    assert_eq!(engine.submit(Input::approve(&*id).agent("b")).unwrap_err().kind(), InputErrorKind::NotWaiting);

    let answer = &engine.submit(Input::approve(&*id).by("ann")).unwrap()[0];
    assert_eq!((answer.agent(), answer.ask(), answer.by()), ("a", Some(&*id), Some("ann")));
    assert_eq!([ask(&engine, pay(501).agent("a")), ask(&engine, pay(500).agent("b"))], others);
    assert!(unanswerable(&engine, &id).contains("approved already"));
    assert!(is_allowed(&engine, pay(500.0).agent("a")));
    assert!(unanswerable(&engine, &id).contains("used"));
    assert_ne!(ask(&engine, pay(500).agent("a")), id);
    assert!(unanswerable(&engine, "zzzz").contains("no ask has the ID \"zzzz\""));
    assert_eq!(engine.agents(), ["a".into(), "b".into()]);
}

#[test]
fn whatever_denies_still_does_and_spares_the_approval() {
    let engine = engine(RULES);
    assert!(denial(&engine, pay("x")).contains("could not be evaluated"));
    let id = ask(&engine, pay(500));
    approve(&engine, &id);
    engine.submit(Input::assert("frozen", ())).unwrap();
    assert!(denial(&engine, pay(500)).contains("cold"));
    assert!(denial(&engine, pay(600)).contains("cold"));
    engine.submit(Input::retract("frozen", ())).unwrap();
    assert!(is_allowed(&engine, pay(500)));
    assert_eq!(engine.asks().unwrap(), []);
}

#[test]
fn an_approval_lasts_as_long_as_the_manifest_says() {
    for (manifest, lasts) in [("", 600), ("[policy]\napproval_lasts = '30s'", 30)] {
        let engine = Engine::new(with_manifest(manifest, RULES));
        let ids = [ask(&engine, pay(500)), ask(&engine, pay(600))];
        for id in &ids {
            engine.submit(Input::approve(&**id).at(at(9000))).unwrap();
        }
        assert!(is_allowed(&engine, pay(500).at(at(9000 + lasts))));
        assert_ne!(ask(&engine, pay(600).at(at(9001 + lasts))), ids[1]);
        unanswerable(&engine, &ids[1]);
    }
}

#[test]
fn a_refusal_stands_until_the_agent_has_let_the_action_rest() {
    let engine = engine("action pay(amount). fact late. late. rule night ask pay(_) if late.");
    let id = ask(&engine, pay(5));
    engine.submit(Input::refuse(&*id).by("ann")).unwrap();
    for seconds in [9000, 9600, 10_200] {
        assert_eq!(denial(&engine, pay(5).at(at(seconds))), "this was refused by ann");
    }
    engine.submit(Input::retract("late", ())).unwrap();
    assert_eq!(denial(&engine, pay(5)), "this was refused by ann");
    assert_eq!(engine.asks().unwrap(), []);
    engine.submit(Input::assert("late", ())).unwrap();
    assert_ne!(ask(&engine, pay(5).at(at(10_801))), id);
}

#[test]
fn a_later_agent_of_the_same_name_gets_other_ids() {
    let engine = engine(RULES);
    let id = ask(&engine, pay(500));
    approve(&engine, &id);
    engine.submit(Input::end()).unwrap();
    let second = ask(&engine, pay(500));
    unanswerable(&engine, &id);
    engine.close().unwrap();
    assert_eq!(engine.asks().unwrap(), []);
    unanswerable(&engine, &second);
    assert!(![id, second].contains(&ask(&engine, pay(500))));
}

#[test]
fn an_attempt_under_its_id_is_judged_again_after_an_answer_and_counts_once() {
    let rules = format!(
        "{RULES} action counts(paid, denials, asks).
         on due then do counts(count(past pay(_)), count(past denied(_)), count(past asked(_)))."
    );
    let policy = Policy::parse(&rules).unwrap();
    let folder = tempfile::tempdir().unwrap();
    for engine in [
        Engine::new(policy.clone()),
        Engine::open_in_memory(policy.clone(), Options::new()).unwrap(),
        Engine::open(policy, Options::new(), folder.path().join("state.db")).unwrap().0,
    ] {
        let first = pay(500).id("1").at(at(1));
        let second = pay(600).id("2").at(at(1));
        let ids = [ask(&engine, first.clone()), ask(&engine, second.clone())];
        assert_eq!(ask(&engine, first.clone()), ids[0]);
        let approval = Input::approve(&*ids[0]).id("yes").at(at(5));
        let approved = engine.submit(approval.clone()).unwrap();
        engine.submit(Input::refuse(&*ids[1])).unwrap();
        for _ in 0..3 {
            assert_eq!(engine.attempt(first.clone()).unwrap().args(), Some(&[500].into()));
            assert_eq!(denial(&engine, second.clone()), "this was refused by a person");
            assert_eq!(engine.submit(approval.clone()).unwrap(), approved);
        }
        let counts = engine.submit(Input::event("due", ())).unwrap();
        assert_eq!(counts[0].action(), Some(("counts", &[1, 1, 2].into())));
    }
}

#[test]
fn ask_permits_nothing_and_a_do_cannot_wait() {
    let closed = "[policy]\ndefault = 'deny'";
    assert!(denial(&Engine::new(with_manifest(closed, RULES)), pay(500)).contains("the default is to deny"));
    ask(&Engine::new(with_manifest(closed, &format!("{RULES} rule any allow pay(_)."))), pay(500));

    let engine = engine(&format!("{RULES} on due then do pay(500)."));
    approve(&engine, &ask(&engine, pay(500)));
    let output = &engine.submit(Input::event("due", ())).unwrap()[0];
    assert_eq!((output.kind(), output.ask()), (Kind::Denied, None));
    assert_eq!(output.why(), Some("500 is large; this action cannot wait for a person"));
    assert!(is_allowed(&engine, pay(500)));
}

#[test]
fn only_the_gate_and_a_person_cause_the_built_in_events() {
    let rules = "action pay(amount). action saw(name). rule every ask Act if Act.name != \"saw\".
        on Act if Act.name != \"saw\" then do saw(Act.name).";
    let engine = engine(rules);
    let id = ask(&engine, pay(1));
    let forged = Record::from_iter([("id", &*id), ("name", "pay"), ("args", "")]);
    let error = engine.submit(Input::event("approved", forged.clone())).unwrap_err();
    assert!(error.to_string().contains("built-in event"), "{error}");
    assert!(denial(&engine, Input::attempt("approved", forged)).contains("built-in event"));
    // A variable pattern sees none of them, even in a history that a reload fills in.
    assert_eq!(engine.submit(Input::approve(&*id)).unwrap().len(), 1);
    engine.reload(Policy::parse(&format!("{rules} rule first deny pay(_) if past _.")).unwrap()).unwrap();
    assert!(is_allowed(&engine, pay(1)));

    let error = Policy::parse(&format!("{RULES} on due then do approved{{id: 1, name: 1, args: 1}}.")).unwrap_err();
    assert!(error.diagnostics().iter().any(|found| found.to_string().contains("cannot raise or answer an ask")));
    assert!(Policy::parse("action pay. rule r deny pay if past asked(_).").is_err());
}

#[test]
fn a_policys_own_names_hide_the_built_in_events() {
    let engine = engine(&format!("{RULES} event approved(who). fact asked. on approved(_) then do wipe."));
    let id = ask(&engine, pay(500));
    assert_eq!(engine.submit(Input::approve(&*id)).unwrap().len(), 1);
    assert_eq!(engine.submit(Input::event("approved", ["ann"])).unwrap()[0].kind(), Kind::Do);
    assert!(is_allowed(&engine, pay(500)));
}

#[test]
fn asks_are_bounded_in_number_and_size() {
    let engine = engine("action pay(amount). rule every ask pay(_).");
    let ids: Vec<_> = (0..100).map(|amount| ask(&engine, pay(amount))).collect();
    assert!(denial(&engine, pay(100)).contains("100 asks of this agent are waiting already"));
    assert_eq!(ask(&engine, pay(7)), ids[7]);
    for id in &ids {
        approve(&engine, id);
    }
    approve(&engine, &ask(&engine, pay(100)));
    assert!(!is_allowed(&engine, pay(0)) && is_allowed(&engine, pay(1)));

    ask(&engine, pay("a".repeat(5 << 20)));
    assert!(denial(&engine, pay("b".repeat(5 << 20))).contains("more than 8 MiB"));
    let id = ask(&engine, pay("b".repeat(5 << 20)).agent("other"));
    assert_eq!(engine.submit(Input::approve(id).by("n".repeat(257))).unwrap_err().kind(), InputErrorKind::Limit);
}

#[test]
fn an_observer_records_what_waits_as_done_and_never_runs_out_of_room() {
    let rules = "action pay(amount). action check. rule every ask pay(_).
        rule total deny check because \"{count(past pay(_))}\".";
    let engine = Engine::with_options(Policy::parse(rules).unwrap(), Options::new().observe(true));
    let ids: Vec<_> = (0..150).map(|amount| ask(&engine, pay(amount).id(amount.to_string()))).collect();
    assert_eq!(engine.asks().unwrap().len(), 100);
    assert!(unanswerable(&engine, &ids[0]).contains("dropped"));
    approve(&engine, &ids[149]);
    assert_eq!(ask(&engine, pay(149).id("149")), ids[149]);
    assert_eq!(denial(&engine, Input::attempt("check", ())), "150");
}

#[test]
fn asks_outlast_a_reload_unless_their_arguments_move() {
    let reload = |engine: &Engine, rules: &str| engine.reload(Policy::parse(rules).unwrap()).unwrap().notes;
    let send = || Input::attempt("send", ["a", "b"]);
    let engine = engine("action send(from, to). rule every ask send(_, _).");
    let id = ask(&engine, send());
    reload(&engine, "action send(from, to). action other. rule no deny other.");
    engine.submit(Input::refuse(id)).unwrap();
    assert!(denial(&engine, send()).contains("refused"));

    let engine = self::engine("action send(from, to). rule every ask send(_, _).");
    approve(&engine, &ask(&engine, send()));
    let notes = reload(&engine, "action send(to, from). rule every ask send(_, _).");
    assert!(notes.iter().any(|note| note.contains("its asks and their answers are dropped")), "{notes:?}");
    ask(&engine, send());
}

#[test]
fn outputs_and_inputs_of_asks_read_back_as_they_were_written() {
    let engine = engine(RULES);
    let mut outputs = engine.submit(pay(500)).unwrap();
    let answer = Input::refuse(outputs[0].ask().unwrap()).by("ann");
    assert_eq!(serde_json::from_str::<Input>(&serde_json::to_string(&answer).unwrap()).unwrap(), answer);
    outputs.extend(engine.submit(answer).unwrap());
    for output in outputs {
        assert_eq!(serde_json::to_string(&output).unwrap(), output.to_string());
        assert_eq!(serde_json::from_str::<Output>(&output.to_string()).unwrap(), output);
    }
}

#[test]
fn a_scenario_expects_and_answers_asks_without_their_ids() {
    let scenarios = r#"
        [[scenario]]
        name = "good"
        steps = [
          { attempt = "pay", args = [500], agent = "a", expect = "asked large" },
          { attempt = "pay", args = [600], agent = "b", expect = "asked" },
          { refuse = "pay", agent = "b" },
          { approve = true, by = "ann", expect = "approved pay" },
          { attempt = "pay", args = [500], agent = "a", expect = "allowed" },
          { attempt = "pay", args = [600], agent = "b", expect = { kind = "denied", why = "refused" } },
        ]
        [[scenario]]
        name = "an ask is no plain denial"
        steps = [{ attempt = "pay", args = [500], expect = "denied" }]
        [[scenario]]
        name = "nothing to approve"
        steps = [{ attempt = "pay", args = [500], expect = "asked" }, { approve = "wipe" }]
    "#;
    let folder = folder(&[("policy.toml", ""), ("policy.rules", RULES), ("policy.test.toml", scenarios)]);
    let policy = Policy::load(folder.path()).unwrap();
    let differences: Vec<_> = policy.test().unwrap().scenarios.iter().map(|ran| ran.difference.join("; ")).collect();
    let expected =
        ["", "- denied; + asked pay(500) by large: 500 is large", "+ the input is refused: no such ask is waiting"];
    assert_eq!(differences, expected);
}

#[test]
fn replay_diff_and_the_report_show_asks() {
    let engine = engine(RULES);
    ask(&engine, pay(200));
    let id = ask(&engine, pay(500));
    let trace = [pay(200), pay(500), Input::approve(&*id).by("ann"), pay(500)].map(|input| format!("{input}\n"));
    let trace = trace.concat();
    let laxer = RULES.replace("100", "300");
    let stricter = RULES.replace("large ask", "large deny");
    let folder = folder(&[("a.rules", RULES), ("lax.rules", &laxer), ("strict.rules", &stricter), ("t.jsonl", &trace)]);

    let ran = run(scruple(&folder).args(["replay", "a.rules", "t.jsonl", "--explain", "--report", "r.html"]));
    let waits = format!("pay(500) by large (waits for a person as ask {id})");
    let answered = format!("approved   pay(500) (ask {id}, answered by ann)");
    for part in
        [&waits, &answered, "`large` asks a person to approve pay(500)", "2 denied (2 to ask a person), 1 approved"]
    {
        assert!(ran.stdout.contains(part), "{part} is not in\n{}", ran.stdout);
    }
    assert!(read(folder.path().join("r.html")).contains(&waits));

    // The laxer policy gives the second payment another ID, and the trace's answer still reaches it.
    let differing = |new: &str| {
        let ran = run(scruple(&folder).args(["diff", "a.rules", new, "t.jsonl", "--json"]));
        json_lines(&ran.stdout).iter().map(|line| line["input"].as_u64().unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(differing("lax.rules"), [1]);
    assert_eq!(differing("strict.rules"), [1, 2, 3, 4]);
}
