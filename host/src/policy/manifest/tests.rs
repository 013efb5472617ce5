use super::*;

fn read(text: &str) -> Result<Manifest> {
    parse("policy.toml", text, Path::new("folder"))
}

#[test]
fn reads_every_key() {
    let pin = "AB".repeat(32);
    let manifest = read(&format!(
        r#"
        [policy]
        name = "airline"
        rules = ["a.rules"]
        default = "deny"
        timezone = "Europe/Rome"
        default_every = "1.5s"
        keep_history = 0
        approval_lasts = "2m"
        [facts]
        banned = "lists/banned.csv"
        [constants]
        wait = "5m"
        tiers = {{ gold = [0x10, 2_0.5, true] }}
        [plugins.ethics]
        path = "ethics.wasm"
        variants = {{ lax = "lax.wasm", cautious = {{ path = "cautious.wasm", sha256 = "{pin}" }} }}
        reads = ["role"]
        effects = ["alert"]
        fuel = 1_000
        memory = "2MiB"
        timeout = "20ms"
        isolation = "call"
        settings = {{ threshold = 0.8, since = 2026-01-12 }}
        [limits]
        clock_jump = 7
        "#
    ))
    .unwrap();
    assert_eq!((manifest.name.as_deref(), &manifest.rules[..]), (Some("airline"), &["a.rules".to_owned()][..]));
    assert_eq!(manifest.timezone.iana_name(), Some("Europe/Rome"));
    assert_eq!((manifest.deny_by_default, manifest.default_every, manifest.keep_history), (true, 1_500_000_000, 0));
    assert_eq!(manifest.approval_lasts, 120 * SECOND);
    assert_eq!(manifest.facts, [("banned".into(), Path::new("folder").join("lists/banned.csv"))]);
    let constants: Vec<_> = manifest.constants.iter().map(|(name, value)| format!("{name} = {value}")).collect();
    assert_eq!(constants, ["wait = \"5m\"", "tiers = {gold: [16, 20.5, true]}"]);
    assert_eq!(manifest.limits, LimitSettings { clock_jump: Some(7), ..LimitSettings::default() });
    let variant =
        |name: &str, file, sha256| VariantSpec { name: name.into(), path: Path::new("folder").join(file), sha256 };
    let ethics = PluginSpec {
        name: "ethics".into(),
        variants: vec![
            variant("default", "ethics.wasm", None),
            variant("lax", "lax.wasm", None),
            variant("cautious", "cautious.wasm", Some("ab".repeat(32))),
        ],
        reads: vec!["role".into()],
        effects: vec!["alert".into()],
        fuel: 1000,
        memory_bytes: 2 << 20,
        timeout: Duration::from_millis(20),
        isolation: Isolation::Call,
        settings: r#"{"since":"2026-01-12","threshold":0.8}"#.into(),
        policy_folder: Some("folder".into()),
    };
    assert_eq!(manifest.plugins, [ethics]);
}

#[test]
fn a_plugin_is_granted_nothing_by_default() {
    let plugin = read("plugins.p.path = 'p.wasm'").unwrap().plugins.remove(0);
    assert!(plugin.reads.is_empty() && plugin.effects.is_empty());
    assert_eq!((plugin.fuel, plugin.memory_bytes, plugin.settings.as_str()), (50_000_000, 128 << 20, "{}"));
}

#[test]
fn errors_give_the_place_and_a_hint() {
    for (line, message, underlined, hint) in [
        ("[polcy]", "unknown key `polcy`", "polcy", "did you mean `policy`?"),
        ("limits.speed = 1", "unknown key `speed`", "speed", "use one of `facts`"),
        ("limits.work = 0", "`work` must be a whole number, at least 1", "0", "10_000"),
        ("limits.time = 10", "`time` must be a duration above zero", "10", "\"10s\""),
        ("policy = 3", "`policy` must be a table", "3", "[header]"),
        ("policy.default = 'denny'", "`default` must be \"allow\" or \"deny\"", "'denny'", "did you mean `deny`?"),
        ("policy.rules = []", "`rules` lists no files", "[]", "leave it out"),
        ("policy.rules = ['a', 2]", "`rules` must be a list of text", "2", "one"),
        ("policy.timezone = 'Europe/Rone'", "unknown time zone `Europe/Rone`", "'Europe/Rone'", "`Europe/Rome`"),
        ("policy.default_every = 60", "`default_every` must be a duration above zero", "60", "10s"),
        ("policy.default_every = '0s'", "`default_every` must be a duration above zero", "'0s'", "10s"),
        ("policy.default_every = '1.2.3s'", "`default_every` must be a duration above zero", "'1.2.3s'", "10s"),
        ("policy.approval_lasts = '0m'", "`approval_lasts` must be a duration above zero", "'0m'", "10s"),
        ("facts.banned = ['a.csv']", "`banned` must be text", "['a.csv']", "quotes"),
        ("constants.x = [nan]", "`x` must be a finite number", "nan", "NaN"),
        ("plugins.p.builtin = 'shel'", "there is no standard plugin `shel`", "'shel'", "did you mean `shell`?"),
        (
            "plugins.p.builtin = 'python'",
            "there is no standard plugin `python`",
            "'python'",
            "`secrets`, `shell`, `sql`",
        ),
        (
            "plugins.p = { builtin = 'sql', path = 'p' }",
            "a plugin cannot have both `builtin` and `path`",
            "path",
            "remove",
        ),
        ("plugins.p.path = 'builtin:sql'", "`path` must name a file", "'builtin:sql'", "builtin = "),
        ("[plugins.sql]", "`sql` has no `path` or `builtin`", "sql", "add `builtin = \"sql\"`"),
        ("plugins.p = { fuel = 1 }", "`p` has no `path`", "p", "add `path"),
        ("plugins.p = { path = 'p', sha265 = '' }", "unknown key `sha265`", "sha265", "did you mean `sha256`?"),
        ("plugins.p = { path = 'p', sha256 = 'ab' }", "`sha256` must be 64 hexadecimal digits", "'ab'", "sha256sum"),
        ("plugins.p = { path = 'p', memory = '1MB' }", "`memory` must be a size above zero", "'1MB'", "128MiB"),
        ("plugins.p = { path = 'p', settings = 1 }", "`settings` must be a table", "1", "key = value"),
        (
            "plugins.p = { path = 'p', variants.default = 'q' }",
            "a variant cannot be called `default`",
            "default",
            "name",
        ),
    ] {
        let error = read(&format!("# a manifest\n{line}\n")).unwrap_err();
        assert_eq!(error.to_string(), format!("policy.toml:2: {message}"));
        assert_eq!(error.underlined(), Some(underlined), "{line}");
        assert!(error.hint().unwrap().contains(hint), "{line}: {:?}", error.hint());
    }
}

#[test]
fn bad_syntax_and_deep_nesting_are_refused() {
    assert!(read("\n[policy").unwrap_err().to_string().starts_with("policy.toml:2: invalid TOML"));
    assert!(read(&format!("constants.x = {}", "[".repeat(100_000))).is_err());
    assert!(read(&format!("constants{} = 1", ".x".repeat(100_000))).is_err());
}
