//! What `check` refuses or warns of by declared types, and what it must let be.

use std::fmt::Write;

use scruple::{Diagnostic, Policy};

use crate::support::{entries, folder, read};

/// Line 1 of every policy here.
const DECLARATIONS: &str = "action pay{amount: number, to: text, note?: text, tip?: number, cc?: [text], \
    address?: {city: text, zip?: integer}, extra}. event login(user: text, at: time). event wait(length: duration). \
    event raw(x). action remind(at: time). action ship{to: {city: text}, tags?: [text]}. fact booked(at: time). \
    fact limit(user: text -> cap: integer). fact edge(a: text, b: text). fact loose(x). const unset = null. const five = 5.";

/// Rules with «» around the text to underline, and a part of the message or the hint.
type Row = (&'static str, &'static str);

const ERRORS: &[Row] = &[
    // Terms.
    (r#"rule r deny pay{amount: «"5"»}."#, "`\"5\"` is text, but `amount` of `pay` is a number, so they never match"),
    (
        r#"rule r deny pay{amount: «"5"»}."#,
        "write `5`, without quotes; `amount` of `pay` is declared as `number` at policy.rules:1",
    ),
    ("rule r deny pay{to: «five»}.", "write `\"5\"`, in quotes"),
    ("rule r deny pay{to: «null»}.", "declare it with `?`"),
    ("rule r never: limit(_, «1.5»).", "is a number with a fraction, but `cap` of `limit` is a whole number"),
    (r#"rule r never: past login(_, «"2026-01-12T08:00:00Z"»)."#, "`time(…)`"),
    (r#"rule r never: wait(«"5m"»)."#, "no quotes"),
    ("rule r deny pay{cc: [«1»]}.", "`cc[…]` of `pay` is text"),
    (r#"rule r deny pay{cc: «"ann"»}."#, "test an item with `in`"),
    ("rule r deny pay{to: «{a: 1}»}.", "is a record, but"),
    ("rule r deny pay{address: {city: «1»}}.", "`address.city` of `pay`"),
    (r#"rule r deny pay{address: {«cty»: "Rome"}}."#, "did you mean `city`?"),
    ("rule r deny pay{amount: A} if limit(«A», _).", "`user` of `limit` is declared as `text`"),
    ("rule r deny pay{amount: A} if not past login(«A», _).", "never match"),
    ("rule r deny pay{amount: A} if past raw(_) since login(«A», _).", "never match"),
    ("rule r deny pay{note: N, tip: «N»}.", "is text or null"),
    ("rule r deny pay{extra: X} if limit(X, _), booked(«X»).", "`X` is text"),
    // Comparisons.
    ("rule r deny pay{to: T} if «T == 5».", "never equal"),
    ("rule r deny pay{to: T} if «T != 5».", "always differ"),
    (r#"rule r deny pay{amount: A} if «A > "100"»."#, "cannot be compared"),
    ("rule r deny pay{cc: C} if «C == [1]».", "an item of `C` is text"),
    ("rule r deny pay(P) if X = P.address, «X.zip == 1.5».", "a whole number"),
    ("rule r never: past login(_, _) at T, «T > 5».", "`time(…)`"),
    ("rule r never: login(_, T), «now - T > 60».", "with its unit"),
    (r#"rule r never: «count(limit(_, _)) > "3"»."#, "without quotes"),
    ("rule r deny pay{to: T, note: N} if (X = T or X = N), «X > 1».", "`X` is text or null"),
    ("rule r ask pay{to: T} if «T > 100».", "read the text with `number(…)`"),
    // Expressions.
    ("rule r deny pay{to: T} if «T + 1» > 2.", "`number(…)`"),
    (r#"rule r deny pay{to: T} if «T + "x"» == "ax"."#, "`text(A, B)`"),
    ("rule r never: login(_, T), «T + 5» > now.", "with its unit"),
    ("rule r never: login(_, T), «T % 2» == 0.", "cannot work"),
    ("rule r deny pay{to: T} if -«T» > 2.", "`-` takes a number or a duration"),
    ("rule r deny pay{to: T} if «T.name» == 1.", "`.name` needs a record"),
    ("rule r deny pay{amount: A} if «A»[0] == 1.", "a list or a record"),
    (r#"rule r deny pay{cc: C} if C[«"a"»] == "b"."#, "an index of a list is a number"),
    ("rule r deny pay{cc: C} if «C[0] == 1».", "never equal"),
    ("rule r deny pay(P) if P.«amuont» > 1.", "did you mean `amount`?"),
    (r#"rule r deny pay{amount: A} if lower(«A») == "a"."#, "`lower` takes text"),
    (r#"rule r deny pay{cc: C} if starts_with(«C», "a")."#, "`Text` of `starts_with(Text, Part)` must be text"),
    ("rule r deny pay{cc: C} if contains(C, «5»).", "`contains` never holds"),
    ("rule r deny pay{to: T} if hour(«T») > 5.", "`time(…)`"),
    (r#"rule r deny pay{to: T} if «len(T) == "3"»."#, "never equal"),
    (r#"rule r deny pay{to: T} if P in split(T, ","), «P > 1»."#, "cannot be compared"),
    (r#"rule r deny pay{to: T} if «url(T).port == "443"»."#, "without quotes"),
    (r#"rule r deny pay(P) if «get(P, "note", "") > 1»."#, "is text, but"),
    (r#"rule r deny pay{to: T} if "a" in «T»."#, "`in` takes a list or a record"),
    ("rule r deny pay{cc: C} if «5 in C».", "an item of `C` is text"),
    ("rule r deny pay{to: T} if «T in [1, 2]».", "never match"),
    ("rule r deny pay{address: A} if «1 in A».", "a field name of `A`"),
    ("rule r never: sum(«T» for past pay{to: T}) > 1.", "`sum` takes"),
    ("rule r never: «max(T for past login(_, T)) > 1».", "is a time"),
    ("rule r never: «1 in set(U for limit(U, _))».", "never match"),
    (r#"rule r deny pay{amount: A} because "{lower(«A»)}"."#, "`lower` takes text"),
    // Derived predicates.
    ("p(X) if limit(X, _), «X > 1».", "cannot be compared"),
    ("p(X) if limit(X, _). rule r never: p(«5»).", "argument 1 of `p` is text"),
    ("p(X) if limit(X, _), «X > 1». rule r deny pay{to: T} if p(T).", "cannot be compared"),
    (
        "big(N) if N > 100. rule r deny pay{to: T} if «big(T)».",
        "`big` can never hold for these arguments: at policy.rules:2, `N` is text",
    ),
    ("big(N) if N > 100. p(N) if big(N). rule r deny pay{to: T} if «p(T)».", "`N` is text"),
    ("twice(N, N * 2) if N > 0. rule r deny pay{amount: A} if twice(A, B), limit(«B», _).", "`B` is a number"),
    ("p(X, Y) if edge(X, Y). p(X, Y) if edge(X, Z), p(Z, Y). rule r never: p(_, Y), «Y > 1».", "`Y` is text"),
    // Temporal rules.
    ("rule r after login(U, _), pay{amount: «U»} always: loose(1).", "never match"),
    ("rule r after prefix login(U, _), pay{amount: «U»} always: loose(1).", "never match"),
    ("rule r after login(U, _) | pay{to: U} eventually: booked(«U»).", "never match"),
    ("rule r after login(U, _) always: loose(1) unless wait(«U»).", "never match"),
    ("rule r after login(U, _) always: loose(1) expecting wait(«U»).", "never match"),
    ("rule r for limit(U, C) always: «U < C».", "cannot be compared"),
    ("rule r after pay{amount: A} eventually within «A»: loose(1).", "`N * 1s`"),
    ("rule r after wait(L) always from L to «3 steps»: loose(1).", "in steps or in time"),
    ("rule r after login(_, T) always every «T»: loose(1).", "a length is a duration or a step count"),
    ("rule r deny pay{amount: A} if past raw(_) within «A».", "a length is"),
    // Effects.
    ("on login(U, _) then assert limit(U, «U»).", "so it never fits"),
    ("on raw(_) then do pay{amount: «\"5\"», to: \"a\", extra: 1}.", "without quotes"),
    (r#"on raw(_) then do remind(«"soon"»)."#, "must be an RFC 3339 time"),
    ("on raw(_) then do remind(«5»).", "`time(…)`"),
    ("on raw(_) then do ship{to: «{}»}.", "`to` of `ship` needs the field `city`"),
    ("on pay{amount: A} then do ship{to: {city: \"a\"}, tags: [\"b\", «A»]}.", "never fits"),
    ("on raw(_) if T = [1] then do ship{to: {city: \"a\"}, tags: «T»}.", "an item of `T`"),
    ("on pay{amount: A} then retract limit(«A»).", "never fits"),
    (r#"on raw(_) then retract booked(«"soon"»)."#, "must be an RFC 3339 time"),
    ("on raw(_) then assert loose(U) if limit(U, _) minimizing «U * 2».", "cannot work"),
    ("rule r for limit(U, _) never: loose(1) repair block pay{amount: «U»}.", "never match"),
    ("rule r for limit(_, C) never: loose(1) repair block pay(_) for «C».", "a length is"),
    (r#"rule r rewrite pay{amount: A} to {amount: «"100"»} if A > 100."#, "never fits"),
    ("rule r rewrite login(_, T) to {user: «T»}.", "`user` of `login` is text"),
    // Declarations.
    ("event e(a: «string»).", "write `text`"),
    ("event e(a: «numbr»).", "did you mean `number`?"),
    ("event e{a: text«?»}.", "the `?` goes after the name"),
    ("event e(a: {b, «b»}).", "is repeated"),
    (r#"«limit("ann", "5")»."#, "must be a whole number"),
];

const WARNINGS: &[Row] = &[
    ("on raw(X) if booked(«X») then assert loose(1).", "text in `X` never equals one"),
    ("rule r deny pay{extra: X} if past wait(L), «X.length == L».", "declare that argument as `duration`"),
    (r#"rule r deny pay{amount: A} if A in [200, «"404"»]."#, "this item never matches"),
    (r#"rule r deny pay{address: A} if get(A, «"cty"», "") == "Rome"."#, "did you mean `city`?"),
    ("new(X) if not limit(X, _). rule r deny pay{amount: A} if «new(A)».", "`new` has a fault for these arguments"),
];

const CORRECT: &[&str] = &[
    "rule r deny pay{amount: 5, note: null, cc: [], extra: [1]}.",
    "rule r never: limit(_, 2.0), limit(_, C), C < 1.5, C / 2 == 0.5.",
    r#"rule r deny pay{note: N, to: T} if N != null, T != null, lower(N) in ["a", null]."#,
    r#"rule r deny pay{extra: X} if X > 1 or lower(X) == "a" or X.a[0] == now or 1 in X."#,
    r#"rule r deny pay{to: T, amount: A} if (X = T or X = A), (X == 1 or X == "a")."#,
    "rule r deny pay{to: T} if (limit(T, X) or loose(T)), booked(X).",
    "rule r deny pay{extra: X} if not limit(X, _), count(edge(X, _)) == 0, X > 1.",
    "rule r deny pay{amount: A} if unset != null, A > unset.",
    r#"rule r deny pay{address: A} if A.country == 1, A["zip"] == 1."#,
    "rule r never: login(_, T), wait(L), T + L * 2 > now, (now - T) / L > 1.5, sum(D for past wait(D)) > 1h.",
    r#"rule r deny Act if Act.name == "pay", limit(Act.args.to, C), Act.args.amount > C."#,
    r#"blank(X) if X == "". blank(X) if X == 0. rule r deny pay{to: T, amount: A} if blank(T), blank(A)."#,
    r#"blank(X) if X in [null, ""]. rule r deny pay{tip: T} if blank(T)."#,
    r#"given(X) if X != "", not X == [], (X == 1 or X == "a"). rule r deny pay{amount: A} if given(A)."#,
    "size(X, len(X)) if kind(X) == \"text\". size(X, X) if kind(X) == \"number\". rule r deny pay{amount: A} if size(A, S), S > 1.",
    "p(X) if limit(X, _). p([X]) if p(X), len(X) < 3. p(1). rule r never: p([[[Y]]]), Y > 1.",
    "p(X) if p(X). rule r deny pay{to: T} if p(T).",
    "city({city: C}, C) if C != \"\". rule r deny pay{address: A} if city(A, _), A.zip > 1.",
    "rule r after login(U, _) | pay{amount: U} eventually: U == 1.",
    "rule r after raw(_), login(U, _)*, pay{amount: U} always: loose(1).",
    "rule r after login(_, T), wait(L) eventually from L to T: loose(1).",
    r#"on login(U, T) then do remind(T); do remind(U); do remind("2026-01-12T08:00:00Z"); retract booked(U)."#,
    "on pay{address: A, cc: C, amount: N, to: T} then do ship{to: A, tags: C}; assert limit(T, N).",
    "on raw(X) then assert booked(X); retract booked(X); retract limit(_, 1).",
    "rule r rewrite pay{amount: A} to {amount: 100, note: null} if A > 100.",
    // No type has a part in these, and policies were released without the check.
    r#"rule r never: raw(X), lower(X) > 1, len(X) + "a" == 1, past raw(_) at T, T == 1."#,
];

fn diagnostics(rules: &str) -> Vec<Diagnostic> {
    let dir = folder(&[("policy.rules", format!("{DECLARATIONS}\n{rules}"))]);
    match Policy::load(dir.path().join("policy.rules")) {
        Ok(policy) => policy.warnings().to_vec(),
        Err(error) => error.diagnostics().iter().filter(|found| found.is_error()).cloned().collect(),
    }
}

fn check_rows(rows: &[Row], is_error: bool) {
    let mut wrong = String::new();
    for (marked, part) in rows {
        let found = diagnostics(&marked.replace(['«', '»'], ""));
        let is_right = matches!(&found[..], [one] if one.is_error() == is_error
            && one.underlined() == marked.split(['«', '»']).nth(1)
            && format!("{} {}", one.message(), one.hint().unwrap()).contains(part));
        if !is_right {
            let found: Vec<_> = found.iter().map(|one| (one.underlined(), one.message(), one.hint())).collect();
            writeln!(wrong, "{marked} gave {found:?}").unwrap();
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn what_can_never_hold_gets_one_error() {
    check_rows(ERRORS, true);
}

#[test]
fn what_can_hardly_be_meant_gets_one_warning() {
    check_rows(WARNINGS, false);
}

#[test]
fn what_can_hold_gets_nothing() {
    let found =
        CORRECT.iter().flat_map(|rules| diagnostics(rules).into_iter().map(move |one| format!("{rules} gave {one}\n")));
    let found: String = found.collect();
    assert!(found.is_empty(), "{found}");
}

/// Each of these would take longer than anyone waits, if it were followed to its end.
#[test]
fn policies_that_double_at_each_step_are_checked_all_the_same() {
    let calls: String = (0..200).map(|n| format!("p{n}(X) if p{0}(X), p{0}(X).\n", n + 1)).collect();
    let values: String = (0..200).map(|n| format!(", X{} = {{a: X{n}, b: [X{n}]}}", n + 1)).collect();
    let answers: String =
        (0..200).map(|n| format!("q{n}({{a: X, b: X}}) if q{0}(X) or q{0}({{a: X}}).\n", n + 1)).collect();
    let rules = format!(
        "{calls} p200(X) if loose(X). {answers} q200(X) if limit(X, _) or loose(X).
        rule a deny pay{{to: T}} if p0(T), q0(T).
        rule b deny pay{{to: X0}} if loose(1){values}, X200 == X200.
        rule c deny pay{{to: 1}}."
    );
    let found = diagnostics(&rules);
    assert_eq!(found.iter().map(|one| one.underlined().unwrap()).collect::<Vec<_>>(), ["T", "1"]);
}

/// The check runs as soon as one declaration has a type, and must then find nothing in rules that never use it.
#[test]
fn a_type_elsewhere_changes_nothing_for_rules_without_types() {
    let count = |text: &str| {
        let dir = folder(&[("policy.rules", text)]);
        Policy::load(dir.path().join("policy.rules")).map(|policy| policy.warnings().len()).ok()
    };
    let files = entries("tests/cases").into_iter().map(|case| case.join("policy.rules")).filter(|file| file.is_file());
    let mut loaded = 0;
    for rules in files.map(read) {
        let before = count(&format!("{rules}\nevent elsewhere(x)."));
        assert_eq!(count(&format!("{rules}\nevent elsewhere(x: text).")), before, "{rules}");
        loaded += usize::from(before.is_some());
    }
    assert!(loaded > 20, "{loaded}");
}
