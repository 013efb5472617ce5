//! The cells of a CSV trace, read as their declared types.

use super::{brief, outputs, replay};
use crate::support::{folder, json_lines, run, scruple};

#[test]
fn a_cell_is_read_as_its_type_with_or_without_a_header() {
    let rows = [
        ("x: text", "1.10", r#""1.10""#),
        ("x: text", "TRUE", r#""TRUE""#),
        ("x: text", "[1]", r#""[1]""#),
        ("x: text", "", r#""""#),
        ("x: number", "\"1,234.5\"", "1234.5"),
        ("x: integer", "007", "7"),
        ("x: boolean", "False", "false"),
        ("x: time", "25.02.2024 16:45", r#""2024-02-25T16:45:00Z""#),
        ("x: time", "1768204800", r#""2026-01-12T08:00:00Z""#),
        ("x: duration", "90m", r#""PT1H30M""#),
        ("x: [duration]", r#""[""1s""]""#, r#"["PT1S"]"#),
        ("x: {a: integer}", r#""{""a"": 1}""#, r#"{"a":1}"#),
        ("x", "1.10", "1.1"),
    ];
    for (declared, cell, value) in rows {
        let rules = format!("action a({declared}). action b{{{declared}}}.");
        for header in ["", "event,x\n"] {
            let expected = [format!("allowed [{value}]"), format!("allowed {{\"x\":{value}}}")];
            assert_eq!(outputs(&rules, &format!("{header}a,{cell}\nb,{cell}\n")), expected, "{declared} {header}");
        }
    }
}

#[test]
fn an_empty_cell_is_null_only_with_a_question_mark() {
    let rules = "action a(x: text, y?: text). action b{x?: number}. action c(x: number).";
    let expected = [r#"allowed ["",null]"#, "allowed {}", "denied: `x` of `c` must be a number, not null"];
    assert_eq!(outputs(rules, "a,,,,\nb,\nc,\n"), expected);
    assert_eq!(outputs(rules, "event,x,y\na\nb\nc\n"), expected);
    assert_eq!(outputs(rules, "a,x\n"), ["denied: `a` takes 2 arguments, not 1"]);
}

#[test]
fn a_misfit_denies_an_attempt_and_stops_at_anything_else() {
    let rows = [
        ("number", "12 kg"),
        ("number", "true"),
        ("integer", "1.5"),
        ("integer", "99999999999999999999"),
        ("boolean", "yes"),
        ("time", "31/02/2024"),
        ("time", "45347"),
        ("duration", "90"),
        ("[text]", "[1]"),
        ("{}", "{oops"),
    ];
    for (declared, cell) in rows {
        let rules = format!("action a(x: {declared}). event e{{x: {declared}}}. fact f(x: {declared}).");
        assert!(outputs(&rules, &format!("a,{cell}\n"))[0].starts_with("denied: `x"), "{declared}: {cell}");
        for name in ["e", "f"] {
            let ran = replay(&rules, &format!("event,other,x\n{name},1,{cell}\n"), &[]);
            let place = format!("trace:2: column 3 (\"x\") holds \"{cell}\": ");
            assert!(ran.status == Some(2) && ran.stderr.contains(&place), "{ran:?}");
        }
    }
}

#[test]
fn text_says_nothing_of_the_decimal_mark() {
    let outputs = outputs("action a(v: text, n: number).", "event;v;n\na;1.10;1.234\na;2.5;2,5\n");
    assert_eq!(outputs, [r#"allowed ["1.10",1234]"#, r#"allowed ["2.5",2.5]"#]);
}

#[test]
fn times_in_cells_share_the_zone_and_the_order_of_dates_but_not_the_clock() {
    let trace = "event,timestamp,due\na,2024-10-27 02:10,01/02/2025\na,2024-10-27 02:20,25/02/2025\na,2024-10-27 02:30,2024-10-27 02:30\n";
    let manifest = "[policy]\ndefault = \"allow\"\ntimezone = \"Europe/Rome\"";
    let dir = folder(&[
        ("policy.toml", manifest),
        ("policy.rules", "action a(timestamp: time, due: time)."),
        ("t.csv", trace),
    ]);
    let ran = run(scruple(&dir).args(["replay", ".", "t.csv", "--json"]));
    let outputs: Vec<_> = json_lines(&ran.stdout).iter().map(brief).collect();
    assert_eq!(outputs[0], r#"allowed ["2024-10-27T00:10:00Z","2025-01-31T23:00:00Z"]"#);
    assert_eq!(outputs[1], r#"allowed ["2024-10-27T00:20:00Z","2025-02-24T23:00:00Z"]"#);
    assert!(outputs[2].starts_with("denied: `due`"), "{outputs:?}");
}
