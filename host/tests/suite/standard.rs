//! The standard plugins, as the binary carries them. What each makes of a text is tested in `policies/standard`.

use scruple::{Engine, Input, Options, Policy};
use serde_json::{Value, json};

use crate::support::{folder, json_lines, run, scruple};

/// The timeouts are for a busy machine. Fuel and memory are the defaults.
const MANIFEST: &str = r#"
[plugins]
bash = { builtin = "shell", timeout = "1m" }
secrets = { builtin = "secrets", timeout = "1m" }
sql = { builtin = "sql", timeout = "1m" }
[limits]
time = "5m"
"#;

const RULES: &str = r#"
action run(line).
action careful(line).
action send(value).
action show(text).
action query(text).
rule rm deny run(L) if bash.command(L, "rm", _).
rule etc deny run(L) if bash.writes(L, P), starts_with(P, "/etc/").
rule known_rm deny careful(L) if bash.parses(L), bash.command(L, "rm", _).
rule unknown deny careful(L) if bash.opaque(L).
rule leak deny send(V) if secrets.found(V, _).
rule masked deny show(T) if secrets.mask(T, M), M != T.
rule write deny query(Q) if sql.statement(Q, Verb, _), Verb != "select".
"#;

/// Replays attempts in one process. Each has the rules that must deny it, and a piece of the `why`.
fn check(cases: &[(&str, Value, &[&str], &str)]) {
    let line = |(index, (action, arg, ..)): (usize, &(&str, Value, &[&str], &str))| {
        format!("{}\n", json!({"agent": format!("a{index}"), "time": index, "attempt": action, "args": [arg]}))
    };
    let trace: String = cases.iter().enumerate().map(line).collect();
    let folder = folder(&[("policy.toml", MANIFEST), ("policy.rules", RULES), ("trace.jsonl", &trace)]);
    let ran = run(scruple(&folder).args(["replay", ".", "trace.jsonl", "--json"]));
    let outputs = json_lines(&ran.stdout);
    assert_eq!(outputs.len(), cases.len(), "{}", ran.stderr);
    for (index, (_, _, rules, why)) in cases.iter().enumerate() {
        let output = outputs.iter().find(|output| output["agent"] == format!("a{index}")).unwrap();
        let shown: String = output["why"].to_string().chars().take(400).collect();
        assert_eq!(output["kind"], if rules.is_empty() { "allowed" } else { "denied" }, "case {index}: {shown}");
        if !rules.is_empty() {
            assert_eq!(output["rules"], json!(rules), "case {index}: {shown}");
            assert!(output["why"].to_string().contains(why), "case {index}: {shown}");
        }
    }
}

#[test]
fn rules_decide_by_what_the_plugins_read_and_large_inputs_fit_their_limits() {
    let token = format!("ghp_{}", "FAKE".repeat(9));
    let code = "    if (a[0] > 1) { print(\"it's $b\"); } // rm c\n".repeat(2200);
    let prose = "Order 4821 of 2026-01-12 (see https://example.com/a?b=1) has shipped to Springfield.\n".repeat(12_000);
    let values = vec![r"(1, 'a/b [c] #d', 2.5)"; 4500].join(", ");
    assert!(code.len() > 100_000 && values.len() > 100_000 && prose.len() > 1_000_000);
    check(&[
        ("run", json!("ls | grep 'rm x' > out"), &[], ""),
        ("run", json!("cd a && sudo /bin/rm -rf b"), &["rm"], ""),
        ("run", json!("echo a >> /etc/hosts"), &["etc"], ""),
        ("run", json!(format!("cat > a <<EOF\n{code}EOF")), &[], ""),
        ("careful", json!(format!("git commit -m \"$(cat <<'EOF'\n{code}EOF\n)\"")), &[], ""),
        ("careful", json!("ls && ".repeat(2000) + "rm a"), &["known_rm"], ""),
        ("careful", json!("cat a | sh"), &["unknown"], ""),
        ("send", json!({"a": [{"b": format!("see {token}")}]}), &["leak"], ""),
        ("send", json!({"a": [null, 1.5, prose]}), &[], ""),
        ("show", json!(prose), &[], ""),
        ("show", json!("ab12 cd34 4821 5512 ".repeat(50_000)), &[], ""),
        ("show", json!(format!("{prose}{token}")), &["masked"], "because `secrets.mask"),
        ("query", json!("select * from a where b = 'drop table c'"), &[], ""),
        ("query", json!("with a as (delete from b returning *) select * from a"), &["write"], "delete"),
        ("query", json!(format!("select * from a where (b, c, d) in ({values})")), &[], ""),
    ]);
}

#[test]
fn what_cannot_be_read_is_denied() {
    let nested = |open: &str, close: &str| format!("{}a{}", open.repeat(20_000), close.repeat(20_000));
    check(&[
        ("run", json!("echo 'a"), &["rm", "etc"], "the line cannot be read"),
        ("run", json!(["ls"]), &["rm", "etc"], "expected a string"),
        ("careful", json!("echo 'a"), &["unknown"], ""),
        ("run", json!(nested("$(", ")")), &["rm", "etc"], "bash.command"),
        ("run", json!(nested("\"${a:-", "}\"")), &["rm", "etc"], "bash.command"),
        ("run", json!(nested("( ", " )")), &["rm", "etc"], "bash.command"),
        ("query", json!("selec 1"), &["write"], "the SQL cannot be read"),
        ("query", json!(format!("select {}", nested("(", ")"))), &["write"], "nested too deeply"),
    ]);
}

#[test]
fn a_state_file_keeps_a_standard_plugin_with_its_policy() {
    let rules = "action send(text). rule leak deny send(T) if p.found(T, _).";
    let folder = folder(&[("policy.toml", "plugins.p.builtin = 'secrets'"), ("policy.rules", rules)]);
    let state = folder.path().join("state.db");
    let open = || Engine::open(Policy::load(&folder).unwrap(), Options::new(), &state).unwrap().0;
    let send = |engine: &Engine| {
        let input = Input::from_json(r#"{"attempt": "send", "args": ["4111 1111 1111 1111"], "time": 1}"#).unwrap();
        serde_json::to_value(engine.submit(input).unwrap().pop().unwrap()).unwrap()["kind"].clone()
    };
    assert_eq!(send(&open()), "denied");
    // Starting under another policy loads the stored one first, to replay its journal.
    std::fs::write(folder.path().join("policy.toml"), "").unwrap();
    std::fs::write(folder.path().join("policy.rules"), "action send(text). rule leak deny send(0).").unwrap();
    assert_eq!(send(&open()), "allowed");
}

#[test]
fn a_standard_plugin_can_be_tried_alone_and_pinned() {
    let folder = folder(&[("policy.rules", "action run(line). rule r deny run(L) if shell.opaque(L).")]);
    let inspected = run(scruple(&folder).args(["plugin", "inspect", "builtin:shell"]));
    assert!(inspected.stdout.contains("evaluator command: 1 input, 2 outputs"), "{inspected:?}");
    let (_, hash) = inspected.stdout.trim().rsplit_once(' ').unwrap();
    for (pin, loads) in [(hash, true), (&"0".repeat(64), false)] {
        let manifest = format!("[plugins.shell]\nbuiltin = 'shell'\nsha256 = '{pin}'");
        std::fs::write(folder.path().join("policy.toml"), manifest).unwrap();
        assert_eq!(Policy::load(&folder).is_ok(), loads);
    }
}
