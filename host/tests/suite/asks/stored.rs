//! Asks and rewrites in a state file.

use scruple::{Engine, Input, Options, Output, Policy, StateFile};
use serde_json::{Value, json};

use super::{RULES, approve, ask, is_allowed, pay, unanswerable, with_manifest};

/// What is counted here shows in the `do`, so an agent that is rebuilt wrongly gives other outputs.
const MIXED: &str = r#"
    action pay{amount, memo?}. action totals(paid, denials, pages, answers). action remind(ask).
    event page(text, size). event due.
    rule cap rewrite pay{amount: A} to {amount: A - 100} if A > 400.
    rule memo rewrite pay{memo: "x"} to {memo: "y"}.
    rule shrink rewrite page(_, N) to {size: N - 1} if N > 2.
    rule large ask pay{amount: A} if A > 100.
    rule prompt after asked{id: Id} eventually within 20m: approved{id: Id} or refused{id: Id} on violated do remind(Id).
    on due then do totals(sum(A for past pay{amount: A}), count(past denied(_)), sum(N for past page(_, N), N != null, N != "[withheld]", N != "big"), count(past approved(_))).
"#;

fn comparable(answer: Result<Vec<Output>, scruple::InputError>) -> Value {
    let without_id = |output: &Output| {
        let mut json: Value = serde_json::from_str(&output.to_string()).unwrap();
        json.as_object_mut().unwrap().remove("id");
        json
    };
    answer.map_or_else(|error| json!(error.to_string()), |outputs| outputs.iter().map(without_id).collect())
}

/// One engine stays in memory. Two share a file, take turns, and are restarted and reloaded at random.
#[test]
fn stored_agents_answer_as_those_that_never_stopped() {
    let versions = [MIXED.into(), format!("{MIXED} event unused.")].map(|rules: String| Policy::parse(&rules).unwrap());
    let mut kinds = std::collections::BTreeSet::new();
    for seed in 1..=4u64 {
        let mut state = seed;
        let mut below = |bound: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            (state >> 33) as usize % bound
        };
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state.db");
        let open = |policy: &Policy| Engine::open(policy.clone(), Options::new().shared(true), &path).unwrap().0;
        let mut version = 0;
        let memory = Engine::new(versions[0].clone());
        let mut stored = [open(&versions[0]), open(&versions[0])];
        let mut sent = vec![json!({"event": "due"})];
        let mut time = 0;
        for number in 0..150 {
            time += [0, 10, 400][below(3)];
            let agent = ["a", "b"][below(2)];
            let waiting = memory.asks().unwrap();
            let mut line = match below(14) {
                0..=4 => {
                    let args = json!({"amount": ([50, 200, 500][below(3)]), "memo": (["x", "y"][below(2)])});
                    json!({"attempt": "pay", "args": args, "agent": agent, "rewritable": below(4) > 0})
                }
                5..=7 if !waiting.is_empty() => {
                    json!({(["approve", "approve", "refuse"][below(3)]): waiting[below(waiting.len())].id.as_str()})
                }
                8 | 9 => {
                    let size = [json!(1), json!(5), json!("big")][below(3)].clone();
                    let page = json!({"event": "page", "args": ["t", size]});
                    let mut line = if below(2) == 0 { page } else { json!({"all": [{"event": "due"}, page]}) };
                    line["agent"] = agent.into();
                    line["rewritable"] = (below(4) > 0).into();
                    line
                }
                10 if below(3) == 0 => json!({"end": true, "agent": agent}),
                _ => json!({"event": "due", "agent": agent}),
            };
            line["time"] = time.into();
            line["id"] = number.into();
            sent.push(line.clone());
            let again = sent[sent.len() - 1 - below(sent.len().min(6))].clone();
            for line in [line, again] {
                let input = Input::from_json(&line.to_string()).unwrap();
                let expected = comparable(memory.submit(input.clone()));
                assert_eq!(comparable(stored[below(2)].submit(input)), expected, "seed {seed}: {line}");
                kinds.extend(expected.as_array().into_iter().flatten().map(|output| output["kind"].to_string()));
            }
            assert_eq!(stored[below(2)].asks().unwrap(), memory.asks().unwrap(), "seed {seed}");
            match below(20) {
                0 => {
                    version = 1 - version;
                    memory.reload(versions[version].clone()).unwrap();
                    stored[0].reload(versions[version].clone()).unwrap();
                }
                1..=4 => stored[below(2)] = open(&versions[version]),
                _ => {}
            }
        }
        StateFile::open(&path).unwrap().verify().unwrap();
    }
    for kind in ["allowed", "denied", "approved", "refused", "rewritten", "violated", "error", "do"] {
        assert!(kinds.contains(&format!("{kind:?}")), "no {kind}");
    }
}

#[test]
fn engines_that_race_for_one_approval_use_it_once() {
    let folder = tempfile::tempdir().unwrap();
    let policy = Policy::parse(RULES).unwrap();
    let open = || Engine::open(policy.clone(), Options::new().shared(true), folder.path().join("s.db")).unwrap().0;
    let engines = [open(), open(), open()];
    let winners = |work: &(dyn Fn(&Engine) -> bool + Sync)| {
        std::thread::scope(|scope| {
            let threads = engines.each_ref().map(|engine| scope.spawn(move || work(engine)));
            threads.map(|thread| thread.join().unwrap()).iter().filter(|has_won| **has_won).count()
        })
    };
    for _ in 0..10 {
        let id = ask(&engines[0], pay(500));
        assert_eq!(winners(&|engine| engine.submit(Input::approve(&*id)).is_ok()), 1);
        assert_eq!(winners(&|engine| is_allowed(engine, pay(500))), 1);
        assert_eq!(engines[1].asks().unwrap().len(), 1);
    }
}

#[test]
fn one_batch_can_raise_answer_and_use_an_ask() {
    let id = ask(&super::engine(RULES), pay(500).agent("a"));
    let folder = tempfile::tempdir().unwrap();
    let (engine, _) = Engine::open(Policy::parse(RULES).unwrap(), Options::new(), folder.path().join("s.db")).unwrap();
    let answers = engine.submit_all([pay(500).agent("a"), Input::approve(id), pay(500).agent("a")]);
    let kinds: Vec<_> = answers.into_iter().map(|answer| answer.unwrap()[0].kind().name()).collect();
    assert_eq!(kinds, ["denied", "approved", "allowed"]);
}

#[test]
fn an_ask_keeps_no_secret_and_is_erased_with_its_agent() {
    let rules = r#"action pay(card, amount). rule large ask pay(C, A) if A > 100 because "{C} pays {A}"."#;
    let policy = with_manifest("[audit]\nredact = ['card']", rules);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.db");
    let open = || Engine::open(policy.clone(), Options::new(), &path).unwrap().0;
    let holds = |text: &str| memchr::memmem::find(&std::fs::read(&path).unwrap(), text.as_bytes()).is_some();
    let pay = |card: &str| Input::attempt("pay", vec![card.into(), 500.into()]).agent("wilhelmina");

    let id = ask(&open(), pay("4111-1111").id("1"));
    let shown = open().asks().unwrap().remove(0);
    assert_eq!((&shown.args, shown.why.as_str()), (&vec!["[redacted]".into(), 500.into()].into(), "[redacted]"));
    approve(&open(), &id);
    let others = ["4222-2222", "[redacted]"].map(|card| ask(&open(), pay(card)));
    assert!(is_allowed(&open(), pay("4111-1111").id("1")));
    assert!(holds("wilhelmina") && !holds("4111-1111") && !holds("4222-2222"));

    let preview = StateFile::open(&path).unwrap().preview(&policy).unwrap();
    assert!(preview.rows.iter().any(|row| (row.state, row.kept) == ("asks", 2)), "{:?}", preview.rows);
    StateFile::open(&path).unwrap().forget("wilhelmina").unwrap();
    assert!(!holds("wilhelmina"));
    assert_eq!(open().asks().unwrap(), []);
    unanswerable(&open(), &others[0]);
    assert_ne!(ask(&open(), pay("4111-1111")), id);
}
