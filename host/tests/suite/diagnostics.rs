//! Each mistake in a policy gets one diagnostic: its message, the text that it underlines, and its hint.

use std::fs;

use scruple::{Diagnostic, Policy};

use crate::support::{folder, root};

/// Line 1 of every policy here.
const DECLARATIONS: &str = "event ping(id). event pong(id). action pay(amount). action refund{order, note?}. \
                            fact goal(name). fact ready(name). const limit = 5.";

/// Rules with «» around the text to underline, then the message, then a part of the hint.
type Row = (&'static str, &'static str, &'static str);

const NAMES: &[Row] = &[
    ("rule r deny «pya»(_).", "`pya` is not declared", "did you mean `pay`?"),
    ("rule r always: «gaol»(_).", "`gaol` is not declared", "did you mean `goal`?"),
    ("rule r never: past «explosion».", "`explosion` is not declared", "`event explosion(…).`"),
    ("on ping(_) then do «launch».", "`launch` is not declared", "`action launch(…).`"),
    ("on ping(X) then assert «raedy»(X).", "`raedy` is not declared", "did you mean `ready`?"),
    ("«weather»(\"fine\").", "`weather` is not declared", "`fact weather(…).`"),
    ("rule r deny pay(N) if N > «limt».", "the constant `limt` is not declared", "did you mean `limit`?"),
    ("goal(«clean»).", "the constant `clean` is not declared", "text goes in quotes"),
    ("rule r deny pay(N) if «lwoer»(N) == \"a\".", "there is no function `lwoer`", "did you mean `lower`?"),
    ("rule r deny refund{«ordre»: 1}.", "`refund` has no field `ordre`", "did you mean `order`?"),
    ("rule r deny refund{«x»: 1}.", "`refund` has no field `x`", "order, note"),
    ("rule r deny Act if Act.«nmae» == \"a\".", "an action or event has no field `nmae`", "did you mean `name`?"),
    ("on ping(_) then do «refund{note: 1}».", "`refund` needs the field `order`", "`order?`"),
    ("rule r never: past «goal»(_).", "`goal` is a fact, not an event", "without `past` or `last`"),
    ("on ping(X) then assert «pong»(X).", "`pong` is an event, not a fact", "only facts are stored"),
    ("rule r deny pay(N) if «ethics».bad(N).", "there is no plugin `ethics`", "[plugins.ethics]"),
    ("rule r deny pay(1). rule «r» deny pay(2).", "the rule `r` is repeated", ":2; rename or remove one"),
    ("fact «ping».", "the name `ping` is repeated", ":1; rename or remove one"),
    ("const «limit» = 6.", "the constant `limit` is repeated", ":1; rename or remove one"),
    ("event «denied».", "`denied` is built in", "choose another name"),
];

const ARGUMENT_COUNTS: &[Row] = &[
    ("rule r deny «pay(1, 2)».", "`pay` takes 1 argument, not 2", "`pay(amount)`"),
    ("rule r always: «goal».", "`goal` takes 1 argument, not 0", "`goal(name)`"),
    ("on ping(_) then do «pay».", "`pay` takes 1 argument, not 0", "`pay(amount)`"),
    ("rule r deny «refund(1, 2)».", "`refund` takes 1 argument, not 2", "write `refund{order: X}`"),
    ("p(X) if goal(X). rule r always: «p(1, 2)».", "`p` takes 1 argument, not 2", "its clauses"),
    ("rule r deny pay(N) if «len(N, 1)» > 0.", "`len` takes 1 argument, not 2", "`len(X)`"),
    ("rule r deny pay(N) if «contains(N)».", "`contains` takes 2 arguments, not 1", "`contains(Text, Part)`"),
];

const UNBOUND: &str = "the variable `X` is not bound here";

const VARIABLES: &[Row] = &[
    ("rule r deny pay(N) if N > «X».", UNBOUND, "bind it in a pattern or an earlier literal"),
    ("rule r always: «X» > 1, goal(X).", UNBOUND, "an earlier literal"),
    ("rule r always: not goal(X), «X» > 1.", UNBOUND, "what `not` or an aggregate binds stays inside it"),
    ("rule r always: count(goal(X)) > 0, «X» > 1.", UNBOUND, "stays inside it"),
    ("rule r never: goal(X) repair do pay(«X»).", UNBOUND, "bind it"),
    ("rule r after ping(_), pong(X)* eventually: «X» > 1.", UNBOUND, "bind it"),
    ("rule r deny pay(1) because \"{«X»}\".", UNBOUND, "bind it"),
    ("on ping(Y) then do pay(«X») if goal(X) or ready(Y).", UNBOUND, "only some branches"),
    ("rule r deny pay(Sum) if «Smu» > 1.", "the variable `Smu` is not bound here", "did you mean `Sum`?"),
    ("on ping(_X) then do pay(«_X»).", "a wildcard has no value", "only match"),
    ("big(N) if N > 9. rule r always: «big(X)», goal(X).", "this call of `big` leaves `N` unbound", "its caller"),
];

const NESTED: &str = "temporal operators cannot be nested";
const OR_IN_AGGREGATE: &str = "`or` cannot stand directly inside an aggregate";
const CIRCULAR: &str = "`p` depends on itself through `not` or an aggregate";

const CONDITIONS: &[Row] = &[
    ("rule r always: «eventually» goal(1).", NESTED, "a rule of its own"),
    ("rule r always: goal(1), «never»: ready(1).", NESTED, "a rule of its own"),
    ("rule r never: «always» within 5s: goal(1).", NESTED, "a rule of its own"),
    ("rule r deny pay(_) if «eventually»(goal(1)).", NESTED, "a rule of its own"),
    ("on ping(Y) if goal(X) or ready(Y) then do pay(«X»).", UNBOUND, "every branch of an `or`"),
    ("rule r deny pay(_) if «eventually» goal(1).", NESTED, "a rule of its own"),
    ("rule r always: count(«goal(_) or ready(_)») > 1.", OR_IN_AGGREGATE, "derived predicate"),
    ("rule r always: sum(X for «goal(X) or ready(X)») > 1.", OR_IN_AGGREGATE, "derived predicate"),
    ("p(X) if goal(X), not «p»(X).", CIRCULAR, "does not call back"),
    ("p(X) if X = count(«p»(_)).", CIRCULAR, "does not call back"),
    ("p(X) if goal(X), not «q»(X). q(X) if p(X).", CIRCULAR, "does not call back"),
];

const NO_UNIT: &str = "this bound has no unit";
const MIXED: &str = "steps and durations are mixed";
const BACKWARDS: &str = "this interval ends before it starts";

const TIME: &[Row] = &[
    ("rule r eventually within «10»: goal(1).", NO_UNIT, "`10s`"),
    ("rule r always from «1» to 5s: goal(1).", NO_UNIT, "`3 steps`"),
    ("rule r always every «limit»: goal(1).", NO_UNIT, "`10s`"),
    ("rule r after ping(_) at T always to «T + 5»: goal(1).", NO_UNIT, "`10s`"),
    ("rule r never: past ping(_) within «10».", NO_UNIT, "`10s`"),
    ("rule r after ping(_), pong(_) within «10» always: goal(1).", NO_UNIT, "`10s`"),
    ("rule r never: goal(1) repair block pay(_) for «10».", NO_UNIT, "`10s`"),
    ("rule r always from 1s to «5 steps»: goal(1).", MIXED, "one of the two"),
    ("rule r always within 9 steps every «1s»: goal(1).", MIXED, "one of the two"),
    ("rule r always within «1s + 2 steps»: goal(1).", MIXED, "one of the two"),
    ("rule r always from «1m to 5s»: goal(1).", BACKWARDS, "`to` must be the larger"),
    ("rule r always from «3 steps to 2 steps»: goal(1).", BACKWARDS, "`to` must be the larger"),
    ("rule r always from «time(9) to time(8)»: goal(1).", BACKWARDS, "`to` must be the larger"),
    ("rule r always every «0s»: goal(1).", "this length must be more than zero", "positive"),
    ("rule r always within «5min»: goal(1).", "unknown unit `min`", "`m`"),
    ("rule r always daily «25:00» to 09:00: goal(1).", "there is no such time of day", "HH:MM"),
    (
        "rule r after ping(_) always «daily 08:00 to 09:00»: goal(1).",
        "`daily` does not combine with `after`",
        "`within`",
    ),
    ("rule r never every «1s»: ping(_).", "`every` cannot sample a condition with a present event", "`last`"),
    (
        "p if ping(_). rule r never every «1s»: p.",
        "`every` cannot sample a condition with a present event",
        "remove `every`",
    ),
    ("rule r for «ping(X)» always: goal(X).", "`for` cannot read a present event", "`after`"),
    ("rule r for «goal(X), now > X» always: ready(X).", "`for` cannot read the clock", "into the condition"),
    ("rule r for «past ping(X) within 1m» always: ready(X).", "`for` cannot read the clock", "into the condition"),
    ("p(X) if goal(X), now > X. rule r for «p(X)» always: ready(X).", "`for` cannot read the clock", "`now`"),
    ("rule r after «ping(_)*» always: goal(1).", "nothing in this sequence has to occur", "write `+`"),
];

const ENDLESS_BLOCK: &str = "this `block` needs a `for`";

const BLOCKS: &[Row] = &[
    ("on ping(_) then «block pay(_) for 1s».", "a reaction cannot `block`", "`deny` rule"),
    ("rule r eventually within 1s: goal(1) on violated «block pay(_)».", ENDLESS_BLOCK, "`for 30s`"),
    ("rule r never: ping(_) repair «block pay(_)».", ENDLESS_BLOCK, "`for 30s`"),
    ("rule r always: goal(1) unless ping(_) on broken «block pay(_)».", ENDLESS_BLOCK, "`for 30s`"),
    ("rule r always: goal(1) unless ping(_) prevent «block pay(_)».", ENDLESS_BLOCK, "`for 30s`"),
];

const SYNTAX: &[Row] = &[
    ("rule r deny pay(N) if N > 1 «and» N < 9.", "expected `.`, found `and`", "joined with `,`"),
    ("rule r always «goal»(1).", "expected `:`, found `goal`", "a colon goes before the condition"),
    ("goal(«'»a').", "unexpected character `'`", "double quotes"),
    ("«/»/ a note", "expected a name, found `/`", "comments start with `#`"),
    ("rule r deny pay(N) if N > 1,000«.»", "expected a comparison, `=` or `in`, found `.`", "`1_000`"),
    ("goal(«\"»a).", "this text is not closed", "on the same line"),
];

const WARNINGS: &[Row] = &[
    ("rule r deny pay(«Amount»).", "the variable `Amount` is used only once", "`_Amount`"),
    ("rule r deny pay(Sum) if Sum > 1, goal(«Smu»).", "the variable `Smu` is used only once", "did you mean `Sum`?"),
    ("rule r always: «goal(G)», ready(G).", "this holds as long as some `goal(G)` passes", "`for goal(G) always: …`"),
    ("rule r deny «ping(1)».", "`ping` is declared as an event, and events do not pass the gate", "`action`"),
    ("rule r deny pay(_) if «ping(_)».", "no event is present while an attempt is at the gate", "`past` or `last`"),
];

const PLUGINS: &[Row] = &[
    ("rule r deny pay(N) if «suport».has_card_number(N).", "there is no plugin `suport`", "did you mean `support`?"),
    (
        "rule r deny pay(N) if support.«refundible»(N, 1).",
        "the plugin `support` has no function `refundible`",
        "did you mean `refundable`?",
    ),
    ("rule r deny pay(N) if support.«refundable(N)».", "`refundable` takes 2 arguments, not 1", "1 in"),
    ("rule r always: support.has_card_number(«X»).", UNBOUND, "bind it"),
    ("rule r always: support.«hand_over».", "`support.hand_over` is a repair", "after `run`"),
    ("on ping(X) then run support.«has_card_number»(X).", "`support.has_card_number` is not a repair", "conditions"),
    ("on ping(_) then swap support to «\"bold\"».", "the plugin `support` has no variant `bold`", "variants"),
];

fn diagnostics_of(loaded: Result<Policy, scruple::PolicyError>) -> Vec<Diagnostic> {
    loaded.map_or_else(|error| error.diagnostics().to_vec(), |policy| policy.warnings().to_vec())
}

fn parse(rules: &str) -> Vec<Diagnostic> {
    diagnostics_of(Policy::parse(rules))
}

fn source(marked: &str) -> String {
    format!("{DECLARATIONS}\n{}\n", marked.replace(['«', '»'], ""))
}

fn is_as_stated(diagnostic: &Diagnostic, (marked, message, hint): Row, line: usize) -> bool {
    let (before, rest) = marked.split_once('«').unwrap();
    let place = format!(":{line}:{}\n", before.chars().count() + 1);
    diagnostic.message() == message
        && diagnostic.underlined() == rest.split('»').next()
        && diagnostic.render(false).contains(&place)
        && diagnostic.hint().is_some_and(|given| given.contains(hint))
}

/// Each row, alone in a policy, gives its diagnostic and no other.
fn check(rows: &[Row], is_error: bool) {
    let mut failures = String::new();
    for &row in rows {
        let found = parse(&source(row.0));
        if !matches!(&found[..], [only] if only.is_error() == is_error && is_as_stated(only, row, 2)) {
            failures += &format!("\nwanted {row:?}, got {} diagnostics\n", found.len());
            failures.extend(found.iter().map(|diagnostic| diagnostic.render(false) + "\n"));
        }
    }
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn refusals() {
    check(&[NAMES, ARGUMENT_COUNTS, VARIABLES, CONDITIONS, TIME, BLOCKS, SYNTAX].concat(), true);
}

#[test]
fn warnings() {
    check(WARNINGS, false);
}

/// The rows, one to a line, give their diagnostics in one run and in order.
fn check_together(rows: &[Row], load: impl FnOnce(&str) -> Vec<Diagnostic>) {
    let rows: Vec<_> = (rows.iter().zip('a'..='z'))
        .map(|(row, letter)| (row.0.replace("rule r", &format!("rule {letter}")), *row))
        .collect();
    let found = load(&source(&rows.iter().map(|(rules, _)| rules.as_str()).collect::<Vec<_>>().join("\n")));
    assert_eq!(found.len(), rows.len(), "{:#?}", found.iter().map(ToString::to_string).collect::<Vec<_>>());
    for ((diagnostic, (_, row)), line) in found.iter().zip(rows).zip(2..) {
        assert!(is_as_stated(diagnostic, row, line), "wanted {row:?}, got\n{}", diagnostic.render(false));
    }
}

#[test]
fn one_run_reports_mistakes_of_every_sort() {
    let sorts = [SYNTAX, NAMES, WARNINGS, CONDITIONS, ARGUMENT_COUNTS, VARIABLES, TIME, BLOCKS];
    check_together(&sorts.map(|rows| rows[0]), parse);
}

#[test]
fn calls_are_checked_against_what_the_plugin_describes() {
    check_together(PLUGINS, |rules| {
        let manifest = "[plugins.support]\npath = \"support.wasm\"\n\
                        settings = { refund_cap = 1, cautious_refund_cap = 1 }\n";
        let folder = folder(&[("policy.toml", manifest), ("main.rules", rules)]);
        fs::copy(root().join("policies/customer-service/support.wasm"), folder.path().join("support.wasm")).unwrap();
        diagnostics_of(Policy::load(folder.path()))
    });
}

#[test]
fn a_diagnostic_names_the_file_that_it_is_in() {
    let folder = folder(&[
        ("policy.toml", "[policy]\nname = \"two\"\n"),
        ("a.rules", "action pay.\nrule r deny pay.\n"),
        ("b.rules", "\n\nrule r allow pay.\n"),
    ]);
    let found = diagnostics_of(Policy::load(folder.path()));
    assert_eq!(found.len(), 1);
    assert!(found[0].to_string().ends_with("b.rules:3: the rule `r` is repeated"), "{}", found[0]);
    assert!(found[0].hint().unwrap().contains("a.rules:2"));
}

#[test]
fn near_misses_are_left_alone() {
    for rules in [
        "rule r deny pay(_Amount).",
        "rule r deny pay(N) because \"{N}\".",
        "rule r for goal(G) always: ready(G).",
        "rule r never: goal(G), ready(G).",
        "rule r always from 5s to 5s: goal(1).",
        "rule r always daily 22:00 to 06:00: goal(1).",
        "rule r never every 1s: last ping(_).",
        "rule r for past ping(X) within 3 steps always: ready(X).",
        "rule r after ping(X) for past pong(X) within 1m always: ready(X).",
        "rule r never: goal(1) repair block pay(_).",
        "big(N) if N > 9. rule r deny pay(X) if big(X).",
        "p(X) if goal(X) or ready(X). rule r always: count(p(_)) > 1.",
        "p(X) if goal(X). p(X) if p(Y), X = Y, not ready(X). rule r never: p(1).",
        "action block. action count. action run. rule r deny block if past count, past run.",
        "event `ER Triage`. fact always. rule r never: `ER Triage`, always.",
    ] {
        assert_eq!(parse(&source(rules)).iter().map(ToString::to_string).collect::<Vec<_>>(), [""; 0], "{rules}");
    }
}
