//! How the commands say warnings, and what `--strict` makes of them.

use crate::support::{folder, run, scruple};

const SCENARIO: &str = "[[scenario]]\nname = \"s\"\nsteps = [{ attempt = \"pay\", args = [9], expect = \"denied\" }]";

#[test]
fn strict_makes_a_warning_exit_status_2() {
    let home = folder(&[
        ("good.rules", "action pay(amount). rule cap deny pay(A) if A > 5."),
        ("bad.rules", "action pay(amount). rule cap deny pay(A)."),
        ("good.test.toml", SCENARIO),
        ("bad.test.toml", SCENARIO),
        ("trace.jsonl", r#"{"attempt": "pay", "args": [9]}"#),
    ]);
    for (command, more, status) in [("check", None, 0), ("replay", Some("trace.jsonl"), 1), ("test", None, 0)] {
        let ran = |policy: &str, flag: Option<&str>| run(scruple(&home).args([command, policy]).args(more).args(flag));
        assert_eq!(ran("good.rules", Some("--strict")).status, Some(status));
        let lenient = ran("bad.rules", None);
        let strict = ran("bad.rules", Some("--strict"));
        assert_eq!((lenient.status, strict.status), (Some(status), Some(2)));
        assert_eq!(strict.stdout, lenient.stdout);
        assert!(
            strict.stderr.starts_with("warning") && strict.stderr.ends_with("1 warning, and `--strict` allows none\n")
        );
    }
}
