//! The warnings that a policy gets as it loads.

use scruple::{Diagnostic, Policy};

use super::{difference, unmarked};
use crate::support::folder;

const DECLARATIONS: &str = "event result(tool, args, output). event failure(tool, args, text). event beat. \
                            event ping(id). event done{tool, text}. action get_inbox{}. action admin_reset. \
                            action send{to, cc?}. action pay{amount, to}. action sh(line). fact listed(text).\n";

/// A mistake, with «» around what its warning underlines, and then a correct policy like it.
type Pair = (&'static str, &'static str);

fn warnings_of(rules: &str, default: &str) -> Vec<Diagnostic> {
    let mut manifest = format!("[policy]\ndefault = \"{default}\"");
    for name in ["shell", "secrets", "sql"].into_iter().filter(|name| rules.contains(&format!("{name}."))) {
        manifest += &format!("\n[plugins.{name}]\nbuiltin = \"{name}\"");
    }
    let home = folder(&[("policy.toml", manifest), ("policy.rules", unmarked(rules))]);
    Policy::load(home.path()).unwrap_or_else(|error| panic!("{rules}: {error}")).warnings().to_vec()
}

fn check_under(default: &str, words: &str, pairs: &[Pair]) {
    let all = pairs.iter().flat_map(|(mistake, correct)| [mistake, correct]);
    let differ = |rules: &&str| difference(rules, words, &warnings_of(&format!("{DECLARATIONS}{rules}"), default));
    let failures: String = all.filter_map(differ).collect();
    assert!(failures.is_empty(), "{failures}");
}

fn check(words: &str, pairs: &[Pair]) {
    check_under("allow", words, pairs);
}

/// The same for conditions on a command `C`.
fn check_conditions(words: &str, pairs: &[Pair]) {
    let all = pairs.iter().flat_map(|(mistake, correct)| [mistake, correct]);
    let rules = all.map(|condition| format!("{DECLARATIONS}rule r deny sh(C) if {condition}."));
    let failures: String = rules.filter_map(|rules| difference(&rules, words, &warnings_of(&rules, "allow"))).collect();
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn a_tool_name_that_is_nearly_that_of_an_action() {
    check(
        "but one is named `get_inbox`",
        &[
            (
                r#"rule r deny send(_) if «past result("get_inbx", _, _)»."#,
                r#"rule r deny send(_) if past result("get_inbox", _, _)."#,
            ),
            (
                r#"rule r deny send(_) if «past failure("getInbox", _, _)»."#,
                r#"rule r deny send(_) if past failure("set_inbox", _, _)."#,
            ),
            (
                r#"rule r ask send(_) if «past done{tool: "get_inbx"}»."#,
                r#"rule r ask send(_) if past done{text: "get_inbx"}."#,
            ),
            (
                r#"rule r deny Act if «Act.name == "Get_inbox"»."#,
                r#"rule r deny Act if Act.name in ["Get_inbox", "get_inbox"]."#,
            ),
            (
                r#"rule r deny Act if «"get_inbx" != Act["name"]»."#,
                r#"action get_inbx. rule r deny Act if Act.name != "get_inbx"."#,
            ),
            (
                r#"const reads = ["sh", "get_inbx"]. rule r deny Act if «Act.name in reads»."#,
                r#"rule r deny Act if Act.name in ["sh", "browse"]."#,
            ),
            (
                r#"rule r deny send(_) if «past denied({name: "get_inbx"})»."#,
                r#"rule r deny send(_) if past denied({args: ["get_inbx"]})."#,
            ),
            (
                r#"reads("get_inbx") if past beat. reads("sh"). rule r deny Act if «reads(Act.name)»."#,
                r#"reads("get_inbx") if past beat. rule r deny sh(C) if reads(C)."#,
            ),
            (
                r#"reads("get_inbx") if past beat. reads("sh"). rule r deny sh(_) if reads(T), «past result(T, _, _)»."#,
                r#"reads("get_inbox") if past beat. rule r deny sh(_) if reads(T), past result(T, _, _)."#,
            ),
            (
                r#"listed("get_inbx"). on result(T, _, _) if «listed(T)» then do admin_reset."#,
                r#"listed("get_inbx"). on result(_, _, T) if listed(T) then do admin_reset."#,
            ),
            (
                r#"rule r after result(T, _, _) never: beat, «T == "get_inbx"»."#,
                r#"rule r after ping(T) never: beat, T == "get_inbx"."#,
            ),
            (
                r#"rule r deny sh(_) if «past beat since result("get_inbx", _, _)»."#,
                r#"rule r deny sh(_) if past beat since result("get_inbox", _, _)."#,
            ),
            (
                r#"rule a ask sh(_). on «asked{name: "get_inbx"}» then do admin_reset."#,
                r#"rule a ask sh(_). on approved{by: "get_inbx"} then do admin_reset."#,
            ),
            (
                r#"rule r rewrite «result("get_inbx", _, _)» to {output: ""}."#,
                r#"rule r rewrite result("get_inbox", _, _) to {output: ""}."#,
            ),
        ],
    );
    check(
        "no action's name has",
        &[
            (
                r#"rule r deny Act if «starts_with(Act.name, "admn_")»."#,
                r#"rule r deny Act if starts_with(Act.name, "delete_")."#,
            ),
            (
                r#"rule r deny Act if «ends_with(Act.name, "_inbx")»."#,
                r#"rule r deny Act if starts_with(Act.name, "send_")."#,
            ),
            (
                r#"rule r deny Act if «matches(Act.name, "^(sh|get_inbx)$")»."#,
                r#"rule r deny Act if matches(Act.name, "^(sh|get_inbox)$")."#,
            ),
        ],
    );
}

#[test]
fn an_allow_that_changes_nothing() {
    let exception = r#"rule a allow pay{to: "ann"}. rule b allow pay{amount: A} if A < 5."#;
    check(
        "changes nothing",
        &[
            (r#"rule a allow «pay{to: "ann"}»."#, r#"rule a allow pay{to: T} if T == "ann"."#),
            (r#"rule a allow «sh(_)». rule b allow pay{amount: A} if A < 5."#, exception),
            (
                r#"rule a allow «pay{to: "ann"}». rule b allow pay{to: "bo", amount: A} if A < 5."#,
                "rule a allow sh(_). rule b allow _ if listed(_).",
            ),
            ("rule a allow «_».", "rule a allow _ if listed(_)."),
        ],
    );
    check_under("deny", "", &[(r#"rule a allow pay{to: "ann"}. rule b allow sh(_)."#, "rule a allow _.")]);
}

#[test]
fn an_allow_that_another_makes_pointless() {
    let pairs = [
        (
            "rule a allow «pay{amount: A}» if A < 5. rule b allow pay(_).",
            r#"rule a allow pay{amount: A} if A < 5. rule b allow pay{to: "ann"}."#,
        ),
        (
            "rule b allow _. rule a allow «sh(C)» if listed(C).",
            "rule b allow _ if past beat. rule a allow sh(C) if listed(C).",
        ),
        (
            "rule a allow «send(_)» if past beat. rule b allow send{to: _}.",
            "rule a allow send(_) if past beat. rule b allow send{cc: _}.",
        ),
        (
            "rule a allow «pay{amount: A}» if A <= 5. rule b allow pay{amount: N} if N < 50.",
            "rule a allow pay{amount: A} if A <= 5. rule b allow pay{amount: N} if N > 2.",
        ),
        (
            "rule b allow pay{to: T} if listed(T). rule a allow «pay{amount: A, to: P}» if A < 5, listed(P).",
            "rule b allow pay{amount: T} if listed(T). rule a allow pay{amount: A, to: P} if A < 5, listed(P).",
        ),
        (
            r#"rule a allow «sh("ls")». rule b allow sh(C) if C in ["ls", "pwd"] or past beat."#,
            r#"rule a allow sh("cd"). rule b allow sh(C) if C in ["ls", "pwd"] or past beat."#,
        ),
        (
            "rule b allow sh(C) if not listed(C). rule a allow «sh(L)» if not listed(L).",
            "rule b allow sh(C) if not listed(C). rule a allow sh(L) if listed(L).",
        ),
    ];
    for default in ["allow", "deny"] {
        check_under(default, "`a` limits nothing, since `b` allows", &pairs);
    }
}

#[test]
fn a_control_character_in_a_regex() {
    check_conditions(
        "has a backspace",
        &[
            (r#"«matches(C, "\brm\b")»"#, r#"matches(C, "\\brm\\b")"#),
            (r#"R in ["a", "\bsudo"], «matches(C, R)»"#, r#"matches(C, "[\b\f\u0000-\u001f]")"#),
            (r#"«len(find(C, "\brm")) > 0»"#, r#"len(find(C, r"\brm")) > 0"#),
            (r#"«replace(C, "\brm", "") != C»"#, r#"replace(C, "\t|\n|\u001b", "\b") != C"#),
        ],
    );
    check_conditions("U+000C", &[(r#"«matches(C, "C:\files")»"#, r#"matches(C, "C:\\\\files")"#)]);
}

#[test]
fn one_kind_of_pattern_where_another_belongs() {
    check_conditions(
        "looks like a glob",
        &[
            (r#"«matches(C, "secrets/*.pem")»"#, r#"matches(C, "secrets/.*\\.pem")"#),
            (r#"«matches(C, "^https://*.example.com")»"#, r#"matches(C, "^/*etc")"#),
            (r#"«matches(C, "/etc/**")»"#, r#"matches(C, "rm -rf /\\*")"#),
            (r#"«matches(C, "git push*")»"#, r#"matches(C, "git *push")"#),
            (r#"«matches(C, "key*.pem")»"#, r#"matches(C, "key[0-9]*.pem")"#),
            (r#"«find(C, "logs/*.txt") != []»"#, r#"find(C, "10*") != []"#),
            (r#"«under(C, "/etc/*")»"#, r#"under(C, "/etc")"#),
            (r#"«ends_with(C, "*.pem")»"#, r#"starts_with(C, "/*")"#),
        ],
    );
    check_conditions(
        "looks like a regex",
        &[
            (r#"«glob(C, ".*\\.pem")»"#, r#"glob(C, "**/.*")"#),
            (r#"«glob(C, "^/etc/.*")»"#, r#"glob(C, "/app/.env.*")"#),
            (r#"«glob(C, "/keys/*.(pem|key)")»"#, r#"glob(C, "/keys (old)/*.{pem,key}")"#),
        ],
    );
}

#[test]
fn swapped_arguments() {
    check_conditions(
        "second, so this tests the constant",
        &[
            (r#"«matches("rm -rf", C)»"#, r#"matches(C, "rm -rf")"#),
            (r#"R in ["rm", "dd"], «matches(R, lower(C))»"#, r#"listed(R), matches("rm", R), C == R"#),
            (r#"«starts_with("sudo", C)»"#, r#"starts_with(C, "sudo")"#),
            (r#"«contains("rm -rf", C)»"#, r#"contains(["rm -rf"], C)"#),
            (r#"«find("[0-9]+", C) != []»"#, r#"find(C, "[0-9]+") != []"#),
            (r#"«glob("/etc/*", C)»"#, r#"glob("/etc/passwd", C)"#),
            (r#"«in_domain("example.com", C)»"#, r#"under("/etc/passwd", C)"#),
        ],
    );
}

#[test]
fn one_case_against_the_other() {
    check_conditions(
        "lower case never has the capitals",
        &[
            (r#"«contains(lower(C), "hooksPath")»"#, r#"contains(lower(C), "hookspath")"#),
            (r#"«"Yes" != lower(C)»"#, r#"C != "Yes""#),
            (r#"L = trim(lower(C)), «L in ["no", "Yes"]»"#, r#"lower(C) in ["yes", "Yes"]"#),
            (
                r#"W in split(lower(C), " "), «starts_with(W, "-R")»"#,
                r#"starts_with(replace(lower(C), "-r", "-R"), "-R")"#,
            ),
            (r#"«matches(lower(C), "sudo|DROP")»"#, r#"matches(lower(C), "(?i)sudo|DROP")"#),
            (r#"«matches(lower(C), "[A-Z]+")»"#, r#"matches(lower(C), "\\S+\\B[rR][A-Za-z](drop|DROP)")"#),
            (r#"«url(C).host == "Example.com"»"#, r#"url(C).path == "/Example""#),
        ],
    );
    check_conditions(
        "upper case never has the small letters",
        &[(r#"«ends_with(upper(C), "drop")»"#, r#"ends_with(upper(C), "DROP 1")"#)],
    );
    check(
        "lower case",
        &[
            (
                r#"listed("Ann"). rule r deny sh(C) if «listed(lower(C))»."#,
                r#"listed("ann"). rule r deny sh(C) if listed(lower(C))."#,
            ),
            (
                r#"bad(T) if «T == "RM"». rule r deny sh(C) if bad(lower(C))."#,
                r#"bad(T) if T == "RM". rule r deny sh(C) if bad(C)."#,
            ),
        ],
    );
}

#[test]
fn a_trigger_that_meets_its_own_condition() {
    check(
        "as soon as it opens",
        &[
            ("rule r after «beat» eventually within 5s: beat.", "rule r after beat eventually from 1ms to 5s: beat."),
            ("rule r after «ping(X)» eventually: ping(X).", "rule r after ping(X) eventually: ping(Y), Y != X."),
            ("rule r after «ping(1)» eventually: past ping(_).", "rule r after ping(1) eventually: ping(2)."),
            (
                "rule r after ping(_) | «beat» eventually: listed(_) or beat.",
                "rule r after beat, ping(_) eventually: beat.",
            ),
            (
                "rule r after «pay{to: T}» never within 1h: pay{to: T}.",
                "rule r after pay{to: T} never within 1h: pay{amount: T}.",
            ),
            (
                "alive if beat. rule r after «beat» eventually: alive.",
                "alive if beat, listed(_). rule r after beat eventually: alive.",
            ),
        ],
    );
}

#[test]
fn a_silence_that_is_only_sampled() {
    check(
        "only sampled",
        &[
            ("rule r always: «past beat within 5m».", "rule r always every 1m: past beat within 5m."),
            ("rule r never: not «last beat within 5m».", "rule r never: past beat within 5m."),
            ("rule r for listed(X) always: «past ping(X) within 5m».", "rule r always: past beat within 5 steps."),
            ("rule r always: count(«past beat within 5m») >= 2.", "rule r always: count(past beat within 5m) <= 2."),
            ("rule r never: count(«past beat within 5m») == 0.", "rule r never: ping(_), not past beat within 5m."),
        ],
    );
}

#[test]
fn a_variable_of_an_after_may_only_name_its_instance() {
    check(
        "used only once",
        &[("rule r after pay{to: «T»} eventually: ping(_).", "rule r after pay{to: T} eventually: beat.")],
    );
}

#[test]
fn a_policy_with_no_rules() {
    for (default, outcome) in [("allow", "allows every action"), ("deny", "denies every action")] {
        let found = warnings_of(DECLARATIONS, default);
        assert!(matches!(&found[..], [only] if only.message().contains(outcome)), "{found:?}");
        assert!(found[0].file().unwrap().ends_with("policy.rules"));
    }
    assert_eq!(warnings_of("event beat. action wake. on beat then do wake.", "allow"), []);
}

#[test]
fn a_constant_that_is_never_given() {
    let rows = [
        (r#"«kind(C) == "string"»"#, r#"kind(C) == "text""#),
        (r#"«kind(C) in ["text", "int"]»"#, r#"kind(C) in ["text", "number"]"#),
        ("«weekday(now) == 0», C > 1", "weekday(now) == 7, C > 1"),
        (r#"«url(C).scheme != "https:"»"#, r#"url(C).scheme != "https""#),
        (r#"«url(C).port == "80"»"#, "url(C).port in [80, null]"),
        (r#"«{hostname: "a"} = url(C)»"#, r#"{host: "a"} = url(C)"#),
        (r#"«shell.command(C, "/bin/rm", _)»"#, r#"shell.command(C, "rm", _)"#),
        (r#"shell.command(C, P, _), «P in ["rm", "git push"]»"#, r#"shell.command(C, P, _), contains(P, " ")"#),
        (r#"«shell.command(C, "rm", "-rf")»"#, r#"shell.command(C, "rm", ["-rf", _])"#),
        (r#"shell.command(C, "kill", A), «-9 in A»"#, r#"shell.command(C, "kill", A), "-9" in A"#),
        (r#"«sql.statement(C, "drop table", _)»"#, r#"sql.statement(C, "drop", "a b")"#),
        (r#"«secrets.found(C, "credit_card")»"#, r#"secrets.found(C, "card")"#),
    ];
    check_conditions("never gives", &rows);
    let rows = [
        (r#"«sql.statement(C, "DROP", _)»"#, r#"sql.statement(C, V, _), upper(V) == "DROP""#),
        (r#"sql.statement(C, _, T), «starts_with(T, "User")»"#, r#"sql.statement(C, _, T), starts_with(T, "user")"#),
    ];
    check_conditions("lower case", &rows);
}

#[test]
fn an_allow_within_a_wider_folder_or_prefix() {
    check(
        "limits nothing",
        &[
            (
                r#"rule a allow «sh(P)» if under(P, "/p/a"). rule b allow sh(P) if under(P, "/p")."#,
                r#"rule a allow sh(P) if under(P, "/pa"). rule b allow sh(P) if under(P, "/p")."#,
            ),
            (
                r#"rule a allow sh(L) if starts_with(L, "git"). rule b allow «sh(L)» if starts_with(L, "git log")."#,
                r#"rule a allow sh(L) if ends_with(L, "git"). rule b allow sh(L) if starts_with(L, "git log")."#,
            ),
        ],
    );
}
