//! Plugins as rules use them. `tests/plugins/probe` is the source of the component that most of these call.

use std::fs;

use scruple::{Engine, Input, Kind, Output, Policy, PolicyError, Value};
use sha2::{Digest, Sha256};

use crate::support::{folder, read, root};

fn component(name: &str) -> Vec<u8> {
    fs::read(root().join(name)).unwrap()
}

/// Loads `rules` with the plugin `probe`, whose table in the manifest goes on with `table`.
fn load_with(wasm: Vec<u8>, table: &str, rules: &str) -> Result<Policy, PolicyError> {
    // A busy machine must not turn another fault into a timeout.
    let timeout = if table.contains("timeout") { "" } else { "timeout = '1m'" };
    let policy = folder(&[
        ("policy.toml", format!("[plugins.probe]\npath = 'probe.wasm'\n{timeout}\n{table}").into_bytes()),
        ("main.rules", rules.into()),
        ("probe.wasm", wasm),
        ("other.wasm", component("tests/plugins/probe-other.wasm")),
    ]);
    Policy::load(policy.path())
}

fn load(table: &str, rules: &str) -> Result<Policy, PolicyError> {
    load_with(component("tests/plugins/probe.wasm"), table, rules)
}

struct Host(Engine);

impl Host {
    fn new(table: &str, rules: &str) -> Host {
        Host(Engine::new(load(table, rules).unwrap_or_else(|error| panic!("{error}"))))
    }

    fn send(&mut self, json: &str) -> Vec<Output> {
        self.0.submit(Input::from_json(json).unwrap()).unwrap()
    }

    /// What an input causes: each output's kind, with its action or else its rule.
    fn outcome(&mut self, json: &str) -> Vec<String> {
        self.send(json).iter().map(brief).collect()
    }

    /// Why an attempt is denied, or `None` if it is allowed.
    fn denial(&mut self, action: &str, arg: impl Into<Value>) -> Option<String> {
        let outputs = self.0.submit(Input::attempt(action, [arg])).unwrap();
        assert!(matches!(outputs[0].kind(), Kind::Allowed | Kind::Denied), "{outputs:?}");
        (outputs[0].kind() == Kind::Denied).then(|| outputs[0].why().unwrap().to_owned())
    }
}

fn brief(output: &Output) -> String {
    let subject = match output.action() {
        Some((name, args)) => {
            format!("{name}({})", args.values().iter().map(Value::to_string).collect::<Vec<_>>().join(", "))
        }
        None => output.rule().unwrap_or_default().to_owned(),
    };
    format!("{} {subject}", output.kind().name())
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{text:?} should mention {parts:?}");
}

const GUARDED: &str = "action go(how). rule guard deny go(How) if probe.misbehave(How).";

#[test]
fn a_predicate_decides_with_its_settings() {
    let mut host = Host::new("settings = { threshold = 0.8 }", "action go(risk). rule r deny go(R) if probe.over(R).");
    assert_eq!(host.denial("go", 0.8), None);
    assert!(host.denial("go", 1).is_some());
    assert_mentions(&host.denial("go", "high").unwrap(), &["probe.over", "argument 1", "expected f64"]);
}

#[test]
fn an_evaluator_binds_each_row_and_tests_what_is_bound() {
    let mut host = Host::new(
        "",
        "event number(n). action pair(a, b). action even(n).
         on number(N) then do pair(A, B) if probe.divisors(N, A, B); do even(N) if probe.divisors(N, 2, _).",
    );
    assert_eq!(host.outcome(r#"{"event": "number", "args": [6]}"#), ["do pair(2, 3)", "do pair(3, 2)", "do even(6)"]);
    assert_eq!(host.outcome(r#"{"event": "number", "args": [9]}"#), ["do pair(3, 3)"]);
    assert!(host.outcome(r#"{"event": "number", "args": [7]}"#).is_empty());
}

#[test]
fn every_kind_of_value_crosses_unchanged() {
    let mut host = Host::new(
        "",
        "action go(value). action wait(n).
         rule same allow go(X) if probe.echo(X, Y), X == Y.
         rule exact allow wait(_) if probe.later(now, 250ms, T, D), T == now + 250ms, D == 250ms.",
    );
    for value in ["null", "true", "9007199254740993", "0.1", r#""é\n😀""#, r#"[1, [2.5], {"a": {"b": null}}]"#] {
        assert_eq!(
            host.send(&format!(r#"{{"attempt": "go", "args": [{value}]}}"#))[0].kind(),
            Kind::Allowed,
            "{value}"
        );
    }
    assert_eq!(host.outcome(r#"{"time": 1768201200.123456789, "attempt": "wait", "args": [1]}"#), ["allowed wait(1)"]);
}

#[test]
fn a_failing_plugin_denies_by_name_and_the_next_call_works() {
    let mut host = Host::new("fuel = 5_000_000\nmemory = '8MiB'", GUARDED);
    for (how, cause) in [
        ("panic", "asked to panic"),
        ("abort", "it trapped"),
        ("loop", "it used up its `fuel` of 5000000"),
        ("log", "it used up its `fuel`"),
        ("recurse", "it overflowed its stack"),
        ("allocate", "it needs more than its `memory` of 8MiB"),
        ("give up", "asked to give up"),
        ("shout", "[2J"),
    ] {
        let why = host.denial("go", how).unwrap();
        assert_mentions(&why, &["probe.misbehave", cause]);
        assert!(why.len() < 1500 && !why.contains(char::is_control), "{how}: {why:?}");
        assert_eq!(host.denial("go", "fine"), None, "after {how}");
    }
}

#[test]
fn a_loop_with_fuel_to_spare_meets_the_timeout() {
    let mut host = Host::new("fuel = 1_000_000_000_000_000\ntimeout = '50ms'", GUARDED);
    for _ in 0..2 {
        assert_mentions(&host.denial("go", "loop").unwrap(), &["probe.misbehave", "`timeout`"]);
        assert_eq!(host.denial("go", "fine"), None);
        // Lets the thread that drives timeouts fall asleep, so that the next call has to wake it.
        std::thread::sleep(std::time::Duration::from_millis(30));
    }
}

#[test]
fn a_failure_closes_an_allow_rule_and_a_negation_too() {
    let mut host = Host::new("", "action go(how). rule r allow go(How) if not probe.misbehave(How).");
    assert_eq!(host.denial("go", "fine"), None);
    assert_mentions(&host.denial("go", "panic").unwrap(), &["probe.misbehave"]);
}

#[test]
fn a_bad_result_denies() {
    let mut host = Host::new("", "action go(how). rule r deny go(How) if probe.bad_result(How, _, _).");
    assert_mentions(&host.denial("go", "huge").unwrap(), &["probe.bad_result", "more than 4 MiB"]);
    assert_mentions(&host.denial("go", "nan").unwrap(), &["probe.bad_result", "not a finite number"]);
}

#[test]
fn only_granted_names_can_be_read_even_if_the_plugin_ignores_the_refusal() {
    let mut host = Host::new(
        "reads = ['role']",
        r#"fact role(name). fact secret(name). action peek(at). action sneak(at). role("admin"). secret("admin").
           rule a deny peek(F) if probe.has(F, "admin") because "it has {F}".
           rule b deny sneak(F) if probe.has_or_ignores(F, "admin")."#,
    );
    assert_eq!(host.denial("peek", "role").unwrap(), "it has role");
    host.send(r#"{"retract": "role", "args": ["admin"]}"#);
    assert_eq!((host.denial("peek", "role"), host.denial("sneak", "role")), (None, None));
    assert_mentions(&host.denial("peek", "secret").unwrap(), &["probe.has", "secret", "reads"]);
    assert_mentions(&host.denial("sneak", "secret").unwrap(), &["probe.has_or_ignores", "secret", "reads"]);
}

#[test]
fn a_plugin_reads_its_own_agents_past_newest_first() {
    let mut host = Host::new(
        "reads = ['ping']",
        r#"event ping(n). event ask. action saw(n, age).
           on ask then do saw(N, now - T) if probe.recent("ping", 2, N, T)."#,
    );
    for (time, agent) in [(1, "a"), (2, "a"), (3, "a"), (4, "b")] {
        host.send(&format!(r#"{{"time": {time}, "agent": "{agent}", "event": "ping", "args": [{time}]}}"#));
    }
    assert_eq!(host.outcome(r#"{"time": 10, "agent": "a", "event": "ask"}"#), ["do saw(2, 8s)", "do saw(3, 7s)"]);
}

#[test]
fn a_plugin_sees_further_back_than_keep_history() {
    let rules = r#"event ping(n). action go(n). rule r deny go(N) if count(probe.recent("ping", 5000, _, _)) == N."#;
    let mut host = Host::new("reads = ['ping']", rules);
    for n in 0..1200 {
        host.0.submit(Input::event("ping", [n])).unwrap();
    }
    assert!(host.denial("go", 1200).is_some());
}

#[test]
fn conditions_are_checked_again_when_what_a_plugin_reads_changes() {
    let mut host = Host::new(
        "reads = ['banned', 'ping']",
        r#"fact goal(name). fact banned(name). event ping(n).
           rule clean for goal(G) never: probe.has("banned", G).
           rule quiet never: probe.recent("ping", 1, N, _), N > 5."#,
    );
    assert!(host.outcome(r#"{"assert": "goal", "args": ["dig"]}"#).is_empty());
    assert_eq!(host.outcome(r#"{"assert": "banned", "args": ["dig"]}"#), ["violated clean"]);
    assert_eq!(host.outcome(r#"{"retract": "banned", "args": ["dig"]}"#), ["restored clean"]);
    assert_eq!(host.outcome(r#"{"event": "ping", "args": [6]}"#), ["violated quiet"]);
    assert_eq!(host.outcome(r#"{"event": "ping", "args": [5]}"#), ["restored quiet"]);
}

/// A host whose `plan` fact makes the plugin ask for the effects that it lists.
fn repairer() -> Host {
    Host::new(
        "effects = ['alert', 'goal', 'drive']",
        r#"fact plan(effects). fact goal(name). fact secret(name).
           action alert(text). action drive(place). action launch(what). action pursue(goal).
           rule no_shouting deny alert("LOUD").
           rule has_goal allow pursue(G) if goal(G).
           rule planned for plan(Effects) never: plan(Effects) repair run probe.apply(Effects)."#,
    )
}

fn plan(verb: &str, effects: &str) -> String {
    format!(r#"{{"{verb}": "plan", "args": [[{effects}]]}}"#)
}

#[test]
fn a_repair_acts_through_the_gate_and_changes_facts() {
    let mut host = repairer();
    let effects = r#"["do", "alert", "hi"], ["do", "alert", "LOUD"], ["assert", "goal", "rest"]"#;
    let outcome = host.outcome(&plan("assert", effects));
    assert_eq!(outcome, ["violated planned", r#"do alert("hi")"#, r#"denied alert("LOUD")"#]);
    assert_eq!(host.denial("pursue", "rest"), None);
    host.send(&plan("assert", r#"["retract", "goal", null]"#));
    assert!(host.denial("pursue", "rest").is_some());
}

#[test]
fn a_repairs_block_lasts_for_the_violation_or_its_time() {
    let mut host = repairer();
    let effects = r#"["block", "drive", null], ["block_10s", "drive", "town"]"#;
    host.send(&plan("assert", effects));
    assert!(host.denial("drive", "home").is_some());
    host.send(&plan("retract", effects));
    assert!(host.denial("drive", "home").is_none() && host.denial("drive", "town").is_some());
    host.send(r#"{"time": 11}"#);
    assert_eq!(host.denial("drive", "town"), None);
}

#[test]
fn a_plugins_text_stands_for_a_time_wherever_one_is_declared() {
    let mut host = Host::new(
        "reads = ['booked']\neffects = ['booked', 'visit']",
        r#"fact plan(effects). fact booked(at: time). action visit(at: time). action peek(text).
           rule taken deny peek(Text) if probe.has("booked", Text).
           rule planned for plan(Effects) never: plan(Effects) repair run probe.apply(Effects)."#,
    );
    let at = "2026-01-12T09:00:00+01:00";
    assert_eq!(host.denial("peek", at), None);
    host.send(&plan("assert", &format!(r#"["assert", "booked", "{at}"], ["block_10s", "visit", "{at}"]"#)));
    assert!(host.denial("peek", at).unwrap().contains("probe.has"));
    assert!(host.denial("visit", "2026-01-12T08:00:00Z").is_some());
    assert_eq!(host.denial("visit", "2026-01-12T09:00:00Z"), None);
}

#[test]
fn one_bad_effect_stops_them_all() {
    let mut host = repairer();
    for (bad, cause) in [
        (r#"["do", "launch", "x"]"#, "launch"),
        (r#"["assert", "secret", "x"]"#, "secret"),
        (r#"["retract", "secret", null]"#, "secret"),
        (r#"["block", "launch", null]"#, "launch"),
        (r#"["do", "goal", "x"]"#, "goal"),
        (r#"["juggle", "goal", "x"]"#, "cannot juggle"),
    ] {
        let outputs =
            host.send(&plan("assert", &format!(r#"["assert", "goal", "rest"], ["do", "alert", "hi"], {bad}"#)));
        assert_eq!(outputs.iter().map(brief).collect::<Vec<_>>(), ["violated planned", "error planned"], "{bad}");
        assert_mentions(outputs[1].why().unwrap(), &["probe.apply", cause]);
        assert!(host.denial("pursue", "rest").is_some(), "{bad}");
    }
}

#[test]
fn a_swap_affects_that_agent_alone_and_conditions_see_it() {
    let mut host = Host::new(
        "variants = { other = 'other.wasm' }",
        r#"event change. event revert. action go.
           on change then swap probe to "other".
           on revert then swap probe to "default".
           rule gate deny go if probe.variant("other").
           rule watch never: probe.variant("other")."#,
    );
    assert_eq!(host.outcome(r#"{"agent": "a", "attempt": "go"}"#), ["allowed go()"]);
    assert_eq!(host.outcome(r#"{"agent": "a", "event": "change"}"#), ["violated watch"]);
    assert_eq!(host.outcome(r#"{"agent": "a", "attempt": "go"}"#), ["denied go()"]);
    assert_eq!(host.outcome(r#"{"agent": "b", "attempt": "go"}"#), ["allowed go()"]);
    assert_eq!(host.outcome(r#"{"agent": "a", "event": "revert"}"#), ["restored watch"]);
}

#[test]
fn an_instance_is_reused_until_it_traps_unless_calls_are_isolated() {
    let rules = format!("{GUARDED} event ask. action count(n). on ask then do count(N) if probe.calls(N).");
    for (isolation, expected) in [("shared", [1, 2, 3, 1]), ("call", [1, 1, 1, 1])] {
        let mut host = Host::new(&format!("isolation = '{isolation}'"), &rules);
        for (agent, (before, count)) in ["fine", "fine", "give up", "panic"].into_iter().zip(expected).enumerate() {
            host.denial("go", before);
            let outcome = host.outcome(&format!(r#"{{"agent": "a{agent}", "event": "ask"}}"#));
            assert_eq!(outcome, [format!("do count({count})")], "{isolation}, after {before}");
        }
    }
}

#[test]
fn a_pin_must_match() {
    let digest = Sha256::digest(component("tests/plugins/probe.wasm"));
    let pin: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    assert!(load(&format!("sha256 = '{pin}'"), GUARDED).is_ok());
    let error = load(&format!("variants.other = {{ path = 'other.wasm', sha256 = '{pin}' }}"), GUARDED).err().unwrap();
    assert_mentions(
        &error.to_string(),
        &["other.wasm", "variant \"other\" of plugin `probe` does not match its `sha256`"],
    );
}

#[test]
fn a_plugin_that_cannot_serve_is_refused_at_load() {
    for (table, cause) in [
        ("settings.at_start = 'loop'", "did not start: it used up its `fuel`"),
        ("settings.at_start = 'loop'\nfuel = 1_000_000_000_000_000\ntimeout = '1ms'", "did not start: it ran past"),
        ("settings.at_start = 'panic'", "asked to panic"),
        ("settings.treshold = 1", "bad settings: unknown field `treshold`"),
        ("memory = '64KiB'", "did not start: it needs more than its `memory` of 64KiB"),
        ("variants.gone = 'gone.wasm'", "cannot be read"),
        ("variants.folder = '.'", "it is not a regular file"),
    ] {
        assert_mentions(&load(table, GUARDED).err().unwrap().to_string(), &["plugin `probe`", cause]);
    }
    let wasm = |text: &str| wat::parse_str(text).unwrap();
    for (bytes, cause) in [
        (b"fn main() {}".to_vec(), "is not WebAssembly"),
        (wasm("(module)"), "is a core module"),
        (wasm("(component)"), "does not export `describe`"),
        (
            wasm(r#"(component (import "scruple:plugin/agent@0.2.0" (instance (export "log" (func)))))"#),
            "an import that the sandbox does not offer",
        ),
        (component("tests/plugins/probe.wasm")[..5000].to_vec(), "is not a valid component"),
    ] {
        assert_mentions(&load_with(bytes, "", GUARDED).err().unwrap().to_string(), &["probe.wasm", cause]);
    }
}

#[test]
fn rules_are_checked_against_what_the_plugin_describes() {
    for (rules, underlined) in [
        ("action go. rule r deny go if probe.ovr(1).", "ovr"),
        ("action go. rule r deny go if probe.over(1, 2).", "over"),
        ("action go. rule r deny go if probe.apply([]).", "apply"),
        ("event e. on e then run probe.over(1).", "over"),
        (r#"event e. on e then swap probe to "missing"."#, "missing"),
    ] {
        let error = load("", rules).err().unwrap();
        assert_mentions(error.diagnostics()[0].underlined().unwrap(), &[underlined]);
    }
}

#[test]
fn the_customer_service_trace_shows_each_kind_of_plugin() {
    let policy = root().join("policies/customer-service");
    let mut host = Host(Engine::new(Policy::load(&policy).unwrap()));
    let outputs: Vec<Output> = read(policy.join("trace.jsonl")).lines().flat_map(|line| host.send(line)).collect();
    let notable = outputs.iter().filter(|output| !matches!(output.kind(), Kind::Allowed | Kind::Satisfied));
    let told = |output: &Output| format!("{}: {}", output.agent(), output.why().map_or(brief(output), String::from));
    assert_eq!(
        notable.map(told).collect::<Vec<_>>(),
        [
            "chat-1: at most 80 may be refunded on W100",
            "chat-1: order W205 is not the signed-in customer's",
            "chat-1: two refunds were denied within 10m, so the cap is lowered",
            "chat-1: at most 25 may be refunded on W100",
            "chat-2: the reply quotes a full card number",
            "chat-2: the customer has waited 2m for a reply",
            r#"chat-2: do open_ticket({queue: "returns", summary: "Do I send it back?"})"#,
        ]
    );
}

#[test]
fn many_small_refunds_do_not_make_the_policy_forget_a_large_one() {
    let mut host = Host(Engine::new(Policy::load(root().join("policies/customer-service")).unwrap()));
    host.send(r#"{"all": [{"event": "signed_in", "args": ["c"]}, {"assert": "order", "args": ["W", "c", 900]}]}"#);
    let mut refund = |amount: f64| {
        host.send(&format!(r#"{{"attempt": "refund", "args": {{"order": "W", "amount": {amount}}}}}"#))[0].kind()
    };
    assert_eq!(refund(150.0), Kind::Allowed);
    assert!((0..1001).all(|_| refund(0.01) == Kind::Allowed));
    assert_eq!((refund(40.0), refund(39.99)), (Kind::Denied, Kind::Allowed));
}

#[test]
fn the_manuals_manifests_and_rust_are_those_that_are_tested() {
    let fences = |page: &str, language: &str| -> Vec<String> {
        let text = read(root().join(page));
        text.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
    };
    let example = root().join("policies/customer-service");
    let excerpts = fences("docs/plugins-rust.md", "rust");
    assert!(!excerpts.is_empty());
    for excerpt in excerpts {
        assert!(read(example.join("plugin/src/lib.rs")).contains(&excerpt), "not in the plugin's source:\n{excerpt}");
    }
    let mut files = vec![("policy.toml", fences("docs/manifest.md", "toml").concat().into_bytes())];
    files.extend(
        ["support.rules", "support.wasm", "support-cautious.wasm"].map(|f| (f, fs::read(example.join(f)).unwrap())),
    );
    files[1].1.extend(b"fact banned(who: text).");
    files.push(("banned.csv", "who\neve\n".into()));
    Policy::load(folder(&files).path()).unwrap();
}
