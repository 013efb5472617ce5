//! `scruple diff --state`, and the preview behind it.

use std::fs;

use scruple::StateFile;
use serde_json::json;

use super::{Host, brief, load};
use crate::support::{json_lines, run, scruple};

const RULES: &str = "event ban(user). event a(x). event b(x). action go(x). fact f(x -> n). fact g(x).
    rule banned deny go(U) if past ban(U) or past a(U) within 1h or f(U, _) or g(U).
    rule due after a(X) eventually within 10m: b(X) on violated do go(0).
    rule chain after a(X), b(X) never: g(X).
    rule pause after ban(U) never: U > 0 repair block go(U) for 1d.";

fn host() -> Host {
    let mut host = Host::new(RULES);
    for input in ["event ban 1", "event a 2", "assert f 3, 4", "assert g 5"] {
        host.at(0, input);
    }
    host.at(300, "event a 6");
    host
}

#[test]
fn a_preview_counts_what_the_reload_then_does_and_changes_nothing() {
    let host = host();
    let rules = RULES.replace("-> n", "-> n, m").replace("f(U, _)", "f(U, _, _)").replace("1h", "1m");
    let rules = rules.replace("10m", "2m");
    let policy = load("", &rules[..rules.find("rule pause").unwrap()]);
    let preview = StateFile::open(host.files.path().join("state.db")).unwrap().preview(&policy).unwrap();
    let rows: Vec<_> =
        preview.rows.iter().map(|r| format!("{} {} {} {} {}", r.state, r.name, r.kept, r.moved, r.dropped)).collect();
    let expected = [
        "facts f 0 1 0",
        "facts g 1 0 0",
        "history a 1 0 1",
        "history ban 1 0 0",
        "instances due 0 2 0",
        "instances pause 0 0 1",
        "matches chain 2 0 0",
        "blocks pause 0 0 1",
    ];
    assert_eq!(rows, expected);
    assert_eq!(brief(&preview.outputs, 300), ["lapsed pause U=1", "lapsed pause", "violated due X=2", "do due"]);
    assert_eq!(host.engine().owed(0).unwrap(), []);

    let reload = host.engine().reload(policy).unwrap();
    assert_eq!(brief(&reload.outputs, 300), brief(&preview.outputs, 300));
    assert_eq!([reload.changed, reload.removed, reload.notes], [preview.changed, preview.removed, preview.notes]);
}

#[test]
fn the_command_says_by_its_status_whether_anything_is_lost() {
    let host = host();
    let diff = |rules: &str, args: &[&str]| {
        fs::write(host.files.path().join("new.rules"), rules).unwrap();
        run(scruple(&host.files).arg("diff").args(args))
    };
    let args = ["--state", "state.db", "new.rules"];
    let longer = diff(&RULES.replace("10m", "15m"), &args);
    assert!(longer.status == Some(0) && longer.stdout.ends_with("1 agent: 9 kept, 2 moved, 0 dropped\n"), "{longer:?}");
    assert_eq!(diff(&RULES.replace("1h", "1m"), &args).status, Some(1));

    let keyed = RULES.replace("g(x)", "g(x, y)").replace("g(U)", "g(U, _)").replace("g(X)", "g(X, _)");
    let refused = diff(&keyed, &["--json", "--state", "state.db", "new.rules"]);
    let line = &json_lines(&refused.stdout)[0];
    assert_eq!((refused.status, &line["obstacles"]), (Some(1), &json!(1)));
    let error = host.engine().reload(scruple::Policy::load(host.files.path().join("new.rules")).unwrap()).unwrap_err();
    assert!(error.to_string().ends_with(line["refusals"][0].as_str().unwrap()), "{error} {line}");

    for args in [
        &["--state", "missing.db", "new.rules"][..],
        &["--state", "state.db", "new.rules", "new.rules"],
        &["--state", "state.db", "new.rules", "--close"],
        &["--state", "state.db", "new.rules", "--sort"],
        &["new.rules", "new.rules"],
    ] {
        assert_eq!(diff(RULES, args).status, Some(2), "{args:?}");
    }
    assert!(!host.files.path().join("missing.db").exists());
}

#[test]
fn a_preview_holds_the_first_refusals_and_outputs_and_counts_the_rest() {
    let host = Host::new("event a(x, y). rule r after a(X, _) eventually: X == 0.");
    for agent in 0..101 {
        host.engine().submit(scruple::Input::event("a", [1, 2]).agent(agent.to_string())).unwrap();
    }
    let policy = load("", "event a(x, y). rule r after a(X, Y) eventually: X == Y.");
    let preview = StateFile::open(host.files.path().join("state.db")).unwrap().preview(&policy).unwrap();
    assert_eq!([preview.obstacles, preview.refusals.len()], [101, 10]);
    assert_eq!([preview.output_counts[&scruple::Kind::Lapsed], preview.outputs.len()], [101, 100]);
}
