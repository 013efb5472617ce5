//! Several engines on one state file, as processes and through the API.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};
use std::{fs, thread};

use scruple::{Engine, Input, InputErrorKind, Kind, Options, Output, Policy, StateErrorKind, StateFile, Time};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::crashes::{Dice, FLAGS};
use crate::live::{PATIENCE, Running};
use crate::support::{folder, json_lines, run, scruple};

const BUDGET: &str = "action pay(amount). rule budget deny pay(N) if sum(X for past pay(X)) + N > 600.";
const CHASE: &str = "event order(id). event receipt(id). action chase(id).
    rule chased after order(Id) eventually within 10s: receipt(Id) on violated do chase(Id).";

fn home(rules: &str) -> TempDir {
    folder(&[("policy.toml", "[policy]"), ("policy.rules", rules)])
}

fn join(home: &TempDir) -> Engine {
    Engine::open(Policy::load(home.path()).unwrap(), Options::new().shared(true), home.path().join("state.db"))
        .unwrap()
        .0
}

fn logged(home: &TempDir, kind: &str) -> Vec<Value> {
    json_lines(&run(scruple(home).args(["log", "state.db", "--json", "--kind", kind])).stdout)
}

/// Makes 150 attempts, a few at a time. If its engine is killed, it starts another and sends again what had no answer.
/// Gives the answers, and how many attempts were in flight at a kill.
fn spend(home: &TempDir, client: usize, is_killed: bool) -> (BTreeMap<String, bool>, usize) {
    let mut dice = Dice(client as u64);
    let mut answers = BTreeMap::new();
    let mut in_flight = 0;
    let mut live = Running::start(home, &FLAGS);
    while answers.len() < 150 {
        let ids: Vec<_> = (answers.len()..150).take(1 + dice.below(4)).map(|n| format!("{client}-{n}")).collect();
        for id in &ids {
            live.send(json!({"id": id, "attempt": "pay", "args": [1]}).to_string());
        }
        let lines = if is_killed && dice.below(6) == 0 {
            dice.nap(Duration::from_millis(8));
            std::mem::replace(&mut live, Running::start(home, &FLAGS)).kill()
        } else {
            (0..2 * ids.len()).map(|_| live.next()).collect()
        };
        in_flight += ids.len() - lines.len() / 2;
        for answer in lines.chunks_exact(2) {
            assert!(answer[0]["kind"] == "allowed" || answer[0]["rules"] == json!(["budget"]), "{answer:?}");
            answers.insert(answer[1]["input"].as_str().unwrap().to_string(), answer[0]["kind"] == "allowed");
        }
    }
    assert_eq!(live.close().1, "");
    (answers, in_flight)
}

#[test]
fn eight_processes_spend_one_budget_exactly_though_some_are_killed() {
    let home = &home(BUDGET);
    let clients: Vec<_> = thread::scope(|scope| {
        let clients: Vec<_> = (0..8).map(|client| scope.spawn(move || spend(home, client, client < 5))).collect();
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    });
    let allowed: Vec<_> = clients.iter().map(|(answers, _)| answers.values().filter(|is| **is).count()).collect();
    assert_eq!(allowed.iter().sum::<usize>(), 600, "{allowed:?}");
    assert!(allowed.iter().filter(|count| **count > 0).count() > 1, "nobody raced: {allowed:?}");
    assert!(clients.iter().any(|(_, in_flight)| *in_flight > 0), "the kills met nothing in flight");
    assert_eq!((logged(home, "allowed").len(), logged(home, "input").len()), (600, 1200));
    assert_eq!(StateFile::open(home.path().join("state.db")).unwrap().verify().unwrap().log_entries, 2400);
}

#[test]
fn each_deadline_fires_once_in_whichever_process_is_there() {
    let home = home(&CHASE.replace("10s", "700ms"));
    let mut others: Vec<_> = (0..3).map(|_| Running::start(&home, &FLAGS[..2])).collect();
    for other in &mut others {
        other.attempt("start", 0, "allowed");
    }
    let mut opener = Running::start(&home, &FLAGS[..2]);
    for n in 0..20 {
        opener.send(json!({"agent": format!("a{}", n % 5), "id": n, "event": "order", "args": [n]}).to_string());
    }
    let mut lines = vec![opener.next()];
    while lines.last().unwrap()["input"] != "19" {
        lines.push(opener.next());
    }
    lines.extend(opener.kill());
    for _ in 0..1200 {
        if logged(&home, "do").len() >= 20 {
            break;
        }
        thread::sleep(Duration::from_millis(100));
    }
    lines.extend(others.into_iter().flat_map(|other| other.close().0));
    let chased = |lines: &[Value]| {
        let mut ids: Vec<_> =
            lines.iter().filter(|line| line["kind"] == "do").map(|line| line["args"][0].as_u64()).collect();
        ids.sort_unstable();
        ids
    };
    assert_eq!(chased(&logged(&home, "do")), (0..20).map(Some).collect::<Vec<_>>());
    let given = chased(&lines);
    assert!(!given.is_empty() && given.windows(2).all(|pair| pair[0] != pair[1]), "{given:?}");
}

#[test]
fn a_reload_in_one_process_is_a_reload_in_all() {
    let home = home(BUDGET);
    let mut first = Running::start(&home, &FLAGS);
    first.attempt("pay", 100, "allowed");
    fs::write(home.path().join("policy.rules"), BUDGET.replace("600", "150")).unwrap();
    let mut second = Running::start(&home, &FLAGS);
    let reloaded = second.expect("reloaded");
    first.send(r#"{"attempt": "pay", "args": [100]}"#);
    assert_eq!(first.expect("reloaded"), reloaded);
    assert_eq!(first.expect("denied")["version"], reloaded["version"]);
    second.attempt("pay", 50, "allowed");
    first.attempt("pay", 1, "denied");
    assert_eq!(logged(&home, "reloaded").len(), 1);
}

#[test]
fn a_reload_whose_process_is_killed_is_finished_by_another() {
    const AGENTS: usize = 3000;
    let home = home(&format!("{BUDGET} {CHASE}"));
    let orders = (0..AGENTS).map(|agent| Input::event("order", [1]).agent(agent.to_string()));
    assert!(join(&home).submit_all(orders).iter().all(Result::is_ok));
    let mut survivor = Running::start(&home, &FLAGS);
    survivor.attempt("pay", 1, "allowed");
    fs::write(home.path().join("policy.rules"), BUDGET).unwrap();
    let reloader = Running::start(&home, &FLAGS);
    // This says that the version is in force, which is long before every agent has moved.
    survivor.expect("reloaded");
    reloader.kill();
    let began = Instant::now();
    while logged(&home, "lapsed").len() < AGENTS && began.elapsed() < PATIENCE {
        thread::sleep(Duration::from_millis(500));
    }
    survivor.close();
    let lapsed = logged(&home, "lapsed");
    let agents: BTreeSet<_> = lapsed.iter().map(|line| line["agent"].as_str()).collect();
    assert_eq!((lapsed.len(), agents.len()), (AGENTS, AGENTS));
}

#[test]
fn a_start_with_outdated_or_unrelated_files_does_not_reload_the_others() {
    let stricter = BUDGET.replace("600", "150");
    let home = folder(&[("policy.toml", "[policy]"), ("policy.rules", BUDGET), ("other/chase.rules", CHASE)]);
    let running = join(&home);
    running.reload(Policy::parse(&stricter).unwrap()).unwrap();
    let start = |policy: &str| run(scruple(&home).args(["run", policy]).args(FLAGS));
    assert!(start(".").stderr.contains("has been replaced by"));
    assert!(start("other/chase.rules").stderr.contains("has no rule in common with"));
    assert!(!running.attempt(Input::attempt("pay", [151])).unwrap().is_allowed());
    drop(running);
    assert!(start(".").stdout.contains("reloaded"));
}

#[test]
fn processes_that_start_together_on_an_edit_reload_once() {
    let home = home(CHASE);
    join(&home).submit_all((0..300).map(|n| Input::event("order", [n]).agent(n.to_string())));
    fs::write(home.path().join("policy.rules"), "event order(id). event receipt(id). rule open allow _.").unwrap();
    let all: Vec<_> = (0..4).map(|_| Running::start(&home, &FLAGS)).collect();
    for live in all {
        live.close();
    }
    assert_eq!((logged(&home, "reloaded").len(), logged(&home, "lapsed").len()), (1, 300));
}

#[test]
fn a_host_can_be_the_only_writer() {
    let home = home(BUDGET);
    let exclusive = [&FLAGS[..], &["--exclusive"]].concat();
    let refusal = |flags: &[&str]| {
        let ran = run(scruple(&home).args(["run", "."]).args(flags));
        assert_eq!(ran.status, Some(2));
        ran.stderr
    };
    let mut first = Running::start(&home, &exclusive);
    first.attempt("pay", 600, "allowed");
    assert_eq!(refusal(&exclusive), "error: state.db: another engine is writing to it\n");
    assert_eq!(refusal(&FLAGS), "error: state.db: another engine is writing to it, and does not share it\n");
    first.attempt("pay", 1, "denied");
    first.close();

    let shared = join(&home);
    let alone = Engine::open(shared.policy(), Options::new(), home.path().join("state.db"));
    assert_eq!(alone.unwrap_err().kind(), StateErrorKind::InUse);
}

/// Each engine sends its own numbers in order, and all send the same ids too.
#[test]
fn racing_engines_keep_the_order_of_a_call_and_count_an_id_once() {
    let home = home(
        "action next(who, n). action pay(n). rule twice deny pay(N) if past pay(N).
         rule in_order deny next(Who, N) if count(past next(Who, _)) != N.",
    );
    let race = |who: usize| {
        let engine = join(&home);
        let inputs = (0..200)
            .flat_map(|n| [Input::attempt("next", [who as i64, n]), Input::attempt("pay", [n]).id(n.to_string())]);
        let inputs: Vec<_> = inputs.collect();
        let send = |part: &[Input]| engine.submit_all(part.to_vec()).into_iter().flat_map(Result::unwrap).collect();
        thread::scope(|scope| {
            // This thread commits the other's steps early, and rolls their agent back.
            scope.spawn(|| (0..200).for_each(|_| _ = engine.submit(Input::event("noise", ())).unwrap()));
            inputs.chunks(20).flat_map(|part| -> Vec<Output> { send(part) }).collect::<Vec<_>>()
        })
    };
    let outputs: Vec<Vec<Output>> = thread::scope(|scope| {
        let racers: Vec<_> = (0..3).map(|who| scope.spawn(move || race(who))).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    assert_eq!(outputs.iter().flatten().find(|output| output.kind() != Kind::Allowed), None);
    let paid = |outputs: &[Output]| outputs.iter().skip(1).step_by(2).map(Output::id).collect::<Vec<_>>();
    assert!(paid(&outputs[0]) == paid(&outputs[1]) && paid(&outputs[1]) == paid(&outputs[2]));
    assert_eq!(logged(&home, "allowed").len(), 800);
}

#[test]
fn an_agent_that_another_engine_ended_or_erased_starts_anew() {
    let home = home(BUDGET);
    let pay = |engine: &Engine| engine.attempt(Input::attempt("pay", [400]).id("1")).unwrap().outputs()[0].id();
    let first = join(&home);
    let second = join(&home);
    let before = pay(&first);
    assert_eq!(pay(&second), before);
    second.submit(Input::end()).unwrap();
    // It has had as many steps as the one that `first` remembers.
    second.submit(Input::attempt("pay", [300])).unwrap();
    assert!(first.attempt(Input::attempt("pay", [300])).unwrap().is_allowed());
    assert!(pay(&first) > before && !second.attempt(Input::attempt("pay", [1])).unwrap().is_allowed());
    assert!(StateFile::open(home.path().join("state.db")).unwrap().forget("default").unwrap().had_state);
    assert!(first.attempt(Input::attempt("pay", [600])).unwrap().is_allowed());
    assert!(!second.attempt(Input::attempt("pay", [1])).unwrap().is_allowed());
}

#[test]
fn the_limit_on_agents_counts_those_of_every_engine() {
    let home = folder(&[("policy.toml", "limits.agents = 2"), ("policy.rules", BUDGET)]);
    let arrive = |agent: &str| join(&home).submit(Input::event("hello", ()).agent(agent)).map_err(|error| error.kind());
    assert_eq!([arrive("a"), arrive("b"), arrive("a")], [Ok(vec![]), Ok(vec![]), Ok(vec![])]);
    assert_eq!(arrive("c"), Err(InputErrorKind::TooManyAgents));
    let denial = join(&home).attempt(Input::attempt("pay", [1]).agent("c")).unwrap();
    assert!(denial.why().unwrap().contains("`limits.agents` is 2"));
    join(&home).submit(Input::end().agent("a")).unwrap();
    assert_eq!((arrive("c"), join(&home).agents()), (Ok(vec![]), vec!["b".into(), "c".into()]));
}

/// With this many agents, a tick for all skips the idle ones.
#[test]
fn engines_that_take_turns_with_many_agents_give_what_one_in_memory_does() {
    let home = home(&format!("{CHASE} action go. rule soon deny go if past order(_) within 4s."));
    let unbroken = Engine::new(Policy::load(home.path()).unwrap());
    let mut engines = [join(&home), join(&home)];
    let mut dice = Dice(3);
    let mut time = 0;
    let mut kinds = BTreeMap::new();
    for step in 0..900 {
        let agent = if step < 120 { step } else { dice.below(130) }.to_string();
        time += i64::from(dice.below(8) == 0);
        let input = match dice.below(20) {
            _ if step < 120 => Input::event("hello", ()).agent(agent),
            0..3 => Input::tick(Time::from_secs(time)).id(format!("tick {time}")),
            3 => Input::tick(Time::from_secs(time - 2)),
            4..10 => Input::event("order", [step as i64]).agent(agent),
            10 => Input::event("order", [step as i64]).agent(agent).at(Time::from_secs(time - 1)),
            _ => Input::attempt("go", ()).agent(agent),
        };
        if step % 100 == 0 {
            engines[0] = join(&home);
        }
        let shown = |answer: Result<Vec<Output>, _>| {
            let show = |output: &Output| {
                (output.time(), output.agent().to_string(), output.kind(), output.why().map(String::from))
            };
            let mut shown: Vec<_> =
                answer.map_err(|error: scruple::InputError| error.kind())?.iter().map(show).collect();
            shown.sort();
            Ok::<_, InputErrorKind>(shown)
        };
        let expected = shown(unbroken.submit(input.clone()));
        assert_eq!(shown(engines[dice.below(2)].submit(input.clone())), expected, "{input}");
        for kind in expected.iter().flatten().map(|output| Some(output.2)).chain(expected.is_err().then_some(None)) {
            *kinds.entry(kind).or_insert(0) += 1;
        }
    }
    assert_eq!(kinds.keys().collect::<Vec<_>>().len(), 5, "{kinds:?}");
    assert!(logged(&home, "input").len() < 6000, "the idle agents were ticked too");
}
